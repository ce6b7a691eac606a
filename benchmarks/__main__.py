"""Run every ``bench_NAME.py``, or those named, and print a Markdown table."""

import importlib
import os
import platform
import sys

from benchmarks.harness import UnavailableError

NAMES = (
    "replay",
    "latency",
    "filter",
    "track",
    "sounding",
    "estimation",
    "recording",
    "emulator",
    "driver",
    "systems",
)


def main(names: list[str]) -> int:
    """Exit status 1 says that a row fell short of its target, or could not be measured."""
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[variable] = "1"
    if not set(names) <= set(NAMES):
        print(f"expected some of {', '.join(NAMES)}", file=sys.stderr)
        return 2
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}\n")
    print("| Work | Beside | Measured | Target | Behind it |\n|---|---|---|---|---|")
    met, unavailable = True, []
    for name in names or NAMES:
        try:
            for row in importlib.import_module(f"benchmarks.bench_{name}").rows():
                print(row.markdown(), flush=True)
                met &= row.met
        except UnavailableError as error:
            unavailable.append(f"{name} was not measured: {error}")
    print("\nA figure in bold falls short of its target.")
    for message in unavailable:
        print(message, file=sys.stderr)
    return 0 if met and not unavailable else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
