"""Changing light: a screen's colours, a steady flicker, and the spot they make on a face."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxppg.synth.planes import Planes, to_rgb, to_yuv
from jaxppg.synth.sampling import Limits, Sampler, between, cycles, smooth_noise

SPOT_NUMBERS = 5
_SHOTS = 32


def screen_light(key: jax.Array, frames: int, fps: ArrayLike) -> jax.Array:
    """Samples a screen's log colours [T, 3], of about unit variance.

    Each shot has a colour, which changes as the shot plays. Shots end in a cut or a fade.
    """
    sampler_key, noise_key = jax.random.split(key)
    sampler = Sampler(sampler_key, 5 * _SHOTS + 16)
    lengths_s = sampler.log_uniform((1.0, 8.0)) * jnp.exp(0.5 * sampler.normal(_SHOTS))
    cuts_s, shots = jnp.cumsum(lengths_s), sampler.normal(_SHOTS, 4)
    times_s = (jnp.arange(frames) / fps + lengths_s[0] * sampler.uniform()) % cuts_s[-1]
    number = jnp.sum(times_s[:, None] >= cuts_s[:-1], -1)
    fade_s = jnp.where(sampler.chance(0.6), 1e-3, sampler.log_uniform((0.05, 0.6)))
    faded = jnp.clip((times_s - (cuts_s - lengths_s)[number]) / fade_s, 0, 1)[:, None]
    shot = faded * shots[number] + (1 - faded) * shots[number - 1]

    corners_hz = jnp.full(4, sampler.log_uniform((0.1, 2.5)))
    play = smooth_noise(noise_key, frames, fps, corners_hz, sampler.log_uniform((1.5, 10.0))).T
    angle = jnp.clip(sampler.uniform((-0.3, 1.9)), 0, np.pi / 2)  # From cuts alone to none.
    picture = jnp.cos(angle) * shot + jnp.sin(angle) * play
    return sampler.uniform() * picture[:, :1] + sampler.uniform((0.3, 1.0)) * picture[:, 1:]


def flicker(key: jax.Array, frames: int, fps: ArrayLike, rates_hz: Limits) -> jax.Array:
    """Samples a steady, nearly white flicker [T, 3], with an amplitude of about 1."""
    sampler_key, noise_key = jax.random.split(key)
    sampler = Sampler(sampler_key, 16)
    pace, size = sampler.uniform() * smooth_noise(noise_key, frames, fps, jnp.full(2, 0.1))
    rate_hz = sampler.log_uniform(rates_hz) * jnp.exp(0.03 * pace)
    wave = jnp.sin(2 * jnp.pi * (sampler.uniform() + cycles(rate_hz, fps))) * jnp.exp(0.1 * size)
    return wave[:, None] * (1 + 0.1 * sampler.normal(3))


def face_spot(units: jax.Array, face: Any, shape: tuple[int, ...]) -> jax.Array:
    """Returns where a nearby light falls, [H, W]: about 1 on the face, and 0 well beside it.

    Args:
        units: `SPOT_NUMBERS` random numbers in [0, 1), for its width, height, edge and tilt.
        face: The face's centre (x, y) and size, in pixels from the picture's corner.
        shape: The picture's height and width.
    """
    centre_x, centre_y, size = jnp.asarray(face)
    x = (np.arange(shape[1]) + 0.5 - centre_x) / size
    y = (np.arange(shape[0])[:, None] + 0.5 - centre_y) / size
    reach = jnp.hypot(x / between(units[0], (0.42, 0.8)), y / between(units[1], (0.52, 0.9)))
    lit = jnp.clip((1 - reach) / between(units[2], (0.1, 0.7)), 0, 1)
    return lit * (1 + between(units[3], (-0.4, 0.4)) * x + between(units[4], (-0.4, 0.4)) * y)


def relighting(planes: Planes, on_face: jax.Array, spot: jax.Array, whole: jax.Array) -> Planes:
    """Returns what a change of light adds to planes [T, H, W].

    Args:
        planes: The video.
        on_face: [T, 3], the relative change of each colour within `spot` [H, W].
        spot: From `face_spot`.
        whole: [T, 3], the relative change everywhere.
    """
    gains = (on_face[:, c, None, None] * spot + whole[:, c, None, None] for c in range(3))
    return to_yuv([gain * colour for gain, colour in zip(gains, to_rgb(planes), strict=True)])


def in_whole_levels(change: Planes, share: ArrayLike, in_rgb: ArrayLike = False) -> Planes:
    """Rounds a change to 8-bit levels of YUV or of RGB, so that smooth light becomes a staircase.

    So it does in video whose codec has taken away the noise that would dither it. A `share` under
    1 rounds part of the way, for video that keeps some.
    """
    as_rgb = to_yuv([jnp.round(255 * colour) / 255 for colour in to_rgb(change)])
    return tuple(
        plane + share * (jnp.where(in_rgb, other, jnp.round(plane)) - plane)
        for plane, other in zip(change, as_rgb, strict=True)
    )
