"""The example of a system of one's own needs none."""

from pathlib import Path

import pytest

import hil

EXAMPLES = Path(__file__).parents[2] / "examples"
ANCHORS_M = {"west": [0, 0, 3], "east": [30, 0, 3], "north": [15, 25, 3]}
LISTENING = {"role": "receive", "clock": "shared", "gain_db": 50}
REVERSED = {
    "radios": {
        "tag": {"role": "transmit", "clock": "shared", "mover": "walker", "power_dbm": -20},
        **{e: LISTENING | {"antennas": [{"position_m": at}]} for e, at in ANCHORS_M.items()},
    }
}
EPOCHS = 30


def summary(overrides):
    scenario = hil.load_scenario(EXAMPLES / "custom_system.toml", overrides)
    return hil.simulate(scenario, epochs=EPOCHS).summary()


def test_it_tracks_as_well_without_its_class_whichever_end_transmits(monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLES)
    own, common, reverse = map(summary, ({}, {"system": None}, {"system": None} | REVERSED))
    assert (own["system"], common["system"]) == ("custom_system:Ranging", "auto")
    assert common["position_rmse_m"] < 1.05 * own["position_rmse_m"]
    # The reverse hears other noise, so it is allowed two standard errors of the difference.
    assert reverse["position_bound_m"] == pytest.approx(common["position_bound_m"], rel=0.01)
    chance_m = 2 * common["position_bound_m"] / (2 * EPOCHS) ** 0.5
    assert reverse["position_rmse_m"] < own["position_rmse_m"] + chance_m
    for each in (common, reverse):
        assert each["epochs_trusted"] == EPOCHS
        assert 0.5 < each["nees"] < 2
