"""Tracks and their ground truth, as plain arrays.

Every array starts with ``[epoch, mover]``, and holds NaN where there is no fix or where the system
does not estimate the quantity. One epoch of a track is a track of length one.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from radiotrack.types import Bools, Floats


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

    def arrays(self) -> dict[str, NDArray[Any]]:
        """Every array by its name, which is also its name in a recording."""
        return {f.name: getattr(self, f.name) for f in fields(self) if f.name != "movers"}

    def __getitem__(self, epochs: slice) -> Self:
        """A stretch of epochs."""
        return type(self)(
            self.movers, **{name: each[epochs] for name, each in self.arrays().items()}
        )

    @classmethod
    def concatenate(cls, parts: Sequence[Self]) -> Self:
        """Join ``parts``, which are consecutive stretches. There is at least one."""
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
        trusted: ``[epoch, mover]`` true where there is a fix and the tracker stands by its
            covariance. Left out, it is true wherever there is a fix.
    """

    position_covariance_m2: Floats
    orientation_covariance_rad2: Floats
    trusted: Bools = field(default_factory=lambda: np.array(True))

    def __post_init__(self) -> None:
        fixed = np.isfinite(self.position_m).any(-1)
        object.__setattr__(self, "trusted", np.logical_and(self.trusted, fixed))


@dataclass(frozen=True)
class Truth(Poses):
    """What really happened, at the times of a track. Only scoring reads it.

    Attributes:
        position_bound_m: ``[epoch, mover]`` posterior Cramér-Rao bound on the position error.
    """

    position_bound_m: Floats
