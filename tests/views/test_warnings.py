"""When a warning starts and ends, how it is told, and how it is recorded."""

import json
import re
import shutil
from types import SimpleNamespace

import h5py
import numpy as np
import pytest

import hil
from hil.views import report
from hil.views.scene import satellites
from hil.views.words import briefly
from radiotrack.alerts import Timeline
from radiotrack.errors import InputError
from radiotrack.tracker.alert import Alert, ranked

OFF = Alert("out_of_tolerance", "left", "left is off")
WRONG = Alert("out_of_tolerance", "right", "right is off")
REJECTED = Alert("rejected", "tx → rx", "it is rejected")
COASTING = Alert("coasting", "cart", "it coasts")


def timeline(*epochs):
    """Of epochs a second apart, each with its warnings, or ``None`` if it has no fix."""
    found = Timeline()
    for time_s, warnings in enumerate(epochs):
        epoch = SimpleNamespace(plan=SimpleNamespace(centre_s=time_s))
        beliefs = {} if warnings is None else {"cart": None}
        found.add(SimpleNamespace(epoch=epoch, beliefs=beliefs, warnings=warnings or ()))
    return found.alerts()


def test_the_standing_cause_is_ranked_before_symptoms_and_what_was_withdrawn():
    alerts = ranked(timeline([WRONG, REJECTED], [], [REJECTED], [REJECTED, OFF], [OFF, REJECTED]))
    assert [(e.subject, e.start_s, e.end_s, e.rank) for e in alerts] == [
        ("left", 3, None, 1), ("tx → rx", 0, None, 2), ("right", 0, 1, 1),
    ]  # fmt: skip
    assert briefly(alerts[1::-1]) == [
        "out of tolerance (left) since 3.00 s",
        "rejected (tx → rx) since 2.00 s",
    ]
    assert briefly(alerts[2:]) == ["out of tolerance (right) until 1.00 s"]


def test_losing_the_fix_withdraws_nothing():
    assert timeline([], [OFF], None, None)[0].spans_s == ((1, None),)
    assert timeline([], [OFF], None, [])[0].spans_s == ((1, 3),)


def test_coasting_counts_only_if_it_keeps_happening():
    assert not timeline([COASTING], [], [COASTING])
    assert timeline([COASTING], [], [COASTING], [COASTING])[0].spans_s == ((0, 1), (2, None))


def described(path):
    page = hil.report(path, force=True).read_text("utf-8")
    return json.loads(re.search(r'id="run">(.*?)</script>', page)[1])


def test_a_report_needs_a_replay_only_if_the_warnings_are_not_stored(
    bench_run, tmp_path, monkeypatch
):
    result, path = bench_run[0], shutil.copy(bench_run[1], tmp_path / "a.h5")
    with hil.Recording(path) as recording:
        assert recording.warnings == result.warnings
        assert len(result.nis) > 1
        np.testing.assert_equal(recording.nis, result.nis)
    with monkeypatch.context() as patch:
        patch.delattr(report, "replay")
        stored = described(path)
    with h5py.File(path, "a") as file:
        del file["track/warnings"], file["track/nis"], file["track/links"]
    last = {link: each[-1] for link, each in result.nis.items()}
    assert stored["rows"][-1]["nis"] == last
    assert described(path)["rows"][-1]["nis"] == pytest.approx(last, rel=1e-3)


def test_stored_warnings_keep_their_times_and_damaged_ones_are_refused(bench_run, tmp_path):
    path, alerts = tmp_path / "a.h5", tuple(timeline([OFF], [], [OFF]))
    with hil.Recording(bench_run[1]) as ours, hil.recording.Recorder(path, ours.header) as theirs:
        theirs.append(ours.epoch(0), ours.track[:1])
        theirs.conclude(alerts, {})
    with hil.Recording(path) as recording:
        assert (recording.warnings, recording.nis) == (alerts, {})
    with h5py.File(path, "a") as file:
        del file["track/warnings"]
        file["track/warnings"] = np.array([b'[{"code": 1}]'])
    with pytest.raises(InputError, match="is damaged"):
        hil.report(path)


def test_satellites_are_placed_by_azimuth_from_north_and_elevation():
    rig = hil.load_scenario("leo").rig
    sky = rig.constellation()
    places_m = sky.flight(sky.serving(2.0), np.array([2.0])).position_m[:, 0]
    azimuth, elevation = np.radians([each[2:] for each in satellites(rig, 2.0)]).T
    east_north = np.cos(elevation) * [np.sin(azimuth), np.cos(azimuth)]
    directions = places_m / np.linalg.norm(places_m, axis=1, keepdims=True)
    np.testing.assert_allclose(np.vstack([east_north, np.sin(elevation)]).T, directions, atol=1e-9)
