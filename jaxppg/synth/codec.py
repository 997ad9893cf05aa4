"""The real codec of a stored clip: it is compressed, and often edited and saved again.

`codec_model` does the same to the crops of an online clip, in JAX.
"""

import dataclasses
import functools
import itertools
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import cv2
import numpy as np

from jaxppg._core.config import unknown_name
from jaxppg._core.errors import ConfigError
from jaxppg.synth.disturbances import Disturbance, hand_held, moved, scaled, screen_lit
from jaxppg.synth.sampling import Range, check_fields
from jaxppg.video.encode import Codec, Encoding, reencode, yuv420
from jaxppg.video.frame import STORED_TO_RGB, Frame

_PRESETS = ("ultrafast", "superfast", "veryfast", "faster", "fast", "medium", "slow", "slower")

# The ranges of the edits, which `codec_model` samples from too.
SHRUNK_SCALE = (0.38, 0.8)
DIMMED_BRIGHTNESS = (0.35, 0.8)
DIMMED_NOISE = (0.0, 3.0)
THINNED_STEPS = (2, 2, 2, 3)
SHAKE_SIZES = (4.0, 12.0, 2.5, 0.03)  # The largest, in the order of `Shake`'s waves.
SHAKE_LOG_SIZE = (-2.2, 0.0)
SHAKE_SHARES = (0.5, 0.9, 0.7, 0.75)
SHAKE_RATE_HZ = (0.7, 3.0)


@dataclasses.dataclass(frozen=True)
class CodecConfig:
    """How clips are compressed and edited.

    A clip samples from each list and range. To make a choice likelier, repeat it.

    Attributes:
        codecs: "h264", "hevc", "vp9", "av1", "mpeg4", "mjpeg" or "lossless".
        presets: x264's presets, for H.264 and HEVC.
        crf: The constant rate factor, on x264's scale. Higher is smaller and worse.
        resaved_share: The share of clips that are saved a second time. The shares of the edits
            are shares of those clips.
        resaved_codecs: The codecs of the second saving.
        resaved_crf: Its constant rate factor.
        shrunk_share: Made smaller.
        grey_share: Made grey.
        dimmed_share: Made darker and noisier.
        thinned_share: Only every second or third frame is kept.
        shaken_share: The whole picture shakes, as on a treadmill or a dashboard.
        handheld_share: It drifts, rolls and zooms at random, and its exposure hunts.
        screen_share: A screen's changing colours fall on its middle, where the face is.
    """

    codecs: tuple[Codec, ...] = ("h264",)
    presets: tuple[str, ...] = ("veryfast",)
    crf: Range = (10.0, 14.0)
    resaved_share: float = 0.0
    resaved_codecs: tuple[Codec, ...] = ("h264",)
    resaved_crf: Range = (10.0, 24.0)
    shrunk_share: float = 0.0
    grey_share: float = 0.0
    dimmed_share: float = 0.0
    thinned_share: float = 0.0
    shaken_share: float = 0.0
    handheld_share: float = 0.0
    screen_share: float = 0.0

    def __post_init__(self) -> None:
        check_fields(self, "codec.", {"crf": (0, 51), "resaved_crf": (0, 51)})
        for name in ("codecs", "presets", "resaved_codecs"):
            if not getattr(self, name):
                raise ConfigError(f"Config field 'codec.{name}' is empty. Name at least one.")
        for preset in self.presets:
            if preset not in _PRESETS:
                raise unknown_name("preset", preset, _PRESETS)


class Shake(NamedTuple):
    """Four waves: x and y in pixels, roll in degrees, and brightness as a share."""

    sizes: tuple[float, ...]
    rates_hz: tuple[float, ...]
    phases: tuple[float, ...]


@dataclasses.dataclass(frozen=True)
class Edit:
    """Changes to a compressed recording, before it is saved again."""

    first_saved: Encoding
    scale: float = 1.0
    grey: bool = False
    brightness: float = 1.0
    noise: float = 0.0  # In levels of 255.
    frame_step: int = 1
    seed: int = 0
    shake: Shake | None = None
    handheld: bool = False
    screen: bool = False


def sample_handling(rng: np.random.Generator, config: CodecConfig) -> tuple[Edit | None, Encoding]:
    """Samples a clip's edit, if it has one, and the encoding that it is last saved in."""
    codec = config.codecs[rng.integers(len(config.codecs))]
    first = Encoding(codec, round(rng.uniform(*config.crf), 1), str(rng.choice(config.presets)))
    if rng.random() >= config.resaved_share:
        return None, first
    shares = (config.shrunk_share, config.grey_share, config.dimmed_share, config.thinned_share)
    shrunk, grey, dimmed, thinned = (rng.random(4) < shares).tolist()
    edit = Edit(
        first_saved=first,
        scale=rng.uniform(*SHRUNK_SCALE) if shrunk else 1.0,
        grey=grey,
        brightness=rng.uniform(*DIMMED_BRIGHTNESS) if dimmed else 1.0,
        noise=rng.uniform(*DIMMED_NOISE) if dimmed else 0.0,
        frame_step=int(rng.choice(THINNED_STEPS)) if thinned else 1,
        seed=int(rng.integers(2**31)),
    )
    low, high = config.resaved_crf
    # An edit that already costs much of the pulse comes with the milder half of the range.
    crf = rng.uniform(low, (low + high) / 2 if shrunk or grey or dimmed else high)
    codec = config.resaved_codecs[rng.integers(len(config.resaved_codecs))]
    if rng.random() < config.shaken_share:
        edit, crf = dataclasses.replace(edit, shake=_sample_shake(rng)), min(crf, (low + high) / 2)
    disturbed = (config.handheld_share, config.screen_share)
    # With neither, a generator that is used again gives the edits that it gave in 0.1.0.
    handheld, screen = (rng.random(2) < disturbed).tolist() if any(disturbed) else (False, False)
    if handheld or screen:
        edit = dataclasses.replace(edit, handheld=handheld, screen=screen)
        crf = min(crf, (low + high) / 2)
    return edit, Encoding(codec, round(crf, 1), "veryfast")


def _sample_shake(rng: np.random.Generator) -> Shake:
    sizes = np.array(SHAKE_SIZES) * np.exp(rng.uniform(*SHAKE_LOG_SIZE, size=4))
    sizes *= rng.random(4) < SHAKE_SHARES
    rates_hz = np.exp(rng.uniform(*np.log(SHAKE_RATE_HZ))) * rng.choice([0.5, 1.0], 4)
    rates_hz[[1, 3]] = rates_hz.max()
    return Shake(*(tuple(x.tolist()) for x in (sizes, rates_hz, rng.uniform(0, 2 * np.pi, 4))))


def edited(frames: Iterable[Frame], fps: float, edit: Edit) -> Iterator[Frame]:
    """Yields the frames after their first saving and the edit."""
    rng = np.random.default_rng(edit.seed)
    saved = reencode(frames, fps, edit.first_saved)
    disturbances = None
    for frame in itertools.islice(saved, 0, None, edit.frame_step):
        luma, *chroma = yuv420(frame)
        if disturbances is None:
            disturbances = _disturbances(rng, edit, *luma.shape)
        for disturb in disturbances:
            luma, *chroma = disturb([luma, *chroma], frame.time_s)
        if edit.scale != 1:
            width, height = shrunk_size(frame.height, frame.width, edit.scale)
            luma, half = _resized(luma, (width, height)), (width // 2, height // 2)
            chroma = [_resized(plane, half) for plane in chroma]
        if edit.brightness != 1:
            noise = edit.noise * rng.standard_normal(luma.shape, np.float32)
            luma = scaled(luma, edit.brightness, about=16, noise=noise)
        if edit.brightness != 1 or edit.grey:
            colour = 0 if edit.grey else edit.brightness
            chroma = [scaled(plane, colour, about=128) for plane in chroma]
        yield Frame(frame.time_s, (luma, *chroma), STORED_TO_RGB)


def shrunk_size(height: int, width: int, scale: float) -> tuple[int, int]:
    """Returns the (width, height) after an edit, kept even for 4:2:0."""
    return 2 * round(scale * width / 2), 2 * round(scale * height / 2)


def _disturbances(
    rng: np.random.Generator, edit: Edit, height: int, width: int
) -> list[Disturbance]:
    wanted = ((edit.screen, screen_lit), (edit.handheld, hand_held))
    sampled = [sample(rng, height, width) for present, sample in wanted if present]
    return sampled + ([functools.partial(_shaken, edit.shake)] if edit.shake else [])


def _shaken(shake: Shake, planes: list[np.ndarray], time_s: float) -> list[np.ndarray]:
    angles = 2 * np.pi * time_s * np.array(shake.rates_hz) + shake.phases
    x, y, roll_deg, brighter = (shake.sizes * np.sin(angles)).tolist()
    return moved(planes, (x, y), roll_deg, 1, 1 + brighter)


def _resized(plane: np.ndarray, size: tuple[int, int]) -> np.ndarray:
    return cv2.resize(plane, size, interpolation=cv2.INTER_AREA)
