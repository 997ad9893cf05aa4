"""Frames a portrait as the face tracker's crops are framed, with the tracker's own errors.

A track is [T, 4]: the crop's centre (right, down) in face sizes, its log size and its roll in
radians. benchmarks/synthesis/online_checks.py measures the constants on stored synthetic clips.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxppg._core.records import CropSpec
from jaxppg.synth.fusion import once
from jaxppg.synth.portrait.animator import GRID_SPACING, View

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

_BOX_SLACK = 0.3  # As in `faces.crop`: how far a face may stray before its box moves.
_GRID_POINTS_PER_FACE = 14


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

    def advance(state: jax.Array, inputs: jax.Array) -> tuple[jax.Array, jax.Array]:
        halfway = state[0] + pull * (inputs[0] - state[0])
        corrected = state[1] + pull * (halfway - state[1])
        jitter = fade * state[2] + inputs[1]
        return jnp.stack([halfway, corrected, jitter]), inputs[0] - corrected + jitter

    start = jnp.stack([missed[0], missed[0], step * normal[1] * jax.lax.rsqrt(1 - fade**2)])
    _, errors = jax.lax.scan(advance, start, jnp.stack([missed, step * normal[3:]], 1))
    track = own + TURN_SHIFT * turn + BIAS + BIAS_SPREAD * normal[2] + errors
    return _held(track) if crop.kind == "box" else track


def _held(track: jax.Array) -> jax.Array:
    """Returns an upright box that stays where it is until the face leaves it."""

    def hold(box: jax.Array, face: jax.Array) -> tuple[jax.Array, jax.Array]:
        strayed = jnp.hypot(*(face - box)[:2]) > _BOX_SLACK * jnp.exp(box[2])
        box = jnp.where(strayed | (abs(jnp.expm1(face[2] - box[2])) > _BOX_SLACK), face, box)
        return box, box

    upright = track.at[:, 3].set(0)
    return jax.lax.scan(hold, upright[0], upright)[1]


def crop_view(
    track: jax.Array, crop: CropSpec, face_pixels_xy: jax.Array, frame_size: tuple[int, int]
) -> View:
    """Returns the coarse grid of the crops at `track` [N, 4]. It may reach past their last pixel.

    Args:
        track: Where each crop lies.
        crop: Its size and scale.
        face_pixels_xy: [2], the recorded frame's pixels in a face size, across and down.
        frame_size: The recorded frame's height and width. Past its edge, the edge repeats.
    """
    spacing = min(max(round(face_pixels(crop) / _GRID_POINTS_PER_FACE), 1), GRID_SPACING)
    down, across = (
        (spacing * np.arange(math.ceil(side / spacing) + 1) - side / 2) / face_pixels(crop)
        for side in (crop.height, crop.width)
    )
    shape = (len(down), len(across))
    across, down = (grid.ravel() for grid in np.meshgrid(across, down))
    centre_x, centre_y, log_size, roll = track.T[..., None]
    cos, sin = once(lambda: (jnp.exp(log_size) * jnp.cos(roll), jnp.exp(log_size) * jnp.sin(roll)))
    x = centre_x + (cos * across - sin * down) * (face_pixels_xy[1] / face_pixels_xy[0])
    y = centre_y + sin * across + cos * down
    reach = np.array(frame_size[::-1]) / 2 / face_pixels_xy
    x, y = once(lambda: (jnp.clip(x, -reach[0], reach[0]), jnp.clip(y, -reach[1], reach[1])))
    return View(x, y, shape, spacing, reach)
