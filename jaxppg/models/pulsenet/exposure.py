"""Takes the distortion out of a changing exposure, before PulseNet's front end.

A pixel does not follow the exposure in proportion: the tone curve bends its response, and rounding
to 8 bits makes a staircase of it. So a slow swing of a few percent leaves overtones in the pulse's
band, and in the colours, that are stronger than a pulse. Each pixel's response is fitted over the
chunk, and made proportional. The swing stays, so that the network knows which band it hides.
"""

import jax
import jax.numpy as jnp
import numpy as np

from jaxppg._core.colour import luma
from jaxppg.models.pulsenet.patches import (
    PATCH,
    STEP_HZ,
    full_precision,
    patch_signals,
    patch_sums,
    room_light,
    smoothing,
)
from jaxppg.models.pulsenet.stft import BINS, BINS_HZ, cross_power, inverse_stft, stft

_DARK = 0.01  # Added before logarithms.
_LEAST_POWER = 2e-5  # Of log brightness, a hertz. A weaker change may be a pulse.
# Each of these is a ramp, from none of the correction to all of it.
_CORNERS_SHARE = (0.45, 0.75)  # Of the change. Ears and neck give them a third of a pulse.
_SWING = (0.008, 0.016)  # The deviation of the log exposure. Even a strong pulse has less.
# The response is a sum of bells over the log exposure. A colour's steps are 4% or more apart.
_BELL_WIDTH = 0.008
_BELL_CENTRES = _BELL_WIDTH * np.arange(-20, 21, dtype=np.float32)
_RIDGE = 1.0  # Leaves a chunk as it is where the exposure seldom crosses a bell.


def linear_exposure_signals(frames: jax.Array) -> jax.Array:
    """Computes `patch_signals` of the frames after `with_linear_exposure`."""
    return patch_signals(with_linear_exposure(frames))


def with_linear_exposure(frames: jax.Array) -> jax.Array:
    """Makes every pixel follow the exposure in proportion.

    Args:
        frames: Square face crops, [T, H, W, 3] RGB in [0, 1]. T is even.

    Returns:
        The same shape. Under a steady exposure, they are unchanged.
    """
    pairs = frames.reshape(-1, 2, *frames.shape[1:])
    images = (pairs[:, 0] + pairs[:, 1]) / 2
    with full_precision():
        level = log_exposure(images)[:, None]
        bells = jnp.exp(-0.5 * ((level - _BELL_CENTRES) / _BELL_WIDTH) ** 2)
        basis = jnp.concatenate([bells, level / _BELL_WIDTH], 1)
        basis -= basis.mean(0)
        # Fitted to changes, since the face's own slow drift would swamp the levels.
        changes = jnp.diff(basis, axis=0)
        solver = changes @ _inverse(changes.T @ changes + _RIDGE * jnp.eye(basis.shape[1]))
        # Differencing the solver, and not the pixels, gives the same sums with less work.
        solver = -jnp.diff(jnp.pad(solver, ((1, 1), (0, 0))), axis=0)
        pixels = images.reshape(len(images), -1)
        responses = (solver * jnp.exp(-level)).T @ pixels
        distortion = (basis * jnp.exp(level) * _ramp(level.std(), _SWING)) @ responses
    return jnp.maximum(pairs - distortion.reshape(images.shape)[:, None], 0).reshape(frames.shape)


def log_exposure(images: jax.Array) -> jax.Array:
    """Estimates the log of the exposure about its mean, from crops at 15 Hz: [S, H, W, 3] to [S].

    It is the brightness of the whole crop, at the times and frequencies where the corners share a
    strong change in it. Little of a pulse reaches the corners.
    """
    brightness = jnp.log(patch_sums(luma(images)) / PATCH**2 + _DARK)
    changes = jnp.diff(brightness, axis=0, prepend=brightness[:1])
    common = changes.mean(1)
    for _ in range(2):  # Patches that move or blink count for less.
        weights = 1 / (jnp.mean((changes - common[:, None]) ** 2, 0) + 1e-6)
        common = changes @ weights / weights.sum()

    whole, corners = stft(common), stft(room_light(changes.T))
    powers = jnp.stack([cross_power(whole, whole), cross_power(whole, corners)])
    powers /= _LEAST_POWER * (2 * np.sin(np.pi * BINS_HZ / STEP_HZ)) ** 2  # Undoes the difference.
    power, shared = smoothing(len(whole), 2.0) @ powers @ smoothing(BINS, 0.5).T
    gains = power**2 / (power**2 + 1) * _ramp(shared / (power + 1e-6), _CORNERS_SHARE)
    level = jnp.cumsum(inverse_stft(whole * jnp.tile(gains, 2), len(images)))
    return level - level.mean()


def _ramp(values: jax.Array, ends: tuple[float, float]) -> jax.Array:
    return jnp.clip((values - ends[0]) / (ends[1] - ends[0]), 0, 1)


def _inverse(matrix: jax.Array) -> jax.Array:
    """Inverts a positive definite matrix by Newton's iteration, since ONNX has no solver."""
    identity = jnp.eye(len(matrix))
    inverse = identity / jnp.sum(matrix * identity)
    for _ in range(24):
        inverse = inverse @ (2 * identity - matrix @ inverse)
    return inverse
