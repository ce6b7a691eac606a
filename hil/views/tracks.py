"""The figures of a report."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse, Rectangle

from hil.views.scene import beams, landmarks
from hil.views.style import BOUND, COLOURS, DOUBT, FAINT, INK, decibels, literal
from hil.views.trust import shade_untrusted
from radiotrack.epoch import Plan
from radiotrack.errors import InputError
from radiotrack.rig import Rig
from radiotrack.scoring import Errors
from radiotrack.track import Track, Truth
from radiotrack.types import Floats

if TYPE_CHECKING:
    from hil.loop import Result

_ELLIPSES = 24
_CLOSE_UP = 0.2
"""A track is small if it spans less than this share of the rig."""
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


def draw_room(rig: Rig, track: Track, truth: Truth | None) -> Figure:
    """The track from above, with some of its 3σ ellipses. A small one gets a close-up too."""
    figure = Figure((9.6, 5.4))
    places_m = np.concatenate([_drawn_m(track, index) for index in range(len(track.movers))])
    if truth is not None:
        places_m = np.concatenate([places_m, truth.position_m[..., :2].reshape(-1, 2)])
    places_m = places_m[np.isfinite(places_m[:, 0])]
    scene_m = np.reshape([each.position_m[:2] for each in landmarks(rig)], (-1, 2))
    is_small = len(places_m) > 1 and 0 < _extent_m(places_m) < _CLOSE_UP * _extent_m(scene_m)
    whole, *close_up = figure.subplots(1, 1 + is_small, squeeze=False)[0]
    draw_rig(whole, rig)
    _draw_movers(whole, rig, track, truth, with_regions=True)
    figure.legend(loc="outside upper center", ncols=5)
    for axes in close_up:
        _draw_movers(axes, rig, track, truth, with_regions=False)
        axes.set_xlabel("x (m)")
    return figure


def _extent_m(places_m: Floats) -> float:
    return float(np.ptp(places_m, axis=0).max()) if len(places_m) else 0.0


def _draw_movers(
    axes: Axes, rig: Rig, track: Track, truth: Truth | None, *, with_regions: bool
) -> None:
    for index, (name, mover) in enumerate(rig.movers.items()):
        colour, place_m = COLOURS[index % len(COLOURS)], _drawn_m(track, index)
        if mover.region and with_regions:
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


def draw_errors(track: Track, truth: Truth | None, errors: Errors | None) -> Figure:
    """Along each axis in its 3σ band, and then in all beside the bound. Without truth, the band."""
    spread_m, unit, scale = _spread(track)
    miss_m = errors.position_m if errors else np.full_like(spread_m, np.nan)
    panels = [
        (f"{name} error ({unit})", scale * miss_m[..., axis], scale * spread_m[..., axis])
        for axis, name in enumerate("xyz")
        if (spread_m[..., axis] > 1e-9).any()
    ]
    turn_std = np.sqrt(track.orientation_covariance_rad2[..., 2, 2].clip(0))
    if np.isfinite(turn_std).any():
        turn = errors.orientation_rad[..., 2] if errors else miss_m[..., 0]
        panels.append(("yaw error (°)", np.degrees(turn), np.degrees(turn_std)))
    figure = Figure((9.6, 1.5 * len(panels) + 2.6))
    ratios = [1.0] * len(panels) + [1.5]
    *rows, last = figure.subplots(len(ratios), sharex=True, squeeze=False, height_ratios=ratios)[
        :, 0
    ]
    for index in range(len(track.movers)):
        colour = COLOURS[index % len(COLOURS)]
        for axes, (_, miss, std) in zip(rows, panels, strict=True):
            axes.fill_between(
                track.time_s, -3 * std[:, index], 3 * std[:, index], color=colour, **_BAND
            )
            axes.plot(track.time_s, miss[:, index], color=colour, linewidth=1)
    for axes, (label, miss, std) in zip(rows, panels, strict=True):
        # The first epochs of a track are far wider than the rest, and would hide them.
        reach = np.nanpercentile(np.fmax(3 * std, np.abs(miss)), 97) * 1.3
        axes.set(ylabel=label, ylim=(-reach, reach))
        shade_untrusted(axes, track, is_labelled=False)
    _draw_distances(last, track, truth, errors)
    figure.legend(loc="outside lower center", ncols=5)
    return figure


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
    shade_untrusted(axes, track, is_labelled=True)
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
        _draw_movers(axes, result.rig, result.track, result.truth, with_regions=True)
    else:
        _draw_distances(axes, result.track, result.truth, result.errors())
    if axes.get_legend_handles_labels()[0]:
        axes.legend(fontsize="small")
    return axes


def draw_levels(time_s: Floats, levels: Mapping[str, Floats], faulty_s: Sequence[float]) -> Figure:
    """By receiver, ``[epoch, 2]`` mean and peak in dBFS."""
    figure = Figure((9.6, 2.8))
    axes = figure.subplots()
    for index, (name, both) in enumerate(levels.items()):
        colour = COLOURS[index % len(COLOURS)]
        axes.plot(time_s, both[:, 0], color=colour, label=f"{literal(name)}: mean")
        axes.plot(time_s, both[:, 1], color=colour, alpha=0.45, label=f"{literal(name)}: peak")
    axes.axhline(0, color=COLOURS[3], linewidth=1, label="clipping")
    if faulty_s:
        axes.plot(faulty_s, np.zeros(len(faulty_s)), "v", color=COLOURS[3], label="faulty capture")
    axes.set(xlabel="time (s)", ylabel="level (dBFS)")
    figure.legend(loc="outside upper center", ncols=7)
    return figure


def draw_profiles(rig: Rig, plans: Sequence[Plan]) -> Figure:
    """For each surface and some epochs, the first slot's phases and the beams of all the slots."""
    names = list(plans[0].profiles)[:4]
    figure = Figure((9.6, 1.65 * len(names) + 1.3))
    grid = figure.subplots(len(names), 2 * len(plans), squeeze=False)
    for row, name in zip(grid, names, strict=True):
        for (left, right), plan in zip(row.reshape(-1, 2), plans, strict=True):
            phases_deg = np.angle(plan.profiles[name][0], deg=True) % 360
            cells = phases_deg.reshape(rig.surfaces[name].shape[::-1])
            phases = left.imshow(cells, cmap="twilight", vmin=0, vmax=360, aspect="auto")
            pattern_db = decibels(beams(rig, name, plan.profiles[name]))
            powers = right.imshow(pattern_db, vmin=-30, vmax=0, extent=(-1, 1, -1, 1))
            left.set_box_aspect(1)
            left.set_title(f"{plan.centre_s:.1f} s, {literal(plan.kind)}", fontsize="small")
            left.set(xticks=[], yticks=[])
            right.set_axis_off()
        row[0].set_ylabel(literal(name))
    bars = ((phases, "phase of each element (°)"), (powers, "power by direction cosine (dB)"))
    for (shades, label), half in zip(bars, np.array_split(grid, 2, axis=1), strict=True):
        figure.colorbar(shades, ax=half, location="bottom", label=label, shrink=0.8, aspect=30)
    return figure
