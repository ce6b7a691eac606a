"""What a rig cannot observe, in words."""

from collections.abc import Iterator

import numpy as np

from radiotrack.rig import Rig
from radiotrack.types import SPEED_OF_LIGHT_MPS


def blind_spots(rig: Rig) -> list[str]:
    """A sentence for each, from the rig's clocks, band, arrays and regions."""
    return list(dict.fromkeys([*_of_clocks(rig), *_of_arrays(rig), *_of_movers(rig)]))


def _of_clocks(rig: Rig) -> Iterator[str]:
    for name, radio in rig.receivers.items():
        if radio.reference is None and rig.coherence(name) == "free":
            yield (
                "ToA, and phase from one capture to the next: the radios share no time. Only "
                "powers and differences within a capture remain."
            )
        elif radio.reference is None and rig.coherence(name) == "sequence":
            yield "ToA: the radios share no time, so only the TDoA between paths is measured."
        if rig.timing.slots > 1 and (radio.reference or rig.coherence(name) != "free"):
            fastest_mps = rig.waveform.wavelength_m / (2 * rig.timing.slot_s)
            yield f"A Doppler shift beyond ±{fastest_mps:.3g} m/s of what was expected."
    cell_m = SPEED_OF_LIGHT_MPS / ((np.ptp(rig.bins[0]) + 1) * rig.waveform.spacing_hz)
    yield f"Two paths by their delays, if their lengths differ by much less than {cell_m:.3g} m."


def _of_arrays(rig: Rig) -> Iterator[str]:
    carried = {name: radio.antennas[0] for name, radio in rig.receivers.items() if radio.mover}
    arrays = {**carried, **rig.surfaces}
    for name, array in arrays.items():
        if array.size == 1:
            yield f"The orientation of {name}, which has one antenna."
        elif min(array.shape) == 1:
            yield f"A turn of {name} about its line of elements, or which side of it a wave is on."
        elif name in carried:
            yield f"Whether a wave reaches the flat array of {name} from the front or from behind."
        if array.size > 1 and max(array.pitch_m or [0]) > 0.501 * rig.waveform.wavelength_m:
            yield f"Which grating lobe of {name} is meant: its pitch is over half a wavelength."
    for name, surface in rig.surfaces.items():
        states = surface.states(rig.waveform.carrier_hz)
        if states is not None and len(states) == 2:
            yield f"A beam of {name} from its mirror lobe, unless a feed close by blurs that lobe."
    for name, radio in rig.receivers.items():
        if radio.hardware and radio.antennas[0].size > 1 and not radio.calibrations:
            yield f"Any AoA at {name}, until `radiotrack calibrate` has measured its channels."


def _of_movers(rig: Rig) -> Iterator[str]:
    for mover in rig.movers.values():
        if mover.region and mover.region.min_m[2] == mover.region.max_m[2]:
            yield "Height, which the region fixes."
