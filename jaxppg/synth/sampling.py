"""Random values for synthesis: from the ranges in a config, and as smooth signals and images."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from types import ModuleType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxppg._core.errors import ConfigError
from jaxppg.synth.fusion import once

Range = tuple[float, float]


def product(left: jax.Array | np.ndarray, right: jax.Array | np.ndarray) -> jax.Array:
    """Multiplies matrices in full precision. Accelerators otherwise round by more than a pulse."""
    return jnp.matmul(left, right, precision="highest")


def mix(weights: np.ndarray, planes: jax.Array | Sequence[jax.Array]) -> jax.Array:
    """Returns the sum of three colour planes, weighted by a row of a colour matrix."""
    return weights[0] * planes[0] + weights[1] * planes[1] + weights[2] * planes[2]


def check_fields(config: Any, where: str, limits: Mapping[str, Range]) -> None:
    """Refuses values outside `limits`, shares outside 0 to 1, and ranges written backwards."""
    for field in dataclasses.fields(config):
        value = getattr(config, field.name)
        problem = f"Config field '{where}{field.name}' is {value}."
        if field.name in limits or field.name.endswith("_share"):
            least, most = limits.get(field.name, (0, 1))
            values = value if isinstance(value, tuple) else (value,)
            if not all(math.isfinite(item) and least <= item <= most for item in values):
                raise ConfigError(f"{problem} Give it values from {least} to {most}.")
        if field.type == Range and value[0] > value[1]:
            raise ConfigError(f"{problem} Put the lower value first.")


def between(unit: ArrayLike, limits: Range) -> jax.Array:
    """Maps a number in [0, 1) to a range."""
    return limits[0] + jnp.asarray(unit) * (limits[1] - limits[0])


def log_between(unit: ArrayLike, limits: Range) -> jax.Array:
    """Maps a number in [0, 1) to a range: log-uniformly, unless the range reaches zero."""
    if limits[0] <= 0:
        return between(unit, limits)
    return limits[0] * (limits[1] / limits[0]) ** jnp.asarray(unit)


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

    def uniform(self, limits: Range = (0.0, 1.0), *shape: int) -> jax.Array:
        """Samples uniformly within `limits`."""
        return between(self._take(self._units, shape), limits)

    def log_uniform(self, limits: Range, *shape: int) -> jax.Array:
        """Samples log-uniformly within `limits`, or uniformly if they reach zero."""
        return log_between(self._take(self._units, shape), limits)

    def normal(self, *shape: int) -> jax.Array:
        """Samples from the standard normal distribution."""
        return self._take(self._normals, shape)

    def chance(self, share: float) -> jax.Array:
        """Returns True with the probability `share`."""
        return self.uniform() < share


def smooth_noise(key: jax.Array, frames: int, fps: ArrayLike, corners_hz: ArrayLike) -> jax.Array:
    """Samples [K, T] signals of unit variance, flat below their corners and f⁻⁴ above them."""
    corners = jnp.asarray(corners_hz)[:, None]
    length = 1 << (2 * frames - 1).bit_length()  # Twice as long, so that the ends do not meet.
    gain = 1 / (1 + (jnp.fft.rfftfreq(length) * fps / corners) ** 2)
    gain *= jax.lax.rsqrt(jnp.mean(gain**2, -1, keepdims=True))
    white = jnp.fft.rfft(jax.random.normal(key, (len(corners), length)))
    return jnp.fft.irfft(white * gain)[:, :frames]


def smooth_images(cells: jax.Array, height: int, width: int) -> jax.Array:
    """Interpolates random numbers [..., h, w] smoothly to [..., height, width]."""

    def spread(count: int, length: int) -> jax.Array:
        gaps = jnp.linspace(0, count - 1, length)[:, None] - jnp.arange(count)
        weights = jnp.exp(-(gaps**2))
        return weights * jax.lax.rsqrt(jnp.sum(weights**2, -1, keepdims=True))

    tall = product(spread(cells.shape[-2], height), cells)
    return product(tall, spread(cells.shape[-1], width).T)


def resample_rows(table: Any, at: Any, *, first_row: Any = 0, xp: ModuleType = jnp) -> Any:
    """Interpolates a table [N, C] at the fractional rows `first_row + at` [T], in JAX or NumPy."""
    # The whole rows stay integers, since float32 has no fractions left far down a long table.
    rows = first_row + xp.floor(at).astype(xp.int32)
    before, after = (table[xp.minimum(row, len(table) - 1)] for row in (rows, rows + 1))
    return before + (at - xp.floor(at))[:, None] * (after - before)


def cycles(rate_hz: jax.Array, fps: ArrayLike) -> jax.Array:
    """Integrates a changing rate [T], to give the cycles that have passed at each frame."""
    return (jnp.cumsum(rate_hz) - (rate_hz + rate_hz[0]) / 2) / fps
