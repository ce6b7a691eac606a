"""Streams a tone from GNU Radio's Pluto sink to its source, for the Python that has GNU Radio."""

import json
import sys
import time

import numpy as np
from gnuradio import analog, blocks, gr, iio

URI, RATE_HZ, SAMPLES = sys.argv[1], 1_000_000, 2**12

sink = iio.fmcomms2_sink_fc32(URI, [True, True], 2**14, False)
sink.set_bandwidth(20_000_000)
sink.set_frequency(915_000_000)
sink.set_attenuation(0, 10.0)
source = iio.fmcomms2_source_fc32(URI, [True, True], 2**14)
source.set_frequency(914_875_000)
source.set_gain_mode(0, "manual")
source.set_gain(0, 30)
for block in (sink, source):
    block.set_len_tag_key("")
    block.set_samplerate(RATE_HZ)
    block.set_filter_params("Auto", "", 0, 0)

graph, tone = gr.top_block(), analog.sig_source_c(RATE_HZ, analog.GR_COS_WAVE, 62_500, 0.5)
latest = blocks.probe_signal_vc(SAMPLES)
graph.connect(tone, sink)
graph.connect(source, blocks.stream_to_vector(gr.sizeof_gr_complex, SAMPLES), latest)
graph.start()
# Both blocks read their status registers after a second or two. A source that stops before then
# never lets the process end.
time.sleep(2.5)
lines = np.abs(np.fft.fft(latest.level(), norm="forward"))
graph.stop()
graph.wait()

frequency_hz = np.fft.fftfreq(len(lines), 1 / RATE_HZ)[lines.argmax()]
print(json.dumps({"frequency_hz": frequency_hz, "level_db": 20 * np.log10(lines.max())}))
