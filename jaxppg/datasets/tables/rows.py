"""Rows of the tables that users write: a manifest, and a dataset's `subjects.csv`."""

import contextlib
import dataclasses
import math
import os
import re
import unicodedata
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NoReturn

from jaxppg._core.errors import DataError
from jaxppg._core.tables import MISSING, Table, is_number, read_table
from jaxppg.datasets.readers import layout

# Each field, and the other names that its column may have.
PERSON_COLUMNS = {
    "subject": ("subject_id", "participant", "participant_id", "person"),
    "sex": ("gender",),
    "skin_type": ("fitzpatrick",),
}
_SKIN_TYPES = {
    spelling: number
    for number, roman in enumerate(("i", "ii", "iii", "iv", "v", "vi"), 1)
    for spelling in (roman, str(number), f"{number}.0", f"{number},0")
}


@dataclasses.dataclass(frozen=True)
class Row:
    """One row of a user's table, whose cells are read by field."""

    table: Table
    columns: dict[str, int]
    cells: tuple[str, ...]
    line: int  # In the file.

    def refuse(self, problem: str) -> NoReturn:
        """Raises a `DataError` that names the line."""
        raise DataError(f"{self.table.path}, line {self.line}: {problem}.")

    def text(self, field: str) -> str:
        """Returns a cell, or "" if it is empty or there is no such column."""
        return _tidied(self.cells[self.columns[field]]) if field in self.columns else ""

    def required(self, field: str) -> str:
        """Returns a cell that must be filled."""
        # Taken as it stands, since NA may be someone's initials.
        cell = self.cells[self.columns[field]]
        return _tidied(cell) or cell or self.refuse(f"it has no {field}. Fill in that cell")

    def number(self, field: str, low: float = -math.inf, high: float = math.inf) -> float | None:
        """Returns a cell as a number in a range, or None if it is empty."""
        if not self.text(field):
            return None
        value = self.table.number(self.text(field), self.line)
        if not low <= value <= high:
            self.refuse(f"{field} is {self.text(field)}. Give a number from {low:g} to {high:g}")
        return value

    def keyword(self, field: str) -> str:
        """Returns a cell in lower case, to compare with fixed words."""
        return unicodedata.normalize("NFKC", self.text(field)).lower().rstrip(".")

    def choice(self, field: str, meanings: dict[str, Any]) -> Any:
        """Returns the meaning of a cell that must be one of some words, or None if it is empty."""
        text = self.keyword(field)
        if text and text not in meanings:
            self.refuse(f"{field} is '{self.text(field)}'. Write one of {', '.join(meanings)}")
        return meanings.get(text)


def table_in(folder: Path, stem: str) -> Path:
    """Returns the folder's table of this name, in whichever format it has."""
    return layout.child(folder, *(f"{stem}.{suffix}" for suffix in ("csv", "tsv", "txt", "xlsx")))


def read_rows(path: Path, fields: Mapping[str, tuple[str, ...]]) -> list[Row]:
    """Reads a table. `fields` gives the other names that each column may have."""
    spellings = {field: (field, *others) for field, others in fields.items()}
    expect = [name for names in spellings.values() for name in names]

    def is_comment(cells: list[str]) -> bool:
        """A file's or a person's name may start with #, so it takes more than that."""
        is_marked = re.match(r"#+( |$)" if any(cells[1:]) else "#", cells[0])
        return bool(is_marked) and not os.path.lexists(path.parent / cells[0])

    table = read_table(path, expect=expect, is_comment=is_comment)
    found = {field: table.find(*names) for field, names in spellings.items()}
    columns = {field: column for field, column in found.items() if column is not None}
    cells = zip(*map(table.text, range(table.width)), strict=True)
    return [Row(table, columns, *row) for row in zip(cells, table.lines, strict=True)]


def subject_attributes(root: Path) -> dict[str, dict[str, Any]]:
    """Reads the optional `subjects.csv` of a dataset's folder, by `person_key`."""
    path = table_in(root, "subjects")
    if not path.is_file() or path.suffix == ".txt":  # A download may have a bare list of names.
        return {}
    rows = read_rows(path, PERSON_COLUMNS)
    if "subject" not in rows[0].columns:
        raise DataError(
            f"{path} needs a header with a subject column. Add one, or rename the file."
        )
    return {person_key(row.required("subject")): attributes_of(row) for row in rows}


def attributes_of(row: Row) -> dict[str, Any]:
    """Returns a row's sex, skin type, and every column that is not a field."""
    attributes: dict[str, Any] = {}
    for column, title in enumerate(row.table.header):
        name = "_".join(re.findall(r"[^\W_]+", _tidied(title).lower()))
        cell = _tidied(row.cells[column])
        if name and cell and column not in row.columns.values():
            attributes[name] = cell
            with contextlib.suppress(DataError):
                value = row.table.number(cell, row.line) if is_number(cell) else math.nan
                if math.isfinite(value):
                    attributes[name] = int(value) if value.is_integer() else value
    known = {
        "sex": layout.sex(row.keyword("sex")) or row.keyword("sex"),
        "skin_type": row.choice("skin_type", _SKIN_TYPES),
    }
    return attributes | {name: value for name, value in known.items() if value}


def _tidied(cell: str) -> str:
    cell = re.sub(r"[\x00-\x1f\x7f-\x9f]+", " ", cell)  # Names are printed on terminals.
    return "" if cell.lower() in MISSING else unicodedata.normalize("NFC", cell)


def person_key(subject: str) -> str:
    """Returns one key for S01 and s1. As two people, they could be on both sides of a split."""
    key = re.sub(r"[.,]0$", "", "".join(subject.casefold().split()))
    return re.sub(r"(?<!\d)0+(?=\d)", "", key)
