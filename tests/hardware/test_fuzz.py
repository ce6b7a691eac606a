"""The virtual devices go on serving, whatever is sent to them."""

import socket

import numpy as np
import pytest
import serial

from hil.emulator.virtual import parse_faults
from hil.emulator.virtual.context import TDD
from hil.emulator.virtual.openris import VirtualOpenRis
from hil.emulator.virtual.opensourceris import VirtualOpenSourceRis
from hil.jobs.run import run
from hil.radios.base import Tuning
from hil.surfaces import open_controller, openris
from radiotrack.errors import InputError

pytestmark = pytest.mark.filterwarnings("error::pytest.PytestUnhandledThreadExceptionWarning")

STATES = np.array([1, -1], complex)
ODD_WORDS = [
    b"",
    b"0",
    b"-1",
    b"1",
    b"nan",
    b"inf",
    b"1e400",
    b"9" * 5000,
    b"\xff\0",
    b"0x",
    b"7 7",
]
CONVERSATION = [
    b"PRINT\r\n",
    b"TIMEOUT 2500\r\n",
    b"SET iio:device2 BUFFERS_COUNT 2\r\n",
    b"OPEN iio:device2 16 0000000f\r\n",
    b"READBUF iio:device2 128\r\n",
    b"OPEN iio:device1 2 00000003 CYCLIC\r\n",
    b"WRITEBUF iio:device1 8\r\n12345678",
    b"READ iio:device0 INPUT voltage0 hardwaregain\r\n",
    b"WRITE iio:device2 DEBUG direct_reg_access 3\r\n0x4",
    b"CLOSE iio:device2\r\n",
]


def mangle(message, rng):
    """Cut a message short, change a byte, swap a word for an odd one, or leave it be."""
    at = rng.integers(len(message))
    words = message.split(b" ")
    words[rng.integers(len(words))] = ODD_WORDS[rng.integers(len(ODD_WORDS))]
    flipped = message[:at] + rng.bytes(1) + message[at + 1 :]
    return [message[:at], flipped, b" ".join(words) + b"\r\n", message, message][rng.integers(5)]


def talk(uri, data):
    """Send everything, hang up, and return all that came back."""
    with socket.create_connection(("127.0.0.1", int(uri.rpartition(":")[2])), 10) as link:
        link.sendall(data)
        link.shutdown(socket.SHUT_WR)
        return link.makefile("rb").read()


def test_iiod_answers_what_it_does_not_know_with_an_errno(unit):
    requests = b"ZPRINT\r\n\r\nREAD iio:device0 nothing\r\nREADBUF iio:device2 4\r\nVERSION\r\n"
    assert talk(unit.uri, requests) == b"-22\n-2\n-9\n0.26.virtual\n"
    assert talk(unit.uri, b"OPEN iio:device2 16777216 0000000f\r\n") == b"-12\n"


def test_iiod_survives_mangled_requests(unit, connect, cable, rng):
    for _ in range(150):
        talk(unit.uri, b"".join(mangle(request, rng) for request in CONVERSATION))
    writes = [
        f"WRITE {' '.join(path)} {len(value)}\r\n".encode() + value
        for path in unit.chip.attributes
        for value in ODD_WORDS
    ]
    assert len(talk(unit.uri, b"".join(writes)).splitlines()) == len(writes)
    unit.chip.write((TDD, "enable"), "0")  # one of those words has switched it on
    radio = connect(unit)
    radio.tune(Tuning(2.4e9, 5e6, 4e6, receive_channels=2))
    cable.level = 3
    assert (radio.capture(16).iq == 3).all()


def test_the_emulator_behind_iiod_survives_them_too(lab, rng):
    bench, heard = lab(), []
    for uri in 40 * list(bench.wiring.radios.values()):
        talk(uri, b"".join(mangle(request, rng) for request in CONVERSATION[1:]))
    watch = [lambda step, _: heard.append(step.responses["rx"].usable.all())]
    run(bench.scenario, epochs=1, wiring=bench.wiring, observers=watch)
    assert heard == [True]


def test_the_serial_panel_survives_mangled_commands(closer, rng):
    shown = []
    panel = closer(VirtualOpenSourceRis(shown.append))
    commands = [b"!0x" + b"A5" * 32 + b"\n", b"?Pattern\n", b"!Reset\n", rng.bytes(300), b"!" * 200]
    with serial.Serial(panel.uri.partition(":")[2], timeout=10) as port:
        for _ in range(100):
            port.write(b"".join(mangle(command, rng) for command in commands) + b"\r?SerialNo\n")
            assert port.read_until(b"#SerNo").endswith(b"#SerNo")
    closer(open_controller("west", panel.uri, (16, 16), STATES)).apply(-np.ones(256))
    assert shown[-1].all()


def test_the_socket_panel_survives_mangled_messages(closer, rng):
    shown = []
    panel = closer(VirtualOpenRis(shown.append))
    message = openris.message(1, np.zeros((16, 16), bool))
    replies = {talk(panel.uri, mangle(message, rng)[:1025]) for _ in range(100)}
    assert replies == {b"", b"a", b"b"}
    closer(open_controller("west", panel.uri, (16, 16), STATES)).apply(-np.ones(256))
    assert shown[-1].all()


def test_faults_are_parsed_from_options():
    faults = parse_faults(
        ["rx.silent_after_s=3", "rx.overflow_in_pauses=true", "tx.firmware=ad9361"]
    )
    assert (faults["rx"].silent_after_s, faults["rx"].overflow_in_pauses) == (3, True)
    assert faults["tx"].firmware == "ad9361"
    for wrong in ("rx", "rx.silent=1", "rx.drop_every=0", "rx.silent_after_s=nan"):
        with pytest.raises(InputError):
            parse_faults([wrong])
