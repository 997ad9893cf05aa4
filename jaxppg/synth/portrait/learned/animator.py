"""The First Order Motion Model as a portrait's animator, as in Benezeth et al. (2024).

The pulse goes into a portrait that keeps still, and the model then moves each frame of it. The
model sees a square window about the face. Light is linear, [3, H, W]; the model's images are not.
"""

import dataclasses
import functools
import itertools
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxppg._core.errors import DataError
from jaxppg._core.jit import compiled
from jaxppg._core.records import CropSpec
from jaxppg.faces.presence import face_size
from jaxppg.faces.tracker import Tracker
from jaxppg.faces.view import cut_view
from jaxppg.synth.portrait.animator import Moment, StaticScene, render, render_skin
from jaxppg.synth.portrait.config import PortraitConfig
from jaxppg.synth.portrait.learned.first_order.architecture import Architecture
from jaxppg.synth.portrait.learned.first_order.keypoints import Keypoints, transfer
from jaxppg.synth.portrait.learned.first_order.model import FirstOrder, Motion
from jaxppg.synth.portrait.learned.first_order.sampling import grid, sample
from jaxppg.synth.portrait.learned.first_order.weights import Animator, load_animator
from jaxppg.synth.portrait.lighting import Lighting
from jaxppg.video.decode import open_video

_READ_S = 30.0  # Of a video, unless the clip is longer.


def detect(sizes: Architecture, variables: Any, images: jax.Array) -> Keypoints:
    return FirstOrder(sizes).bind(variables).detect(images)


def driving_keypoints(
    animator: Animator, video: Path, times_s: np.ndarray, start_share: float
) -> tuple[Keypoints, Keypoints]:
    """Those at `times_s`, from some way into the video, and those of its first face.

    A video that is too short plays back and forth.
    """
    video_times_s, found = _read(animator, video, max(_READ_S, float(times_s[-1])))
    length_s = video_times_s[-1]
    start_s = start_share * max(length_s - times_s[-1], 0)
    played_s = length_s - np.abs((start_s + times_s) % (2 * length_s) - length_s)

    def played(values: np.ndarray) -> np.ndarray:
        resample = functools.partial(np.interp, played_s, video_times_s)
        return np.apply_along_axis(resample, 0, values).astype(np.float32)

    return jax.tree.map(played, found), jax.tree.map(lambda values: values[:1], found)


@functools.lru_cache(maxsize=256)
def _read(animator: Animator, video: Path, longest_s: float) -> tuple[np.ndarray, Keypoints]:
    views = itertools.takewhile(
        lambda view: view[0] <= longest_s, _views(video, animator.sizes.crop)
    )
    find = compiled(detect, "sizes")
    times_s, found = [], []
    for time_s, pixels in views:
        times_s.append(time_s)
        found.append(jax.device_get(find(animator.sizes, animator.variables, pixels[None])))
    if len(found) < 2:
        raise DataError(
            f"The driving video {video} shows no face. Take it out of 'portrait.driving_videos'."
        )
    return np.array(times_s), jax.tree.map(lambda *rows: np.concatenate(rows), *found)


def _views(video: Path, crop: CropSpec) -> Iterator[tuple[float, np.ndarray]]:
    """Crops from the first face on, with their times. The box is fixed, so the head moves in it."""
    tracker, first = Tracker(), None
    with open_video(video, face_size=face_size) as frames:
        for frame in frames:
            if first is None and (face := tracker.update(frame)):
                upright = dataclasses.replace(face, roll=0.0)
                first = frame.time_s, upright.to_frame(crop.height, crop.width, crop.scale)
            if first is not None:
                yield frame.time_s - first[0], cut_view(frame, first[1], crop.height, crop.width)


_GAMMA = 2.2
_FEATHER = 0.1  # The width of the blend at the window's edge, in half windows.
_HAND_AWAY = 9.0  # In face sizes from the centre.

Frames = Callable[[jax.Array], jax.Array]


class _Stage(NamedTuple):
    """A portrait before the model."""

    scene: StaticScene
    lighting: Lighting
    moments: Moment  # [T, ...]
    side_px: jax.Array  # Of the window.
    white: jax.Array  # The light that the model sees as 1, so that no skin is clipped.


class _Plan(NamedTuple):
    """How the model moves it."""

    variables: Any
    image: jax.Array  # [1, size, size, 3], at rest and with no pulse
    source: Keypoints  # [1, ...] of `image`
    targets: Keypoints  # [T, ...]


def animate(
    key: jax.Array,
    config: PortraitConfig,
    checkpoint: Path,
    scene: StaticScene,
    lighting: Lighting,
    moments: Moment,
    *,
    fps: float,
    nir: bool,
) -> tuple[Frames, Frames]:
    """A scene's `light` and `skin_masks`. With no driving videos, `moments` drives."""
    animator = _load(checkpoint, checkpoint.stat().st_mtime_ns)
    sizes, variables, length = animator.sizes, animator.variables, len(moments.blood)
    stage, image = compiled(_set_stage, "sizes", seldom_run=True)(sizes, scene, lighting, moments)
    source = compiled(detect, "sizes")(sizes, variables, image)
    if videos := config.videos():
        choice, start_share = np.asarray(jax.random.uniform(key, (2,)), float)
        video = videos[int(choice * len(videos))]
        driving, rest = driving_keypoints(animator, video, np.arange(length) / fps, start_share)
    else:
        driving, rest = compiled(_generated_keypoints, "sizes")(sizes, variables, stage), source
    plan = _Plan(variables, image, source, compiled(transfer)(source, driving, rest))
    output = config.animator_output
    painted = output == "painted" or (output == "auto" and animator.published)
    return (
        functools.partial(
            compiled(_light, "sizes", "painted", "nir"), sizes, painted, nir, stage, plan
        ),
        functools.partial(compiled(_skin, "sizes"), sizes, stage, plan),
    )


@functools.lru_cache(maxsize=1)
def _load(checkpoint: Path, _changed_ns: int) -> Animator:
    animator = load_animator(checkpoint)
    return Animator(animator.sizes, jax.device_put(animator.variables), animator.published)


def _set_stage(
    sizes: Architecture, scene: StaticScene, lighting: Lighting, moments: Moment
) -> tuple[_Stage, jax.Array]:
    light = render(scene, lighting, _bare(_still(_at(moments, np.s_[:1]))))[0]
    side_px = sizes.crop.scale * scene.face_pixels[1]
    white = jnp.maximum(1.05 * jnp.percentile(light[:, ::4, ::4], 99), 1)
    stage = _Stage(scene, lighting, moments, side_px, white)
    return stage, _seen(sizes, stage, light)


def _generated_keypoints(sizes: Architecture, variables: Any, stage: _Stage) -> Keypoints:
    def find(moment: Moment) -> Keypoints:
        light = render(stage.scene, stage.lighting, _bare(_at(moment, np.newaxis)))[0]
        return _at(detect(sizes, variables, _seen(sizes, stage, light)), 0)

    return jax.lax.map(find, stage.moments)


def _light(
    sizes: Architecture, painted: bool, nir: bool, stage: _Stage, plan: _Plan, numbers: jax.Array
) -> jax.Array:
    def move(frame: tuple[jax.Array, jax.Array]) -> jax.Array:
        still, number = frame
        motion = _motion(sizes, plan, number)
        light = _warped(stage, still, motion)
        if not painted:
            return light
        seen = _seen(sizes, stage, still)
        image = FirstOrder(sizes).bind(plan.variables).paint(seen, motion)[0]
        image = jnp.broadcast_to(image.mean(-1, keepdims=True), image.shape) if nir else image
        inside = _fade(stage, 1 - _FEATHER)
        return light + inside * (_spread(stage, stage.white * image**_GAMMA) - light)

    stills = render(stage.scene, stage.lighting, _still(_at(stage.moments, numbers)))
    return jax.lax.map(move, (stills, numbers))


def _skin(sizes: Architecture, stage: _Stage, plan: _Plan, numbers: jax.Array) -> jax.Array:
    def move(frame: tuple[jax.Array, jax.Array]) -> jax.Array:
        still, number = frame
        return _warped(stage, still[None], _motion(sizes, plan, number))[0]

    stills = render_skin(stage.scene, _still(_at(stage.moments, numbers)))
    return jax.lax.map(move, (stills, numbers))


def _motion(sizes: Architecture, plan: _Plan, number: jax.Array) -> Motion:
    target = _at(plan.targets, number[None])
    return FirstOrder(sizes).bind(plan.variables).move(plan.image, plan.source, target)


def _warped(stage: _Stage, planes: jax.Array, motion: Motion) -> jax.Array:
    """[C, H, W] moved by the flow, which fades outside the window."""
    height, width = planes.shape[1:]
    in_window = motion.flow[0] - grid(*motion.flow.shape[1:3])
    shift = jnp.moveaxis(_fade(stage, 1) * _spread(stage, in_window), 0, -1)
    points = grid(height, width) + shift * stage.side_px / jnp.array([width, height])
    return jnp.moveaxis(sample(jnp.moveaxis(planes, 0, -1), jnp.clip(points, -1, 1)), -1, 0)


def _seen(sizes: Architecture, stage: _Stage, light: jax.Array) -> jax.Array:
    """The window as the model takes it, [1, size, size, 3]."""
    step = stage.side_px / sizes.size_px
    rows, columns = (_resampling(sizes.size_px, length, step) for length in light.shape[1:])
    window = jnp.einsum("yh,xw,chw->yxc", rows, columns, light, precision="highest")
    return jnp.clip(window / stage.white, 1e-6, 1)[None] ** (1 / _GAMMA)


def _spread(stage: _Stage, window: jax.Array) -> jax.Array:
    """[size, size, C] laid over the frame as [C, H, W], with its edge repeated."""
    size, frame = len(window), stage.scene.room.shape[1:]
    rows, columns = (_resampling(length, size, size / stage.side_px) for length in frame)
    return jnp.einsum("hy,wx,yxc->chw", rows, columns, window, precision="highest")


def _resampling(new: int, old: int, step: jax.Array) -> jax.Array:
    """[new, old] weights. New samples are `step` old ones apart, about the same centre."""
    places = jnp.clip((jnp.arange(new) - (new - 1) / 2) * step + (old - 1) / 2, 0, old - 1)
    weights = jnp.maximum(1 - jnp.abs(places[:, None] - jnp.arange(old)) / jnp.maximum(step, 1), 0)
    return weights / weights.sum(-1, keepdims=True)


def _fade(stage: _Stage, reach: float) -> jax.Array:
    """[H, W]: 1 within `reach` half windows of the centre, and 0 a little further out."""
    down, across = (
        jnp.abs(2 * jnp.arange(length) - length + 1) / stage.side_px
        for length in stage.scene.room.shape[1:]
    )
    return jnp.clip(1 - (jnp.maximum(down[:, None], across) - reach) / _FEATHER, 0, 1)


def _at(tree: Any, index: Any) -> Any:
    return jax.tree.map(lambda values: values[index], tree)


def _still(moment: Moment) -> Moment:
    return moment._replace(motion=jax.tree.map(jnp.zeros_like, moment.motion))


def _bare(moment: Moment) -> Moment:
    """With no pulse and no hand, neither of which should move a keypoint."""
    hand = jnp.full_like(moment.hand, _HAND_AWAY)
    return moment._replace(blood=jnp.zeros_like(moment.blood), hand=hand)
