"""The direction from a surface, and the phase between two antennas, with no common phase.

The signal at the antennas is the beam, which the propagation model gives, plus the room, which is
taken as a Gaussian field that changes only as fast as the receiver moves through it. The mean and
covariance of the Stokes parameters then follow in closed form (Isserlis' theorem), and generalised
least squares fits them.

That weighting is what cancels the room. It finds the pairs of opposite sign without being told of
them, and it allows for the few millimetres that the receiver moves between the two.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dposv

from radiotrack.channel.aperture import Aperture
from radiotrack.geometry import sphere
from radiotrack.systems.bench.beacon import Beacon
from radiotrack.systems.bench.fringes import Arrival
from radiotrack.systems.bench.stokes import ORDERS, PAULI, Band
from radiotrack.types import Complexes, Floats

_ITERATIONS = 8
_SETTLED = 1.0
"""The fit ends with a step of less than this many standard deviations."""
_LONGEST_STEP = 0.25
"""In beamwidths."""

# The parameters: two of direction, the phase between the antennas, and three nuisances (the
# logarithm of the beam's amplitude, the antennas' imbalance, and the drift of their phase).
_DIRECTION, _PHASE, _AMPLITUDE, _PARAMETERS = slice(0, 2), 2, 3, 6
# The radios' filters bend the band too, so each higher order has a phase, an amplitude and an
# imbalance of its own. They enter linearly.
_PASSBAND = slice(2, 5)
_UNKNOWNS = _PARAMETERS + 3 * (ORDERS - 1)


class Disturbance(NamedTuple):
    """What a receiver picks up beside the beam.

    Attributes:
        room_w: The power that the feed sends through the room.
        echo: The power that the surface sends through the room, relative to a steered beam.
        noise_w: The thermal noise on one subcarrier.
        mismatch_w: What the model gets wrong anew in every slot, alike over the band.
        speed_mps: How fast the receiver moves.
        speed_std_mps: How well each axis of its velocity is known.
    """

    room_w: float
    echo: float
    noise_w: float
    mismatch_w: float
    speed_mps: float
    speed_std_mps: float

    def alike(self, since_s: Floats, wavelength_m: float) -> Floats:
        """``[slot, slot]`` the correlation of the room's field between ``[slot]`` times.

        A diffuse field decorrelates as sinc(k · distance). Doubt in the velocity blurs the beam's
        own phase against it.
        """
        lag = np.subtract.outer(since_s, since_s) / wavelength_m
        blur = np.exp(-2 * (np.pi * lag * self.speed_std_mps) ** 2)
        return np.sinc(2 * lag * self.speed_mps) * blur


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
        arrival: The fitted beam, and what disturbs it.
    """

    direction: Floats
    covariance: Floats
    phase: float
    phase_variance: float
    significance: float
    misfit: float
    offset: float
    arrival: Arrival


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
        band: Band,
        profiles: Complexes,
        receiver: Aperture,
        centre_m: Floats,
        since_s: Floats,
    ) -> None:
        self._beacon, self._band, self._since_s = beacon, band, since_s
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
        """Fit ``[order, slot, 4]`` Stokes parameters. ``None`` if there is no beam in them."""
        parameters, flat = np.zeros(_PARAMETERS), measured[0]
        assumed = self._terms.sum(-1)
        excess = (flat[:, 0] - 2 * disturbance.room_w).sum() / (np.abs(assumed) ** 2).sum()
        if not excess > 0:
            return None
        parameters[_AMPLITUDE] = np.log(excess) / 2
        across = assumed[:, 1] * assumed[:, 0].conj()
        parameters[_PHASE] = np.angle(np.vdot(across, flat[:, 2:] @ [1, 1j]))
        for _ in range(_ITERATIONS):
            mean, jacobian, covariance, arrival = self._moments(parameters, disturbance)
            columns = np.column_stack([jacobian, measured.ravel() - mean])
            _, weighted, failed = dposv(covariance, columns)
            if failed:
                return None
            products = columns.T @ weighted
            spread = np.linalg.inv(products[:-1, :-1] + 1e-9 * np.eye(_UNKNOWNS))
            pull = products[:-1, -1]
            step = spread @ pull
            reach = max(
                self._beamwidths(step[_DIRECTION]) / _LONGEST_STEP, 2 * np.abs(step[2:5]).max()
            )
            parameters += step[:_PARAMETERS] / max(reach, 1)
            if (step**2 < _SETTLED**2 * spread.diagonal())[:_PARAMETERS].all():
                break
        misfit = (products[-1, -1] - step @ pull) / (len(mean) - _UNKNOWNS)
        return self._bearing(parameters, spread, float(misfit), arrival)

    def ideal(self, disturbance: Disturbance, transmission: float) -> Bearing:
        """The bearing as assumed, with the covariance of the inverse Fisher information."""
        parameters = np.zeros(_PARAMETERS)
        parameters[_AMPLITUDE] = np.log(transmission) / 2
        _, jacobian, covariance, arrival = self._moments(parameters, disturbance)
        spread = np.linalg.inv(jacobian.T @ np.linalg.solve(covariance, jacobian))
        return self._bearing(parameters, spread, 1.0, arrival)

    def _beamwidths(self, step: Floats) -> float:
        return float(np.linalg.norm((self._basis @ step)[:2] / self._beacon.beamwidth))

    def _bearing(
        self, parameters: Floats, spread: Floats, misfit: float, arrival: Arrival
    ) -> Bearing:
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
            arrival,
        )

    def _beam(self, parameters: Floats) -> tuple[Complexes, Complexes]:
        """``[slot, 2]`` at the antennas, and its ``[slot, 2, parameter]`` derivatives."""
        tilt = np.exp(1j * self._slopes @ parameters[_DIRECTION])[:, None]
        sums = self._terms @ np.hstack([tilt, 1j * self._slopes * tilt])
        sums *= np.exp(self._nuisance @ parameters[_PHASE:])[..., None]
        return sums[..., 0], np.concatenate(
            [sums[..., 1:], sums[..., :1] * self._nuisance], axis=-1
        )

    def _room(self, amplitude: float, disturbance: Disturbance) -> Complexes:
        """``[slot, slot]`` covariance of the room's field, given the beam's log amplitude."""
        alike = disturbance.alike(self._since_s, self._beacon.wavelength_m)
        echo_w = disturbance.echo * self.steered_w * np.exp(2 * amplitude)
        return alike * (disturbance.room_w + echo_w * self._likeness)

    def _moments(
        self, parameters: Floats, disturbance: Disturbance
    ) -> tuple[Floats, Floats, Floats, Arrival]:
        """Mean, Jacobian and covariance of the flattened Stokes parameters, and the arrival."""
        beam, derivatives = self._beam(parameters)
        band, slots = self._band, len(beam)
        room = self._room(parameters[_AMPLITUDE], disturbance)
        room_w, white_w = (
            room.diagonal().real,
            np.full(ORDERS, disturbance.noise_w / band.subcarriers),
        )
        white_w[0] += disturbance.mismatch_w

        halves = (PAULI @ beam[:, None, :, None])[..., 0].conj()  # [slot, stokes, antenna]
        mean = np.zeros((ORDERS, slots, 4))
        mean[0] = (halves @ beam[..., None])[..., 0].real
        mean[0, :, 0] += 2 * (room_w + disturbance.mismatch_w)
        jacobian = np.zeros((ORDERS, 4 * slots, _UNKNOWNS))
        jacobian[0, :, :_PARAMETERS] = 2 * (halves @ derivatives).real.reshape(-1, _PARAMETERS)
        for order, first in enumerate(range(_PARAMETERS, _UNKNOWNS, 3), 1):
            jacobian[order, :, first : first + 3] = jacobian[0, :, _PASSBAND]

        # Each term is an [order, order] matrix times a [slot, stokes, slot, stokes] one: beam with
        # room (two, as it is complex), room with room, beam or room with noise, noise with noise.
        flat, same = halves.reshape(-1, 2), np.eye(4)[:, None]
        overlaps = 2 * (flat @ flat.conj().T).reshape(slots, 4, slots, 4)
        field, now = room[:, None, :, None], np.eye(slots)[:, None, :, None]
        crossed = overlaps * field
        over_slots = [
            crossed.real,
            crossed.imag,
            2 * np.abs(field) ** 2 * same,
            (overlaps.real + 4 * field.real * same) * now,
            2 * same * now,
        ]
        squared_w = white_w**2 + disturbance.noise_w**2 / band.subcarriers
        over_orders = [
            band.field.real, -band.field.imag, band.power, np.diag(white_w), np.diag(squared_w),
        ]  # fmt: skip
        covariance = np.reshape(over_orders, (5, -1)).T @ np.reshape(over_slots, (5, -1))
        covariance = covariance.reshape(ORDERS, ORDERS, 4 * slots, -1).swapaxes(1, 2)
        arrival = Arrival(beam, room * band.field[0, 0].real + white_w[0] * np.eye(slots))
        return (
            mean.ravel(),
            jacobian.reshape(mean.size, -1),
            covariance.reshape(mean.size, -1),
            arrival,
        )
