"""From the response of one station to its paths, by the general maximum-likelihood estimator."""

import math

import numpy as np

from radiotrack.bounds import cramer_rao_bound, fisher_information
from radiotrack.channel.budget import from_db
from radiotrack.epoch import Plan, Response
from radiotrack.estimation import (
    Caveat,
    Delay,
    Doppler,
    EstimatedPath,
    Factor,
    Fit,
    PathModel,
    estimate_paths,
)
from radiotrack.estimation.factors import GRID_STEP, check_grid
from radiotrack.systems.pose.settings import PoseSettings
from radiotrack.systems.pose.stations import Link, Station
from radiotrack.types import SPEED_OF_LIGHT_MPS, Complexes, Floats

_NAMES = ("delay", "departure", "arrival")
_TO_METRES = np.array([SPEED_OF_LIGHT_MPS, 1, 1, 1, 1])


class Cosines(Factor):
    """The gain of a planar array's beams, by the cosines of a direction to its x and y axes.

    Args:
        elements: ``[element, 2]`` in wavelengths.
        weights: ``[slot, element]``.
        periods: ``[2]`` after which the cosines alias.
    """

    def __init__(self, name: str, elements: Floats, weights: Complexes, periods: Floats) -> None:
        self._slopes, self._weights, self._periods = 2j * np.pi * elements.T, weights, periods
        self._steps = GRID_STEP / (2 * np.pi * elements.std(axis=0))
        super().__init__(name, 0, weights.shape[:1], np.zeros(2), float(self._steps.min()), 1.0)

    def response(self, points: Floats) -> Complexes:
        """The gain in each slot, and its two derivatives."""
        signals = np.exp(points @ self._slopes)[..., None, :]
        return np.concatenate([signals, signals * self._slopes], axis=-2) @ self._weights.T

    def make_grid(self) -> Floats:
        """The unit disc, or as much of it as holds no alias."""
        spans = np.minimum(self._periods, 2.0)
        counts = [math.ceil(span / step) for span, step in zip(spans, self._steps, strict=True)]
        check_grid(self.name, math.prod(counts))
        grid = ((np.indices(counts).reshape(2, -1).T + 0.5) / counts - 0.5) * spans
        return grid[np.linalg.norm(np.maximum(np.abs(grid) - self._steps / 2, 0), axis=-1) <= 1]

    def move(self, points: Floats, errors: Floats) -> Floats:
        """To the alias that is nearest to broadside."""
        moved = points + errors
        return moved - self._periods * np.rint(moved / self._periods)

    def by_element(self, point: Floats) -> Complexes:
        """``[slot, element]`` what each element adds to the gain."""
        return self._weights * np.exp(point @ self._slopes)


class PathFinder:
    """Finds a station's paths. Its search grids are kept for as long as the beams stay the same."""

    def __init__(self, station: Station, settings: PoseSettings) -> None:
        self._station, self._settings = station, settings
        self._delay = Delay(station.frequency_hz, 1)
        self._built: tuple[bytes, tuple[Cosines, Cosines]] | None = None

    def find(self, plan: Plan, response: Response) -> list[Link]:
        """The earliest first."""
        station, settings = self._station, self._settings
        since_s, ends = plan.time_s - plan.centre_s, self._ends(plan)
        # Doppler is of no use over so short a time, but left out it would bend the directions.
        doppler = Doppler(since_s, 0, reach=settings.speed_mps / station.wavelength_m)
        variance = np.where(response.usable, response.noise_variance[:, 0], np.inf)
        fit = estimate_paths(
            response.values[:, 0, station.stream],
            PathModel([self._delay, *ends, doppler], limit=settings.max_paths),
            variance[:, None],
            dynamic_range_db=settings.dynamic_range_db,
            model_error=0,
        )
        links = [
            Link(
                station,
                np.hstack([path[name] for name in _NAMES]) * _TO_METRES,
                self._covariance(fit, index, variance) * np.outer(_TO_METRES, _TO_METRES),
                _sensitivity(path, ends, since_s, variance**-0.5),
            )
            for index, path in enumerate(fit.paths)
        ]
        if links:
            # Lengths alias. They start from zero, or else lie about that of the strongest path.
            near = np.zeros(5)
            near[0] = 0.49 * station.periods[0] if settings.clock == "known" else links[0].value[0]
            for link in links:
                link.value[:] = station.nearest_alias(link.value, near)
        return sorted(links, key=lambda link: link.value[0])

    def _ends(self, plan: Plan) -> tuple[Cosines, Cosines]:
        station = self._station
        precoders, combiners = station.weights(plan)
        key = precoders.tobytes() + combiners.tobytes()
        if self._built is None or self._built[0] != key:
            near, far = (
                array.elements_m[:, :2] / station.wavelength_m
                for array in (station.aperture, station.receiver)
            )
            departure = Cosines("departure", near, precoders, station.periods[1:3])
            self._built = key, (departure, Cosines("arrival", far, combiners, station.periods[3:]))
        return self._built[1]

    def _covariance(self, fit: Fit, index: int, variance: Floats) -> Floats:
        """The estimator's, unless it was widened for no more than a curved wavefront leaves.

        What that does to a direct path is taken out later, by :meth:`Link.straightened`.
        """
        path = fit.paths[index]
        if Caveat.POOR_FIT in path.caveats:
            ramp = self._delay.values(np.array([path["delay"]]))
            left = np.sum(np.abs(fit.residual @ ramp.conj()) ** 2 / variance) / len(ramp)
            if left < path.snr * from_db(-self._settings.dynamic_range_db):
                information = fisher_information(fit.paths, fit.residual.shape, variance[:, None])
                own = slice(index * path.model.dim, index * path.model.dim + len(_TO_METRES))
                return cramer_rao_bound(information)[own, own]
        return path.covariance(*_NAMES)


def _sensitivity(
    path: EstimatedPath, ends: tuple[Cosines, Cosines], since_s: Floats, scales: Floats
) -> Complexes:
    """That of a :class:`Link`, from the least-squares problem over the slots alone."""
    out, back = (end.response(path[end.name]) for end in ends)
    gain = out[0] * back[0]
    slopes = np.vstack([out[1:] * back[0], back[1:] * out[0], gain, 1j * gain])
    slopes = np.vstack([slopes, 1j * gain * since_s / since_s[-1]]) * scales
    pull = np.linalg.solve((slopes.conj() @ slopes.T).real, slopes.conj() * scales)[:4]
    sent, received = (end.by_element(path[end.name]) for end in ends)
    return ((pull[:, None] * sent.T) @ received).reshape(4, -1)
