"""Tests of a pyadi-iio program that need no radio: install radiotrack, and run pytest."""

import adi
import numpy as np
import pytest


def strongest_tone_hz(sdr, channel=0):
    """The program under test: it sends 100 kHz, and says what it hears."""
    sdr.sample_rate = 1_000_000
    sdr.tx_lo = sdr.rx_lo = 915_000_000
    sdr.rx_enabled_channels, sdr.rx_buffer_size = [channel], 1000
    sdr.dds_single_tone(100_000, 0.5, channel)
    spectrum = np.abs(np.fft.fft(sdr.rx()))
    sdr.rx_destroy_buffer()
    return np.fft.fftfreq(len(spectrum), 1 / sdr.sample_rate)[spectrum.argmax()]


def test_the_tone_comes_back(virtual_pluto):
    assert strongest_tone_hz(adi.Pluto(virtual_pluto)) == pytest.approx(100e3)


@pytest.mark.virtual_pluto(hardware="pluto-2r2t", loss_db=80, faults={"latency_s": 0.001})
def test_a_weak_tone_comes_back_on_the_second_channel_of_a_slow_link(virtual_pluto):
    assert strongest_tone_hz(adi.ad9361(virtual_pluto), 1) == pytest.approx(100e3)
