"""Writes a reading's folder: the report, the pulse, the rates, the beats and the summary."""

import collections
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from jaxppg._core import outputs
from jaxppg._core.errors import ConfigError
from jaxppg._core.files import local_path, number_cell, write_csv, write_json, write_text
from jaxppg.estimation.reading import Reading
from jaxppg.reports.video import group_html, report_html

_REPORT = "report.html"
# Windows' devices, and the folders of one video's people.
_RESERVED = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?|face-\d.*", re.IGNORECASE)


def save_reading(reading: Reading | Sequence[Reading], folder: str | os.PathLike[str]) -> Path:
    """Writes a reading's report, CSV files and summary, as `jaxppg estimate --out` does.

    Args:
        reading: One reading, or the list that `estimate(..., face="all")` gives. Each person in a
            list gets a subfolder, such as `face-0`, and the report shows who is who.
        folder: A local folder. It is made if need be, and any earlier reading in it is replaced.

    Returns:
        The path of `report.html` in `folder`.

    Raises:
        OutputError: Another file is in the way. Nothing is written.
    """
    readings = [reading] if isinstance(reading, Reading) else list(reading)
    # A list with no numbered face shows that there was none.
    is_one = isinstance(reading, Reading) or [each.face for each in readings] == [None]
    if not (is_one or len({each.face for each in readings} - {None}) == len(readings) > 0):
        raise ConfigError('Give one reading, or the list from estimate(..., face="all").')
    with outputs.replacing(local_path(folder), outputs.ESTIMATE) as scratch:
        for each in readings:
            _save_one(each, scratch if is_one else report_path(each, scratch).parent)
        if not is_one:
            links = [report_path(each, Path()).as_posix() for each in readings]
            write_text(scratch / _REPORT, group_html(readings, links))
    return local_path(folder) / _REPORT


def report_path(reading: Reading, folder: Path) -> Path:
    """Returns where a reading's own report lies, in the folder of its video."""
    return (folder if reading.face is None else folder / f"face-{reading.face}") / _REPORT


def _save_one(reading: Reading, folder: Path) -> None:
    windows, vitals = reading.windows, reading.vitals
    pulse = {"time_s": (reading.times_s, ".5f"), "pulse": (reading.pulse + 0.0, ".6g")}
    _write_columns(folder / "pulse.csv", pulse)
    rates = {
        "time_s": (windows.time_s, ".2f"),
        "heart_rate_bpm": (windows.heart_rate_bpm, ".2f"),
        "quality": (windows.quality, ".3f"),
        "reliable": (windows.reliable, "d"),
        "status": (windows.status, "s"),
        "best_guess_bpm": (windows.best_guess_bpm, ".2f"),
        "start_s": (windows.start_s, ".2f"),
        "end_s": (windows.end_s, ".2f"),
    }
    _write_columns(folder / "rates.csv", rates)
    beats = {
        "time_s": (vitals.beat_times_s, ".4f"),
        "quality": (vitals.beat_quality, ".3f"),
        "uncertainty_s": (vitals.beat_uncertainty_s, ".4f"),
        "after_gap": (vitals.after_gap, "d"),
    }
    _write_columns(folder / "beats.csv", beats)
    write_json(folder / "reading.json", reading.summary())
    write_text(folder / _REPORT, report_html(reading))


def _write_columns(path: Path, columns: Mapping[str, tuple[np.ndarray, str]]) -> None:
    """Writes a CSV file from each column's values and their format. NaN is an empty cell."""
    cells = [
        [number_cell(value, style) for value in values.tolist()]
        for values, style in columns.values()
    ]
    write_csv(path, [columns, *zip(*cells, strict=True)])


def output_folders(out: Path, videos: Sequence[str]) -> list[Path]:
    """Returns `out` for one video, and otherwise a subfolder each, even for like names."""
    if len(videos) == 1:
        return [out]
    paths = [Path(os.path.abspath(video)) for video in videos]  # noqa: PTH100 (links keep their names)
    stems = collections.Counter(path.stem.casefold() for path in paths)
    taken: set[str] = set()
    folders = []
    for path in paths:
        wanted = path.stem
        if stems[wanted.casefold()] > 1:
            wanted = f"{path.parent.name}-{wanted}"
        # Only what every file system takes, and never a hidden name or "..".
        wanted = re.sub(r"[^\w.+-]+", "_", wanted)[:60].strip(".-") or "video"
        wanted = f"_{wanted}" if _RESERVED.fullmatch(wanted) else wanted
        name, number = wanted, 1
        while name.casefold() in taken or (out / name).is_file():
            number += 1
            name = f"{wanted}-{number}"
        taken.add(name.casefold())
        folders.append(out / name)
    return folders
