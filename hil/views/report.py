"""A recording, or the result of any tracking, as one HTML page that needs no other file."""

import base64
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from html import escape
from importlib.metadata import version
from io import BytesIO
from pathlib import Path
from string import Template
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from hil.files.inputs import sparing_inputs
from hil.files.output import PAGES, check_output, new_file
from hil.jobs.replay import blind_axis, recorded_rig, replay
from hil.loop import Result
from hil.playback.quality import summary_of
from hil.recording import Recording
from hil.views import tracks
from hil.views.scene import levels_dbfs
from hil.views.style import styled, write
from hil.views.trust import draw_nis, untrusted_stretches
from hil.views.words import SOURCES, figures, origin
from radiotrack.epoch import Plan
from radiotrack.errors import InputError, JobError
from radiotrack.rig import Rig
from radiotrack.scoring import errors, score
from radiotrack.track import Track, Truth
from radiotrack.tracker.alert import Alert
from radiotrack.types import Floats

_PAGE = Template(Path(__file__).with_name("report.html").read_text("utf-8"))
_MOST_STRETCHES = 12


@dataclass(frozen=True)
class _Contents:
    """What a page shows.

    Attributes:
        judged: A result with the warnings and the NIS, which a recording does not hold.
        cards: Figures to show beside those of the track.
        signals: Sections to show after those of the track.
    """

    title: str
    origin: str
    footer: str
    rig: Rig
    track: Track
    truth: Truth | None
    blind_axis: Floats | None
    truth_fit: dict[str, Any] | None
    judged: Result | None
    cards: dict[str, str] = field(default_factory=dict)
    signals: Sequence[str] = ()


@styled()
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
        result,
    )


def _of_recording(recording: Recording) -> _Contents:
    """It is tracked again for its warnings, unless that would run a module that it names."""
    rig, judged = recorded_rig(recording.header, str(recording.path)), None
    signals, track, truth = _signals(recording, rig), recording.track, recording.truth
    if track is None:
        judged = replay(recording.path)
        track, truth = judged.track, judged.truth
    elif ":" not in f"{rig.system}{rig.tracker.name}":
        with suppress(InputError, JobError):  # its own track is shown all the same
            judged = replay(recording.path)
    cards = {} if judged else figures(summary_of(recording))
    return _Contents(
        recording.path.name,
        SOURCES.get(recording.header.source, recording.header.source),
        f"Recorded with radiotrack {recording.package_version}",
        rig,
        track,
        truth,
        blind_axis(rig) if truth and np.isfinite(track.quaternion_xyzw).any() else None,
        recording.truth_fit,
        judged,
        cards | ({"damaged epochs": str(len(recording.damaged))} if recording.damaged else {}),
        signals,
    )


def _page(contents: _Contents) -> str:
    rig, track, truth, judged = contents.rig, contents.track, contents.truth, contents.judged
    fixed = np.isfinite(track.position_m[..., 0])
    cards = figures(score(track, truth, contents.blind_axis) | {"truth_fit": contents.truth_fit})
    cards |= figures(judged.playback if judged else {})
    cards["epochs with a fix"] = f"{fixed.any(1).sum()} of {len(track.time_s)}"
    cards["fixes trusted"] = f"{track.trusted.sum()} of {fixed.sum()}"
    error = errors(track, truth, contents.blind_axis) if truth else None
    about_errors = (
        "The line is estimate minus truth. The band is the tracker's own 3σ; gaps have no fix."
        if truth
        else "There is no truth, so this is the tracker's own 3σ alone."
    )
    about_track = "From above, without fixes that are far vaguer than most. A dot marks the first."
    sections = [
        _warnings(judged.warnings if judged else (), track),
        _section("Track", about_track, tracks.draw_room(rig, track, truth)),
        _section("Error", about_errors, tracks.draw_errors(track, truth, error)),
    ]
    if judged and judged.nis:
        about_nis = (
            "Each link's normalised innovation squared (NIS), per degree of freedom. It averages 1 "
            "while the link agrees with the track to within its noise, and it needs no truth."
        )
        sections.append(_section("Innovations", about_nis, draw_nis(judged.track, judged.nis)))
    tracker = judged.system.tracker if judged else rig.tracker.name or "its tracker"
    about = f"{rig.system} with {tracker}, from {contents.origin}"
    if rig.waveform.carrier_hz:
        about += f", at {rig.waveform.carrier_hz / 1e9:g} GHz"
    if rig.waveform.is_stated:
        about += f" over {rig.bandwidth_hz / 1e6:.4g} MHz"
    return _PAGE.substitute(
        title=escape(contents.title),
        about=escape(about),
        cards="".join(
            f"<div><dt>{label}</dt><dd>{text}</dd></div>"
            for label, text in (cards | contents.cards).items()
        ),
        sections="\n".join([*sections, *contents.signals]),
        footer=escape(contents.footer),
    )


def _warnings(alerts: Sequence[Alert], track: Track) -> str:
    """A section, if there is anything to say."""
    spans = [
        f"{first_s:.2f} s" if first_s == last_s else f"{first_s:.2f} to {last_s:.2f} s"
        for first_s, last_s in untrusted_stretches(track)
    ]
    if len(spans) > _MOST_STRETCHES:
        spans[_MOST_STRETCHES:] = [f"and {len(spans) - _MOST_STRETCHES} more"]
    text = f"<p>Not trusted: {', '.join(spans)}.</p>" if spans else ""
    if alerts:
        items = (f"<li><code>{escape(e.code)}</code> {escape(e.message)}</li>" for e in alerts)
        text += f"<ul>{''.join(items)}</ul>"
    return text and f'<section id="warnings"><h2>Warnings</h2>{text}</section>'


def _signals(recording: Recording, rig: Rig) -> list[str]:
    """The sections that take a pass over the IQ."""
    levels: dict[str, list[tuple[float, float]]] = {name: [] for name in rig.receivers}
    time_s, faulty_s = [], []
    plans: list[Plan] = []
    for epoch in recording:
        time_s.append(epoch.plan.centre_s)
        for name, capture in epoch.captures.items():
            levels[name].append(levels_dbfs(capture, rig.radios[name].adc_full_scale))
            faulty_s += epoch.plan.time_s[capture.faults != 0].tolist()
        if epoch.index >= len(plans) * (len(recording) - 1) / 2:
            plans.append(epoch.plan)
    if not plans:
        raise InputError(f"{recording.path} has no epoch to report")
    both = {name: np.array(each) for name, each in levels.items()}
    figure = tracks.draw_levels(np.array(time_s), both, faulty_s)
    sections = [_section("Signal level", "At each receiver's converter, by epoch.", figure)]
    if plans[0].profiles:
        about = (
            "An epoch's first profile as seen from the front, beside the beams of all its slots."
        )
        sections.append(_section("Surfaces", about, tracks.draw_profiles(rig, plans)))
    return sections


def _section(title: str, caption: str, figure: Figure) -> str:
    picture = BytesIO()
    write(figure, picture, dpi=150)
    source = f"data:image/png;base64,{base64.b64encode(picture.getvalue()).decode()}"
    return f'<section><h2>{title}</h2><p>{caption}</p><img alt="{title}" src="{source}"></section>'
