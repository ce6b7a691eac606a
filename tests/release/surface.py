"""The public surface of whichever radiotrack is importable, as plain data.

``python tests/release/surface.py`` prints it. Run on a release, that gives ``surface.json``.
"""

import contextlib
import importlib
import inspect
import json
import re
import subprocess
import sys
from pathlib import Path

import pydantic
import typer

import hil
from hil.cli import application

HERE = Path(__file__).parent
RECORDING = HERE.parents[1] / "recordings/v1-emulated.h5"

PUBLIC = {
    "hil": "LogUnits Recording Result Scenario Wiring add_truth export import_capture info "
    "load_scenario locate new_scenario plan replay replay_folder report run simulate sound study "
    "sweep",
    "hil.calibration": "calibrate_channels survey_surfaces",
    "hil.doctor": "examine",
    "hil.surfaces": "open_controller register",
    "radiotrack.bounds": "cramer_rao_bound fisher_information",
    "radiotrack.bounds.posterior": "measurement_information next_bound",
    "radiotrack.epoch": "Epoch Plan Response",
    "radiotrack.errors": "DeviceError InputError JobError",
    "radiotrack.estimation": "Caveat Clutter Cosine Delay Direction Doppler EstimatedPath Factor "
    "Fit Known Path PathModel Position Spectrum estimate_paths estimate_subspace",
    "radiotrack.geometry.manifolds": "SE3 SO3 Circle Euclidean Product Sphere",
    "radiotrack.geometry.se3": "IDENTITY adjoint apply exp inverse left_jacobian "
    "left_jacobian_inverse log multiply right_jacobian right_jacobian_inverse",
    "radiotrack.geometry.so3": "apply exp inverse left_jacobian left_jacobian_inverse log multiply "
    "right_jacobian right_jacobian_inverse",
    "radiotrack.geometry.sphere": "tangent_basis unit",
    "radiotrack.pipeline": "Step",
    "radiotrack.rig": "Antenna Guess Imu Mover Radio Rig Surface Timing Tracker Waveform",
    "radiotrack.ris.design": "ProfileDesign",
    "radiotrack.ris.panel": "nearest_states",
    "radiotrack.ris.reflector": "Reflector uncertainty_region",
    "radiotrack.schema": "Positive Table",
    "radiotrack.systems": "Beliefs Conditions Estimate Evidence System",
    "radiotrack.track": "Track Truth",
    "radiotrack.tracking": "FILTERS SE3 SO3 Belief Circle ErrorStateFilter Euclidean EulerFilter "
    "Filter FusionFilter LinearisedFilter Measurement Motion Product Sphere UnscentedFilter Update "
    "constant_velocity inertial smooth",
    "radiotrack.tracking.motion": "constant_twist constant_velocity drift_noise inertial",
    "radiotrack.types": "Complexes",
}
"""By module, what docs/library.md, docs/tracking.md and the examples name or hand back."""

SUMMARIES = {
    "run": ["run", HERE / "scenarios/nearfield.toml", "--epochs", "2"],
    "replay": ["replay", RECORDING],
    "info": ["info", RECORDING],
    "plan": ["plan", HERE / "scenarios/bench.toml"],
}
"""Commands whose ``--json`` keys are kept."""

_ASSIGNED = re.compile(r"self\.(\w+)(?=(?:, self\.\w+)*(?::.*)? = )")


def parameters(function):
    """``[name, kind, has a default]`` of each, in order."""
    return [
        [each.name, each.kind.name, each.default is not each.empty]
        for each in inspect.signature(function).parameters.values()
    ]


def _ours(thing):
    return getattr(thing, "__module__", "").partition(".")[0] in ("hil", "radiotrack")


def describe(thing):
    """What a program can rely on in one public object."""
    if isinstance(thing, dict):
        return {"members": {key: {} for key in thing}}
    if not inspect.isclass(thing) or not _ours(thing):
        return {"parameters": parameters(thing)} if inspect.isroutine(thing) else {}
    bases = [base for base in thing.__mro__ if _ours(base)]
    names = {name for base in bases for name in (*vars(base), *inspect.get_annotations(base))}
    for base in bases:  # attributes that only an instance has
        with contextlib.suppress(OSError, TypeError):
            names |= set(_ASSIGNED.findall(inspect.getsource(base)))
    special = ("__call__", "__enter__", "__getitem__", "__iter__", "__len__")
    found = {
        "members": {
            name: describe(member) if inspect.isroutine(member) and callable(member) else {}
            for name in sorted(names)
            if name in special or not name.startswith(("_", "model_"))
            for member in [getattr(thing, name, None)]
        },
        "abstract": sorted(getattr(thing, "__abstractmethods__", ())),
    }
    if issubclass(thing, pydantic.BaseModel):
        fields = thing.model_fields.items()
        found["parameters"] = [[key, "KEYWORD_ONLY", not it.is_required()] for key, it in fields]
    elif any({"__init__", "__new__"} & set(vars(base)) for base in bases):
        found["parameters"] = parameters(thing)
    return found


def library(path):
    """:func:`describe` for ``module:name``."""
    module, name = path.split(":")
    return describe(getattr(importlib.import_module(module), name))


def commands():
    """By command, its arguments in order and its flags, each with how it is given."""
    return {
        name: {
            "arguments": [
                [each.name, each.required]
                for each in command.params
                if each.param_type_name == "argument"
            ],
            "flags": {
                flag: {"switch": each.is_flag, "repeats": each.multiple, "required": each.required}
                for each in command.params
                if each.param_type_name == "option"
                for flag in (*each.opts, *each.secondary_opts)
            },
        }
        for name, command in typer.main.get_command(application()).commands.items()
    }


def keys(table, prefix=""):
    """The dotted keys of nested dictionaries."""
    for key, value in table.items():
        yield prefix + key
        if isinstance(value, dict):
            yield from keys(value, f"{prefix}{key}.")


def _snapshot():
    def printed(arguments):
        command = [sys.executable, "-m", "hil", *arguments, "--json"]
        return json.loads(subprocess.run(command, capture_output=True, check=True).stdout)

    paths = [f"{module}:{name}" for module, names in PUBLIC.items() for name in names.split()]
    scenarios = sorted(HERE.glob("scenarios/*.toml"))
    return {
        "library": {path: library(path) for path in paths},
        "commands": commands(),
        "summaries": {name: list(keys(printed(each))) for name, each in SUMMARIES.items()},
        "settings": {path.stem: hil.load_scenario(path).rig.settings for path in scenarios},
    }


if __name__ == "__main__":
    parts = (
        f"{json.dumps(part)}: {{\n"
        + ",\n".join(f"  {json.dumps(key)}: {json.dumps(each)}" for key, each in entries.items())
        for part, entries in _snapshot().items()
    )
    print("{" + "\n},\n".join(parts) + "\n}}")
