"""Registers every dataset with tfds, as `jaxppg_NAME`. TensorFlow is not needed.

    import jaxppg.datasets.builders
    tfds.data_source("jaxppg_synthetic/portraits", split="train", builder_kwargs={"clips": 100})
    tfds.data_source("jaxppg_pure/box72", split="test", builder_kwargs={"manual_dir": "PURE"})

No person is in two of the splits `train`, `validation` and `test`. An example is one clip:

    frames          [T, H, W, 3] float32   RGB face crops in [0, 1]
    times_s         [T] float64            Seconds from the clip's first frame
    has_face        [T] bool               Where it is false, the crop is black
    pulse           [T] float32            Rises with blood volume. NaN where only rates are known
    heart_rate_bpm  [T] float32            NaN or 0 where there is none
    labels          [T, K] float32         Every label, such as breathing and head pose
    label_names     [K] bytes              The names of those columns
    name, subject   bytes                  UTF-8
    attributes      bytes                  A JSON object, with such keys as skin_type and sex
    skin_masks      [T, H, W] float32      In [0, 1]. Only with `skin_masks=True`
"""

import dataclasses
import json
import os
import shutil
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, ClassVar, cast

import numpy as np

from jaxppg._core.config import config_names, unknown_name
from jaxppg._core.errors import ConfigError, DataError
from jaxppg._core.files import local_path, plain
from jaxppg._core.hashing import digest
from jaxppg._core.progress import warn
from jaxppg._core.records import CropSpec
from jaxppg.datasets import catalogue, ranked_splits
from jaxppg.datasets.cache import shards
from jaxppg.datasets.cache.clip_builder import ClipBuilder, LocalBuilder, builder, dataset_lock
from jaxppg.datasets.cache.libraries import logging_left_alone, tfds
from jaxppg.datasets.cache.store import data_root, storable
from jaxppg.datasets.clipset import ClipSet
from jaxppg.datasets.discovery import find_recordings
from jaxppg.datasets.preparation import prepare
from jaxppg.datasets.source import Source
from jaxppg.datasets.splits import Fold, split_subjects

__all__ = ["CROPS", "ClipBuilder", "RealBuilder", "SyntheticBuilder", "builder"]

# The configs of a real dataset. The first is the default.
CROPS = {
    "aligned32": CropSpec(),
    "aligned64": CropSpec(64, 64),
    "box72": CropSpec(72, 72, "box", 1.5),
    "box128": CropSpec(128, 128, "box", 1.5),
}
_LARGEST_EXAMPLE_BYTES = 2_000_000_000  # A protocol buffer holds under 2 GiB.


class _SplitBuilder(LocalBuilder, skip_registration=True):  # type: ignore[call-arg]
    """Writes whole clips from the clip cache, in three splits.

    The dataset's folder is named by its config and by a key of all that it is made from, so other
    arguments or changed files never meet stale data.
    """

    VERSION = tfds.core.Version("1.0.0")
    dataset: ClassVar[str]

    def __init__(
        self,
        *,
        config: Any = None,
        version: Any = None,
        data_dir: str | os.PathLike[str] | None = None,
        file_format: Any = None,
        crop: CropSpec | None = None,
        size: int | None = None,
        chunk_frames: int | None = None,
        workers: int | None = None,
        **fields: Any,
    ) -> None:
        arguments = {"config": config, "version": version, "data_dir": data_dir, "crop": crop}
        arguments |= {"size": size, "chunk_frames": chunk_frames, "workers": workers, **fields}
        if getattr(file_format, "value", file_format) not in (None, "array_record"):
            raise ConfigError(f"file_format is {file_format}. jaxppg writes only array_record.")
        for name, count in {"size": size, "chunk_frames": chunk_frames}.items():
            if count is not None and not (isinstance(count, int) and count > 0):
                raise ConfigError(f"{name} is {count!r}. Give a whole number above 0.")
        name = getattr(config, "name", config) or self.BUILDER_CONFIGS[0].name
        if name not in self.builder_configs:
            raise unknown_name("builder config", name, self.builder_configs)
        crop = crop or CROPS.get(name, CropSpec())
        self.crop = dataclasses.replace(crop, height=size, width=size) if size else crop
        self._chunk_frames, self._workers = chunk_frames, workers
        self._root = local_path(data_dir).absolute() if data_dir else data_root()
        self._config_name = name
        self._configure(**fields)
        with logging_left_alone():
            super().__init__(data_dir=self._root, config=name, version=version)
        self._original_state = arguments

    def _configure(self, **fields: Any) -> None:
        """Sets `source` from the builder's remaining arguments."""
        self.source = self._source_with(fields)

    def _source_with(self, fields: dict[str, Any]) -> Source:
        known = {field.name for field in dataclasses.fields(Source)} - {"name", "split"}
        for name in fields.keys() - known:
            raise unknown_name("builder argument", name, known | {"size", "crop", "chunk_frames"})
        return Source(self.dataset, **fields)

    def _inputs(self) -> Any:
        """Returns JSON values that change whenever the examples would."""
        raise NotImplementedError

    def _prepare_splits(self, **options: Any) -> dict[str, ClipSet]:
        raise NotImplementedError

    def _clips_key(self, source: Source) -> str:
        return builder(source, self.crop, self._root).key

    def _build_data_dir(self, given_data_dir: Any) -> tuple[str, str]:
        return os.fspath(self._root), os.fspath(self._folder(self._inputs()))

    def _folder(self, inputs: Any) -> Path:
        key = digest([inputs, self._chunk_frames])
        return self._root / self.name / f"{self._config_name}-{key}" / str(self.version)

    def _info(self) -> Any:
        title = catalogue.DATASETS[self.dataset].title if self.dataset != "synthetic" else "jaxppg"
        info = tfds.core.DatasetInfo(
            builder=self,
            description=f"Face crops with pulse labels, from {title}, split by person.",
            features=_features(self.crop, self.source.skin_masks),
            supervised_keys=("frames", "pulse"),
            disable_shuffling=True,
        )
        info.set_file_format("array_record")
        return info

    def download_and_prepare(
        self, *, workers: int | None = None, beam: Sequence[str] | None = None, **options: Any
    ) -> None:
        """Makes the clips that the cache lacks, and writes the splits. It downloads nothing.

        Args:
            workers: How many processes crop faces. By default there is one for each core.
            beam: Apache Beam's pipeline options, to crop there.
            **options: As tfds takes them.
        """
        folder = Path(self.data_dir)
        if not folder.exists():
            workers = self._workers if workers is None else workers
            self._splits = self._prepare_splits(workers=workers, beam=beam, cache_dir=self._root)
            with dataset_lock(folder):
                if not folder.exists():
                    shutil.rmtree(folder.parent, ignore_errors=True)  # What a killed run left.
                    self._write_offline(options)
                    return
        with logging_left_alone():
            self.info.read_from_directory(self.data_dir)

    def _download_and_prepare(self, dl_manager: Any, download_config: Any = None) -> None:
        infos = []
        for split, clips in self._splits.items():
            indices = [
                i for i, x in enumerate(clips.infos) if x.frames >= (self._chunk_frames or 0)
            ]
            if not indices:
                continue
            template = self._get_filename_template(split)
            paths = [Path(path) for path in template.sharded_filepaths(len(indices))]
            lengths = [
                shards.write_shard(path, self._examples(clips, index), self.info.features)
                for index, path in zip(indices, paths, strict=True)
            ]
            size = sum(path.stat().st_size for path in paths)
            infos.append(tfds.core.SplitInfo(split, lengths, size, template))
        if not infos:
            raise ConfigError(f"No clip has {self._chunk_frames} frames. Lower chunk_frames.")
        self.info.set_splits(tfds.core.SplitDict(infos))

    def _examples(self, clips: ClipSet, index: int) -> Iterator[dict[str, Any]]:
        info = clips.infos[index]
        length = self._chunk_frames or info.frames
        if 16 * length * self.crop.height * self.crop.width > _LARGEST_EXAMPLE_BYTES:
            raise ConfigError(
                f"{length} frames of {info.name} are too large for one example, which holds 2 GB. "
                'Cut the clips, with builder_kwargs={"chunk_frames": 300}, or use a smaller size.'
            )
        shared = {
            "name": storable(info.name),
            "subject": storable(info.subject),
            "attributes": json.dumps(plain(info.attributes)),
        }
        for start in range(0, info.frames - length + 1, length):
            columns, labels = clips.read(index, start, start + length)
            if clips.has_only_rates(index):
                columns["pulse"] = labels["pulse"] = np.full(length, np.nan, np.float32)
            table = {"labels": np.stack(list(labels.values()), 1), "label_names": list(labels)}
            yield {**shared, **columns, **table}


class SyntheticBuilder(_SplitBuilder, skip_registration=True):  # type: ignore[call-arg]
    """`jaxppg_synthetic`, whose configs are the shipped synthesis configs.

    Args:
        clips: How many clips `train` has. By default 100.
        validation_clips: How many `validation` has. By default a tenth of `clips`, at least 1.
        test_clips: Likewise for `test`.
        synth: A synthesis config file, in place of the named config.
        overrides: Changes to the synthesis config, such as {"duration_s": 20.0}.
        skin_masks: Whether examples have skin masks.
        size: The crops' side in pixels. By default 32.
        crop: Another `CropSpec`.
        chunk_frames: Cuts each clip into examples of this many frames, and drops the remainder.
        workers: How many processes make clips.
    """

    dataset = "synthetic"
    BUILDER_CONFIGS: ClassVar[list[Any]] = [
        tfds.core.BuilderConfig(name=name, description=f"The synthesis config {name}.")
        for name in sorted(config_names("synth"), key=lambda name: name != "portraits")
    ]

    def _configure(
        self, validation_clips: int | None = None, test_clips: int | None = None, **fields: Any
    ) -> None:
        self.source = self._source_with({"synth": self._config_name} | fields)
        counts = {"train": self.source.clips, "validation": validation_clips, "test": test_clips}
        tenth = max(1, self.source.clips // 10)
        self._sources = {
            split: dataclasses.replace(self.source, split=cast(Any, split), clips=count or tenth)
            for split, count in counts.items()
            if count != 0
        }

    def _inputs(self) -> Any:
        return {split: self._clips_key(source) for split, source in self._sources.items()}

    def _prepare_splits(self, **options: Any) -> dict[str, ClipSet]:
        splits = {}
        for split, source in self._sources.items():
            clips = prepare(source, self.crop, **options)
            # A clip in which no face is found is dropped. Later ones take its place.
            asked = source.clips
            while len(clips) < source.clips and clips.report.failures and asked < 2 * source.clips:
                asked += source.clips - len(clips)
                clips = prepare(dataclasses.replace(source, clips=asked), self.crop, **options)
            splits[split] = clips
        return splits


class RealBuilder(_SplitBuilder, skip_registration=True):  # type: ignore[call-arg]
    """`jaxppg_NAME` for a real dataset, whose configs are the crops of `CROPS`.

    The splits are the published ones, where the download names them. Otherwise `split_subjects`
    gives each person one by their name. A split with nobody in it is left out.

    Args:
        manual_dir: The download's folder. By default it is NAME in `JAXPPG_DATA_DIR`.
        split_seed: Another seed puts other people in each split.
        size: The crops' side in pixels, in place of the config's.
        crop: Another `CropSpec`.
        chunk_frames: Cuts each clip into examples of this many frames, and drops the remainder.
        workers: How many processes crop faces.
        **fields: Fields of `Source`, such as `where`, `exclude` and `allow_partial`.
    """

    BUILDER_CONFIGS: ClassVar[list[Any]] = [
        tfds.core.BuilderConfig(
            name=name, description=f"{crop.kind} face crops of {crop.height}×{crop.width} pixels."
        )
        for name, crop in CROPS.items()
    ]

    def _configure(
        self, manual_dir: str | os.PathLike[str] = "", split_seed: int = 0, **fields: Any
    ) -> None:
        self.source = self._source_with({"data_dir": os.fspath(manual_dir), **fields})
        self._split_seed = split_seed

    def _inputs(self) -> Any:
        try:
            return [self._clips_key(self.source), self._fold()]
        except DataError:
            return None  # `info` works without the files. Preparing says what is missing.

    def _fold(self) -> Fold:
        recordings = find_recordings(Source(self.dataset, self.source.data_dir))
        named: dict[Any, set[str]] = {}
        for recording in recordings:
            split = recording.attributes.get("split")
            named.setdefault(_SPLIT_NAMES.get(split, split), set()).add(recording.subject)
        subjects = {recording.subject for recording in recordings}
        disjoint = sum(map(len, named.values())) == len(subjects)
        if disjoint and len(named) > 1 and named.keys() <= set(Fold._fields):
            return Fold(*(tuple(sorted(named.get(split, ()))) for split in Fold._fields))
        # What an earlier release prepared keeps its splits.
        ranked = ranked_splits.split_subjects(subjects, self._split_seed)
        if self._folder([self._clips_key(self.source), ranked]).exists():
            return ranked
        return split_subjects(subjects, self._split_seed)

    def download_and_prepare(self, **options: Any) -> None:
        """Prepares the splits, from the `manual_dir` of a `download_config` if it has one."""
        if manual_dir := getattr(options.get("download_config"), "manual_dir", None):
            folder = local_path(manual_dir)
            folder = folder / self.dataset if (folder / self.dataset).is_dir() else folder
            self.source = dataclasses.replace(self.source, data_dir=os.fspath(folder))
            self._original_state["manual_dir"] = folder
        _, self._data_dir = self._build_data_dir(None)
        super().download_and_prepare(**options)

    def _prepare_splits(self, **options: Any) -> dict[str, ClipSet]:
        clips, fold = prepare(self.source, self.crop, **options), self._fold()._asdict()
        if empty := " or ".join(split for split, people in fold.items() if not people):
            warn(f"Nobody is in the split {empty}. With few people, try another split_seed.")
        return {split: clips.select(people) for split, people in fold.items()}


_SPLIT_NAMES: dict[Any, str] = dict.fromkeys(("dev", "devel", "val", "valid"), "validation")


def _features(crop: CropSpec, skin_masks: bool) -> Any:
    def array(dtype: type, doc: str, *shape: int | None) -> Any:
        return tfds.features.Tensor(shape=(None, *shape), dtype=dtype, encoding="bytes", doc=doc)

    size = (crop.height, crop.width)
    fields = {
        "name": tfds.features.Text(doc="The clip."),
        "subject": tfds.features.Text(doc="The person."),
        "attributes": tfds.features.Text(doc="A JSON object, with such keys as skin_type."),
        "frames": array(np.float32, "RGB face crops in [0, 1].", *size, 3),
        "times_s": array(np.float64, "Seconds from the clip's first frame."),
        "has_face": array(np.bool_, "False where no face was found, and the crop is black."),
        "pulse": array(np.float32, "The reference, in any unit. It rises with blood volume."),
        "heart_rate_bpm": array(np.float32, "NaN or 0 where there is none."),
        "labels": array(np.float32, "Every label, a column each.", None),
        "label_names": tfds.features.Tensor(
            shape=(None,), dtype=np.str_, doc="The names of the columns of labels."
        ),
    }
    if skin_masks:
        fields["skin_masks"] = array(np.float32, "The share of each pixel that is skin.", *size)
    return tfds.features.FeaturesDict(fields)


def _register(dataset: str, base: type[_SplitBuilder] = RealBuilder) -> None:
    """Defines the subclass, which tfds registers. As a global of this module, it can be pickled."""
    class_name = f"Jaxppg_{dataset}"
    if class_name not in globals():
        fields = {"name": f"jaxppg_{dataset}", "dataset": dataset, "__module__": __name__}
        globals()[class_name] = type(class_name, (base,), fields | {"__doc__": base.__doc__})


_register("synthetic", SyntheticBuilder)
catalogue.for_each_dataset(_register)
