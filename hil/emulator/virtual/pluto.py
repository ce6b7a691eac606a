"""A Pluto on a loopback port, whose antennas are those of one radio of the emulator."""

import errno
import logging
import socket
import threading
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from hil.emulator.virtual import context
from hil.emulator.virtual.ad936x import MODELS, Ad936x, Path
from hil.emulator.virtual.context import ADC, DAC
from hil.emulator.virtual.faults import Faults, Silence, is_due
from hil.emulator.virtual.iiod import MAX_BUFFER_BYTES, Refusal, Session
from hil.emulator.virtual.serving import LoopbackServer
from hil.radios.base import Tuning
from hil.radios.libiio import transpose
from radiotrack.errors import InputError, JobError
from radiotrack.types import IQ

log = logging.getLogger(__name__)

_CHANNELS_BY_MASK = {0b0011: 1, 0b1111: 2}
_NOMINAL_REFERENCE_HZ = 40e6


class Air(Protocol):
    """What a virtual radio needs of the emulator."""

    def serial(self, radio: str, /) -> str: ...
    def tune(self, radio: str, tuning: Tuning, /) -> object: ...
    def transmit(self, radio: str, iq: IQ | None, /) -> None: ...
    def listen(self, radio: str, samples: int, /) -> IQ: ...


@dataclass
class _Buffer:
    """An open device. ``blocks`` are the kernel's buffers, each ``[sample, channel, 2]``."""

    client: object
    samples: int
    mask: int
    cyclic: bool
    blocks: deque[IQ] = field(default_factory=deque)
    lent: bool = False

    @property
    def channels(self) -> int:
        return _CHANNELS_BY_MASK[self.mask]


class VirtualPluto:
    """Serves iiod at ``uri`` to the unmodified libiio.

    Attributes:
        chip: Its settings.
        silence: Makes it stop answering.
    """

    def __init__(self, air: Air, name: str, profile: str, faults: Faults | None = None) -> None:
        self._air = air
        self._name = name
        self._faults = faults or Faults()
        profile = self._faults.firmware or profile
        if profile not in MODELS:
            raise InputError(f"radio {name}: a virtual unit is one of {', '.join(MODELS)}")
        self.chip = Ad936x(MODELS[profile])
        self.silence = Silence(self._faults)
        self._lock = threading.RLock()
        self._counts = {ADC: 4, DAC: 4}
        self._buffers: dict[str, _Buffer] = {}
        self._tuning: Tuning | None = None
        self._on_air: IQ | None = None
        self._captures = 0
        self._server = LoopbackServer(self._serve)
        self.uri = f"ip:127.0.0.1:{self._server.port}"

    @property
    def emissions(self) -> set[str]:
        """What it radiates now, of ``"carrier"``, ``"tone"`` and ``"buffer"``."""
        with self._lock:
            if not self.chip.lo_is_on:
                return set()
            if DAC in self._buffers:
                return {"carrier", "buffer"}
            return {"carrier", "tone"} if self.chip.tone_is_set else {"carrier"}

    def reboot(self) -> None:
        """Drop every connection and forget every setting."""
        self._server.drop_connections()
        with self._lock:
            self.chip = Ad936x(self.chip.model)
            self._counts = {ADC: 4, DAC: 4}

    def close(self) -> None:
        """Stop serving, as if unplugged."""
        self.silence.end()
        self._server.close()

    def _serve(self, link: socket.socket) -> None:
        Session(self, link, self.silence.sit_out).serve()

    def describe(self) -> str:
        identity = {
            "hw_model": self.chip.model.product,
            "hw_serial": self._air.serial(self._name),
            "fw_version": "virtual",
        }
        return context.describe(identity, self.chip.attributes)

    def read(self, path: Path) -> str:
        with self._lock:
            self.chip.overflow |= self._faults.overflow_in_pauses and ADC in self._buffers
            return self.chip.read(path)

    def write(self, path: Path, value: str) -> None:
        with self._changing():
            self.chip.write(path, value)

    def set_buffer_count(self, device: str, count: int) -> None:
        if device not in self._counts or count < 1:
            raise Refusal
        self._counts[device] = count

    def open(self, client: object, device: str, samples: int, mask: int, cyclic: bool) -> None:
        channels = _CHANNELS_BY_MASK.get(mask, 0)
        if device not in self._counts or not 0 < channels <= self.chip.model.channels:
            raise Refusal
        if samples == 0 or samples * channels % 2:  # the DMA moves 8 bytes at a time
            raise Refusal
        if 4 * channels * samples > MAX_BUFFER_BYTES * min(4 / self._counts[device], 1):
            raise Refusal(errno.ENOMEM)
        with self._changing():
            if device in self._buffers and (cyclic or self._buffers[device].cyclic):
                raise Refusal(errno.EBUSY)
            buffer = self._buffers[device] = _Buffer(client, samples, mask, cyclic)
            if device == ADC:
                # The DMA fills every kernel buffer at once, and then waits for one to come back.
                buffer.blocks.extend(self._listen(buffer) for _ in range(self._counts[ADC]))

    def fill(self, client: object, device: str, size: int) -> tuple[int, memoryview]:
        with self._changing():
            buffer = self._owned(client, device, ADC)
            if buffer.lent:
                buffer.blocks.append(self._listen(buffer))
            buffer.lent = True
            block = self._spoil(buffer.blocks.popleft())
        return buffer.mask, block.data.cast("B")[:size]

    def push(self, client: object, device: str, data: bytes) -> None:
        with self._changing():
            buffer = self._owned(client, device, DAC)
            if buffer.blocks:
                raise Refusal(errno.EBUSY)
            if len(data) != 4 * buffer.channels * buffer.samples:
                raise Refusal
            if buffer.cyclic:  # anything else is over before the next capture
                buffer.blocks.append(np.frombuffer(data, "<i2").reshape(-1, buffer.channels, 2))

    def release(self, client: object, device: str | None = None) -> None:
        with self._changing():
            for each in [device] if device else list(self._buffers):
                if each in self._buffers and self._buffers[each].client is client:
                    del self._buffers[each]

    def _owned(self, client: object, device: str, expected: str) -> _Buffer:
        buffer = self._buffers.get(device)
        if device != expected or buffer is None or buffer.client is not client:
            raise Refusal(errno.EBADF)
        return buffer

    def _listen(self, buffer: _Buffer) -> IQ:
        self._retune()
        if self.chip.is_deaf:
            return np.zeros((buffer.samples, buffer.channels, 2), np.int16)
        heard = np.asarray(self._air.listen(self._name, buffer.samples), "<i2")
        return transpose(heard[: buffer.channels])

    def _spoil(self, block: IQ) -> IQ:
        self._captures += 1
        half = len(block) // 2
        if is_due(self._captures, self._faults.overflow_every):
            self.chip.overflow = True
            block = np.concatenate([block[:half], np.roll(block[half:], -37, axis=0)])
        return block[:half] if is_due(self._captures, self._faults.short_read_every) else block

    @contextmanager
    def _changing(self) -> Iterator[None]:
        """Make a change, and tell the emulator what is on the air after it."""
        with self._lock:
            try:
                yield
                self._radiate()
            except (InputError, JobError) as error:
                log.warning("virtual radio %s: %s", self._name, error)
                self._buffers.clear()
                raise Refusal(errno.EIO) from None

    def _radiate(self) -> None:
        sending = self._buffers.get(DAC)
        block = sending.blocks[0] if sending and sending.blocks and self.chip.lo_is_on else None
        if (block is not None and self._retune()) or block is not self._on_air:
            self._on_air = block
            self._air.transmit(self._name, None if block is None else block.swapaxes(0, 1))

    def _retune(self) -> bool:
        """Give the emulator the chip's settings, and say whether they had changed."""
        chip, (sending, hearing) = self.chip, map(self._buffers.get, (DAC, ADC))
        way, device = ("INPUT", ADC) if hearing else ("OUTPUT", DAC)
        # The synthesisers are set for the oscillator that `xo_correction` says there is.
        scale = _NOMINAL_REFERENCE_HZ / chip.reference_hz
        tuning = Tuning(
            carrier_hz=chip.lo[way] * scale,
            sample_rate_hz=chip.rate_of(device) * scale,
            bandwidth_hz=chip.bandwidth[way],
            transmit_channels=sending.channels if sending else 0,
            receive_channels=hearing.channels if hearing else 0,
            transmit_gain_db=chip.transmit_gain[0],
            receive_gain_db=chip.receive_gain[0],
        )
        if tuning == self._tuning:
            return False
        self._air.tune(self._name, tuning)
        self._tuning = tuning
        return True
