"""The scaling of measurement noise from innovations."""

from collections.abc import Sequence

from radiotrack.tracking.models import Measurement
from radiotrack.tracking.observation import Innovation, Observation

_RATE = 0.06
"""The weight of one innovation, once there have been many."""
_FIRST_RATE = 0.25
_WORST_NIS = 8.0
"""Per degree of freedom. An outlier counts as no more than this."""
_NOMINAL = (0.25, 1e4)
"""The limits of a scale where the covariance rests on a typical room or sensor."""
_MEASURED = (0.6, 1e4)
"""Likewise where it rests on measured noise. It then applies only above ``_SLACK``."""
_SLACK = 1.5


class NoiseScales:
    """By an observation's name, the factor on its covariance that makes its NIS average 1."""

    def __init__(self) -> None:
        self._scales: dict[str, float] = {}
        self._counts: dict[str, int] = {}

    def __getitem__(self, measurement: Measurement) -> float:
        if not isinstance(measurement, Observation):
            return 1.0
        scale = self._scales.get(measurement.name, 1.0)
        return scale if measurement.is_nominal or scale > _SLACK else 1.0

    def learn(self, innovations: Sequence[Innovation]) -> None:
        """Take an epoch's innovations, those that the gate turned away too."""
        # A lone link has nothing to disagree with, so small innovations say little for it.
        is_alone = len({each.source for each in innovations}) < 2
        for each in innovations:
            observation = each.measurement
            if not isinstance(observation, Observation):
                continue
            name, scale = observation.name, self._scales.get(observation.name, 1.0)
            count = self._counts[name] = self._counts.get(name, 0) + 1
            nis = min(each.nis / each.dim, _WORST_NIS) * self[observation] / scale
            rate = max(_RATE, _FIRST_RATE / count**0.5) if observation.is_nominal else _RATE / 2
            # An error that lasts soon stops showing in the innovations, but it has not gone.
            if nis < 1 and is_alone and scale <= 1:
                continue
            if nis < 1:
                rate /= observation.mean_repeats**0.5
            scale *= 1 + rate * each.noise_share * (nis - 1)
            least, most = _NOMINAL if observation.is_nominal else _MEASURED
            self._scales[name] = min(max(scale, least), most)
