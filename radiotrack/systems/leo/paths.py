"""Each route as a path for the common estimator, and what the estimator makes of it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from radiotrack.bounds import cramer_rao_bound, fisher_information
from radiotrack.epoch import Plan, Response
from radiotrack.estimation import Caveat, Delay, Direction, Doppler, Path, PathModel, estimate_paths
from radiotrack.geometry.arrays import steering_vectors
from radiotrack.rig import Rig
from radiotrack.systems.leo.routes import SPACE, Route, Sky
from radiotrack.tracking import Belief
from radiotrack.types import SPEED_OF_LIGHT_MPS, Complexes, Floats

_SIGMAS = 4.5
"""How far about the prediction to search."""
_LEAST_SLOTS = 8
_DOUBTFUL = Caveat.AMBIGUOUS | Caveat.ALIASED


class Template:
    """The model of one route in one epoch, about a prediction.

    The predicted run of its phase and directions over the slots is taken as known. The estimator
    is left with constants: the length beyond the direct route's prediction, the error of the
    predicted rate, and the directions in mid-epoch.

    Attributes:
        predicted: ``[8]`` in mid-epoch.
        lengths_m: ``[slot]`` as predicted.
    """

    def __init__(self, rig: Rig, sky: Sky, plan: Plan, route: Route, state: Floats) -> None:
        self.route, self._sky, self._plan = route, sky, plan
        self._since_s = plan.time_s + rig.waveform.capture_s / 2 - plan.centre_s
        frequency_hz = rig.bins[route.seat] * rig.waveform.spacing_hz
        middle_hz = frequency_hz.mean()
        self._waves_per_m = (frequency_hz - middle_hz) / SPEED_OF_LIGHT_MPS
        self._wavelength_m = SPEED_OF_LIGHT_MPS / (rig.waveform.carrier_hz + middle_hz)
        self.predicted = sky.predict(route, state)
        self._run = sky.over_slots(route, state, self._since_s)
        self.lengths_m = self._run[:, 0]
        self.shape = len(self._since_s), len(frequency_hz)

    def weights(self) -> tuple[Complexes, Complexes]:
        """``[slot, element]`` at the receiver and at the source."""
        sky, plan = self._sky, self._plan
        turned = SPACE.split(self._run - self.predicted)
        combiner = plan.beams[sky.receiver_name][:, 0]
        leaving = self.route.weights(plan.beams, plan.profiles, sky.wavelength_m)
        ends = (sky.receiver, "arrival"), (self.route.source, "departure")
        here, there = (steering_vectors(e.elements_m, turned[n], sky.wavelength_m) for e, n in ends)
        return combiner * here, leaving * there

    def model(self, direct: "Template", reach: Floats) -> PathModel:
        """For data from which the prediction of the ``direct`` route has been removed.

        Args:
            reach: ``[4]`` about the prediction: length, rate, arrival and departure.
        """
        sky, seen, (combiner, leaving) = self._sky, SPACE.split(self.predicted), self.weights()
        excess = np.exp(-2j * np.pi * (self.lengths_m - direct.lengths_m) / self._wavelength_m)
        around_m = float(self.predicted[0] - direct.predicted[0])
        ends = {
            "arrival": (sky.receiver, combiner * excess[:, None], reach[2]),
            "departure": (self.route.source, leaving, reach[3]),
        }
        factors = [
            Delay(self._waves_per_m, 1, around=around_m, reach=reach[0], name="length"),
            Doppler(-self._since_s / self._wavelength_m, 0, reach=reach[1], name="rate"),
        ]
        directions = [
            Direction(
                array.elements_m, sky.wavelength_m, 0, weights=w, around=seen[n], reach=r, name=n
            )
            for n, (array, w, r) in ends.items()
        ]
        return PathModel([*factors, *directions], self.route.name, limit=1)


class Sighting(NamedTuple):
    """A route that was found.

    Attributes:
        value: ``[8]`` a point of ``SPACE``.
        covariance: ``[6, 6]`` the estimator's own.
        noise_variance: ``[slot, 1]`` that it was found in.
    """

    template: Template
    model: PathModel
    gain: float
    value: Floats
    covariance: Floats
    noise_variance: Floats

    def bound(self, points: Floats) -> Floats:
        """``[..., 6, 6]`` the covariance of an efficient estimate, were it at ``[..., 8]``."""
        shape = self.template.shape
        return cramer_rao_bound(
            information(self.model, self.gain, points, shape, self.noise_variance)
        )


def information(
    model: PathModel, gain: float, points: Floats, shape: tuple[int, int], noise_variance: Floats
) -> Floats:
    """``[..., 6, 6]`` of one route alone. Its length and its rate do not change that."""
    seen = SPACE.split(points)
    values = {
        "length": 0.0,
        "rate": 0.0,
        "arrival": seen["arrival"],
        "departure": seen["departure"],
    }
    return fisher_information([Path(model, gain, values)], shape, noise_variance)


def find(
    templates: Sequence[Template], response: Response, sky: Sky, belief: Belief, oriented: bool
) -> list[Sighting]:
    """Estimate the routes of one satellite together. The first of them is the direct one."""
    direct, values = templates[0], response.values[:, 0, templates[0].route.seat]
    # Multipath and the surfaces' amplifiers add noise that differs by sub-band and by slot.
    # Neighbouring subcarriers hold nearly the same signal, so their difference shows it.
    noise = np.mean(np.abs(np.diff(values)) ** 2, axis=-1, keepdims=True, dtype=float) / 2
    noise = np.where(response.usable[:, None] & (noise > 0), noise, np.inf)
    if np.isfinite(noise).sum() < _LEAST_SLOTS:
        return []
    states, _ = belief.sigma_points()
    models = []
    for each in templates:
        spread = np.mean(SPACE.difference(sky.predict(each.route, states), each.predicted) ** 2, 0)
        reach = _SIGMAS * np.sqrt([*spread[:2], spread[2:4].max(), spread[4:].max()])
        reach[2] = min(reach[2], np.pi / 2) if oriented else np.pi / 2
        models.append(each.model(direct, reach))
    fit = estimate_paths(values, models, noise, model_error=0)
    sightings = []
    for template, model in zip(templates, models, strict=True):
        for path in fit.named(model.name):
            if not path.caveats & _DOUBTFUL:
                value = model.join(path.values)
                value[:2] += direct.predicted[0], template.predicted[1]
                gain = float(np.abs(path.gain) / np.sqrt(path.widening))
                sightings.append(Sighting(template, model, gain, value, path.covariance(), noise))
    return sightings
