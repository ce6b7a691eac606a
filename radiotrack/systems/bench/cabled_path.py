"""The path through one surface, from coherent captures of its probes.

The room is taken as a Gaussian field that changes only as fast as the receiver moves through it.
Most of it comes straight from the feed and ignores the profile. The rest is the surface's own
echoes, which change sign with it. Whitening the slots against both lets the common estimator,
which expects white noise, give the generalised least-squares fit.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from radiotrack.bounds import cramer_rao_bound, fisher_information
from radiotrack.channel.aperture import Aperture
from radiotrack.estimation import Delay, Factor, Path, PathModel, estimate_paths
from radiotrack.geometry import sphere
from radiotrack.systems.bench.beacon import Beacon
from radiotrack.systems.bench.bearing import Disturbance
from radiotrack.types import SPEED_OF_LIGHT_MPS, Complexes, Floats

_FALSE_ALARM = 1e-4
_DELAY_REACH_S = 30e-9


@dataclass(frozen=True)
class Sight:
    """What the path says of the receiver, relative to where it was assumed to be.

    Attributes:
        offsets: ``[3]`` two of direction, along :attr:`Probes.basis`, and the Doppler shift in Hz.
        covariance: ``[3, 3]`` of those.
        delay_s: From the feed by way of the surface. It is absolute.
        delay_variance: Of that, without what a wrong cable length adds.
        misfit: Chi-square per degree of freedom.
    """

    offsets: Floats
    covariance: Floats
    delay_s: float
    delay_variance: float
    misfit: float


class Probes:
    """One surface's probes in one epoch, about an assumed path of the receiver.

    Args:
        frequency_hz: ``[subcarrier]`` of the feed's stream.
        profiles: ``[slot, element]``.
        receiver: Its antenna, at ``[slot]`` poses.
        centre_m: Where it is at the instant that a sight is for.
        since_s: ``[slot]`` times from that instant.
        echo_delay_s: The mean delay of the room's paths after the surface's.

    Attributes:
        assumed: ``[3]`` the direction of ``centre_m``, in the surface's frame.
        basis: ``[3, 2]`` the tangent plane there.
        terms: ``[slot, element]`` what each element is expected to bring.
        steered_w: The power that a one-bit beam steered at the receiver would bring.
    """

    def __init__(
        self,
        beacon: Beacon,
        frequency_hz: Floats,
        profiles: Complexes,
        receiver: Aperture,
        centre_m: Floats,
        since_s: Floats,
        echo_delay_s: float,
    ) -> None:
        self.beacon, self.since_s, self._frequency_hz = beacon, since_s, frequency_hz
        self.assumed = beacon.aperture.direction(centre_m)
        self.basis = sphere.tangent_basis(self.assumed)
        self.terms = beacon.cascade(receiver)[:, 0] * profiles
        self.steered_w = float(np.abs(self.terms).sum(-1).mean() * 2 / np.pi) ** 2
        self._fields = beacon.incident * profiles
        self._delay_s = float(path_length_m(beacon, centre_m)) / SPEED_OF_LIGHT_MPS
        # Echoes that are close in delay tilt the band less than noise of their power would.
        self._tilt = min(1.0, 2 * (2 * np.pi * float(frequency_hz.std()) * echo_delay_s) ** 2)

    def powers_w(self, values: Complexes) -> Floats:
        """Of the room and of a steered beam, roughly, from ``[slot, subcarrier]`` in pairs."""
        beam, seen = self.terms.sum(-1), self._gather(values, self._delay_s)
        gain = np.abs(np.diff(seen)[::2]).sum() / np.abs(np.diff(beam)[::2]).sum()
        room_w = np.mean(np.abs(seen[::2] + seen[1::2]) ** 2) / 4
        return np.array([room_w, gain**2 * self.steered_w])

    def fit(self, values: Complexes, disturbance: Disturbance, steered_w: float) -> Sight | None:
        """From ``[slot, subcarrier]``. ``None`` if the path is not in them."""
        model, whitener = self._model(disturbance, steered_w)
        fit = estimate_paths(whitener @ values, model, values.shape[1], false_alarm=_FALSE_ALARM)
        if not fit.paths:
            return None
        path = fit.paths[0]
        left = self._gather(fit.residual, path["delay"])
        misfit = float(np.vdot(left, left).real) / (len(left) - 2.5)
        return self._sight(path, path.covariance() / path.widening, disturbance, misfit)

    def ideal(self, disturbance: Disturbance, transmission: float) -> Sight:
        """The sight as assumed, with the covariance of the inverse Fisher information."""
        model, _ = self._model(disturbance, self.steered_w * transmission)
        path = Path(model, transmission**0.5, {"offsets": np.zeros(3), "delay": self._delay_s})
        shape = len(self.since_s), len(self._frequency_hz)
        bound = cramer_rao_bound(fisher_information([path], shape, shape[1]))
        return self._sight(path, bound, disturbance, 1.0)

    def _sight(
        self, path: Path, covariance: Floats, disturbance: Disturbance, misfit: float
    ) -> Sight:
        white_w = disturbance.noise_w / len(self._frequency_hz)
        echo_w = disturbance.echo * self.steered_w * abs(complex(path.gain)) ** 2
        share = (white_w + self._tilt * echo_w) / (white_w + echo_w)
        return Sight(
            path["offsets"], covariance[:3, :3], path["delay"], covariance[3, 3] * share, misfit
        )

    def _gather(self, values: Complexes, delay_s: float) -> Complexes:
        """``[slot]`` means over the band, at one delay."""
        return values @ np.exp(2j * np.pi * self._frequency_hz * delay_s) / values.shape[1]

    def _model(self, disturbance: Disturbance, steered_w: float) -> tuple[PathModel, Complexes]:
        """The path in whitened slots, and the ``[slot, slot]`` matrix that whitens them."""
        wavelength_m = self.beacon.wavelength_m
        lag = np.subtract.outer(self.since_s, self.since_s) / wavelength_m
        # A diffuse field decorrelates as sinc(k · distance), and doubt in the speed blurs that.
        blur = np.exp(-2 * (np.pi * lag * disturbance.speed_std_mps) ** 2)
        likeness = self._fields @ self._fields.conj().T
        echo_w = disturbance.echo * steered_w * likeness / likeness.diagonal().real.mean()
        covariance = np.sinc(2 * lag * disturbance.speed_mps) * blur * (disturbance.room_w + echo_w)
        white_w = disturbance.noise_w / len(self._frequency_hz) + disturbance.mismatch_w
        same = np.eye(len(lag))
        whitener = solve_triangular(
            np.linalg.cholesky(covariance + white_w * same), same, lower=True
        )
        beam = _Beam(self, whitener, 3 * disturbance.speed_std_mps / wavelength_m)
        delay = Delay(self._frequency_hz, 1, around=self._delay_s, reach=_DELAY_REACH_S)
        return PathModel([beam, delay], limit=1), whitener


class _Beam(Factor):
    """The whitened slots, against offsets in direction and in Doppler from what was assumed."""

    def __init__(self, probes: Probes, whitener: Complexes, reach_hz: float) -> None:
        beacon, self._probes, self._whitener = probes.beacon, probes, whitener
        self._slopes = (
            2j * np.pi / beacon.wavelength_m * (beacon.aperture.elements_m @ probes.basis)
        )
        self._steps = np.array([*[beacon.beamwidth.min() / 2] * 2, 0.4 / np.ptp(probes.since_s)])
        self._reach = int(min(reach_hz / self._steps[2] + 0.5, len(whitener) // 2))
        super().__init__("offsets", 0, (len(whitener),), np.zeros(3), 1.0, 100 * self._steps.max())

    def response(self, points: Floats) -> Complexes:
        tilt = np.exp(points[..., None, :2] @ self._slopes.T)
        sums = np.concatenate([tilt, tilt * self._slopes.T], axis=-2) @ self._probes.terms.T
        turning = 2j * np.pi * self._probes.since_s
        sums = np.concatenate([sums, sums[..., :1, :] * turning], axis=-2)
        return sums * np.exp(points[..., None, 2:] * turning) @ self._whitener.T

    def make_grid(self) -> Floats:
        """The probes ring the assumed direction, and the fit finds its way from their middle."""
        return np.outer(np.arange(-self._reach, self._reach + 1), self._steps * [0, 0, 1])

    def in_steps(self, points: Floats) -> Floats:
        return points / self._steps


def path_length_m(beacon: Beacon, places_m: Floats) -> Floats:
    """``[...]`` from the feed by way of the surface to ``[..., 3]`` places."""
    fed_m = beacon.feed.distance_m(beacon.aperture)
    return fed_m + np.linalg.norm(places_m - beacon.aperture.position_m, axis=-1)
