"""The one place where a user's file is opened and its bytes become text."""

import codecs
import io
import logging
import re
import tomllib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, BinaryIO

from hil.files.inputs import note_input
from radiotrack.errors import InputError
from radiotrack.limits import check_size

MAX_TEXT_BYTES = 2**28
"""A text file that is held in memory whole."""
MAX_LINE_CHARACTERS = 2**22

_PROBE_BYTES = 2**16
_SOUND_LINES = 5
_MARKS = (  # UTF-32's mark begins with UTF-16's, so it comes first.
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_COLOURS = re.compile(r"\x1b\[[\d;]*m")
_CONTROLS = re.compile(r"[\x00-\x08\x0e-\x19\x1b-\x1f]")

_log = logging.getLogger(__name__)


def open_input(path: str | Path) -> BinaryIO:
    """Open a file that the user named. One that is missing or unreadable is an ``InputError``."""
    note_input(path)
    try:
        return Path(path).open("rb")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from None


def read_text(path: str | Path) -> str:
    """The text of a file in UTF-8, -16 or -32, with no byte-order mark and ``\\n`` for newlines.

    Anything else is read as Windows-1252, with a warning. An empty or binary file is refused.
    """
    lines, size = [], 0
    for line in read_lines(path):
        size += len(line)
        check_size(f"{path}: characters", size, MAX_TEXT_BYTES)
        lines.append(line)
    return "".join(lines)


def read_toml(path: str | Path) -> dict[str, Any]:
    """The tables of a TOML file, in any encoding that :func:`read_text` takes."""
    try:
        return tomllib.loads(read_text(path))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path}: expected TOML: {error}") from None


def read_lines(path: str | Path, *, lenient: bool = False) -> Iterator[str]:
    """The lines of :func:`read_text`, one at a time.

    Args:
        lenient: Past the first few lines, give U+FFFD for bytes that are not text, as a serial
            line or a loss of power leaves them. A terminal's colours are dropped.
    """
    number, empty, what = 0, True, f"{path}: characters in a line"
    with open_input(path) as file:
        buffered = io.BufferedReader(file, _PROBE_BYTES)  # type: ignore[type-var]
        encoding = _encoding(path, buffered.peek(_PROBE_BYTES))
        text = io.TextIOWrapper(buffered, encoding, "replace" if lenient else "strict")
        try:
            while line := text.readline(MAX_LINE_CHARACTERS + 1):
                check_size(what, len(line), MAX_LINE_CHARACTERS)
                number += 1
                if lenient and "\x1b" in line:
                    line = _COLOURS.sub("", line)
                if _CONTROLS.search(line):
                    if not lenient or number <= _SOUND_LINES:
                        raise InputError(f"{path} is not a text file")
                    line = _CONTROLS.sub("\ufffd", line)
                # Joined files have marks in the middle, and old DOS tools end a file with Ctrl-Z.
                line = line.replace("\ufeff", "").replace("\x1a", "")
                empty = empty and not line.strip()
                yield line
        except UnicodeError:
            raise InputError(f"{path} is cut short or is not text: save it as UTF-8") from None
    if empty:
        raise InputError(f"{path} is empty")


def count_lines(path: str | Path) -> int:
    """The line feeds in a file, at the speed of the disk."""
    with open_input(path) as file:
        return sum(block.count(b"\n") for block in iter(lambda: file.read(2**20), b""))


def _encoding(path: str | Path, start: bytes) -> str:
    for mark, name in _MARKS:
        if start.startswith(mark):
            return name
    # Without a mark, UTF-16 shows in the zero byte beside every ASCII character.
    for zeros, name in ((start[1::2], "utf-16-le"), (start[::2], "utf-16-be")):
        if zeros.count(0) > 0.8 * len(zeros):
            return name
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeError:
        if _CONTROLS.search(start[:256].decode("latin-1")):
            raise InputError(f"{path} is not a text file") from None
        _log.warning("%s is not UTF-8, so it is read as Windows-1252", path)
        return "cp1252"
    return "utf-8"


def split_part(path: str | Path) -> tuple[Path, str | None]:
    """The file and the name in ``FILE:NAME``, which picks an array, a body or a topic of it."""
    text = str(path)
    if not Path(text).exists():
        for colon in re.finditer(":", text):
            if colon.start() > 1 and Path(text[: colon.start()]).exists():  # not a drive letter
                return Path(text[: colon.start()]), text[colon.end() :]
    return Path(path), None


def choose(
    path: Path, kind: str, names: Iterable[str], part: str | None, usual: str | None = None
) -> str:
    """The name that ``FILE:NAME`` gave as ``part``, or else the only one, or else the usual one."""
    held = list(dict.fromkeys(names))
    if part is None and len(held) == 1:
        return held[0]
    wanted = (part or usual or "").casefold().lstrip("/")
    fitting = [name for name in held if wanted and name.casefold().lstrip("/") == wanted]
    if len(fitting) != 1 and (part or usual) not in fitting:
        listed = ", ".join(held[:12]) + ", …" * (len(held) > 12) or "nothing"
        raise InputError(f"{path} holds {listed}: name the {kind} as {path.name}:NAME")
    return fitting[0] if len(fitting) == 1 else str(part or usual)


def beside(path: str, folder: Path) -> Path:
    """A file that a scenario names: in the scenario's folder, or else in the working one."""
    given = Path(path).expanduser()
    found = folder / given if (folder / given).exists() else given
    note_input(found)  # it may be the emulator's process that reads it
    return found
