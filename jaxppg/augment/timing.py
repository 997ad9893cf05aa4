"""Augmentations that change when frames are shown. Arrays have time first."""

from typing import Any

import jax
import jax.numpy as jnp

from jaxppg.augment.example import Example


def halve_frame_rate(frames: jax.Array) -> jax.Array:
    """Replaces odd frames by their neighbours' mean, as resampling does at half the frame rate."""
    index = jnp.arange(len(frames))
    odd = index % 2
    after = jnp.where(index + odd < len(frames), index + odd, index - odd)
    return (frames[index - odd] + frames[after]) / 2


def half_rate(key: jax.Array, example: Example) -> Example:
    """Applies `halve_frame_rate` to an example. The key is unused."""
    del key
    return example._replace(frames=halve_frame_rate(example.frames))


def play_at(example: Example, speed: jax.Array | float, *, fps: float) -> Example:
    """Plays video and labels `speed` times as fast, for the same number of frames.

    Fast play runs out of frames. It then turns round at the last crest or trough of the heart's
    rhythm and plays backwards, so the video has no cut and the rhythm keeps its phase.

    Args:
        example: One chunk.
        speed: Above 1 raises the heart rate.
        fps: The chunk's frame rate.

    Returns:
        The chunk at that speed, with its new heart rate.
    """
    last = len(example.pulse) - 1
    index = jnp.arange(last + 1)
    turn = jnp.where(speed > 1, _last_turning_point(example, fps), last)
    position = jnp.clip(turn - jnp.abs(turn - speed * index), 0, last)
    moved: dict[str, Any] = {
        name: _interpolate(values, position)
        for name, values in example._asdict().items()
        if values is not None and jnp.ndim(values)
    }
    return example._replace(**moved, heart_rate_bpm=example.heart_rate_bpm * speed)


def random_time_stretch(
    key: jax.Array,
    example: Example,
    *,
    fps: float,
    speeds: tuple[float, float] = (0.75, 1.25),
    rates_bpm: tuple[float, float] = (42.0, 180.0),
) -> Example:
    """Applies `play_at` at a speed that keeps the heart rate within `rates_bpm`."""
    rate_bpm = jnp.where(example.heart_rate_bpm > 0, example.heart_rate_bpm, sum(rates_bpm) / 2)
    slowest = jnp.clip(rates_bpm[0] / rate_bpm, speeds[0], 1)
    fastest = jnp.clip(rates_bpm[1] / rate_bpm, 1, speeds[1])
    return play_at(example, jax.random.uniform(key, minval=slowest, maxval=fastest), fps=fps)


def _last_turning_point(example: Example, fps: float) -> jax.Array:
    """Returns the fractional frame where a sine fitted to the last two beats is last level."""
    last = len(example.pulse) - 1
    radians_per_frame = 2 * jnp.pi * jnp.maximum(example.heart_rate_bpm, 1) / (60 * fps)
    angle = radians_per_frame * (jnp.arange(last + 1) - last)
    window = jnp.where(angle > -4 * jnp.pi, jnp.sin(angle / 4) ** 2, 0)
    phase = jnp.angle(jnp.sum(window * jnp.nan_to_num(example.pulse) * jnp.exp(-1j * angle)))
    return jnp.maximum(last - (phase % jnp.pi) / radians_per_frame, last / 2)


def _interpolate(values: jax.Array, position: jax.Array) -> jax.Array:
    before = jnp.floor(position).astype(jnp.int32)
    after = jnp.minimum(before + 1, len(values) - 1)
    weight = (position - before).reshape(-1, *[1] * (values.ndim - 1))
    return values[before] + weight * (values[after] - values[before])
