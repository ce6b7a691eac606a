"""Find the paths in a capture. This one is made here: an echo 150 ns late and 6 dB down."""

import numpy as np

import hil

rate_hz, rng = 20e6, np.random.default_rng(0)
frequency_hz = np.fft.fftfreq(256, 1 / rate_hz)
symbols = np.exp(2j * np.pi * rng.random(256)) * (np.abs(frequency_hz) < 8e6)
waveform = np.fft.ifft(symbols)

channel = 1 + 0.5 * np.exp(-2j * np.pi * frequency_hz * 150e-9)
capture = np.tile(np.fft.ifft(symbols * channel), 40)[77:]
capture *= np.exp(2j * np.pi * 12e3 * np.arange(len(capture)) / rate_hz)
capture += 0.003 * (rng.normal(size=len(capture)) + 1j * rng.normal(size=len(capture)))

found = hil.sound(capture, waveform, rate_hz=rate_hz)  # file names will do as well
print(f"carrier offset {found.cfo_hz:.0f} Hz, first frame at sample {found.frame_starts[0]}")
for path in found.paths:
    print(f"{path.delay_s * 1e9:7.2f} ± {path.delay_std_s * 1e9:.2f} ns, {path.gain_db:.1f} dB")
