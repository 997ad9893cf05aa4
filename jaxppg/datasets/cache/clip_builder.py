"""The tfds dataset behind a `ClipSet`: one split, `clips`, of links to the cached clips."""

import collections
import contextlib
import copy
import dataclasses
import functools
import json
import os
import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import filelock

from jaxppg._core.edits import clip_code, edits, note_code
from jaxppg._core.errors import ConfigError, DataError
from jaxppg._core.files import check_folder_renames, remove_partials
from jaxppg._core.hashing import digest
from jaxppg._core.records import CropSpec
from jaxppg.datasets.cache import shards
from jaxppg.datasets.cache.index import (
    FORMAT_VERSION,
    ClipInfo,
    Index,
    Report,
    read_index,
    write_index,
)
from jaxppg.datasets.cache.libraries import array_record, logging_left_alone, tfds
from jaxppg.datasets.cache.store import Failure, Job, data_root
from jaxppg.datasets.cache.workers import run_locally, run_on_beam
from jaxppg.datasets.catalogue import DATASETS
from jaxppg.datasets.discovery import find_recordings
from jaxppg.datasets.recording import Flag
from jaxppg.datasets.source import Source

SPLIT = "clips"  # tfds needs a name. Folds are made later, so that they share the stored data.
_MOST_LINES = 20


class LocalBuilder(tfds.core.DatasetBuilder, skip_registration=True):  # type: ignore[call-arg]
    """A builder of ArrayRecord files that uses no TensorFlow, network or standard output."""

    def is_prepared(self) -> bool:
        """Says whether the dataset is on disk. tfds's own check logs a warning when it is not."""
        return Path(self.data_dir, "dataset_info.json").is_file()

    def as_data_source(self, *args: Any, **kwargs: Any) -> Any:
        """Returns the examples of a split as a sequence, as any tfds builder does."""
        with logging_left_alone():
            return super().as_data_source(*args, **kwargs)

    def _write_offline(self, options: dict[str, Any]) -> None:
        config = copy.copy(options.get("download_config") or tfds.download.DownloadConfig())
        config.try_download_gcs = False
        with logging_left_alone():
            super().download_and_prepare(**options | {"download_config": config})

    def _as_dataset(self, *args: Any, **kwargs: Any) -> Any:
        raise NotImplementedError("tf.data cannot read ArrayRecord files. Use tfds.data_source.")

    def _log_download_bytes(self) -> None:
        """tfds would print on standard output, which belongs to the command's result."""

    def _log_download_done(self) -> None:
        """As `_log_download_bytes`."""


class ClipBuilder(LocalBuilder, skip_registration=True):  # type: ignore[call-arg]
    """Makes each clip as a shard of its own, then links the shards into a tfds dataset.

    `GeneratorBasedBuilder` would hold the examples in memory to shuffle them, and start again
    after a kill. Here neither happens, and datasets that have clips in common store them once.
    """

    VERSION = tfds.core.Version(f"{FORMAT_VERSION}.0.0")

    def __init__(
        self, *, source: Source, crop: CropSpec, data_dir: Path | None = None, recrop: bool = False
    ) -> None:
        if source.skin_masks and source.name != "synthetic":
            raise ConfigError(f"{source.name} has no skin masks. Only synthetic clips have them.")
        self.source, self.crop = source, crop
        root = data_dir or data_root()
        folder = root / self.name / "clips"
        recordings = find_recordings(source)
        self.jobs = [Job.plan(item, crop, source.skin_masks, folder, recrop) for item in recordings]
        if edited := edits(root, clip_code(source.name)):
            self.jobs = [dataclasses.replace(x, key=digest([x.key, edited])) for x in self.jobs]
        self.key = digest([source.allow_partial, [job.key for job in self.jobs]])
        _remove_if_corrupt(root / self.name / self.key / str(self.VERSION))
        with logging_left_alone():
            super().__init__(data_dir=root, config=tfds.core.BuilderConfig(name=self.key))
        self._original_state = {"source": source, "crop": crop, "data_dir": root, "recrop": recrop}

    def _create_builder_config(self, builder_config: Any, version: Any = None) -> Any:
        return builder_config  # tfds warns of any config that the class does not list.

    def _info(self) -> Any:
        info = tfds.core.DatasetInfo(
            builder=self,
            description=f"Face crops and pulse labels of {self.title}, in segments of frames.",
            features=shards.features(self.crop, self.source.skin_masks),
            disable_shuffling=True,
        )
        info.set_file_format("array_record")
        return info

    @property
    def title(self) -> str:
        """The dataset's name in messages."""
        if self.source.name == "synthetic":
            return f"synthetic {Path(self.source.synth).stem} ({self.source.split})"
        return "manifest" if self.source.name == "manifest" else DATASETS[self.source.name].title

    def download_and_prepare(
        self, *, workers: int | None = None, beam: Sequence[str] | None = None, **options: Any
    ) -> None:
        """Makes the clips that the cache lacks, on Beam if `beam` gives its pipeline options."""
        folder = Path(self.data_dir)
        note_code(Path(self.data_dir_root))
        if folder.exists():
            return
        array_record()
        check_folder_renames(folder.parent.parent)
        remove_partials(folder.parent.parent / "clips")
        # Outside the dataset's lock, so that a second run helps instead of waiting.
        pending = [job for job in self.jobs if not job.is_done()]
        if beam is None:
            run_locally(pending, workers, self.title)
        else:
            run_on_beam(pending, beam)
        self._made, self._report = self._gather()
        with dataset_lock(folder):
            if folder.exists():
                with logging_left_alone():
                    self.info.read_from_directory(self.data_dir)
                return
            shutil.rmtree(folder.parent, ignore_errors=True)  # What a killed run left.
            self._write_offline(options)

    def _gather(self) -> tuple[list[tuple[Job, ClipInfo]], Report]:
        made, failures = [], {}
        for job in self.jobs:
            outcome = job.outcome()
            if outcome is None:
                raise DataError(
                    f"{job.shard} was not written. Every worker must see that folder, and nothing "
                    "may delete from it meanwhile. Run the command again."
                )
            if isinstance(outcome, Failure):
                failures[outcome.name] = outcome.reason
            else:
                made.append((job, outcome))
        source, dataset = self.source, DATASETS.get(self.source.name)
        whole = dataset and not (source.subjects or source.where)
        published = dataset.recordings if dataset and whole else None
        flags = _flags([info for _, info in made])
        report = Report(self.title, len(self.jobs), failures, flags, published)
        if not made:
            raise DataError(*report.lines(_MOST_LINES), "No recording can be used.")
        if failures and dataset and not source.allow_partial:
            raise DataError(
                *report.lines(_MOST_LINES),
                "Fix those that failed, name them in `exclude`, or set allow_partial "
                "(--allow-partial) to go on. Finished clips are kept.",
            )
        return made, report

    def _download_and_prepare(self, dl_manager: Any, download_config: Any = None) -> None:
        template = self._get_filename_template(SPLIT)
        infos = [info for _, info in self._made]
        paths = [Path(path) for path in template.sharded_filepaths(len(infos))]
        for (job, _), path in zip(self._made, paths, strict=True):
            try:
                os.link(job.shard, path)
            except OSError:  # Not every file system has hard links.
                shutil.copyfile(job.shard, path)
        split = tfds.core.SplitInfo(
            name=SPLIT,
            shard_lengths=[len(info.segment_starts_s) for info in infos],
            num_bytes=sum(info.stored_bytes for info in infos),
            filename_template=template,
        )
        self.info.set_splits(tfds.core.SplitDict([split]))
        index = Index(self.key, self.crop, infos, [path.name for path in paths], self._report)
        write_index(Path(self.data_dir), index)


def dataset_lock(folder: Path) -> filelock.BaseFileLock:
    """Returns the lock that a run holds while it writes or removes the dataset in `folder`."""
    return filelock.FileLock(folder.parent.with_suffix(".lock"))


def _is_whole(folder: Path) -> bool:
    with contextlib.suppress(DataError, OSError, ValueError):
        for name in ("dataset_info.json", "features.json"):
            json.loads((folder / name).read_bytes())
        return bool(read_index(folder))
    return False


def _remove_if_corrupt(folder: Path) -> None:
    """Removes a dataset that is not whole. Little is lost, since it only links to the clips."""
    if folder.exists() and not _is_whole(folder):
        with dataset_lock(folder):
            if not _is_whole(folder):  # Another run may have repaired it meanwhile.
                shutil.rmtree(folder, ignore_errors=True)


def _flags(infos: Sequence[ClipInfo]) -> dict[str, list[Flag]]:
    """Returns each clip's flags, and one for labels that are a copy of another person's."""
    by_reference = collections.defaultdict(list)
    for info in infos:
        if info.reference_digest:
            by_reference[info.reference_digest].append(info)
    flags = {info.name: list(info.flags) for info in infos}
    for info in infos:
        twins = [x.name for x in by_reference[info.reference_digest] if x.subject != info.subject]
        if twins:
            flags[info.name].append(Flag("duplicate", f"Its labels are the same as {twins[0]}'s."))
    return {name: found for name, found in flags.items() if found}


@functools.cache
def _builder_class(name: str) -> type[ClipBuilder]:
    fields = {"name": f"jaxppg_{name}", "__module__": __name__}
    return type(name.title().replace("_", ""), (ClipBuilder,), fields, skip_registration=True)


def builder(
    source: Source, crop: CropSpec, data_dir: Path | None = None, recrop: bool = False
) -> ClipBuilder:
    """Returns the tfds builder of the dataset that `prepare` makes.

    It has one split, `clips`. An example is up to 64 frames of one clip, with uint16 pixels.

    Args:
        source: Which recordings.
        crop: How to cut the face.
        data_dir: The cache. By default it is `TFDS_DATA_DIR`, or a folder in the user's cache.
        recrop: Keeps apart from the clips that an earlier release's tracker cut.
    """
    return _builder_class(source.name)(source=source, crop=crop, data_dir=data_dir, recrop=recrop)
