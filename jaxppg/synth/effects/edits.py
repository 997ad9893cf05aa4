"""What is done to a compressed recording before it is saved again.

The same `Edit` changes the whole frames of a stored clip, and the crops of an online one.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from jaxppg.synth.effects import exposure, light, shake
from jaxppg.synth.planes import Planes
from jaxppg.synth.ranges import Ranges
from jaxppg.synth.sampling import Sampler, frame_noise

KINDS = ("shrunk", "grey", "dimmed", "thinned", "shaken", "handheld", "screen")


class Edit(NamedTuple):
    """One clip's edit. A part that the clip lacks has the value that changes nothing."""

    chosen: dict[str, jax.Array]  # Whether it has each of `KINDS`.
    screen: jax.Array  # [T, 3], the relative change of the colours on the face
    exposure: jax.Array  # [T, 3], the relative change everywhere
    drift: jax.Array  # [T, 4], a hand-held camera's slow motion
    tremor: jax.Array  # [T, 4], its quick motion
    bounce: jax.Array  # [T, 4], a steady shake
    brightness: jax.Array
    noise: jax.Array  # Added to luma, in levels.
    scale: jax.Array  # Of the frame's sides.
    frame_step: jax.Array  # One frame in this many is kept.

    @property
    def shake(self) -> jax.Array:
        """All of the camera's motion, [T, 4]."""
        return self.drift + self.tremor + self.bounce


def sample_edit(key: jax.Array, ranges: Ranges, frames: int, fps: ArrayLike) -> Edit:
    """Samples an edit from the ranges of a `CodecConfig`."""
    sampler_key, screen_key, hunting_key, hand_key, bounce_key = jax.random.split(key, 5)
    sampler = Sampler(sampler_key, 16)
    has = {kind: sampler.chance(getattr(ranges, f"{kind}_share")) for kind in KINDS}
    screen = has["screen"] * sampler.log_uniform((0.002, 0.03))
    hunts = has["handheld"] * sampler.chance(0.85) * sampler.log_uniform((0.005, 0.07))
    drift, tremor = (has["handheld"] * part for part in shake.handheld(hand_key, frames, fps))
    bounce, brighter = (has["shaken"] * part for part in shake.bounce(bounce_key, frames, fps))
    return Edit(
        chosen=has,
        screen=jnp.expm1(screen * light.screen_light(screen_key, frames, fps)),
        exposure=jnp.expm1(hunts * exposure.hunting(hunting_key, frames, fps)) + brighter[:, None],
        drift=drift,
        tremor=tremor,
        bounce=bounce,
        brightness=jnp.where(has["dimmed"], sampler.uniform((0.35, 0.8)), 1),
        noise=has["dimmed"] * sampler.uniform((0.0, 3.0)),
        scale=jnp.where(has["shrunk"], sampler.uniform((0.38, 0.8)), 1),
        frame_step=1 + has["thinned"] * (1 + sampler.chance(0.25)),
    )


def graded(
    key: jax.Array, edit: Edit, planes: Planes, numbers: jax.Array, averaged: ArrayLike = 1.0
) -> Planes:
    """Dims and greys the frames `numbers`. Each pixel averages `averaged` recorded ones a side."""
    luma, *chroma = (edit.brightness * plane for plane in planes)
    noise = 3**0.5 * frame_noise(key, numbers, luma.shape[1:])
    luma += edit.noise / jnp.maximum(averaged, 1) * noise
    return luma, *(plane * ~edit.chosen["grey"] for plane in chroma)
