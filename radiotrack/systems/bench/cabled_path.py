"""The path through one surface, from coherent captures of its probes.

The room is taken as a Gaussian field that changes only as fast as the receiver moves through it.
Most of it comes straight from the feed and ignores the profile. The rest is the surface's own
echoes, which change sign with it but come later, and so bend the band. Whitening slots and band
against both lets the common estimator, which expects white noise, give the generalised
least-squares fit.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from radiotrack.bounds import cramer_rao_bound, fisher_information
from radiotrack.channel.aperture import Aperture
from radiotrack.estimation import Factor, Path, PathModel, estimate_paths
from radiotrack.geometry import sphere
from radiotrack.systems.bench.beacon import Beacon
from radiotrack.systems.bench.bearing import Disturbance
from radiotrack.systems.bench.stokes import ORDERS, Band
from radiotrack.types import SPEED_OF_LIGHT_MPS, Complexes, Floats

_FALSE_ALARM = 1e-4
_FEED_DELAYS = 2.0
"""How much more widely the feed's own paths are spread in delay than the surface's echoes."""
_MISMATCH = np.array([1.0] + [0.03] * (ORDERS - 1))
"""The share of the model's error in each order of the band."""
_LENGTH_STEP_M = 3.0


@dataclass(frozen=True)
class Sight:
    """What the path says of the receiver, relative to where it was assumed to be.

    Attributes:
        offsets: ``[4]`` two of direction, along :attr:`Probes.basis`, then the Doppler shift in
            hertz, and the delay as a length in metres.
        covariance: ``[4, 4]`` of those.
        misfit: Chi-square per degree of freedom.
    """

    offsets: Floats
    covariance: Floats
    misfit: float


class Stream:
    """The subcarriers of one feed, and how the room looks on them.

    Args:
        echo_delay_s: The mean delay of the surface's echoes after its own path.
    """

    def __init__(self, frequency_hz: Floats, echo_delay_s: float) -> None:
        self.slopes = -2j * np.pi * frequency_hz / SPEED_OF_LIGHT_MPS
        self.echoes = Band(frequency_hz, echo_delay_s)
        self.feed = Band(frequency_hz, _FEED_DELAYS * echo_delay_s)


class Probes:
    """One surface's probes in one epoch, about an assumed path of the receiver.

    Args:
        profiles: ``[slot, element]``.
        receiver: Its antenna, at ``[slot]`` poses.
        centre_m: Where it is at the instant that a sight is for.
        since_s: ``[slot]`` times from that instant.

    Attributes:
        assumed: ``[3]`` the direction of ``centre_m``, in the surface's frame.
        basis: ``[3, 2]`` the tangent plane there.
        terms: ``[slot, element]`` what each element is expected to bring.
        steered_w: The power that a one-bit beam steered at the receiver would bring.
    """

    def __init__(
        self,
        beacon: Beacon,
        stream: Stream,
        profiles: Complexes,
        receiver: Aperture,
        centre_m: Floats,
        since_s: Floats,
    ) -> None:
        self.beacon, self.stream, self.since_s = beacon, stream, since_s
        self.assumed = beacon.aperture.direction(centre_m)
        self.basis = sphere.tangent_basis(self.assumed)
        self.terms = beacon.cascade(receiver)[:, 0] * profiles
        self.steered_w = float(np.abs(self.terms).sum(-1).mean() * 2 / np.pi) ** 2
        self._fields = beacon.incident * profiles
        self._length_m = float(path_length_m(beacon, centre_m))

    def reduce(self, values: Complexes) -> Complexes:
        """``[slot, order]`` from ``[slot, subcarrier]``, with the assumed delay taken out."""
        return values * np.exp(-self.stream.slopes * self._length_m) @ self.stream.echoes.weights

    def powers_w(self, reduced: Complexes) -> Floats:
        """Of the room and of a steered beam, roughly, from slots in pairs of opposite sign."""
        beam, seen = self.terms.sum(-1), reduced[:, 0]
        gain = np.abs(np.diff(seen)[::2]).sum() / np.abs(np.diff(beam)[::2]).sum()
        room_w = np.mean(np.abs(seen[::2] + seen[1::2]) ** 2) / 4
        return np.array([room_w, gain**2 * self.steered_w])

    def fit(self, reduced: Complexes, disturbance: Disturbance, steered_w: float) -> Sight | None:
        """The sight in ``[slot, order]``, or ``None`` if the path is not there."""
        model, whitener = self._model(disturbance, steered_w)
        fit = estimate_paths(
            whitener @ reduced.ravel(), model, 1.0, false_alarm=_FALSE_ALARM, model_error=0
        )
        if not fit.paths:
            return None
        path = fit.paths[0]
        covariance = path.covariance() / (path.widening * max(1.0, fit.misfit))
        return Sight(path["offsets"], covariance, fit.misfit)

    def ideal(self, disturbance: Disturbance, transmission: float) -> Sight:
        """The sight as assumed, with the covariance of the inverse Fisher information."""
        model, whitener = self._model(disturbance, self.steered_w * transmission)
        path = Path(model, transmission**0.5, {"offsets": np.zeros(4)})
        bound = cramer_rao_bound(fisher_information([path], (len(whitener),), 1.0))
        return Sight(np.zeros(4), bound, 1.0)

    def _model(self, disturbance: Disturbance, steered_w: float) -> tuple[PathModel, Complexes]:
        """The path in whitened data, and the matrix that whitens a flattened ``[slot, order]``."""
        wavelength_m, stream = self.beacon.wavelength_m, self.stream
        alike = disturbance.alike(self.since_s, wavelength_m)
        likeness = self._fields @ self._fields.conj().T
        echo_w = disturbance.echo * steered_w * likeness / likeness.diagonal().real.mean()
        white_w = disturbance.noise_w / len(stream.slopes) + disturbance.mismatch_w * _MISMATCH
        covariance = np.kron(alike * echo_w, stream.echoes.field)
        covariance += np.kron(alike * disturbance.room_w, stream.feed.field)
        covariance += np.diag(np.tile(white_w, len(alike)))
        root = np.linalg.cholesky(covariance)
        whitener = solve_triangular(root, np.eye(len(root)), lower=True, check_finite=False)
        beam = _Beam(self, whitener, 3 * disturbance.speed_std_mps / wavelength_m)
        return PathModel([beam], limit=1), whitener


class _Beam(Factor):
    """The whitened data, against the offsets of a :class:`Sight`."""

    def __init__(self, probes: Probes, whitener: Complexes, reach_hz: float) -> None:
        beacon, since_s = probes.beacon, probes.since_s
        self._probes, self._whitener = probes, whitener
        self._slopes = 2j * np.pi / beacon.wavelength_m * beacon.aperture.elements_m @ probes.basis
        across = beacon.beamwidth.min() / 2
        self._steps = np.array([across, across, 0.4 / np.ptp(since_s), _LENGTH_STEP_M])
        self._reach = int(min(reach_hz / self._steps[2] + 0.5, len(since_s) // 2))
        super().__init__("offsets", 0, (len(whitener),), np.zeros(4), 1.0, 100 * self._steps.max())

    def response(self, points: Floats) -> Complexes:
        probes, stream = self._probes, self._probes.stream
        tilt = np.exp(points[..., None, :2] @ self._slopes.T)
        sums = np.concatenate([tilt, tilt * self._slopes.T], axis=-2) @ probes.terms.T
        turning = 2j * np.pi * probes.since_s
        slots = sums[..., [0, 1, 2, 0, 0], :] * np.exp(points[..., None, 2:3] * turning)
        slots[..., 3, :] *= turning
        ramp = np.exp(points[..., None, 3:] * stream.slopes)
        orders = np.concatenate([ramp, ramp * stream.slopes], axis=-2) @ stream.echoes.weights
        both = slots[..., None] * orders[..., [0, 0, 0, 0, 1], None, :]
        return both.reshape(*both.shape[:-2], -1) @ self._whitener.T

    def make_grid(self) -> Floats:
        """The probes ring the assumed direction, and the fit finds its way from their middle."""
        return np.outer(np.arange(-self._reach, self._reach + 1), self._steps * [0, 0, 1, 0])

    def in_steps(self, points: Floats) -> Floats:
        return points / self._steps


def path_length_m(beacon: Beacon, places_m: Floats) -> Floats:
    """``[...]`` from the feed by way of the surface to ``[..., 3]`` places."""
    fed_m = beacon.feed.distance_m(beacon.aperture)
    return fed_m + np.linalg.norm(places_m - beacon.aperture.position_m, axis=-1)
