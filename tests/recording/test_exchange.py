import json
import shutil

import numpy as np
import pytest
import sigmf
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import loadmat
from scipy.spatial.transform import Rotation

import hil
from hil.files.poses import read_poses
from hil.files.tracks import write_track
from hil.recording.annotations import write_sigmf
from radiotrack.track import Track


def iq_of(path):
    with hil.Recording(path) as recording:
        return np.concatenate([epoch.captures["rx"].iq for epoch in recording])


@pytest.mark.parametrize("name", ["out.sigmf-meta", "out.sigmf"])
def test_sigmf_validates_and_comes_back_the_same(program, bench_run, name):
    result, path = bench_run
    program("export", path, name)
    theirs = sigmf.sigmffile.fromfile(name)
    theirs.validate()
    slot = theirs.get_annotations()[9]
    assert slot["core:label"] == "epoch 2 slot 1"
    assert len(slot["radiotrack:profiles"]["left"]["index"]) == 256
    samples = theirs.read_samples(slot["core:sample_start"], slot["core:sample_count"])
    assert_allclose(samples.T * 32768, iq_of(path)[9] @ [1, 1j])
    program("import", name, "back.h5")
    assert_array_equal(iq_of("back.h5"), iq_of(path))
    assert_array_equal(hil.replay("back.h5").track.position_m, result.track.position_m)
    assert "exists" in program("export", path, name, status=2).err


def test_sigmf_keeps_beams_and_inertial_samples(tmp_path):
    changes = {"settings.max_paths": 1}
    wiring = hil.Wiring(in_process=True)
    live = hil.run("pose", epochs=2, overrides=changes, wiring=wiring, record=tmp_path / "a.h5")
    with hil.Recording(tmp_path / "a.h5") as recording:
        meta, _ = write_sigmf(recording, tmp_path / "a.sigmf-data", force=False)
    again = hil.import_capture(meta, tmp_path / "b.h5")
    assert np.isfinite(live.track.position_m).all()
    assert_array_equal(again.track.position_m, live.track.position_m)


def test_responses_and_tracks_go_out_for_other_tools(program, bench_run):
    result, path = bench_run
    for name in ("a.npz", "a.MAT", "a.csv", "a.tum"):
        program("export", path, name)
    for arrays in (np.load("a.npz"), loadmat("a.MAT")):
        assert arrays["response_0"].shape == (24 * 4, 2, 2, 32)
        assert arrays["profiles_1"].shape == (24 * 4, 256)
        assert_array_equal(arrays["position_m"], result.track.position_m)
        assert_array_equal(arrays["trusted"], result.track.trusted)
    fixed = np.isfinite(result.track.position_m[:, 0, 0])
    for name in ("a.csv", "a.tum"):
        assert_array_equal(read_poses(name).position_m, result.track.position_m[fixed, 0])
    assert ".npz" in program("export", path, "a.xlsx", status=2).err


def test_names_stay_text_and_each_mover_gets_a_tum_file(run, tmp_path):
    track = Track.concatenate([run.poses(index)[0] for index in range(3)])
    write_track(tmp_path / "t.csv", track)
    header, first, second, *_ = (tmp_path / "t.csv").read_text().splitlines()
    assert header.startswith("time_s,mover,x_m,y_m,z_m")
    assert [row.split(",")[-1] for row in (header, first, second)] == ["trusted", "0", "1"]
    assert second.split(",")[1] == "'=cart"
    assert [each.name for each in write_track(tmp_path / "t.tum", track)] == [
        "t-rx.tum",
        "t-=cart.tum",
    ]


@pytest.fixture
def foreign(bench_run, tmp_path):
    """The run as another program would leave it: scaled floats with gaps, and a log of states."""
    with hil.Recording(bench_run[1]) as recording:
        plans = [epoch.plan for epoch in recording]
    values = np.pad(iq_of(bench_run[1]) @ [1, 1j], ((0, 0), (0, 0), (100, 0))) / 32768
    values.transpose(0, 2, 1).astype(np.complex64).tofile(tmp_path / "iq.cfile")
    rows = np.vstack(
        [
            np.column_stack([e.time_s * 1e3, *(p.real < 0 for p in e.profiles.values())])
            for e in plans
        ]
    )
    rows = np.column_stack([100 + values.shape[-1] * np.arange(len(rows)), rows])
    header = ";".join(["Sample", "Time (ms)", *(f"e{n}" for n in range(512))])
    np.savetxt(tmp_path / "log.csv", rows, "%.10g", ";", header=header, comments="")
    return "import", "iq.cfile", "new.h5", "--scenario", "bench", "--profiles", "log.csv"


def test_other_softwares_iq_is_tracked_and_scored(program, bench_run, foreign, tmp_path):
    truth = bench_run[0].truth
    # Motion capture on a clock of its own, in millimetres, scalar first.
    turn = truth.quaternion_xyzw[:, 0, [3, 0, 1, 2]]
    rows = np.column_stack([500 + truth.time_s, 1e3 * truth.position_m[:, 0], turn])
    np.savetxt("mocap.csv", rows, delimiter=",", header="t,x [mm],y [mm],z [mm],q0,q1,q2,q3")
    program(*foreign)
    assert "--quaternion-order" in program("import", "new.h5", "--truth", "mocap.csv", status=2).err
    program(
        "import",
        "new.h5",
        "--truth",
        "mocap.csv",
        "--quaternion-order",
        "wxyz",
        "--truth-start",
        500,
    )
    summary = program("replay", "new.h5", "--json").json
    assert summary["source"] == "imported"
    assert summary["epochs_with_fix"] >= 15
    assert summary["position_rmse_m"] < 0.05
    assert summary["heading_rmse_deg"] < 5


def test_a_capture_that_does_not_fit_its_log_is_refused(program, foreign, tmp_path):
    assert "--profiles" in program(*foreign[:-2], status=2).err
    assert "--scenario" in program(*foreign[:3], status=2).err
    (tmp_path / "iq.cfile").write_bytes((tmp_path / "iq.cfile").read_bytes()[:160_000])
    assert "cut short" in program(*foreign, status=2).err
    assert not (tmp_path / "new.h5").exists()


def test_truth_is_interpolated_and_unknown_across_a_gap(program, bench_run, tmp_path):
    shutil.copy(bench_run[1], "run.h5")
    time_s = np.delete(np.arange(0, 4, 0.01), np.s_[200:250])
    turn = Rotation.from_euler("z", time_s[:, None]).as_quat()
    np.savetxt("t.tum", np.column_stack([time_s, np.outer(time_s, [1, 2, 3]), turn]))
    assert "--force" in program("import", "run.h5", "--truth", "t.tum", status=2).err
    program("import", "run.h5", "--truth", "cart=t.tum", "--force")
    with hil.Recording("run.h5") as recording:
        truth, inside = recording.truth, np.abs(recording.track.time_s - 2.245) > 0.255
    assert np.isnan(truth.position_m[~inside]).all()
    assert_allclose(truth.position_m[inside, 0], np.outer(truth.time_s[inside], [1, 2, 3]))
    assert_allclose(Rotation.from_quat(truth.quaternion_xyzw[3, 0]).as_rotvec()[2], truth.time_s[3])
    assert_array_equal(iq_of("run.h5"), iq_of(bench_run[1]))


def test_damaged_sigmf_metadata_is_refused(program, bench_run, tmp_path):
    program("export", bench_run[1], "a.sigmf-meta")
    metadata = json.loads((tmp_path / "a.sigmf-meta").read_text())
    del metadata["annotations"][0]["radiotrack:profiles"]
    (tmp_path / "a.sigmf-meta").write_text(json.dumps(metadata))
    assert "damaged" in program("import", "a.sigmf-meta", "b.h5", status=2).err
