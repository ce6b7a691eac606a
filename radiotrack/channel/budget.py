"""Powers and noise."""

from radiotrack.types import Floats

THERMAL_NOISE_DBM_PER_HZ = -173.98
"""At 290 K."""


def from_db(level_db: float) -> float:
    """A ratio of powers, from decibels."""
    return 10 ** (level_db / 10)


def watts(power_dbm: float) -> float:
    """A power, from decibels over a milliwatt."""
    return 1e-3 * from_db(power_dbm)


def noise_density(noise_figure_db: float) -> float:
    """A receiver's noise at its input, in watts per hertz."""
    return watts(THERMAL_NOISE_DBM_PER_HZ + noise_figure_db)


def active_gain(supply_w: float, input_w: Floats) -> Floats:
    """The power gain of an active surface, which adds as much output as its supply gives.

    Args:
        input_w: Signal and noise, summed over its elements.
    """
    return 1 + supply_w / input_w
