"""Says what a column of samples could be, from its values alone. Times are rising seconds."""

import numpy as np

from jaxppg.datasets.labels import averaged_at
from jaxppg.signals.filters import bandpass
from jaxppg.signals.resampling import even_times, mean_fps
from jaxppg.signals.spectra import periodogram, window_starts

HUMAN_BPM = (20.0, 300.0)
_FPS = 20.0
_MOST_WINDOWS = 60
_PEAK_BINS = 11  # A peak's width, in steps of 2 bpm.
_FASTEST_BPM_PER_S = 30.0  # A heart rate usually changes by far less, even from beat to beat.


def is_human(rates_bpm: np.ndarray | float) -> np.ndarray:
    """Says which of the rates a heart can have."""
    return np.logical_and(rates_bpm >= HUMAN_BPM[0], rates_bpm <= HUMAN_BPM[1])


def has_pulse(values: np.ndarray, times_s: np.ndarray) -> bool:
    """Says whether a signal has a rhythm at a human rate. Its slope shows one under a drift."""
    even = averaged_at(values, times_s, even_times(times_s, _FPS))
    return max(_peak_share(even, HUMAN_BPM[0]), _peak_share(np.diff(even), HUMAN_BPM[0])) > 0.16


def could_be_rate(values: np.ndarray, times_s: np.ndarray) -> bool:
    """Says whether the values lie and move as a heart rate in bpm does, and not as a wave."""
    level = float(np.median(values))
    if not is_human(level):
        return False
    even = averaged_at(values, times_s, even_times(times_s, _FPS))
    is_fast = np.median(np.abs(np.diff(even))) * _FPS > _FASTEST_BPM_PER_S
    # A rate has one value a beat, so it cannot swing at much over half of its own level.
    return _peak_share(even, HUMAN_BPM[0] if is_fast else 0.6 * level) < 0.25


def is_ecg(values: np.ndarray, times_s: np.ndarray) -> bool:
    """Says whether a signal has the tall, sharp spikes of an ECG, which no pulse wave has."""
    if (fps := mean_fps(times_s)) < 24:
        return False
    windows = _windows(np.interp(even_times(times_s), times_s, values), fps, 2.5)
    if not len(windows):
        return False
    sharp = np.abs(bandpass(windows, fps, (8.0, 20.0)))
    spikes, swings = sharp.max(-1), np.ptp(bandpass(windows, fps, (0.5, 20.0)), axis=-1)
    return bool(np.mean((spikes > 0.25 * swings) & (spikes > 7 * np.median(sharp, -1))) > 0.5)


def _peak_share(even: np.ndarray, slowest_bpm: float) -> float:
    """The share of a typical window's power that is in its highest peak at a human rate."""
    from scipy.ndimage import uniform_filter1d

    windows = _windows(even, _FPS, 8.0)
    if not len(windows):
        return 0.0
    rates_bpm, power = periodogram(windows, _FPS, (0, _FPS / 2), step_bpm=2.0)
    is_peak = (power >= np.roll(power, 1, -1)) & (power >= np.roll(power, -1, -1))
    is_peak &= (rates_bpm >= slowest_bpm) & is_human(rates_bpm)
    peaks = _PEAK_BINS * uniform_filter1d(power, _PEAK_BINS) * is_peak
    return float(np.median(peaks.max(-1) / (power.sum(-1) + 1e-300)))


def _windows(even: np.ndarray, fps: float, window_s: float) -> np.ndarray:
    """Returns windows from all over a signal, [W, T], without those that are flat."""
    hop_s = max(window_s / 2, len(even) / fps / _MOST_WINDOWS)
    starts, size = window_starts(len(even), fps, window_s, hop_s)
    windows = even[starts[:, None] + np.arange(size)]
    return windows[np.ptp(windows, axis=-1) > 0]
