"""Random values for synthesis: from the ranges in a config, and as smooth signals and images."""

import math
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxppg._core.numerics import exact_matmul
from jaxppg.synth.fusion import once

Limits = Any  # The two ends of a range, as a pair or an array. They may be traced.


def between(unit: ArrayLike, limits: Limits) -> jax.Array:
    """Maps a number in [0, 1) to a range."""
    return limits[0] + jnp.asarray(unit) * (limits[1] - limits[0])


def log_between(unit: ArrayLike, limits: Limits) -> jax.Array:
    """Maps a number in [0, 1) to a range: log-uniformly, unless the range reaches zero."""
    low, high = limits
    if isinstance(low, int | float) and low > 0:
        return low * (high / low) ** jnp.asarray(unit)
    ratio = jnp.maximum(high, 1e-12) / jnp.maximum(low, 1e-12)
    return jnp.where(low > 0, low * ratio**unit, between(unit, limits))


class Sampler:
    """Hands out independent random numbers from one key, in order.

    Every call to `jax.random` adds to compile time, and a clip needs hundreds of small samples, so
    they come from a single call. The order is fixed while tracing, so this is fit for `jit`.
    """

    def __init__(self, key: jax.Array, capacity: int = 256) -> None:
        def sample() -> tuple[jax.Array, jax.Array]:
            units = jax.random.uniform(key, (capacity,), minval=1e-4, maxval=1 - 1e-4)
            return units, jax.scipy.special.ndtri(units)

        self._units, self._normals = once(sample)
        self._used = 0

    def _take(self, values: jax.Array, shape: tuple[int, ...]) -> jax.Array:
        start, self._used = self._used, self._used + math.prod(shape)
        return values[start : self._used].reshape(shape)

    def uniform(self, limits: Limits = (0.0, 1.0), *shape: int) -> jax.Array:
        """Samples uniformly within `limits`."""
        return between(self._take(self._units, shape), limits)

    def log_uniform(self, limits: Limits, *shape: int) -> jax.Array:
        """Samples log-uniformly within `limits`, or uniformly if they reach zero."""
        return log_between(self._take(self._units, shape), limits)

    def normal(self, *shape: int) -> jax.Array:
        """Samples from the standard normal distribution."""
        return self._take(self._normals, shape)

    def chance(self, share: ArrayLike) -> jax.Array:
        """Returns True with the probability `share`."""
        return self.uniform() < share

    def choice(self, shares: jax.Array) -> jax.Array:
        """Returns index i with the probability `shares[i]`, or else the number of shares."""
        return jnp.sum(self.uniform() >= jnp.cumsum(shares))


def smooth_noise(
    key: jax.Array, frames: int, fps: ArrayLike, corners_hz: ArrayLike, order: ArrayLike = 2
) -> jax.Array:
    """Samples [K, T] signals of unit variance, whose amplitude falls as f^-order past a corner."""
    corners = jnp.asarray(corners_hz)[:, None]
    length = 1 << (2 * frames - 1).bit_length()  # Twice as long, so that the ends do not meet.
    gain = 1 / (1 + (jnp.fft.rfftfreq(length) * fps / corners) ** order)
    gain *= jax.lax.rsqrt(jnp.mean(gain**2, -1, keepdims=True))
    white = jnp.fft.rfft(jax.random.normal(key, (len(corners), length)))
    return jnp.fft.irfft(white * gain)[:, :frames]


def frame_noise(key: jax.Array, numbers: jax.Array, shape: tuple[int, ...]) -> jax.Array:
    """Samples [N, *shape] in [-1, 1). Each of the `numbers` gets the same noise in any block."""
    keys = jax.vmap(jax.random.fold_in, (None, 0))(key, numbers)
    return jax.vmap(lambda own: jax.random.uniform(own, shape, minval=-1))(keys)


def smooth_images(cells: jax.Array, height: int, width: int) -> jax.Array:
    """Interpolates random numbers [..., h, w] smoothly to [..., height, width]."""

    def spread(count: int, length: int) -> np.ndarray:
        gaps = np.linspace(0, count - 1, length)[:, None] - np.arange(count)
        weights = np.where(abs(gaps) < 4, np.exp(-(gaps**2)), 0)
        return (weights / np.linalg.norm(weights, axis=-1, keepdims=True)).astype(np.float32)

    tall = exact_matmul(spread(cells.shape[-2], height), cells)
    return exact_matmul(tall, spread(cells.shape[-1], width).T)


def leaky_sum(values: jax.Array, keep: ArrayLike) -> jax.Array:
    """Returns y[t] = keep * y[t - 1] + values[t], along the last axis.

    It is a convolution by FFT, since an accelerator would wait on each step of a loop over time.
    """
    count = values.shape[-1]
    length = 1 << (2 * count - 1).bit_length()
    response = jnp.fft.rfft(keep ** jnp.arange(count, dtype=values.dtype), length)
    return jnp.fft.irfft(jnp.fft.rfft(values, length) * response, length)[..., :count]


def cycles(rate_hz: jax.Array, fps: ArrayLike) -> jax.Array:
    """Integrates a changing rate [T], to give the cycles that have passed at each frame."""
    return (jnp.cumsum(rate_hz) - (rate_hz + rate_hz[0]) / 2) / fps


def shares_of(choices: Sequence[str], names: Sequence[str]) -> np.ndarray:
    """Returns the share of `choices` that is each of `names`, for `Sampler.choice`."""
    return np.array([choices.count(name) / len(choices) for name in names], np.float32)
