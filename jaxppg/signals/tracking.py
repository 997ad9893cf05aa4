"""Follows the heart rate through a spectrogram, [windows, rates], without jumping to a harmonic."""

from typing import NamedTuple

import numpy as np

from jaxppg.signals.resampling import peak_offset
from jaxppg.signals.spectra import periodogram

# Where the rate is sought by default: a little past 40 and 200 bpm, so that a peak has two sides.
SEARCH_BPM = (36, 210)
RATES_BPM = np.arange(SEARCH_BPM[0], SEARCH_BPM[1] + 1)
_NOISE_BEYOND_BPM = 30  # How far above the search the spectrum counts as noise.
_LOBE_BPM = 9  # Half the width of a steady rate's peak, in a Hann window of 8 to 10 s.
_COST_PER_BPM = 0.2  # In nats, for a change from one window to the next.
_BATCH = 256


class Spectrogram(NamedTuple):
    """The spectrum of each of W windows."""

    rates_bpm: np.ndarray  # [F], whole numbers, up to twice the highest rate that is sought
    shares: np.ndarray  # [W, F], the power at each rate. A row sums to 1.


class Track(NamedTuple):
    """The heart rate in each of W windows, and how clear it is."""

    rate_bpm: np.ndarray  # [W]
    snr_db: np.ndarray  # [W], the rate and its second harmonic against the rest
    margin_db: np.ndarray  # [W], its peak against the highest other one


def spectrogram(
    x: np.ndarray,
    fps: float,
    starts: np.ndarray,
    size: int,
    search_bpm: tuple[int, int] = SEARCH_BPM,
) -> Spectrogram:
    """Computes the Hann periodogram of each window, for `track_rate`.

    Args:
        x: A pulse, [T].
        fps: Samples a second. The Nyquist rate must be at least twice the highest rate sought.
        starts: The first sample of each window, [W].
        size: A window's length in samples.
        search_bpm: The lowest and highest rate to seek.

    Returns:
        The spectra at whole bpm, from the lowest rate to the second harmonic of the highest.
    """
    rates_bpm = np.arange(search_bpm[0], 2 * search_bpm[1] + 1)
    band_hz = (rates_bpm[0] / 60, rates_bpm[-1] / 60)
    shares = np.empty((len(starts), len(rates_bpm)), np.float32)
    for at in range(0, len(starts), _BATCH):
        windows = x[starts[at : at + _BATCH, None] + np.arange(size)]
        power = periodogram(windows, fps, band_hz, step_bpm=1.0)[1] + 1e-30
        shares[at : at + _BATCH] = power / power.sum(-1, keepdims=True)
    return Spectrogram(rates_bpm, shares)


def track_rate(spectra: Spectrogram, weights: np.ndarray) -> Track:
    """Finds the likeliest sequence of heart rates, by Viterbi's algorithm.

    Args:
        spectra: From `spectrogram`.
        weights: How much each window counts, [W], from 0 to 1.

    Returns:
        Each window's rate, between the bins, with its SNR.
    """
    rates_bpm, shares = spectra
    lowest, highest = rates_bpm[0], rates_bpm[-1] // 2
    own = shares[:, : highest - lowest + 1]
    harmonic = shares[:, lowest::2]
    # A rate gains from its harmonic only as far as it is there itself, or half of it would win.
    support = own + np.minimum(harmonic, 1.5 * own)
    log_likelihood = weights[:, None] * np.log(support / support.max(-1, keepdims=True) + 0.02)
    rate_bpm = lowest + _nearest_peaks(own, _best_path(log_likelihood))

    on_rate = abs(rates_bpm - rate_bpm[:, None]) <= _LOBE_BPM
    signal = on_rate | (abs(rates_bpm - 2 * rate_bpm[:, None]) <= _LOBE_BPM + 3)
    noise = np.where(~signal & (rates_bpm <= highest + _NOISE_BEYOND_BPM), shares, 0)
    peak = own[np.arange(len(own)), np.rint(rate_bpm).astype(int) - lowest]
    snr_db = _decibels(np.where(signal, shares, 0).sum(-1), noise.sum(-1))
    return Track(rate_bpm, snr_db, _decibels(peak, noise.max(-1)))


def _best_path(log_likelihood: np.ndarray) -> np.ndarray:
    """Returns the column that the likeliest path takes in each row."""
    columns = np.arange(log_likelihood.shape[1])
    cost = _COST_PER_BPM * abs(columns[:, None] - columns)
    came_from = np.zeros(log_likelihood.shape, np.uint16)
    score = log_likelihood[0].astype(np.float64)
    for row in range(1, len(log_likelihood)):
        options = score - cost
        came_from[row] = best = options.argmax(-1)
        score = options[columns, best] + log_likelihood[row]
    path = np.full(len(log_likelihood), score.argmax())
    for row in range(len(log_likelihood) - 1, 0, -1):
        path[row - 1] = came_from[row, path[row]]
    return path


def _nearest_peaks(power: np.ndarray, path: np.ndarray) -> np.ndarray:
    """Climbs from the path to the top of its peak, which a parabola places between columns."""
    rows = np.arange(len(path))
    path = path.clip(1, power.shape[1] - 2)
    for _ in range(_LOBE_BPM):
        step = power[rows[:, None], path[:, None] + (0, -1, 1)].argmax(-1)
        path = (path + np.array([0, -1, 1])[step]).clip(1, power.shape[1] - 2)
    return path + peak_offset(*np.log(power[rows, path + np.array([[-1], [0], [1]])] + 1e-30))


def _decibels(signal: np.ndarray, noise: np.ndarray) -> np.ndarray:
    return 10 * np.log10((signal + 1e-12) / (noise + 1e-12))
