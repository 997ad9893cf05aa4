"""What saving a video, and editing it and saving it again, do to the crops of an online clip."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxppg._core.errors import ConfigError
from jaxppg.synth.codec import CodecConfig, Transcoding, sample_transcoding
from jaxppg.synth.effects import light
from jaxppg.synth.effects.edits import graded
from jaxppg.synth.fusion import once
from jaxppg.synth.h264 import GROUP, Encoder
from jaxppg.synth.planes import Planes, slopes_of, to_frames, to_planes
from jaxppg.synth.sampling import Sampler
from jaxppg.synth.tracker_model import missed_shake

_TYPICAL_SPEED = 0.1  # In recorded pixels a frame, of someone seated.


class Placement(NamedTuple):
    """Where a clip's crops lie in the recording."""

    scale: ArrayLike  # Recorded pixels for each pixel of a crop.
    motion: jax.Array  # [T, 2], the face's position in recorded pixels
    face_pixels: ArrayLike  # The crop's pixels in a face size.


def compress(
    key: jax.Array,
    frames: jax.Array,
    config: CodecConfig,
    *,
    fps: ArrayLike = 30.0,
    scale: ArrayLike = 4.0,
    motion: jax.Array | None = None,
) -> jax.Array:
    """Degrades face crops as saving the video that they were cut from would.

    A pure function, for `jit` and `vmap`. It samples a codec, preset and CRF from `config`, and
    for a share of clips an edit and a second saving.

    Args:
        key: A random key.
        frames: Crops that follow the face, [T, H, W, 3] RGB in [0, 1], with sensor noise.
        config: The codecs and edits to sample from.
        fps: The frame rate.
        scale: Recorded pixels for each pixel of a crop. It sets the size of the codec's blocks.
        motion: The face's position in the recorded frame, [T, 2] in pixels. By default the face
            moves as little as someone seated.

    Returns:
        The crops after decoding, of the same shape. Lossless clips with no edit are unchanged.
    """
    if frames.ndim != 4 or frames.shape[-1] != 3 or not jnp.issubdtype(frames.dtype, jnp.floating):
        raise ConfigError(
            f"The codec takes floats in [0, 1] of shape [T, H, W, 3], and got {frames.dtype} of "
            f"shape {frames.shape}. Divide integer pixels by 255, and use vmap for a batch."
        )
    if not config.lossy and not config.resaved_share:
        return frames
    settings_key, spot_key, save_key = jax.random.split(key, 3)
    count, height, width, _ = frames.shape
    if motion is None:
        motion = jnp.arange(count)[:, None] * jnp.array([_TYPICAL_SPEED, 0.0])
    face = jnp.array([width / 2, height / 2, max(height, width)])
    spot_units = jax.random.uniform(spot_key, (light.SPOT_NUMBERS,))
    transcoder = Transcoder(
        save_key,
        sample_transcoding(settings_key, config.ranges(), count, fps),
        Placement(scale, motion, face[2]),
        light.face_spot(spot_units, face, (height, width)),
        fps,
        lossy=config.lossy,
        resaved=config.resaved_share > 0,
    )
    numbers = jnp.arange(count + -count % GROUP)  # The last frame repeats, to fill its group.
    planes = to_planes(jnp.asarray(frames)[numbers.clip(max=count - 1)])
    return transcoder.finish(transcoder(transcoder.start(), planes, numbers)[1][:count])


class Transcoder:
    """Takes one clip's planes to RGB frames as its `Transcoding` says, while it is traced.

    It takes a block of frames at a time, as `Encoder` does, and then `finish` takes the whole clip.

    Args:
        key: A random key.
        transcoding: The encodings and the edit.
        placement: Where the crops lie in the recording.
        spot: [h, w], where a screen's light falls.
        fps: The frame rate.
        lossy: Whether any clip needs the first encoding. If not, the program leaves it out.
        resaved: Likewise for the edit and the second.
    """

    def __init__(
        self,
        key: jax.Array,
        transcoding: Transcoding,
        placement: Placement,
        spot: jax.Array,
        fps: ArrayLike,
        *,
        lossy: bool,
        resaved: bool,
    ) -> None:
        first_key, second_key, sampler_key, self._noise_key = jax.random.split(key, 4)
        self._transcoding, self._placement, self._spot = transcoding, placement, spot
        first, _, edit, second = transcoding
        scale, motion, face_pixels = placement
        self._first = Encoder(first_key, first, spot.shape, fps, scale, motion) if lossy else None
        self._second = None
        if resaved:
            shaken = motion + edit.shake[:, :2] * face_pixels * scale
            recording = (fps / edit.frame_step, scale * edit.scale, shaken * edit.scale)
            self._second = Encoder(second_key, second, spot.shape, *recording)
            sampler = Sampler(sampler_key, 8)
            self._missed = missed_shake(sampler, edit.drift, edit.tremor)
            self._rounding = (sampler.uniform((0.4, 1.3)).clip(max=1), sampler.chance(0.3))

    def start(self) -> Any:
        """Returns the state before the first block."""
        encoders = [encoder and encoder.start() for encoder in (self._first, self._second)]
        return *encoders, jnp.zeros((3, 2, *self._spot.shape))

    def __call__(self, state: Any, planes: Planes, numbers: jax.Array) -> tuple[Any, jax.Array]:
        """Returns the frames [N, h, w, 3] of a block of planes, and the new state."""
        first, *later = state
        if self._first:
            first, planes = self._first(first, planes, numbers)

        def resave(second: Any, slopes: jax.Array) -> tuple[Any, Planes]:
            assert self._second
            own = jnp.array([slopes_of(plane[0]) for plane in planes])
            slopes = once(lambda: jnp.where(numbers[0] == 0, own, slopes))
            second, saved = self._second(
                second, once(self._edited, planes, slopes, numbers), numbers
            )
            return [second, slopes], saved

        if self._second:
            resaved = self._transcoding.resaved
            later, planes = jax.lax.cond(resaved, resave, lambda *same: ([*same], planes), *later)
        return (first, *later), once(lambda: to_frames(planes).clip(0, 1))

    def finish(self, frames: jax.Array) -> jax.Array:
        """Thins a whole clip if its edit says so, and interpolates as the input pipeline would."""
        if not self._second:
            return frames
        frame, step = jnp.arange(len(frames)), self._transcoding.edit.frame_step
        step = jnp.where(self._transcoding.resaved, step, 1)
        before = frame - frame % step
        after = jnp.where(before + step < len(frames), before + step, before)
        share = ((frame - before) / step)[:, None, None, None]
        return frames[before] + share * (frames[after] - frames[before])

    def _edited(self, planes: Planes, slopes: jax.Array, numbers: jax.Array) -> Planes:
        """Crops follow the face, so they keep only a little of a shake, which `slopes` give."""
        edit, shape = self._transcoding.edit, self._spot.shape
        smooth = light.relighting(planes, edit.screen[numbers], self._spot, edit.exposure[numbers])
        change = light.in_whole_levels(smooth, *self._rounding)
        y, x = np.indices(shape) - (np.array(shape)[:, None, None] - 1) / 2
        right, down, zoom, roll = self._missed[numbers].T[..., None, None]
        shift_x = self._placement.face_pixels * right + zoom * x - roll * y
        shift_y = self._placement.face_pixels * down + zoom * y + roll * x
        moved = tuple(
            plane + added + shift_x * slope[0] + shift_y * slope[1]
            for plane, added, slope in zip(planes, change, slopes, strict=True)
        )
        return graded(self._noise_key, edit, moved, numbers, self._placement.scale)
