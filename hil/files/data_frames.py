"""A pandas data frame where a table's file is expected, so that one reader takes both."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Protocol

from radiotrack.errors import InputError


class DataFrame(Protocol):
    """What is needed of one, without importing pandas."""

    def to_csv(self, *args: Any, **kwargs: Any) -> Any:
        """Write it."""


@contextmanager
def as_files(given: Any, name: str) -> Iterator[Any]:
    """``given``, with a file in place of a data frame, or of each one among several.

    An index counts as a column if it has a name or holds times. Errors call the frame ``name``.
    """
    if given is None or isinstance(given, str | PathLike):
        yield given
    elif isinstance(given, Mapping):
        with ExitStack() as stack:
            yield {k: stack.enter_context(as_files(e, f"{name} of {k}")) for k, e in given.items()}
    elif isinstance(given, Sequence):
        with ExitStack() as stack:
            yield [stack.enter_context(as_files(each, name)) for each in given]
    elif not hasattr(given, "columns") or not hasattr(given, "to_csv"):
        raise InputError(f"{name}: expected a file or a pandas data frame, not {type(given)}")
    else:
        with TemporaryDirectory() as folder:
            _flat(given).to_csv(path := Path(folder) / "data frame.csv", index=False)
            try:
                yield path
            except InputError as error:
                raise InputError(str(error).replace(str(path), f"the {name} frame")) from None


def _flat(frame: Any) -> Any:
    if frame.index.name is None and frame.index.dtype.kind in "mM":
        frame = frame.rename_axis("time")
    named = [each for each in frame.index.names if each is not None and each not in frame.columns]
    frame = frame.reset_index(named) if named else frame
    spans = [name for name, kind in frame.dtypes.items() if kind.kind == "m"]
    frame = frame.assign(**{f"{name} [s]": frame[name].dt.total_seconds() for name in spans})
    return frame.drop(columns=spans)
