"""The paths that a ray tracer found, as ``.npz`` or ``.mat``."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from hil.files.matlab import read_arrays
from radiotrack.errors import InputError
from radiotrack.types import SPEED_OF_LIGHT_MPS, Complexes, Floats

_NAMES = ("carrier_hz", "source_m", "sink_m", "gain", "delay_s", "departure", "arrival")
_SAME_CARRIER = 0.02
_ROUNDING_M = 1e-3
_UNUSED_M = 1e3
"""The length that stands in for that of an empty place in the table."""


class TracedRays(NamedTuple):
    """Rays between isotropic antennas.

    Attributes:
        ends_m: ``[hop, 2, 3]`` the source and the sink.
        gain: ``[hop, ray]`` without the phase of its length. Zero where there is no ray.
        length_m: ``[hop, ray]``.
        directions: ``[hop, 2, ray, 3]`` unit vectors along the ray, away from each end.
    """

    ends_m: Floats
    gain: Complexes
    length_m: Floats
    directions: Floats


def read_rays(path: str | Path, carrier_hz: float) -> TracedRays:
    """Read and check a file that was traced at this carrier. A gain of 0 or NaN is no ray."""
    arrays = read_arrays(path)
    for name in _NAMES:
        if name not in arrays or arrays[name].dtype.kind not in "iuf" + "c" * (name == "gain"):
            raise InputError(f"{path}: expected numbers named {name}, among {', '.join(_NAMES)}")
    gain = arrays["gain"].astype(complex)
    if gain.ndim != 2 or not gain.size:
        raise InputError(f"{path}: expected gain as [hop, ray], not {list(gain.shape)}")
    gain[np.isnan(gain)] = 0
    shapes = [(len(gain), 3)] * 2 + [gain.shape] * 2 + [(*gain.shape, 3)] * 2
    for name, shape in zip(_NAMES[1:], shapes, strict=True):
        if arrays[name].shape != shape:
            raise InputError(
                f"{path}: expected {name} as {list(shape)}, not {list(arrays[name].shape)}"
            )
    traced_hz = arrays["carrier_hz"].ravel()
    if traced_hz.size != 1 or not abs(traced_hz[0] / carrier_hz - 1) < _SAME_CARRIER:
        raise InputError(
            f"{path}: its carrier_hz is {traced_hz[:3]}, and the rig's {carrier_hz:g}: trace again"
        )
    is_ray = gain != 0
    ends_m = np.stack([arrays["source_m"], arrays["sink_m"]], axis=1).astype(float)
    length_m = np.where(is_ray, arrays["delay_s"].astype(float) * SPEED_OF_LIGHT_MPS, _UNUSED_M)
    directions = np.stack([arrays["departure"], arrays["arrival"]], axis=1).astype(float)
    directions = np.where(is_ray[:, None, :, None], directions, [1.0, 0.0, 0.0])
    norms = np.linalg.norm(directions, axis=-1, keepdims=True)
    distance_m = np.linalg.norm(np.diff(ends_m, axis=1), axis=-1)
    is_possible = np.isfinite(length_m) & (length_m > distance_m - _ROUNDING_M)
    needs = {
        "a finite source_m and sink_m that lie apart": np.isfinite(distance_m) & (distance_m > 0),
        "each gain as an amplitude of at most 1, not in dB": np.abs(gain) <= 1,
        "each delay_s to be at least that of the straight line": is_possible | ~is_ray,
        "departure and arrival as unit vectors": np.abs(norms - 1) < 1e-2,
    }
    for what, is_met in needs.items():
        if not is_met.all():
            raise InputError(f"{path}, hop {np.argwhere(~is_met)[0, 0]}: expected {what}")
    return TracedRays(ends_m, gain, length_m, directions / norms)
