"""Find a receiver from what it measured while a surface stepped through a codebook."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from radiotrack.errors import InputError
from radiotrack.estimation.beams.coherent import CoherentLocator
from radiotrack.estimation.beams.incoherent import PowerLocator
from radiotrack.estimation.beams.reflection import Location, Surface
from radiotrack.estimation.paths.results import Caveat
from radiotrack.types import SPEED_OF_LIGHT_MPS, Complexes, Floats

_FEWEST_PROFILES = {True: 4, False: 6}
_WIDEST_WAVES = 300
"""More wavelengths across than any surface has: the lengths are then not in metres."""


@dataclass(frozen=True)
class Sweep:
    """A codebook measured at some positions, in the surface's frame with z its normal.

    Attributes:
        response: ``[position, profile, frequency]``, NaN where a capture was lost.
        frequency_hz: ``[frequency]`` radio frequencies, not offsets.
        profiles: ``[profile, element]`` reflection coefficients.
        elements_m: ``[element, 3]``.
        feed_m: ``[3]`` where the transmitter is.
        coherent: Whether the captures share their phase. If not, only their power is used.
        orientation_std_deg: Tolerance: how well the surface's three angles are known.
        feed_std_m: Tolerance: how well ``feed_m`` is known, along each axis.
    """

    response: Complexes
    frequency_hz: Floats
    profiles: Complexes
    elements_m: Floats
    feed_m: Floats
    coherent: bool = True
    orientation_std_deg: float = 0.0
    feed_std_m: float = 0.0

    def __post_init__(self) -> None:
        lengths: dict[str, tuple[int, str]] = {"3": (3, "a position")}
        for name, axes in (
            ("response", ("position", "profile", "frequency")),
            ("frequency_hz", ("frequency",)),
            ("profiles", ("profile", "element")),
            ("elements_m", ("element", "3")),
            ("feed_m", ("3",)),
        ):
            array = np.asarray(getattr(self, name))
            real = name.endswith(("_m", "_hz"))
            if array.dtype.kind not in ("iuf" if real else "iufc"):
                kind = "real numbers" if real else "numbers"
                raise InputError(f"{name}: expected {kind}, not {array.dtype}")
            wanted = f"{name}: expected [{', '.join(axes)}], not shape {array.shape}"
            if array.ndim != len(axes) or not array.size:
                raise InputError(wanted)
            for axis, length in zip(axes, array.shape, strict=True):
                known, source = lengths.setdefault(axis, (length, name))
                if length != known:
                    raise InputError(f"{wanted}; {source} has {known} along that axis")
            if name != "response" and not np.isfinite(array).all():
                raise InputError(f"{name}: holds NaN or infinity")
            object.__setattr__(self, name, array.astype(float if real else complex))
        for name in ("orientation_std_deg", "feed_std_m"):
            std = np.asarray(getattr(self, name))
            if std.size != 1 or std.dtype.kind not in "iuf" or not 0 <= std.item() < np.inf:
                raise InputError(f"{name}: expected one finite number that is not negative")
            object.__setattr__(self, name, float(std.item()))
        if self.frequency_hz.min() < 1e6:
            raise InputError(
                f"frequency_hz: expected radio frequencies in Hz, not {self.frequency_hz.min():g}"
            )
        waves = np.ptp(self.elements_m, axis=0) * self.frequency_hz.mean() / SPEED_OF_LIGHT_MPS
        if not 0.1 < waves.max() < _WIDEST_WAVES:
            raise InputError(
                f"elements_m: the surface would be {waves.max():.3g} wavelengths across; "
                "expected metres and hertz"
            )
        if waves[2] > waves[:2].max() or not self.feed_m[2] > self.elements_m[:, 2].max():
            raise InputError("expected a frame with z the surface's normal, and feed_m in front")


@dataclass(frozen=True)
class Locations:
    """The receiver at each position of a sweep. NaN marks what was not found.

    Attributes:
        directions: ``[position, 3]`` unit vectors. Along an unknown axis they hold where the
            codebook points, which is not a measurement.
        cosine_std: ``[position, 2]`` of their x and y, infinite along an unknown axis.
        unknown_axes: ``"x"`` or ``"y"`` if the profiles cannot tell directions apart along it.
        delays_s: ``[position]`` from the feed by way of the origin, with the instrument's own.
        ranges_m: ``[position]`` from the curvature of the wavefront, where that is significant.
        snr_db: ``[position]`` of the surface's path, summed over the sweep.
        alternatives: For each position, ``[other, 3]`` directions that fit about as well.
        alternative_cosine_std: For each position, ``[other, 2]`` of those.
    """

    directions: Floats
    cosine_std: Floats
    unknown_axes: tuple[str, ...]
    delays_s: Floats
    delay_std_s: Floats
    ranges_m: Floats
    range_std_m: Floats
    snr_db: Floats
    caveats: tuple[Caveat, ...]
    alternatives: tuple[Floats, ...]
    alternative_cosine_std: tuple[Floats, ...] = ()

    @property
    def angles_deg(self) -> Floats:
        """``[position, 2]`` from the x axis and from the y axis, NaN along an unknown one."""
        return _angles_deg(self.directions, self.cosine_std)

    @property
    def angle_std_deg(self) -> Floats:
        """``[position, 2]`` of those. It stays finite at grazing angles."""
        return _angle_std_deg(self.directions, self.cosine_std)

    @property
    def alternative_angles_deg(self) -> tuple[Floats, ...]:
        """For each position, ``[other, 2]`` as in :attr:`angles_deg`."""
        return tuple(map(_angles_deg, self.alternatives, self.alternative_cosine_std))

    @property
    def alternative_angle_std_deg(self) -> tuple[Floats, ...]:
        """For each position, ``[other, 2]`` of those."""
        return tuple(map(_angle_std_deg, self.alternatives, self.alternative_cosine_std))


def _angles_deg(directions: Floats, cosine_std: Floats) -> Floats:
    return np.where(np.isfinite(cosine_std), np.degrees(np.arccos(directions[:, :2])), np.nan)


def _angle_std_deg(directions: Floats, cosine_std: Floats) -> Floats:
    std = np.minimum(cosine_std, 1)
    top = np.minimum(np.abs(directions[:, :2]) + std, 1)
    widths = np.degrees(np.arccos(np.maximum(top - 2 * std, -1)) - np.arccos(top)) / 2
    return np.where(np.isfinite(cosine_std), widths, np.nan)


def locate(sweep: Sweep) -> Locations:
    """The direction to the receiver at each position; delay and range where they can be had."""
    missing = Location(np.full(3, np.nan), np.full(3, np.nan), np.nan, Caveat.NONE, ())
    found = [(row and row[0](row[1])) or missing for row in _rows(sweep)]
    places, std = np.array([each.place for each in found]), np.array([each.std for each in found])
    ranges_m = 1 / np.where(np.isfinite(std[:, 2]) & (places[:, 2] > 0), places[:, 2], np.nan)
    rivals = [np.reshape(each.rivals, (-1, 2, 3)) for each in found]
    return Locations(
        directions=_directions(places),
        cosine_std=_with_tolerances(sweep, places, std),
        unknown_axes=tuple(
            axis for axis, seen in zip("xy", _surface(sweep).seen, strict=True) if not seen
        ),
        delays_s=np.array([each.delay_s for each in found]),
        delay_std_s=np.array([each.delay_std_s for each in found]),
        ranges_m=ranges_m,
        range_std_m=std[:, 2] * ranges_m**2,
        snr_db=10 * np.log10([each.snr for each in found]),
        caveats=tuple(each.caveats for each in found),
        alternatives=tuple(_directions(each[:, 0]) for each in rivals),
        alternative_cosine_std=tuple(
            _with_tolerances(sweep, each[:, 0], each[:, 1]) for each in rivals
        ),
    )


def _with_tolerances(sweep: Sweep, places: Floats, std: Floats) -> Floats:
    """``[place, 2]`` deviations of the cosines, with the errors that leave no residual.

    The surface measures ``u + f``, the sum of the unit vectors to the receiver and to the feed. A
    turn ``θ`` adds ``θ × (u + f)`` to that, and a shift ``s`` of a feed at the distance ``d`` adds
    the part of ``s / d`` that lies across ``f``.
    """
    distance_m = np.linalg.norm(sweep.feed_m)
    feed = sweep.feed_m / distance_m
    squares = (_directions(places) + feed) ** 2
    turned = np.radians(sweep.orientation_std_deg) ** 2 * (squares.sum(-1, keepdims=True) - squares)
    shifted = (sweep.feed_std_m / distance_m) ** 2 * (1 - feed**2)
    return np.sqrt(std**2 + turned + shifted)[:, :2]


def angle_spectra(
    sweep: Sweep, locations: Locations, cosines: Floats, positions: Sequence[int] | None = None
) -> Floats:
    """How much of the change between profiles each direction explains, from 0 to 1.

    Args:
        cosines: ``[point, 2]`` to the x and y axes. An unknown axis takes the value that was found.
        positions: Which to give. Left out, all.

    Returns:
        ``[position, point]``, at the delay and the range that were found; NaN where none was.
    """
    positions = list(range(len(sweep.response)) if positions is None else positions)
    spectra = np.full((len(positions), len(cosines)), np.nan)
    rows = _rows(replace(sweep, response=sweep.response[positions]))
    for spectrum, index, row in zip(spectra, positions, rows, strict=True):
        if row and np.isfinite(locations.snr_db[index]):
            seen = np.isfinite(locations.cosine_std[index])
            places = np.full((len(cosines), 3), np.nan_to_num(1 / locations.ranges_m[index]))
            places[:, :2] = np.where(seen, cosines, locations.directions[index, :2])
            spectrum[:] = row[0].shares(row[1], places, locations.delays_s[index])
    return spectra


def _surface(sweep: Sweep, kept: np.ndarray | slice = slice(None)) -> Surface:
    wavenumber = 2 * np.pi * float(sweep.frequency_hz.mean()) / SPEED_OF_LIGHT_MPS
    return Surface(sweep.profiles[kept], sweep.elements_m, sweep.feed_m, wavenumber)


def _rows(sweep: Sweep) -> Iterator[tuple[CoherentLocator | PowerLocator, Complexes] | None]:
    """For each position, what was captured of it and a locator for that, if it is enough."""
    fewest = _FEWEST_PROFILES[bool(sweep.coherent)]
    if len(sweep.profiles) < fewest:
        raise InputError(f"profiles: locating takes at least {fewest}, not {len(sweep.profiles)}")
    if not _surface(sweep).seen.any():
        raise InputError("profiles: they are too much alike to tell any directions apart")
    locator: CoherentLocator | PowerLocator | None = None
    made_for = b""
    for response in sweep.response:
        tones = np.isfinite(response).any(axis=0)
        kept = np.isfinite(response[:, tones]).all(axis=1) & tones.any()
        if kept.sum() < fewest or not (kept.all() or _surface(sweep, kept).seen.any()):
            yield None
            continue
        if locator is None or made_for != kept.tobytes() + tones.tobytes():
            made_for, surface = kept.tobytes() + tones.tobytes(), _surface(sweep, kept)
            frequency_hz = sweep.frequency_hz[tones]
            locator = (
                CoherentLocator(surface, frequency_hz) if sweep.coherent else PowerLocator(surface)
            )
        yield locator, response[np.ix_(kept, tones)]


def _directions(places: Floats) -> Floats:
    cosines = places[:, :2] / np.maximum(np.hypot(*places.T[:2]), 1)[:, None]
    return np.column_stack([cosines, np.sqrt(np.maximum(1 - (cosines**2).sum(-1), 0))])
