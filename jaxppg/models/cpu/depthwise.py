"""Each channel of [B, T, H, W, C] convolved by its own kernel [t, h, w, C], a tap at a time."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxppg.models.cpu.planar import Triple, with_gradients


def _shifted(padded: jax.Array, tap: jax.Array, shape: tuple[int, ...]) -> jax.Array:
    return jax.lax.dynamic_slice(padded, (0, tap[0], tap[1], tap[2], 0), shape)


def _pad(x: jax.Array, padding: Triple) -> jax.Array:
    return jnp.pad(x, [(size, size) for size in (0, *padding, 0)])


def _taps(kernel: jax.Array) -> jax.Array:
    return jnp.asarray(np.array(list(np.ndindex(kernel.shape[:3]))))


def _forward(x: jax.Array, kernel: jax.Array, padding: Triple) -> jax.Array:
    padded = _pad(x, padding)
    shape = tuple(np.subtract(padded.shape, (1, *kernel.shape[:3], 1)) + 1)

    def add_tap(total: jax.Array, tap: jax.Array) -> tuple[jax.Array, None]:
        return total + _shifted(padded, tap, shape) * jnp.asarray(kernel)[*tap], None

    return jax.lax.scan(add_tap, jnp.zeros(shape, x.dtype), _taps(kernel))[0]


def _gradients(
    x: jax.Array, kernel: jax.Array, gradient: jax.Array, padding: Triple
) -> tuple[jax.Array, jax.Array]:
    t, h, w = (size - 1 - zeros for size, zeros in zip(kernel.shape[:3], padding, strict=True))
    padded = _pad(x, padding)
    by_tap = jax.lax.map(
        lambda tap: (_shifted(padded, tap, gradient.shape) * gradient).sum((0, 1, 2, 3)),
        _taps(kernel),
    )
    return _forward(gradient, kernel[::-1, ::-1, ::-1], (t, h, w)), by_tap.reshape(kernel.shape)


convolve = with_gradients(_forward, _gradients)
