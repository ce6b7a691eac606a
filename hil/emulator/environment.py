"""What happens to a line of sight beyond its length: blockage and fading."""

from typing import NamedTuple

import numpy as np

from hil.emulator.randomness import complex_normal
from hil.emulator.stage import Stage
from hil.scenarios.world import World
from radiotrack.channel.budget import from_db
from radiotrack.rig import Rig
from radiotrack.types import Complexes


class Sight(NamedTuple):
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

    def __init__(self, rig: Rig, world: World, stage: Stage) -> None:
        self._rig, self._world, self._stage = rig, world, stage

    def sight(self, node: str, time_s: float) -> Sight:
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
        return Sight(transmission, np.inf if rice is None else rice)
