"""The scenes of the ``vehicles`` study, and one trial of each."""

from typing import Any

import numpy as np

from hil.devices.connect import Wiring
from hil.emulator.core import Emulator
from hil.emulator.poses import Trajectory
from hil.emulator.randomness import generator
from hil.jobs.run import run
from hil.jobs.simulate import simulate
from hil.scenarios import Scenario, load_scenario
from hil.studies.parts import Case, Outcome, tracked
from radiotrack.bounds import cramer_rao_bound
from radiotrack.bounds.posterior import measurement_information
from radiotrack.channel.budget import from_db
from radiotrack.geometry import so3
from radiotrack.systems.vehicles import Vehicles
from radiotrack.types import Floats

SWEEPS: dict[str, tuple[str, tuple[int, ...], int]] = {  # label, values, and the usual one
    "spacing_khz": ("subcarrier spacing (kHz)", (30, 60, 120, 240), 120),
    "subcarriers": ("subcarriers", (128, 256, 512, 1024), 512),
    "power_dbm": ("transmit power (dBm)", (15, 20, 30), 30),
    "receivers": ("receivers", (3, 5, 9), 3),
    "code_length": ("T", (16, 32, 64), 32),
    "profiles": ("N_T", (2, 4, 8), 2),
}
MAP_M = np.linspace(-2, 30, 33), np.linspace(2, 12, 11)

_FFT_SIZE = 8192
_DRIVEN_NOISE = 0.1
"""The process noise of a filter that is told the acceleration. The paper gives none."""
_STEPS = 20
"""Of the runs on one path. The paper's have 16."""


def _course(scenario: Scenario, mover: str) -> tuple[Floats, Floats, Floats]:
    """The true position, velocity and acceleration at the start."""
    assert scenario.world is not None
    poses = Trajectory(scenario.world.movers[mover], 0, mover).at(np.array([0.0, 0.1]))
    return poses.position_m[0], poses.velocity_mps[0], np.diff(poses.velocity_mps, axis=0)[0] / 0.1


def _with_method(scenario: Scenario, method: str, is_driven: bool = True) -> Scenario:
    """The paper's methods are told each heading and, as there, each acceleration."""
    if method == "likelihood":
        return scenario
    assert scenario.world is not None
    courses = scenario.world.model_dump()["movers"]
    changes = {
        "settings.method": method,
        "settings.code_length": scenario.rig.settings["code_length"] // 4,
        "settings.fft_size": _FFT_SIZE,
        "settings.headings_deg": {n: e["yaw_pitch_roll_deg"][0] for n, e in courses.items()},
        "tracker.name": "eskf",
    }
    if is_driven:
        known = {name: _course(scenario, name)[2][:2].tolist() for name in courses}
        changes |= {
            "settings.accelerations_mps2": known,
            "settings.acceleration_noise": _DRIVEN_NOISE,
        }
    return scenario.changed(changes)


def _on_one_clock(scenario: Scenario) -> Scenario:
    """As the paper's radios are. The built-in ones take each ToA against the direct path."""
    return scenario.changed({f"radios.{name}.clock": "network" for name in scenario.rig.radios})


def _without(*numbers: int) -> dict[str, None]:
    """The keys that take these vehicles off the road."""
    keys = "world.movers.car{}", "movers.car{}", "surfaces.ris{}"
    return dict.fromkeys(key.format(number) for number in numbers for key in keys)


def among_scatterers(scenario: Scenario, level_db: float, count: int, seed: int) -> Scenario:
    """With scatterers around the road, each this far above a vehicle in the middle of it."""
    rng, rig = generator(seed, "scatterers"), scenario.rig
    ends_m = np.array([each.antennas[0].position_m for each in rig.radios.values()])[[0, 2]]
    places_m = np.column_stack(
        [rng.uniform(-5, 25, count), rng.uniform(11, 20, count), np.zeros(count)]
    )
    places_m[1::2, 1] -= 25

    def spreading(place_m: Any) -> float:
        return float(np.prod(((place_m - ends_m) ** 2).sum(-1)))

    # A surface under a broad profile has the cross-section of its elements together.
    vehicle_m2 = next(iter(rig.surfaces.values())).size * rig.waveform.wavelength_m**2 / (4 * np.pi)
    per_spreading = from_db(level_db) * vehicle_m2 / spreading(np.array([10, 6.5, 0]))
    tables = [
        {"position_m": e.tolist(), "cross_section_m2": per_spreading * spreading(e)}
        for e in places_m
    ]
    return scenario.changed({"world.scatterers": tables})


def paths(case: Case, seed: int) -> Outcome:
    """The four vehicles. Our tracks are from IQ, and the rest from channel responses."""
    method, track = case.get("method", "likelihood"), case.get("track", True)
    loaded = load_scenario("vehicles", {"settings.track": track})
    if "scatterers" in case:
        loaded = among_scatterers(loaded, 30, case["scatterers"], seed)
    loaded = _with_method(loaded, method, case.get("acceleration", True))
    if track and method == "likelihood":
        result = run(loaded, seed=seed, wiring=Wiring(in_process=True))
    else:
        result = simulate(loaded, seed=seed)
    assert result.truth is not None
    places = {"position_m": result.track.position_m, "true_m": result.truth.position_m}
    return tracked(result) | places


def first_path(case: Case, seed: int) -> Outcome:
    """The paper's method on the first vehicle alone, for its Figs. 9 and 10.

    With ``start_std_m`` it is an oracle, as in Fig. 10: it starts that far from the true position
    on each axis, with the true velocity, and has no process noise.
    """
    length = case.get("code_length", 16)
    changes: dict[str, Any] = {
        "radios.tx.power_dbm": case.get("power_dbm", 25),
        "timing.slots": 2 * length,
        "settings": {"code_length": length, "track": case.get("track", True)},
    }
    loaded = load_scenario("vehicles", changes | _without(2, 3, 4))
    loaded = _with_method(_on_one_clock(loaded), "published")
    off_m = np.zeros(3)
    if (std_m := case.get("start_std_m")) is not None:
        place_m, velocity_mps, _ = _course(loaded, "car1")
        off_m[:2] = std_m * generator(seed, "start").normal(size=2)
        guess = {"position_m": (place_m + off_m).tolist(), "position_std_m": std_m}
        guess |= {"velocity_mps": velocity_mps.tolist(), "velocity_std_mps": 0}
        loaded = loaded.changed({"movers.car1.guess": guess, "settings.acceleration_noise": 0})
    return tracked(simulate(loaded, epochs=_STEPS, seed=seed)) | {"start_m": np.linalg.norm(off_m)}


def _parked(case: Case, seed: int) -> Scenario:
    """One vehicle by a spot, usually (7, 7) m, and another anywhere, for one epoch.

    The first is not at that very spot, so that an FFT's grid is as often unlucky as lucky.
    """
    value = {key: case.get(key, usual) for key, (_, _, usual) in SWEEPS.items()}
    rng, spacing_hz = generator(seed, "parked"), 1e3 * value["spacing_khz"]
    receiver = load_scenario("vehicles").rig.radios["rx1"].model_dump()
    period = value["subcarriers"] * 5 // 4
    changes: dict[str, Any] = {
        "waveform.period": period,
        "waveform.subcarriers": value["subcarriers"],
        "waveform.sample_rate_hz": period * spacing_hz,
        "timing.slot_s": 1.125 / spacing_hz,
        "timing.slots": value["code_length"] * value["profiles"],
        "timing.epochs": 1,
        "settings": {"code_length": value["code_length"], "track": False},
        "radios.tx.power_dbm": value["power_dbm"],
    }
    x_m, y_m = case.get("x_m", 7), case.get("y_m", 7)
    low_m = np.array([[x_m - 0.5, y_m - 0.5, 0], [0, 3, 0]])
    high_m = np.array([[x_m + 0.5, y_m + 0.5, 0], [20, 10, 0]])
    places_m = rng.uniform(low_m, high_m, low_m.shape).tolist()
    for number, place_m in enumerate(places_m, 1):
        course = {"kind": "legs", "position_m": place_m, "yaw_pitch_roll_deg": [30, 0, 0]}
        changes[f"world.movers.car{number}"] = course
    for number in range(4, value["receivers"] + 1):
        changes[f"radios.rx{number}"] = receiver | {
            "antennas": [{"position_m": [10 + 2 * number, 0, 0]}]
        }
    return _on_one_clock(load_scenario("vehicles", changes | _without(3, 4)))


def snapshot(case: Case, seed: int) -> Outcome:
    """Of two parked vehicles."""
    return tracked(simulate(_with_method(_parked(case, seed), case["method"], False), seed=seed))


def bound_map(case: Case, seed: int) -> Outcome:
    """Of a snapshot with the profiles of a track, at a heading of 30° that is not known."""
    loaded = load_scenario("vehicles")
    system, conditions = Vehicles(loaded.rig), Emulator(loaded).truth(0.0)[1]
    space, (paths,) = system.spaces["car1"], system.observables
    heading = so3.from_euler(np.radians([30, 0, 0]))
    plan = system.plan(loaded.rig.timing.slot_times(0.0), {"car1": space.prior(np.zeros(3))})
    free = np.flatnonzero(space.prior(np.zeros(3)).covariance.diagonal())
    free = np.setdiff1d(free, np.r_[space.manifold.tangent["heading_rate"], space.watched.rows])
    bounds = np.empty((len(MAP_M[1]), len(MAP_M[0]), 3))
    for row, column in np.ndindex(bounds.shape[:2]):
        there = space.prior(np.array([MAP_M[0][column], MAP_M[1][row], 0]), heading)
        ideal = paths.ideal("car1", plan, there, conditions)
        information = measurement_information(space.manifold, there.mean, ideal)
        position_m2 = cramer_rao_bound(information[np.ix_(free, free)]).diagonal()[:2].sum()
        length_m2, _, cosine = ideal[0].covariance.diagonal()
        bounds[row, column] = np.sqrt([position_m2, length_m2, cosine])
    return {"bounds": bounds}
