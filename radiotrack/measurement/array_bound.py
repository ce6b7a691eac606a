"""What the field across a digital array says of the state, at best: for the Cramér-Rao bound.

The gain of a link is unknown in each capture, so only the shape of the field across the antennas
counts. Far from a source that is its AoA. Near a surface it also holds the ripples of the beam.
Fading and the room count as white noise.
"""

import numpy as np

from radiotrack.channel.aperture import Aperture, hop
from radiotrack.channel.conditions import Conditions
from radiotrack.channel.links import Link, LinkGeometry
from radiotrack.epoch import Plan
from radiotrack.measurement.base import Setup
from radiotrack.measurement.feeds import Feeds, signs_of
from radiotrack.measurement.models import AOA, LinkModel
from radiotrack.ris.codebook import focus
from radiotrack.tracking.detection import Detection
from radiotrack.types import Complexes, Floats


def ideal_field(
    setup: Setup,
    feeds: Feeds,
    link: Link,
    plan: Plan,
    state: Floats,
    conditions: Conditions,
    in_pairs: bool = False,
) -> Detection | None:
    """The change of that shape about a true state, over the noise. ``None`` if the link is dark.

    Args:
        in_pairs: Only the phase within each of the disjoint pairs of antennas is measured.
    """
    model = setup.model(link, [AOA[axis] for axis in link.receiver.axes], plan.centre_s)
    geometry = model.space.at(state, plan.centre_s).geometry(link)
    source, antennas_m = link.terminals[-2].mounted, _antennas_m(link, geometry)
    ends = link.receiver.at(geometry.poses[-1]), link.terminals[-2].at(geometry.poses[-2])
    onward = hop(*ends, setup.wavelength_m, single=True)
    terms = onward * feeds.sent(link, plan, geometry)
    field = terms.sum(-1)
    energy = float(np.vdot(field, field).real)
    share = conditions.transmission[link.sight] * (1 - 1 / (1 + conditions.rice_factor[link.sight]))
    if not energy * share > 0:
        return None
    noise_w = _noise_w(setup, link, plan, conditions, terms[0])
    if link.surface is None:
        noise_w += conditions.clutter * energy / len(field) / len(plan.time_s)
    elif signs_of(link, plan) is not None:
        noise_w += conditions.echo * energy / len(field) / len(plan.time_s)
    elif conditions.clutter:
        cascade = onward[0] * feeds.incident(link, plan, geometry)
        states = setup.rig.surfaces[link.sight].states(setup.rig.waveform.carrier_hz)
        steered_w = abs(cascade @ focus(cascade, states)) ** 2
        noise_w += conditions.clutter * steered_w / len(plan.time_s)

    gradient = _gradient(terms, antennas_m, source, setup.wavelength_m)
    across = np.eye(len(field)) - np.outer(field.conj(), field) / energy

    def predict(states: Floats) -> Floats:
        moved = model.space.at(states, plan.centre_s).geometry(link)
        change = ((_antennas_m(link, moved) - antennas_m) * gradient).sum(-1)
        change = change + 1j * field * _channel_phases(model, states, moved)
        change *= (2 * share / noise_w) ** 0.5
        return _pair_phases(change, field) if in_pairs else (change @ across).view(float)

    size = len(field) // 2 if in_pairs else 2 * len(field)
    return Detection(link.name, np.zeros(size), np.eye(size), predict, source=link.name)


def _pair_phases(change: Complexes, field: Complexes) -> Floats:
    """``[..., pair]`` the change of their phases, over its deviation in unit noise."""
    first, second = np.arange(len(field) // 2 * 2).reshape(-1, 2).T
    turns, variances = (change / field).imag, np.abs(field) ** -2.0
    return (turns[..., second] - turns[..., first]) / np.sqrt(variances[first] + variances[second])


def _antennas_m(link: Link, geometry: LinkGeometry) -> Floats:
    """``[..., antenna, 3]`` in the frame of the array that they hear."""
    source, receiver = geometry.poses[-2:]
    offsets_m = link.receiver.mounted.elements_m @ receiver.rotation.mT
    return ((receiver.position_m - source.position_m)[..., None, :] + offsets_m) @ source.rotation


def _gradient(
    terms: Complexes, antennas_m: Floats, source: Aperture, wavelength_m: float
) -> Complexes:
    """``[antenna, 3]`` of the field, from the ``[antenna, element]`` waves that make it up."""
    squares = np.vecdot(antennas_m, antennas_m)[:, None] - 2 * antennas_m @ source.elements_m.T
    weights = terms / np.sqrt(squares + np.vecdot(source.elements_m, source.elements_m))
    outward = weights.sum(-1, keepdims=True) * antennas_m - weights @ source.elements_m
    return -2j * np.pi / wavelength_m * outward


def _channel_phases(model: LinkModel, states: Floats, geometry: LinkGeometry) -> Floats | float:
    """``[..., antenna]`` that the errors of a pair's two channels add, as the states hold them."""
    receiver, (quantity, *_) = model.link.receiver, model.quantities
    if receiver.array.size != 2:
        return 0.0
    along = receiver.mounted.elements_m[:, quantity.axis] / model.space.rig.waveform.wavelength_m
    return 2 * np.pi * (model(states) - quantity(geometry)[..., None]) * along


def _noise_w(
    setup: Setup, link: Link, plan: Plan, conditions: Conditions, terms: Complexes
) -> float:
    """Thermal noise and fading at one antenna, once an epoch is averaged."""
    slots = len(plan.time_s)
    thermal_w = conditions.noise_variance[link.receiver.node] / setup.rig.bins.shape[1]
    scattered = conditions.transmission[link.sight] / (1 + conditions.rice_factor[link.sight])
    fading_w = scattered * float(np.vdot(terms, terms).real)
    return thermal_w / slots + fading_w / (1 if conditions.is_fading_held else slots)
