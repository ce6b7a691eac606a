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
from hil.emulator.virtual.pluto import VirtualPluto
from hil.radios.pluto import Pluto
from hil.scenarios import load_scenario


class Cable:
    """Stands in for the emulator: what a unit sends comes back, over a level that tests set."""

    def __init__(self):
        self.level = 0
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
def connect(libiio, closer):
    """Opens the driver on a virtual Pluto."""

    def start(unit, profile=None, may_transmit=True, **options):
        return closer(Pluto("sdr", unit.uri, profile, may_transmit=may_transmit, **options))

    return start


@pytest.fixture
def radio(unit, connect):
    return connect(unit)


@pytest.fixture
def lab(libiio):
    """Starts the bench as virtual devices, and gives what a user with real ones would have."""
    with ExitStack() as stack:

        def start(*faults):
            scenario = load_scenario("bench")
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
def cli():
    """Runs a command in this process, and gives what it printed. Its errors are raised."""

    def run(name, *arguments, status=0):
        app = typer.Typer()
        app.command()(importlib.import_module(f"hil.cli.{name}").command)
        result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result.stdout

    return run
