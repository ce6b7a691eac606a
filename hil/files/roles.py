"""The names under which logs give each quantity.

A name is matched in lower case, with a space for whatever parts its words: ``pose.position.x`` is
``pose position x``, and ``AccX`` is ``acc x``.
"""

from typing import NamedTuple

from hil.files import units
from hil.files.units import Dimension


class Role(NamedTuple):
    """What a column may be for.

    Attributes:
        names: Patterns, the most telling first. A later one counts only if no earlier one is met.
        dimension: Of its unit. ``None`` if any unit will do, or if it holds text.
        never: Words that make a name mean something else.
    """

    names: tuple[str, ...]
    dimension: Dimension | None = None
    never: frozenset[str] = frozenset()


def _set(words: str) -> frozenset[str]:
    return frozenset(words.split())


NEUTRAL = _set(
    "axis world global body local frame enu map true truth gt mocap raw filtered calibrated "
    "measured meas value data field utc gmt unix epoch posix elapsed since from start boot "
    "rel relative lab rig room ref sensor imu vicon optitrack"
)
"""Words that may follow a name without changing its meaning."""

_STATISTICS = _set(
    "std stdev stddev sigma sd var variance cov covariance err error accuracy uncertainty bias "
    "noise quality status valid flag min max target goal setpoint desired cmd delta offset"
)
_MOTION = _set("v vel velocity speed twist rate dot linear")
_FORCE = _set("a acc accel acceleration accelerometer force gravity grav")
_TURN = _set("q quat quaternion rot rotation orientation euler angle ang angular w g gyr gyro")
_OTHER = _set("gyroscope omega mag magnetic magnetometer")
DERIVED = _STATISTICS | _MOTION | _FORCE
"""Words after a name that make it another quantity, and so are no unit that we failed to read."""

_ANY = r"(?:\w+ )*"


def _axis(words: str, letters: str, axis: str) -> tuple[str, str]:
    """``acc_x``, ``ax`` or ``x_acc``; and then with more words, as in ``imu.acc.raw.x``."""
    return (
        rf"(?:{words}|{letters}) ?{axis}|{axis} ?(?:{words})",
        rf"(?:{_ANY}(?:{words})|{letters})(?: {_ANY})?{axis}",
    )


def _position(axis: str, compass: str) -> Role:
    plain, qualified = _axis("pos|position|translation|trans|location|loc|coord", "p|t", axis)
    indexed = f"(?:pos|position) {'xyz'.index(axis)}"
    names = (f"{axis}|{plain}|{indexed}", qualified, compass, _ANY + axis)
    return Role(names, units.LENGTH, DERIVED | _TURN | _OTHER | {"ecef"})


def _quaternion(part: str) -> Role:
    names = _axis("quat|quaternion|rot|rotation|orientation|ori", "q|r|o", part)
    return Role(names, units.NUMBER, DERIVED)


def _gyro(axis: str) -> Role:
    words = "gyr|gyro|gyroscope|omega|rate|ang|angular|angvel"
    return Role(_axis(words, "w|g|ω", axis), units.ANGULAR_RATE, _STATISTICS | _FORCE)


def _accel(axis: str) -> Role:
    plain, qualified = _axis("acc|accl|accel|acceleration|accelerometer|force", "a|f", axis)
    names = (rf"total ?acceleration {axis}", plain, qualified, rf"{_ANY}linear {axis}")
    return Role(names, units.ACCELERATION, _STATISTICS | _set("ang angular gravity twist"))


def _measured(name: str, words: str, dimension: Dimension) -> dict[str, Role]:
    spread = "std|stdev|stddev|std dev|sd|sigma|deviation"
    return {
        name: Role((words,), dimension),
        f"{name}_std": Role((f"(?:{words}) ?(?:{spread})|(?:{spread}) ?(?:{words})",), dimension),
    }


def _on_earth(prefix: str, owner: str, heights: str) -> dict[str, Role]:
    """Latitude, longitude, height and ECEF, of what the pattern ``owner`` names."""
    ecef = owner + "(?:(?:pos |position )?(?:ecef ?{0}|{0} ?ecef)|ecef (?:pos|position) {0})"
    return {
        prefix + "latitude": Role((owner + "lat(?:itude)?",), units.ANGLE, DERIVED),
        prefix + "longitude": Role((owner + "(?:lon|long|lng|longitude)",), units.ANGLE, DERIVED),
        prefix + "altitude": Role((f"{owner}(?:{heights})",), units.LENGTH, DERIVED),
        **{f"{prefix}ecef_{a}": Role((ecef.format(a),), units.LENGTH, DERIVED) for a in "xyz"},
    }


_CLOCKS = (
    rf"{_ANY}header stamp", "time", "time ?stamp", "t", "stamp|ts", "elapsed(?: time)?", "",
    "date ?time|date", rf"{_ANY}(?:time|time ?stamp|stamp)",
)  # fmt: skip
"""The empty name is that of a column called by its unit alone, such as ``seconds``."""
_SENDER = "(?:transmitter|tx|satellite|sat|sv)"
_ANCHOR = "(?:anchor|anc|beacon|ap|base ?station|bs|station|responder)"
_PLACED = f"(?:{_SENDER}|{_ANCHOR})"
_ID = "(?: ?(?:names?|ids?|no|number|addr|address|mac))?"

TIMES = {
    "time": Role(_CLOCKS, units.TIME, _STATISTICS | _set("exposure processing flight arrival")),
    "nanoseconds": Role((rf"{_ANY}(?:nsecs?|nanosecs?)",), units.TIME),
    "frame": Role(("frame(?: ?(?:number|no|nr|num|index|idx))?|frames",), units.NUMBER),
}
POSITIONS = {
    "x": _position("x", "east|easting"),
    "y": _position("y", "north|northing"),
    "z": _position("z", "up|height|alt|altitude"),
}
POSES = {
    **TIMES,
    **POSITIONS,
    **_on_earth("", _ANY, "h|ellipsoid(?:al)? height|height ellipsoid"),
    **{f"q{part}": _quaternion(part) for part in "xyzw01234"},
    **{
        name: Role((rf"{name}(?: angle)?", _ANY + name), units.ANGLE, DERIVED)
        for name in ("yaw", "pitch", "roll")
    },
    "mover": Role(("mover", "(?:rigid )?body(?: name)?|object(?: name)?", _ANY + "child frame id")),
}
IMU = {
    **TIMES,
    **{f"g{axis}": _gyro(axis) for axis in "xyz"},
    **{f"a{axis}": _accel(axis) for axis in "xyz"},
    **{
        f"v{a}": Role(_axis("vel|velocity|twist linear", "v", a), units.SPEED, _STATISTICS | _TURN)
        for a in "xyz"
    },
    **{f"gravity_{a}": Role(_axis("gravity", "grav", a), units.ACCELERATION) for a in "xyz"},
}
SAMPLES = {
    "time": TIMES["time"],
    "i": Role((r"(?:i|re|real|real part|in ?phase) ?\d?", rf"{_ANY}(?:i|re|real)")),
    "q": Role((r"(?:q|im|imag|imaginary(?: part)?|quad(?:rature)?) ?\d?", rf"{_ANY}(?:q|im|imag)")),
    "magnitude": Role(("magnitude|mag|amplitude|amp|ampl|abs|modulus",)),
    "phase": Role(("phase|angle|arg|ang",), units.ANGLE),
}
SLOTS = {
    "time": TIMES["time"],
    "sample": Role(
        ("(?:first |start )?samp(?:les?)?(?: (?:index|idx|offset|number|no))?",), units.NUMBER
    ),
}
MEASUREMENTS = {
    **TIMES,
    "transmitter": Role((_SENDER + _ID, "prn")),
    "receiver": Role(("(?:receiver|rx)" + _ID,)),
    "anchor": Role((f"{_ANCHOR}s?{_ID}", "bssid|mac(?: address)?", "ids?")),
    "tag": Role(("(?:tag|initiator)" + _ID,)),
    **_measured("range", "ranges?|distances?|dists?|dis|pseudo ?range", units.LENGTH),
    "reference": Role(("(?:reference|ref)(?: (?:anchor|name|id))*",)),
    **_measured("tdoa", "t ?do ?a|time difference|range difference", units.PATH),
    **_measured("rss", "rssi?|rsrp|signal strength|received power", units.LEVEL),
    **_measured("delay", "delay|tof|time of flight", units.TIME),
    **_measured("range_rate", "(?:pseudo ?)?range ?rate", units.SPEED),
    **_measured("doppler", "doppler(?: shift)?", units.FREQUENCY),
    **_measured("azimuth", "(?:aoa )?(?:azimuth|az)", units.ANGLE),
    **_measured("elevation", "(?:aoa )?(?:elevation|elev|el)", units.ANGLE),
    **{
        f"transmitter_{a}": Role((rf"{_PLACED} (?:pos |position )?{a}",), units.LENGTH)
        for a in "xyz"
    },
    **{
        f"transmitter_v{a}": Role((rf"{_SENDER} (?:v ?|vel |velocity ){a}",), units.SPEED)
        for a in "xyz"
    },
    **_on_earth("transmitter_", _PLACED + " ", "h|height|alt|altitude"),
    **{
        f"transmitter_ecef_v{a}": Role(
            (rf"{_SENDER} (?:ecef (?:v ?|vel |velocity ){a}|(?:v ?|vel |velocity ){a} ecef)",),
            units.SPEED,
        )
        for a in "xyz"
    },
}

TABLES = {
    "truth": POSES, "imu": IMU, "iq": SAMPLES, "slots": SLOTS, "data": MEASUREMENTS,
    "points": POSITIONS,
}  # fmt: skip
"""The roles in each kind of table."""

GROUPS = {
    "position": ("x", "y", "z"),
    "gyro": ("gx", "gy", "gz"),
    "accel": ("ax", "ay", "az"),
    "velocity": ("vx", "vy", "vz"),
    "elements": (),
}
"""Names by which a user gives one unit to several roles."""
