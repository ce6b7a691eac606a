"""The diffuse field against the closed forms of room electromagnetics."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from hil.emulator.core import Emulator
from hil.scenarios import load_scenario
from hil.studies.rooms import EMPTY, FURNISHED, HAND, PERSON
from radiotrack.channel.aperture import hop
from radiotrack.errors import InputError
from radiotrack.ris.codebook import focus

C_MPS = 299_792_458
WAVELENGTH_M = C_MPS / 5.53e9
TX_M, RX_M = np.array([0.5, -1, 1.6]), np.array([3.0, 0.5, 1.2])
DIRECT_M = np.linalg.norm(RX_M - TX_M)
PANEL = {
    "shape": [12, 8],
    "position_m": [0, 1.5, 1.4],
    "azimuth_deg": -25,
    "gain_db": 10 * np.log10(np.pi),  # 4π × the area of a cell / λ²
    "pattern_exponent": 1,
}
HORN = {"gain_db": 10 * np.log10(16), "pattern_exponent": 7}  # lossless
STROLL = {"world.movers.cart.legs": [{"duration_s": 9, "velocity_mps": [0.1, 0.06, 0.03]}]}


def cavity(reverberation_s=20e-9, height_m=3):
    box = {"min_m": [-1.5, -3, 0], "max_m": [5.5, 3, height_m], "material": "absorber"}
    return {"world.room": box | {"reverberation_s": reverberation_s}}


def riding(radio, **antenna):
    changes = {f"radios.{radio}.mover": "cart", f"radios.{radio}.antennas": [antenna]}
    return changes | ({"radios.rx.antennas.0.position_m": TX_M.tolist()} if radio == "tx" else {})


def hill(direct_m, reverberation_s=20e-9, height_m=3):
    """By way of the quality factor, as Hill writes it, and with Steinböck's onset."""
    quality = 2 * np.pi * 5.53e9 * reverberation_s
    whole = WAVELENGTH_M**3 * quality / (16 * np.pi**2 * 7 * 6 * height_m)
    return whole * np.exp(-direct_m / (C_MPS * reverberation_s))


def decibels(power):
    return 10 * np.log10(power)


def along(emulator, time_s):
    """``[time, path]`` gains and lengths between the first elements."""
    paths = emulator.links("rx", np.asarray(time_s, float))[0][0].paths
    return paths.gain[:, 0, 0], paths.length_m


@pytest.mark.parametrize(("reverberation_s", "height_m"), [(20e-9, 3), (8e-9, 3), (60e-9, 9)])
@pytest.mark.parametrize("mover", ["rx", "tx"])
def test_it_has_hills_level_and_dies_away_exponentially(lab, reverberation_s, height_m, mover):
    changes = cavity(reverberation_s, height_m) | riding(mover) | STROLL
    runs = [along(lab(changes, seed), np.linspace(0, 8, 40)) for seed in range(8)]
    gain, length_m = np.concatenate(runs, axis=1)
    direct_m, late_s = length_m[:, :1].real, (length_m[0, 1:] - length_m[0, 0]).real / C_MPS
    power = np.mean(np.abs(gain[:, 1:]) ** 2 / hill(direct_m, reverberation_s, height_m), axis=0)
    assert power.sum() == pytest.approx(1, rel=0.1)
    assert late_s.min() > 0
    assert np.average(late_s, weights=power) == pytest.approx(reverberation_s, rel=0.1)
    across_hz = 5e6
    correlation = np.average(np.exp(-2j * np.pi * across_hz * late_s), weights=power)
    expected = 1 / (1 + 2j * np.pi * across_hz * reverberation_s)
    assert correlation == pytest.approx(expected, abs=0.06)


@pytest.mark.parametrize(
    ("antenna", "efficiency"),
    [
        (HORN | {"azimuth_deg": 200}, 1),
        (HORN | {"gain_db": HORN["gain_db"] - 6}, 10**-0.6),
        ({"gain_db": 2.15}, 1),
        ({"gain_db": -3}, 0.5),
    ],
)
@pytest.mark.parametrize("radio", ["tx", "rx"])
def test_an_antennas_efficiency_counts_and_not_its_directivity(lab, antenna, efficiency, radio):
    changes = cavity() | riding("rx") | STROLL
    changes |= {f"radios.{radio}.antennas.0.{key}": value for key, value in antenna.items()}
    runs = [along(lab(changes, seed), np.linspace(0, 8, 20)) for seed in range(16)]
    shares = [(np.abs(gain[:, 1:]) ** 2).sum(-1) / hill(length[:, 0]) for gain, length in runs]
    assert np.mean(shares) == pytest.approx(efficiency, rel=0.15)


def test_it_stands_still_and_has_the_correlation_of_waves_from_all_sides(lab):
    there_and_back = [{"duration_s": 1, "velocity_mps": [way, 0, 0]} for way in (0, 1, -1)]
    changes = cavity() | riding("rx") | {"world.movers.cart.legs": there_and_back}
    first, rested, returned = along(lab(changes), [0, 0.9, 3])[0]
    assert_allclose([rested, returned], [first, first], rtol=1e-4)

    steps = np.arange(320)
    time_s = 1 + steps * WAVELENGTH_M / 16
    fields = np.hstack([along(lab(changes, seed), time_s)[0][:, 1:] for seed in range(6)])
    for lag in (2, 4, 8, 12, 16, 100):
        found = np.vdot(fields[:-lag], fields[lag:]) / np.vdot(fields[:-lag], fields[:-lag])
        assert found == pytest.approx(np.sinc(lag / 8), abs=0.08)


def test_the_elements_of_an_array_are_places_in_one_field(lab):
    """An array that turns half way round swaps its elements, and a fixed one may be shifted."""
    turn = {"world.movers.cart.legs": [{"duration_s": 1, "rate_deg_per_s": [0, 0, 180]}]}
    emulator = lab(cavity() | riding("rx", shape=[2, 1]) | turn)
    before, after = emulator.links("rx", np.array([0.0, 1.0]))[0][0].paths.gain
    assert_allclose(after, before[::-1], rtol=1e-3)

    def fixed(shift_m):
        antenna = {"shape": [2, 1], "position_m": [3, 0.5 + shift_m, 1.2]}
        emulator = lab(cavity() | {"radios.rx.antennas": [antenna]})
        return emulator.links("rx", np.zeros(1))[0][0].paths.gain[0, :, 0, 1:]

    assert_allclose(fixed(WAVELENGTH_M / 2)[0], fixed(0)[1], rtol=5e-3)


def test_a_wave_from_ahead_comes_sooner_to_an_antenna_that_moves_ahead(lab):
    forward = {"world.movers.cart.legs": [{"duration_s": 2, "velocity_mps": [1, 0, 0]}]}
    changes = cavity() | riding("rx", **HORN) | forward
    gain = along(lab(changes), np.arange(200) * 4e-3)[0][:, 1:]
    doppler_hz = np.angle(np.vdot(gain[:-1], gain[1:])) / (2 * np.pi * 4e-3)
    assert doppler_hz == pytest.approx(8 / 9 / WAVELENGTH_M, rel=0.05)  # the mean cosine


def test_a_panels_field_is_linear_in_its_profile(lab, rng):
    emulator = lab(cavity() | riding("rx") | {"surfaces.panel": PANEL})
    first, second = np.exp(2j * np.pi * rng.uniform(size=(2, 96)))
    emulator.apply("panel", np.array([0 * first, first, second, 0.3 * first - 0.6j * second]))
    dark, *lit = along(emulator, np.zeros(4))[0]
    one, other, mixed = lit - dark
    assert np.count_nonzero(one) > 10
    assert_allclose(mixed, 0.3 * one - 0.6j * other, rtol=1e-3, atol=1e-12)


@pytest.mark.parametrize("mover", ["rx", "tx"])
def test_a_panel_spreads_the_power_that_it_intercepts_and_takes_in_as_much(lab, mover):
    """The fixed radio stands before the panel, so all but one hop's echo is negligible."""
    near_m = np.array(PANEL["position_m"]) + 0.8 * np.array([np.cos(0.436), -np.sin(0.436), 0])
    fixed = "rx" if mover == "tx" else "tx"
    changes = cavity() | riding(mover) | STROLL | {"surfaces.panel": PANEL}
    changes |= {f"radios.{fixed}.antennas.0.position_m": near_m.tolist()}
    area_m2, shares = 96 * WAVELENGTH_M**2 / 4, []
    for seed in range(10):
        emulator, time_s = lab(changes, seed), np.linspace(0, 8, 20)
        lit = along(emulator, time_s)[0]
        emulator.apply("panel", np.zeros(96))
        echo = np.abs(lit - along(emulator, time_s)[0])[:, 2:] ** 2
        place_m = emulator.scene.stage.trajectories["cart"].at(time_s).position_m
        far_m = np.linalg.norm(place_m - PANEL["position_m"], axis=-1)
        shares.append(echo.sum(-1) / (area_m2 / (4 * np.pi * 0.8**2) * hill(far_m)))
    assert decibels(np.mean(shares)) == pytest.approx(0, abs=0.7)


def test_the_bound_is_told_its_level_beside_a_dipoles_direct_path(lab):
    point = {"movers.cart.region": {"min_m": RX_M.tolist(), "max_m": RX_M.tolist()}}
    conditions = lab(cavity() | riding("rx", gain_db=2) | point).truth(0.0)[1]
    direct = 10**0.2 * (WAVELENGTH_M / (4 * np.pi * DIRECT_M)) ** 2
    assert conditions.clutter == pytest.approx(hill(DIRECT_M) / direct, rel=0.15)


def test_a_radio_outside_the_room_is_not_in_it(lab, caplog):
    outside = {"radios.rx.antennas.0.position_m": [9, 0, 1], "world.room.material": None}
    inside = along(lab(cavity() | {"world.room.material": None}), [0])[0][0, 33:]
    assert inside.all()
    assert not along(lab(cavity() | outside), [0])[0][0, 33:].any()
    assert "rx is outside world.room" in caplog.text


def test_a_room_of_no_volume_cannot_reverberate(lab):
    with pytest.raises(InputError, match="reverberation needs max_m above min_m"):
        lab(cavity(height_m=0) | {"world.room.material": None})


def test_the_furnished_bench_has_the_levels_of_a_separate_model():
    """Both in the paths along the cart's way, furniture and all, and as the bound is told."""
    scenario = load_scenario("bench", (*FURNISHED, "world.blockages=[]", "world.surfaces={}"))
    emulator, time_s = Emulator(scenario), np.linspace(0, 60, 60)
    feed, panel, rx = (
        emulator.scene.stage.place((name, 0), time_s).aperture for name in ("tx", "left", "rx")
    )
    cascade = hop(feed, panel, WAVELENGTH_M)[0] * hop(rx, panel, WAVELENGTH_M)[:, 0]
    beam = focus(cascade, scenario.rig.surfaces["left"].states(5.53e9))

    def gains(left):
        profiles = {"left": left, "right": np.zeros((1, 256))}
        return emulator.scene.links("rx", time_s, profiles, {})[0][0].paths.gain[:, 0, 0]

    lit, dark = gains(beam), gains(0 * beam)
    steered = np.abs(lit[:, 1]) ** 2
    clutter, echo = ((np.abs(e[:, 3:]) ** 2).sum(-1) / steered for e in (dark, lit - dark))
    conditions = emulator.truth(0.0)[1]
    assert decibels([clutter.mean(), conditions.clutter]) == pytest.approx([-3.1] * 2, abs=3)
    assert decibels([echo.mean(), conditions.echo]) == pytest.approx([-19.6] * 2, abs=3)


def test_empty_undoes_the_other_rooms():
    world = load_scenario("bench", (*FURNISHED, *PERSON)).changed(EMPTY).world
    assert world == load_scenario("bench", EMPTY).world
    assert (world.room.reverberation_s, world.scatterers, world.people) == (0, (), ())


def test_a_busy_room_is_the_same_together_apart_and_in_blocks(monkeypatch, rng):
    rolled = 'world.patterns=[{ node = "rx", polarisation = "vertical" }]'
    scenario = load_scenario("bench", (*FURNISHED, *PERSON, *HAND, rolled))
    time_s, profiles = np.arange(3.0, 15, 2), rng.choice([-1, 1 + 0j], (6, 256))

    def response(emulator, slots):
        emulator.apply("left", profiles[slots])
        paths = emulator.links("rx", time_s[slots])[0][0].paths
        return paths.response(0, np.arange(-8, 8), 1e6, np.zeros(1))

    emulator = Emulator(scenario)
    apart = np.concatenate([response(emulator, [slot]) for slot in range(6)])
    together = response(Emulator(scenario), slice(None))
    monkeypatch.setattr("hil.emulator.blocks.BLOCK", 20_000)
    for other in (apart, response(Emulator(scenario), slice(None))):
        assert_allclose(other, together, atol=1e-4 * np.abs(together).max())
