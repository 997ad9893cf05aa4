"""Saves a synthetic clip as a folder that people and other tools can read."""

import dataclasses
import json
import shutil
from pathlib import Path
from typing import Any

import numpy as np

from jaxppg import __version__
from jaxppg._core.config import from_mapping
from jaxppg._core.errors import DataError
from jaxppg._core.files import atomic_path, local_path, number_cell, plain, write_csv, write_json
from jaxppg.synth.config import Split, SynthConfig
from jaxppg.synth.generator import make_clip
from jaxppg.synth.versions import GENERATOR_VERSION
from jaxppg.video.encode import Encoding, write_video
from jaxppg.video.frame import Frame

FORMAT_VERSION = 1


def save_clip(
    config: SynthConfig, index: int, split: Split, folder: Path | str, *, skin_masks: bool = False
) -> bool:
    """Makes a clip, and writes its video, labels.csv and clip.json: all of them or none.

    Args:
        config: What the clips are like.
        index: The clip's number, as for `make_clip`.
        split: "train", "validation" or "test".
        folder: The clip's own folder.
        skin_masks: Whether to write skin_masks.mkv too.

    Returns:
        False if the folder held this clip already.

    Raises:
        DataError: The folder holds something else.
    """
    folder = local_path(folder)
    origin = plain(
        {
            "generator_version": GENERATOR_VERSION,
            "split": split,
            "index": index,
            "skin_masks": skin_masks,
            "config": dataclasses.asdict(config),
        }
    )
    if _holds(folder, origin):
        return False
    clip = make_clip(config, index, split)
    with atomic_path(folder) as scratch:
        video = scratch / f"video{clip.encoding.suffix}"
        write_video(video, clip.unsaved_frames(), clip.fps, clip.encoding)
        if skin_masks:
            masks = map(Frame.from_array, clip.skin_masks(), clip.times_s)
            write_video(scratch / "skin_masks.mkv", masks, clip.fps, Encoding("lossless"))
        write_csv(scratch / "labels.csv", _rows({"time_s": clip.times_s, **clip.labels}))
        summary = {
            "format_version": FORMAT_VERSION,
            "jaxppg_version": __version__,
            "subject": clip.subject,
            "video": video.name,
            "fps": clip.fps,
            "frames": len(clip.times_s),
            "heart_rate_bpm": clip.labels["heart_rate_bpm"].mean(),
            **clip.attributes,
            "recipe": origin,
        }
        write_json(scratch / "clip.json", summary)
        shutil.rmtree(folder, ignore_errors=True)  # It is empty, or `_holds` would have refused.
    return True


@dataclasses.dataclass(frozen=True)
class Export:
    """Runs `save_clip` as a job in another process."""

    config: SynthConfig
    index: int
    split: Split
    folder: Path
    skin_masks: bool

    def run(self, _wait: bool, /) -> bool:
        """Saves the clip."""
        save_clip(self.config, self.index, self.split, self.folder, skin_masks=self.skin_masks)
        return True


def _holds(folder: Path, origin: dict[str, object]) -> bool:
    """Says whether the folder has this very clip. Anything else in its place is refused."""
    if not folder.exists() or (folder.is_dir() and not any(folder.iterdir())):
        return False
    try:
        summary = json.loads((folder / "clip.json").read_text("utf-8"))
        files = [folder / summary["video"], folder / "labels.csv"]
        same = _as_read_today(summary["recipe"]) == origin and all(map(Path.is_file, files))
    except (OSError, ValueError, KeyError, TypeError):
        same = False
    if not same:
        raise DataError(
            f"{folder} already exists, and is not the clip that this command makes. "
            "Give another --out, or remove that folder."
        )
    return True


def _as_read_today(stored: dict[str, Any]) -> Any:
    """Gives a stored description the defaults of config fields that were added since."""
    config = from_mapping(SynthConfig, stored["config"])
    return plain({**stored, "config": dataclasses.asdict(config)})


def _rows(columns: dict[str, np.ndarray]) -> list[list[str]]:
    def cell(value: float | str) -> str:
        return value if isinstance(value, str) else number_cell(value, ".8g")

    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    return [list(columns), *(list(map(cell, row)) for row in rows)]
