"""The timeline of a slot whose capture spans a switch, and the rigs that can keep to it.

::

    stage the profile │ capture, with the switch near its middle │ transfer the samples
"""

from collections.abc import Mapping
from typing import Protocol

from radiotrack.rig.nodes import Radio, Surface
from radiotrack.rig.signal import Timing, Waveform
from radiotrack.ris.panel import PANELS

FEWEST_PERIODS = 32
"""In a capture, to fit the drift on both sides of a switch and leave its settling out."""
USB_SAMPLES_PER_S = (4e6, 6e6)
"""The least and the most that a Pluto's USB sustains, over all its channels."""


class Devices(Protocol):
    """The parts of a rig that bear on it."""

    @property
    def waveform(self) -> Waveform: ...
    @property
    def timing(self) -> Timing: ...
    @property
    def radios(self) -> Mapping[str, Radio]: ...
    @property
    def receivers(self) -> Mapping[str, Radio]: ...
    @property
    def surfaces(self) -> Mapping[str, Surface]: ...
    @property
    def sky(self) -> object: ...


def staging_s(rig: Devices) -> float:
    """How long the slowest panel needs to take a profile in."""
    panels = [PANELS[each.panel] for each in rig.surfaces.values() if each.panel]
    return max((panel.update_s for panel in panels), default=0.0)


def trigger_s(rig: Devices) -> float:
    """When to trigger the surfaces, from the start of a capture. It may be negative."""
    return rig.waveform.capture_s / 2 - rig.timing.switch_delay_s


def transfer_s(
    rig: Devices, receiver: str, samples: int, rate: float = USB_SAMPLES_PER_S[0]
) -> float:
    """How long a burst of so many samples a channel takes to reach the host, once it is over."""
    radio = rig.radios[receiver]
    return samples * radio.channels / rate if (radio.hardware or "").startswith("pluto") else 0.0


def slot_s(rig: Devices, rate: float = USB_SAMPLES_PER_S[0]) -> float:
    """The least that a slot takes."""
    last_s = max(transfer_s(rig, name, rig.waveform.samples, rate) for name in rig.receivers)
    return staging_s(rig) + max(0.0, -trigger_s(rig)) + rig.waveform.capture_s + last_s


def objection(rig: Devices) -> str | None:
    """Why a rig's captures cannot span a switch, if they cannot."""
    if not rig.surfaces:
        return "needs a surface to switch"
    if rig.timing.sequenced or any(radio.analogue for radio in rig.radios.values()):
        return "has the host trigger each switch, so it takes no timing.sequenced or analogue beams"
    if rig.sky:
        return "cannot follow the Doppler of satellites through a capture"
    for name, radio in rig.receivers.items():
        if radio.reference:
            return f"has no use for radios.{name}.reference, since a cable shows no jump"
    for name, surface in rig.surfaces.items():
        if surface.panel and surface.shape != PANELS[surface.panel].shape:
            return f"needs one strobe for all of surfaces.{name}, whose tiles latch one by one"
    if not rig.waveform.is_stated:
        return f"needs a waveform with {', '.join(rig.waveform.ESSENTIAL)}"
    if rig.waveform.periods < FEWEST_PERIODS:
        return f"needs waveform.periods of {FEWEST_PERIODS} or more, to find the switch among them"
    if (least_s := slot_s(rig, USB_SAMPLES_PER_S[1])) > rig.timing.slot_s * (1 + 1e-9):
        return (
            f"takes at least {least_s * 1e3:.1f} ms to stage a profile, capture and transfer the "
            f"samples: raise timing.slot_s to {slot_s(rig):.3g}, or lower waveform.sample_rate_hz"
        )
    return None
