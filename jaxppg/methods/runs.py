"""Cuts video into what methods read: runs with a face, on even times, in overlapping chunks."""

import dataclasses
import math
from collections.abc import Iterable

import numpy as np

from jaxppg._core.records import MAX_GAP_S

MIN_RUN_S = 1.0
_CACHED_VALUES = 2**15  # Interpolating so many at a time stays in the processor's cache.
_MIN_FRAMES = 16
# Interpolating 29 frames a second to 30 would blur them by an amount that beats once a second,
# like a pulse. So a source this near the wanted rate keeps its own.
_RATE_TOLERANCE = 0.1


@dataclasses.dataclass(frozen=True)
class Run:
    """A stretch of frames that show the face, with no long gap."""

    indices: np.ndarray  # [N], the video's frames that show the face
    source_times_s: np.ndarray  # [N], their times
    times_s: np.ndarray  # [M], the even times
    taps: int  # Source frames averaged into each even one.

    @property
    def fps(self) -> float:
        """The rate of the even times."""
        return float(1 / (self.times_s[1] - self.times_s[0]))

    @property
    def span(self) -> slice:
        """The video's frames that it covers, bridged gaps included."""
        return slice(self.indices[0], self.indices[-1] + 1)

    def resample(self, values: np.ndarray, part: slice = slice(None)) -> np.ndarray:
        """Interpolates the whole video's `values` [T, ...] at `times_s[part]`."""
        offsets_s = ((np.arange(self.taps) + 0.5) / self.taps - 0.5) / self.fps
        total = self._interpolate(values, self.times_s[part] + offsets_s[0])
        for offset_s in offsets_s[1:]:
            total += self._interpolate(values, self.times_s[part] + offset_s)
        return total / self.taps if self.taps > 1 else total

    def restore(self, values: np.ndarray, video_times_s: np.ndarray) -> np.ndarray:
        """Interpolates even `values` [M] back onto the times of the frames in `span`."""
        return np.interp(video_times_s[self.span], self.times_s, values)

    def _interpolate(self, values: np.ndarray, times_s: np.ndarray) -> np.ndarray:
        position = np.interp(times_s, self.source_times_s, np.arange(len(self.indices)))
        nearest = np.rint(position).astype(int)
        if np.abs(position - nearest).max() < 0.05:  # Containers round times to a millisecond.
            return values[self.indices[nearest]]
        before = np.minimum(position.astype(int), len(self.indices) - 2)
        share = (position - before).astype(values.dtype).reshape(-1, *[1] * (values.ndim - 1))
        result = values[self.indices[before]]
        after = self.indices[before + 1]
        rows = max(_CACHED_VALUES // max(result[0].size, 1), 1)
        for start in range(0, len(result), rows):
            part = slice(start, start + rows)
            result[part] += share[part] * (values[after[part]] - result[part])
        return result


def find_runs(times_s: np.ndarray, has_face: np.ndarray, fps: float | None = None) -> list[Run]:
    """Finds the runs long enough to read, at about `fps` or else at the video's own rate."""
    seen = np.flatnonzero(has_face)
    times_s = np.asarray(times_s, np.float64)
    seen = seen[np.diff(times_s[seen], prepend=-np.inf) > 0]  # Some files repeat a timestamp.
    groups = np.split(seen, np.flatnonzero(np.diff(times_s[seen]) > MAX_GAP_S) + 1)
    return [
        _even_run(group, times_s[group], fps)
        for group in groups
        if len(group) and times_s[group[-1]] - times_s[group[0]] >= MIN_RUN_S
    ]


def _even_run(indices: np.ndarray, times_s: np.ndarray, fps: float | None) -> Run:
    steps_s = np.diff(times_s)
    # The mean of the ordinary steps: a median is off where times are rounded or come in bursts.
    source_fps = 1 / steps_s[steps_s < 1.5 * max(np.median(steps_s), steps_s.mean())].mean()
    fps = fps or source_fps
    ratio = source_fps / fps
    if abs(ratio / max(round(ratio), 1) - 1) <= _RATE_TOLERANCE:
        fps = source_fps / round(ratio)
    count = max(round((times_s[-1] - times_s[0]) * fps), 1) + 1
    even_times_s = np.linspace(times_s[0], times_s[-1], count)
    return Run(indices, times_s, even_times_s, taps=max(math.floor(ratio + 0.6), 1))


def chunk_length(frames: int, longest: int, multiple: int | None) -> int | None:
    """Returns the length to cut `frames` into, or None if they are too few.

    Each length costs a compilation, so shorter ones come from a ladder: 3/4, 1/2, 3/8, 1/4 and so
    on of `longest`, rounded down to a `multiple`. A chunk is never padded, since mirrored or looped
    video has a rhythm of its own.
    """
    if frames >= longest:
        return longest
    if multiple is None:
        return None
    shares = (share / 2**octave for octave in range(longest.bit_length()) for share in (0.75, 0.5))
    ladder = (int(longest * share) // multiple * multiple for share in shares)
    return next((length for length in ladder if _MIN_FRAMES <= length <= frames), None)


def chunk_starts(frames: int, length: int, margin: int) -> list[int]:
    """Returns even starts of chunks that cover `frames` and overlap by two margins, or by half."""
    hop = max(length - 2 * margin, length // 2, 1)
    count = math.ceil((frames - length) / hop) + 1
    return np.linspace(0, frames - length, count).round().astype(int).tolist()


def blend(starts: list[int], chunks: Iterable[np.ndarray], frames: int, margin: int) -> np.ndarray:
    """Joins chunks [..., length] into [..., frames]. Each fades over `margin` at both its ends."""
    total, weight = np.zeros(0), np.zeros(frames)
    for start, chunk in zip(starts, chunks, strict=True):
        length = chunk.shape[-1]
        total = total if total.size else np.zeros((*chunk.shape[:-1], frames))
        from_end = np.minimum(np.arange(length), np.arange(length)[::-1]) + 0.5
        # Never quite zero: the run's own ends have one chunk alone.
        taper = np.sin(np.pi / 2 * np.minimum(from_end / max(margin, 0.5), 1)) ** 2
        total[..., start : start + length] += taper * chunk
        weight[start : start + length] += taper
    return total / weight
