"""What a base station and the receiver see of each other.

A path is five numbers: its length with the clock's bias, the cosines of its departure to the x and
y axes of the station's array, and those of its arrival to the receiver's. A planar array measures
just these. Unlike a direction on the sphere they have no side, and their errors stay Gaussian for a
path that grazes the array.
"""

from dataclasses import dataclass, replace

import numpy as np

from radiotrack.channel.aperture import Aperture
from radiotrack.epoch import Plan
from radiotrack.geometry import so3
from radiotrack.geometry.manifolds import Euclidean, Product, Sphere
from radiotrack.rig import Rig
from radiotrack.tracking import Measurement
from radiotrack.types import SPEED_OF_LIGHT_MPS, Complexes, Floats

SIGHT = Product(length=Euclidean(1), departure=Sphere(), arrival=Sphere())
"""A line of sight, with each direction in the frame of its array."""
MEASURED = [0, 1, 2, 4, 5]
"""Where the five numbers of a path lie in a point of :data:`SIGHT`."""
_ANY_COSINE = 1e4


class Station:
    """A base station and the receiver.

    Attributes:
        aperture: The station's array, in the world.
        receiver: The receiver's array, in the body frame.
        periods: ``[5]`` after which each number of a path aliases.
    """

    def __init__(self, rig: Rig, name: str) -> None:
        ((self.receiver_name, receiver),) = rig.receivers.items()
        self.name, self.stream = name, rig.streams_of(name).start
        self.power_w, self.wavelength_m = rig.radios[name].power_w, rig.waveform.wavelength_m
        self.frequency_hz = rig.bins[self.stream] * rig.waveform.spacing_hz
        arrays = rig.radios[name].antennas[0], receiver.antennas[0]
        self.aperture, self.receiver = (each.aperture(self.wavelength_m) for each in arrays)
        pitches_m = np.ravel([each.pitch_m or [self.wavelength_m / 2] * 2 for each in arrays])
        step_hz = np.diff(self.frequency_hz).min()
        self.periods = np.array([SPEED_OF_LIGHT_MPS / step_hz, *self.wavelength_m / pitches_m])

    def carried(self, poses: Floats) -> Aperture:
        """The receiver's array in the world, for ``[..., 7]`` poses."""
        return self.receiver.carried(poses[..., :3], so3.matrix(poses[..., 3:7]))

    def sight(self, receiver: Aperture, bias_m: Floats | float = 0.0) -> Floats:
        """``[..., 7]`` points of :data:`SIGHT`."""
        offset_m = (receiver.position_m - self.aperture.position_m)[..., None, :]
        distance_m = np.sqrt(np.vecdot(offset_m, offset_m))
        away = offset_m / distance_m[..., None]
        departure, arrival = away @ self.aperture.rotation, -away @ receiver.rotation
        return np.concatenate([distance_m + bias_m, departure[..., 0, :], arrival[..., 0, :]], -1)

    def sight_of(self, states: Floats) -> Floats:
        """The same for poses, which may have a clock bias in metres behind them."""
        return self.sight(self.carried(states), states[..., 7:8] if states.shape[-1] > 7 else 0.0)

    def direct(self, states: Floats) -> Floats:
        """``[..., 5]`` the direct paths of such states."""
        return self.sight_of(states)[..., MEASURED]

    def nearest_alias(self, paths: Floats, near: Floats) -> Floats:
        """The ``[..., 5]`` paths that look the same as these and are closest to ``near``."""
        return paths - self.periods * np.rint((paths - near) / self.periods)

    def weights(self, plan: Plan) -> tuple[Complexes, Complexes]:
        """``[slot, element]`` precoders and combiners."""
        return plan.beams[self.name][:, 0], plan.beams[self.receiver_name][:, 0]


@dataclass(frozen=True)
class Link:
    """A path that has been measured.

    Attributes:
        value: ``[5]``.
        covariance: ``[5, 5]``.
        sensitivity: ``[4, station element · receiver element]``. Times a relative change of the
            gain between each pair of elements, its real part is how far the four cosines move.
            ``None`` for a wave that is truly plane.
    """

    station: Station
    value: Floats
    covariance: Floats
    sensitivity: Complexes | None = None

    def straightened(self, pose: Floats) -> "Link":
        """Without the error that comes of fitting a plane wave to a direct path to this pose.

        It is some 10⁻⁴ rad at 10 m, which is the noise at the paper's transmit power. The pose
        need only be roughly right.
        """
        if self.sensitivity is None:
            return self
        station, receiver = self.station.aperture, self.station.carried(pose)
        offset_m = receiver.position_m - station.position_m
        distance_m = np.sqrt(offset_m @ offset_m)
        spans_m = (receiver.offsets_m - station.offsets_m[:, None]).reshape(-1, 3)
        along_m = spans_m @ offset_m / distance_m
        sag_m = (np.vecdot(spans_m, spans_m) - along_m**2) / (2 * distance_m)
        change = -along_m / distance_m - 2j * np.pi / self.station.wavelength_m * sag_m
        error = np.concatenate([[0.0], (self.sensitivity @ change).real])
        return replace(self, value=self.value - error, sensitivity=None)

    def without_arrival(self) -> "Link":
        """For a receiver whose orientation is unknown."""
        covariance = np.diag([0, 0, 0, _ANY_COSINE, _ANY_COSINE])
        covariance[:3, :3] = self.covariance[:3, :3]
        return replace(self, covariance=covariance, sensitivity=None)

    def measurement(self, size: int) -> Measurement:
        """As the direct path, for states whose first ``size`` numbers are the pose and the bias."""

        def predict(states: Floats) -> Floats:
            paths = self.station.direct(states[..., :size])
            return paths + (self.station.nearest_alias(paths[0], self.value) - paths[0])

        return Measurement(self.station.name, self.value, self.covariance, predict)
