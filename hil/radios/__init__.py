"""Radios behind one protocol, found by the scheme of a URI."""

from hil.radios.base import Radio, Readback, TimedRadio, Tuning
from hil.radios.registry import open_radio, register

__all__ = ["Radio", "Readback", "TimedRadio", "Tuning", "open_radio", "register"]
