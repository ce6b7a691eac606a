"""What every route would give under the true conditions. Only bounds and studies use this."""

from collections.abc import Sequence

import numpy as np

from radiotrack.bounds import cramer_rao_bound
from radiotrack.channel.budget import active_gain, noise_density, watts
from radiotrack.geometry.arrays import steering_vectors
from radiotrack.rig import Rig
from radiotrack.systems.base import Conditions
from radiotrack.systems.leo.paths import Sighting, Template, information
from radiotrack.systems.leo.routes import SPACE, Route, Sky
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
    weights = [each.weights() for each in templates]
    sent_w = [_sent_w(rig, each.route, conditions) for each in templates]
    gains, signals, amplified = [], [], {}
    for each, (combiner, leaving), power_w in zip(templates, weights, sent_w, strict=True):
        route, seen = each.route, SPACE.split(each.predicted)
        heard = combiner @ steering_vectors(sky.receiver.elements_m, seen["arrival"], wavelength_m)
        sent = leaving @ steering_vectors(route.source.elements_m, seen["departure"], wavelength_m)
        distance_m = np.linalg.norm(route.source.position_m - place_m)
        last_hop = (wavelength_m / (4 * np.pi * distance_m)) ** 2
        last_hop *= route.source.pattern(seen["departure"][2])
        last_hop *= sky.receiver.pattern(seen["arrival"][2])
        last_hop *= conditions.transmission[route.surface or route.satellite]
        surface = rig.surfaces[route.surface] if route.surface else None
        if surface and surface.supply_dbm is not None:
            density = noise_density(surface.noise_figure_db) * surface.size
            input_w = density * rig.bandwidth_hz + sum(
                watts_in * (np.abs(field) ** 2).sum(-1).mean()
                for other, (_, field), watts_in in zip(templates, weights, sent_w, strict=True)
                if other.route.surface == route.surface
            )
            last_hop *= active_gain(watts(surface.supply_dbm), np.asarray(input_w))
            reflected = surface.amplitude**2 * density * per_entry * last_hop
            amplified[route.surface] = reflected * np.abs(heard) ** 2
        gains.append(float(np.sqrt(power_w * last_hop)))
        signals.append(power_w * last_hop * np.abs(heard * sent) ** 2)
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


def _sent_w(rig: Rig, route: Route, conditions: Conditions) -> float:
    """What a weight of one stands for at the elements of the route's source."""
    power_w = rig.radios[route.satellite].power_w
    if route.surface is None:
        return power_w
    power_w *= (rig.waveform.wavelength_m / (4 * np.pi * route.before_m)) ** 2
    for ours, theirs in ((route.source, route.sender), (route.sender, route.source)):
        power_w *= float(ours.pattern(ours.direction(theirs.position_m)[2]))
    return power_w * conditions.transmission.get(route.name, 1.0)
