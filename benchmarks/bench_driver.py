"""The driver's capture beside pyadi-iio's ``rx()``, from the same virtual Pluto."""

import multiprocessing
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from multiprocessing.connection import Connection

import numpy as np

from benchmarks.harness import Row, duration, seconds
from hil.emulator.virtual.pluto import VirtualPluto
from hil.radios.base import Tuning
from hil.radios.libiio import libraries
from hil.radios.pluto import Pluto
from radiotrack.types import IQ

_SAMPLES = 2**18
_TUNING = Tuning(2.45e9, 20e6, 18e6, receive_channels=2)


class _Noise:
    """Samples that cost nothing, so that the clients are timed and not the emulator."""

    def __init__(self) -> None:
        noise = np.random.default_rng(0).integers(-500, 500, (_SAMPLES, 2, 2), np.int16)
        self._iq = noise.swapaxes(0, 1)
        self._gain_db = 0.0

    def serial(self, radio: str) -> str:
        return radio

    def tune(self, radio: str, tuning: Tuning) -> None:
        self._gain_db = tuning.receive_gain_db

    def transmit(self, radio: str, iq: IQ | None) -> None:
        pass

    def listen(self, radio: str, samples: int) -> IQ:
        # The driver swings the gain to see that its bursts are fresh.
        return self._iq[:, :samples] if self._gain_db > 0 else self._iq[:, :samples] // 64


def _serve(parent: Connection) -> None:
    with closing(VirtualPluto(_Noise(), "sdr", "pluto-2r2t")) as unit:
        parent.send(unit.uri)
        parent.poll(None)


@contextmanager
def _virtual_pluto() -> Iterator[str]:
    """The URI of a unit in a process of its own, as a real one has its own processor."""
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    server = context.Process(target=_serve, args=(theirs,), daemon=True)
    server.start()
    theirs.close()
    try:
        yield ours.recv()
    finally:
        ours.close()
        server.join()


def rows() -> Iterator[Row]:
    """Wall time for a burst on two channels. The driver's includes its checks for faults."""
    _, adi = libraries()
    with _virtual_pluto() as first, _virtual_pluto() as second, Pluto("sdr", first) as radio:
        radio.tune(_TUNING)
        peer = adi.ad9361(second)
        peer.rx_buffer_size = _SAMPLES
        try:
            ours, theirs = seconds(
                lambda: radio.capture(_SAMPLES), peer.rx, clock=time.perf_counter
            )
        finally:
            peer.rx_destroy_buffer()
    detail = f"{duration(ours)} against {duration(theirs)} for 2 × {_SAMPLES} samples"
    yield Row("Driver capture from the virtual Pluto", "pyadi-iio's rx()", theirs / ours, 2, detail)
