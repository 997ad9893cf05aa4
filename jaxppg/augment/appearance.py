"""Augmentations that change the colours of pixels.

Frames are [T, H, W, 3] in [0, 1]. Under the random functions, grey video stays grey.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxppg._core import colour
from jaxppg.augment.example import Example
from jaxppg.synth.effects import light
from jaxppg.synth.effects.exposure import hunting
from jaxppg.synth.hashed_keys import hashed_key
from jaxppg.synth.planes import to_frames, to_planes
from jaxppg.synth.sampling import Sampler

_MAX_SHOT_STD, _MAX_READ_STD = 0.02, 0.01


def luma(frames: jax.Array) -> jax.Array:
    """Returns the luma of RGB pixels as one channel, [..., 3] to [..., 1]."""
    return colour.luma(frames)[..., None]


def grey_frames(frames: jax.Array) -> jax.Array:
    """Keeps the luma of frames [T, H, W, 3] in three equal channels, as a grey camera would."""
    return colour.to_grey(frames)


def grey(key: jax.Array, example: Example) -> Example:
    """Applies `grey_frames` to an example. The key is unused."""
    del key
    return example._replace(frames=grey_frames(example.frames))


def scale_channels(frames: jax.Array, gains: ArrayLike) -> jax.Array:
    """Multiplies the channels of frames [T, H, W, 3] by `gains` [3], as a white balance does."""
    return frames * jnp.asarray(gains)


def random_channel_gain(key: jax.Array, example: Example, *, lowest: float = 0.7) -> Example:
    """Applies `scale_channels` with gains from `lowest` to 1. Clipped skin would lose its pulse."""
    gains = _alike_if_grey(jax.random.uniform(key, (3,), minval=lowest, maxval=1.0), example.frames)
    return example._replace(frames=scale_channels(example.frames, gains))


def adjust_brightness(
    frames: jax.Array, factor: ArrayLike = 1.0, *, offset: ArrayLike = 0.0
) -> jax.Array:
    """Returns `factor * frames + offset`, clipped to [0, 1]."""
    return jnp.clip(frames * factor + offset, 0, 1)


def random_brightness(key: jax.Array, example: Example, *, max_change: float = 0.25) -> Example:
    """Multiplies frames by a factor within `max_change` of 1.

    Normalised differences and standardised frames cancel a factor, except where pixels clip.
    """
    return example._replace(frames=adjust_brightness(example.frames, _factor(key, max_change)))


def random_brightness_offset(
    key: jax.Array, example: Example, *, max_change: float = 0.25
) -> Example:
    """Adds one value to all pixels, of up to `max_change` times their mean (Ou et al. 2023)."""
    offset = (_factor(key, max_change) - 1) * example.frames.mean()
    return example._replace(frames=adjust_brightness(example.frames, offset=offset))


def adjust_saturation(frames: jax.Array, factor: ArrayLike) -> jax.Array:
    """Multiplies each pixel's distance from its luma by `factor`, and clips to [0, 1]."""
    colourless = luma(frames)
    return jnp.clip(colourless + factor * (frames - colourless), 0, 1)


def random_saturation(key: jax.Array, example: Example, *, max_change: float = 0.25) -> Example:
    """Applies `adjust_saturation`, with a factor within `max_change` of 1."""
    return example._replace(frames=adjust_saturation(example.frames, _factor(key, max_change)))


def add_camera_noise(
    frames: jax.Array, noise: jax.Array, *, shot_std: ArrayLike, read_std: ArrayLike
) -> jax.Array:
    """Adds Poisson-Gaussian noise: a pixel of value x gets the variance shot² x + read².

    Args:
        frames: [T, H, W, 3].
        noise: Standard normal values of the same shape.
        shot_std: The standard deviation of the shot noise in a white pixel.
        read_std: That of the read noise.

    Returns:
        The noisy frames, clipped to [0, 1].
    """
    variance = jnp.square(shot_std) * jnp.maximum(frames, 0) + jnp.square(read_std)
    return jnp.clip(frames + noise * jnp.sqrt(variance), 0, 1)


def random_camera_noise(
    key: jax.Array,
    example: Example,
    *,
    max_shot_std: float = _MAX_SHOT_STD,
    max_read_std: float = _MAX_READ_STD,
) -> Example:
    """Applies `add_camera_noise`, with levels from 0 to the two limits."""
    level_key, noise_key = jax.random.split(key)
    shot, read = jax.random.uniform(level_key, (2,)) * jnp.array([max_shot_std, max_read_std])
    frames = example.frames
    noise = _alike_if_grey(jax.random.normal(noise_key, frames.shape), frames)
    return example._replace(frames=add_camera_noise(frames, noise, shot_std=shot, read_std=read))


def random_averaged_noise(key: jax.Array, example: Example, *, side_px: int = 72) -> Example:
    """Applies `random_camera_noise` as if to a crop `side_px` across, which was then shrunk.

    A pixel of a smaller crop averages several, so the noise of one would drown the pulse in it.
    """
    share = min(1.0, max(example.frames.shape[1:3]) / side_px)
    limits = {"max_shot_std": share * _MAX_SHOT_STD, "max_read_std": share * _MAX_READ_STD}
    return random_camera_noise(key, example, **limits)


def erase_patches(
    frames: jax.Array, corners_px: ArrayLike, size_px: tuple[int, int], fill: ArrayLike = 0.0
) -> jax.Array:
    """Fills one rectangle in each frame.

    Args:
        frames: [T, H, W, 3].
        corners_px: The top row and left column of each frame's rectangle, [T, 2], or [2] for all.
        size_px: Its height and width.
        fill: A value, or an array that broadcasts to the frames.

    Returns:
        The frames with those pixels replaced.
    """
    corners = jnp.broadcast_to(jnp.asarray(corners_px), (len(frames), 2))
    rows, columns = (jnp.arange(frames.shape[1 + axis]) - corners[:, axis, None] for axis in (0, 1))
    rows, columns = (rows >= 0) & (rows < size_px[0]), (columns >= 0) & (columns < size_px[1])
    return jnp.where(rows[:, :, None, None] & columns[:, None, :, None], fill, frames)


def random_erase(key: jax.Array, example: Example, *, share: float = 7 / 72) -> Example:
    """Applies `erase_patches` with noise, at a new place in each frame. `share` is of each side."""
    frames = example.frames
    row_key, column_key, fill_key = jax.random.split(key, 3)
    height, width = (max(1, round(share * size)) for size in frames.shape[1:3])
    top = jax.random.randint(row_key, (len(frames), 1), 0, frames.shape[1] - height + 1)
    left = jax.random.randint(column_key, (len(frames), 1), 0, frames.shape[2] - width + 1)
    # Patches lie in different places, so one picture of noise serves the whole chunk.
    fill = _alike_if_grey(jax.random.uniform(fill_key, frames.shape[1:]), frames)
    erased = erase_patches(frames, jnp.hstack([top, left]), (height, width), fill)
    return example._replace(frames=erased)


def add_oscillations(frames: jax.Array, waves: jax.Array, patterns: jax.Array) -> jax.Array:
    """Adds pictures to a video, each with its own strength over time.

    Args:
        frames: [T, H, W, 3].
        waves: [T, N], the strength of each picture in each frame.
        patterns: [N, H, W, 3].

    Returns:
        The sum, clipped to [0, 1].
    """
    changes = (waves[:, n, None, None, None] * pattern for n, pattern in enumerate(patterns))
    return jnp.clip(sum(changes, frames), 0, 1)


def random_throb(key: jax.Array, example: Example, *, fps: float) -> Example:
    """Adds a periodic artifact: light, position and focus oscillate at a rate of their own.

    A codec often keeps such a change of brightness and drops the change of colour that goes with
    it. Skin then turns paler as it brightens, just as it does with a pulse.
    """
    even_key, normal_key = jax.random.split(hashed_key(key))
    even, normal = jax.random.uniform(even_key, (10,)), jax.random.normal(normal_key, (12,))
    frames, height, width, _ = example.frames.shape
    times_s = np.arange(frames) / fps
    wander = even[0] ** 2 * jnp.sin(times_s * (0.3 + even[1]) + 9 * normal[0])
    angle = 2 * np.pi * 0.7 * 4.5 ** even[2] * times_s + 9 * normal[1] + wander
    overtones = sum(normal[n] * jnp.sin(n * angle + 9 * normal[n + 2]) for n in (2, 3))

    still = example.frames[frames // 2]
    grey = luma(still)
    y, x = (np.linspace(-1, 1, size) for size in (height, width))
    on_face_alone = even[3] < 0.25
    reach = jnp.where(on_face_alone, np.exp(-((1.3 * x**2 + 0.7 * y[:, None] ** 2) ** 3)), 1)
    reach *= 1 + 0.2 * (normal[6] * x + normal[7] * y[:, None])
    colour_kept = jnp.clip(2 * even[4] - 0.5 + on_face_alone, 0, 1)
    lamp = 0.001 * 20 ** even[5] * reach[..., None] * (grey + colour_kept * (still - grey))
    down, across = _slope(still, 0), _slope(still, 1)
    move = 0.002 * 20 ** even[6] * (normal[8] * down + 0.5 * normal[9] * across)
    focus = 0.001 * 15 ** even[7] * (_slope(down, 0) + _slope(across, 1))

    waves = (
        jnp.sin(angle) + 0.12 * even[8] * overtones,
        jnp.sin(angle + 9 * normal[10]),
        jnp.sin(2 * angle + 9 * normal[11]),
    )
    patterns = jnp.stack([lamp, move, focus])
    return example._replace(frames=add_oscillations(example.frames, jnp.stack(waves, -1), patterns))


def random_changing_light(
    key: jax.Array, example: Example, *, fps: float, rounded: bool = False
) -> Example:
    """Adds light that wanders and cuts: a screen's on the face, or an exposure that hunts.

    With `rounded`, the change comes in whole levels of 8-bit luma and chroma. So it does in video
    with too little noise to dither it, where smooth light becomes a staircase.
    """
    sampler_key, screen_key, hunting_key = jax.random.split(hashed_key(key), 3)
    sampler, (frames, height, width, _) = Sampler(sampler_key, 16), example.frames.shape
    on_face_alone = sampler.chance(0.7)
    screen, hunts = light.screen_light(screen_key, frames, fps), hunting(hunting_key, frames, fps)
    depth = sampler.log_uniform((0.004, 0.032) if rounded else (0.001, 0.04))
    waves = _alike_if_grey(depth * jnp.where(on_face_alone, screen, hunts), example.frames)
    face = (width / 2, height / 2, max(height, width))
    spot = light.face_spot(sampler.uniform((0, 1), light.SPOT_NUMBERS), face, (height, width))
    change = example.frames * waves[:, None, None] * jnp.where(on_face_alone, spot, 1)[..., None]
    if rounded:
        share = sampler.uniform((0.5, 1.3)).clip(max=1)
        change = to_frames(light.in_whole_levels(to_planes(change), share))
    return example._replace(frames=jnp.clip(example.frames + change, 0, 1))


def _slope(image: jax.Array, axis: int) -> jax.Array:
    return jnp.asarray(jnp.gradient(image, axis=axis))


def _alike_if_grey(values: jax.Array, frames: jax.Array) -> jax.Array:
    """Returns `values` [..., 3], with one value for all three channels if the video is grey."""
    # A few frames, since some may be black for want of a face.
    sample = frames[:: max(1, len(frames) // 4)]
    is_grey = jnp.abs(sample - sample[..., 1:2]).max() < 0.5 / 255
    return jnp.where(is_grey, values[..., :1], values)


def _factor(key: jax.Array, max_change: float) -> jax.Array:
    return jax.random.uniform(key, minval=1 - max_change, maxval=1 + max_change)
