"""From a recording to the files that other tools read."""

import json
from collections import defaultdict
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.files.inputs import sparing_inputs
from hil.files.output import check_output, new_file
from hil.files.sigmf_files import ARCHIVE, DATA, META
from hil.files.tracks import TRACK_SUFFIXES, write_track
from hil.jobs.replay import recorded_receivers, recorded_rig, replay, replaying
from hil.jobs.sources import Recorded
from hil.loop import Result, turn
from hil.recording.annotations import write_sigmf
from hil.recording.layout import WEIGHTS
from hil.recording.reader import Recording
from hil.scenarios.mistakes import validate
from radiotrack.epoch import Epoch, Response
from radiotrack.ofdm.receiver import Expected
from radiotrack.pipeline import Pipeline
from radiotrack.rig.origin import Origin

_SIGMF = (META, DATA, ARCHIVE)
_Keep = Callable[[Epoch, Iterable[Response]], None]


@sparing_inputs()
def export(recording: str | Path, output: str | Path, *, force: bool = False) -> list[Path]:
    """Write a recording in the format of ``output``'s extension. Returns the files.

    SigMF takes the IQ, ``.mat`` and ``.npz`` the channel responses with the track, and ``.csv``
    and ``.tum`` the track alone.

    Args:
        recording: An HDF5 file.
        output: The file to write. Some formats write others beside it.
        force: Overwrite the output if it exists.
    """
    output = Path(output)
    check_output(output, force=force, suffixes=(*_SIGMF, ".mat", ".npz", *TRACK_SUFFIXES))
    suffix = output.suffix.lower()
    with Recording(recording) as opened:
        if suffix in _SIGMF:
            return write_sigmf(opened, output, force=force)
        if suffix in TRACK_SUFFIXES:
            stated = opened.header.rig.get("origin")
            origin = validate(Origin, stated, str(recording), "rig.origin") if stated else None
            track = opened.track or replay(recording).track
            return write_track(output, track, force=force, origin=origin)
        arrays = {"waveform": opened.header.waveform @ np.array([1, 1j])} | _sounded(opened)
    with new_file(output, force=force) as draft, draft.open("wb") as file:
        if suffix == ".npz":
            np.savez(file, allow_pickle=False, **arrays)
        else:
            from scipy.io import savemat

            savemat(file, arrays, long_field_names=True)
    return [output]


def _replayed(recording: Recording, keep: _Keep, by_slot: dict[str, list[NDArray[Any]]]) -> Result:
    """Track it, and note the delay that is taken out of each receiver's responses, if any is."""
    system = replaying(recording.header, str(recording.path)).system
    rig = system.rig
    sound = recorded_receivers(recording.header, rig)

    def sounding(receiver: str, epoch: Epoch, expected: Expected | None) -> Response:
        if rig.sky:
            none = np.zeros((len(epoch.plan.time_s), rig.streams))
            number = list(rig.receivers).index(receiver)
            by_slot[f"removed_s_{number}"].append(expected.delay_s if expected else none)
        return sound(receiver, epoch, expected)

    observers = [lambda step, _: keep(step.epoch, step.responses.values())]
    return turn(Pipeline(system, sounding), Recorded(recording), observers)


def _sounded(recording: Recording) -> dict[str, NDArray[Any]]:
    """Sound it again. Devices go by number, since MATLAB does not take every name."""
    by_slot: dict[str, list[NDArray[Any]]] = defaultdict(list)

    def keep(epoch: Epoch, responses: Iterable[Response]) -> None:
        plan = epoch.plan
        by_slot["slot_epoch"].append(np.full(len(plan.time_s), epoch.index))
        by_slot["slot_time_s"].append(plan.time_s)
        notes = {name: np.asarray(each).tolist() for name, each in plan.notes.items()}
        by_slot["epoch_kind"].append(np.array([plan.kind]))
        by_slot["epoch_notes"].append(np.array([json.dumps(notes)]))
        by_slot["imu"].append(epoch.imu)
        by_slot["imu_epoch"].append(np.full(len(epoch.imu), epoch.index))
        for number, response in enumerate(responses):
            by_slot[f"response_{number}"].append(response.values.astype(np.complex64))
            for name in ("noise_variance", "faults", "cfo_hz"):
                by_slot[f"{name}_{number}"].append(getattr(response, name))
        for field in WEIGHTS:
            for name, weights in getattr(plan, field).items():
                by_slot[f"{field}/{name}"].append(weights.astype(np.complex64))

    rig = recorded_rig(recording.header, str(recording.path))
    track, truth = recording.track, recording.truth
    # Only timed captures need the tracker, for the delay and the Doppler that it expects.
    is_timed = any(rig.coherence(name) == "timed" for name in rig.receivers)
    if not recording.is_open_loop and (track is None or is_timed):
        result = _replayed(recording, keep, by_slot)
        track, truth = result.track, result.truth
    else:
        sound = recorded_receivers(recording.header, rig)
        for epoch in recording:
            keep(epoch, (sound(name, epoch, None) for name in rig.receivers))
    analogue = [name for name, radio in rig.radios.items() if radio.analogue]
    switching = [name for name in rig.surfaces if f"before/{name}" in by_slot]
    for field, names in (("profiles", rig.surfaces), ("beams", analogue), ("before", switching)):
        for number, name in enumerate(names):
            by_slot[f"{field}_{number}"] = by_slot.pop(f"{field}/{name}", [np.empty(0)])
    true = {f"truth_{k}": v for k, v in truth.arrays().items()} if truth else {}
    lists: dict[str, Iterable[str]] = {
        "receivers": rig.receivers,
        "surfaces": rig.surfaces,
        "beam_radios": analogue,
        "movers": rig.movers,
    }
    return {
        **{name: np.concatenate(parts) for name, parts in by_slot.items()},
        **{name: np.array(list(names), str) for name, names in lists.items()},
        "frequency_hz": rig.waveform.carrier_hz + rig.bins * rig.waveform.spacing_hz,
        **(track.arrays() if track else {}),
        **true,
    }
