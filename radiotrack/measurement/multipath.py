"""The multipath of one block, followed from epoch to epoch so that it need not be searched for."""

from collections.abc import Sequence

import numpy as np

from radiotrack.estimation import Path, PathModel
from radiotrack.measurement.template import LOBE_STEPS
from radiotrack.types import Floats

Echoes = Sequence[tuple[Floats, Floats]]
"""The ``[size]`` point of each path, and its change in the last epoch, which is to be repeated."""


def expected(echoes: Echoes, model: PathModel) -> list[Path]:
    """The paths one epoch later, with no gains."""
    points = [model.move(*each) for each in echoes if len(each[0]) == model.size]
    return [Path(model, 0j, model.split(each)) for each in points]


def followed(echoes: Echoes, paths: Sequence[Path]) -> Echoes:
    """From the paths that were then found. One that is on no expected lobe has not changed."""
    found = []
    for path in paths:
        model, point = path.model, path.model.join(path.values)
        options = [(LOBE_STEPS, point)] + [
            (np.abs(model.in_steps(point - model.move(before, change))).max(), before)
            for before, change in echoes
            if len(before) == model.size
        ]
        found.append((point, point - min(options, key=lambda each: each[0])[1]))
    return found
