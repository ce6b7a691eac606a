"""The delay that the neutral atmosphere adds to a satellite's signal, as a length.

It is the same for the envelope and the carrier, and at every radio frequency. The zenith delay is
Saastamoinen's, in the standard atmosphere, and the mapping function is Black and Eisner's. Weather
moves the true zenith delay by about 0.1 m.
"""

import numpy as np

from radiotrack.types import Floats

_SEA_LEVEL_HPA = 1013.25
_DRY_M_PER_HPA = 2.2768e-3
_WET_M, _WET_SCALE_HEIGHT_M = 0.1, 2000.0
"""Water vapour's share at middle latitudes, and the height over which it falls by 1/e."""
_CURVATURE = 0.002001
_HIGHEST_M = 40e3
"""The formula for the pressure ends a little higher, where nothing is left to delay a signal."""


def zenith_delay_m(height_m: Floats | float) -> Floats:
    """The standard delay straight up from a height above sea level: 2.41 m at zero."""
    height_m = np.minimum(height_m, _HIGHEST_M)
    pressure_hpa = _SEA_LEVEL_HPA * (1 - 2.2557e-5 * height_m) ** 5.2568
    return _DRY_M_PER_HPA * pressure_hpa + _WET_M * np.exp(-height_m / _WET_SCALE_HEIGHT_M)


def mapping(elevation: Floats | float) -> Floats:
    """The slant delay over the zenith delay, ``1.001 / √(0.002001 + sin² elevation)``.

    It is meant for elevations above 7°. The elevation is in radians.
    """
    return _of_sine(np.sin(elevation))


def mapping_along(sight_m: Floats, velocity_mps: Floats) -> tuple[Floats, Floats]:
    """The same and its rate, from ``[..., 3]`` lines of sight with z up, and their rates."""
    range_m = np.sqrt(np.vecdot(sight_m, sight_m))
    sine = sight_m[..., 2] / range_m
    rising = (velocity_mps[..., 2] - sine * np.vecdot(sight_m, velocity_mps) / range_m) / range_m
    factor = _of_sine(sine)
    return factor, -factor * sine * rising / (_CURVATURE + sine * sine)


def _of_sine(sine: Floats) -> Floats:
    return 1.001 / np.sqrt(_CURVATURE + sine * sine)


def slant_delay_m(elevation: Floats | float, height_m: Floats | float = 0.0) -> Floats:
    """The standard delay towards a satellite at an elevation in radians. Arguments broadcast."""
    return zenith_delay_m(height_m) * mapping(elevation)
