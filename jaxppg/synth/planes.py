"""Video as a codec holds it: planes of Y, U and V, in levels of 255 above black and neutral."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np

from jaxppg.video.frame import RGB_TO_STORED, STORED_TO_RGB

Planes = tuple[jax.Array, ...]  # Each [..., H, W].

ZERO_LEVELS = (16, 128, 128)  # What 8-bit video adds to each plane.


def mix(weights: np.ndarray, planes: jax.Array | Sequence[jax.Array]) -> jax.Array:
    """Returns the sum of three colour planes, weighted by a row of a colour matrix."""
    return weights[0] * planes[0] + weights[1] * planes[1] + weights[2] * planes[2]


def to_yuv(rgb: jax.Array | Sequence[jax.Array]) -> Planes:
    """Converts planes of R, G and B in [0, 1]."""
    return tuple(mix(row, rgb) for row in RGB_TO_STORED.astype(np.float32))


def to_rgb(planes: Sequence[jax.Array]) -> Planes:
    """Inverts `to_yuv`."""
    return tuple(mix(row, planes) for row in STORED_TO_RGB.astype(np.float32))


def to_planes(frames: jax.Array) -> Planes:
    """Converts RGB frames, [..., H, W, 3]."""
    return to_yuv([frames[..., channel] for channel in range(3)])


def to_frames(planes: Planes) -> jax.Array:
    """Converts to RGB frames, [..., H, W, 3]. Nothing is clipped."""
    return jnp.stack(to_rgb(planes), -1)


def halved(plane: jax.Array) -> jax.Array:
    """Averages each block of 2 by 2 pixels, as 4:2:0 does to chroma."""
    rows = plane[..., ::2, :] + plane[..., 1::2, :]
    return (rows[..., ::2] + rows[..., 1::2]) / 4


def quantised(levels: jax.Array) -> jax.Array:
    """Rounds to uint8."""
    return jnp.clip(levels + 0.5, 0, 255).astype(jnp.uint8)


def slopes_of(picture: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Returns the slopes of a picture [H, W] across and down, for each pixel."""
    padded = jnp.pad(picture, 1, mode="edge")
    return (padded[1:-1, 2:] - padded[1:-1, :-2]) / 2, (padded[2:, 1:-1] - padded[:-2, 1:-1]) / 2
