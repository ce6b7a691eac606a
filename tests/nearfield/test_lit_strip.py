"""A surface of which one end alone reflects, with fields summed by hand."""

import numpy as np
import pytest

import hil
from radiotrack.epoch import Plan, Response
from radiotrack.pipeline import Pipeline

WAVELENGTH_M = 299_792_458 / 28e9
FEED_M, PLACE_M = np.array([3.0, 1, 1]), np.array([2.0, 0.3, 1])
RIG = """
[rig]
waveform = { carrier_hz = 28e9, sample_rate_hz = 120e3, period = 10, subcarriers = 1 }
timing = { slots = 1, slot_s = 0.03 }
settings = { planner = "fan", heading_deg = 0, multipath_memory_s = 0 }
radios.feed = { role = "transmit", antennas = [{ position_m = [3, 1, 1] }] }
radios.user = { role = "receive", mover = "walker", antennas = [{ shape = [4, 1] }] }
surfaces.wall = { position_m = [0, 0, 1], shape = [80, 1] }

[rig.movers.walker]
region = { min_m = [1, -2, 1], max_m = [4, 2, 1] }
guess = { position_m = [2, 0.3, 1], position_std_m = 0.01, velocity_std_mps = 0.01 }
"""


def row(centre_m, count):
    """Half a wavelength apart along y, as an array that looks along x has its elements."""
    return centre_m + np.outer(np.arange(count) - (count - 1) / 2, [0, WAVELENGTH_M / 2, 0])


def wave(first_m, second_m):
    return np.exp(-2j * np.pi * np.linalg.norm(first_m - second_m, axis=-1) / WAVELENGTH_M)


@pytest.mark.parametrize("lit", [slice(0, 20), slice(60, 80)])
def test_a_wave_from_one_end_of_a_surface_is_read_as_the_direction_of_its_centre(lit, tmp_path):
    (tmp_path / "rig.toml").write_text(RIG, "utf-8")
    pipeline = Pipeline.for_rig(hil.load_scenario(tmp_path / "rig.toml").rig)
    centre_m = np.array([0.0, 0, 1])
    elements_m, profile = row(centre_m, 80), np.zeros(80, complex)
    profile[lit] = (wave(elements_m, FEED_M) * wave(elements_m, PLACE_M)).conj()[lit]
    fields = wave(row(PLACE_M, 4)[:, None], elements_m) @ (wave(elements_m, FEED_M) * profile)
    time_s, noise = np.zeros(1), np.full((1, 4), 1e-4)
    response = Response(
        fields.reshape(1, 4, 1, 1), np.zeros((1, 1)), time_s, noise, np.zeros(1, np.uint8), time_s
    )

    step = pipeline.update(Plan(time_s, {"wall": profile[None]}), {"user": response})

    def cosine(source_m):
        return (source_m - PLACE_M)[1] / np.linalg.norm(source_m - PLACE_M)

    (seen,) = step.evidence["walker"].measurements
    assert abs(cosine(elements_m[lit].mean(0)) - cosine(centre_m)) > 0.07
    assert seen.value.item() == pytest.approx(cosine(centre_m), abs=0.003)
