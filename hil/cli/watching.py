"""What ``run``, ``replay`` and ``demo`` show: progress, a line per epoch, a page, the summary."""

import signal
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from hil.cli.common import print_json, print_rows
from hil.cli.progress import progress
from hil.files.output import check_output
from hil.files.tracks import TRACK_SUFFIXES, write_track
from hil.loop import Observer, Result, Stop
from hil.views.words import SOURCES, counted, figures, length
from radiotrack.pipeline import Step
from radiotrack.rig import Rig
from radiotrack.track import Truth


@dataclass
class Watch:
    """The output options of one command. A bad path for the track is refused at once."""

    track: Path | None = None
    force: bool = False
    as_json: bool = False
    jsonl: bool = False
    _pages: list[Observer] = field(default_factory=list)

    def __post_init__(self) -> None:
        if self.track is not None:
            check_output(self.track, force=self.force, suffixes=TRACK_SUFFIXES)

    @contextmanager
    def serving(self, rig: Rig, *, linger: bool) -> Iterator[None]:
        """Serve the live page during the block, and with ``linger`` until Ctrl-C after it."""
        from hil.views.live import LivePage

        with LivePage(rig) as page:
            self._pages.append(page)
            print(f"live page at {page.url}", file=sys.stderr, flush=True)
            yield
            page.finish()
            with suppress(KeyboardInterrupt):
                if linger:
                    print(f"still serving {page.url} until Ctrl-C", file=sys.stderr, flush=True)
                while linger:
                    time.sleep(1)

    @contextmanager
    def observers(self, total: int) -> Iterator[list[Observer]]:
        """For a job of ``total`` epochs."""
        if self.jsonl:
            yield [_print_epoch, *self._pages]
            return
        with progress("epoch") as show:

            def observe(step: Step, truth: Truth | None) -> None:
                show(step.epoch.index + 1, total, _status(step, truth))

            yield [observe, *self._pages]

    def conclude(self, result: Result, **more: str) -> None:
        """Write the track and print the summary, with ``more`` at its end."""
        if self.track is not None:
            write_track(self.track, result.track, force=self.force)
        summary = result.summary()
        if self.as_json:
            print_json(summary | more)
            return
        source = SOURCES.get(result.source, result.source)
        rows = {
            "system": f"{summary['system']} with {summary['tracker']}, from {source}",
            "epochs": f"{summary['epochs']}, {summary['epochs_with_fix']} with a fix",
            **figures(summary),
            "faulty captures": counted(summary["faults"]),
            "speed": f"{summary['realtime_factor']:.3g} × real time",
        }
        print_rows(rows | more, aside=self.jsonl)


@contextmanager
def ending_on_ctrl_c(observers: list[Observer]) -> Iterator[list[Observer]]:
    """These observers, and Ctrl-C makes the current epoch the last. A second one drops it."""
    pressed, previous = False, signal.getsignal(signal.SIGINT)

    def press(*_: object) -> None:
        nonlocal pressed
        if pressed:
            raise Stop
        pressed = True

    def observe(step: Step, truth: Truth | None) -> None:
        if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
            signal.signal(signal.SIGINT, press)  # until now there was nothing to keep
        for observer in observers:
            observer(step, truth)
        if pressed:
            raise Stop

    try:
        yield [observe]
    finally:
        if signal.getsignal(signal.SIGINT) is press:
            signal.signal(signal.SIGINT, previous)


def _status(step: Step, truth: Truth | None) -> str:
    fixed = np.flatnonzero(np.isfinite(step.track.position_m[0, :, 0]))
    if not len(fixed):
        return "searching"
    place = step.track.position_m[0, fixed[0]]
    spread_m = np.sqrt(np.trace(step.track.position_covariance_m2[0, fixed[0]]))
    text = f"at ({place[0]:.2f}, {place[1]:.2f}, {place[2]:.2f}) m ± {length(spread_m)}"
    if truth is not None and np.isfinite(miss := place - truth.position_m[0, fixed[0]]).all():
        text += f", off by {length(float(np.linalg.norm(miss)))}"
    return text + (f", and {len(fixed) - 1} more" if len(fixed) > 1 else "")


def _print_epoch(step: Step, _: Truth | None) -> None:
    row = {name: values[0] for name, values in step.track.arrays().items()}
    names = {"epoch": step.epoch.index, "kind": step.epoch.plan.kind, "movers": step.track.movers}
    rivals = {name: e.candidates_m for name, e in step.evidence.items() if len(e.candidates_m)}
    print_json(names | row | ({"candidates_m": rivals} if rivals else {}))
