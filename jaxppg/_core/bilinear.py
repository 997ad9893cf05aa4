"""Bilinear sampling of images in JAX. x runs right and y down; pixel centres are whole numbers.

It uses no matrix product, which an accelerator would round by more than a pulse is deep.
"""

from collections.abc import Sequence
from typing import Literal

import jax
import jax.numpy as jnp


def sample(
    image: jax.Array, x: jax.Array, y: jax.Array, *, outside: Literal["edge", "zero"] = "edge"
) -> jax.Array:
    """Samples an image between its pixels.

    Args:
        image: [H, W, ...]. Each look-up copies all of a pixel's trailing axes, so a video is
            quickest as [H, W, T * 3].
        x: The columns to read, of any shape S.
        y: The rows to read, of the same shape.
        outside: What lies past the border: the edge pixels again, or zeros.

    Returns:
        [*S, ...].
    """
    if outside == "zero":
        border = [(1, 1), (1, 1)] + [(0, 0)] * (image.ndim - 2)
        return sample(jnp.pad(image, border), x + 1, y + 1)
    height, width, *channels = image.shape
    x, y = jnp.clip(x, 0, width - 1), jnp.clip(y, 0, height - 1)
    left, top = jnp.floor(x).astype(jnp.int32), jnp.floor(y).astype(jnp.int32)
    right, bottom = jnp.minimum(left + 1, width - 1), jnp.minimum(top + 1, height - 1)
    pixels = jnp.reshape(image, (height * width, *channels))
    values = [pixels[row * width + column] for row in (top, bottom) for column in (left, right)]
    spread = (..., *[None] * len(channels))
    return blend(values, (x - left)[spread], (y - top)[spread])


def locate(x: jax.Array, y: jax.Array, width: int) -> tuple[jax.Array, jax.Array, jax.Array]:
    """Returns the flat index of each point's top left pixel, and its shares across and down.

    `x` must lie in [0, W - 1) and `y` in [0, H - 1). Nothing checks them.
    """
    left, top = jnp.floor(x), jnp.floor(y)
    return (top * width + left).astype(jnp.int32), x - left, y - top


def neighbours(flat: jax.Array, first: jax.Array, width: int) -> list[jax.Array]:
    """Reads the pixels `first` of `flat`, and those right of, below and diagonal to them."""
    return [
        flat.at[first + step].get(mode="promise_in_bounds", wrap_negative_indices=False)
        for step in (0, 1, width, width + 1)
    ]


def blend(values: Sequence[jax.Array], across: jax.Array, down: jax.Array) -> jax.Array:
    """Mixes the top left, top right, bottom left and bottom right values by shares in [0, 1]."""
    upper = values[0] + across * (values[1] - values[0])
    lower = values[2] + across * (values[3] - values[2])
    return upper + down * (lower - upper)
