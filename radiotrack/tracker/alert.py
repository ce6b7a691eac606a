"""One warning."""

from collections.abc import Iterable
from typing import NamedTuple

_SYMPTOMS = (
    "biased", "coasting", "contradicted", "inconsistent", "no_fix", "rejected", "unconfirmed",
    "unsteady",
)  # fmt: skip
"""The codes that say that something is wrong, but not what."""


class Alert(NamedTuple):
    """A warning.

    Attributes:
        code: Stable, for programs.
        subject: The link, the device or the mover. A run keeps one alert for each code and subject.
        message: The likely cause, and what to do.
        distrusts: Whether a fix is not to be believed while it stands. Of a rig, whether it can
            get no fix that is.
        spans_s: Each time that it was raised in a run, and when it was withdrawn again, if it was.
            One that is about the rig or the whole run has none.
    """

    code: str
    subject: str
    message: str
    distrusts: bool = True
    spans_s: tuple[tuple[float, float | None], ...] = ()

    @property
    def start_s(self) -> float | None:
        """When it was first raised, or ``None`` if it holds for the whole run."""
        return self.spans_s[0][0] if self.spans_s else None

    @property
    def end_s(self) -> float | None:
        """When it was withdrawn, or ``None`` if it stands."""
        return self.spans_s[-1][1] if self.spans_s else None

    @property
    def rank(self) -> int:
        """1 if it names a cause of distrust, 2 if it is a symptom, and 3 if it is advice."""
        return 1 + (self.code in _SYMPTOMS) if self.distrusts else 3

    def as_json(self) -> dict[str, str]:
        """As a summary and a line of ``--jsonl`` give it."""
        return {"code": self.code, "message": self.message}


def ranked(alerts: Iterable[Alert]) -> list[Alert]:
    """Those that stand and then those withdrawn, each by rank and otherwise in the order given."""
    return sorted(alerts, key=lambda each: (each.end_s is not None, each.rank))
