"""Delay, Doppler, direction and position of the paths in a channel response, with covariances."""

from radiotrack.estimation.directions import Direction, Position
from radiotrack.estimation.factors import Factor, Known
from radiotrack.estimation.likelihood import estimate_paths
from radiotrack.estimation.mixture import synthesise
from radiotrack.estimation.model import Clutter, Interference, Path, PathModel
from radiotrack.estimation.results import Caveat, EstimatedPath, Fit
from radiotrack.estimation.subspace import Spectrum, estimate_subspace
from radiotrack.estimation.tones import Cosine, Delay, Doppler

__all__ = [
    "Caveat", "Clutter", "Cosine", "Delay", "Direction", "Doppler", "EstimatedPath", "Factor",
    "Fit", "Interference", "Known", "Path", "PathModel", "Position", "Spectrum",
    "estimate_paths", "estimate_subspace", "synthesise",
]  # fmt: skip
