"""Samples from a GNU Radio ZeroMQ sink: complex64, with or without a header of tags."""

import struct

import numpy as np

from hil.files.captures import CaptureFile
from hil.files.streams import SILENCE_MS, listen_to
from radiotrack.errors import DeviceError, InputError
from radiotrack.limits import MAX_EPOCH_SAMPLES, check_size

_HEADER = struct.Struct("<HBQQ")  # magic, version, offset, tags
_MAGIC = (0x5FF0, 1)
# Polymorphic types by their leading byte. Their numbers are big-endian.
_FIXED_BYTES = {0: 0, 1: 0, 3: 4, 4: 8, 5: 16, 6: 0, 11: 8, 13: 8}
_SYMBOL, _PAIR, _VECTOR, _DICT, _UNIFORM, _TUPLE = 2, 7, 8, 9, 10, 12
_ITEM_BYTES = (1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16)


def receive(address: str, samples: int, channels: int = 1) -> CaptureFile:
    """Take the next ``samples`` of each channel from a PUB or a PUSH sink at ``tcp://HOST:PORT``."""
    check_size("samples from a stream", samples * channels, MAX_EPOCH_SAMPLES)
    taken, wanted = bytearray(), 8 * samples * channels
    with listen_to(address) as socket:
        while len(taken) < wanted:
            if not socket.poll(SILENCE_MS):
                raise DeviceError(f"{address} fell silent after {len(taken) // 8} samples")
            taken += payload(socket.recv_multipart()[-1], address)  # a key leads, if there is one
    stored = np.frombuffer(taken, "<c8", samples * channels).reshape(-1, channels).T
    return CaptureFile(address, stored)


def payload(message: bytes, origin: str) -> bytes:
    """The samples of one message, without its tags."""
    start = 0
    if len(message) >= _HEADER.size and _HEADER.unpack_from(message)[:2] == _MAGIC:
        try:
            start = _HEADER.size
            for _ in range(_HEADER.unpack_from(message)[3]):
                start = _skip(message, start + 8, 3)  # an offset, then a key, a value and a source
        except (LookupError, struct.error):
            start = len(message) + 1
        # One sample in 2²⁴ begins like a header.
        start *= start <= len(message) and (len(message) - start) % 8 == 0
    if (len(message) - start) % 8:
        raise InputError(f"{origin}: a message of {len(message)} bytes is not complex64 samples")
    return message[start:]


def _skip(message: bytes, at: int, values: int) -> int:
    """The position after some serialised polymorphic values."""
    while values:
        kind, at, values = message[at], at + 1, values - 1
        if kind == _SYMBOL:
            at += 2 + struct.unpack_from(">H", message, at)[0]
        elif kind in (_PAIR, _DICT):
            values += 2
        elif kind in (_VECTOR, _TUPLE):
            values, at = values + struct.unpack_from(">I", message, at)[0], at + 4
        elif kind == _UNIFORM:
            item, count, padding = struct.unpack_from(">BIB", message, at)
            at += 6 + padding + count * _ITEM_BYTES[item]
        else:
            at += _FIXED_BYTES[kind]
    return at
