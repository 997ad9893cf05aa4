"""Moves signals between time bases. Times are rising seconds; values have time on axis 0."""

import numpy as np
from numpy.typing import ArrayLike


def mean_fps(times_s: ArrayLike) -> float:
    """Measures the mean frame rate. Dropped frames lower it.

    Args:
        times_s: The frames' times, [T].

    Returns:
        Frames a second, or 30 where the times span nothing.
    """
    times_s = np.asarray(times_s, np.float64)
    if len(times_s) < 2 or times_s[-1] <= times_s[0]:
        return 30.0
    return float((len(times_s) - 1) / (times_s[-1] - times_s[0]))


def even_times(times_s: ArrayLike, fps: float | None = None) -> np.ndarray:
    """Spaces times evenly over the span of `times_s`.

    Args:
        times_s: Rising times, [T].
        fps: The new rate. By default there are as many times as before.

    Returns:
        The new times, [N], from `times_s[0]`.
    """
    times_s = np.asarray(times_s, np.float64)
    if len(times_s) < 2:
        return times_s
    if fps is None:
        return np.linspace(times_s[0], times_s[-1], len(times_s))
    return times_s[0] + np.arange(int((times_s[-1] - times_s[0]) * fps + 1e-6) + 1) / fps


def resample(values: ArrayLike, times_s: ArrayLike, new_times_s: ArrayLike) -> np.ndarray:
    """Interpolates values linearly onto new times. Beyond the ends it repeats the end values.

    Args:
        values: [T, ...]. float32 stays float32.
        times_s: Their times, [T].
        new_times_s: [N].

    Returns:
        The values at the new times, [N, ...].
    """
    values = np.asarray(values)
    values = values.astype(np.result_type(values.dtype, np.float32), copy=False)
    position = np.interp(np.asarray(new_times_s), np.asarray(times_s), np.arange(len(values)))
    before = np.floor(position).astype(int)
    share = (position - before).astype(values.dtype).reshape(-1, *[1] * (values.ndim - 1))
    return values[before] + share * (values[np.ceil(position).astype(int)] - values[before])


def nearest_indices(times_s: ArrayLike, new_times_s: ArrayLike) -> np.ndarray:
    """Finds the nearest old time to each new one.

    Args:
        times_s: Rising times, [T].
        new_times_s: [N].

    Returns:
        Indices into `times_s`, [N].
    """
    times_s = np.asarray(times_s, np.float64)
    return np.searchsorted((times_s[:-1] + times_s[1:]) / 2, np.asarray(new_times_s))


def peak_offset(left: np.ndarray, top: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Returns how far from `top` a parabola through three samples peaks, within half a sample."""
    return ((left - right) / np.minimum(2 * (left - 2 * top + right), -1e-30)).clip(-0.5, 0.5)
