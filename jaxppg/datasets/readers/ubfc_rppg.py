"""UBFC-rPPG: DATASET_1 (`gtdump.xmp`) and DATASET_2 (`ground_truth.txt`)."""

from functools import partial
from pathlib import Path

import numpy as np

from jaxppg._core.errors import DataError
from jaxppg._core.tables import read_rows, read_table
from jaxppg.datasets.labels import Reference
from jaxppg.datasets.readers import layout
from jaxppg.datasets.readers.frames import reading, video_frames
from jaxppg.datasets.real import RealRecording

_FILES = r"vid\.(avi|mkv|mp4|mov)|ground_truth\.txt|gtdump\.xmp"


def find(root: Path) -> list[RealRecording]:
    """Lists the recordings under `root`."""
    # A folder with the dataset's name for it counts even when empty, so that it is reported.
    named = layout.search(root, r"subject\d+|\d+-gt|after-exercise")
    folders = [layout.undoubled(path) for path, _ in named if path.is_dir()]
    folders += [path.parent for path, _ in layout.search(root, _FILES)]
    return [_recording(folder) for folder in dict.fromkeys(folders)]


def _recording(folder: Path) -> RealRecording:
    labels = layout.child(folder, "ground_truth.txt", "gtdump.xmp")
    first_part = labels.suffix.lower() == ".xmp"
    return RealRecording(
        name=folder.name,
        subject=folder.name,
        frames=partial(video_frames, layout.video(folder, "vid"), None),
        reference=partial(_timed_samples if first_part else _sample_a_frame, labels),
        attributes={"part": 1 if first_part else 2},
    )


def _timed_samples(path: Path) -> Reference:
    with reading(path):
        table = read_table(path)
        return Reference(table.numbers(3), table.numbers(0) / 1000)


def _sample_a_frame(path: Path) -> Reference:
    """The first line is the pulse. The rates on the second wrap, and the times below it jump."""
    with reading(path):
        first = next(read_rows(path, " ")[0], None)
        if not first or len(first.cells) < 4:
            raise DataError(f"{path} does not start with a line of samples. Download it again.")
        return Reference(np.array(first.cells, np.float64), None)
