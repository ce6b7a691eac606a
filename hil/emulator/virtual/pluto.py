"""A Pluto on a loopback port, for the unmodified libiio."""

import errno
import logging
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from hil.emulator.randomness import generator
from hil.emulator.virtual import context
from hil.emulator.virtual.ad936x import MODELS, Ad936x, Model
from hil.emulator.virtual.antennas import Antennas, EmulatedRadios
from hil.emulator.virtual.attributes import Path
from hil.emulator.virtual.context import ADC, DAC, PHY, TDD
from hil.emulator.virtual.dma import Buffer, Playback, Reception, Request
from hil.emulator.virtual.faults import Faults, Silence, is_due
from hil.emulator.virtual.iiod import Refusal, Session
from hil.emulator.virtual.loopback import Cable
from hil.emulator.virtual.serving import LoopbackServer
from radiotrack.errors import InputError, JobError
from radiotrack.types import ADC_FULL_SCALE, IQ

log = logging.getLogger(__name__)

_LEVEL_SAMPLES = 1024


class VirtualPluto:
    """Serves iiod at ``uri``.

    Args:
        air: The emulator, whose radio ``name`` it stands for, or a cable to itself.
        paced: Give no samples faster than the sample rate.
        port: Zero for any free one.

    Attributes:
        chip: Its settings.
        silence: Makes it stop answering.
    """

    def __init__(
        self,
        air: EmulatedRadios | Cable,
        name: str,
        profile: str,
        faults: Faults | None = None,
        *,
        paced: bool = False,
        port: int = 0,
    ) -> None:
        self._outside = air if isinstance(air, Cable) else Antennas(air, name)
        self._name, self._paced = name, paced
        self._faults = faults or Faults()
        profile = self._faults.firmware or profile
        if profile not in MODELS:
            raise InputError(f"radio {name}: a virtual unit is one of {', '.join(MODELS)}")
        self.silence = Silence(self._faults)
        self._lock = threading.RLock()
        self._gaps = generator(0, "gaps", name)
        self._captures = self._position = 0
        self._due_s = 0.0
        self._power_up(MODELS[profile])
        if self._faults.tdd_on:
            if not self.chip.model.is_pluto:
                raise InputError(f"radio {name}: only a Pluto has a TDD engine to leave on")
            self.chip.write((TDD, "enable"), "1")
        self._server = LoopbackServer(self._serve, port)
        self.uri = f"ip:127.0.0.1:{self._server.port}"

    @property
    def emissions(self) -> set[str]:
        """What it radiates now, of ``"carrier"``, ``"tone"`` and ``"buffer"``."""
        with self._lock:
            if not self.chip.lo_is_on:
                return set()
            if self.chip.cores.source == "buffer":
                return {"carrier", "buffer"}
            return {"carrier"} if self._dac.period is None else {"carrier", "tone"}

    def reboot(self) -> None:
        """Drop every connection and forget every setting."""
        self._server.drop_connections()
        with self._changing():
            self._power_up(self.chip.model)

    def close(self) -> None:
        """Stop serving, as if unplugged."""
        self.silence.end()
        self._server.close()

    def _power_up(self, model: Model) -> None:
        self.chip = Ad936x(model)
        self._adc = Reception(model.channels, model.block_bytes, self._listen)
        self._dac = Playback(model.channels, model.block_bytes, self.chip.cores)

    def _serve(self, link: socket.socket) -> None:
        Session(self, link, self.silence.sit_out).serve()

    def describe(self) -> str:
        identity = {
            "hw_model": self.chip.model.product,
            "hw_serial": "" if self._faults.no_serial else self._outside.serial(),
            "fw_version": "virtual",
            "ad9361-phy,model": self.chip.model.chip,
            "ad9361-phy,xo_correction": str(self.chip.reference_hz),
        }
        return context.describe(identity, self.chip.attributes)

    def read(self, path: Path) -> str:
        with self._changing():
            if self._faults.overflow_in_pauses and self._adc.clients:
                self.chip.cores.overflow.raised = True
            if path[:2] == (PHY, "INPUT") and path in self.chip.attributes:
                self._meter(*path[2:])
            return self.chip.read(path)

    def write(self, path: Path, value: str) -> None:
        with self._changing():
            self.chip.write(path, value)

    def set_buffer_count(self, device: str, count: int) -> None:
        with self._lock:
            self._buffer(device).set_count(count)

    def open(self, client: object, device: str, samples: int, mask: int, cyclic: bool) -> None:
        with self._changing():
            self._buffer(device).open(client, Request(samples, mask, cyclic))

    def fill(self, client: object, device: str, size: int) -> tuple[int, memoryview]:
        if device != ADC:
            raise Refusal(errno.EBADF)
        with self._changing():
            self._adc.request(client)
            if self.chip.tdd.is_enabled:
                raise Refusal(errno.ETIMEDOUT)
            asked_s = time.perf_counter()
            mask, block = self._adc.mask, self._spoil(self._adc.refill())
            # The other kernel buffers let a client that has fallen behind catch up.
            block_s = self._adc.samples / self.chip.cores.rate_of(ADC)
            behind_s = asked_s - (self._adc.count - 1) * block_s
            self._due_s = max(self._due_s, behind_s) + block_s
        if self._paced:
            time.sleep(max(0.0, self._due_s - time.perf_counter()))
        return mask, block.reshape(-1).view(np.uint8).data[:size]

    def push(self, client: object, device: str, data: bytes) -> None:
        if device != DAC:
            raise Refusal(errno.EBADF)
        request = self._dac.request(client)
        if request.cyclic:
            with self._changing():
                self._dac.push(request, data)
        else:  # without the lock, which the listener that it may wait for needs
            self._dac.push(request, data)

    def release(self, client: object, device: str | None = None) -> None:
        with self._changing():
            for each in [device] if device else [ADC, DAC]:
                self._buffer(each).release(client)

    def _buffer(self, device: str) -> Buffer:
        if device not in (ADC, DAC):
            raise Refusal(errno.ENODEV)
        return self._adc if device == ADC else self._dac

    def _listen(self, channels: list[int], samples: int, follows: bool) -> IQ:
        if not follows:
            self._position += 8 * int(self._gaps.integers(2**14))
        heard = self._hear(channels, samples)
        self._position += samples * self.chip.cores.division[ADC]
        return heard

    def _hear(self, channels: list[int], samples: int) -> IQ:
        chip = self.chip
        if chip.loopback == 1:  # only the top 12 bits of a sample reach the chip
            return self._dac.play(self._position // chip.cores.division[DAC], samples) >> 4
        if chip.is_deaf:
            return np.zeros((chip.model.channels, samples, 2), np.int16)
        heard = self._outside.hear(chip, self._dac, channels, self._position, samples)
        for channel in channels:
            power = 2 * np.mean(np.square(heard[channel, :_LEVEL_SAMPLES], dtype=float))
            chip.level_dbfs[channel] = 10 * np.log10(max(power, 0.1) / ADC_FULL_SCALE**2)
        return heard

    def _meter(self, name: str, attribute: str) -> None:
        """The chip follows its input with no buffer open too. A stream is left to its reader."""
        if attribute in ("rssi", "hardwaregain") and not self._dac.is_streaming:
            channel = int(name.removeprefix("voltage"))
            if attribute == "rssi" or self.chip.is_automatic(channel):
                self._hear([channel], _LEVEL_SAMPLES)

    def _spoil(self, block: IQ) -> IQ:
        self._captures += 1
        half = len(block) // 2
        if is_due(self._captures, self._faults.overflow_every):
            self.chip.cores.overflow.raised = True
            block = np.concatenate([block[:half], np.roll(block[half:], -37, axis=0)])
        return block[:half] if is_due(self._captures, self._faults.short_read_every) else block

    @contextmanager
    def _changing(self) -> Iterator[None]:
        """Make a change, and tell the emulator what is on the air after it."""
        with self._lock:
            try:
                yield
                self._outside.radiate(self.chip, self._dac)
            except (InputError, JobError) as error:
                log.warning("virtual radio %s: %s", self._name, error)
                for buffer in (self._adc, self._dac):
                    buffer.clients.clear()
                    buffer.remake()
                raise Refusal(errno.EIO) from None
