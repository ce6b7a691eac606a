"""What users stored with the release opens, and tracks no worse."""

import gzip
import json
from pathlib import Path

import pytest

import hil

HERE = Path(__file__).parent
RECORDINGS = HERE.parents[1] / "recordings"
FIGURES = json.loads((RECORDINGS / "figures.json").read_text("utf-8"))
SETTINGS = json.loads((HERE / "surface.json").read_text("utf-8"))["settings"]


def test_every_recording_has_its_figures():
    assert {path.name for path in RECORDINGS.glob("*.h5*")} == set(FIGURES)


@pytest.mark.parametrize("name", FIGURES)
def test_a_recording_replays_no_worse(name, tmp_path):
    path, release = RECORDINGS / name, FIGURES[name]
    if path.suffix == ".gz":
        path = tmp_path / path.stem
        path.write_bytes(gzip.decompress((RECORDINGS / name).read_bytes()))
    now = hil.replay(path).summary()
    assert (now["source"], now["epochs"]) == ("emulator", release["epochs"])
    assert now["epochs_with_fix"] >= release["epochs_with_fix"]
    # Two equally good trackers differ by about the standard error of an RMSE over so few fixes.
    chance_m = release["position_bound_m"] / (2 * release["epochs_with_fix"]) ** 0.5
    assert now["position_rmse_m"] <= 1.1 * release["position_rmse_m"] + chance_m


@pytest.mark.parametrize(
    ("name", "epochs"),
    [
        ("bench", 10),
        ("bench-cabled", 10),
        ("leo", 1),
        ("nearfield", 4),
        ("nearfield-pluto", 54),
        ("pose", 2),
        ("vehicles", 1),
    ],
)
def test_a_scenario_file_runs_to_a_fix(name, epochs):
    path = HERE / f"scenarios/{name}.toml"
    summary = hil.run(path, epochs=epochs, wiring=hil.Wiring(in_process=True)).summary()
    assert summary["epochs"] == epochs
    assert summary["epochs_with_fix"] > 0


@pytest.mark.parametrize("name", SETTINGS)
def test_every_setting_is_still_accepted(name):
    overrides = {f"rig.settings.{key}": each for key, each in SETTINGS[name].items()}
    kept = hil.load_scenario(HERE / f"scenarios/{name}.toml", overrides).rig.settings
    assert {key: kept.get(key) for key in SETTINGS[name]} == SETTINGS[name]
