"""Track again from a recording, or from every recording in a folder."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from hil.jobs.parallel import Progress, spread
from hil.jobs.sources import Recorded
from hil.loop import Observer, Result, turn
from hil.recording import Header, Recording
from hil.scenarios.loading import Scenario, load_scenario, parse_scenario
from hil.scenarios.mistakes import validate
from hil.scenarios.overrides import Overrides
from radiotrack.errors import InputError, JobError
from radiotrack.ofdm.pilots import Pilot
from radiotrack.ofdm.receiver import Receivers, as_found
from radiotrack.pipeline import Pipeline
from radiotrack.plugins import members
from radiotrack.rig import Rig
from radiotrack.systems import system_for
from radiotrack.types import Floats


def replay(
    path: str | Path,
    *,
    overrides: Overrides = (),
    tracker: str | None = None,
    smooth: bool = False,
    observers: Sequence[Observer] = (),
    rig: str | Path | Scenario | None = None,
) -> Result:
    """Track again from a recording's IQ. It needs neither ``/truth`` nor ``/track``.

    Args:
        path: An HDF5 recording.
        overrides: Keys of the recorded rig to change.
        tracker: In place of the one that ran.
        smooth: Let each epoch's estimate use the later epochs too.
        observers: Called after each epoch, with the estimate before smoothing.
        rig: A scenario whose rig takes the place of the recorded one, such as a calibrated one.
    """
    with Recording(Path(path)) as recording:
        pipeline = replaying(recording.header, str(path), overrides, tracker, rig)
        stated = pipeline.system.rig
        if recording.is_open_loop and (
            stated.surfaces or any(e.analogue for e in stated.radios.values())
        ):
            raise InputError(
                f"{path} has no track: it is a capture, and a tracker must choose its own beams"
            )
        result = turn(pipeline, Recorded(recording), observers, smooth=smooth)
        return replace(result, truth_fit=recording.truth_fit)


def replaying(
    header: Header,
    origin: str,
    overrides: Overrides = (),
    tracker: str | None = None,
    scenario: str | Path | Scenario | None = None,
) -> Pipeline:
    """The pipeline that a recording's epochs go through. Messages call the file ``origin``."""
    recorded = parse_scenario({"rig": _as_meant(header.rig)}, origin)
    stated = recorded if scenario is None else load_scenario(scenario)
    stated.rig.require_signal()
    changed = parse_scenario({"rig": stated.rig.model_dump(mode="json")}, origin, overrides)
    rig = as_found(changed.tracked_by(tracker).rig, header.readbacks)
    if _fixed_by_recording(rig) != _fixed_by_recording(recorded.rig):
        option = "--set" if scenario is None else "--rig"
        raise InputError(
            f"{origin}: {option} cannot change the waveform or the devices that were recorded"
        )
    return Pipeline(system_for(rig), recorded_receivers(header, rig))


def recorded_receivers(header: Header, rig: Rig) -> Receivers:
    """What sounds a recording's IQ, against the pilot that was sent."""
    return Receivers(rig, Pilot(header.waveform, rig.waveform.sample_rate_hz, rig.bins))


def recorded_rig(header: Header, origin: str) -> Rig:
    """The rig as it ran, for a job that does not track. No module that it names is imported."""
    return as_found(
        validate(Scenario, {"rig": _as_meant(header.rig)}, origin).rig, header.readbacks
    )


def _as_meant(rig: Mapping[str, Any]) -> Mapping[str, Any]:
    """A recorded rig has every key. One from before a sky had tolerances meant it to be exact."""
    if not isinstance(sky := rig.get("sky"), dict):
        return rig
    exact = {"exact_clock": True, "troposphere": False, "orbit_std_m": (0, 0, 0)}
    return {**rig, "sky": exact | sky}


def blind_axis(rig: Rig) -> Floats | None:
    """That of the rig's system. A user's own is loaded only if its source sets one."""
    if ":" in rig.system and "blind_axis" not in members(rig.system):
        return None
    return system_for(rig).blind_axis


def _fixed_by_recording(rig: Rig) -> object:
    channels = {name: radio.channels for name, radio in rig.radios.items()}
    return (
        rig.waveform,
        channels,
        {name: each.size for name, each in rig.surfaces.items()},
        list(rig.movers),
    )


def replay_folder(
    folder: str | Path,
    *,
    overrides: Overrides = (),
    tracker: str | None = None,
    smooth: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> dict[str, dict[str, Any]]:
    """The summary of each ``.h5`` file by its name, or its ``error`` if it cannot be replayed.

    Args:
        folder: Of recordings. Its subfolders are not searched.
        overrides: Keys of each recorded rig to change.
        tracker: In place of the one that ran.
        smooth: Let each epoch's estimate use the later epochs too.
        workers: Processes on this machine. Left out, one for each core.
        scheduler: The address of a Dask cluster, whose workers see the folder at the same path.
        progress: Told how many recordings are done, and of how many.
    """
    paths = sorted(
        p.resolve() for p in Path(folder).glob("*") if p.suffix.lower() in (".h5", ".hdf5")
    )
    if not paths:
        raise InputError(f"{folder} holds no recording that ends in .h5")
    jobs, summaries = [(path, overrides, tracker, smooth) for path in paths], {}
    for number, summary in spread(_summary, jobs, workers, scheduler):
        summaries[number] = summary
        if progress is not None:
            progress(len(summaries), len(paths))
    return {path.name: summaries[number] for number, path in enumerate(paths)}


def _summary(path: Path, overrides: Overrides, tracker: str | None, smooth: bool) -> dict[str, Any]:
    try:
        return replay(path, overrides=overrides, tracker=tracker, smooth=smooth).summary()
    except (InputError, JobError) as error:
        return {"error": str(error)}
