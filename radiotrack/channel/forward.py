"""The forward model: the responses that a rig would measure in free space, with no noise."""

from collections.abc import Mapping

import numpy as np

from radiotrack.channel.aperture import hop
from radiotrack.channel.cascade import amplification, beams_of
from radiotrack.channel.links import Link, LinkGeometry, Network, Pose, Terminal
from radiotrack.epoch import Plan
from radiotrack.errors import InputError
from radiotrack.rig import Rig
from radiotrack.types import SPEED_OF_LIGHT_MPS, Complexes


def responses(rig: Rig, plan: Plan, poses: Mapping[str, Pose]) -> dict[str, Complexes]:
    """By receiver, ``[slot, channel, stream, subcarrier]`` in √W, as in ``Response.values``.

    It is the sum over the direct paths and those through each surface of
    ``gain · exp(−j2π f L / c)``, at the offsets ``f`` of ``rig.bins`` and a path's length ``L``.
    The radios are ideal and share a clock, and a reference cable is left out. Where captures span
    the switch, a response is the difference of this between a slot and the one before.

    Args:
        rig: On the ground.
        plan: Its profiles and beams.
        poses: Of each mover at the middle of the plan. It keeps its velocity through the slots.
    """
    if rig.sky:
        raise InputError("rig.sky: the forward model is for rigs on the ground; use `simulate`")
    if missing := rig.movers.keys() - poses.keys():
        raise InputError(f"expected a pose for each mover, and {min(missing)} has none")
    network, since_s = Network(rig), (plan.time_s - plan.centre_s)[:, None]
    moved = {
        name: each._replace(position_m=each.position_m + since_s * each.velocity_mps)
        for name, each in poses.items()
    }

    def placed(terminal: Terminal) -> Pose:
        mounted = Pose(terminal.mounted.position_m, terminal.mounted.rotation)
        return moved[terminal.mover].carrying(mounted) if terminal.mover else mounted

    found = {}
    for name, receiver in network.receivers.items():
        values = np.zeros((len(since_s), rig.radios[name].channels, *rig.bins.shape), complex)
        for transmitter in network.transmitters:
            waves_per_m = (
                rig.bins[transmitter.streams] * rig.waveform.spacing_hz / SPEED_OF_LIGHT_MPS
            )
            for surface in (None, *network.surfaces.values()):
                link = Link(transmitter, surface, receiver)
                ends = [placed(each) for each in link.terminals]
                gains = _gains(rig, link, plan, ends)
                length_m = np.reshape(LinkGeometry(ends).length_m, (-1, 1, 1, 1))
                own = values[:, : gains.shape[-2], transmitter.streams]
                own += gains[..., None] * np.exp(-2j * np.pi * waves_per_m * length_m)
        found[name] = values
    return found


def _gains(rig: Rig, link: Link, plan: Plan, poses: list[Pose]) -> Complexes:
    """``[slot, channel, chain]`` at the carrier."""
    arrays = [each.at(pose) for each, pose in zip(link.terminals, poses, strict=True)]
    wavelength_m, power_w = rig.waveform.wavelength_m, rig.radios[link.transmitter.node].power_w
    field = (
        power_w**0.5
        * beams_of(link.transmitter, plan.beams)
        @ hop(arrays[0], arrays[1], wavelength_m)
    )
    if link.surface is not None:
        gain = amplification(rig, link.sight, float((np.abs(field) ** 2).sum((-2, -1)).mean()))[0]
        reflected = gain**0.5 * field * plan.profiles[link.sight][:, None]
        field = reflected @ hop(arrays[1], arrays[2], wavelength_m)
    return beams_of(link.receiver, plan.beams) @ field.mT
