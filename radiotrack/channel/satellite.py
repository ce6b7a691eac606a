"""What a satellite's signal loses beyond free space, at an elevation in radians.

These are the terms of (65) and Table I in Zheng, Liu and Al-Naffouri, "LEO- and RIS-Empowered User
Tracking: A Riemannian Manifold Approach". Clutter loss is zero along a line of sight.
"""

import math
from dataclasses import dataclass

import numpy as np

_ELEVATIONS = np.radians(np.arange(10, 91, 10))
_SCINTILLATION_DB = (1.08, 0.48, 0.30, 0.22, 0.17, 0.13, 0.12, 0.12, 0.12)
"""3GPP TR 38.811, for 20 GHz at Toulouse."""

_ZENITH_GAS_DB = {
    1: 0.0314, 2: 0.0355, 4: 0.0382, 6: 0.0413, 8: 0.0455, 10: 0.0515, 12: 0.0599, 14: 0.0725,
    16: 0.0938, 18: 0.1377, 20: 0.2526, 21: 0.3699, 22: 0.5047, 23: 0.4981, 24: 0.4041, 26: 0.2795,
    28: 0.2381, 30: 0.2319, 35: 0.2796, 40: 0.3988, 45: 0.6665, 50: 1.5648,
}  # fmt: skip
"""By gigahertz: ITU-R P.676-12 line by line, with 7.5 g/m³ of vapour, as itur 0.4.0 gives it."""

HIGHEST_CARRIER_HZ = 1e9 * max(_ZENITH_GAS_DB)


@dataclass(frozen=True)
class Surroundings:
    """A kind of place for a receiver to be in.

    Attributes:
        shadow_db: The spread of shadow fading at an elevation of one radian.
        shadow_slope_db: Its growth for each decade of elevation.
        clear: The probability of a line of sight at 10°, 20°, … 90°.
        rice_factor_db: The direct over the scattered power.
    """

    shadow_db: float
    shadow_slope_db: float
    clear: tuple[float, ...]
    rice_factor_db: float

    def shadow_std_db(self, elevation: float) -> float:
        """The spread of shadow fading."""
        return self.shadow_db + self.shadow_slope_db * math.log10(max(elevation, _ELEVATIONS[0]))

    def line_of_sight(self, elevation: float) -> float:
        """Its probability. The paper scales the amplitude of the direct path by it."""
        return float(np.interp(elevation, _ELEVATIONS, self.clear))


_OPEN = (0.782, 0.869, 0.919, 0.929, 0.935, 0.940, 0.949, 0.952, 0.998)
_BUILT_UP = (0.246, 0.386, 0.493, 0.613, 0.726, 0.805, 0.919, 0.968, 0.992)
SURROUNDINGS = {
    "rural": Surroundings(1.40, 1.00, _OPEN, 3.0),
    "suburban": Surroundings(1.45, 0.85, _OPEN, 2.6),
    "urban": Surroundings(0.10, 0.00, _BUILT_UP, 1.85),
}


def gas_loss_db(carrier_hz: float, elevation: float) -> float:
    """Absorption by oxygen and water vapour, through a flat atmosphere."""
    zenith_db = np.interp(carrier_hz / 1e9, list(_ZENITH_GAS_DB), list(_ZENITH_GAS_DB.values()))
    return float(zenith_db) / math.sin(max(elevation, _ELEVATIONS[0]))


def scintillation_db(elevation: float) -> float:
    """Loss to tropospheric scintillation. That of the ionosphere is negligible above 6 GHz."""
    return float(np.interp(elevation, _ELEVATIONS, _SCINTILLATION_DB))
