"""Keep the radios' own filters out of a sounding, where they would pass for a second path.

The waveform that is looked for is put through the same filters. Those are measured with the radios
cabled back to back, or else are an AD936x's nominal ones.
"""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import tomli_w
from scipy import fft

from hil.files.output import new_file
from hil.files.text import read_toml
from hil.radios.base import Tuning
from hil.scenarios.mistakes import validate
from radiotrack.errors import InputError, JobError
from radiotrack.ofdm.sounding import SoundedChannel
from radiotrack.rig.passband import (
    MOST_ASYMMETRY,
    Passband,
    ad936x_response,
    measure_passband,
    smooth,
    without_delay,
)
from radiotrack.types import Complexes, Floats

Sound = Callable[[Complexes], SoundedChannel]
"""Sounds one capture for one period of a waveform."""

_CABLE_MISFIT = 0.01
"""A response this near to one path through the filters is taken to be that."""
_CORNER_SCALES = 1 / np.linspace(0.01, 1.4, 140)
"""Over the nominal corners: from 0.7 to no filter at all."""


def read_passband(path: str | Path) -> Passband:
    """What :func:`calibrate` saved."""
    tables = read_toml(path)
    if "passband" not in tables:
        raise InputError(f"{path}: expected the [passband] that `sound --save-calibration` writes")
    return validate(Passband, tables["passband"], str(path), "passband")


def calibrate(
    sound: Sound,
    waveform: Complexes,
    rate_hz: float,
    tuning: Tuning | None,
    path: str | Path,
    *,
    force: bool,
) -> Passband:
    """Measure the passband in a capture through a cable, and save it."""
    channel = sound(waveform)
    values = channel.response[:, 0].mean(axis=0, keepdims=True)
    bandwidth_hz = tuning.bandwidth_hz if tuning else None
    passband = measure_passband(values, channel.frequency_hz, rate_hz, bandwidth_hz)
    if passband.asymmetry > MOST_ASYMMETRY:
        raise JobError(
            "the channel has multipath, so it is no calibration: use a cable, not antennas"
        )
    with new_file(path, force=force) as draft:
        tables = {"passband": passband.model_dump(exclude_none=True)}
        draft.write_text(tomli_w.dumps(tables), encoding="utf-8")
    return passband


def without_filters(
    sound: Sound,
    waveform: Complexes,
    rate_hz: float,
    tuning: Tuning | None,
    passband: Passband | None,
) -> SoundedChannel:
    """Sound the channel between the radios' connectors, as far as their filters are known.

    Args:
        tuning: Of the Pluto that took the capture, if one did.
    """

    def through(response: Callable[[Floats], Complexes]) -> SoundedChannel:
        return sound(
            fft.ifft(fft.fft(waveform) * response(fft.fftfreq(waveform.shape[-1], 1 / rate_hz)))
        )

    if passband is not None:
        if not passband.fits(rate_hz, tuning.bandwidth_hz if tuning else None):
            raise InputError(
                f"the calibration is for {passband.sample_rate_hz / 1e6:g} MS/s and its own "
                f"bandwidth, not for this {rate_hz / 1e6:g} MS/s: measure it again"
            )
        return through(passband.response)
    if tuning is None:
        return sound(waveform)

    nominal = partial(_filters, tuning.bandwidth_hz, bool(tuning.transmit_channels))
    channel = through(nominal)
    if len(channel.paths) == 1 and not channel.paths[0].caveats:
        return channel
    # The corners differ from unit to unit, and a sender that is not ours may be a Pluto too. But
    # multipath could pass for that, so other filters are taken only if they explain everything.
    frequency_hz = channel.frequency_hz
    heard = channel.response[:, 0].mean(axis=0) * nominal(frequency_hz)
    others = [
        partial(_filters, scale * tuning.bandwidth_hz, both)
        for scale in _CORNER_SCALES
        for both in {True, bool(tuning.transmit_channels)}
    ]
    left = without_delay(heard / np.array([each(frequency_hz) for each in others]), frequency_hz)
    left /= np.abs(left).mean(axis=-1, keepdims=True)
    best = int(np.argmin(left.var(axis=-1)))
    explained = np.std(smooth(left[best], frequency_hz)) < _CABLE_MISFIT
    return through(others[best]) if explained else channel


def _filters(bandwidth_hz: float, both: bool, frequency_hz: Floats) -> Complexes:
    """A receiver's filters, and perhaps a transmitter's, less their delay."""
    offsets_hz = np.append(frequency_hz, step_hz := 1e-3 * bandwidth_hz)
    response = ad936x_response("receive", offsets_hz, bandwidth_hz)
    if both:
        response *= ad936x_response("transmit", offsets_hz, bandwidth_hz)
    return response[:-1] * np.exp(-1j * np.angle(response[-1]) * frequency_hz / step_hz)
