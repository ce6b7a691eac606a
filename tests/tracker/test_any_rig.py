"""Any rig is tracked with an honest covariance, or its user is told why not.

Set RADIOTRACK_RIG_DRAWS to draw more of them.
"""

import os
from functools import cache

import numpy as np
import pytest

import hil
from hil.scenarios import Scenario
from radiotrack.errors import InputError
from radiotrack.pipeline import Pipeline

DRAWS = int(os.environ.get("RADIOTRACK_RIG_DRAWS", "20"))
EPOCHS = 10


class Draw:
    """Radios and surfaces on a circle, or on the one or two movers within it."""

    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)
        self.movers = [f"mover{n}" for n in range(self.pick(1, 1, 1, 2))]
        self.mounted = 0
        self.is_sequenced = self.pick(False, True)
        self.clocks = self.pick("all", "all", "transmitters", "transmitters", "some", "none")

    def pick(self, *options):
        return options[self.rng.integers(len(options))]

    def pose(self, mover):
        if mover:
            self.mounted += 1
            arm_m = [self.pick(0, 0.1), 0, 0.05 * self.mounted]
            return {"azimuth_deg": self.pick(0, 90), "position_m": arm_m}
        bearing, height_m = self.rng.uniform(0, 2 * np.pi), self.rng.uniform(1, 2.8)
        return {
            "position_m": [3 * np.cos(bearing), 3 * np.sin(bearing), height_m],
            "azimuth_deg": np.degrees(bearing) + 180 + self.rng.uniform(-20, 20),
        }

    def radio(self, role, mover):
        shape = self.pick([1, 1], [1, 1], [2, 1], [4, 1], [2, 2])
        antennas = [self.pose(mover) | {"shape": shape}]
        if shape == [4, 1] and self.pick(False, False, True):
            antennas[0]["chains"] = 1
        elif role == "transmit" and shape == [1, 1] and self.pick(False, True):
            antennas.append(self.pose(mover))
        is_locked = {
            "all": True,
            "transmitters": role == "transmit",
            "some": self.pick(False, True),
            "none": False,
        }[self.clocks]
        clock = "shared" if is_locked else None
        return {
            "role": role,
            "mover": mover,
            "clock": clock,
            "antennas": antennas,
            "power_dbm": -10,
        }

    def surface(self, mover):
        states = self.pick(None, 2, 4)
        shape = self.pick([12, 12], [16, 1])
        return self.pose(mover) | {"mover": mover, "shape": shape, "phase_states": states}

    def tables(self):
        counts = {"transmit": self.pick(1, 1, 2, 3), "receive": self.pick(1, 1, 2, 3)}
        counts["surface"] = self.pick(0, 0, 1, 2)
        if counts["surface"] == 2:  # each link through one is slow to search for
            counts["transmit"] = 1
        nodes = [(kind, f"{kind}{n}") for kind, count in counts.items() for n in range(count)]
        order = self.rng.permutation(len(nodes))
        carried = {nodes[at][1]: mover for at, mover in zip(order, self.movers, strict=False)}
        if len(nodes) > 3 and self.pick(False, False, False, True):
            carried[nodes[order[-1]][1]] = self.movers[0]
        radios = {e: self.radio(kind, carried.get(e)) for kind, e in nodes if kind != "surface"}
        surfaces = {e: self.surface(carried.get(e)) for kind, e in nodes if kind == "surface"}
        streams = sum(
            each.get("chains") or int(np.prod(each.get("shape", 1)))
            for radio in radios.values()
            for each in radio["antennas"] * (radio["role"] == "transmit")
        )
        low_m, high_m = self.pick((1.2, 1.2), (0.8, 1.6))
        region = {"min_m": [-1.2, -1.2, low_m], "max_m": [1.2, 1.2, high_m]}
        waveform = {"carrier_hz": self.pick(2.4e9, 5.5e9), "sample_rate_hz": self.pick(20e6, 100e6)}
        rig = {
            "waveform": waveform | {"period": 16 * streams + 4, "subcarriers": 16 * streams},
            "timing": {
                "slots": self.pick(1, 8, 16),
                "slot_s": 1e-4 if self.is_sequenced else 5e-3,
                "epoch_s": 0.1,
                "sequenced": self.is_sequenced,
            },
            "settings": {"speed_mps": 0.3, "search_s": 0.3},
            "radios": radios,
            "surfaces": surfaces,
            "movers": {mover: {"region": region} for mover in self.movers},
        }
        course = {"kind": "wander", "region": region, "speed_mps": 0.3, "swing_deg": 30}
        courses = {e: course | {"heading_deg": self.rng.uniform(0, 360)} for e in self.movers}
        return {"rig": rig, "world": {"movers": courses}}


@cache
def outcome(seed):
    """The result of a rig, or the reason for its refusal."""
    scenario = Scenario.model_validate(Draw(seed).tables())
    try:
        return hil.simulate(scenario, epochs=EPOCHS, seed=seed)
    except InputError as error:
        return str(error)


@pytest.mark.parametrize("seed", range(DRAWS))
def test_a_rig_is_tracked_honestly_or_told_why_not(seed):
    result = outcome(seed)
    if isinstance(result, str):
        assert result.startswith(("this rig can measure nothing of a mover: ", "rig."))
        assert len(result.split(": ", 1)[1].split()) > 4
        return
    summary, trusted = result.summary(), result.track.trusted
    assert trusted.any(0).all() or summary["warnings"]
    if trusted.any():
        assert summary["misleading_fraction"] <= 1 / EPOCHS
        assert result.errors().nees[trusted].mean() < 5


def test_many_rigs_are_tracked_and_their_covariances_are_about_right():
    results = [each for each in map(outcome, range(DRAWS)) if not isinstance(each, str)]
    nees = [e.errors().nees[e.track.trusted].mean() for e in results if e.track.trusted.any()]
    assert len(nees) > DRAWS / 3
    assert 0.5 < np.mean(nees) < 2


def on_a_shared_clock(radios, surfaces):
    """A mover that wanders at one height, for ten epochs of 16 slots at 2.4 GHz."""
    region = {"min_m": [-1.2, -1.2, 1.2], "max_m": [1.2, 1.2, 1.2]}
    rig = {
        "waveform": {"carrier_hz": 2.4e9, "sample_rate_hz": 20e6, "period": 68, "subcarriers": 64},
        "timing": {"slots": 16, "slot_s": 1e-4, "epoch_s": 0.1, "sequenced": True},
        "settings": {"speed_mps": 0.3, "planner": "steered"},
        "radios": {name: each | {"clock": "shared"} for name, each in radios.items()},
        "surfaces": surfaces,
        "movers": {"cart": {"region": region}},
    }
    course = {"kind": "wander", "region": region, "speed_mps": 0.3, "swing_deg": 30}
    return Scenario.model_validate({"rig": rig, "world": {"movers": {"cart": course}}})


def test_a_wave_that_is_no_product_of_two_arrays_widens_the_covariance():
    """A panel of 0.75 m, seen from 3 m, lies in another direction for each of its elements."""
    array = {"shape": [2, 2], "position_m": [0, 0, 0.05]}
    listener = {"shape": [2, 1], "position_m": [0.8, -2.9, 2.4], "azimuth_deg": 90}
    radios = {
        "tx": {"role": "transmit", "mover": "cart", "power_dbm": -10, "antennas": [array]},
        "rx": {"role": "receive", "antennas": [listener]},
    }
    panel = {"shape": [12, 12], "position_m": [2.7, 1.2, 1.7], "azimuth_deg": 205}
    scenario = on_a_shared_clock(radios, {"panel": panel})
    runs = [hil.simulate(scenario, epochs=5, seed=seed) for seed in range(2)]
    assert all(each.summary()["position_rmse_m"] < 0.01 for each in runs)
    assert np.nanmean([each.errors().nees for each in runs]) < 1.5


def test_a_surface_that_tells_nothing_of_the_mover_keeps_one_profile():
    radios = {
        "tx": {"role": "transmit", "antennas": [{"position_m": [-3, 1, 1.7]}]},
        "rx": {"role": "receive", "antennas": [{"position_m": [0.5, -3, 2.2]}]},
    }
    surfaces = {
        "carried": {"shape": [4, 4], "mover": "cart"},
        "idle": {"shape": [4, 1], "position_m": [-0.6, -3, 1.5], "azimuth_deg": 80},
    }
    profiles = Pipeline.for_rig(on_a_shared_clock(radios, surfaces).rig).plan(0.0).profiles
    assert (profiles["idle"] == profiles["idle"][0]).all()
    assert (profiles["carried"][1:] != profiles["carried"][0]).all()


def test_two_radios_in_one_place_are_refused():
    beside = {"radios.west.mover": "cart", "radios.west.antennas.0.position_m": [0, 0, 0]}
    with pytest.raises(InputError, match="position_m apart from that of tx"):
        hil.simulate(hil.load_scenario("angles", beside | {"world.misplaced": []}), epochs=1)
