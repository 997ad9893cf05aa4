"""2D convolution of frames [N, H, W, C] by a kernel [h, w, C, K], with quick gradients."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

Pair = tuple[int, int]
Triple = tuple[int, int, int]
Convolve = Callable[..., jax.Array]
# Loops take about this many pixels at a time. Their scratch arrays then stay in the cache, and are
# not fetched from the system afresh at each step.
BLOCK_PIXELS = 2600


def forward(x: jax.Array, kernel: jax.Array, strides: Pair, padding: Pair) -> jax.Array:
    """Convolves [N, H, W, C] with XLA's own 2D convolution."""
    both_sides = [(size, size) for size in padding]
    axes = ("NHWC", "HWIO", "NHWC")
    return jax.lax.conv_general_dilated(x, kernel, strides, both_sides, dimension_numbers=axes)


def kernel_gradient(
    x: jax.Array, gradient: jax.Array, size: Pair, strides: Pair, padding: Pair
) -> jax.Array:
    """One matrix product, of the input's shifts across and the output gradient's shifts down.

    That copies each side a few times, where unfolding every patch would copy the input h × w times.
    """
    rows, (_, out_rows, out_columns, features) = x.shape[1], gradient.shape
    above = size[0] - 1 - padding[0]
    below = rows + padding[0] - (out_rows - 1) * strides[0] - 1
    # Without the barrier, XLA would compute both sides again for each shift.
    x, gradient = jax.lax.optimization_barrier(
        (
            pad_axis(x, 2, padding[1], padding[1]),
            pad_axis(gradient, 1, above, below, strides[0] - 1),
        )
    )
    across = [x[:, :, tap :: strides[1]][:, :, :out_columns] for tap in range(size[1])]
    down = [gradient[:, tap : tap + rows] for tap in reversed(range(size[0]))]
    left = jnp.stack(across, -2).reshape(-1, size[1] * x.shape[-1])
    product = left.T @ jnp.stack(down, -2).reshape(-1, size[0] * features)
    return product.reshape(size[1], -1, size[0], features).transpose(2, 0, 1, 3)


def block_size(count: int, pixels: int) -> int:
    """How many of `count` items, of `pixels` each, a loop takes at once. It divides `count`."""
    return max(n for n in range(1, max(BLOCK_PIXELS // pixels, 1) + 1) if count % n == 0)


def _gradients(
    x: jax.Array, kernel: jax.Array, gradient: jax.Array, strides: Pair, padding: Pair
) -> tuple[jax.Array, jax.Array]:
    size = (kernel.shape[0], kernel.shape[1])
    spread = gradient
    for axis in (1, 2):
        if strides[axis - 1] > 1:
            unused = (x.shape[axis] + 2 * padding[axis - 1] - size[axis - 1]) % strides[axis - 1]
            spread = pad_axis(spread, axis, 0, unused, strides[axis - 1] - 1)
    full = (size[0] - 1 - padding[0], size[1] - 1 - padding[1])
    x_gradient = forward(spread, kernel[::-1, ::-1].swapaxes(2, 3), (1, 1), full)

    frames = block_size(len(x), x.shape[1] * x.shape[2])

    def add_block(block: jax.Array, total: jax.Array) -> jax.Array:
        # Slices, since XLA would copy the whole arrays to scan over them in blocks of one frame.
        parts = [jax.lax.dynamic_slice_in_dim(a, block * frames, frames) for a in (x, gradient)]
        return total + kernel_gradient(parts[0], parts[1], size, strides, padding)

    return x_gradient, jax.lax.fori_loop(0, len(x) // frames, add_block, jnp.zeros_like(kernel))


def with_gradients(forward: Convolve, gradients: Callable[..., Any]) -> Convolve:
    """Returns `forward(x, kernel, *sizes)`, with `gradients(x, kernel, g, *sizes)` as its VJP."""
    whole = jax.custom_vjp(lambda sizes, *inputs: forward(*inputs, *sizes), nondiff_argnums=(0,))
    whole.defvjp(
        lambda sizes, *inputs: (forward(*inputs, *sizes), inputs),
        lambda sizes, inputs, gradient: gradients(*inputs, gradient, *sizes),
    )
    return lambda x, kernel, *sizes: whole(sizes, x, kernel)


convolve = with_gradients(forward, _gradients)


def pad_axis(x: jax.Array, axis: int, before: int, after: int, between: int = 0) -> jax.Array:
    """Zeros around and between the elements. A negative count cuts elements off."""
    widths = [(before, after, between) if n == axis else (0, 0, 0) for n in range(x.ndim)]
    return jax.lax.pad(x, jnp.zeros((), x.dtype), widths)
