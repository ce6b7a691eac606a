"""Tracks and their ground truth, as plain arrays.

Every array starts with ``[epoch, mover]``, and holds NaN where there is no fix or where the system
does not estimate the quantity. One epoch of a track is a track of length one.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from radiotrack.types import Floats


@dataclass(frozen=True)
class Poses:
    """Where the movers are over time.

    Attributes:
        movers: Their names.
        time_s: ``[epoch]``.
        position_m: ``[epoch, mover, 3]``.
        velocity_mps: ``[epoch, mover, 3]``.
        quaternion_xyzw: ``[epoch, mover, 4]``, body to world.
    """

    movers: tuple[str, ...]
    time_s: Floats
    position_m: Floats
    velocity_mps: Floats
    quaternion_xyzw: Floats

    def arrays(self) -> dict[str, Floats]:
        """Every array by its name, which is also its name in a recording."""
        return {f.name: getattr(self, f.name) for f in fields(self) if f.name != "movers"}

    def __getitem__(self, epochs: slice) -> Self:
        """A stretch of epochs."""
        return type(self)(
            self.movers, **{name: each[epochs] for name, each in self.arrays().items()}
        )

    @classmethod
    def concatenate(cls, parts: Sequence[Self]) -> Self:
        """Join consecutive stretches, of which there is at least one."""
        arrays = [part.arrays() for part in parts]
        joined = {name: np.concatenate([each[name] for each in arrays]) for name in arrays[0]}
        return cls(parts[0].movers, **joined)


@dataclass(frozen=True)
class Track(Poses):
    """What a tracker believes.

    Attributes:
        position_covariance_m2: ``[epoch, mover, 3, 3]``, zero along a fixed axis.
        orientation_covariance_rad2: ``[epoch, mover, 3, 3]`` in the body frame, zero about a
            fixed axis.
    """

    position_covariance_m2: Floats
    orientation_covariance_rad2: Floats


@dataclass(frozen=True)
class Truth(Poses):
    """What really happened, at the times of a track. Only scoring reads it.

    Attributes:
        position_bound_m: ``[epoch, mover]`` posterior Cramér-Rao bound on the position error.
    """

    position_bound_m: Floats
