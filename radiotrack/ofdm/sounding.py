"""Sound a capture of any known waveform that repeats: its frames, its clocks and its paths."""

import logging
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from radiotrack.channel.paths import phasor
from radiotrack.errors import InputError, JobError
from radiotrack.estimation.significance import SIGMAS
from radiotrack.ofdm.frames import Stretch, Timeline, follow
from radiotrack.ofdm.locking import lock_on
from radiotrack.ofdm.multipath import Multipath, fit_with_drift
from radiotrack.ofdm.paths import SoundedPath, Spacings, sounded_paths, warn_of_droop
from radiotrack.ofdm.repetition import confirmed
from radiotrack.ofdm.windows import Repeating, Samples
from radiotrack.types import SPEED_OF_LIGHT_MPS, Complexes, Floats, Ints

logger = logging.getLogger(__name__)

_TOLERATED_WALK = 0.02  # samples over the stretch, between a tied drift and a measured one
_MOST_ANTENNAS = 256
_MOST_STREAMS = 8
_PACKETS = "If it starts packets that come at no fixed period, add --packets"


@dataclass(frozen=True, eq=False)
class Packets:
    """What each packet says alone.

    Attributes:
        time_s: ``[packet]`` the middle of its preamble, from the start of the capture.
        cfo_hz: ``[packet]``, and likewise ``cfo_std_hz`` and ``snr_db``.
        responses: ``[packet, stream, antenna, subcarrier]`` its CSI in the capture's units, for a
            preamble of unit power. Delays count from its start, which is a whole sample.
    """

    time_s: Floats
    cfo_hz: Floats
    cfo_std_hz: Floats
    snr_db: Floats
    responses: Complexes = field(repr=False)


@dataclass(frozen=True, eq=False)
class SoundedChannel:
    """What a capture says of the radios and the channel between them.

    Attributes:
        cfo_hz: The carrier frequency offset of the strongest path, with ``cfo_std_hz``.
        drift_ppm: How fast the waveform runs against the capture's clock. NaN if unknown.
        drift_tied: Whether that is the CFO over the carrier, or else measured.
        snr_db: The waveform against all else in the samples but DC, over the whole sample rate.
        frame_starts: The samples at which whole periods or packets begin, by the strongest arrival.
        breaks: The samples at which the waveform jumps, or stops to come back later.
        paths: By delay.
        responses: ``[time, stream, antenna, subcarrier]`` that the paths were fitted to, with the
            delay, Doppler and gain of the strongest taken out.
        time_s: ``[time]`` from the start of the capture.
        frequency_hz: ``[subcarrier]`` offsets from the carrier.
        spacing_wavelengths: Between the antennas, if it is known.
        packets: One for each of ``frame_starts``, in a capture of packets.
        timeline: How to read the rest of a capture of frames.
    """

    cfo_hz: float
    cfo_std_hz: float
    drift_ppm: float
    drift_tied: bool
    snr_db: float
    frame_starts: Ints
    breaks: Ints
    paths: tuple[SoundedPath, ...]
    responses: Complexes = field(repr=False)
    time_s: Floats = field(repr=False)
    frequency_hz: Floats = field(repr=False)
    spacing_wavelengths: float | None = field(repr=False)
    packets: Packets | None = field(default=None, repr=False)
    timeline: Timeline | None = field(default=None, repr=False)

    @property
    def response(self) -> Complexes:
        """``[time, antenna, subcarrier]`` of the first stream."""
        return self.responses[:, 0]

    def summary(self) -> dict[str, Any]:
        """The figures that ``--json`` prints."""
        summary: dict[str, Any] = {
            "cfo_hz": self.cfo_hz,
            "cfo_std_hz": self.cfo_std_hz,
            "drift_ppm": self.drift_ppm,
            "drift_tied": self.drift_tied,
            "snr_db": self.snr_db,
            "frame_starts": self.frame_starts.tolist(),
            "breaks": self.breaks.tolist(),
            "paths": [
                {key: value for key, value in asdict(path).items() if value is not None}
                for path in self.paths
            ],
        }
        if (each := self.packets) is not None:
            keys = "start", "cfo_hz", "cfo_std_hz", "snr_db"
            columns = self.frame_starts, each.cfo_hz, each.cfo_std_hz, each.snr_db
            rows = zip(*(column.tolist() for column in columns), strict=True)
            summary["packets"] = [dict(zip(keys, row, strict=True)) for row in rows]
        return summary


def sound(
    samples: Samples | Complexes,
    waveform: Complexes,
    rate_hz: float,
    *,
    carrier_hz: float | None = None,
    spacing_m: float | None = None,
    transmit_spacing_m: float | None = None,
    dynamic_range_db: float = 30.0,
    false_alarm: float = 1e-6,
) -> SoundedChannel:
    """Find the frames of a whole capture, and the paths in its longest unbroken stretch.

    Args:
        samples: ``[sample]`` or ``[antenna, sample]`` at any scale. They are read in slices.
        waveform: ``[sample]`` or ``[stream, sample]`` one period as sent, at the same rate.
        carrier_hz: Ties the sample clock's drift to the CFO, as one crystal does.
        spacing_m: Between the antennas of an even line. It gives AoAs, and needs the carrier.
        transmit_spacing_m: Likewise between those of the streams, for AoDs.
        dynamic_range_db: How far below the sum of the paths to look for more.
        false_alarm: Upper limit on the probability of a frame in a capture that has none.

    Raises:
        JobError: There is no frame.
    """
    samples, waveform, spacings = checked(
        samples, waveform, rate_hz, carrier_hz, spacing_m, transmit_spacing_m, dynamic_range_db,
        false_alarm,
    )  # fmt: skip
    repeating = Repeating.of(waveform)
    period, repeat = repeating.period, max(each.filter.repeat for each in repeating.leads())
    if repeat < waveform.shape[1]:
        logger.warning("the waveform repeats every %d samples: a frame may start at any", repeat)
    carrier = carrier_hz and carrier_hz / rate_hz * period  # in subcarriers

    try:
        timeline = _timeline(samples, repeating, carrier, false_alarm)
    except JobError as error:
        raise JobError(f"{error}. {_PACKETS}") from None
    stretch = max(timeline.stretches, key=lambda each: each.last - each.first)
    if samples.shape[1] > 4 * period and (np.diff(timeline.frame_starts) > 1.5 * period).all():
        logger.warning("the waveform does not repeat, so frames may have been missed. %s", _PACKETS)
    found, tied = _multipath(timeline, stretch, carrier, spacings, dynamic_range_db)
    if not found.fit.paths:
        raise JobError("no frame of the waveform stands out enough to give a path")
    strongest, windows = found.fit.paths[0], found.windows
    cycles = found.bins * strongest["delay"] / period
    cycles = cycles - found.instants[:, None, None, None] * strongest.values.get("doppler", 0.0)
    responses = found.responses() * phasor(cycles) / np.sqrt(np.mean(np.abs(strongest.gain) ** 2))
    warn_of_droop(responses, found.fit)
    cfo, cfo_std = found.cfo(stretch)
    return SoundedChannel(
        cfo_hz=float(cfo * rate_hz),
        cfo_std_hz=float(cfo_std * rate_hz),
        drift_ppm=windows.drift * 1e6 if tied or found.drift_std < np.inf else np.nan,
        drift_tied=tied,
        snr_db=float(10 * np.log10(found.snr())),
        frame_starts=timeline.frame_starts,
        breaks=timeline.breaks,
        paths=sounded_paths(found.fit, rate_hz, windows.waveform.filter.repeat, windows.length),
        responses=responses,
        time_s=(found.starts + windows.length / 2) / rate_hz,
        frequency_hz=found.bins * rate_hz / period,
        spacing_wavelengths=spacings.receive,
        timeline=timeline,
    )


def checked(
    samples: Samples | Complexes,
    waveform: Complexes,
    rate_hz: float,
    carrier_hz: float | None,
    spacing_m: float | None,
    transmit_spacing_m: float | None,
    dynamic_range_db: float,
    false_alarm: float,
) -> tuple[Samples, Complexes, Spacings]:
    """The ``[antenna, sample]`` capture, the ``[stream, sample]`` waveform and the spacings."""
    if isinstance(samples, np.ndarray) and samples.ndim == 1:
        samples = samples[None]
    shape, waveform = samples.shape, np.atleast_2d(waveform)
    if len(shape) != 2 or 0 in shape or shape[0] > _MOST_ANTENNAS:
        raise InputError(
            f"expected a capture of [sample] or [antenna, sample], with at most {_MOST_ANTENNAS} "
            f"antennas, not {list(shape)}"
        )
    if waveform.ndim != 2 or not 0 < len(waveform) <= _MOST_STREAMS:
        raise InputError(
            f"expected a waveform of [sample] or [stream, sample], with at most {_MOST_STREAMS} "
            f"streams, not {list(waveform.shape)}"
        )
    if not np.isfinite(waveform).all() or not waveform.any(axis=1).all():
        raise InputError("every stream of the waveform must be finite and not zero")
    sizes = {"rate": rate_hz, "carrier": carrier_hz, "dynamic range": dynamic_range_db}
    for name, size in (
        sizes | {"spacing": spacing_m, "transmit spacing": transmit_spacing_m}
    ).items():
        if size is not None and not 0 < size < np.inf:
            raise InputError(f"the {name} must be above zero, not {size}")
    if not 0 < false_alarm < 1:
        raise InputError(f"false_alarm must be between 0 and 1, not {false_alarm}")
    if (spacing_m or transmit_spacing_m) and not carrier_hz:
        raise InputError("AoA and AoD need the wavelength: give --carrier with --spacing")
    if spacing_m and shape[0] < 2:
        raise InputError("--spacing is for a capture of two or more antennas, and this has one")
    if transmit_spacing_m and len(waveform) < 2:
        raise InputError("--transmit-spacing is for two or more streams, and the waveform has one")
    unit = waveform / np.abs(waveform).max(axis=1, keepdims=True)
    strengths = np.linalg.svd(unit, compute_uv=False)
    if len(strengths) < len(unit) or strengths[-1] < 1e-3 * strengths[0]:
        raise InputError("the waveform's streams are copies or sums of each other: give just one")
    waves = (carrier_hz or 0) / SPEED_OF_LIGHT_MPS
    receive, transmit = (each and each * waves for each in (spacing_m, transmit_spacing_m))
    return samples, waveform, Spacings(receive, transmit)


def _timeline(
    samples: Samples, waveform: Repeating, carrier: float | None, false_alarm: float
) -> Timeline:
    windows, ambiguous = lock_on(samples, waveform, false_alarm)
    timeline = follow(windows, false_alarm)
    if ambiguous and carrier and timeline.drift_std * carrier < 0.2:
        # The drift tells apart the offsets that a chirp cannot.
        measured = timeline.windows
        if whole := round(measured.drift * carrier - measured.offset):
            timeline = follow(replace(measured, offset=measured.offset + whole), false_alarm)
    elif ambiguous:
        logger.warning(
            "CFOs whole subcarriers apart fit this waveform alike, so the smallest was taken"
        )
    return confirmed(timeline)


def _multipath(
    timeline: Timeline, stretch: Stretch, carrier: float | None, spacings: Spacings, range_db: float
) -> tuple[Multipath, bool]:
    """The fit, at the drift that the carrier gives unless the samples contradict that."""
    windows = timeline.windows
    if carrier is None:
        return fit_with_drift(windows, stretch, spacings, range_db), False
    found = fit_with_drift(windows, stretch, spacings, range_db)
    tied = found.cfo(stretch)[0] * windows.waveform.period / carrier
    doubt = SIGMAS * found.drift_std + _TOLERATED_WALK / (np.ptp(found.starts) + 1)
    if abs(tied - found.windows.drift) < doubt:
        return found.refit(range_db, tied), True
    logger.warning(
        "the CFO is %+.2f ppm but the sample clock drifts by %+.2f ppm, which was used: "
        "check --carrier and --rate, unless the two have different crystals",
        tied * 1e6, found.windows.drift * 1e6,
    )  # fmt: skip
    return found, False
