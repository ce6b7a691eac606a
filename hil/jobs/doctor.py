"""Check the libraries and the devices against a rig, and suggest fixes.

Nothing radiates unless that is asked for, to time the surfaces' switches.
"""

import os
import time
import timeit
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing
from importlib.metadata import version
from typing import Literal, NamedTuple

import numpy as np

import firmware_configs
from firmware_configs.profiles import TRANSMIT_GAIN_DB
from hil.calibration.latency import SwitchTiming, time_switches
from hil.devices.alerts import NO_SERIAL
from hil.devices.clock import overrun
from hil.devices.connect import Wiring
from hil.devices.switching import latching
from hil.radios import libiio
from hil.radios.base import Radio, Readback, Tuning
from hil.radios.gain import peak_dbfs
from hil.radios.pluto import Pluto, sharing
from hil.radios.registry import check_scheme, is_plug_in, open_radio
from hil.scenarios import Scenario
from hil.surfaces import open_controller
from hil.surfaces.base import LatchingController
from hil.surfaces.opensourceris import OpenSourceRis
from radiotrack.epoch import Capture, Fault
from radiotrack.errors import DeviceError, InputError, JobError
from radiotrack.ofdm.receiver import as_found
from radiotrack.ofdm.switching import EDGE
from radiotrack.rig import Rig, switching
from radiotrack.ris.panel import PANELS
from radiotrack.types import ADC_FULL_SCALE, Complexes

_ANY_UNIT_CAN = Tuning(2.45e9, 10e6, 8e6, receive_channels=1)
_TRIALS = 9
_MOST_MISSED = 0.1
_LONGEST_SETTLING = 0.07  # of a capture; the sounder leaves out no more than 2.5 times that


class Finding(NamedTuple):
    """One thing that was checked. A ``"problem"`` stops a run, and a ``"warning"`` spoils one."""

    status: Literal["ok", "warning", "problem"]
    text: str
    fix: str = ""


class _Times(NamedTuple):
    """What each receiver took over a capture, and each panel over a profile."""

    captures_s: list[float]
    updates_s: list[float]


def examine(
    uri: str | None = None,
    rig: Rig | None = None,
    radios: Mapping[str, str] | None = None,
    surfaces: Mapping[str, str] | None = None,
    *,
    transmit: bool = False,
) -> Iterator[Finding]:
    """Check the libraries, the rig, and every device that has a URI here or in the rig.

    A unit is left as it was found. So is a panel that can be asked for its profile, which is sent
    again to time it. Any other is left with every element in one state.

    Args:
        uri: A unit to try in the place of each of the rig's radios.
        rig: What the devices must be able to do. Left out, they are only described.
        radios: URIs by the rig's names.
        surfaces: Likewise.
        transmit: If all else is well, send the pilot and time each surface's switch. That takes a
            rig with ``timing.switched`` and every device, and leaves a beam on each surface.
    """
    if transmit and not (rig and rig.timing.switched):
        raise InputError("--transmit times switches, so it needs a --scenario with timing.switched")
    if transmit and rig:
        wiring = Wiring(radios or {}, surfaces or {}, transmit=True)
        given = wiring.radios.keys() | wiring.surfaces.keys()
        if missing := [n for n, e in rig.nodes.items() if e.uri is None and n not in given]:
            raise InputError(f"--transmit needs a URI for every device, and {missing[0]} has none")
    healthy = True
    for finding in _in_silence(uri, rig, radios, surfaces):
        healthy &= finding.status != "problem"
        yield finding
    if transmit and rig and healthy:
        yield from _switches(rig, wiring)


def _in_silence(
    uri: str | None,
    rig: Rig | None,
    radios: Mapping[str, str] | None,
    surfaces: Mapping[str, str] | None,
) -> Iterator[Finding]:
    given = {**(radios or {}), **(surfaces or {})}
    nodes = rig.nodes if rig else {}
    if unknown := given.keys() - nodes.keys():
        raise InputError(f"{unknown.pop()} is not a device of the scenario that --scenario names")
    uris = {name: node.uri for name, node in nodes.items() if node.uri is not None}
    if uri is not None:
        if not is_plug_in(uri):
            libiio.resolve("unit", uri.partition("#")[0])
        uris |= dict.fromkeys(rig.radios if rig else ["unit"], uri)
    uris |= given

    for name in uris.keys() - (rig.surfaces if rig else ()):
        check_scheme(name, uris[name])
    plug_ins = {name for name, place in uris.items() if is_plug_in(place)}

    libraries = _libraries()
    if libraries.status == "ok" or not (rig and plug_ins >= rig.radios.keys()):
        yield libraries
    if rig is not None:
        yield from _profiles(rig, plug_ins)
    times = _Times([], [])
    for name, place in uris.items():
        if rig is not None and name in rig.surfaces:
            yield _panel(rig, name, place, times)
        elif name in plug_ins:
            yield from _plug_in(rig, name, place, times)
        elif libraries.status == "ok" and not place.startswith("zmq://"):
            yield from _unit(rig, name, place, times)
    if rig is not None and (times.captures_s or times.updates_s):
        yield _slot(rig, uris, times)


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


def _profiles(rig: Rig, plug_ins: set[str]) -> Iterator[Finding]:
    for name, radio in rig.radios.items():
        if not radio.is_pluto and name in plug_ins:
            continue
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


def _unit(rig: Rig | None, name: str, uri: str, times: _Times) -> Iterator[Finding]:
    tuning, unit = Tuning.of(rig, name) if rig else _ANY_UNIT_CAN, Readback()
    try:
        with Pluto(name, uri, keep_filter=True) as radio:
            unit = radio.identity()
            yield Finding(
                "ok",
                f"radio {name}: {unit['model']}, serial {unit['serial'] or 'none'}, firmware "
                f"{unit['firmware']}, runs as {unit['profile']}: {radio.limits().summary}",
            )
            yield from _transmitter(radio, name)
            # Nothing is yielded while the unit is changed, since the caller may not come back.
            findings = list(_trial(radio, tuning, rig, name, times))
            if radio.stale_bursts:
                text, fix = sharing(radio.stale_bursts)
                findings.append(Finding("warning", f"radio {name}: {text}", fix))
        yield from findings
    except InputError as error:
        early = any(revision in str(unit.get("model")) for revision in ("Rev.A", "Rev.B"))
        two = max(tuning.transmit_channels, tuning.receive_channels) > 1
        yield _refusal(error, ", though two channels take a Rev C or D board" * (early and two))
    except DeviceError as error:
        fix = "check its cable and address; two Plutos on one computer need different subnets"
        if uri.startswith("usb:"):
            fix = "check its cable, that no other program has it, and Analog Devices' udev rules"
        yield Finding("problem", str(error), fix)


def _plug_in(rig: Rig | None, name: str, uri: str, times: _Times) -> list[Finding]:
    try:
        with open_radio(name, uri) as radio:
            tuning = Tuning.of(rig, name) if rig else _ANY_UNIT_CAN
            return list(_trial(radio, tuning, rig, name, times))
    except InputError as error:
        return [_refusal(error)]
    except DeviceError as error:
        return [Finding("problem", str(error), "check its power, its cable and its address")]


def _transmitter(radio: Pluto, name: str) -> Iterator[Finding]:
    lo_is_on, gain_db, tones = radio.transmitter()
    silence = f"`radiotrack silence {radio.uri}`"
    if not lo_is_on:
        text = f"radio {name} has its transmit LO powered down, so other programs send nothing"
        yield Finding("warning", text, f"{silence} powers it up")
    elif tones and gain_db > TRANSMIT_GAIN_DB[0]:
        text = f"radio {name} is sending a tone at a gain of {gain_db:g} dB"
        yield Finding("warning", text, f"unless that is meant, run {silence}")


def _trial(
    radio: Radio, tuning: Tuning, rig: Rig | None, name: str, times: _Times
) -> Iterator[Finding]:
    settings = radio.tune(tuning)
    yield Finding("ok", f"radio {name} takes its settings, and reads them back")
    if tuning.receive_channels:
        yield _reception(radio, rig, name, times)
        if rig is not None and tuning.receive_channels > 1:
            yield _calibration(rig, name, settings)


def _reception(radio: Radio, rig: Rig | None, name: str, times: _Times) -> Finding:
    samples = rig.waveform.samples if rig else 2**14
    captures: list[Capture] = []
    each_s = _time(lambda: captures.append(radio.capture(samples)))
    times.captures_s.append(each_s)
    usual = ADC_FULL_SCALE if isinstance(radio, Pluto) else np.iinfo(np.int16).max
    full_scale = rig.radios[name].adc_full_scale if rig else usual
    faults = Fault(int(np.bitwise_or.reduce([capture.faults[0] for capture in captures])))
    level = f"peaks at {max(peak_dbfs(capture.iq, full_scale) for capture in captures):.0f} dBFS"
    text = f"radio {name} captures {samples} samples in {each_s * 1e3:.1f} ms, and {level}"
    if faults & Fault.CLIPPED:
        fix = f"lower rig.radios.{name}.gain_db, or find what else is transmitting"
        return Finding("warning", f"{text}, with no pilot sent", fix)
    if faults:
        fix = "plug it straight into the computer, and close other programs that use it"
        return Finding("warning", f"{text}, but loses samples", fix)
    return Finding("ok", text)


def _time(action: Callable[[], object]) -> float:
    """How long it usually takes."""
    return float(np.median(timeit.repeat(action, number=1, repeat=_TRIALS)))


def _slot(rig: Rig, uris: Mapping[str, str], times: _Times) -> Finding:
    """A run sets all its panels at once, and then has all its receivers capture at once."""
    assumed_s = [
        PANELS[surface.panel].update_s
        for name, surface in rig.surfaces.items()
        if surface.panel and name not in uris
    ]
    setting_s = max(times.updates_s + assumed_s, default=0)
    if rig.timing.switched:  # the wait for the acknowledgement runs alongside the capture
        setting_s = switching.staging_s(rig) + max(0.0, -switching.trigger_s(rig))
    taken_s = setting_s + max(times.captures_s, default=0)
    if taken_s > rig.timing.slot_s and not rig.timing.sequenced:
        return Finding("warning", *overrun(taken_s, rig.timing.slot_s))
    untimed = [name for name in (*rig.surfaces, *rig.receivers) if name not in uris]
    text = f"a slot takes {taken_s * 1e3:.1f} ms of the rig's {rig.timing.slot_s * 1e3:g}"
    return Finding("ok", f"{text} at least: {', '.join(untimed)} went untimed" if untimed else text)


def _calibration(rig: Rig, name: str, settings: Readback) -> Finding:
    if not settings["serial"]:
        text, _, fix = f"radio {name} {NO_SERIAL}".partition(": ")
        return Finding("warning", text, fix)
    setting = f"{rig.waveform.carrier_hz / 1e9:g} GHz and {rig.radios[name].gain_db:g} dB"
    subject = f"unit {settings['serial']} at {setting}"
    if as_found(rig, {name: settings}).radios[name].calibrations:
        return Finding("ok", f"radio {name} has a calibration for {subject}")
    fix = "run `radiotrack calibrate` with a splitter, and use the scenario that it writes"
    return Finding("warning", f"radio {name} has no calibration for {subject}", fix)


def _panel(rig: Rig, name: str, uri: str, times: _Times) -> Finding:
    surface = rig.surfaces[name]
    states = surface.states(rig.waveform.carrier_hz)
    try:
        with closing(open_controller(name, uri, surface.shape, states)) as controller:
            profile = np.ones(surface.size, complex)
            if isinstance(controller, OpenSourceRis) and states is not None:
                profile = states[controller.pattern().ravel().astype(int)]
            times.updates_s.append(each_s := _time(lambda: controller.apply(profile)))
            took = f"takes a profile in {each_s * 1e3:.1f} ms"
            if rig.timing.switched:
                took += _acknowledging(rig, latching(name, controller), profile)
        return Finding("ok", f"surface {name} is connected at {uri}, and {took}")
    except InputError as error:
        if not rig.timing.switched:
            raise
        return _refusal(error)
    except DeviceError as error:
        port = uri.removeprefix("opensourceris:")
        if os.access(port, os.F_OK) and not os.access(port, os.R_OK | os.W_OK):
            return Finding(
                "problem", str(error), "join the group that owns the port, often dialout"
            )
        return Finding("problem", str(error), "check its power, its cable and its port or address")


def _acknowledging(rig: Rig, controller: LatchingController, profile: Complexes) -> str:
    """All that can be known of a switch in silence: it comes before its acknowledgement."""
    taken_s = []
    for _ in range(_TRIALS):
        controller.stage(profile)
        time.sleep(switching.staging_s(rig))
        taken_s.append(timeit.timeit(controller.latch, number=1))
    return (
        f". It acknowledges a trigger in {np.mean(taken_s) * 1e3:.1f} ± "
        f"{np.std(taken_s) * 1e3:.1f} ms; --transmit times the switch itself"
    )


def _switches(rig: Rig, wiring: Wiring) -> list[Finding]:
    try:
        timings = time_switches(Scenario(rig=rig), wiring)
    except JobError as error:
        fix = "check the feeds and their cables, and put the receiver in front of the surfaces"
        return [Finding("problem", str(error), fix)]
    return [_switch(rig, name, timing) for name, timing in timings.items()]


def _switch(rig: Rig, name: str, timing: SwitchTiming) -> Finding:
    capture_s = rig.waveform.capture_s
    text = (
        f"surface {name} switches {timing.delay_s * 1e3:.2f} ms after its trigger, with a jitter "
        f"of {timing.jitter_s * 1e3:.2f} ms, and settles within {timing.settling_s * 1e6:.0f} µs; "
        f"{timing.missed_fraction:.0%} of its switches missed the capture"
    )
    longer = "capture for longer: lower rig.waveform.sample_rate_hz, or raise periods and slot_s"
    if timing.missed_fraction > _MOST_MISSED or timing.settling_s > _LONGEST_SETTLING * capture_s:
        return Finding("warning", text, longer)
    off_s = abs(timing.delay_s - rig.timing.switch_delay_s)
    if off_s > max(EDGE * capture_s, (0.5 - EDGE) * capture_s - 3 * timing.jitter_s):
        fix = f"set rig.timing.switch_delay_s to {timing.delay_s:.2g}"
        return Finding("warning", text, fix)
    return Finding("ok", text)
