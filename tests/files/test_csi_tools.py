"""The files of CSI tools: packed by hand from a known channel, and as real cards wrote them."""

import struct
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

from hil.files.csi import joined_channels, read_csi
from hil.files.csi_tools import find_reader
from hil.jobs.feeds import open_feed
from radiotrack.errors import InputError
from radiotrack.rig import Rig

CARRIER_HZ, PACKETS = 2437e6, 12
TICKS = (2**32 - 50_000 + 10_000 * np.arange(PACKETS)) % 2**32


def rig_of(antennas, carrier_hz=CARRIER_HZ, receivers=("rx",)):
    station = {"role": "receive", "antennas": [{"shape": [antennas, 1]}]}
    radios = dict.fromkeys(receivers, station) | {"tag": {"role": "transmit", "mover": "cart"}}
    movers = {"cart": {"region": {"min_m": [1, -2, 0], "max_m": [5, 2, 0]}}}
    waveform = {"waveform": {"carrier_hz": carrier_hz}} if carrier_hz else {}
    return Rig.model_validate({"radios": radios, "movers": movers} | waveform)


def channel(packet, bins, antennas):
    """``[subcarrier, antenna]`` of a path at 100 ns."""
    turns = 100e-9 * 312.5e3 * np.asarray(bins)[:, None] + 0.2 * np.arange(antennas) + packet / 17
    return np.round(100 * np.exp(-2j * np.pi * turns))


def packed(fields):
    """Values and their widths in bits, the lowest first."""
    number = at = 0
    for value, width in fields:
        number, at = number | int(value) % 2**width << at, at + width
    return number.to_bytes(-(-at // 8), "little")


def intel(n):
    rows = channel(n, [*range(-28, -1, 2), -1, *range(1, 28, 2), 28], 3)[:, [1, 2, 0]]
    bits = [[(0, 3), *((p, 8) for v in row for p in (v.real, v.imag))] for row in rows]
    csi = packed(field for row in bits for field in row)
    head = struct.pack("<BIH2xBB4xBBHH", 0xBB, TICKS[n], n, 3, 1, 30, 0b001001, len(csi), 0x101)
    return struct.pack(">H", len(head + csi)) + head + csi


def atheros(n):
    values = channel(n, np.r_[-28:0, 1:29], 3).ravel()
    csi = packed((part, 10) for v in values for part in (v.imag, v.real))
    return struct.pack("<HQHH4xBBB4xH", 25 + len(csi), TICKS[n], len(csi), 2437, 56, 3, 1, 0) + csi


def nexmon(n):
    values = channel(n, np.fft.fftfreq(64, 1 / 64), 1)[:, 0]
    values[[0, 7, 21, -7, -21, *range(29, 36)]] = 9000
    csi = np.c_[values.real, values.imag].astype("<i2").tobytes()
    head = b"\x11\x11\xc0\x08" + bytes(6) + struct.pack("<4H", n, 0, 0x1006, 0x65)
    frame = b"\xff" * 6 + b"NEXMON" + bytes(30) + head + csi
    start = struct.pack("<IHH8xII", 0xA1B2C3D4, 2, 4, 2**18, 1) if n == 0 else b""
    return start + struct.pack("<4I", 1_800_000_000, 10_000 * n, len(frame), len(frame)) + frame


def esp32(n):
    values = channel(n, np.fft.fftfreq(64, 1 / 64), 1)[:, 0]
    values[:2] = 101 + n
    csi = " ".join(str(int(part)) for v in values for part in (v.imag, v.real))
    fields = f"AP,3C:71:BF:00:00:01,-70{',0' * 12},6,0,{TICKS[n]},0,100,0,0,1.5,128"
    return f"\x1b[0;32mI (1) \x03wifi: up\nCSI_DATA,{fields},[{csi} ]\n".encode()


def read(path, rig, **more):
    return read_csi(path, find_reader(path), rig, **more)


@pytest.mark.parametrize(
    ("tool", "antennas", "count"),
    [(intel, 3, 30), (atheros, 3, 56), (nexmon, 1, 48), (esp32, 1, 51)],
)
def test_a_known_channel_comes_back_less_the_packet_that_is_cut(
    tmp_path, caplog, tool, antennas, count
):
    (path := tmp_path / "log.dat").write_bytes(b"".join(map(tool, range(PACKETS)))[:-20])
    found = read(path, rig_of(antennas, CARRIER_HZ if tool is intel else None))
    bins = (found.frequency_hz - CARRIER_HZ) / 312.5e3
    assert len(bins) == count
    assert_allclose(found.response, [channel(n, bins, antennas).T for n in range(11)], atol=1e-9)
    assert_allclose(found.time_s - found.time_s[0], np.arange(11) / 100, atol=1e-6)
    assert "left out as damaged or cut short" in caplog.text


def test_a_file_for_each_receiver(tmp_path):
    rig, paths = (
        rig_of(3, receivers=("left", "right")),
        [tmp_path / "right.dat", tmp_path / "left.dat"],
    )
    for path, first in zip(paths, (0, 2), strict=True):
        path.write_bytes(b"".join(map(atheros, range(first, PACKETS))))
    joined = joined_channels([read(path, rig, is_alone=False) for path in paths], rig)
    assert list(joined.receiver[:2]) == ["right", "left"]
    assert_allclose(joined.response[1], channel(2, np.r_[-28:0, 1:29], 3).T)
    assert len(open_feed(rig, paths).time_s) == 2


def test_what_is_missing_is_named(tmp_path, monkeypatch):
    (path := tmp_path / "log.dat").write_bytes(intel(0))
    with pytest.raises(InputError, match=r"rig\.waveform\.carrier_hz"):
        open_feed(rig_of(3, None), path)
    monkeypatch.setitem(sys.modules, "csiread", None)
    with pytest.raises(InputError, match=r"radiotrack\[csi\]"):
        open_feed(rig_of(3), path)


@pytest.mark.parametrize(
    ("name", "shape", "centre_hz"),
    [
        ("intel5300.dat", (540, 3, 30), 5.32e9),
        ("atheros.dat", (401, 3, 56), 2437e6),
        ("nexmon.pcap", (1, 2, 234), 5775e6),
        ("esp32.csv", (13, 1, 52), 2412e6),
    ],
)
def test_a_real_card_s_channel_is_smooth_over_the_band(real_data, name, shape, centre_hz):
    found = read(real_data / "csi_files" / name, rig_of(shape[1], 5.32e9))
    assert found.response.shape == shape
    assert found.frequency_hz[[0, -1]].mean() == pytest.approx(centre_hz, abs=1)
    sizes = np.abs(found.response).mean((0, 1))
    assert np.abs(np.diff(np.log(sizes))).max() < 0.5
