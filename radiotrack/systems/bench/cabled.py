"""The bench with a cabled reference: each surface's path gives direction, Doppler and delay."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from radiotrack.bounds.posterior import measurement_information
from radiotrack.channel.budget import from_db
from radiotrack.epoch import Plan, Response
from radiotrack.errors import InputError
from radiotrack.geometry import sphere
from radiotrack.ofdm.reference import referenced
from radiotrack.rig import Rig
from radiotrack.schema import NonNegative
from radiotrack.systems.base import Beliefs, Conditions, Evidence
from radiotrack.systems.bench.beacon import Beacon
from radiotrack.systems.bench.beams import BeamTracker
from radiotrack.systems.bench.bearing import Disturbance
from radiotrack.systems.bench.cabled_path import Probes, Sight, Stream, path_length_m
from radiotrack.systems.bench.settings import BenchSettings
from radiotrack.tracking import Belief, Measurement
from radiotrack.types import SPEED_OF_LIGHT_MPS, Bools, Floats

_LEAST_SLOTS = 6
_WORST_MISFIT = 10.0
_FARTHEST = 0.8
"""In beamwidths from the aim. Beyond it the probes no longer surround the receiver."""
_MEMORY = 0.75
"""The weight of the past in the running means of the room's and the beam's powers."""
_BLOCKED_MEMORY = 0.97
"""The same while the beam is not seen. Were its power forgotten, an echo would pass for it."""
_BLOCKED = 0.1
"""A beam that falls to this share of its usual power is blocked: only its echoes are left."""
_LEARNING = 0.03
"""The weight of one sight in what is learnt of the room's echoes."""
_HARSHNESS = (0.3, 6.0)
"""The limits of that, as factors on a covariance."""
_BIAS_EPOCHS = 16
"""About how many epochs the filter averages a position over. An error that all of them share does
not average out, so its variance counts this many times."""


class CabledSettings(BenchSettings):
    """Those of the bench, and how well the cable is known."""

    delay_bias_s: NonNegative = 1e-9
    """How far `reference_delay_s` may be from the truth, with the feeds' cables allowed for."""


class CabledBench(BeamTracker):
    """One receive channel has the antenna, and the other a cable from the transmitter."""

    Settings = CabledSettings
    settings: CabledSettings
    dark_probe = False

    def __init__(self, rig: Rig) -> None:
        super().__init__(rig, None)
        self._streams = [
            Stream(bins * rig.waveform.spacing_hz, self.settings.echo_delay_s) for bins in rig.bins
        ]
        self._powers_w: dict[str, Floats] = {}
        self._harshness = 1.0

    @classmethod
    def check(cls, rig: Rig) -> None:
        """One antenna beside a cable from the one transmitter."""
        super().check(rig)
        ((name, radio),) = rig.receivers.items()
        antenna = radio.antennas[0]
        if [radio.reference] != list(rig.transmitters):
            raise InputError(f"rig.radios.{name}.reference: expected the rig's one transmitter")
        if antenna.size > 1 or any(antenna.position_m) or antenna.pattern_exponent:
            raise InputError(
                f"rig.radios.{name}.antennas: expected one element with no position_m or "
                "pattern_exponent, as this rig does not see how the receiver is turned"
            )
        if rig.imu:
            raise InputError("rig.imu: expected none, as one antenna gives it no heading")

    def measure(
        self, plan: Plan, responses: Mapping[str, Response], beliefs: Beliefs
    ) -> Mapping[str, Evidence]:
        """As on any bench, once the reference has made the slots coherent."""
        coherent = referenced(self.rig, self.receiver, responses[self.receiver])
        return super().measure(plan, {self.receiver: coherent}, beliefs)

    def follow(self, plan: Plan, response: Response, belief: Belief) -> list[Measurement]:
        """Direction, Doppler and delay from each surface whose path arrives."""
        # The echoes change with each half wavelength of travel. Until then their error repeats.
        travel_m = float(np.linalg.norm(belief.part("velocity"))) * self.rig.timing.interval_s
        fresh = np.clip(2 * travel_m / self.rig.waveform.wavelength_m, 1 / _BIAS_EPOCHS, 1)
        measurements, stale = [], np.array([fresh, fresh, 1, fresh]) ** -0.5
        for probes, sight in self._sights(plan, response, belief):
            sight = replace(sight, covariance=sight.covariance * np.outer(stale, stale))
            measurements += self._measurements(probes, sight, belief)
            if stale[0] == 1:
                self._learn_room(probes, sight, belief)
        return measurements

    def confirm(self, plan: Plan, response: Response) -> Evidence | Floats | None:
        """Start where the directions cross, once the probes were well aimed."""
        aimed = self.kinematics.start(plan.notes["aim_m"], 0.0)
        seen = self._sights(plan, response, aimed)
        if len(seen) < 2:
            return plan.notes["aim_m"] if seen else None
        rays = [
            (probes.beacon, sphere.unit(probes.assumed + probes.basis @ sight.offsets[:2]))
            for probes, sight in seen
        ]
        place_m, sure = self.cross(rays, max(_beamwidths(*each) for each in seen))
        if not sure:
            return place_m
        measurements = [each for sight in seen for each in self._measurements(*sight, aimed)]
        return Evidence(measurements, start=self.kinematics.start(place_m, 0.0))

    def information(self, mover: str, plan: Plan, truth: Belief, conditions: Conditions) -> Floats:
        """That of the responses, in the true noise and room."""
        measurements = []
        for beacon in self.beacons:
            probes = self._probes(beacon, plan, np.ones(len(plan.time_s), bool), truth)
            disturbance = self.true_disturbance(truth, conditions, probes.steered_w)
            sight = probes.ideal(disturbance, conditions.transmission[beacon.name])
            measurements += self._measurements(probes, sight, truth)
        return measurement_information(truth.manifold, truth.mean, measurements)

    def _probes(self, beacon: Beacon, plan: Plan, slots: Bools, belief: Belief) -> Probes:
        since_s = plan.time_s[slots] - plan.centre_s
        return Probes(
            beacon,
            self._streams[beacon.stream],
            plan.profiles[beacon.name][slots],
            self.antennas_at(belief, since_s),
            belief.part("position"),
            since_s,
        )

    def _sights(self, plan: Plan, response: Response, belief: Belief) -> list[tuple[Probes, Sight]]:
        """Of each surface whose path arrives, about the belief."""
        # A slot counts only with its opposite, without which the room would pass for the beam.
        usable = response.usable.reshape(-1, 2).all(-1).repeat(2)
        if usable.sum() < _LEAST_SLOTS:
            return []
        speed_mps = float(np.linalg.norm(belief.part("velocity")))
        speed_std_mps = float(np.sqrt(np.trace(belief.marginal("velocity").covariance) / 3))
        seen = []
        for beacon in self.beacons:
            probes = self._probes(beacon, plan, usable, belief)
            reduced = probes.reduce(response.values[usable, 0, beacon.stream])
            now_w = probes.powers_w(reduced)
            before_w = self._powers_w.get(beacon.name, now_w)
            usual_w = _MEMORY * before_w + (1 - _MEMORY) * now_w
            # Someone in the beam's way weakens it at once, but not its echoes.
            room_w, steered_w = np.maximum(usual_w, now_w).tolist()
            disturbance = Disturbance(
                room_w,
                from_db(self.settings.echo_db),
                float(response.noise_variance[usable].mean()),
                from_db(self.settings.model_error_db) * steered_w,
                speed_mps,
                speed_std_mps,
            )
            blocked = now_w[1] < _BLOCKED * before_w[1]
            sight = None if blocked else probes.fit(reduced, disturbance, steered_w)
            if sight and sight.misfit < _WORST_MISFIT and _beamwidths(probes, sight) < _FARTHEST:
                widening = self._harshness * max(1.0, sight.misfit)
                seen.append((probes, replace(sight, covariance=sight.covariance * widening)))
            else:
                usual_w[1] = _BLOCKED_MEMORY * before_w[1] + (1 - _BLOCKED_MEMORY) * now_w[1]
            self._powers_w[beacon.name] = usual_w
        return seen

    def _learn_room(self, probes: Probes, sight: Sight, belief: Belief) -> None:
        """Rooms differ in their echoes, so scale the covariances until the directions fit them."""
        aperture = probes.beacon.aperture
        range_m = np.linalg.norm(belief.part("position") - aperture.position_m)
        slope = (aperture.rotation @ probes.basis).T / range_m
        expected = slope @ belief.marginal("position").covariance @ slope.T
        miss = sight.offsets[:2]
        surprise = miss @ np.linalg.solve(expected + sight.covariance[:2, :2], miss) / 2
        step = 1 + _LEARNING * (min(float(surprise), _WORST_MISFIT) - 1)
        self._harshness = float(np.clip(self._harshness * step, *_HARSHNESS))

    def _measurements(self, probes: Probes, sight: Sight, assumed: Belief) -> list[Measurement]:
        """The delay stands apart, so that the gate drops it alone if the cable is misstated."""
        name, beam = probes.beacon.name, partial(self._beam, probes)
        bias = _BIAS_EPOCHS * (SPEED_OF_LIGHT_MPS * self.settings.delay_bias_s) ** 2

        def length_m(states: Floats) -> Floats:
            return path_length_m(probes.beacon, self.centre_m(states))[..., None]

        offsets, covariance = sight.offsets, sight.covariance
        return [
            Measurement(f"{name} beam", beam(assumed.mean) + offsets[:3], covariance[:3, :3], beam),
            Measurement(
                f"{name} delay",
                length_m(assumed.mean) + offsets[3],
                covariance[3:, 3:] + bias,
                length_m,
            ),
        ]

    def _beam(self, probes: Probes, states: Floats) -> Floats:
        """``[..., 3]`` the direction in the probes' tangent plane, and the Doppler shift."""
        aperture = probes.beacon.aperture
        direction = aperture.direction(self.centre_m(states))
        velocity_mps = states[..., self.kinematics.state.stored["velocity"]] @ aperture.rotation
        doppler_hz = -(direction * velocity_mps).sum(-1, keepdims=True) / probes.beacon.wavelength_m
        return np.concatenate([direction @ probes.basis, doppler_hz], axis=-1)


def _beamwidths(probes: Probes, sight: Sight) -> float:
    """How far a sight lies from the direction that was assumed."""
    return float(np.linalg.norm((probes.basis @ sight.offsets[:2])[:2] / probes.beacon.beamwidth))
