"""The signal of Xu et al., equations (1) to (5), written out with none of the package's models."""

import numpy as np
from scipy.spatial.transform import Rotation

LIGHT_MPS = 299_792_458.0
WAVELENGTH_M = LIGHT_MPS / 30e9
POSITION_M = np.array([-5.0, -5.0, 0.0])
ROTATION = Rotation.from_euler("ZYX", [20, -30, 0], degrees=True)
POSE = np.concatenate([POSITION_M, ROTATION.as_quat()])
STATIONS = {"bs1": ([5.0, 0.0, 0.0], 180), "bs2": ([0.0, 5.0, 0.0], 210)}


def elements_m(side):
    """Looking along x with z up: row by row, from the top left as seen from the front."""
    steps = (np.arange(side) - (side - 1) / 2) * WAVELENGTH_M / 2
    return np.array([[0.0, y, -z] for z in steps for y in steps])


def curvature(offsets_m, source_m):
    """A spherical wave over a plane one."""
    centre_m, each_m = np.linalg.norm(source_m), np.linalg.norm(source_m - offsets_m, axis=1)
    sag_m = each_m - centre_m + offsets_m @ source_m / centre_m
    return centre_m / each_m * np.exp(-2j * np.pi * sag_m / WAVELENGTH_M)


def response(rig, plan, name, position_m, rotation, via_m=None, bias_m=0.0, curved=False):
    """``[slot, subcarrier]`` of the direct path or of one bounce, with a gain of one.

    If ``curved``, each array also sees the curvature of a direct path to ``POSE``.
    """
    station_m, azimuth_deg = STATIONS[name]
    mounting = Rotation.from_euler("ZY", [azimuth_deg, -15], degrees=True)
    out = (position_m if via_m is None else np.array(via_m)) - station_m
    back = (np.array(station_m) if via_m is None else np.array(via_m)) - position_m
    length_m = np.linalg.norm(out) + bias_m + (0 if via_m is None else np.linalg.norm(back))
    gain = 1.0
    ends = (name, 8, mounting, out, mounting, 1), ("ue", 4, rotation, back, ROTATION, -1)
    for radio, side, turn, towards, true_turn, sign in ends:
        ahead_m = turn.apply(elements_m(side)) @ towards / np.linalg.norm(towards)
        wave = np.exp(2j * np.pi * ahead_m / WAVELENGTH_M)
        if curved:
            wave *= curvature(true_turn.apply(elements_m(side)), sign * (POSITION_M - station_m))
        gain = gain * (plan.beams[radio][:, 0] @ wave)
    frequency_hz = rig.bins[list(STATIONS).index(name)] * 0.5e6
    return np.outer(gain, np.exp(-2j * np.pi * frequency_hz * length_m / LIGHT_MPS))
