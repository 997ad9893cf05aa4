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
    from jaxppg.synth.generator import SyntheticClip

# The config's fields in release 0.1.0, which are always in a clip's key. A later field is in it
# only when it is not at its default, so that clips which were prepared before it are still found.
_FIRST_FIELDS = {
    "": """kind seed duration_s fps height width modality clips_per_person pulse portrait avatar
        camera codec""",
    "pulse": """model recordings_dir rate_bpm kde_rates_bpm absent strength drift beat_variation
        surge filling breaths_per_min breath_baseline breath_amplitude breath_swing_bpm noise""",
    "portrait": """faces_dir face_files stills retoned_share skin_type glasses_share fringe_share
        beard_share hand_share skin_finder channel_weights channel_jitter patchiness flush
        attention_checkpoint face_size turn_deg driving_videos animator_checkpoint animator_output
        activity talk_share exercise_share bounce cadence_near_pulse_share recoil light_contrast
        colour_cast gloss screen_share""",
    "avatar": """skin_types age_years glasses_share facial_hair_share channel_weights channel_jitter
        framing face_size view_yaw_deg view_pitch_deg sway_deg glances_per_min blinks_per_min
        smiles_per_min laughs_per_min talk_share turn_speeds_deg_s turn_extent_deg walk_share
        run_share cadence_near_pulse_share recoil_deg schedule exposure light_contrast colour_cast
        changing_light_share light_change hdr_dir""",
    "camera": """exposure white_balance contrast saturation blur noise flicker beat_share beat
        auto_exposure_share""",
    "codec": """codecs presets crf resaved_share resaved_codecs resaved_crf shrunk_share grey_share
        dimmed_share thinned_share shaken_share""",
}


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
    from jaxppg.synth.generator import make_clip

    return make_clip(recording.config, recording.index, recording.split)


def config_key(source: Source) -> tuple[SynthConfig, str]:
    """Returns the synthesis config, and a key that does not depend on the number of clips."""
    config = synth_config(source.synth, source.overrides)
    fields = _key_fields(config, SynthConfig())
    del fields["avatar" if config.kind == "portrait" else "portrait"]
    files = [file_state(path) for path in source_files(config)]
    return config, digest([GENERATOR_VERSION, fields, files])


def _key_fields(config: Any, defaults: Any, section: str = "") -> dict[str, Any]:
    fields = dataclasses.asdict(config)
    first = _FIRST_FIELDS.get(section, "").split()
    for name in list(fields):
        value, default = getattr(config, name), getattr(defaults, name)
        if name not in first and value == default:
            del fields[name]
        elif dataclasses.is_dataclass(value) and type(value) is type(default):
            fields[name] = _key_fields(value, default, f"{section}.{name}".lstrip("."))
    return fields


def find(source: Source) -> list[Recording]:
    """Lists a synthetic source's clips."""
    config, key = config_key(source)
    return [SyntheticRecording(config, key, source.split, index) for index in range(source.clips)]
