"""One warning."""

from typing import NamedTuple


class Alert(NamedTuple):
    """A warning.

    Attributes:
        code: Stable, for programs.
        subject: The link, the device or the mover. A run keeps one alert for each code and subject.
        message: The likely cause, and what to do.
        distrusts: Whether a fix is not to be believed while it stands. Of a rig, whether it can
            get no fix that is.
    """

    code: str
    subject: str
    message: str
    distrusts: bool = True

    def as_json(self) -> dict[str, str]:
        """As a summary and a line of ``--jsonl`` give it."""
        return {"code": self.code, "message": self.message}
