"""The kernel's buffers between iiod and the converters, which all of a unit's clients share."""

import errno
import threading
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hil.emulator.virtual.context import DAC
from hil.emulator.virtual.cores import Cores
from hil.emulator.virtual.iiod import Refusal
from hil.radios.libiio import transpose
from radiotrack.types import IQ

_PATIENCE_S = 0.5
"""How long one end of a stream waits for the other, before it takes it to have stopped."""
_MEMORY_BYTES = 2**28
"""What all of a device's kernel buffers may take."""
HISTORY = 2048
"""Samples of a stream that are remembered after they are played."""


@dataclass(frozen=True)
class Request:
    """What a client opened a device with. Each bit of ``mask`` is one I or Q."""

    samples: int
    mask: int
    cyclic: bool


class Buffer:
    """One device's buffer. It is made anew, to suit them all, when a client comes or goes."""

    def __init__(self, channels: int, block_bytes: int) -> None:
        self.count = 4
        self.clients: dict[object, Request] = {}
        self._channels, self._block_bytes = channels, block_bytes

    def set_count(self, count: int) -> None:
        """Choose the number of kernel buffers. While one is open iiod fails, and says nothing."""
        if count < 1:
            raise Refusal
        if not self.clients:
            self.count = count

    def open(self, client: object, request: Request) -> None:
        """Let a client in."""
        size = 2 * request.mask.bit_count() * request.samples
        # The DMA moves 8 bytes at a time.
        if not size or size % 8 or request.mask >> 2 * self._channels:
            raise Refusal
        if size > min(self._block_bytes, _MEMORY_BYTES / self.count):
            raise Refusal(errno.ENOMEM)
        if self.clients and any(each.cyclic for each in (request, *self.clients.values())):
            raise Refusal(errno.EBUSY)
        self.clients[client] = request
        self.remake()

    def release(self, client: object) -> None:
        """Let a client go, if it is there."""
        if self.clients.pop(client, None):
            self.remake()

    def request(self, client: object) -> Request:
        """What a client opened it with."""
        if client not in self.clients:
            raise Refusal(errno.EBADF)
        return self.clients[client]

    def remake(self) -> None:
        """Start afresh."""


def _rails(mask: int) -> list[int]:
    return [bit for bit in range(mask.bit_length()) if mask >> bit & 1]


class Reception(Buffer):
    """The ADC's buffer.

    Args:
        listen: Gives ``[channel, sample, 2]`` for some channels and a number of samples, and is
            told whether they follow the last without a gap.
    """

    def __init__(
        self, channels: int, block_bytes: int, listen: Callable[[list[int], int, bool], IQ]
    ) -> None:
        super().__init__(channels, block_bytes)
        self._listen = listen
        self._blocks: deque[IQ] = deque()
        self._lent = False
        self.mask = self.samples = 0

    def remake(self) -> None:
        """The DMA fills every kernel buffer at once, and then waits for one to come back."""
        self._blocks.clear()
        self._lent, self.mask = False, 0
        for request in self.clients.values():
            self.mask |= request.mask
        self.samples = max((request.samples for request in self.clients.values()), default=0)
        if self.clients:
            self._blocks.extend(self._fill(index > 0) for index in range(self.count))

    def refill(self) -> IQ:
        """Give the last block back, and take the oldest: ``[sample, rail]``, of all the clients."""
        if self._lent:
            self._blocks.append(self._fill(self.count > 1))
        self._lent = True
        return self._blocks.popleft()

    def _fill(self, follows: bool) -> IQ:
        rails = _rails(self.mask)
        heard = self._listen(sorted({rail // 2 for rail in rails}), self.samples, follows)
        block = transpose(np.asarray(heard, "<i2")).reshape(self.samples, -1)
        return block if len(rails) == block.shape[1] else np.ascontiguousarray(block[:, rails])


class Playback(Buffer):
    """The DAC's buffer, and what the DAC plays from it or from its tone generator.

    A buffer that is not cyclic is a stream. It keeps step with whoever listens and not with the
    wall clock, so a slow computer drops nothing. Its two ends may be on different threads.
    """

    def __init__(self, channels: int, block_bytes: int, cores: Cores) -> None:
        super().__init__(channels, block_bytes)
        self._cores = cores
        self._period: IQ | None = None
        self._queue: deque[IQ] = deque()
        self._history = self._zeros(HISTORY)
        self._turn = threading.Condition()
        self._begun = self._listened_to = self._fed = False

    def remake(self) -> None:
        """What has not been played is lost, and with no client the DAC falls back to its tones."""
        self._cores.source = "buffer" if self.clients else "tones"
        with self._turn:
            self._period, self._history = None, self._zeros(HISTORY)
            self._queue.clear()
            self._begun, self._listened_to, self._fed = False, True, False

    @property
    def is_streaming(self) -> bool:
        """Whether the DAC plays each sample once."""
        cyclic = any(request.cyclic for request in list(self.clients.values()))
        return self._cores.source == "buffer" and not cyclic

    @property
    def period(self) -> IQ | None:
        """``[channel, sample, 2]`` that the DAC repeats, if it does."""
        if self._cores.source == "tones":
            return self._cores.tones()
        return self._period if self._cores.source == "buffer" else None

    def push(self, request: Request, data: bytes) -> None:
        """Take a block. A stream's waits for a free kernel buffer."""
        rails = _rails(request.mask)
        samples, rest = divmod(len(data), 2 * len(rails))
        if rest or not 0 < samples <= request.samples:
            raise Refusal
        block = np.zeros((samples, rails[-1] // 2 * 2 + 2), np.int16)
        block[:, rails] = np.frombuffer(data, "<i2").reshape(samples, -1)
        iq = transpose(block.reshape(samples, -1, 2))
        if not request.cyclic:
            self._enqueue(iq)
        elif self._period is None:
            self._period = iq
        else:
            raise Refusal(errno.EBUSY)

    def play(self, start: int, samples: int, lead: int = 0) -> IQ:
        """``[channel, lead + samples, 2]``: from sample ``start`` on, after the ``lead`` before it.

        A stream has no other place than its next sample, and is zero where it has run dry.
        """
        played = self._zeros(lead + samples)
        if self.is_streaming:
            played[:, :lead] = self._history[:, HISTORY - lead :]
            self._dequeue(played[:, lead:])
            self._history = np.concatenate([self._history, played[:, lead:]], axis=1)[:, -HISTORY:]
        elif (period := self.period) is not None:
            places = np.arange(start - lead, start + samples) % period.shape[1]
            played[: len(period)] = period.take(places, axis=1)
        return played

    def _enqueue(self, iq: IQ) -> None:
        with self._turn:
            # A sender that is ahead, or has only just begun, is worth waiting for.
            self._fed |= len(self._queue) >= self.count or not self._begun
            self._begun = True
            wait_s = iq.shape[1] / self._cores.rate_of(DAC) + _PATIENCE_S * self._listened_to
            if not self._turn.wait_for(lambda: len(self._queue) < self.count, wait_s):
                self._listened_to = False
                self._queue.popleft()
            self._queue.append(iq)
            self._turn.notify_all()

    def _dequeue(self, out: IQ) -> None:
        with self._turn:
            while out.shape[1]:
                self._listened_to |= not self._queue
                if not self._turn.wait_for(lambda: self._queue, _PATIENCE_S * self._fed):
                    self._fed, self._cores.underflow.raised = False, True
                    return
                block = self._queue.popleft()
                taken = min(block.shape[1], out.shape[1])
                out[: len(block), :taken] = block[:, :taken]
                out = out[:, taken:]
                if taken < block.shape[1]:
                    self._queue.appendleft(block[:, taken:])
                self._turn.notify_all()

    def _zeros(self, samples: int) -> IQ:
        return np.zeros((self._channels, samples, 2), np.int16)
