"""Saves one real clip again in the ways that people do, and compares each reading's error.

    python -m benchmarks.accuracy.formats [WAY ...]

It uses the first 20 s of UBFC-rPPG's first clip, from JAXPPG_UBFC_DIR. Each way is saved at a high
quality, so that it tests the reading of the format, and not how much pulse a codec keeps.
"""

import itertools
import sys
import tempfile
from pathlib import Path

import numpy as np

import jaxppg
from benchmarks.common.ratios import Ratio, Unavailable, print_ratios
from benchmarks.common.videos import ubfc_pulse, ubfc_videos
from jaxppg._core.records import Clip, Prediction
from jaxppg.evaluation.protocols import get_protocol
from jaxppg.evaluation.scoring import score_clip
from jaxppg.video.decode import open_video
from tests.video_files import WAYS, save_as

SECONDS = 20.0


def error_bpm(reading: jaxppg.Reading, times_s: np.ndarray, contact: np.ndarray) -> float:
    """The default protocol's MAE, on the original's frame times."""
    everywhere, unlabelled = np.ones(len(times_s), bool), np.full(len(times_s), np.nan)
    clip = Clip("", "", np.zeros(0), times_s, everywhere, contact, unlabelled, {})
    pulse = np.interp(times_s, reading.times_s, reading.pulse, right=0)
    score = score_clip(clip, Prediction(pulse), get_protocol())
    return float(np.mean(abs(score.rate_bpm - score.reference_bpm)))


def main() -> None:
    original = ubfc_videos()[0]
    with open_video(original) as video:
        frames = list(itertools.takewhile(lambda frame: frame.time_s < SECONDS, video))
    times_s, contact = np.array([f.time_s for f in frames]), ubfc_pulse(original)[: len(frames)]
    pixels = [frame.rgb() for frame in frames]
    base_bpm = error_bpm(jaxppg.estimate(pixels, times_s=times_s), times_s, contact)
    print(f"{original.parent.name}, as recorded: MAE {base_bpm:.2f} bpm")
    for way in sys.argv[1:] or WAYS:
        with tempfile.TemporaryDirectory() as folder:
            path, options = save_as(way, Path(folder), pixels, 1 / np.mean(np.diff(times_s)))
            reading = jaxppg.estimate(path, **options)
        extra_bpm = error_bpm(reading, times_s, contact) - base_bpm
        detail = "" if reading.reliable else reading.reason
        print_ratios([Ratio(f"{way}, added error", extra_bpm, None, 1.5, "bpm", detail)])


if __name__ == "__main__":
    try:
        main()
    except Unavailable as error:
        sys.exit(str(error))
