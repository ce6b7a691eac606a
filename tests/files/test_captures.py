import contextlib
import json
import struct
import tarfile
import threading
import tracemalloc

import h5py
import numpy as np
import pytest
import zmq
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

from hil.files import gnuradio
from hil.files.captures import open_capture
from hil.files.quantities import hertz, metres
from radiotrack.errors import DeviceError, InputError

IQ = np.random.default_rng(0).integers(-100, 100, (2, 50, 2))
VALUES = IQ @ [1, 1j]


def sigmf(path, datatype="ci16_le", kind="<i2", **more):
    whole = {"core:datatype": datatype, "core:num_channels": 2, "core:sample_rate": 2e6} | more
    metadata = {"global": whole, "captures": [{"core:sample_start": 0, "core:frequency": 9e8}]}
    path.with_suffix(".sigmf-meta").write_text(json.dumps(metadata))
    (IQ.swapaxes(0, 1) + 128 * ("u" in kind)).astype(kind).tofile(path.with_suffix(".sigmf-data"))


def archive(path):
    sigmf(path)
    with tarfile.open(path, "w") as packed:
        for suffix in (".sigmf-data", ".sigmf-meta"):
            packed.add(path.with_suffix(suffix), f"a/a{suffix}")


def matlab_7_3(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["fs"] = [[2e6]]
        file["rx"] = np.ascontiguousarray(VALUES.T).view([("real", "f8"), ("imag", "f8")])
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def saved(array):
    def write(path):
        with path.open("wb") as file:
            np.save(file, array)

    return write


FORMS = {  # how to write each, and how many channels it holds
    "complex.npy": (saved(VALUES), 2),
    "by sample.NPY": (saved(VALUES.T.astype(">c8")), 2),
    "columns.npy": (saved(IQ[0].astype(np.int16)), 1),
    "rows.npy": (saved(IQ[0].T * 1.0), 1),
    "both.npy": (saved(IQ), 2),
    "é.mat": (lambda path: savemat(path, {"fs": 2e6, "rx": VALUES.T}), 2),
    "new.mat": (matlab_7_3, 2),
    "a.npz": (lambda path: np.savez(path, rx=VALUES), 2),
    "a.cfile": (VALUES[0].astype("<c8").tofile, 1),
    "a.CS16": (IQ[0].astype("<i2").tofile, 1),
    "a.txt": (lambda path: np.savetxt(path, IQ[0]), 1),
    "a.csv": (lambda path: np.savetxt(path, IQ[0, :, ::-1], "%d", ";", header="Q;I"), 1),
    "a.sigmf-meta": (sigmf, 2),
    "a.sigmf-data": (lambda path: sigmf(path, "cf64_be", ">f8"), 2),
    "b.sigmf-meta": (lambda path: sigmf(path, "ci8", "i1"), 2),
    "a.sigmf": (archive, 2),
}


@pytest.mark.parametrize("name", FORMS)
def test_every_form_gives_the_same_samples(tmp_path, name):
    write, channels = FORMS[name]
    write(tmp_path / name)
    capture = open_capture(tmp_path / name)
    assert_array_equal(capture[:, 3:40], VALUES[:channels, 3:40])
    assert (capture.rate_hz, capture.carrier_hz) == (
        (2e6, 9e8) if "sigmf" in name else (None, None)
    )


@pytest.mark.parametrize("name", FORMS)
def test_a_mangled_file_is_read_or_refused(tmp_path, rng, name):
    FORMS[name][0](path := tmp_path / name)
    content, refused = np.frombuffer(path.read_bytes(), np.uint8), 0
    for trial in range(40):
        mangled = content[: len(content) if trial % 2 else rng.integers(len(content))].copy()
        if trial % 2:
            mangled[rng.integers(min(len(content), 700), size=3)] = rng.integers(256, size=3)
        path.write_bytes(mangled.tobytes())
        try:
            with np.errstate(all="ignore"):
                assert np.isfinite(open_capture(path)[:, :]).all()
        except InputError:
            refused += 1
    assert refused


def test_unsigned_samples_are_centred(tmp_path):
    sigmf(tmp_path / "a", "cu8", "u1")
    assert_allclose(open_capture(tmp_path / "a")[:, :], VALUES + (0.5 + 0.5j))


def test_what_is_unclear_names_the_way_to_settle_it(tmp_path):
    IQ.swapaxes(0, 1).astype(">i2").tofile(raw := tmp_path / "a.bin")
    with pytest.raises(InputError, match="--sample-type"):
        open_capture(raw)
    assert_array_equal(open_capture(raw, sample_type="ci16_be", channels=2)[:, :], VALUES)
    savemat(tmp_path / "two.mat", {"tx": VALUES[0], "rx": VALUES[1]})
    with pytest.raises(InputError, match=r"tx, rx.*two.mat:NAME"):
        open_capture(tmp_path / "two.mat")
    assert_array_equal(open_capture(tmp_path / "two.mat:rx")[:, :], VALUES[1:])


@pytest.mark.parametrize(
    ("array", "cause"),
    [
        (np.array([1j, np.nan, 2]), "sample 1 is NaN"),
        (np.zeros(0, complex), "no samples"),
        (np.ones(9), "expected complex"),
        (np.array([{}]), "no array of numbers"),
        (np.ones((300, 400), complex), "limit of 256"),
    ],
)
def test_bad_samples_are_refused(tmp_path, array, cause):
    np.save(tmp_path / "a.npy", array)
    with pytest.raises(InputError, match=cause):
        open_capture(tmp_path / "a.npy")[:, :]


def test_a_long_file_is_not_read_whole(tmp_path):
    with (tmp_path / "long.cs16").open("wb") as file:
        file.truncate(2**31)
    tracemalloc.start()
    assert open_capture(tmp_path / "long.cs16")[:, -1000:].shape == (1, 1000)
    assert tracemalloc.get_traced_memory()[1] < 2**20
    tracemalloc.stop()


def tagged(samples):
    key = b"\x02" + struct.pack(">H", 7) + b"rx_time"
    pair = b"\x0c" + struct.pack(">I", 2) + b"\x0b" + bytes(8) + b"\x04" + bytes(8)
    floats = b"\x0a\x08" + struct.pack(">IB", 3, 1) + bytes(1 + 12)
    tags = [bytes(8) + key + value + b"\x01" for value in (pair, floats)]
    return struct.pack("<HBQQ", 0x5FF0, 1, 0, len(tags)) + b"".join(tags) + samples


@pytest.mark.parametrize(
    ("kind", "frames"),
    [
        (zmq.PUSH, lambda e: [e]),
        (zmq.PUSH, lambda e: [tagged(e)]),
        (zmq.XPUB, lambda e: [b"key", tagged(e)]),
    ],
    ids=["bare", "tags", "key and tags"],
)
def test_a_gnu_radio_stream_is_joined_up(kind, frames):
    data = VALUES[0].astype("<c8").tobytes()
    with zmq.Context.instance().socket(kind) as sink:
        sink.linger, sink.rcvtimeo, sink.sndtimeo = 0, 20_000, 20_000
        port = sink.bind_to_random_port("tcp://127.0.0.1")

        def send():
            if kind == zmq.XPUB:
                sink.recv()
            for part in (data[:8], data[8:168], data[168:]):
                sink.send_multipart(frames(part))

        (sender := threading.Thread(target=send)).start()
        capture = gnuradio.receive(f"tcp://127.0.0.1:{port}", 45)
        sender.join()
    assert_array_equal(capture[:, :], VALUES[:1, :45])


def test_mangled_stream_messages_are_read_or_refused(rng):
    message = np.frombuffer(tagged(bytes(16)), np.uint8)
    for _ in range(500):
        mangled = message.copy()
        mangled[rng.integers(3, len(message), size=2)] = rng.integers(256, size=2)
        with contextlib.suppress(InputError):
            assert len(gnuradio.payload(mangled.tobytes(), "stream")) % 8 == 0


def test_a_socket_of_another_kind_is_named():
    with zmq.Context.instance().socket(zmq.REP) as other:
        address = f"tcp://127.0.0.1:{other.bind_to_random_port('tcp://127.0.0.1')}"
        with pytest.raises(DeviceError, match="no PUB or PUSH"):
            gnuradio.receive(address, 1)


def test_quantities_are_read_as_people_type_them():
    assert [hertz(each) for each in ("5.53GHz", "5,53 ghz", "5530M", "5.53e9")] == [5.53e9] * 4
    assert metres("27mm") == 0.027
    for text in ("fast", "-1M", "nan", "1,000"):
        with pytest.raises(InputError):
            hertz(text)
