"""The emulator behind the wire protocols of real devices, for their unmodified client libraries."""

from hil.emulator.virtual.faults import Faults, parse_faults
from hil.emulator.virtual.lab import virtual_devices, virtual_hardware

__all__ = ["Faults", "parse_faults", "virtual_devices", "virtual_hardware"]
