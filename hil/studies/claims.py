"""Statements that a study tests, and the verdict that its runs give on each."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

Rows = Sequence[Mapping[str, Any]]
Figure = Callable[[Rows], float]
"""One number from a part's table."""

LEAST_GAIN = 0.01
"""One method beats another if its figure is lower by more than this share."""


class Claim(NamedTuple):
    """That a figure lies between two limits.

    Attributes:
        text: The statement.
        measure: What the figure is, in words.
        least_runs: Fewer settle nothing, if a rare event that they may miss would move the figure.
    """

    text: str
    measure: str
    figure: Figure
    above: float = -math.inf
    below: float = math.inf
    least_runs: int = 1

    def verdict(self, low: float, high: float, runs: int) -> str:
        """From the figure's confidence interval, whose ends are NaN if it has none."""
        if runs >= self.least_runs and self.above < low and high < self.below:
            return "holds"
        if runs >= self.least_runs and (high <= self.above or low >= self.below):
            return "does not hold"
        return f"not settled by {runs} run{'s' * (runs != 1)}"

    @property
    def limits(self) -> str:
        """In words."""
        if math.isinf(self.above) or math.isinf(self.below):
            return f"below {self.below:g}" if math.isinf(self.above) else f"above {self.above:g}"
        return f"{self.above:g} to {self.below:g}"


def cell(column: str, /, **row: Any) -> Figure:
    """A column of the row that has these values: of several, the one with the fewest keys."""

    def figure(rows: Rows) -> float:
        fitting = [e for e in rows if all(e.get(key) == value for key, value in row.items())]
        fewest = min(map(len, fitting))
        (found,) = (each for each in fitting if len(each) == fewest)
        return math.nan if found[column] is None else float(found[column])

    return figure


def ratio(first: Figure, second: Figure) -> Figure:
    """The first over the second, on the same seeds."""
    return lambda rows: first(rows) / (second(rows) or math.nan)


def lower(text: str, measure: str, first: Figure, second: Figure) -> Claim:
    """That the first figure is lower than the second."""
    return Claim(text, measure, ratio(first, second), below=1 - LEAST_GAIN)


def higher(text: str, measure: str, first: Figure, second: Figure) -> Claim:
    """That the first figure is higher than the second."""
    return Claim(text, measure, ratio(first, second), above=1 + LEAST_GAIN)


def alike(text: str, measure: str, first: Figure, second: Figure, within: float = 0.1) -> Claim:
    """That the first figure is within a share of the second."""
    return Claim(text, measure, ratio(first, second), 1 - within, 1 + within)
