"""`jaxppg live`: the heart rate from a camera."""

import argparse
import contextlib
import json
import math
import os
import sys
from typing import TYPE_CHECKING

from jaxppg._core.errors import ConfigError
from jaxppg._core.progress import show, warn
from jaxppg.cli.reading_flags import add_reading_flags

if TYPE_CHECKING:
    from jaxppg.estimation.live import LiveReading
    from jaxppg.video.feeds import Feed


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Adds the command's flags."""
    source = parser.add_mutually_exclusive_group()
    source.add_argument("--camera", type=int, metavar="N", help="which camera (default: 0)")
    source.add_argument("--file", metavar="VIDEO", help="play a file in real time instead")
    source.add_argument("--stream", metavar="URL", help="read a network camera instead")
    trust = parser.add_mutually_exclusive_group()
    trust.add_argument(
        "--insecure",
        action="store_true",
        help="read a stream from a server that is not verified, and give it the URL's password",
    )
    trust.add_argument("--verify-tls", action="store_true", help="do not (the default)")
    parser.add_argument("--seconds", type=float, default=math.inf, help="stop after this long")
    parser.add_argument("--json", action="store_true", help="print one JSON object a second")
    add_reading_flags(parser)
    parser.epilog = (
        "Ctrl-C stops, with exit code 0. A run that ends by itself with no reading gives 1. "
        "Nothing is recorded or uploaded. jaxppg is not a medical device."
    )


def run(args: argparse.Namespace) -> int:
    """Shows readings until the feed ends or the user stops it, and returns the exit code."""
    # On Windows they make a camera slow to open. OpenCV may read this as it loads.
    os.environ.setdefault("OPENCV_VIDEOIO_MSMF_ENABLE_HW_TRANSFORMS", "0")
    from jaxppg.estimation.live import LiveEstimator
    from jaxppg.reports.video_terminal import Display, closing_line

    if not args.seconds > 0:
        raise ConfigError("--seconds must be above 0.")
    feed = _feed(args)
    warn("Getting ready. Sit still and face the light. Ctrl-C stops.")
    estimator = LiveEstimator(
        method=args.method, checkpoint=args.checkpoint, face=args.face, box=args.box
    )
    display = Display(sys.stdout)
    every_s = 0.1 if display.redraws and not args.json else 1.0
    rates_bpm: list[float] = []
    last, shown, interrupted = None, -1, False
    try:
        with contextlib.closing(iter(feed)) as frames:
            for frame in frames:
                last = estimator.update(frame, frame.time_s)
                if (tick := int(last.time_s / every_s)) > shown:
                    shown = tick
                    rates_bpm += [] if last.heart_rate_bpm is None else [last.heart_rate_bpm]
                    if args.json:
                        show(json.dumps(_summary(last)))
                    else:
                        display.show(last)
                if last.time_s >= args.seconds:
                    break
    except KeyboardInterrupt:
        interrupted = True
    finally:
        display.close()
    (warn if args.json else show)(closing_line(rates_bpm, last, feed.dropped))
    return 0 if rates_bpm or interrupted else 1


def _feed(args: argparse.Namespace) -> "Feed":
    from jaxppg.faces.presence import face_size
    from jaxppg.video import feeds

    if args.file is not None:
        return feeds.file_feed(args.file, face_size)
    if args.stream is not None:
        return feeds.stream_feed(
            args.stream, insecure=args.insecure, seconds=args.seconds, face_size=face_size
        )
    if (args.camera or 0) < 0:
        raise ConfigError("--camera counts from 0.")
    return feeds.camera_feed(args.camera or 0)


def _summary(reading: "LiveReading") -> dict[str, object]:
    rate_bpm = reading.heart_rate_bpm
    return {
        "time_s": round(reading.time_s, 3),
        "status": reading.status,
        "warm_up": round(reading.warm_up, 2),
        "heart_rate_bpm": None if rate_bpm is None else round(rate_bpm, 1),
        "reliable": reading.reliable,
        "quality": round(reading.quality, 3),
        "reason": reading.reason,
    }
