"""Sizes that bound memory. Input past a maximum, which is far above real use, is refused."""

from radiotrack.errors import InputError

MAX_SAMPLES = 2**24
"""Samples per channel in one capture: a Pluto's largest buffer."""
MAX_EPOCH_SAMPLES = 2**27
"""Samples in one epoch, over all slots, channels and receivers."""
MAX_PERIOD = 2**20
"""Samples in one period of a waveform."""
MAX_ELEMENTS = 2**16
"""Elements in one array or surface."""
MAX_SLOTS = 2**14
"""Slots in one epoch."""
MAX_RADIOS = 2**12
"""Radios in a rig, with those that the rows of a log place."""
MAX_EPOCH_ROWS = 2**11
"""Rows of a log in one epoch, whose covariance grows as their square."""
MAX_MESSAGE_BYTES = 2**29
"""One frame of a message to or from the emulator."""

CACHE_BLOCK = 2**14
"""Values that long work is cut into, so that its temporary arrays stay in the cache."""


def check_size(what: str, size: int, limit: int) -> None:
    """Refuse ``size`` items of ``what`` if that is past ``limit``."""
    if size > limit:
        raise InputError(f"{what}: {size} is past the limit of {limit}")
