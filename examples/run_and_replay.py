"""Track the bench on the emulator, record it, and get the same track again from the IQ."""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import hil

with TemporaryDirectory() as folder:
    path = Path(folder) / "bench.h5"
    live = hil.run("bench", epochs=20, seed=1, record=path)
    again = hil.replay(path)

    with hil.Recording(path) as recording:
        iq = next(iter(recording)).captures["rx"].iq
        print(f"{len(recording)} epochs, each of {iq.shape} [slot, channel, sample, I and Q]")

summary = live.summary()
print(
    f"position RMSE {summary['position_rmse_m']:.3f} m, bound {summary['position_bound_m']:.3f} m"
)

gap_m = np.nanmax(np.abs(again.track.position_m - live.track.position_m))
print(f"replay differs by {gap_m:.1g} m")
assert gap_m < 1e-6
