"""Rooms against closed forms, a ray traced by hand, and a separate model of the bench."""

import itertools
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from hil.emulator.core import Emulator
from hil.scenarios import load_scenario
from radiotrack.channel.aperture import hop
from radiotrack.channel.images import Shoebox
from radiotrack.channel.materials import fresnel, permittivity
from radiotrack.errors import InputError
from radiotrack.ris.codebook import focus

BENCH = Path(__file__).parents[1] / "release/scenarios/bench.toml"
WAVELENGTH_M = 299_792_458 / 5.53e9
BOX = {"min_m": [-1.5, -3, 0], "max_m": [5.5, 3, 3]}
TX_M, RX_M = np.array([0.5, -1, 1.6]), np.array([3.0, 0.5, 1.2])
PANEL = {"shape": [12, 8], "position_m": [0, 1.5, 1.4], "azimuth_deg": -25, "pattern_exponent": 1}


def room(material="absorber", **walls):
    return {"world.room": BOX | {"material": material, "walls": walls}}


def riding(radio):
    return {f"rig.radios.{radio}.mover": "cart", f"rig.radios.{radio}.antennas": [{}]}


def friis(length_m):
    return WAVELENGTH_M / (4 * np.pi * length_m) * np.exp(-2j * np.pi * length_m / WAVELENGTH_M)


def decibels(power):
    return 10 * np.log10(power)


def test_fresnel_has_its_normal_incidence_brewster_angle_and_slab_resonances():
    four = np.array(4.0 + 0j)
    assert_allclose(fresnel(four, np.array(1.0)), [-1 / 3, 1 / 3])
    assert_allclose(fresnel(four, np.cos(np.arctan(2))), [-0.6, 0], atol=1e-12)
    assert_allclose(fresnel(four, np.array(1.0), 1 / 4), 0, atol=1e-12)  # half a wave inside
    assert_allclose(fresnel(four, np.array(1.0), 1 / 8), [-0.6, 0.6])  # a quarter-wave transformer


def test_a_lossy_slab_tends_to_a_half_space():
    concrete, cosine = np.array(permittivity("concrete", 5e9)), np.array(0.7)
    siemens = 0.0462 * 5**0.7822
    assert concrete == pytest.approx(5.24 - 1j * siemens / (2 * np.pi * 5e9 * 8.854e-12), rel=1e-3)
    assert_allclose(fresnel(concrete, cosine, 30), fresnel(concrete, cosine))


@pytest.mark.parametrize(
    ("wall", "axis", "plane_m", "sign"),
    [
        ("min_x", 0, -1.5, -1),
        ("max_x", 0, 5.5, -1),
        ("min_y", 1, -3, -1),
        ("max_y", 1, 3, -1),
        ("floor", 2, 0, 1),
        ("ceiling", 2, 3, 1),
    ],
)
def test_a_vertical_dipole_has_the_textbook_image_in_metal(
    lab, paths_of, wall, axis, plane_m, sign
):
    gain, length_m = paths_of(lab(room(**{wall: "metal"})))
    image_m = TX_M.copy()
    image_m[axis] = 2 * plane_m - TX_M[axis]
    expected_m = np.linalg.norm([TX_M - RX_M, image_m - RX_M], axis=-1)
    assert_allclose(length_m, expected_m)
    assert_allclose(gain[0, 0], friis(expected_m) * [1, sign], rtol=2e-3)


def test_a_concrete_floor_gives_the_two_ray_model(lab, paths_of):
    gain, length_m = paths_of(lab(room(floor="concrete")))
    grazing, ground = np.arcsin(2.8 / length_m[1]), permittivity("concrete", 5.53e9)
    impedance = np.sqrt(ground - np.cos(grazing) ** 2) / ground
    reflection = (np.sin(grazing) - impedance) / (np.sin(grazing) + impedance)
    assert gain[0, 0, 1] == pytest.approx(reflection * friis(length_m[1]), rel=1e-4)


def traced(place_m, direction, length_m, corners_m, walls):
    """Bounce a ray about the real room, with its field as a vector: its end, and its θ part."""

    def vertical(ray):
        level = np.cross([0, 0, 1], ray)
        return np.cross(level / np.linalg.norm(level), ray)

    field = vertical(direction).astype(complex)
    while True:
        sides = (direction > 0).astype(int)
        reach_m = (corners_m[sides, range(3)] - place_m) / direction
        axis = reach_m.argmin()
        if reach_m[axis] > length_m:
            return place_m + length_m * direction, field @ vertical(direction)
        place_m, length_m = place_m + reach_m[axis] * direction, length_m - reach_m[axis]
        normal = np.eye(3)[axis]
        onward, across = direction - 2 * direction[axis] * normal, np.cross(direction, normal)
        across /= np.linalg.norm(across)
        te, tm = fresnel(walls[sides[axis], axis], abs(direction[axis]))
        in_plane = tm * (field @ np.cross(across, direction)) * np.cross(across, onward)
        field, direction = te * (field @ across) * across + in_plane, onward


def test_every_image_is_a_ray_that_bounces_round_the_real_room(rng):
    corners_m = np.array([BOX["min_m"], BOX["max_m"]], float)
    walls = rng.uniform(2, 9, (2, 3)) - 1j * rng.uniform(0, 3, (2, 3))
    box, (source_m, target_m) = Shoebox(corners_m, walls, 4), rng.uniform(*corners_m, (2, 3))
    rays = box.rays(source_m, target_m)
    assert len(np.unique(rays.length_m.round(9))) == 1 + 6 + 18 + 38 + 66
    ours = box.reflection(np.arange(box.size), np.tile(target_m, (box.size, 1)), rays.arrival)
    for length_m, departure, reflection in zip(rays.length_m, rays.departure, ours, strict=True):
        end_m, field = traced(source_m, departure, length_m, corners_m, walls)
        assert_allclose(end_m, target_m, atol=1e-9)
        assert reflection == pytest.approx(field, abs=1e-5)


def test_rays_straight_at_a_wall_and_along_the_floor_are_finite(lab, paths_of):
    for tx_m, rx_m in (([3, 0, 2], [3, 0, 1]), ([1, 0, 0], [3, 0, 0])):
        ends = {"radios.tx.antennas.0.position_m": tx_m, "radios.rx.antennas.0.position_m": rx_m}
        gain, length_m = paths_of(lab(room("concrete") | ends))
        assert len(length_m) > 6
        assert (np.abs(gain[0, 0]) <= np.abs(friis(length_m)) * 1.0001).all()


@pytest.mark.parametrize("mover", ["rx", "tx", "panel"])
def test_a_surface_and_a_metal_wall_are_as_with_mirrored_radios(lab, paths_of, rng, mover):
    changes = room(max_y="metal") | {"rig.surfaces.panel": PANEL}
    changes |= {"rig.radios.rx.antennas.0.shape": [2, 1]}
    if mover == "panel":
        changes["rig.surfaces.panel"] = PANEL | {"mover": "cart", "position_m": [-3, 1, 0.2]}
    else:
        changes[f"rig.radios.{mover}.mover"] = "cart"
        changes[f"rig.radios.{mover}.antennas.0.position_m"] = [0.2, -0.6, 0.1]
        if mover == "tx":
            changes["rig.radios.rx.antennas.0.position_m"] = TX_M.tolist()
    changes["rig.surfaces.panel"] = changes["rig.surfaces.panel"] | {"azimuth_deg": 10}
    changes["world.movers.cart.legs"] = [{"duration_s": 2, "velocity_mps": [0.2, 0.1, 0]}]
    emulator = lab(changes)
    stage, mirror = emulator.scene.stage, np.diag([1.0, -1, 1])
    tx, panel, rx = (stage.place((name, 0), np.ones(1)).aperture for name in ("tx", "panel", "rx"))
    tx_image, rx_image = (each.carried(np.array([0, 6.0, 0]), mirror) for each in (tx, rx))

    def between(first, second):
        return hop(first, second, WAVELENGTH_M).reshape(len(first.elements_m), -1)

    for path, (start, end) in {3: (tx, rx_image), 4: (tx_image, rx)}.items():
        cascade = between(start, panel) * between(end, panel)
        profile = emulator.apply("panel", focus(cascade[0], None))
        gain, length_m = paths_of(emulator, 1.0)
        assert_allclose(gain[:, 0, path], -cascade @ profile, rtol=0.02)
        assert length_m[path] == pytest.approx(panel.distance_m(start) + panel.distance_m(end))
    # Only a ray's phase changes across an array, and not its amplitude.
    assert_allclose(gain[:, 0, 2], -between(tx_image, rx)[0], rtol=5e-3)


def test_the_room_is_reciprocal(lab, paths_of):
    horn = {"position_m": TX_M.tolist(), "pattern_exponent": 3, "back_db": -20, "azimuth_deg": 100}
    ends, totals = [[horn], [{"position_m": RX_M.tolist()}]], []
    for tx, rx in (ends, ends[::-1]):
        changes = {"radios.tx.antennas": tx, "radios.rx.antennas": rx, "surfaces.panel": PANEL}
        totals.append(paths_of(lab(room("brick", floor="marble") | changes))[0].sum())
    assert totals[0] == pytest.approx(totals[1], rel=1e-4)


@pytest.mark.parametrize(
    ("walls", "back_db", "clutter_db"),
    [
        ({"material": "concrete"}, -25, -12.5),
        ({"material": "plasterboard", "thickness_m": 0.0125}, -25, -12.5),
        ({"material": "concrete"}, -15, -10.6),
        ({"material": "concrete", "walls": {"min_x": "metal"}}, -25, -4.9),
    ],
)
def test_the_bench_has_the_levels_of_a_separate_model(walls, back_db, clutter_db):
    horns = [{"node": "tx", "antenna": index, "back_db": back_db} for index in (0, 1)]
    scenario = load_scenario(BENCH, {"world.room": BOX | walls, "world.patterns": horns})
    conditions = Emulator(scenario).truth(0.0)[1]
    assert decibels(conditions.clutter) == pytest.approx(clutter_db, abs=1.2)
    assert decibels(conditions.echo) == pytest.approx(-25, abs=2.2)


@pytest.mark.parametrize(
    ("mover", "walls"), list(itertools.product(["tx", "rx"], [{}, {"material": "concrete"}]))
)
@pytest.mark.parametrize("surface", [False, True])
def test_the_conditions_are_those_of_the_paths(lab, paths_of, mover, walls, surface):
    """In a region of one point, where the cart stands, the means are plain ratios."""
    fixed = "rx" if mover == "tx" else "tx"
    changes = riding(mover) | {
        "world.room": BOX | walls,
        f"radios.{fixed}.antennas.0.position_m": TX_M.tolist(),
        "movers.cart.region": {"min_m": RX_M.tolist(), "max_m": RX_M.tolist()},
    }
    emulator = lab(changes | ({"surfaces.panel": PANEL} if surface else {}))
    conditions = emulator.truth(0.0)[1]
    if surface:
        stage = emulator.scene.stage
        tx, panel, rx = (stage.place((n, 0), np.zeros(1)).aperture for n in ("tx", "panel", "rx"))
        emulator.apply("panel", np.zeros(96))
        dark = paths_of(emulator)[0][0, 0]
        cascade = hop(tx, panel, WAVELENGTH_M) * hop(rx, panel, WAVELENGTH_M)
        emulator.apply("panel", focus(cascade.ravel(), None))
    gain, length_m = paths_of(emulator)
    wanted, rest = int(surface), slice(1 + surface, None)
    power = np.abs(gain[0, 0] / gain[0, 0, wanted]) ** 2
    echo = (power * (dark == 0) if surface else 0 * power)[rest]
    assert conditions.clutter == pytest.approx(power[rest].sum() - echo.sum(), rel=1e-3)
    assert conditions.echo == pytest.approx(echo.sum(), rel=1e-3)
    if surface:
        excess_m = np.average(length_m[rest] - length_m[wanted], weights=echo)
        assert conditions.echo_delay_s == pytest.approx(excess_m / 299_792_458, rel=1e-3)
    if not walls:
        assert conditions.clutter == pytest.approx(0.1)


def test_points_keep_their_level_for_a_transmitter_that_roams(lab):
    course = {"kind": "wander", "region": {"min_m": [2, -1, 1], "max_m": [4, 1, 1.5]}}
    changes = {"world.room": BOX, "world.movers.cart": course | {"speed_mps": 0.5}}
    emulator = lab(riding("tx") | changes | {"radios.rx.antennas.0.position_m": [0, 1.5, 1.2]})
    power = np.abs(emulator.links("rx", np.arange(120.0))[0][0].paths.gain[:, 0, 0]) ** 2
    assert decibels(np.mean(power[:, 1:].sum(-1) / power[:, 0])) == pytest.approx(-10, abs=0.7)


def test_slots_are_the_same_together_apart_and_in_blocks(monkeypatch, rng):
    scenario = load_scenario(BENCH, {"world.room.material": "concrete"})
    time_s, profiles = np.arange(3.0, 15, 2), rng.choice([-1, 1 + 0j], (6, 256))

    def response(emulator, slots):
        emulator.apply("left", profiles[slots])
        paths = emulator.links("rx", time_s[slots])[0][0].paths
        return paths.response(0, np.arange(-8, 8), 1e6, np.zeros(1))

    emulator = Emulator(scenario)
    together = response(emulator, slice(None))
    apart = np.concatenate([response(emulator, [slot]) for slot in range(6)])
    monkeypatch.setattr("hil.emulator.blocks.BLOCK", 200)
    for other in (apart, response(emulator, slice(None))):
        assert_allclose(other, together, atol=1e-4 * np.abs(together).max())


def test_a_radio_outside_the_room_is_named_and_hears_no_walls(lab, paths_of, caplog):
    emulator = lab(room("metal") | {"radios.rx.antennas.0.position_m": [9, 0, 1]})
    assert len(paths_of(emulator)[1]) == len(paths_of(emulator)[1]) == 1
    assert caplog.text.count("rx is outside world.room") == 1


@pytest.mark.parametrize(("moving", "fixed"), [("tx", "rx"), ("rx", "tx")])
def test_no_path_reaches_a_radio_that_has_left(lab, paths_of, moving, fixed):
    changes = {
        "world.movers.cart.leave_s": 1,
        f"radios.{fixed}.antennas.0.position_m": TX_M.tolist(),
    }
    emulator = lab(room("concrete") | riding(moving) | changes)
    assert paths_of(emulator, 0.5)[0].all()
    assert not paths_of(emulator, 1.5)[0].any()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"world.room.material": "cheese"}, "concrete"),
        ({"world.room.max_m": [5.5, 3, 0]}, "every axis"),
        ({"world.room.order": 10, "surfaces.panel": {"shape": [256, 256]}}, "past the limit"),
    ],
)
def test_an_impossible_room_is_refused(lab, changes, message):
    with pytest.raises(InputError, match=message):
        lab(room("concrete") | changes)
