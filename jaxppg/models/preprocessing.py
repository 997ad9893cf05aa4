"""Functions that turn one chunk of crops, [T, H, W, 3] RGB in [0, 1], into a network's input.

rPPG-Toolbox takes its statistics over a whole video. We take them over the chunk, so that a video
of any length can be read as it streams.
"""

import jax
import jax.numpy as jnp
import numpy as np

from jaxppg._core.colour import luma
from jaxppg._core.numerics import centre, exact_matmul, standardize, unit_variance
from jaxppg._core.records import CropSpec

_TREND_FRAMES = 5.3  # At 25 frames a second, removing this trend halves a pulse of 53 bpm.
_POOL_SHARE = 3 / 16  # Of the crop's side: about a cheek.
_LEAST_VARIANCE = 1e-8  # A clipped or frozen pixel must not outweigh the skin.


def toolbox_crop(size: int) -> CropSpec:
    """Returns rPPG-Toolbox's crop: an upright face box, enlarged by half, `size` pixels a side."""
    return CropSpec(size, size, kind="box", scale=1.5)


def temporal(frames: jax.Array) -> jax.Array:
    """Subtracts each pixel's mean over time, and scales the whole chunk to unit variance.

    The still picture is some 300 times as strong as the pulse in it. A network that is given both
    learns slowly, and in a short run often not at all.

    Args:
        frames: [T, H, W, C].

    Returns:
        An array of the same shape. A still picture gives zeros.
    """
    return unit_variance(centre(frames, axis=0), axis=None)


def pooled(frames: jax.Array) -> jax.Array:
    """Removes each pixel's trend, weights it by its inverse variance, and blurs across the face.

    After `temporal`, motion and noise are still some 20 times the pulse's power. A network with
    one label for a whole chunk gets too weak a gradient to learn to average them away.

    Args:
        frames: [T, H, W, C].

    Returns:
        An array of the same shape, at unit variance. A still picture gives zeros.
    """
    changes = centre(frames, axis=0)
    changes -= _smooth(changes, 0, _TREND_FRAMES)
    changes /= jnp.mean(changes**2, (0, 3), keepdims=True) + _LEAST_VARIANCE
    for axis in (1, 2):
        changes = _smooth(changes, axis, _POOL_SHARE * frames.shape[axis])
    return unit_variance(changes, axis=None)


def _smooth(x: jax.Array, axis: int, sigma: float) -> jax.Array:
    """Averages along an axis under a Gaussian, over as much of it as lies inside `x`."""
    places = np.arange(x.shape[axis], dtype=np.float32)
    weights = np.exp(-0.5 * ((places[:, None] - places) / np.float32(sigma)) ** 2)
    weights[weights < 1e-6] = 0  # Subnormal numbers are slow.
    return jnp.moveaxis(exact_matmul(jnp.moveaxis(x, axis, -1), weights / weights.sum(0)), -1, axis)


def standardised(frames: jax.Array) -> jax.Array:
    """Scales the whole chunk to zero mean and unit variance: rPPG-Toolbox's Standardized."""
    return standardize(frames, axis=None)


def normalised_differences(frames: jax.Array) -> jax.Array:
    """Returns rPPG-Toolbox's DiffNormalized frames (Chen and McDuff 2018).

    Args:
        frames: [T, H, W, C].

    Returns:
        An array of the same shape: the difference of each frame and the next over their sum, at
        unit variance, and then a frame of zeros.
    """
    steps = (frames[1:] - frames[:-1]) / (jnp.abs(frames[1:] + frames[:-1]) + 1e-7 / 255)
    return jnp.concatenate([unit_variance(steps, axis=None), jnp.zeros_like(frames[:1])])


def repeat_last(frames: jax.Array) -> jax.Array:
    """Repeats the last frame, for a network that takes differences and must give T samples."""
    return jnp.concatenate([frames, frames[-1:]])


def to_yuv(frames: jax.Array) -> jax.Array:
    """Converts RGB to YUV as OpenCV does, with every channel in [0, 1]."""
    y = luma(frames)
    u, v = 0.492 * (frames[..., 2] - y), 0.877 * (frames[..., 0] - y)
    return jnp.stack([y, u + 128 / 255, v + 128 / 255], -1)
