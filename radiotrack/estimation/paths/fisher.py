"""Fisher information of the paths in a channel response, by the Slepian-Bangs formula."""

from collections.abc import Sequence

import numpy as np

from radiotrack.estimation.paths.layout import Layout
from radiotrack.estimation.paths.mixture import Mixture
from radiotrack.estimation.paths.model import Clutter, Path
from radiotrack.types import Floats


def fisher_information(
    paths: Sequence[Path],
    shape: tuple[int, ...],
    noise_variance: Floats | float,
    *,
    clutter: Clutter | None = None,
    snapshot_axis: int | None = None,
) -> Floats:
    """What data of this shape say about the paths' parameters when their gains are unknown.

    The cost follows the sum of the lengths of the axes, not their product.

    Args:
        paths: Their values, their gains and their factors' weights may have leading axes, which
            broadcast: sigma points, say, or satellites with beams of their own.
        shape: Of the data.
        noise_variance: Of one complex entry, or an array that broadcasts to the data.
        clutter: Unknown signals that are projected out.
        snapshot_axis: An axis along which each entry has gains of its own.

    Returns:
        ``[..., dim, dim]``, path by path and within each factor by factor. A direction has two
        rows, in its tangent basis.
    """
    if not paths:
        return np.zeros((0, 0))
    models = [path.model for path in paths]
    layout = Layout(shape, models, noise_variance, clutter, snapshot_axis, batched=True)
    mixture = Mixture(layout, models)
    points = [path.model.join(path.values) for path in paths]
    gains = [np.asarray(path.gain, complex) for path in paths]
    gains = [gain[..., None] if snapshot_axis is None or not gain.ndim else gain for gain in gains]
    batches = {factor.batch for model in models for factor in model.factors}
    batch = np.broadcast_shapes(*batches, *{each.shape[:-1] for each in (*points, *gains)})
    stacked = np.empty((*batch, len(paths), layout.snapshots), complex)
    for index, gain in enumerate(gains):
        stacked[..., index, :] = gain
    if batch:
        points = [np.broadcast_to(point, (*batch, point.shape[-1])) for point in points]
    gram = mixture.gram(np.concatenate(points, axis=-1))
    return mixture.information(gram, mixture.unmixing(gram), stacked)


def cramer_rao_bound(information: Floats) -> Floats:
    """The CRB: the inverse of ``[..., dim, dim]`` Fisher ``information``, in any mix of units.

    A parameter that the information does not determine gets infinite variance.
    """
    diagonal = information.diagonal(axis1=-2, axis2=-1)
    units = 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
    scales = units[..., :, None] * units[..., None, :]
    strengths, axes = np.linalg.eigh(information * scales)
    seen = strengths[..., None, :] > 1e-12
    bound = (axes / np.where(seen, strengths[..., None, :], np.inf)) @ axes.mT * scales
    blind = (axes**2 * ~seen).sum(-1) > 1e-12
    return np.where(blind[..., None] & np.eye(blind.shape[-1], dtype=bool), np.inf, bound)
