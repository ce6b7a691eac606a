"""Keep a job from writing over a file that it reads, whichever of the two it comes to first."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from radiotrack.errors import InputError

_roles: ContextVar[dict[tuple[int, int], str] | None] = ContextVar("roles", default=None)
"""By device and inode, so that no link or other spelling of a path gets past."""


@contextmanager
def sparing_inputs() -> Iterator[None]:
    """One job, or one command with all its jobs. Within it, no output may be an input."""
    outer = _roles.get()
    token = _roles.set({} if outer is None else outer)
    try:
        yield
    finally:
        _roles.reset(token)


def note_input(path: str | Path) -> None:
    """The job reads this file."""
    _note(path, "input")


def note_output(path: str | Path) -> None:
    """The job means to write this file."""
    _note(path, "output")


def note_written(path: str | Path) -> None:
    """The job is replacing this file, so it may go on to read the new one."""
    if (roles := _roles.get()) and (identity := _identity(path)):
        roles.pop(identity, None)


def _note(path: str | Path, role: str) -> None:
    roles, identity = _roles.get(), _identity(path)
    if roles is not None and identity and roles.setdefault(identity, role) != role:
        raise InputError(f"{path} is an input, so it cannot be an output too: choose another name")


def _identity(path: str | Path) -> tuple[int, int] | None:
    try:
        status = Path(path).stat()
    except (OSError, ValueError):
        return None
    return status.st_dev, status.st_ino
