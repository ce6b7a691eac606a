"""Position, velocity and orientation from satellites in low orbit and active surfaces.

After Zheng, Liu and Al-Naffouri, "LEO- and RIS-Empowered User Tracking: A Riemannian Manifold
Approach". Its own parts are its covariances, and the flat states that it compares with.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from radiotrack.bounds import cramer_rao_bound, fisher_information
from radiotrack.channel.links import Pose
from radiotrack.channel.satellite import HIGHEST_CARRIER_HZ
from radiotrack.epoch import Plan, Response
from radiotrack.estimation import EstimatedPath
from radiotrack.geometry import so3
from radiotrack.geometry.manifolds import Euclidean
from radiotrack.measurement.base import Observable, Readings
from radiotrack.measurement.models import AOA, RANGE, RANGE_RATE, LinkModel, Quantity
from radiotrack.measurement.paths import Paths
from radiotrack.measurement.template import template_of
from radiotrack.rig import Imu, Rig
from radiotrack.rig import settings as keys
from radiotrack.schema import NonNegative
from radiotrack.state.bodies import Agility, Body, Free, Parts, Point
from radiotrack.tracker.system import Beliefs, Evidence, defaults
from radiotrack.tracker.tracker import Tracker
from radiotrack.tracking import Belief, Motion
from radiotrack.tracking.preintegration import preintegrate
from radiotrack.types import SPEED_OF_LIGHT_MPS, Floats


class LeoSettings(keys.Settings):
    """How measurements are weighed, and what is known of the clocks."""

    beams: Literal["steered", "random"] = "steered"
    """Beams and profiles scattered about the prediction, or the paper's random phases."""
    belief: Literal["fisher", "estimator", "identity"] = "fisher"
    """A measurement's covariance: the inverse Fisher information averaged over the sigma points,
    the estimator's own, or 1 s², 1 Hz² and 1 rad²."""
    epsilon: NonNegative = 0.0
    """The paper's ε, which it sets to 0.5. In an epoch with no path through a surface, this many
    s², Hz² and rad² are added to the variance of each ToA, Doppler shift and direction."""
    state: Literal["9d", "9d-matrix", "6d"] = "9d"
    """The orientation on SO(3), as the nine free entries of a matrix, or left out. The last two are
    baselines, for a sensor of the kind `world_acceleration`."""
    satellite_bias_s: float = 100e-9
    """The delay that a satellite's clock is expected to add."""
    satellite_bias_std_s: NonNegative = 12e-9
    """Its spread from one satellite to the next."""
    clock_bias_std_s: NonNegative = 0.0
    """Spread of the receiver's clock at the start."""
    clock_drift_std: NonNegative = 0.0
    """Spread of its rate, in seconds per second."""
    clock_noise: NonNegative = 0.0
    """Random walk of that rate, in 1/√s."""


class Leo(Tracker):
    """One receiver with an analogue array, under satellites that each send on a sub-band."""

    Settings = defaults(
        LeoSettings,
        upright=False,
        speed_mps=10.0,
        acceleration_noise=1.0,
        turn_noise=0.2,
        squint=0.4,
        surface_range_m=200.0,
        length_floor_m=1e-3,
        rate_floor_mps=1e-3,
        direction_floor_deg=0.01,
    )
    trackers = ("ukf", "eskf", "fusion", "euclidean-ukf", "ekf", "lkf")
    settings: LeoSettings

    @classmethod
    def check(cls, rig: Rig) -> None:
        """A sky, a guess, and a carrier that the model of the air reaches."""
        super().check(rig)
        is_flat, sensor = rig.settings.get("state", "9d") != "9d", rig.imu and rig.imu.kind
        cls.require(
            {
                "rig.sky: expected a site and its satellites": rig.sky,
                "rig.movers: expected a guess for each": all(e.guess for e in rig.movers.values()),
                f"rig.waveform.carrier_hz: expected at most {HIGHEST_CARRIER_HZ / 1e9:g} GHz": (
                    rig.waveform.carrier_hz <= HIGHEST_CARRIER_HZ
                ),
                'rig.settings.state: this baseline needs rig.imu.kind = "world_acceleration"': (
                    not is_flat or sensor == "world_acceleration"
                ),
            }
        )

    def configure(self, settings: keys.Settings) -> keys.Settings:
        assert isinstance(settings, LeoSettings)
        return settings.model_copy(update={"planner": settings.planner or settings.beams})

    def as_known(self, rig: Rig) -> Rig:
        """With the clocks of its settings, wherever a radio says nothing of its own."""
        settings, light = self.settings, SPEED_OF_LIGHT_MPS
        satellite = {
            "range_bias_m": light * settings.satellite_bias_s,
            "range_bias_std_m": light * settings.satellite_bias_std_s,
        }
        receiver = settings.model_dump(
            include={"clock_bias_std_s", "clock_drift_std", "clock_noise"}
        )
        return rig.with_defaults(
            {name: satellite if name in rig.satellites else receiver for name in rig.radios}
        )

    def body(self, mover: str, readings: Readings, agility: Agility) -> Body:
        sensor = self.rig.imu_of(mover)
        if self.settings.state == "9d" or sensor is None:
            return Free(agility, sensor)
        return _Flat(agility, sensor, has_matrix=self.settings.state == "9d-matrix")

    def observable(self, kind: type[Observable], readings: Readings) -> Observable:
        if self.settings.state == "6d":
            readings = {
                link: tuple(e for e in own if e not in AOA) for link, own in readings.items()
            }
        return (Weighed if kind is Paths else kind)(self.setup, readings)

    def measure(
        self, plan: Plan, responses: Mapping[str, Response], beliefs: Beliefs
    ) -> Mapping[str, Evidence]:
        evidence = super().measure(plan, responses, beliefs)
        if not self.settings.epsilon:
            return evidence
        return {mover: self._with_epsilon(each) for mover, each in evidence.items()}

    def _with_epsilon(self, evidence: Evidence) -> Evidence:
        widened = []
        for each in evidence.measurements:
            assert isinstance(each.predict, LinkModel)
            if each.predict.link.surface:
                return evidence
            unit = _identity(each.predict.quantities, self.setup.wavelength_m)
            widened.append(replace(each, covariance=each.covariance + self.settings.epsilon * unit))
        return replace(evidence, measurements=widened)


def _identity(quantities: Sequence[Quantity], wavelength_m: float) -> Floats:
    """A covariance of 1 s², 1 Hz² and 1 rad², in the metres and m/s that are measured here."""
    units = {RANGE: SPEED_OF_LIGHT_MPS, RANGE_RATE: wavelength_m}
    return np.diag([units.get(each, 1.0) ** 2 for each in quantities])


class Weighed(Paths):
    """With the covariance that ``settings.belief`` names."""

    def covariance(self, path: EstimatedPath, prediction: Belief) -> Floats:
        settings, template = self.setup.settings, template_of(path)
        assert isinstance(settings, LeoSettings)
        if settings.belief == "estimator":
            return path.covariance()
        if settings.belief == "identity":
            return _identity(template.quantities, self.setup.wavelength_m)
        # The length and its rate do not change the information, and nor does what is not estimated.
        read, sigma_points = self.readings[template.link], prediction.sigma_points()[0]
        is_predicted = [e.terminal is not None and e in read for e in template.quantities]
        predicted = replace(template.link_model, quantities=template.quantities)(sigma_points)
        points = np.where(is_predicted, predicted.round(4), template.value(path))
        counts = Counter(map(tuple, points.tolist()))
        # A fitted gain would not do: it makes up for any error in the directions that came with it.
        gain = np.sqrt(path.snr / path.widening / template.snrs().sum())
        information = fisher_information(
            [template.path(gain, np.array(list(counts)))],
            template.grid.shape,
            template.noise_variance,
        )
        return np.average(cramer_rao_bound(information), axis=0, weights=list(counts.values()))


class _Flat(Point):
    """The baselines' state: no orientation, or the nine free entries of its matrix."""

    def __init__(self, agility: Agility, sensor: Imu, has_matrix: bool) -> None:
        super().__init__(agility)
        self._sensor, self.is_oriented = sensor, has_matrix
        if has_matrix:
            self.parts["matrix"], self.attitude, self.turns = Euclidean(9), "matrix", 9

    def pose(self, parts: Parts, since_s: Floats | None = None) -> Pose:
        pose, entries = super().pose(parts, since_s), parts.get("matrix")
        return (
            pose
            if entries is None
            else pose._replace(rotation=entries.reshape(*entries.shape[:-1], 3, 3))
        )

    def placed(self, position_m: Floats, velocity_mps: Floats, quaternion_xyzw: Floats) -> Parts:
        parts, rotation = (
            super().placed(position_m, velocity_mps, quaternion_xyzw),
            so3.matrix(quaternion_xyzw),
        )
        return parts | (
            {"matrix": rotation.reshape(*rotation.shape[:-2], 9)} if self.is_oriented else {}
        )

    def motion(self, belief: Belief, start_s: float, end_s: float, imu: Floats) -> Motion:
        """The paper's (29), with the noise that its (35) puts on each entry of the matrix."""
        if not len(imu):
            return super().motion(belief, start_s, end_s, imu)
        state, increment = (
            belief.product,
            preintegrate(imu, start_s, end_s, np.zeros(6), self._sensor),
        )
        noise = np.zeros((state.dim, state.dim))
        noise[:6, :6] = increment.covariance[:6, :6]
        if self.is_oriented:
            noise[6:15, 6:15] = (
                np.linalg.norm(increment.covariance[6:9, 6:9]) / (2 * np.pi) * np.eye(9)
            )

        def step(states: Floats) -> Floats:
            parts = state.split(states)
            if self.is_oriented:
                turned = self.pose(parts).rotation @ so3.matrix(increment.turn)
                parts["matrix"] = turned.reshape(parts["matrix"].shape)
            parts["position"] = (
                parts["position"] + (end_s - start_s) * parts["velocity"] + increment.shift_m
            )
            parts["velocity"] = parts["velocity"] + increment.boost_mps
            return state.join(**parts)

        return Motion(step, noise)

    def orientation(self, belief: Belief) -> tuple[Floats, Floats] | None:
        """The rotation that is nearest to the matrix, with no covariance."""
        if not self.is_oriented:
            return None
        return so3.from_matrix(belief.part("matrix").reshape(3, 3)), np.full((3, 3), np.nan)
