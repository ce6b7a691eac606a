"""Reach the result so far of a loop whose job has failed, within the loop or after it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from hil.loop import Result

_offers: ContextVar[list[Callable[[], "Result"]] | None] = ContextVar("offers", default=None)


@contextmanager
def salvaging() -> Iterator[list[Callable[[], "Result"]]]:
    """A list that gains, for each loop which begins in the block, what gives its result so far."""
    offers: list[Callable[[], Result]] = []
    token = _offers.set(offers)
    try:
        yield offers
    finally:
        _offers.reset(token)


def offer(result: Callable[[], "Result"]) -> None:
    """A loop begins."""
    if (offers := _offers.get()) is not None:
        offers.append(result)
