"""The figure of a report that says how far a track is to be believed."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from hil.views.style import BOUND, COLOURS, DOUBT, literal
from radiotrack.track import Track
from radiotrack.types import Floats

_MOST_LINES, _MOST_ROWS = 6, 48
_LIMITS = (0.01, 100.0)
_SMOOTHING = 10
"""Measurements in the running mean of a link's NIS."""


def untrusted_stretches(track: Track) -> Floats:
    """``[stretch, 2]`` first and last times of the epochs in which some fix is not trusted."""
    doubted = (np.isfinite(track.position_m[..., 0]) & ~track.trusted).any(1)
    edges = np.flatnonzero(np.diff(doubted, prepend=False, append=False)).reshape(-1, 2)
    return track.time_s[edges - np.array([0, 1])]


def shade_untrusted(axes: Axes, track: Track, *, is_labelled: bool = False) -> None:
    """Behind a plot over time."""
    half_s = np.median(np.diff(track.time_s)) / 2 if len(track.time_s) > 1 else 0.0
    for number, (first_s, last_s) in enumerate(untrusted_stretches(track)):
        label = "not trusted" if is_labelled and not number else None
        span_s = first_s - half_s, last_s + half_s
        axes.axvspan(*span_s, color=DOUBT, alpha=0.13, linewidth=0, label=label, zorder=0)


def draw_nis(track: Track, nis: Mapping[str, Floats]) -> Figure:
    """By link, ``[epoch]`` NIS per degree of freedom: a plot each, or of many links a row each."""
    if len(nis) > _MOST_LINES:
        return _as_rows(track, nis)
    figure = Figure((9.6, 1.25 * len(nis) + 1.0))
    rows = figure.subplots(len(nis), sharex=True, squeeze=False)[:, 0]
    for axes, (link, values) in zip(rows, nis.items(), strict=True):
        known, is_first = ~np.isnan(values), axes is rows[0]
        time_s, shown = track.time_s[known], values[known].clip(*_LIMITS)
        labels = ("each epoch", "running mean", "as expected") if is_first else (None,) * 3
        axes.plot(time_s, shown, ".", color=COLOURS[0], alpha=0.35, label=labels[0])
        axes.plot(time_s, _running_mean(shown), color=COLOURS[0], label=labels[1])
        axes.axhline(1, **BOUND, label=labels[2])
        shade_untrusted(axes, track, is_labelled=is_first)
        axes.set(title=literal(link), yscale="log", ylim=(0.7 * _LIMITS[0], 1.4 * _LIMITS[1]))
        axes.set_ylabel("NIS")
    rows[-1].set_xlabel("time (s)")
    figure.legend(loc="outside upper center", ncols=4)
    return figure


def _as_rows(track: Track, nis: Mapping[str, Floats]) -> Figure:
    """The running means as colours. Of very many links, the worst."""
    means = {link: np.nanmean(values.clip(*_LIMITS)) for link, values in nis.items()}
    worst = sorted(nis, key=lambda link: -means[link])[:_MOST_ROWS]
    links = [link for link in nis if link in worst]
    cells = np.array([nis[link].clip(*_LIMITS) for link in links])
    for row in cells:
        row[~np.isnan(row)] = _running_mean(row[~np.isnan(row)])
    figure = Figure((9.6, 0.19 * len(links) + 1.2))
    axes = figure.subplots()
    shades = axes.pcolormesh(
        track.time_s, np.arange(len(links)), cells, norm=LogNorm(0.1, 10), cmap="coolwarm"
    )
    axes.set_yticks(np.arange(len(links)), [literal(link) for link in links], fontsize="small")
    axes.set(xlabel="time (s)", ylim=(len(links) - 0.5, -0.5))
    axes.grid(False)
    figure.colorbar(shades, label="running mean of the NIS", extend="both")
    return figure


def _running_mean(values: Floats) -> Floats:
    sums = np.convolve(values, np.ones(_SMOOTHING))[: len(values)]
    return sums / np.minimum(np.arange(1, len(values) + 1), _SMOOTHING)
