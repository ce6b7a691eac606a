"""Write a file whole or not at all, and keep names from turning into formulas."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from radiotrack.errors import InputError, JobError


def check_output(path: str | Path, *, force: bool) -> None:
    """Refuse a path that cannot be written, or that exists unless ``force`` is set."""
    path = Path(path)
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is not an ordinary file")
    if path.exists() and not force:
        raise InputError(f"{path} exists: choose another name, or overwrite it with --force")
    if not path.parent.is_dir():
        raise InputError(f"{path}: there is no folder {path.parent}")


@contextmanager
def new_file(path: str | Path, *, force: bool) -> Iterator[Path]:
    """Yield a draft to write, which takes the name ``path`` only if the block succeeds."""
    check_output(path, force=force)
    target = Path(path).resolve()
    draft = target.with_name(f".draft-{os.getpid()}-{target.name}")
    try:
        yield draft
        check_output(path, force=force)
        draft.replace(target)
    except OSError as error:
        raise JobError(f"cannot write {path}: {error.strerror or error}") from error
    finally:
        draft.unlink(missing_ok=True)


def text_cell(name: str) -> str:
    """``name`` as a CSV cell that a spreadsheet shows and does not evaluate."""
    return f"'{name}" if name.lstrip().startswith(("=", "+", "-", "@", "\t", "\r")) else name
