"""What a recording holds, without tracking anything."""

from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from hil.recording.reader import Recording
from hil.scenarios.mistakes import validate
from radiotrack.epoch import Fault
from radiotrack.rig import Rig


def info(path: str | Path) -> dict[str, Any]:
    """The facts that ``radiotrack info`` prints of the recording at ``path``.

    Every epoch is read, to find the damaged ones.
    """
    with Recording(path) as recording:
        header = recording.header
        rig = validate(Rig, header.rig, str(path), "rig")
        faults: Counter[str] = Counter()
        slots, imu_samples, times_s, started = 0, 0, [], np.nan
        for epoch in recording:
            slots, imu_samples = slots + len(epoch.plan.time_s), imu_samples + len(epoch.imu)
            times_s.append(epoch.plan.centre_s)
            for capture in epoch.captures.values():
                started = np.fmin(started, capture.host_time_s[0])
                faults.update(Fault.names_in(capture.faults))
        return {
            "format_version": recording.format_version,
            "package_version": recording.package_version,
            "source": header.source,
            "closed": recording.closed,
            "bytes": recording.path.stat().st_size,
            "system": rig.system,
            "tracker": rig.tracker.name,
            "carrier_hz": rig.waveform.carrier_hz,
            "sample_rate_hz": rig.waveform.sample_rate_hz,
            "radios": {name: header.readbacks.get(name, {}) for name in rig.radios}
            | header.readbacks,
            "surfaces": list(rig.surfaces),
            "movers": list(header.movers),
            "epochs": len(recording),
            "damaged_epochs": recording.damaged,
            "slots": slots,
            "samples_per_slot": rig.waveform.samples,
            "imu_samples": imu_samples,
            "started_unix_s": float(started),
            "duration_s": float(np.ptp(times_s)) + rig.timing.interval_s if times_s else 0.0,
            "faults": dict(faults),
            "has_track": recording.track is not None,
            "has_truth": recording.truth is not None,
        }
