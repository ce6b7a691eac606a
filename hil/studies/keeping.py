"""What a study keeps for a paper: its errors epoch by epoch, and each plot as a file of its own."""

from collections.abc import Iterator, Sequence
from itertools import product
from pathlib import Path

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import Collection
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from hil.files.output import new_file
from hil.studies.parts import Row, Trials

_BY_EPOCH = ("error_m", "bound_m", "turn_deg", "nees", "trusted")


def epoch_rows(everything: Sequence[Trials], first_seed: int) -> Iterator[Row]:
    """One for each epoch and mover of each run that tracked. Movers go by number."""
    for trials in everything:
        for seed, outcome in enumerate(trials.outcomes, first_seed):
            shape = np.shape(outcome.get("error_m", ())) if "time_s" in outcome else ()
            if len(shape) != 2:
                continue
            kept = [key for key in _BY_EPOCH if np.shape(outcome.get(key, ())) == shape]
            for epoch, mover in np.ndindex(shape):
                place = {"seed": seed, "epoch": epoch, "time_s": outcome["time_s"][epoch]}
                figures = {key: outcome[key][epoch][mover] for key in kept}
                yield trials.case | place | {"mover": mover} | figures


def save_each_plot(figure: Figure, stem: Path) -> None:
    """Write ``STEM-1.pdf`` and so on from a figure that has been laid out, and is then spent."""
    figure.set_layout_engine("none")
    shared = [
        e
        for legend in figure.legends
        for e in zip(legend.legend_handles, legend.texts, strict=True)
    ]
    for artist in (*figure.legends, *figure.texts):
        artist.set_visible(False)
    scales = [each for axes in figure.axes for each in _shades(axes) if each.colorbar]
    for number, group in enumerate(_plots(figure), 1):
        for axes in figure.axes:
            axes.set_visible(axes in group)
        _stand_alone(group[0], scales)
        if shared and not group[0].get_legend():
            group[0].legend(
                [e for e, _ in shared if e], [text.get_text() for e, text in shared if e]
            )
        # Publishers refuse the Type 3 fonts that are the default.
        with (
            new_file(f"{stem}-{number}.pdf", force=True) as draft,
            mpl.rc_context({"pdf.fonttype": 42}),
        ):
            figure.savefig(draft, bbox_inches="tight", dpi=300)


def _plots(figure: Figure) -> list[list[Axes]]:
    """Each axes that shows something, with its twins and its colour bars."""
    bars = {
        axes: [each.colorbar.ax for each in _shades(axes) if each.colorbar] for axes in figure.axes
    }
    plots: dict[tuple[float, ...], list[Axes]] = {}
    for axes in figure.axes:
        if axes.has_data() and not any(axes in each for each in bars.values()):
            plots.setdefault(axes.get_position().bounds, []).extend([axes, *bars[axes]])
    return list(plots.values())


def _shades(axes: Axes) -> list[Collection | AxesImage]:
    return [*axes.collections, *axes.images]


def _stand_alone(axes: Axes, scales: Sequence[Collection | AxesImage]) -> None:
    """Give back the labels and the colour bar that it left to a neighbour."""
    for own, other in product(_shades(axes), scales):
        is_alike = own.get_clim() == other.get_clim() and own.get_cmap() == other.get_cmap()
        if is_alike and other.colorbar and not own.colorbar:
            label = other.colorbar.ax.get_ylabel() or other.colorbar.ax.get_xlabel()
            axes.figure.colorbar(own, axes.inset_axes((1.04, 0, 0.05, 1)), label=label)
    if len(columns := axes.get_shared_x_axes().get_siblings(axes)) > 1:
        axes.tick_params(labelbottom=True)
        axes.set_xlabel(axes.get_xlabel() or max(each.get_xlabel() for each in columns))
    if len(rows := axes.get_shared_y_axes().get_siblings(axes)) > 1:
        axes.tick_params(labelleft=True)
        axes.set_ylabel(axes.get_ylabel() or max(each.get_ylabel() for each in rows))
