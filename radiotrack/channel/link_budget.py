"""The power of a link in free space, with every beam and profile aimed along it."""

import numpy as np

from radiotrack.channel.budget import noise_density
from radiotrack.channel.cascade import amplification, hop_gains
from radiotrack.channel.links import Link, LinkGeometry
from radiotrack.rig import Rig
from radiotrack.types import Floats


def noise_variance(rig: Rig, receiver: str) -> float:
    """In watts, in one entry of a channel response, by the data sheet."""
    density = noise_density(rig.radios[receiver].noise_figure_db)
    return density * rig.bins.shape[1] / rig.waveform.capture_s


def steered_power_w(rig: Rig, link: Link, geometry: LinkGeometry) -> Floats:
    """``[...]`` in one receive channel, from one transmit chain."""
    first, *others = hop_gains(link, geometry, rig.waveform.wavelength_m)
    sending, hearing = (
        e.array.size if e.is_analogue else 1 for e in (link.transmitter, link.receiver)
    )
    power_w = rig.radios[link.transmitter.node].power_w * sending * first
    if link.surface is not None:
        surface = rig.surfaces[link.surface.node]
        gain = amplification(rig, link.surface.node, float(np.mean(power_w)) * surface.size)[0]
        power_w = (
            power_w * gain * (surface.size * _efficiency(rig, link.surface.node)) ** 2 * others[0]
        )
    return power_w * hearing


def _efficiency(rig: Rig, name: str) -> float:
    """The mean amplitude that an element adds to a beam, when it takes the best of its states."""
    surface = rig.surfaces[name]
    if (states := surface.states(rig.waveform.carrier_hz)) is None:
        return surface.amplitude
    wanted = np.exp(2j * np.pi * np.arange(64) / 64)
    return float(np.outer(wanted, states).real.max(-1).mean())
