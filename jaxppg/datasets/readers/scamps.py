"""SCAMPS: one MATLAB 7.3 (HDF5) file a clip, with frames and signals."""

import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from jaxppg._core.errors import DataError
from jaxppg._core.tables import read_rows
from jaxppg.datasets.labels import Reference
from jaxppg.datasets.readers import layout
from jaxppg.datasets.readers.frames import array_frames, format_library, reading
from jaxppg.datasets.real import RealRecording
from jaxppg.datasets.recording import Flag
from jaxppg.video.frame import Frame

_FPS = 30.0
_SPLITS = {
    **dict.fromkeys(("train", "training"), "train"),
    **dict.fromkeys(("val", "valid", "validation"), "validation"),
    **dict.fromkeys(("test", "testing"), "test"),
}
_BLOCK_FRAMES = 50  # Time is the file's fastest axis, so single frames are slow to read.


def find(root: Path) -> list[RealRecording]:
    """Lists the recordings under `root`."""
    paths = [path for path, _ in layout.search(root, r"P\d{6}\.mat") if path.exists()]
    if paths:
        format_library("h5py")
    # The label-only archive uses the same names, so of two files the larger is the clip.
    by_name = {path.stem: path for path in sorted(paths, key=lambda path: path.stat().st_size)}
    splits = _listed_splits(root)
    return [
        RealRecording(
            name=name,
            subject=name,
            frames=partial(_frames, path),
            reference=partial(_reference, path),
            attributes={"split": splits.get(int(name[1:]), _SPLITS.get(path.parent.name.lower()))},
        )
        for name, path in by_name.items()
    ]


def _listed_splits(root: Path) -> dict[int, str]:
    """From the published list. Its columns are not documented, so cells are known by content."""
    splits = {}
    for path, _ in layout.search(root, r"ScampsTrainTestSplit\.csv"):
        for _, cells, _ in read_rows(path, None)[0]:
            row = " ".join(cells).lower()
            clip = re.search(r"p(\d{6})", row) or re.search(r"\b(\d+)\b", row)
            named = [_SPLITS[word] for word in re.findall("[a-z]+", row) if word in _SPLITS]
            if clip and named:
                splits[int(clip[1])] = named[0]
    return splits


def _frames(path: Path, flags: list[Flag]) -> Iterator[Frame | None]:
    return array_frames(_arrays(path), _FPS, flags)


def _arrays(path: Path) -> Iterator[np.ndarray]:
    with reading(path), format_library("h5py").File(path) as file:
        stored = file.get("RawFrames", file.get("Xsub"))  # [C, W, H, T]
        if stored is None:
            raise DataError(f"{path} holds labels but no frames. Download the video archive.")
        for start in range(0, stored.shape[-1], _BLOCK_FRAMES):
            yield from stored.astype(np.float32)[..., start : start + _BLOCK_FRAMES].T


def _reference(path: Path) -> Reference:
    with reading(path), format_library("h5py").File(path) as file:
        pulse, breathing = np.array([np.ravel(file[name]) for name in ("d_ppg", "d_br")], float)
    return Reference(pulse, None, others={"breathing": breathing})
