"""A surface under a known illumination, and the places that it should serve."""

from dataclasses import dataclass

import numpy as np

from radiotrack.channel.aperture import Aperture, hop_from
from radiotrack.channel.cascade import wavefront
from radiotrack.types import Complexes, Floats

_GOLDEN = np.array([0.7548776662466927, 0.5698402909980532])
"""Steps that fill the unit square most evenly: inverse powers of the plastic number."""
_BINS_PER_BEAM = 2
_RING = np.sqrt(2) * np.exp(2j * np.pi * np.arange(7) / 7)
"""Points in the plane with zero mean and unit covariance."""


@dataclass(frozen=True)
class Reflector:
    """A surface and the wave that falls on it.

    Attributes:
        aperture: Its elements, in the world.
        incident: ``[element]`` gain from the transmitter to each element.
        wavelength_m: At the carrier.
        states: ``[state]`` coefficients that an element can take, in order of phase. ``None``
            allows any of magnitude up to one.
    """

    aperture: Aperture
    incident: Complexes
    wavelength_m: float
    states: Complexes | None = None

    @property
    def levers(self) -> Complexes:
        """``[element, 4]`` a one, then each element's offset from the centre in the world."""
        return np.insert(self.aperture.offsets_m, 0, 1, axis=1).astype(np.complex64)

    def cascade(self, places_m: Floats) -> Complexes:
        """``[place, element]`` cascaded channels to isotropic antennas at ``places_m``.

        Each runs from the transmitter through one element. Their product with a profile is the
        field at each place.
        """
        onward = hop_from(places_m, self.aperture, self.wavelength_m)
        onward *= self.incident.astype(np.complex64)
        return onward

    def fan(self, places_m: Floats, weights: Floats, exponent: float = 1.0) -> Complexes:
        """``[element]`` phases that spread a beam over some places, by ray optics.

        Each strip of the surface lights its own range of directions, and the ranges follow each
        other in order. The strips do not interfere, so the beam has no nulls.

        Args:
            places_m: ``[place, 3]`` in the world.
            weights: ``[place]`` probabilities.
            exponent: The power is shared out so as to minimise the mean of its inverse to this
                power. Zero stands for its logarithm.
        """
        centre_m = weights @ places_m
        directions = self.aperture.direction(np.vstack([centre_m, places_m]))
        squares = ((places_m - self.aperture.position_m) ** 2).sum(-1)
        path_m = np.zeros(len(self.incident))
        for axis in (0, 1):
            along_m, strip = np.unique(self.aperture.elements_m[:, axis], return_inverse=True)
            if len(along_m) == 1:
                continue
            cosines = directions[1:, axis] - directions[0, axis]
            bins = int(_BINS_PER_BEAM * np.ptp(cosines) * np.ptp(along_m) / self.wavelength_m)
            if bins < _BINS_PER_BEAM:  # one beam covers them
                continue
            need, edges = np.histogram(cosines, bins, weights=weights * squares**exponent)
            shares = np.cumsum(np.append(0, need ** (1 / (1 + exponent))))
            between = np.arange(1, len(along_m)) / len(along_m)
            slopes = np.interp(between * shares[-1], shares, edges)
            path_m += np.cumsum(np.append(0, slopes * np.diff(along_m)))[strip]
        towards = np.angle(self.cascade(centre_m[None])[0])
        return np.exp(-1j * (towards + 2 * np.pi / self.wavelength_m * path_m))


def lit_strip(
    surface: Aperture, sent: Complexes, places_m: Floats, wavelength_m: float
) -> tuple[Floats, float]:
    """Where on a surface its wave seems to come from.

    A spread beam reaches each place from one strip, which can be 20 cm from the centre. With ``t``
    the field from each element at ``r``, the gradient of the phase points at ``Re(Σ t·r / Σ t)``.
    At one place that jumps about near the pattern's nulls, but its mean by power does not.

    Args:
        sent: ``[element]`` the field that leaves the surface.
        places_m: ``[place, 3]`` where the receiver may be.

    Returns:
        The ``[3]`` mean offset from the centre in the world's axes, and its variance in m².
    """
    terms = wavefront(surface, places_m, wavelength_m) * sent
    fields = terms.sum(-1, keepdims=True)
    powers = (fields * fields.conj()).real + 1e-60
    moments, total = (terms * fields.conj()).real.dot(surface.elements_m), float(powers.sum())
    offset_m = moments.sum(0) / total
    apart = moments - offset_m * powers
    return surface.rotation.dot(offset_m), float(np.vdot(apart, apart / powers)) / total


def cloud(mean_m: Floats, covariance_m2: Floats) -> Floats:
    """``[place, 3]`` a few level places, with a ``[3]`` mean and the level part of a covariance."""
    (xx, xy), (_, yy) = covariance_m2[:2, :2].tolist()
    along = max(xx, 1e-30) ** 0.5
    across = max(yy - (xy / along) ** 2, 0.0) ** 0.5
    offsets_m = [along * _RING.real, xy / along * _RING.real + across * _RING.imag, 0 * _RING.real]
    return mean_m + np.array(offsets_m).T


def uncertainty_region(
    means_m: Floats, covariances_m2: Floats, count: int, widening: float = 1.0
) -> tuple[Floats, Floats]:
    """Evenly spread samples of an equal mixture of Gaussians in a plane. They are not random.

    Args:
        means_m: ``[step, 2]`` where a mover is predicted to be, step by step.
        covariances_m2: ``[step, 2, 2]``.
        count: How many samples.
        widening: Reach this many times as far into the tails, with weights that make up for it.

    Returns:
        ``[count, 2]`` places, and their ``[count]`` probabilities.
    """
    order = np.arange(count) + 0.5
    step = (order * len(means_m) / count).astype(int)
    inside, turn = (order[:, None] * _GOLDEN % 1).T
    radius = widening * np.sqrt(-2 * np.log1p(-inside))
    white = radius * np.array([np.cos(2 * np.pi * turn), np.sin(2 * np.pi * turn)])
    variances, axes = np.linalg.eigh(covariances_m2)
    roots = axes * np.sqrt(np.maximum(variances, 0))[:, None]
    weights = np.exp(-(radius**2) / 2 * (1 - widening**-2))
    return means_m[step] + np.einsum("sij,js->si", roots[step], white), weights / weights.sum()
