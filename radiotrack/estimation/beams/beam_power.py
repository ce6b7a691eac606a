"""The direction from a surface, and the phase between two antennas, with no common phase.

The signal at the antennas is the beam, which the propagation model gives, plus the room, which is
taken as a Gaussian field that changes only as fast as the mover goes through it. The mean and
covariance of the Stokes parameters then follow in closed form (Isserlis' theorem), and generalised
least squares fits them.

That weighting is what cancels the room. It finds the pairs of opposite sign without being told of
them, and it allows for the few millimetres of travel between the two.
"""

import cmath
import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from radiotrack.estimation.beams.differential_doppler import Signal
from radiotrack.estimation.beams.room import STEP, Room
from radiotrack.estimation.beams.stokes import BASES, Band, Disturbance, Probes
from radiotrack.types import Complexes, Floats, Ints

_ITERATIONS = 8
_LONGEST_STEP = 0.25
"""In beamwidths."""
_SIDES = np.outer([-0.5, 0.5], [1j, 1, 1j])
"""What the phase, the imbalance and the drift add to the logarithm of each antenna's signal."""


@dataclass(frozen=True)
class BeamFit:
    """What one surface's probes say, relative to where the mover was assumed to be.

    Attributes:
        cosines: ``[axis]`` at the surface.
        covariance: ``[axis, axis]`` of those, in the disturbance that the residual shows.
        phase: Of the second antenna against the first, or zero with one antenna.
        phase_variance: Of that.
        gain: The beam's power over that of the model.
        significance: That over its standard deviation, as the residual shows it.
        misfit: Chi-square per degree of freedom.
        signal: The fitted beam, and what disturbs it.
        parameters: All those of the model.
    """

    cosines: Floats
    covariance: Floats
    phase: float
    phase_variance: float
    gain: float
    significance: float
    misfit: float
    signal: Signal
    parameters: Floats


class _Layout(NamedTuple):
    """Of the Stokes parameters of one order, flattened from ``[slot, stokes]``.

    Attributes:
        bases: ``[antenna, stokes · antenna]`` that give ``yᴴ B`` for each basis matrix.
        pairs: ``[row, row]`` where each two rows lie in a flattened ``[slot, slot]`` matrix.
        same: ``[row, row]`` the trace of the product of their basis matrices.
        now: ``[row, row]`` one where they are of the same slot.
    """

    bases: Complexes
    pairs: Ints
    same: Floats
    now: Floats


@lru_cache(maxsize=32)
def _layout(slots: int, antennas: int) -> _Layout:
    slot, stokes = np.divmod(np.arange(slots * antennas**2), antennas**2)
    return _Layout(
        BASES[antennas].transpose(1, 0, 2).reshape(antennas, -1),
        slots * slot[:, None] + slot,
        float(antennas) * (stokes[:, None] == stokes),
        1.0 * (slot[:, None] == slot),
    )


class _Field(NamedTuple):
    """A disturbance, as far as it is the same whatever the parameters.

    Attributes:
        fed: ``[slot, slot]`` covariance of the field that the feed sends through the room.
        reflected: The same for the surface, at the amplitude that is assumed of its beam.
        white_w: The noise and the mismatch, in the mean over the band.
        over_orders: ``[order · order, term]`` the factor on each term of the covariance.
    """

    fed: Floats
    reflected: Complexes
    mismatch_w: float
    white_w: float
    over_orders: Floats


class BeamPowerModel:
    """The Stokes parameters of some probes.

    Its parameters are the cosines, the logarithm of the beam's amplitude and, with two antennas,
    the phase between them, their imbalance and the drift of that phase. The radios' filters are not
    flat, so each higher order of the band has an amplitude, a phase and an imbalance of its own.
    """

    def __init__(self, probes: Probes, band: Band) -> None:
        self._probes, self._band = probes, band
        self._antennas, self._axes = probes.terms.shape[1], probes.slopes.shape[1]
        self._layout = _layout(len(probes.since_s), self._antennas)
        self._nuisance = np.ones((len(probes.since_s), self._antennas, self._antennas**2), complex)
        if self._antennas == 2:
            self._nuisance[..., 1:] = _SIDES
            self._nuisance[..., 3] *= probes.since_s[:, None]
        self._parameters = self._axes + self._nuisance.shape[-1]
        self._passband = slice(self._axes, min(self._parameters, self._axes + 3))
        self._slopes = np.ones((len(probes.slopes), 1 + self._axes), complex)
        self._slopes[:, 1:] = 1j * probes.slopes

    def fit(self, measured: Floats, disturbance: Disturbance) -> BeamFit | None:
        """Fit ``[order, slot, parameter]`` Stokes parameters. ``None`` if no beam is in them."""
        parameters, flat, axes = np.zeros(self._parameters), measured[0], self._axes
        assumed = self._probes.assumed
        assumed_w = np.vdot(assumed, assumed).real
        excess_w = flat[:, 0].sum() - len(flat) * self._antennas * disturbance.room_w
        if not excess_w > 0 or not assumed_w:
            return None
        parameters[axes] = math.log(excess_w / assumed_w) / 2
        if self._antennas == 2:
            across = assumed[:, 1] * assumed[:, 0].conj()
            parameters[axes + 1] = cmath.phase(np.vdot(across, flat[:, 2] + 1j * flat[:, 3]))
        room = self._field(disturbance, self._band)
        for _ in range(_ITERATIONS):
            columns, covariance, signal = self._moments(parameters, room, flat)
            columns[:, -1] = measured.ravel() - columns[:, -1]
            if (weighted := _weighted_products(columns, covariance)) is None:
                return None
            products = weighted
            spread, gradient = _inverse(products[:-1, :-1]), products[:-1, -1]
            step = spread.dot(gradient)
            reach = self._probes.beamwidths(step[:axes]) / _LONGEST_STEP
            longest = max(map(abs, step[self._passband].tolist()))
            parameters += step[: self._parameters] / max(reach, 2 * longest, 1)
            if all((step * step < spread.diagonal()).tolist()[: self._parameters]):
                break
        else:
            return None
        misfit = (products[-1, -1] - step.dot(gradient)) / max(measured.size - len(step), 1)
        return self._result(parameters, spread, max(float(misfit), 1e-9), signal)

    def room_after(
        self,
        room: Room,
        fit: BeamFit,
        measured: Floats,
        disturbance: Disturbance,
        later: Band,
        novelty: float,
    ) -> Room:
        """With the evidence of a fit, given also the band at a delay one step ``later``."""
        louder = disturbance._replace(multipath=disturbance.multipath * math.exp(STEP))
        fields = [self._field(e, self._band) for e in (disturbance, louder)]
        fields.append(self._field(disturbance, later))
        columns, covariances, _ = zip(
            *(self._moments(fit.parameters, e, measured[0]) for e in fields), strict=True
        )
        return room.after(
            columns[0][:, :-1], measured.ravel() - columns[0][:, -1], covariances, novelty
        )

    def ideal(self, disturbance: Disturbance, transmission: float) -> BeamFit:
        """The fit as assumed, with the covariance of the inverse Fisher information."""
        parameters = np.zeros(self._parameters)
        parameters[self._axes] = np.log(transmission) / 2
        columns, covariance, signal = self._moments(
            parameters, self._field(disturbance, self._band)
        )
        jacobian = columns[:, :-1]
        information = jacobian.T @ np.linalg.solve(covariance, jacobian)
        return self._result(parameters, _inverse(information), 1.0, signal)

    def _result(self, parameters: Floats, spread: Floats, misfit: float, signal: Signal) -> BeamFit:
        axes, variances = self._axes, np.abs(spread.diagonal())
        phase, variance = 0.0, np.inf
        if self._antennas == 2:
            phase, variance = float(parameters[axes + 1]), float(variances[axes + 1])
        gain, significance = np.exp(2 * parameters[axes]), 0.5 / np.sqrt(variances[axes] * misfit)
        return BeamFit(
            parameters[:axes],
            max(misfit, 1) * spread[:axes, :axes],
            phase,
            max(misfit, 1) * variance,
            float(gain),
            float(significance),
            misfit,
            signal,
            parameters,
        )

    def _beam(self, parameters: Floats) -> tuple[Complexes, Complexes]:
        """``[slot, antenna]``, and its ``[slot, antenna, parameter]`` derivatives."""
        probes, slopes = self._probes, self._slopes
        if parameters[0] or parameters[self._axes - 1]:
            slopes = slopes * np.exp(slopes[:, 1:].dot(parameters[: self._axes]))[:, None]
        sums = probes.terms.reshape(-1, len(slopes)).dot(slopes).reshape(*probes.assumed.shape, -1)
        sums *= np.exp(self._nuisance @ parameters[self._axes :])[..., None]
        return sums[..., 0], np.concatenate(
            [sums[..., 1:], sums[..., :1] * self._nuisance], axis=-1
        )

    def _field(self, disturbance: Disturbance, band: Band) -> _Field:
        probes = self._probes
        correlation = disturbance.correlation(probes.since_s, probes.wavelength_m)
        white_w = np.full(band.orders, disturbance.noise_w / band.subcarriers)
        white_w[0] += disturbance.mismatch_w
        multipath_w = disturbance.multipath * probes.steered_w
        squared_w = white_w**2 + disturbance.noise_w**2 / band.subcarriers
        each = np.eye(band.orders)
        over_orders = [
            band.field.real,
            -band.field.imag,
            band.power,
            each * white_w,
            each * squared_w,
        ]
        return _Field(
            correlation * disturbance.room_w,
            correlation * multipath_w * probes.likeness,
            disturbance.mismatch_w,
            white_w[0],
            np.array(over_orders).reshape(5, -1).T,
        )

    def _moments(
        self, parameters: Floats, room: _Field, means: Floats | None = None
    ) -> tuple[Floats, Floats, Signal]:
        """Of the flattened Stokes parameters: ``[Jacobian | mean]``, covariance, and the signal.

        Args:
            means: ``[slot, stokes]`` as measured. The filters shape all of that, the room's too.
        """
        beam, derivatives = self._beam(parameters)
        layout, orders, antennas, slots = self._layout, self._band.orders, self._antennas, len(beam)
        field = room.fed + math.exp(2 * parameters[self._axes]) * room.reflected

        halves = beam.conj().dot(layout.bases).reshape(-1, antennas)  # [slot · stokes, antenna]
        slopes = 2 * (halves.reshape(slots, -1, antennas) @ derivatives).real.reshape(
            len(halves), -1
        )
        passband = slopes[:, self._passband].copy()
        if means is not None:
            passband[:, 0] = 2 * means.ravel()
        width = passband.shape[1]
        columns = np.zeros((orders, len(slopes), self._parameters + (orders - 1) * width + 1))
        columns[0, :, : self._parameters] = slopes
        for order in range(1, orders):
            first = self._parameters + (order - 1) * width
            columns[order, :, first : first + width] = passband
        columns[0, :, -1] = slopes[:, self._axes] / 2  # a power goes with the amplitude's square
        columns[0, :: antennas**2, -1] += antennas * (field.diagonal().real + room.mismatch_w)

        # Each term is an [order, order] matrix times a [row, row] one: beam with room (two, as it
        # is complex), room with room, beam or room with noise, noise with noise.
        overlaps, between = (2 * halves).dot(halves.conj().T), field.take(layout.pairs)
        crossed = overlaps * between
        over_slots = [
            crossed.real,
            crossed.imag,
            (field * field.conj()).real.take(layout.pairs) * layout.same,
            (overlaps.real + 2 * between.real * layout.same) * layout.now,
            layout.same * layout.now,
        ]
        covariance = room.over_orders.dot(np.array(over_slots).reshape(5, -1))
        covariance = covariance.reshape(orders, orders, len(halves), -1).swapaxes(1, 2)
        disturbed = field * self._band.field[0, 0].real
        disturbed.flat[:: slots + 1] += room.white_w
        rows = orders * len(halves)
        return columns.reshape(rows, -1), covariance.reshape(rows, rows), Signal(beam, disturbed)


def _weighted_products(columns: Floats, covariance: Floats) -> Floats | None:
    """``columnsᵀ covariance⁻¹ columns``, unless that is not definite. It overwrites both."""
    root, failed = lapack.dpotrf(covariance.T, lower=True, clean=False, overwrite_a=True)
    if failed:
        return None
    whitened = blas.dtrsm(1.0, root, columns.T, side=1, lower=True, trans_a=1, overwrite_b=True)
    return whitened.dot(whitened.T)


def _inverse(information: Floats) -> Floats:
    identity = np.eye(len(information))
    return lapack.dgesv(information + 1e-9 * identity, identity)[2]
