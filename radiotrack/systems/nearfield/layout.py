"""The geometry of a near-field rig, in the terms that its planner and trackers use."""

import numpy as np

from radiotrack.channel.aperture import Aperture, hop
from radiotrack.channel.budget import noise_density
from radiotrack.epoch import Plan
from radiotrack.errors import InputError
from radiotrack.geometry import so3
from radiotrack.geometry.manifolds import Euclidean, Product
from radiotrack.rig import Rig
from radiotrack.ris.precoding import block_diagonalise
from radiotrack.ris.reflector import Reflector
from radiotrack.systems.nearfield.settings import NearFieldSettings
from radiotrack.tracking import Belief
from radiotrack.tracking.belief import square_root
from radiotrack.types import Complexes, Floats

_RING = np.exp(2j * np.pi * np.arange(7) / 7)
_CLOUD = np.sqrt(2) * np.column_stack([_RING.real, _RING.imag])
"""Points in the plane with zero mean and unit covariance."""


class Layout:
    """One transmitter with a stream for each surface, and a row of antennas at a known height.

    A state is ``position`` and ``velocity`` in the plane, then the error of the ``heading`` if
    that is estimated.

    Attributes:
        beams: ``[surface, element]`` of unit norm, if the transmitter has beams.
        reflectors: A field squared is the watts at one receive antenna, when the surfaces share
            the power equally.
        turn: Phase from one antenna to the next, per unit of direction cosine.
        symbol_noise_w: The data sheet's noise over the band.
    """

    def __init__(self, rig: Rig, settings: NearFieldSettings) -> None:
        _check_nodes(rig)
        ((self.transmitter, sender),) = rig.transmitters.items()
        ((self.receiver, radio),) = rig.receivers.items()
        ((self.mover, mover),) = rig.movers.items()
        if mover.region is None or mover.region.min_m[2] != mover.region.max_m[2]:
            raise InputError(
                f"rig.movers.{self.mover}.region: expected a region at one height, the mover's"
            )
        self.low_m, self.high_m = np.array(mover.region.min_m[:2]), np.array(mover.region.max_m[:2])
        self.height_m = mover.region.min_m[2]
        self.names = tuple(rig.surfaces)
        self.wavelength_m = wavelength_m = rig.waveform.wavelength_m
        self.symbol_noise_w = noise_density(radio.noise_figure_db) * rig.waveform.sample_rate_hz

        heading = so3.exp(np.array([0.0, 0.0, np.radians(settings.heading_deg)]))
        self.antennas = radio.antennas[0].aperture(wavelength_m)
        self._facing = self.antennas.carried(np.zeros(3), so3.matrix(heading))
        self._axis = self._facing.rotation[:, 0]
        self._swing = np.cross([0.0, 0.0, 1.0], self._axis)
        self.count = radio.channels
        self.turn = float(2 * np.pi * np.diff(self.antennas.elements_m[:2, 0])[0] / wavelength_m)

        apertures = [surface.aperture(wavelength_m) for surface in rig.surfaces.values()]
        self.centres_m = np.array([each.position_m for each in apertures])
        feeds = [antenna.aperture(wavelength_m) for antenna in sender.antennas]
        hops = [np.vstack([hop(feed, each, wavelength_m) for feed in feeds]) for each in apertures]
        self.beams: Complexes | None = None
        if sender.analogue:
            try:
                self.beams = block_diagonalise(hops)
            except InputError as error:
                raise InputError(f"rig.radios.{self.transmitter}.antennas: {error}") from None
        weights = np.eye(len(hops)) if self.beams is None else self.beams
        scale, carrier_hz = np.sqrt(sender.power_w * self.antennas.gain), rig.waveform.carrier_hz
        self.reflectors = [
            Reflector(aperture, scale * weight @ gains, wavelength_m, surface.states(carrier_hz))
            for aperture, weight, gains, surface in zip(
                apertures, weights, hops, rig.surfaces.values(), strict=True
            )
        ]
        turned = {"heading": Euclidean(1)} if settings.heading_std_deg else {}
        self.state = Product(position=Euclidean(2), velocity=Euclidean(2), **turned)

    def places(self, ground_m: Floats) -> Floats:
        """``[..., 3]`` centre of the antennas, with the mover at ``[..., 2]``."""
        places_m = np.full((*ground_m.shape[:-1], 3), self.height_m)
        places_m[..., :2] = ground_m
        return places_m + self._facing.position_m

    def grid(self, count: int) -> Floats:
        """``[place, 2]`` middles of about ``count`` equal cells that cover the region."""
        share = (np.arange(side := round(count**0.5)) + 0.5) / side
        cells = np.stack(np.meshgrid(share, share), axis=-1).reshape(-1, 2)
        return self.low_m + cells * (self.high_m - self.low_m)

    def cloud(self, belief: Belief) -> Floats:
        """``[point, 3]`` places of the antennas, with the belief's mean and covariance."""
        return self.places(belief.mean[:2] + _CLOUD @ square_root(belief.covariance[:2, :2]).T)

    def antennas_at(self, states: Floats) -> Aperture:
        """The receiver's array in ``[..., size]`` states."""
        turned = so3.matrix(so3.exp(states[..., 4:].sum(-1, keepdims=True) * [0.0, 0.0, 1.0]))
        return self._facing.carried(
            self.places(states[..., :2]) - turned @ self._facing.position_m, turned
        )

    def cosines(self, states: Floats, sources_m: Floats) -> Floats:
        """``[..., source]`` between the row of antennas and the way to each of ``[source, 3]``."""
        towards = sources_m - self.places(states[..., None, :2])
        along = towards @ self._axis
        if states.shape[-1] > 4:
            error, level = states[..., 4:], towards[..., 2] * self._axis[2]
            along = (along - level) * np.cos(error) + towards @ self._swing * np.sin(error) + level
        return along / np.sqrt(np.vecdot(towards, towards))

    def slopes(self, state: Floats) -> Floats:
        """``[surface, dim]`` derivative of the cosines of the surfaces' centres."""
        towards = self.centres_m - self.places(state[:2])
        distance = np.sqrt(np.vecdot(towards, towards))[:, None]
        towards /= distance
        slopes = np.zeros((len(towards), len(state)))
        slopes[:, :2] = (((towards @ self._axis)[:, None] * towards - self._axis) / distance)[:, :2]
        slopes[:, 4:] = (towards @ self._swing)[:, None]
        return slopes

    def boosts(self, plan: Plan) -> Floats:
        """``[surface]`` the power that a plan gives each, over an equal share."""
        if self.beams is None:
            return np.ones(len(self.names))
        beams = plan.beams[self.transmitter][0]
        return np.vecdot(beams, beams).real


def _check_nodes(rig: Rig) -> None:
    if len(rig.transmitters) != 1 or len(rig.receivers) != 1:
        raise InputError("rig.radios: expected one transmitter and one receiver")
    if len(rig.movers) != 1:
        raise InputError("rig.movers: expected one")
    ((sender_name, sender),), ((name, radio),) = rig.transmitters.items(), rig.receivers.items()
    if sender.channels != len(rig.surfaces):
        raise InputError(
            f"rig.radios.{sender_name}.antennas: expected a channel for each of the "
            f"{len(rig.surfaces)} surfaces, in their order, not {sender.channels}"
        )
    columns, rows = radio.antennas[0].shape
    if columns < 2 or rows != 1 or radio.channels != columns or radio.analogue:
        raise InputError(
            f"rig.radios.{name}.antennas: expected one row of two or more elements, "
            "each with a channel of its own"
        )
    for key, node in rig.nodes.items():
        if (node.mover is None) == (key == name):
            table = "radios" if key in rig.radios else "surfaces"
            raise InputError(f"rig.{table}.{key}.mover: the receiver moves, and nothing else")
    for key, surface in rig.surfaces.items():
        if surface.supply_dbm is not None:
            raise InputError(f"rig.surfaces.{key}.supply_dbm: expected a passive surface")
