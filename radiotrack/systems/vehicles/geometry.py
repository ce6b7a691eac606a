"""A vehicle's state on level ground, and what each receiver would measure of it.

That is three numbers: the length of the path by way of the surface, the rate of that length, and
the sum of the cosines that the path makes with the surface's axis on its way in and out.
"""

from typing import NamedTuple

import numpy as np

from radiotrack.channel.aperture import Aperture, hop
from radiotrack.geometry import so3
from radiotrack.geometry.manifolds import Circle, Euclidean, Product
from radiotrack.rig import Rig
from radiotrack.tracking import Belief, Measurement
from radiotrack.types import Complexes, Floats

STATE = Product(
    position=Euclidean(3), velocity=Euclidean(3), heading=Circle(), turn_rate=Euclidean(1)
)
LENGTH, RATE, COSINE = range(3)
UP = np.array([0.0, 0.0, 1.0])


class Echo(NamedTuple):
    """One vehicle's path at one receiver. What was not measured has infinite variance.

    Attributes:
        receiver: By its place in the rig.
        value: ``[3]``.
        covariance: ``[3, 3]``.
    """

    receiver: int
    value: Floats
    covariance: Floats

    @property
    def known(self) -> list[int]:
        """Which of the three were measured."""
        return np.flatnonzero(np.isfinite(self.covariance.diagonal())).tolist()


class Vehicle:
    """One mover and its surface among the rig's radios."""

    def __init__(self, rig: Rig, surface: str) -> None:
        self.surface, self.name = surface, str(rig.surfaces[surface].mover)
        self.wavelength_m = rig.waveform.wavelength_m
        self.mounted = rig.surfaces[surface].aperture(self.wavelength_m)
        self.states = rig.surfaces[surface].states(rig.waveform.carrier_hz)
        (transmitter,) = rig.transmitters.values()
        self._receiver_names = list(rig.receivers)
        self.transmitter, *self.receivers = (
            each.antennas[0].aperture(self.wavelength_m)
            for each in (transmitter, *rig.receivers.values())
        )
        self._ends_m = np.array([e.position_m for e in (self.transmitter, *self.receivers)])
        self.direct_m = np.linalg.norm(self._ends_m[1:] - self._ends_m[0], axis=-1)
        """``[receiver]`` from the transmitter."""
        region = rig.movers[self.name].region
        assert region is not None  # by the system's check
        self.low_m, self.high_m = np.array(region.min_m), np.array(region.max_m)

    def aperture(self, states: Floats) -> Aperture:
        """The surface in ``[..., 8]`` states."""
        parts = STATE.split(states)
        return self.mounted.carried(parts["position"], so3.matrix(so3.exp(parts["heading"] * UP)))

    def predict(self, states: Floats) -> Floats:
        """``[..., receiver, 3]``."""
        surface = self.aperture(states)
        towards_m = self._ends_m - surface.position_m[..., None, :]
        distances_m = np.sqrt(np.vecdot(towards_m, towards_m))
        towards = towards_m / distances_m[..., None]
        both = towards[..., :1, :] + towards[..., 1:, :]
        rate_mps = -np.vecdot(both, STATE.split(states)["velocity"][..., None, :])
        cosine = np.vecdot(both, surface.rotation[..., None, :, 0])
        return np.stack([distances_m[..., :1] + distances_m[..., 1:], rate_mps, cosine], axis=-1)

    def cascades(self, state: Floats, since_s: Floats) -> list[Complexes]:
        """By receiver, ``[slot, element]`` gains of spherical waves as the vehicle drives on."""
        states = np.tile(state, (len(since_s), 1))
        parts = STATE.split(states)
        parts["position"] += since_s[:, None] * parts["velocity"]
        parts["heading"] += since_s[:, None] * parts["turn_rate"]
        surface = self.aperture(states)
        incident = hop(self.transmitter, surface, self.wavelength_m)[:, 0]
        return [incident * hop(end, surface, self.wavelength_m)[:, 0] for end in self.receivers]

    def measurement(self, echo: Echo) -> Measurement:
        """An echo, for the filter."""
        known = echo.known
        return Measurement(
            f"{self.name} at {self._receiver_names[echo.receiver]}",
            echo.value[known],
            echo.covariance[np.ix_(known, known)],
            lambda states: self.predict(states)[..., echo.receiver, known],
        )

    def spread(self, belief: Belief) -> Floats:
        """``[receiver, 3]`` standard deviations of the prediction."""
        states, _ = belief.sigma_points()
        return np.sqrt(np.mean((self.predict(states) - self.predict(belief.mean)) ** 2, axis=0))
