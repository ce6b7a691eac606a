"""Every number that a rig says is uncertain, as parts of a state. Clocks are kept in metres.

A part is named after its device and its quantity, such as ``left orientation``.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from radiotrack.channel.budget import from_db
from radiotrack.channel.links import Link, Terminal
from radiotrack.channel.troposphere import zenith_delay_m
from radiotrack.rig import Rig
from radiotrack.rig.settings import Settings
from radiotrack.types import SPEED_OF_LIGHT_MPS, Floats

_SURVEYED_M, _SURVEYED_DEG = 0.005, 0.5
"""What careful work with a tape measure and a protractor leaves of a pose."""
_BLUNDER = 0.06
"""Of a pose that has a tolerance, in metres and radians. Thrice as much is plain to the eye."""
_DIPOLES_DB = -15.0
"""The coupling between two dipoles that are half a wavelength apart."""
_WATCH = 0.02
"""The deviation of a watch, over that of the errors that it looks for."""
_LOCKED_DRIFT = 1e-10
"""What is left of the drift of an oscillator that follows a reference over the air."""
_ELEMENT_SETS_M = (500.0, 150.0, 100.0)
"""The usual error of a fresh two-line element set: along the track, across it and in height."""
_AGEING_M = (3770.0, 600.0)
"""Its growth along the track, per day and per day². The median error is then Starlink's: 1 km after
6 hours and 38 km after 7 days (arXiv 2605.19850). Higher orbits meet less drag, and age slower."""
_LONGEST_LOOK_S = 3600
"""How far into a run the satellites that will serve are looked for."""
_DISCIPLINED_CLOCK = (1e-7, 1e-8, 1e-10)
"""The bias, the drift and the drift's random walk of an oscillator that has lost its reference."""


@dataclass(frozen=True)
class Tolerance:
    """An error of the rig.

    Attributes:
        device: Whose it is.
        quantity: ``position`` in the frame of what carries an array, ``orientation`` in its own,
            ``range``, ``wander``, ``walk``, ``cable``, ``clock``, ``clock rate``, ``phase``,
            ``coupling``, ``start`` or ``delay``.
        std: ``[size]`` of its prior.
        mean: Of its prior.
        walk: The density of its random walk, per √s.
        memory_s: If it comes and goes (Gauss-Markov), how long it stays the same.
        seat: If satellites or anchors take turns in it, the seat whose handover renews it.
        is_fleeting: Whether it is drawn afresh in every epoch.
        is_default: Whether the rig says nothing of it.
        is_credited: Whether what is learnt of it may narrow a fix.
        is_visible: Whether the rig has a measurement to spare that could show it.
        blunder_std: The deviation of the gross errors that a fix is to be protected from.
        is_watch: Whether the number is taken as exact. Its deviation is then too small to move
            anything, and serves only to gather the evidence against it.
    """

    device: str
    quantity: str
    std: Floats
    mean: float = 0.0
    walk: float = 0.0
    memory_s: float | None = None
    seat: int | None = None
    is_fleeting: bool = False
    is_default: bool = False
    is_credited: bool = True
    is_visible: bool = True
    blunder_std: float = 0.0
    is_watch: bool = False

    @property
    def name(self) -> str:
        """That of its part."""
        return f"{self.device} {self.quantity}"


def _watch(device: str, quantity: str, size: int, blunder_std: float) -> Tolerance:
    std = np.full(size, _WATCH * blunder_std)
    return Tolerance(device, quantity, std, blunder_std=blunder_std, is_watch=True)


def pose_tolerances(rig: Rig, terminal: Terminal) -> tuple[float, float]:
    """Of an array's position in metres and of its orientation in degrees, with their defaults."""
    array = terminal.array
    real = terminal.is_fixed and any(radio.hardware for radio in rig.radios.values())
    position_m, angle_deg = array.position_std_m, array.orientation_std_deg
    return (
        _SURVEYED_M * real if position_m is None else position_m,
        _SURVEYED_DEG * real if angle_deg is None else angle_deg,
    )


def element_set_std_m(age_days: float) -> Floats:
    """``[3]`` deviations of a satellite's place, along its track, across it and in height.

    Along the track, an error of the mean motion grows with the age and one of the drag with its
    square. The other two are assumed to grow by their fresh size each day.
    """
    std_m = np.multiply(_ELEMENT_SETS_M, 1 + age_days)
    std_m[0] = _ELEMENT_SETS_M[0] + _AGEING_M[0] * age_days + _AGEING_M[1] * age_days**2
    return std_m


def _oldest_days(rig: Rig, seat: int) -> float:
    """The greatest age of the elements of any satellite that has a seat during the rig's run."""
    orbits, run_s = rig.constellation(), rig.timing.epochs * rig.timing.interval_s
    seconds = range(int(min(run_s, _LONGEST_LOOK_S)) + 1)
    last_s = {int(orbits.serving(second)[seat]): second for second in seconds}
    return max((orbits.age_days(e, time_s) for e, time_s in last_s.items() if e >= 0), default=0.0)


def of_poses(rig: Rig, links: Sequence[Link], aimed: Sequence[Terminal]) -> Iterator[Tolerance]:
    """Of the terminals of some links. Only those in ``aimed`` measure a direction."""
    for terminal in dict.fromkeys(each for link in links for each in link.terminals):
        if rig.sky and terminal.seat is not None:
            std_m = np.array(rig.sky.orbit_std_m or (0.0, 0.0, 0.0))
            if rig.sky.orbit_std_m is None and rig.sky.is_real:
                std_m = element_set_std_m(_oldest_days(rig, terminal.seat))
            yield Tolerance(terminal.name, "position", std_m, seat=terminal.seat)
            continue
        position_m, angle_deg = pose_tolerances(rig, terminal)
        array = terminal.array
        parts = [("position", position_m, array.position_std_m, _SURVEYED_M)]
        if terminal in aimed:
            angle, usual = np.radians([angle_deg, _SURVEYED_DEG]).tolist()
            parts.append(("orientation", angle, array.orientation_std_deg, usual))
        for quantity, std, stated, surveyed in parts:
            if stated is None and not std and terminal.is_fixed:
                yield _watch(terminal.name, quantity, 3, surveyed)
            else:
                yield Tolerance(
                    terminal.name,
                    quantity,
                    np.full(3, std),
                    is_default=stated is None,
                    blunder_std=_BLUNDER * terminal.is_fixed,
                )


def of_clocks(rig: Rig, links: Sequence[Link]) -> Iterator[Tolerance]:
    """Of what adds to the lengths of some links, and to their rates."""
    ends = {end.node: end for link in links for end in (link.transmitter, link.receiver)}
    for name, end in ends.items():
        radio = rig.radios[name]
        clock = radio.clock_bias_std_s, radio.clock_drift_std, radio.clock_noise
        if rig.sky and not rig.sky.exact_clock and end.seat is None and not any(clock):
            clock = _DISCIPLINED_CLOCK
        bias_m, drift_mps, walk = SPEED_OF_LIGHT_MPS * np.array(clock)[:, None]
        yield Tolerance(name, "range", np.array([radio.range_bias_std_m]), seat=end.seat)
        if drift_mps.any():
            yield Tolerance(name, "clock", np.maximum(bias_m, 1e-6))
            yield Tolerance(name, "clock rate", drift_mps, walk=walk.item())
        elif end.mover and not any(clock) and rig.coherence(name) == "timed":
            yield Tolerance(name, "clock", np.array([1e-6]), is_watch=True)
            yield _watch(name, "clock rate", 1, SPEED_OF_LIGHT_MPS * _LOCKED_DRIFT)
        else:
            yield Tolerance(name, "clock", np.maximum(bias_m, 1e-6 * walk.any()), walk=walk.item())
    if rig.sky and links:
        standard_m = float(zenith_delay_m(rig.sky.height_m))
        if rig.sky.is_real if rig.sky.troposphere is None else rig.sky.troposphere:
            std_m = np.array([max(rig.sky.zenith_delay_std_m, 1e-6)])
            yield Tolerance("zenith", "delay", std_m, standard_m)
        elif rig.sky.troposphere is None:
            yield _watch("zenith", "delay", 1, standard_m / 2.5)


def of_ranges(settings: Settings, links: Sequence[Link]) -> Iterator[Tolerance]:
    """Of the errors in the lengths of some links that change as a mover goes on."""
    for link in links:
        std_m = np.array([settings.range_wander_std_m])
        yield Tolerance(link.name, "wander", std_m, memory_s=settings.range_wander_s)
    if links and (settings.range_walk_m or settings.range_walk_std_m):
        std_m = np.array([max(settings.range_walk_std_m, 1e-6)])
        yield Tolerance("range", "walk", std_m, settings.range_walk_m)


def of_phases(rig: Rig, receivers: Sequence[Terminal]) -> Iterator[Tolerance]:
    """Of the phase between the channels of receivers that measure an AoA."""
    for receiver in dict.fromkeys(receivers):
        radio = rig.radios[receiver.node]
        for calibration in radio.calibrations[-1:]:
            yield Tolerance(receiver.name, "phase", np.radians([calibration.phase_std_deg]))
        coupling_db = radio.antennas[0].coupling_db
        if coupling_db is None and radio.hardware:
            coupling_db = _DIPOLES_DB
        if coupling_db is not None:
            # The real parts of a coupling of any phase, and of its square.
            stds = np.sqrt(from_db(coupling_db) ** np.array([1, 2]) / 2)
            yield Tolerance(receiver.name, "coupling", stds)
