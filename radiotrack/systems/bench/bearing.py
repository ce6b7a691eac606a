"""The direction from a surface, and the phase between two antennas, with no common phase.

What survives an unknown start and phase in each capture is ``y yᴴ`` of the two antennas, averaged
over subcarriers: four real numbers a slot, its Stokes parameters. Here ``y`` is the beam, which the
propagation model gives, plus the room, which is taken as a Gaussian field that changes only as fast
as the receiver moves through it. The mean and covariance of the Stokes parameters then follow in
closed form (Isserlis' theorem), and generalised least squares fits them.

That weighting is what cancels the room. It finds the pairs of opposite sign without being told of
them, and it allows for the few millimetres that the receiver moves between the two.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from radiotrack.channel.aperture import Aperture
from radiotrack.geometry import sphere
from radiotrack.systems.bench.beacon import Beacon
from radiotrack.types import Complexes, Floats

_STOKES = np.array([[[1, 0], [0, 1]], [[1, 0], [0, -1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]]])
_ITERATIONS = 8
_LONGEST_STEP = 0.25
"""In beamwidths."""

# The parameters: two of direction, the phase between the antennas, and three nuisances (the
# logarithm of the beam's amplitude, the antennas' imbalance, and the drift of their phase).
_DIRECTION, _PHASE, _AMPLITUDE, _PARAMETERS = slice(0, 2), 2, 3, 6


class Disturbance(NamedTuple):
    """What a receiver picks up beside the beam.

    Attributes:
        room_w: The power that the feed sends through the room.
        echo: The power that the surface sends through the room, relative to a steered beam.
        white_w: What is new in every slot, after averaging over the subcarriers.
        speed_mps: How fast the receiver moves.
        speed_std_mps: How well each axis of its velocity is known.
    """

    room_w: float
    echo: float
    white_w: float
    speed_mps: float
    speed_std_mps: float


@dataclass(frozen=True)
class Bearing:
    """One surface's sight of the receiver.

    Attributes:
        direction: ``[3]`` in the surface's frame.
        covariance: ``[2, 2]`` in the tangent plane at ``direction``.
        phase: Of the second antenna against the first, beyond what the assumed pose gives.
        phase_variance: Of that.
        significance: The beam's power over its standard deviation.
        misfit: Chi-square per degree of freedom.
        offset: From the assumed direction, in beamwidths.
    """

    direction: Floats
    covariance: Floats
    phase: float
    phase_variance: float
    significance: float
    misfit: float
    offset: float


def stokes(values: Complexes, noise_variance: Floats) -> Floats:
    """``[slot, 4]`` from ``[slot, 2, subcarrier]`` less its ``[slot, 2]`` noise."""
    values = values.astype(np.complex128)
    products = values @ values.conj().mT / values.shape[-1] - noise_variance[..., None] * np.eye(2)
    return np.einsum("pab,sba->sp", _STOKES, products).real


class Probing:
    """The model of one surface's probes in one epoch, about an assumed path of the receiver.

    Args:
        profiles: ``[slot, element]``.
        receiver: Its two antennas, at ``[slot]`` poses.
        centre_m: Where they are at the instant that the bearing is for.
        since_s: ``[slot]`` times from that instant.

    Attributes:
        steered_w: The power that a one-bit beam steered at the receiver would bring.
        darkest: Which slots bring next to none.
    """

    def __init__(
        self,
        beacon: Beacon,
        profiles: Complexes,
        receiver: Aperture,
        centre_m: Floats,
        since_s: Floats,
    ) -> None:
        self._beacon, self._since_s = beacon, since_s
        self._wavenumber = 2 * np.pi / beacon.wavelength_m
        self._assumed = beacon.aperture.direction(centre_m)
        self._basis = sphere.tangent_basis(self._assumed)
        self._slopes = self._wavenumber * beacon.aperture.elements_m @ self._basis
        self._terms = beacon.cascade(receiver) * profiles[:, None]
        self.steered_w = float(np.abs(self._terms).sum(-1).mean() * 2 / np.pi) ** 2
        powers = (np.abs(self._terms.sum(-1)) ** 2).mean(-1)
        self.darkest = powers < 0.02 * self.steered_w
        fields = beacon.incident * profiles
        likeness = fields @ fields.conj().T
        self._likeness = likeness / likeness.diagonal().real.mean()
        sides = np.array([-0.5, 0.5])
        logarithms = [1j * sides, np.ones(2), sides, 1j * sides * since_s[:, None]]
        self._nuisance = np.stack(np.broadcast_arrays(*logarithms), axis=-1)

    def fit(self, measured: Floats, disturbance: Disturbance) -> Bearing | None:
        """Fit ``[slot, 4]`` Stokes parameters. ``None`` if there is no beam in them."""
        parameters = np.zeros(_PARAMETERS)
        assumed = _stokes_of(self._beam(parameters)[0])
        excess = (measured[:, 0] - 2 * disturbance.room_w).sum() / assumed[:, 0].sum()
        if not excess > 0:
            return None
        parameters[_AMPLITUDE] = np.log(excess) / 2
        parameters[_PHASE] = np.angle(np.vdot(assumed[:, 2:] @ [1, 1j], measured[:, 2:] @ [1, 1j]))
        for _ in range(_ITERATIONS):
            mean, jacobian, covariance = self._moments(parameters, disturbance)
            residual = measured.ravel() - mean
            weighted = cho_solve(
                cho_factor(covariance, check_finite=False),
                np.column_stack([jacobian, residual]),
                check_finite=False,
            )
            information, pull = jacobian.T @ weighted[:, :-1], jacobian.T @ weighted[:, -1]
            spread = np.linalg.inv(information + 1e-9 * np.eye(_PARAMETERS))
            step = spread @ pull
            reach = max(
                self._beamwidths(step[_DIRECTION]) / _LONGEST_STEP, 2 * np.abs(step[2:5]).max()
            )
            parameters += step / max(reach, 1)
            if step @ pull < 0.1:
                break
        misfit = (residual @ weighted[:, -1] - step @ pull) / (len(residual) - _PARAMETERS)
        return self._bearing(parameters, spread, float(misfit))

    def ideal(self, disturbance: Disturbance, transmission: float) -> Bearing:
        """The bearing as assumed, with the covariance of the inverse Fisher information."""
        parameters = np.zeros(_PARAMETERS)
        parameters[_AMPLITUDE] = np.log(transmission) / 2
        _, jacobian, covariance = self._moments(parameters, disturbance)
        return self._bearing(
            parameters, np.linalg.inv(jacobian.T @ np.linalg.solve(covariance, jacobian)), 1.0
        )

    def _beamwidths(self, step: Floats) -> float:
        return float(np.linalg.norm((self._basis @ step)[:2] / self._beacon.beamwidth))

    def _bearing(self, parameters: Floats, spread: Floats, misfit: float) -> Bearing:
        direction = sphere.unit(self._assumed + self._basis @ parameters[_DIRECTION])
        carry = sphere.tangent_basis(direction).T @ self._basis
        return Bearing(
            direction,
            carry @ spread[_DIRECTION, _DIRECTION] @ carry.T,
            float(parameters[_PHASE]),
            float(spread[_PHASE, _PHASE]),
            float(0.5 / np.sqrt(spread[_AMPLITUDE, _AMPLITUDE])),
            misfit,
            self._beamwidths(parameters[_DIRECTION]),
        )

    def _beam(self, parameters: Floats) -> tuple[Complexes, Complexes]:
        """``[slot, 2]`` at the antennas, and its ``[slot, 2, parameter]`` derivatives."""
        tilt = np.exp(1j * self._slopes @ parameters[_DIRECTION])[:, None]
        sums = self._terms @ np.hstack([tilt, 1j * self._slopes * tilt])
        sums *= np.exp(self._nuisance @ parameters[_PHASE:])[..., None]
        return sums[..., 0], np.concatenate(
            [sums[..., 1:], sums[..., :1] * self._nuisance], axis=-1
        )

    def _moments(
        self, parameters: Floats, disturbance: Disturbance
    ) -> tuple[Floats, Floats, Floats]:
        """Mean, Jacobian and covariance of the Stokes parameters, slot after slot."""
        beam, derivatives = self._beam(parameters)
        steered_w = self.steered_w * np.exp(2 * parameters[_AMPLITUDE])
        # A diffuse field decorrelates as sinc(k · distance). Doubt in the velocity blurs the beam's
        # own phase against it.
        lag = self._wavenumber * np.subtract.outer(self._since_s, self._since_s)
        alike = np.sinc(lag * disturbance.speed_mps / np.pi) * np.exp(
            -((lag * disturbance.speed_std_mps) ** 2) / 2
        )
        field = alike * (disturbance.room_w + disturbance.echo * steered_w * self._likeness)
        field += np.eye(len(lag)) * disturbance.white_w

        halves = (_STOKES @ beam[:, None, :, None])[..., 0].conj()  # [slot, stokes, antenna]
        mean = (halves @ beam[..., None])[..., 0].real
        mean[:, 0] += 2 * field.diagonal().real
        jacobian = 2 * (halves @ derivatives).real.reshape(-1, _PARAMETERS)
        flat = halves.reshape(-1, 2)
        overlaps = (flat @ flat.conj().T).reshape(len(lag), 4, len(lag), 4)
        field = field[:, None, :, None]
        covariance = 2 * (overlaps * field).real + 2 * np.abs(field) ** 2 * np.eye(4)[:, None]
        return mean.ravel(), jacobian, covariance.reshape(len(flat), -1)


def _stokes_of(beam: Complexes) -> Floats:
    return stokes(beam[..., None], np.zeros(beam.shape))
