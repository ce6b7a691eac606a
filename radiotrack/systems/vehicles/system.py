"""The system: a code for each vehicle, a snapshot to start its track, and a filter to follow it."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from radiotrack.bounds.posterior import measurement_information
from radiotrack.epoch import Plan, Response
from radiotrack.errors import InputError
from radiotrack.geometry import so3
from radiotrack.geometry.manifolds import wrap
from radiotrack.rig import Rig
from radiotrack.ris.codes import chirp, flipping_codes, shortest_run
from radiotrack.systems.base import Beliefs, Conditions, Estimate, Evidence, System
from radiotrack.systems.vehicles.geometry import STATE, UP, Echo, Vehicle
from radiotrack.systems.vehicles.listening import Hint, Listener
from radiotrack.systems.vehicles.published import differenced_profiles
from radiotrack.systems.vehicles.settings import VehiclesSettings
from radiotrack.systems.vehicles.snapshot import locate
from radiotrack.tracking import Belief, Measurement, Motion, constant_velocity
from radiotrack.tracking.kalman import ErrorStateFilter
from radiotrack.tracking.motion import drift_noise
from radiotrack.types import Floats

_SIGMAS = 5.0
_SECOND_LOOK = np.array([1.0, 10.0, 2.0])
"""How far from a rough snapshot to look again: length, rate and cosine. Its heading may be the
mirror image of the true one, so any cosine will do."""
_ROUGH = np.diag([0.03, 0.0, 0.05]) ** 2
"""What a plane wave gets wrong of a vehicle that is close."""
_MISSES = 3
"""Epochs in a row with no echo that fits, after which a track ends."""
_START_STD_M, _START_STD_RAD = 5.0, 1.0
_LEVEL = np.array([1.0, 1.0, 0.0])

_log = logging.getLogger(__name__)


class Vehicles(System):
    """A linear surface on each mover, one transmitter, and receivers with one antenna each."""

    Settings = VehiclesSettings
    trackers = ("fusion", "eskf", "ukf")

    def __init__(self, rig: Rig) -> None:
        super().__init__(rig)
        self.settings = settings = VehiclesSettings.model_validate(rig.settings)
        self.vehicles = {str(each.mover): Vehicle(rig, name) for name, each in rig.surfaces.items()}
        self.listener = Listener(rig, settings, [*self.vehicles.values()])
        codes = flipping_codes(len(self.vehicles), settings.code_length)
        self._codes = dict(zip(self.vehicles, codes, strict=True))
        self._headings = {
            name: float(wrap(np.radians(e))) for name, e in settings.headings_deg.items()
        }
        self._misses = dict.fromkeys(self.vehicles, 0)
        self._warned: set[str] = set()

    @classmethod
    def check(cls, rig: Rig) -> None:
        """Still radios, a level region and one linear surface for each mover, and enough codes."""
        super().check(rig)
        settings = VehiclesSettings.model_validate(rig.settings)
        length, slots = settings.code_length, rig.timing.slots
        try:
            flipping_codes(max(len(rig.surfaces), 1), length)
        except InputError as error:
            raise InputError(f"rig.settings.code_length: {error}") from None
        surfaces, radios, headings = (
            rig.surfaces.values(),
            rig.radios.values(),
            settings.headings_deg,
        )
        one_each = sorted(str(each.mover) for each in surfaces) == sorted(rig.movers)
        lines = all(each.shape[0] >= 4 and each.shape[1] == 1 for each in surfaces)
        plain = all(
            each.antennas[0].size == each.channels == 1 and not each.mover for each in radios
        )
        level = all(
            e.region and e.region.min_m[2] == e.region.max_m[2] for e in rig.movers.values()
        )
        run = length if settings.method == "likelihood" else 4 * length
        whole = slots % run == 0 and slots > run
        free = settings.method != "published" and len(rig.receivers) > 1
        known = headings.keys() == rig.movers.keys() or (
            free and headings.keys() < rig.movers.keys()
        )
        cls.require(
            {
                "rig.radios: expected one transmitter": len(rig.transmitters) == 1,
                "rig.radios: expected all to be fixed, with one antenna": plain,
                "rig.surfaces: expected one on each mover": one_each,
                "rig.surfaces: expected a shape of [4, 1] or longer": lines,
                "rig.movers: expected a region of no height for each, on the road's side": level,
                "rig.timing.sequenced: expected true": rig.timing.sequenced,
                "rig.waveform.subcarriers: expected at least 16": rig.waveform.subcarriers >= 16,
                f"rig.timing.slots: expected a multiple of {run}, from {2 * run} on, "
                "or a shorter rig.settings.code_length": whole,
                f"rig.settings.headings_deg: expected names among {', '.join(rig.movers)}, "
                "and all of them for one receiver or for the published method": known,
            }
        )

    def motion(self, belief: Belief, start_s: float, end_s: float, imu: Floats) -> Motion:
        """Steady velocity and turn. A heading that is known stays so."""
        settings, duration_s = self.settings, end_s - start_s
        driving = constant_velocity(STATE, duration_s, settings.acceleration_noise * _LEVEL)
        if not belief.marginal("heading").covariance.any():
            return driving

        def step(states: Floats) -> Floats:
            parts = STATE.split(driving.step(states))
            return STATE.join(
                **parts | {"heading": wrap(parts["heading"] + duration_s * parts["turn_rate"])}
            )

        turning = drift_noise(STATE, "heading", "turn_rate", duration_s, settings.turn_noise)
        return Motion(step, driving.noise + turning)

    def plan(self, time_s: Floats, beliefs: Beliefs) -> Plan:
        """Shifts of one broad profile, each under the vehicle's code.

        N_T shifts give a sharp cosine about a prediction, but may fit others too. So a vehicle with
        no track changes its profile as often as the codes allow, by uneven shifts.
        """
        settings, slots, profiles = self.settings, len(time_s), {}
        count = slots // settings.code_length
        often = np.arange(slots // shortest_run(len(self.vehicles), settings.code_length))
        for name, vehicle in self.vehicles.items():
            size, followed = len(vehicle.mounted.elements_m), name in beliefs and settings.track
            shifts = np.arange(count) * size // count if followed else often.cumsum()
            runs = np.array([np.roll(chirp(size), shift) for shift in shifts])
            if settings.method != "likelihood":
                runs = differenced_profiles(size, count)
            code = np.tile(self._codes[name], count)
            profiles[vehicle.surface] = runs.repeat(slots // len(runs), axis=0) * code[:, None]
        return Plan(time_s, profiles)

    def measure(
        self, plan: Plan, responses: Mapping[str, Response], beliefs: Beliefs
    ) -> Mapping[str, Evidence]:
        """Follow the vehicles that have tracks, and look for the others."""
        beliefs = beliefs if self.settings.track else {}
        hints: dict[str, Hint] = {
            name: (belief.mean, _SIGMAS * self.vehicles[name].spread(belief))
            for name, belief in beliefs.items()
        }
        blocks = self.listener.blocks(plan, responses)
        echoes = self.listener.echoes(plan, blocks, hints)
        new = [name for name in self.vehicles if name not in beliefs]
        if self.settings.method == "likelihood":
            for name in new:
                rough = [
                    each._replace(covariance=each.covariance + _ROUGH) for each in echoes[name]
                ]
                for state in self._locate(name, rough)[:1]:
                    hints[name] = state, np.tile(_SECOND_LOOK, (len(responses), 1))
            if len(hints) > len(beliefs):
                echoes = self.listener.echoes(plan, blocks, hints)
        evidence = {name: self._follow(name, echoes[name], beliefs[name]) for name in beliefs}
        return evidence | {name: self._begin(name, echoes[name]) for name in new}

    def estimate(self, belief: Belief) -> Estimate:
        """With the heading as a turn about the vertical, unless nothing measures it."""
        known = super().estimate(belief)
        if self.settings.method == "delay-only":
            return known
        return known._replace(
            quaternion_xyzw=so3.exp(belief.part("heading") * UP),
            orientation_covariance_rad2=belief.marginal("heading").covariance * np.outer(UP, UP),
        )

    def true_state(
        self, belief: Belief, position_m: Floats, velocity_mps: Floats, quaternion_xyzw: Floats
    ) -> Floats:
        """With the heading of the true orientation."""
        parts = STATE.split(super().true_state(belief, position_m, velocity_mps, quaternion_xyzw))
        return STATE.join(**parts | {"heading": so3.euler(quaternion_xyzw)[:1]})

    def information(self, mover: str, plan: Plan, truth: Belief, conditions: Conditions) -> Floats:
        """That of the vehicle's own echoes, with the receivers' clocks known."""
        echoes = self.listener.ideal(self.vehicles[mover], plan, truth.mean, conditions)
        return measurement_information(STATE, truth.mean, self._measurements(mover, echoes))

    def prior(self, mover: str, position_m: Floats) -> Belief:
        """A vehicle that may be going anywhere, facing along x unless its heading is known."""
        settings, free = self.settings, mover not in self._headings
        mean = STATE.join(
            position=position_m,
            velocity=np.zeros(3),
            heading=np.array([self._headings.get(mover, 0.0)]),
            turn_rate=np.zeros(1),
        )
        turning = free * np.array([_START_STD_RAD, np.radians(settings.turn_rate_deg_per_s)])
        stds = np.concatenate([_START_STD_M * _LEVEL, settings.top_speed_mps / 2 * _LEVEL, turning])
        return Belief(STATE, mean, np.diag(stds**2))

    def _measurements(self, name: str, echoes: Sequence[Echo]) -> list[Measurement]:
        return [self.vehicles[name].measurement(each) for each in echoes if each.known]

    def _locate(self, name: str, echoes: Sequence[Echo]) -> Floats:
        weighted, top_mps = self.settings.method == "likelihood", self.settings.top_speed_mps
        return locate(
            self.vehicles[name], echoes, self._headings.get(name), top_mps, weighted=weighted
        )

    def _follow(self, name: str, echoes: Sequence[Echo], belief: Belief) -> Evidence:
        measurements = self._measurements(name, echoes)
        fitting = len(measurements) - len(ErrorStateFilter().update(belief, measurements).rejected)
        self._misses[name] = 0 if fitting else self._misses[name] + 1
        return Evidence(measurements, lost=self._misses[name] >= _MISSES)

    def _begin(self, name: str, echoes: Sequence[Echo]) -> Evidence:
        """A track, if exactly one pose fits."""
        states, self._misses[name] = self._locate(name, echoes), 0
        if len(states) > 1 and name not in self._warned:
            self._warned.add(name)
            poses = " and at ".join(
                f"({x:.2f}, {y:.2f}) m heading {np.degrees(heading):.0f}°"
                for x, y, heading in states[:, [0, 1, 6]]
            )
            _log.warning("%s fits at %s alike: narrow its region, or add a receiver", name, poses)
        if len(states) != 1:
            return Evidence(lost=True, candidates_m=states[:, :3])
        mean = states[0] * (np.arange(STATE.size) // 3 != 1)  # the echoes will give the velocity
        start = replace(self.prior(name, mean[:3]), mean=mean)
        measurements = self._measurements(name, echoes)
        # The paper's snapshot is its unweighted fit, which a filter's update would improve on.
        plain = self.settings.method != "likelihood" and not self.settings.track
        return Evidence([] if plain else measurements, start=start)
