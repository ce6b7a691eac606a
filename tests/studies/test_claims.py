import numpy as np
import pytest

from hil.studies.parts import Trials
from hil.studies.runner import parts_of
from hil.studies.tables import tabulate

POSE = {"power": {"errors": (3,), "bounds": (3,)}} | {
    part: {"errors": (count, 9, 2), "bound": (9, 2), "nees": (count,), "step_ms": (count,)}
    for part, count in (("filters", 7), ("origin", 4))
}
SHAPES = {"scores": (3,), "rate": (), "start_m": (), "bound_deg": ()}
TRACKED = ("error_m", "bound_m", "speed_error_mps", "turn_deg", "nees")


@pytest.mark.parametrize("name", ["leo", "pose", "nearfield", "vehicles"])
def test_every_claim_finds_its_rows_and_compares_no_row_with_itself(rng, name):
    """On random outcomes, where only a ratio of a figure to itself has no spread."""
    for part in (each for each in parts_of(name) if each.claims):
        shapes = POSE[part.name] if name == "pose" else SHAPES | dict.fromkeys(TRACKED, (180, 1))
        everything = [
            Trials(case, [{k: rng.uniform(1, 2, e) for k, e in shapes.items()} for _ in range(2)])
            for case in part.cases
        ]
        for row in tabulate(part, everything).verdicts:
            assert np.isfinite(row["value"]), row
            assert row["value_low"] < row["value"] < row["value_high"], row
