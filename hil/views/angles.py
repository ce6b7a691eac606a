"""The angle spectrum of a sweep."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure

from hil.views.style import save
from radiotrack.estimation.sweep import Locations, Sweep, angle_spectra

_MOST_MAPS = 12
_FOUND: dict[str, Any] = {"marker": "+", "color": "tab:red", "linestyle": "", "label": "found"}
_RIVAL: dict[str, Any] = {"marker": "o", "color": "tab:red", "linestyle": "", "fillstyle": "none"}


def draw_angle_spectra(
    sweep: Sweep, found: Locations, path: str | Path, *, force: bool = False
) -> None:
    """One map of position against angle if an axis is unknown, or else a map for each position."""
    figure = Figure(layout="constrained")
    shades = (_strips if found.unknown_axes else _discs)(figure, sweep, found)
    figure.colorbar(shades, ax=figure.axes, label="share of the change between profiles explained")
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside upper right", ncols=2)
    save(figure, path, force=force)


def _strips(figure: Figure, sweep: Sweep, found: Locations) -> ScalarMappable:
    seen = int("x" in found.unknown_axes)
    angles_deg, positions = np.linspace(0, 180, 361), np.arange(len(sweep.response))
    spectra = angle_spectra(sweep, found, np.cos(np.radians(angles_deg))[:, None].repeat(2, 1))
    axes = figure.subplots()
    extent = (-0.25, 180.25, -0.5, len(positions) - 0.5)
    shades = axes.imshow(
        spectra,
        origin="lower",
        extent=extent,
        aspect="auto",
        interpolation="nearest",
        vmin=0,
        vmax=1,
    )
    axes.plot(found.angles_deg[:, seen], positions, **_FOUND)
    rivals = np.degrees(np.arccos(np.concatenate(found.alternatives)[:, seen]))
    rows = positions.repeat([len(each) for each in found.alternatives])
    axes.plot(rivals, rows, label="fits about as well", **_RIVAL)
    axes.set(xlabel=f"angle from the {'xy'[seen]} axis (°)", ylabel="position")
    axes.locator_params("y", integer=True, min_n_ticks=1)
    return shades


def _discs(figure: Figure, sweep: Sweep, found: Locations) -> ScalarMappable:
    shown = np.unique(np.linspace(0, len(sweep.response) - 1, _MOST_MAPS).round().astype(int))
    line = np.linspace(-1, 1, 81)
    cosines = np.stack(np.meshgrid(line, line), axis=-1)
    visible = (cosines**2).sum(-1) <= 1
    columns = min(len(shown), 4)
    rows = math.ceil(len(shown) / columns)
    figure.set_size_inches(max(2.4 * columns + 1.4, 5.5), max(2.4 * rows + 0.8, 4.5))
    spectra = angle_spectra(sweep, found, cosines[visible], shown.tolist())
    for panel, (at, spectrum) in enumerate(zip(shown, spectra, strict=True), 1):
        image = np.full(visible.shape, np.nan)
        image[visible] = spectrum
        axes = figure.add_subplot(rows, columns, panel, title=f"position {at}")
        edge = 1 + (line[1] - line[0]) / 2
        shades = axes.imshow(
            image, origin="lower", extent=(-edge, edge, -edge, edge), vmin=0, vmax=1
        )
        axes.plot(*found.directions[at, :2], **_FOUND)
        axes.plot(*found.alternatives[at].T[:2], label="fits about as well", **_RIVAL)
    figure.supxlabel("cosine to the x axis", fontsize="medium")
    figure.supylabel("cosine to the y axis", fontsize="medium")
    return shades
