"""A camera's own motion. A shake is [T, 4]: right and down in face sizes, log zoom, and roll."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxppg._core import bilinear
from jaxppg.synth.sampling import Sampler, smooth_noise

_DRIFT = np.array([0.05, 0.05, 0.045, 0.06], np.float32)  # The largest standard deviations.
_BOUNCE = np.array([0.03, 0.09, 0.03, 0.044], np.float32)  # The third is brightness, not zoom.
_BOUNCE_SHARES = np.array([0.5, 0.9, 0.75, 0.7], np.float32)


def handheld(key: jax.Array, frames: int, fps: ArrayLike) -> tuple[jax.Array, jax.Array]:
    """Samples a camera in the hand: its slow drift, and its smaller, quicker tremor."""
    sampler_key, noise_key = jax.random.split(key)
    sampler = Sampler(sampler_key, 16)
    corners_hz = jnp.stack([sampler.log_uniform((0.1, 0.8)), sampler.log_uniform((1.2, 7.0))])
    order = sampler.log_uniform((1.5, 8.0))
    drift, tremor = jnp.split(smooth_noise(noise_key, frames, fps, corners_hz.repeat(4), order), 2)
    sizes = sampler.uniform((0.2, 1.0)) * _DRIFT * jnp.exp(0.3 * sampler.normal(4))
    return sizes * drift.T, sampler.log_uniform((0.05, 0.35)) * sizes * tremor.T


def bounce(key: jax.Array, frames: int, fps: ArrayLike) -> tuple[jax.Array, jax.Array]:
    """Samples the shake of a treadmill or a dashboard, and its change of brightness [T]."""
    sampler = Sampler(key, 24)
    sizes = _BOUNCE * jnp.exp(sampler.uniform((-2.2, 0.0), 4))
    sizes *= sampler.uniform((0, 1), 4) < _BOUNCE_SHARES
    # The picture rises and brightens at each step, and may sway and roll at every second one.
    multiples = jnp.where(sampler.uniform((0, 1), 4) < np.array([0.5, 0, 0, 0.5]), 0.5, 1.0)
    turns = sampler.log_uniform((0.7, 3.0)) * multiples * jnp.arange(frames)[:, None] / fps
    waves = jnp.sin(2 * jnp.pi * (turns + sampler.uniform((0, 1), 4))) * sizes
    return waves.at[:, 2].set(0), waves[:, 2]


def shaken(plane: jax.Array, shake: jax.Array, face: jax.Array) -> jax.Array:
    """Moves one picture [H, W] by a shake [4], about the `face`: its (x, y) and size in pixels."""
    right, down, zoom, roll = shake
    centre_x, centre_y, size = face
    x = np.arange(plane.shape[1]) + 0.5 - centre_x - size * right
    y = np.arange(plane.shape[0])[:, None] + 0.5 - centre_y - size * down
    cos, sin = jnp.exp(-zoom) * jnp.cos(roll), jnp.exp(-zoom) * jnp.sin(roll)
    from_x, from_y = centre_x - 0.5 + cos * x + sin * y, centre_y - 0.5 + cos * y - sin * x
    return bilinear.sample(plane, from_x, from_y)
