"""The file that ``radiotrack sweep`` writes and ``radiotrack locate`` reads."""

from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from hil.files.matlab import read_arrays
from hil.files.output import new_file
from radiotrack.errors import InputError
from radiotrack.estimation.sweep import Sweep

_REQUIRED = ("response", "frequency_hz", "profiles", "elements_m", "feed_m")
_OPTIONAL = ("coherent", "orientation_std_deg", "feed_std_m")
_TRUTH = {"true": True, "1": True, "1.0": True, "false": False, "0": False, "0.0": False}


def read_sweep(path: str | Path) -> Sweep:
    """Read a sweep from NumPy's ``.npz`` or MATLAB's ``.mat``. Further arrays are ignored.

    A ``response`` that lacks its first axis has one position; lacking its last, one frequency.
    """
    known = *_REQUIRED, *_OPTIONAL
    arrays: dict[str, Any] = {k: v for k, v in read_arrays(path).items() if k in known}
    try:
        missing = [name for name in _REQUIRED if name not in arrays]
        if missing:
            raise InputError(f"not a sweep: it has no {', '.join(missing)}")
        for name in ("frequency_hz", "feed_m"):  # MATLAB has rows and columns, but no vectors
            arrays[name] = np.atleast_1d(arrays[name].squeeze())
        response, shape = (
            arrays["response"],
            (*arrays["profiles"].shape[:1], arrays["frequency_hz"].size),
        )
        if response.shape == shape:
            arrays["response"] = response[None]
        elif response.ndim < 3 and (*response.shape[-1:], 1) == shape:
            arrays["response"] = np.atleast_2d(response)[..., None]
        flag = arrays.pop("coherent", np.array(True)).squeeze().tolist()
        if str(flag).lower() not in _TRUTH:
            raise InputError(f"coherent: expected True or False, not {flag!r:.40}")
        return Sweep(**arrays, coherent=_TRUTH[str(flag).lower()])
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def write_sweep(path: str | Path, sweep: Sweep, force: bool = False, **extra: Any) -> None:
    """Write a sweep as ``.npz``, whole or not at all, with any further arrays."""
    arrays = {field.name: getattr(sweep, field.name) for field in fields(sweep)}
    with new_file(path, force=force) as draft, draft.open("wb") as file:
        np.savez_compressed(file, **arrays, **extra)
