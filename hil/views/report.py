"""A recording, or the result of any tracking, as one HTML page that needs no other file."""

import base64
import hashlib
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from html import escape
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from hil.files.inputs import sparing_inputs
from hil.files.output import PAGES, check_output, new_file
from hil.jobs.replay import blind_axis, recorded_rig, replay
from hil.loop import Result
from hil.playback.quality import POWERS, summary_of
from hil.recording import Recording
from hil.views import description, pages
from hil.views.description import SHOWN_SURFACES, Part
from hil.views.words import SOURCES, figures, origin
from radiotrack.epoch import Plan
from radiotrack.errors import InputError, JobError
from radiotrack.rig import Rig
from radiotrack.scoring import score
from radiotrack.track import Track, Truth
from radiotrack.tracker.alert import Alert
from radiotrack.types import Floats


@dataclass(frozen=True)
class _Contents:
    """What a page shows.

    Attributes:
        nis: By link, for each epoch of the track.
        cards: Figures to show beside those of the track.
        captures: What the IQ adds to each epoch's row.
        plans: Those whose profiles are shown.
    """

    title: str
    origin: str
    footer: str
    rig: Rig
    track: Track
    truth: Truth | None
    blind_axis: Floats | None
    truth_fit: dict[str, Any] | None
    tracker: str | None
    warnings: Sequence[Alert]
    nis: Mapping[str, Floats]
    cards: dict[str, str] = field(default_factory=dict)
    captures: Mapping[int, Part] = field(default_factory=dict)
    plans: Sequence[Plan] = ()


@sparing_inputs()
def report(
    recording: str | Path | Result,
    output: str | Path | None = None,
    *,
    force: bool = False,
    title: str | None = None,
) -> Path:
    """Write the warnings, the track over the room, its errors and each link's NIS.

    Args:
        recording: A recording, whose signal levels and profiles are shown too, or a result.
        output: Left out, an ``.html`` beside the recording.
        force: Overwrite the output if it exists.
        title: Left out, the name of the recording.
    """
    if isinstance(recording, Result):
        if output is None:
            raise InputError("name the file to write the report of a result to")
        output = Path(output)
        check_output(output, force=force, suffixes=PAGES)
        contents = _of_result(recording, output.stem)
    else:
        with Recording(recording) as opened:
            output = Path(output or opened.path.with_suffix(".html"))
            check_output(output, force=force, suffixes=PAGES)
            contents = _of_recording(opened)
    page = _page(replace(contents, title=title or contents.title))
    with new_file(output, force=force) as draft:
        draft.write_text(page, "utf-8")
    return output


def _of_result(result: Result, title: str) -> _Contents:
    return _Contents(
        title,
        origin(result),
        f"Tracked with radiotrack {version('radiotrack')}",
        result.rig,
        result.track,
        result.truth,
        result.system.blind_axis,
        result.truth_fit,
        result.system.tracker,
        result.warnings,
        result.nis,
        figures(result.playback),
    )


def _of_recording(recording: Recording) -> _Contents:
    """One that holds no warnings is tracked again, unless that would run a module that it names."""
    rig, replayed = recorded_rig(recording.header, str(recording.path)), None
    captures, plans = _signals(recording, rig)
    track, truth, nis = recording.track, recording.truth, recording.nis
    sound = list(captures)  # a replay skips the damaged epochs
    if track is None:
        replayed = replay(recording.path)
        track, truth, nis = replayed.track, replayed.truth, dict(replayed.nis)
        captures = dict(enumerate(captures.values()))
    elif recording.warnings is None and ":" not in f"{rig.system}{rig.tracker.name}":
        with suppress(InputError, JobError):  # its own track is shown all the same
            replayed = replay(recording.path)
            nis = {link: np.full(len(recording), np.nan) for link in replayed.nis}
            for link, values in replayed.nis.items():
                nis[link][sound] = values
    cards = figures(summary_of(recording)) if POWERS in plans[0].notes else {}
    if recording.damaged:
        cards["damaged epochs"] = str(len(recording.damaged))
    return _Contents(
        recording.path.name,
        SOURCES.get(recording.header.source, recording.header.source),
        f"Recorded with radiotrack {recording.package_version}",
        rig,
        track,
        truth,
        blind_axis(rig) if truth and np.isfinite(track.quaternion_xyzw).any() else None,
        recording.truth_fit,
        replayed.system.tracker if replayed else rig.tracker.name,
        replayed.warnings if replayed else recording.warnings or (),
        nis,
        cards,
        captures,
        plans,
    )


def _signals(recording: Recording, rig: Rig) -> tuple[dict[int, Part], list[Plan]]:
    """By its number the captures of each sound epoch, and the first, middle and last plans."""
    captures: dict[int, Part] = {}
    plans: list[Plan] = []
    for epoch in recording:
        number = len(captures) + len(recording.damaged)
        captures[number] = description.of_captures(rig, epoch)
        if number >= len(plans) * (len(recording) - 1) / 2:
            plans.append(epoch.plan)
    if not plans:
        raise InputError(f"{recording.path} has no epoch to report")
    return captures, plans


def _page(contents: _Contents) -> str:
    rig, track, truth = contents.rig, contents.track, contents.truth
    fixed = np.isfinite(track.position_m[..., 0])
    cards = figures(score(track, truth, contents.blind_axis) | {"truth_fit": contents.truth_fit})
    cards["epochs with a fix"] = f"{fixed.any(1).sum()} of {len(track.time_s)}"
    cards["fixes trusted"] = f"{track.trusted.sum()} of {fixed.sum()}"
    about = f"{rig.system} with {contents.tracker or 'its tracker'}, from {contents.origin}"
    if rig.waveform.carrier_hz:
        about += f", at {rig.waveform.carrier_hz / 1e9:g} GHz"
    if rig.waveform.is_stated:
        about += f" over {rig.bandwidth_hz / 1e6:.4g} MHz"
    if truth is None:
        about += ". There is no truth, so only the tracker's own uncertainty is shown."
    script = pages.script("report")
    return pages.html(
        "report",
        title=escape(contents.title),
        about=escape(about),
        cards="".join(
            f"<div><dt>{label}</dt><dd>{text}</dd></div>"
            for label, text in (cards | contents.cards).items()
        ),
        footer=escape(contents.footer),
        run=description.as_json(_described(contents)),
        script=script,
        digest=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )


def _described(contents: _Contents) -> Part:
    rig, track, truth = contents.rig, contents.track, contents.truth
    fixes = description.of_fixes(track, truth)
    yaws = description.of_yaw(track, truth, contents.blind_axis)
    rows = []
    for epoch in np.flatnonzero(np.isfinite(track.time_s)).tolist():
        nis = {link: values[epoch] for link, values in contents.nis.items()}
        links = description.of_links(rig, track.time_s[epoch], nis)
        rows.append(fixes[epoch] | yaws[epoch] | links | contents.captures.get(epoch, {}))
    return {
        "rig": description.of_rig(rig),
        "rows": rows,
        "warnings": description.of_warnings(contents.warnings),
        "surfaces": [
            description.of_surface(rig, name, plan.profiles[name])
            | {"name": f"{name} at {plan.centre_s:.1f} s, {plan.kind}"}
            for name in list(rig.surfaces)[:SHOWN_SURFACES]
            for plan in contents.plans
            if name in plan.profiles
        ],
    }
