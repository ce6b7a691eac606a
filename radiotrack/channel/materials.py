"""What building materials reflect, after Recommendation ITU-R P.2040."""

from typing import Literal

import numpy as np

from radiotrack.types import Complexes, Floats

Material = Literal[
    "concrete", "brick", "plasterboard", "wood", "glass", "ceiling_board", "chipboard", "plywood",
    "marble", "metal", "absorber",
]  # fmt: skip

_PROPERTIES: dict[Material, tuple[float, float, float]] = {
    "concrete": (5.24, 0.0462, 0.7822),
    "brick": (3.91, 0.0238, 0.16),
    "plasterboard": (2.73, 0.0085, 0.9395),
    "wood": (1.99, 0.0047, 1.0718),
    "glass": (6.31, 0.0036, 1.3394),
    "ceiling_board": (1.48, 0.0011, 1.0750),
    "chipboard": (2.58, 0.0217, 0.78),
    "plywood": (2.71, 0.33, 0.0),
    "marble": (7.074, 0.0055, 0.9262),
    "metal": (1.0, 1e7, 0.0),
    "absorber": (1.0, 0.0, 0.0),
}
"""Its Table 3: the real permittivity, and ``c`` and ``d`` of a conductivity of ``c f^d`` S/m at
``f`` GHz. All were fitted from 1 to at least 40 GHz. An absorber is its vacuum."""

_PER_SIEMENS = 17.98
"""``1 / (2π ε₀)`` in GHz·m/S."""


def permittivity(material: Material, carrier_hz: float) -> complex:
    """The complex relative permittivity. Loss makes its imaginary part negative."""
    real, conductivity, exponent = _PROPERTIES[material]
    return complex(real, -_PER_SIEMENS * conductivity * (carrier_hz / 1e9) ** (exponent - 1))


def fresnel(
    permittivity: Complexes, cosine: Floats, thickness: float | None = None
) -> tuple[Complexes, Complexes]:
    """The reflection coefficients of a wall: TE, then TM. On metal they are −1 and +1.

    Args:
        cosine: Of the angle of incidence, from the normal. It must be above zero.
        thickness: Of a slab with air behind it, in wavelengths. ``None`` is a wall so thick that
            nothing returns from its far side.
    """
    root = np.sqrt(permittivity - 1 + cosine**2)
    te = (cosine - root) / (cosine + root)
    tm = (permittivity * cosine - root) / (permittivity * cosine + root)
    if thickness is None:
        return te, tm
    back = np.exp(-4j * np.pi * thickness * root)
    return te * (1 - back) / (1 - te**2 * back), tm * (1 - back) / (1 - tm**2 * back)
