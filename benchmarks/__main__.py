"""Run every ``bench_NAME.py``, or those named, and print a Markdown table."""

import importlib
import os
import platform
import sys
from pathlib import Path


def main(names: list[str]) -> int:
    """Exit status 1 says that a row fell short of its target."""
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[variable] = "1"
    known = [path.stem.removeprefix("bench_") for path in Path(__file__).parent.glob("bench_*.py")]
    if not set(names) <= set(known):
        print(f"expected some of {', '.join(sorted(known))}", file=sys.stderr)
        return 2
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}\n")
    print("| Work | Beside | Measured | Target | Met | Behind it |\n|---|---|---|---|---|---|")
    met = True
    for name in names or sorted(known):
        for row in importlib.import_module(f"benchmarks.bench_{name}").rows():
            target = f"{'≤' if row.at_most else '≥'} {row.target:.4g} {row.unit}"
            cells = row.work, row.beside, f"{row.figure:.3g} {row.unit}", target
            print(
                "|", " | ".join([*cells, "yes" if row.met else "NO", row.detail]), "|", flush=True
            )
            met &= row.met
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
