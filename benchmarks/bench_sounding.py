"""Sounding once locked, from int16 to the channel response, and `sound` on a long capture."""

from collections.abc import Iterator

import numpy as np
from scipy import fft

from benchmarks.harness import Row, Work, duration, growth, seconds
from radiotrack.epoch import Capture
from radiotrack.ofdm.demodulation import to_complex
from radiotrack.ofdm.pilots import Pilot, design_pilot
from radiotrack.ofdm.sounder import Sounder
from radiotrack.ofdm.sounding import sound
from radiotrack.rig import Waveform

_RATE_HZ, _CARRIER_HZ, _PPM = 20e6, 5.53e9, 20.0
_PLUTO_MSPS = 61.44


def _pilot(period: int, streams: int) -> Pilot:
    """That of `bench`, scaled."""
    waveform = Waveform(
        carrier_hz=_CARRIER_HZ,
        sample_rate_hz=_RATE_HZ,
        period=period,
        subcarriers=period * 3 // 4,
        dc_gap=6 * period // 256,
    )
    return design_pilot(_RATE_HZ, period, waveform.bins(streams))


def _received(pilot: Pilot, slots: int, samples: int) -> np.ndarray:
    """``[slot, 2, sample, 2]`` at 20 dB, from a transmitter whose crystal is fast."""
    rng, dense = np.random.default_rng(0), 64 * pilot.period
    spectrum = np.zeros(dense, complex)
    spectrum[pilot.subcarriers] = pilot.symbols
    one_period = fft.ifft(spectrum)
    clock = np.arange(samples) * (1 + _PPM * 1e-6) + rng.uniform(0, pilot.period, (slots, 1, 1))
    values = one_period[np.rint(64 * clock).astype(int) % dense] / one_period.std()
    values = values * np.exp(2j * np.pi * _PPM * 1e-6 * _CARRIER_HZ / _RATE_HZ * np.arange(samples))
    parts = np.stack([values.real, values.imag], axis=-1)
    return np.rint(300 * parts + rng.normal(0, 21, (slots, 2, samples, 2))).astype(np.int16)


def _locked(period: int, periods: int, slots: int) -> tuple[Work, Work, int]:
    """Sounding an epoch, the FFT of the same samples, and how many they are."""
    pilot = _pilot(period, 2)
    iq = _received(pilot, slots, period * periods)
    capture, time_s = Capture(iq, np.zeros(slots, int), np.zeros(slots)), 0.02 * np.arange(slots)
    sounder, symbols = Sounder(pilot, _CARRIER_HZ), to_complex(iq).reshape(-1, period)
    if not sounder.free(capture, time_s).usable.all():
        raise RuntimeError("the sounder did not lock")
    return lambda: sounder.free(capture, time_s), lambda: fft.fft(symbols), symbols.size


def _whole(samples: int) -> Work:
    pilot = _pilot(256, 1)
    capture, waveform = to_complex(_received(pilot, 1, samples)[0]), to_complex(pilot.iq[0])
    return lambda: sound(capture, waveform, _RATE_HZ, carrier_hz=_CARRIER_HZ)


def rows() -> Iterator[Row]:
    """An epoch of `bench`, one with longer captures, and the growth of both ways to sound."""
    for what, periods, least in (("an epoch of `bench`", 8, 0.25), ("64 periods", 64, 0.2)):
        ours, bare, samples = _locked(256, periods, 8)
        ours_s, bare_s = seconds(ours, bare)
        work, rate = f"Sounding once locked, {what}", samples / ours_s / 1e6
        detail = f"{duration(ours_s)} against {duration(bare_s)} for {samples} samples"
        yield Row(work, "scipy.fft alone", bare_s / ours_s, least, detail)
    yield Row("The same", "the Pluto's highest rate", rate, _PLUTO_MSPS, unit="MS/s")
    usual = _locked(256, 8, 8)[0]
    yield from growth("Sounding", "subcarriers", usual, _locked(2560, 8, 8)[0], most_memory=12)
    yield from growth("Sounding", "capture length", usual, _locked(256, 80, 8)[0])
    yield from growth("`sound`", "capture length", _whole(74_000), _whole(740_000))
