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

from jaxppg.synth.fusion import each_frame, once
from jaxppg.synth.sampling import Range, Sampler, check_fields, cycles, mix, smooth_noise
from jaxppg.video.frame import RGB_TO_STORED, STORED_TO_RGB

_ZERO_LEVELS = np.array([16, 128, 128], np.float32)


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
    bands: jax.Array | None = None  # [T, 3]: their depth, phase, and radians from top to bottom


def sample_camera(
    key: jax.Array, config: CameraConfig, frames: int, fps: ArrayLike, *, nir: bool = False
) -> Camera:
    """Samples one clip's camera, with its gain at each of the frames."""
    sampler_key, smooth_key, starts_key = jax.random.split(key, 3)
    sampler = Sampler(sampler_key, 32)
    quick_hz = sampler.log_uniform((0.3, 8.0))
    corners_hz = jnp.array([quick_hz] * 4 + [0.1] * 6)
    noise = smooth_noise(smooth_key, frames, fps, corners_hz)
    flicker = sampler.log_uniform(config.flicker)
    log_gains = flicker * (noise[0] + 0.2 * noise[1:4] + 3 * noise[4] + noise[5:8])
    beat_hz = sampler.log_uniform((0.6, 6.0)) * jnp.exp(0.03 * sampler.uniform() * noise[8])
    beat = jnp.sin(2 * jnp.pi * (sampler.uniform() + cycles(beat_hz, fps))) * jnp.exp(
        0.1 * noise[9]
    )
    beat *= sampler.chance(config.beat_share) * sampler.log_uniform(config.beat)
    log_gains += beat * (1 + 0.1 * sampler.normal(3, 1))
    log_gains += config.white_balance * sampler.normal(3, 1)
    if config.hunting_share:
        log_gains += _hunting(jax.random.fold_in(key, 1), config, frames, fps)
    if nir:
        log_gains = jnp.broadcast_to(log_gains[1], log_gains.shape)
    adapts = sampler.chance(config.auto_exposure_share)
    luma_noise = sampler.log_uniform(config.noise)
    return Camera(
        gains=sampler.log_uniform(config.exposure) * jnp.exp(log_gains.T),
        adaptation=adapts * (1 - jnp.exp(-1 / (fps * sampler.log_uniform((0.15, 2.0))))),
        contrast=sampler.uniform(config.contrast),
        saturation=sampler.uniform(config.saturation) * (not nir),
        blur=sampler.uniform(config.blur),
        noise=luma_noise * jnp.array([1, sampler.uniform((0.35, 0.9)) * (not nir)]),
        grain=sampler.uniform((0.0, 0.6)),
        noise_starts=jax.random.uniform(starts_key, (frames, 3)),
        bands=_bands(jax.random.fold_in(key, 2), config, frames, fps),
    )


def _hunting(key: jax.Array, config: CameraConfig, frames: int, fps: ArrayLike) -> jax.Array:
    """Log gains [3, T] that wander, smoothly or in the steps of a camera's controller."""
    sampler_key, noise_key = jax.random.split(key)
    sampler = Sampler(sampler_key, 8)
    wander = smooth_noise(noise_key, frames, fps, jnp.full(4, sampler.log_uniform((0.2, 1.5))))
    step = sampler.log_uniform((0.02, 1.0))
    exposure = jnp.where(sampler.chance(0.3), step * jnp.round(wander[0] / step), wander[0])
    size = sampler.chance(config.hunting_share) * sampler.log_uniform((0.01, 0.14))
    return size * (exposure + 0.15 * sampler.uniform() ** 3 * wander[1:])


def _bands(key: jax.Array, config: CameraConfig, frames: int, fps: ArrayLike) -> jax.Array | None:
    """Each row is exposed at its own time, so mains light makes bands that drift over a frame."""
    if not config.banding_share:
        return None
    sampler = Sampler(key, 8)
    depth = sampler.chance(config.banding_share) * sampler.log_uniform(config.beat)
    rate_hz = jnp.sign(sampler.normal()) * sampler.log_uniform((0.3, 6.0))
    phase = 2 * jnp.pi * (sampler.uniform() + rate_hz * jnp.arange(frames) / fps)
    return jnp.stack(jnp.broadcast_arrays(depth, phase, sampler.uniform((2.0, 20.0))), -1)


class Meter(NamedTuple):
    """What automatic exposure remembers between frames."""

    target: jax.Array  # The log brightness of the first frame; NaN before it.
    correction: jax.Array

    @classmethod
    def start(cls) -> "Meter":
        """Returns the state before the first frame."""
        return cls(jnp.asarray(np.float32("nan")), jnp.asarray(np.float32(0)))


def expose(
    camera: Camera, meter: Meter, light: jax.Array, numbers: jax.Array
) -> tuple[Meter, jax.Array]:
    """Applies gain and the tone curve to the frames `numbers` [N], giving RGB in [0, 1]."""
    gains = camera.gains[numbers]
    brightness = jnp.log(gains[:, 1] * light[:, 1, ::4].mean((1, 2)) + 1e-6)
    target = jnp.where(jnp.isnan(meter.target), brightness[0], meter.target)

    def adapt(correction: jax.Array, seen: jax.Array) -> tuple[jax.Array, jax.Array]:
        return correction + camera.adaptation * (target - seen - correction), correction

    correction, corrections = jax.lax.scan(adapt, meter.correction, brightness)
    gains *= jnp.exp(corrections)[:, None]
    if camera.bands is not None:
        depth, phase, turn = camera.bands[numbers].T[..., None]
        rows = np.linspace(0, 1, light.shape[2], dtype=np.float32)
        light *= once(lambda: 1 + depth * jnp.sin(phase + turn * rows))[:, None, :, None]
    root = jnp.sqrt(jnp.clip(light * gains[:, :, None, None], 0, 1))
    return Meter(target, correction), root * (1 + camera.contrast * (1 - root))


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
            return tuple(_quantised(255 * mix(row, planes)) for row in STORED_TO_RGB)
        return tuple(map(_quantised, map(jnp.add, planes, _ZERO_LEVELS)))

    return jax.lax.map(one_frame, (toned, camera.noise_starts[numbers]))


def area_averaged(camera: Camera, scale: jax.Array, *, halved_chroma: bool) -> Camera:
    """Returns the camera as a crop sees it, each of whose pixels averages `scale` by `scale`.

    Noise that neighbours share averages away more slowly than their own. Rounding to 8 bits
    counts as noise here, since the mean of many rounded pixels is not itself rounded.
    """
    sides = jnp.maximum(scale / np.array([1, 2 if halved_chroma else 1]), 1)
    sides /= 1 - 1 / (3 * sides)  # The crop's bilinear look-up averages a little more.
    grain, overlap = camera.grain, 1 - 1 / sides
    shared = (4 * overlap + 2 * overlap**2) * (grain + grain**2) / (1 + 3 * grain**2)
    variance = camera.noise**2 * (1 + shared) + (camera.noise > 0) / 12
    return camera._replace(
        noise=jnp.sqrt(variance) / sides,
        blur=camera.blur / sides[0] ** 2,
        grain=grain / sides[0] ** 2,
    )


def sense(camera: Camera, pool: jax.Array, toned: jax.Array, numbers: jax.Array) -> jax.Array:
    """Adds blur and sensor noise as `digitise` does, and returns [N, H, W, 3] RGB floats."""
    planes = each_frame(partial(_sensed, camera, pool), toned, camera.noise_starts[numbers])
    rgb = once(lambda planes: [jnp.clip(mix(row, planes), 0, 1) for row in STORED_TO_RGB], planes)
    return jnp.stack(rgb, -1)


def _sensed(
    camera: Camera,
    pool: jax.Array,
    frame: jax.Array,
    starts: jax.Array,
    *,
    halve_chroma: bool = False,
) -> list[jax.Array]:
    """Returns one frame's Y, U and V, in levels above their zeros."""
    luma = _blurred(mix(RGB_TO_STORED[0], frame), camera.blur)
    planes = [luma + camera.noise[0] * _noise(pool, starts[0], luma.shape, camera.grain)]
    for channel in (1, 2):
        colours = _halved(frame) if halve_chroma else frame
        chroma = camera.saturation * mix(RGB_TO_STORED[channel], colours)
        noise = _noise(pool, starts[channel], chroma.shape, camera.grain)
        planes.append(chroma + camera.noise[1] * noise)
    return planes


def _halved(frame: jax.Array) -> jax.Array:
    rows = frame[:, ::2] + frame[:, 1::2]
    return (rows[..., ::2] + rows[..., 1::2]) / 4


def _blurred(plane: jax.Array, weight: jax.Array) -> jax.Array:
    above = jnp.concatenate([plane[:1], plane[:-1]])
    below = jnp.concatenate([plane[1:], plane[-1:]])
    left = jnp.concatenate([plane[:, :1], plane[:, :-1]], 1)
    right = jnp.concatenate([plane[:, 1:], plane[:, -1:]], 1)
    return plane + weight * (above + below + left + right - 4 * plane) * 0.6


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


def _quantised(levels: jax.Array) -> jax.Array:
    return jnp.clip(levels + 0.5, 0, 255).astype(jnp.uint8)
