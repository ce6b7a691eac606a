"""The published measurement: the phase within each of the disjoint pairs of antennas."""

from functools import partial

import numpy as np

from radiotrack.channel.aperture import hop
from radiotrack.epoch import Plan, Response
from radiotrack.systems.nearfield.layout import Layout
from radiotrack.systems.nearfield.settings import NearFieldSettings
from radiotrack.tracking import Belief, Measurement
from radiotrack.types import Complexes, Floats

_TINY = 1e-30


class Pairs:
    """Takes the noise from the received power, and leaves the multipath to a fixed margin.

    Attributes:
        variances: ``[surface]`` of the last cosines, had the power been shared equally.
    """

    def __init__(self, layout: Layout, settings: NearFieldSettings) -> None:
        self._layout, self._settings = layout, settings
        self._pairs = layout.count // 2
        self.variances: Floats | None = None

    def measurements(self, plan: Plan, response: Response) -> list[Measurement]:
        """One, which holds every pair's unit phasor for every surface."""
        layout, usable = self._layout, response.usable
        values = response.values[usable].astype(complex)
        phasors = self._phasors(values.transpose(0, 3, 2, 1)).sum((0, 1))
        received_w = (values.real**2 + values.imag**2).sum((0, 3)).mean(0)
        noise_w = float(response.noise_variance[usable].mean()) * (1 + self._settings.noise_margin)
        variances = noise_w / np.maximum(received_w, _TINY)
        self.variances = variances * layout.boosts(plan) / (self._pairs * layout.turn**2)
        centred = self._settings.wavefront == "centre"
        return [
            Measurement(
                "pairs",
                _on_circle(phasors),
                np.diag(np.repeat(variances, 2 * self._pairs)),
                self._from_centres if centred else partial(self._through_profiles, plan),
            )
        ]

    def weaknesses(self, profiles: list[Complexes], belief: Belief) -> Floats:
        """``[surface]`` the mean inverse power over the belief."""
        places_m = self._layout.cloud(belief)
        fields = [
            reflector.cascade(places_m) @ profile
            for reflector, profile in zip(self._layout.reflectors, profiles, strict=True)
        ]
        return (1 / (np.abs(fields) ** 2 + _TINY)).mean(-1)

    def _phasors(self, fields: Complexes) -> Complexes:
        """``[..., pair]`` products, from ``[..., antenna]``."""
        return fields[..., 1::2] * fields[..., : 2 * self._pairs : 2].conj()

    def _from_centres(self, states: Floats) -> Floats:
        layout = self._layout
        phasors = np.exp(1j * layout.turn * layout.cosines(states, layout.centres_m))
        return np.repeat(phasors, self._pairs, axis=-1).view(float)

    def _through_profiles(self, plan: Plan, states: Floats) -> Floats:
        layout, antennas = self._layout, self._layout.antennas_at(states)
        fields = [
            hop(antennas, each.aperture, layout.wavelength_m)
            @ (each.incident * plan.profiles[name][0])
            for name, each in zip(layout.names, layout.reflectors, strict=True)
        ]
        return _on_circle(self._phasors(np.stack(fields, axis=-2)))


def _on_circle(phasors: Complexes) -> Floats:
    """Real and imaginary parts in turn, of ``[..., surface, pair]`` scaled to unit length."""
    return np.exp(1j * np.angle(phasors)).reshape(*phasors.shape[:-2], -1).view(float)
