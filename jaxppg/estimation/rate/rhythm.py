"""Times the beats of a trace, and estimates their variability with the features of its quality."""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxppg.estimation.bvp.trace import Trace
from jaxppg.estimation.rate.beats import FPS, IRREGULAR_SCATTER, pieces, unfiltered_pulse
from jaxppg.estimation.rate.features import WindowFeatures
from jaxppg.estimation.rate.quality import shipped_models
from jaxppg.estimation.rate.windows import Windows
from jaxppg.signals.beats import RefinedBeats, refine_beats
from jaxppg.signals.filters import running_median
from jaxppg.signals.hrv import JITTER_S, plausible_intervals
from jaxppg.signals.resampling import nearest_indices

TOLERANCE = 0.3  # A figure is right within this share of the truth,
TOLERANCE_MS = 10.0  # or within this much.
IRREGULAR_RMSSD = 0.15  # As a share of the mean interval.
MIN_HRV_S = 30.0

_MOST_NOISE = 4.0  # As a multiple of the figure.
_HIDDEN_SHARE = 0.67  # Of the timing noise: so much quick variation of the heart can pass for it.
_STEADY = 0.03  # The scatter and swing of beats too even to need their phase followed.
_MIN_CONFIDENCE = 0.55
_LEAST_READ = 0.5
_CHANGE_FLOOR = 0.02
_FEWEST_BEATS, _MOST_BEATS = 7, 160  # In a stretch that is analysed as one.
_ODD_INTERVAL, _ODD_MISFIT, _ODD_OVER_USUAL = 0.2, 0.25, 4.0
_FAR_BEATS = 0.04  # As a share of an interval.

_pieces = functools.partial(pieces, fewest=_FEWEST_BEATS, most=_MOST_BEATS)


class Stretch(NamedTuple):
    """Beats in a row."""

    times_s: np.ndarray  # [B], as the video has them, with its noise
    intervals_s: np.ndarray  # [samples, B - 1], what the true intervals may be
    noise_s: np.ndarray  # [B], a series like the error in their times

    @property
    def uncertainty_s(self) -> np.ndarray:
        """The standard error of each time, [B], from the noise in the stretch and near the beat."""
        power = (self.noise_s - self.noise_s.mean()) ** 2
        nearby = np.convolve(np.pad(power, 2, "reflect"), np.full(5, 1 / 5), "valid")
        return np.sqrt((power.mean() + nearby) / 2 + JITTER_S**2)

    @property
    def denoised_s(self) -> np.ndarray:
        """The times at the posterior mean, [B], which are steadier than the heart was."""
        since_s = np.r_[0, np.cumsum(self.intervals_s.mean(0))]
        return since_s + np.mean(self.times_s - since_s)


class Estimate(NamedTuple):
    """SDNN or RMSSD, before it is known whether to trust it."""

    figure_ms: float
    features: dict[str, np.ndarray]  # For its model in rhythm.json.


def time_beats(trace: Trace, features: WindowFeatures, windows: Windows) -> list[Stretch]:
    """Times the beats by the pulse as it was before any rhythm filter."""
    beats_s = features.beats.times_s
    status = windows.status[nearest_indices(windows.time_s, beats_s)]
    clear = status == "reliable"
    if np.isfinite(trace.confidence).all():
        # Uneven beats make a window unclear. Without those, every heart would look steady.
        clear |= status == "unclear"
        clear &= np.interp(beats_s, trace.times_s, trace.confidence) >= _MIN_CONFIDENCE
    clear &= features.has_face[nearest_indices(features.times_s, beats_s)]
    return list(_stretches(trace, features, clear))


def rhythm_features(features: WindowFeatures, windows: Windows) -> dict[str, np.ndarray] | None:
    """Returns what tells a regular rhythm from an irregular one, or None with too few beats."""
    beats_s, phases, *_ = features.beats
    read = windows.reliable[nearest_indices(windows.time_s, beats_s)]
    kept = read & features.has_face[nearest_indices(features.times_s, beats_s)]
    scatter, swing = np.full((2, len(beats_s)), _STEADY)
    for phase in phases:
        inside = (beats_s >= phase.times_s[0]) & (beats_s <= phase.times_s[-1])
        kept[inside], scatter[inside], swing[inside] = True, phase.scatter, phase.swing
    stretches_s = list(_pieces(beats_s, kept))
    # Beats too unclear to give a rate seem uneven whatever the heart does.
    if sum(map(np.ptp, stretches_s)) < MIN_HRV_S or read[kept].mean() < _LEAST_READ:
        return None
    changes = np.concatenate([np.diff(np.log(np.diff(times_s))) for times_s in stretches_s])
    return {
        "beat_scatter": np.sqrt(np.mean(scatter[kept] ** 2)),
        "beat_swing": np.sqrt(np.mean(swing[kept] ** 2)),
        "changes": np.log(np.sqrt(np.mean(changes**2)) + _CHANGE_FLOOR),
    }


def is_irregular(
    rhythm: dict[str, np.ndarray], stretches: list[Stretch], *, steadied: bool
) -> bool:
    """Tells whether to name a rhythm irregular, from `rhythm_features` and the timed beats.

    Noise and deep breaths make a healthy heart seem uneven. So either the model must be sure, of
    beats that scatter from one to the next, or the beats' own times must agree with it. The model
    allows for a network's having `steadied` the beats. Any others must be irregular as they stand.
    """
    model = shipped_models("rhythm")["irregular"]
    chance, is_plain = model(rhythm), rhythm["changes"] > np.log(IRREGULAR_RMSSD + _CHANGE_FLOOR)
    if chance < 0.5 or not (steadied or is_plain):
        return False
    if chance >= model.threshold and rhythm["beat_scatter"] > IRREGULAR_SCATTER:
        return True
    changes = [np.diff(np.log(each.intervals_s.clip(0.1))).ravel() for each in stretches]
    return bool(changes and np.concatenate(changes).std() > IRREGULAR_RMSSD)


def is_right(figure_ms: float, true_ms: float | np.ndarray) -> np.ndarray:
    """Tells whether a figure of variability is within the tolerance of the truth."""
    return np.abs(figure_ms - true_ms) <= np.maximum(TOLERANCE * true_ms, TOLERANCE_MS)


def estimate_variability(stretches: list[Stretch]) -> dict[str, Estimate]:
    """Pools the stretches into "sdnn" and "rmssd"."""
    intervals_ms = 1000 * np.hstack([stretch.intervals_s for stretch in stretches])
    changes_ms = 1000 * np.hstack([np.diff(stretch.intervals_s) for stretch in stretches])
    samples = {"sdnn": intervals_ms.std(-1, ddof=1), "rmssd": np.sqrt((changes_ms**2).mean(-1))}
    estimates = {}
    for order, (name, true_ms) in enumerate(samples.items(), 1):
        figure_ms = float(np.median(true_ms))
        chance = 0.02 + 0.96 * is_right(figure_ms, true_ms).mean()
        # What the timing noise would give by itself.
        noise_ms = 1000 * np.concatenate([np.diff(x.noise_s, order) for x in stretches]).std()
        drowned = noise_ms + TOLERANCE_MS > _MOST_NOISE * (figure_ms + TOLERANCE_MS)
        if name == "sdnn":  # It must hold even if the noise hides as much as it can.
            drowned = not is_right(figure_ms, np.hypot(figure_ms, _HIDDEN_SHARE * noise_ms))
        if drowned:
            chance = min(chance, 0.5)  # Such a figure is the prior's, and not this heart's.
        estimates[name] = Estimate(figure_ms, {"odds": np.log(chance / (1 - chance))})
    return estimates


def why_no_variability(
    stretches: list[Stretch], rhythm: dict[str, np.ndarray] | None
) -> str | None:
    """Returns why these beats cannot give SDNN or RMSSD, however clear they are, or else None."""
    if rhythm is None or sum(np.ptp(stretch.times_s) for stretch in stretches) < MIN_HRV_S:
        return f"It needs {MIN_HRV_S:g} s of clear beats."
    # Noise makes such beats seem steadier than they are.
    return (
        "The beats are too uneven to time." if rhythm["beat_scatter"] > IRREGULAR_SCATTER else None
    )


def _stretches(trace: Trace, features: WindowFeatures, clear: np.ndarray) -> Iterator[Stretch]:
    def refined(rough_s: np.ndarray) -> RefinedBeats:
        start_s, pulse = unfiltered_pulse(
            trace, features.times_s, features.pulse, rough_s, plain=True
        )
        beats = refine_beats(pulse, FPS, rough_s - start_s)
        return beats._replace(times_s=start_s + beats.times_s)

    def inferred(beats: RefinedBeats) -> Stretch:
        # The first and last beats have a neighbour on one side alone.
        times_s, noise_s, _ = (values[1:-1] for values in beats)
        from_video = trace.unfiltered is not None
        intervals_s = plausible_intervals(np.diff(times_s), noise_s, from_video=from_video)
        return Stretch(times_s, intervals_s, noise_s)

    for piece_s in _pieces(features.beats.times_s, clear):
        whole = refined(piece_s)
        for rough_s in _pieces(piece_s, _are_normal(piece_s, whole.misfit)):
            stretch = inferred(whole if len(rough_s) == len(piece_s) else refined(rough_s))
            # A step of least squares falls short of a beat that has far to go.
            better_s = np.r_[rough_s[0], stretch.denoised_s, rough_s[-1]]
            far = np.std(better_s - rough_s) > _FAR_BEATS * np.diff(rough_s).mean()
            in_order = (np.diff(better_s) > 2 / FPS).all()
            yield inferred(refined(better_s)) if far and in_order else stretch


def _are_normal(beats_s: np.ndarray, misfit: np.ndarray) -> np.ndarray:
    """Rejects the beats of an artifact, and those beside a missed, extra or premature one.

    Both limits follow what is usual among these beats, so an irregular rhythm keeps its intervals.
    """
    lengths = np.log(np.diff(beats_s))
    usual = np.median(abs(np.diff(lengths)))
    odd = abs(lengths - running_median(lengths, 7)) > max(_ODD_INTERVAL, _ODD_OVER_USUAL * usual)
    noisy = misfit > max(_ODD_MISFIT, _ODD_OVER_USUAL * np.median(misfit))
    return ~(noisy | np.r_[odd, False] | np.r_[False, odd])
