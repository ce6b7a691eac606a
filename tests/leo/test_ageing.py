"""The default errors of element sets, as they age."""

from datetime import timedelta

import numpy as np
import pytest
from scipy.stats import norm
from sgp4.exporter import export_tle

import hil
from radiotrack.geometry import orbits
from radiotrack.systems import system_for


def deviations_m(tmp_path, age_days, **more):
    """``[satellite, 3]`` for a shell whose elements are so old at the start."""
    epoch = hil.load_scenario("leo").rig.sky.start - timedelta(days=age_days)
    lines = []
    for number, model in enumerate(orbits.walker(12, 30, 1, np.pi, 1.5, 1.2e6, epoch).values(), 1):
        model.satnum_str, model.intldesg, model.classification = f"{number:05}", "24001A", "U"
        lines += export_tle(model)
    (path := tmp_path / "shell.tle").write_text("\n".join(lines))
    rig = hil.load_scenario("leo", {"sky.tle": str(path), "sky.max_age_days": 8, **more}).rig
    tolerances = system_for(rig).spaces["car"].tolerances.values()
    return np.array([e.std for e in tolerances if e.seat is not None and e.quantity == "position"])


@pytest.mark.parametrize(("age_days", "median_m"), [(0.25, 1e3), (7, 38e3), (-7, 38e3)])
def test_the_median_error_is_the_published_one(tmp_path, age_days, median_m):
    along_m = deviations_m(tmp_path, age_days)[:, 0]
    assert len(along_m)
    assert norm.ppf(0.75) * along_m == pytest.approx(median_m, rel=0.03)


def test_fresh_elements_and_a_stated_tolerance_keep_their_errors(tmp_path):
    assert deviations_m(tmp_path, 0)[0] == pytest.approx([500, 150, 100], rel=0.03)
    assert (deviations_m(tmp_path, 7, **{"sky.orbit_std_m": [9, 8, 7]}) == [9, 8, 7]).all()
