"""Polarisation against Malus's law, and against dipoles' images in metal."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose

BOX = {"min_m": [-1.5, -3, 0], "max_m": [5.5, 3, 3]}
ENDS = {
    "radios.tx.antennas.0.position_m": [2, 0, 1.4],
    "radios.rx.antennas.0.position_m": [4, 0, 1.4],
}


def polarised(**nodes):
    return {"world.patterns": [{"node": node, "polarisation": way} for node, way in nodes.items()]}


@pytest.mark.parametrize("roll_deg", [0, 30, -60, 90])
@pytest.mark.parametrize("way", ["vertical", "horizontal"])
def test_a_rolled_panel_loses_by_malus_on_each_hop_only_if_it_is_said_to(
    lab, paths_of, roll_deg, way
):
    panel = {"shape": [4, 4], "position_m": [0, 0, 1.4], "roll_deg": roll_deg}
    changes = ENDS | {"surfaces.panel": panel}
    level = paths_of(lab(changes | {"surfaces.panel.roll_deg": 0}))[0][0, 0]
    assert_allclose(paths_of(lab(changes))[0][0, 0], level, rtol=1e-4)
    emulator = lab(changes | polarised(panel=way))
    each = (np.cos if way == "vertical" else np.sin)(np.radians(roll_deg))
    assert_allclose(paths_of(emulator)[0][0, 0] / level, [1, each**2], atol=1e-4)
    assert emulator.truth(0.0)[1].transmission == pytest.approx({"tx": 1, "panel": each**4})


def test_antennas_that_are_rolled_with_a_panel_lose_nothing(lab, paths_of):
    changes = ENDS | {"surfaces.panel": {"position_m": [0, 0, 1.4], "roll_deg": 90}}
    turned = polarised(panel="vertical", tx="horizontal", rx="horizontal")
    assert_allclose(*(np.abs(paths_of(lab(changes | e))[0]) for e in (turned, {})), rtol=1e-5)


def test_an_antennas_field_turns_with_what_carries_it(lab, paths_of):
    roll = {"world.movers.cart.legs": [{"duration_s": 2, "rate_deg_per_s": [60, 0, 0]}]}
    changes = ENDS | roll | {"world.movers.cart.position_m": [4, 0, 1.4]}
    changes |= {"radios.rx.mover": "cart", "radios.rx.antennas": [{}]}
    emulator = lab(changes | polarised(rx="vertical"))
    assert paths_of(emulator, 1.0)[0] / paths_of(emulator, 0.0)[0] == pytest.approx(0.5, abs=1e-4)


def test_a_scatterer_keeps_crossed_antennas_apart_and_the_diffuse_field_does_not(lab, paths_of):
    room = BOX | {"material": "absorber", "reverberation_s": 20e-9}
    point = {"position_m": [3, 2, 1.4], "cross_section_m2": 1}
    changes = ENDS | {"world.room": room, "world.scatterers": [point]}
    upright, crossed = (
        paths_of(lab(changes | e))[0][0, 0] for e in ({}, polarised(rx="horizontal"))
    )
    assert_allclose(crossed / upright, [0, 0] + [1] * (len(upright) - 2), atol=1e-5)


def test_every_ray_in_a_metal_room_is_that_of_a_mirrored_dipole(lab, paths_of, rng):
    changes = {"world.room": BOX | {"material": "metal", "order": 2}}
    changes["radios.tx.antennas.0.position_m"] = [0.37, -1.11, 1.93]  # no two rays of one length
    for radio, key in itertools.product(("tx", "rx"), ("azimuth_deg", "elevation_deg", "roll_deg")):
        changes[f"radios.{radio}.antennas.0.{key}"] = rng.uniform(-80, 80)
    emulator = lab(changes | polarised(tx="vertical", rx="horizontal"))
    gain, length_m = paths_of(emulator)
    tx, rx = (emulator.scene.stage.mounted[name, 0] for name in ("tx", "rx"))
    images = latest = [(tx.position_m, tx.rotation[:, 1])]
    for _ in range(2):
        latest = [
            (flip * place_m + (1 - flip) * corner_m, -flip * axis)
            for place_m, axis in latest
            for corner_m in BOX.values()
            for flip in 1 - 2 * np.eye(3)
        ]
        images = images + latest
    spans_m = np.array([place_m for place_m, _ in images]) - rx.position_m
    ranges_m, wavelength_m = np.linalg.norm(spans_m, axis=-1), emulator.rig.waveform.wavelength_m
    assert len(length_m) > 20
    for found, own_m in zip(gain[0, 0], length_m, strict=True):
        image = np.abs(ranges_m - own_m).argmin()
        sent, heard = (np.cross(spans_m[image], e) for e in (images[image][1], rx.rotation[:, 0]))
        cosine = sent @ heard / np.linalg.norm(sent) / np.linalg.norm(heard)
        free = wavelength_m / (4 * np.pi * own_m) * np.exp(-2j * np.pi * own_m / wavelength_m)
        assert found / free == pytest.approx(cosine, abs=5e-3)


def test_turning_a_dipole_is_said_to_do_nothing_only_if_it_has_no_polarisation(lab, caplog):
    turned = {"world.misplaced": [{"node": "rx", "turn_deg": [0, 0, 20]}]}
    lab(turned | polarised(rx="vertical"))
    assert not caplog.text
    lab(turned)
    assert "one isotropic element" in caplog.text
