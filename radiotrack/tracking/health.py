"""Whether a fix can be trusted, from its innovations and the gate's verdicts. It needs no truth."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from radiotrack.tracking.life import Life, Verdict

_RATE = 0.1
"""The weight of one epoch in each running mean."""
_WORST_NIS = 30.0
_EXCESS = 3.0
"""The running NIS, against the stated noise, above which a measurement contradicts the rest."""
_NOMINAL_EXCESS = 12.0
"""The same where the stated noise is that of a typical room or sensor."""
_REJECTED = 0.3


class Alert(NamedTuple):
    """A warning.

    Attributes:
        code: Stable, for programs.
        subject: The link, the device or the mover. A run keeps one alert for each code and subject.
        message: The likely cause, and what to do.
        distrusts: Whether the fix is not to be believed while it stands. Of a rig, whether it can
            get no fix worth having.
    """

    code: str
    subject: str
    message: str
    distrusts: bool = True

    def as_json(self) -> dict[str, str]:
        """As a summary and a line of ``--jsonl`` give it."""
        return {"code": self.code, "message": self.message}


@dataclass
class _Record:
    """Running means of one measurement."""

    source: str
    limit: float
    nis: float = 1.0
    rejected: float = 0.0


class Health:
    """Of one mover's track."""

    def __init__(self, mover: str) -> None:
        self._mover = mover
        self._records: dict[str, _Record] = {}

    def check(self, life: Life, verdict: Verdict) -> list[Alert]:
        """Take one epoch, and give the alerts that stand."""
        for each in verdict.innovations:
            measurement = each.measurement
            limit = _NOMINAL_EXCESS if getattr(measurement, "is_nominal", False) else _EXCESS
            source = getattr(measurement, "source", measurement.name)
            record = self._records.setdefault(measurement.name, _Record(source, limit))
            nis = min(each.nis / each.dim, _WORST_NIS) * life.scales[measurement]
            record.nis += _RATE * (nis - record.nis)
            record.rejected += _RATE * ((measurement.name in verdict.rejected) - record.rejected)
        return list(self._alerts(life)) if life.hypotheses else []

    def _alerts(self, life: Life) -> Iterator[Alert]:
        for record in self._records.values():
            if record.rejected > _REJECTED:
                yield Alert("rejected", record.source, f"{record.source}: rejected")
            elif record.nis > record.limit:
                yield Alert("inconsistent", record.source, f"{record.source}: inconsistent")
