"""The link budget of a rig."""

from typing import Any

import numpy as np

from radiotrack.channel.link_budget import noise_variance, steered_power_w
from radiotrack.channel.links import Link, Network
from radiotrack.rig import Rig
from radiotrack.state.area import Area
from radiotrack.state.bodies import Agility, Point
from radiotrack.state.space import StateSpace
from radiotrack.types import Floats


def link_budget(rig: Rig, place_m: Floats) -> list[dict[str, Any]]:
    """The power of every link, and its SNR over one capture, with the movers at a place."""
    network, still = Network(rig), Agility(np.zeros(3), np.zeros(3), 0.0, 0.0)
    space = StateSpace(rig, "", Point(still, 0.0), Area(place_m, place_m, True))
    placement, rows = space.at(space.prior(place_m).mean, 0.0), []
    for name, receiver in network.receivers.items():
        radio, floor_w = rig.radios[name], noise_variance(rig, name) / rig.bins.shape[1]
        groups = [[Link(each, None, receiver)] for each in network.transmitters]
        groups += [
            [Link(e, panel, receiver) for e in network.feeds(key)]
            for key, panel in network.surfaces.items()
        ]
        for group in groups:
            powers_w = {
                e.name: float(steered_power_w(rig, e, placement.geometry(e))) for e in group
            }
            path = max(powers_w, key=powers_w.__getitem__)
            with np.errstate(divide="ignore"):
                power_dbm, snr_db = 10 * np.log10([1e3 * powers_w[path], powers_w[path] / floor_w])
            headroom_db = radio.full_scale_dbm - radio.gain_db - power_dbm
            rows.append(
                {"path": path, "power_dbm": power_dbm, "snr_db": snr_db, "headroom_db": headroom_db}
            )
    return rows
