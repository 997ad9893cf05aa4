"""A model of `disturbances` in JAX: what they do to the face crops of an online clip.

Each function takes decoded planes and the face's position in the recorded frame, [T, 2] in pixels,
and returns both changed. `scale` is the recorded pixels for each pixel of a crop.
"""

import jax
import jax.numpy as jnp
import numpy as np

from jaxppg.synth import disturbances as ranges
from jaxppg.synth.sampling import Range, Sampler, mix, product
from jaxppg.video.frame import RGB_TO_STORED, STORED_TO_RGB

Planes = tuple[jax.Array, ...]  # Y, U and V, each [T, h, w] in levels of 255 above its black.

_TO_RGB, _TO_YUV = 255 * STORED_TO_RGB[:, :3], RGB_TO_STORED / 255  # For RGB in levels of 255.
_FRAME_SIDES = 1.15  # A recorded frame's side, in crops.
_MISSED = (0.01, 0.12)  # The share of a shake that the tracker does not follow.


def hand_held(
    key: jax.Array, times_s: jax.Array, scale: float, planes: Planes, motion: jax.Array
) -> tuple[Planes, jax.Array]:
    """Moves the camera as a hand does, while its exposure hunts.

    The tracker follows the face, so the crops keep the light and a little of the shake.
    """
    sampler = Sampler(key, 1024)
    height, width = planes[0].shape[1:]
    sizes = ranges.DRIFT * sampler.uniform((0.2, 1.0)) * jnp.exp(0.3 * sampler.normal(4))
    drift = sizes * _wander(sampler, times_s, 4, *ranges.DRIFT_HZ)
    shake = sizes * _wander(sampler, times_s, 4, *ranges.SHAKE_HZ)
    shake *= sampler.log_uniform(ranges.SHAKE_OVER_DRIFT)
    depth = sampler.chance(ranges.HUNTING_SHARE) * sampler.log_uniform(ranges.HUNTING_DEPTH)
    gain = jnp.expm1(depth * _wander(sampler, times_s, 1, *ranges.HUNTING_HZ))[..., None]

    side = _FRAME_SIDES * max(height, width)
    y, x = np.mgrid[:height, :width] - np.array([height - 1, width - 1])[:, None, None] / 2
    missed = sampler.log_uniform(_MISSED, 4) * (shake + 0.15 * drift)

    def shaken(plane: jax.Array) -> jax.Array:
        across, down = slopes_of(plane.mean(0))
        moves = jnp.stack(
            [side * across, side * down, x * down - y * across, x * across + y * down]
        )
        return plane + product(missed, moves.reshape(4, -1)).reshape(plane.shape)

    changes = _rounded(sampler, tuple(gain * plane for plane in planes))
    moved = tuple(shaken(plane) + change for plane, change in zip(planes, changes, strict=True))
    return moved, motion + (drift + shake)[:, :2] * side * scale


def screen_lit(
    key: jax.Array, times_s: jax.Array, scale: float, planes: Planes, motion: jax.Array
) -> tuple[Planes, jax.Array]:
    """Lights the face, and not the crop's corners, with a screen's changing colours."""
    del scale
    sampler = Sampler(key, 1024)
    play = _wander(sampler, times_s, 4, *ranges.PLAY_HZ)
    lengths_s = sampler.log_uniform(ranges.SHOT_S) * jnp.exp(0.5 * sampler.normal(ranges.SHOTS))
    cuts_s, shots = jnp.cumsum(lengths_s), sampler.normal(ranges.SHOTS, 4)
    angle = jnp.clip(sampler.uniform((-0.3, 1.9)), 0, np.pi / 2)  # From cuts alone to none.
    fade_s = jnp.where(sampler.chance(0.6), 1e-3, sampler.log_uniform(ranges.FADE_S))
    since_s = times_s[:, None] % cuts_s[-1] - cuts_s[:-1]
    shot = shots[0] + product(jnp.clip(since_s / fade_s, 0, 1), jnp.diff(shots, axis=0))
    picture = jnp.cos(angle) * shot + jnp.sin(angle) * play
    colours = sampler.uniform() * picture[:, :1] + sampler.uniform((0.3, 1.0)) * picture[:, 1:]
    gains = jnp.expm1(sampler.log_uniform(ranges.SCREEN_DEPTH) * colours)

    y, x = (np.linspace(-1, 1, side) for side in planes[0].shape[1:])
    reach = jnp.hypot(y[:, None] / sampler.uniform((1.0, 1.7)), x / sampler.uniform((0.8, 1.5)))
    lit = jnp.clip((1 - reach) / sampler.uniform((0.15, 0.7)), 0, 1)
    lit *= 1 + 0.15 * sampler.uniform() * (sampler.normal() * x + sampler.normal() * y[:, None])
    rgb = _mixed(_TO_RGB, planes)
    added = _mixed(_TO_YUV, tuple(lit * gains[:, c, None, None] * rgb[c] for c in range(3)))
    return tuple(map(jnp.add, planes, _rounded(sampler, added))), motion


def slopes_of(picture: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Returns a picture's slopes across and down, for each pixel."""
    padded = jnp.pad(picture, 1, mode="edge")
    return (padded[1:-1, 2:] - padded[1:-1, :-2]) / 2, (padded[2:, 1:-1] - padded[:-2, 1:-1]) / 2


def _rounded(sampler: Sampler, changes: Planes) -> Planes:
    """Rounds a change to whole levels, of YUV or of RGB, so that smooth light is a staircase.

    A codec has taken away the noise that would dither it, but some clips keep a share.
    """
    share, in_rgb = sampler.uniform((0.4, 1.3)).clip(max=1), sampler.chance(0.3)
    as_rgb = _mixed(_TO_YUV, tuple(map(jnp.round, _mixed(_TO_RGB, changes))))
    return tuple(
        change + share * (jnp.where(in_rgb, other, jnp.round(change)) - change)
        for change, other in zip(changes, as_rgb, strict=True)
    )


def _mixed(matrix: np.ndarray, planes: Planes) -> Planes:
    return tuple(mix(row, planes) for row in matrix.astype(np.float32))


def _wander(
    sampler: Sampler, times_s: jax.Array, count: int, low_hz: float, ends_hz: Range
) -> jax.Array:
    """Samples [T, count] signals of unit variance, whose spectrum ends or falls in `ends_hz`."""
    high_hz, tail = sampler.log_uniform(ends_hz), jnp.where(sampler.chance(0.5), 1.0, 4.0)
    rates_hz = low_hz * (tail * high_hz / low_hz) ** sampler.uniform((0, 1), count, ranges.SINES)
    sizes = jnp.minimum(high_hz / rates_hz, 1) ** sampler.uniform((0.5, 2.0))
    sizes *= jax.lax.rsqrt(jnp.sum(sizes**2, 1, keepdims=True) / 2)
    turns = rates_hz * times_s[:, None, None] + sampler.uniform((0, 1), count, ranges.SINES)
    return jnp.sum(sizes * jnp.sin(2 * jnp.pi * turns), -1)
