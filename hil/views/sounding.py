"""A sounded channel as text."""

from collections.abc import Iterable

import numpy as np

from hil.sensing.doppler import RangeDoppler
from hil.sensing.whole import SoundedCapture
from radiotrack.ofdm.paths import SoundedPath

_MOST_LISTED, _MOST_ECHOES = 32, 12


def describe(channel: SoundedCapture) -> str:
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
    if channel.doppler:
        first_ms, last_ms = 1e3 * np.array(channel.paths_span_s)
        whole = f"{channel.doppler.duration_s:.3g} s"
        rows["paths"] = f"from {first_ms:.1f} to {last_ms:.1f} ms; echoes from all {whole}"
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
    return "\n".join(lines + (["", *_echoes(channel.doppler)] if channel.doppler else []))


def _echoes(doppler: RangeDoppler) -> list[str]:
    """Some, spread over the capture."""
    if not len(doppler.echoes):
        return [f"no moving echo within ±{doppler.doppler_hz[-1]:.0f} Hz"]
    listed = doppler.echoes[:: -(-len(doppler.echoes) // _MOST_ECHOES)]
    lines = [_cells(["moving echo at (s)", "Doppler (Hz)", "delay (ns)", "gain (dB)"])]
    for time_s, hz, delay_s, db in listed:
        lines.append(_cells([f"{time_s:.2f}", f"{hz:+.1f}", f"{1e9 * delay_s:z.0f}", f"{db:.1f}"]))
    if more := len(doppler.echoes) - len(listed):
        lines.append(f"and {more} more between these, which --json lists")
    if doppler.is_mirrored:
        lines.append("the captures share no phase, so a Doppler shift may have the wrong sign")
    return lines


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
