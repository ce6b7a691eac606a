"""The bench with no shared clock: position from the power of probes, heading from two antennas."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from radiotrack.bounds.posterior import measurement_information
from radiotrack.channel.budget import from_db
from radiotrack.epoch import Plan, Response
from radiotrack.errors import InputError
from radiotrack.geometry import so3, sphere
from radiotrack.geometry.manifolds import Circle, wrap
from radiotrack.rig import Rig
from radiotrack.systems.base import Conditions, Evidence
from radiotrack.systems.bench.beacon import Beacon
from radiotrack.systems.bench.beams import BeamTracker
from radiotrack.systems.bench.bearing import Bearing, Disturbance, Probing
from radiotrack.systems.bench.fringes import fringe_rate
from radiotrack.systems.bench.stokes import Band
from radiotrack.tracking import Belief, Measurement
from radiotrack.types import Complexes, Floats

_LEAST_SLOTS = 6
_LEAST_SIGNIFICANCE = 4.0
"""A beam counts as seen when its power is this many standard deviations above zero."""
_WORST_MISFIT = 8.0
_MEMORY = 0.75
"""The weight of the past in the running mean of the room's power."""
_LEARNING = 0.06
"""The weight of one bearing in what is learnt of the room's echoes."""
_HARSHNESS = (0.25, 10.0)
"""The limits of that, as factors on a covariance."""
_USUAL_TURN = np.radians(20)
"""In rad/s. It swings antennas that are mounted off the centre."""
_CALIBRATION_EPOCHS = 4
"""About how many epochs the filter averages a heading over. A calibration's error does not
average out, so its variance counts this many times."""


class Bench(BeamTracker):
    """Two Plutos that share no clock, and a surface with a feed on each transmit channel."""

    def __init__(self, rig: Rig) -> None:
        (radio,) = rig.receivers.values()
        self._baseline_m = _baseline_m(rig)
        self._calibration = radio.calibrations[0] if radio.calibrations else None
        super().__init__(rig, sphere.unit(self._baseline_m) if self._calibration else None)
        self._bands = [
            Band(bins * rig.waveform.spacing_hz, self.settings.echo_delay_s) for bins in rig.bins
        ]
        self._room_w: dict[str, float] = {}
        self._harshness = dict.fromkeys(rig.surfaces, 1.0)

    @classmethod
    def check(cls, rig: Rig) -> None:
        """A receiver with two antennas side by side."""
        super().check(rig)
        ((name, radio),) = rig.receivers.items()
        if radio.channels != 2 or radio.reference or abs(sphere.unit(_baseline_m(rig))[2]) > 0.7:
            raise InputError(f"rig.radios.{name}.antennas: expected two elements side by side")

    def follow(self, plan: Plan, response: Response, belief: Belief) -> list[Measurement]:
        """A direction and a phase from each surface whose beam arrives, and their fringes."""
        measurements, seen = [], []
        for beacon in self.beacons:
            bearing = self._sight(beacon, plan, response, belief)
            if bearing is not None:
                phase = self._phase(beacon, belief.mean)[0] + bearing.phase
                measurements += self._measurements(beacon, replace(bearing, phase=phase))
                seen.append((beacon, bearing))
                self._learn_room(beacon, bearing, belief)
        since_s = plan.time_s[response.usable] - plan.centre_s
        return measurements + self._fringes(seen, response.values[response.usable], since_s, belief)

    def confirm(self, plan: Plan, response: Response) -> Evidence | Floats | None:
        """Start where the bearings cross, once the probes were well aimed."""
        sights = [(beacon, self._sight(beacon, plan, response, None)) for beacon in self.beacons]
        seen = [(beacon, bearing) for beacon, bearing in sights if bearing is not None]
        if len(seen) < 2:
            return plan.notes["aim_m"] if seen else None
        place_m, sure = self.cross(
            [(beacon, bearing.direction) for beacon, bearing in seen],
            max(bearing.offset for _, bearing in seen),
        )
        if not sure:
            return place_m
        measurements = [each for sight in seen for each in self._measurements(*sight)]
        starts = [
            self.kinematics.start(place_m, heading)
            for heading in np.radians(np.arange(-180, 180, 5))
        ]
        states = np.stack([start.mean for start in starts])
        states[:, self.kinematics.state.stored["position"]] -= self.centre_m(states) - place_m
        misses = sum(
            wrap(self._phase(beacon, states)[:, 0] - bearing.phase) ** 2 for beacon, bearing in seen
        )
        best = int(np.argmin(misses))
        return Evidence(measurements, start=replace(starts[best], mean=states[best]))

    def information(self, mover: str, plan: Plan, truth: Belief, conditions: Conditions) -> Floats:
        """That of the Stokes parameters, taken as Gaussian, in the true noise and room."""
        since_s, seen = plan.time_s - plan.centre_s, []
        for beacon in self.beacons:
            antennas, centre_m = self.antennas_at(truth, since_s), self.centre_m(truth.mean)
            band, profiles = self._bands[beacon.stream], plan.profiles[beacon.name]
            probing = Probing(beacon, band, profiles, antennas, centre_m, since_s)
            disturbance = self.true_disturbance(truth, conditions, probing.steered_w)
            seen.append((beacon, probing.ideal(disturbance, conditions.transmission[beacon.name])))
        measurements = [each for sight in seen for each in self._measurements(*sight)]
        measurements += self._fringes(seen, None, since_s, truth)
        return measurement_information(truth.manifold, truth.mean, measurements)

    def _sight(
        self, beacon: Beacon, plan: Plan, response: Response, belief: Belief | None
    ) -> Bearing | None:
        """One surface's bearing, about the belief or else about the aim, if its beam arrives."""
        usable = response.usable
        if usable.sum() < _LEAST_SLOTS:
            return None
        since_s = plan.time_s[usable] - plan.centre_s
        if belief is None:
            centre_m = plan.notes["aim_m"]
            antennas, speeds = self.point_at(centre_m, since_s), (0.0, self.settings.speed_mps)
        else:
            centre_m, antennas = self.centre_m(belief.mean), self.antennas_at(belief, since_s)
            spread = np.trace(belief.marginal("velocity").covariance) / 3
            speeds = float(np.linalg.norm(belief.part("velocity"))), float(np.sqrt(spread))
        band, profiles = self._bands[beacon.stream], plan.profiles[beacon.name][usable]
        probing = Probing(beacon, band, profiles, antennas, centre_m, since_s)
        noise = response.noise_variance[usable]
        measured = band.stokes(response.values[usable, :, beacon.stream], noise)

        powers_w = np.maximum(measured[0, :, 0] / 2, 0)
        dark_w = powers_w[probing.darkest].mean() if probing.darkest.any() else powers_w.min()
        usual_w = self._room_w.get(beacon.name, dark_w)
        self._room_w[beacon.name] = _MEMORY * usual_w + (1 - _MEMORY) * dark_w
        disturbance = Disturbance(
            (usual_w + dark_w) / 2,
            from_db(self.settings.echo_db),
            float(noise.mean()),
            from_db(self.settings.model_error_db) * 2 * powers_w.max(),
            *speeds,
        )
        bearing = probing.fit(measured, disturbance)
        if (
            bearing is None
            or bearing.misfit > _WORST_MISFIT
            or bearing.significance < _LEAST_SIGNIFICANCE
        ):
            return None
        widening = self._harshness[beacon.name] * max(1.0, bearing.misfit)
        return replace(
            bearing,
            covariance=bearing.covariance * widening,
            phase_variance=bearing.phase_variance * widening,
        )

    def _learn_room(self, beacon: Beacon, bearing: Bearing, belief: Belief) -> None:
        """Echoes differ by room and by surface, so scale covariances to fit the innovations."""
        centre_m, aperture = self.centre_m(belief.mean), beacon.aperture
        basis = sphere.tangent_basis(bearing.direction)
        slope = (aperture.rotation @ basis).T / np.linalg.norm(centre_m - aperture.position_m)
        expected = slope @ belief.marginal("position").covariance @ slope.T + bearing.covariance
        miss = aperture.direction(centre_m) @ basis
        surprise = min(float(miss @ np.linalg.solve(expected, miss)) / 2, _WORST_MISFIT)
        harsher = self._harshness[beacon.name] * (1 + _LEARNING * (surprise - 1))
        self._harshness[beacon.name] = float(np.clip(harsher, *_HARSHNESS))

    def _fringes(
        self,
        seen: Sequence[tuple[Beacon, Bearing]],
        values: Complexes | None,
        since_s: Floats,
        belief: Belief,
    ) -> list[Measurement]:
        """The rate at which one surface comes nearer than another, for each two that are seen."""
        # Two radios share no phase, and between sub-bands an error in timing would pass for one.
        if len(self.rig.transmitters) > 1 or self.rig.waveform.layout != "interleaved":
            return []
        measurements = []
        for (first, ours), (second, theirs) in zip(seen[::2], seen[1::2], strict=False):
            products = None
            if values is not None:
                products = (values[:, :, first.stream] * values[:, :, second.stream].conj()).mean(
                    -1
                )
            rate, variance = fringe_rate(ours.arrival, theirs.arrival, products, since_s)
            nearing, scale = partial(self._nearing, first, second), first.wavelength_m / (2 * np.pi)
            swing_mps = _USUAL_TURN * np.linalg.norm(self.antennas.position_m)
            harshness = (self._harshness[first.name] + self._harshness[second.name]) / 2
            variance = variance * scale**2 * harshness + swing_mps**2
            measurements.append(
                Measurement(
                    f"{first.name} and {second.name} fringes",
                    nearing(belief.mean) + rate * scale,
                    np.array([[variance]]),
                    nearing,
                )
            )
        return measurements

    def _nearing(self, first: Beacon, second: Beacon, states: Floats) -> Floats:
        """``[..., 1]`` speed towards the first surface, less that towards the second."""
        centre_m = self.centre_m(states)
        ours, theirs = (
            sphere.unit(each.aperture.position_m - centre_m) for each in (first, second)
        )
        velocity_mps = states[..., self.kinematics.state.stored["velocity"]]
        return ((ours - theirs) * velocity_mps).sum(-1, keepdims=True)

    def _phase(self, beacon: Beacon, states: Floats) -> Floats:
        """``[..., 1]`` of the second antenna against the first, in a wave from the surface."""
        baseline_m = so3.apply(self.kinematics.orientation(states), self._baseline_m)
        towards = sphere.unit(beacon.aperture.position_m - self.centre_m(states))
        return wrap(2 * np.pi / beacon.wavelength_m * (baseline_m * towards).sum(-1, keepdims=True))

    def _measurements(self, beacon: Beacon, bearing: Bearing) -> list[Measurement]:
        direction = self.direction(beacon, bearing.direction, bearing.covariance)
        if self._calibration is None:
            return [direction]
        variance = (
            bearing.phase_variance
            + _CALIBRATION_EPOCHS * np.radians(self._calibration.phase_std_deg) ** 2
        )
        phase = Measurement(
            f"{beacon.name} phase",
            wrap(np.array([bearing.phase])),
            np.array([[variance]]),
            lambda states: self._phase(beacon, states),
            Circle(),
        )
        return [direction, phase]


def _baseline_m(rig: Rig) -> Floats:
    """From the receiver's first antenna to its last, in the body frame."""
    (radio,) = rig.receivers.values()
    offsets_m = radio.antennas[0].aperture(rig.waveform.wavelength_m).offsets_m
    return offsets_m[-1] - offsets_m[0]
