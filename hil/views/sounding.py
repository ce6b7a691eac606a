"""A sounded channel as text."""

from collections.abc import Iterable

import numpy as np

from radiotrack.ofdm.paths import SoundedPath
from radiotrack.ofdm.sounding import SoundedChannel

_MOST_LISTED = 32


def describe(channel: SoundedChannel) -> str:
    """The frames or packets and the clocks, and a line for each path."""

    def some(values: list[int]) -> str:
        return ", ".join(map(str, values[:8])) + (f" … {values[-1]}" if len(values) > 8 else "")

    how, starts = "from the CFO" if channel.drift_tied else "measured", channel.frame_starts
    kind = "frames" if channel.packets is None else "packets"
    rows = {
        kind: f"{len(starts)}, at {some(starts.tolist())}",
        "breaks": (some(channel.breaks.tolist()) or "none") * (channel.packets is None),
        "CFO": f"{channel.cfo_hz:+z.1f} ± {channel.cfo_std_hz:.2f} Hz",
        "clock drift": (
            "unknown" if np.isnan(channel.drift_ppm) else f"{channel.drift_ppm:+z.2f} ppm, {how}"
        ),
        "SNR": f"{channel.snr_db:.1f} dB",
    }
    lines = [f"{label:<16}{text}" for label, text in rows.items() if text]
    if (packets := channel.packets) is not None:
        lines += ["", _cells(["start", "CFO (Hz)", "SNR (dB)"])]
        listed = zip(
            starts[:_MOST_LISTED], packets.cfo_hz, packets.cfo_std_hz, packets.snr_db, strict=False
        )
        lines += [
            _cells([str(at), f"{hz:+z.0f} ± {std:.0f}", f"{db:.1f}"]) for at, hz, std, db in listed
        ]
        if len(starts) > _MOST_LISTED:
            lines.append(f"and {len(starts) - _MOST_LISTED} more, which --json lists")
    table = [_columns(path) for path in channel.paths]
    lines += ["", _cells(table[0])]
    for path, columns in zip(channel.paths, table, strict=True):
        lines.append(f"{_cells(columns.values())}  {', '.join(path.caveats)}".rstrip())
    return "\n".join(lines)


def _columns(path: SoundedPath) -> dict[str, str]:
    figures = {
        "delay (ns)": (path.delay_s * 1e9, path.delay_std_s * 1e9),
        "Doppler (Hz)": (path.doppler_hz, path.doppler_std_hz),
        "gain (dB)": (path.gain_db, path.gain_std_db),
        "AoA (°)": (path.angle_deg, path.angle_std_deg),
        "AoD (°)": (path.aod_deg, path.aod_std_deg),
    }
    return ({} if path.stream is None else {"stream": str(path.stream)}) | {
        title: "unknown" if np.isnan(value) else f"{value:z.2f} ± {std:.2f}"
        for title, (value, std) in figures.items()
        if value is not None
    }


def _cells(texts: Iterable[str]) -> str:
    return "".join(f"{text:>18}" for text in texts)
