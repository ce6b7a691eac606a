"""What every bench does: sweep until the receiver is found, then probe about the prediction."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from radiotrack.channel.aperture import Aperture
from radiotrack.channel.budget import from_db
from radiotrack.epoch import Plan, Response
from radiotrack.errors import InputError
from radiotrack.geometry import so3
from radiotrack.geometry.manifolds import Sphere
from radiotrack.rig import Rig
from radiotrack.systems.base import Beliefs, Conditions, Estimate, Evidence, System
from radiotrack.systems.bench.acquisition import Sweep
from radiotrack.systems.bench.beacon import Beacon
from radiotrack.systems.bench.bearing import Disturbance
from radiotrack.systems.bench.kinematics import Carried, Kinematics, Sensed
from radiotrack.systems.bench.settings import BenchSettings
from radiotrack.tracking import Belief, Measurement, Motion
from radiotrack.types import Floats

_TRIES = 4
"""Epochs of probes that a place from the sweep gets, to yield a fix."""
_BLIND_EPOCHS = 2
"""In a row with no measurement, after which the receiver is searched for again."""
_CENTRED = 0.3
"""A track starts only from bearings within this many beamwidths of the aim."""
_RAYS_MEET_M = 0.25
_RING_TURNS_PER_S = 2.39
"""The ring of probes turns, so that what the model gets wrong of one beam averages out."""


class BeamTracker(System):
    """One receiver on one mover, seen through surfaces that each have a feed."""

    Settings = BenchSettings
    trackers = ("ukf", "eskf", "fusion", "ekf")
    dark_probe = True
    """Whether each epoch looks at the room alone, as it must to weigh powers."""

    def __init__(self, rig: Rig, baseline: Floats | None) -> None:
        super().__init__(rig)
        self.settings = self.Settings.model_validate(rig.settings)
        ((self.mover, mover),) = rig.movers.items()
        ((self.receiver, radio),) = rig.receivers.items()
        self.antennas = radio.antennas[0].aperture(rig.waveform.wavelength_m)
        self.beacons = [Beacon(rig, name) for name in rig.surfaces]
        self.kinematics: Kinematics = (
            Sensed(self.settings, rig.imu) if rig.imu else Carried(self.settings, baseline)
        )
        self.blind_axis = None if rig.imu else baseline
        assert mover.region is not None  # by check
        self.region = mover.region
        self._sweep = Sweep(self.beacons, mover.region, rig.timing.slots)
        self._part = self._tries = self._blind = 0
        self._aim_m: Floats | None = None

    @classmethod
    def check(cls, rig: Rig) -> None:
        """One moving receiver, and two or more fixed surfaces that each have a feed."""
        super().check(rig)
        needs = {
            "rig.movers: expected one mover, with a region to search": len(rig.movers) == 1
            and all(mover.region for mover in rig.movers.values()),
            "rig.radios: expected one receiver, on the mover, and no analogue beams": len(
                rig.receivers
            )
            == 1
            and all(radio.mover for radio in rig.receivers.values())
            and not any(radio.analogue for radio in rig.radios.values()),
            "rig.radios: expected fixed transmit antennas of one element each": all(
                radio.mover is None and radio.channels == len(radio.antennas)
                for radio in rig.transmitters.values()
            ),
            "rig.surfaces: expected two or more, fixed, each at least 4 × 4": len(rig.surfaces) >= 2
            and all(each.mover is None and min(each.shape) >= 4 for each in rig.surfaces.values()),
            "rig.timing.slots: expected an even number, 8 or more": rig.timing.slots >= 8
            and rig.timing.slots % 2 == 0,
        }
        cls.require(needs)
        if len({Beacon(rig, name).stream for name in rig.surfaces}) < len(rig.surfaces):
            raise InputError("rig.radios: expected a transmit antenna of its own near each surface")

    def motion(self, belief: Belief, start_s: float, end_s: float, imu: Floats) -> Motion:
        """That of the kinematics."""
        return self.kinematics.motion(belief, start_s, end_s, imu)

    def plan(self, time_s: Floats, beliefs: Beliefs) -> Plan:
        """Probes about the prediction or the place last found, or else more of the sweep."""
        aim_m = self.centre_m(beliefs[self.mover].mean) if self.mover in beliefs else self._aim_m
        if aim_m is None:
            return self._sweep.plan(time_s, self._part)
        turn = 2 * np.pi * _RING_TURNS_PER_S * time_s[0]
        profiles = {
            each.name: each.probes(aim_m, len(time_s), self.settings.squint, turn, self.dark_probe)
            for each in self.beacons
        }
        return Plan(time_s, profiles, notes={"aim_m": aim_m})

    def measure(
        self, plan: Plan, responses: Mapping[str, Response], beliefs: Beliefs
    ) -> Mapping[str, Evidence]:
        """Follow the track, or take one more step towards a new one."""
        response, belief = responses[self.receiver], beliefs.get(self.mover)
        if plan.kind == "sweep":
            self._sweep.add(plan, response)
            self._part = (int(plan.notes["part"][0]) + 1) % self._sweep.epochs
            self._aim_m, self._tries = None if self._part else self._sweep.best_place(), _TRIES
            return {self.mover: Evidence(lost=True)}
        if belief is None:
            if "aim_m" not in plan.notes:  # profiles that other software chose
                plan = replace(plan, notes={"aim_m": self._sweep.aim_of(plan)})
            found = self.confirm(plan, response)
            self._tries -= 1
            self._aim_m = None if isinstance(found, Evidence) or self._tries <= 0 else found
            self._blind = 0
            return {self.mover: found} if isinstance(found, Evidence) else {}
        measurements = self.follow(plan, response, belief)
        self._blind = 0 if measurements else self._blind + 1
        spread_m = np.sqrt(np.trace(belief.marginal("position").covariance))
        lost = self._blind >= _BLIND_EPOCHS or spread_m > self.settings.lost_std_m
        return {self.mover: Evidence(measurements, lost=lost)}

    @abstractmethod
    def confirm(self, plan: Plan, response: Response) -> Evidence | Floats | None:
        """From probes with no belief: a track's start, a better place to aim at, or nothing."""

    @abstractmethod
    def follow(self, plan: Plan, response: Response, belief: Belief) -> list[Measurement]:
        """From probes about a prediction: a measurement for each thing that was seen."""

    def cross(self, rays: Sequence[tuple[Beacon, Floats]], offset: float) -> tuple[Floats, bool]:
        """Where directions from the surfaces meet, and whether a track can start there.

        Args:
            offset: The most by which any lies off the aim, in beamwidths.
        """
        place_m, miss_m = _crossing([each for each, _ in rays], [ray for _, ray in rays])
        inside_m = np.clip(place_m, self.region.min_m, self.region.max_m)
        doubt_m = max(miss_m, float(np.linalg.norm(place_m - inside_m)))
        sure = doubt_m <= _RAYS_MEET_M and offset <= _CENTRED
        return place_m if sure else inside_m, sure

    def centre_m(self, states: Floats) -> Floats:
        """``[..., 3]`` the middle of the receiver's antennas."""
        position_m = states[..., self.kinematics.state.stored["position"]]
        if not self.antennas.position_m.any():
            return position_m
        return position_m + so3.apply(self.kinematics.orientation(states), self.antennas.position_m)

    def antennas_at(self, belief: Belief, since_s: Floats) -> Aperture:
        """The receiver's antennas at ``[slot]`` times from that of a belief."""
        position_m = belief.part("position") + since_s[:, None] * belief.part("velocity")
        return self.antennas.carried(
            position_m, so3.matrix(self.kinematics.orientation(belief.mean))
        )

    def point_at(self, place_m: Floats, since_s: Floats) -> Aperture:
        """The antennas with no pose to go by: isotropic, at rest, and all in one place."""
        places_m = np.broadcast_to(place_m, (len(since_s), 3))
        return replace(
            Aperture.probes(places_m), elements_m=np.zeros_like(self.antennas.elements_m)
        )

    def direction(self, beacon: Beacon, direction: Floats, covariance: Floats) -> Measurement:
        """The measurement of a direction from a surface, in its frame."""
        return Measurement(
            f"{beacon.name} direction",
            direction,
            covariance,
            lambda states: beacon.aperture.direction(self.centre_m(states)),
            Sphere(),
        )

    def true_disturbance(
        self, truth: Belief, conditions: Conditions, steered_w: float
    ) -> Disturbance:
        """For the bound: the noise and the room, beside a steered beam of this power."""
        return Disturbance(
            room_w=conditions.clutter * steered_w,
            echo=from_db(self.settings.echo_db) if conditions.clutter else 0.0,
            noise_w=conditions.noise_variance[self.receiver],
            mismatch_w=0.0,
            speed_mps=float(np.linalg.norm(truth.part("velocity"))),
            speed_std_mps=0.0,
        )

    def prior(self, mover: str, position_m: Floats) -> Belief:
        """With the antennas facing the surfaces."""
        towards = np.mean([each.aperture.position_m for each in self.beacons], 0) - position_m
        ahead = self.antennas.rotation[:, 2]
        heading = np.arctan2(towards[1], towards[0]) - np.arctan2(ahead[1], ahead[0])
        return self.kinematics.start(position_m, float(heading))

    def estimate(self, belief: Belief) -> Estimate:
        """With the orientation of the kinematics, if anything sees it."""
        known, covariance = super().estimate(belief), self.kinematics.orientation_covariance(belief)
        if np.isnan(covariance).any():
            return known
        quaternion = self.kinematics.orientation(belief.mean)
        return known._replace(quaternion_xyzw=quaternion, orientation_covariance_rad2=covariance)

    def true_state(
        self, belief: Belief, position_m: Floats, velocity_mps: Floats, quaternion_xyzw: Floats
    ) -> Floats:
        """With the orientation in the terms of the kinematics."""
        state = self.kinematics.state
        parts = state.split(super().true_state(belief, position_m, velocity_mps, quaternion_xyzw))
        return state.join(**parts | self.kinematics.turned(quaternion_xyzw))


def _crossing(beacons: Sequence[Beacon], directions: Sequence[Floats]) -> tuple[Floats, float]:
    """The place nearest to a ray from each surface, and how far the farthest ray passes from it."""
    origins_m = np.array([beacon.aperture.position_m for beacon in beacons])
    rays = np.array(
        [each.aperture.rotation @ ray for each, ray in zip(beacons, directions, strict=True)]
    )
    across = np.eye(3) - rays[:, :, None] * rays[:, None]
    place_m = np.linalg.lstsq(across.sum(0), np.einsum("rij,rj->i", across, origins_m))[0]
    misses_m = np.einsum("rij,rj->ri", across, place_m - origins_m)
    return place_m, float(np.linalg.norm(misses_m, axis=-1).max())
