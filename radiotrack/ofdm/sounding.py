"""Sound a capture of any known waveform that repeats: its frames, its clocks and its paths."""

import logging
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from radiotrack.channel.paths import phasor
from radiotrack.errors import InputError, JobError
from radiotrack.estimation import Caveat, EstimatedPath
from radiotrack.ofdm.frames import Timeline, follow
from radiotrack.ofdm.locking import lock_on
from radiotrack.ofdm.multipath import Multipath, fit_with_drift
from radiotrack.ofdm.windows import Repeating, Samples
from radiotrack.types import SPEED_OF_LIGHT_MPS, Complexes, Floats, Ints

logger = logging.getLogger(__name__)

_SIGMAS = 5.0
_TOLERATED_WALK = 0.02  # samples over the stretch, between a tied drift and a measured one
_COARSE_WALK = 0.5  # likewise, before the paths that bias the measurement are known
_MOST_ANTENNAS = 256


@dataclass(frozen=True)
class SoundedPath:
    """A path relative to the strongest, whose own three figures are zero by definition.

    Attributes:
        angle_deg: From broadside, positive when phase advances with the antenna index. It is
            absolute, and ``None`` without the antennas' spacing.
        caveats: Reasons to doubt it, such as ``"unresolved"`` or ``"aliased"``.
    """

    delay_s: float
    delay_std_s: float
    doppler_hz: float
    doppler_std_hz: float
    gain_db: float
    gain_std_db: float
    angle_deg: float | None
    angle_std_deg: float | None
    caveats: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class SoundedChannel:
    """What a capture says of the radios and the channel between them.

    Attributes:
        cfo_hz: The carrier offset of the strongest path.
        drift_ppm: How fast the waveform runs against the capture's clock. NaN if unknown.
        drift_tied: Whether that is the carrier offset over the carrier, or else measured.
        snr_db: The paths against all else in the samples but DC, over the whole sample rate.
        frame_starts: The samples at which whole periods begin, by the strongest arrival.
        breaks: The samples at which the waveform jumps, or stops to come back later.
        paths: By delay.
        response: ``[time, antenna, subcarrier]`` that the paths were fitted to, with the delay,
            Doppler and gain of the strongest taken out.
        time_s: ``[time]`` from the start of the capture.
        frequency_hz: ``[subcarrier]`` offsets from the carrier.
        spacing_wavelengths: Between the antennas, if it is known.
    """

    cfo_hz: float
    drift_ppm: float
    drift_tied: bool
    snr_db: float
    frame_starts: Ints
    breaks: Ints
    paths: tuple[SoundedPath, ...]
    response: Complexes = field(repr=False)
    time_s: Floats = field(repr=False)
    frequency_hz: Floats = field(repr=False)
    spacing_wavelengths: float | None = field(repr=False)

    def summary(self) -> dict[str, Any]:
        """The figures that ``--json`` prints."""
        return {
            "cfo_hz": self.cfo_hz,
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


def sound(
    samples: Samples | Complexes,
    waveform: Complexes,
    rate_hz: float,
    *,
    carrier_hz: float | None = None,
    spacing_m: float | None = None,
    dynamic_range_db: float = 30.0,
    false_alarm: float = 1e-6,
) -> SoundedChannel:
    """Find the frames of a whole capture, and the paths in its longest unbroken stretch.

    Args:
        samples: ``[sample]`` or ``[antenna, sample]`` at any scale. They are read in slices.
        waveform: ``[sample]`` one period of what was sent, at the same rate.
        carrier_hz: Ties the sample clock's drift to the carrier offset, as one crystal does.
        spacing_m: Between the antennas of an even line. It gives angles, and needs the carrier.
        dynamic_range_db: How far below the sum of the paths to look for more.
        false_alarm: Upper limit on the probability of a frame in a capture that has none.

    Raises:
        JobError: There is no frame.
    """
    if isinstance(samples, np.ndarray) and samples.ndim == 1:
        samples = samples[None]
    _check(samples.shape, rate_hz, carrier_hz, spacing_m, dynamic_range_db, false_alarm)
    repeating = Repeating.of(np.asarray(waveform))
    if (repeat := repeating.filter.repeat) < len(waveform):
        logger.warning("the waveform repeats every %d samples: a frame may start at any", repeat)
    carrier = carrier_hz and carrier_hz / rate_hz * repeating.period  # in subcarriers
    spacing = spacing_m and carrier_hz and spacing_m * carrier_hz / SPEED_OF_LIGHT_MPS

    timeline = _timeline(samples, repeating, carrier, false_alarm)
    found, tied = _multipath(timeline, carrier, spacing, dynamic_range_db)
    if not found.fit.paths:
        raise JobError("no frame of the waveform stands out enough to give a path")
    strongest = found.fit.paths[0]
    paths = [_relative(found, path, rate_hz) for path in found.fit.paths]
    return SoundedChannel(
        cfo_hz=_offset(found) * rate_hz / repeating.period,
        drift_ppm=found.windows.drift * 1e6 if tied or found.drift_std < np.inf else np.nan,
        drift_tied=tied,
        snr_db=float(10 * np.log10(found.snr())),
        frame_starts=timeline.frame_starts,
        breaks=timeline.breaks,
        paths=tuple(sorted(paths, key=lambda path: path.delay_s)),
        response=_response(found, strongest),
        time_s=(found.starts + found.windows.length / 2) / rate_hz,
        frequency_hz=found.bins * rate_hz / repeating.period,
        spacing_wavelengths=spacing,
    )


def _check(
    shape: tuple[int, ...],
    rate_hz: float,
    carrier_hz: float | None,
    spacing_m: float | None,
    dynamic_range_db: float,
    false_alarm: float,
) -> None:
    if len(shape) != 2 or 0 in shape or shape[0] > _MOST_ANTENNAS:
        raise InputError(
            f"expected a capture of [sample] or [antenna, sample], with at most {_MOST_ANTENNAS} "
            f"antennas, not {list(shape)}"
        )
    sizes = {"rate": rate_hz, "carrier": carrier_hz, "spacing": spacing_m}
    for name, size in (sizes | {"dynamic range": dynamic_range_db}).items():
        if size is not None and not 0 < size < np.inf:
            raise InputError(f"the {name} must be above zero, not {size}")
    if not 0 < false_alarm < 1:
        raise InputError(f"false_alarm must be between 0 and 1, not {false_alarm}")
    if spacing_m and not carrier_hz:
        raise InputError("angles need the wavelength: give --carrier with --spacing")
    if spacing_m and shape[0] < 2:
        raise InputError("--spacing is for a capture of two or more antennas, and this has one")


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
            "offsets whole subcarriers apart fit this waveform alike, so the smallest was taken"
        )
    if not len(timeline.frame_starts):
        raise JobError("no frame is whole: the waveform is there, but never for a full period")
    return timeline


def _multipath(
    timeline: Timeline, carrier: float | None, spacing: float | None, range_db: float
) -> tuple[Multipath, bool]:
    """The fit, at the drift that the carrier gives unless the samples contradict that."""
    windows = timeline.windows
    stretch = max(timeline.stretches, key=lambda each: each.last - each.first)
    if carrier is None:
        return fit_with_drift(windows, stretch, spacing, range_db), False
    doubt = _SIGMAS * timeline.drift_std + _COARSE_WALK / (stretch.last - stretch.first)
    if abs(windows.offset / carrier - windows.drift) < doubt:
        windows = replace(windows, drift=windows.offset / carrier)
    found = fit_with_drift(windows, stretch, spacing, range_db)
    tied = _offset(found) / carrier
    doubt = _SIGMAS * found.drift_std + _TOLERATED_WALK / (np.ptp(found.starts) + 1)
    if abs(tied - found.windows.drift) < doubt:
        return found.refit(range_db, tied), True
    logger.warning(
        "the carrier offset is %+.2f ppm but the sample clock drifts by %+.2f ppm, which was used: "
        "check --carrier and --rate, unless the two have different crystals",
        tied * 1e6, found.windows.drift * 1e6,
    )  # fmt: skip
    return found, False


def _offset(found: Multipath) -> float:
    """Of the strongest path, in subcarrier spacings."""
    doppler = found.fit.paths[0]["doppler"] if found.fit.paths else 0.0
    return float(found.windows.offset + doppler * found.windows.waveform.period)


def _relative(found: Multipath, path: EstimatedPath, rate_hz: float) -> SoundedPath:
    fit, period = found.fit, found.windows.waveform.filter.repeat
    strongest, apart = fit.paths[0], np.array([1.0, -1.0])

    def amplitude(each: EstimatedPath) -> float:
        """Before the turn of its Doppler shift within a window took some away."""
        return float(np.linalg.norm(each.gain) / np.sinc(each["doppler"] * found.windows.length))

    def std(name: str) -> float:
        variance = apart @ fit.covariance((path, name), (strongest, name)) @ apart
        return float(np.sqrt(max(variance, 0.0)))

    angle_deg = angle_std_deg = None
    if "cosine" in path.values:
        about = path["cosine"] + path.std("cosine") * np.array([-1, 0, 1])
        low, angle_deg, high = np.degrees(np.arcsin(np.clip(about, -1, 1))).tolist()
        angle_std_deg = (high - low) / 2
    delay = (path["delay"] - strongest["delay"] + period / 2) % period - period / 2
    return SoundedPath(
        delay_s=delay / rate_hz,
        delay_std_s=std("delay") / rate_hz,
        doppler_hz=(path["doppler"] - strongest["doppler"]) * rate_hz,
        doppler_std_hz=std("doppler") * rate_hz,
        gain_db=float(20 * np.log10(amplitude(path) / amplitude(strongest))),
        gain_std_db=float(20 / np.log(10) * std("log_gain")),
        angle_deg=angle_deg,
        angle_std_deg=angle_std_deg,
        caveats=tuple(str(each.name).lower() for each in Caveat if each in path.caveats),
    )


def _response(found: Multipath, strongest: EstimatedPath) -> Complexes:
    waveform = found.windows.waveform
    cycles = found.bins * strongest["delay"] / waveform.period
    cycles = cycles - found.instants[:, None, None] * strongest["doppler"]
    sent = waveform.spectrum[found.bins] * np.sqrt(np.mean(np.abs(strongest.gain) ** 2))
    return found.amplitudes[..., found.bins] * phasor(cycles) / sent
