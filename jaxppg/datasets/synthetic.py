"""Synthetic clips as recordings."""

import dataclasses
import functools
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxppg._core.hashing import digest, file_state
from jaxppg.datasets.recording import Flag, Recording
from jaxppg.datasets.source import Source
from jaxppg.synth.config import SynthConfig, source_files, synth_config
from jaxppg.synth.versions import GENERATOR_VERSION
from jaxppg.video.frame import Frame

if TYPE_CHECKING:
    from jaxppg.synth.stored import SyntheticClip


@dataclasses.dataclass(frozen=True)
class SyntheticRecording(Recording):
    """Clip `index` of a split of a synthesis config. It is rendered when it is read."""

    config: SynthConfig = dataclasses.field(compare=False)
    config_key: str
    split: Any
    index: int

    @property
    def name(self) -> str:
        return _clip(self).name

    @property
    def subject(self) -> str:
        return _clip(self).subject

    @property
    def attributes(self) -> Mapping[str, Any]:
        return _clip(self).attributes

    def fingerprint(self) -> Any:
        return [self.config_key, self.split, self.index]

    def frames(self, flags: list[Flag] | None = None) -> Iterator[Frame]:
        return _clip(self).frames()

    def skin_masks(self) -> Iterator[np.ndarray]:
        return _clip(self).skin_masks()

    def labels(self, times_s: np.ndarray, flags: list[Flag] | None = None) -> dict[str, np.ndarray]:
        clip = _clip(self)
        columns = {name: np.asarray(x) for name, x in clip.labels.items() if name != "time_s"}
        if len(times_s) == len(clip.times_s):
            return columns  # A container may have rounded the times.
        return {name: np.interp(times_s, clip.times_s, x) for name, x in columns.items()}


@functools.lru_cache(maxsize=1)  # A clip holds its textures, so a list must not hold its clips.
def _clip(recording: SyntheticRecording) -> "SyntheticClip":
    from jaxppg.synth.stored import make_clip

    return make_clip(recording.config, recording.index, recording.split)


def config_key(source: Source) -> tuple[SynthConfig, str]:
    """Returns the synthesis config, and a key that does not depend on the number of clips."""
    config = synth_config(source.synth, source.overrides)
    fields = _changed_fields(config, SynthConfig())
    fields.pop("avatar" if config.kind == "portrait" else "portrait", None)
    files = [file_state(path) for path in source_files(config)]
    return config, digest([GENERATOR_VERSION, fields, files])


def _changed_fields(config: Any, defaults: Any) -> dict[str, Any]:
    """Returns the fields that are not at their defaults, so that a new field changes no key."""
    pairs = ((name, value, getattr(defaults, name)) for name, value in vars(config).items())
    return {
        name: _changed_fields(value, default) if dataclasses.is_dataclass(value) else value
        for name, value, default in pairs
        if value != default
    }


def find(source: Source) -> list[Recording]:
    """Lists a synthetic source's clips."""
    config, key = config_key(source)
    return [SyntheticRecording(config, key, source.split, index) for index in range(source.clips)]
