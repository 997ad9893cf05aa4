"""How a clip is compressed, and whether it is then edited and compressed again.

A stored clip passes through the real codec that is sampled here, and an online clip through
`codec_model`.
"""

import dataclasses
from typing import NamedTuple, get_args

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxppg._core.config import unknown_name
from jaxppg._core.errors import ConfigError
from jaxppg.synth.effects.edits import Edit, sample_edit
from jaxppg.synth.ranges import Range, Ranges, check_fields
from jaxppg.synth.sampling import Sampler, shares_of
from jaxppg.video.encode import KEY_FRAME_INTERVALS, Codec, Encoding

CODECS: tuple[Codec, ...] = get_args(Codec)
PRESETS = ("ultrafast", "superfast", "veryfast", "faster", "fast", "medium", "slow", "slower")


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
        screen_share: A screen's changing colours fall on the face.
        key_frame_share: The share of savings that sample `key_frame_interval`. The others have
            their codec's usual interval.
        key_frame_interval: The frames from one key frame to the next, sampled log-uniformly.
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
    key_frame_share: float = 1.0
    key_frame_interval: Range = (0.0, 0.0)

    def __post_init__(self) -> None:
        check_fields(self, "codec.", _LIMITS)
        for preset in self.presets:
            if preset not in PRESETS:
                raise unknown_name("preset", preset, PRESETS)
        if self.key_frame_interval[0] < 1 and self.key_frame_interval[1]:
            raise ConfigError(
                f"Config field 'codec.key_frame_interval' is {self.key_frame_interval}. Give it "
                "values of 1 or more, or (0, 0) for each codec's usual interval."
            )

    @property
    def lossy(self) -> bool:
        """Whether any clip loses detail the first time that it is saved."""
        return set(self.codecs) != {"lossless"}

    def ranges(self) -> Ranges:
        """Returns the config as arrays. Each list of choices becomes their shares."""
        return Ranges.of(
            self,
            codecs=shares_of(self.codecs, CODECS),
            presets=shares_of(self.presets, PRESETS),
            resaved_codecs=shares_of(self.resaved_codecs, CODECS),
        )


_LIMITS = {"crf": (0, 51), "resaved_crf": (0, 51), "key_frame_interval": (0, 10_000)}


class EncoderSettings(NamedTuple):
    """The settings of one encoding, as numbers that may be traced."""

    codec: jax.Array  # An index of `CODECS`.
    preset: jax.Array  # An index of `PRESETS`.
    crf: jax.Array
    key_frame_interval: jax.Array

    @property
    def lossless(self) -> jax.Array:
        """Whether the codec keeps every pixel."""
        return self.codec == CODECS.index("lossless")

    def encoding(self) -> Encoding:
        """Returns the settings for a real encoder, on the host."""
        crf, interval = round(float(self.crf), 1), int(self.key_frame_interval)
        return Encoding(CODECS[self.codec], crf, PRESETS[self.preset], interval)


class Transcoding(NamedTuple):
    """One clip's way from the camera to its file. `edit` and `second` apply if it is `resaved`."""

    first: EncoderSettings
    resaved: jax.Array
    edit: Edit
    second: EncoderSettings


def sample_transcoding(key: jax.Array, ranges: Ranges, frames: int, fps: ArrayLike) -> Transcoding:
    """Samples a clip's encodings and its edit, from the ranges of a `CodecConfig`."""
    sampler_key, edit_key = jax.random.split(key)
    sampler, edit = Sampler(sampler_key, 16), sample_edit(edit_key, ranges, frames, fps)

    def settings(codecs: jax.Array, preset: jax.Array, crf: jax.Array) -> EncoderSettings:
        codec = sampler.choice(codecs)
        usual = jnp.array([KEY_FRAME_INTERVALS[name] for name in CODECS])[codec]
        own = jnp.round(sampler.log_uniform(ranges.key_frame_interval)).astype(jnp.int32)
        # A codec whose usual interval is 1 has no other kind of frame.
        is_own = sampler.chance(ranges.key_frame_share) & (own > 0) & (usual > 1)
        return EncoderSettings(codec, preset, crf, jnp.where(is_own, own, usual))

    first = settings(ranges.codecs, sampler.choice(ranges.presets), sampler.uniform(ranges.crf))
    # An edit that already costs much of the pulse comes with the milder half of the range.
    harmful = sum(chosen for kind, chosen in edit.chosen.items() if kind != "thinned") > 0
    low, high = ranges.resaved_crf
    crf = sampler.uniform((low, jnp.where(harmful, (low + high) / 2, high)))
    second = settings(ranges.resaved_codecs, jnp.asarray(np.int32(PRESETS.index("veryfast"))), crf)
    return Transcoding(first, sampler.chance(ranges.resaved_share), edit, second)
