"""The stage that degrades a test clip by a harder condition, and crops it again."""

import dataclasses
import functools
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from jaxppg._core.errors import DataError, VideoError
from jaxppg._core.hashing import digest
from jaxppg._core.progress import say
from jaxppg._core.records import Clip
from jaxppg.datasets.cache.shards import WHITE
from jaxppg.datasets.clipset import ClipSet
from jaxppg.datasets.discovery import find_recordings
from jaxppg.datasets.recording import Recording
from jaxppg.datasets.source import Source
from jaxppg.evaluation.conditions import get_condition
from jaxppg.experiments.stages.keys import condition_key
from jaxppg.experiments.stages.stage import Stage

_LABELS = ("times_s", "has_face", "pulse", "heart_rate_bpm")


@dataclasses.dataclass(frozen=True)
class DegradedClips:
    """Prepared clips under a condition. Each is made when first read, and kept in `workdir`."""

    clips: ClipSet
    source: Source
    condition: str
    workdir: Path

    @property
    def key(self) -> str:
        """A key that two sets share only if they hold the same clips, degraded alike."""
        return digest([self.clips.key, condition_key(self.condition)])

    def __iter__(self) -> Iterator[Clip]:
        recordings = {recording.name: recording for recording in find_recordings(self.source)}
        for info in self.clips.infos:
            inputs = {"clip": info.key, **condition_key(self.condition)}
            stage = Stage(self.workdir, "degraded", inputs, ("evaluation/conditions",))
            stage.ensure(functools.partial(self._save, recordings[info.name]))
            with np.load(stage.path / "clip.npz", allow_pickle=False) as stored:
                frames = stored["frames"] / np.float32(WHITE)
                labels = {name: stored[name] for name in _LABELS}
            yield Clip(info.name, info.subject, frames, attributes=info.attributes, **labels)

    def _save(self, recording: Recording, folder: Path) -> None:
        say(f"Degrading and cropping {recording.name}: {self.condition}")
        change = functools.partial(get_condition(self.condition), clip_name=recording.name)
        try:
            clip = recording.to_clip(self.clips.crop, change)
        except (DataError, VideoError) as error:
            raise DataError(
                f"{recording.name} cannot be used under '{self.condition}': {error} "
                "Fix it, or name it in the set's 'exclude'."
            ) from error
        frames = np.rint(clip.frames.clip(0, 1) * WHITE).astype(np.uint16)
        labels = {name: getattr(clip, name) for name in _LABELS}
        np.savez(folder / "clip.npz", allow_pickle=False, frames=frames, **labels)
