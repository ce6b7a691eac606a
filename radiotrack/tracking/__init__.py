"""Filters and a smoother on any manifold. Nothing here knows of radios."""

from collections.abc import Callable
from typing import Any

from radiotrack.geometry.manifolds import SE3, SO3, Circle, Euclidean, Product, Sphere
from radiotrack.tracking.base import Filter, Update
from radiotrack.tracking.baselines import EulerFilter, LinearisedFilter
from radiotrack.tracking.belief import Belief
from radiotrack.tracking.kalman import ErrorStateFilter, FusionFilter
from radiotrack.tracking.models import Measurement, Motion
from radiotrack.tracking.motion import constant_velocity, inertial
from radiotrack.tracking.smoother import smooth
from radiotrack.tracking.ukf import UnscentedFilter

__all__ = [
    "FILTERS",
    "SE3",
    "SO3",
    "Belief",
    "Circle",
    "ErrorStateFilter",
    "Euclidean",
    "EulerFilter",
    "Filter",
    "FusionFilter",
    "LinearisedFilter",
    "Measurement",
    "Motion",
    "Product",
    "Sphere",
    "UnscentedFilter",
    "Update",
    "constant_velocity",
    "inertial",
    "smooth",
]


def _euler_ekf(**settings: Any) -> Filter:
    return EulerFilter(ErrorStateFilter(**settings))


def _euclidean_ukf(**settings: Any) -> Filter:
    return EulerFilter(UnscentedFilter(**settings))


FILTERS: dict[str, Callable[..., Filter]] = {
    "ukf": UnscentedFilter,
    "eskf": ErrorStateFilter,
    "fusion": FusionFilter,
    "ekf": _euler_ekf,
    "euclidean-ukf": _euclidean_ukf,
    "lkf": LinearisedFilter,
}
"""Filters by their ``--tracker`` names. All take ``gate_probability`` and ``iterations``."""
