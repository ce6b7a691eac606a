"""The Fisher information of an epoch, through the profiles in force."""

import numpy as np

from radiotrack.channel.aperture import hop
from radiotrack.epoch import Plan
from radiotrack.geometry import sphere
from radiotrack.ris.codebook import focus
from radiotrack.systems.base import Conditions
from radiotrack.systems.nearfield.layout import Layout
from radiotrack.types import Floats


def information(
    layout: Layout, plan: Plan, state: Floats, conditions: Conditions, subcarriers: int
) -> Floats:
    """``[dim, dim]`` at the true state, with each surface's complex gain unknown in each slot.

    Fading and the room count as white noise that is new in each slot.
    """
    antennas = layout.antennas_at(state)
    swings = np.cross([0.0, 0.0, 1.0], antennas.offsets_m)
    antennas_m = antennas.position_m + antennas.offsets_m
    total = np.zeros((len(state), len(state)))
    for name, reflector, boost in zip(
        layout.names, layout.reflectors, layout.boosts(plan), strict=True
    ):
        surface = reflector.aperture
        cascade = hop(antennas, surface, layout.wavelength_m, single=True) * reflector.incident
        cascade *= np.sqrt(boost * conditions.transmission[name] / antennas.gain)
        parts = cascade * plan.profiles[name][0]
        field = parts.sum(-1)
        energy = np.vdot(field, field).real
        if not energy > 0:
            continue
        towards = sphere.unit(surface.position_m + surface.offsets_m - antennas_m[:, None])
        gradient = 2j * np.pi / layout.wavelength_m * (parts[:, None] @ towards)[:, 0]
        slopes = np.zeros((len(field), len(state)), complex)
        slopes[:, :2], slopes[:, 4:] = gradient[:, :2], (gradient * swings).sum(-1, keepdims=True)
        slopes -= np.outer(field, field.conj() @ slopes / energy)

        faded = 1 / (1 + conditions.rice_factor[name])
        noise_w = conditions.noise_variance[layout.receiver] / subcarriers
        noise_w += faded * np.vdot(parts[0], parts[0]).real
        if conditions.clutter:
            steered = cascade[0] @ focus(cascade[0], reflector.states)
            noise_w += conditions.clutter * abs(steered) ** 2
        total += 2 * (1 - faded) / noise_w * (slopes.conj().T @ slopes).real
    return len(plan.time_s) * total
