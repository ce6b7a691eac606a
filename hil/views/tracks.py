"""A rig and a result on Matplotlib's axes."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Ellipse, Rectangle

from hil.views.scene import landmarks
from hil.views.style import BOUND, COLOURS, DOUBT, FAINT, INK, literal
from radiotrack.errors import InputError
from radiotrack.rig import Rig
from radiotrack.scoring import Errors
from radiotrack.track import Track, Truth
from radiotrack.types import Floats

if TYPE_CHECKING:
    from hil.loop import Result

_ELLIPSES = 24
_VAGUEST = 30
"""A fix that is this many times as uncertain as most would dwarf the picture of a track."""
_BAND = {"alpha": 0.18, "linewidth": 0}


def draw_rig(axes: Axes, rig: Rig) -> None:
    """The fixed devices from above."""
    for mark in landmarks(rig):
        angle_deg = np.degrees(np.arctan2(mark.facing[1], mark.facing[0]))
        shape = (2, 2, angle_deg) if mark.kind == "surface" else (3, 0, angle_deg - 90)
        size = 22 if mark.kind == "surface" else 9
        axes.plot(*mark.position_m[:2], marker=shape, ms=size, mew=size / 6, c=INK, clip_on=False)
        place = mark.position_m[0], mark.position_m[1]
        axes.annotate(literal(mark.name), place, (8, 8), textcoords="offset points", color=INK)
    axes.set(xlabel="x (m)", ylabel="y (m)")


def _draw_movers(axes: Axes, rig: Rig, track: Track, truth: Truth | None) -> None:
    for index, (name, mover) in enumerate(rig.movers.items()):
        colour, place_m = COLOURS[index % len(COLOURS)], _drawn_m(track, index)
        if mover.region:
            (x, y, _), sides = (
                mover.region.min_m,
                np.subtract(mover.region.max_m, mover.region.min_m),
            )
            box = Rectangle((x, y), *sides[:2], fill=False, linestyle=":", edgecolor=FAINT)
            axes.add_patch(box).set_label(None if index else "search region")
        if truth is not None:
            label = None if index else "truth"
            axes.plot(
                *truth.position_m[:, index, :2].T, color=FAINT, linewidth=3, alpha=0.6, label=label
            )
        axes.plot(*place_m.T, color=colour, label=f"{literal(name)}, with 3σ")
        fixed = np.flatnonzero(np.isfinite(place_m[:, 0]))
        axes.plot(*place_m[fixed[:1]].T, "o", color=colour)
        if len(doubted := fixed[~track.trusted[fixed, index]]):
            axes.plot(*place_m[doubted].T, "x", color=DOUBT, label=f"{literal(name)}, not trusted")
        for epoch in fixed[:: max(len(fixed) // _ELLIPSES, 1)]:
            variances, axis = np.linalg.eigh(track.position_covariance_m2[epoch, index, :2, :2])
            angle_deg = np.degrees(np.arctan2(axis[1, 0], axis[0, 0]))
            widths = 6 * np.sqrt(variances.clip(0))
            axes.add_artist(
                Ellipse(place_m[epoch], *widths, angle=angle_deg, color=colour, **_BAND)
            )
    axes.set_aspect("equal", adjustable="datalim")
    corners = axes.dataLim.get_points()
    axes.update_datalim(corners + np.ptp(corners, axis=0).max() * np.array([[-0.05], [0.05]]))


def _drawn_m(track: Track, mover: int) -> Floats:
    """``[epoch, 2]`` without the vaguest fixes."""
    variances = np.einsum("eii->e", track.position_covariance_m2[:, mover, :2, :2])
    usual = np.nanmedian(variances) if np.isfinite(variances).any() else np.inf
    is_vague = variances > _VAGUEST**2 * usual
    return np.where(is_vague[:, None], np.nan, track.position_m[:, mover, :2])


def _shade_untrusted(axes: Axes, track: Track) -> None:
    """The stretches of time in which some fix is not trusted."""
    doubted = (np.isfinite(track.position_m[..., 0]) & ~track.trusted).any(1)
    edges = np.flatnonzero(np.diff(doubted, prepend=False, append=False)).reshape(-1, 2)
    half_s = np.median(np.diff(track.time_s)) / 2 if len(track.time_s) > 1 else 0.0
    for number, (first_s, last_s) in enumerate(track.time_s[edges - np.array([0, 1])]):
        span_s, label = (first_s - half_s, last_s + half_s), None if number else "not trusted"
        axes.axvspan(*span_s, color=DOUBT, alpha=0.13, linewidth=0, label=label, zorder=0)


def _spread(track: Track) -> tuple[Floats, str, int]:
    """``[epoch, mover, 3]`` deviations, the unit that suits them, and how many make a metre."""
    spread_m = np.sqrt(track.position_covariance_m2.diagonal(axis1=-2, axis2=-1).clip(0))
    typical_m = np.nanmedian(spread_m.max(-1)) if np.isfinite(spread_m).any() else 1.0
    unit, scale = ("m", 1) if typical_m > 0.3 else ("cm", 100) if typical_m > 3e-3 else ("mm", 1000)
    return spread_m, unit, scale


def _draw_distances(axes: Axes, track: Track, truth: Truth | None, errors: Errors | None) -> None:
    spread_m, unit, scale = _spread(track)
    shown = scale * np.linalg.norm(errors.position_m if errors else spread_m, axis=-1)
    for index, mover in enumerate(track.movers):
        label = f"{literal(mover)}: {'error' if errors else 'standard deviation'}"
        colour = COLOURS[index % len(COLOURS)]
        axes.plot(track.time_s, shown[:, index], color=colour, linewidth=1, label=label)
    _shade_untrusted(axes, track)
    if truth is not None and np.isfinite(truth.position_bound_m).any():
        bounds = axes.plot(track.time_s, scale * truth.position_bound_m, **BOUND)
        bounds[0].set_label("posterior Cramér-Rao bound")
    axes.set(xlabel="time (s)", ylabel=f"distance ({unit})", ylim=(0, None))
    if np.nanmax(spread_m, initial=0) > 20 * np.nanmin(spread_m.max(-1), initial=np.inf):
        axes.set_yscale("log")
        axes.autoscale(axis="y")


def plot(result: "Result", kind: str, axes: Axes | None) -> Axes:
    """The track from above or its error over time, in the user's own style."""
    if kind not in ("track", "error"):
        raise InputError(f'expected a plot of "track" or "error", not {kind!r}')
    if axes is None:
        from matplotlib import pyplot

        axes = pyplot.subplots(layout="constrained")[1]
    if kind == "track":
        draw_rig(axes, result.rig)
        _draw_movers(axes, result.rig, result.track, result.truth)
    else:
        _draw_distances(axes, result.track, result.truth, result.errors())
    if axes.get_legend_handles_labels()[0]:
        axes.legend(fontsize="small")
    return axes
