"""What an estimator returns: paths, their joint covariance, and what could not be known."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Flag, auto
from typing import Any, NamedTuple

import numpy as np

from radiotrack.errors import InputError
from radiotrack.estimation.paths.model import Path
from radiotrack.geometry import sphere
from radiotrack.types import Complexes, Floats, Ints


class Caveat(Flag):
    """Reasons not to take a path and its covariance at face value."""

    NONE = 0
    MIRROR = auto()
    """A flat array sees the same from behind."""
    ALIASED = auto()
    """Another value within reach gives the very same response: a grating lobe, a Doppler alias."""
    AMBIGUOUS = auto()
    """Another lobe of the likelihood is about as high."""
    UNRESOLVED = auto()
    """Another path is within half a resolution cell, so the two may be one, or three."""
    UNOBSERVABLE = auto()
    """The data say next to nothing of some parameter, or of one axis of it."""
    POOR_FIT = auto()
    """More is left over than noise and model error explain. The covariance is widened for it."""
    OUTSIDE = auto()
    """The likelihood peaks outside the region that was to be searched."""


class Angles(NamedTuple):
    """A direction in degrees: azimuth from x towards y, and elevation from their plane towards z.

    A deviation is infinite where the angle is unknown, as the azimuth is along z.
    """

    azimuth_deg: float
    azimuth_std_deg: float
    elevation_deg: float
    elevation_std_deg: float


@dataclass(frozen=True, eq=False)
class EstimatedPath(Path):
    """A path found in data. Besides its parameters, ``"log_gain"`` names ``ln |gain|``.

    Attributes:
        snr: Its energy over the noise variance, summed over all the data.
        widening: The noise variance that its gain feels, with model error and any poor fit
            nearby, over that of the white noise.
        caveats: Reasons to doubt it.
        alternatives: Other sets of values that fit about as well.
    """

    snr: float
    widening: float
    caveats: Caveat
    alternatives: tuple[Mapping[str, Any], ...]
    _joint: Floats = field(repr=False)
    _rows: Mapping[str, Ints] = field(repr=False)

    @classmethod
    def of(cls, path: Path, snr: float, covariance: Floats) -> "EstimatedPath":
        """A ``path`` that was not fitted, with its ``snr`` and a ``covariance`` such as its CRB."""
        rows = {factor.name: np.r_[errors] for factor, _, errors in path.model.parts}
        return cls(path.model, path.gain, path.values, snr, 1.0, Caveat.NONE, (), covariance, rows)

    def covariance(self, *names: str) -> Floats:
        """The joint covariance of the parameters ``names`` in order, or else of all the model's."""
        rows = [row for name in names or self.model.names for row in self._rows[name]]
        return self._joint.take(rows, 0).take(rows, 1)

    def std(self, name: str) -> float:
        """The root mean square error of the parameter ``name``, over all of its axes."""
        return float(np.sqrt(np.trace(self.covariance(name))))

    def angles(self, name: str = "direction", rotation: Floats | None = None) -> Angles:
        """The azimuth and elevation of a direction or a position, with their deviations.

        Args:
            name: Of its factor.
            rotation: ``[3, 3]`` from the array's frame to the one that the angles are wanted in.
        """
        if np.shape(self.values.get(name, 0.0)) != (3,):
            raise InputError(f"{name}: expected a direction or a position among {self.model.names}")
        point, covariance = self[name], self.covariance(name)
        if len(covariance) == 2:
            covariance = sphere.tangent_basis(point) @ covariance @ sphere.tangent_basis(point).T
        turn = np.eye(3) if rotation is None else np.asarray(rotation, float)
        x, y, z = turn @ point
        azimuth, elevation = np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))
        east = np.array([-np.sin(azimuth), np.cos(azimuth), 0])
        axes = np.array([east, np.cross(sphere.unit(turn @ point), east)]) @ turn
        lengths = np.array([np.hypot(x, y) + 1e-150, np.linalg.norm(point)])
        std = np.sqrt(np.maximum(np.vecdot(axes @ covariance, axes), 0)) / lengths
        std = np.degrees(np.where(std < np.pi / 2, std, np.inf))
        return Angles(*map(float, (np.degrees(azimuth), std[0], np.degrees(elevation), std[1])))


@dataclass(frozen=True, eq=False)
class Fit:
    """The paths in some data.

    Attributes:
        paths: Strongest first.
        noise_variance: That of the residual: the given variance times ``misfit``, if one was given.
        misfit: The residual's power over the given noise variance, or 1 if none was given.
        residual: The data less the paths and the clutter.
    """

    paths: tuple[EstimatedPath, ...]
    noise_variance: Floats | float
    misfit: float
    residual: Complexes = field(repr=False)

    def named(self, model: str) -> list[EstimatedPath]:
        """The paths of the kind that is named ``model``, strongest first."""
        return [path for path in self.paths if path.model.name == model]

    def covariance(self, *parameters: tuple[EstimatedPath, str]) -> Floats:
        """The joint covariance of ``parameters``, each a path and a name, in the order given."""
        rows = [row for path, name in parameters for row in path._rows[name]]
        return self.paths[0]._joint[np.ix_(rows, rows)]
