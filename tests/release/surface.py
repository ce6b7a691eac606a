"""The public surface of whichever radiotrack is importable, as plain data.

``pin.py`` keeps that of a release in ``snapshots/``, and the tests compare today's with each.
"""

import ast
import contextlib
import importlib
import inspect
import json
import re
from pathlib import Path

import pydantic
import typer

import hil
import radiotrack
from hil.cli import application

HERE = Path(__file__).parent
RECORDING = HERE.parents[1] / "recordings/v1-emulated.h5"
INPUTS, CASES = HERE / "inputs", HERE.parent / "files/cases"

PUBLIC = {
    "hil": "LogUnits Recording Result Scenario Wiring add_truth export import_capture info "
    "load_scenario locate new_scenario plan replay replay_folder report run "
    "save_calibrated_rig simulate sound study sweep track",
    "hil.calibration": "calibrate_channels survey_surfaces",
    "hil.doctor": "examine",
    "hil.radios": "Radio Readback Tuning open_radio register",
    "hil.surfaces": "open_controller register",
    "hil.testing": "virtual_pluto",
    "radiotrack.bounds": "cramer_rao_bound fisher_information",
    "radiotrack.bounds.posterior": "measurement_information next_bound",
    "radiotrack.epoch": "Capture Epoch Fault Plan Response",
    "radiotrack.errors": "DeviceError InputError JobError",
    "radiotrack.estimation": "Caveat Clutter Cosine Delay Direction Doppler EstimatedPath Factor "
    "Fit Known Path PathModel Position Spectrum estimate_paths estimate_subspace",
    "radiotrack.geometry.manifolds": "SE3 SO3 Circle Euclidean Product Sphere",
    "radiotrack.geometry.se3": "IDENTITY adjoint apply exp inverse left_jacobian "
    "left_jacobian_inverse log multiply right_jacobian right_jacobian_inverse",
    "radiotrack.geometry.so3": "apply exp inverse left_jacobian left_jacobian_inverse log multiply "
    "right_jacobian right_jacobian_inverse",
    "radiotrack.geometry.sphere": "tangent_basis unit",
    "radiotrack.measurement": "AOA AOD AZIMUTH ELEVATION RANGE RANGE_RATE REFLECTION LinkGeometry "
    "Pose",
    "radiotrack.pipeline": "Pipeline Step",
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
    "radiotrack.types": "IQ Complexes",
}
"""By module, what docs/library.md, docs/tracking.md and the examples name or hand back."""

INTERNAL = {
    "radiotrack.pipeline:Pipeline": "__init__ process system",
    "radiotrack.pipeline:Step": "hypotheses imu since_s",
    "radiotrack.systems:System": "diagnose explain fix limits policy review",
}
"""Members that docs/library.md leaves out where it lists those of a class. None is promised."""

_MIRRORED = ["track", INPUTS / "mirrored.toml", INPUTS / "mirrored.csv"]
SUMMARIES = {
    "run": ["run", HERE / "scenarios/nearfield.toml", "--epochs", "2", "--json"],
    "replay": ["replay", RECORDING, "--json"],
    "info": ["info", RECORDING, "--json"],
    "plan": ["plan", HERE / "scenarios/bench.toml", "--json"],
    "track": [*_MIRRORED, "--json"],
    "track --jsonl": [*_MIRRORED, "--jsonl"],
    "sound": ["sound", CASES / "iq_time_i_q.csv", "--waveform", CASES / "pilot.npy", "--json"],
    "sweep": ["sweep", HERE / "scenarios/bench.toml", "--span", "10", "--json"],
    "locate": ["locate", INPUTS / "sweep.npz", "--json"],
    "calibrate": ["calibrate", HERE / "scenarios/bench.toml", "--json"],
    "study": [
        *("study", HERE / "scenarios/nearfield.toml", "--vary", "radios.station.power_dbm=-20"),
        *("--csi", "--epochs", "2", "--runs", "2", "--workers", "1", "--json"),
    ],
    "firmware": ["firmware", "--json"],
    "doctor": ["doctor", "--json"],  # with no URI it checks the libraries, and opens no device
}
"""Commands whose JSON keys are kept."""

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
    if type(thing) is tuple:
        return {"members": {str(at): describe(each) for at, each in enumerate(thing)}}
    if not inspect.isclass(thing) or not _ours(thing):
        is_called = inspect.isroutine(thing) or (callable(thing) and _ours(type(thing)))
        return {"parameters": parameters(thing)} if is_called else {}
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


def keys(value, prefix=""):
    """The dotted keys of nested dictionaries. Those in a list count as the list's own."""
    if isinstance(value, list):
        return {key for each in value for key in keys(each, prefix)}
    if not isinstance(value, dict):
        return set()
    inner = (keys(each, f"{prefix}{key}.") for key, each in value.items())
    return {prefix + key for key in value}.union(*inner)


def printed_keys(text):
    """The keys in any of some lines of JSON."""
    return keys([json.loads(line) for line in text.splitlines()])


def scenario_keys():
    """The dotted keys that a scenario may have, with ``*`` for a name of the user's own."""
    schema = hil.Scenario.model_json_schema()

    def below(node, prefix):
        if not isinstance(node, dict):
            return
        if "$ref" in node:
            node = schema["$defs"][node["$ref"].rpartition("/")[2]]
        for key, each in node.get("properties", {}).items():
            yield prefix + key
            yield from below(each, f"{prefix}{key}.")
        for each in (node.get("additionalProperties"), *node.get("patternProperties", {}).values()):
            yield from below(each, f"{prefix}*.")
        for each in (node.get("items"), *node.get("anyOf", ()), *node.get("oneOf", ())):
            yield from below(each, prefix)

    return set(below(schema, ""))


def codes_in(source):
    """The codes that some source gives to an ``Alert``, as its first argument or by name."""
    return {
        part.value
        for call in ast.walk(ast.parse(source))
        if isinstance(call, ast.Call) and ast.unparse(call.func).endswith("Alert")
        for code in (*call.args[:1], *(each.value for each in call.keywords if each.arg == "code"))
        for part in ast.walk(code)
        if isinstance(part, ast.Constant)
    }


def warning_codes():
    """Those that any file of either package raises."""
    folders = (Path(each.__file__).parent for each in (hil, radiotrack))
    sources = (path.read_text("utf-8") for folder in folders for path in folder.rglob("*.py"))
    return {code for source in sources if "Alert(" in source for code in codes_in(source)}


def releases():
    """By its commit, the snapshot of each."""
    paths = sorted(HERE.glob("snapshots/*.json"))
    return {path.stem: json.loads(path.read_text("utf-8")) for path in paths}
