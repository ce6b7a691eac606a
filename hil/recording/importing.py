"""Build a recording from IQ that other software took, tracking it on the way."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from hil.devices.imu import ReadImu, open_imu
from hil.files import gnuradio
from hil.files.captures import CaptureFile, open_capture, read_waveform
from hil.files.inputs import sparing_inputs
from hil.files.options import LogUnits
from hil.files.output import check_output
from hil.files.slots import SlotLog, back_to_back, read_slots
from hil.files.streams import SCHEME
from hil.jobs.replay import replaying
from hil.loop import Observer, Result, turn
from hil.recording.annotations import HEADER_KEY, read_sigmf
from hil.recording.layout import Header
from hil.recording.recorder import Recorder
from hil.scenarios import Scenario, load_scenario
from radiotrack.epoch import Capture, Epoch, Plan
from radiotrack.errors import InputError
from radiotrack.ofdm.pilots import for_dac, to_iq
from radiotrack.ofdm.receiver import rig_pilot
from radiotrack.ofdm.windows import BLOCK
from radiotrack.pipeline import Pipeline, Step
from radiotrack.rig import Rig
from radiotrack.types import DAC_FULL_SCALE

_log = logging.getLogger(__name__)


@sparing_inputs()
def import_capture(
    capture: str | Path,
    output: str | Path,
    *,
    scenario: str | Path | Scenario | None = None,
    profiles: str | Path | None = None,
    waveform: str | Path | None = None,
    imu: str | Path | None = None,
    sample_type: str | None = None,
    units: LogUnits | None = None,
    force: bool = False,
    observers: Sequence[Observer] = (),
) -> Result:
    """Write the recording ``output`` from a capture, or from a stream at ``tcp://HOST:PORT``.

    SigMF that radiotrack exported needs nothing else.

    Args:
        capture: The channels of every receiver, in the order of the rig.
        output: The HDF5 file to write.
        scenario: The rig that took it.
        profiles: A log with a row for each slot.
        waveform: ``[stream, sample]`` that was sent, if it was not the rig's own pilot.
        imu: A log whose first sample is at the time of the first slot.
        sample_type: Of raw samples.
        units: What the logs' headers leave open.
        force: Overwrite the output if it exists.
        observers: Called after each epoch.
    """
    check_output(output, force=force)
    with ExitStack() as stack:
        if scenario is None:
            header, epochs = _ours(capture, sample_type)
        else:
            rig, units = load_scenario(scenario).rig, units or LogUnits()
            samples, log = _theirs(str(capture), rig, profiles, sample_type, units)
            if bool(rig.imu) != bool(imu):
                raise InputError("--imu and the scenario's [rig.imu] go together")
            sensor = stack.enter_context(open_imu(imu, units, rig.imu)) if imu else None
            header, epochs = _header(rig, waveform, units), _epochs(rig, samples, log, sensor)
        pipeline = replaying(header, str(capture))
        tracker = header.rig["tracker"] | {"name": pipeline.system.tracker}
        header = replace(header, rig=header.rig | {"tracker": tracker})
        recorder = stack.enter_context(Recorder(output, header, force=force))
        return turn(pipeline, _Imported(header.source, epochs), observers, recorder)


@dataclass
class _Imported:
    origin: str
    waiting: Iterator[Epoch]
    planning_s: float = 0.0

    def epochs(self, pipeline: Pipeline) -> Iterator[Epoch]:
        return self.waiting

    def truth(self, step: Step) -> None:
        return None


def _ours(path: str | Path, sample_type: str | None) -> tuple[Header, Iterator[Epoch]]:
    opened = None if str(path).startswith(SCHEME) else open_capture(path, sample_type=sample_type)
    if opened is None or HEADER_KEY not in opened.metadata.get("global", ()):
        raise InputError(f"{path} does not say what rig took it: give --scenario")
    return read_sigmf(opened)


def _theirs(
    source: str, rig: Rig, profiles: str | Path | None, sample_type: str | None, units: LogUnits
) -> tuple[CaptureFile, SlotLog]:
    if any(radio.analogue for radio in rig.radios.values()):
        raise InputError("a log of profiles cannot hold the rig's analogue beams")
    if rig.surfaces and profiles is None:
        raise InputError("the rig has surfaces: give the log of their profiles with --profiles")
    log = None if profiles is None else read_slots(profiles, rig, units)
    channels, length = sum(each.channels for each in rig.receivers.values()), rig.waveform.samples
    if source.startswith(SCHEME):
        log = log or back_to_back(rig, rig.timing.epochs * rig.timing.slots)
        capture = gnuradio.receive(source, int(log.samples[-1]) + length, channels)
    else:
        capture = open_capture(source, sample_type=sample_type, channels=channels, units=units)
        log = log or back_to_back(rig, capture.shape[1] // length)
    if capture.shape[0] != channels:
        raise InputError(f"{source} has {capture.shape[0]} channels, and the rig {channels}")
    for key, stated in (("sample_rate_hz", capture.rate_hz), ("carrier_hz", capture.carrier_hz)):
        if stated and not np.isclose(stated, getattr(rig.waveform, key), rtol=1e-4):
            raise InputError(f"{source} has a {key} of {stated:g}, unlike rig.waveform.{key}")
    if len(log.samples) < rig.timing.slots:
        raise InputError(f"expected at least one epoch of {rig.timing.slots} slots")
    if (end := log.samples[-1] + length) > capture.shape[1]:
        raise InputError(f"{source} is cut short: it has {capture.shape[1]} samples of {end}")
    if spare := len(log.samples) % rig.timing.slots:
        _log.warning("the last %d slots make no whole epoch, and are left out", spare)
    return capture, log


def _header(rig: Rig, waveform: str | Path | None, units: LogUnits) -> Header:
    iq = rig_pilot(rig).iq
    if waveform is not None:
        sent = read_waveform(waveform, units=units)
        if sent.shape != iq.shape[:2] or not sent.any(1).all():
            raise InputError(f"{waveform}: expected {iq.shape[0]} streams of {iq.shape[1]} samples")
        iq = for_dac(sent)
    return Header(rig.model_dump(mode="json"), "imported", iq, {}, tuple(rig.movers))


def _scale(capture: CaptureFile) -> float:
    """1 for samples that are 16-bit counts already, or else what brings them up to that."""
    peak, whole = 0.0, True
    for first in range(0, capture.shape[1], BLOCK):
        block = capture[:, first : first + BLOCK]
        peak = max(peak, float(np.abs(block.real).max()), float(np.abs(block.imag).max()))
        whole = whole and np.array_equal(block, np.rint(block))
    if not peak:
        raise InputError(f"{capture.name} holds nothing but zeros")
    return 1.0 if whole and peak <= DAC_FULL_SCALE else DAC_FULL_SCALE / 2 / peak


def _epochs(rig: Rig, capture: CaptureFile, log: SlotLog, imu: ReadImu | None) -> Iterator[Epoch]:
    scale, slots, length = _scale(capture), rig.timing.slots, rig.waveform.samples
    edges = np.cumsum([radio.channels for radio in rig.receivers.values()])[:-1]
    unix = log.time_s[0] > 1e9

    def epoch(index: int) -> Epoch:
        rows = slice(index * slots, (index + 1) * slots)
        values = np.array([capture[:, first : first + length] for first in log.samples[rows]])
        stamps = log.time_s[rows] if unix else np.full(slots, np.nan)
        parts = zip(rig.receivers, np.split(to_iq(values * scale), edges, axis=1), strict=True)
        captures = {name: Capture(iq, np.zeros(slots, np.int32), stamps) for name, iq in parts}
        profiles = {name: each[rows] for name, each in log.profiles.items()}
        earlier = (np.arange(rows.start, rows.stop) - 1).clip(0)
        before = {name: each[earlier] for name, each in log.profiles.items() if rig.timing.switched}
        plan = Plan(log.time_s[rows] - log.time_s[0], profiles, before=before)
        sensed = imu(float(plan.time_s[-1])) if imu else np.empty((0, 7))
        return Epoch(index, plan, captures, sensed)

    return map(epoch, range(len(log.samples) // slots))
