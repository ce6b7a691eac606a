"""A recording as one HTML page that needs no other file."""

import base64
from html import escape
from io import BytesIO
from pathlib import Path
from string import Template

import numpy as np
from matplotlib.figure import Figure

from hil.files.inputs import sparing_inputs
from hil.files.output import check_output, new_file
from hil.jobs.replay import blind_axis, recorded_rig, replay
from hil.recording import Recording
from hil.views import tracks
from hil.views.scene import levels_dbfs
from hil.views.style import styled, write
from hil.views.words import SOURCES, figures
from radiotrack.epoch import Plan
from radiotrack.errors import InputError
from radiotrack.rig import Rig
from radiotrack.scoring import errors, score

_PAGE = Template(Path(__file__).with_name("report.html").read_text("utf-8"))


@styled()
@sparing_inputs()
def report(recording: str | Path, output: str | Path | None = None, *, force: bool = False) -> Path:
    """Write the track over the room, its errors, the signal levels and the profiles.

    Args:
        output: Left out, an ``.html`` beside the recording.
    """
    with Recording(recording) as opened:
        output = Path(output or opened.path.with_suffix(".html"))
        check_output(output, force=force, suffixes=(".html", ".htm"))
        rig = recorded_rig(opened.header, str(recording))
        signals, track, truth = _signals(opened, rig), opened.track, opened.truth
        truth_fit = opened.truth_fit
        if track is None:
            result = replay(recording)
            track, truth = result.track, result.truth
    blind = blind_axis(rig) if truth and np.isfinite(track.quaternion_xyzw).any() else None
    error = errors(track, truth, blind) if truth else None
    fixes = int(np.isfinite(track.position_m).any((1, 2)).sum())
    cards = figures(score(track, truth, blind) | {"truth_fit": truth_fit})
    cards["epochs with a fix"] = f"{fixes} of {len(track.time_s)}"
    if opened.damaged:
        cards["damaged epochs"] = str(len(opened.damaged))
    about_errors = (
        "The line is estimate minus truth. The band is the tracker's own 3σ; gaps have no fix."
        if truth
        else "The recording has no truth, so this is the tracker's own 3σ alone."
    )
    sections = [
        _section(
            "Track", "From above. A dot marks the first fix.", tracks.draw_room(rig, track, truth)
        ),
        _section("Error", about_errors, tracks.draw_errors(track, truth, error)),
        *signals,
    ]
    page = _PAGE.substitute(
        title=escape(opened.path.name),
        about=escape(
            f"{rig.system} with {rig.tracker.name or 'its tracker'}, from "
            f"{SOURCES.get(opened.header.source, opened.header.source)}, at "
            f"{rig.waveform.carrier_hz / 1e9:g} GHz over {rig.bandwidth_hz / 1e6:.4g} MHz"
        ),
        cards="".join(f"<div><dt>{k}</dt><dd>{v}</dd></div>" for k, v in cards.items()),
        sections="\n".join(sections),
        version=escape(opened.package_version),
    )
    with new_file(output, force=force) as draft:
        draft.write_text(page, "utf-8")
    return output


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
