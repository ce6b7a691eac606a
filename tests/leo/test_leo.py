"""The satellite system, on an eighth of the band. The energy in a symbol is the paper's."""

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose
from skyfield.api import EarthSatellite, load, wgs84

import hil
from hil.emulator.core import Emulator
from hil.studies import leo as study
from hil.studies.drawn import drawn, true_belief
from radiotrack.channel.satellite import SURROUNDINGS, gas_loss_db, scintillation_db
from radiotrack.errors import InputError
from radiotrack.geometry import so3
from radiotrack.systems import system_for
from radiotrack.systems.leo import Leo

NARROW = {
    "waveform.period": 2048,
    "waveform.subcarriers": 1875,
    "waveform.sample_rate_hz": 163.84e6,
    "waveform.subband_gap": 8,
}
IN_THE_CITY = {
    "world.movers.car.position_m": [880, 600, 1.5],
    "movers.car.guess.position_m": [881, 599, 2],
    "movers.car.guess.position_std_m": 1,
    "world.outdoors.stretches": [{"start_s": 0, "surroundings": "urban"}],
    "world.blockages": [],
}
IN_PROCESS = hil.Wiring(in_process=True)


def test_a_run_from_iq_replays_without_its_truth(tmp_path):
    path = tmp_path / "leo.h5"
    live = hil.run("leo", epochs=6, overrides=NARROW, record=path, wiring=IN_PROCESS)
    summary = live.summary()
    assert summary["position_rmse_m"] < 2.5 * summary["position_bound_m"] < 25
    assert summary["orientation_rmse_deg"] < 2
    turns = so3.matrix(live.track.quaternion_xyzw)
    assert_allclose(turns @ turns.mT, np.broadcast_to(np.eye(3), turns.shape), atol=1e-9)
    with h5py.File(path, "a") as file:
        del file["truth"]
    assert_allclose(hil.replay(path).track.position_m, live.track.position_m, rtol=0, atol=1e-6)
    smoothed = hil.replay(path, smooth=True).track.position_covariance_m2
    assert np.trace(smoothed[0, 0]) < 0.9 * np.trace(live.track.position_covariance_m2[0, 0])


def test_the_guess_is_100_m_1_mps_and_10_degrees_off():
    scenario = hil.load_scenario("leo")
    system = Leo(scenario.rig)
    guess, truth = (
        system.start()["car"],
        true_belief(system.spaces["car"], Emulator(scenario), 0).mean,
    )
    off = np.linalg.norm(guess.manifold.difference(truth, guess.mean)[:9].reshape(3, 3), axis=1)
    assert_allclose(off, [100, 1, np.radians(10)], rtol=0.03)


def test_every_path_from_iq_is_on_its_bound_about_the_truth():
    scenario, scores, names = hil.load_scenario("leo", IN_THE_CITY), [], set()
    system, emulator, ratios = Leo(scenario.rig), Emulator(scenario), []
    space, (paths,) = system.spaces["car"], system.observables

    def compare(step, _):
        plan, now = step.epoch.plan, np.array(step.epoch.plan.centre_s)
        truth, conditions = true_belief(space, emulator, now), emulator.truth(now)[1]
        ideal = {each.name: each for each in paths.ideal("car", plan, truth, conditions)}
        state = truth.mean.copy()
        for name in scenario.rig.satellites:
            late_s = emulator.air.clock_offset_s(name, "ue", now) - 100e-9
            state[space.manifold.stored[f"{name} range"]] = 299_792_458 * late_s
        for each in step.evidence["car"].measurements:
            miss = each.residuals(state[None])[0]
            scores.append(miss @ np.linalg.solve(each.covariance, miss) / len(miss))
            ratios.append(each.covariance[0, 0] / ideal[each.name].covariance[0, 0])
            names.add(each.name)

    result = hil.run(scenario, epochs=3, observers=[compare], wiring=IN_PROCESS)
    assert {"sat1 → ue", "sat5 → ue"} < names
    assert {name.split(" → ")[1] for name in names} == {"ue", "roadside", "junction"}
    assert 0.9 < np.median(ratios) < 1.15
    assert 0.6 < np.mean(scores) < 1.5
    assert np.linalg.norm(result.errors().position_m[-1]) < 0.3


DRIFTING = {"world.radios.ue": {"clock_bias_std_s": 1e-7, "clock_drift_std": 1e-8}}


def misleading(result):
    """The share of epochs that are trusted and over five deviations out."""
    error_m, covariance = result.errors().position_m, result.track.position_covariance_m2
    squares = np.vecdot(error_m, np.linalg.solve(covariance, error_m[..., None])[..., 0])
    return np.mean(result.track.trusted & (squares > 25))


@pytest.mark.parametrize(
    "known",
    [
        {"settings.clock_bias_std_s": 1e-7, "settings.clock_drift_std": 1e-8},
        {"sky.exact_clock": None},
    ],
    ids=["stated", "by default"],
)
def test_a_drifting_clock_is_estimated(known):
    scenario, beliefs = hil.load_scenario("leo", NARROW | DRIFTING | known), []
    result = hil.simulate(
        scenario, epochs=6, observers=[lambda step, _: beliefs.append(step.beliefs["car"])]
    )
    rate_mps = 299_792_458 * Emulator(scenario).ends["ue"].rate_error
    assert abs(rate_mps) > 0.5
    assert beliefs[-1].part("ue clock rate")[0] == pytest.approx(rate_mps, abs=0.2)
    assert result.track.trusted.all()
    assert result.summary()["nees"] < 2.5


def test_a_clock_that_drifts_though_the_rig_calls_it_exact_does_not_mislead(caplog):
    result = hil.simulate(hil.load_scenario("leo", NARROW | DRIFTING), epochs=4)
    assert result.summary()["nees"] > 10
    assert misleading(result) == 0
    assert "sky.exact_clock" in caplog.text


def test_watches_do_not_move_the_bound(monkeypatch):
    random = NARROW | {"settings.beams": "random"}

    def bound_m():
        return hil.simulate(hil.load_scenario("leo", random), epochs=8).truth.position_bound_m

    monkeypatch.setattr("radiotrack.state.tolerances._WATCH", 0.5)
    watched_m = bound_m()
    monkeypatch.setattr(Leo, "has_watches", lambda _: False)
    assert watched_m == pytest.approx(bound_m(), rel=1e-3)


def test_the_air_adds_the_rate_of_its_own_delay_to_the_doppler_shift():
    tracker = system_for(hil.load_scenario("leo", NARROW | {"sky.troposphere": True}).rig)
    space = tracker.spaces["car"]
    state = space.prior(np.zeros(3)).mean
    for link in (each for each in tracker.selection.by_link if each.surface is None):
        before_m, after_m = (space.at(state, at).added_length_m(link) for at in (0.9, 1.1))
        rate_mps = space.at(state, 1.0).added_rate_mps(link)
        assert rate_mps == pytest.approx((after_m - before_m) / 0.2, rel=0.01)
        assert abs(rate_mps) > 1e-4


@pytest.mark.parametrize(
    ("flaw", "known"),
    [
        ({"troposphere": {"zenith_std_m": 0.1}}, {"sky.troposphere": True}),
        ({"orbit_errors": {}}, {"sky.orbit_std_m": [500, 150, 100]}),
    ],
    ids=["troposphere", "orbits"],
)
def test_the_air_and_the_orbits_are_allowed_for(flaw, known):
    """The satellites' clocks are known here, since an unknown bias would hide much of the air."""
    clocks = {
        "world.outdoors": flaw,
        "settings.satellite_bias_s": 0,
        "settings.satellite_bias_std_s": 0,
    }
    blind, aware = (
        hil.simulate(hil.load_scenario("leo", NARROW | clocks | each), epochs=4)
        for each in ({}, known)
    )
    assert blind.summary()["nees"] > 10
    assert aware.summary()["nees"] < 2.5
    assert aware.track.trusted.all()


@pytest.mark.parametrize(
    "name", ["Riemannian UKF", "Euclidean UKF", "Euler-angle UKF", "EKF", "6D UKF"]
)
def test_each_filter_of_the_study_closes_in_from_the_guess(name):
    scenario = study.scenario({"filter": name}).changed({"timing.epochs": 4})
    assert np.linalg.norm(drawn(scenario, 0).errors().position_m[-1]) < 20


def test_the_paper_s_losses():
    assert scintillation_db(np.radians(30)) == pytest.approx(0.30)
    assert gas_loss_db(12.7e9, np.radians(30)) == pytest.approx(2 * 0.064, abs=0.002)
    assert SURROUNDINGS["urban"].line_of_sight(np.radians(45)) == pytest.approx(0.6695)


def test_a_pluto_is_refused_for_the_carrier_and_the_bandwidth():
    with pytest.raises(InputError, match=r"a carrier of 12700 MHz.*a bandwidth of"):
        hil.run("leo", wiring=hil.Wiring(radios={"ue": "ip:127.0.0.1:1"}))


def test_real_elements_are_where_skyfield_sees_them_and_survive_a_handover(real_data):
    path = real_data / "tle/starlink.tle"
    real = {"world.outdoors.troposphere": {"zenith_std_m": 0.1}, "world.outdoors.orbit_errors": {}}
    scenario = hil.load_scenario("leo", NARROW | real | {"sky.tle": str(path), "sky.mask_deg": 55})
    orbits, lines = scenario.rig.constellation(), path.read_text().splitlines()
    assert (orbits.serving(0) != orbits.serving(19)).any()
    first = next(n for n, e in enumerate(lines) if e[2:7] == orbits.names[orbits.serving(0)[0]])
    seen = EarthSatellite(*lines[first : first + 2]) - wgs84.latlon(48, 11)
    height, bearing, distance = seen.at(load.timescale().utc(2025, 11, 25, 12)).altaz()
    level = distance.m * np.cos(height.radians)
    theirs = [
        level * np.sin(bearing.radians),
        level * np.cos(bearing.radians),
        distance.m * np.sin(height.radians),
    ]
    assert_allclose(
        orbits.flight(orbits.serving(0)[:1], np.zeros(1)).position_m[0, 0], theirs, atol=60
    )
    result = hil.run(scenario, epochs=20, wiring=IN_PROCESS)
    assert result.rejected == 0
    assert result.summary()["position_rmse_m"] < 2.5 * result.summary()["position_bound_m"]


def test_a_bad_checksum_and_stale_elements_are_named_by_line(real_data, tmp_path):
    lines = (real_data / "tle/iridium.tle").read_text().splitlines()
    with pytest.raises(InputError, match=r"iridium.tle, line \d+: elements of 2024-11"):
        hil.load_scenario("leo", {"sky.tle": str(real_data / "tle/iridium.tle")})
    lines[4] = lines[4][:68] + str((int(lines[4][68]) + 1) % 10)
    (tmp_path / "bad.tle").write_text("\r\n".join(lines), "utf-16")
    with pytest.raises(InputError, match="line 5: the checksum"):
        hil.load_scenario("leo", {"sky.tle": str(tmp_path / "bad.tle")})


def test_a_real_flight_shows_its_gyro_bias(real_data):
    """The noise is that of the unit in flight, where a second of dead reckoning errs by 2 cm."""
    files = {"poses": str(real_data / "euroc/truth.tum"), "imu": str(real_data / "euroc/imu.csv")}
    sensor = {
        "gyro_noise": 1e-3,
        "linear_noise": 0.02,
        "gyro_bias_std": 0.1,
        "linear_bias_std": 0.2,
    }
    flight = {
        "surfaces": {},
        "world.blockages": [],
        "world.movers.car": {"kind": "log", **files},
        "imu": sensor,
        "radios.ue.antennas.0.elevation_deg": -20,
        "movers.car.guess.velocity_mps": [0.4, 0.6, 0],
        "movers.car.guess.yaw_pitch_roll_deg": [175, -62, 180],
    }
    scenario, beliefs = hil.load_scenario("leo", NARROW | flight), []
    observers = [lambda step, _: beliefs.append(step.beliefs["car"])]
    # An error of position lasts for a whole run, so one run's NEES has few degrees of freedom.
    runs = [hil.simulate(scenario, epochs=60, seed=seed, observers=observers) for seed in (0, 1)]
    assert_allclose(beliefs[-1].part("gyro_bias"), [-0.003, 0.021, 0.078], atol=0.005)
    assert 0.5 < np.mean([each.summary()["nees"] for each in runs]) < 2
