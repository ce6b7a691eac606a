"""The channel from one transmit antenna to a receiver."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hil.emulator.randomness import complex_normal
from radiotrack.channel.paths import Paths
from radiotrack.types import Complexes, Floats, Ints


class Link(NamedTuple):
    """From one transmit antenna to a receiver.

    Attributes:
        transmitter: Its radio.
        channels: The radio's channels that feed it, one for each stream of ``paths``.
        paths: To every channel of the receiver.
        range_rate_mps: ``[slot]`` of the direct path.
        diffuse: The power of the white multipath that comes with the paths, relative to theirs.
    """

    transmitter: str
    channels: range
    paths: Paths
    range_rate_mps: Floats
    diffuse: float

    def response(
        self, stream: int, bins: Ints, spacing_hz: float, delay_s: Floats, rng: np.random.Generator
    ) -> Complexes:
        """:meth:`Paths.response`, with a fresh draw of that multipath."""
        response = self.paths.response(stream, bins, spacing_hz, delay_s)
        if self.diffuse:
            response *= 1 + self.diffuse**0.5 * complex_normal(rng, response.shape)
        return response


def concatenate(parts: Sequence[Link]) -> Link:
    """One link over the slots of several. Those with fewer paths get some of no gain."""
    most = max(part.paths.length_m.shape[-1] for part in parts)

    def padded(values: NDArray[Any]) -> NDArray[Any]:
        return np.pad(values, [(0, 0)] * (values.ndim - 1) + [(0, most - values.shape[-1])])

    paths = Paths(
        np.concatenate([padded(part.paths.gain) for part in parts]),
        np.concatenate([padded(part.paths.length_m) for part in parts]),
    )
    rate_mps = np.concatenate([part.range_rate_mps for part in parts])
    return parts[0]._replace(paths=paths, range_rate_mps=rate_mps)
