"""``radiotrack info``."""

import math
from datetime import UTC, datetime

from hil.cli import common


def command(recording: common.RecordingArgument, as_json: common.JsonOption = False) -> None:
    """Say what a recording holds, and check every epoch of it."""
    from hil.recording.summary import info
    from hil.views.words import SOURCES, counted

    facts = info(recording)
    if as_json:
        common.print_json(facts)
        return
    started_s = facts["started_unix_s"]
    ending = "" if facts["closed"] else "; its run was cut off or is still going"
    radios = (f"{name} ({unit.get('serial', 'unknown')})" for name, unit in facts["radios"].items())
    rows = {
        "format": f"version {facts['format_version']}, by radiotrack {facts['package_version']}",
        "source": SOURCES.get(facts["source"], facts["source"]),
        "started": math.isfinite(started_s)
        and f"{datetime.fromtimestamp(started_s, UTC):%Y-%m-%d %H:%M:%S} UTC",
        "system": facts["tracker"] and f"{facts['system']} with {facts['tracker']}",
        "signal": f"{facts['carrier_hz'] / 1e9:g} GHz at {facts['sample_rate_hz'] / 1e6:g} MS/s",
        "radios": ", ".join(radios),
        "surfaces": ", ".join(facts["surfaces"]),
        "movers": ", ".join(facts["movers"]),
        "epochs": f"{facts['epochs']} over {facts['duration_s']:.4g} s{ending}",
        "damaged epochs": ", ".join(map(str, facts["damaged_epochs"])),
        "IQ": f"{facts['slots']} slots of {facts['samples_per_slot']} samples",
        "IMU samples": facts["imu_samples"],
        "faulty captures": counted(facts["faults"]),
        "also holds": " and ".join(key for key in ("track", "truth") if facts[f"has_{key}"]),
        "size": f"{facts['bytes'] / 1e6:.1f} MB",
    }
    common.print_rows(rows)
