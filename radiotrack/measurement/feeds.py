"""What a plan sends along links whose surfaces hold one profile for a whole epoch."""

from collections.abc import Iterable

import numpy as np

from radiotrack.channel.aperture import hop
from radiotrack.channel.cascade import beams_of
from radiotrack.channel.links import Link, LinkGeometry
from radiotrack.epoch import Plan
from radiotrack.rig import Rig
from radiotrack.types import Complexes, Floats


class Feeds:
    """The chain, the beam and the field of each of some links.

    Attributes:
        chains: By link, which of its transmitter's serves it. Beams go to surfaces in turn.
    """

    def __init__(self, rig: Rig, links: Iterable[Link]) -> None:
        self._rig, links = rig, list(links)
        self.chains = dict.fromkeys(links, 0)
        for link in (each for each in links if each.surface and each.transmitter.is_analogue):
            lit = (e.surface for e in links if e.surface and e.transmitter is link.transmitter)
            self.chains[link] = list(dict.fromkeys(lit)).index(link.terminals[1])
        self._hops: dict[Link, Complexes] = {}

    def beam(self, link: Link, plan: Plan) -> Complexes:
        """``[transmit element]`` weights. Of a digital array, the first element sends."""
        return beams_of(link.transmitter, plan.beams)[0, self.chains[link]]

    def boost(self, link: Link, plan: Plan) -> float:
        """The power that a plan gives a link, over the usual one."""
        beam = self.beam(link, plan)
        return float(np.vdot(beam, beam).real)

    def hop(self, link: Link, geometry: LinkGeometry | None = None) -> Complexes:
        """``[transmit element, surface element]`` in √W. It is kept, if both ends stand still."""
        feed, panel = link.terminals[:2]
        wavelength_m = self._rig.waveform.wavelength_m
        amplitude = self._rig.radios[feed.node].power_w ** 0.5
        if geometry is not None and not (feed.is_fixed and panel.is_fixed):
            ends = feed.at(geometry.poses[0]), panel.at(geometry.poses[1])
            return amplitude * hop(*ends, wavelength_m)
        if link not in self._hops:
            self._hops[link] = amplitude * hop(feed.mounted, panel.mounted, wavelength_m)
        return self._hops[link]

    def incident(self, link: Link, plan: Plan, geometry: LinkGeometry) -> Complexes:
        """``[element]`` in √W on a link's surface."""
        return self.beam(link, plan) @ self.hop(link, geometry)

    def sent(self, link: Link, plan: Plan, geometry: LinkGeometry) -> Complexes:
        """``[element]`` in √W, as the last array before the receiver sends it in the first slot."""
        if link.surface is None:
            return self._rig.radios[link.transmitter.node].power_w ** 0.5 * self.beam(link, plan)
        return self.incident(link, plan, geometry) * plan.profiles[link.surface.node][0]


def signs_of(link: Link, plan: Plan) -> Floats | None:
    """``[slot]`` ±1, if a link's surface turns the sign of its profile within the epoch."""
    if link.surface is None or len(plan.time_s) == 1:
        return None
    profiles = plan.profiles[link.surface.node]
    signs = np.sign((profiles @ profiles[0].conj()).real)
    return signs if (signs < 0).any() else None
