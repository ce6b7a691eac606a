"""The rigs of examples/real on other people's measurements, as docs/real-data.md gives them."""

from pathlib import Path

import numpy as np
import pytest

import hil
from docs.real_data import IRIDIUM_RECEIVER_M, covered, robot

EXAMPLES = Path(__file__).parents[2] / "examples" / "real"


def stated_over_error(*results):
    """Of the RMS over all their fixes, on the level."""
    stated = [np.trace(e.track.position_covariance_m2[:, 0, :2, :2].T) for e in results]
    squares = [(e.errors().position_m[:, 0, :2] ** 2).sum(-1) for e in results]
    return np.sqrt(np.mean(np.concatenate(stated)) / np.nanmean(np.concatenate(squares)))


def test_the_wifi_robot_is_followed_where_it_sees_its_stations(real_data):
    results = [robot(run) for run in (real_data / "wifi_robot").glob("clear*")]
    assert np.median([each.summary()["position_rmse_m"] for each in results]) < 0.08
    assert np.concatenate([covered(each) for each in results]).mean() > 0.85
    assert stated_over_error(*results) < 2
    assert np.concatenate([each.track.trusted for each in results]).mean() > 0.85


def test_the_wifi_robot_is_not_trusted_behind_walls(real_data):
    for result in [robot(run) for run in (real_data / "wifi_robot").glob("blocked*")]:
        assert np.mean(covered(result) | ~result.track.trusted[:, 0]) > 0.8
        assert "no_line_of_sight" in [each.code for each in result.warnings]


def test_the_uwb_cart_calibrates_itself_with_no_start(real_data, tmp_path):
    folder = real_data / "uwb_cart"
    header, *rows = (folder / "ranges.csv").read_text().splitlines()
    every_tenth_round = [row for number, row in enumerate(rows) if number // 24 % 10 == 0]
    (data := tmp_path / "ranges.csv").write_text("\n".join([header, *every_tenth_round]))
    result = hil.track(EXAMPLES / "uwb.toml", data, truth=folder / "truth.csv", smooth=True)
    assert result.summary()["position_rmse_m"] < 0.06
    assert covered(result).mean() > 0.85
    assert stated_over_error(result) < 2
    assert result.track.trusted.mean() > 0.97


def test_the_ukf_learns_the_carts_ranges_as_the_eskf_does(real_data, tmp_path):
    """Iterating each update lets the slopes follow the noise, and the walk drift by 2 cm."""
    lines = (real_data / "uwb_cart/ranges.csv").read_text().splitlines()
    (data := tmp_path / "ranges.csv").write_text("\n".join(lines[: 1 + 24 * 100]))
    walks_m = {}
    for name in ("ukf", "eskf"):

        def note(step, _, name=name):
            walks_m[name] = step.beliefs["cart"].part("range walk").item()

        hil.track(EXAMPLES / "uwb.toml", data, tracker=name, observers=[note])
    assert walks_m["ukf"] == pytest.approx(walks_m["eskf"], abs=0.01)


@pytest.mark.parametrize(("changes", "limit_m"), [({}, 150), ({"settings": {}}, 500)])
def test_iridium_places_a_receiver_from_100_km_away(real_data, changes, limit_m):
    data = real_data / "iridium_doppler/doppler.csv"
    track = hil.track(EXAMPLES / "iridium.toml", data, overrides=changes).track
    miss_m = track.position_m[:, 0] - IRIDIUM_RECEIVER_M
    weighted = np.linalg.solve(track.position_covariance_m2[:, 0], miss_m[..., None])[..., 0]
    assert np.linalg.norm(miss_m[-1]) < limit_m
    assert np.vecdot(miss_m, weighted).max() < 25
