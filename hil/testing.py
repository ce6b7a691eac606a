"""A pytest plug-in that gives any project's tests a virtual Pluto. It loads with radiotrack.

The unit has a process of its own. On a thread, it could not answer a client such as GNU Radio,
which holds Python's lock while it waits.
"""

from collections.abc import Iterator

import pytest


def pytest_configure(config: pytest.Config) -> None:
    """Declare the marker."""
    config.addinivalue_line(
        "markers", "virtual_pluto(seed, faults, **keys): choose the unit that the fixture serves"
    )


@pytest.fixture
def virtual_pluto(request: pytest.FixtureRequest) -> Iterator[str]:
    """The URI of a Pluto that has just been powered up, with its TX cabled to its RX.

    The marker of the same name takes ``seed``, ``faults`` as a dictionary, and the keys of
    ``radiotrack emulate loopback``, such as ``hardware`` and ``loss_db``.
    """
    from hil.emulator.process import emulator_process
    from hil.emulator.virtual import Faults
    from hil.emulator.virtual.loopback import RADIO, Loopback
    from hil.scenarios.mistakes import validate

    marker, origin = request.node.get_closest_marker("virtual_pluto"), "the marker virtual_pluto"
    keys = dict(marker.kwargs) if marker else {}
    seed, faults = keys.pop("seed", 0), validate(Faults, keys.pop("faults", {}), origin)
    options = faults.options(RADIO)
    with emulator_process(validate(Loopback, keys, origin), seed, True, options) as served:
        yield served["radios"][RADIO]
