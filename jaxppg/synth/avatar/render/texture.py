"""Textures as the renderer reads them: four channels in [0, 1], packed in one word a texel.

A sample then costs four reads instead of sixteen. Bytes hold square roots, to spare dark colours.
"""

import jax
import jax.numpy as jnp
import numpy as np

from jaxppg._core import bilinear
from jaxppg._core.jit import barrier
from jaxppg.synth.avatar.render.raster import take

_BLUR_REACH = 4


def pack(channels: jax.Array) -> jax.Array:
    """Packs channels [4, H, W] into [H, W] int32."""
    levels = jnp.round(255 * jnp.sqrt(jnp.clip(channels, 0, 1))).astype(jnp.int32)
    return levels[0] | levels[1] << 8 | levels[2] << 16 | levels[3] << 24


def last_channel_only(texture: jax.Array) -> jax.Array:
    """Returns a packed texture with its first three channels at zero."""
    return texture >> 24 << 24


def sample(texture: jax.Array, x: jax.Array, y: jax.Array) -> list[jax.Array]:
    """Samples the four channels bilinearly. Texels' centres are at whole numbers."""
    height, width = texture.shape
    x, y = jnp.clip(x, 0, width - 1.001), jnp.clip(y, 0, height - 1.001)
    left, top = jnp.floor(x), jnp.floor(y)
    at, across, down = barrier(((top * width + left).astype(jnp.int32), x - left, y - top))
    words = barrier([take(texture.ravel(), at + step) for step in (0, 1, width, width + 1)])

    def channel(shift: int) -> jax.Array:
        values = [(word >> shift & 255).astype(jnp.float32) ** 2 for word in words]
        return bilinear.blend(values, across, down) * (1 / 255**2)

    return [channel(0), channel(8), channel(16), barrier(channel(24))]


def blur(channels: jax.Array, sigma_texels: jax.Array | float) -> jax.Array:
    """Blurs channels [C, H, W] with a Gaussian."""
    offsets = np.arange(-_BLUR_REACH, _BLUR_REACH + 1)
    taps = barrier(jax.nn.softmax(-0.5 * (offsets / sigma_texels) ** 2))
    for axis in (1, 2):
        size = channels.shape[axis]
        padded = barrier(
            jnp.pad(channels, [(_BLUR_REACH * (n == axis),) * 2 for n in range(3)], "edge")
        )
        shifted = (jax.lax.slice_in_dim(padded, n, n + size, axis=axis) for n in range(len(taps)))
        channels = barrier(sum(tap * part for tap, part in zip(taps, shifted, strict=True)))
    return channels
