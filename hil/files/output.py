"""Write a file whole or not at all, and keep names from turning into formulas."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from hil.files.inputs import note_output, note_written
from radiotrack.errors import InputError, JobError

PICTURES = (".png", ".svg", ".pdf")
PAGES = (".html", ".htm")


def check_output(path: str | Path, *, force: bool, suffixes: Sequence[str] = ()) -> None:
    """Refuse an input, a path that cannot be written, and without ``force`` one that exists."""
    path = Path(path)
    if suffixes and path.suffix.lower() not in suffixes:
        raise InputError(f"{path}: expected a name that ends in {' or '.join(suffixes)}")
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is not an ordinary file")
    note_output(path)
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
        note_written(path)
        draft.replace(target)
    except OSError as error:
        raise JobError(f"cannot write {path}: {error.strerror or error}") from error
    finally:
        draft.unlink(missing_ok=True)


def make_folder(folder: Path) -> None:
    """See that a folder for output is there."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot make this folder: {error.strerror}") from None


def text_cell(name: str) -> str:
    """``name`` as a CSV cell that a spreadsheet shows and does not evaluate."""
    return f"'{name}" if name.lstrip().startswith(("=", "+", "-", "@", "\t", "\r")) else name
