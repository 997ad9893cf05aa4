"""Does the host's share of online synthesis once: faces, takes, motion and recorded pulses."""

import dataclasses
import functools
import itertools
import operator
from typing import Any, get_args

import cv2
import jax
import numpy as np
import psutil

from jaxppg._core.config import unknown_name
from jaxppg._core.errors import ConfigError
from jaxppg._core.hashing import digest, file_state
from jaxppg._core.progress import progress_bar
from jaxppg._core.records import CropSpec
from jaxppg.synth.avatar.environment import hdr_files
from jaxppg.synth.avatar.layers import SERIES, Filming, render_take
from jaxppg.synth.cache import cached_arrays
from jaxppg.synth.config import Split, SynthConfig, avatar_number, first_person
from jaxppg.synth.pool import Pool
from jaxppg.synth.portrait.motion import read_motion
from jaxppg.synth.portrait.people import people
from jaxppg.synth.portrait.photographs import own_photographs
from jaxppg.synth.portrait.source import MAP_SIDE, SIDE, square_from_crop
from jaxppg.synth.pulse import PulseConfig
from jaxppg.synth.tracker_model import face_pixels
from jaxppg.synth.versions import ONLINE_VERSION

_TEXELS_PER_PIXEL = 1.4  # With fewer, a picture's sharpness changes as it moves.
_SPARE_NOISE = 2**17
_SIDES = (4, 1024)
_AVATARS = 12
_LAYER_BYTES = 12  # For each pixel of a take.
_OVAL = (0.4, 0.5)  # An avatar's outline: its half width and half height, in face sizes.
_STATIC = {"static": True}


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class FaceBank:
    """All that `sample_clip` needs from the host, as a pytree of arrays. `face_bank` makes one.

    Pass it to a jitted function as an argument. In a closure, it is compiled into the program.

    Attributes:
        noise: Normal numbers, from which each frame reads its sensor noise.
        crop: The clips' size and framing. It is static under `jit`.
        subjects: The people's names, as stored clips give them. It is static too.
        filming: The settings that `takes` were rendered with. It is static too.
        portraits: Source portraits.
        takes: Avatars' rendered layers.
        cutouts: Each face's outline in the crop, for crops of the kind "cutout".
        attention: Perfusion maps, with `portrait.attention_checkpoint`.
        motions: Motion tracks, with `portrait.driving_videos`.
        recordings: Contact PPG, with the pulse model "recorded".
    """

    noise: jax.Array
    crop: CropSpec = dataclasses.field(metadata=_STATIC)
    subjects: tuple[str, ...] = dataclasses.field(default=(), metadata=_STATIC)
    filming: Filming | None = dataclasses.field(default=None, metadata=_STATIC)
    portraits: Pool | None = None
    takes: Pool | None = None
    cutouts: Pool | None = None
    attention: Pool | None = None
    motions: Pool | None = None
    recordings: Pool | None = None


def face_bank(
    config: SynthConfig,
    *,
    size: int | tuple[int, int] | None = None,
    count: int | None = None,
    split: Split = "train",
    crop: CropSpec | None = None,
) -> FaceBank:
    """Prepares people for `sample_clip`.

    Portraits are the photographs in `config.portrait.faces_dir`, or else stills of avatars. Their
    bank also holds the config's driving videos, as motion, and serves any config that names the
    same files. Avatars are rendered, with no pulse, for `duration_s` in each of `clips_per_person`
    takes, which are kept in your cache folder. Their bank serves any config with the same `avatar`
    and `modality`. Either bank holds the config's recorded pulses.

    Args:
        config: What the clips are like.
        size: The clips' side in pixels, or their (height, width). The default is the crop's.
        count: How many people. The default is all the split's photographs, or
            `config.portrait.stills` stills, or 12 avatars. A split with fewer photographs gives
            all it has.
        split: "train", "validation" or "test". No person is in two splits.
        crop: How the clips are framed, such as a network's `crop`. The default is `CropSpec()`.

    Returns:
        A pytree of arrays on the default device.

    Raises:
        ConfigError: An argument is wrong, or the config cannot be synthesised online.
        DataError: A folder is missing, or none of its pictures shows a face.
    """
    check_online(config)
    crop = _sized(crop or CropSpec(), size)
    if count is not None and not (isinstance(count, int | np.integer) and count >= 1):
        raise ConfigError(f"A face bank's count is {count!r}. Ask for 1 person or more.")
    first_person(split)
    recordings = config.pulse.recordings(config.frames / config.fps)
    make = _avatars if config.kind == "avatar" else _portraits
    fields, ovals = make(config, crop, split, count)
    noise = np.random.default_rng(0).standard_normal(_SPARE_NOISE + 4 * crop.height * crop.width)
    return FaceBank(
        noise=jax.device_put(noise.astype(np.float32)),
        crop=crop,
        cutouts=Pool.of([_cutout(oval, crop) for oval in ovals]) if crop.kind == "cutout" else None,
        recordings=recordings,
        **fields,
    )


def _portraits(
    config: SynthConfig, crop: CropSpec, split: Split, count: int | None
) -> tuple[dict[str, Any], list[Any]]:
    """Returns the bank's fields for portraits, and each face's outline."""
    portrait = config.portrait
    available = len(own_photographs(portrait, split))
    count = min(count or available, available) if available else count or portrait.stills
    motions = [read_motion(video) for video in portrait.videos()]
    checkpoint, side = portrait.attention_weights(), _picture_side(crop)
    subjects, sources, attention = [], [], []
    portrait = dataclasses.replace(portrait, stills=count)
    candidates = people(portrait, split, first_person(split), ahead=count)
    with progress_bar(f"Reading faces ({split})", total=count, unit="face") as update:
        for subject, source, _ in itertools.islice(candidates, count):
            picture = cv2.resize(source.picture, (side, side), interpolation=cv2.INTER_AREA)
            subjects.append(subject)
            sources.append(source._replace(picture=picture))
            if checkpoint:
                from jaxppg.synth.portrait.learned.attention import attention_map

                attention.append(attention_map(source, checkpoint))
            update(len(subjects))
    return {
        "subjects": tuple(subjects),
        "portraits": Pool.of([source._replace(oval=None) for source in sources]),
        "attention": Pool.of(attention) if attention else None,
        "motions": Pool.of(series=motions) if motions else None,
    }, [source.oval for source in sources]


def _avatars(
    config: SynthConfig, crop: CropSpec, split: Split, count: int | None
) -> tuple[dict[str, Any], list[Any]]:
    """Returns the bank's fields for avatars, and the face's outline."""
    numbers = [avatar_number(split, config.seed, person) for person in range(count or _AVATARS)]
    wanted = list(itertools.product(enumerate(numbers), range(config.clips_per_person)))
    needed = len(wanted) * config.frames * crop.height * crop.width * _LAYER_BYTES
    if 3 * needed > psutil.virtual_memory().total:  # It is held three times on the way.
        raise ConfigError(
            f"{len(wanted)} takes of avatars would fill {needed / 1e9:.1f} GB, which is too much "
            "for this machine's memory. Ask for fewer, or lower 'duration_s' or the size."
        )
    filming = Filming.of(config.avatar, config.modality == "nir")
    breathing = PulseConfig(breaths_per_min=config.pulse.breaths_per_min)
    camera: dict[str, Any] = {"fps": config.fps, "size": (config.height, config.width)}
    maps = hdr_files(config.avatar.hdr_dir) if config.avatar.hdr_dir else []
    settings = [ONLINE_VERSION, repr((filming, breathing, crop)), camera, config.frames]
    name = digest([*settings, [file_state(path) for path in maps]])

    facts, series = [], []
    with progress_bar(f"Rendering avatars ({split})", total=len(wanted), unit="take") as update:
        for (person, number), take in wanted:
            key = jax.random.fold_in(jax.random.key(number), take)
            render = functools.partial(
                render_take,
                *(key, filming, breathing.ranges(), crop, config.frames),
                person=number,
                take=take,
                **camera,
            )
            arrays = cached_arrays(f"take-{name}-{number}-{take}", render)
            series.append({part: arrays.pop(part) for part in SERIES})
            facts.append(arrays | {"person": np.int32(person)})
            update(len(facts))
    y, x = (np.indices((MAP_SIDE, MAP_SIDE)) + 0.5) * 2 / MAP_SIDE - 1
    oval = np.float32(np.hypot(x / _OVAL[0], y / _OVAL[1]) < 1)
    subjects = tuple(f"avatar-{number}" for number in numbers)
    return {"subjects": subjects, "filming": filming, "takes": Pool.of(facts, series)}, [oval]


def check_online(config: SynthConfig) -> None:
    """Raises a `ConfigError` if the config's clips can only be made on the host."""
    if not isinstance(config, SynthConfig):
        raise ConfigError(
            f"The config is a {type(config).__name__}. Give a SynthConfig, such as "
            "jaxppg.synth_config('portraits')."
        )
    if config.kind == "portrait" and config.portrait.animator_checkpoint:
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


def _cutout(oval: np.ndarray, crop: CropSpec) -> np.ndarray:
    flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    to_square = square_from_crop(crop, MAP_SIDE)
    return cv2.warpAffine(oval, to_square, (crop.width, crop.height), flags=flags)
