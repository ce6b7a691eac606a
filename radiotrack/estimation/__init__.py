"""Delay, Doppler, direction and position of the paths in a channel response, with covariances."""

from radiotrack.estimation.arrays.subspace import Spectrum, estimate_subspace
from radiotrack.estimation.paths.directions import Direction, Position
from radiotrack.estimation.paths.factors import Factor, Known
from radiotrack.estimation.paths.likelihood import estimate_paths
from radiotrack.estimation.paths.mixture import synthesise
from radiotrack.estimation.paths.model import Clutter, Interference, Path, PathModel
from radiotrack.estimation.paths.results import Caveat, EstimatedPath, Fit
from radiotrack.estimation.paths.tones import Cosine, Delay, Doppler

__all__ = [
    "Caveat", "Clutter", "Cosine", "Delay", "Direction", "Doppler", "EstimatedPath", "Factor",
    "Fit", "Interference", "Known", "Path", "PathModel", "Position", "Spectrum",
    "estimate_paths", "estimate_subspace", "synthesise",
]  # fmt: skip
