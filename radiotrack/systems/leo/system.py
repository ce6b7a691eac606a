"""The system: steer about the prediction, find every route there, and weigh it by its bound."""

from collections.abc import Mapping, Sequence
from itertools import groupby

import numpy as np

from radiotrack.bounds.posterior import measurement_information
from radiotrack.channel.satellite import HIGHEST_CARRIER_HZ
from radiotrack.epoch import Plan, Response
from radiotrack.errors import InputError
from radiotrack.geometry import so3
from radiotrack.geometry.manifolds import Product
from radiotrack.receiver import Expected
from radiotrack.rig import Rig
from radiotrack.systems.base import Beliefs, Conditions, Estimate, Evidence, System
from radiotrack.systems.leo.budget import ideal_sightings
from radiotrack.systems.leo.kinematics import Kinematics
from radiotrack.systems.leo.paths import Sighting, Template, find
from radiotrack.systems.leo.routes import SPACE, Route, Sky
from radiotrack.systems.leo.settings import LeoSettings
from radiotrack.systems.leo.steering import Steering
from radiotrack.tracking import Belief, Measurement, Motion
from radiotrack.types import SPEED_OF_LIGHT_MPS, Floats

_GAUSSIAN = 0.25
"""A direction is used if it is known to this share of its angle out of the array's plane. Closer to
that plane its error is far from Gaussian."""


class Leo(System):
    """One receiver with an analogue array, under satellites that each send on a sub-band."""

    Settings = LeoSettings
    trackers = ("ukf", "eskf", "fusion", "euclidean-ukf", "ekf", "lkf")

    def __init__(self, rig: Rig) -> None:
        super().__init__(rig)
        self.settings = LeoSettings.model_validate(rig.settings)
        (self.mover,) = rig.movers
        self.kinematics = Kinematics(rig, self.settings)
        self.sky = Sky(rig, self.kinematics)
        self._steering = Steering(rig, self.settings, self.sky)

    @classmethod
    def check(cls, rig: Rig) -> None:
        """A sky, a guess, and planar arrays behind one chain each, all on one clock."""
        super().check(rig)
        receivers, sensor = list(rig.receivers.items()), rig.imu and rig.imu.kind
        cls.require(
            {
                "rig.sky: expected a site and its satellites": rig.sky is not None,
                "rig.movers: expected one mover, with a guess": len(rig.movers) == 1
                and all(mover.guess for mover in rig.movers.values()),
                "rig.radios: expected one receiver, with its array at the origin of the mover": all(
                    len(receivers) == 1 and radio.mover and not any(radio.antennas[0].position_m)
                    for _, radio in receivers
                ),
                "rig.radios: expected arrays of [2, 2] or more, with chains = 1": all(
                    radio.channels == 1 and radio.analogue and min(radio.antennas[0].shape) > 1
                    for radio in rig.radios.values()
                ),
                "rig.radios: expected every radio to name the same clock; errors of the clocks "
                "go in rig.settings": rig.coherence(receivers[0][0]) == "timed",
                "rig.surfaces: expected them fixed, and at least 2 × 2": all(
                    each.mover is None and min(each.shape) > 1 for each in rig.surfaces.values()
                ),
                'rig.waveform.layout: expected "subbands", of at least 16 subcarriers each': (
                    rig.waveform.layout == "subbands" and rig.bins.shape[1] >= 16
                ),
                f"rig.waveform.carrier_hz: expected at most {HIGHEST_CARRIER_HZ / 1e9:g} GHz": (
                    rig.waveform.carrier_hz <= HIGHEST_CARRIER_HZ
                ),
                "rig.timing.slots: expected at least 8": rig.timing.slots >= 8,
                'rig.settings.state: this baseline needs rig.imu.kind = "world_acceleration"': (
                    rig.settings.get("state", "9d") == "9d" or sensor == "world_acceleration"
                ),
            }
        )

    def start(self) -> Beliefs:
        """From the rig's guess."""
        guess = self.rig.movers[self.mover].guess
        if guess is None:
            raise InputError(f"rig.movers.{self.mover}.guess: expected one")
        return {self.mover: self.kinematics.start(guess)}

    def motion(self, belief: Belief, start_s: float, end_s: float, imu: Floats) -> Motion:
        """By the motion sensor, with a new bias for each satellite that has risen."""
        orbits = self.rig.constellation()
        handed_over = orbits.serving(start_s) != orbits.serving(end_s)
        return self.kinematics.motion(belief, start_s, end_s, imu, handed_over)

    def plan(self, time_s: Floats, beliefs: Beliefs) -> Plan:
        """Beams and profiles about the prediction, or at random."""
        state = beliefs[self.mover].mean
        return self._steering.plan(time_s, self._routes(Plan(time_s), state), state)

    def expected(self, plan: Plan, receiver: str, beliefs: Beliefs) -> Expected:
        """The direct routes, from the ephemeris and the prediction."""
        lengths_m, rates_mps = np.zeros((2, len(plan.time_s), self.rig.streams))
        for each in self.templates(plan, beliefs[self.mover].mean):
            if each.route.surface is None:
                lengths_m[:, each.route.seat] = each.lengths_m
                rates_mps[:, each.route.seat] = np.gradient(each.lengths_m, plan.time_s)
        return Expected(lengths_m / SPEED_OF_LIGHT_MPS, -rates_mps / self.sky.wavelength_m)

    def templates(self, plan: Plan, state: Floats) -> list[Template]:
        """The routes that are worth listening for, satellite by satellite, the direct one first."""
        return [Template(self.rig, self.sky, plan, e, state) for e in self._routes(plan, state)]

    def sightings(
        self, plan: Plan, responses: Mapping[str, Response], belief: Belief
    ) -> list[Sighting]:
        """The routes that the estimator finds."""
        (response,) = responses.values()
        by_seat = groupby(self.templates(plan, belief.mean), lambda each: each.route.seat)
        oriented = self.settings.state != "6d"
        return [e for _, own in by_seat for e in find([*own], response, self.sky, belief, oriented)]

    def measure(
        self, plan: Plan, responses: Mapping[str, Response], beliefs: Beliefs
    ) -> Mapping[str, Evidence]:
        """A measurement for each route that is found."""
        belief = beliefs[self.mover]
        found = self.sightings(plan, responses, belief)
        states, _ = belief.sigma_points()
        weighed = [(each, self.covariance(each, states)) for each in found]
        return {self.mover: Evidence(self._measurements(weighed, floored=True))}

    def covariance(self, sighting: Sighting, states: Floats) -> Floats:
        """``[6, 6]`` what to believe of a sighting, given sigma points of equal weight."""
        if self.settings.belief == "estimator":
            return sighting.covariance
        if self.settings.belief == "identity":
            return np.diag([SPEED_OF_LIGHT_MPS, self.sky.wavelength_m, 1, 1, 1, 1]) ** 2
        points = self.sky.predict(sighting.template.route, states)
        if self.settings.state == "6d":
            points[:, SPACE.stored["arrival"]] = sighting.value[SPACE.stored["arrival"]]
        return sighting.bound(points).mean(0)

    def ideal(self, plan: Plan, state: Floats, conditions: Conditions) -> list[Sighting]:
        """For bounds and studies: every route at a true ``state``, with its bound."""
        templates = self.templates(plan, state)
        return ideal_sightings(self.rig, self.sky, templates, state[:3], conditions)

    def information(
        self, mover: str, plan: Plan, truth: Belief, conditions: Conditions
    ) -> Floats | None:
        """That of every route, however faint, each as if the others were not there."""
        if self.settings.state != "9d":
            return None
        weighed = [(each, each.covariance) for each in self.ideal(plan, truth.mean, conditions)]
        measurements = self._measurements(weighed, floored=False)
        return measurement_information(truth.manifold, truth.mean, measurements, step=1e-4)

    def estimate(self, belief: Belief) -> Estimate:
        """A free matrix is reported as the rotation nearest to it."""
        known = super().estimate(belief)
        if "matrix" not in belief.product.parts:
            return known
        return known._replace(quaternion_xyzw=so3.from_matrix(belief.part("matrix").reshape(3, 3)))

    def _routes(self, plan: Plan, state: Floats) -> list[Route]:
        since_s = plan.time_s + self.rig.waveform.capture_s / 2 - plan.centre_s
        near = {
            name
            for name, each in self.sky.surfaces.items()
            if np.linalg.norm(each.position_m - state[:3]) < self.settings.surface_range_m
            and each.pattern(each.direction(state[:3])[2]) > 0
        }
        routes = self.sky.routes(plan.centre_s, since_s, state[:3])
        return [each for each in routes if each.surface is None or each.surface in near]

    def _measurements(
        self, weighed: Sequence[tuple[Sighting, Floats]], *, floored: bool
    ) -> list[Measurement]:
        """Of each sighting, the parts that the state predicts and that are near enough Gaussian."""
        settings, measurements = self.settings, []
        angles = [np.radians(settings.direction_floor_deg)] * 4
        floor = floored * np.diag([settings.length_floor_m, settings.rate_floor_mps, *angles]) ** 2
        for sighting, covariance in weighed:
            variances, names = sighting.covariance.diagonal(), []
            for name, part in SPACE.parts.items():
                spread = np.sqrt(variances[SPACE.tangent[name]].sum())
                height = abs(sighting.template.predicted[SPACE.stored[name]][-1])
                if spread < (_GAUSSIAN * height if floored and part.dim > 1 else np.inf):
                    names += [name] * (name != "arrival" or settings.state != "6d")
            if names:
                measurements.append(self._measurement(sighting, covariance + floor, names))
        return measurements

    def _measurement(self, sighting: Sighting, covariance: Floats, names: list[str]) -> Measurement:
        route = sighting.template.route
        stored, rows = (
            np.r_[*(at[name] for name in names)] for at in (SPACE.stored, SPACE.tangent)
        )
        return Measurement(
            route.name,
            sighting.value[stored],
            covariance[np.ix_(rows, rows)],
            lambda states: self.sky.predict(route, states)[..., stored],
            Product(**{name: SPACE.parts[name] for name in names}),
        )
