"""A model of the face tracker: where it puts an online clip's crops, with its own errors.

A track is [T, 4]: the crop's centre (right, down) in face sizes, its log size and its roll in
radians. benchmarks/synthesis/online_checks.py measures the constants on stored synthetic clips.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxppg._core.records import CropSpec
from jaxppg.synth.fusion import unrolled_steps
from jaxppg.synth.sampling import Sampler, leaky_sum

TURN_SHIFT = 0.34  # How far the track's centre moves as the head turns, in face sizes a radian.
LAG_S = 1.0  # Face Mesh corrects optical flow through two lags of this length.
# Until it has, the track is off by these shares of the head's own motion, and of its turn.
MISSED_MOTION = np.array([-0.04, -0.015, -0.025, -0.33], np.float32)
MISSED_TURN = np.array([0.04, 0.07, 0, 0], np.float32)
# Each clip's steady error: its mean and standard deviation.
BIAS = np.array([0, -0.004, -0.015, 0.006], np.float32)
BIAS_SPREAD = np.array([0.005, 0.0085, 0.022, 0.0085], np.float32)
# The rest is a random walk that fades. These are its steps at 30 fps, in the median clip.
JITTER_STEP = np.array([0.00018, 0.00031, 0.00064, 0.00039], np.float32)
JITTER_SPREAD = 0.4  # Of their logarithm, between clips.
_JITTER_FADE_S = 2.0
_MISSED_TREMOR = (0.01, 0.12)  # The share of a hand's tremor that the tracker does not follow.

_BOX_SLACK = 0.3  # As in `faces.crop`: how far a face may stray before its box moves.


def face_pixels(crop: CropSpec) -> float:
    """Returns how many of the crop's pixels span a face, forehead to chin."""
    return max(crop.height, crop.width) / crop.scale


def sample_track(key: jax.Array, pose: jax.Array, fps: ArrayLike, crop: CropSpec) -> jax.Array:
    """Samples where the tracker puts the crop [T, 4], given the head's true pose [T, 6]."""
    normal = jax.random.normal(key, (len(pose) + 3, 4))
    own, turn = pose[:, np.array([0, 1, 2, 5])], jnp.pad(pose[:, 3:5], ((0, 0), (0, 2)))
    missed = MISSED_MOTION * own + MISSED_TURN * turn
    pull, fade = 1 - jnp.exp(-1 / (fps * LAG_S)), jnp.exp(-1 / (fps * _JITTER_FADE_S))
    step = JITTER_STEP * jnp.exp(JITTER_SPREAD * normal[0, 0]) * jnp.sqrt(30 / fps)
    lagging = pull**2 * leaky_sum(leaky_sum((missed - missed[0]).T, 1 - pull), 1 - pull).T
    steps = normal[3:].at[0].set(normal[1] * jax.lax.rsqrt(1 - fade**2)) * step
    errors = missed - missed[0] - lagging + leaky_sum(steps.T, fade).T
    track = own + TURN_SHIFT * turn + BIAS + BIAS_SPREAD * normal[2] + errors
    return _held(track) if crop.kind == "box" else track


def _held(track: jax.Array) -> jax.Array:
    """Returns an upright box that stays where it is until the face leaves it."""

    def hold(box: jax.Array, face: jax.Array) -> tuple[jax.Array, jax.Array]:
        strayed = jnp.hypot(*(face - box)[:2]) > _BOX_SLACK * jnp.exp(box[2])
        box = jnp.where(strayed | (abs(jnp.expm1(face[2] - box[2])) > _BOX_SLACK), face, box)
        return box, box

    upright = track.at[:, 3].set(0)
    return jax.lax.scan(hold, upright[0], upright, unroll=unrolled_steps())[1]


def missed_shake(sampler: Sampler, drift: jax.Array, tremor: jax.Array) -> jax.Array:
    """Samples the part of a hand-held camera's motion [T, 4] that is left in the crops."""
    return sampler.log_uniform(_MISSED_TREMOR, 4) * (tremor + 0.15 * drift)


def face_motion(pose: Any) -> Any:
    """Returns the place of the face's centre [T, 2], in face sizes, given the head's pose."""
    return pose[:, :2] + TURN_SHIFT * pose[:, 3:5]
