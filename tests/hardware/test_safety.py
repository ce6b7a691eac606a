"""Nothing radiates unless asked, and nothing is left radiating."""

import signal
import subprocess
import sys

import numpy as np
import pytest

from hil.emulator.virtual.context import PHY
from hil.radios import safety
from hil.radios.base import Tuning
from radiotrack.errors import DeviceError, InputError

TUNING = Tuning(5.53e9, 20e6, 18e6, transmit_channels=2, receive_channels=2)
PILOT = np.full((2, 16, 2), 1000, np.int16)

# The radio is left open, in a reference cycle, with both buffers made: the worst case for libiio.
CARELESS_PROGRAM = """
import sys, time
import numpy as np
from hil.radios.base import Tuning
from hil.radios.pluto import Pluto

radio = Pluto("sdr", sys.argv[1], may_transmit=True)
radio.cycle = radio
radio.tune(Tuning(5.53e9, 20e6, 18e6, 2, 2))
radio.transmit(np.full((2, 16, 2), 1000, np.int16))
radio.capture(16)
print("on the air", flush=True)
if sys.stdin.readline() == "raise\\n":
    raise RuntimeError
"""


def assert_silent(unit):
    """But for the LO's leakage at the lowest gain."""
    assert unit.emissions == {"carrier"}
    assert not unit.chip.cores.tone_is_set
    assert unit.chip.transmit_gain == [-89.75, -89.75]


def test_tuning_and_capturing_radiate_nothing(connect, unit, cable):
    radio = connect(unit, may_transmit=False)
    radio.tune(TUNING)
    radio.capture(16)
    with pytest.raises(InputError, match=r"--transmit.*licence"):
        radio.transmit(PILOT)
    assert unit.chip.calibrations == 0
    assert not cable.ever_sent


def test_the_default_power_is_low(radio, unit):
    radio.tune(TUNING)
    radio.transmit(PILOT)
    assert unit.emissions == {"carrier", "buffer"}
    assert unit.chip.transmit_gain == [-30, -30]
    assert unit.chip.calibrations == 1


def test_closing_stops_the_buffer_and_the_tones_and_says_what_leaks(radio, unit, script, caplog):
    script(unit).dds_single_tone(1_000_000, 0.5)
    radio.tune(TUNING)
    radio.transmit(PILOT)
    radio.close()
    radio.close()
    assert_silent(unit)
    assert unit.chip.read((PHY, "calib_mode")) == "auto"
    assert caplog.text.count(f"radiotrack silence {unit.uri} --power-down") == 1
    with pytest.raises(DeviceError, match="closed"):
        radio.identity()


def test_the_lo_is_powered_down_only_on_request(connect, unit, script, cli):
    radio = connect(unit, power_down=True)
    radio.tune(TUNING)
    radio.transmit(PILOT)
    radio.close()
    assert unit.emissions == set()
    assert "radiotrack silence" in cli("doctor", unit.uri)
    assert unit.emissions == set()
    script(unit).dds_single_tone(1_000_000, 0.5)
    assert "leaks" in cli("silence", unit.uri)
    assert_silent(unit)
    cli("silence", unit.uri, "--power-down")
    assert unit.emissions == set()


def test_a_run_notices_that_its_transmitter_was_silenced(radio, unit, cli):
    radio.tune(TUNING)
    radio.transmit(PILOT)
    radio.check()
    cli("silence", unit.uri)
    with pytest.raises(DeviceError, match="another program"):
        radio.check()


def test_tuning_again_stops_the_buffer(radio, unit):
    radio.tune(TUNING)
    radio.transmit(PILOT)
    radio.tune(TUNING)
    unit.write((PHY, "OUTPUT", "altvoltage1", "powerdown"), "0")
    assert unit.emissions == {"carrier"}


def test_closing_connects_again_to_silence_a_unit(plug_in, connect):
    radio = connect(unit := plug_in("ad9361"))
    radio.tune(TUNING)
    radio.transmit(PILOT)
    unit.reboot()
    assert unit.emissions == {"carrier", "tone"}
    radio.close()
    assert_silent(unit)


@pytest.mark.parametrize(
    ("ending", "status"),
    [("return", 0), ("raise", 1), (signal.SIGINT, -signal.SIGINT), (signal.SIGTERM, 143)],
)
def test_a_program_that_never_closes_is_silenced_however_it_ends(libiio, unit, ending, status):
    with subprocess.Popen(
        [sys.executable, "-c", CARELESS_PROGRAM, unit.uri],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as program:
        assert program.stdout.readline() == "on the air\n"
        assert "buffer" in unit.emissions
        if isinstance(ending, str):
            print(ending, file=program.stdin, flush=True)
        else:
            program.send_signal(ending)
        assert program.wait(60) == status
    assert_silent(unit)


def test_a_second_signal_waits_until_the_silencing_is_done():
    order = []
    before = signal.signal(signal.SIGTERM, lambda *_: order.append("signal"))
    try:
        with safety.uninterrupted():
            signal.raise_signal(signal.SIGTERM)
            order.append("silenced")
    finally:
        signal.signal(signal.SIGTERM, before)
    assert order == ["silenced", "signal"]
