"""3D convolution of stride 1 with three taps in time, at half the multiplications.

Winograd's F(4, 3) runs along time (Lavin and Gray 2016): a tile of four output frames comes from
six 2D convolutions of mixed input frames, in place of twelve. Video is [B, T, H, W, C].
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np

from jaxppg.models.cpu import planar
from jaxppg.models.cpu.planar import Triple

_MIX_FRAMES = np.array(
    [
        [4, 0, -5, 0, 1, 0],
        [0, -4, -4, 1, 1, 0],
        [0, 4, -4, -1, 1, 0],
        [0, -2, -1, 2, 1, 0],
        [0, 2, -1, -2, 1, 0],
        [0, 4, 0, -5, 0, 1],
    ],
    np.float32,
)
_MIX_TAPS = (
    np.array([[6, 0, 0], [-4, -4, -4], [-4, 4, -4], [1, 2, 4], [1, -2, 4], [0, 0, 24]], np.float32)
    / 24
)
_UNMIX = np.array(
    [[1, 1, 1, 1, 1, 0], [0, 1, -1, 2, -2, 0], [0, 1, 1, 4, 4, 0], [0, 1, -1, 8, -8, 1]], np.float32
)


def _mix(matrix: np.ndarray, arrays: list[jax.Array]) -> list[jax.Array]:
    return [
        functools.reduce(jnp.add, (w * x for w, x in zip(row, arrays, strict=True) if w))
        for row in matrix
    ]


def _tile_indices(x: jax.Array, tiles: int, size: int, first: int, pixels: int) -> jax.Array:
    """[blocks, size, tiles a block] indices into all of a batch's frames; -1 outside a clip."""
    clips, frames = x.shape[:2]
    times = first + 4 * np.arange(tiles)[:, None] + np.arange(size)
    indices = np.where(
        (times >= 0) & (times < frames), times + frames * np.arange(clips)[:, None, None], -1
    )
    blocks = indices.reshape(-1, planar.block_size(clips * tiles, pixels), size)
    return jnp.asarray(blocks.swapaxes(1, 2))


def _take(x: jax.Array, indices: jax.Array) -> list[jax.Array]:
    frames = jnp.take(x.reshape(-1, *x.shape[2:]), indices, axis=0, mode="clip")
    frames = jnp.where((indices >= 0)[..., None, None, None], frames, 0)
    return list(jax.lax.optimization_barrier(frames))  # Or each mix would gather them again.


def _forward(x: jax.Array, kernel: jax.Array, padding: Triple) -> jax.Array:
    frames = x.shape[1] + 2 * padding[0] - 2
    kernels = _mix(_MIX_TAPS, list(kernel))

    def block(indices: jax.Array) -> jax.Array:
        mixed = _mix(_MIX_FRAMES, _take(x, indices))
        products = [
            planar.forward(*pair, (1, 1), padding[1:]) for pair in zip(mixed, kernels, strict=True)
        ]
        return jnp.stack(_mix(_UNMIX, products), 1)

    y = jax.lax.map(block, _tile_indices(x, -(-frames // 4), 6, -padding[0], x[0, 0, ..., 0].size))
    return y.reshape(len(x), -1, *y.shape[3:])[:, :frames]


def _gradients(
    x: jax.Array, kernel: jax.Array, gradient: jax.Array, padding: Triple
) -> tuple[jax.Array, jax.Array]:
    size = (kernel.shape[1], kernel.shape[2])
    full = (2 - padding[0], size[0] - 1 - padding[1], size[1] - 1 - padding[2])
    x_gradient = _forward(gradient, kernel[::-1, ::-1, ::-1].swapaxes(3, 4), full)

    def add_block(
        totals: list[jax.Array], indices: list[jax.Array]
    ) -> tuple[list[jax.Array], None]:
        mixed = _mix(_MIX_FRAMES, _take(x, indices[0]))
        mixed_gradient = _mix(_UNMIX.T, _take(gradient, indices[1]))
        return [
            total + planar.kernel_gradient(left, right, size, (1, 1), padding[1:])
            for total, left, right in zip(totals, mixed, mixed_gradient, strict=True)
        ], None

    tiles, pixels = -(-gradient.shape[1] // 4), x.shape[2] * x.shape[3]
    blocks = [
        _tile_indices(x, tiles, 6, -padding[0], pixels),
        _tile_indices(gradient, tiles, 4, 0, pixels),
    ]
    totals, _ = jax.lax.scan(add_block, [jnp.zeros_like(kernel[0])] * 6, blocks)
    return x_gradient, jnp.stack(_mix(_MIX_TAPS.T, totals))


convolve = planar.with_gradients(_forward, _gradients)
