"""Receive channels, oscillators and the survey of the panels."""

import json
from dataclasses import replace

import numpy as np
import pytest

from hil.calibration import calibrate_channels, read_points, save_scenario, survey_surfaces
from hil.calibration.emulated import visiting
from hil.devices.connect import Wiring, connect
from hil.emulator.stage import Stage
from hil.emulator.virtual.context import PHY
from hil.jobs.run import run
from hil.jobs.simulate import simulate
from hil.scenarios import load_scenario
from radiotrack.epoch import Epoch, Plan
from radiotrack.errors import InputError, JobError
from radiotrack.ofdm.receiver import Receivers
from radiotrack.rig.calibration import compare_channels, true_reference_hz

HERE = Wiring(in_process=True)
UNCALIBRATED = {"rig.radios.rx.calibrations": []}
FREQUENCY_HZ = np.r_[-50:-3, 4:51] * 156_250.0
POINTS_M = np.array(
    [[2, -0.8, 1], [2, 0.8, 1.5], [2.7, 0, 1.2], [3.4, 0.9, 1], [3.4, -0.9, 1.5], [2.6, 0, 1.7]]
)
ASKEW = {
    "world.misplaced": [
        {"node": "left", "shift_m": [0, 0.02, 0], "turn_deg": [2, 0, 0]},
        {"node": "right", "shift_m": [0.02, 0, 0], "turn_deg": [-1.4, 1.4, 0], "mirrored": True},
        {"node": "tx", "antenna": 1, "shift_m": [0, 0, 0.02]},
    ]
}


def split(rng, second):
    """Captures of one signal on two channels, each with its own phase and timing."""
    turns = rng.uniform(size=(16, 1, 1)) + rng.uniform(0, 1e-6, (16, 1, 1)) * FREQUENCY_HZ
    values = np.exp(2j * np.pi * turns) * np.stack([np.ones_like(second), second])
    return values + rng.normal(0, 0.02, (*values.shape, 2)) @ [1, 1j]


@pytest.mark.parametrize(("phase_deg", "gain_db", "delay_s"), [(140, -1, 3e-9), (-179, 2, -80e-9)])
def test_channels_built_by_hand_are_measured(rng, phase_deg, gain_db, delay_s):
    second = 10 ** (gain_db / 20) * np.exp(
        1j * np.radians(phase_deg - 360 * FREQUENCY_HZ * delay_s)
    )
    found = compare_channels(split(rng, second), FREQUENCY_HZ, "unit", 5e9, 40)
    assert found.phase_deg == pytest.approx(phase_deg, abs=0.2)
    assert found.imbalance_db == pytest.approx(gain_db, abs=0.05)
    assert found.delay_s == pytest.approx(delay_s, abs=0.1e-9)
    np.testing.assert_allclose(found.response(FREQUENCY_HZ), second, atol=0.01)


def test_a_loose_cable_is_no_calibration(rng):
    for second in (np.full(94, 0.03 + 0j), np.exp(2j * np.pi * rng.uniform(size=94))):
        with pytest.raises(JobError, match="splitter"):
            compare_channels(split(rng, second), FREQUENCY_HZ, "unit", 5e9, 40)


def test_channels_that_differ_by_an_echo_or_in_time_are_no_calibration(rng):
    echo = 1 + 0.1 * np.exp(-2j * np.pi * FREQUENCY_HZ * 60e-9)
    with pytest.raises(JobError, match=r"multipath.*antennas"):
        compare_channels(split(rng, echo), FREQUENCY_HZ, "unit", 5e9, 40)
    moving = split(rng, np.ones(94, complex))
    moving[:, 1] *= np.exp(1j * np.radians(np.linspace(0, 10, 16)))[:, None]
    with pytest.raises(JobError, match=r"hold still.*antennas"):
        compare_channels(moving, FREQUENCY_HZ, "unit", 5e9, 40)


@pytest.mark.parametrize(
    ("is_wide", "changes", "attenuation_db", "message"),
    [
        (False, {}, 30, "loses"),
        (False, {"world.room": None}, 30, "loses"),
        (True, {}, 70, "multipath|same"),
    ],
)
def test_antennas_in_place_of_the_splitter_are_refused(
    lab, paired_bench, is_wide, changes, attenuation_db, message
):
    bench = lab(scenario=load_scenario(paired_bench if is_wide else "bench", changes))
    with pytest.raises(JobError, match=f"({message}).*antenna"):
        calibrate_channels(bench.scenario, bench.wiring, attenuation_db=attenuation_db)
    assert bench.devices["tx"].chip.calibrations == 1


def test_a_missing_attenuator_is_pointed_out(loopback, plain_scenario, caplog):
    radios = {"tx": {"role": "transmit"}, "rx": {"role": "receive", "gain_db": 20}}
    scenario = plain_scenario({n: each | {"hardware": "pluto-wide"} for n, each in radios.items()})
    for loss_db in (30, 1):
        unit = loopback(hardware="pluto-wide", loss_db=loss_db)
        wiring = Wiring({"tx": unit.uri, "rx": unit.uri}, transmit=True)
        (found,) = calibrate_channels(scenario, wiring, gains_db=[20]).calibrations
        assert found.passband.gain_db[0] == pytest.approx(-1.8, abs=0.1)
        assert ("is it missing" in caplog.text) == (loss_db == 1)
        assert unit.chip.calibrations == 1


def test_a_unit_with_no_serial_number_takes_only_the_calibration_of_its_label(lab, caplog):
    def calibrations_found(label, *serials):
        table = bench.scenario.rig.radios["rx"].calibrations[0].model_dump()
        tables = [table | {"serial": serial} for serial in serials]
        scenario = bench.scenario.changed({"rig.radios.rx.calibrations": tables})
        radios = bench.wiring.radios | {"rx": bench.wiring.radios["rx"] + label}
        with connect(scenario, replace(bench.wiring, radios=radios)) as devices:
            return [each.serial for each in devices.rig.radios["rx"].calibrations]

    bench = lab("rx.no_serial=true")
    assert calibrations_found("", "", "unknown", "blue") == []
    assert "no serial number" in caplog.text
    assert calibrations_found("#blue", "blue", "red") == ["blue"]
    with pytest.raises(InputError, match=r"no serial number.*#blue"):
        calibrate_channels(bench.scenario, bench.wiring)


@pytest.fixture
def five_plutos(plain_scenario):
    """Two that transmit, one of them on the cart, and three fixed ones with two antennas each."""
    sender = {"role": "transmit", "hardware": "pluto-wide", "gain_db": -20}
    radios = {"tx": sender | {"mover": "cart"}}
    radios["beacon"] = sender | {"antennas": [{"position_m": [3, 1, 0]}]}
    flaws = {}
    for name, y_m, phase_deg in (("a", -1, 140), ("b", 0, -60), ("c", 1, 15)):
        antennas = [{"shape": [2, 1], "position_m": [0, y_m, 0]}]
        radios[name] = {"role": "receive", "hardware": "pluto-2r2t", "antennas": antennas}
        radios[name]["gain_db"] = 40
        flaws[name] = {"channel_phase_deg": phase_deg, "crystal_ppm": 20}
    return plain_scenario(radios).changed({"world.radios": flaws})


def test_each_of_several_receivers_is_calibrated_with_a_moving_transmitter(libiio, five_plutos):
    for name in five_plutos.rig.receivers:
        wiring = Wiring(virtual_hardware=True, faults=("beacon.no_serial=true",))
        five_plutos = calibrate_channels(five_plutos, wiring, receiver=name).scenario
    found = [each for radio in five_plutos.rig.receivers.values() for each in radio.calibrations]
    assert [each.serial for each in found] == ["emulated-a", "emulated-b", "emulated-c"]
    assert [each.phase_deg for each in found] == pytest.approx([140, -60, 15], abs=0.2)


def test_two_plutos_transmit_and_three_receive(lab, five_plutos, is_silent):
    bench = lab(scenario=five_plutos)
    with connect(bench.scenario, bench.wiring) as devices:
        epoch = Epoch(0, *devices.execute(Plan(np.zeros(2))))
        for name, y_m in zip("abc", (-1, 0, 1), strict=True):
            response = Receivers(devices.rig, devices.pilot)(name, epoch, None)
            assert response.usable.all()
            heard_dbm = 10 * np.log10(np.mean(np.abs(response.values) ** 2, axis=(0, 1, 3))) + 30
            friis_db = 20 * np.log10(4 * np.pi * np.hypot(3, [y_m, y_m - 1]) / 0.05421)
            assert heard_dbm == pytest.approx(-23 - friis_db, abs=0.3)
    assert all(is_silent(bench.devices[name]) for name in ("tx", "beacon"))
    with pytest.raises(JobError, match="antennas"):  # and not for the URIs of the other three
        calibrate_channels(bench.scenario, bench.wiring, receiver="b")
    doubled = replace(bench.wiring, radios=bench.wiring.radios | {"c": bench.wiring.radios["a"]})
    with pytest.raises(InputError, match="a and c are both"), connect(bench.scenario, doubled):
        pass


def test_a_receiver_that_sees_the_carrier_low_runs_fast():
    assert true_reference_hz(40e6, 5e9, -50e3) == pytest.approx(40_000_400)


@pytest.mark.parametrize(("phase_deg", "ppm"), [(140, 20), (-75, -13)])
def test_the_phase_and_the_oscillator_are_found_on_virtual_hardware(libiio, phase_deg, ppm):
    exact = {"channel_phase_deg": phase_deg, "channel_phase_std_deg": 0, "crystal_offset_ppm": ppm}
    world = {f"world.radios.rx.{key}": value for key, value in exact.items()}
    world |= {f"world.radios.{name}.crystal_ppm": 0 for name in ("rx", "tx")}
    scenario = load_scenario("bench", UNCALIBRATED | world)
    result = calibrate_channels(scenario, Wiring(virtual_hardware=True))
    (found,) = result.scenario.rig.radios["rx"].calibrations
    assert result.source == "virtual-hardware"
    assert found.phase_deg == pytest.approx(phase_deg, abs=0.1)
    assert found.imbalance_db == pytest.approx(-0.4, abs=0.05)
    assert found.delay_s == pytest.approx(0.2e-9, abs=0.05e-9)
    assert result.xo_correction_hz == pytest.approx(40e6 + 40 * ppm, abs=2)


def test_a_unit_that_is_given_its_xo_correction_sees_no_offset(lab):
    bench, offsets_hz = lab(), []
    corrected = calibrate_channels(load_scenario("bench"), HERE)
    assert abs(corrected.cfo_hz) > 20e3
    bench.devices["rx"].chip.write((PHY, "xo_correction"), str(corrected.xo_correction_hz))
    watch = [lambda step, _: offsets_hz.extend(step.responses["rx"].cfo_hz)]
    run(bench.scenario, epochs=1, wiring=bench.wiring, observers=watch)
    assert abs(np.median(offsets_hz)) < 300


def test_a_run_warns_unless_a_calibration_fits_unit_lo_and_gain(caplog):
    def warns(scenario, **changes):
        caplog.clear()
        with connect(scenario.changed(changes), HERE):
            return "no calibration" in caplog.text

    bare = load_scenario("bench", UNCALIBRATED)
    once = calibrate_channels(bare, HERE, gains_db=[40, 41]).scenario
    assert not caplog.records
    assert "uncalibrated" in [each.code for each in run(bare, epochs=1, wiring=HERE).warnings]
    twice = calibrate_channels(once, HERE, gains_db=[41]).scenario
    low, high = twice.rig.radios["rx"].calibrations
    assert (low.receive_gain_db, high.receive_gain_db) == (40, 41)
    assert abs(low.phase_deg - high.phase_deg) > 1
    gain = {"rig.radios.rx.gain_db": 41}
    assert not warns(twice, **gain)
    assert warns(bare, **gain)
    assert warns(twice, **{"rig.radios.rx.gain_db": 42})
    assert warns(twice, **gain, **{"rig.waveform.carrier_hz": 5.5e9})
    assert warns(twice, **gain, **{"rig.radios.rx.calibrations.1.serial": "another"})


def test_a_receiver_that_hears_nothing_asks_for_the_cable():
    deaf = load_scenario("bench", {"world.radios.rx.noise_figure_db": 90})
    with pytest.raises(JobError, match=r"does not hear tx.*attenuator"):
        calibrate_channels(deaf, HERE, gains_db=[0])


def test_the_command_writes_a_scenario_that_loads_the_same(cli, tmp_path):
    out = tmp_path / "my lab.toml"
    printed = json.loads(cli("calibrate", "--gain", 44, "--json", "--out", out))
    saved = load_scenario(out)
    assert saved.rig.radios["rx"].calibrations[-1].model_dump() == printed["calibrations"][0]
    assert saved == calibrate_channels(load_scenario("bench"), HERE, gains_db=[44]).scenario
    with pytest.raises(InputError, match="--force"):
        save_scenario(saved, out)
    with pytest.raises(InputError, match="receive gain of 70"):
        cli("calibrate", "--gain", 70)


@pytest.fixture(scope="module")
def surveyed():
    scenario = load_scenario("bench", ASKEW)
    return scenario, survey_surfaces(scenario, POINTS_M, HERE, seed=1)


def test_the_survey_finds_the_mirrored_panel_and_leaves_the_world_as_it_was(surveyed):
    before, survey = surveyed
    after = survey.scenario
    assert [each.mirrored for each in after.rig.surfaces.values()] == [False, True]
    was, now = (Stage(each.rig, each.world, 1).mounted for each in (before, after))
    for key in was:
        np.testing.assert_allclose(now[key].position_m, was[key].position_m, atol=1e-12)
        np.testing.assert_allclose(now[key].rotation, was[key].rotation, atol=1e-12)


def test_misplaced_panels_track_to_five_centimetres_only_after_the_survey(surveyed):
    before, survey = surveyed
    unmirrored = before.changed({"world.misplaced.1.mirrored": False})
    errors_m = [
        simulate(scenario, epochs=50, seed=1).summary()["position_rmse_m"]
        for scenario in (unmirrored, survey.scenario)
    ]
    assert errors_m[1] < 0.05 < errors_m[0]


def test_a_point_that_the_receiver_was_not_at_is_left_out(monkeypatch, caplog):
    def astray(scenario, receiver, points_m, dwell_s):
        return visiting(scenario, receiver, np.vstack([[2, 0.3, 1.7], points_m[1:]]), dwell_s)

    monkeypatch.setattr("hil.calibration.survey.visiting", astray)
    survey = survey_surfaces(load_scenario("bench"), POINTS_M[:4], HERE, seed=1)
    assert survey.placements["left"].used.tolist() == [False, True, True, True]
    assert survey.placements["left"].surface.azimuth_deg == pytest.approx(-25, abs=0.5)
    assert "left missed point 1" in caplog.text


@pytest.mark.parametrize("turn_deg", [[20, 0, 0], [0, 0, 180]])
def test_a_panel_far_from_its_pose_is_a_failed_survey(turn_deg):
    turned = load_scenario("bench", {"world.misplaced": [{"node": "left", "turn_deg": turn_deg}]})
    with pytest.raises(JobError, match="beams of left are not where"):
        survey_surfaces(turned, POINTS_M[:3], HERE)


@pytest.mark.parametrize(
    ("points_m", "message"),
    [(POINTS_M[[0, 1, 1]], "3 different points"), (POINTS_M * [-1, 1, 1], "not in front of left")],
)
def test_unfit_points_are_refused(points_m, message):
    with pytest.raises(InputError, match=message):
        survey_surfaces(load_scenario("bench"), points_m, HERE)


def test_on_hardware_the_user_is_asked_to_move_and_may_give_up(lab, is_silent):
    bench, asked = lab(), []

    def give_up(index, point_m):
        asked.append((index, *point_m))
        raise KeyboardInterrupt

    with pytest.raises(InputError, match="--transmit"):
        survey_surfaces(
            bench.scenario, POINTS_M, replace(bench.wiring, transmit=False), move_to=give_up
        )
    with pytest.raises(KeyboardInterrupt):
        survey_surfaces(bench.scenario, POINTS_M, bench.wiring, move_to=give_up)
    assert asked == [(0, 2, -0.8, 1)]
    assert is_silent(bench.devices["tx"])


@pytest.mark.parametrize(
    "text",
    [
        "2.5 -0.8 1\n3 0 1.5\n",
        "Room 2\r\n\r\nPoint;Z (cm);X (cm);Y (cm)\r\n1;100;250,0;-80\r\n2;150;300;0\r\n",
        "x_m,y_m,z_m\nm,m,m\n2.5,-0.8,1\n3,0,1.5\n",
        "x_mm,y_mm,z_mm\n2500,-800,1000\n3000,0,1500\n",
    ],
)
def test_points_are_read_as_people_write_them(tmp_path, text):
    (path := tmp_path / "points.csv").write_text(text, encoding="utf-16", newline="")
    np.testing.assert_allclose(read_points(path), [[2.5, -0.8, 1], [3, 0, 1.5]])


@pytest.mark.parametrize("text", ["1,2\n3,4\n", "x_ell,y_ell,z_ell\n1,2,3\n", "x,y,depth\n1,2,3\n"])
def test_points_in_other_columns_or_units_are_refused(tmp_path, text):
    (path := tmp_path / "points.csv").write_text(text)
    with pytest.raises(InputError, match="--columns"):
        read_points(path)
