"""What the commands that track show: progress, a line per epoch, a page, the summary."""

import logging
import signal
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from hil.cli.common import print_json, print_rows
from hil.cli.progress import progress
from hil.cli.publishing import epoch_line, publishing
from hil.files.output import PAGES, check_output
from hil.files.tracks import TRACK_SUFFIXES, write_track
from hil.loop import NoEpochError, Observer, Result, Stop
from hil.salvage import salvaging
from hil.views.words import length, summary_rows
from radiotrack.pipeline import Step
from radiotrack.rig import Rig
from radiotrack.track import Truth
from radiotrack.tracker.alert import Alert

if TYPE_CHECKING:
    from hil.views.live import LivePage

_log = logging.getLogger(__name__)


@dataclass
class Watch:
    """The output options of one command. A bad path for an output is refused at once.

    Attributes:
        title: Of the report.
        publish: A ZeroMQ address to send each epoch's fixes from.
    """

    track: Path | None = None
    force: bool = False
    as_json: bool = False
    jsonl: bool = False
    report: Path | None = None
    calibrated_rig: Path | None = None
    title: str | None = None
    publish: str | None = None
    _pages: list["LivePage"] = field(default_factory=list)

    def __post_init__(self) -> None:
        outputs = (
            (self.track, TRACK_SUFFIXES),
            (self.report, PAGES),
            (self.calibrated_rig, (".toml",)),
        )
        for path, suffixes in outputs:
            if path is not None:
                check_output(path, force=self.force, suffixes=suffixes)

    @contextmanager
    def serving(self, rig: Rig, alerts: Sequence[Alert] = (), *, linger: bool) -> Iterator[None]:
        """Serve the live page during the block, and with ``linger`` until Ctrl-C after it."""
        from hil.views.live import LivePage

        with LivePage(rig, alerts=alerts) as page:
            self._pages.append(page)
            print(f"live page at {page.url}", file=sys.stderr, flush=True)
            yield
            with suppress(KeyboardInterrupt):
                if linger:
                    print(f"still serving {page.url} until Ctrl-C", file=sys.stderr, flush=True)
                while linger:
                    time.sleep(1)

    @contextmanager
    def observers(self, total: int) -> Iterator[list[Observer]]:
        """For a job of ``total`` epochs. If it fails, the outputs so far are written first."""
        with salvaging() as offers:
            try:
                with self._showing(total) as observers:
                    yield observers
            except BaseException as error:
                if offers:
                    self._salvage(offers[0], error)
                raise

    def _salvage(self, so_far: Callable[[], Result], error: BaseException) -> None:
        """A failure in here must not hide the one that ended the job."""
        cause = "ended by a signal" if not isinstance(error, Exception) else str(error)
        try:
            with suppress(NoEpochError):
                replace(self, calibrated_rig=None).conclude(so_far(), failed=cause or repr(error))
        except Exception as second:
            _log.warning("the results so far could not all be written: %s", second)

    @contextmanager
    def _showing(self, total: int) -> Iterator[list[Observer]]:
        with ExitStack() as stack:
            sending = [stack.enter_context(publishing(self.publish))] if self.publish else []
            if self.jsonl:
                yield [*sending, _print_epoch, *self._pages]
                return
            show = stack.enter_context(progress("epoch"))

            def observe(step: Step, truth: Truth | None) -> None:
                show(step.epoch.index + 1, total, _status(step, truth))

            yield [*sending, observe, *self._pages]

    def conclude(self, result: Result, **more: str) -> None:
        """Write the outputs and print the summary, with ``more`` at its end."""
        for page in self._pages:
            page.finish(result, more.get("failed"))
        if self.track is not None:
            write_track(self.track, result.track, force=self.force, origin=result.rig.origin)
        if self.report is not None:
            from hil.views.report import report

            report(result, self.report, force=self.force, title=self.title)
        if self.as_json:
            print_json(result.summary() | more)
        else:
            print_rows(summary_rows(result) | more, aside=self.jsonl)
        if self.calibrated_rig is not None:  # last, since there may be nothing to write
            from hil.calibration.saving import save_calibrated_rig

            save_calibrated_rig(result, self.calibrated_rig, force=self.force)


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
    if len(fixed) > 1:
        text += f", and {len(fixed) - 1} more"
    if step.track.trusted[0, fixed].all():
        return text
    causes = dict.fromkeys(each.code.replace("_", " ") for each in step.warnings if each.distrusts)
    return f"{text}, NOT TRUSTED: {', '.join(causes) or 'not yet confirmed'}"


def _print_epoch(step: Step, _: Truth | None) -> None:
    print_json(epoch_line(step))
