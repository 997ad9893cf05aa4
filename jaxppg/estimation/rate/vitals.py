"""Beats, rhythm, variability and breathing, each withheld where the clip cannot support it."""

import dataclasses
from typing import Literal

import numpy as np

from jaxppg.estimation.bvp.trace import Trace
from jaxppg.estimation.rate.features import FPS, WindowFeatures
from jaxppg.estimation.rate.quality import shipped_models
from jaxppg.estimation.rate.rhythm import (
    MIN_HRV_S as MIN_HRV_S,
    Stretch,
    estimate_variability,
    is_irregular,
    rhythm_features,
    time_beats,
    why_no_variability,
)
from jaxppg.estimation.rate.windows import Windows, runs
from jaxppg.signals import breathing
from jaxppg.signals.resampling import mean_fps, nearest_indices

MIN_BEAT_QUALITY = 0.6
MIN_HRV_FPS = 20.0
MIN_BREATHING_QUALITY = 0.5
_LONGEST_CHEST_GAP_S = 1.0


@dataclasses.dataclass(frozen=True)
class Vitals:
    """What a reading has besides its rate. A withheld figure is None, and its note says why.

    Attributes:
        beat_times_s: [B], systolic peaks in the reliable stretches, as the video has them.
            Nothing smooths them, so their variability is the heart's and the noise's together.
        beat_quality: [B], from 0 to 1.
        sdnn_ms: The standard deviation of the intervals between beats.
        rmssd_ms: The root mean square of the changes from one interval to the next.
        hrv_quality: The chance that a figure is within 30%, or 10 ms, of the truth: the lower of
            the figures that are given, or the higher if neither is.
        hrv_note: Why either figure is withheld.
        breathing_rate_per_min: Breaths a minute.
        breathing_quality: From 0 to 1, how much of the motion is at that rate.
        breathing_note: Why it is withheld.
        rhythm: "regular", "irregular", or None where the beats cannot tell. It is no diagnosis.
        intervals_s: [B - 1], from each beat to the next. NaN across a gap.
        beat_uncertainty_s: [B], the standard error of each beat's time.
    """

    beat_times_s: np.ndarray
    beat_quality: np.ndarray
    sdnn_ms: float | None = None
    rmssd_ms: float | None = None
    hrv_quality: float = 0.0
    hrv_note: str | None = None
    breathing_rate_per_min: float | None = None
    breathing_quality: float = 0.0
    breathing_note: str | None = None
    rhythm: Literal["regular", "irregular"] | None = None
    intervals_s: np.ndarray = dataclasses.field(default_factory=lambda: np.zeros(0))
    beat_uncertainty_s: np.ndarray = dataclasses.field(default_factory=lambda: np.zeros(0))

    @property
    def after_gap(self) -> np.ndarray:
        """Whether beats are missing before each one, [B] bool."""
        return np.isnan(np.r_[0, self.intervals_s][: len(self.beat_times_s)])


def measure_vitals(
    trace: Trace, features: WindowFeatures, windows: Windows, chest: np.ndarray | None = None
) -> Vitals:
    """Times the beats in the reliable windows, and measures their variability and the breathing.

    Args:
        trace: One person's pulse.
        features: Its windows.
        windows: Which of them are reliable.
        chest: The times and heights from a `ChestTracker`, [N, 2].
    """
    usable = windows.reliable[nearest_indices(windows.time_s, features.times_s)] & features.has_face
    if not usable.any():
        note = "It needs a heart rate."
        return Vitals(np.zeros(0), np.zeros(0), hrv_note=note, breathing_note=note)

    stretches = time_beats(trace, features, windows)
    times_s = np.concatenate([[], *(stretch.times_s for stretch in stretches)])
    nearest = nearest_indices(windows.time_s, times_s)
    quality = windows.quality[nearest] * windows.reliable[nearest]
    if np.isfinite(trace.confidence).all():
        quality *= np.interp(times_s, trace.times_s, trace.confidence)
    good = quality >= MIN_BEAT_QUALITY
    to_next_s = np.concatenate([[], *(np.diff(each.times_s, append=np.nan) for each in stretches)])
    to_next_s[:-1][~good[1:]] = np.nan
    errors_s = np.concatenate([[], *(stretch.uncertainty_s for stretch in stretches)])
    vitals = Vitals(
        times_s[good],
        quality[good],
        intervals_s=to_next_s[good][:-1],
        beat_uncertainty_s=errors_s[good],
    )
    vitals = _with_hrv(vitals, stretches, rhythm_features(features, windows), trace)
    longest = max(runs(usable), key=lambda run: run.stop - run.start)
    found = [_breathing_of_chest(chest)]
    if found[0] is None or found[0].quality < MIN_BREATHING_QUALITY:
        found.append(_breathing_of_face(trace, features, longest))
    return _with_breathing(vitals, [each for each in found if each is not None])


def _with_hrv(
    vitals: Vitals, stretches: list[Stretch], rhythm: dict[str, np.ndarray] | None, trace: Trace
) -> Vitals:
    if mean_fps(trace.times_s) < MIN_HRV_FPS:
        return dataclasses.replace(vitals, hrv_note=f"It needs {MIN_HRV_FPS:g} frames a second.")
    models, steadied = shipped_models("rhythm"), trace.unfiltered is not None
    if rhythm is not None and is_irregular(rhythm, stretches, steadied=steadied):
        note = "The rhythm is irregular, and these figures are for normal beats."
        return dataclasses.replace(vitals, rhythm="irregular", hrv_note=note)
    if rhythm is not None and models["regular"](rhythm) >= models["regular"].threshold:
        vitals = dataclasses.replace(vitals, rhythm="regular")
    if refusal := why_no_variability(stretches, rhythm):
        return dataclasses.replace(vitals, hrv_note=refusal)
    estimates = estimate_variability(stretches)
    figures_ms = {name: each.figure_ms for name, each in estimates.items()}
    chances = {name: float(models[name](each.features)) for name, each in estimates.items()}
    given = {name: ms for name, ms in figures_ms.items() if chances[name] >= models[name].threshold}
    withheld = " and ".join(name.upper() for name in figures_ms if name not in given)
    return dataclasses.replace(
        vitals,
        sdnn_ms=given.get("sdnn"),
        rmssd_ms=given.get("rmssd"),
        hrv_quality=(min if given else max)(chances[name] for name in given or figures_ms),
        hrv_note=f"The beats' timing is too noisy to give {withheld}." if withheld else None,
    )


def _breathing_of_chest(chest: np.ndarray | None) -> breathing.Breathing | None:
    if chest is None or len(chest) < 2:
        return None
    gaps = 1 + np.flatnonzero(np.diff(chest[:, 0]) > _LONGEST_CHEST_GAP_S)
    times_s, heights = max(np.split(chest, gaps), key=len).T
    if times_s[-1] - times_s[0] < breathing.WINDOW_S - 1:
        return None
    even_s = np.arange(times_s[0], times_s[-1], 1 / breathing.FPS)
    return breathing.breathing_rate([np.interp(even_s, times_s, heights)])


def _breathing_of_face(
    trace: Trace, features: WindowFeatures, stretch: slice
) -> breathing.Breathing | None:
    stretch_s, beats_s = features.times_s[stretch], features.beats.times_s
    beats_s = beats_s[(beats_s >= stretch_s[0]) & (beats_s <= stretch_s[-1])]
    if len(stretch_s) < (breathing.WINDOW_S - 1) * FPS or len(beats_s) < 10:
        return None
    faces = trace[trace.has_face]
    pulse = np.interp(stretch_s, faces.times_s, faces.pulse)
    signs = breathing.beat_signs(pulse, FPS, beats_s - stretch_s[0])
    if np.isfinite(faces.pose).all():  # The head rises and falls with the chest.
        height = np.interp(stretch_s, faces.times_s, faces.pose[:, 1])
        step = round(FPS / breathing.FPS)
        signs.append(height[: len(signs[0]) * step].reshape(-1, step).mean(-1))
    return breathing.breathing_rate(signs)


def _with_breathing(vitals: Vitals, found: list[breathing.Breathing]) -> Vitals:
    """Takes the first of `found` that is clear."""
    if not found:
        note = f"It needs {breathing.WINDOW_S:g} s of the shoulders, or of clear pulse, unbroken."
        return dataclasses.replace(vitals, breathing_note=note)
    for rate, quality in found:
        if quality >= MIN_BREATHING_QUALITY:
            return dataclasses.replace(
                vitals, breathing_rate_per_min=rate, breathing_quality=quality
            )
    note, quality = "No steady rhythm of breathing shows.", max(each.quality for each in found)
    return dataclasses.replace(vitals, breathing_quality=quality, breathing_note=note)
