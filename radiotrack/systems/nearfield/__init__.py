"""Surfaces and precoding designed for tracking, on two timescales."""

from radiotrack.systems.nearfield.system import NearField

__all__ = ["NearField"]
