"""A result as a pandas data frame, and as an xarray data set."""

import importlib
from typing import TYPE_CHECKING, Any

import numpy as np

from radiotrack.errors import InputError

if TYPE_CHECKING:
    from hil.loop import Result

_BY_EPOCH = ("time_s", "mover")
_MATRIX = ("axis", "other_axis")
_AXES = {
    "position_m": ("axis",),
    "velocity_mps": ("axis",),
    "quaternion_xyzw": ("component",),
    "position_covariance_m2": _MATRIX,
    "orientation_covariance_rad2": _MATRIX,
}


def _extra(name: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError:
        raise InputError(f"this needs {name}: install radiotrack with its extra, {name}") from None


def to_dataframe(result: "Result") -> Any:
    """A row for each epoch and mover, with the columns of a track's CSV and those of any truth."""
    pandas, track, truth, errors = _extra("pandas"), result.track, result.truth, result.errors()
    vectors = {
        "{}_m": track.position_m,
        "v{}_mps": track.velocity_mps,
        "q{}": track.quaternion_xyzw,
        "{}_std_m": np.sqrt(track.position_covariance_m2.diagonal(0, -2, -1).clip(0)),
    }
    scalars: dict[str, Any] = {"trusted": track.trusted}
    if truth and errors:
        vectors |= {"true_{}_m": truth.position_m, "true_q{}": truth.quaternion_xyzw}
        scalars["error_m"] = np.linalg.norm(errors.position_m, axis=-1)
        scalars |= {"bound_m": truth.position_bound_m, "nees": errors.nees}
    columns: dict[str, Any] = {
        "time_s": track.time_s.repeat(len(track.movers)),
        "mover": np.tile(track.movers, len(track.time_s)),
    }
    for form, values in vectors.items():
        for axis, each in zip("xyzw", np.moveaxis(values, -1, 0), strict=False):
            columns[form.format(axis)] = each.ravel()
    return pandas.DataFrame(columns | {name: each.ravel() for name, each in scalars.items()})


def to_xarray(result: "Result") -> Any:
    """The arrays of the track, of any truth and of the errors, and each link's NIS."""
    xarray, track, truth, errors = _extra("xarray"), result.track, result.truth, result.errors()
    arrays: dict[str, Any] = {
        prefix + name: ((*_BY_EPOCH, *_AXES.get(name, ())), values)
        for prefix, poses in (("", track), ("true_", truth))
        for name, values in (poses.arrays() if poses else {}).items()
        if name != "time_s"
    }
    if errors:
        arrays["bound_m"] = arrays.pop("true_position_bound_m")
        arrays["position_error_m"] = (*_BY_EPOCH, "axis"), errors.position_m
        arrays["orientation_error_rad"] = (*_BY_EPOCH, "axis"), errors.orientation_rad
        arrays["nees"] = _BY_EPOCH, errors.nees
    nis = np.reshape(list(result.nis.values()), (len(result.nis), len(track.time_s)))
    arrays["nis"] = ("time_s", "link"), nis.T
    labels = {"time_s": track.time_s, "mover": list(track.movers), "link": list(result.nis)}
    labels |= {name: list("xyz") for name in _MATRIX} | {"component": list("xyzw")}
    about = {"system": result.rig.system, "tracker": result.system.tracker, "source": result.source}
    return xarray.Dataset(arrays, labels, about)
