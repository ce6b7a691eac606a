import importlib
from contextlib import ExitStack, closing
from types import SimpleNamespace

import numpy as np
import pytest
import typer
from typer.testing import CliRunner

from hil.devices.connect import Wiring
from hil.emulator.core import Emulator
from hil.emulator.virtual import Faults, parse_faults, virtual_devices
from hil.emulator.virtual.loopback import Cable as Looped
from hil.emulator.virtual.loopback import Loopback
from hil.emulator.virtual.pluto import VirtualPluto
from hil.radios.pluto import Pluto
from hil.scenarios import load_scenario
from hil.scenarios.loading import parse_scenario

NO_TRACKING = """
from radiotrack.systems import System

class Idle(System):
    motion = plan = measure = None
"""


class Cable:
    """Stands in for the emulator: what a unit sends comes back, over a level that tests set.

    ``hiss`` is the amplitude, at a gain of 0 dB, of an input that follows the receiver's gain.
    """

    def __init__(self):
        self.level = self.hiss = 0
        self.sent = None
        self.tuning = None
        self.ever_sent = False

    def serial(self, radio):
        return "1044-test"

    def tune(self, radio, tuning):
        self.tuning = tuning

    def transmit(self, radio, iq):
        self.sent = iq
        self.ever_sent |= iq is not None

    def listen(self, radio, samples):
        heard = np.zeros((2, samples, 2)) + self.level
        heard[:, ::2] += self.hiss * 10 ** (self.tuning.receive_gain_db / 20)
        if self.sent is not None:
            gain_db = self.tuning.transmit_gain_db + self.tuning.receive_gain_db
            looped = np.take(self.sent, np.arange(samples), axis=1, mode="wrap")
            heard[: len(looped)] += looped / 16 * 10 ** (gain_db / 20)
        return np.clip(np.rint(heard), -2048, 2047).astype(np.int16)


@pytest.fixture
def cable():
    return Cable()


@pytest.fixture
def closer():
    """Closes what it is given when the test ends, last first."""
    with ExitStack() as stack:
        yield lambda thing: stack.enter_context(closing(thing))


@pytest.fixture
def plug_in(cable, closer):
    """Starts a virtual Pluto on the cable."""

    def start(profile="pluto-2r2t", **faults):
        return closer(VirtualPluto(cable, "sdr", profile, Faults(**faults)))

    return start


@pytest.fixture
def unit(plug_in):
    return plug_in()


@pytest.fixture
def loopback(libiio, closer):
    """Starts the built-in ``loopback`` in this process."""

    def start(paced=False, **keys):
        settings = Loopback(**keys)
        return closer(VirtualPluto(Looped(settings), "pluto", settings.hardware, paced=paced))

    return start


@pytest.fixture
def script(libiio, closer):
    """Opens pyadi-iio on a unit as another program would, and destroys its buffers at the end."""
    opened = []

    def start(unit):
        assert unit.uri.startswith("ip:127.0.0.1:")
        kind = libiio[1].ad9361 if unit.chip.model.channels > 1 else libiio[1].Pluto
        opened.append(kind(unit.uri))
        return opened[-1]

    yield start
    for sdr in opened:
        sdr.rx_destroy_buffer()
        sdr.tx_destroy_buffer()


@pytest.fixture
def connect(libiio, closer):
    """Opens the driver on a virtual Pluto."""

    def start(unit, profile=None, may_transmit=True, **options):
        return closer(Pluto("sdr", unit.uri, profile, may_transmit=may_transmit, **options))

    return start


@pytest.fixture
def radio(unit, connect):
    return connect(unit)


@pytest.fixture
def lab(libiio, paired_bench):
    """Starts a rig as virtual devices, and gives what a user with real ones would have.

    Their time is not the wall clock's, so no capture of a run on them can span a switch.
    """
    with ExitStack() as stack:

        def start(*faults, scenario=paired_bench):
            scenario = load_scenario(scenario)
            emulator = Emulator(scenario)
            devices = stack.enter_context(virtual_devices(emulator, parse_faults(faults)))
            radios, surfaces = (
                {name: devices[name].uri for name in names}
                for names in (scenario.rig.radios, scenario.rig.surfaces)
            )
            return SimpleNamespace(
                emulator=emulator,
                devices=devices,
                scenario=scenario.model_copy(update={"world": None}),
                wiring=Wiring(radios, surfaces, transmit=True),
            )

        yield start


@pytest.fixture
def plain_scenario(tmp_path_factory, monkeypatch, paired_bench):
    """Makes a scenario of any radios in free space, with a system that asks nothing of them."""
    folder = tmp_path_factory.mktemp("system")
    (folder / "no_tracking.py").write_text(NO_TRACKING)
    monkeypatch.syspath_prepend(folder)

    def make(radios):
        rig = load_scenario(paired_bench).rig.model_dump(
            mode="json", include={"waveform", "timing"}
        )
        rig |= {"system": "no_tracking:Idle", "radios": radios, "movers": {"cart": {}}}
        rest = {"duration_s": 100, "velocity_mps": [0, 0, 0]}
        cart = {"kind": "legs", "position_m": [3, 0, 0], "legs": [rest]}
        return parse_scenario({"rig": rig, "world": {"movers": {"cart": cart}}}, "plain")

    return make


@pytest.fixture
def is_silent():
    """Whether a unit sends no more than its LO's leakage at the lowest gain."""
    return lambda unit: unit.emissions <= {"carrier"} and max(unit.chip.transmit_gain) == -89.75


@pytest.fixture
def cli():
    """Runs a command in this process, and gives what it printed. Its errors are raised."""

    def run(name, *arguments, status=0):
        app = typer.Typer()
        app.command()(importlib.import_module(f"hil.cli.{name}").command)
        result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result.stdout

    return run
