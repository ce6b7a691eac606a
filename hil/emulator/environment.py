"""What happens to a line of sight beyond its length: blockage, shadows and fading."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from hil.emulator.polarisation import match
from hil.emulator.randomness import complex_normal
from hil.emulator.rays import TracedRoom
from hil.emulator.shadows import Body
from hil.emulator.sky import Downlinks
from hil.emulator.stage import Placed, Stage
from hil.emulator.traffic import Traffic
from hil.scenarios.world import Fading, Outdoors, World
from radiotrack.channel.aperture import hop
from radiotrack.channel.budget import from_db
from radiotrack.rig import Rig
from radiotrack.types import Complexes


class LineOfSight(NamedTuple):
    """The state of the line from a transmitter or a surface to the receivers.

    Attributes:
        transmission: The share of the power that gets through.
        rice_factor: The direct over the scattered part of that power. Infinite without fading.
    """

    transmission: float
    rice_factor: float

    def fade(self, hops: Complexes, slots: int, rng: np.random.Generator) -> Complexes:
        """``[slot, element, element]`` gains under Rice fading, from those of free space."""
        scattered = np.abs(hops) * complex_normal(rng, (slots, *hops.shape[-2:]))
        return (np.sqrt(self.rice_factor) * hops + scattered) / np.sqrt(1 + self.rice_factor)


class Environment:
    """The lines of sight of a world over time."""

    def __init__(self, rig: Rig, world: World, stage: Stage, seed: int) -> None:
        self._rig, self._world, self._stage = rig, world, stage
        outdoors = world.outdoors or Outdoors(multipath="none")
        self.downlinks = Downlinks(rig, outdoors, stage, seed) if rig.sky else None
        self.fades = world.fading != Fading()
        """Whether any line fades, which it does for each pair of elements."""
        self.is_fading_held = world.fading.held and rig.timing.sequenced
        self.traffic = Traffic(world, rig.waveform.wavelength_m, seed)
        self.traced = TracedRoom(world.rays, rig.waveform) if world.rays else None
        is_polarised = any(each.polarisation for each in world.patterns)
        self._is_clear = not (world.people or world.rays or is_polarised)

    def along(
        self, field: Complexes, source: Placed, target: Placed, bodies: Sequence[Body]
    ) -> Complexes:
        """A ``[slot, chain, target element]`` field, after polarisation and any shadows."""
        if self._is_clear:
            return field
        if source.polarisation is not None or target.polarisation is not None:
            field = field * match(source, target)[:, None].astype(np.float32)
        if self.traced:
            field = field * self.traced.sight(source, target)[:, None, None]
        for body in bodies:
            shadow = body.shadow(source.aperture, target.aperture, self._rig.waveform.wavelength_m)
            field = field if shadow is None else field * shadow[:, None]
        return field

    def sight(self, node: str, time_s: float) -> LineOfSight:
        """From one transmitter or surface to the receivers."""
        loss_db = sum(
            blockage.loss_db
            for blockage in self._world.blockages
            if 0 <= time_s - blockage.start_s < (blockage.duration_s or np.inf)
            and (node in blockage.nodes or not blockage.nodes)
        )
        fading = self._world.fading
        rice = (
            fading.surface_rice_factor if node in self._rig.surfaces else fading.direct_rice_factor
        )
        transmission = from_db(-loss_db) * self._stage.present(node, time_s)
        if self.downlinks:
            transmission *= self.downlinks.transmission(node, time_s)
        return LineOfSight(transmission, np.inf if rice is None else rice)

    def lines(self, time_s: float) -> tuple[dict[str, float], dict[str, float]]:
        """The transmissions and the Rice factors, as ``Conditions`` has them."""
        rig = self._rig
        sights = {node: self.sight(node, time_s) for node in (*rig.transmitters, *rig.surfaces)}
        transmission = {node: float(sight.transmission) for node, sight in sights.items()}
        rice_factor = {node: float(sight.rice_factor) for node, sight in sights.items()}
        if not self._is_clear:
            for node, share in self._shares(time_s).items():
                transmission[node] *= share
        if self.downlinks is None:
            return transmission, rice_factor
        for name in rig.satellites:
            if diffuse := self.downlinks.diffuse(name, time_s):
                rice_factor[name] = 1 / diffuse
            for surface in rig.surfaces:
                share = self.downlinks.transmission(name, time_s, surface)
                transmission[f"{name}/{surface}"] = share
        return transmission, rice_factor

    def _shares(self, time_s: float) -> dict[str, float]:
        """By transmitter and surface, the power that :meth:`along` leaves between centres.

        It is a mean over the antennas, weighted by their power. A surface's covers both its hops.
        """
        rig, instant = self._rig, np.array([time_s])
        bodies, centres = self.traffic.bodies(instant), dict[str, list[Placed]]()
        for key in self._stage.mounted:
            placed = self._stage.place(key, instant)
            centre = replace(placed.aperture, elements_m=np.zeros((1, 3)))
            centres.setdefault(key[0], []).append(placed._replace(aperture=centre))

        def share(sources: list[Placed], targets: list[Placed]) -> float:
            clear = left = 0.0
            for source, target in product(sources, targets):
                field = hop(source.aperture, target.aperture, rig.waveform.wavelength_m)
                clear += abs(field.item()) ** 2
                left += abs(self.along(field, source, target, bodies).item()) ** 2
            return left / clear if clear else 1.0

        feeds = [each for name in rig.transmitters for each in centres[name]]
        sinks = [each for name in rig.receivers for each in centres[name]]
        return {name: share(centres[name], sinks) for name in rig.transmitters} | {
            name: share(feeds, centres[name]) * share(centres[name], sinks) for name in rig.surfaces
        }
