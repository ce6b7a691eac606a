"""Check the libraries and the devices against a rig, without radiating, and suggest fixes."""

import os
from collections.abc import Iterator, Mapping
from contextlib import closing
from importlib.metadata import version
from typing import Literal, NamedTuple

import numpy as np

import firmware_configs
from hil.radios import libiio
from hil.radios.base import Readback, Tuning
from hil.radios.gain import peak_dbfs
from hil.radios.pluto import Pluto
from hil.surfaces import open_controller
from radiotrack.epoch import Fault
from radiotrack.errors import DeviceError, InputError
from radiotrack.receiver import as_found
from radiotrack.rig import Rig
from radiotrack.ris.panel import PANELS

_ANY_UNIT_CAN = Tuning(2.45e9, 10e6, 8e6, receive_channels=1)
_TRIALS = 8


class Finding(NamedTuple):
    """One thing that was checked. A ``"problem"`` stops a run, and a ``"warning"`` spoils one."""

    status: Literal["ok", "warning", "problem"]
    text: str
    fix: str = ""


def examine(
    uri: str | None = None,
    rig: Rig | None = None,
    radios: Mapping[str, str] | None = None,
    surfaces: Mapping[str, str] | None = None,
) -> Iterator[Finding]:
    """Check the libraries, the rig, and every device that has a URI here or in the rig.

    A unit is left tuned for reception, with its transmitter off. A panel keeps its profile.

    Args:
        uri: A unit to try in the place of each of the rig's radios.
        radios: URIs by the rig's names.
        surfaces: Likewise.
    """
    given = {**(radios or {}), **(surfaces or {})}
    nodes = rig.nodes if rig else {}
    if unknown := given.keys() - nodes.keys():
        raise InputError(f"{unknown.pop()} is not a device of the scenario that --scenario names")
    uris = {name: node.uri for name, node in nodes.items() if node.uri is not None}
    if uri is not None:
        libiio.resolve("unit", uri)
        uris |= dict.fromkeys(rig.radios if rig else ["unit"], uri)
    uris |= given

    yield (libraries := _libraries())
    if rig is not None:
        yield from _profiles(rig)
    for name, place in uris.items():
        if rig is not None and name in rig.surfaces:
            yield _panel(rig, name, place)
        elif libraries.status == "ok" and not place.startswith("zmq://"):
            yield from _unit(rig, name, place)


def _libraries() -> Finding:
    try:
        iio, _ = libiio.libraries()
    except DeviceError as error:
        fault, _, fix = str(error).rpartition(": ")
        return Finding("problem", f"{fault}; the emulator works without it", fix)
    packages = ", ".join(
        f"{each} {version(each)}" for each in ("pylibiio", "pyadi-iio", "pyserial")
    )
    return Finding(
        "ok", f"libiio {iio.version[0]}.{iio.version[1]} ({', '.join(iio.backends)}), {packages}"
    )


def _profiles(rig: Rig) -> Iterator[Finding]:
    for name, radio in rig.radios.items():
        if radio.hardware is None:
            fix = f"set rig.radios.{name}.hardware to a profile that `radiotrack firmware` lists"
            yield Finding(
                "problem", f"radio {name} is ideal, so only the emulator can play it", fix
            )
            continue
        try:
            firmware_configs.check(radio.hardware, Tuning.of(rig, name), f"radio {name}")
            yield Finding("ok", f"what the rig asks of {name} fits its profile, {radio.hardware}")
        except InputError as error:
            yield _refusal(error)


def _refusal(error: InputError, more: str = "") -> Finding:
    reasons, _, fix = str(error).partition("; ")
    return Finding("problem", reasons, (fix or "change those settings in the scenario") + more)


def _unit(rig: Rig | None, name: str, uri: str) -> Iterator[Finding]:
    tuning, unit = Tuning.of(rig, name) if rig else _ANY_UNIT_CAN, Readback()
    try:
        with Pluto(name, uri) as radio:
            unit = radio.identity()
            yield Finding(
                "ok",
                f"radio {name}: {unit['model']}, serial {unit['serial']}, firmware "
                f"{unit['firmware']}, runs as {unit['profile']}: {radio.limits().summary}",
            )
            settings = radio.tune(tuning)
            yield Finding("ok", f"radio {name} takes its settings, and reads them back")
            if tuning.receive_channels:
                yield from _reception(radio, rig, name)
                if rig is not None and tuning.receive_channels > 1:
                    yield _calibration(rig, name, settings)
    except InputError as error:
        early = any(revision in str(unit.get("model")) for revision in ("Rev.A", "Rev.B"))
        two = max(tuning.transmit_channels, tuning.receive_channels) > 1
        yield _refusal(error, ", though two channels take a Rev C or D board" * (early and two))
    except DeviceError as error:
        fix = "check its cable and address; two Plutos on one computer need different subnets"
        if uri.startswith("usb:"):
            fix = "check its cable, that no other program has it, and Analog Devices' udev rules"
        yield Finding("problem", str(error), fix)


def _reception(radio: Pluto, rig: Rig | None, name: str) -> Iterator[Finding]:
    samples = rig.waveform.samples if rig else 2**14
    captures = [radio.capture(samples) for _ in range(_TRIALS + 1)]
    each_s = float(np.median(np.diff([capture.host_time_s[0] for capture in captures])))
    faults = Fault(int(np.bitwise_or.reduce([capture.faults[0] for capture in captures])))
    level = f"peaks at {max(peak_dbfs(capture.iq) for capture in captures):.0f} dBFS"
    text = f"radio {name} captures {samples} samples in {each_s * 1e3:.1f} ms, and {level}"
    if faults & Fault.CLIPPED:
        fix = f"lower rig.radios.{name}.gain_db, or find what else is transmitting"
        yield Finding("warning", f"{text}, with no pilot sent", fix)
    elif faults:
        fix = "plug it straight into the computer, and close other programs that use it"
        yield Finding("warning", f"{text}, but loses samples", fix)
    else:
        yield Finding("ok", text)
    if rig is not None:
        updates_s = [PANELS[each.panel].update_s for each in rig.surfaces.values() if each.panel]
        if (needed_s := each_s + max(updates_s, default=0)) > rig.timing.slot_s:
            text = f"a slot takes {needed_s * 1e3:.0f} ms, so epochs will come late"
            yield Finding("warning", text, "raise rig.timing.slot_s, or capture fewer periods")


def _calibration(rig: Rig, name: str, settings: Readback) -> Finding:
    setting = f"{rig.waveform.carrier_hz / 1e9:g} GHz and {rig.radios[name].gain_db:g} dB"
    subject = f"unit {settings['serial']} at {setting}"
    if as_found(rig, {name: settings}).radios[name].calibrations:
        return Finding("ok", f"radio {name} has a calibration for {subject}")
    fix = "run `radiotrack calibrate` with a splitter, and use the scenario that it writes"
    return Finding("warning", f"radio {name} has no calibration for {subject}", fix)


def _panel(rig: Rig, name: str, uri: str) -> Finding:
    surface = rig.surfaces[name]
    states = surface.states(rig.waveform.carrier_hz)
    try:
        with closing(open_controller(name, uri, surface.shape, states)):
            return Finding("ok", f"surface {name} is connected at {uri}")
    except DeviceError as error:
        port = uri.removeprefix("opensourceris:")
        if os.access(port, os.F_OK) and not os.access(port, os.R_OK | os.W_OK):
            return Finding(
                "problem", str(error), "join the group that owns the port, often dialout"
            )
        return Finding("problem", str(error), "check its power, its cable and its port or address")
