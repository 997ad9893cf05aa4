"""Runs clip jobs: in this process, in local processes, or on Apache Beam.

`jaxppg synthesize` uses it too, so it imports neither tfds nor ArrayRecord.
"""

import concurrent.futures
import contextlib
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, Protocol

from jaxppg._core.errors import ConfigError, DataError
from jaxppg._core.progress import progress_bar, say

_WORKER_BYTES = 1 << 30  # A generous figure for one worker that synthesises.
_ROOT = Path("/")


class Runnable(Protocol):
    """A job that can be pickled, such as making one clip."""

    def run(self, wait: bool, /) -> bool:
        """Does the work. Returns False if another run holds its lock and `wait` is off."""


def default_workers() -> int:
    """Returns the number of cores that this process may use, as far as free memory allows."""
    import loky
    import psutil

    used = psutil.Process().memory_info().rss
    free = min([psutil.virtual_memory().available, *(limit - used for limit in _memory_limits())])
    return max(1, min(loky.cpu_count(), free // _WORKER_BYTES))


def _memory_limits() -> Iterator[int]:
    """Those of our cgroup and its parents, as in a container or a Slurm job. psutil sees none."""
    groups = _ROOT / "proc/self/cgroup"
    for line in groups.read_text().splitlines() if groups.exists() else ():
        _, controllers, group = line.split(":", 2)
        name = "memory.limit_in_bytes" if controllers else "memory.max"  # Version 1, or 2.
        for folder in (relative := Path(group.lstrip("/")), *relative.parents):
            with contextlib.suppress(OSError, ValueError):  # "max" is no limit.
                yield int((_ROOT / "sys/fs/cgroup" / controllers / folder / name).read_text())


def run_locally(jobs: Sequence[Runnable], workers: int | None, title: str) -> None:
    """Runs jobs in `workers` processes, or in this one if that is 1. `title` labels the bar."""
    if workers is not None and workers < 1:
        raise ConfigError(f"workers is {workers}. Give 1 or more.")
    if not jobs:
        return
    workers = min(workers or default_workers(), len(jobs))
    with _progress(title, len(jobs)) as advance, contextlib.ExitStack() as stack:
        pool = stack.enter_context(_pool(workers)) if workers > 1 else None
        # Clips that another run is making are left to the end, so two runs share the work.
        for wait in (False, True):
            busy = []
            for job, done in _results(jobs, wait, pool):
                advance() if done else busy.append(job)
            jobs = busy


def _results(
    jobs: Sequence[Runnable], wait: bool, pool: concurrent.futures.Executor | None
) -> Iterator[tuple[Runnable, bool]]:
    if pool is None:
        yield from ((job, job.run(wait)) for job in jobs)
        return
    futures = {pool.submit(job.run, wait): job for job in jobs}
    yield from ((futures[f], f.result()) for f in concurrent.futures.as_completed(futures))


@contextlib.contextmanager
def _pool(workers: int) -> Iterator[concurrent.futures.Executor]:
    # Unlike multiprocessing, loky does not run the user's script again in each worker.
    import loky

    # An accelerator serves one process, and that is the one that trains.
    env = {"JAX_PLATFORMS": "cpu", "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    pool = loky.ProcessPoolExecutor(
        workers, initializer=_start_worker, initargs=(os.getpid(),), env=env | _compilation_cache()
    )
    try:
        yield pool
    except loky.BrokenProcessPool as error:
        raise DataError(
            "A worker died while preparing clips, perhaps for lack of memory. Run the command "
            "again, with fewer workers if it recurs. Finished clips are kept."
        ) from error
    finally:
        pool.shutdown(kill_workers=True)


def _compilation_cache() -> dict[str, str]:
    """JAX's cache settings as the environment gives them, so that workers compile once."""
    config = getattr(sys.modules.get("jax"), "config", None)
    names = ("jax_compilation_cache_dir", "jax_persistent_cache_min_compile_time_secs")
    values = {name.upper(): getattr(config, name, None) for name in names}
    return {name: str(value) for name, value in values.items() if value is not None}


def _start_worker(parent: int) -> None:
    import signal

    import cv2

    cv2.setNumThreads(1)
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent answers Ctrl-C.
    threading.Thread(target=_end_with, args=(parent,), daemon=True).start()


def _end_with(parent: int) -> None:
    """Ends this process when `parent` ends, or it would go on holding a core and a clip's lock."""
    import psutil

    # Not by `os.getppid`, which on Windows goes on naming a parent that has ended.
    with contextlib.suppress(psutil.NoSuchProcess):
        process = psutil.Process(parent)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.5)
    os._exit(1)


@contextlib.contextmanager
def _progress(title: str, total: int) -> Iterator[Callable[[], None]]:
    """Shows a bar on a terminal or in a notebook, and a line at each tenth in a log."""
    started, done = time.monotonic(), 0
    in_log = not (sys.stderr.isatty() or "ipykernel" in sys.modules)
    with progress_bar(f"Preparing {title}", total=total, unit="clip") as update:

        def advance() -> None:
            nonlocal done
            done += 1
            update(done)
            if in_log and (done == 1 or 10 * done // total > 10 * (done - 1) // total):
                say(f"Preparing {title}: {done}/{total} clips, {time.monotonic() - started:.0f} s")

        yield advance


def run_on_beam(jobs: Sequence[Runnable], flags: Sequence[str]) -> None:
    """Runs jobs on Beam, with its pipeline options. Its workers must see our folders."""
    try:
        import apache_beam as beam
    except ImportError as error:
        raise ConfigError(
            "Apache Beam is not installed. Install it with: pip install 'jaxppg[beam]'"
        ) from error
    if not jobs:
        return
    options = beam.options.pipeline_options.PipelineOptions(list(flags))
    runner = options.view_as(beam.options.pipeline_options.StandardOptions).runner
    if (runner or "direct").lower() in ("direct", "directrunner"):
        # DirectRunner would first try to download a program, Prism. This is what it falls back to.
        from apache_beam.runners.portability.fn_api_runner import FnApiRunner

        runner = FnApiRunner()
    with beam.Pipeline(runner, options) as pipeline:
        _ = pipeline | beam.Create(jobs, reshuffle=True) | "MakeClips" >> beam.Map(_run)


def _run(job: Any) -> bool:  # Beam checks annotations, and cannot check a protocol.
    return job.run(True)
