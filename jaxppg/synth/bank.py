"""Does the host's share of online synthesis once: faces, driving motion and recorded pulses."""

import dataclasses
import itertools
import operator
from typing import Any, get_args

import cv2
import jax
import jax.numpy as jnp
import numpy as np

from jaxppg._core.config import unknown_name
from jaxppg._core.errors import ConfigError
from jaxppg._core.progress import progress_bar
from jaxppg._core.records import CropSpec
from jaxppg.synth.config import Split, SynthConfig, first_person
from jaxppg.synth.portrait.framing import face_pixels
from jaxppg.synth.portrait.motion import read_motion
from jaxppg.synth.portrait.people import people
from jaxppg.synth.portrait.photographs import own_photographs
from jaxppg.synth.portrait.source import MAP_SIDE, SIDE, SourcePortrait, square_from_crop
from jaxppg.synth.recorded import Recordings, pack_recordings

_TEXELS_PER_PIXEL = 1.4  # With fewer, a picture's sharpness changes as it moves.
_SPARE_NOISE = 2**17
_SIDES = (4, 1024)
_STATIC = {"static": True}


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class FaceBank:
    """All that `sample_clip` needs from the host, as a pytree of arrays. `face_bank` makes one.

    Pass it to a jitted function as an argument. In a closure, it is compiled into the program.

    Attributes:
        portraits: The P source portraits, stacked along a leading axis.
        noise: Normal numbers, from which each frame reads its sensor noise.
        cutouts: [P, H, W], each face's outline in the crop, for crops of the kind "cutout".
        attention: [P, h, w] perfusion maps, with `portrait.attention_checkpoint`.
        motions: [V, N, 10] padded motion tracks, with `portrait.driving_videos`.
        motion_lengths: [V], their lengths before padding.
        recordings: Contact PPG, with the pulse model "recorded".
        crop: The clips' size and framing. It is static under `jit`.
        subjects: The P people's names, as stored clips give them. It is static too.
    """

    portraits: SourcePortrait
    noise: jax.Array
    cutouts: jax.Array | None
    attention: jax.Array | None
    motions: jax.Array | None
    motion_lengths: jax.Array | None
    recordings: Recordings | None
    crop: CropSpec = dataclasses.field(metadata=_STATIC)
    subjects: tuple[str, ...] = dataclasses.field(metadata=_STATIC)


def face_bank(
    config: SynthConfig,
    *,
    size: int | tuple[int, int] | None = None,
    count: int | None = None,
    split: Split = "train",
    crop: CropSpec | None = None,
) -> FaceBank:
    """Prepares faces for `sample_clip`: detection, landmarks, skin masks and depth.

    The faces are the photographs in `config.portrait.faces_dir`, or else stills of avatars. The
    bank also holds the config's driving videos, as motion, and its recorded pulses. It serves
    any config that names the same files.

    Args:
        config: A config of the kind "portrait".
        size: The clips' side in pixels, or their (height, width). The default is the crop's.
        count: How many people. The default is all the split's photographs, or
            `config.portrait.stills` avatars. A split with fewer photographs gives all it has.
        split: "train", "validation" or "test". No person is in two splits.
        crop: How the clips are framed, such as a network's `crop`. The default is `CropSpec()`.

    Returns:
        A pytree of arrays on the default device.

    Raises:
        ConfigError: An argument is wrong, or the config cannot be synthesised online.
        DataError: A folder is missing, or none of its pictures shows a face.
    """
    check_online(config)
    crop, portrait = _sized(crop or CropSpec(), size), config.portrait
    if count is not None and not (isinstance(count, int | np.integer) and count >= 1):
        raise ConfigError(f"A face bank's count is {count!r}. Ask for 1 person or more.")
    first_still = first_person(split)
    available = len(own_photographs(portrait, split))
    count = min(count or available, available) if available else count or portrait.stills
    recordings = None
    if config.pulse.model == "recorded":
        recordings = pack_recordings(config.pulse.files(), config.frames / config.fps)
    motions, motion_lengths = _padded([read_motion(video) for video in portrait.videos()])

    checkpoint, side = portrait.attention_weights(), _picture_side(crop)
    subjects, sources, attention = [], [], []
    candidates = people(dataclasses.replace(portrait, stills=count), split, first_still)
    with progress_bar(f"Reading faces ({split})", total=count, unit="face") as update:
        for subject, source, _ in itertools.islice(candidates, count):
            picture = cv2.resize(source.picture, (side, side), interpolation=cv2.INTER_AREA)
            subjects.append(subject)
            sources.append(source._replace(picture=picture))
            if checkpoint:
                from jaxppg.synth.portrait.learned.attention import attention_map

                attention.append(attention_map(source, checkpoint))
            update(len(subjects))

    cutouts = [_cutout(source, crop) for source in sources] if crop.kind == "cutout" else None
    noise_size = _SPARE_NOISE + 4 * crop.height * crop.width
    stacked = jax.tree.map(lambda *rows: np.stack(rows), *(s._replace(oval=None) for s in sources))
    return FaceBank(
        portraits=jax.device_put(stacked),
        noise=jax.device_put(np.random.default_rng(0).standard_normal(noise_size, np.float32)),
        cutouts=_on_device(cutouts),
        attention=_on_device(attention),
        motions=motions,
        motion_lengths=motion_lengths,
        recordings=recordings,
        crop=crop,
        subjects=tuple(subjects),
    )


def check_online(config: SynthConfig) -> None:
    """Raises a `ConfigError` if the config's clips can only be made on the host."""
    if not isinstance(config, SynthConfig):
        raise ConfigError(
            f"The config is a {type(config).__name__}. Give a SynthConfig, such as "
            "jaxppg.synth_config('portraits')."
        )
    if config.kind != "portrait":
        raise ConfigError(
            "Avatars cannot be synthesised online. Store their clips, or use a config of the "
            "kind 'portrait', whose faces are stills of avatars when it names no photographs."
        )
    if config.portrait.animator_checkpoint:
        raise ConfigError(
            "The learned animator cannot run online. Store these clips, or leave "
            "'portrait.animator_checkpoint' empty to use the built-in warp."
        )


def _sized(crop: CropSpec, size: Any) -> CropSpec:
    """Returns the crop at the bank's size, checked."""
    kinds = get_args(CropSpec.__annotations__["kind"])
    if crop.kind not in kinds:
        raise unknown_name("crop kind", crop.kind, kinds)
    if not crop.scale > 0:
        raise ConfigError(f"The crop's scale is {crop.scale}. Give a number above 0.")
    size = (crop.height, crop.width) if size is None else size
    try:
        height, width = map(operator.index, size if isinstance(size, tuple | list) else (size,) * 2)
    except (TypeError, ValueError):
        height = width = 0
    if min(height, width) < _SIDES[0] or max(height, width) > _SIDES[1]:
        raise ConfigError(
            f"A face bank's size is {size!r}. Give a whole number of pixels from {_SIDES[0]} to "
            f"{_SIDES[1]}, or two as (height, width)."
        )
    return dataclasses.replace(crop, height=height, width=width)


def _picture_side(crop: CropSpec) -> int:
    """Returns the smallest side for the pictures, two faces across, that is fine enough."""
    multiples = int(np.ceil(2 * _TEXELS_PER_PIXEL * face_pixels(crop) / MAP_SIDE))
    return min(multiples * MAP_SIDE, SIDE)


def _cutout(source: SourcePortrait, crop: CropSpec) -> np.ndarray:
    assert source.oval is not None
    flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    to_square = square_from_crop(crop, MAP_SIDE)
    return cv2.warpAffine(source.oval, to_square, (crop.width, crop.height), flags=flags)


def _padded(tracks: list[np.ndarray]) -> tuple[jax.Array | None, jax.Array | None]:
    lengths = [len(track) for track in tracks]
    rows = [np.pad(track, ((0, max(lengths) - len(track)), (0, 0)), "edge") for track in tracks]
    return _on_device(rows), _on_device(lengths)


def _on_device(rows: list[Any] | None) -> jax.Array | None:
    return jnp.asarray(np.stack(rows)) if rows else None
