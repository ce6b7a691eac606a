"""Find how a surface and its feed really stand, from the power of beams at surveyed points.

Each beam is sent in both signs. The mean of the two powers is the beam's own plus a floor that the
room adds, so captures need share no phase. A scale and a floor at each point are solved for, which
leaves the shape of the pattern to say where the beams really went.

A turn of the panel and a sideways shift of its feed steer every beam almost alike. The fit shares
such an error out by the priors: its result predicts the beams well, but does not measure each
part to the millimetre.
"""

from dataclasses import dataclass, replace
from itertools import product
from typing import TypeVar

import numpy as np
from scipy.optimize import least_squares

from radiotrack.channel.aperture import Aperture, hop
from radiotrack.channel.links import feed_of
from radiotrack.errors import JobError
from radiotrack.estimation.beams.pattern import PatternFit, fit_pattern
from radiotrack.rig import Antenna, Rig, Surface
from radiotrack.rig.nodes import Array
from radiotrack.ris.codebook import focus, in_both_signs
from radiotrack.types import Bools, Complexes, Floats

SomeArray = TypeVar("SomeArray", bound=Array)

LEAST_POINTS = 3
_PROBES = 24
SLOTS = 4 * _PROBES
"""For each surface at each point."""
_REACH_BEAMWIDTHS = 0.9
_POSITION_STD_M = 0.03
_TURN_STD_DEG = 3.0
_POINT_STD_M = 0.008
"""A tape measure's error."""
_USUAL_MISFIT, _LEAST_MISFIT = 0.02, 0.005
_MULTIPATH_FACTOR = 10.0
"""Multipath spoils every beam at a point alike, and mostly passes for a shift of the pattern.
So a point's errors count as this many times the misfit that it is left with."""
_UNSEEN = 0.8
"""A point with more of its pattern unexplained than this is not where the beams went."""
_WORST_MEDIAN = 0.6


@dataclass(frozen=True)
class SurveyPowers:
    """What a receiver heard of one surface.

    Attributes:
        points_m: ``[point, 3]`` where its antennas were.
        profiles: ``[point, slot, element]`` from :func:`probes`, as applied.
        power: ``[point, slot]`` of the feed's stream in any unit, NaN for a spoilt capture.
    """

    points_m: Floats
    profiles: Complexes
    power: Floats


@dataclass(frozen=True)
class Placement:
    """A surface and its feed as they were found.

    Attributes:
        unexplained: ``[point]`` RMS of what the model leaves of the pattern, against the pattern's.
            Multipath leaves 0.05 to 0.5. It is 1 at a point that the beams missed.
    """

    surface: Surface
    feed: Antenna
    unexplained: Floats

    @property
    def used(self) -> Bools:
        """``[point]`` which the result rests on."""
        return self.unexplained < _UNSEEN


def probes(rig: Rig, surface: str, point_m: Floats) -> Complexes:
    """``[slot, element]`` beams on a spiral about a point, in both signs and also mirrored."""
    wavelength_m, node = rig.waveform.wavelength_m, rig.surfaces[surface]
    feed = feed_of(rig, surface)
    panel = node.aperture(wavelength_m)
    source = feed.mounted
    order = np.arange(_PROBES)
    spiral = np.sqrt(order / _PROBES) * np.exp(1j * np.pi * (3 - np.sqrt(5)) * order)
    beamwidths = wavelength_m / np.maximum(np.ptp(panel.elements_m[:, :2], axis=0), wavelength_m)
    offsets = _REACH_BEAMWIDTHS * beamwidths * np.column_stack([spiral.real, spiral.imag])
    range_m = np.linalg.norm(point_m - panel.position_m)
    aims_m = point_m + range_m * offsets @ panel.rotation[:, :2].T
    states = node.states(rig.waveform.carrier_hz)
    beams = focus(_cascade(source, panel, aims_m, wavelength_m), states)
    return in_both_signs(np.concatenate([beams, node.mirror(beams)]), states)


def fit_placement(
    rig: Rig, surface: str, seen: SurveyPowers, *, move_feed: bool = True
) -> Placement:
    """The pose of a surface, the position of its feed, and which way its columns run.

    Args:
        move_feed: False for a feed that has been placed by another surface already.

    Raises:
        JobError: If the beams are not where any pose near the rig's would put them.
    """
    feed, node = feed_of(rig, surface), rig.surfaces[surface]
    antenna, wavelength_m = rig.radios[feed.node].antennas[feed.index], rig.waveform.wavelength_m
    flipped = node.model_copy(update={"mirrored": not node.mirrored})
    best = min(
        _Fit(node, antenna, seen, wavelength_m, move_feed),
        _Fit(
            flipped,
            antenna,
            replace(seen, profiles=node.mirror(seen.profiles)),
            wavelength_m,
            move_feed,
        ),
        key=lambda fit: np.sum(fit.residuals(fit.start) ** 2),
    ).solve()
    enough = max(LEAST_POINTS, 2 / 3 * len(seen.points_m))
    if best.used.sum() < enough or np.median(best.unexplained) > _WORST_MEDIAN:
        raise JobError(
            f"the beams of {surface} are not where the rig and the points put them: check that it "
            "is upright and within 5° of its pose, and check its URI, its feed and the points"
        )
    return best


def moved(array: SomeArray, shift_m: Floats, turn_deg: Floats) -> SomeArray:
    """An array with this added to its position, and to its azimuth, elevation and roll."""
    angles = zip(("azimuth_deg", "elevation_deg", "roll_deg"), turn_deg.tolist(), strict=True)
    turned = {key: getattr(array, key) + turn for key, turn in angles}
    position_m = tuple((array.position_m + shift_m).tolist())
    return array.model_copy(update={"position_m": position_m, **turned})


def _cascade(feed: Aperture, panel: Aperture, points_m: Floats, wavelength_m: float) -> Complexes:
    """``[point, element]`` from the feed through each element."""
    onward = hop(Aperture.points(points_m), panel, wavelength_m)
    return hop(feed, panel, wavelength_m)[0] * onward


class _Fit:
    """Least squares over rows of three unknowns, each in units of its prior's deviation.

    The rows are the surface's shift and turn, the feed's shift, and a shift of each point.
    """

    def __init__(
        self,
        surface: Surface,
        feed: Antenna,
        seen: SurveyPowers,
        wavelength_m: float,
        move_feed: bool,
    ) -> None:
        self._surface, self._feed, self._wavelength_m = surface, feed, wavelength_m
        self._points_m = seen.points_m
        self._beams = (seen.profiles[:, ::2] - seen.profiles[:, 1::2]) / 2
        power = (seen.power[:, ::2] + seen.power[:, 1::2]) / 2
        self._power = power / np.nanmax(power, axis=1, keepdims=True)
        rows = [_POSITION_STD_M, _TURN_STD_DEG, _POSITION_STD_M * move_feed]
        self._misfits = np.full((len(power), 1), _USUAL_MISFIT)
        self._std = np.array([*rows, *[_POINT_STD_M] * len(power)])[:, None]
        # A beam is only some ten degrees wide, so the search starts from the best of a few turns.
        starts = np.zeros((25, len(self._std), 3))
        starts[:, 1, :2] = list(product(np.linspace(-1.5, 1.5, 5), repeat=2))
        self.start = min(starts.reshape(25, -1), key=lambda each: np.sum(self.residuals(each) ** 2))

    def solve(self) -> Placement:
        """The most probable placement, with less trust in the points that fit poorly."""
        unknowns = least_squares(self.residuals, self.start, method="lm", ftol=1e-3).x
        errors = self._pattern(unknowns).residual
        squares = np.mean(errors**2, axis=1, where=np.isfinite(self._power), keepdims=True)
        self._misfits = np.maximum(np.sqrt(squares), _LEAST_MISFIT)
        self._misfits[~self._placement(unknowns).used] = np.inf
        fitted = least_squares(self.residuals, unknowns, method="lm", ftol=1e-4)
        return self._with_tolerances(self._placement(fitted.x), fitted.jac)

    def _with_tolerances(self, found: Placement, jacobian: Floats) -> Placement:
        """With what the survey leaves uncertain.

        A turn, a shift and a shift of the feed are poorly known each, but their joint effect on the
        beams is well known. A rig's tolerances are independent. So each gets the deviation that it
        would have were the other two known, along its two best axes, and the three share that out.
        """
        information = np.linalg.inv(np.linalg.inv(jacobian.T @ jacobian)[:9, :9])
        blocks = [information[at : at + 3, at : at + 3] for at in (0, 3, 6)]
        variances = [np.mean(1 / np.linalg.eigvalsh(each)[1:]) / 3 for each in blocks]
        shift_m, turn_deg, feed_m = (np.sqrt(variances) * self._std[:3, 0]).tolist()
        surface = {"position_std_m": shift_m, "orientation_std_deg": turn_deg}
        feed = {"position_std_m": feed_m} if feed_m else {}
        return replace(
            found,
            surface=found.surface.model_copy(update=surface),
            feed=found.feed.model_copy(update=feed),
        )

    def _placement(self, unknowns: Floats) -> Placement:
        surface, feed, _ = self._layout(unknowns)
        return Placement(surface, feed, np.sqrt(self._pattern(unknowns).unexplained))

    def residuals(self, unknowns: Floats) -> Floats:
        """Of the beams and of the priors, whitened."""
        beams = self._pattern(unknowns).residual / (_MULTIPATH_FACTOR * self._misfits)
        return np.concatenate([beams.ravel(), unknowns])

    def _layout(self, unknowns: Floats) -> tuple[Surface, Antenna, Floats]:
        steps = unknowns.reshape(-1, 3) * self._std
        surface = moved(self._surface, steps[0], steps[1])
        return surface, moved(self._feed, steps[2], np.zeros(3)), self._points_m + steps[3:]

    def _pattern(self, unknowns: Floats) -> PatternFit:
        """The fit of ``[point, beam]`` powers, with the best scale and floor at each point."""
        surface, feed, points_m = self._layout(unknowns)
        ends = feed.aperture(self._wavelength_m), surface.aperture(self._wavelength_m)
        cascade = _cascade(*ends, points_m, self._wavelength_m)
        return fit_pattern((self._beams @ cascade[..., None])[..., 0], self._power)
