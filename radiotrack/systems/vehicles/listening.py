"""From the receivers' responses to the echoes of each vehicle."""

from collections.abc import Mapping, Sequence

import numpy as np

from radiotrack.bounds import cramer_rao_bound, fisher_information
from radiotrack.channel.paths import phasor
from radiotrack.epoch import Plan, Response
from radiotrack.rig import Rig
from radiotrack.systems.base import Conditions
from radiotrack.systems.vehicles import published
from radiotrack.systems.vehicles.geometry import COSINE, LENGTH, Echo, Vehicle
from radiotrack.systems.vehicles.likelihood import Block, Search, room, separate
from radiotrack.systems.vehicles.reference import DirectPath
from radiotrack.systems.vehicles.settings import VehiclesSettings
from radiotrack.types import SPEED_OF_LIGHT_MPS, Floats

Hint = tuple[Floats, Floats]
"""A vehicle's likely state, and how far from its ``[receiver, 3]`` prediction to look."""
Echoes = dict[str, list[Echo]]

_BAND_CYCLES = 0.15
"""The most that a path may turn across subcarriers that are averaged into one band."""


class Listener:
    """The estimators of one run."""

    def __init__(self, rig: Rig, settings: VehiclesSettings, vehicles: Sequence[Vehicle]) -> None:
        self._rig, self._settings, self._vehicles = rig, settings, vehicles
        self._waves_per_m = rig.bins[0] * rig.waveform.spacing_hz / SPEED_OF_LIGHT_MPS
        self._clocks = [
            None if rig.coherence(name) == "timed" else DirectPath(self._waves_per_m)
            for name in rig.receivers
        ]
        self._longest_m = max(map(_longest_m, vehicles))
        most = _BAND_CYCLES * SPEED_OF_LIGHT_MPS / (rig.waveform.spacing_hz * self._longest_m)
        count = len(self._waves_per_m)
        fitting = (n for n in range(1, int(most) + 1) if count % (2 * n) == 0 and count >= 16 * n)
        self._band = max(fitting, default=1) if settings.method == "likelihood" else 1

    def blocks(self, plan: Plan, responses: Mapping[str, Response]) -> dict[int, Block]:
        """By the receiver's place in the rig, for those that have a clock to go by."""
        blocks = {}
        for index, (response, clock) in enumerate(
            zip(responses.values(), self._clocks, strict=True)
        ):
            values, usable = response.values[:, 0, 0].astype(complex), response.usable
            if usable.sum() < len(usable) / 2:
                continue
            noise = float(np.median(response.noise_variance[usable]))
            if clock is not None:
                seen_m = clock.find(values[usable].mean(0), noise / usable.sum())
                if seen_m is None:
                    continue
                values *= phasor(self._waves_per_m * (seen_m - self._vehicles[0].direct_m[index]))
            blocks[index] = Block(
                values.reshape(len(values), -1, self._band).mean(-1),
                np.where(usable, noise / self._band, np.inf)[:, None],
                self._waves_per_m.reshape(-1, self._band).mean(-1),
                response.time_s - plan.centre_s,
            )
        return blocks

    def echoes(self, plan: Plan, blocks: Mapping[int, Block], hints: Mapping[str, Hint]) -> Echoes:
        """By vehicle. One with no hint is looked for everywhere, as a plane wave."""
        echoes: Echoes = {vehicle.name: [] for vehicle in self._vehicles}
        if self._settings.method != "likelihood":
            return {each.name: self._as_published(each, plan, blocks) for each in self._vehicles}
        searches = {
            e.name: self._searches(e, plan, blocks, hints.get(e.name)) for e in self._vehicles
        }
        for index, block in blocks.items():
            clock = self._clocks[index]
            timing = np.diag([clock.variance_m2 if clock else 0.0, 0, 0])
            for name, path in separate(block, {n: e[index] for n, e in searches.items()}).items():
                value = searches[name][index].origin + path.model.join(path.values)
                echoes[name].append(Echo(index, value, path.covariance() + timing))
        return echoes

    def ideal(self, vehicle: Vehicle, plan: Plan, state: Floats, truth: Conditions) -> list[Echo]:
        """For bounds: the echoes of a true ``state``, with the Cramér-Rao bound as covariance."""
        rig, echoes = self._rig, []
        since_s = plan.time_s + rig.waveform.capture_s / 2 - plan.centre_s
        block = Block(np.empty(0, complex), np.empty(0), self._waves_per_m, since_s)
        (transmitter,) = rig.transmitters.values()
        gain = np.sqrt(transmitter.power_w * truth.transmission[vehicle.surface])
        predicted, shape = vehicle.predict(state), (len(since_s), len(self._waves_per_m))
        cascades = vehicle.cascades(state, since_s)
        for index, name in enumerate(rig.receivers):
            weights = plan.profiles[vehicle.surface] * cascades[index]
            path = Search.about(vehicle, block, weights, predicted[index], np.zeros(3)).centre(gain)
            information = fisher_information(
                [path], shape, truth.noise_variance[name], clutter=room(since_s)
            )
            echoes.append(Echo(index, predicted[index], cramer_rao_bound(information)))
        return echoes

    def _searches(
        self, vehicle: Vehicle, plan: Plan, blocks: Mapping[int, Block], hint: Hint | None
    ) -> dict[int, Search]:
        profiles, searches = plan.profiles[vehicle.surface], {}
        if hint is None:
            for index, block in blocks.items():
                half_m = (self._longest_m - vehicle.direct_m[index]) / 2
                origin = np.array([self._longest_m - half_m, 0, 0])
                reach = np.array([half_m, 2 * self._settings.top_speed_mps, 2])
                search = Search.about(vehicle, block, profiles, origin, reach)
                searches[index] = search._replace(predicted=False)
            return searches
        (state, reach), cascades = hint, None
        for index, block in blocks.items():
            cascades = cascades or vehicle.cascades(state, block.since_s)
            weights = profiles * cascades[index] / np.abs(cascades[index]).mean()
            origin = vehicle.predict(state)[index]
            searches[index] = Search.about(vehicle, block, weights, origin, reach[index])
        return searches

    def _as_published(
        self, vehicle: Vehicle, plan: Plan, blocks: Mapping[int, Block]
    ) -> list[Echo]:
        profiles, length = plan.profiles[vehicle.surface], self._settings.code_length
        found = (published.estimate(vehicle, *each, profiles, length) for each in blocks.items())
        echoes = [each for each in found if each and each.value[LENGTH] < 1.2 * self._longest_m]
        if self._settings.method == "delay-only":
            for each in echoes:
                each.covariance[COSINE, COSINE] = np.inf
        return echoes


def _longest_m(vehicle: Vehicle) -> float:
    """The longest path from anywhere in its region, which is from a corner."""
    corners = np.zeros((4, 8))
    corners[:, :3] = np.where(
        [[0, 0, 0], [0, 1, 0], [1, 0, 0], [1, 1, 0]], vehicle.high_m, vehicle.low_m
    )
    return float(vehicle.predict(corners)[..., LENGTH].max())
