"""What survives an unknown start and phase in each capture, and how multipath disturbs it.

That is ``y yᴴ`` of the antennas on each subcarrier: the power of one, or the four Stokes parameters
of two. A beam makes them flat over the band. Multipath comes later and so makes them frequency
selective, and their slope and curvature then tell part of what it added to their mean.
"""

import math
from typing import NamedTuple

import numpy as np

from radiotrack.types import Complexes, Floats

BASES = {
    1: np.ones((1, 1, 1), complex),
    2: np.array([[[1, 0], [0, 1]], [[1, 0], [0, -1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]]]),
}
"""By the number of antennas, Hermitian matrices whose products have that number as their trace."""
_ORDERS = 3
"""The mean, the slope and the curvature."""


class Band:
    """Orthonormal polynomials over the subcarriers of one stream.

    Args:
        delay_s: The mean delay of the multipath after the beam. It is taken to be spread as a
            gamma distribution of shape 2.

    Attributes:
        weights: ``[subcarrier, order]`` that give the share of each. The first is the mean.
        field: ``[order, order]`` covariance of multipath of unit power, on those polynomials.
        power: The same for the fluctuations of its power.
    """

    def __init__(self, frequency_hz: Floats, delay_s: float) -> None:
        self.frequency_hz, self.subcarriers = frequency_hz, len(frequency_hz)
        self.orders = min(_ORDERS, self.subcarriers)
        across = frequency_hz / (np.abs(frequency_hz).max() or 1.0)
        basis = np.linalg.qr(np.vander(across, self.orders, increasing=True))[0]
        self.weights = basis * np.sign(basis[-1]) / np.sqrt(len(basis))
        alike = (1 + 1j * np.pi * delay_s * np.subtract.outer(frequency_hz, frequency_hz)) ** -2
        self.field = self.weights.T @ alike @ self.weights
        self.power = self.weights.T @ np.abs(alike) ** 2 @ self.weights

    def stokes(self, values: Complexes, noise_variance: Floats) -> Floats:
        """``[order, slot, parameter]`` from ``[slot, antenna, subcarrier]``, less its noise."""
        values, antennas = values.astype(np.complex128), values.shape[1]
        products = (values[:, :, None] * values[:, None].conj()).reshape(-1, self.subcarriers)
        products = products.dot(self.weights).reshape(len(values), -1, self.orders)
        products[:, :: antennas + 1, 0] -= noise_variance
        bases = BASES[antennas].reshape(antennas**2, -1).conj()
        return (bases @ products).real.transpose(2, 0, 1)


class Disturbance(NamedTuple):
    """What a receiver picks up beside a surface's beam.

    Attributes:
        room_w: The power that the feed sends through the room.
        multipath: The power that the surface sends through the room, relative to a steered beam.
        noise_w: The thermal noise on one subcarrier.
        mismatch_w: What the model gets wrong anew in every slot, alike over the band.
        speed_mps: How fast the moving end goes.
        speed_std_mps: How well each axis of its velocity is known.
    """

    room_w: float
    multipath: float
    noise_w: float
    mismatch_w: float
    speed_mps: float
    speed_std_mps: float

    def correlation(self, since_s: Floats, wavelength_m: float) -> Floats:
        """``[slot, slot]`` of the room's field between ``[slot]`` times.

        A diffuse field decorrelates as sinc(k · distance). Doubt in the velocity blurs the beam's
        own phase against it.
        """
        lag = np.subtract.outer(since_s, since_s) / wavelength_m
        blur = np.exp(-2 * (np.pi * lag * self.speed_std_mps) ** 2)
        return np.sinc(2 * lag * self.speed_mps) * blur


class Probes:
    """One surface's profiles in one epoch, about an assumed trajectory of the mover.

    Args:
        cascade: ``[slot, antenna, element]`` in √W, before the reflection.
        profiles: ``[slot, element]``.
        elements_m: ``[element, axis]`` along the axes whose cosines are sought.
        since_s: ``[slot]`` times from the instant that an estimate is for.

    Attributes:
        terms: ``[slot, antenna, element]`` what each element is expected to bring.
        assumed: ``[slot, antenna]`` their sum.
        slopes: ``[element, axis]`` radians of phase per unit of cosine.
        beamwidth: ``[axis]`` from a beam's peak to its first null, in cosines.
        steered_w: The power that a one-bit beam steered at the receiver would bring.
        likeness: ``[slot, slot]`` the correlation of what the profiles send to the walls.
    """

    def __init__(
        self,
        cascade: Complexes,
        profiles: Complexes,
        elements_m: Floats,
        since_s: Floats,
        wavelength_m: float,
    ) -> None:
        self.since_s, self.wavelength_m = since_s, wavelength_m
        self.terms = cascade * profiles[:, None]
        self.slopes = 2 * np.pi / wavelength_m * elements_m
        self.assumed = self.terms.sum(-1)
        centred_m = elements_m.T - elements_m.T.sum(-1, keepdims=True) / len(elements_m)
        self.beamwidth = wavelength_m / np.sqrt(
            12 / len(elements_m) * np.vecdot(centred_m, centred_m)
        )
        self.steered_w = float(np.abs(self.terms).sum() / self.assumed.size * 2 / np.pi) ** 2
        fields = np.abs(cascade[0, 0]) * profiles
        likeness = fields.dot(fields.conj().T)
        self.likeness = likeness / (likeness.trace().real / len(likeness) or 1.0)

    def beamwidths(self, cosines: Floats) -> float:
        """The length of a step of ``[axis]`` cosines."""
        return math.hypot(*(cosines / self.beamwidth).tolist())
