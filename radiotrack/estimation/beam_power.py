"""The direction from a surface, and the phase between two antennas, with no common phase.

The signal at the antennas is the beam, which the propagation model gives, plus the room, which is
taken as a Gaussian field that changes only as fast as the mover goes through it. The mean and
covariance of the Stokes parameters then follow in closed form (Isserlis' theorem), and generalised
least squares fits them.

That weighting is what cancels the room. It finds the pairs of opposite sign without being told of
them, and it allows for the few millimetres of travel between the two.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dposv

from radiotrack.estimation.differential_doppler import Signal
from radiotrack.estimation.stokes import BASES, Band, Disturbance, Probes
from radiotrack.types import Complexes, Floats

_ITERATIONS = 8
_LONGEST_STEP = 0.25
"""In beamwidths."""


@dataclass(frozen=True)
class BeamFit:
    """What one surface's probes say, relative to where the mover was assumed to be.

    Attributes:
        cosines: ``[axis]`` at the surface.
        covariance: ``[axis, axis]`` of those.
        phase: Of the second antenna against the first, or zero with one antenna.
        phase_variance: Of that.
        gain: The beam's power over that of the model.
        significance: That over its standard deviation.
        misfit: Chi-square per degree of freedom.
        signal: The fitted beam, and what disturbs it.
    """

    cosines: Floats
    covariance: Floats
    phase: float
    phase_variance: float
    gain: float
    significance: float
    misfit: float
    signal: Signal


class BeamPowerModel:
    """The Stokes parameters of some probes.

    Its parameters are the cosines, the logarithm of the beam's amplitude and, with two antennas,
    the phase between them, their imbalance and the drift of that phase. The radios' filters are not
    flat, so each higher order of the band has an amplitude, a phase and an imbalance of its own.
    """

    def __init__(self, probes: Probes, band: Band) -> None:
        self._probes, self._band = probes, band
        self._antennas, self._axes = probes.terms.shape[1], probes.slopes.shape[1]
        sides = np.array([-0.5, 0.5])
        logarithms = [np.ones((len(probes.since_s), self._antennas))]
        if self._antennas == 2:
            logarithms += [1j * sides, sides, 1j * sides * probes.since_s[:, None]]
        self._nuisance = np.stack(np.broadcast_arrays(*logarithms), axis=-1)
        self._parameters = self._axes + len(logarithms)
        self._passband = slice(self._axes, self._axes + min(len(logarithms), 3))

    def fit(self, measured: Floats, disturbance: Disturbance) -> BeamFit | None:
        """Fit ``[order, slot, parameter]`` Stokes parameters. ``None`` if no beam is in them."""
        parameters, flat, axes = np.zeros(self._parameters), measured[0], self._axes
        assumed = self._probes.terms.sum(-1)
        excess_w = (flat[:, 0] - self._antennas * disturbance.room_w).sum()
        if not excess_w > 0 or not assumed.any():
            return None
        parameters[axes] = np.log(excess_w / (np.abs(assumed) ** 2).sum()) / 2
        if self._antennas == 2:
            across = assumed[:, 1] * assumed[:, 0].conj()
            parameters[axes + 1] = np.angle(np.vdot(across, flat[:, 2:] @ [1, 1j]))
        for _ in range(_ITERATIONS):
            mean, jacobian, covariance, signal = self._moments(parameters, disturbance)
            columns = np.column_stack([jacobian, measured.ravel() - mean])
            _, weighted, failed = dposv(covariance, columns)
            if failed:
                return None
            products = columns.T @ weighted
            spread = np.linalg.inv(products[:-1, :-1] + 1e-9 * np.eye(jacobian.shape[1]))
            gradient = products[:-1, -1]
            step = spread @ gradient
            reach = self._probes.beamwidths(step[:axes]) / _LONGEST_STEP
            parameters += step[: self._parameters] / max(
                reach, 2 * np.abs(step[self._passband]).max(), 1
            )
            if (step**2 < spread.diagonal())[: self._parameters].all():
                break
        misfit = (products[-1, -1] - step @ gradient) / max(len(mean) - len(step), 1)
        return self._result(parameters, spread, float(misfit), signal)

    def ideal(self, disturbance: Disturbance, transmission: float) -> BeamFit:
        """The fit as assumed, with the covariance of the inverse Fisher information."""
        parameters = np.zeros(self._parameters)
        parameters[self._axes] = np.log(transmission) / 2
        _, jacobian, covariance, signal = self._moments(parameters, disturbance)
        information = jacobian.T @ np.linalg.solve(covariance, jacobian)
        return self._result(
            parameters, np.linalg.inv(information + 1e-9 * np.eye(len(information))), 1.0, signal
        )

    def _result(self, parameters: Floats, spread: Floats, misfit: float, signal: Signal) -> BeamFit:
        axes, variances = self._axes, np.abs(spread.diagonal())
        phase, variance = 0.0, np.inf
        if self._antennas == 2:
            phase, variance = float(parameters[axes + 1]), float(variances[axes + 1])
        gain, significance = np.exp(2 * parameters[axes]), 0.5 / np.sqrt(variances[axes])
        return BeamFit(
            parameters[:axes],
            spread[:axes, :axes],
            phase,
            variance,
            float(gain),
            float(significance),
            misfit,
            signal,
        )

    def _beam(self, parameters: Floats) -> tuple[Complexes, Complexes]:
        """``[slot, antenna]``, and its ``[slot, antenna, parameter]`` derivatives."""
        probes = self._probes
        tilt = np.exp(1j * probes.slopes @ parameters[: self._axes])[:, None]
        sums = probes.terms @ np.hstack([tilt, 1j * probes.slopes * tilt])
        sums *= np.exp(self._nuisance @ parameters[self._axes :])[..., None]
        return sums[..., 0], np.concatenate(
            [sums[..., 1:], sums[..., :1] * self._nuisance], axis=-1
        )

    def _room(self, amplitude: float, disturbance: Disturbance) -> Complexes:
        """``[slot, slot]`` covariance of the room's field, given the beam's log amplitude."""
        probes = self._probes
        multipath_w = disturbance.multipath * probes.steered_w * np.exp(2 * amplitude)
        correlation = disturbance.correlation(probes.since_s, probes.wavelength_m)
        return correlation * (disturbance.room_w + multipath_w * probes.likeness)

    def _moments(
        self, parameters: Floats, disturbance: Disturbance
    ) -> tuple[Floats, Floats, Floats, Signal]:
        """Mean, Jacobian and covariance of the flattened Stokes parameters, and the signal."""
        beam, derivatives = self._beam(parameters)
        band, antennas, slots = self._band, self._antennas, len(beam)
        orders, count = band.orders, antennas**2
        room = self._room(float(parameters[self._axes]), disturbance)
        white_w = np.full(orders, disturbance.noise_w / band.subcarriers)
        white_w[0] += disturbance.mismatch_w

        halves = (BASES[antennas] @ beam[:, None, :, None])[
            ..., 0
        ].conj()  # [slot, stokes, antenna]
        mean = np.zeros((orders, slots, count))
        mean[0] = (halves @ beam[..., None])[..., 0].real
        mean[0, :, 0] += antennas * (room.diagonal().real + disturbance.mismatch_w)
        slopes = 2 * (halves @ derivatives).real.reshape(-1, self._parameters)
        bending = slopes[:, self._passband]
        jacobian = np.zeros(
            (orders, len(slopes), self._parameters + (orders - 1) * bending.shape[1])
        )
        jacobian[0, :, : self._parameters] = slopes
        for order, first in enumerate(
            range(self._parameters, jacobian.shape[2], bending.shape[1]), 1
        ):
            jacobian[order, :, first : first + bending.shape[1]] = bending

        # Each term is an [order, order] matrix times a [slot, stokes, slot, stokes] one: beam with
        # room (two, as it is complex), room with room, beam or room with noise, noise with noise.
        flat, same = halves.reshape(-1, antennas), antennas * np.eye(count)[:, None]
        overlaps = 2 * (flat @ flat.conj().T).reshape(slots, count, slots, count)
        field, now = room[:, None, :, None], np.eye(slots)[:, None, :, None]
        crossed = overlaps * field
        over_slots = [
            crossed.real,
            crossed.imag,
            np.abs(field) ** 2 * same,
            (overlaps.real + 2 * field.real * same) * now,
            same * now,
        ]
        squared_w = white_w**2 + disturbance.noise_w**2 / band.subcarriers
        over_orders = [
            band.field.real, -band.field.imag, band.power, np.diag(white_w), np.diag(squared_w),
        ]  # fmt: skip
        covariance = np.reshape(over_orders, (5, -1)).T @ np.reshape(over_slots, (5, -1))
        covariance = covariance.reshape(orders, orders, count * slots, -1).swapaxes(1, 2)
        signal = Signal(beam, room * band.field[0, 0].real + white_w[0] * np.eye(slots))
        return (
            mean.ravel(),
            jacobian.reshape(mean.size, -1),
            covariance.reshape(mean.size, -1),
            signal,
        )
