"""The radios' own frequency response, which would otherwise be read as multipath."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, PlainSerializer, model_validator

from radiotrack.errors import JobError
from radiotrack.schema import Decibels, Positive, Table
from radiotrack.types import Complexes, Floats

_CORNERS = {"transmit": (1.6, 5.0), "receive": (1.4, 2.5)}
"""Of an AD936x's Butterworth filter and its single pole, over half the analogue bandwidth."""
_POINTS = 21
_STIFFNESS = 0.01
"""Just enough to carry the curve smoothly over subcarriers that are empty."""
_AS_LIST = PlainSerializer(list)
MOST_ASYMMETRY = 0.03
"""Of a cable. It allows the RF stages a tilt of 0.9 dB across the band, or one echo 27 dB down."""


def ad936x_response(
    way: Literal["transmit", "receive"], frequency_hz: Floats, bandwidth_hz: float
) -> Complexes:
    """The nominal analogue filters of one direction, at offsets from the carrier.

    ``1 / ((1 + s)(1 + s + s²)(1 + p))``, where ``s`` and ``p`` are ``jf`` over the two corners.
    """
    s, p = (2j * frequency_hz / (corner * bandwidth_hz) for corner in _CORNERS[way])
    return 1 / ((1 + s) * (1 + s + s * s) * (1 + p))


class Passband(Table):
    """The response of a transmitter and a receiver together, measured through a cable."""

    sample_rate_hz: Positive
    """The rate at which it was measured."""
    bandwidth_hz: Positive | None = None
    """The analogue bandwidth at which it was measured, if that is known."""
    span_hz: Annotated[tuple[float, float], _AS_LIST]
    """The lowest and highest offset from the carrier. The points lie evenly between them."""
    gain_db: Annotated[tuple[Decibels, ...], Field(min_length=2, max_length=4096), _AS_LIST]
    """At each point, against the middle of the band."""
    phase_deg: Annotated[tuple[float, ...], _AS_LIST]
    """At each point, less what a delay accounts for."""

    @model_validator(mode="after")
    def _points_match(self) -> Self:
        if len(self.phase_deg) != len(self.gain_db) or self.span_hz[0] >= self.span_hz[1]:
            raise ValueError("expected a phase for each gain, and a span that rises")
        return self

    def fits(self, sample_rate_hz: float, bandwidth_hz: float | None) -> bool:
        """Whether it holds at these settings, which choose the digital and analogue filters."""
        pairs = (sample_rate_hz, self.sample_rate_hz), (bandwidth_hz, self.bandwidth_hz)
        return all(abs(asked / held - 1) < 1e-3 for asked, held in pairs if asked and held)

    def response(self, frequency_hz: Floats) -> Complexes:
        """What the radios multiply a signal by. Past its span, the value at the nearer end."""
        points = 10 ** (np.array(self.gain_db) / 20) * np.exp(1j * np.radians(self.phase_deg))
        return _spline(self.span_hz, len(points), frequency_hz) @ points

    @property
    def asymmetry(self) -> float:
        """The RMS share of it that no filter of I and Q explains, but multipath would.

        Such a filter has ``H(-f) = conj(H(f))``. A delay and a phase are allowed for.
        """
        reach_hz = min(-self.span_hz[0], self.span_hz[1])
        if reach_hz <= 0:
            return 0.0
        frequency_hz = np.linspace(-reach_hz, reach_hz, 4 * _POINTS)
        response = self.response(frequency_hz)
        mirrored = response[::-1].conj()
        response = response * np.exp(-1j * np.angle(np.vdot(mirrored, response)))
        return float(np.linalg.norm(response - mirrored) / np.linalg.norm(response) / 2)


def measure_passband(
    values: Complexes, frequency_hz: Floats, sample_rate_hz: float, bandwidth_hz: float | None
) -> Passband:
    """The smooth response that captures through a cable have in common.

    Args:
        values: ``[capture, subcarrier]``, each with a phase of its own, and a delay that is
            within a fraction of a sample of zero.
        frequency_hz: ``[subcarrier]`` offsets from the carrier.
    """
    if len(frequency_hz) < 2:
        raise JobError("a passband cannot be measured on one subcarrier")
    span_hz = float(frequency_hz.min()), float(frequency_hz.max())
    points = smooth(without_delay(values, frequency_hz).mean(axis=0), frequency_hz)
    points /= np.abs(_spline(span_hz, len(points), np.zeros(1)) @ points)
    return Passband(
        sample_rate_hz=sample_rate_hz,
        bandwidth_hz=bandwidth_hz,
        span_hz=span_hz,
        gain_db=tuple(np.round(20 * np.log10(np.abs(points)), 4).tolist()),
        phase_deg=tuple(np.round(np.angle(points, deg=True), 3).tolist()),
    )


def without_delay(values: Complexes, frequency_hz: Floats) -> Complexes:
    """``[capture, subcarrier]``, each less the straight line through its phase."""
    level = values * np.exp(-1j * np.angle(values.sum(axis=-1, keepdims=True)))
    line = np.vander(frequency_hz / np.abs(frequency_hz).max(), 2)
    return level * np.exp(-1j * (np.angle(level) @ np.linalg.pinv(line).T) @ line.T)


def smooth(response: Complexes, frequency_hz: Floats) -> Complexes:
    """``[point]`` of the cubic spline nearest to ``[subcarrier]``, evenly over their span."""
    count = int(np.clip(len(frequency_hz) // 3, 2, _POINTS))
    basis = _spline((frequency_hz.min(), frequency_hz.max()), count, frequency_hz)
    # Across a wide gap, as at DC, so little would let the noise at its edges swing the curve.
    is_held = np.abs(basis).max(axis=0)[1:-1] > 0.3
    bending = np.where(is_held, _STIFFNESS, 1.0)[:, None] * np.diff(np.eye(count), 2, axis=0)
    return np.linalg.solve(basis.T @ basis + bending.T @ bending, basis.T @ response)


def _spline(span_hz: tuple[float, float], points: int, frequency_hz: Floats) -> Floats:
    """``[..., point]`` weights that interpolate evenly spaced points."""
    from scipy.interpolate import CubicSpline

    cardinal = CubicSpline(np.linspace(*span_hz, points), np.eye(points))
    return cardinal(np.clip(frequency_hz, *span_hz))
