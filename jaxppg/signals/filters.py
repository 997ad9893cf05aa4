"""Zero-phase filters along the last axis of evenly sampled signals, in float64."""

import numpy as np
from numpy.typing import ArrayLike

PULSE_BAND_HZ = (0.7, 3.0)


# This is not SciPy's because `scipy.signal` takes about a second to import, which is a large part
# of the time that `estimate` needs for one video. Tests hold it to `butter` and `filtfilt`.
def bandpass(
    x: ArrayLike, fps: float, band_hz: tuple[float, float] = PULSE_BAND_HZ, order: int = 2
) -> np.ndarray:
    """Filters with a Butterworth band-pass, forwards and then backwards, so that there is no delay.

    Args:
        x: Signals of any length, [..., T].
        fps: Samples a second.
        band_hz: The two cut-off frequencies. A band that passes the Nyquist rate is cut short.
        order: The design order, as in `scipy.signal.butter`.

    Returns:
        The filtered signals, [..., T].
    """
    x = np.asarray(x, np.float64)
    length = x.shape[-1]
    if length < 2:
        return np.zeros_like(x)
    pad = min(3 * (2 * order + 1), length - 1)
    before = 2 * x[..., :1] - x[..., pad:0:-1]
    after = 2 * x[..., -1:] - x[..., -2 : -pad - 2 : -1]
    y = np.concatenate([before, x, after], axis=-1)

    size = 1 << (2 * y.shape[-1] - 1).bit_length()
    response = np.fft.rfft(_impulse_response(fps, band_hz, order, y.shape[-1]), size)
    for _ in range(2):
        # A band-pass passes no constant, so taking off the first sample starts it settled.
        spectrum = np.fft.rfft(y - y[..., :1], size) * response
        y = np.fft.irfft(spectrum, size)[..., : y.shape[-1]][..., ::-1]
    return y[..., pad:-pad]


def _impulse_response(
    fps: float, band_hz: tuple[float, float], order: int, length: int
) -> np.ndarray:
    high_hz = min(band_hz[1], 0.495 * fps)
    low_hz = min(band_hz[0], high_hz / 2) if high_hz < band_hz[1] else band_hz[0]
    if not 0 < low_hz < high_hz:
        raise ValueError(f"A band must rise from above 0 Hz, and {band_hz} does not.")
    low, high = np.tan(np.pi * np.array([low_hz, high_hz]) / fps)
    prototype = -np.exp(1j * np.pi * np.arange(1 - order, order, 2) / (2 * order))
    centres = prototype * (high - low) / 2
    offsets = np.sqrt(centres**2 - low * high)
    analogue = np.concatenate([centres + offsets, centres - offsets])
    poles = (1 + analogue) / (1 - analogue)
    gain = ((high - low) ** order / np.prod(1 - analogue)).real

    # Sample the frequency response finely enough that the slowest pole has died before it wraps.
    ring = int(np.log(1e-16) / np.log(np.abs(poles).max()))
    size = 1 << max(ring, length).bit_length()
    delay = np.exp(-2j * np.pi * np.fft.rfftfreq(size))
    response = gain * (1 - delay**2) ** order / np.prod(1 - poles[:, None] * delay, axis=0)
    return np.fft.irfft(response, size)[:length]


def detrend(x: ArrayLike, smoothness: float = 100.0) -> np.ndarray:
    """Removes a slow trend, by the smoothness priors of Tarvainen et al. (2002).

    Args:
        x: Signals, [..., T]. The time taken is linear in T.
        smoothness: The paper's lambda. The gain is one half at `0.16 * fps / sqrt(smoothness)` Hz,
            which is 0.48 Hz for the usual 100 at 30 samples a second.

    Returns:
        The signals less their trends, [..., T].
    """
    from scipy.linalg import solveh_banded

    x = np.asarray(x, np.float64)
    length = x.shape[-1]
    if length < 3:
        return np.zeros_like(x)
    rows = np.ones(length - 2)
    bands = np.zeros((3, length))  # The lower bands of DᵀD, with D the second difference.
    bands[0] = np.convolve(rows, [1, 4, 1])
    bands[1, :-1] = np.convolve(rows, [-2, -2])
    bands[2, :-2] = rows
    bands *= smoothness**2
    bands[0] += 1
    trend = solveh_banded(bands, x.reshape(-1, length).T, lower=True)
    return x - trend.T.reshape(x.shape)


def standardize(x: ArrayLike, *, axis: int | tuple[int, ...] | None = -1) -> np.ndarray:
    """Scales `x` to zero mean and unit variance, whatever its amplitude.

    Args:
        x: Signals, [..., T].
        axis: The axes to pool. None pools them all.

    Returns:
        An array of the same shape. A constant signal gives zeros.
    """
    x = np.asarray(x, np.float64)
    centred = x - x.mean(axis, keepdims=True)
    spread = centred.std(axis, keepdims=True)
    # Rounding leaves a flat signal a little spread, in proportion to its level.
    flat = spread <= 1e-12 * np.abs(x).max(axis, keepdims=True)
    return centred / np.where(flat, np.inf, spread)


def running_median(x: np.ndarray, size: int) -> np.ndarray:
    """Returns the median of the `size` values about each of `x` [T], reflected at its ends."""
    padded = np.pad(x, size // 2, "reflect")
    return np.median(np.lib.stride_tricks.sliding_window_view(padded, size), -1)


def project(target: np.ndarray, signals: np.ndarray, ridge: float) -> np.ndarray:
    """Returns the weighted sum of `signals` [K, T] that is nearest to `target` [T].

    The weights do not change with time, so the result keeps the signals' own timing. `ridge`
    is a share of the signals' mean power. More of it keeps them from cancelling each other.
    """
    gram = signals @ signals.T
    penalty = (ridge * np.trace(gram) / len(gram) + 1e-30) * np.eye(len(gram))
    return np.linalg.solve(gram + penalty, signals @ target) @ signals
