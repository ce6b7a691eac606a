"""Scenarios: a rig and perhaps a world, from a TOML file."""

from hil.scenarios.loading import Scenario, builtin_scenarios, load_scenario

__all__ = ["Scenario", "builtin_scenarios", "load_scenario"]
