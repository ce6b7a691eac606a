"""Put one recording through every tracker that fits its system, and through the smoother."""

from pathlib import Path
from tempfile import TemporaryDirectory

import hil

with TemporaryDirectory() as folder:
    path = Path(folder) / "bench.h5"
    trackers = hil.run("bench", epochs=35, seed=1, record=path).system.trackers
    results = {name: hil.replay(path, tracker=name) for name in trackers}
    results["smoothed"] = hil.replay(path, smooth=True)

print(f"{'tracker':<10}{'RMSE, cm':>10}{'NEES':>7}")
for name, result in results.items():
    summary = result.summary()
    print(f"{name:<10}{100 * summary['position_rmse_m']:>10.2f}{summary['nees']:>7.2f}")
