"""Synthesises training clips from keys alone, on the device that trains.

A clip is rendered straight into the network's crop. The steps are those of a stored clip, but for
two that cannot be traced: the face tracker and the codec are replaced by models of them.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from jaxppg._core.devices import is_cpu
from jaxppg._core.errors import ConfigError
from jaxppg._core.jit import barrier, compiled
from jaxppg.synth import clip, skin
from jaxppg.synth.avatar.layers import play_take, take_light
from jaxppg.synth.bank import FaceBank
from jaxppg.synth.camera import Camera, area_averaged, expose, sense
from jaxppg.synth.codec_model import Placement, Transcoder
from jaxppg.synth.config import SynthConfig
from jaxppg.synth.effects.exposure import Meter
from jaxppg.synth.effects.light import face_spot
from jaxppg.synth.fusion import once
from jaxppg.synth.h264 import GROUP
from jaxppg.synth.hashed_keys import hashed_key
from jaxppg.synth.mix import Mix, mix_of
from jaxppg.synth.portrait.animator import crop_view
from jaxppg.synth.portrait.motion import play_motion
from jaxppg.synth.portrait.scene import portrait_light, sample_portrait, with_perfusion
from jaxppg.synth.pulse import check_length, resting_rate_bpm
from jaxppg.synth.ranges import Ranges
from jaxppg.synth.tracker_model import face_motion, face_pixels, sample_track

# How many pixels are rendered at once: on a CPU, few enough to stay in its cache.
_CPU_BLOCK_PIXELS = 2**15
_BLOCK_PIXELS = 2**21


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
    The key alone decides the clip: `config.seed` is not used. Configs that differ only in their
    ranges and shares run one compiled program. For several in one batch, see `sample_mix`.

    Args:
        key: A JAX random key.
        bank: The faces, from `face_bank`. It sets the clip's size and framing.
        config: What the clips are like. Its `height` and `width`, with `face_size`, say how large
            the face was recorded, and so how much of the camera's noise and of the codec's errors
            a crop averages away.
        frames: The clip's length T, which is static. The default is the config's `duration_s`.
        fps: Frames a second, which may be traced. The default is the config's.

    Returns:
        The frames, [T, H, W, 3] RGB in [0, 1], and their labels.

    Raises:
        ConfigError: The config cannot be synthesised online, or needs what the bank lacks.
    """
    mix = mix_of([config], [bank])
    fps = config.fps if fps is None else fps
    if frames is None:
        known_fps = fps if isinstance(fps, int | float) else config.fps
        frames = max(2, round(config.duration_s * known_fps))
    return sample_mix(key, mix, 0, frames=frames, fps=fps)


def sample_mix(
    key: jax.Array, mix: Mix, source: ArrayLike, *, frames: int, fps: ArrayLike = 30.0
) -> OnlineClip:
    """Does what `sample_clip` does, for one of the configs of a mix.

    Args:
        key: A JAX random key.
        mix: From `mix_of`. Pass it to a jitted function as an argument.
        source: Which of its configs. It may be traced, so one batch under `vmap` holds them all.
        frames: The clip's length T, which is static.
        fps: Frames a second, which may be traced.

    Returns:
        The frames, [T, H, W, 3] RGB in [0, 1], and their labels.
    """
    is_typed = hasattr(key, "dtype") and jax.dtypes.issubdtype(key.dtype, jax.dtypes.prng_key)
    if jnp.ndim(key) != (0 if is_typed else 1):
        raise ConfigError(
            "A clip takes one key, such as jax.random.key(0). For a batch, use jax.vmap."
        )
    if isinstance(source, int) and not 0 <= source < len(mix.ranges.seed):
        raise ConfigError(f"The mix has {len(mix.ranges.seed)} sources, so it has no {source}.")
    check_length(frames, fps, mix.bank.recordings)
    # Under a transformation even a constant's copy is traced, and a jit there takes no options.
    leaves = jax.tree.leaves((key, mix.bank, source, fps, jnp.copy(0)))
    is_traced = any(isinstance(x, jax.core.Tracer) for x in leaves)
    return (_jitted if is_traced else compiled(_sample, "frames"))(key, mix, source, frames, fps)


class _Subject(NamedTuple):
    """A portrait or an avatar, as the crops see them."""

    light: Callable[[jax.Array], jax.Array]  # From frame numbers [N] to [N, 3, H, W].
    face_pixels: jax.Array  # In the recorded frame.
    motion: jax.Array  # [T, 2], the face's place there
    skin_type: jax.Array
    person: jax.Array


def _sample(key: jax.Array, mix: Mix, source: ArrayLike, frames: int, fps: ArrayLike) -> OnlineClip:
    mix, source = jax.tree.map(jnp.asarray, mix), jnp.asarray(source)
    bank, ranges = mix.bank, once(lambda: jax.tree.map(lambda rows: rows[source], mix.ranges))
    choice_key, play_key = jax.random.split(jax.random.fold_in(hashed_key(key), 1))
    who = jax.random.uniform(choice_key)
    breathing = None
    if bank.takes:
        index, is_avatar = bank.takes.pick(source, who), bank.takes.serves(source)
        rate_bpm = resting_rate_bpm(clip.pulse_key(key), ranges.pulse)
        near_share = ranges.cadence_near_pulse_share
        rows = once(
            lambda: play_take(play_key, bank.takes, index, frames, fps, rate_bpm, near_share)
        )
        # The heart answers the breaths that the take shows.
        breathing = jnp.where(is_avatar, bank.takes.rows(index, rows)["breathing"], jnp.nan)
    sample = barrier(clip.sample(key, ranges, frames, fps, bank.recordings, source, breathing))
    subjects = [_avatar(bank, index, rows, sample)] if bank.takes else []
    if bank.portraits:
        subjects.append(_portrait(play_key, bank, ranges, source, who, sample, fps))
    subject = _either(is_avatar, *subjects) if len(subjects) == 2 else subjects[0]

    crop, transcoding = bank.crop, sample.transcoding
    placement = Placement(
        subject.face_pixels / face_pixels(crop), subject.motion, face_pixels(crop)
    )
    camera = area_averaged(
        sample.camera, jnp.asarray(placement.scale), halved_chroma=~transcoding.first.lossless
    )
    middle = jnp.array([crop.width / 2, crop.height / 2, face_pixels(crop)])
    spot = once(lambda: face_spot(sample.spot, middle, (crop.height, crop.width)))
    transcoder = Transcoder(
        sample.noise_key, transcoding, placement, spot, fps, lossy=mix.lossy, resaved=mix.resaved
    )
    video = _film(subject.light, camera, spot, bank.noise, transcoder, frames)
    if bank.cutouts:
        video *= bank.cutouts.item(bank.cutouts.pick(source, who))[..., None]
    body = sample.physiology
    return OnlineClip(
        frames=video,
        pulse=body.pulse,
        heart_rate_bpm=body.heart_rate_bpm,
        phase=body.phase,
        breathing=body.breathing,
        has_pulse=sample.has_pulse,
        strength=jnp.asarray(sample.depth.strength),
        skin_type=subject.skin_type,
        person=subject.person,
    )


_jitted = jax.jit(_sample, static_argnames="frames")


def _portrait(
    key: jax.Array,
    bank: FaceBank,
    ranges: Ranges,
    source: jax.Array,
    who: jax.Array,
    sample: clip.Sample,
    fps: ArrayLike,
) -> _Subject:
    assert bank.portraits
    motion_key, track_key = jax.random.split(key)
    index, crop, body = bank.portraits.pick(source, who), bank.crop, sample.physiology
    driving: dict[str, Any] = {}
    if bank.motions:
        which, where = jax.random.uniform(motion_key, (2,))
        video = bank.motions.pick(source, which)
        driven = play_motion(bank.motions, video, where, len(body.pulse), fps)
        driving = {"driven": driven, "is_driven": bank.motions.serves(source)}
    portrait = sample_portrait(
        *(sample.scene_key, ranges.portrait, bank.portraits.item(index), body, sample.depth, fps),
        crop_face_pixels=face_pixels(crop),
        **driving,
    )
    if bank.attention:
        weights = bank.attention.item(bank.attention.pick(source, who))
        portrait = with_perfusion(portrait, weights, bank.attention.serves(source))
    portrait = barrier(portrait)
    pose, sizes = portrait.moments.motion.pose, portrait.scene.face_pixels
    track = barrier(sample_track(track_key, pose, fps, crop))

    def light(numbers: jax.Array) -> jax.Array:
        view = crop_view(track[numbers], crop, sizes, ranges.size)
        return portrait_light(portrait, numbers, view)[..., : crop.height, : crop.width]

    person = index - bank.portraits.spans[source, 0]
    return _Subject(light, sizes[1], face_motion(pose) * sizes, portrait.skin_type, person)


def _avatar(bank: FaceBank, index: jax.Array, rows: jax.Array, sample: clip.Sample) -> _Subject:
    takes = bank.takes
    assert takes
    facts = takes.item(index)
    darkening = sample.physiology.pulse[:, None] * sample.depth.gain(facts["melanin"])

    def light(numbers: jax.Array) -> jax.Array:
        return once(take_light, takes, index, rows[numbers], darkening[numbers])

    motion, skin_type = takes.rows(index, rows)["motion"], skin.skin_type_of(facts["melanin"])
    return _Subject(light, facts["face_pixels"], motion, skin_type, facts["person"])


def _either(is_first: jax.Array, first: _Subject, second: _Subject) -> _Subject:
    """Chooses a subject. One clip renders only its own, and a batch under `vmap` renders both."""
    facts = (jnp.where(is_first, *pair) for pair in zip(first[1:], second[1:], strict=True))
    return _Subject(lambda n: jax.lax.cond(is_first, first.light, second.light, n), *facts)


def _film(
    light: Callable[[jax.Array], jax.Array],
    camera: Camera,
    spot: jax.Array,
    noise: jax.Array,
    transcoder: Transcoder,
    frames: int,
) -> jax.Array:
    """Renders the crops and passes them through the camera and the codec, a block at a time."""

    def film_block(state: tuple[Meter, Any], numbers: jax.Array) -> tuple[Any, jax.Array]:
        shown = numbers.clip(max=frames - 1)
        meter, toned = expose(camera, state[0], light(shown), shown, spot)
        codec, video = transcoder(state[1], sense(camera, noise, toned, shown), numbers)
        return (meter, codec), video

    # Blocks hold whole groups. Of the sizes near the best, take the one that leaves least to spare.
    groups = max(1, (_CPU_BLOCK_PIXELS if is_cpu() else _BLOCK_PIXELS) // (GROUP * spot.size))
    size = min(range(2 * groups * GROUP, groups // 2 * GROUP, -GROUP), key=lambda n: -frames % n)
    size = frames + -frames % GROUP if frames <= 2 * groups * GROUP else size
    numbers = jnp.arange(frames + -frames % size).reshape(-1, size)
    _, video = jax.lax.scan(film_block, (Meter.start(), transcoder.start()), numbers)
    return transcoder.finish(video.reshape(-1, *video.shape[2:])[:frames])
