"""The one description of a run that the live page and the report both draw.

It has a ``rig``, ``rows`` with one for each epoch, and ``warnings``. Lists by mover or by receiver
are in the rig's order.
"""

import json
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from hil.views.scene import beams, landmarks, levels_dbfs, satellites
from radiotrack.epoch import Epoch
from radiotrack.rig import Rig
from radiotrack.scoring import errors
from radiotrack.track import Track, Truth
from radiotrack.tracker.alert import Alert
from radiotrack.types import Complexes, Floats

Part = dict[str, Any]
SHOWN_SURFACES = 4


def of_rig(rig: Rig) -> Part:
    """What stays the same throughout."""
    return {
        "system": rig.system,
        "movers": list(rig.movers),
        "receivers": list(rig.receivers),
        "landmarks": [each._asdict() for each in landmarks(rig)],
        "regions": [each.region.model_dump() for each in rig.movers.values() if each.region],
    }


def of_warnings(alerts: Iterable[Alert]) -> list[Part]:
    """Each with its rank, and the spans of time in which it stood."""
    return [each._asdict() | {"rank": each.rank} for each in alerts]


def of_fixes(track: Track, truth: Truth | None) -> list[Part]:
    """The part of each row that smoothing, or a fit of the truth, can change."""
    std_m = np.sqrt(track.position_covariance_m2.diagonal(axis1=-2, axis2=-1).clip(0))
    return [
        {
            "time_s": float(time_s),
            "position_m": track.position_m[epoch],
            "covariance_m2": track.position_covariance_m2[epoch, :, :2, :2],
            "std_m": std_m[epoch],
            "trusted": track.trusted[epoch].tolist(),
            "truth_m": truth and truth.position_m[epoch],
            "bound_m": truth and truth.position_bound_m[epoch],
        }
        for epoch, time_s in enumerate(track.time_s)
    ]


def of_links(rig: Rig, time_s: float, nis: Mapping[str, float]) -> Part:
    """The part of a row that has the NIS of the links that were measured, and the satellites."""
    return {
        "nis": {link: np.array(each) for link, each in nis.items() if not np.isnan(each)},
        "satellites": [each._asdict() for each in satellites(rig, time_s)],
    }


def of_yaw(track: Track, truth: Truth | None, blind_axis: Floats | None) -> list[Part]:
    """The part of each row that has the error about the mover's z axis."""
    std = np.sqrt(track.orientation_covariance_rad2[..., 2, 2].clip(0))
    error = errors(track, truth, blind_axis).orientation_rad[..., 2] if truth else std * np.nan
    return [
        {"yaw_error_deg": error_deg, "yaw_std_deg": std_deg}
        for error_deg, std_deg in zip(np.degrees(error), np.degrees(std), strict=True)
    ]


def of_captures(rig: Rig, epoch: Epoch) -> Part:
    """The part of a row that takes IQ: each receiver's mean and peak, and whether any failed."""
    captures = epoch.captures
    levels = {n: levels_dbfs(each, rig.radios[n].adc_full_scale) for n, each in captures.items()}
    return {
        "levels_dbfs": [levels.get(name) for name in rig.receivers] if levels else [],
        "is_faulty": any(each.faults.any() for each in captures.values()),
    }


def of_surface(rig: Rig, name: str, profiles: Complexes) -> Part:
    """The phases of the first of ``[slot, element]`` profiles, and the beams of them all."""
    turns = np.angle(profiles[0]) / (2 * np.pi) % 1
    return {
        "name": name,
        "turns": turns.reshape(-1, rig.surfaces[name].shape[0]),
        "beams_db": np.round(10 * np.log10(beams(rig, name, profiles) + 1e-6), 2),
    }


def as_json(part: Part) -> str:
    """With null for an array's unknowns. It is safe inside an HTML script element."""
    return json.dumps(part, default=_listed, separators=(",", ":")).replace("<", r"\u003c")


def _listed(values: Floats) -> Any:
    return np.where(np.isfinite(values), values, np.array(None)).tolist()
