"""The signal and the noise of coherent links under the true conditions. Only bounds use this."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from radiotrack.channel.cascade import amplification, hop_gains
from radiotrack.channel.conditions import Conditions
from radiotrack.epoch import Plan
from radiotrack.measurement.base import Setup
from radiotrack.measurement.template import Template
from radiotrack.tracking.belief import Belief
from radiotrack.types import Floats


def true_levels(
    setup: Setup, templates: Sequence[Template], plan: Plan, truth: Belief, conditions: Conditions
) -> list[tuple[float, Floats, float]]:
    """Of each template: its gain in √W, the ``[slot]`` noise variance, and its SNR in the epoch.

    Fading adds noise in proportion to the signal, and an active surface adds its own.
    """
    rig, slots = setup.rig, len(plan.time_s)

    sent_w, last_hops, lit_w = [], [], defaultdict[str, float](float)
    for each in templates:
        link = each.link
        geometry = setup.spaces[link.mover].at(truth.mean, plan.centre_s).geometry(link)
        *first, last = hop_gains(link, geometry, setup.wavelength_m)
        power_w = rig.radios[link.transmitter.node].power_w
        if link.surface is not None:
            passed = conditions.transmission.get(f"{link.transmitter.node}/{link.sight}", 1.0)
            power_w *= float(first[0]) * passed
            lit_w[link.sight] += power_w * each.powers[0].mean() * link.surface.array.size
        sent_w.append(power_w)
        last_hops.append(float(last) * conditions.transmission[link.sight])

    powers_w, signals_w, amplified_w = [], [], {}
    together_w = defaultdict[tuple[int, str], Floats](lambda: np.zeros(slots))
    for each, power_w, last_hop in zip(templates, sent_w, last_hops, strict=True):
        link, receiver = each.link, each.link.receiver.node
        if link.surface is not None:
            gain, density = amplification(rig, link.sight, lit_w[link.sight])
            per_entry_hz = rig.bins.shape[1] / rig.waveform.capture_s
            heard = last_hop * each.powers[-1] * link.surface.array.size
            amplified_w[link.sight, receiver] = density * per_entry_hz * heard
            last_hop *= gain
        powers_w.append(power_w * last_hop)
        signals_w.append(powers_w[-1] * np.prod(each.powers, axis=0))
        together_w[link.stream, receiver] += signals_w[-1]

    levels = []
    for each, power_w, signal_w in zip(templates, powers_w, signals_w, strict=True):
        link, receiver = each.link, each.link.receiver.node
        amplified = (e for (_, at), e in amplified_w.items() if at == receiver)
        noise_w = sum(amplified, np.full(slots, conditions.noise_variance[receiver]))
        if link.transmitter.seat is not None:
            rice_factor = conditions.rice_factor[link.transmitter.node]
            noise_w = noise_w + together_w[link.stream, receiver] / rice_factor
        entries = np.prod(each.grid.full_shape[1:])
        levels.append((power_w**0.5, noise_w, float((signal_w / noise_w).sum() * entries)))
    return levels
