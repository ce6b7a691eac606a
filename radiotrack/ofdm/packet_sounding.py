"""Sound a capture of packets: each one's CFO and CSI, and the paths that they have in common."""

import logging

import numpy as np

from radiotrack.errors import InputError, JobError
from radiotrack.estimation import Fit, estimate_paths
from radiotrack.estimation.peaks import interpolated_peak
from radiotrack.estimation.significance import FALSE_ALARM, SIGMAS
from radiotrack.ofdm.demodulation import energy
from radiotrack.ofdm.packets import Preamble, find_packets
from radiotrack.ofdm.paths import Spacings, sounded_paths, warn_of_droop, within_filters
from radiotrack.ofdm.sounding import Packets, SoundedChannel, checked
from radiotrack.ofdm.sync import MAX_DRIFT
from radiotrack.ofdm.windows import Samples
from radiotrack.types import Bools, Complexes, Floats

logger = logging.getLogger(__name__)

_MAX_CFO = 1 / 32
"""In cycles per sample: 625 kHz at 20 MS/s, which is all that Wi-Fi's own preamble is made for."""
_SAME_CFO = 1e-4
"""In cycles per sample, 2 kHz at 20 MS/s: how far one oscillator wanders from packet to packet."""
_STEADY = 0.8
"""The share of the packets' energy, beyond the noise, that a channel at rest has in common."""


def sound_packets(
    samples: Samples | Complexes,
    waveform: Complexes,
    rate_hz: float,
    *,
    carrier_hz: float | None = None,
    spacing_m: float | None = None,
    transmit_spacing_m: float | None = None,
    dynamic_range_db: float = 30.0,
    false_alarm: float = 1e-6,
    cfo_hz: float | None = None,
) -> SoundedChannel:
    """Find a preamble at any times in a capture.

    Transmitters are told apart by their CFOs. The overall CFO, the SNR and the paths are those of
    the one with the most packets. The other arguments are those of
    :func:`radiotrack.ofdm.sounding.sound`.

    Args:
        waveform: ``[sample]`` or ``[stream, sample]`` the preamble, at the same rate.
        carrier_hz: Widens the search to a CFO of 60 ppm, if that is over 1/32 of the rate.
        cfo_hz: Keep only the packets of the transmitter whose CFO is nearest to this.

    Raises:
        JobError: There is no packet.
    """
    samples, waveform, spacings = checked(
        samples, waveform, rate_hz, carrier_hz, spacing_m, transmit_spacing_m, dynamic_range_db,
        false_alarm,
    )  # fmt: skip
    if cfo_hz is not None and not abs(cfo_hz) < rate_hz / 2:
        raise InputError(f"the CFO must be within half of the sample rate, not {cfo_hz}")
    preamble = Preamble.of(waveform)
    max_cfo = max(_MAX_CFO, MAX_DRIFT * (carrier_hz or 0) / rate_hz)
    found = find_packets(samples, preamble, max_cfo, false_alarm)
    if not found:
        raise JobError(f"no packet with this preamble is in its {samples.shape[1]} samples")
    starts, cfos, stds, snrs, responses, noise = map(np.array, zip(*found, strict=True))
    senders = _transmitters(cfos, stds)
    centres_hz = np.array([np.median(cfos[each]) * rate_hz for each in senders])
    own, kept = senders[0], np.ones(len(found), bool)
    if cfo_hz is not None:
        own = kept = senders[int(np.abs(centres_hz - cfo_hz).argmin())]
    elif len(senders) > 1:
        counts = [
            f"{each.sum()} at {hz:+.0f} Hz" for each, hz in zip(senders, centres_hz, strict=True)
        ]
        logger.warning(
            "by their CFOs, the packets are from %d transmitters (%s). The paths are the first "
            "one's: choose with --cfo", len(senders), ", ".join(counts[:6]),
        )  # fmt: skip

    frequency, responses = preamble.frequency, responses.swapaxes(1, 2)
    variances = noise[own].mean(axis=-1)
    aligned, gains = _aligned(responses[own], frequency, variances)
    fit = _common_paths(aligned, variances / gains**2, preamble, spacings, dynamic_range_db)
    if not fit.paths:
        raise JobError("no packet stands out enough to give a path")
    warn_of_droop(aligned, fit)
    cfo, cfo_std = _overall_cfo(cfos[own], stds[own])
    strongest, time_s = fit.paths[0], (starts + preamble.length / 2) / rate_hz
    aligned *= np.exp(2j * np.pi * frequency * strongest["delay"])
    return SoundedChannel(
        cfo_hz=cfo * rate_hz,
        cfo_std_hz=cfo_std * rate_hz,
        drift_ppm=cfo * rate_hz / carrier_hz * 1e6 if carrier_hz else np.nan,
        drift_tied=bool(carrier_hz),
        snr_db=float(10 * np.log10(np.median(snrs[own]))),
        frame_starts=starts[kept],
        breaks=np.empty(0, int),
        paths=sounded_paths(fit, rate_hz, 1 / np.diff(frequency).min(), preamble.length),
        responses=aligned / np.sqrt(np.mean(np.abs(strongest.gain) ** 2)),
        time_s=time_s[own],
        frequency_hz=frequency * rate_hz,
        spacing_wavelengths=spacings.receive,
        packets=Packets(
            time_s[kept], cfos[kept] * rate_hz, stds[kept] * rate_hz, 10 * np.log10(snrs[kept]),
            responses[kept],
        ),
    )  # fmt: skip


def _transmitters(cfos: Floats, stds: Floats) -> list[Bools]:
    """``[packet]`` of each CFO that some have in common, the most numerous first."""
    free, groups, reach = np.ones(len(cfos), bool), [], _SAME_CFO + SIGMAS * stds
    while free.any():
        lows, highs = np.sort((cfos - reach)[free]), np.sort((cfos + reach)[free])
        near = np.searchsorted(lows, cfos[free], "right") - np.searchsorted(highs, cfos[free])
        seed = cfos[free][near.argmax()]
        group = free & (np.abs(cfos - seed) <= reach)
        groups.append(group | free & (np.abs(cfos - np.median(cfos[group])) <= reach))
        free = free & ~groups[-1]
    return groups


def _overall_cfo(cfos: Floats, stds: Floats) -> tuple[float, float]:
    """Their mean and its deviation.

    Every packet starts with the same transient, and that part of the error does not average out.
    It is taken to be as large as the scatter that noise does not explain.
    """
    weights = 1 / (stds**2 + np.median(stds) ** 2)
    mean = float(np.average(cfos, weights=weights))
    scatter = float(np.average((cfos - mean) ** 2, weights=weights))
    own = float(np.average(stds**2, weights=weights))
    return mean, float(np.sqrt(max(scatter, own) / len(cfos) + max(scatter - own / 2, 0)))


def _aligned(
    responses: Complexes, frequency: Floats, variances: Floats
) -> tuple[Complexes, Floats]:
    """``[packet, stream, antenna, subcarrier]`` at one timing, phase and size; their sizes."""
    rows = responses.reshape(len(responses), -1, len(frequency))
    sizes = np.sqrt(energy(rows).mean(axis=-1) / len(frequency))
    rows = rows / sizes[:, None, None]
    template, radians = rows[np.argmax(sizes**2 / variances)], 2 * np.pi * frequency
    step, steps = 0.25 / radians.std(), np.arange(-64, 65)
    for _ in range(2):
        products = (rows * template.conj()).sum(axis=1)
        powers = np.abs(products @ np.exp(1j * np.outer(radians, step * steps))) ** 2
        delays = step * (steps[0] + interpolated_peak(powers)[1])
        ramps = np.exp(1j * np.outer(delays, radians))
        ramps *= np.exp(-1j * np.angle((products * ramps).sum(axis=-1, keepdims=True)))
        rows = rows * ramps[:, None]
        template = np.average(rows, axis=0, weights=sizes**2 / variances)
    return rows.reshape(responses.shape), sizes


def _common_paths(
    aligned: Complexes, variances: Floats, preamble: Preamble, spacings: Spacings, range_db: float
) -> Fit:
    """Those in the mean of the packets, whose noise is what the scatter about that mean shows."""
    weights = 1 / (variances + np.median(variances))
    weights /= weights.sum()
    mean, gain = np.tensordot(weights, aligned, 1), preamble.noise_gain[:, None]
    scatter = np.mean(np.abs(aligned - mean) ** 2 / gain, axis=(1, 2, 3))
    changed = float(weights @ (scatter - variances) * gain.mean())
    if changed > 1 - _STEADY:
        logger.warning("the channel changes from packet to packet: the paths are only what stays")
    power = energy(mean.reshape(-1, mean.shape[-1]).T)
    passed = within_filters(power, np.ones(len(power)))
    mean, gain = mean[..., passed], gain[..., passed]
    streams, antennas, count = mean.shape
    sent = np.kron(np.eye(streams), np.ones(count)).astype(complex)
    return estimate_paths(
        mean.swapaxes(0, 1).reshape(1, antennas, -1),
        spacings.models(antennas, np.tile(preamble.frequency[passed], streams), sent),
        gain.reshape(1, 1, -1) * (weights**2 @ np.maximum(variances, scatter)),
        false_alarm=FALSE_ALARM,
        snapshot_axis=spacings.snapshot_axis,
        dynamic_range_db=range_db,
    )
