"""The path through one surface, from coherent captures of its probes in a room.

The room is taken as a Gaussian field that changes only as fast as the mover goes through it. Most
of it comes straight from the feed and ignores the profile. The rest is the surface's own multipath,
which changes sign with it but comes later, and so is frequency selective. Whitening slots and band
against both lets the path estimator, which expects white noise, give the generalised least-squares
fit.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from radiotrack.estimation.beams.room import STEP, Room
from radiotrack.estimation.beams.stokes import Band, Disturbance, Probes
from radiotrack.estimation.paths.factors import Factor
from radiotrack.estimation.paths.fisher import cramer_rao_bound, fisher_information
from radiotrack.estimation.paths.likelihood import estimate_paths
from radiotrack.estimation.paths.model import Path, PathModel
from radiotrack.types import SPEED_OF_LIGHT_MPS, Complexes, Floats

_FALSE_ALARM = 1e-4
_MISMATCH_AWAY = 0.03
"""The share of the model's error that lies in each higher order of the band."""
_LENGTH_STEP_M = 3.0


class PathFit(NamedTuple):
    """What the path says, relative to where the mover was assumed to be.

    Attributes:
        offsets: Of the surface's cosines, then of the range rate and of the range.
        misfit: Chi-square per degree of freedom.
    """

    offsets: Floats
    covariance: Floats
    misfit: float


class BeamPathModel:
    """Some probes at one antenna.

    Args:
        band: With the delay of the surface's multipath.
        feed_band: With that of the feed's.
        length_m: Of the link, as assumed.
    """

    def __init__(self, probes: Probes, band: Band, feed_band: Band, length_m: float) -> None:
        self._probes, self._length_m = probes, length_m
        self._band, self._feed_band = band, feed_band
        self._per_metre = -2j * np.pi * band.frequency_hz / SPEED_OF_LIGHT_MPS

    def reduce(self, values: Complexes) -> Complexes:
        """``[slot, order]`` from ``[slot, subcarrier]``, with the assumed delay taken out."""
        return values * np.exp(-self._per_metre * self._length_m) @ self._band.weights

    def powers_w(self, reduced: Complexes) -> tuple[float, float]:
        """Of the room and of a steered beam, roughly, from slots in pairs of opposite sign."""
        beam, seen = self._probes.assumed[:, 0], reduced[:, 0]
        gain = np.abs(np.diff(seen)[::2]).sum() / np.abs(np.diff(beam)[::2]).sum()
        room_w = float(np.mean(np.abs(seen[::2] + seen[1::2]) ** 2) / 4)
        return room_w, gain**2 * self._probes.steered_w

    def fit(self, reduced: Complexes, disturbance: Disturbance, steered_w: float) -> PathFit | None:
        """The path in ``[slot, order]``, or ``None`` if it is not there."""
        model, whitener = self._model(disturbance, steered_w)
        fit = estimate_paths(
            whitener @ reduced.ravel(), model, 1.0, false_alarm=_FALSE_ALARM, model_error=0
        )
        if not fit.paths:
            return None
        path = fit.paths[0]
        return PathFit(path["offsets"], path.covariance() / path.widening, fit.misfit)

    def room_after(
        self,
        room: Room,
        fit: PathFit,
        reduced: Complexes,
        disturbance: Disturbance,
        steered_w: float,
        later: tuple[Band, Band],
        novelty: float,
    ) -> Room:
        """With the evidence of a fit, given also the two bands at a delay one step ``later``."""
        louder = disturbance._replace(multipath=disturbance.multipath * np.exp(STEP))
        bands = self._band, self._feed_band
        cases = (disturbance, bands), (louder, bands), (disturbance, later)
        covariances = [self._covariance(each, steered_w, *own) for each, own in cases]
        plain = _Whitened(self._probes, self._per_metre, self._band, np.eye(reduced.size) + 0j, 0.0)
        return room.after(plain.response(fit.offsets).T, reduced.ravel(), covariances, novelty)

    def ideal(self, disturbance: Disturbance, transmission: float) -> PathFit:
        """The path as assumed, with the covariance of the inverse Fisher information."""
        model, whitener = self._model(disturbance, self._probes.steered_w * transmission)
        path = Path(model, transmission**0.5, {"offsets": np.zeros(model.size)})
        return PathFit(
            path["offsets"],
            cramer_rao_bound(fisher_information([path], (len(whitener),), 1.0)),
            1.0,
        )

    def _covariance(
        self, disturbance: Disturbance, steered_w: float, band: Band, feed_band: Band
    ) -> Complexes:
        """Of a flattened ``[slot, order]``: the surface's multipath, the feed's, and noise."""
        probes = self._probes
        correlation = disturbance.correlation(probes.since_s, probes.wavelength_m)
        shares = np.append(1.0, [_MISMATCH_AWAY] * (band.orders - 1))
        white_w = disturbance.noise_w / band.subcarriers + disturbance.mismatch_w * shares
        covariance = np.kron(
            correlation * disturbance.multipath * steered_w * probes.likeness, band.field
        )
        covariance += np.kron(correlation * disturbance.room_w, feed_band.field)
        return covariance + np.diag(np.tile(white_w, len(correlation)))

    def _model(self, disturbance: Disturbance, steered_w: float) -> tuple[PathModel, Complexes]:
        """The path in whitened data, and the matrix that whitens a flattened ``[slot, order]``."""
        probes, band = self._probes, self._band
        root = np.linalg.cholesky(self._covariance(disturbance, steered_w, band, self._feed_band))
        whitener = solve_triangular(root, np.eye(len(root)), lower=True, check_finite=False)
        beam = _Whitened(probes, self._per_metre, band, whitener, 3 * disturbance.speed_std_mps)
        return PathModel([beam], limit=1), whitener


class _Whitened(Factor):
    """The whitened data, against the offsets of a :class:`PathFit`."""

    def __init__(
        self,
        probes: Probes,
        per_metre: Complexes,
        band: Band,
        whitener: Complexes,
        reach_mps: float,
    ) -> None:
        self._probes, self._per_metre, self._band = probes, per_metre, band
        self._whitener, self._axes = whitener, len(probes.beamwidth)
        rate_mps = 0.4 * probes.wavelength_m / np.ptp(probes.since_s)
        self._steps = np.append(
            [probes.beamwidth.min() / 2] * self._axes, [rate_mps, _LENGTH_STEP_M]
        )
        self._reach = min(int(reach_mps / rate_mps + 0.5), len(probes.since_s) // 2)
        super().__init__(
            "offsets", 0, (len(whitener),), 0 * self._steps, 1.0, 100 * self._steps.max()
        )

    def response(self, points: Floats) -> Complexes:
        probes, axes, slopes = self._probes, self._axes, 1j * self._probes.slopes.T
        tilt = np.exp(points[..., None, :axes] @ slopes)
        sums = np.concatenate([tilt, tilt * slopes], axis=-2) @ probes.terms[:, 0].T
        turning = -2j * np.pi * probes.since_s / probes.wavelength_m
        slots = sums[..., [*range(1 + axes), 0, 0], :] * np.exp(points[..., None, -2:-1] * turning)
        slots[..., -2, :] *= turning
        ramp = np.exp(points[..., None, -1:] * self._per_metre)
        orders = np.concatenate([ramp, ramp * self._per_metre], axis=-2) @ self._band.weights
        both = slots[..., None] * orders[..., [0] * (2 + axes) + [1], None, :]
        return both.reshape(*both.shape[:-2], -1) @ self._whitener.T

    def make_grid(self) -> Floats:
        """The probes ring the assumed direction, and the fit finds its way from their middle."""
        grid = np.zeros((2 * self._reach + 1, self.size))
        grid[:, -2] = np.arange(-self._reach, self._reach + 1) * self._steps[-2]
        return grid

    def in_steps(self, points: Floats) -> Floats:
        return points / self._steps
