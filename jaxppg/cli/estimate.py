"""`jaxppg estimate`: the heart rate in video files."""

import argparse
import contextlib
import ctypes
import json
import os
import sys
import time
from pathlib import Path
from typing import TYPE_CHECKING

from jaxppg._core import outputs
from jaxppg._core.errors import VideoError
from jaxppg._core.files import local_path
from jaxppg._core.progress import printable, progress_is_shown, show, warn
from jaxppg.cli.reading_flags import add_reading_flags

if TYPE_CHECKING:
    from jaxppg.estimation.reading import Reading
    from jaxppg.estimation.roi.workers import Opened

_M_ARENA_MAX = -8  # From glibc's malloc.h.


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Adds the command's flags."""
    parser.add_argument(
        "videos",
        nargs="+",
        metavar="VIDEO",
        help="a video file, a folder of frames, or - for standard input",
    )
    parser.add_argument(
        "--out", metavar="DIR", help="write report.html, pulse.csv and rates.csv here"
    )
    parser.add_argument(
        "--json", action="store_true", help="print one JSON object a video, or a person"
    )
    parser.add_argument(
        "--fps", type=float, help="the true frame rate, for a folder or a file with wrong times"
    )
    add_reading_flags(parser, everyone=True)
    parser.epilog = (
        "Exit code 0: every video gave a reading. 1: one gave none. 2: a wrong flag. "
        "Nothing is uploaded. jaxppg is not a medical device."
    )


def run(args: argparse.Namespace) -> int:
    """Reads each video, prints and saves its readings, and returns the exit code."""
    out = None if args.out is None else local_path(args.out)
    _share_one_heap()
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Its idle threads spin on a worker's core.
    from jaxppg.estimation.api import pending_method
    from jaxppg.estimation.batch import read_files
    from jaxppg.estimation.roi.stream import FaceChoice
    from jaxppg.reports.video_files import output_folders, report_path, save_reading
    from jaxppg.video.source import check_fps

    check_fps(args.fps)
    choice, method = FaceChoice(args.face, args.box), pending_method(args.method, args.checkpoint)
    folders = output_folders(out, args.videos) if out else [None] * len(args.videos)
    for each in filter(None, folders):
        outputs.check_folder(each, outputs.ESTIMATE)
    progress, all_read = _Progress(), True
    results = read_files(args.videos, method, choice, fps=args.fps, progress=progress)
    with contextlib.closing(results):
        for path, folder, result in zip(args.videos, folders, results, strict=True):
            progress.clear()
            if isinstance(result, VideoError):
                _show_error(path, result, as_json=args.json)
                all_read = False
                continue
            page = folder and save_reading(result if choice.is_everyone else result[0], folder)
            if out and folder != out:
                outputs.remove_results(out, outputs.ESTIMATE)  # Of an earlier, single video.
            for reading in result:
                _show(path, reading, folder and report_path(reading, folder), as_json=args.json)
            if page and not args.json:
                warn(f"  The report is {page}")
            all_read &= any(reading.reliable for reading in result)
    return 0 if all_read else 1


def _share_one_heap() -> None:
    """Makes glibc use one heap. With a heap a thread, each keeps the most that it ever held."""
    if sys.platform == "linux" and (set_option := getattr(ctypes.CDLL(None), "mallopt", None)):
        set_option(_M_ARENA_MAX, 1)


def _show(path: str, reading: "Reading", report: Path | None, *, as_json: bool) -> None:
    if as_json:
        place = None if report is None else str(report)
        show(json.dumps({**reading.summary(), "video": path, "report": place}))
    else:
        show(reading)
    notes = list(reading.warnings)
    if as_json and not reading.reliable:
        notes.append(f"{reading.reason} {reading.advice[0]}")
    if not as_json:
        notes += reading.advice[0 if reading.reliable else 1 :]
    name = path if reading.face is None else f"{path}, face {reading.face}"
    for note in notes:
        warn(f"{name}: {note}" if as_json else f"  {note}")


def _show_error(path: str, error: VideoError, *, as_json: bool) -> None:
    from jaxppg.estimation.reading import unread_summary

    if as_json:
        show(json.dumps({**unread_summary(path, str(error)), "report": None}))
    warn(f"jaxppg: {error}")


class _Progress:
    """One line on a terminal, for a video that takes a while."""

    def __init__(self) -> None:
        self._on = sys.stderr.isatty() and progress_is_shown()
        self._due_s = time.monotonic() + 2

    def __call__(self, video: "Opened", time_s: float) -> None:
        if self._on and time.monotonic() > self._due_s:
            self._due_s = time.monotonic() + 0.25
            total_s = video.stated_duration_s or 0
            total = f" of {total_s:.0f}" if total_s >= time_s else ""
            name = printable(Path(video.name).name)[:40]
            self._write(f"{name}: {time_s:.0f}{total} s")

    def clear(self) -> None:
        if self._on:
            self._due_s = time.monotonic() + 0.25
            self._write("")

    def _write(self, line: str) -> None:
        # Spaces rub out the last line, since an old Windows console knows no code for that.
        print(f"\r{line:<60}\r", end="", file=sys.stderr, flush=True)
