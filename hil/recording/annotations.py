"""A recording as SigMF: the IQ of every slot end to end, and all else in the metadata."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from itertools import groupby
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from hil.files.captures import CaptureFile
from hil.files.output import check_output, new_file
from hil.files.sigmf_files import ARCHIVE, DATA, META
from hil.recording.layout import FORMAT_VERSION, WEIGHTS, Header
from hil.recording.reader import Recording
from radiotrack.epoch import Capture, Epoch, Plan
from radiotrack.errors import InputError
from radiotrack.types import Complexes

HEADER_KEY = "radiotrack:header"


def write_sigmf(recording: Recording, path: Path, *, force: bool) -> list[Path]:
    """Write a pair of files, or an archive if ``path`` ends in ``.sigmf``."""
    archived = path.suffix.lower() == ARCHIVE
    data, meta = path.with_suffix(DATA), path.with_suffix(META)
    for each in [path] if archived else [data, meta]:
        check_output(each, force=force)
    if archived:
        with new_file(path, force=force) as draft:
            spool = draft.with_suffix(DATA)
            try:
                with draft.open("wb") as file:
                    _described(recording, spool).archive(name=path.stem, fileobj=file)
            finally:
                spool.unlink(missing_ok=True)
        return [path]
    with new_file(meta, force=force) as meta_draft, new_file(data, force=force) as data_draft:
        described = _described(recording, data_draft)
        described.get_global_info().pop("core:dataset", None)  # the draft's name
        meta_draft.write_text(described.dumps(pretty=False), "utf-8")
    return [meta, data]


def _described(recording: Recording, data: Path) -> Any:
    """Write the samples to ``data``, and return the validated ``SigMFFile`` of them."""
    from sigmf import SigMFFile

    header, waveform = recording.header, recording.header.rig["waveform"]
    with data.open("wb") as file:
        channels, annotations = _write_slots(recording, file)
    segments = [
        {"core:sample_start": slot["core:sample_start"], "core:frequency": waveform["carrier_hz"]}
        | _stamp(slot)
        for slot in annotations
    ]
    whole = {
        "core:datatype": "ci16_le",
        "core:sample_rate": waveform["sample_rate_hz"],
        "core:num_channels": sum(channels.values()),
        "core:recorder": f"radiotrack {recording.package_version}",
        "core:description": f"{header.rig['system']}, from {header.source}",
        "core:extensions": [
            {"name": "radiotrack", "version": f"{FORMAT_VERSION}.0.0", "optional": True}
        ],
        "radiotrack:channels": [list(pair) for pair in channels.items()],
        HEADER_KEY: {
            "format_version": FORMAT_VERSION,
            "source": header.source,
            # As text, because the package sorts keys and the order of radios means something.
            "rig": json.dumps(header.rig),
            "readbacks": header.readbacks,
            "movers": list(header.movers),
            "waveform": header.waveform.tolist(),
        },
    }
    described = SigMFFile(global_info=whole, data_file=data)
    described.get_captures().extend(segments)
    described._metadata["annotations"] = annotations  # add_annotation sorts them all at each call
    described.validate()
    return described


def _stamp(slot: dict[str, Any]) -> dict[str, str]:
    known = [each for each in slot["radiotrack:host_time_s"].values() if each is not None]
    moment = known and datetime.fromtimestamp(known[0], UTC)
    return {"core:datetime": f"{moment:%Y-%m-%dT%H:%M:%S.%fZ}"} if moment else {}


def _write_slots(
    recording: Recording, file: BinaryIO
) -> tuple[dict[str, int], list[dict[str, Any]]]:
    channels: dict[str, int] = {}
    annotations: list[dict[str, Any]] = []
    for epoch in recording:
        channels = {name: capture.iq.shape[1] for name, capture in epoch.captures.items()}
        iq = np.concatenate([capture.iq for capture in epoch.captures.values()], axis=1)
        file.write(iq.swapaxes(1, 2).astype("<i2").tobytes())
        for slot in range(len(iq)):
            place = {"sample_start": len(annotations) * iq.shape[2], "sample_count": iq.shape[2]}
            place["label"] = f"epoch {epoch.index} slot {slot}"
            annotations.append(
                {f"core:{key}": value for key, value in place.items()}
                | {f"radiotrack:{key}": value for key, value in _slot(epoch, slot).items()}
            )
    if not annotations:
        raise InputError(f"{recording.path} has no epoch to export")
    return channels, annotations


def _slot(epoch: Epoch, slot: int) -> dict[str, Any]:
    plan, captures = epoch.plan, epoch.captures.items()
    stamps = {name: float(each.host_time_s[slot]) for name, each in captures}
    facts: dict[str, Any] = {
        "epoch": epoch.index,
        "time_s": float(plan.time_s[slot]),
        "faults": {name: int(each.faults[slot]) for name, each in captures},
        "host_time_s": {name: None if np.isnan(each) else each for name, each in stamps.items()},
    }
    for field in WEIGHTS:
        facts[field] = {name: _pack(each[slot]) for name, each in getattr(plan, field).items()}
    if slot == 0:
        notes = {name: values.tolist() for name, values in plan.notes.items()}
        facts |= {"kind": plan.kind, "notes": notes, "imu": epoch.imu.tolist()}
    return facts


def _pack(weights: Complexes) -> dict[str, Any]:
    """Each distinct value once, and which of them every element has."""
    values, index = np.unique(weights, return_inverse=True)
    pairs = np.column_stack([values.real, values.imag])
    return {"values": pairs.tolist(), "index": index.reshape(weights.shape).tolist()}


def _unpack(packed: dict[str, Any]) -> Complexes:
    return np.array(packed["values"], float).view(complex)[packed["index"], 0]


def read_sigmf(capture: CaptureFile) -> tuple[Header, Iterator[Epoch]]:
    """What :func:`write_sigmf` wrote."""
    with _refusing(capture):
        stored = capture.metadata["global"][HEADER_KEY]
        if stored["format_version"] > FORMAT_VERSION:
            raise InputError(
                f"{capture.name} has format version {stored['format_version']}: upgrade radiotrack"
            )
        header = Header(
            json.loads(stored["rig"]),
            str(stored["source"]),
            np.array(stored["waveform"], np.int16),
            dict(stored["readbacks"]),
            tuple(stored["movers"]),
        )
    return header, _epochs(capture)


def _epochs(capture: CaptureFile) -> Iterator[Epoch]:
    with _refusing(capture):
        ours = [each for each in capture.metadata["annotations"] if "radiotrack:epoch" in each]
        groups = groupby(ours, lambda each: each["radiotrack:epoch"])
        for index, (_, group) in enumerate(groups):
            slots = [{key.partition(":")[2]: value for key, value in e.items()} for e in group]
            yield _epoch(capture, index, slots)


def _epoch(capture: CaptureFile, index: int, slots: list[dict[str, Any]]) -> Epoch:
    first, count = slots[0], slots[0]["sample_count"]
    if slots[-1]["sample_start"] + count > capture.shape[1]:
        raise InputError(f"{capture.name} is cut short, in epoch {index}")
    iq = np.array([capture.stored[:, e["sample_start"] :][:, :count] for e in slots], np.int16)
    captures, channel = {}, 0
    for name, channels in capture.metadata["global"]["radiotrack:channels"]:
        faults = np.array([each["faults"][name] for each in slots], np.int32)
        stamps = np.array([each["host_time_s"][name] for each in slots], float)
        captures[name] = Capture(iq[:, channel : (channel := channel + channels)], faults, stamps)
    weights = {
        field: {name: np.array([_unpack(e[field][name]) for e in slots]) for name in first[field]}
        for field in WEIGHTS
        if field != "before" or field in first  # version 1 has none
    }
    notes = {name: np.array(values, float) for name, values in first["notes"].items()}
    time_s = np.array([each["time_s"] for each in slots], float)
    plan = Plan(time_s, kind=str(first["kind"]), notes=notes, **weights)
    return Epoch(index, plan, captures, np.array(first["imu"], float).reshape(-1, 7))


@contextmanager
def _refusing(capture: CaptureFile) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError, OverflowError) as error:
        raise InputError(f"{capture.name}: its radiotrack metadata is damaged: {error!r}") from None
