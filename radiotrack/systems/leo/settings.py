"""The keys of ``rig.settings`` for ``leo``."""

from typing import Annotated, Literal

from pydantic import Field

from radiotrack.schema import NonNegative, Positive, Table


class LeoSettings(Table):
    """How the beams are chosen, how measurements are weighed, and what is known of the clocks."""

    beams: Literal["steered", "random"] = "steered"
    """Beams and profiles scattered about the prediction, or the paper's random phases."""
    beam_seed: Annotated[int, Field(ge=0)] = 0
    """Chooses either."""
    squint: Annotated[float, Field(gt=0, lt=1)] = 0.4
    """How far a steered beam aims off the prediction, as a share of the way to its first null."""
    surface_range_m: Positive = 200.0
    """A surface further away than this is neither steered at nor listened for."""
    belief: Literal["fisher", "estimator", "identity"] = "fisher"
    """A measurement's covariance: the inverse Fisher information averaged over the sigma points,
    the estimator's own, or 1 s², 1 Hz² and 1 rad²."""
    length_floor_m: NonNegative = 1e-3
    """Added in quadrature to the deviation of every path's length."""
    rate_floor_mps: NonNegative = 1e-3
    """Likewise for its rate of change."""
    direction_floor_deg: NonNegative = 0.01
    """Likewise for its directions."""
    state: Literal["9d", "9d-matrix", "6d"] = "9d"
    """The orientation on SO(3), as the nine free entries of a matrix, or left out. The last two are
    baselines, for a sensor of the kind `world_acceleration`."""
    satellite_bias_s: float = 100e-9
    """The delay that a satellite's clock is expected to add."""
    satellite_bias_std_s: NonNegative = 12e-9
    """Its spread from one satellite to the next."""
    clock_bias_std_s: NonNegative = 0.0
    """Spread of the receiver's clock at the start."""
    clock_drift_std: NonNegative = 0.0
    """Spread of its rate, in seconds per second."""
    clock_noise: NonNegative = 0.0
    """Random walk of that rate, in 1/√s. With these three at zero, the state has no such clock."""
    acceleration_noise: NonNegative = 1.0
    """With no motion sensor, in m/s²/√Hz."""
    turn_noise: NonNegative = 0.2
    """With no motion sensor, in rad/√s."""
