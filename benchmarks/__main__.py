"""Prints every speed ratio, each measured in a fresh process: `python -m benchmarks`.

It runs on whatever device JAX finds, so the same command measures a GPU or a TPU.
"""

import argparse
import importlib
import os
import platform
import subprocess
import sys
from pathlib import Path

from benchmarks.common.ratios import Unavailable, print_ratios

# Each of these modules has `measure(quick: bool) -> list[Ratio]`.
SPEED_BENCHMARKS = {
    "estimate": "speed",
    "physnet_step": "speed",
    "input_pipeline": "speed",
    "portraits": "synthesis",
    "online": "synthesis",
    "avatars": "synthesis",
    "scaling": "speed",
}


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"some of: {', '.join(SPEED_BENCHMARKS)}")
    parser.add_argument("--quick", action="store_true", help="tiny sizes, to see that it all runs")
    args = parser.parse_args()
    if unknown := set(args.names) - set(SPEED_BENCHMARKS):
        parser.error(f"unknown: {', '.join(unknown)}. Choose from {', '.join(SPEED_BENCHMARKS)}.")
    if len(args.names) == 1:
        return _measure(args.names[0], args.quick)

    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    print(f"{cores} cores, {platform.machine()}, Python {platform.python_version()}")
    if args.quick:
        print("With --quick the sizes are tiny, and the figures say nothing about the targets.")
    failed = []
    for name in args.names or SPEED_BENCHMARKS:
        print(f"\n{name}", flush=True)
        command = [sys.executable, "-m", "benchmarks", name, *["--quick"] * args.quick]
        if subprocess.run(command, cwd=Path(__file__).resolve().parents[1]).returncode:
            failed.append(name)
    if failed:
        print(f"\nNot measured: {', '.join(failed)}.")
    return bool(failed)


def _measure(name: str, quick: bool) -> int:
    try:
        module = importlib.import_module(f"benchmarks.{SPEED_BENCHMARKS[name]}.{name}")
        print_ratios(module.measure(quick=quick))
    except Unavailable as error:
        print(f"Not measured: {error}")
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
