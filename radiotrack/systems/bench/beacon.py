"""A surface with its feed: something that can throw a beam across the room."""

import numpy as np

from radiotrack.channel.aperture import Aperture, hop
from radiotrack.rig import Rig
from radiotrack.ris.codebook import focus, in_both_signs
from radiotrack.ris.panel import quantise
from radiotrack.ris.reflector import Reflector
from radiotrack.types import Complexes, Floats


class Beacon:
    """One surface of a rig, and the transmit antenna nearest to it.

    Attributes:
        name: The surface's.
        stream: The feed's.
        incident: ``[element]`` from the feed, in √W.
        beamwidth: From the peak of a beam to its first null, in direction cosines along x and y.
    """

    def __init__(self, rig: Rig, name: str) -> None:
        surface = rig.surfaces[name]
        self.name, self.wavelength_m = name, rig.waveform.wavelength_m
        self.aperture = surface.aperture(self.wavelength_m)
        self.states = surface.states(rig.waveform.carrier_hz)
        feeds = [
            (antenna.aperture(self.wavelength_m), radio.power_w)
            for radio in rig.transmitters.values()
            for antenna in radio.antennas
        ]
        self.stream = int(np.argmin([feed.distance_m(self.aperture) for feed, _ in feeds]))
        self.feed, power_w = feeds[self.stream]
        self.incident = np.sqrt(power_w) * hop(self.feed, self.aperture, self.wavelength_m)[0]
        self.reflector = Reflector(self.aperture, self.incident, self.wavelength_m, self.states)
        shape = np.array(surface.shape)
        size_m = np.ptp(self.aperture.elements_m[:, :2], axis=0) * shape / (shape - 1)
        self.beamwidth = self.wavelength_m / size_m
        chequer = np.add.outer(np.arange(shape[1]), np.arange(shape[0])).ravel() % 2
        # A chequerboard is too fine to radiate, so a receiver then sees the room alone.
        self._dark = quantise((1.0 - 2 * chequer).astype(complex), self.states)

    def cascade(self, receiver: Aperture) -> Complexes:
        """``[..., antenna, element]`` from the feed through each element, before its reflection."""
        return hop(receiver, self.aperture, self.wavelength_m, single=True) * self.incident

    def beams(self, targets_m: Floats) -> Complexes:
        """``[target, element]`` profiles that focus on ``[target, 3]`` places."""
        return focus(self.reflector.cascade(targets_m), self.states)

    def probes(
        self, aim_m: Floats, slots: int, squint: float, turn: float, dark: bool = True
    ) -> Complexes:
        """``[slot, element]``: a ring of beams about a place and one dark profile, in both signs.

        Args:
            squint: The ring's radius in beamwidths.
            turn: Where on the ring the first beam is, in radians.
            dark: Whether to spend two slots on the dark profile.
        """
        count = slots // 2 - dark
        around = turn + 2 * np.pi * np.arange(count) / count
        across = self.aperture.direction(aim_m)[:2] + squint * self.beamwidth * np.column_stack(
            [np.cos(around), np.sin(around)]
        )
        ahead = np.sqrt(np.maximum(1 - (across**2).sum(-1), 0.01))
        range_m = np.linalg.norm(aim_m - self.aperture.position_m)
        targets_m = (
            self.aperture.position_m
            + range_m * np.column_stack([across, ahead]) @ self.aperture.rotation.T
        )
        profiles = self.beams(targets_m)
        if dark:
            profiles = np.insert(profiles, (count + 1) // 2, self._dark, axis=0)
        return in_both_signs(profiles, self.states)
