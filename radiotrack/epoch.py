"""What one turn of the loop asks of the devices, and what it gets back."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntFlag

import numpy as np

from radiotrack.types import IQ, Bools, Complexes, Floats, Ints


class Fault(IntFlag):
    """What went wrong with a capture. The values are part of the recording format."""

    NONE = 0
    CLIPPED = 1
    SHORT_READ = 2
    LOST_SAMPLES = 4
    INTERFERENCE = 8
    NO_FRAME = 16
    NO_SWITCH = 32

    @classmethod
    def names_in(cls, masks: Ints) -> list[str]:
        """Every fault in some captures' ``masks``, in lower case, as often as it occurs."""
        return [str(each.name).lower() for mask in masks[masks != 0] for each in cls(int(mask))]


ACKNOWLEDGED = "acknowledged_s"
"""The note that the devices add to a plan whose captures span a switch: ``[slot]`` time from the
start of the capture until every surface had acknowledged."""


@dataclass(frozen=True)
class Plan:
    """The slots of one epoch.

    Attributes:
        time_s: ``[slot]`` start of each capture, since the start of the run. A system asks for
            these times; the plan as applied holds the times that the devices achieved.
        profiles: By surface, ``[slot, element]`` reflection coefficients. Where captures span a
            switch (``rig.timing.switched``), these are in force after it.
        beams: By radio with analogue beams, ``[slot, chain, element]`` precoder or combiner
            weights. They multiply the element signals as they are, without conjugation.
        kind: What the system means by this epoch, such as ``"sweep"``.
        notes: Small arrays that the system needs in order to read the epoch again in a replay.
        before: By surface, ``[slot, element]`` in force at the start of a capture that spans a
            switch. Left out, it is what the slot before left. The plan as applied always has it.
    """

    time_s: Floats
    profiles: Mapping[str, Complexes] = field(default_factory=dict)
    beams: Mapping[str, Complexes] = field(default_factory=dict)
    kind: str = "probe"
    notes: Mapping[str, Floats] = field(default_factory=dict)
    before: Mapping[str, Complexes] = field(default_factory=dict)

    @property
    def centre_s(self) -> float:
        """The instant that the epoch's estimates refer to."""
        return float(self.time_s[0] + self.time_s[-1]) / 2


@dataclass(frozen=True)
class Capture:
    """The samples that one receiver took.

    Attributes:
        iq: ``[slot, channel, sample, 2]``.
        faults: ``[slot]`` bit masks of :class:`Fault`.
        host_time_s: ``[slot]`` Unix time at which the host had the samples.
    """

    iq: IQ
    faults: Ints
    host_time_s: Floats

    @classmethod
    def concatenate(cls, parts: Sequence["Capture"]) -> "Capture":
        """The slots of the captures ``parts``, in order."""
        return cls(
            np.concatenate([part.iq for part in parts]),
            np.concatenate([part.faults for part in parts]),
            np.concatenate([part.host_time_s for part in parts]),
        )


@dataclass(frozen=True)
class Epoch:
    """All that is recorded of one turn of the loop.

    Attributes:
        index: Counts from 0.
        plan: The plan as applied.
        captures: By receiver.
        imu: ``[sample, 7]`` inertial samples since the epoch before: time, body-frame rate in
            rad/s, and body-frame specific force in m/s² (or velocity in m/s, for odometry).
    """

    index: int
    plan: Plan
    captures: Mapping[str, Capture]
    imu: Floats = field(default_factory=lambda: np.empty((0, 7)))


@dataclass(frozen=True)
class Response:
    """The channel as one receiver saw it in one epoch. A stream is one transmit chain.

    Attributes:
        values: ``[slot, channel, stream, subcarrier]``, at the middle of each capture.
        frequency_hz: ``[stream, subcarrier]`` offsets from the carrier.
        time_s: ``[slot]`` middle of each capture.
        noise_variance: ``[slot, channel]`` variance of one entry of ``values``.
        faults: ``[slot]`` bit masks of :class:`Fault`, the capture's and the sounder's.
        cfo_hz: ``[slot]`` carrier offset that was removed.
        reverse: As ``values``: the reply, measured at the transmitter's end, if there was one.
    """

    values: Complexes
    frequency_hz: Floats
    time_s: Floats
    noise_variance: Floats
    faults: Ints
    cfo_hz: Floats
    reverse: Complexes | None = None

    @property
    def usable(self) -> Bools:
        """``[slot]`` true where nothing went wrong."""
        return self.faults == 0

    def heard(self, stream: int) -> Bools:
        """``[slot]`` usable and holding ``stream``. One that was not sent is zero throughout."""
        return self.usable & self.values[:, 0, stream].any(-1)
