"""Calibrates `estimate`'s quality on synthetic people, and writes data/quality.json.

    python -m benchmarks.accuracy.quality [--spectral] [--keep]

Run it whenever the shipped weights or the evidence change. No real video takes part. The first run
synthesises the clips, and later ones read them from the cache.
"""

import argparse
import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from benchmarks.accuracy.sources import calibration_sources
from benchmarks.common.tracked import Tracked, tracked_clips
from jaxppg._core.assets import file_sha256
from jaxppg._core.files import shipped, write_json
from jaxppg.datasets.source import Source
from jaxppg.estimation.rate.features import MIN_DURATION_S, WindowFeatures
from jaxppg.estimation.rate.quality import (
    FORMAT_VERSION,
    TOLERANCE_BPM,
    QualityModel,
    model_name,
    shipped_models,
)
from jaxppg.estimation.rate.windows import judge_windows
from jaxppg.methods.base import Method
from jaxppg.methods.registry import DEFAULT_METHOD, load_method
from jaxppg.signals.resampling import mean_fps
from jaxppg.signals.spectra import peak_rate_bpm

MIN_RIGHT_SHARE = 0.99
# With none allowed, the one worst clip would set the threshold, and another would pass it.
MAX_PULSELESS_SHARE = 0.005
LEAST_HOLD = 0.85
MIN_RELIABLE_SHARE = 0.01  # A model that never says yes would keep both promises.
# The spectral model also serves methods that it was not fitted to, so it starts higher. `green` is
# left out: throbbing light gives it clean wrong peaks, and the fit would then trust no spectrum.
MODELS = {
    "spectrum_only": (("pos",), 0.85),
    "with_confidence": ((DEFAULT_METHOD,), 0.8),  # Second, since it leans on the other.
}

Models = dict[str, QualityModel]


class Case(NamedTuple):
    evidence: WindowFeatures
    right: np.ndarray  # [W] bool
    has_pulse: bool


def cases_of(method: Method, clip: Tracked) -> Iterator[Case]:
    """The whole clip, and its first 8 s, in which a method has least to go on."""
    has_pulse = bool(clip.pulse.any())
    for until_s in (np.inf, MIN_DURATION_S):
        evidence = clip.evidence(method, until_s)
        right = np.zeros(len(evidence.rate_bpm), bool)
        if has_pulse:
            right = abs(evidence.rate_bpm - true_rates_bpm(clip, evidence)) <= TOLERANCE_BPM
        yield Case(evidence, right, has_pulse)


def true_rates_bpm(clip: Tracked, evidence: WindowFeatures) -> np.ndarray:
    """The true spectral peak, as real video is scored, or the mean where beats are counted."""
    fps, rates_bpm = mean_fps(clip.times_s), []
    spans = np.searchsorted(clip.times_s, evidence.beats.spans_s).T
    for (start, stop), counted_bpm in zip(spans, evidence.beats.rate_bpm, strict=True):
        mean_hz = clip.heart_rate_bpm[start:stop].mean() / 60
        peak_bpm = peak_rate_bpm(clip.pulse[start:stop], fps, (0.7 * mean_hz, 1.4 * mean_hz), 0.5)
        rates_bpm.append(60 * mean_hz if np.isfinite(counted_bpm) else float(peak_bpm))
    return np.array(rates_bpm)


def fit(cases: Sequence[Case]) -> QualityModel:
    """Logistic regression. No weight may be negative, so better evidence never lowers quality."""
    names = list(cases[0].evidence.features)
    # A rate that is a count of uneven beats has a model of its own, in rhythm.json.
    usable = np.concatenate(
        [(case.evidence.rejection == "") & np.isnan(case.evidence.beats.rate_bpm) for case in cases]
    )
    right = np.concatenate([case.right for case in cases])[usable]
    columns = [np.concatenate([case.evidence.features[name] for case in cases]) for name in names]
    features = {name: column[usable] for name, column in zip(names, columns, strict=True)}
    return logistic_regression(features, right, least_weight=0)


def logistic_regression(
    named: dict[str, np.ndarray], right: np.ndarray, least_weight: float | None = None
) -> QualityModel:
    """Fits the chance of `right` [N] to features, each [N]. The model's thresholds are 1."""
    names, features = list(named), np.column_stack(list(named.values()))
    mean, spread = features.mean(0), features.std(0)
    design = np.column_stack([(features - mean) / spread, np.ones(len(features))])

    def loss(theta: np.ndarray) -> tuple[float, np.ndarray]:
        score = design @ theta
        value = np.sum(np.logaddexp(0, score) - right * score) + theta @ theta / 2
        return value, design.T @ (expit(score) - right) + theta

    bounds = [(least_weight, None)] * len(names) + [(None, None)]
    theta = minimize(loss, np.zeros(len(bounds)), jac=True, bounds=bounds).x
    weights = theta[:-1] / spread
    bias = round(float(theta[-1] - weights @ mean), 4)
    return QualityModel(dict(zip(names, weights.round(4).tolist(), strict=True)), bias, 1.0, 1.0)


def outcome(cases: Sequence[Case], models: Models) -> dict[str, Any]:
    reliable = [judge_windows(case.evidence, models).reliable for case in cases]
    pairs = list(zip(cases, reliable, strict=True))
    # A count of uneven beats has its own threshold, which these levels do not change.
    judged = [(case, marks & np.isnan(case.evidence.beats.rate_bpm)) for case, marks in pairs]
    right = np.concatenate([case.right[marks] for case, marks in judged])
    pulseless = [marks.any() for case, marks in judged if not case.has_pulse]
    with_pulse = np.concatenate([marks for case, marks in pairs if case.has_pulse])
    return {
        "windows_with_pulse": len(with_pulse),
        "reliable_share": round(float(with_pulse.mean()), 4),
        "right_share_of_reliable": round(float(right.mean()), 4) if len(right) else 1.0,
        "pulseless_cases": len(pulseless),
        "pulseless_read_share": round(float(np.mean(pulseless)), 4),
    }


def keeps_promises(result: dict[str, Any]) -> bool:
    return bool(
        result["reliable_share"] >= MIN_RELIABLE_SHARE
        and result["right_share_of_reliable"] >= MIN_RIGHT_SHARE
        and result["pulseless_read_share"] <= MAX_PULSELESS_SHARE
    )


def calibrate(cases: Sequence[Case], least_threshold: float, others: Models) -> dict[str, Any]:
    """The fitted model, with the two levels that keep both promises and trust the most windows."""
    fitted, kept = fit(cases), []
    for threshold in (*np.arange(least_threshold, 0.985, 0.01), 0.99, 0.995):
        for hold in (*np.arange(LEAST_HOLD, threshold - 0.005, 0.02), threshold):
            levels = {"threshold": round(float(threshold), 3), "hold": round(float(hold), 3)}
            model = dataclasses.replace(fitted, **levels)
            result = outcome(cases, {**others, model_name(model.weights): model})
            if keeps_promises(result):
                kept.append((result["reliable_share"], model, result))
                break
    if not kept:
        raise SystemExit("No threshold serves, so give more clips, and some clear ones.")
    _, model, result = max(kept, key=lambda entry: entry[0])
    return {**dataclasses.asdict(model), "on_calibration_clips": result}


def calibration_table(quality: np.ndarray, right: np.ndarray) -> str:
    edges = (0, 0.2, 0.5, 0.8, 0.95, 1.001)
    lines = ["  quality      windows  mean quality   share right"]
    for low, high in zip(edges, edges[1:], strict=False):
        if (inside := (quality >= low) & (quality < high)).any():
            means = f"{quality[inside].mean():12.2f}  {right[inside].mean():12.2f}"
            lines.append(f"  {low:.2f} - {high:.2f}  {inside.sum():7d}  {means}")
    return "\n".join(lines)


def gather(methods: Sequence[Method], sources: Sequence[Source]) -> dict[str, list[Case]]:
    """Every method gets the default network's crops, so that the clips are tracked once."""
    crop = next(method.crop for method in methods if method.name == DEFAULT_METHOD)
    cases: dict[str, list[Case]] = {method.name: [] for method in methods}
    for source in sources:
        for clip in tracked_clips(source, crop):
            for method in methods:
                cases[method.name].extend(cases_of(method, clip))
    return cases


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "--spectral",
        action="store_true",
        help="also fit the model for methods with no confidence, which no weights affect",
    )
    parser.add_argument(
        "--keep",
        action="store_true",
        help="keep the network's model if it still keeps both promises, as after a small change",
    )
    args = parser.parse_args()
    kept = {"spectrum_only": not args.spectral, "with_confidence": args.keep}
    methods = [load_method(name) for names, _ in MODELS.values() for name in names]
    cases = gather(methods, calibration_sources())
    models: Models = {}
    records = {}
    for kind, (names, least_threshold) in MODELS.items():
        chosen = [case for name in names for case in cases[name]]
        if kept[kind]:
            model = shipped_models()[kind]
            stored = dataclasses.asdict(model)
            stored["on_calibration_clips"] = result = outcome(chosen, {**models, kind: model})
            if kind == "with_confidence" and not keeps_promises(result):
                raise SystemExit(f"The stored model gives {result}. Leave out --keep.")
        else:
            stored = calibrate(chosen, least_threshold, models)
        records[kind] = stored
        models[kind] = QualityModel.from_record(stored)
        quality = np.concatenate([judge_windows(case.evidence, models).quality for case in chosen])
        print(f"{kind}: {stored}")
        print(calibration_table(quality, np.concatenate([case.right for case in chosen])))
    write_models("quality", records)


def write_models(name: str, records: dict[str, Any]) -> None:
    """Writes calibrated models to data/, with the digest of the weights that they are for."""
    digest = file_sha256(shipped("data") / f"{DEFAULT_METHOD}.safetensors")
    stored = {"format_version": FORMAT_VERSION, "weights_sha256": digest, "models": records}
    write_json(shipped("data") / f"{name}.json", stored)
    shipped_models.cache_clear()


if __name__ == "__main__":
    main()
