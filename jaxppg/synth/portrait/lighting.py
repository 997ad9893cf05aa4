"""The light on a portrait, the room behind it, and a hand that may come between."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from jaxppg.synth.effects.light import screen_light
from jaxppg.synth.ranges import Ranges
from jaxppg.synth.sampling import Sampler, smooth_images, smooth_noise


class Lighting(NamedTuple):
    """One clip's lights, in linear RGB. Directions are (right, down, towards the camera)."""

    ambient: jax.Array  # [T, 3]
    directions: jax.Array  # [2, 3] of a lamp and of a screen
    colours: jax.Array  # [T, 2, 3] of the same two
    gloss: jax.Array
    room_gain: jax.Array  # [T] how the light on the room behind changes


def sample_lighting(
    key: jax.Array, ranges: Ranges, stride: jax.Array, fps: ArrayLike, *, nir: ArrayLike
) -> Lighting:
    """Samples ambient light, a lamp and a screen. `stride` [T] is the rhythm of exercise."""
    sampler_key, noise_key = jax.random.split(key)
    sampler = Sampler(sampler_key, 32)
    contrast = sampler.uniform(ranges.light_contrast)
    tints = jnp.exp(ranges.colour_cast * sampler.normal(2, 3) * jnp.logical_not(nir))
    directions = sampler.normal(2, 3) * jnp.array([[0.6, 0.35, 0], [0.2, 0.2, 0]])
    directions += jnp.array([[0, -0.4, 1], [0, 0.2, 1]])

    # A screen also lights the room a little. A film is stronger, and lights the face alone.
    picture = screen_light(noise_key, len(stride), fps)
    picture = jnp.where(nir, picture[:, 1:2], picture)
    screen = sampler.chance(ranges.screen_share) * sampler.log_uniform((0.004, 0.08))
    screen *= 1 + 0.8 * jnp.tanh(picture)
    film = sampler.chance(ranges.film_share) * sampler.log_uniform((0.01, 0.16))
    film *= jnp.where(nir, 0, 1 + jnp.tanh(picture / 2))

    # Someone who exercises moves through uneven light, and may shake the lamp or the camera too.
    throb = sampler.chance(0.7) * sampler.log_uniform((0.003, 0.04)) * stride
    lamp = 1.3 * contrast * tints[0] * jnp.ones((len(stride), 1))
    return Lighting(
        ambient=(1 - contrast) * tints[1] * (1 + throb[:, None]),
        directions=directions / jnp.linalg.norm(directions, axis=-1, keepdims=True),
        colours=jnp.stack([lamp * (1 + throb[:, None]), screen + film], 1),
        gloss=sampler.log_uniform(ranges.gloss),
        room_gain=1 + sampler.chance(0.6) * throb + sampler.uniform((0, 0.3)) * screen[:, 1],
    )


def sample_room(key: jax.Array, height: int, width: int, *, nir: ArrayLike) -> jax.Array:
    """Samples a background in linear light, [3, H, W]: a wall, with shadows and objects."""
    sampler = Sampler(key, 160)
    shadows, things, grain = smooth_images(sampler.normal(3, 6, 6), height, width)
    colours = sampler.log_uniform((0.04, 0.6), 2, 1) * jnp.exp(
        sampler.uniform((0.0, 0.8), 2, 1) * sampler.normal(2, 3) * jnp.logical_not(nir)
    )
    thing = jax.nn.sigmoid(sampler.log_uniform((3, 40)) * (things - sampler.uniform((0, 2.5))))
    wall, other = colours[:, :, None, None]
    pattern = sampler.uniform() ** 3 * 0.4 * jnp.sin(sampler.uniform((4, 25)) * grain)
    return jnp.minimum((wall + thing * (other - wall)) * jnp.exp(0.15 * shadows + pattern), 1)


def sample_hand(key: jax.Array, ranges: Ranges, frames: int, fps: ArrayLike) -> jax.Array:
    """Samples the fingertips' place [T, 2], in face sizes. Mostly they are far below the face."""
    sampler_key, noise_key = jax.random.split(key)
    sampler = Sampler(sampler_key, 8)
    urge, *rubbing = smooth_noise(noise_key, frames, fps, jnp.array([0.08, 0.8, 0.8]))
    raised = sampler.chance(ranges.hand_share) * jax.nn.sigmoid(
        6 * (urge - sampler.uniform((-1, 0.7)))
    )
    reach = jnp.array([sampler.uniform((-0.3, 0.3)), sampler.uniform((-0.15, 0.4))])
    reach += sampler.log_uniform((0.002, 0.03)) * jnp.stack(rubbing, -1)
    lowered = 2 * (1 - raised) + 20 * (1 - raised) ** 16  # At rest, it is out of any frame.
    return reach.at[:, 1].add(lowered)
