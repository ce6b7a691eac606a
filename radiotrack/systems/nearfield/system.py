"""A receiver that tracks itself by the waves of several surfaces, whose profiles follow it.

After Palmucci et al., "Two-Timescale Joint Precoding Design and RIS Optimization for User Tracking
in Near-Field MIMO Systems".
"""

from collections.abc import Mapping

import numpy as np

from radiotrack.epoch import Plan, Response
from radiotrack.errors import InputError
from radiotrack.geometry import so3
from radiotrack.geometry.manifolds import wrap
from radiotrack.rig import Rig
from radiotrack.systems.base import Beliefs, Conditions, Estimate, Evidence, System
from radiotrack.systems.nearfield.arrivals import arrivals
from radiotrack.systems.nearfield.information import information
from radiotrack.systems.nearfield.layout import Layout
from radiotrack.systems.nearfield.listening import Listener
from radiotrack.systems.nearfield.pairs import Pairs
from radiotrack.systems.nearfield.planning import Renewal, power_shares
from radiotrack.systems.nearfield.search import Search
from radiotrack.systems.nearfield.settings import NearFieldSettings
from radiotrack.tracking import Belief, ErrorStateFilter, Filter, Motion
from radiotrack.tracking.motion import constant_velocity
from radiotrack.types import Complexes, Floats

_RESERVE = 0.15
"""The part of the power that our tracker always shares equally, so that it hears a surface come
back."""
_LEAST_SHARE = 1e-6


class NearField(System):
    """The ``ekf`` tracker is the paper's, with its measurement. Any other takes ours."""

    Settings = NearFieldSettings
    trackers = ("ukf", "eskf", "ekf")

    def __init__(self, rig: Rig) -> None:
        super().__init__(rig)
        self.settings = settings = NearFieldSettings.model_validate(rig.settings)
        self.layout = layout = Layout(rig, settings)
        radio, interval_s = rig.radios[layout.receiver], rig.timing.interval_s
        if radio.hardware and not radio.calibrations:
            raise InputError(
                f"rig.radios.{layout.receiver}.calibrations: none fits this unit, carrier and "
                "gain, and position comes from the phase between its channels. "
                "Run `radiotrack calibrate`"
            )
        self._renewal = Renewal(layout, settings, interval_s)
        self._listener = Listener(layout, interval_s, settings.multipath_memory_s)
        self._search = Search(layout, settings, interval_s)
        self._pairs = Pairs(layout, settings) if self.tracker == "ekf" else None
        self._heading_variance = np.radians(settings.heading_std_deg) ** 2

    @classmethod
    def check(cls, rig: Rig) -> None:
        """A stream for each surface, and a row of antennas that moves at one height."""
        super().check(rig)
        Layout(rig, NearFieldSettings.model_validate(rig.settings))

    def filter(self) -> Filter:
        """The paper's filter has no gate."""
        return ErrorStateFilter(gate_probability=None) if self._pairs else super().filter()

    def start(self) -> Beliefs:
        """From the guess, if there is one."""
        guess = self.rig.movers[self.layout.mover].guess
        if guess is None:
            return {}
        belief = self._belief(
            np.array(guess.position_m[:2]),
            guess.position_std_m**2 * np.eye(2),
            np.array(guess.velocity_mps[:2]),
            guess.velocity_std_mps,
        )
        return {self.layout.mover: belief}

    def motion(self, belief: Belief, start_s: float, end_s: float, imu: Floats) -> Motion:
        """Steady velocity, while the error of the heading fades and is renewed."""
        settings, duration_s = self.settings, end_s - start_s
        moving = constant_velocity(self.layout.state, duration_s, settings.acceleration_noise)
        if not self._heading_variance:
            return moving
        memory_s = settings.heading_memory_s
        kept = np.append(np.ones(4), np.exp(-duration_s / memory_s) if memory_s else 0.0)
        noise = moving.noise + np.diag(self._heading_variance * (1 - kept**2))
        return Motion(lambda states: moving.step(states) * kept, noise)

    def plan(self, time_s: Floats, beliefs: Beliefs) -> Plan:
        """The profiles in force, and beams that carry this epoch's shares of the power."""
        layout, belief = self.layout, beliefs.get(self.layout.mover)
        profiles = self._renewal.profiles(float(time_s[0]), belief)
        beams = {}
        if layout.beams is not None:
            boosts = len(profiles) * self._shares(profiles, belief)
            weights = np.sqrt(boosts)[:, None] * layout.beams
            beams[layout.transmitter] = weights[None].repeat(len(time_s), axis=0)
        held = [profile[None].repeat(len(time_s), axis=0) for profile in profiles]
        return Plan(time_s, dict(zip(layout.names, held, strict=True)), beams, kind="track")

    def measure(
        self, plan: Plan, responses: Mapping[str, Response], beliefs: Beliefs
    ) -> Mapping[str, Evidence]:
        """Follow the track, unless the search knows better."""
        layout, settings = self.layout, self.settings
        response, belief = responses[layout.receiver], beliefs.get(layout.mover)
        heard = bool(response.usable.any())
        if self._pairs and belief is not None:
            return (
                {layout.mover: Evidence(self._pairs.measurements(plan, response))} if heard else {}
            )
        evidence = Evidence()
        if heard:
            look = self._listener.look(response, layout.boosts(plan))
            if found := self._search.find(look, belief):
                start = self._belief(*found, np.zeros(2), settings.speed_mps)
                return {layout.mover: Evidence(start=start)}
            if belief is not None:
                evidence = Evidence(arrivals(layout, plan, look, belief))
        if belief is not None and belief.covariance[:2, :2].trace() > settings.lost_std_m**2:
            evidence = Evidence(lost=True)
        return {layout.mover: evidence}

    def estimate(self, belief: Belief) -> Estimate:
        """The height is fixed, and the orientation is given and so not reported."""
        position_m, velocity_mps = np.full(3, self.layout.height_m), np.zeros(3)
        covariance = np.zeros((3, 3))
        position_m[:2], velocity_mps[:2] = belief.mean[:2], belief.mean[2:4]
        covariance[:2, :2] = belief.covariance[:2, :2]
        return Estimate(
            position_m, velocity_mps, np.full(4, np.nan), covariance, np.full((3, 3), np.nan)
        )

    def true_state(
        self, belief: Belief, position_m: Floats, velocity_mps: Floats, quaternion_xyzw: Floats
    ) -> Floats:
        """The truth in the plane."""
        state = np.concatenate([position_m[:2], velocity_mps[:2]])
        if not self._heading_variance:
            return state
        heading = so3.euler(quaternion_xyzw)[:1]
        return np.append(state, wrap(heading - np.radians(self.settings.heading_deg)))

    def prior(self, mover: str, position_m: Floats) -> Belief:
        """At the usual speed, any way."""
        return self._belief(position_m[:2], 0.01 * np.eye(2), np.zeros(2), self.settings.speed_mps)

    def information(
        self, mover: str, plan: Plan, truth: Belief, conditions: Conditions
    ) -> Floats | None:
        """That of all the antennas, whichever tracker runs."""
        subcarriers = self.rig.waveform.subcarriers // len(self.layout.names)
        return information(self.layout, plan, truth.mean, conditions, subcarriers)

    def _belief(
        self, ground_m: Floats, covariance_m2: Floats, velocity_mps: Floats, std_mps: float
    ) -> Belief:
        state = self.layout.state
        covariance = np.diag([0, 0, std_mps**2, std_mps**2, self._heading_variance][: state.dim])
        covariance[:2, :2] = covariance_m2
        return Belief(state, np.array([*ground_m, *velocity_mps, 0.0][: state.dim]), covariance)

    def _shares(self, profiles: list[Complexes], belief: Belief | None) -> Floats:
        layout, listener = self.layout, self._listener
        equal = np.full(len(profiles), 1 / len(profiles))
        if belief is None or not self.settings.allocate_power:
            return equal
        if self._pairs:
            if self._pairs.variances is None:
                return equal
            weaknesses = self._pairs.weaknesses(profiles, belief)
            shares = power_shares(layout, belief, self._pairs.variances, weaknesses)
            return shares + _LEAST_SHARE * (equal - shares)
        if not listener.thermal_w:
            return equal
        weaknesses = 1 / np.maximum(listener.signal_w, listener.thermal_w / layout.count)
        aperture = layout.turn**2 * layout.count * (layout.count**2 - 1) / 6
        variances = (
            (listener.thermal_w + np.maximum(listener.multipath_w, 0)) * weaknesses / aperture
        )
        shares = power_shares(layout, belief, variances, weaknesses)
        return shares + _RESERVE * (equal - shares)
