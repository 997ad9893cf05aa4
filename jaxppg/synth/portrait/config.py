"""What a config may say about portraits."""

import dataclasses
from pathlib import Path
from typing import Literal

from jaxppg._core.errors import CheckpointError
from jaxppg._core.files import local_path
from jaxppg.synth.folders import PHOTOGRAPHS, VIDEOS, find_files
from jaxppg.synth.ranges import Range, check_fields
from jaxppg.synth.skin import SkinModel


@dataclasses.dataclass(frozen=True)
class PortraitConfig:
    """Sets the people, skin, motion and light of portraits.

    A pair is a range that each clip samples, and a share is the part of clips that have a thing.
    Lengths are in face sizes, forehead to chin.
    """

    # People. With no photographs, they are stills of this many avatars for each split.
    faces_dir: str | None = None
    face_files: tuple[str, ...] = ()
    stills: int = 48
    retoned_share: float = 0.0
    skin_type: Range = (1.0, 6.0)  # Fitzpatrick, for re-toned portraits.
    glasses_share: float = 0.0
    fringe_share: float = 0.0
    beard_share: float = 0.0
    hand_share: float = 0.0

    # The pulse in the skin
    skin_finder: Literal["segmenter", "colour"] = "segmenter"
    channel_weights: Literal["wang_chahl", "mcduff", "benezeth"] = "wang_chahl"
    channel_jitter: float = 0.05  # Each weight's relative standard deviation between clips.
    patchiness: Range = (0.1, 0.3)  # How unevenly the skin is perfused.
    flush: Range = (0.0, 0.4)  # Slow changes of blood volume, relative to the pulse.
    attention_checkpoint: str | None = None  # DeepPhys, whose attention is then the perfusion.

    # View
    face_size: Range = (0.5, 0.6)  # Over the frame's shorter side.
    turn_deg: float = 3.0  # The standard deviation of the resting pose.

    # Motion
    driving_videos: tuple[str, ...] = ()  # Files or folders. With none, motion is generated.
    animator_checkpoint: str | None = None  # First Order Motion, in place of our own warp.
    animator_output: Literal["auto", "painted", "warped"] = "auto"
    activity: Range = (0.2, 0.8)  # 0 is a photograph, 1 someone seated and 3 someone restless.
    talk_share: float = 0.0
    exercise_share: float = 0.0
    bounce: Range = (0.01, 0.08)
    cadence_near_pulse_share: float = 0.15  # Of exercise: within 10 a minute of the pulse.
    recoil: Range = (0.0003, 0.0015)  # The head's move at each beat.

    # Light
    light_contrast: Range = (0.1, 0.4)  # 0 is even light, and 1 a single lamp.
    colour_cast: float = 0.03  # How the lamps differ in colour.
    gloss: Range = (0.01, 0.04)
    screen_share: float = 0.0  # Clips lit in part by a screen whose picture changes.
    film_share: float = 0.0  # Clips in which a film's strong colours and cuts light the face alone.

    # Camera
    handheld_share: float = 0.0  # The face drifts, shakes, rolls and zooms. The room stays still.

    # False gives every photograph to training, and none to the other splits.
    hold_out_faces: bool = True
    split_by: Literal["name", "order"] = "name"  # By order, a new photograph moves the others.
    skin_model: SkinModel = "optical"  # "fitted" makes dark skin's pulse as weak as real skin's.

    def __post_init__(self) -> None:
        check_fields(self, "portrait.", _LIMITS)

    def places(self) -> tuple[str, ...]:
        """Lists the files and folders that hold the photographs."""
        return (*self.face_files, *([self.faces_dir] if self.faces_dir else []))

    def photographs(self) -> tuple[Path, ...]:
        """Lists the photographs of all splits."""
        return find_files(self.places(), PHOTOGRAPHS, "portrait.faces_dir")

    def videos(self) -> tuple[Path, ...]:
        """Lists the driving videos."""
        return find_files(self.driving_videos, VIDEOS, "portrait.driving_videos")

    def files(self) -> list[Path]:
        """Lists every file that the portraits are made from."""
        weights = (self.attention_weights(), self.animator_weights())
        return [*self.photographs(), *self.videos(), *filter(None, weights)]

    def attention_weights(self) -> Path | None:
        """Returns the file of DeepPhys's weights, if the config names one."""
        return _weights_file(self.attention_checkpoint, "weights.safetensors", "attention")

    def animator_weights(self) -> Path | None:
        """Returns the file of the learned animator's weights, if the config names one."""
        return _weights_file(self.animator_checkpoint, "animator.safetensors", "animator")


def _weights_file(place: str | None, name_in_run: str, part: str) -> Path | None:
    if not place:
        return None
    path = local_path(place)
    file = path / name_in_run if path.is_dir() else path
    if not file.is_file():
        raise CheckpointError(
            f"'portrait.{part}_checkpoint' names {place}, but there is no file {file}. "
            "Give a weights file, or the folder of a finished run."
        )
    return file


_LIMITS = {
    "stills": (1, 10**6),
    "skin_type": (0.5, 6.5),
    "channel_jitter": (0, 0.5),
    "patchiness": (0, 2),
    "flush": (0, 10),
    "face_size": (0.05, 1),
    "turn_deg": (0, 20),
    "activity": (0, 6),
    "bounce": (0, 0.3),
    "recoil": (0, 0.05),
    "light_contrast": (0, 1),
    "colour_cast": (0, 0.5),
    "gloss": (0, 0.5),
}
