"""One receiver of a recording, as something to sound."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from hil.files.captures import CaptureFile
from hil.files.text import choose, split_part
from hil.jobs.replay import recorded_receivers, recorded_rig
from hil.radios.base import Tuning
from hil.recording import Recording
from hil.sensing.snapshots import Snapshot, snapshots
from radiotrack.errors import JobError
from radiotrack.ofdm.demodulation import to_complex
from radiotrack.ofdm.frames import Stretch
from radiotrack.ofdm.windows import Windows


def is_recording(source: object) -> bool:
    """By its name, which may end in ``:RECEIVER``."""
    is_named = isinstance(source, str | Path)
    return is_named and split_part(str(source))[0].suffix.lower() in (".h5", ".hdf5")


class RecordedSlots:
    """The slots of ``FILE`` or ``FILE:RECEIVER``, each a capture with a start of its own.

    Attributes:
        waveform: ``[stream, sample]`` as it was sent.
        first: The first slot without a fault, with the second channel's calibration taken out.
        duration_s: From the start of the first slot to the end of the last.
        gap_s: The usual time from the end of one slot to the start of the next.
        pluto: The receiver's settings if it is one, with a transmit channel if the sender is too.
        passband: Its own response, if that has been calibrated.
    """

    def __init__(self, source: str | Path) -> None:
        self._path, part = split_part(source)
        with Recording(self._path) as recording:
            self._rig = rig = recorded_rig(recording.header, str(self._path))
            self._receiver = choose(self._path, "receiver", rig.receivers, part)
            self.waveform = recording.header.waveform @ np.array([1, 1j])
            self._start_s, self.duration_s, self.gap_s = np.nan, 0.0, 0.0
            gaps_s: list[float] = []
            for epoch in recording:
                for time_s in epoch.plan.time_s.tolist():
                    self._start_s = float(np.fmin(self._start_s, time_s))
                    if self.duration_s and len(gaps_s) < 1000:
                        gaps_s.append(time_s - self._start_s - self.duration_s)
                    self.duration_s = time_s - self._start_s + rig.waveform.capture_s
        self.gap_s = float(np.median(gaps_s or [0.0]))
        if (found := next(self._slots(), None)) is None:
            raise JobError(f"{source}: no slot holds the pilot without a fault")
        radio, samples = rig.radios[self._receiver], to_complex(found[2].stored)
        self.passband = self.pluto = None
        for calibration in radio.calibrations:
            samples[1:2] /= calibration.response(np.zeros(1))
            self.passband = calibration.passband
        self.first = replace(found[2], name=str(source), stored=samples)
        if radio.is_pluto:
            both = all(each.is_pluto for each in rig.transmitters.values())
            self.pluto = replace(Tuning.of(rig, self._receiver), transmit_channels=int(both))

    def snapshots(self, windows: Windows, step_s: float) -> Iterator[Snapshot]:
        """Of every sound slot at its own CFO, demodulated otherwise as ``windows`` says."""
        waveform = self._rig.waveform
        rate_hz = waveform.sample_rate_hz
        for run, (time_s, cfo_hz, slot) in enumerate(self._slots()):
            offset = cfo_hz / rate_hz * windows.waveform.period
            own = replace(windows, samples=slot, offset=offset, drift=cfo_hz / waveform.carrier_hz)
            yield from snapshots(own, Stretch(0, slot.shape[1]), run, rate_hz, step_s, time_s)

    def _slots(self) -> Iterator[tuple[float, float, CaptureFile]]:
        """The start, the CFO and the samples of each that has no fault. A cable is left out."""
        rig, name = self._rig, self._receiver
        signal = rig.waveform.sample_rate_hz, rig.waveform.carrier_hz
        antennas = rig.radios[name].antennas[0].channels
        with Recording(self._path) as recording:
            sound = recorded_receivers(recording.header, rig)
            for epoch in (each for each in recording if name in each.captures):
                response = sound(name, replace(epoch, plan=replace(epoch.plan, before={})), None)
                for slot in np.flatnonzero(response.usable):
                    iq = epoch.captures[name].iq[slot, :antennas]
                    time_s = float(epoch.plan.time_s[slot]) - self._start_s
                    yield time_s, float(response.cfo_hz[slot]), CaptureFile(name, iq, *signal)
