"""The map of a rig's position bound."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from hil.jobs.plan import Coverage
from hil.views.style import save, styled
from hil.views.tracks import draw_rig


@styled()
def draw_coverage(coverage: Coverage, path: str | Path, *, force: bool = False) -> None:
    """From above. Where the position cannot be found, the map is blank."""
    figure = Figure((8, 5.5))
    axes, bound_m = figure.subplots(), np.ma.masked_invalid(coverage.bound_m)
    if bound_m.count():
        wide = bound_m.max() > 20 * bound_m.min()
        shades = axes.pcolormesh(coverage.x_m, coverage.y_m, bound_m, norm="log" if wide else None)
        shades.set_cmap("YlGnBu")
        axes.use_sticky_edges = False
        figure.colorbar(shades, label="position CRB of one epoch (m)")
    draw_rig(axes, coverage.rig)
    axes.set(aspect="equal", title=f"At a height of {coverage.height_m:.3g} m")
    save(figure, path, force=force)
