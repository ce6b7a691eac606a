"""Where a peak lies between the points of a grid."""

import numpy as np

from radiotrack.types import TINY, Floats, Ints

AROUND = np.array([-1, 0, 1])
"""The steps from a point of a grid at which :func:`vertex` takes its heights."""


def vertex(heights: Floats) -> Floats:
    """Where the parabola through ``[..., 3]`` heights at −1, 0 and 1 peaks, within that span."""
    before, middle, after = heights[..., 0], heights[..., 1], heights[..., 2]
    rise = (after - before) / 2
    return rise / np.maximum(2 * middle - before - after, np.abs(rise) + TINY)


def interpolated_peak(power: Floats) -> tuple[Ints, Floats]:
    """The highest cell of ``[..., cell]`` powers that wrap around, and its peak in cells."""
    cell = power.argmax(axis=-1)
    rows = np.arange(0, power.size, power.shape[-1]).reshape(*cell.shape, 1)
    around = rows + (cell[..., None] + AROUND) % power.shape[-1]
    # The fourth root of a sinc² is closer to a parabola than either it or its logarithm is.
    return cell, cell + vertex(np.sqrt(np.sqrt(power.take(around))))
