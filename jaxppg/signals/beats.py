"""Beat times from a pulse or an ECG, and the variability of the intervals between them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from jaxppg.signals.filters import bandpass, running_median
from jaxppg.signals.resampling import peak_offset

_BAND_HZ = (0.5, 5.0)
_FINE_FPS = 120.0
_SHAPE_PERIODS = (-0.5, 0.3)  # About the peak. The upstroke is what times a beat best.
_SEARCH_PERIODS = 0.25
_MAX_INTERVAL_CHANGE = 0.3  # Against its neighbours' median. More is a missed or an extra beat.
_HEIGHT_WEIGHT = 1.5  # Of a peak's height in standard deviations, against the costs below.
_INTERVAL_SPREAD = 0.25  # Of the log of an interval over the period.
_GAP_COST = 10.0
_PEAKS_BACK = 12
_HARMONICS = 3


class Beats(NamedTuple):
    """The beats of a pulse."""

    times_s: np.ndarray  # [B], systolic peaks, from the first sample
    likeness: np.ndarray  # [B] in [0, 1], each beat's correlation with the mean beat


class Variability(NamedTuple):
    """Heart rate variability (HRV) in the time domain."""

    sdnn_ms: float
    rmssd_ms: float
    duration_s: float  # Of the intervals that were used.


def find_beats(
    pulse: np.ndarray, fps: float, rate_bpm: np.ndarray, usable: np.ndarray | None = None
) -> Beats:
    """Times the beats of a pulse whose rate is roughly known, more finely than its samples.

    The rate gives one beat a cycle, so that a dicrotic wave is never counted. Each beat then moves
    to where it best matches the mean beat.

    Args:
        pulse: [T], rising with blood volume.
        fps: Samples a second.
        rate_bpm: The rough rate at each sample, [T].
        usable: Where beats are wanted, [T] bool. By default, everywhere.

    Returns:
        The times of the systolic peaks, and each beat's correlation with the mean beat.
    """
    pulse = bandpass(pulse, fps, _BAND_HZ)
    period_s = 60 / float(np.median(rate_bpm if usable is None else rate_bpm[usable]))
    guesses = _cycle_peaks(pulse, fps, rate_bpm, period_s)
    if usable is not None:
        guesses = guesses[usable[np.rint(guesses).astype(int)]]

    factor = max(1, round(_FINE_FPS / fps))
    fine = np.fft.irfft(np.fft.rfft(pulse), factor * len(pulse))
    slope, period = np.gradient(fine), period_s * fps * factor
    shape = np.arange(*(round(end * period) for end in _SHAPE_PERIODS))
    search = np.arange(-round(_SEARCH_PERIODS * period), round(_SEARCH_PERIODS * period) + 1)
    starts = np.rint(guesses * factor).astype(int)
    starts = starts[(starts + shape[0] + search[0] > 0) & (starts + len(shape) < len(fine))]
    if len(starts) < 2:
        return Beats(np.zeros(0), np.zeros(0))

    peaks = starts
    for _ in range(2):
        template = _unit(slope[peaks[:, None] + shape]).mean(0)
        match = np.correlate(slope, template * np.hanning(len(shape)) ** 0.5, "valid")
        peaks = starts + search[match[starts[:, None] + search + shape[0]].argmax(-1)]
    shift = peak_offset(*match[peaks + shape[0] + np.array([[-1], [0], [1]])])
    systole = shape[_unit(fine[peaks[:, None] + shape]).mean(0).argmax()]
    likeness = (_unit(slope[peaks[:, None] + shape]) @ _unit(template)).clip(0, 1)
    times_s = (peaks + shift + systole) / (fps * factor)
    rising = times_s > np.maximum.accumulate(np.r_[-np.inf, times_s[:-1]])
    return Beats(times_s[rising], likeness[rising])


def _cycle_peaks(
    pulse: np.ndarray, fps: float, rate_bpm: np.ndarray, period_s: float
) -> np.ndarray:
    """Where the fundamental peaks, in samples, by complex demodulation."""
    turns = np.cumsum(rate_bpm / 60 / fps)
    window = np.hanning(min(round(3 * period_s * fps), len(pulse) - 1) | 1)
    phasor = np.convolve(pulse * np.exp(-2j * np.pi * turns), window, "same")
    turns = np.maximum.accumulate(turns + np.unwrap(np.angle(phasor)) / (2 * np.pi))
    return np.interp(np.arange(np.ceil(turns[0]), turns[-1]), turns, np.arange(len(pulse)))


def _unit(x: np.ndarray) -> np.ndarray:
    x = x - x.mean(-1, keepdims=True)
    return x / np.maximum(np.linalg.norm(x, axis=-1, keepdims=True), 1e-30)


def track_beats(pulse: np.ndarray, fps: float, rate_bpm: np.ndarray) -> np.ndarray:
    """Times the systolic peaks of a pulse whose rhythm may be irregular.

    Dynamic programming picks the sequence of peaks that are highest and whose intervals best fit
    the rate, as Ellis (2007) tracks the beats of music. It never moves a peak, so unlike
    `find_beats` it does not make the rhythm steadier. It needs a cleaner pulse for that.

    Args:
        pulse: [T], band-passed and rising with blood volume.
        fps: Samples a second.
        rate_bpm: The rough rate at each sample, [T].

    Returns:
        Seconds from the first sample, [B].
    """
    peaks = 1 + np.flatnonzero((pulse[1:-1] > pulse[:-2]) & (pulse[1:-1] >= pulse[2:]))
    if len(peaks) < 2:
        return np.zeros(0)
    times_s = (peaks + peak_offset(*pulse[peaks + np.array([[-1], [0], [1]])])) / fps
    periods_s, scores = 60 / rate_bpm[peaks], _HEIGHT_WEIGHT * pulse[peaks] / pulse.std()
    came_from = np.full(len(peaks), -1)
    for index in range(1, len(peaks)):
        before = slice(max(index - _PEAKS_BACK, 0), index)
        change = np.log((times_s[index] - times_s[before]) / periods_s[index])
        cost = 0.5 * (change / _INTERVAL_SPREAD) ** 2
        options = scores[before] - np.where(change > 0, np.minimum(cost, _GAP_COST), cost)
        best = int(options.argmax())
        if options[best] > 0 or times_s[index] - times_s[0] > periods_s[index]:
            scores[index] += options[best]
            came_from[index] = before.start + best
    last = np.flatnonzero(times_s >= times_s[-1] - periods_s[-1])
    path = [last[scores[last].argmax()]]
    while came_from[path[-1]] >= 0:
        path.append(came_from[path[-1]])
    return times_s[path[::-1]]


class RefinedBeats(NamedTuple):
    """Beats timed without any smoothing, and so with all of the pulse's noise."""

    times_s: np.ndarray  # [B]
    noise_s: np.ndarray  # [B], a series with the statistics of the error in `times_s`
    misfit: np.ndarray  # [B], the power near each beat that its shift leaves, over a mean beat's


def refine_beats(pulse: np.ndarray, fps: float, beats_s: np.ndarray) -> RefinedBeats:
    """Moves rough beats to where a pulse has them, by least squares, and measures the noise.

    The model is one mean beat, stretched over each interval, with a shift and a height for each
    beat. Noise changes the heights as much as the shifts, so the heights show how much there is.

    Args:
        pulse: [T], band-passed. Nothing should have made its rhythm steadier.
        fps: Samples a second.
        beats_s: Four or more rough times, one for each beat, [B]. A few hundred at most.

    Returns:
        The new times, a sample of their noise, and how badly each beat fits.
    """
    inside = np.arange(np.ceil(beats_s[0] * fps), min(beats_s[-1] * fps, len(pulse))).astype(int)
    pulse, count = pulse[inside], len(beats_s)
    phase = np.interp(inside / fps, beats_s, np.arange(count))
    harmonics = np.arange(1, 1 + np.clip(len(inside) // count // 3, 1, _HARMONICS))
    waves = np.exp(2j * np.pi * np.outer(harmonics, phase))
    shape = 2 * waves.conj() @ pulse / len(pulse)
    fit, slope = (shape @ waves).real, (2j * np.pi * harmonics * shape @ waves).real
    shares = (1 - abs(phase - np.arange(count)[:, None])).clip(0)  # [B, T], linear between beats

    rest = pulse - fit

    def by_beat(change: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Returns how much of `change` each beat has, and the part of `rest` that this explains."""
        columns = shares * change / (change.std() + 1e-30)
        gram = columns @ columns.T + 1e-3 * len(pulse) / count * np.eye(count)
        amounts = np.linalg.solve(gram, columns @ rest)
        return amounts, amounts @ columns

    (shifts, shifted), (heights, _) = by_beat(slope), by_beat(fit)
    to_s = np.gradient(beats_s) / (slope.std() + 1e-30)
    misfit = shares @ (rest - shifted) ** 2 / (shares.sum(-1) * fit.var() + 1e-30)
    return RefinedBeats(beats_s - to_s * shifts, to_s * heights, misfit)


def normal_intervals(times_s: np.ndarray, good: np.ndarray) -> np.ndarray:
    """Computes the normal-to-normal intervals between beats.

    Args:
        times_s: The beats' times, [B].
        good: Which beats to trust, [B] bool.

    Returns:
        Seconds, [B - 1]. An interval is NaN beside a beat that is not `good`, and where it is over
        30% from the median of its neighbours, as after a missed or a premature beat.
    """
    intervals_s = np.diff(times_s)
    if len(intervals_s) == 0:
        return intervals_s
    in_step = abs(intervals_s / running_median(intervals_s, 11) - 1) <= _MAX_INTERVAL_CHANGE
    return np.where(good[:-1] & good[1:] & in_step, intervals_s, np.nan)


def variability(intervals_s: np.ndarray) -> Variability:
    """Computes SDNN and RMSSD.

    Args:
        intervals_s: The intervals between beats, [N]. NaN ones are left out, and no difference is
            taken across one.

    Returns:
        Both figures in milliseconds. They are NaN with fewer than two differences.
    """
    kept, steps = intervals_s[np.isfinite(intervals_s)], np.diff(intervals_s)
    steps = steps[np.isfinite(steps)]
    if len(steps) < 2:
        return Variability(np.nan, np.nan, 0.0)
    sdnn_s, rmssd_s = kept.std(ddof=1), np.sqrt(np.mean(steps**2))
    return Variability(1000 * float(sdnn_s), 1000 * float(rmssd_s), float(kept.sum()))


_QRS_BAND_HZ = (8.0, 20.0)
_QRS_S = 0.1
_BEAT_S = 0.6
_SHORTEST_INTERVAL_S = 0.25  # 240 bpm


def r_peak_times_s(ecg: ArrayLike, rate_hz: float) -> np.ndarray:
    """Times the R peaks of an ECG.

    A beat is where the energy in the QRS band, averaged over one complex, stands above its average
    over a whole beat. That is Elgendi's two-average rule, which follows changes of amplitude.

    Args:
        ecg: One lead of either polarity, [T].
        rate_hz: Samples a second.

    Returns:
        Seconds from the first sample, [B].
    """
    from scipy.signal import find_peaks

    ecg = np.asarray(ecg, np.float64)
    if len(ecg) < rate_hz or np.ptp(ecg) == 0:
        return np.zeros(0)
    band = bandpass(ecg, rate_hz, _QRS_BAND_HZ)
    energy = _average(band**2, _QRS_S * rate_hz)
    threshold = _average(band**2, _BEAT_S * rate_hz) + 0.5 * _average(band**2, 5 * rate_hz)
    threshold += 1e-3 * energy.mean()  # Rounding noise in a flat stretch is no beat.
    peaks, _ = find_peaks(energy, height=threshold, distance=_SHORTEST_INTERVAL_S * rate_hz)
    if not len(peaks):
        return np.zeros(0)

    reach = max(1, round(_QRS_S * rate_hz / 2))
    around = np.clip(peaks[:, None] + np.arange(-reach, reach + 1), 1, len(ecg) - 2)
    upright = np.median(band[around].max(1)) >= np.median(-band[around].min(1))
    band = band if upright else -band
    tops = around[np.arange(len(peaks)), band[around].argmax(1)]
    return (tops + peak_offset(band[tops - 1], band[tops], band[tops + 1])) / rate_hz


def _average(x: np.ndarray, samples: float) -> np.ndarray:
    from scipy.ndimage import uniform_filter1d

    return uniform_filter1d(x, int(samples) | 1)
