"""A short-time Fourier transform of signals at 15 Hz, and its inverse, as real matrix products."""

import jax
import numpy as np

from jaxppg.models.pulsenet.patches import STEP_HZ, overlap_added, spans_of

_WINDOW, _HOP = 128, 32  # In steps.
_DENSITY = (2 / (STEP_HZ * _WINDOW * 3 / 8)) ** 0.5  # Scales a tapered spectrum to power a hertz.
BINS = _WINDOW // 2
BINS_HZ = (np.arange(BINS, dtype=np.float32) + 0.5) * (STEP_HZ / _WINDOW)


def stft(signals: jax.Array) -> jax.Array:
    """Transforms [..., S] to [..., windows, 2 * BINS]: cosines, then sines."""
    return spans_of(signals, _WINDOW, _HOP) @ (_waves() * _DENSITY)


def inverse_stft(spectra: jax.Array, steps: int) -> jax.Array:
    """Inverts `stft`."""
    whole = overlap_added(spectra @ (_waves().T / (BINS * _DENSITY)), _HOP)
    cover = np.convolve(np.kron(np.ones(spectra.shape[-2]), np.eye(_HOP)[0]), _taper() ** 2)
    return whole[..., :steps] / cover[(_WINDOW - _HOP) // 2 :][:steps].astype(np.float32)


def cross_power(first: jax.Array, second: jax.Array) -> jax.Array:
    """Returns the real part of two spectra's cross-spectrum."""
    both = first * second
    return both[..., :BINS] + both[..., BINS:]


def _waves() -> np.ndarray:
    """[window, 2 * bins]: tapered cosines, then sines, midway between a DFT's frequencies."""
    angles = 2 * np.pi * np.outer(np.arange(_WINDOW), np.arange(BINS) + 0.5) / _WINDOW
    return (_taper()[:, None] * np.hstack([np.cos(angles), np.sin(angles)])).astype(np.float32)


def _taper() -> np.ndarray:
    return np.sin(np.pi * (np.arange(_WINDOW) + 0.5) / _WINDOW) ** 2
