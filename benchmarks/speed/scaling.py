"""Ten times the clips, or ten times one video's length: the time and memory of preparation.

    python -m benchmarks.speed.scaling [--quick]

Each size is prepared in a fresh process with one worker, into an empty cache. A warm-up comes
first, so that imports and compilation, which would flatter the ratio, are not counted. Time is CPU
time, and memory is the most that was resident after the warm-up.
"""

import argparse
import concurrent.futures
import dataclasses
import itertools
import multiprocessing
import os
import tempfile
import threading
import time
from pathlib import Path
from typing import NamedTuple

import psutil

from benchmarks.common.ratios import Ratio, print_ratios
from jaxppg._core.records import CropSpec
from jaxppg.datasets.source import Source

_SYNTHESIS = {"height": 128, "width": 128, "duration_s": 4.0, "portrait.stills": 1}
_FPS = 30.0
# "Ten times" and "the same", with room for the machine's drift.
_MOST_TIME, _MOST_MEMORY = 12.0, 1.1


class Cost(NamedTuple):
    cpu_s: float
    peak_mb: float


def measure(quick: bool = False) -> list[Ratio]:
    clips, seconds = (1, 2) if quick else (5, 20)
    synthetic = Source(overrides=_SYNTHESIS)
    warm_up = Source(overrides=_SYNTHESIS | {"seed": 1}, clips=1)
    few, many = (_cost(warm_up, dataclasses.replace(synthetic, clips=n * clips)) for n in (1, 10))
    with tempfile.TemporaryDirectory() as scratch:
        lengths_s = (1, seconds, 10 * seconds)
        first, *videos = _in_new_process(_write_videos, Path(scratch), lengths_s)
        short, long = (_cost(first, video) for video in videos)
    return [
        *_ratios(f"{10 * clips} synthetic clips against {clips}", few, many),
        *_ratios(f"a video of {10 * seconds} s against {seconds} s", short, long),
    ]


def _ratios(what: str, small: Cost, large: Cost) -> list[Ratio]:
    times = f"{large.cpu_s:.1f} s against {small.cpu_s:.2f} s"
    sizes = f"{large.peak_mb:.0f} MB against {small.peak_mb:.0f} MB"
    time_ratio, memory_ratio = large.cpu_s / small.cpu_s, large.peak_mb / small.peak_mb
    return [
        Ratio(f"Time to prepare {what}", time_ratio, at_most=_MOST_TIME, detail=times),
        Ratio(f"Memory to prepare {what}", memory_ratio, at_most=_MOST_MEMORY, detail=sizes),
    ]


def _in_new_process(function, *arguments):
    context = multiprocessing.get_context("spawn")
    with concurrent.futures.ProcessPoolExecutor(1, mp_context=context) as pool:
        return pool.submit(function, *arguments).result()


def _cost(warm_up: Source, source: Source) -> Cost:
    with tempfile.TemporaryDirectory() as cache:
        return _in_new_process(_prepare_and_watch, warm_up, source, cache)


def _prepare_and_watch(warm_up: Source, source: Source, cache: str) -> Cost:
    from jaxppg.datasets.preparation import prepare

    os.environ["TFDS_DATA_DIR"] = cache
    prepare(warm_up, CropSpec(), workers=1)
    process, finished, peak = psutil.Process(), threading.Event(), [0]

    def watch() -> None:
        while not finished.wait(0.01):
            peak[0] = max(peak[0], process.memory_info().rss)

    threading.Thread(target=watch, daemon=True).start()
    started = time.process_time()
    prepare(source, CropSpec(), workers=1)
    finished.set()
    return Cost(time.process_time() - started, peak[0] / 1e6)


def _write_videos(folder: Path, lengths_s: tuple[int, ...]) -> list[Source]:
    """One synthetic clip played forwards and backwards, as a manifest for each length."""
    from jaxppg.synth.config import synth_config
    from jaxppg.synth.stored import make_clip
    from jaxppg.video.encode import Encoding, write_video

    frames = list(make_clip(synth_config("portraits", _SYNTHESIS), 0).unsaved_frames())
    sources = []
    for seconds in lengths_s:
        looped = itertools.islice(itertools.cycle(frames + frames[::-1]), round(seconds * _FPS))
        timed = (dataclasses.replace(frame, time_s=n / _FPS) for n, frame in enumerate(looped))
        write_video(folder / f"{seconds}.mp4", timed, _FPS, Encoding())
        manifest = folder / f"{seconds}.csv"
        manifest.write_text(f"video,heart_rate_bpm,subject\n{seconds}.mp4,72,one\n")
        sources.append(Source("manifest", str(manifest)))
    return sources


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="tiny sizes, to check that it runs")
    print_ratios(measure(parser.parse_args().quick))
