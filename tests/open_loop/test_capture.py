"""`capture`, and what takes its recordings."""

from pathlib import Path

import numpy as np
import pytest

import hil
from radiotrack.errors import InputError

SENSING = Path(__file__).parents[2] / "examples/sensing.toml"
HERE = hil.Wiring(in_process=True)


def test_two_plutos_at_rest_are_recorded_sounded_and_exported(program):
    made = program("capture", SENSING, "--record", "a.h5", "--epochs", 2, "--json",
                   "--set", "waveform.periods=32")  # fmt: skip
    assert (made.json["epochs"], made.json["warnings"]) == (2, [])
    facts = program("info", "a.h5", "--json").json
    assert (facts["slots"], facts["movers"], facts["has_track"]) == (2, [], False)
    assert program("sound", "a.h5:rx", "--json").json["snr_db"] > 20
    program("export", "a.h5", "a.npz")
    assert np.load("a.npz")["response_0"].shape == (2, 1, 1, 96)
    assert "name the receiver" in program("sound", "a.h5:tx", status=2).err
    assert "its own pilot" in program("sound", "a.h5", "--rate", "1M", status=2).err
    assert "exists" in program("capture", SENSING, "--record", "a.h5", status=2).err
    for command in (("run", SENSING), ("plan", SENSING), ("replay", "a.h5")):
        assert "radiotrack capture" in program(*command, status=2).err


def test_the_real_drivers_capture_with_no_mover(libiio, tmp_path):
    short = {"waveform.periods": 32, "timing.slot_s": 0.05}
    wiring = hil.Wiring(virtual_hardware=True)
    result = hil.capture(SENSING, tmp_path / "a.h5", epochs=2, overrides=short, wiring=wiring)
    assert (result.source, sum(result.faults.values())) == ("virtual-hardware", 0)
    assert hil.sound(tmp_path / "a.h5").snr_db > 20


def test_the_slots_step_through_a_codebook_across_epochs(tmp_path, rng):
    rig = hil.load_scenario("bench").rig
    rows = rng.integers(2, size=(3, 512))
    np.savetxt(tmp_path / "book.csv", rows, "%d", ",")
    hil.capture("bench", tmp_path / "a.h5", profiles=tmp_path / "book.csv", epochs=2, wiring=HERE)
    with hil.Recording(tmp_path / "a.h5") as recording:
        applied = np.concatenate([each.plan.profiles["right"] for each in recording])
        assert recording.track is None
        assert np.isfinite(recording.truth.position_m).all()
    states = rig.surfaces["right"].states(rig.waveform.carrier_hz)
    np.testing.assert_allclose(applied, states[rows[[0, 1, 2, 0, 1, 2, 0, 1], 256:]])
    with pytest.raises(InputError, match="it is a capture"):
        hil.replay(tmp_path / "a.h5")


@pytest.mark.parametrize(
    ("scenario", "profiles", "message"),
    [
        (SENSING, 3, "no surface"),
        ("bench", 0, "expected 1 to"),
        ("bench", np.ones((2, 255)), r"\[row, 256\]"),
        ("bench", {"middle": np.ones(256)}, "one of left, right"),
        ("bench", {"left": np.ones((2, 256)), "right": np.ones((3, 256))}, "as many"),
    ],
)
def test_a_bad_codebook_is_refused_before_anything_is_written(
    scenario, profiles, message, tmp_path
):
    with pytest.raises(InputError, match=message):
        hil.capture(scenario, tmp_path / "a.h5", profiles=profiles)
    assert not list(tmp_path.iterdir())
