"""A portrait with a pulse, in motion."""

import dataclasses
import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxppg._core.jit import compiled
from jaxppg.synth import skin
from jaxppg.synth.portrait.animator import (
    Moment,
    StaticScene,
    View,
    pack_texture,
    render,
    render_skin,
)
from jaxppg.synth.portrait.appearance import sample_appearance
from jaxppg.synth.portrait.config import PortraitConfig
from jaxppg.synth.portrait.lighting import Lighting, sample_hand, sample_lighting, sample_room
from jaxppg.synth.portrait.motion import TWITCHES, Motion, driven_motion, sample_motion, with_body
from jaxppg.synth.portrait.people import Person
from jaxppg.synth.portrait.source import MAP_SIDE, SourcePortrait
from jaxppg.synth.ranges import Ranges
from jaxppg.synth.sampling import Sampler, smooth_images, smooth_noise
from jaxppg.synth.scene import Physiology, Scene

_ARRIVAL_SPREAD_S = 0.015  # The pulse reaches parts of the face at slightly different times.
_ROOM_SIDE = 64  # Of the room's picture, where a crop looks it up.
_SKIN, _PERFUSION = 2, 3  # In `StaticScene.maps`.


class Portrait(NamedTuple):
    """Everything that was sampled for one clip, ready to render."""

    scene: StaticScene
    lighting: Lighting
    moments: Moment  # [T, ...]
    skin_type: jax.Array


def portrait_scene(
    key: jax.Array,
    config: PortraitConfig,
    person: Person,
    ranges: Ranges,
    physiology: Physiology,
    depth: skin.PulseDepth,
    *,
    fps: float,
    size: tuple[int, int],
) -> Scene:
    """Samples a portrait on the host, with the learned parts that the config names."""
    driven = None
    if config.driving_videos and not config.animator_checkpoint:
        driven = driven_motion(key, config.videos(), len(physiology.pulse), fps)
    portrait = compiled(sample_portrait, "room_size", seldom_run=True)(
        key, ranges, person.source, physiology, depth, fps, driven, room_size=size
    )
    if attention := config.attention_weights():
        from jaxppg.synth.portrait.learned.attention import attention_map

        portrait = with_perfusion(portrait, attention_map(person.source, attention))
    motion = jax.device_get(portrait.moments.motion)
    yaw, pitch, roll = np.rad2deg(motion.pose[:, 3:].T)
    activity = "exercise" if motion.stride.any() else "talk" if motion.jaw.any() else "still"
    scene = Scene(
        light=functools.partial(compiled(portrait_light), portrait),
        skin_masks=functools.partial(compiled(portrait_skin), portrait),
        face=(size[1] / 2, size[0] / 2, float(portrait.scene.face_pixels[1])),
        subject=person.subject,
        labels={"head_yaw_deg": yaw, "head_pitch_deg": pitch, "head_roll_deg": roll},
        attributes={
            **person.attributes,
            "skin_type": int(portrait.skin_type),
            "motion": "driven" if config.driving_videos else activity,
        },
    )
    if animator := config.animator_weights():
        from jaxppg.synth.portrait.learned.animator import animate

        parts = (portrait.scene, portrait.lighting, portrait.moments)
        light, skin_masks = animate(key, config, animator, *parts, fps=fps, nir=bool(depth.nir))
        # The model's keypoints say nothing of angles, so the head's pose is not known.
        return dataclasses.replace(scene, light=light, skin_masks=skin_masks, labels={})
    return scene


def sample_portrait(
    key: jax.Array,
    ranges: Ranges,
    source: SourcePortrait,
    physiology: Physiology,
    depth: skin.PulseDepth,
    fps: ArrayLike,
    driven: Motion | None = None,
    *,
    is_driven: ArrayLike = True,
    room_size: tuple[int, int] = (_ROOM_SIDE, _ROOM_SIDE),
    crop_face_pixels: float | None = None,
) -> Portrait:
    """Samples everything about one portrait: appearance, motion, light and blood.

    Args:
        key: A JAX random key.
        ranges: Those of a `PortraitConfig`, with `face_pixels` for its `face_size`.
        source: The photograph.
        physiology: The person's pulse and breathing, which also set the number of frames.
        depth: The pulse's depth, and whether the light is near infrared.
        fps: Frames a second.
        driven: Motion from a driving video, or None to generate it.
        is_driven: Whether this clip takes `driven`.
        room_size: The height and width of the room's picture, which fills the recorded frame.
        crop_face_pixels: For a portrait that is rendered straight into a crop, the crop's pixels
            in a face size.
    """
    keys, nir = iter(jax.random.split(key, 8)), depth.nir
    sampler = Sampler(next(keys), 96)
    appearance = sample_appearance(next(keys), ranges, source, nir=nir)
    motion = sample_motion(next(keys), ranges, physiology, fps)
    if driven is not None:
        motion = jax.tree.map(functools.partial(jnp.where, is_driven), driven, motion)
    motion = with_body(next(keys), ranges, motion, physiology, fps)
    lighting = sample_lighting(next(keys), ranges, motion.stride, fps, nir=nir)

    face_pixels = sampler.uniform(ranges.face_pixels)
    slope_y, slope_x = jnp.clip(jnp.stack(jnp.gradient(source.depth, 2 / MAP_SIDE)), -2, 2)
    lateness = smooth_images(sampler.normal(7, 7), MAP_SIDE, MAP_SIDE)
    maps = [slope_x, slope_y, appearance.skin, appearance.perfusion, appearance.lenses, lateness]
    twitches = sampler.normal(TWITCHES, 5) * np.array([0.17, 0.25, 0.003, 0.004, 0.03])
    blur_texels = _blur_texels(len(source.picture) / 2, face_pixels, crop_face_pixels)
    scene = StaticScene(
        texture=pack_texture(appearance, blur_texels),
        depth=jnp.asarray(source.depth),
        maps=jnp.stack(maps),
        features=source.features,
        twitches=twitches,
        face_pixels=face_pixels * jnp.array([sampler.uniform((0.94, 1.06)), 1]),
        pulse_gain=depth.gain(appearance.melanin),
        skin_colour=appearance.skin_colour,
        room=sample_room(next(keys), *room_size, nir=nir),
    )

    frames = len(physiology.pulse)
    flush = sampler.uniform(ranges.flush) * smooth_noise(next(keys), frames, fps, jnp.full(2, 0.08))
    change = jnp.asarray(jnp.gradient(physiology.pulse)) * fps * _ARRIVAL_SPREAD_S
    blood = jnp.stack([physiology.pulse + flush[0], change, 0.5 * flush[1]], -1)
    hand = sample_hand(next(keys), ranges, frames, fps)
    moments = Moment(motion, blood, lighting.ambient, lighting.colours, lighting.room_gain, hand)
    return Portrait(scene, lighting, moments, skin.skin_type_of(appearance.melanin))


def _blur_texels(
    face_texels: float, face_pixels: jax.Array, crop_face_pixels: float | None
) -> jax.Array:
    """Returns the standard deviation of the blur that fits the picture to the output's pixels."""
    if crop_face_pixels is None:
        return 0.42 * jnp.maximum(face_texels / face_pixels, 1)
    # Variances add. A stored crop has the blur above, two bilinear look-ups in the recorded frame
    # (1/6 each) and the mean over its own pixel (1/12). Shrinking and sampling the bank give 1/4.
    recorded = (0.42**2 + 1 / 3) * (face_texels / face_pixels) ** 2
    cropped = (face_texels / crop_face_pixels) ** 2 / 12
    return jnp.sqrt(jnp.maximum(recorded + cropped - 1 / 4, 0.05))


def with_perfusion(portrait: Portrait, weights: ArrayLike, chosen: ArrayLike = True) -> Portrait:
    """Makes the portrait's bare skin, times `weights`, its perfusion map, if it is `chosen`."""
    maps = portrait.scene.maps
    maps = maps.at[_PERFUSION].set(jnp.where(chosen, maps[_SKIN] * weights, maps[_PERFUSION]))
    return portrait._replace(scene=portrait.scene._replace(maps=maps))


def portrait_light(portrait: Portrait, numbers: jax.Array, view: View | None = None) -> jax.Array:
    """Renders the frames `numbers` [N], as [N, 3, H, W] linear light."""
    moments = jax.tree.map(lambda values: values[numbers], portrait.moments)
    return render(portrait.scene, portrait.lighting, moments, view)


def portrait_skin(portrait: Portrait, numbers: jax.Array) -> jax.Array:
    """Renders the skin masks of the frames `numbers` [N], as [N, H, W] in [0, 1]."""
    moments = jax.tree.map(lambda values: values[numbers], portrait.moments)
    return render_skin(portrait.scene, moments)
