"""The rate of a link's carrier phase, from packets that go there and back.

A packet is received as ``H(f) · exp(jθ − j2πfε)``, where ``θ`` is the phase between the two
oscillators and ``ε`` the packet's own timing error. Its reply has ``−θ``. So the product of the two
is free of both oscillators, and turns by ``−4π / λ`` for each metre by which the path lengthens.

Indoors that product is a sum of paths, and the rate of its phase is their mean, which is nearer to
zero than that of any one. Two steps single out the direct path: each packet is read on the leading
edge of its delay profile, and the rate is the peak of the Doppler spectrum over an epoch.
"""

import numpy as np

from radiotrack.channel.links import Link
from radiotrack.estimation.peaks import vertex
from radiotrack.measurement.base import Observable, Predictions
from radiotrack.measurement.models import RANGE_RATE
from radiotrack.measurement.timing import strongest_lengths_m
from radiotrack.tracking.belief import Belief
from radiotrack.tracking.detection import Detection, Noise
from radiotrack.types import SPEED_OF_LIGHT_MPS, Complexes, Floats

LEAST_PACKETS = 8
"""Of one link in an epoch. Fewer do not tell a tone from noise."""
_LEAD = 0.5
"""How far before the peak of a delay profile it is read, in resolution cells. A lone path is 4 dB
down there, and one that comes half a cell later has its null."""
_OVERSAMPLING = 8
_MOST_CELLS = 128
"""Of a Doppler spectrum, however many packets there are."""
_FALSE_ALARM = 0.02
_FINEST = 0.2
"""The deviation of a lone path's rate, in resolution cells. The peak is the mean rate over the
epoch, and not that at its middle."""
_WEAKEST = 0.1
"""The least that a path's share of the signal is taken to be."""
_CLEAR, _LEAST_LOOKS = 0.78, 4
"""The mean share, over at least so many epochs, that marks a line of sight: a Rician factor of
5.5 dB. Measured Wi-Fi links gave up to 5 dB through walls, and the best in a room 6 to 14 dB."""


def epoch_for(wavelength_m: float, acceleration_noise: float) -> float:
    """The duration ``T`` over which a rate drifts by its resolution: ``q √T = λ / 2T``."""
    return float((wavelength_m / 2 / acceleration_noise) ** (2 / 3))


def leading_edge(values: Complexes, frequency_hz: Floats) -> Complexes:
    """``[packet, antenna]`` gains of the earliest paths in ``[packet, antenna, subcarrier]``.

    Each packet is timed by its own strongest path, so its timing error drops out.

    Args:
        frequency_hz: ``[subcarrier]`` offsets from the frequency at which that error has no phase.
    """
    if len(frequency_hz) == 1:
        return values[..., 0]
    waves_per_m = frequency_hz / SPEED_OF_LIGHT_MPS
    lengths_m = strongest_lengths_m(values, waves_per_m) - _LEAD / np.ptp(waves_per_m)
    return np.mean(values * np.exp(2j * np.pi * np.outer(lengths_m, waves_per_m))[:, None], -1)


def doppler_peak(products: Complexes, time_s: Floats, near_hz: float) -> tuple[float, float]:
    """The strongest tone in ``[packet, antenna]``, and the share of the power that it holds.

    Args:
        time_s: ``[packet]``, which need not be evenly spaced.
        near_hz: Of a tone's aliases, the one nearest to this is given.
    """
    cells = min(len(time_s), _MOST_CELLS)
    span_hz = min(1 / np.median(np.diff(np.unique(time_s))), cells / np.ptp(time_s))
    count = _OVERSAMPLING * cells
    trials_hz = near_hz + span_hz * (np.arange(count + 1) / count - 0.5)
    tones = np.exp(-2j * np.pi * np.outer(trials_hz, time_s - time_s[0]))
    powers = (np.abs(tones @ products) ** 2).sum(-1)
    best = int(powers[1:-1].argmax()) + 1
    shift = vertex(powers[best - 1 : best + 2] / (powers[best] or 1.0))
    share = powers[best] / len(time_s) / np.vdot(products, products).real
    return float(trials_hz[best] + shift * span_hz / count), float(min(share, 1.0))


class RoundTrips(Observable):
    """The rate of each link's length, from ``Response.values`` and ``Response.reverse``.

    The less a path stands out, the likelier the peak is a reflection's. So the deviation is the
    resolution over the Rician factor ``K``, the power of the peak over that of the other paths. Its
    memory is, by link, the sum of the peak's shares of the signal and their number.
    """

    def has_line_of_sight(self, mover: str) -> bool:
        """Whether one path has stood out on any link of a mover, or it is too early to say."""
        sums = [self.memory.get(link, (0.0, 0)) for link in self.links_of(mover)]
        means = [total / count for total, count in sums if count >= _LEAST_LOOKS]
        return not means or max(means) >= _CLEAR

    def follow(self, predictions: Predictions) -> list[tuple[str, Detection]]:
        return [
            (link.mover, detection)
            for link in self.readings
            if link.mover in predictions
            and (detection := self._rate(link, predictions[link.mover]))
        ]

    def _rate(self, link: Link, prediction: Belief) -> Detection | None:
        response = self.heard.responses[link.receiver.node]
        if response.reverse is None:
            return None
        slots = response.heard(link.stream) & response.reverse[:, 0, link.stream].any(-1)
        if len(np.unique(response.time_s[slots])) < LEAST_PACKETS:
            return None
        time_s, frequency_hz = response.time_s[slots], response.frequency_hz[link.stream]
        # The radios were tuned to the rig's carrier, unless that lies outside what they measured.
        low_hz, high_hz = frequency_hz.min(), frequency_hz.max()
        tuned_hz = 0.0 if low_hz <= 0 <= high_hz else (low_hz + high_hz) / 2
        there, back = (
            leading_edge(
                each[slots, : link.receiver.array.size, link.stream], frequency_hz - tuned_hz
            )
            for each in (response.values, response.reverse)
        )
        # The root gives the power of one way, so that a few strong packets do not decide.
        products = np.sqrt(np.abs(there * back)) * np.exp(1j * np.angle(there * back))

        cycle_m = SPEED_OF_LIGHT_MPS / (self.setup.rig.waveform.carrier_hz + tuned_hz) / 2
        model = self.setup.model(link, [RANGE_RATE], self.heard.plan.centre_s)
        doppler_hz, share = doppler_peak(products, time_s, -model(prediction.mean).item() / cycle_m)
        # Fisher's test for a hidden periodicity, with a trial for each packet
        if len(time_s) * (1 - share) ** (len(time_s) - 1) > _FALSE_ALARM:
            return None
        # Noise, unlike the other paths, is new in each packet.
        signal = abs(np.vdot(products[:-1], products[1:])) / np.vdot(products, products).real
        signal *= len(time_s) / (len(time_s) - 1)
        dominance = float(np.clip(share / max(signal, share), _WEAKEST, 1))
        total, count = self.memory.get(link, (0.0, 0))
        self.memory[link] = total + dominance, count + 1
        variance = (cycle_m / np.ptp(time_s)) ** 2 * (_FINEST**2 + (1 / dominance - 1) ** 2)
        return self.detection(
            model,
            "round trip",
            np.array([-doppler_hz * cycle_m]),
            np.array([[variance]]),
            correlation_time=self.setup.stated_correlation_time,
            noise=Noise.GUESSED,
        )
