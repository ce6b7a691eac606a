"""Pin a release: keep its surface, its scenario files and a small recording of each.

With a copy of the release in ``FOLDER``::

    PYTHONPATH=FOLDER python tests/release/pin.py COMMIT

First bring ``surface.PUBLIC`` up to date with its docs, and give each new scenario a row below.
"""

import gzip
import json
import shutil
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import surface

import hil
from hil.scenarios.loading import builtin_scenarios, scenario_path

RECORDINGS = surface.RECORDING.parent
SMALL = {
    "angles": (30, "waveform.periods=2"),
    "bench": (20, "waveform.periods=1"),
    "bench-cabled": (20, "waveform.periods=1"),
    "bench-walk": (
        14,
        "waveform.sample_rate_hz=521e3 waveform.period=32 waveform.subcarriers=16 "
        "waveform.dc_gap=4 waveform.periods=40 radios.rx.gain_db=36",
    ),
    "leo": (
        3,
        "waveform.period=256 waveform.subcarriers=180 waveform.subband_gap=8 "
        "waveform.sample_rate_hz=81.92e6 timing.slots=8",
    ),
    "nearfield": (30, ""),
    "nearfield-pluto": (90, "waveform.periods=2"),
    "one-panel": (24, "waveform.periods=1"),
    "pose": (5, ""),
    "vehicles": (
        3,
        "waveform.period=160 waveform.subcarriers=128 timing.slots=32 settings.code_length=16",
    ),
}
"""By scenario, the epochs and the ``--set`` options that keep a recording to a few hundred kB."""
FIGURES = (
    *("epochs", "epochs_with_fix", "epochs_trusted"),
    *("position_rmse_m", "position_bound_m", "nees", "misleading_fraction"),
)


def promised(path):
    """The description of a public name, less its internal members."""
    found, internal = surface.library(path), surface.INTERNAL.get(path, "").split()
    for name in internal:
        found["members"].pop(name, None)
    if "__init__" in internal:
        del found["parameters"]
    elif "parameters" in found:
        found["parameters"] = [each for each in found["parameters"] if each[0] not in internal]
    return found


def snapshot(scenarios, scratch):
    def printed(arguments):
        command = [sys.executable, "-m", "hil", *arguments]
        return subprocess.run(command, capture_output=True, check=True, cwd=scratch).stdout

    paths = [f"{module}:{e}" for module, names in surface.PUBLIC.items() for e in names.split()]
    return {
        "scenarios": scenarios.relative_to(surface.HERE).as_posix(),
        "warnings": sorted(surface.warning_codes()),
        "scenario_keys": sorted(surface.scenario_keys()),
        "library": {path: promised(path) for path in paths},
        "commands": surface.commands(),
        "summaries": {
            name: sorted(surface.printed_keys(printed(each)))
            for name, each in surface.SUMMARIES.items()
        },
        "settings": {name: hil.load_scenario(name).rig.settings for name in builtin_scenarios()},
    }


def with_a_line_for_each_entry(parts):
    def text(part):
        if not isinstance(part, dict):
            return json.dumps(part)
        lines = (f"  {json.dumps(key)}: {json.dumps(each)}" for key, each in part.items())
        return "{\n" + ",\n".join(lines) + "\n}"

    return "{" + ",\n".join(f"{json.dumps(name)}: {text(e)}" for name, e in parts.items()) + "}\n"


def record(name, output, scratch):
    """Write a packed recording of a scenario, and give the figures of its replay."""
    (epochs, options), path = SMALL[name], scratch / f"{name}.h5"
    scenario = hil.load_scenario(name, options.split())
    hil.run(scenario, epochs=epochs, record=path, wiring=hil.Wiring(in_process=True))
    output.write_bytes(gzip.compress(path.read_bytes(), mtime=0))
    summary = hil.replay(path).summary()
    return {"scenario": name, "set": options.split()} | {key: summary[key] for key in FIGURES}


def pin(commit, scratch):
    scenarios = surface.HERE / "scenarios" / commit
    scenarios.mkdir()  # which fails for a release that is pinned already
    figures = json.loads((RECORDINGS / "figures.json").read_text("utf-8"))
    for name in builtin_scenarios():
        shutil.copy(scenario_path(name), scenarios)
        output = RECORDINGS / f"{commit}-{name}.h5.gz"
        figures[output.name] = record(name, output, scratch)
    (RECORDINGS / "figures.json").write_text(json.dumps(figures, indent=2) + "\n", "utf-8")
    text = with_a_line_for_each_entry(snapshot(scenarios, scratch))
    (surface.HERE / "snapshots" / f"{commit}.json").write_text(text, "utf-8")


if __name__ == "__main__":
    with TemporaryDirectory() as folder:
        pin(sys.argv[1], Path(folder))
