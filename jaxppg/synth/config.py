"""What a config may say about synthetic clips."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

import numpy as np

from jaxppg._core.config import from_mapping, load_config, unknown_name, with_overrides
from jaxppg._core.errors import ConfigError
from jaxppg.synth.avatar.config import AvatarConfig
from jaxppg.synth.camera import CameraConfig
from jaxppg.synth.codec import CodecConfig
from jaxppg.synth.portrait.config import PortraitConfig
from jaxppg.synth.pulse import PulseConfig
from jaxppg.synth.ranges import Ranges, check_fields
from jaxppg.synth.skin import CHANNEL_WEIGHTS

Split = Literal["train", "validation", "test"]
_FIRST_PERSON = {"train": 0, "validation": 600_000_000, "test": 1_200_000_000}


def first_person(split: str) -> int:
    """Returns the number of a split's first avatar. Each split has its own, whatever the seed."""
    if split not in _FIRST_PERSON:
        raise unknown_name("split", split, _FIRST_PERSON)
    return _FIRST_PERSON[split]


def avatar_number(split: str, seed: int, person: int) -> int:
    """Returns the number that decides who the `person`th avatar of a split and a seed is."""
    return first_person(split) + 60_000 * (seed % 9_973) + person


@dataclasses.dataclass(frozen=True)
class SynthConfig:
    """Describes a distribution of synthetic clips.

    `synth_config` makes one from a shipped config's name or from a file.

    Attributes:
        kind: An animated photograph, or a rendered 3D body.
        seed: With the split and a clip's index, it decides a stored clip.
        duration_s: Each clip's length.
        fps: Frames a second.
        height: Of the recorded frame, in pixels.
        width: Likewise.
        modality: Colour, or near infrared at 850 nm.
        clips_per_person: How many clips in a row show the same person.
        pulse: The waveform, its rate and its strength.
        portrait: People, motion and light, where `kind` is "portrait".
        avatar: The same, where `kind` is "avatar".
        camera: Exposure, tone, noise and flicker.
        codec: Compression, and edits before a second saving.
    """

    kind: Literal["portrait", "avatar"] = "portrait"
    seed: int = 0
    duration_s: float = 12.0
    fps: float = 30.0
    height: int = 256
    width: int = 256
    modality: Literal["rgb", "nir"] = "rgb"
    clips_per_person: int = 1
    pulse: PulseConfig = PulseConfig()
    portrait: PortraitConfig = PortraitConfig()
    avatar: AvatarConfig = AvatarConfig()
    camera: CameraConfig = CameraConfig()
    codec: CodecConfig = CodecConfig()

    def __post_init__(self) -> None:
        check_fields(self, "", _LIMITS)
        if self.height % 4 or self.width % 4:
            raise ConfigError(
                f"The frame is {self.width}×{self.height}. Make each side a multiple of 4."
            )

    @property
    def frames(self) -> int:
        """The number of frames in a clip."""
        return max(2, round(self.duration_s * self.fps))

    def ranges(self) -> Ranges:
        """Returns all that the sampler needs of the config, as arrays."""
        people = self.avatar if self.kind == "avatar" else self.portrait
        face_pixels = np.array(self.portrait.face_size, np.float32) * min(self.height, self.width)
        return Ranges.of(
            self,
            seed=np.int32(self.seed),
            size=np.array((self.height, self.width), np.float32),
            nir=self.modality == "nir",
            channel_weights=np.array(CHANNEL_WEIGHTS[people.channel_weights], np.float32),
            channel_jitter=np.float32(people.channel_jitter),
            fitted_skin=people.skin_model == "fitted",
            cadence_near_pulse_share=np.float32(people.cadence_near_pulse_share),
            pulse=self.pulse.ranges(),
            portrait=Ranges.of(self.portrait, face_pixels=face_pixels),
            camera=Ranges.of(self.camera),
            codec=self.codec.ranges(),
        )


_LIMITS = {
    "seed": (0, 2**31 - 1),
    "duration_s": (0.01, 3600),
    "fps": (5, 240),
    "height": (32, 2048),
    "width": (32, 2048),
    "clips_per_person": (1, 10**6),
}


def synth_config(name: str, overrides: Mapping[str, Any] | None = None) -> SynthConfig:
    """Loads a synthesis config.

    Args:
        name: A shipped config's name, such as "portraits", or the path of a config file.
        overrides: Fields to change, nested or with dotted names such as "pulse.rate_bpm".

    Returns:
        The checked config.
    """
    values = load_config(name, "synth")
    values = values.to_dict() if hasattr(values, "to_dict") else values
    if not isinstance(values, Mapping):
        raise ConfigError(f"get_config() in {name} must return a dict or a ConfigDict.")
    nested = with_overrides({}, values, merge=True)
    return from_mapping(SynthConfig, with_overrides(nested, overrides or {}, merge=True))


def source_files(config: SynthConfig) -> list[Path]:
    """Lists the user's files that the clips are made from."""
    files = config.pulse.files()
    if config.kind == "portrait":
        return files + config.portrait.files()
    if config.avatar.hdr_dir:
        from jaxppg.synth.avatar.environment import hdr_files

        files += hdr_files(config.avatar.hdr_dir)
    return files
