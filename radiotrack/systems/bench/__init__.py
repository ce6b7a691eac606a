"""A receiver tracked through surfaces that each have a feed of their own."""

from radiotrack.systems.bench.system import Bench

__all__ = ["Bench"]
