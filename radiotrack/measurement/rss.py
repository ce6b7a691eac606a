"""Received signal strength (RSS) that other equipment reports, under the log-distance law.

A link of length ``d`` reads ``P − 10 n log₁₀(d / 1 m)`` in dBm. The power ``P`` at 1 m and the
path-loss exponent ``n`` are parts of the state. Fading and shadowing are the error model's.
"""

from collections.abc import Callable, Iterator

import numpy as np

from radiotrack.measurement.base import Readings
from radiotrack.measurement.models import Quantity
from radiotrack.measurement.reported import Reported, Reports
from radiotrack.rig import Rig
from radiotrack.state.tolerances import Tolerance
from radiotrack.types import Floats

RSS = Quantity("RSS", lambda link: -5 * np.log10(link.length_m**2 + 0.5**2))
"""In dB, for an exponent of one. The law levels off where the antennas all but touch."""


class SignalStrengths(Reported):
    """One detection for each link that an epoch has reports of."""

    quantities = (RSS,)

    @classmethod
    def tolerances(cls, rig: Rig, readings: Readings) -> Iterator[Tolerance]:
        """Powers from a beacon's to a base station's, and exponents about that of free space."""
        if readings:
            yield Tolerance("kit", "power", np.array([30.0]), mean=-50.0)
            yield Tolerance("kit", "exponent", np.array([0.5]), mean=2.0)

    def model(self, mover: str, quantity: Quantity, reports: Reports) -> Callable[[Floats], Floats]:
        spreading = super().model(mover, quantity, reports)
        stored = self.setup.spaces[mover].manifold.stored
        power, exponent = stored["kit power"], stored["kit exponent"]
        return lambda states: states[..., power] + states[..., exponent] * spreading(states)

    def stds(self, quantity: Quantity, reports: Reports) -> Floats:
        """That of Rayleigh fading, where a row gives none."""
        return np.where(reports["std"] > 0, reports["std"], 5.6)
