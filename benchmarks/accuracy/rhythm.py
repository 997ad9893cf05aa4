"""Calibrates when `estimate` gives HRV, a rhythm and an uneven heart's rate, in data/rhythm.json.

    python -m benchmarks.accuracy.rhythm

Run it whenever the shipped weights or the timing of beats change. It uses online clips of the
validation people, and no real video. `python -m benchmarks.accuracy.vitals` tests the result.
"""

import collections
import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from benchmarks.accuracy.quality import calibration_table, logistic_regression, write_models
from benchmarks.accuracy.vitals import EVERY_RHYTHM, online_traces
from jaxppg.estimation.bvp.trace import Trace
from jaxppg.estimation.rate import rhythm
from jaxppg.estimation.rate.features import WindowFeatures, window_features
from jaxppg.estimation.rate.quality import shipped_models
from jaxppg.estimation.rate.windows import judge_windows
from jaxppg.signals.beats import variability
from jaxppg.signals.phase import mean_rates_bpm

CLIPS, CLEAR_CLIPS, NOISY_CLIPS, PULSELESS_CLIPS = 350, 150, 250, 150
# Without clips in which RMSSD can be read, the models would learn never to give it.
CLEAR = {
    **EVERY_RHYTHM,
    "pulse": EVERY_RHYTHM["pulse"] | {"strength": (0.015, 0.06)},
    "portrait": {"skin_type": (0.6, 3.5), "activity": (0.1, 0.8)}
    | dict.fromkeys(("exercise_share", "handheld_share", "film_share", "screen_share"), 0.0),
    "camera": dict.fromkeys(("hunting_share", "banding_share", "beat_share"), 0.0),
    "codec": {"crf": (4, 12), "resaved_share": 0.0},
}
# Without steady hearts that are nearly hidden, they would take noise for an irregular rhythm.
NOISY = {
    **EVERY_RHYTHM,
    "pulse": EVERY_RHYTHM["pulse"]
    | {
        "strength": (0.002, 0.012),
        "variable_share": 0.1,
        "paced_share": 0.0,
        "irregular_share": 0.0,
    },
    "codec": {"crf": (18, 30), "resaved_share": 0.0},
}
# Without clips that have no pulse, they would count the waves of noise as uneven beats.
PULSELESS = {**NOISY, "pulse": NOISY["pulse"] | {"absent": 1.0}}
THRESHOLDS = {"count": 0.8, "irregular": 0.9, "regular": 0.9, "sdnn": 0.8, "rmssd": 0.8}

Sample = tuple[Mapping[str, Any], bool]  # Features, and whether what a model claims is true.


def calibrate(clips: Iterable[tuple[Trace, np.ndarray]]) -> None:
    """Fits the models to traces and their true beats."""
    cases = [(trace, window_features(trace), beats_s) for trace, beats_s in clips]
    records = {name: dataclasses.asdict(model) for name, model in shipped_models("rhythm").items()}
    # First, since the others depend on which windows it makes reliable.
    counts = [sample for _, features, beats_s in cases for sample in _counts(features, beats_s)]
    records["count"] = _fitted("count", counts)
    write_models("rhythm", records)
    samples: dict[str, list[Sample]] = collections.defaultdict(list)
    for case in cases:
        for name, sample in _claims(*case).items():
            samples[name].append(sample)
    write_models("rhythm", records | {name: _fitted(name, samples[name]) for name in samples})


def _counts(features: WindowFeatures, beats_s: np.ndarray) -> list[Sample]:
    true_bpm = mean_rates_bpm(beats_s, *features.beats.spans_s) if len(beats_s) else np.nan
    right = abs(features.rate_bpm - true_bpm) <= features.beats.tolerance_bpm
    counted = np.flatnonzero(np.isfinite(features.beats.rate_bpm) & (features.rejection == ""))
    columns = features.beats.features
    return [({name: columns[name][at] for name in columns}, right[at]) for at in counted]


def _claims(trace: Trace, features: WindowFeatures, beats_s: np.ndarray) -> dict[str, Sample]:
    windows = judge_windows(features)
    if (
        not len(beats_s)
        or not windows.reliable.any()
        or not (row := rhythm.rhythm_features(features, windows))
    ):
        return {}
    true = variability(np.diff(beats_s))
    uneven = true.rmssd_ms > 1000 * rhythm.IRREGULAR_RMSSD * np.diff(beats_s).mean()
    claims: dict[str, Sample] = {"irregular": (row, uneven), "regular": (row, not uneven)}
    stretches = rhythm.time_beats(trace, features, windows)
    if not rhythm.why_no_variability(stretches, row):
        for name, (figure_ms, own) in rhythm.estimate_variability(stretches).items():
            claims[name] = (own, bool(rhythm.is_right(figure_ms, getattr(true, f"{name}_ms"))))
    return claims


def _fitted(name: str, samples: Sequence[Sample]) -> dict[str, Any]:
    rows, outcomes = zip(*samples, strict=True)
    columns, truths = {x: np.array([row[x] for row in rows]) for x in rows[0]}, np.array(outcomes)
    model = logistic_regression(columns, truths, None if "regular" in name else 0)
    threshold = THRESHOLDS[name]
    passed = model(columns) >= threshold
    counts = {"samples": len(rows), "true": truths.sum(), "given": passed.sum()}
    counts["given_rightly"] = (passed & truths).sum()
    record = {"weights": model.weights, "bias": model.bias, "threshold": threshold}
    record["on_calibration_clips"] = {key: int(count) for key, count in counts.items()}
    print(f"{name}: {record}\n{calibration_table(model(columns), truths)}")
    return record


if __name__ == "__main__":
    sets = [(CLIPS, EVERY_RHYTHM), (CLEAR_CLIPS, CLEAR), (NOISY_CLIPS, NOISY)]
    sets.append((PULSELESS_CLIPS, PULSELESS))
    calibrate(clip for count, changes in sets for clip in online_traces(count, changes=changes))
