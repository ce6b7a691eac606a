"""The emulator beside the least that any must do: draw the noise."""

from collections.abc import Iterator

import numpy as np

from benchmarks.harness import Row, Work, growth, seconds
from hil.emulator.core import Emulator
from hil.scenarios import load_scenario
from radiotrack.ofdm.receiver import rig_pilot


def epoch(*overrides: str) -> Work:
    """Set new profiles and give the IQ of one epoch, with every impairment and the room."""
    scenario = load_scenario("bench", overrides)
    rig, emulator = scenario.rig, Emulator(scenario)
    emulator.transmit("tx", rig_pilot(rig).iq)
    profiles = np.random.default_rng(0).choice([-1, 1 + 0j], (rig.timing.slots, 256))

    def work() -> object:
        for name in rig.surfaces:
            emulator.apply(name, profiles)
        return emulator.capture("rx", rig.waveform.samples, rig.timing.slot_times(5.0))

    return work


def rows() -> Iterator[Row]:
    ours, rng = epoch(), np.random.default_rng(0)
    shape = np.shape(ours())
    ours_s, noise_s = seconds(ours, lambda: rng.standard_normal(shape))
    rates = [np.prod(shape[:-1]) / each / 1e6 for each in (ours_s, noise_s)]
    detail = "{:.3g} against {:.3g} MS/s".format(*rates)
    yield Row(
        "Emulator on `bench`", "drawing as many Gaussian samples", noise_s / ours_s, 0.25, detail
    )
    longer = epoch("waveform.periods=960", "timing.slot_s=0.2")
    yield from growth("Emulator", "capture length", ours, longer)
    finer = epoch("waveform.period=1280", "waveform.subcarriers=640", "timing.slot_s=0.2")
    yield from growth("Emulator", "subcarriers", ours, finer)
