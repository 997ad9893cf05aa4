"""Any dataset, through a table with a row for each video."""

import contextlib
import dataclasses
from functools import partial
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from jaxppg._core.errors import ConfigError, DataError
from jaxppg._core.files import local_path
from jaxppg.datasets.labels import Reference
from jaxppg.datasets.readers import synthesized
from jaxppg.datasets.readers.frames import video_frames
from jaxppg.datasets.real import RealRecording
from jaxppg.datasets.signal_kinds import HUMAN_BPM
from jaxppg.datasets.tables.clocks import TIME_UNITS_S
from jaxppg.datasets.tables.label_file import SIGNAL_NAMES, LabelOptions, read_labels
from jaxppg.datasets.tables.paths import FileFinder
from jaxppg.datasets.tables.rows import (
    PERSON_COLUMNS,
    Row,
    attributes_of,
    person_key,
    read_rows,
    table_in,
)

LABELS_VERSION = 2  # Raise it when a label file could be read otherwise. Its clip is made again.

_COLUMNS = {
    **PERSON_COLUMNS,
    "video": ("video_file", "video_path", "videos", "file", "filename", "path"),
    "labels": ("label", "label_file", "labels_file", "label_path", "ground_truth", "gt", "ppg"),
    "heart_rate_bpm": ("heart_rate", "hr", "bpm"),
    **dict.fromkeys(("modality", "fps", "reference", "label_offset_s", "invert_labels"), ()),
    **dict.fromkeys(("label_rate_hz", "label_column", "time_column", "time_unit"), ()),
}
_TRUTHS = dict.fromkeys(("true", "yes", "y", "1", "x"), True)
_TRUTHS |= dict.fromkeys(("false", "no", "n", "0"), False)
_LONGEST_S = 1e6


def find(root: Path, modality: str | None = None) -> list[RealRecording]:
    """Lists the recordings of a manifest, or of a folder that has one or is from `synthesize`."""
    path = table_in(root, "manifest") if root.is_dir() else root
    if not path.is_file():
        return synthesized.find(root)
    rows = read_rows(path, _COLUMNS)
    table, columns = rows[0].table, rows[0].columns
    labelled = "labels" in columns or "heart_rate_bpm" in columns
    if not (labelled and "video" in columns and "subject" in columns):
        raise DataError(
            f"{path} needs a header with the columns video, labels and subject. It has "
            f"{', '.join(table.header) or 'no header'}."
        )
    finder = FileFinder(path.parent, [(row.text("video"), row.text("labels")) for row in rows])
    people: dict[str, str] = {}
    lines: dict[Path, int] = {}
    recordings = []
    for row in rows:
        subject = people.setdefault(person_key(row.required("subject")), row.required("subject"))
        video = _file(row, "video", finder)
        if video and lines.setdefault(video.resolve(), row.line) != row.line:
            row.refuse(f"its video is also on line {lines[video.resolve()]}. Remove one of them")
        recordings.append(_recording(row, video, subject, modality, finder))
    return recordings


def _recording(
    row: Row, video: Path | None, subject: str, modality: str | None, finder: FileFinder
) -> RealRecording:
    fps = row.number("fps", 1, 1000)
    name = row.text("video").replace("\\", "/")
    with contextlib.suppress(ValueError):  # It may lie outside the manifest's folder.
        name = video.relative_to(row.table.path.parent).as_posix() if video else name
    attributes = {
        **attributes_of(row),
        "modality": row.choice("modality", {"rgb": "rgb", "nir": "nir"}) or modality,
        "reference": row.keyword("reference") or None,
    }
    return RealRecording(
        name=name,
        subject=subject,
        frames=partial(video_frames, video, fps) if video else _not_found(row, "video"),
        reference=_reference(row, finder),
        attributes=attributes,
        label_offset_s=row.number("label_offset_s") or 0.0,
        invert_labels=bool(row.choice("invert_labels", _TRUTHS)),
    )


def _reference(row: Row, finder: FileFinder) -> Any:
    if not row.text("labels"):
        rate_bpm = row.number("heart_rate_bpm", *HUMAN_BPM)
        if rate_bpm is None:
            row.refuse("it has no labels. Give a label file, or one rate in heart_rate_bpm")
        return partial(_steady_rate, rate_bpm)
    options = LabelOptions(
        label_column=row.text("label_column"),
        time_column=row.text("time_column"),
        time_unit=row.choice("time_unit", {unit: unit for unit in TIME_UNITS_S}) or "",
        label_rate_hz=row.number("label_rate_hz", 0.01, 100_000),
        reference=row.choice("reference", {kind: kind for kind in SIGNAL_NAMES}),
    )
    if not (path := _file(row, "labels", finder)):
        return _not_found(row, "labels")
    return partial(_read_labels, LABELS_VERSION, path, options, bool(row.text("label_offset_s")))


def _read_labels(_version: int, path: Path, options: LabelOptions, has_offset: bool) -> Reference:
    """The arguments go into the clip's cache key, which is all that the version is for."""
    return dataclasses.replace(read_labels(path, options), offset_is_stated=has_offset)


def _file(row: Row, field: str, finder: FileFinder) -> Path | None:
    text = row.required(field)
    if not text.lower().startswith("file://"):
        try:
            local_path(text.strip('"'))
        except ConfigError as error:
            row.refuse(str(error).rstrip("."))
    return finder.find(text)


def _not_found(row: Row, field: str) -> Any:
    """A reader that fails, so that one missing file is one failure in the report."""
    message = f"{row.table.path}, line {row.line}: there is no file '{row.text(field)}'."
    message += " Paths start at the manifest's folder."
    if not row.text(field).isascii():
        message += " If its letters are misread, save the manifest as UTF-8."
    return partial(_fail, message)


def _steady_rate(rate_bpm: float) -> Reference:
    return Reference(np.full(2, rate_bpm), np.array([0, _LONGEST_S]), "rate")


def _fail(message: str, *_: Any) -> NoReturn:
    raise DataError(message)
