"""The emulator across ZeroMQ: its process, its death, and what it makes of rubbish."""

import json
import signal
import socket
import subprocess
import sys
import time
from contextlib import closing

import numpy as np
import pytest
import zmq
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from hil.emulator.core import Emulator
from hil.emulator.server import answer
from hil.emulator.service import Service
from hil.emulator.wire import ZmqConnection, decode, encode
from hil.scenarios import load_scenario
from radiotrack.errors import DeviceError, InputError
from radiotrack.ofdm.receiver import rig_pilot


@pytest.fixture
def served():
    command = [sys.executable, "-m", "hil", "emulate", "bench", "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as child:
        yield child, json.loads(child.stdout.readline())["emulator"]
        child.kill()


@pytest.fixture(scope="module")
def service():
    return Service(Emulator(load_scenario("bench")))


def test_it_listens_on_loopback_and_outlives_rubbish(served):
    _, uri = served
    assert uri.startswith("zmq://127.0.0.1:")
    with socket.create_connection(("127.0.0.1", int(uri.rpartition(":")[2]))) as raw:
        raw.sendall(b"GET / HTTP/1.1\r\n\r\n" + bytes(range(256)))
    with zmq.Context.instance().socket(zmq.REQ) as client:
        client.rcvtimeo, client.linger = 20_000, 0
        client.connect(uri.replace("zmq", "tcp"))
        for frames in ([b""], [b"{}"], [b"\xff" * 99, b"more"], encode({"op": "capture"})):
            client.send_multipart(frames)
            assert "error" in decode(client.recv_multipart())
    with closing(ZmqConnection("rx", uri)) as connection:
        with pytest.raises(InputError, match="samples"):
            connection.call("capture", radio="rx", samples=2**40, time_s=None)
        assert connection.call("capture", radio="rx", samples=64, time_s=None)["iq"].shape == (
            1,
            2,
            64,
            2,
        )


@pytest.mark.parametrize("death", [signal.SIGKILL, signal.SIGSTOP])
def test_a_peer_that_dies_or_freezes_gives_an_error_within_seconds(served, death):
    child, uri = served
    with closing(ZmqConnection("rx", uri)) as connection:
        connection.call("describe")
        child.send_signal(death)
        time.sleep(0.1)
        started_s = time.monotonic()
        with pytest.raises(DeviceError, match=r"rx at zmq.*stopped answering"):
            connection.call("describe")
        assert time.monotonic() - started_s < 10


def test_a_message_comes_back_as_it_went(rng):
    message = {"op": "x", "n": [1, None], "iq": rng.integers(9, size=(2, 3), dtype=np.int16).T}
    np.testing.assert_equal(decode([bytes(each) for each in encode(message)]), message)


def still_serves(service):
    scenario = load_scenario("bench")
    for name in scenario.rig.surfaces:
        service.call("apply", surface=name, profiles=np.ones(256, complex))
    service.call("transmit", radio="tx", iq=rig_pilot(scenario.rig).iq)
    return service.call("capture", radio="rx", samples=256, time_s=np.ones(1))["iq"].any()


VALUES = st.one_of(
    st.none(),
    st.integers(-5, 300) | st.just(2**62),
    st.floats(),
    st.sampled_from(["tx", "rx", "left", ""]),
    st.dictionaries(st.sampled_from(["carrier_hz", "sample_rate_hz", "bandwidth_hz"]), st.floats()),
    arrays.arrays(
        st.sampled_from(["<i2", "<f8", "<c16"]),
        st.sampled_from([0, 1, 3, 256, (2, 8, 2), (2, 256)]),
    ),
)
ARGUMENTS = {
    "advance": ["time_s"],
    "tune": ["radio", "tuning"],
    "transmit": ["radio", "iq"],
    "steer": ["radio", "beams"],
    "capture": ["radio", "samples", "time_s"],
    "apply": ["surface", "profiles"],
    "imu": ["until_s"],
    "truth": ["time_s"],
    "unheard of": [],
}
REQUESTS = st.one_of(
    st.fixed_dictionaries({"op": st.just(op)} | dict.fromkeys(names, VALUES))
    for op, names in ARGUMENTS.items()
).map(lambda request: [bytes(frame) for frame in encode(request)])


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_every_request_gets_a_reply(service):
    @settings(max_examples=200, derandomize=True, deadline=None, database=None)
    @given(REQUESTS | st.lists(st.binary(max_size=40), min_size=1, max_size=3))
    def ask(frames):
        assert isinstance(decode([bytes(each) for each in answer(service, frames)]), dict)

    ask()
    assert still_serves(service)
