"""A camera: from linear light [N, 3, H, W] to the 8-bit planes that a codec takes.

A pulse is often under one grey level, so everything stays in float until noise has been added.
"""

import dataclasses
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxppg.synth.effects import exposure, light
from jaxppg.synth.fusion import each_frame, once
from jaxppg.synth.planes import ZERO_LEVELS, Planes, halved, quantised, to_rgb, to_yuv
from jaxppg.synth.ranges import Range, Ranges, check_fields
from jaxppg.synth.sampling import Sampler, smooth_noise


@dataclasses.dataclass(frozen=True)
class CameraConfig:
    """Sets exposure, tone, blur, noise and flicker. A pair is a range that each clip samples."""

    exposure: Range = (0.85, 1.15)
    white_balance: float = 0.04  # The standard deviation of each channel's gain between clips.
    contrast: Range = (0.15, 0.25)  # The bend of the tone curve: 0.2 is near sRGB, 0 is gamma 2.
    saturation: Range = (0.9, 1.1)
    blur: Range = (0.0, 0.1)  # The weight of a pixel's neighbours; below 0 it sharpens.
    noise: Range = (0.7, 1.5)  # In levels of 255.
    flicker: Range = (0.0, 0.001)  # Random changes of light and colour from frame to frame.
    beat_share: float = 0.0  # Clips whose light throbs, as mains light does against the shutter.
    beat: Range = (0.002, 0.03)
    auto_exposure_share: float = 0.0
    hunting_share: float = 0.0  # Clips whose exposure and white balance never settle.
    banding_share: float = 0.0  # Clips with mains flicker on a rolling shutter: moving bands.
    face_flicker_share: float = 0.0  # Of the clips with no pulse: a light throbs on the face alone.

    def __post_init__(self) -> None:
        check_fields(self, "camera.", _LIMITS)


_LIMITS = {
    "exposure": (0.001, 8),
    "white_balance": (0, 0.5),
    "contrast": (-0.5, 0.6),
    "saturation": (0, 3),
    "blur": (-0.5, 0.34),
    "noise": (0, 50),
    "flicker": (0, 0.3),
    "beat": (0, 0.5),
}


class Camera(NamedTuple):
    """One clip's camera."""

    gains: jax.Array  # [T, 3] exposure, white balance and flicker
    adaptation: jax.Array  # The share of an exposure error that each frame corrects.
    contrast: jax.Array
    saturation: jax.Array
    blur: jax.Array
    noise: jax.Array  # [2] in luma and in chroma, in levels
    grain: jax.Array  # How much of its noise a pixel shares with its neighbours.
    noise_starts: jax.Array  # [T, 3] in [0, 1): where each plane reads the pool of noise
    bands: jax.Array  # [T, 3]: their depth, phase, and radians from top to bottom
    face_flicker: jax.Array  # [T, 3], the relative change of the light on the face


def sample_camera(
    key: jax.Array,
    ranges: Ranges,
    frames: int,
    fps: ArrayLike,
    *,
    nir: ArrayLike = False,
    has_pulse: ArrayLike = True,
) -> Camera:
    """Samples one clip's camera, with its gain at each frame, from a `CameraConfig`'s ranges."""
    sampler_key, smooth_key, starts_key, hunting_key, flicker_key = jax.random.split(key, 5)
    sampler, in_colour = Sampler(sampler_key, 32), jnp.logical_not(nir)
    corners_hz = jnp.where(np.arange(8) < 4, sampler.log_uniform((0.3, 8.0)), 0.1)
    noise = smooth_noise(smooth_key, frames, fps, corners_hz)
    log_gains = (noise[0] + 0.2 * noise[1:4] + 3 * noise[4] + noise[5:8]).T
    log_gains *= sampler.log_uniform(ranges.flicker)
    # The room's light may throb at any rate, and the face's own at a heart's.
    in_room, on_face = jax.vmap(light.flicker, (0, None, None, 0))(
        jax.random.split(flicker_key), frames, fps, jnp.array([[0.6, 6.0], [0.5, 4.0]])
    )
    log_gains += sampler.chance(ranges.beat_share) * sampler.log_uniform(ranges.beat) * in_room
    on_face *= sampler.chance(ranges.face_flicker_share) * sampler.log_uniform(ranges.beat)
    hunts = sampler.chance(ranges.hunting_share) * sampler.log_uniform((0.01, 0.14))
    log_gains += hunts * exposure.hunting(hunting_key, frames, fps)
    log_gains += ranges.white_balance * sampler.normal(3)
    log_gains, on_face = (jnp.where(nir, each[:, 1:2], each) for each in (log_gains, on_face))
    adapts = sampler.chance(ranges.auto_exposure_share)
    luma_noise = sampler.log_uniform(ranges.noise)
    return Camera(
        gains=sampler.log_uniform(ranges.exposure) * jnp.exp(log_gains),
        adaptation=adapts * (1 - jnp.exp(-1 / (fps * sampler.log_uniform((0.15, 2.0))))),
        contrast=sampler.uniform(ranges.contrast),
        saturation=sampler.uniform(ranges.saturation) * in_colour,
        blur=sampler.uniform(ranges.blur),
        noise=luma_noise * jnp.array([1, sampler.uniform((0.35, 0.9)) * in_colour]),
        grain=sampler.uniform((0.0, 0.6)),
        noise_starts=jax.random.uniform(starts_key, (frames, 3)),
        bands=_bands(sampler, ranges, frames, fps),
        face_flicker=jnp.where(has_pulse, 0, on_face),
    )


def _bands(sampler: Sampler, ranges: Ranges, frames: int, fps: ArrayLike) -> jax.Array:
    """Each row is exposed at its own time, so mains light makes bands that drift over a frame."""
    depth = sampler.chance(ranges.banding_share) * sampler.log_uniform(ranges.beat)
    rate_hz = jnp.sign(sampler.normal()) * sampler.log_uniform((0.3, 6.0))
    phase = 2 * jnp.pi * (sampler.uniform() + rate_hz * jnp.arange(frames) / fps)
    return jnp.stack(jnp.broadcast_arrays(depth, phase, sampler.uniform((2.0, 20.0))), -1)


def expose(
    camera: Camera, meter: exposure.Meter, linear: jax.Array, numbers: jax.Array, spot: jax.Array
) -> tuple[exposure.Meter, jax.Array]:
    """Applies gain and the tone curve to the frames `numbers` [N], giving RGB in [0, 1].

    `spot` [H, W] is where a flicker on the face falls.
    """

    def gain_of_rows(seen: jax.Array) -> tuple[exposure.Meter, jax.Array]:
        gains = camera.gains[numbers]
        brightness = jnp.log(gains[:, 1] * seen + 1e-6)
        after, corrections = exposure.auto_exposure(meter, brightness, camera.adaptation)
        depth, phase, turn = camera.bands[numbers].T[..., None]
        bands = 1 + depth * jnp.sin(phase + turn * jnp.linspace(0, 1, linear.shape[2]))
        return after, (gains * jnp.exp(corrections)[:, None])[..., None] * bands[:, None]

    meter, gains = once(gain_of_rows, linear[:, 1, ::4].mean((1, 2)))
    linear *= 1 + camera.face_flicker[numbers, :, None, None] * spot
    root = jnp.sqrt(jnp.clip(linear * gains[..., None], 0, 1))
    return meter, root * (1 + camera.contrast * (1 - root))


def noise_pool(key: jax.Array, pixels: int, spare: int = 2**20) -> jax.Array:
    """Samples normal numbers, enough for frames of that many pixels.

    Fresh numbers for every frame would cost more than the rest of the camera. Each plane reads
    the pool from a random place instead, too far from the last for a codec to match the two.
    """
    return jax.random.normal(key, (spare + 4 * pixels,))


def digitise(
    camera: Camera, pool: jax.Array, toned: jax.Array, numbers: jax.Array, *, rgb: bool = False
) -> tuple[jax.Array, ...]:
    """Adds blur and sensor noise, and rounds to 8 bits.

    Returns:
        Three uint8 planes, each [N, h, w]: (Y, U, V) in 4:2:0, or with `rgb` (R, G, B) in full.
    """

    def one_frame(inputs: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, ...]:
        planes = _sensed(camera, pool, *inputs, halve_chroma=not rgb)
        if rgb:
            return tuple(quantised(255 * colour) for colour in to_rgb(planes))
        return tuple(map(quantised, map(jnp.add, planes, ZERO_LEVELS)))

    return jax.lax.map(one_frame, (toned, camera.noise_starts[numbers]))


def area_averaged(camera: Camera, scale: jax.Array, *, halved_chroma: ArrayLike) -> Camera:
    """Returns the camera as a crop sees it, each of whose pixels averages `scale` by `scale`.

    Noise that neighbours share averages away more slowly than their own. Rounding to 8 bits
    counts as noise here, since the mean of many rounded pixels is not itself rounded.
    """
    sides = jnp.maximum(scale / (1 + np.arange(2) * jnp.asarray(halved_chroma)), 1)
    sides /= 1 - 1 / (3 * sides)  # The crop's bilinear look-up averages a little more.
    grain, overlap = camera.grain, 1 - 1 / sides
    shared = (4 * overlap + 2 * overlap**2) * (grain + grain**2) / (1 + 3 * grain**2)
    variance = camera.noise**2 * (1 + shared) + (camera.noise > 0) / 12
    return camera._replace(
        noise=jnp.sqrt(variance) / sides,
        blur=camera.blur / sides[0] ** 2,
        grain=grain / sides[0] ** 2,
    )


def sense(camera: Camera, pool: jax.Array, toned: jax.Array, numbers: jax.Array) -> Planes:
    """Adds blur and sensor noise as `digitise` does, and returns planes [N, H, W] of floats."""
    return each_frame(partial(_sensed, camera, pool), toned, camera.noise_starts[numbers])


def _sensed(
    camera: Camera,
    pool: jax.Array,
    frame: jax.Array,
    starts: jax.Array,
    *,
    halve_chroma: bool = False,
) -> Planes:
    """Returns one frame's planes."""
    chroma = to_yuv(halved(frame) if halve_chroma else frame)[1:]
    planes = [_blurred(to_yuv(frame)[0], camera.blur), *(camera.saturation * c for c in chroma)]
    return tuple(
        plane + camera.noise[min(n, 1)] * _noise(pool, starts[n], plane.shape, camera.grain)
        for n, plane in enumerate(planes)
    )


def _blurred(plane: jax.Array, weight: jax.Array) -> jax.Array:
    padded = once(lambda: jnp.pad(plane, 1, mode="edge"))
    around = padded[:-2, 1:-1] + padded[2:, 1:-1] + padded[1:-1, :-2] + padded[1:-1, 2:]
    return plane + weight * (around - 4 * plane) * 0.6


def _noise(
    pool: jax.Array, start: jax.Array, shape: tuple[int, ...], grain: jax.Array
) -> jax.Array:
    height, width = shape
    first = (start * (len(pool) - (height + 2) * width)).astype(jnp.int32)
    own, *neighbours = (
        jax.lax.dynamic_slice(pool, (first + offset,), (height * width,)).reshape(shape)
        for offset in (0, 1, width, width + 1)
    )
    return (own + grain * sum(neighbours)) * jax.lax.rsqrt(1 + 3 * grain**2)
