"""Pictures of a sounded channel, and of a sweep's beams."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hil.views.style import COLOURS, decibels, literal, save, styled
from radiotrack.ofdm.paths import SoundedPath
from radiotrack.ofdm.sounding import SoundedChannel
from radiotrack.types import SPEED_OF_LIGHT_MPS, Complexes, Floats

if TYPE_CHECKING:
    from hil.jobs.sweep import Swept
    from hil.sensing.doppler import RangeDoppler
    from hil.sensing.whole import SoundedCapture

_DEPTH_DB = 60
_MOST_TIMES = 1024


def _tapered(coordinates: Floats, values: Floats) -> Complexes:
    """``[coordinate, value]`` of a Fourier transform under a Hann window."""
    across = (coordinates - coordinates.min()) / (np.ptp(coordinates) or 1)
    window = np.sin(np.pi * (0.02 + 0.96 * across)) ** 2
    return window[:, None] * np.exp(2j * np.pi * np.outer(coordinates, values))


def _relative(power: Floats) -> Floats:
    return decibels(power / power.max(), -_DEPTH_DB)


@styled()
def draw_channel(channel: "SoundedCapture", path: str | Path, *, force: bool = False) -> None:
    """The impulse response; the delay-Doppler map, or each packet's CFO; and any AoA spectrum.

    Below them, a long capture has its range-Doppler map and its spectrogram.
    """
    paths, spacing = channel.paths, channel.spacing_wavelengths
    cell_s = 1 / np.ptp(channel.frequency_hz)
    delays_s = np.linspace(paths[0].delay_s - 8 * cell_s, paths[-1].delay_s + 16 * cell_s, 400)
    taps = channel.responses[:_MOST_TIMES] @ _tapered(channel.frequency_hz, delays_s)
    rows, columns = 1 + bool(channel.doppler), 2 + bool(spacing)
    figure = Figure((4.6 * columns, 3.8 * rows))
    grid = figure.add_gridspec(rows, columns)
    impulse, middle, *rest = (figure.add_subplot(grid[0, each]) for each in range(columns))
    if channel.doppler:
        _draw_whole(
            figure.add_subplot(grid[1, 0]), figure.add_subplot(grid[1, 1:]), channel.doppler
        )
    profiles = _relative((np.abs(taps) ** 2).mean((0, 2)))
    for stream, profile in enumerate(profiles):
        label = f"stream {stream}" if len(profiles) > 1 else "measured"
        impulse.plot(delays_s * 1e9, profile, label=label)
    _mark(impulse, paths, [each.gain_db for each in paths])
    impulse.set(title="Impulse response", xlabel="delay (ns)", ylabel="power (dB)")
    impulse.legend()
    if (packets := channel.packets) is not None:
        middle.errorbar(
            packets.time_s * 1e3, packets.cfo_hz / 1e3, packets.cfo_std_hz / 1e3, fmt="."
        )
        middle.set(title="Packets", xlabel="time (ms)", ylabel="CFO (kHz)")
    elif len(taps) > 1:
        _draw_doppler(middle, channel, delays_s, taps)
    else:
        middle.text(0.5, 0.5, "one frame shows no Doppler", ha="center")
        middle.set_axis_off()
    if spacing:
        angles_deg = np.linspace(-90, 90, 181)
        cycles = np.outer(np.sin(np.radians(angles_deg)), np.arange(taps.shape[2]) * spacing)
        beams = np.exp(-2j * np.pi * cycles)
        power = sum(np.abs(beams @ stream) ** 2 for each in taps[:64] for stream in each)
        shades = rest[0].pcolormesh(
            delays_s * 1e9, angles_deg, _relative(np.asarray(power)), rasterized=True, vmin=-40
        )
        _mark(rest[0], paths, [each.angle_deg or 0.0 for each in paths])
        rest[0].set(title="Angle spectrum", xlabel="delay (ns)", ylabel="AoA from broadside (°)")
        figure.colorbar(shades, label="power (dB)")
    save(figure, path, force=force)


def _draw_doppler(axes: Axes, channel: SoundedChannel, delays_s: Floats, taps: Complexes) -> None:
    time_s, found_hz = channel.time_s[: len(taps)], [each.doppler_hz for each in channel.paths]
    fastest_hz = min(np.nanmax(np.abs(found_hz)) + 6 / np.ptp(time_s), 0.5 / np.diff(time_s).min())
    dopplers_hz = np.linspace(-fastest_hz, fastest_hz, 200)
    power = (np.abs(np.tensordot(_tapered(time_s, -dopplers_hz), taps, (0, 0))) ** 2).sum((1, 2))
    shades = axes.pcolormesh(delays_s * 1e9, dopplers_hz, _relative(power), rasterized=True)
    _mark(axes, channel.paths, found_hz)
    axes.set(title="Delay and Doppler", xlabel="delay (ns)", ylabel="Doppler (Hz)")
    axes.figure.colorbar(shades, label="power (dB)")


def _draw_whole(ranges: Axes, times: Axes, doppler: "RangeDoppler") -> None:
    about = "what moves" if doppler.is_static_removed else f"all {doppler.duration_s:.3g} s"
    maps = (
        (ranges, doppler.delay_s * SPEED_OF_LIGHT_MPS, doppler.power, "Range-Doppler map"),
        (times, doppler.time_s, doppler.spectrogram.T, "Doppler spectrogram"),
    )
    for axes, across, power, title in maps:
        power_db = decibels(power)
        top_db = np.nanmax(power_db)
        half = (across[1] - across[0] if len(across) > 1 else doppler.duration_s) / 2
        shades = axes.imshow(
            power_db,
            origin="lower",
            aspect="auto",
            extent=(across[0] - half, across[-1] + half, *doppler.doppler_hz[[0, -1]]),
            vmin=float(np.clip(np.nanmedian(power_db), top_db - _DEPTH_DB, top_db - 20)),
        )
        axes.set(title=f"{title} of {about}", ylabel="Doppler (Hz)")
        axes.grid(False)
        axes.figure.colorbar(shades, label="power over the static path (dB)")
    ranges.set_xlabel("length beyond the strongest static path (m)")
    times.set_xlabel("time (s)")
    if len(doppler.echoes):
        times.plot(*doppler.echoes.T[:2], ".", color=COLOURS[3], label="strongest moving echo")
        times.legend()


def _mark(axes: Axes, paths: Sequence[SoundedPath], y: list[float]) -> None:
    found_ns = [each.delay_s * 1e9 for each in paths]
    axes.plot(found_ns, y, "+", color=COLOURS[3], markersize=10, label="paths found")


@styled()
def draw_pattern(swept: "Swept", path: str | Path, *, force: bool = False) -> None:
    """The power at the first position, over where each beam was aimed."""
    power_dbm, aims = decibels(swept.power_w[0]) + 30, swept.aims
    figure = Figure((10, 4.2))
    whole, cut = figure.subplots(1, 2)
    shades = whole.scatter(*aims.T[:2], c=power_dbm, s=150, marker="s")
    whole.set(aspect="equal", xlabel="cosine to the x axis", ylabel="cosine to the y axis")
    whole.set_title(f"Beams of {literal(swept.surface)}, from {swept.source}")
    figure.colorbar(shades, label="received power (dBm)")
    row = aims[:, 1] == aims[np.nanargmax(power_dbm), 1]
    cut.plot(np.degrees(np.arcsin(aims[row, 0])), power_dbm[row], "o-", label="measured")
    cut.set(title="The row of the strongest beam", ylabel="received power (dBm)")
    cut.set_xlabel("aim along x, from the normal (°)")
    if swept.true_directions is not None:
        truth = swept.true_directions[0]
        whole.plot(*truth[:2], "+", color=COLOURS[3], markersize=12)
        cut.axvline(np.degrees(np.arcsin(truth[0])), color=COLOURS[3], label="the receiver")
    cut.legend()
    save(figure, path, force=force)
