"""A page on loopback that shows a run as it goes.

The loop only leaves a small frame for each epoch. The page asks for the frames that it wants, and
is answered on other threads, so pausing, seeking and a slow browser are all its own affair.
"""

import json
import threading
from collections.abc import Sequence
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any, NamedTuple, Self
from urllib.parse import urlsplit

import numpy as np

from hil.views.scene import beams, impulse_response, landmarks, levels_dbfs
from radiotrack.epoch import Fault
from radiotrack.pipeline import Step
from radiotrack.rig import Rig
from radiotrack.track import Truth
from radiotrack.tracker.alert import Alert
from radiotrack.types import Complexes, Floats

_FILES = {"/": "live.html", "/live.js": "live.js"}
_TYPES = {".html": "text/html", ".js": "text/javascript"}
_POLICY = "default-src 'self'; style-src 'unsafe-inline'; img-src data:"
_DETAILED_EPOCHS = 2000
"""Older epochs keep their place on the track, and lose their profiles and impulse response."""
_SHOWN_SLOTS, _SHOWN_SURFACES, _ROWS_AT_A_TIME = 8, 4, 2000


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
        self._rig, self._alerts, self._finished = rig, alerts, False
        self._rows: list[dict[str, Any]] = []
        self._details: dict[int, _Detail] = {}
        self._seen: set[str] = set()
        self._server = _Server(("127.0.0.1", 0), _Handler)
        self._server.page = self
        self.url = f"http://127.0.0.1:{self._server.server_port}/"
        threading.Thread(target=self._server.serve_forever, args=(0.05,), daemon=True).start()

    def __call__(self, step: Step, truth: Truth | None) -> None:
        rig, number, track = self._rig, len(self._rows), step.track
        profiles = {
            name: each[:_SHOWN_SLOTS].astype(np.complex64)
            for name, each in list(step.epoch.plan.profiles.items())[:_SHOWN_SURFACES]
        }
        if first := next(iter(step.responses.values()), None):
            self._details[number] = _Detail(*impulse_response(first), profiles)
        self._details.pop(number - _DETAILED_EPOCHS, None)
        captures = step.epoch.captures.items()
        self._rows.append(
            {
                "epoch": step.epoch.index,
                "time_s": step.epoch.plan.centre_s,
                "position_m": track.position_m[0],
                "covariance_m2": track.position_covariance_m2[0, :, :2, :2],
                "truth_m": truth and truth.position_m[0],
                "levels_dbfs": [levels_dbfs(e, rig.radios[n].adc_full_scale) for n, e in captures],
                "trusted": track.trusted[0].tolist(),
                "nis": {link: np.array(nis) for link, nis in step.nis.items()},
                "warnings": self._warnings(step),
                "alerts": [each._asdict() for each in step.warnings],
            }
        )

    def _warnings(self, step: Step) -> list[str]:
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

    def finish(self) -> None:
        """Say that no more epochs will come."""
        self._finished = True

    def answer(self, path: str, number: int) -> dict[str, Any] | None:
        """What the page asks for: ``/rig``, ``/rows`` from a number on, or one ``/detail``."""
        rig = self._rig
        if path == "/rig":
            return {
                "system": rig.system,
                "movers": list(rig.movers),
                "alerts": [each._asdict() for each in self._alerts],
                "receivers": list(rig.receivers),
                "landmarks": [each._asdict() for each in landmarks(rig)],
                "regions": [e.region.model_dump() for e in rig.movers.values() if e.region],
            }
        if path == "/rows":
            finished, rows = self._finished, self._rows[number : number + _ROWS_AT_A_TIME]
            return {"rows": rows, "finished": finished and len(rows) < _ROWS_AT_A_TIME}
        detail = self._details.get(number) if path == "/detail" else None
        return detail and {
            "delay_ns": detail.delay_s * 1e9,
            "snr_db": 10 * np.log10(detail.power + 1e-3),
            "surfaces": [
                {
                    "name": name,
                    "turns": (np.angle(each[0]) / (2 * np.pi) % 1).reshape(
                        -1, rig.surfaces[name].shape[0]
                    ),
                    "beams_db": 10 * np.log10(beams(rig, name, each) + 1e-6),
                }
                for name, each in detail.profiles.items()
            ],
        }

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._server.shutdown()
        self._server.server_close()


class _Server(ThreadingHTTPServer):
    page: LivePage

    def handle_error(self, *_: Any) -> None:
        """A browser that hangs up is no error."""


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = 10

    def do_GET(self) -> None:
        asked = urlsplit(self.path)
        # A page from elsewhere can reach loopback under a name of its own.
        if self.headers.get("Host", "").rpartition(":")[0] not in ("127.0.0.1", "localhost"):
            self.send_error(HTTPStatus.FORBIDDEN)
        elif asked.path in _FILES:
            file = Path(__file__).with_name(_FILES[asked.path])
            self._send(file.read_bytes(), _TYPES[file.suffix])
        elif found := self.server.page.answer(
            asked.path, int(asked.query.isdecimal() and asked.query)
        ):
            self._send(json.dumps(found, default=_listed).encode(), "application/json")
        else:
            self.send_error(HTTPStatus.NOT_FOUND)

    def _send(self, body: bytes, kind: str) -> None:
        self.send_response(HTTPStatus.OK)
        self.send_header("Content-Type", f"{kind}; charset=utf-8")
        self.send_header("Content-Security-Policy", _POLICY)
        self.send_header("Cache-Control", "no-store")
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_: Any, **__: Any) -> None:
        """Standard error belongs to the run."""


def _listed(values: Floats) -> Any:
    return np.where(np.isfinite(values), values, np.array(None)).tolist()
