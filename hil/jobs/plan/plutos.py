"""Whether Plutos can run a rig."""

import firmware_configs
from firmware_configs.profiles import BUILT_IN
from hil.radios.base import Tuning
from radiotrack.rig import Rig

_USB_BYTES_PER_S = 16e6
"""Four million samples, the least that a Pluto's USB has been seen to sustain."""


def bytes_per_s(rig: Rig, receiver: str) -> float:
    """What a receiver sends to the host."""
    samples = rig.timing.slots * rig.radios[receiver].channels * rig.waveform.samples
    return 4 * samples / rig.timing.interval_s


def least_profile(rig: Rig, radio: str) -> str | None:
    """The plainest firmware that can do what a radio must."""
    tuning = Tuning.of(rig, radio)
    plutos = (name for name in BUILT_IN if name.startswith("pluto"))
    return next(
        (name for name in plutos if not firmware_configs.load(name).objections(tuning)), None
    )


def objections(rig: Rig) -> list[str]:
    """Why no Pluto will do, if none will."""
    reasons = {
        reason.partition(" (")[0]: f"it cannot take {reason}"
        for name in rig.radios
        if least_profile(rig, name) is None
        for reason in firmware_configs.load("pluto-2r2t").objections(Tuning.of(rig, name))
    }
    needs = {
        "it has no analogue beams": any(radio.analogue for radio in rig.radios.values()),
        "it cannot step through a sequence of slots": rig.timing.sequenced,
        "it stamps no time": any(rig.coherence(name) == "timed" for name in rig.receivers),
        "its USB cannot carry the samples": any(
            bytes_per_s(rig, name) > _USB_BYTES_PER_S for name in rig.receivers
        ),
    }
    return [*reasons.values(), *(reason for reason, applies in needs.items() if applies)]
