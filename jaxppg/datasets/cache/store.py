"""The cache of single clips, which datasets link to and so share.

A clip is `KEY.array_record` and then `KEY.json`. Each appears whole or not at all, so a run that
is killed loses only the clips in hand.
"""

import dataclasses
import json
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import filelock
import numpy as np

from jaxppg._core.errors import ConfigError, DataError, VideoError
from jaxppg._core.files import (
    atomic_path,
    cache_dir,
    local_path,
    naming_full_disk,
    plain,
    write_json,
)
from jaxppg._core.hashing import digest
from jaxppg._core.records import MAX_GAP_S, CropSpec
from jaxppg.datasets import timing
from jaxppg.datasets.cache import shards
from jaxppg.datasets.cache.index import FORMAT_VERSION, ClipInfo
from jaxppg.datasets.labels import mean_rate_bpm
from jaxppg.datasets.real import RealRecording
from jaxppg.datasets.recording import Labelled, NoFaceError, Recording
from jaxppg.faces.crop import Crop, Cropper
from jaxppg.video.frame import Frame

CROP_VERSION = 2  # Raise it when tracking or cropping would give other pixels for the same video.


def data_root() -> Path:
    """Returns the cache's folder: `TFDS_DATA_DIR`, or a folder in the user's cache."""
    given = os.environ.get("TFDS_DATA_DIR", "")
    try:
        return local_path(given).absolute() if given else cache_dir() / "datasets"
    except ConfigError as error:
        raise ConfigError(f"TFDS_DATA_DIR: {error}") from None


@dataclasses.dataclass(frozen=True)
class Failure:
    """Why a recording gave no clip."""

    name: str
    reason: str
    final: bool  # Whether trying the same files again would be useless.


@dataclasses.dataclass(frozen=True)
class Job:
    """One clip to make. It is all that a worker, here or on another machine, needs."""

    recording: Recording
    crop: CropSpec
    skin_masks: bool
    folder: Path
    key: str

    @classmethod
    def plan(
        cls,
        recording: Recording,
        crop: CropSpec,
        skin_masks: bool,
        folder: Path,
        recrop: bool = False,
    ) -> "Job":
        """Returns the job of a recording, with the key of the clip that it will make.

        Runs name their stages by these keys, so a new tracker changes them only with `recrop`.
        """
        settings = [crop.height, crop.width, crop.kind, float(crop.scale), skin_masks]
        key = digest(
            [FORMAT_VERSION, CROP_VERSION if recrop else 1, recording.fingerprint(), settings]
        )
        return cls(recording, crop, skin_masks, folder, key)

    @property
    def shard(self) -> Path:
        """The clip's file."""
        return self.folder / f"{self.key}.array_record"

    def outcome(self) -> ClipInfo | Failure | None:
        """Returns what the last try gave. None if there was none, or if its files are corrupt."""
        try:
            stored = json.loads(self.shard.with_suffix(".json").read_bytes())
            if "reason" in stored:
                return Failure(**stored)
            info = ClipInfo.from_dict(stored)
            return info if self.shard.stat().st_size == info.stored_bytes else None
        except (FileNotFoundError, ValueError, TypeError, KeyError):
            return None

    def is_done(self) -> bool:
        """Says whether running the job again would change nothing."""
        outcome = self.outcome()
        return outcome.final if isinstance(outcome, Failure) else outcome is not None

    def run(self, wait: bool = True) -> bool:
        """Makes the clip if it is missing. Returns False if it is locked and `wait` is off."""
        self.folder.mkdir(parents=True, exist_ok=True)
        lock = filelock.FileLock(self.shard.with_suffix(".lock"))
        try:
            lock.acquire(blocking=wait)
        except filelock.Timeout:
            return False
        try:
            if not self.is_done():
                write_json(self.shard.with_suffix(".json"), vars(self._make()))
        finally:
            lock.release()
        return True

    def _make(self) -> ClipInfo | Failure:
        # Labels depend on all the frames' times, so the crops wait on disk until those are known.
        with naming_full_disk(self.folder), tempfile.TemporaryFile(dir=self.folder) as spool:
            try:
                done = self._crop_into(spool)
            except NoFaceError as error:
                return Failure(self.recording.name, str(error), final=True)
            except (DataError, VideoError) as error:
                if not isinstance(self.recording, RealRecording):
                    raise
                return Failure(self.recording.name, str(error), final=False)
            with atomic_path(self.shard) as scratch:
                spec = shards.features(self.crop, self.skin_masks)
                shards.write_shard(scratch, self._segments(spool, done), spec)
        return self._describe(done)

    def _crop_into(self, spool: IO[bytes]) -> Labelled:
        masks = self.recording.skin_masks() if self.skin_masks else None
        mask_cropper = Cropper(self.crop)

        def take(cut: Crop) -> None:
            spool.write(_levels(cut.pixels, np.uint16))
            if masks is not None:
                mask = Frame.from_array(np.asarray(next(masks), np.float32), cut.time_s)
                spool.write(_levels(mask_cropper(mask, cut.face)[..., 0], np.uint8))

        done = self.recording.stream(self.crop, take)
        if not done.has_face.any():
            raise NoFaceError("No face was found in it.")
        return done

    def _segments(self, spool: IO[bytes], done: Labelled) -> Iterator[dict[str, Any]]:
        size = (self.crop.height, self.crop.width)
        fields = [("frames", np.uint16, (*size, 3)), ("skin_masks", np.uint8, size)]
        spooled = np.dtype(fields[: 1 + self.skin_masks])
        shared = {
            "name": storable(self.recording.name),
            "subject": storable(self.recording.subject),
            "attributes": json.dumps(plain(self.recording.attributes)),
            "label_names": json.dumps(list(done.labels)),
        }
        columns = {
            "times_s": done.times_s,
            "has_face": done.has_face.astype(np.uint8),
            "pulse": done.labels["pulse"],
            "heart_rate_bpm": done.labels["heart_rate_bpm"],
            "labels": np.stack(list(done.labels.values()), axis=1),
        }
        spool.seek(done.kept.start * spooled.itemsize)
        for start in range(0, len(done.times_s), shards.SEGMENT_FRAMES):
            part = {name: x[start : start + shards.SEGMENT_FRAMES] for name, x in columns.items()}
            pixels = np.frombuffer(spool.read(len(part["pulse"]) * spooled.itemsize), spooled)
            images = {name: pixels[name] for name in spooled.names or ()}
            yield {**shared, "start_frame": start, **part, **images}

    def _describe(self, done: Labelled) -> ClipInfo:
        seen_s = done.times_s[done.has_face]
        spans = np.split(seen_s, np.flatnonzero(np.diff(seen_s) > MAX_GAP_S) + 1)
        return ClipInfo(
            name=self.recording.name,
            subject=self.recording.subject,
            frames=len(done.times_s),
            duration_s=float(done.times_s[-1]),
            heart_rate_bpm=mean_rate_bpm(done.labels["heart_rate_bpm"]),
            attributes=self.recording.attributes,
            flags=tuple(done.flags),
            key=self.key,
            stored_bytes=self.shard.stat().st_size,
            segment_starts_s=done.times_s[:: shards.SEGMENT_FRAMES].tolist(),
            face_spans_s=[(span[0], span[-1]) for span in spans],
            reference_digest=self.recording.reference_digest(),
            timing_version=timing.VERSION,
            crop_version=CROP_VERSION,
        )


def _levels(pixels: np.ndarray, dtype: type[np.unsignedinteger]) -> bytes:
    return (np.clip(pixels, 0, 1) * np.iinfo(dtype).max + 0.5).astype(dtype).tobytes()


def storable(name: str) -> bytes:
    """Encodes a name as UTF-8. A file's name need not be valid Unicode."""
    return name.encode(errors="backslashreplace")
