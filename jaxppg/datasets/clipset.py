"""A prepared dataset, as a sequence of clips that are read when they are asked for."""

import collections
import dataclasses
import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import overload

import numpy as np

from jaxppg._core.errors import DataError
from jaxppg._core.files import local_path
from jaxppg._core.hashing import digest
from jaxppg._core.records import Clip, CropSpec
from jaxppg.datasets.cache.index import ClipInfo, Report, read_index
from jaxppg.datasets.cache.shards import SEGMENT_FRAMES, WHITE, Segment, read_segments
from jaxppg.datasets.readers.frames import number_order


@dataclasses.dataclass(frozen=True, repr=False)
class ClipSet(Sequence[Clip]):
    """A prepared dataset: a sequence of `Clip`s, each read when it is asked for.

    Attributes:
        path: The dataset's folder.
        crop: How its faces were cut.
        infos: What is known of each clip without reading it.
        report: The report of the whole dataset, also after `select` or `take`.
    """

    path: Path
    crop: CropSpec
    infos: tuple[ClipInfo, ...]
    report: Report
    _files: tuple[str, ...]

    @classmethod
    def open(cls, path: str | os.PathLike[str]) -> "ClipSet":
        """Opens the folder of a dataset that was prepared here or on another machine."""
        folder = local_path(path)
        index = read_index(folder)
        return cls(folder, index.crop, tuple(index.clips), index.report, tuple(index.files))

    def __repr__(self) -> str:
        return f"ClipSet({len(self)} clips of {len(self.subjects)} people, in {self.path})"

    @property
    def key(self) -> str:
        """A key that two sets share only if they hold the same clips, cropped alike."""
        return digest([info.key for info in self.infos])

    @property
    def subjects(self) -> tuple[str, ...]:
        """The people, in order."""
        return tuple(sorted({info.subject for info in self.infos}, key=number_order))

    def select(self, subjects: Iterable[str]) -> "ClipSet":
        """Returns the clips of these people."""
        wanted = {subjects} if isinstance(subjects, str) else set(subjects)
        return self.take(i for i, info in enumerate(self.infos) if info.subject in wanted)

    def take(self, indices: Iterable[int]) -> "ClipSet":
        """Returns the clips at these positions."""
        indices = list(indices)
        infos, files = (self.infos[i] for i in indices), (self._files[i] for i in indices)
        return dataclasses.replace(self, infos=tuple(infos), _files=tuple(files))

    def __len__(self) -> int:
        return len(self.infos)

    @overload
    def __getitem__(self, index: int) -> Clip: ...
    @overload
    def __getitem__(self, index: slice) -> "ClipSet": ...
    def __getitem__(self, index: int | slice) -> "Clip | ClipSet":
        if isinstance(index, slice):
            return self.take(range(len(self))[index])
        info = self.infos[index]
        columns, _ = self.read(index, 0, info.frames)
        columns.pop("skin_masks", None)
        return Clip(info.name, info.subject, attributes=info.attributes, **columns)

    def labels(self, index: int) -> dict[str, np.ndarray]:
        """Returns every label of a clip, [T] each, with `time_s`, and `skin_masks` if stored."""
        columns, labels = self.read(index, 0, self.infos[index].frames, frames=False)
        masks = {"skin_masks": columns["skin_masks"]} if "skin_masks" in columns else {}
        return {"time_s": columns["times_s"], **labels, **masks}

    def has_only_rates(self, index: int) -> bool:
        """Says whether a clip's pulse is just a cosine at its labelled rate, in no true phase."""
        info, is_real = self.infos[index], not self.report.dataset.startswith("synthetic ")
        # Real labels have a digest, unless they are rates or are flat.
        return is_real and not info.reference_digest and info.heart_rate_bpm > 0

    def read(
        self, index: int, start: int, stop: int, *, frames: bool = True
    ) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
        """Reads the frames from `start` up to `stop` of one clip, a segment at a time.

        Returns:
            The arrays of a `Clip` by name, with `skin_masks` [T, H, W] in [0, 1] if they are
            stored; and every label by name, [T] each.
        """
        size = (self.crop.height, self.crop.width)
        pixels: np.ndarray = np.empty(((stop - start) * frames, *size, 3), np.float32)
        columns, labels = collections.defaultdict(list), collections.defaultdict(list)
        for number in range(start // SEGMENT_FRAMES, (stop - 1) // SEGMENT_FRAMES + 1):
            (segment,) = self.segments(index, range(number, number + 1))
            first = number * SEGMENT_FRAMES
            rows = slice(max(start - first, 0), stop - first)
            if frames:
                levels = segment.array("frames").reshape(-1, *size, 3)[rows]
                pixels[max(first - start, 0) :][: len(levels)] = levels / np.float32(WHITE)
            for name in ("times_s", "pulse", "heart_rate_bpm"):
                columns[name].append(segment.array(name)[rows])
            columns["has_face"].append(segment.array("has_face")[rows] > 0)
            if "skin_masks" in segment:
                masks = segment.array("skin_masks").reshape(-1, *size)[rows]
                columns["skin_masks"].append(masks / np.float32(255))
            for name, values in segment.labels().items():
                labels[name].append(values[rows])
        arrays = {name: np.concatenate(parts) for name, parts in columns.items()}
        arrays |= {"frames": pixels} if frames else {}
        return arrays, {name: np.concatenate(parts) for name, parts in labels.items()}

    def segments(self, index: int, numbers: range) -> list[Segment]:
        """Reads some segments of a clip, as they are stored."""
        info, path = self.infos[index], self.path / self._files[index]
        try:
            return read_segments(path, numbers)
        except (RuntimeError, IndexError) as error:
            cached = self.path.parent.parent / "clips" / f"{info.key}.array_record"
            both = f"{path} and {cached}" if cached.exists() else path
            raise DataError(
                f"The prepared clip {info.name} is corrupt or missing. Delete {both}, and prepare "
                "the dataset again. Only that clip will be remade."
            ) from error
