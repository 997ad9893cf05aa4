"""Writes every window's result as CSV."""

import os
from collections.abc import Iterable

from jaxppg._core import outputs
from jaxppg._core.files import local_path, number_cell, spreadsheet_text, write_csv
from jaxppg.evaluation.scoring import ClipScore

COLUMNS = (
    "start_s",
    "end_s",
    "rate_bpm",
    "reference_bpm",
    "labelled_bpm",
    "snr_db",
    "tmc",
    "face_share",
)


def write_windows(path: str | os.PathLike[str], scores: Iterable[ClipScore]) -> None:
    """Writes a CSV file with a row for each window. A value that is not defined is an empty cell.

    Args:
        path: The file.
        scores: From `score_clips`, or the `scores` of an `Evaluation`.
    """
    outputs.check_file(local_path(path), outputs.WINDOWS)
    rows = [["clip", "subject", *COLUMNS]]
    for score in scores:
        names = [spreadsheet_text(score.name), spreadsheet_text(score.subject)]
        for row in zip(*(getattr(score, column) for column in COLUMNS), strict=True):
            rows.append(names + [number_cell(float(x), ".3f") for x in row])
    write_csv(local_path(path), rows, newline="\r\n")
