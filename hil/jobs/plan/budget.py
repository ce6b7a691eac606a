"""The link budget of a rig in free space, with every beam and profile aimed at one place."""

from typing import Any

import numpy as np

from radiotrack.channel.aperture import Aperture, hop
from radiotrack.channel.budget import active_gain, noise_density, watts
from radiotrack.rig import Rig
from radiotrack.rig.nodes import Antenna, Array
from radiotrack.ris.codebook import focus
from radiotrack.types import Complexes, Floats


def noise_variance(rig: Rig, receiver: str) -> float:
    """In watts, in one entry of a channel response, by the data sheet."""
    density = noise_density(rig.radios[receiver].noise_figure_db)
    return density * rig.bins.shape[1] / rig.waveform.capture_s


def link_budget(rig: Rig, place_m: Floats) -> list[dict[str, Any]]:
    """The power in one receive channel, and its SNR over one capture, with the movers at a place.

    For each receiver, the rows are the direct path from each transmitter, and the way over each
    surface from the antenna that lights it best.
    """
    wavelength_m, rows = rig.waveform.wavelength_m, []

    def placed(name: str, array: Array) -> Aperture:
        aperture = array.aperture(wavelength_m)
        if name in rig.satellites:
            orbits = rig.constellation()
            flight = orbits.flight(orbits.serving(0)[rig.satellites.index(name), None], np.zeros(1))
            return aperture.carried(flight.position_m[0, 0], flight.rotation[0, 0])
        return aperture.carried(place_m, np.eye(3)) if rig.nodes[name].mover else aperture

    def beam(name: str, antenna: Antenna, target: Aperture) -> Complexes:
        """``[element]`` of the target, from one channel."""
        gains = hop(placed(name, antenna), target, wavelength_m)
        if not antenna.chains:
            return gains[0]
        return np.exp(-1j * np.angle(gains[:, 0])) @ gains / np.sqrt(len(gains))

    feeds = [(name, each) for name, radio in rig.transmitters.items() for each in radio.antennas]
    for receiver, radio in rig.receivers.items():
        ear = radio.antennas[0]
        powers_w: dict[str, float] = {}
        for name, antenna in feeds:
            field = np.abs(beam(name, antenna, placed(receiver, ear)))
            heard = field.sum() ** 2 / len(field) if ear.chains else field[0] ** 2
            label = f"{name} → {receiver}"
            powers_w[label] = max(powers_w.get(label, 0), rig.radios[name].power_w * heard)
        for surface, node in rig.surfaces.items():
            panel = placed(surface, node)
            lit = [(n, beam(n, each, panel) * rig.radios[n].power_w ** 0.5) for n, each in feeds]
            name, incident = max(lit, key=lambda pair: float(np.linalg.norm(pair[1])))
            cascade, states = (
                incident * beam(receiver, ear, panel),
                node.states(rig.waveform.carrier_hz),
            )
            gain = node.amplitude**2 if states is None else 1.0
            if node.supply_dbm is not None:
                noise_w = noise_density(node.noise_figure_db) * rig.bandwidth_hz * node.size
                input_w = noise_w + (np.abs(incident) ** 2).sum()
                gain *= float(active_gain(watts(node.supply_dbm), input_w))
            powers_w[f"{name} → {surface} → {receiver}"] = (
                gain * abs(cascade @ focus(cascade, states)) ** 2
            )
        floor_w = noise_variance(rig, receiver) / rig.bins.shape[1]
        with np.errstate(divide="ignore"):
            for label, power_w in powers_w.items():
                power_dbm, snr_db = 10 * np.log10([1e3 * power_w, power_w / floor_w])
                headroom_db = radio.full_scale_dbm - radio.gain_db - power_dbm
                rows.append(
                    {
                        "path": label,
                        "power_dbm": power_dbm,
                        "snr_db": snr_db,
                        "headroom_db": headroom_db,
                    }
                )
    return rows
