"""A page on loopback that shows a run as it goes.

The loop only leaves a small frame for each epoch. The page asks for the frames that it wants, and
is answered on other threads, so pausing, seeking and a slow browser are all its own affair.
"""

import math
import threading
import time
from collections.abc import Sequence
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any, NamedTuple, Self
from urllib.parse import urlsplit

import numpy as np

from hil.loop import Result
from hil.views import description, pages
from hil.views.description import SHOWN_SURFACES, Part
from hil.views.scene import impulse_response
from hil.views.words import summary_rows
from radiotrack.alerts import Timeline
from radiotrack.epoch import Fault
from radiotrack.pipeline import Step
from radiotrack.rig import Rig
from radiotrack.track import Truth
from radiotrack.tracker.alert import Alert
from radiotrack.types import Complexes, Floats

_POLICY = "default-src 'self'; style-src 'unsafe-inline'; img-src data: blob:"
_DETAILED_EPOCHS = 2000
"""Older epochs keep their place on the track, and lose their profiles and impulse response."""
_SHOWN_SLOTS, _ROWS_AT_A_TIME = 8, 2000
_FAREWELL_S = 5.0
"""How long a server that is closing waits for an open page to learn how the run ended."""


class _Detail(NamedTuple):
    delay_s: Floats
    power: Floats
    profiles: dict[str, Complexes]


class LivePage:
    """An observer of any tracking, which serves what it sees at :attr:`url`.

    Args:
        alerts: Those of the rig itself, which stand throughout.
    """

    def __init__(self, rig: Rig, alerts: Sequence[Alert] = ()) -> None:
        self._rig, self._alerts, self._timeline = rig, alerts, Timeline()
        self._warnings = list(alerts)
        self._rows: list[Part] = []
        self._outcome: Part | None = None
        self._details: dict[int, _Detail] = {}
        self._seen: set[str] = set()
        self._server = _Server(("127.0.0.1", 0), _Handler)
        self._server.page, self._server.has_told = self, threading.Event()
        self.url = f"http://127.0.0.1:{self._server.server_port}/"
        threading.Thread(target=self._server.serve_forever, args=(0.05,), daemon=True).start()

    def __call__(self, step: Step, truth: Truth | None) -> None:
        rig, number = self._rig, len(self._rows)
        profiles = {
            name: each[:_SHOWN_SLOTS].astype(np.complex64)
            for name, each in list(step.epoch.plan.profiles.items())[:SHOWN_SURFACES]
        }
        if first := next(iter(step.responses.values()), None):
            self._details[number] = _Detail(*impulse_response(first), profiles)
        self._details.pop(number - _DETAILED_EPOCHS, None)
        self._timeline.add(step)
        self._warnings = [*self._alerts, *self._timeline.alerts()]
        self._rows.append(
            {
                "epoch": step.epoch.index,
                **description.of_fixes(step.track, truth)[0],
                **description.of_links(rig, step.epoch.plan.centre_s, step.nis),
                **description.of_captures(rig, step.epoch),
                "warnings": self._badges(step),
                "alerts": [each._asdict() for each in step.warnings],
            }
        )

    def _badges(self, step: Step) -> list[str]:
        self._seen |= step.beliefs.keys()
        faults = [
            f"{name}: {'clipping' if fault == 'clipped' else fault.replace('_', ' ')}"
            for name, response in step.responses.items()
            for fault in dict.fromkeys(Fault.names_in(response.faults))
        ]
        missing = (name for name in self._rig.movers if name not in step.beliefs)
        lost = [f"{e}: {'track lost' if e in self._seen else 'searching'}" for e in missing]
        verdicts = zip(step.track.movers, step.track.trusted[0], strict=True)
        doubted = [name for name, trusted in verdicts if name in step.beliefs and not trusted]
        return faults + lost + [f"{name}: not trusted" for name in doubted]

    def finish(self, result: Result | None = None, failure: str | None = None) -> None:
        """Say that no more epochs will come, with the run's result and why it failed, if it did."""
        outcome: Part = {"failure": failure, "rows": [], "summary": []}
        if result is not None:
            self._warnings = list(result.warnings)
            outcome["rows"] = description.of_fixes(result.track, result.truth)
            outcome["summary"] = [row for row in summary_rows(result).items() if row[1]]
        self._outcome = outcome

    def answer(self, path: str, number: int) -> Part | None:
        """What the page asks for: ``/rig``, ``/rows`` from a number on, or one ``/detail``."""
        rig = self._rig
        if path == "/rig":
            return description.of_rig(rig) | {"alerts": [each._asdict() for each in self._alerts]}
        if path == "/rows":
            outcome, rows = self._outcome, self._rows[number : number + _ROWS_AT_A_TIME]
            is_last = outcome is not None and len(rows) < _ROWS_AT_A_TIME
            return {
                "rows": rows,
                "epochs": len(self._rows),
                "warnings": description.of_warnings(self._warnings),
                "finished": is_last,
                "outcome": outcome if is_last else None,
            }
        detail = self._details.get(number) if path == "/detail" else None
        return detail and {
            "delay_ns": detail.delay_s * 1e9,
            "snr_db": 10 * np.log10(detail.power + 1e-3),
            "surfaces": [description.of_surface(rig, *each) for each in detail.profiles.items()],
        }

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        if self._outcome is None:
            cause = str(error) or repr(error) if isinstance(error, Exception) else "interrupted"
            self.finish(failure=cause if error else None)
        if time.monotonic() - self._server.watched_s < _FAREWELL_S:
            self._server.has_told.wait(_FAREWELL_S)
        self._server.shutdown()
        self._server.server_close()


class _Server(ThreadingHTTPServer):
    page: LivePage
    watched_s = -math.inf
    """When a page was last loaded or asked for rows."""
    has_told: threading.Event
    """Set once the outcome has been sent."""

    def handle_error(self, *_: Any) -> None:
        """A browser that hangs up is no error."""


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = 10

    def do_GET(self) -> None:
        asked = urlsplit(self.path)
        if asked.path in ("/", "/live.js", "/rows"):
            self.server.watched_s = time.monotonic()
        # A page from elsewhere can reach loopback under a name of its own.
        if self.headers.get("Host", "").rpartition(":")[0] not in ("127.0.0.1", "localhost"):
            self.send_error(HTTPStatus.FORBIDDEN)
        elif asked.path == "/":
            self._send(pages.html("live"), "text/html")
        elif asked.path == "/live.js":
            self._send(pages.script("live"), "text/javascript")
        elif found := self.server.page.answer(
            asked.path, int(asked.query.isdecimal() and asked.query)
        ):
            self._send(description.as_json(found), "application/json")
            if found.get("finished"):
                self.server.has_told.set()
        else:
            self.send_error(HTTPStatus.NOT_FOUND)

    def _send(self, body: str, kind: str) -> None:
        self.send_response(HTTPStatus.OK)
        self.send_header("Content-Type", f"{kind}; charset=utf-8")
        self.send_header("Content-Security-Policy", _POLICY)
        self.send_header("Cache-Control", "no-store")
        self.end_headers()
        self.wfile.write(body.encode())

    def log_message(self, *_: Any, **__: Any) -> None:
        """Standard error belongs to the run."""
