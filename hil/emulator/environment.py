"""What happens to a line of sight beyond its length: blockage and fading."""

from typing import NamedTuple

import numpy as np

from hil.emulator.randomness import complex_normal
from hil.emulator.sky import Downlinks
from hil.emulator.stage import Stage
from hil.scenarios.world import Fading, Outdoors, World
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
        if self.downlinks is None:
            return transmission, rice_factor
        for name in rig.satellites:
            if diffuse := self.downlinks.diffuse(name, time_s):
                rice_factor[name] = 1 / diffuse
            for surface in rig.surfaces:
                share = self.downlinks.transmission(name, time_s, surface)
                transmission[f"{name}/{surface}"] = share
        return transmission, rice_factor
