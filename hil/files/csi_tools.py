"""The CSI files of the Intel 5300, Atheros, Nexmon and ESP32 tools, by way of ``csiread``.

``csiread`` unpacks the numbers, but trusts every length that a file states. So the records are
walked here first, and it is given only those that are whole and of the file's usual shape.
"""

import re
import struct
import tempfile
from collections import Counter
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hil.files.repairs import Repairs
from hil.files.text import MAX_TEXT_BYTES, open_input
from radiotrack.errors import InputError
from radiotrack.limits import check_size
from radiotrack.types import Complexes, Floats, Ints

SPACING_HZ = 312.5e3

_PCAP_ORDERS = {
    b"\xd4\xc3\xb2\xa1": "<", b"\x4d\x3c\xb2\xa1": "<",
    b"\xa1\xb2\xc3\xd4": ">", b"\xa1\xb2\x3c\x4d": ">",
}  # fmt: skip
_PCAPNG = b"\x0a\x0d\x0d\x0a"
_NEXMON_CHIPS = {
    0x0001: "4339", 0x0065: "43455c0", 0xA6DC: "43455c0", 0x0003: "4358", 0xDEAD: "4358",
    0x006A: "4366c0", 0xE834: "4366c0",
}  # fmt: skip
_NEXMON_BINS = {
    20: (1, 26, (7, 21)), 40: (2, 58, (11, 25, 53)), 80: (2, 122, (11, 39, 75, 103)),
}  # fmt: skip
"""By width in MHz, the first and last subcarrier on each side, and the pilots, of IEEE 802.11."""
_ESP32_START = re.compile(r'CSI_DATA"?[,;\t]')
_ESP32_LINE = re.compile(_ESP32_START.pattern + r"([^\[]*)\[([-\d ,]*)\]")


class Packets(NamedTuple):
    """What a tool logged.

    Attributes:
        numbers: ``[packet]`` the place of each in the file, from 1.
        time_s: ``[packet]``, which may wrap.
        response: ``[packet, stream, antenna, subcarrier]``.
        bins: ``[subcarrier]`` signed, of those that carry a channel.
        centre_hz: Of bin zero, if the file says.
        senders: ``[packet]`` MAC addresses, if the file has them.
    """

    numbers: Ints
    time_s: Floats
    response: Complexes
    bins: Ints
    centre_hz: float | None
    senders: NDArray[np.str_] | None = None


class _Record(NamedTuple):
    """One packet. Those that can be used together have one ``shape``, and a damaged one none."""

    number: int
    shape: Any
    data: Any = None


Reader = Callable[[Any, Path, Repairs], Packets]


def find_reader(path: Path) -> Reader | None:
    """That of the tool which wrote a file, by how the file begins."""
    if not path.is_file():
        return None
    with open_input(path) as file:
        start = file.read(2**16)
    if start[:4] == _PCAPNG:
        raise InputError(f"{path} is pcapng: convert it with `editcap -F pcap`")
    if start[:4] in _PCAP_ORDERS:
        return _nexmon
    if _ESP32_START.search(_console_text(start)):
        return _esp32
    if b"\0" in start and any(each.shape for each in _intel_records(start)):
        return _intel
    return _atheros if _atheros_layout(start) else None


def read_packets(path: Path, reader: Reader) -> tuple[Packets, Repairs]:
    """The packets of the file's usual shape, and the account of the others."""
    try:
        import csiread
    except ImportError:
        raise InputError(f"{path} is CSI: pip install 'radiotrack[csi]' to read it") from None
    check_size(f"{path}: bytes", path.stat().st_size, MAX_TEXT_BYTES)
    repairs = Repairs(True, "line" if reader is _esp32 else "packet")
    return reader(csiread, path, repairs), repairs


def _usual(path: Path, records: Iterator[_Record], repairs: Repairs) -> list[_Record]:
    every = list(records)
    shapes = Counter[Hashable](each.shape for each in every if each.shape)
    if not shapes:
        raise InputError(f"{path} holds no whole packet of CSI in a layout that is known")
    usual = shapes.most_common(1)[0][0]
    repairs.note((e.number for e in every if not e.shape), "left out as damaged or cut short")
    others = (each.number for each in every if each.shape and each.shape != usual)
    repairs.note(others, "left out for another channel, width or number of antennas or streams")
    return [each for each in every if each.shape == usual]


@contextmanager
def _as_file(records: list[_Record], start: bytes = b"") -> Iterator[str]:
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "packets")).write_bytes(start + b"".join(e.data for e in records))
        yield str(path)


def _numbers(records: list[_Record]) -> Ints:
    return np.array([each.number for each in records])


def _sided(first: int, last: int, without: tuple[int, ...] = ()) -> Ints:
    upper = np.setdiff1d(np.arange(first, last + 1), without)
    return np.concatenate([-upper[::-1], upper])


def _channel_hz(channel: int, is_high: bool) -> float:
    if is_high:
        return 5e9 + 5e6 * channel
    return 2484e6 if channel == 14 else 2407e6 + 5e6 * channel


def _intel_records(data: bytes) -> Iterator[_Record]:
    at = number = 0
    while at < len(data):
        record = data[at : (at := at + 2 + int.from_bytes(data[at : at + 2]))]
        if at <= len(data) and record[2:3] != b"\xbb":
            continue  # a frame's payload
        number, shape = number + 1, None
        if at <= len(data) and len(record) > 23:
            antennas, streams, size, rate = struct.unpack_from("<BB6xHH", record, 11)
            fits = size == (30 * (16 * antennas * streams + 3) + 7) // 8 <= len(record) - 23
            ports = tuple(sorted(record[18] >> 2 * each & 3 for each in range(min(antennas, 3))))
            if fits and 0 < antennas <= 3 and 0 < streams <= 3 and ports[-1] < 3:
                shape = ports, streams, 40 if rate & 0x800 else 20
        yield _Record(number, shape, record)


def _intel(csiread: Any, path: Path, repairs: Repairs) -> Packets:
    """Thirty groups of subcarriers, and a clock of 32 bits at 1 MHz. It names no channel."""
    records = _usual(path, _intel_records(path.read_bytes()), repairs)
    ports, streams, width = records[0].shape
    with _as_file(records) as name:
        log = csiread.Intel(name, 3, streams, if_report=False)
        log.read()
    response = log.apply_sm(log.csi)[:, :, list(ports)].transpose(0, 3, 2, 1)
    bins = np.r_[-28:-1:2, -1:28:2, 28] if width == 20 else np.arange(-58, 59, 4)
    return Packets(_numbers(records), 1e-6 * log.timestamp_low, response, bins, None)


def _atheros_records(data: bytes, order: str, at: int) -> Iterator[_Record]:
    number, fields = 0, struct.Struct(order + "H8xHH4xBBB4xH")
    while at < len(data):
        number += 1
        if at + fields.size > len(data):
            yield _Record(number, None)
            return
        length, size, channel_mhz, tones, antennas, streams, payload = fields.unpack_from(data, at)
        record = data[at : (at := at + 2 + length)]
        is_whole = len(record) == 2 + length == fields.size + size + payload
        is_known = tones in (56, 114) and 0 < antennas <= 3 and 0 < streams <= 3
        fits = is_whole and is_known and 8 * size >= 20 * tones * antennas * streams
        yield _Record(number, (channel_mhz, tones, antennas, streams) if fits else None, record)


def _atheros_layout(start: bytes) -> tuple[str, int] | None:
    """The byte order, and where records begin: some versions put a byte for the order first."""
    layouts = ((order, at) for at in (0, 1) for order in "<>" if b"\0" in start)
    return next((e for e in layouts if any(r.shape for r in _atheros_records(start, *e))), None)


def _atheros(csiread: Any, path: Path, repairs: Repairs) -> Packets:
    """Every used subcarrier. At 40 MHz it names the primary channel, which is not the centre."""
    data = path.read_bytes()
    order, at = _atheros_layout(data[: 2**16]) or ("<", 0)
    records = _usual(path, _atheros_records(data, order, at), repairs)
    channel_mhz, tones, antennas, streams = records[0].shape
    with _as_file(records) as name:
        log = csiread.Atheros(name, antennas, streams, tones=tones, if_report=False)
        log.read("little" if order == "<" else "big")
    bins, centre_hz = (_sided(1, 28), 1e6 * channel_mhz) if tones == 56 else (_sided(2, 58), None)
    response = log.csi.transpose(0, 3, 2, 1)
    return Packets(_numbers(records), 1e-6 * log.timestamp, response, bins, centre_hz)


def _nexmon_records(data: bytes) -> Iterator[_Record]:
    at, number, order = 24, 0, _PCAP_ORDERS[data[:4]]
    while at < len(data):
        size = int.from_bytes(data[at + 8 : at + 12], "little" if order == "<" else "big")
        record, number = data[at : (at := at + 16 + size)], number + 1
        if at > len(data):
            yield _Record(number, None)
        elif record[22:28] == b"NEXMON" and size > 60:  # the rest is other traffic
            channel, chip = struct.unpack_from("<HH", record, 72)
            width = {0x1000: 20, 0x1800: 40, 0x2000: 80}.get(channel & 0x3800, 0)
            fits = width and size == 60 + 4 * (width * 16 // 5)
            yield _Record(number, (channel, chip, width) if fits else None, record)


def _nexmon(csiread: Any, path: Path, repairs: Repairs) -> Packets:
    """A whole FFT in a packet for each core and stream, stamped by the host."""
    data = path.read_bytes()
    records = _usual(path, _nexmon_records(data), repairs)
    channel, chip, width = records[0].shape
    if chip not in _NEXMON_CHIPS:
        raise InputError(f"{path}: the Nexmon chip {chip:#06x} is not known")
    has_rssi = records[0].data[58:62] != b"\x11" * 4
    with _as_file(records, data[:24]) as name:
        kind = csiread.NexmonPull46 if has_rssi else csiread.Nexmon
        log = kind(name, _NEXMON_CHIPS[chip], width, if_report=False)
        log.read()
    senders = np.array([bytes(each).hex(":") for each in log.src_addr.tolist()])
    frames: list[dict[tuple[int, int], int]] = []
    last = None
    for index, part in enumerate(zip(log.spatial.tolist(), log.core.tolist(), strict=True)):
        if (frame := (senders[index], log.seq[index])) != last or part in frames[-1]:
            frames.append({})
        frames[-1][part], last = index, frame
    parts = Counter(tuple(sorted(each)) for each in frames).most_common(1)[0][0]
    shape = tuple(len(set(each)) for each in zip(*parts, strict=True))
    if np.prod(shape) != len(parts):
        raise InputError(f"{path}: its frames do not have every stream on every core")
    whole = np.array([[e[part] for part in parts] for e in frames if e.keys() >= set(parts)])
    numbers, first, bins = _numbers(records), whole.min(1), _sided(*_NEXMON_BINS[width])
    repairs.note(np.delete(numbers, whole.ravel()), "left out, of a frame with other cores")
    time_s = log.sec + log.usec * (1e-9 if log.nano else 1e-6)
    response = log.csi[:, bins][whole.reshape(-1, *shape)]
    centre_hz = _channel_hz(channel & 0xFF, channel & 0xC000 == 0xC000)
    return Packets(numbers[first], time_s[first], response, bins, centre_hz, senders[first])


def _console_text(data: bytes) -> str:
    """The ASCII of a serial console's log, which may hold any bytes, or be saved as UTF-16."""
    return re.sub(r"\r+\n?", "\n", data.replace(b"\0", b"").decode("latin-1"))


def _esp32_records(path: Path) -> Iterator[_Record]:
    for number, line in enumerate(_console_text(path.read_bytes()).split("\n"), 1):
        if not _ESP32_START.search(line):
            continue  # the board's other messages
        match = _ESP32_LINE.search(line)
        fields = re.split("[,;\t]", re.sub('[" ]', "", match[1]))[:-1] if match else []
        values = match[2].replace(",", " ").split()[:128] if match else []
        is_whole = len(values) == 128 and all(re.fullmatch(r"-?\d{1,3}", e) for e in values)
        if is_whole and len(fields) in (23, 24) and all(e.isdecimal() for e in fields[15:18]):
            channel, secondary, ticks = map(int, fields[15:18])
            yield _Record(number, (channel, secondary > 0), (fields[1], ticks, " ".join(values)))
        else:
            yield _Record(number, None)


def _esp32(csiread: Any, path: Path, repairs: Repairs) -> Packets:
    """The legacy training field, which every packet has, and a clock of 32 bits at 1 MHz.

    It is in the order of an FFT, or rising if there is a secondary channel. The hardware spoils
    its first two values.
    """
    records = _usual(path, _esp32_records(path), repairs)
    channel, is_rising = records[0].shape
    senders, ticks, texts = zip(*(each.data for each in records), strict=True)
    with _as_file([], "".join(f"CSI_DATA,[{text} ]\n" for text in texts).encode()) as name:
        log = csiread.ESP32(name, if_report=False, csi_only=True)
        log.read()
    bins = _sided(1, 26)
    places = bins + 32 if is_rising else bins % 64
    response = log.csi[:, None, None, places[places > 1]]
    time_s, centre_hz = 1e-6 * np.array(ticks, float), _channel_hz(channel, channel > 14)
    return Packets(
        _numbers(records), time_s, response, bins[places > 1], centre_hz, np.array(senders)
    )
