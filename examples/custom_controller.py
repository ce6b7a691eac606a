"""Add a controller for your own panel: here a two-bit one behind a vendor's library.

To have the command line find it, put this in your package's pyproject.toml:

    [project.entry-points."radiotrack.controllers"]
    acme = "your_package:AcmeController"

`radiotrack run lab.toml --surface left=acme:SN-17 ...` then goes through it.
"""

from contextlib import closing

import numpy as np

from hil.surfaces import open_controller, register
from radiotrack.errors import DeviceError, InputError
from radiotrack.rig import Surface
from radiotrack.ris.panel import nearest_states
from radiotrack.types import Complexes


class VendorLibrary:
    """Stands in for what came with the panel."""

    def __init__(self, serial_number: str) -> None:
        print(f"connected to {serial_number}")

    def write_and_wait(self, rows: list[list[int]], timeout_s: float) -> None:
        """Return once the elements have switched, or raise ``TimeoutError``."""
        print(*(" ".join(map(str, row)) for row in rows), sep="\n")

    def disconnect(self) -> None:
        """Let go of the panel."""


class AcmeController:
    """Serves ``acme:SERIAL``. A controller needs ``apply`` and ``close``, and no base class."""

    def __init__(
        self, name: str, uri: str, shape: tuple[int, int], states: Complexes | None
    ) -> None:
        if states is None or len(states) != 4:
            raise InputError(f"surface {name}: set phase_states = 4 for an Acme panel")
        self._name, self._columns, self._states = name, shape[0], states
        self._panel = VendorLibrary(uri.removeprefix("acme:"))

    def apply(self, profile: Complexes) -> Complexes:
        """Switch to the nearest states, and return them only once they are in force."""
        indices = nearest_states(profile, self._states)
        try:
            self._panel.write_and_wait(indices.reshape(-1, self._columns).tolist(), timeout_s=2)
        except TimeoutError:
            raise DeviceError(f"surface {self._name} does not answer") from None
        return self._states[indices]

    def close(self) -> None:
        """Let go of the panel."""
        self._panel.disconnect()


def main() -> None:
    """Turn a wave from straight ahead by 20°, and see what two bits cost."""
    register("acme", AcmeController)
    surface = Surface(shape=(12, 3), phase_states=4)
    column = np.arange(surface.size) % surface.shape[0]
    wanted = np.exp(-1j * np.pi * np.sin(np.radians(20)) * column)
    states = surface.states(carrier_hz=28e9)
    with closing(open_controller("left", "acme:SN-17", surface.shape, states)) as controller:
        applied = controller.apply(wanted)
    loss_db = -20 * np.log10(abs(np.vdot(wanted, applied)) / surface.size)
    print(f"quantising costs {loss_db:.1f} dB")


if __name__ == "__main__":
    main()
