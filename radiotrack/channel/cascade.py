"""What a link brings its receiver: the field through each element of a surface, and the power."""

from collections.abc import Mapping, Sequence

import numpy as np

from radiotrack.channel.aperture import Aperture, hop
from radiotrack.channel.budget import active_gain, noise_density, watts
from radiotrack.channel.links import Link, LinkGeometry, Pose, Terminal
from radiotrack.channel.paths import phasor
from radiotrack.rig import Rig
from radiotrack.types import Complexes, Floats

_ONES = np.ones(3)


def cascade(rig: Rig, link: Link, poses: Sequence[Pose], antennas: int = 1) -> Complexes:
    """``[..., antenna, element]`` in √W, from the transmitter through each element of the surface.

    The transmitter's first element sends. The product with a profile is the signal at each of the
    receiver's first antennas.
    """
    assert link.surface is not None
    surface, wavelength_m = link.surface.at(poses[1]), rig.waveform.wavelength_m
    incident = hop(link.transmitter.at(poses[0], 1), surface, wavelength_m, single=True)
    onward = hop(link.receiver.at(poses[2], antennas), surface, wavelength_m, single=True)
    return onward * (incident * rig.radios[link.transmitter.node].power_w ** 0.5)


def wavefront(array: Aperture, place_m: Floats, wavelength_m: float) -> Complexes:
    """``[..., element]`` a spherical wave from ``[..., 3]`` places, relative to the centre."""
    span_m, elements_m = place_m - array.position_m, array.elements_m
    square_m2 = np.vecdot(span_m, span_m)[..., None]
    local_m = (span_m[..., None, :] @ array.rotation)[..., 0, :]
    # d² − d₀², which keeps its digits at the distance of a satellite.
    excess_m2 = (-2 * local_m).dot(elements_m.T) + np.square(elements_m).dot(_ONES)
    distance_m, each_m = np.sqrt(square_m2), np.sqrt(square_m2 + excess_m2)
    wave = phasor(excess_m2 / ((each_m + distance_m) * -wavelength_m))
    return wave * (distance_m / each_m).astype(np.float32)


def hop_gains(link: Link, geometry: LinkGeometry, wavelength_m: float) -> list[Floats]:
    """``[...]`` for each hop, the power gain between one element at either end, by Friis."""

    return [hop_gain(link, geometry, wavelength_m, at) for at in range(len(geometry.hops_m))]


def hop_gain(link: Link, geometry: LinkGeometry, wavelength_m: float, start: int) -> Floats:
    """The same for the one hop that starts at a place in the link."""
    gain: Floats = (wavelength_m / (4 * np.pi * geometry.hops_m[start])) ** 2
    for here, there in ((start, start + 1), (start + 1, start)):
        array = link.terminals[here].mounted
        is_even = array.exponent == 0
        gain = gain * (
            array.gain if is_even else array.pattern(geometry.towards(here, there)[..., 2])
        )
    return gain


def amplification(rig: Rig, surface: str, signal_w: float) -> tuple[float, float]:
    """The power gain of a surface, and the density in W/Hz of the noise that each element sends.

    Args:
        signal_w: What falls on all its elements together.
    """
    node = rig.surfaces[surface]
    if node.supply_dbm is None:
        return 1.0, 0.0
    density = noise_density(node.noise_figure_db)
    input_w = signal_w + density * rig.bandwidth_hz * node.size
    gain = float(active_gain(watts(node.supply_dbm), np.asarray(input_w)))
    return gain, gain * density * node.amplitude**2


def beams_of(terminal: Terminal, beams: Mapping[str, Complexes]) -> Complexes:
    """``[slot, chain, element]`` weights. A digital array has one slot and a chain per element."""
    if terminal.is_analogue:
        return beams[terminal.node]
    return np.eye(terminal.array.size, dtype=complex)[None]
