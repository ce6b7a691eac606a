"""What every route would give under the true conditions. Only bounds and studies use this."""

from collections.abc import Sequence

import numpy as np

from radiotrack.bounds import cramer_rao_bound
from radiotrack.channel.budget import active_gain, noise_density, watts
from radiotrack.geometry.arrays import steering_vectors
from radiotrack.rig import Rig
from radiotrack.systems.base import Conditions
from radiotrack.systems.leo.paths import Sighting, Template, information
from radiotrack.systems.leo.routes import SPACE, Sky
from radiotrack.types import Floats

_FAINTEST_SNR = 1e-3


def ideal_sightings(
    rig: Rig, sky: Sky, templates: Sequence[Template], place_m: Floats, conditions: Conditions
) -> list[Sighting]:
    """The routes at their true values, with the Cramér-Rao bound as their covariance.

    Args:
        templates: About the true state, which has the receiver at ``place_m``.
    """
    wavelength_m, waveform = sky.wavelength_m, rig.waveform
    per_entry = waveform.subcarriers / rig.streams / waveform.capture_s  # hertz of noise
    thermal = conditions.noise_variance[sky.receiver_name]
    gains, signals, amplified = [], [], {}
    for each in templates:
        route, seen, (combiner, leaving) = each.route, SPACE.split(each.predicted), each.weights()
        heard = combiner @ steering_vectors(sky.receiver.elements_m, seen["arrival"], wavelength_m)
        sent = leaving @ steering_vectors(route.source.elements_m, seen["departure"], wavelength_m)
        distance_m = np.linalg.norm(route.source.position_m - place_m)
        last_hop = (wavelength_m / (4 * np.pi * distance_m)) ** 2
        last_hop *= route.source.pattern(seen["departure"][2]) * sky.receiver.pattern(
            seen["arrival"][2]
        )
        last_hop *= conditions.transmission[route.surface or route.satellite]
        power_w = rig.radios[route.satellite].power_w * last_hop
        if route.surface:
            surface, (ours, theirs) = rig.surfaces[route.surface], (route.source, route.sender)
            first_hop = (wavelength_m / (4 * np.pi * route.before_m)) ** 2
            first_hop *= ours.pattern(ours.direction(theirs.position_m)[2])
            first_hop *= theirs.pattern(theirs.direction(ours.position_m)[2])
            power_w *= first_hop * conditions.transmission.get(route.name, 1.0)
            if surface.supply_dbm is not None:
                # A satellite adds a few percent at most to the noise that the amplifiers take in.
                density = noise_density(surface.noise_figure_db) * surface.size
                gain = active_gain(watts(surface.supply_dbm), np.array(density * rig.bandwidth_hz))
                power_w *= gain
                reflected = gain * surface.amplitude**2 * density * per_entry * last_hop
                amplified[route.surface] = reflected * np.abs(heard) ** 2
        gains.append(float(np.sqrt(power_w)))
        signals.append(power_w * np.abs(heard * sent) ** 2)
    sightings = []
    for each, gain, signal in zip(templates, gains, signals, strict=True):
        satellite = each.route.satellite
        pairs = zip(templates, signals, strict=True)
        together = np.sum([own for other, own in pairs if other.route.satellite == satellite], 0)
        noise = thermal + sum(amplified.values()) + together / conditions.rice_factor[satellite]
        if (signal / noise).sum() * each.shape[1] > _FAINTEST_SNR:
            model, noise = each.model(each, np.zeros(4)), noise[:, None]
            bound = cramer_rao_bound(information(model, gain, each.predicted, each.shape, noise))
            sightings.append(Sighting(each, model, gain, each.predicted, bound, noise))
    return sightings
