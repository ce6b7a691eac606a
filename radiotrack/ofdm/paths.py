"""The paths that `sound` looks for and reports. Time is in samples until they are reported."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from radiotrack.estimation import (
    Caveat,
    Cosine,
    Delay,
    EstimatedPath,
    Factor,
    Fit,
    Known,
    PathModel,
)
from radiotrack.types import Complexes, Floats, Ints

logger = logging.getLogger(__name__)


_MOST_PATHS = 12
_WIDEST_COSINE = 0.5  # deviations beyond which a figure says nothing
_WIDEST_LOG_GAIN = 2.0
_SUB_BANDS = 64
_STOPPED = 10**-1.2  # of the median power gain, at both edges of the band
_DROOPING = 10**-0.4


@dataclass(frozen=True)
class SoundedPath:
    """A path relative to the strongest, whose own three figures are zero by definition.

    A figure that the capture cannot give is NaN, and so is its deviation.

    Attributes:
        angle_deg: The AoA from broadside, positive when phase advances with the antenna index. It
            is absolute, and ``None`` without the antennas' spacing.
        caveats: Reasons to doubt it, such as ``"unresolved"`` or ``"aliased"``.
        aod_deg: The AoD, likewise by the stream's index.
        stream: The one that it carries, of several. A path with an AoD carries them all.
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
    aod_deg: float | None = None
    aod_std_deg: float | None = None
    stream: int | None = None


@dataclass(frozen=True)
class Spacings:
    """Between the antennas of an even line at each end, in wavelengths, where they are known."""

    receive: float | None
    transmit: float | None

    @property
    def snapshot_axis(self) -> int | None:
        """Without a spacing, a path has a gain of its own at each receive antenna."""
        return 1 if self.receive is None else None

    def models(
        self, antennas: int, frequency: Floats, sent: Complexes, factors: Sequence[Factor] = ()
    ) -> list[PathModel]:
        """For ``[time, antenna, entry]``: one kind of path for each stream, or one with an AoD.

        Args:
            frequency: ``[entry]`` in cycles per sample.
            sent: ``[stream, entry]``.
            factors: Any along time.
        """
        shared = [*factors, Delay(frequency, 2)]
        if self.receive is not None:
            shared.append(Cosine(self.receive * np.arange(antennas), 1.0, 1, name="aoa"))
        if self.transmit is not None:
            aod = Cosine(self.transmit * np.arange(len(sent)), 1.0, 2, weights=sent.T, name="aod")
            return [PathModel([*shared, aod], "", _MOST_PATHS)]
        names = map(str, range(len(sent))) if len(sent) > 1 else [""]
        return [
            PathModel([*shared, Known(each, 2)], name, _MOST_PATHS)
            for name, each in zip(names, sent, strict=True)
        ]


def within_filters(received: Floats, sent: Floats) -> slice:
    """The subcarriers that the radios' filters pass, from ``[subcarrier]`` powers in rising order.

    A waveform may reach into their stop band, whose edge would be fitted as a train of paths.
    """
    gains, firsts = _sub_band_gains(received, sent)
    if len(gains) < 16 or max(gains[0], gains[-1]) > _STOPPED:
        return slice(None)
    passed = np.flatnonzero(gains > 0.5)
    low, high = min(passed[0] + 2, len(gains) // 4), max(passed[-1] - 1, 3 * len(gains) // 4)
    return slice(firsts[low], firsts[high])


def warn_of_droop(responses: Complexes, fit: Fit) -> None:
    """Say so if a poor fit to ``[time, stream, antenna, subcarrier]`` is filter-shaped."""
    power = np.mean(np.abs(responses.mean(axis=0)) ** 2, axis=(0, 1))
    gains, _ = _sub_band_gains(power, np.ones(len(power)))
    poor = len(fit.paths) > 1 and Caveat.POOR_FIT in fit.paths[0].caveats
    if poor and max(gains[0], gains[-1]) < _DROOPING:
        logger.warning(
            "both edges of the band droop, so some paths may be the radios' own filters: measure "
            "those with --save-calibration"
        )


def _sub_band_gains(received: Floats, sent: Floats) -> tuple[Floats, Ints]:
    """``[sub-band]`` power gains over their median, and the first subcarrier of each."""
    firsts = np.unique(np.arange(_SUB_BANDS) * len(sent) // _SUB_BANDS)
    gains = np.add.reduceat(received, firsts) / np.add.reduceat(sent, firsts) + 1e-300
    return gains / np.median(gains), firsts


def sounded_paths(fit: Fit, rate_hz: float, period: float, window: int) -> tuple[SoundedPath, ...]:
    """By delay.

    Args:
        period: The delay that changes nothing.
        window: The samples that each of the times was measured over.
    """
    paths = [_relative(fit, path, rate_hz, period, window) for path in fit.paths]
    return tuple(sorted(paths, key=lambda path: path.delay_s))


def _relative(
    fit: Fit, path: EstimatedPath, rate_hz: float, period: float, window: int
) -> SoundedPath:
    strongest, apart = fit.paths[0], np.array([1.0, -1.0])

    def amplitude(each: EstimatedPath) -> float:
        """Before the turn of its Doppler shift within a window took some away."""
        return float(np.linalg.norm(each.gain) / np.sinc(each.values.get("doppler", 0) * window))

    def figure(name: str, value: float, widest: float, unit: float) -> tuple[float, float]:
        if path is strongest:
            return 0.0, 0.0
        if np.isnan(value):
            return np.nan, np.nan
        variance = apart @ fit.covariance((path, name), (strongest, name)) @ apart
        std = float(np.sqrt(max(variance, 0.0)))
        return (float(value * unit), std * unit) if std < widest else (np.nan, np.nan)

    def angle(name: str) -> tuple[float, float] | tuple[None, None]:
        if name not in path.values:
            return None, None
        if path.std(name) > _WIDEST_COSINE:
            return np.nan, np.nan
        about = path[name] + path.std(name) * np.array([-1, 0, 1])
        low, middle, high = np.degrees(np.arcsin(np.clip(about, -1, 1))).tolist()
        return middle, (high - low) / 2

    delay = (path["delay"] - strongest["delay"] + period / 2) % period - period / 2
    doppler = path.values.get("doppler", np.nan) - strongest.values.get("doppler", np.nan)
    log_gain = float(np.log(amplitude(path) / amplitude(strongest)))
    delay_s, delay_std_s = figure("delay", delay, np.inf, 1 / rate_hz)
    doppler_hz, doppler_std_hz = figure("doppler", doppler, 0.25 / window, rate_hz)
    gain_db, gain_std_db = figure("log_gain", log_gain, _WIDEST_LOG_GAIN, 20 / np.log(10))
    (aoa_deg, aoa_std_deg), (aod_deg, aod_std_deg) = angle("aoa"), angle("aod")
    caveats = tuple(str(each.name).lower() for each in Caveat if each in path.caveats)
    stream = int(path.model.name) if path.model.name else None
    return SoundedPath(
        delay_s, delay_std_s, doppler_hz, doppler_std_hz, gain_db, gain_std_db,
        aoa_deg, aoa_std_deg, caveats, aod_deg, aod_std_deg, stream,
    )  # fmt: skip
