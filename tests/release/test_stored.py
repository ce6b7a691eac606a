"""What users stored with any release opens whole, and tracks no worse."""

import gzip
import json
import tomllib
from pathlib import Path

import h5py
import numpy as np
import pytest

import hil
from tests.release import surface

HERE = Path(__file__).parent
RECORDINGS = HERE.parents[1] / "recordings"
FIGURES = json.loads((RECORDINGS / "figures.json").read_text("utf-8"))
SETTINGS = {
    f"{kept['scenarios']}/{name}.toml": settings
    for kept in surface.releases().values()
    for name, settings in kept["settings"].items()
}
"""By scenario file, its settings with the defaults of its release."""
DISTINCT = {repr(tomllib.loads((HERE / name).read_text("utf-8"))): name for name in SETTINGS}
"""One of each set of files that differ in their comments alone."""
WORSE = {
    "v1-bench-cabled.h5": "1.5 cm against 1.1 over 24 fixes: its room is learnt as 6 dB louder",
}
"""The recordings whose RMSE is past the limit, and why."""
EPOCHS_TO_A_FIX = {
    "angles": 14,
    "bench": 10,
    "bench-cabled": 10,
    "bench-walk": 10,
    "leo": 1,
    "nearfield": 4,
    "nearfield-pluto": 54,
    "one-panel": 10,
    "pose": 2,
    "vehicles": 1,
}


@pytest.fixture(params=FIGURES)
def stored(request, tmp_path):
    """The path of a recording, unpacked, and the figures that its release gave."""
    path = packed = RECORDINGS / request.param
    if packed.suffix == ".gz":
        path = tmp_path / packed.stem
        path.write_bytes(gzip.decompress(packed.read_bytes()))
    return path, FIGURES[request.param]


def test_every_recording_has_its_figures():
    assert {path.name for path in RECORDINGS.glob("*.h5*")} == set(FIGURES)


def test_every_scenario_file_belongs_to_a_release():
    assert set(HERE.glob("scenarios/**/*.toml")) == {HERE / name for name in SETTINGS}


def test_a_recording_opens_whole(stored):
    """The reader gives all that plain h5py finds by docs/recording.md."""
    path, release = stored
    with hil.Recording(path) as recording:
        epochs, track, truth = list(recording), recording.track, recording.truth
        assert (len(epochs), recording.damaged) == (release["epochs"], [])
    with h5py.File(path) as file:
        read = {
            "slots/time_s": np.concatenate([each.plan.time_s for each in epochs]),
            "imu": np.concatenate([each.imu for each in epochs]),
        }
        for name in file["captures"]:
            read[f"captures/{name}/iq"] = np.concatenate([e.captures[name].iq for e in epochs])
        read |= {f"track/{name}": getattr(track, name) for name in file["track"]}
        for name in ("position_m", "velocity_mps", "quaternion_xyzw", "position_bound_m"):
            read[f"truth/{name}"] = getattr(truth, name)
        for name, values in read.items():
            np.testing.assert_array_equal(values, file[name], name)
        for kind in ("profiles", "before", "beams"):
            for name, rows in file.get(f"slots/{kind}", {}).items():
                weights = np.concatenate([getattr(each.plan, kind)[name] for each in epochs])
                np.testing.assert_array_equal(weights, file[kind][name][:][rows[:]], name)


def test_a_recording_replays_no_worse(stored, request):
    path, release = stored
    result, fixes = hil.replay(path), release["epochs_with_fix"]
    now = result.summary()
    assert (now["source"], now["epochs"]) == ("emulator", release["epochs"])
    assert now["epochs_with_fix"] >= fixes - fixes // 8
    if "epochs_trusted" in release:  # the first release did not judge its fixes
        assert now["epochs_trusted"] >= release["epochs_trusted"] / 2
        assert now["misleading_fraction"] <= release["misleading_fraction"] + 0.05
    if path.name in WORSE:
        request.applymarker(pytest.mark.xfail(reason=WORSE[path.name], strict=True))
    # An earlier fix is a rougher one but no worse a track, so only the release's epochs count.
    with hil.Recording(path) as recording:
        had_fix = np.isfinite(recording.track.position_m[..., 0])
    squares_m2 = np.sum((result.track.position_m - result.truth.position_m) ** 2, axis=-1)
    # Two equally good trackers differ by about the standard error of an RMSE over so few fixes.
    chance_m = release["position_bound_m"] / (2 * fixes) ** 0.5
    assert np.nanmean(squares_m2[had_fix]) ** 0.5 <= 1.1 * release["position_rmse_m"] + chance_m


@pytest.mark.parametrize("name", DISTINCT.values())
def test_a_scenario_file_runs_to_a_fix(name):
    epochs = EPOCHS_TO_A_FIX[Path(name).stem]
    summary = hil.run(HERE / name, epochs=epochs, wiring=hil.Wiring(in_process=True)).summary()
    assert summary["epochs"] == epochs
    assert summary["epochs_with_fix"] > 0


@pytest.mark.parametrize("name", SETTINGS)
def test_every_setting_is_still_accepted(name):
    overrides = {f"rig.settings.{key}": each for key, each in SETTINGS[name].items()}
    kept = hil.load_scenario(HERE / name, overrides).rig.settings
    assert json.loads(json.dumps({key: kept[key] for key in SETTINGS[name]})) == SETTINGS[name]
