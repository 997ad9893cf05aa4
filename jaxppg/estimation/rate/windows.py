"""Decides which windows to trust, and whether they add up to a reading."""

import dataclasses
from collections.abc import Mapping

import numpy as np

from jaxppg.estimation.rate.beats import runs as runs
from jaxppg.estimation.rate.features import RATE_RANGE_BPM as RATE_RANGE_BPM, WindowFeatures
from jaxppg.estimation.rate.quality import TOLERANCE_BPM, QualityModel, model_name, shipped_models

_MIN_STRETCH = 3  # Windows in a row. Noise often passes for a pulse in one.
# Over a long video noise gets many tries, so one brief stretch is not enough there.
_MIN_RELIABLE_SHARE = 0.15
_LONG_STRETCH = 15
_NO_VIEW = ("no_face", "too_short")
_EDGE_SLACK = (0.98, 1.01)  # A heart at an end of the range is still read.


@dataclasses.dataclass(frozen=True)
class Windows:
    """The rate over time, in overlapping windows. Every field has one entry a window."""

    start_s: np.ndarray
    end_s: np.ndarray
    best_guess_bpm: np.ndarray  # Also where it is not reliable. NaN with no face.
    quality: np.ndarray  # The chance that the guess is within 5 bpm, if `quality_calibrated`.
    status: np.ndarray  # "reliable", or why not: "unclear", "no_face", "dark", "flicker", ...

    @property
    def time_s(self) -> np.ndarray:
        """The middle of each window."""
        return (self.start_s + self.end_s) / 2

    @property
    def reliable(self) -> np.ndarray:
        """Whether each window's rate can be trusted."""
        return self.status == "reliable"

    @property
    def heart_rate_bpm(self) -> np.ndarray:
        """The rates, with NaN where the window is not reliable."""
        return np.where(self.reliable, self.best_guess_bpm, np.nan)


def judge_windows(
    features: WindowFeatures, models: Mapping[str, QualityModel] | None = None
) -> Windows:
    """Gives each window a quality and a status. None is reliable unless they make a reading."""
    models = models or shipped_models()
    model = models[model_name(features.features)]
    usable, in_view = features.rejection == "", ~np.isin(features.rejection, _NO_VIEW)
    counted = in_view & (features.rejection != "repeats")
    quality = model(features.features)
    threshold, hold = np.full((len(quality), 2), (model.threshold, model.hold)).T
    if features.pos_features:
        # A network doubts a pulse unlike those it learnt from, though it may be plain in colour.
        strict = models[model_name(features.pos_features)]
        second = np.nan_to_num(strict(features.pos_features))
        plain = second >= strict.threshold
        quality = np.maximum(quality, np.where(plain, second, 0))
        threshold[plain] = hold[plain] = strict.threshold
    if (uneven := np.isfinite(features.beats.rate_bpm)).any():
        count = shipped_models("rhythm")["count"]
        quality = np.where(uneven, count(features.beats.features), quality)
        threshold[uneven] = hold[uneven] = count.threshold
    quality *= usable
    needed = np.clip(_run_lengths(counted).max(), 1, _MIN_STRETCH)
    accepted = _run_lengths(quality >= threshold) >= needed
    reliable = _followed(accepted, quality >= hold, features.rate_bpm)
    longest = _run_lengths(reliable).max()
    if reliable.sum() < _MIN_RELIABLE_SHARE * counted.sum() and longest < _LONG_STRETCH:
        reliable[:] = False
    status = np.where(reliable, "reliable", np.where(usable, "unclear", features.rejection))
    status = np.where((status == "unclear") & features.flickers, "flicker", status)
    status = np.where(_out_of_range(features.rate_bpm, reliable), "out_of_range", status)
    best_guess_bpm = np.where(in_view, features.rate_bpm, np.nan)
    return Windows(features.start_s, features.end_s, best_guess_bpm, quality, status)


def _out_of_range(rate_bpm: np.ndarray, clear: np.ndarray) -> np.ndarray:
    """Returns the clear windows whose rate is outside the range that is read."""
    low_bpm, high_bpm = np.multiply(RATE_RANGE_BPM, _EDGE_SLACK)
    outside = clear & ((rate_bpm < low_bpm) | (rate_bpm > high_bpm))
    if 2 * outside.sum() > clear.sum():  # Or the few that stray inside would be its reading.
        outside = clear & ((rate_bpm < 1.1 * low_bpm) | (rate_bpm > 0.95 * high_bpm))
    return outside


def _followed(accepted: np.ndarray, fair: np.ndarray, rate_bpm: np.ndarray) -> np.ndarray:
    """Adds to the accepted windows the fair ones that carry on their rate with no gap or jump.

    Much of the doubt in a lone window is whether there is a pulse at all, and a clear stretch
    beside it settles that.
    """
    joined = fair[1:] & fair[:-1] & (abs(np.diff(rate_bpm)) <= TOLERANCE_BPM)
    track = np.r_[0, np.cumsum(~joined)]
    return np.isin(track, track[accepted])


def _run_lengths(flags: np.ndarray) -> np.ndarray:
    lengths = np.zeros(len(flags), int)
    for run in runs(flags):
        lengths[run] = run.stop - run.start
    return lengths
