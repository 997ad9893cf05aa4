"""How far `estimate` can be trusted: on real people, on clips with no pulse, and on awkward files.

    python -m benchmarks.accuracy.reliability [real] [pulseless] [lighting] [--method NAME]

With no names it runs the first two. JAXPPG_UBFC_DIR names UBFC-rPPG's folder, and
JAXPPG_LIGHTING_DIR one of dark and broken clips.
"""

import argparse
from pathlib import Path

import numpy as np

import jaxppg
from benchmarks.accuracy.quality import calibration_table
from benchmarks.accuracy.sources import pulseless_sources
from benchmarks.common.ratios import Ratio, Unavailable, print_ratios
from benchmarks.common.tracked import tracked_clips
from benchmarks.common.videos import real_data, ubfc_pulse, ubfc_videos
from jaxppg.estimation.bvp.checked import checked
from jaxppg.estimation.rate.quality import TOLERANCE_BPM
from jaxppg.estimation.rate.windows import judge_windows
from jaxppg.methods.base import Method
from jaxppg.methods.registry import load_method
from jaxppg.signals.filters import bandpass
from jaxppg.signals.resampling import mean_fps
from jaxppg.signals.spectra import peak_rate_bpm


def window_errors_bpm(reading: jaxppg.Reading, video: Path) -> np.ndarray:
    """Against the contact pulse's spectral peak in the same windows."""
    fps, windows = mean_fps(reading.times_s), reading.windows
    contact = bandpass(ubfc_pulse(video), fps)
    spans = np.searchsorted(reading.times_s, [windows.start_s, windows.end_s]).T
    true_bpm = np.array([peak_rate_bpm(contact[start:stop], fps) for start, stop in spans])
    return abs(windows.best_guess_bpm - true_bpm)


def real(method: Method) -> None:
    reliable, quality, right = [], [], []
    for video in ubfc_videos():
        reading = jaxppg.estimate(video, method=method)
        reliable.append(reading.windows.reliable)
        quality.append(reading.windows.quality)
        right.append(window_errors_bpm(reading, video) <= TOLERANCE_BPM)
        print(
            f"  {video.parent.name}: {reliable[-1].sum()} of {len(right[-1])} windows reliable, "
            f"{(reliable[-1] & ~right[-1]).sum()} of them wrong"
        )
    reliable, quality, right = map(np.concatenate, (reliable, quality, right))
    print(calibration_table(quality, right))
    print_ratios(
        [
            Ratio("Real windows marked reliable", 100 * reliable.mean(), at_least=85, unit="%"),
            Ratio("Of those, within 5 bpm", 100 * right[reliable].mean(), at_least=99, unit="%"),
        ]
    )


def pulseless(method: Method) -> None:
    read = {}
    for name, source in pulseless_sources().items():
        clips = tracked_clips(source, method.crop)
        read[name] = [judge_windows(clip.evidence(method)).reliable.any() for clip in clips]
    share = 100 * np.concatenate(list(read.values())).mean()
    detail = ", ".join(f"{name} {sum(flags)} of {len(flags)}" for name, flags in read.items())
    print_ratios(
        [Ratio("Pulseless clips with a reading", share, at_most=0, unit="%", detail=detail)]
    )


def lighting(method: Method) -> None:
    folder = real_data("The lighting set", "JAXPPG_LIGHTING_DIR")
    for video in sorted((*folder.glob("*.mp4"), *folder.glob("*.avi"))):
        try:
            print(jaxppg.estimate(video, method=method))
        except jaxppg.JaxppgError as error:
            print(error)


def main() -> None:
    checks = {check.__name__: check for check in (real, pulseless, lighting)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checks", nargs="*", default=["real", "pulseless"])
    parser.add_argument("--method", help="by default, the shipped PulseNet")
    args = parser.parse_args()
    for name in args.checks:
        try:
            checks[name](checked(load_method(args.method)))
        except Unavailable as error:
            print(error)


if __name__ == "__main__":
    main()
