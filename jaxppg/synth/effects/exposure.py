"""A camera's exposure control: when it works, and when it hunts."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxppg.synth.sampling import Sampler, leaky_sum, smooth_noise


def hunting(key: jax.Array, frames: int, fps: ArrayLike) -> jax.Array:
    """Samples log gains [T, 3] of unit variance, which wander smoothly or in a controller's steps.

    The white balance wanders too, by less.
    """
    sampler_key, noise_key = jax.random.split(key)
    sampler = Sampler(sampler_key, 8)
    corners_hz = jnp.full(4, sampler.log_uniform((0.2, 1.8)))
    wander = smooth_noise(noise_key, frames, fps, corners_hz, sampler.log_uniform((1.5, 10.0)))
    step = sampler.log_uniform((0.02, 1.0))
    level = jnp.where(sampler.chance(0.2), step * jnp.round(wander[0] / step), wander[0])
    return (level + 0.15 * sampler.uniform() ** 3 * wander[1:]).T


class Meter(NamedTuple):
    """What automatic exposure remembers between blocks of frames."""

    target: jax.Array  # The log brightness of the first frame; NaN before it.
    correction: jax.Array

    @classmethod
    def start(cls) -> "Meter":
        """Returns the state before the first frame."""
        return cls(jnp.asarray(np.float32("nan")), jnp.asarray(np.float32(0)))


def auto_exposure(
    meter: Meter, brightness: jax.Array, adaptation: jax.Array
) -> tuple[Meter, jax.Array]:
    """Returns the log gains [N] that pull the log `brightness` [N] back to the first frame's.

    Each frame corrects the share `adaptation` of the error that the last one had.
    """
    target = jnp.where(jnp.isnan(meter.target), brightness[0], meter.target)
    pulls = jnp.concatenate([meter.correction[None], adaptation * (target - brightness)])
    corrections = leaky_sum(pulls, 1 - adaptation)
    return Meter(target, corrections[-1]), corrections[:-1]
