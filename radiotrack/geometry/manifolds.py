"""The spaces that states and measurements live in.

A point is a flat array of ``size`` floats, and a small change of it is a step of ``dim`` floats.
Leading axes broadcast, so that one call moves all the sigma points of a filter.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from radiotrack.errors import InputError
from radiotrack.geometry import se3, so3, sphere
from radiotrack.types import Floats


class Manifold(Protocol):
    """All that a filter needs to know of a space."""

    @property
    def size(self) -> int:
        """Floats in a point."""

    @property
    def dim(self) -> int:
        """Floats in a step: the degrees of freedom."""

    def retract(self, points: Floats, steps: Floats) -> Floats:
        """Move ``[..., size]`` points by ``[..., dim]`` steps."""

    def difference(self, points: Floats, base: Floats) -> Floats:
        """The ``[..., dim]`` steps that :meth:`retract` takes from ``base`` to ``points``."""

    def transport(self, base: Floats, step: Floats) -> Floats:
        """``[dim, dim]``: how a small change of one ``step`` from ``base`` looks where it arrives.

        It carries a covariance from the tangent space at ``base`` to the one at the arrival.
        """


@dataclass(frozen=True)
class Euclidean:
    """Plain vectors of ``size`` numbers."""

    size: int

    @property
    def dim(self) -> int:
        return self.size

    def retract(self, points: Floats, steps: Floats) -> Floats:
        """``points + steps``."""
        return points + steps

    def difference(self, points: Floats, base: Floats) -> Floats:
        """``points - base``."""
        return points - base

    def transport(self, base: Floats, step: Floats) -> Floats:
        """The identity, for any ``base`` and ``step``."""
        return np.eye(self.size)


@dataclass(frozen=True)
class Circle:
    """An angle in radians, kept between −π and π."""

    size = 1
    dim = 1

    def retract(self, points: Floats, steps: Floats) -> Floats:
        """``points + steps``, wrapped."""
        return wrap(points + steps)

    def difference(self, points: Floats, base: Floats) -> Floats:
        """``points - base``, the short way round."""
        return wrap(points - base)

    def transport(self, base: Floats, step: Floats) -> Floats:
        """One, for any ``base`` and ``step``."""
        return np.ones((1, 1))


@dataclass(frozen=True)
class SO3:
    """A rotation as an ``xyzw`` quaternion. A step is a rotation vector in the body frame."""

    size = 4
    dim = 3

    def retract(self, points: Floats, steps: Floats) -> Floats:
        """``points · exp(steps)``."""
        return so3.advance(points, steps)

    def difference(self, points: Floats, base: Floats) -> Floats:
        """``log(base⁻¹ · points)``."""
        return so3.log(so3.multiply(so3.inverse(base), points))

    def transport(self, base: Floats, step: Floats) -> Floats:
        """The right Jacobian at ``step``, from any ``base``."""
        return so3.right_jacobian(step)


@dataclass(frozen=True)
class SE3:
    """A pose as position and quaternion. A step is a body-frame twist, translation first."""

    size = 7
    dim = 6

    def retract(self, points: Floats, steps: Floats) -> Floats:
        """``points · exp(steps)``."""
        poses = se3.multiply(points, se3.exp(steps))
        poses[..., 3:] = so3.normalise(poses[..., 3:])
        return poses

    def difference(self, points: Floats, base: Floats) -> Floats:
        """``log(base⁻¹ · points)``."""
        # Positions are subtracted before they are turned, so that a far origin costs no digits.
        back = so3.inverse(base[..., 3:])
        position = so3.apply(back, points[..., :3] - base[..., :3])
        return se3.log(np.concatenate([position, so3.multiply(back, points[..., 3:])], axis=-1))

    def transport(self, base: Floats, step: Floats) -> Floats:
        """The right Jacobian at ``step``, from any ``base``."""
        return se3.right_jacobian(step)


@dataclass(frozen=True)
class Sphere:
    """A direction as a unit vector. A step is in radians along ``sphere.tangent_basis``."""

    size = 3
    dim = 2

    def retract(self, points: Floats, steps: Floats) -> Floats:
        """``points`` moved along great circles by ``steps``."""
        return sphere.unit(sphere.exp(points, steps))

    def difference(self, points: Floats, base: Floats) -> Floats:
        """The great-circle arcs from ``base`` to ``points``, in the tangent basis there."""
        return sphere.log(base, points)

    def transport(self, base: Floats, step: Floats) -> Floats:
        """The Jacobian of the exponential map at ``base``, for one ``step``."""
        return sphere.exp_jacobian(base, step)


class Product:
    """Named manifolds side by side, in the order given.

    Attributes:
        parts: The manifolds by name.
        stored: Where each part lies in a point.
        tangent: Where each part lies in a step, and so in a covariance.
        identity: ``[dim, dim]``.
    """

    def __init__(self, **parts: Manifold) -> None:
        self.parts: Mapping[str, Manifold] = parts
        self.stored = _slices({name: part.size for name, part in parts.items()})
        self.tangent = _slices({name: part.dim for name, part in parts.items()})
        self.size = sum(part.size for part in parts.values())
        self.dim = sum(part.dim for part in parts.values())
        # All the Euclidean parts move in one addition, and the curved ones are then written over.
        self.identity = np.eye(self.dim)
        self.identity.flags.writeable = False
        self._step_of, self._point_of = np.zeros(self.size, int), np.zeros(self.dim, int)
        self._curved: list[tuple[Manifold, slice, slice]] = []
        for name, part in parts.items():
            at, by = self.stored[name], self.tangent[name]
            if isinstance(part, Euclidean):
                self._step_of[at] = range(by.start, by.stop)
                self._point_of[by] = range(at.start, at.stop)
            else:
                self._curved.append((part, at, by))

    def split(self, points: Floats) -> dict[str, Floats]:
        """Views of the parts of ``[..., size]`` ``points``."""
        return {name: points[..., where] for name, where in self.stored.items()}

    def join(self, **parts: Floats) -> Floats:
        """``[..., size]`` points from all their ``parts``, whose leading axes broadcast."""
        if parts.keys() != self.parts.keys():
            raise InputError(f"expected the parts {list(self.parts)}, got {list(parts)}")
        batches = {np.shape(part)[:-1] for part in parts.values()}
        batch = batches.pop() if len(batches) == 1 else np.broadcast_shapes(*batches)
        points = np.empty((*batch, self.size))
        for name, where in self.stored.items():
            points[..., where] = parts[name]
        return points

    def retract(self, points: Floats, steps: Floats) -> Floats:
        """``points`` moved by ``steps``, part by part."""
        flat = steps if self.size == self.dim else steps.take(self._step_of, -1)
        moved = np.add(points, flat, dtype=float)
        for part, at, by in self._curved:
            moved[..., at] = part.retract(points[..., at], steps[..., by])
        return moved

    def difference(self, points: Floats, base: Floats) -> Floats:
        """The steps from ``base`` to ``points``, part by part."""
        steps = np.subtract(points, base, dtype=float)
        if self.size != self.dim:
            steps = steps.take(self._point_of, axis=-1)
        for part, at, by in self._curved:
            steps[..., by] = part.difference(points[..., at], base[..., at])
        return steps

    def transport(self, base: Floats, step: Floats) -> Floats:
        """Block diagonal: that of each part, for its share of ``base`` and ``step``."""
        jacobian = self.identity.copy()
        for part, at, by in self._curved:
            jacobian[by, by] = part.transport(base[at], step[by])
        return jacobian

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Product) and [*self.parts.items()] == [*other.parts.items()]

    def __hash__(self) -> int:
        return hash(tuple(self.parts.items()))

    def __repr__(self) -> str:
        return f"Product({', '.join(f'{name}={part}' for name, part in self.parts.items())})"


def wrap(angles: Floats) -> Floats:
    """The same angles between −π and π. Those already there keep every digit."""
    return angles - 2 * np.pi * np.rint(angles / (2 * np.pi))


def _slices(lengths: Mapping[str, int]) -> Mapping[str, slice]:
    slices, start = {}, 0
    for name, length in lengths.items():
        slices[name] = slice(start, start + length)
        start += length
    return slices
