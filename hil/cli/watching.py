"""What ``run``, ``replay`` and ``demo`` show: progress, a line per epoch, and the summary."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn

from hil.cli.common import print_json
from hil.files.tracks import write_track
from hil.loop import Observer, Result
from radiotrack.pipeline import Step
from radiotrack.track import Truth

_LINES_WITHOUT_TERMINAL = 10
_SOURCES = {
    "emulator": "the emulator",
    "virtual-hardware": "virtual hardware",
    "hardware": "devices at the given URIs",
    "imported": "imported IQ",
}


@contextmanager
def watching(total: int, jsonl: bool) -> Iterator[list[Observer]]:
    """Observers for a job of ``total`` epochs."""
    with ExitStack() as stack:
        yield [_print_epoch] if jsonl else [stack.enter_context(_progress(total))]


@contextmanager
def _progress(total: int) -> Iterator[Observer]:
    console = Console(stderr=True, markup=False, highlight=False)
    columns = BarColumn(), MofNCompleteColumn(), TextColumn("{task.description}", markup=False)
    with Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal
    ) as bar:
        task = bar.add_task("starting", total=total)

        def observe(step: Step, truth: Truth | None) -> None:
            done = step.epoch.index + 1
            bar.update(task, completed=done, description=_status(step, truth))
            if not console.is_terminal and done % max(total // _LINES_WITHOUT_TERMINAL, 1) == 0:
                console.print(f"epoch {done}/{total}  {_status(step, truth)}", soft_wrap=True)

        yield observe


def _status(step: Step, truth: Truth | None) -> str:
    fixed = np.flatnonzero(np.isfinite(step.track.position_m[0, :, 0]))
    if not len(fixed):
        return "searching"
    place = step.track.position_m[0, fixed[0]]
    spread_m = np.sqrt(np.trace(step.track.position_covariance_m2[0, fixed[0]]))
    text = f"at ({place[0]:.2f}, {place[1]:.2f}, {place[2]:.2f}) m ± {_length(spread_m)}"
    if truth is not None:
        text += f", off by {_length(np.linalg.norm(place - truth.position_m[0, fixed[0]]))}"
    return text + (f", and {len(fixed) - 1} more" if len(fixed) > 1 else "")


def _print_epoch(step: Step, _: Truth | None) -> None:
    row = {name: values[0] for name, values in step.track.arrays().items()}
    print_json(
        {
            "epoch": step.epoch.index,
            "kind": step.epoch.plan.kind,
            "movers": step.track.movers,
            **row,
        }
    )


def _length(metres: Any) -> str:
    if metres < 0.01:
        return f"{1e3 * metres:.2g} mm"
    return f"{100 * metres:.1f} cm" if metres < 1 else f"{metres:.2f} m"


def conclude(
    result: Result, track: Path | None, as_json: bool, jsonl: bool = False, **more: str
) -> None:
    """Write the track and print the summary, with ``more`` at its end."""
    if track is not None:
        write_track(track, result.track)
    summary = result.summary()
    if as_json:
        print_json(summary | more)
        return
    faults = ", ".join(
        f"{n} {kind.replace('_', ' ')}" for kind, n in summary["faults"].items() if n
    )
    source = _SOURCES.get(result.source, result.source)
    rows = {
        "system": f"{summary['system']} with {summary['tracker']}, from {source}",
        "epochs": f"{summary['epochs']}, {summary['epochs_with_fix']} with a fix",
        "position RMSE": summary["position_rmse_m"] and _length(summary["position_rmse_m"]),
        "position bound": summary["position_bound_m"] and _length(summary["position_bound_m"]),
        "orientation RMSE": summary["orientation_rmse_deg"]
        and f"{summary['orientation_rmse_deg']:.3g}°",
        "heading RMSE": summary["heading_rmse_deg"] and f"{summary['heading_rmse_deg']:.3g}°",
        "NEES": summary["nees"] and f"{summary['nees']:.2f} (1 when the covariance is honest)",
        "faulty captures": faults,
        "speed": f"{summary['realtime_factor']:.3g} × real time",
        **more,
    }
    console = Console(stderr=jsonl, markup=False, highlight=False)
    for label, text in rows.items():
        if text:
            console.print(f"{label:<17} {text}", soft_wrap=True)
