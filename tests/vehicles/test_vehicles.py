import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose

import hil
from hil.studies.vehicles_trials import among_scatterers
from radiotrack.channel.cascade import hop_gains
from radiotrack.errors import InputError
from radiotrack.measurement.models import RANGE, RANGE_RATE, REFLECTION
from radiotrack.ris.codes import flipping_codes
from radiotrack.systems.vehicles import Vehicles

IN_PROCESS = hil.Wiring(in_process=True)


def road(*cars, **changes):
    """Cars as x, y, heading and speed, each perhaps with more keys of its course."""
    rig = hil.load_scenario("vehicles").rig.model_dump(mode="json")
    courses = {
        f"car{n}": {
            "kind": "legs",
            "position_m": [x, y, 0],
            "yaw_pitch_roll_deg": [heading, 0, 0],
            "legs": [{"duration_s": 1, "velocity_mps": [speed, 0, 0]}],
            **(more[0] if more else {}),
        }
        for n, (x, y, heading, speed, *more) in enumerate(cars)
    }
    tables = {
        "movers": dict.fromkeys(courses, rig["movers"]["car1"]),
        "surfaces": {f"on {name}": rig["surfaces"]["ris1"] | {"mover": name} for name in courses},
        "world.movers": courses,
    }
    return hil.load_scenario("vehicles", tables | changes)


def first_link(system):
    return next(iter(system.readings_of("car0")))


def distances_m(result):
    return np.linalg.norm(result.errors().position_m, axis=-1)


def test_the_codes_cancel_the_room_and_each_other():
    codes = flipping_codes(5, 16)
    assert_allclose(codes @ codes.conj().T, 16 * np.eye(5), atol=1e-12)
    assert_allclose(codes[:, ::2], -codes[:, 1::2])
    with pytest.raises(InputError, match=r"code_length: 9 surfaces need .* T of at least 18"):
        road(*[(5, 5, 0, 0)] * 9, **{"settings.code_length": 16})


def test_the_geometry_is_the_papers_with_signed_cosines():
    system = Vehicles(road((0, 0, 0, 0)).rig)
    model = system.setup.model(first_link(system), [RANGE, RANGE_RATE, REFLECTION[0]], 0.0)
    length, rate, cosine = model(np.pad([15.0, 4, 0, 10], (0, model.space.manifold.size - 4)))
    assert length == pytest.approx(np.hypot(15, 4) + 5)
    assert rate == pytest.approx(10 * (15 / np.hypot(15, 4) + 3 / 5))
    assert cosine == pytest.approx(-15 / np.hypot(15, 4) - 3 / 5)


def test_a_run_from_iq_with_free_crystals_replays_without_its_truth(tmp_path):
    crystals = {f"world.radios.{name}.crystal_ppm": 20 for name in ("tx", "rx1", "rx2", "rx3")}
    path = tmp_path / "road.h5"
    live = hil.run("vehicles", epochs=8, overrides=crystals, record=path, wiring=IN_PROCESS)
    summary = live.summary()
    assert np.isfinite(live.track.position_m).all()
    assert summary["position_rmse_m"] < min(0.05, 1.6 * summary["position_bound_m"])
    assert summary["heading_rmse_deg"] < 0.5
    assert 0.4 < summary["nees"] < 2.5
    with h5py.File(path, "a") as file:
        del file["truth"]
    assert_allclose(hil.replay(path).track.position_m, live.track.position_m, rtol=0, atol=1e-6)


def test_eight_vehicles_keep_their_identities_as_they_pass():
    cars = [(6 + n, 4 + 0.7 * n, 180 * (n % 2), 20) for n in range(8)]
    assert distances_m(hil.simulate(road(*cars), epochs=5)).max() < 0.15


def test_eight_vehicles_in_one_cell_of_delay_are_all_found_at_once():
    cars = [(2 + n, 3 + n / 2, 20, 10) for n in range(8)]
    assert distances_m(hil.simulate(road(*cars), epochs=1)).max() < 0.2


def test_a_far_vehicle_is_found_20_db_below_a_near_one_on_the_next_code():
    scenario = road(
        (12, 2.1, 10, 20), (20, 10, 170, 20), **{"settings.code_length": 4, "timing.slots": 64}
    )
    system = Vehicles(scenario.rig)
    state = np.zeros((2, system.spaces["car0"].manifold.size))
    state[:, :2] = [[12, 2.1], [20, 10]]
    link = first_link(system)
    geometry = system.spaces["car0"].at(state, 0.0).geometry(link)
    near, far = np.sqrt(np.prod(hop_gains(link, geometry, system.setup.wavelength_m), axis=0))
    assert near > 10 * far
    result = hil.simulate(scenario, epochs=5)
    assert (distances_m(result) < 4 * result.truth.position_bound_m).all()


def test_tracks_start_and_end_as_vehicles_come_and_go():
    scenario = road((8, 5, 0, 10, {"leave_s": 0.035}), (14, 7, 180, 10, {"enter_s": 0.025}))
    fixed = np.isfinite(hil.simulate(scenario, epochs=8).track.position_m[..., 0])
    assert fixed.T.astype(int).tolist() == [[1, 1, 1, 1, 1, 1, 0, 0], [0, 0, 0, 1, 1, 1, 1, 1]]


def test_a_turning_vehicle_s_heading_is_followed():
    leg = {"duration_s": 1, "velocity_mps": [10, 0, 0], "rate_deg_per_s": [0, 0, -12]}
    result = hil.simulate(road((8, 6, 20, 10, {"legs": [leg]})), epochs=20)
    assert np.degrees(np.abs(result.errors().heading_rad[5:]).max()) < 0.3


def test_strong_scatterers_cost_next_to_nothing():
    scenario = road((9, 6, 20, 10), (13, 8, 200, 20))
    clear, cluttered = (
        hil.run(among_scatterers(scenario, 30, count, 0), epochs=6, wiring=IN_PROCESS)
        for count in (0, 8)
    )
    # The noise is the same in both. A shift of this share of the bound adds 10% in quadrature.
    shift_m = np.linalg.norm(cluttered.track.position_m - clear.track.position_m, axis=-1)
    assert 0 < np.sqrt(np.mean((shift_m / clear.truth.position_bound_m) ** 2)) < 0.46


@pytest.mark.parametrize("x_m", [-1, 17])
def test_a_vehicle_beyond_the_radios_is_located(x_m):
    result = hil.simulate(road((x_m, 3, 30, 10)), epochs=1)
    assert distances_m(result)[0, 0] < min(0.5, 4 * result.truth.position_bound_m[0, 0])


def test_one_receiver_reports_every_position_that_fits(caplog):
    alone = {"radios.rx2": None, "radios.rx3": None, "settings.headings_deg": {"car0": 90}}
    said, wide = [], {"movers.car0.region.min_m": [-8, 2, 0]}
    hil.simulate(
        road((16, 5, 90, 0), **alone | wide), epochs=1, observers=[lambda e, _: said.append(e)]
    )
    # Facing across the road, it cannot be told from its image in the middle of the radios.
    assert_allclose(
        sorted(said[0].evidence["car0"].candidates_m.tolist()), [[-4, 5, 0], [16, 5, 0]], atol=0.4
    )
    assert not said[0].beliefs
    assert "car0 fits at" in caplog.text
    one = hil.simulate(
        road((9, 5, 0, 0), **alone | {"settings.headings_deg": {"car0": 0}}), epochs=1
    )
    assert distances_m(one)[0, 0] < 0.15


def test_the_published_estimator_beats_its_delays_alone():
    errors = {}
    for method in ("published", "delay-only"):
        settings = {
            "method": method,
            "code_length": 8,
            "headings_deg": {"car0": 30},
            "track": False,
        }
        errors[method] = distances_m(
            hil.simulate(road((5, 6, 30, 20), settings=settings), epochs=8)
        ).mean()
    assert errors["published"] < min(0.3, errors["delay-only"])
