"""What the report and the live page both show: the rig, the sky, beams and signal levels."""

from typing import NamedTuple

import numpy as np
from scipy import fft

from radiotrack.channel.aperture import hop
from radiotrack.channel.links import feed_of
from radiotrack.epoch import Capture, Response
from radiotrack.rig import Antenna, Rig, Surface
from radiotrack.types import Complexes, Floats

COSINES = np.linspace(-1, 1, 50)
_TAPS = np.arange(-32, 96)
_OVERSAMPLING = 4
_FINEST_GRID = 8
"""Uneven subcarriers are moved onto a grid that is at most this much finer than most of them."""


class Landmark(NamedTuple):
    """A ``"surface"`` or a ``"radio"`` that stands still, and the way it faces on the ground."""

    name: str
    kind: str
    position_m: Floats
    facing: Floats


def landmarks(rig: Rig) -> list[Landmark]:
    """Every fixed surface and antenna on the ground."""
    arrays: list[tuple[str, str, Antenna | Surface]] = [
        (name, "surface", each) for name, each in rig.surfaces.items() if not each.mover
    ]
    for name, radio in rig.radios.items():
        if not radio.mover and name not in rig.satellites:
            arrays += [
                (f"{name}[{index}]" if len(radio.antennas) > 1 else name, "radio", each)
                for index, each in enumerate(radio.antennas)
            ]
    placed = [(name, kind, each.aperture(rig.waveform.wavelength_m)) for name, kind, each in arrays]
    return [Landmark(name, kind, e.position_m, e.rotation[:2, 2]) for name, kind, e in placed]


class Satellite(NamedTuple):
    """One that serves as the transmitter ``seat``. Azimuth runs clockwise from north."""

    name: str
    seat: str
    azimuth_deg: float
    elevation_deg: float


def satellites(rig: Rig, time_s: float) -> list[Satellite]:
    """Those that serve at a time, as seen from the site."""
    if rig.sky is None:
        return []
    sky = rig.constellation()
    found = []
    for seat, index in zip(rig.satellites, sky.serving(time_s).tolist(), strict=True):
        if index >= 0:
            east, north, up = sky.flight(np.array([index]), np.array([time_s])).position_m[0, 0]
            angles = np.arctan2([east, up], [north, np.hypot(east, north)])
            found.append(Satellite(sky.names[index], seat, *(np.degrees(angles) % 360).tolist()))
    return found


def beams(rig: Rig, name: str, profiles: Complexes) -> Floats:
    """``[cosine, cosine]`` the most that any of ``[slot, element]`` profiles sends each way.

    Rows run down from +y and columns along +x, as on the surface. The power is relative to a
    perfect beam, and NaN outside the circle of real directions. The surface is lit by its feed
    if both stand still, or else along its normal.
    """
    surface, wavelength_m = rig.surfaces[name], rig.waveform.wavelength_m
    aperture, incident = surface.aperture(wavelength_m), np.ones(surface.size, complex)
    if not surface.mover and (feed := feed_of(rig, name)).is_fixed:
        incident = hop(aperture.probes(feed.mounted.position_m), aperture, wavelength_m)[0]
    fields = (profiles * incident).reshape(-1, *surface.shape[::-1])
    x_m, y_m = aperture.elements_m.reshape(*fields.shape[1:], 3).transpose(2, 0, 1)[:2]
    along, down = (
        np.exp(2j * np.pi / wavelength_m * np.outer(each, COSINES)) for each in (x_m[0], -y_m[:, 0])
    )
    power = (np.abs(down.T @ fields @ along) ** 2).max(0)
    power /= np.abs(fields).sum((1, 2)).max() ** 2 or 1
    return np.where(np.hypot(COSINES, COSINES[:, None]) <= 1, power, np.nan)


def levels_dbfs(capture: Capture, full_scale: int) -> tuple[float, float]:
    """The mean power and the highest I or Q of an epoch, against the converter's range."""
    values = capture.iq.reshape(-1).astype(np.float32)
    powers = np.array([2 * (values @ values) / len(values), np.abs(values).max() ** 2])
    mean, peak = 10 * np.log10(np.maximum(powers, 0.1) / full_scale**2)
    return float(mean), float(peak)


def impulse_response(response: Response) -> tuple[Floats, Floats]:
    """``[tap]`` delays from the strongest arrival, and the power over noise at each.

    It is that of the first stream that was heard, in the strongest slot.
    """
    stream = int(response.values.any((0, 1, 3)).argmax())
    values, frequency_hz = response.values[:, :, stream], response.frequency_hz[stream]
    slot = int((np.abs(values) ** 2).sum((1, 2)).argmax())
    steps_hz = np.diff(frequency_hz) if len(frequency_hz) > 1 else np.ones(1)
    pitch_hz = max(steps_hz.min(), np.median(steps_hz) / _FINEST_GRID)
    bins = np.rint((frequency_hz - frequency_hz[0]) / pitch_hz).astype(int)
    # A gap at DC would put a skirt under every path. Once the mean delay is out, a line fills it.
    step = np.bincount(np.diff(bins), minlength=2).argmax() or 1
    neighbours = (values[slot, :, 1:] * values[slot, :, :-1].conj())[:, np.diff(bins) == step]
    level = values[slot] * np.exp(-1j * np.angle(neighbours.sum()) * bins / step)
    window = np.hanning(bins[-1] + 3)[1:-1]
    filled = [np.interp(np.arange(len(window)), bins, each) for each in level]
    spectrum = np.zeros((len(level), max(_OVERSAMPLING * len(window), len(_TAPS))), complex)
    spectrum[:, : len(window)] = filled * window / np.linalg.norm(window)
    power = (np.abs(fft.ifft(spectrum, norm="forward")) ** 2).mean(0)
    noise = max(float(response.noise_variance[slot].mean()), 1e-300)
    return _TAPS / (len(power) * pitch_hz), power.take(power.argmax() + _TAPS, mode="wrap") / noise
