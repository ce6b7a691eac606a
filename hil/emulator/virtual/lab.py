"""One virtual device for each radio and panel of a rig."""

import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from typing import Protocol

from hil.emulator.virtual.antennas import EmulatedRadios
from hil.emulator.virtual.faults import Faults, Silence
from hil.emulator.virtual.openris import VirtualOpenRis
from hil.emulator.virtual.opensourceris import COMMAND_S, REPLY_S, VirtualOpenSourceRis
from hil.emulator.virtual.pluto import VirtualPluto
from radiotrack.errors import InputError
from radiotrack.rig import Rig
from radiotrack.ris.panel import PANELS
from radiotrack.types import Complexes, Ints


class EmulatedDevices(EmulatedRadios, Protocol):
    """What virtual hardware needs of the emulator."""

    @property
    def rig(self) -> Rig: ...
    @property
    def paced(self) -> bool: ...
    def apply(self, surface: str, profile: Complexes, /) -> object: ...
    def begin_command(self, surface: str, /) -> None: ...
    def trigger(
        self, surface: str, profile: Complexes, command_s: float, reply_s: float, /
    ) -> object: ...


class Device(Protocol):
    """A virtual radio or panel."""

    uri: str
    silence: Silence

    def close(self) -> None: ...


@contextmanager
def virtual_hardware(
    emulator: EmulatedDevices, faults: Mapping[str, Faults] | None = None
) -> Iterator[dict[str, str]]:
    """Serve a rig's radios and panels from threads of this process, and yield URIs by name.

    A surface of no known make has no protocol to speak, and is left to the emulator.
    """
    with virtual_devices(emulator, faults) as devices:
        yield {name: device.uri for name, device in devices.items()}


@contextmanager
def virtual_devices(
    emulator: EmulatedDevices, faults: Mapping[str, Faults] | None = None
) -> Iterator[dict[str, Device]]:
    """As :func:`virtual_hardware`, but yield the devices, to be watched or broken at will."""
    rig, faults = emulator.rig, faults or {}
    names = [*rig.radios, *(name for name, each in rig.surfaces.items() if each.panel)]
    if unknown := faults.keys() - set(names):
        raise InputError(f"a fault names {unknown.pop()!r}, not one of {', '.join(names)}")
    with ExitStack() as stack:
        devices: dict[str, Device] = {}
        for name in names:
            serve = _radio if name in rig.radios else _panel
            devices[name] = stack.enter_context(closing(serve(emulator, name, faults.get(name))))
        yield devices


def _radio(emulator: EmulatedDevices, name: str, faults: Faults | None) -> Device:
    profile = emulator.rig.radios[name].hardware
    if profile is None:
        raise InputError(f"radios.{name} is an ideal radio: virtual hardware needs its `hardware`")
    return VirtualPluto(emulator, name, profile, faults, paced=emulator.paced)


def _panel(emulator: EmulatedDevices, name: str, faults: Faults | None) -> Device:
    surface = emulator.rig.surfaces[name]
    states = surface.states(emulator.rig.waveform.carrier_hz)
    assert surface.panel is not None and states is not None  # noqa: PT018
    update_s = PANELS[surface.panel].update_s if emulator.paced else 0.0

    def switch(indices: Ints) -> None:
        if emulator.rig.timing.switched:
            line_s = (COMMAND_S, REPLY_S) if surface.panel == "opensourceris" else (0.0, 0.0)
            emulator.trigger(name, states[indices], *line_s)
            return
        if update_s:
            time.sleep(update_s)
        emulator.apply(name, states[indices])

    if surface.panel == "openris":
        return VirtualOpenRis(switch, faults, tiles=surface.shape[0] // 16)
    return VirtualOpenSourceRis(switch, faults, lambda: emulator.begin_command(name))
