"""Bursts from an AD936x's receiver, none of them older than the call that asks for it.

With one kernel buffer each burst is fresh. But while another client has a buffer open, iiod keeps
the number that there is, usually four, and reports success. So staleness is measured.
"""

import time
from typing import Any

import numpy as np

from hil.radios import libiio
from hil.radios.settings import Settings
from radiotrack.types import IQ

_STATUS_REGISTER = 0x80000088
_OVERFLOW = 0b100
_USUAL_KERNEL_BUFFERS = 4
_MOST_KERNEL_BUFFERS = 16
_TRIAL_SAMPLES = 1024
_CONTRAST = 3.0
"""In amplitude. Even bare noise changes by more than this between the least gain and the most."""
_GAIN = "in.voltage0.hardwaregain"


class Bursts:
    """The receive buffer of a pyadi-iio device whose gain is manual.

    Attributes:
        stale: How many old bursts come before a fresh one, and are thrown away. If the gain makes
            no difference to tell by, ``None``: the buffer is then made anew for each burst.
    """

    def __init__(self, sdr: Any, settings: Settings, channels: int, timeout_s: float) -> None:
        self._sdr, self._settings = sdr, settings
        self._all_channels, self._timeout_s = channels, timeout_s
        self._asked: tuple[int, int] | None = None
        self.stale: int | None = 0
        # Without debugfs, as for `local:` when not root, there are no registers to read.
        self._overflow_is_telling = "direct_reg_access" in sdr._rxadc.debug_attrs

    def take(self, channels: int, samples: int) -> tuple[IQ, bool]:
        """``[sample, channel, 2]``, perhaps short, and whether samples were lost."""
        if self._asked != (channels, samples):
            self.release(wait=True)
            self._sdr._rxadc.set_kernel_buffers_count(1)
            self.stale = self._measure_staleness()
            self._open(channels, samples)
        elif self.stale is None:
            self._open(channels, samples)
        self._asked = channels, samples
        for _ in range(self.stale or 0):
            self._sdr._rxbuf.refill()
        if self.stale:
            self._overflowed()
        iq = self._refill()
        if len(self._sdr.rx_enabled_channels) < iq.shape[1]:
            # Another client has more channels open. iiod sends those too, so ours came short.
            self._open(self._all_channels, samples)
            iq = self._refill()
        return iq[:, :channels], self._overflowed()

    def release(self, *, wait: bool) -> None:
        """Close the buffer. See :func:`libiio.destroy` for ``wait``."""
        self._asked = None
        if self._sdr._rxbuf is not None:
            libiio.destroy(self._sdr._rxbuf, wait=wait)
            self._sdr.rx_destroy_buffer()

    def restore_count(self) -> None:
        """iiod remembers the count, and with one buffer the next program's stream has gaps."""
        self._sdr._rxadc.set_kernel_buffers_count(_USUAL_KERNEL_BUFFERS)

    def _open(self, channels: int, samples: int) -> None:
        sdr = self._sdr
        self.release(wait=True)  # or pyadi-iio keeps the old size and channels
        # A buffer keeps the time-out that it was made under, and the unit waits for half of it.
        burst_s = samples / sdr.sample_rate
        sdr.ctx.set_timeout(round((self._timeout_s + 2 * burst_s) * 1e3))
        sdr.rx_enabled_channels = list(range(channels))
        sdr.rx_buffer_size = samples
        sdr._rx_init_channels()
        if self._overflow_is_telling:
            sdr._rxadc.reg_write(_STATUS_REGISTER, _OVERFLOW)

    def _refill(self) -> IQ:
        buffer = self._sdr._rxbuf
        buffer.refill()
        raw, channels = buffer.read(), buffer.step // 4
        whole = len(raw) // buffer.step
        return np.frombuffer(raw, "<i2", 2 * channels * whole).reshape(whole, channels, 2)

    def _measure_staleness(self) -> int | None:
        """Swing the gain up and down, and see in which burst each change appears.

        A signal that comes or goes can pass for one change, so the two must agree.
        """
        gain, (lowest, highest) = self._settings[_GAIN], self._settings.limits(_GAIN)
        self._settings[_GAIN] = lowest
        started_s = time.perf_counter()
        self._open(self._all_channels, _TRIAL_SAMPLES)
        level = self._level()
        # Another client's blocks may be long, and those in the queue must be full to be stale.
        filling_s = _USUAL_KERNEL_BUFFERS * (time.perf_counter() - started_s)
        lags = []
        for gain_db, sign in ((highest, 1), (lowest, -1)):
            time.sleep(min(filling_s, self._timeout_s))
            self._settings[_GAIN] = gain_db
            for lag in range(_MOST_KERNEL_BUFFERS):
                if ((now := self._level()) / level) ** sign > _CONTRAST:
                    lags.append(lag)
                    level = now
                    break
        self._settings[_GAIN] = gain
        return lags[0] if len(lags) == 2 and lags[0] == lags[1] else None

    def _level(self) -> float:
        """The RMS of a burst on the first channel, less its DC, and no less than the rounding."""
        first = self._refill()[:, 0]
        return max(float(np.sqrt(first.var(axis=0).sum())), 0.5) if len(first) else 0.5

    def _overflowed(self) -> bool:
        """Read and clear the sticky flag, which ``rx()`` never reports.

        If it comes back at once, with no burst under way, then this unit sets it in every pause and
        it says nothing about a burst.
        """
        adc = self._sdr._rxadc
        if not self._overflow_is_telling or not adc.reg_read(_STATUS_REGISTER) & _OVERFLOW:
            return False
        adc.reg_write(_STATUS_REGISTER, _OVERFLOW)
        self._overflow_is_telling = not adc.reg_read(_STATUS_REGISTER) & _OVERFLOW
        return self._overflow_is_telling
