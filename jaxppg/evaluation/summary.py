"""Pools windows into scores, overall and by group, with confidence intervals over subjects."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from jaxppg.datasets.readers.frames import number_order
from jaxppg.evaluation.scoring import ClipScore

RATE_RANGES = ("under 70 bpm", "70 to 90 bpm", "over 90 bpm")  # As Ouzar et al. split them.
_DOUBT_BPM = 10
_RESAMPLINGS = 2000


def summarise(scores: Sequence[ClipScore], groups: Iterable[str] = ()) -> dict[str, Any]:
    """Pools all windows that have a reference into scores. What is not defined is NaN.

    Args:
        scores: From `score_clips` or `score_clip`.
        groups: What to break the scores down by: attributes of the clips, "subject", "clip" or
            "rate_range". One that no clip has is left out.

    Returns:
        `mae_bpm`, `rmse_bpm`, `mape_percent`, `bias_bpm`, `sd_bpm`, `pearson_r`, `within_5_bpm`
        (a share, 0 to 1), `snr_db` and `tmc`; counts of `windows`, `clips` and `subjects`;
        `intervals`, the 95% bootstrap interval of each score over subjects; and `groups`, all of
        that again for each value of each group.
    """
    everything = [(score, np.isfinite(score.reference_bpm)) for score in scores]
    by_group = {
        group: {value: _summarise(part) for value, part in _split(everything, group).items()}
        for group in groups
    }
    doubts = (np.abs(s.reference_bpm - s.labelled_bpm) > _DOUBT_BPM for s in scores)
    unscored = sum(int((~kept).sum()) for _, kept in everything)
    outside = sum(int(np.isfinite(s.labelled_bpm[~kept]).sum()) for s, kept in everything)
    return {
        **_summarise(everything),
        "windows_outside_band": outside,
        "windows_without_reference": unscored - outside,
        "windows_without_face": sum(int((s.face_share[k] < 0.5).sum()) for s, k in everything),
        "windows_with_doubtful_reference": sum(int(doubt.sum()) for doubt in doubts),
        "groups": {group: values for group, values in by_group.items() if values},
    }


Selection = list[tuple[ClipScore, np.ndarray]]  # Clips, each with a mask of its windows.


def _split(selection: Selection, group: str) -> dict[str, Selection]:
    parts: dict[str, Selection] = {}
    if group == "rate_range":
        for index, name in enumerate(RATE_RANGES):
            for score, kept in selection:
                ranges = (score.reference_bpm >= 70).astype(int) + (score.reference_bpm > 90)
                if (inside := kept & (ranges == index)).any():
                    parts.setdefault(name, []).append((score, inside))
        return parts
    for score, kept in selection:
        value = {**score.attributes, "subject": score.subject, "clip": score.name}.get(group)
        if kept.any():
            parts.setdefault("unknown" if value is None else str(value), []).append((score, kept))
    if list(parts) == ["unknown"]:
        return {}
    return {value: parts[value] for value in sorted(parts, key=number_order)}


def _summarise(selection: Selection) -> dict[str, Any]:
    selection = [(score, kept) for score, kept in selection if kept.any()]
    by_subject: dict[str, np.ndarray] = {}
    for score, kept in selection:
        by_subject[score.subject] = by_subject.get(score.subject, 0) + _sums(score, kept)
    sums = np.array([by_subject[subject] for subject in sorted(by_subject)]).reshape(-1, _SUMS)
    return {
        **{name: float(value) for name, value in _metrics(sums.sum(0)).items()},
        "windows": sum(int(kept.sum()) for _, kept in selection),
        "clips": len(selection),
        "subjects": len(sums),
        "intervals": _intervals(sums),
    }


_SUMS = 14


def _sums(score: ClipScore, kept: np.ndarray) -> np.ndarray:
    """Returns the sums over some windows that the scores need. They add up over clips."""
    rate, reference = score.rate_bpm[kept], score.reference_bpm[kept]
    error, snr, tmc = np.abs(rate - reference), score.snr_db[kept], score.tmc[kept]
    moments = [np.ones(len(rate)), rate, reference, rate**2, reference**2, rate * reference]
    # Rates lie on a grid, so an error of exactly 5 is common, and must not hang on rounding.
    errors = [error, error**2, error / reference, error <= 5 + 1e-6]
    return np.nansum([*moments, *errors, snr, np.isfinite(snr), tmc, np.isfinite(tmc)], axis=1)


def _metrics(sums: np.ndarray) -> dict[str, np.ndarray]:
    """Returns scores, [...], from sums, [..., _SUMS]."""
    with np.errstate(divide="ignore", invalid="ignore"):
        means = np.moveaxis(sums / sums[..., :1], -1, 0)
        _, x, y, xx, yy, xy, error, square, relative, near, snr, has_snr, tmc, has_tmc = means
        varies = np.minimum(xx - x**2, yy - y**2) > 1e-6
        correlation = (xy - x * y) / np.sqrt((xx - x**2) * (yy - y**2))
        return {
            "mae_bpm": error,
            "rmse_bpm": np.sqrt(square),
            "mape_percent": 100 * relative,
            "bias_bpm": x - y,
            "sd_bpm": np.sqrt(np.maximum(square - (x - y) ** 2, 0)),
            "pearson_r": np.where(varies, np.clip(correlation, -1, 1), np.nan),
            "within_5_bpm": near,
            "snr_db": snr / has_snr,
            "tmc": tmc / has_tmc,
        }


def _intervals(sums: np.ndarray) -> dict[str, list[float]]:
    """Bootstraps whole subjects, since the windows of one person are far from independent."""
    count = len(sums)
    if count < 2:
        return {}
    counts = np.random.default_rng(0).multinomial(count, np.full(count, 1 / count), _RESAMPLINGS)
    return {
        name: np.nanpercentile(values, [2.5, 97.5]).tolist()
        for name, values in _metrics(counts @ sums).items()
        if np.isfinite(values).any()
    }
