"""What every picture shares."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from matplotlib.ticker import LogFormatterSciNotation

from hil.files.output import PICTURES, check_output, new_file
from radiotrack.types import Floats

INK, FAINT = "#22262b", "#8a929c"
COLOURS = ("#1f6fb2", "#e07b28", "#2e9a5c", "#c23b4e", "#8460b5", "#8c6239", "#d46fb0", "#17a5b5")
DOUBT = "#c23b4e"
"""Marks what is not trusted."""
BOUND: dict[str, Any] = {"color": INK, "linestyle": "--", "linewidth": 1.1}

STYLE: Any = {
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": "medium",
    "axes.titlelocation": "left",
    "grid.color": "#e6e9ed",
    "legend.edgecolor": "none",
    "legend.fontsize": "small",
    "lines.linewidth": 1.4,
    "lines.markersize": 4,
    "figure.constrained_layout.use": True,
}


@contextmanager
def styled() -> Iterator[None]:
    """A context, or a decorator, in which to draw and save."""
    with mpl.rc_context(STYLE):
        yield


class _Decimals(LogFormatterSciNotation):
    """Labels a logarithmic axis with 0.03 for 3 × 10⁻², except far from one."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        label = super().__call__(x, pos)
        plain = self.axis is not None and all(1e-4 < e < 1e5 for e in self.axis.get_view_interval())
        return f"{x:g}" if label and plain else label


def save(figure: Figure, path: str | Path, *, force: bool) -> None:
    """Write a picture whole or not at all."""
    check_output(path, force=force, suffixes=PICTURES)
    for axis in (each for axes in figure.axes for each in (axes.xaxis, axes.yaxis)):
        if isinstance(axis.get_major_formatter(), LogFormatterSciNotation):
            axis.set_major_formatter(_Decimals())
            axis.set_minor_formatter(_Decimals(minor_thresholds=(1.5, 0.5)))
    with new_file(path, force=force) as draft:
        figure.savefig(draft, dpi=110)


def decibels(power: Floats, floor_db: float = -300.0) -> Floats:
    """Of a power, with a floor in place of minus infinity."""
    return 10 * np.log10(np.maximum(power, 10 ** (floor_db / 10)))


def literal(name: str) -> str:
    """A name from a user's file, such that no legend hides it or takes it for a formula."""
    return name.replace("$", r"\$").replace("_", "\u200b_", name.startswith("_"))
