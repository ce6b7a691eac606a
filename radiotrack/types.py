"""Array aliases and physical constants."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Complexes = NDArray[np.complexfloating[Any, Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]

IQ = NDArray[np.int16]
"""Samples as a converter takes or gives them, ``[..., sample, 2]`` with I before Q."""

SPEED_OF_LIGHT_MPS = 299_792_458.0
DAC_FULL_SCALE = 32767
ADC_FULL_SCALE = 2047
TINY = 1e-30
"""Added to a divisor that may be zero. Single precision still holds it."""
