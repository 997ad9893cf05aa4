"""Errors over seeds and people, their bootstrap intervals, and the verdict on a gain."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from jaxppg.evaluation.scoring import ClipScore

LEAST_GAIN_BPM = 1.0  # A finding is "not shown" if its gain is surely under this.
_RESAMPLINGS = 4000

Keep = Callable[[ClipScore], np.ndarray | bool]  # Which of a clip's windows count.


class Interval(NamedTuple):
    """An estimate, and its 95% interval."""

    value: float
    low: float
    high: float

    @classmethod
    def of(cls, value: float, resampled: np.ndarray) -> "Interval":
        """Takes the interval from the percentiles of bootstrap estimates."""
        return cls(value, *np.nanpercentile(resampled, [2.5, 97.5]))

    def __str__(self) -> str:
        return f"{self.value:.1f} ({self.low:.1f} to {self.high:.1f})".replace("-", "−")


@dataclasses.dataclass(frozen=True)
class Errors:
    """One method's absolute errors on one test set, summed for each seed and person."""

    people: tuple[str, ...]
    sums_bpm: np.ndarray  # [seeds, people]
    windows: np.ndarray  # [seeds, people]

    @classmethod
    def of(cls, seeds: Sequence[Sequence[ClipScore]], keep: Keep = lambda clip: True) -> "Errors":
        """Sums the kept windows of each seed's clips."""
        totals: dict[str, np.ndarray] = {}
        for seed, clips in enumerate(seeds):
            for clip in clips:
                kept = np.isfinite(clip.reference_bpm) & keep(clip)
                if kept.any():
                    errors = np.abs(clip.rate_bpm - clip.reference_bpm)[kept]
                    total = totals.setdefault(clip.subject, np.zeros((2, len(seeds))))
                    total[:, seed] += errors.sum(), len(errors)
        people = tuple(sorted(totals))
        return cls(people, *np.stack([totals[person] for person in people], -1))

    @property
    def by_seed(self) -> np.ndarray:
        """Each seed's MAE."""
        return self.sums_bpm.sum(1) / self.windows.sum(1)

    def resampled(self) -> np.ndarray:
        """Returns the MAE with people and seeds resampled. Equal sizes get equal samples."""
        seeds, people = (
            np.random.default_rng(axis).multinomial(size, np.full(size, 1 / size), _RESAMPLINGS)
            for axis, size in enumerate(self.windows.shape)
        )
        sums, windows = (((seeds @ x) * people).sum(1) for x in (self.sums_bpm, self.windows))
        return sums / windows

    def mae(self) -> Interval:
        """Returns the MAE over all seeds."""
        return Interval.of(float(self.by_seed.mean()), self.resampled())


def gain(without: Errors, with_it: Errors) -> Interval:
    """Returns how much lower the second MAE is, paired by person and by seed."""
    if without.people != with_it.people:
        raise ValueError("A gain needs the same people on both sides.")
    difference = without.mae().value - with_it.mae().value
    return Interval.of(difference, without.resampled() - with_it.resampled())


def verdict(found: Interval) -> str:
    """Says whether a gain that a paper reports is there."""
    if found.low > 0:
        return "shown"
    return "not shown" if found.high < LEAST_GAIN_BPM else "too close to tell"


def guessed(clips: Sequence[ClipScore]) -> list[ClipScore]:
    """Returns the scores of always answering the median of the true rates."""
    median_bpm = np.nanmedian(np.concatenate([clip.reference_bpm for clip in clips]))
    return [dataclasses.replace(c, rate_bpm=np.full_like(c.rate_bpm, median_bpm)) for c in clips]
