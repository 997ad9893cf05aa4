"""The errors of heart rate variability, rhythm and breathing rate.

    python -m benchmarks.accuracy.vitals [SET ...]

`online` is synthetic clips of every rhythm, of other people than `rhythm.py` calibrates on.
`steady` and `seated` are stored synthetic clips. `varied`, `paced` and `irregular` re-time clips
of UBFC-rPPG. BIDMC and Welltory have no video, so their contact pulses stand in for a method's.
JAXPPG_UBFC_DIR, JAXPPG_BIDMC_DIR, JAXPPG_WELLTORY_DIR and JAXPPG_FACES_DIR name the folders.
"""

import functools
import os
import sys
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import jax
import numpy as np

import jaxppg
from benchmarks.accuracy import rhythm_clips
from benchmarks.common.ratios import Unavailable
from benchmarks.common.videos import real_data, synthetic_video, ubfc_pulse, ubfc_videos
from jaxppg import synth
from jaxppg._core.tables import read_table
from jaxppg.estimation.bvp.trace import Trace, trace_crops
from jaxppg.estimation.rate.features import window_features
from jaxppg.estimation.rate.vitals import Vitals, measure_vitals
from jaxppg.estimation.rate.windows import judge_windows
from jaxppg.signals.beats import normal_intervals, r_peak_times_s, variability

# By order, as when the shipped weights trained, so that the held-out faces stay unseen.
FACES = {"portrait.faces_dir": os.environ.get("JAXPPG_FACES_DIR"), "portrait.split_by": "order"}
# A minute of someone seated, with the shoulders in view.
SEATED = {"duration_s": 60.0, "height": 192, "width": 160, "avatar.face_size": (0.38, 0.45)}
STEADY = {
    "duration_s": 60.0,
    "height": 160,
    "width": 160,
    "pulse": {"rate_bpm": (58, 85), "beat_variation": (0.01, 0.02), "breath_swing_bpm": (1, 2)},
}
EVERY_RHYTHM: dict[str, Any] = {
    "seed": 21,
    "pulse": {
        "absent": 0.0,
        "rate_bpm": (48, 135),
        "surge": (0.0, 0.12),
        **{"variable_share": 0.2, "paced_share": 0.15, "irregular_share": 0.22},
    },
    "portrait": {"exercise_share": 0.0, "handheld_share": 0.05, "film_share": 0.05},
    "codec": {"crf": (6, 23), "resaved_share": 0.0},
}


Read = tuple[Vitals, float, float | None]  # The first fields of a `Case`.


class Case(NamedTuple):
    vitals: Vitals
    reliable_share: float
    rate_bpm: float | None
    beats_s: np.ndarray  # The reference, on any clock.
    breaths_per_min: float = np.nan
    is_measured: bool = False  # A sensor's beats include false and premature ones.

    @property
    def intervals_s(self) -> np.ndarray:
        every = np.ones(len(self.beats_s), bool)
        return normal_intervals(self.beats_s, every) if self.is_measured else np.diff(self.beats_s)


def _read(video: Any) -> Read:
    reading = jaxppg.estimate(video)
    return reading.vitals, reading.reliable_share, reading.heart_rate_bpm


def _judged(trace: Trace) -> Read:
    features = window_features(trace)
    windows = judge_windows(features)
    rate_bpm = float(np.nanmedian(windows.heart_rate_bpm)) if windows.reliable.any() else None
    return measure_vitals(trace, features, windows), float(windows.reliable.mean()), rate_bpm


def _beats_s(phase: np.ndarray, times_s: np.ndarray) -> np.ndarray:
    return np.interp(np.arange(np.ceil(phase[0]), phase[-1]), phase, times_s)


def stored(name: str, overrides: dict[str, Any], count: int) -> Iterator[Case]:
    for index in range(count):
        path, labels = synthetic_video(name, overrides, index)
        times_s, rate_hz = labels["time_s"], labels["heart_rate_bpm"] / 60
        # The beat label is rounded to a frame, and the integral of the rate is not.
        phase = np.cumsum(rate_hz) * np.mean(np.diff(times_s))
        phase -= np.angle(np.exp(2j * np.pi * phase[labels["beat"] > 0]).sum()) / (2 * np.pi)
        breaths_s = times_s[1:][np.diff(np.sign(labels["breathing"])) > 0]
        yield Case(*_read(path), _beats_s(phase, times_s), 60 / np.mean(np.diff(breaths_s)))


def online_traces(
    count: int, split: str = "validation", changes: Mapping[str, Any] = EVERY_RHYTHM
) -> Iterator[tuple[Trace, np.ndarray]]:
    """Yields minutes of a split's people, each with its true beats."""
    config = synth.synth_config("training_scenes", {**changes, **FACES})
    method, times_s = jaxppg.load_method(), np.arange(1800) / 30
    bank = synth.face_bank(config, split=split, crop=method.crop)
    for seed in range(count):
        clip = synth.sample_clip(
            jax.random.key(seed + (split == "test") * 10**6), bank, config, frames=len(times_s)
        )
        trace = trace_crops(method, np.asarray(clip.frames), times_s, times_s >= 0)
        yield trace, _beats_s(np.asarray(clip.phase), times_s)


def online() -> Iterator[Case]:
    return (Case(*_judged(trace), beats_s) for trace, beats_s in online_traces(150, "test"))


def recorded() -> Iterator[Case]:
    """The contact pulse has one sample a frame, which is too coarse to judge RMSSD by."""
    for video in ubfc_videos():
        reading = jaxppg.estimate(video)
        contact = ubfc_pulse(video)[: len(reading.times_s)]
        beats_s = rhythm_clips.contact_beats_s(reading.times_s[: len(contact)], contact)
        yield Case(
            reading.vitals,
            reading.reliable_share,
            reading.heart_rate_bpm,
            beats_s,
            is_measured=True,
        )


def retimed(rhythm: str) -> Iterator[Case]:
    for number, video in enumerate(ubfc_videos()):
        path, beats_s = rhythm_clips.retimed_video(video, rhythm, number)
        yield Case(*_read(path), beats_s)


def bidmc() -> Iterator[Case]:
    """Minutes of finger PPG at 30 Hz, against the ECG and the bedside monitor's breathing rate."""
    for path in sorted(real_data("BIDMC", "JAXPPG_BIDMC_DIR").glob("*_Signals.csv")):
        signals = read_table(path)
        monitor = read_table(path.with_name(path.name.replace("Signals", "Numerics")))
        pulse, beats_s = signals.numbers("PLETH"), r_peak_times_s(signals.numbers("II"), 125.0)
        times_s = np.arange(0, 60, 1 / 30)
        for start in range(0, len(pulse) // 125 - 59, 60):
            minute = np.interp(start + times_s, np.arange(len(pulse)) / 125, pulse)
            inside_s = beats_s[(beats_s >= start) & (beats_s < start + 60)] - start
            breaths = np.nanmedian(monitor.numbers("RESP")[start : start + 60])
            yield Case(*contact_vitals(times_s, minute), inside_s, breaths, is_measured=True)


def welltory() -> Iterator[Case]:
    """A fingertip on a phone's camera, on uneven times, against a chest strap."""
    for path in sorted(real_data("Welltory", "JAXPPG_WELLTORY_DIR").glob("*/PPG.csv")):
        table = read_table(path)
        times_s, first = np.unique(table.numbers("time") / 1000, return_index=True)
        intervals_s = np.loadtxt(path.with_name("RR.txt")) / 1000
        vitals = contact_vitals(times_s, -table.numbers("R")[first])
        yield Case(*vitals, np.r_[0, np.cumsum(intervals_s)], is_measured=True)


def contact_vitals(times_s: np.ndarray, pulse: np.ndarray) -> Read:
    """As if a method had given this pulse."""
    ones, grey = np.ones(len(times_s)), np.full((len(times_s), 5, 3), 0.5)
    trace = Trace(
        times_s=times_s,
        has_face=ones > 0,
        pulse=pulse - pulse.mean(),
        confidence=np.nan * ones,
        stated_bpm=np.nan * ones,
        skin=grey[:, 0],
        corners=grey[:, 1:],
        change=ones,
        pose=np.nan * grey[:, 0],
        colour_pulse=0 * ones,
    )
    return _judged(trace)


def table_row(name: str, cases: list[Case]) -> str:
    cells = [name, str(len(cases)), f"{np.mean([case.reliable_share for case in cases]):.0%}"]
    read = [case for case in cases if case.rate_bpm is not None]
    misses = [abs(case.rate_bpm - 60 / np.nanmean(case.intervals_s)) for case in read]
    cells.append(f"{len(read)}: {np.mean(misses):.1f} bpm")
    truths = [variability(case.intervals_s) for case in cases]
    for figure in ("sdnn_ms", "rmssd_ms"):
        ours, true = np.array(
            [
                [getattr(each, figure) for each in side]
                for side in ([c.vitals for c in cases], truths)
            ],
            float,
        )
        errors, true = abs(ours - true)[np.isfinite(ours)], true[np.isfinite(ours)]
        cell = str(len(errors))
        if len(errors):
            shares = errors / true
            cell += f": {errors.mean():.0f} ms, {shares.mean():.0%}; at worst {shares.max():.0%}"
        cells.append(cell)
    rhythms = [case.vitals.rhythm for case in cases]
    cells.append(f"{rhythms.count('regular')} / {rhythms.count('irregular')}")
    given = [case for case in cases if case.vitals.breathing_rate_per_min is not None]
    errors = np.array([abs(c.vitals.breathing_rate_per_min - c.breaths_per_min) for c in given])
    close = f": {np.sum(errors <= 1.5)} within 1.5" if np.isfinite(errors).any() else ""
    return f"| {' | '.join(cells)} | {len(given)}{close} |"


SETS: dict[str, Callable[[], Iterator[Case]]] = {
    "online": online,
    "steady": functools.partial(stored, "portraits", STEADY | FACES, 12),
    "seated": functools.partial(stored, "avatars", SEATED, 48),
    "recorded": recorded,
    **{rhythm: functools.partial(retimed, rhythm) for rhythm in rhythm_clips.RHYTHMS},
    "bidmc": bidmc,
    "welltory": welltory,
}


def main() -> None:
    print("For each figure: how many clips got it, and its mean and worst errors.")
    print("| Set | Clips | Windows read | Rate | SDNN | RMSSD | Regular / irregular | Breathing |")
    for name in sys.argv[1:] or SETS:
        try:
            print(table_row(name, list(SETS[name]())), flush=True)
        except Unavailable as error:
            print(error)


if __name__ == "__main__":
    main()
