"""The small and the large input of a timed part: UBFC-rPPG's clips, or synthetic ones."""

import dataclasses
from pathlib import Path
from typing import NamedTuple, TypeVar

import av

from benchmarks.speed.process import run_jaxppg
from jaxppg._core.files import cache_dir
from jaxppg._core.hashing import digest

T = TypeVar("T")
SIZES = ("small", "large")
UBFC_FILES, _SYNTHETIC_FILES = "*/vid.*", "train-*/video.*"


class Videos(NamedTuple):
    """Labelled videos. The first three fields are those of a `Source`."""

    dataset: str
    data_dir: str
    subjects: tuple[str, ...]
    files: list[Path]

    def first(self) -> "Videos":
        return self._replace(files=self.files[:1])

    def summary(self) -> tuple[str, int]:
        """Returns the words for the table, and the number of frames."""
        frames = 0
        for file in self.files:
            with av.open(file) as container:
                stream = container.streams.video[0]
                frames += stream.frames
                picture = f"{stream.width}×{stream.height}"
        return clips_of(len(self.files), frames // len(self.files), picture), frames


@dataclasses.dataclass(frozen=True)
class Inputs:
    size: str  # One of SIZES.
    data_dir: str = ""  # UBFC-rPPG's folder.
    faces: str = ""  # Photographs to animate.

    def pick(self, small: T, large: T) -> T:
        return small if self.size == "small" else large

    def face_overrides(self, config: str) -> dict[str, str]:
        """Returns the overrides that give a synthesis config the chosen photographs."""
        return {"portrait.faces_dir": self.faces} if self.faces and config == "portraits" else {}

    def videos(self) -> Videos:
        """Synthetic videos are made once, and kept in the cache."""
        if self.data_dir:
            files = sorted(Path(self.data_dir).glob(UBFC_FILES))[: self.pick(1, 8)]
            return Videos("ubfc_rppg", self.data_dir, tuple(f.parent.name for f in files), files)
        clips, seconds, width, height = self.pick((1, 15, 320, 240), (4, 60, 640, 480))
        overrides = {"duration_s": seconds, "width": width, "height": height}
        # An easy pulse, since a video with no reading would skip some of the work.
        overrides |= {"pulse.strength": (0.02, 0.02), "codec.crf": (18, 18)}
        overrides |= self.face_overrides("portraits")
        folder = cache_dir() / "benchmarks" / f"videos-{digest(overrides)}"
        if len(list(folder.glob(_SYNTHETIC_FILES))) < clips:
            run_jaxppg("synthesize", f"--clips={clips}", "--out", folder, *config_flags(overrides))
        return Videos("manifest", str(folder), (), sorted(folder.glob(_SYNTHETIC_FILES)))


def config_flags(overrides: dict[str, object]) -> list[str]:
    return [f"--config.{name}={value}" for name, value in overrides.items()]


def clips_of(clips: int, frames: int, picture: str) -> str:
    return f"{clips} × {frames:,} frames of {picture}"
