import os
from pathlib import Path

import numpy as np
import pytest

from hil.radios.libiio import libraries
from radiotrack.errors import DeviceError


def pytest_addoption(parser):
    group = parser.getgroup("radiotrack", "the acceptance suite, on your own hardware")
    group.addoption("--radio", metavar="URI", help="run the acceptance suite alone, on this unit")
    group.addoption("--panel", metavar="URI", help="the same for a 16×16 RIS panel")
    group.addoption(
        "--transmit",
        action="store_true",
        help="let it transmit: cable TX1 to RX1 through a 30 dB attenuator first",
    )


def pytest_collection_modifyitems(config, items):
    given = {f"{kind}_uri" for kind in ("radio", "panel") if config.getoption(kind)}
    if given:
        items[:] = [item for item in items if given & set(item.fixturenames)]


@pytest.fixture
def rng():
    return np.random.default_rng(20261220)


@pytest.fixture(scope="session")
def real_data():
    """The folder of other people's measurements, which are not part of this project."""
    folder = os.environ.get("RADIOTRACK_REAL_DATA")
    if not folder:
        pytest.skip("set RADIOTRACK_REAL_DATA to test against published measurements")
    return Path(folder)


@pytest.fixture(scope="session")
def libiio():
    """The modules ``iio`` and ``adi``, for tests that go through the real client libraries."""
    try:
        return libraries()
    except DeviceError as error:
        if os.environ.get("RADIOTRACK_REQUIRE_LIBIIO") == "1":
            pytest.fail(str(error))
        pytest.skip("needs libiio: install the package libiio0")
