"""One Pluto that is cabled to itself, as a path for any samples."""

import math
from dataclasses import replace

import numpy as np

from firmware_configs.profiles import receive_gain_range_db
from hil.emulator.randomness import complex_normal, generator
from hil.playback import frames
from hil.playback.marker import MARKER, Passband, find_marker, marker
from hil.radios.base import Radio, Readback, Tuning
from hil.radios.gain import find_gain
from radiotrack.epoch import Fault
from radiotrack.errors import JobError
from radiotrack.ofdm.demodulation import to_complex
from radiotrack.types import ADC_FULL_SCALE, Complexes

_PROBING = Tuning(2.45e9, 20e6, 20e6, 1, 1, transmit_gain_db=-30.0, receive_gain_db=30.0)
"""Any unit as sold can do this. A bare cable then brings the receiver a microwatt at most."""
_PROBE_BACKOFF_DB = 15.0
_USUAL_LOSS_DB = 30.0
_LEAST_LOSS_DB, _MOST_LOSS_DB = 15.0, 52.0
"""A unit's levels are known to about 10 dB. Past the most, its own crosstalk could be the path."""
_HEADROOM_DB = 6.0
_CLIPPED_STEP_DB = 6.0
_PASSBAND_MARKERS = 64
"""Averaged, so that the passband's error lies below the noise of a whole epoch."""
_LINEAR_BACKOFF_DB = 20.0
"""The passband is measured no nearer to full scale, or it would hold the compression too."""
_ATTEMPTS = 6
_WIRING = "cable TX to RX through an attenuator of 30 dB"


class Player:
    """Checks the cable at a low power, finds the gains, and then plays samples.

    Args:
        label: How messages name the radio.
        backoff_db: The RMS of what is sent, below the DAC's full scale.

    Attributes:
        readback: The unit's settings, with ``backoff_db`` and the cable's ``loss_db``.
        tuning: The settings now. The receive gain comes down if a frame clips.
        resent: How many frames have had to be sent again.
    """

    def __init__(self, radio: Radio, label: str, backoff_db: float) -> None:
        self._radio, self._label, self._backoff_db = radio, label, backoff_db
        self.resent = 0
        loss_db = self._measure_loss_db()
        # The LO's leakage is least at full gain, so only a small attenuator brings that down.
        tuning = replace(_PROBING, transmit_gain_db=float(min(0, round(loss_db - _USUAL_LOSS_DB))))
        noise = frames.Frame(complex_normal(generator(0, "playback"), (MARKER,))).signal
        gain_db = find_gain(
            radio, tuning, headroom_db=_HEADROOM_DB, sending=frames.to_counts(noise, backoff_db)
        )
        self.tuning = replace(tuning, receive_gain_db=gain_db)
        how = {"backoff_db": backoff_db, "loss_db": round(loss_db, 1)}
        self.readback: Readback = radio.tune(self.tuning) | how
        heard, _ = self._hear_marker(max(backoff_db, _LINEAR_BACKOFF_DB), _PASSBAND_MARKERS)
        self._passband = Passband(heard)

    def play(self, samples: Complexes) -> Complexes:
        """What comes back of ``[sample]`` with an RMS of about 1, however many there are."""
        count = -(-len(samples) // frames.MOST_PAYLOAD)
        # Parts of one length, so that the receiver keeps its buffer.
        parts = np.resize(samples, (count, -(-len(samples) // count)))
        return np.concatenate([self._carry(frames.Frame(part)) for part in parts])[: len(samples)]

    def _carry(self, frame: frames.Frame) -> Complexes:
        counts, causes = frames.to_counts(frame.signal, self._backoff_db), set()
        for _ in range(_ATTEMPTS):
            self._radio.transmit(counts)
            capture = self._radio.capture(len(frame.signal) + frames.OVERLAP)
            if not capture.faults[0]:
                payload = frame.recover(to_complex(capture.iq[0, 0]), self._passband)
                if payload is not None:
                    return payload
            elif capture.faults[0] & Fault.CLIPPED:
                self._turn_down()
            causes.update(Fault.names_in(capture.faults) or ["no_frame"])
            self.resent += 1
        cure = "its cable and attenuator" if "no_frame" in causes else "its USB connection"
        raise JobError(
            f"{self._label} lost the same frame {_ATTEMPTS} times "
            f"({', '.join(sorted(causes)).replace('_', ' ')}): check {cure}"
        )

    def _turn_down(self) -> None:
        gain_db = self.tuning.receive_gain_db - _CLIPPED_STEP_DB
        if gain_db < receive_gain_range_db(self.tuning.carrier_hz)[0]:
            raise JobError(f"{self._label} clips at its lowest gain: {_WIRING}")
        self.tuning = replace(self.tuning, receive_gain_db=gain_db)
        self._radio.tune(self.tuning)

    def _hear_marker(self, backoff_db: float, count: int) -> tuple[Complexes, float]:
        """The mean of so many markers as they came back, from its start, and their RMS."""
        self._radio.transmit(frames.to_counts(marker(), backoff_db))
        for _ in range(_ATTEMPTS):
            capture = self._radio.capture(count * MARKER)
            if capture.faults[0] & ~Fault.CLIPPED:
                continue
            each = to_complex(capture.iq[0, 0]).reshape(count, MARKER)
            heard = each.mean(axis=0)
            found, first, last = map(find_marker, (heard, each[0], each[-1]))
            if not (found and first and last):
                raise JobError(f"{self._label} does not hear itself: {_WIRING}")
            # Not every unit flags lost samples. They move the marker by more than its peak's doubt.
            if (last.start - first.start + 1) % MARKER <= 2:
                return np.roll(heard, -found.start), found.amplitude
        raise JobError(f"{self._label} loses samples in every capture: check its connection")

    def _measure_loss_db(self) -> float:
        """From TX to RX, taking both full scales to be alike at a gain of 0 dB."""
        self._radio.tune(_PROBING)
        _, amplitude = self._hear_marker(_PROBE_BACKOFF_DB, 2)
        lossless_db = _PROBING.transmit_gain_db + _PROBING.receive_gain_db - _PROBE_BACKOFF_DB
        loss_db = lossless_db - 20 * math.log10(amplitude / ADC_FULL_SCALE)
        if loss_db < _LEAST_LOSS_DB:
            raise JobError(
                f"{self._label} hears itself with a loss of only {max(loss_db, 0):.0f} dB, so the "
                f"attenuator is missing and full power could harm the receiver: {_WIRING}"
            )
        if loss_db > _MOST_LOSS_DB:
            raise JobError(
                f"{self._label} hears itself {loss_db:.0f} dB down, as it would with no cable: "
                f"{_WIRING}"
            )
        return loss_db
