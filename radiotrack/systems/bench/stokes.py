"""What survives an unknown start and phase in each capture, and how the room disturbs it.

That is ``y yᴴ`` of the two antennas: four real numbers on each subcarrier, its Stokes parameters.
A beam makes them flat over the band. An echo comes later and so bends them, and the slope and the
curvature then tell part of what it added to their mean.
"""

import numpy as np

from radiotrack.types import Complexes, Floats

PAULI = np.array([[[1, 0], [0, 1]], [[1, 0], [0, -1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]]])
ORDERS = 3
"""The mean, the slope and the curvature."""


class Band:
    """Orthonormal polynomials over the subcarriers of one stream.

    Args:
        delay_s: The mean delay of the room's paths after the beam. They are taken to be spread
            as a gamma distribution of shape 2.

    Attributes:
        weights: ``[subcarrier, order]`` that give the share of each. The first is the mean.
        field: ``[order, order]`` covariance of a room of unit power, on those polynomials.
        power: The same for the fluctuations of its power.
    """

    def __init__(self, frequency_hz: Floats, delay_s: float) -> None:
        powers = np.vander(frequency_hz / np.abs(frequency_hz).max(), ORDERS, increasing=True)
        basis = np.linalg.qr(powers)[0]
        self.subcarriers = len(basis)
        self.weights = basis * np.sign(basis[-1]) / np.sqrt(len(basis))
        alike = (1 + 1j * np.pi * delay_s * np.subtract.outer(frequency_hz, frequency_hz)) ** -2
        self.field = self.weights.T @ alike @ self.weights
        self.power = self.weights.T @ np.abs(alike) ** 2 @ self.weights

    def stokes(self, values: Complexes, noise_variance: Floats) -> Floats:
        """``[order, slot, 4]`` from ``[slot, 2, subcarrier]``, less its ``[slot, 2]`` noise."""
        values = values.astype(np.complex128)
        products = (values[:, :, None] * values[:, None].conj()) @ self.weights
        products[..., 0] -= noise_variance[..., None] * np.eye(2)
        return np.einsum("pab,sbak->ksp", PAULI, products).real
