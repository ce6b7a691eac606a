"""The part of a spherical wave between two arrays that is no product of a wave at each.

Between an element at ``t`` and one at ``r``, a distance ``d`` apart along ``u``, it is the phase
``2π t·(I − uuᵀ)·r / (λ d)``. A fit without it errs in the cosines: by some 10⁻⁴ at 10 m and 30 GHz.
That error turns with the arrays, and differs between a pose and its mirror image, so it is
predicted from the state and not taken off the estimate.
"""

from dataclasses import dataclass

import numpy as np

from radiotrack.channel.links import Link
from radiotrack.measurement.models import AOA, AOD, LinkModel
from radiotrack.measurement.template import Template
from radiotrack.state.placement import Placement
from radiotrack.types import Complexes, Floats

_SLIGHT = 0.5
"""The largest such phase, times the root of the SNR, below which the noise hides it."""


@dataclass(frozen=True, eq=False, kw_only=True)
class CurvedModel(LinkModel):
    """With the error of a fit that leaves that phase out.

    Attributes:
        sensitivity: ``[quantity, 4]`` to the x and y rows and columns of ``Rₜᵀ (I − uuᵀ) Rᵣ / d``.
    """

    sensitivity: Floats

    def read(self, placement: Placement, links: tuple[Link, ...]) -> Floats:
        geometry = placement.bundle(links).geometry
        sending, receiving = (each.rotation for each in geometry.poses)
        along = geometry.departure[..., :, None] * geometry.arrival[..., None, :]
        across = (sending.mT @ receiving + along)[..., :2, :2] / geometry.length_m[..., None, None]
        error = across.reshape(*across.shape[:-2], 4) @ self.sensitivity.T
        return super().read(placement, links) + error


def sensitivity_of(template: Template, snr: float) -> Floats | None:
    """That of a :class:`CurvedModel`, for a template's quantities, if the error matters."""
    link, grid = template.link, template.grid
    if link.surface or template.unknown or not grid.is_coherent:
        return None
    wavenumber = 2 * np.pi / template.wavelength_m
    radii_m2 = link.transmitter.mounted.radius_m * link.receiver.mounted.radius_m
    if wavenumber * radii_m2 / template.length_m * np.sqrt(snr) < _SLIGHT:
        return None

    def moments(place: int) -> Complexes:
        """``[3, slot, chain]`` the gain, and its first moments over x and y."""
        elements_m = link.terminals[place].mounted.elements_m
        powers = np.column_stack([np.ones(len(elements_m)), elements_m[:, :2]])
        return np.moveaxis(template.weights[place] @ powers, -1, 0)

    slots = len(grid.since_s)
    scales = np.broadcast_to(template.noise_variance.ravel() ** -0.5, slots)[:, None, None]
    terms = moments(0)[:, None, :, None, :] * moments(1)[None, :, :, :, None] * scales
    gain, cosines = terms[0, 0], [each for each in template.quantities if each.terminal is not None]
    slopes = dict(zip((*AOD, *AOA), (*terms[1:, 0], *terms[0, 1:]), strict=True))
    doppler = gain * np.linspace(-1j, 1j, slots)[:, None, None]
    columns = np.array([*(1j * wavenumber * slopes[e] for e in cosines), gain, 1j * gain, doppler])
    left_out = 1j * wavenumber * terms[1:, 1:].reshape(4, -1)
    errors = np.linalg.lstsq(
        columns.reshape(len(columns), -1).view(float).T, left_out.view(float).T
    )[0]
    sensitivity = np.zeros((len(template.quantities), 4))
    sensitivity[[template.quantities.index(each) for each in cosines]] = errors[: len(cosines)]
    return sensitivity
