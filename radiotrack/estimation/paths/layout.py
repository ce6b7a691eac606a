"""The data as a tensor in which the noise is white and every path has rank one.

Axes that some factor, or the noise, spans together are merged into one *mode*.
"""

import math
from collections.abc import Sequence
from copy import copy
from typing import NamedTuple

import numpy as np

from radiotrack.errors import InputError
from radiotrack.estimation.paths.factors import Factor
from radiotrack.estimation.paths.model import Clutter, PathModel
from radiotrack.types import Complexes, Floats, Ints


class Colour(NamedTuple):
    """Noise that is stronger in some directions of one mode.

    Attributes:
        mode: Its place among the layout's.
        basis: ``[direction, entry]`` orthonormal rows, after weighting and clear of the clutter.
        ratios: ``[direction]`` the variance along each, over that of the white noise.
    """

    mode: int
    basis: Complexes
    ratios: Floats

    def scale(self, vectors: Complexes, power: float) -> Complexes:
        """``[..., entry]`` times the noise's covariance to this power."""
        return vectors + (vectors @ self.basis.conj().T * (self.ratios**power - 1)) @ self.basis


class Mode:
    """Some axes of the data, flattened.

    Attributes:
        weights: ``[entry]`` inverse standard deviations of the noise, if this mode carries them.
        clutter: ``[shape, entry]`` orthonormal rows to project out after weighting.
        colour: What is then left to whiten.
    """

    def __init__(self, axes: Sequence[int], shape: tuple[int, ...]) -> None:
        self.axes = tuple(axes)
        self.shape = tuple(shape[axis] for axis in axes)
        self.length = math.prod(self.shape)
        self.weights: Floats | None = None
        self.clutter: Complexes | None = None
        self.colour: Colour | None = None
        self._entries: dict[tuple[int, ...], Ints | slice] = {self.axes: slice(None)}

    @property
    def freedom(self) -> int:
        """The number of complex values left once clutter and dropped entries are gone."""
        kept = self.length if self.weights is None else int(np.count_nonzero(self.weights))
        return kept - (0 if self.clutter is None else len(self.clutter))

    def entries(self, axes: tuple[int, ...]) -> Ints | slice:
        """The index that spreads values along some of the axes over the whole mode."""
        if axes not in self._entries:
            places = [self.axes.index(axis) for axis in axes]
            indices = np.indices(self.shape).reshape(len(self.shape), -1)[places]
            lengths = [self.shape[place] for place in places]
            self._entries[axes] = np.ravel_multi_index(tuple(indices), lengths)
        return self._entries[axes]

    def parts(self, model: PathModel) -> list[tuple[Factor, slice, slice]]:
        """Those of a model's parts that lie in this mode."""
        return [part for part in model.parts if part[0].axes[0] in self.axes]

    def is_only(self, factors: Sequence[Factor]) -> bool:
        """Whether one factor's response is this mode's vector, with nothing done to it."""
        plain = self.weights is None and self.clutter is None and self.colour is None
        return plain and [factor.axes for factor in factors] == [self.axes]

    def whiten(self, vectors: Complexes) -> Complexes:
        """``[..., entry]`` weighted, rid of clutter, and with white noise."""
        if self.weights is not None:
            vectors = vectors * self.weights
        if self.clutter is not None:
            rows = vectors.reshape(-1, self.length)
            vectors = (rows - rows @ self.clutter.conj().T @ self.clutter).reshape(vectors.shape)
        return vectors if self.colour is None else self.colour.scale(vectors, -0.5)

    def values(self, model: PathModel, points: Floats) -> Complexes:
        """``[..., entry]`` a path's whitened vector."""
        product = np.ones((*points.shape[:-1], self.length), complex)
        for factor, place, _ in self.parts(model):
            product *= factor.values(points[..., place])[..., self.entries(factor.axes)]
        return self.whiten(product)


class Layout:
    """How data of one shape become ``[snapshot, *modes]``, with the longest mode last.

    Attributes:
        freedom: The number of complex values left once clutter and dropped entries are gone.
    """

    def __init__(
        self,
        shape: tuple[int, ...],
        models: Sequence[PathModel],
        noise_variance: Floats | float = 1.0,
        clutter: Clutter | None = None,
        snapshot_axis: int | None = None,
        batched: bool = False,
    ) -> None:
        self.shape = shape
        axes = [axis for axis in range(len(shape)) if axis != snapshot_axis]
        if not axes or (snapshot_axis is not None and len(axes) == len(shape)):
            raise InputError(f"data of shape {shape} cannot have snapshot_axis={snapshot_axis}")
        self.snapshots = 1 if snapshot_axis is None else shape[snapshot_axis]
        weights, noisy = _weights(noise_variance, shape)
        spans = {noisy, (clutter.axis,) if clutter else ()}
        distinct = {(e.axes, e.shape, e.batch): e for model in models for e in model.factors}
        for factor in distinct.values():
            spans.add(factor.axes)
            if factor.batch and not batched:
                raise InputError(f"{factor.name}: the weights have more axes than {factor.axes}")
            if factor.shape != tuple(shape[axis] for axis in factor.axes if axis in axes):
                raise InputError(
                    f"{factor.name or 'known values'}: {factor.shape} entries along axes "
                    f"{factor.axes} do not fit data of shape {shape}"
                )
        groups = [{axis} for axis in axes]
        for span in spans - {()}:
            if not set(span) <= set(axes):
                raise InputError(f"noise and clutter may vary along axes {axes}, not {span}")
            merged = set().union(*(group for group in groups if group & set(span)))
            groups = [group for group in groups if not group & merged] + [merged]
        modes = [Mode(sorted(group), shape) for group in groups]
        self.modes = sorted(modes, key=lambda mode: (mode.length, mode.axes))
        self._order = [axis for mode in self.modes for axis in mode.axes]
        if snapshot_axis is not None:
            self._order.insert(0, snapshot_axis)

        carrier = self._mode(noisy[0]) if noisy else self.modes[0]
        spread = weights.ravel()[carrier.entries(noisy)] if noisy else weights.ravel()
        carrier.weights = spread * np.ones(carrier.length)
        self._kept = weights > 0
        if clutter:
            mode = self._mode(clutter.axis)
            mode.clutter = _clutter_basis(clutter, mode)
        self.freedom = self.snapshots * math.prod(mode.freedom for mode in self.modes)

    def coloured(self, colour: Colour) -> "Layout":
        """A copy that also whitens this noise."""
        layout = copy(self)
        layout.modes = [copy(mode) for mode in self.modes]
        layout.modes[colour.mode].colour = colour
        return layout

    def _mode(self, axis: int) -> Mode:
        return next(mode for mode in self.modes if axis in mode.axes)

    def arrange(self, data: Complexes) -> Complexes:
        """The data, whitened, as ``[snapshot, *modes]``."""
        if not self._kept.all():
            data = np.where(self._kept, data, 0)
        if not np.isfinite(data).all():
            raise InputError("the data hold NaN or infinity; give such entries infinite variance")
        tensor = data.transpose(self._order).astype(complex, order="C")
        tensor = tensor.reshape(self.snapshots, *(mode.length for mode in self.modes))
        for axis, mode in enumerate(self.modes, 1):
            tensor = mode.whiten(tensor.swapaxes(axis, -1)).swapaxes(axis, -1)
        return np.ascontiguousarray(tensor)

    def restore(self, tensor: Complexes) -> Complexes:
        """``[snapshot, *modes]`` in the data's own shape and units, zero where it was dropped."""
        for axis, mode in enumerate(self.modes, 1):
            if mode.colour is not None:
                tensor = mode.colour.scale(tensor.swapaxes(axis, -1), 0.5).swapaxes(axis, -1)
            if mode.weights is not None:
                scales = 1 / np.where(mode.weights > 0, mode.weights, np.inf)
                tensor = (tensor.swapaxes(axis, -1) * scales).swapaxes(axis, -1)
        shape = [self.shape[axis] for axis in self._order]
        return tensor.reshape(shape).transpose(np.argsort(self._order))


def _weights(variance: Floats | float, shape: tuple[int, ...]) -> tuple[Floats, tuple[int, ...]]:
    """Inverse standard deviations that broadcast to the data, and the axes they vary along."""
    variances = np.asarray(variance, float)
    if not (variances > 0).all():
        raise InputError("noise_variance must be positive")
    if variances.size == 1:
        return 1 / np.sqrt(variances.reshape(())), ()
    if variances.ndim != len(shape) or any(
        length not in (1, full) for length, full in zip(variances.shape, shape, strict=True)
    ):
        raise InputError(
            f"noise_variance of shape {variances.shape} does not fit data of shape {shape}"
        )
    for axis in range(variances.ndim):
        if variances.shape[axis] > 1 and (variances == (first := variances.take([0], axis))).all():
            variances = first
    varying = tuple(axis for axis, length in enumerate(variances.shape) if length > 1)
    return 1 / np.sqrt(variances), varying


def _clutter_basis(clutter: Clutter, mode: Mode) -> Complexes:
    """Orthonormal rows for each shape along the axis, at every index of the mode's other axes."""
    place = mode.axes.index(clutter.axis)
    length = mode.shape[place]
    shapes = np.ones((1, length)) if clutter.shapes is None else np.atleast_2d(clutter.shapes)
    if shapes.shape[1:] != (length,):
        raise InputError(f"clutter shapes {shapes.shape} do not fit an axis of length {length}")
    if len(mode.axes) > 1:
        before, after = math.prod(mode.shape[:place]), math.prod(mode.shape[place + 1 :])
        shapes = np.kron(np.kron(np.eye(before), shapes), np.eye(after))
    rows = mode.whiten(shapes.astype(complex))
    _, strengths, basis = np.linalg.svd(rows, full_matrices=False)
    return basis[strengths > 1e-10 * strengths[0]]
