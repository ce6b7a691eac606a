"""A Gaussian on a manifold."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from radiotrack.errors import InputError
from radiotrack.geometry.manifolds import Manifold, Product
from radiotrack.types import Floats


@dataclass(frozen=True)
class Belief:
    """The state is ``manifold.retract(mean, error)``, with a zero-mean Gaussian error.

    Attributes:
        manifold: The space of the state.
        mean: ``[size]``.
        covariance: ``[dim, dim]`` in the tangent space at the mean. It may be singular.
    """

    manifold: Manifold
    mean: Floats
    covariance: Floats

    def __post_init__(self) -> None:
        check_shapes("a belief", self.manifold, self.mean, self.covariance)

    @property
    def product(self) -> Product:
        """The manifold, where it is known to have named parts."""
        if not isinstance(self.manifold, Product):
            raise InputError(f"a belief on {self.manifold} has no named parts")
        return self.manifold

    def part(self, name: str) -> Floats:
        """The mean of the part ``name``."""
        return self.mean[self.product.stored[name]]

    def marginal(self, name: str) -> "Belief":
        """The belief about the part ``name`` alone."""
        tangent = self.product.tangent[name]
        return Belief(self.product.parts[name], self.part(name), self.covariance[tangent, tangent])

    def sigma_points(self) -> tuple[Floats, Floats]:
        """``[point, size]`` states with this mean and covariance, and their ``[point]`` weights.

        This is the cubature rule. Its weights are all positive, so an average of covariances over
        the points is a covariance.
        """
        dim = self.manifold.dim
        steps = np.sqrt(dim) * square_root(self.covariance).T
        points = self.manifold.retract(self.mean, np.concatenate([steps, -steps]))
        return points, np.full(2 * dim, 0.5 / dim)

    def nees(self, state: Floats) -> float:
        """The normalised squared error against a true ``state``, per degree of freedom."""
        whitener = inverse_root(self.covariance)
        error = whitener @ self.manifold.difference(state, self.mean)
        return float(np.mean(error**2)) if len(error) else np.nan


def recentre(manifold: Manifold, base: Floats, step: Floats, root: Floats) -> Belief:
    """The belief whose errors, seen from ``base``, have mean ``step`` and covariance root·rootᵀ."""
    root = manifold.transport(base, step).dot(root)
    return Belief(manifold, manifold.retract(base, step), root.dot(root.T))


def square_root(covariance: Floats) -> Floats:
    """A square matrix with ``root @ root.T == covariance``, also for a singular covariance."""
    if np.count_nonzero(covariance.diagonal()) == len(covariance):
        root, failed = lapack.dpotrf(covariance, lower=True)
    else:  # such as a known height, which needs no eigenvectors
        fixed, filled = (covariance.diagonal() == 0).nonzero()[0], covariance.astype(float, "F")
        filled[fixed, fixed] = 1
        root, failed = lapack.dpotrf(filled, lower=True, overwrite_a=True)
        root[fixed, fixed], failed = 0, failed or np.count_nonzero(covariance[fixed])
    if not failed:
        return root
    scale, values, vectors = _correlation_spectrum(covariance)
    return scale[:, None] * vectors * np.sqrt(values)


def inverse_root(covariance: Floats) -> Floats:
    """``[rank, dim]`` matrix that turns errors with this covariance into unit white noise."""
    scale, values, vectors = _correlation_spectrum(covariance)
    kept = values > 0
    return (vectors[:, kept] / np.sqrt(values[kept])).T / np.where(scale > 0, scale, np.inf)


def check_shapes(what: str, manifold: Manifold, point: Floats, covariance: Floats) -> None:
    """Refuse a point and a covariance that do not fit the manifold, before they broadcast."""
    found = getattr(point, "shape", None), getattr(covariance, "shape", None)
    expected = (manifold.size,), (manifold.dim, manifold.dim)
    if found != expected:
        raise InputError(
            f"{what} on {manifold} needs arrays: a point of shape {expected[0]} and a covariance "
            f"of shape {expected[1]}, not {found[0]} and {found[1]}"
        )


def _correlation_spectrum(covariance: Floats) -> tuple[Floats, Floats, Floats]:
    """Standard deviations, and the eigenvalues and eigenvectors of the correlation matrix.

    The rank is judged free of units: next to m², a variance in s² would pass for rounding error.
    """
    variances = np.diagonal(covariance)
    scale = np.sqrt(np.abs(variances))
    divisor = np.where(scale > 0, scale, 1.0)
    values, vectors = np.linalg.eigh(covariance / divisor / divisor[:, None])
    if not values[0] > -1e-6:
        raise InputError("a covariance must be finite and positive semi-definite")
    return scale, np.where(values > 1e-14 * len(values), values, 0.0), vectors
