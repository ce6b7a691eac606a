"""What each tolerance of a rig costs, by the misspecified Cramér-Rao bound."""

from typing import Any

import numpy as np

from radiotrack.bounds.misspecified import misspecified_bias
from radiotrack.state.space import StateSpace
from radiotrack.tracking import Belief
from radiotrack.types import Floats

_SHOWN = {
    "orientation": ("°", 180 / np.pi),
    "phase": ("°", 180 / np.pi),
    "coupling": ("", 1.0),
    "clock rate": (" m/s", 1.0),
}


def tolerance_costs(space: StateSpace, prior: Belief, information: Floats) -> list[dict[str, Any]]:
    """The RMS bias of the position that each leaves while it is not learnt, the dearest first."""
    lasting = [each for each in space.tolerances.values() if not each.is_fleeting]
    rows = {each.name: np.r_[space.manifold.tangent[each.name]].tolist() for each in lasting}
    held = [row for own in rows.values() for row in own]
    slopes = dict(
        zip(held, misspecified_bias(information, prior.covariance, held)[:3].T, strict=True)
    )
    table = []
    for each in lasting:
        unit, scale = _SHOWN.get(each.quantity, (" m", 1.0))
        bias_m = np.linalg.norm(
            np.array([slopes[row] for row in rows[each.name]]) * each.std[:, None]
        )
        table.append(
            {
                "tolerance": each.name,
                "of": f"{scale * each.std.max():.3g}{unit}",
                "costs_m": float(bias_m),
            }
        )
    return sorted(table, key=lambda row: -row["costs_m"])
