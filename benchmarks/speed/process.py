"""Runs the `jaxppg` command, or any Python, as a user does, and measures the whole process."""

import contextlib
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import psutil

from benchmarks.common.ratios import Unavailable

Argument = str | os.PathLike[str]


class Process(NamedTuple):
    wall_s: float
    cpu_s: float
    peak_mb: float  # Each of its processes at its largest, added up.
    lines: list[tuple[float, str]]  # Its output, with when each line came.


# A child's ru_maxrss starts from its parent's size, so a small process stands between.
_MEASURE = """
import resource, subprocess, sys
code = subprocess.call(sys.argv[1:])
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(usage.ru_utime + usage.ru_stime, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024))
sys.exit(code)
"""


def run_jaxppg(*arguments: Argument, environment: Mapping[str, str] | None = None) -> Process:
    return run_python("-m", "jaxppg", *arguments, environment=environment)


def run_python(*arguments: Argument, environment: Mapping[str, str] | None = None) -> Process:
    """Runs Python, with `environment` added to ours. Raises `Unavailable` if it fails."""
    command = [sys.executable, "-S", "-c", _MEASURE, sys.executable, *arguments]
    options = {"text": True, "env": {**os.environ, **(environment or {})}}
    start = time.perf_counter()
    with (
        tempfile.TemporaryFile("w+") as errors,
        subprocess.Popen(command, stdout=subprocess.PIPE, stderr=errors, **options) as process,
        ThreadPoolExecutor(1) as sampler,
    ):
        sizes = sampler.submit(_largest_sizes, process)
        lines = [(time.perf_counter() - start, line) for line in process.stdout]
        if process.wait():  # A run that gave up early would look fast.
            errors.seek(0)
            said = "".join(line for _, line in lines[:-1]) + errors.read()
            raise Unavailable(f"The process ended with code {process.returncode}:\n{said}")
    wall_s, usage = lines.pop()
    cpu_s, largest_bytes = map(float, usage.split())
    others_bytes = sum(sorted(sizes.result())[:-1])
    return Process(wall_s, cpu_s, (largest_bytes + others_bytes) / 1e6, lines)


def _largest_sizes(process: subprocess.Popen[str]) -> list[int]:
    """In bytes, for each process below this one. The system keeps only the largest of all."""
    sizes: dict[int, int] = {}
    while process.poll() is None:
        with contextlib.suppress(psutil.Error):  # One has just ended.
            for child in psutil.Process(process.pid).children(recursive=True):
                sizes[child.pid] = max(sizes.get(child.pid, 0), child.memory_info().rss)
        time.sleep(0.1)
    return list(sizes.values())
