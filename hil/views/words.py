"""Figures as text, the same in a terminal and on a page."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from radiotrack.tracker.alert import Alert, ranked

if TYPE_CHECKING:
    from hil.loop import Result

SOURCES = {
    "emulator": "the emulator",
    "virtual-hardware": "virtual hardware",
    "hardware": "devices at the given URIs",
    "playback": "an emulated channel, played through the Pluto at the given URI",
    "virtual-playback": "an emulated channel, played through a virtual Pluto",
    "imported": "imported IQ",
}
_MOST_SUBJECTS = 3


def origin(result: "Result") -> str:
    """Where a result's measurements came from."""
    if result.stated_rig is not None:
        return "a file of measurements"
    return SOURCES.get(result.source, result.source)


def summary_rows(result: "Result") -> dict[str, str]:
    """The warnings go by their codes, since each was given in full as it arose."""
    summary = result.summary()
    fixes, trusted = summary["epochs_with_fix"], summary["epochs_trusted"]
    return {
        "system": f"{summary['system']} with {summary['tracker']}, from {origin(result)}",
        "epochs": f"{summary['epochs']}, {fixes} with a fix, {trusted} trusted",
        **figures(summary),
        **learnt(summary["learnt"]),
        "faulty captures": counted(summary["faults"]),
        "speed": f"{summary['realtime_factor']:.3g} × real time",
        "warnings": "; ".join(briefly([e for e in result.warnings if e.end_s is None])),
        "withdrawn": "; ".join(briefly([e for e in result.warnings if e.end_s is not None])),
    }


def briefly(alerts: Sequence[Alert]) -> list[str]:
    """Each code once, by rank, such as ``rejected (tx → rx) since 2.31 s``."""
    found = []
    for code in dict.fromkeys(each.code for each in ranked(alerts)):
        own = [each for each in alerts if each.code == code]
        subjects = [each.subject for each in own if each.subject != each.message]
        if len(subjects) > _MOST_SUBJECTS:
            subjects[_MOST_SUBJECTS - 1 :] = [f"{len(subjects) - _MOST_SUBJECTS + 1} more"]
        about = f" ({', '.join(subjects)})" if subjects else ""
        found.append(code.replace("_", " ") + about + _when(own))
    return found


def _when(alerts: Sequence[Alert]) -> str:
    """Since when one of them has stood without a break, or else when the last was withdrawn."""
    spans_s = [each.spans_s[-1] for each in alerts if each.spans_s]
    if starts_s := [start_s for start_s, end_s in spans_s if end_s is None]:
        return f" since {min(starts_s):.2f} s"
    return f" until {max(end_s or 0.0 for _, end_s in spans_s):.2f} s" if spans_s else ""


def length(metres: float) -> str:
    """In the unit that suits it."""
    if metres < 0.01:
        return f"{1e3 * metres:.2g} mm"
    if metres >= 1e3:
        return f"{metres / 1e3:.1f} km"
    return f"{100 * metres:.1f} cm" if metres < 1 else f"{metres:.2f} m"


def counted(faults: Mapping[str, int]) -> str:
    """Such as ``2 clipped, 1 no frame``."""
    return ", ".join(f"{count} {kind.replace('_', ' ')}" for kind, count in faults.items() if count)


def figures(score: Mapping[str, Any]) -> dict[str, str]:
    """Those of a run that are known, by label."""
    forms = (
        ("position RMSE", "position_rmse_m", length),
        ("position CRB", "position_bound_m", length),
        ("orientation RMSE", "orientation_rmse_deg", "{:.3g}°".format),
        ("heading RMSE", "heading_rmse_deg", "{:.3g}°".format),
        ("NEES (1 is ideal)", "nees", "{:.2f}".format),
        ("misleading fixes", "misleading_fraction", "{:.1%}".format),
        ("radio's EVM", "playback_evm_db", "{:.1f} dB".format),
        ("scenario's SNR", "playback_snr_db", "{:.1f} dB".format),
        ("frames resent", "playback_resent_frames", str),
    )
    known = {label: form(score[key]) for label, key, form in forms if score.get(key) is not None}
    return known | ({"truth": fitted(score["truth_fit"])} if score.get("truth_fit") else {})


def learnt(by_mover: Mapping[str, Mapping[str, Any]]) -> dict[str, str]:
    """What a run has learnt of each mover, by label."""
    forms: dict[str, Callable[[float], str]] = {
        "acceleration_noise": "acceleration noise {:.2g} m/s²/√Hz".format,
        "turn_noise": "turn noise {:.2g}".format,
        "echo_db": "multipath {:.0f} dB".format,
        "echo_delay_s": lambda delay_s: f"its delay {1e9 * delay_s:.0f} ns",
        "range_offset_m": "range offset {:+.2f} m".format,
        "range_scale": "range scale {:+.1%}".format,
    }
    rows = {}
    for mover, own in by_mover.items():
        parts = [form(own[key]) for key, form in forms.items() if own.get(key)]
        parts += [f"{name} noise × {e['scale']:.2g}" for name, e in own.get("errors", {}).items()]
        rows["learnt" if len(by_mover) == 1 else f"learnt of {mover}"] = ", ".join(parts)
    return {label: text for label, text in rows.items() if text}


def fitted(fit: Mapping[str, Any]) -> str:
    """What of a truth was fitted to the track, which makes its errors smaller."""
    parts = []
    if "translation_m" in fit:
        turn_deg = 2 * math.degrees(math.acos(min(1, abs(fit["quaternion_xyzw"][3]))))
        parts.append(f"frame ({turn_deg:.1f}°, {length(math.hypot(*fit['translation_m']))})")
    if "offset_s" in fit:
        parts.append(f"clock ({fit['offset_s']:.3f} s at time zero)")
    return f"{' and '.join(parts)} fitted to the track"


def table(rows: Sequence[Mapping[str, Any]]) -> str:
    """Rows in columns, under their keys."""
    keys = list(dict.fromkeys(key for row in rows for key in row))
    lines = [keys, *([_cell(row.get(key)) for key in keys] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:.4g}"
    return "" if value is None else str(value)
