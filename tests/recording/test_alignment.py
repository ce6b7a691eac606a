"""Fitting a truth's frame and clock to a track."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

import hil
from hil.files.pose_log import PoseLog
from hil.recording.alignment import fit_alignment
from hil.recording.truth import truth_at
from radiotrack.errors import InputError
from radiotrack.track import Track

PATHS = {
    "wander": lambda t: np.column_stack([np.sin(0.31 * t), np.sin(0.2 * t + 1), 0 * t + 1]),
    "line": lambda t: np.outer(t, [0.1, 0.05, 0]),
    "circle": lambda t: np.column_stack([np.sin(t), np.cos(t), 0 * t]),
    "rest": lambda t: np.ones((len(t), 3)),
}


def measured(path, rng, turn=None, shift_m=0, offset_s=0, scale=1):
    """A track with 2 cm of noise, and a log that ``turn`` and ``shift_m`` take to its frame."""
    time_s, logged_s, turn = (
        np.arange(0, 30, 0.16),
        np.arange(-9, 50, 0.02),
        turn or Rotation.identity(),
    )
    position_m = (PATHS[path](time_s) + 0.02 * rng.normal(size=(len(time_s), 3)))[:, None]
    position_m[:5] = np.nan
    spread = np.broadcast_to(4e-4 * np.eye(3), (len(time_s), 1, 3, 3))
    track = Track(("cart",), time_s, position_m, position_m, position_m, spread, spread)
    quaternions = np.tile(turn.inv().as_quat(), (len(logged_s), 1))
    logged_m = scale * turn.inv().apply(PATHS[path](logged_s) - shift_m)
    return track, {"cart": PoseLog(logged_s + offset_s, logged_m, quaternions)}


@pytest.mark.parametrize("offset_s", [-3.21, 1.8e9])
def test_the_frame_and_the_clock_are_found(rng, offset_s):
    turn = Rotation.from_euler("ZYX", [140, -20, 10], degrees=True)
    track, logs = measured("wander", rng, turn, np.array([3, -2, 1]), offset_s)
    found = fit_alignment(track, logs)
    assert found.offset_s == pytest.approx(offset_s, abs=0.05, rel=0)
    truth = truth_at(found.apply(logs), track.movers, track.time_s)
    assert_allclose(truth.position_m[:, 0], PATHS["wander"](track.time_s), atol=0.015)
    assert Rotation.from_quat(truth.quaternion_xyzw[:, 0]).magnitude().max() < 0.02


def test_a_straight_path_shows_the_clock_or_a_level_frame(rng):
    found = fit_alignment(*measured("line", rng, offset_s=7), "clock")
    assert found.summary() == {"fitted": ["clock"], "offset_s": pytest.approx(7, abs=0.05)}
    found = fit_alignment(*measured("line", rng, Rotation.from_euler("z", -2.0)), "frame")
    assert_allclose(Rotation.from_quat(found.quaternion_xyzw).as_rotvec(), [0, 0, -2], atol=0.01)


@pytest.mark.parametrize(
    ("path", "fit", "scale"),
    [
        ("line", "both", 1),
        ("circle", "clock", 1),
        ("rest", "frame", 1),
        ("wander", "frame", 1e3),
        ("wander", "frame", 3.28),
    ],
)
def test_what_the_path_does_not_show_is_refused(rng, path, fit, scale):
    with pytest.raises(InputError, match="--truth-start"):
        fit_alignment(*measured(path, rng, scale=scale), fit)


def test_the_scores_say_that_the_truth_was_fitted(program, paired_bench):
    result = hil.run(paired_bench, epochs=48, record="run.h5", wiring=hil.Wiring(in_process=True))
    moved_m = Rotation.from_euler("z", 1).apply(result.truth.position_m[:, 0]) + 70
    np.savetxt("mocap.txt", np.column_stack([result.truth.time_s, moved_m]))
    command = "import", "run.h5", "--force", "--truth", "mocap.txt"
    assert "--fit-truth" in program(*command, status=2).err
    assert "fitted" in program(*command, "--fit-truth", "frame").out
    summary = program("replay", "run.h5", "--json").json
    assert summary["truth_fit"]["fitted"] == ["frame"]
    assert summary["position_rmse_m"] <= 1.1 * result.summary()["position_rmse_m"]
    assert "fitted to the track" in program("replay", "run.h5").out
