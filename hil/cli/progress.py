"""Progress on standard error: a bar on a terminal, and ten lines elsewhere."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Protocol

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

_LINES_WITHOUT_TERMINAL = 10


class Show(Protocol):
    """Says how far a job is. A total of zero is unknown."""

    def __call__(self, done: int, total: int, status: str = "", /) -> None: ...


@contextmanager
def progress(unit: str) -> Iterator[Show]:
    """For a job that is counted in ``unit``."""
    console = Console(stderr=True, markup=False, highlight=False)
    text = TextColumn("{task.description}", markup=False)
    columns = BarColumn(), MofNCompleteColumn(), TimeRemainingColumn(), text
    with Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal
    ) as bar:
        task, printed = bar.add_task("starting", total=None), 0

        def show(done: int, total: int, status: str = "", /) -> None:
            nonlocal printed
            bar.update(task, completed=done, total=total or None, description=status)
            due = done * _LINES_WITHOUT_TERMINAL // total if total else 0
            if not console.is_terminal and due > printed:
                printed = due
                console.print(f"{unit} {done}/{total}  {status}".rstrip(), soft_wrap=True)

        yield show
