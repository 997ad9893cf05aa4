"""Saves synthetic clips as folders that people and other tools can read.

A clip's folder is never replaced. Its recipe, in clip.json, shows whether it is the clip that was
asked for: if so it is kept, and if not the request is refused.
"""

import contextlib
import dataclasses
import json
from pathlib import Path
from typing import Any

import numpy as np

from jaxppg import __version__
from jaxppg._core import outputs
from jaxppg._core.errors import OutputError
from jaxppg._core.files import local_path, number_cell, plain, scratch_path, write_csv, write_json
from jaxppg._core.hashing import content_digest
from jaxppg._core.progress import warn
from jaxppg.synth.config import Split, SynthConfig, source_files
from jaxppg.synth.stored import make_clip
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
        False if the folder held this clip already, from this generator or an older one.

    Raises:
        OutputError: The folder holds something else.
    """
    sources = content_digest(source_files(config))
    export = Export(config, index, split, local_path(folder), skin_masks, sources)
    outputs.check_writable(export.folder.parent)
    return not export.is_done() and export.run(True)


def missing_clips(
    config: SynthConfig, count: int, split: Split, out: Path, *, skin_masks: bool
) -> list["Export"]:
    """Returns a job for each of the first `count` clips that `out` lacks.

    Raises:
        OutputError: Something else is in a clip's place, or `out` would mix two generators' clips.
    """
    outputs.check_writable(out)
    sources = content_digest(source_files(config))
    exports = (
        Export(config, index, split, out / f"{split}-{index:05d}", skin_masks, sources)
        for index in range(count)
    )
    missing = [export for export in exports if not export.is_done()]
    recipes = ((path.parent, _stored_recipe(path.parent)) for path in out.glob("[!.]*/clip.json"))
    for folder, recipe in recipes:
        if recipe and recipe["generator_version"] != GENERATOR_VERSION:
            fact = f"{folder} is a clip of another version of jaxppg's generator"
            if missing:
                raise OutputError(f"{fact}, and new clips would be unlike it. Give another --out.")
            warn(f"{fact}. The clips are kept. For those of this version, give another --out.")
            break
    return missing


@dataclasses.dataclass(frozen=True)
class Export:
    """One clip to save. It is all that a worker process needs."""

    config: SynthConfig
    index: int
    split: Split
    folder: Path
    skin_masks: bool
    source_files: str  # The digest of the photographs and other files that the config names.

    def is_done(self) -> bool:
        """Says whether the folder has this very clip. Anything else in its place is refused."""
        if not self.folder.exists() or (self.folder.is_dir() and not any(self.folder.iterdir())):
            return False
        if (stored := _stored_recipe(self.folder)) is None:
            raise outputs.in_the_way(self.folder)
        # Another generator's fields mean other things, so only those that both have are compared.
        is_current = stored["generator_version"] == GENERATOR_VERSION
        defaults = dataclasses.replace(self, config=SynthConfig()) if is_current else self
        changes = _differences(stored, self._recipe(), defaults._recipe())
        if "source_files" not in stored:  # Older releases stored no digest.
            made_ns = (self.folder / "clip.json").stat().st_mtime_ns
            if any(file.stat().st_mtime_ns > made_ns for file in source_files(self.config)):
                changes.append("source_files")
        if set(changes) - {"generator_version"}:
            raise OutputError(
                f"{self.folder} already exists, and is not the clip that this command makes: it "
                f"differs in {', '.join(changes[:5])}. Give another --out, or remove that folder."
            )
        return True

    def run(self, _wait: bool, /) -> bool:
        """Makes and saves the clip."""
        clip = make_clip(self.config, self.index, self.split)
        with scratch_path(self.folder.parent) as scratch:
            video = scratch / f"video{clip.encoding.suffix}"
            write_video(video, clip.unsaved_frames(), clip.fps, clip.encoding)
            if self.skin_masks:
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
                "recipe": self._recipe(),
            }
            write_json(scratch / "clip.json", summary)
            if not self.is_done():  # Another process may have made it meanwhile.
                with contextlib.suppress(FileNotFoundError):
                    self.folder.rmdir()
                scratch.rename(self.folder)
        return True

    def _recipe(self) -> dict[str, Any]:
        fields = {name: x for name, x in dataclasses.asdict(self).items() if name != "folder"}
        return plain({"generator_version": GENERATOR_VERSION, **fields})


def _stored_recipe(folder: Path) -> dict[str, Any] | None:
    """Returns the recipe of the clip in `folder`, or None if no whole clip is there."""
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
        summary = json.loads((folder / "clip.json").read_bytes())
        is_whole = all((folder / name).is_file() for name in (summary["video"], "labels.csv"))
        if is_whole and "generator_version" in summary["recipe"]:
            return summary["recipe"]
    return None


def _differences(stored: Any, wanted: Any, default: Any, path: str = "") -> list[str]:
    """Lists the fields that differ. One that was added since `stored` counts as its default."""
    if not all(isinstance(each, dict) for each in (stored, wanted, default)):
        return [] if stored == wanted else [path[1:]]
    stored = default | stored
    return [
        field
        for name, value in wanted.items()
        for field in _differences(stored.get(name), value, default.get(name), f"{path}.{name}")
    ]


def _rows(columns: dict[str, np.ndarray]) -> list[list[str]]:
    def cell(value: float | str) -> str:
        return value if isinstance(value, str) else number_cell(value, ".8g")

    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    return [list(columns), *(list(map(cell, row)) for row in rows)]
