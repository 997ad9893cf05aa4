"""Synthesises training clips from keys alone, on the device that trains.

A clip is rendered straight into the network's crop. The steps are those of a stored clip, but for
two that cannot be traced: the face tracker and the codec are replaced by models of them.
"""

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxppg._core.errors import ConfigError
from jaxppg.synth.bank import FaceBank, check_online
from jaxppg.synth.camera import Camera, Meter, area_averaged, expose, sample_camera, sense
from jaxppg.synth.codec_model import compress
from jaxppg.synth.config import SynthConfig
from jaxppg.synth.fusion import once
from jaxppg.synth.hashed_keys import hashed_key
from jaxppg.synth.portrait.framing import TURN_SHIFT, crop_view, face_pixels, sample_track
from jaxppg.synth.portrait.motion import play_motion
from jaxppg.synth.portrait.scene import Portrait, portrait_light, sample_portrait, with_perfusion
from jaxppg.synth.pulse import check_length, sample_pulse
from jaxppg.synth.sampling import log_between

# How many pixels are rendered at once: on a CPU, few enough to stay in its cache.
_CPU_BLOCK_PIXELS = 2**15
_BLOCK_PIXELS = 2**22


class OnlineClip(NamedTuple):
    """One clip from `sample_clip`, with its labels.

    Attributes:
        frames: [T, H, W, 3] RGB in [0, 1].
        pulse: [T] blood volume, about 1 from trough to peak. Zeros in a clip with no pulse.
        heart_rate_bpm: [T], the rate that the pulse has at each frame. NaN with no pulse.
        phase: [T] heartbeats since the start, a whole number at each systolic peak.
        breathing: [T] in [-1, 1], rising as the lungs fill.
        has_pulse: Whether the clip has a pulse.
        strength: The pulse's depth in the linear green light of type II skin.
        skin_type: The Fitzpatrick type, 1 to 6.
        person: The index of the face in the bank's `subjects`.
    """

    frames: jax.Array
    pulse: jax.Array
    heart_rate_bpm: jax.Array
    phase: jax.Array
    breathing: jax.Array
    has_pulse: jax.Array
    strength: jax.Array
    skin_type: jax.Array
    person: jax.Array


def sample_clip(
    key: jax.Array,
    bank: FaceBank,
    config: SynthConfig,
    *,
    frames: int | None = None,
    fps: ArrayLike | None = None,
) -> OnlineClip:
    """Samples a labelled face video, cropped as the tracker would crop it.

    It is a pure function that never calls the host, so it runs under `jit`, `vmap` and `pmap`.
    The key alone decides the clip: `config.seed` is not used.

    Args:
        key: A JAX random key.
        bank: The faces, from `face_bank`. It sets the clip's size and framing.
        config: What the clips are like. It is static under `jit`. Its `height` and `width`, with
            `portrait.face_size`, say how large the face was recorded, and so how much of the
            camera's noise and of the codec's errors a crop averages away.
        frames: The clip's length T, which is static. The default is the config's `duration_s`.
        fps: Frames a second, which may be traced. The default is the config's.

    Returns:
        The frames, [T, H, W, 3] RGB in [0, 1], and their labels.

    Raises:
        ConfigError: The config cannot be synthesised online, or needs files that the bank lacks.
    """
    _check(key, bank, config)
    fps = config.fps if fps is None else fps
    if frames is None:
        known_fps = fps if isinstance(fps, int | float) else config.fps
        frames = max(2, round(config.duration_s * known_fps))
    check_length(frames, fps, bank.recordings if config.pulse.model == "recorded" else None)
    return _sample_clip(key, bank, config, frames, fps)


@functools.partial(jax.jit, static_argnames=("config", "frames"))
def _sample_clip(
    key: jax.Array, bank: FaceBank, config: SynthConfig, frames: int, fps: ArrayLike
) -> OnlineClip:
    choice_key, pulse_key, scene_key, track_key, camera_key, codec_key = jax.random.split(
        hashed_key(key), 6
    )
    which_face, how_strong, which_video, where = jax.random.uniform(choice_key, (4,))
    nir, size = config.modality == "nir", (config.height, config.width)

    physiology = sample_pulse(pulse_key, config.pulse, frames, fps, recordings=bank.recordings)
    has_pulse = ~jnp.isnan(physiology.heart_rate_bpm[0])
    strength = log_between(how_strong, config.pulse.strength)
    person = (which_face * len(bank.subjects)).astype(jnp.int32)
    source = jax.tree.map(lambda rows: jnp.asarray(rows)[person], bank.portraits)
    driven = None
    if config.portrait.driving_videos:
        assert bank.motions is not None and bank.motion_lengths is not None
        video = (which_video * len(bank.motions)).astype(jnp.int32)
        last = bank.motion_lengths[video] - 1
        driven = play_motion(bank.motions[video], last, where, frames, fps)
    portrait = sample_portrait(
        *(scene_key, config.portrait, source, physiology, strength, fps, driven, size, nir),
        crop_face_pixels=face_pixels(bank.crop),
    )
    if config.portrait.attention_checkpoint:
        assert bank.attention is not None
        portrait = with_perfusion(portrait, bank.attention[person])

    pose = portrait.moments.motion.pose
    track = sample_track(track_key, pose, fps, bank.crop)
    camera = area_averaged(
        sample_camera(camera_key, config.camera, frames, fps, nir=nir),
        portrait.scene.face_pixels[1] / face_pixels(bank.crop),
        halved_chroma=set(config.codec.codecs) != {"lossless"},
    )
    video_frames = once(functools.partial(_film, size=size), portrait, track, camera, bank)
    video_frames = compress(
        codec_key,
        video_frames,
        config.codec,
        fps=fps,
        scale=sum(config.portrait.face_size) / 2 * min(size) / face_pixels(bank.crop),
        motion=(pose[:, :2] + TURN_SHIFT * pose[:, 3:5]) * portrait.scene.face_pixels,
    )
    if bank.cutouts is not None:
        video_frames *= bank.cutouts[person][..., None]
    return OnlineClip(
        frames=video_frames,
        pulse=physiology.pulse,
        heart_rate_bpm=physiology.heart_rate_bpm,
        phase=physiology.phase,
        breathing=physiology.breathing,
        has_pulse=has_pulse,
        strength=strength * has_pulse,
        skin_type=portrait.skin_type,
        person=person,
    )


def _film(
    portrait: Portrait, track: jax.Array, camera: Camera, bank: FaceBank, size: tuple[int, int]
) -> jax.Array:
    """Renders the crops and passes them through the camera, a block of frames at a time."""
    crop, frames = bank.crop, len(track)

    def film_block(meter: Meter, numbers: jax.Array) -> tuple[Meter, jax.Array]:
        view = crop_view(track[numbers], crop, portrait.scene.face_pixels, size)
        light = portrait_light(portrait, numbers, view)[..., : crop.height, : crop.width]
        meter, toned = expose(camera, meter, light, numbers)
        return meter, sense(camera, bank.noise, toned, numbers)

    pixels = _CPU_BLOCK_PIXELS if jax.default_backend() == "cpu" else _BLOCK_PIXELS
    blocks = min(math.ceil(frames * crop.height * crop.width / pixels), frames)
    numbers = np.minimum(np.arange(blocks * math.ceil(frames / blocks)), frames - 1)
    _, filmed = jax.lax.scan(film_block, Meter.start(), jnp.reshape(numbers, (blocks, -1)))
    return filmed.reshape(-1, *filmed.shape[2:])[:frames]


def _check(key: jax.Array, bank: FaceBank, config: SynthConfig) -> None:
    if not isinstance(bank, FaceBank):
        raise ConfigError(
            f"The bank is a {type(bank).__name__}. Call sample_clip(key, bank, config), with a "
            "bank from face_bank."
        )
    check_online(config)
    is_typed = hasattr(key, "dtype") and jax.dtypes.issubdtype(key.dtype, jax.dtypes.prng_key)
    if jnp.ndim(key) != (0 if is_typed else 1):
        raise ConfigError(
            "sample_clip takes one key, such as jax.random.key(0). For a batch, use jax.vmap."
        )
    needs = {
        "pulse.recordings_dir": (config.pulse.model == "recorded", bank.recordings),
        "portrait.driving_videos": (config.portrait.driving_videos, bank.motions),
        "portrait.attention_checkpoint": (config.portrait.attention_checkpoint, bank.attention),
    }
    for field, (wanted, held) in needs.items():
        if wanted and held is None:
            raise ConfigError(
                f"The config uses '{field}', but the bank was made without it. "
                "Make the bank from this config."
            )
