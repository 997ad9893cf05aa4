"""Reads tables as people and spreadsheets save them.

Any common encoding, separator and decimal mark is found, and titles, comments and empty rows are
passed over. Where a file can be read in two ways, the error says which line and how to settle it.
"""

import array
import codecs
import collections
import csv
import dataclasses
import functools
import io
import itertools
import json
import os
import re
import unicodedata
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxppg._core.errors import DataError

MISSING = frozenset({"", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "–", "—"})
_SPACES = " "
_TOP_ROWS = 200  # The rows in which the separator and the header are looked for.
_BLOCK_ROWS = 4096
_NUMBER = re.compile(r"'?[-+−]?(\d[\d.,'’ \u00a0\u202f]*|[.,]\d+)([eE][-+]?\d+)?")
_NUMBER_NOISE = str.maketrans({"−": "-"} | dict.fromkeys("'’ \u00a0\u202f"))
_COMMA_IN_NUMBER = re.compile(r"(?<=\d),(?=\d)")
_TIME = re.compile(r"(\d[-/.\d]+[T ])?\d+:\d\d[-+:.,\dZ ]*")
_UNIT = re.compile(
    r"[(\[].*[)\]]|[mµμun]?s|m?sec|seconds|min|[mµμu]?v|volts|bpm|1?/min|hz|mmhg|a\.?u\.?|%|-",
    re.IGNORECASE,
)


def _as_cp1252(error: Any) -> tuple[str, int]:
    """Reads bytes that are not Unicode as Windows-1252. A file from two editors may have both."""
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("jaxppg.cp1252", _as_cp1252)


class Row(NamedTuple):
    """A row of a file that holds anything."""

    line: int  # From 1.
    cells: list[str]  # Trimmed.
    gap: int  # How many rows of empty cells are just above it.


def is_number(cell: str) -> bool:
    """Says whether a cell is a number, with any decimal and group marks."""
    return bool(_NUMBER.fullmatch(unicodedata.normalize("NFKC", cell)))


def read_rows(path: Path, separator: str | None) -> tuple[Iterator[Row], str | None]:
    """Returns a file's rows, and its separator: "" for one column, and None for a workbook."""
    try:
        content = path.read_bytes()
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    if content.startswith(b"PK\x03\x04"):
        return _filled(_workbook_rows(path, content), None), None
    text = content.decode(json.detect_encoding(content), "jaxppg.cp1252").rstrip("\0")
    if re.search(r"[\x00-\x08]", text):
        raise DataError(f"{path} is not a text table. Save it as CSV (UTF-8) or as .xlsx.")
    text = re.sub("[\ufeff\u200b\u2060\x1a]", "", text)
    if declared := re.match(r'"?sep=(.)"?(?=[\r\n])', text, re.IGNORECASE):
        separator, text = declared[1], text[declared.end() :]
    separator = _find_separator(path, text) if separator is None else separator
    return _filled(_split(path, _lines(text), separator), separator), separator


def _workbook_rows(path: Path, content: bytes) -> Iterator[tuple[int, list[str]]]:
    import openpyxl

    try:
        workbook = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        sheet = workbook.worksheets[0]
        sheet.reset_dimensions()  # Or one stray cell would make every row as wide as its own.
        for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
            yield line, ["" if value is None else str(value) for value in values]
    except (LookupError, OSError, ValueError, SyntaxError, zipfile.BadZipFile, zlib.error) as error:
        raise DataError(f"{path} is not an .xlsx workbook. Save it as CSV or .xlsx.") from error


def _filled(rows: Iterable[tuple[int, list[str]]], separator: str | None) -> Iterator[Row]:
    gap = 0
    for line, cells in rows:
        cells = [cell.strip() for cell in cells]
        if any(cells):
            yield Row(line, cells, gap)
            gap = 0
        elif len(cells) > 1 or not separator:  # Among several columns, a blank line is only space.
            gap += 1


def _lines(text: str) -> Iterator[str]:
    """Yields each line, whatever its end. The fences of a table pasted from Markdown are blank."""
    return (found[1] for found in re.finditer(r"(?:```\w*)?([^\r\n]*)(?:\r\r?\n|\r|\n|$)", text))


def _split(path: Path, lines: Iterable[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    if not separator:
        yield from enumerate(([line.strip().strip('"')] for line in lines), 1)
        return
    if separator == _SPACES:
        lines = (line.replace("\t", " ").strip() for line in lines)
    reader = csv.reader((f"{line}\n" for line in lines), delimiter=separator, skipinitialspace=True)
    try:
        yield from ((reader.line_num, cells) for cells in reader)
    except csv.Error as error:
        raise DataError(f"{path} is not a table: {error}. Look for an unclosed quote.") from error


def _find_separator(path: Path, text: str) -> str:
    """The separator that gives most lines one width, or "" for a single column."""

    def agreeing(lines: Iterable[str], separator: str) -> int:
        widths = collections.Counter(len(cells) for _, cells in _split(path, lines, separator))
        return max((count for width, count in widths.items() if width > 1), default=0)

    lines = list(itertools.islice(filter(str.strip, _lines(text)), _TOP_ROWS))
    votes = {mark: agreeing(lines, mark) for mark in ("\t", ";", "|", ",")}
    spaced = sum(len(line.split()) > 1 and all(map(is_number, line.split())) for line in lines)
    enough = max(min(2, len(lines)), len(lines) / 4)
    if max(votes["\t"], votes[";"], votes["|"], spaced) >= enough:
        # Beside another separator, commas between digits may all be decimal marks.
        votes[","] = min(votes[","], agreeing((_COMMA_IN_NUMBER.sub("", x) for x in lines), ","))
    best = max(votes, key=lambda mark: votes[mark])
    if votes[best] >= max(enough, spaced):
        return "" if best == "," and _is_decimal_column(path, lines) else best
    words = [len(line.split()) for line in lines]
    aligned = len(set(words)) == 1 and words[0] > 1
    return _SPACES if spaced >= enough or aligned else ""


def _is_decimal_column(path: Path, lines: list[str]) -> bool:
    """Whether lines such as `0,53` are one column with a decimal comma, and not two."""
    body = [line.strip() for line in lines if re.match(r"\s*[-+]?\d", line)]
    if not body or not all(re.fullmatch(r"[-+]?\d+(,\d+([eE][-+]?\d+)?)?", x) for x in body):
        return False
    above = [line.strip() for line in lines].index(body[0]) - 1
    if above >= 0 and "," in lines[above]:
        return False
    if not all("," in line for line in body) or any(re.search(r"^-0,|,0\d", x) for x in body):
        return True
    firsts = [int(line.split(",")[0]) for line in body]
    if firsts == sorted(firsts) and len(set(firsts)) > len(firsts) / 8:
        return False  # A clock and its samples.
    if above >= 0:
        return True
    raise DataError(
        f"In {path}, '{body[0]}' could be two columns or one number with a decimal comma. "
        "Add a header line that names each column."
    )


def column_key(name: str) -> str:
    """Returns a name without case, spaces or marks: `Time [s]` and `time_s` give `times`."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name).casefold())


def _keys(name: str) -> tuple[str, str]:
    """The name's key with its bracketed unit, and without."""
    return column_key(name), column_key(re.sub(r"[(\[].*?[)\]]", "", name))


@dataclasses.dataclass(frozen=True)
class Table:
    """Cells as text. A column is given by its position from 0, or by its name in any case."""

    path: Path
    header: tuple[str, ...]  # Empty where the file has none.
    # Each column in blocks, of cells joined by NUL. A string for each cell takes ten times as much.
    columns: list[list[str]]
    lines: Sequence[int]  # Each row's line in the file, for messages.
    gaps: Sequence[int]  # How many rows of empty cells are just above each.
    separator: str | None

    @property
    def width(self) -> int:
        """The number of columns."""
        return len(self.columns)

    def find(self, *names: str) -> int | None:
        """Returns the column with the first of these names that the table has."""
        keys = [_keys(name) for name in self.header]
        for name in names:
            for form in (0, 1):
                found = [index for index, key in enumerate(keys) if key[form] == column_key(name)]
                if len(found) > 1:
                    raise DataError(f"{self.path} has two columns named '{name}'. Rename one.")
                if found:
                    return found[0]
        return None

    def text(self, column: int | str) -> Iterator[str]:
        """Yields a column's cells as text."""
        return _cells(self._blocks(column))

    def numbers(self, column: int | str) -> np.ndarray:
        """Returns a column as float64, with NaN for empty cells."""
        return self._parsed(self._blocks(column), self.lines)

    def number(self, cell: str, line: int) -> float:
        """Reads one cell, of a column whose other cells need not be numbers."""
        return float(self._parsed([cell], [line])[0])

    def transposed(self) -> "Table":
        """Returns a table without a header, with its rows as columns."""
        columns = [["\0".join(row)] for row in zip(*map(_cells, self.columns), strict=True)]
        lines, gaps = [self.lines[0]] * self.width, [0] * self.width
        return Table(self.path, (), columns, lines, gaps, self.separator)

    def _blocks(self, column: int | str) -> list[str]:
        index = self.find(column) if isinstance(column, str) else column
        if index is None or index >= self.width:
            has = ", ".join(self.header) or f"{self.width} without names"
            raise DataError(f"{self.path} has no column '{column}'. Its columns are: {has}.")
        return self.columns[index]

    def _parsed(self, texts: list[str], lines: Sequence[int]) -> np.ndarray:
        blocks = [unicodedata.normalize("NFKC", text).translate(_NUMBER_NOISE) for text in texts]
        decimal = _decimal_mark(blocks) or self._likely_decimal_mark(blocks, lines)
        group = "." if decimal == "," else ","
        grouped = re.compile(rf"[-+]?[1-9]\d{{0,2}}([{group}]\d{{3}})+([{decimal}]\d*)?")
        values = np.full(len(lines), np.nan)
        for index, (cell, text) in enumerate(zip(_cells(blocks), _cells(texts), strict=True)):
            if cell.lower() in MISSING:
                continue
            try:
                if "_" in cell or (group in cell and not grouped.fullmatch(cell)):
                    raise ValueError
                values[index] = float(cell.replace(group, "").replace(",", "."))
            except ValueError:
                raise DataError(
                    f"{self.path}, line {lines[index]}: '{text}' is not a number with "
                    f"'{decimal}' as its decimal mark. Fix the cell or empty it."
                ) from None
        values[np.isinf(values)] = np.nan
        return values

    @functools.cached_property
    def _shown_decimal_mark(self) -> str | None:
        return _decimal_mark(itertools.chain(*self.columns))

    def _likely_decimal_mark(self, blocks: list[str], lines: Sequence[int]) -> str:
        """For a column whose marks all stand before three digits, as in 1,234."""
        if not (marks := {mark for block in blocks for mark in ".," if mark in block}):
            return "."
        if self._shown_decimal_mark:
            return self._shown_decimal_mark
        mark = min(marks)  # The comma, if there is one.
        # Beside 980, 1.020 is more likely a thousand and twenty than a little over one.
        hundreds = any(re.search(r"(^|\0)-?\d{3}(\0|$)", block) for block in blocks)
        if (mark == "." or self.separator == ";") and not hundreds:
            return mark
        line, cell = next(x for x in zip(lines, _cells(blocks), strict=True) if mark in x[1])
        raise DataError(
            f"{self.path}, line {line}: the {'comma' if mark == ',' else 'point'} in '{cell}' "
            "could mark decimals or thousands. Save numbers with a decimal point and no groups."
        )


def _cells(blocks: Iterable[str]) -> Iterator[str]:
    return itertools.chain.from_iterable(block.split("\0") for block in blocks)


def _decimal_mark(blocks: Iterable[str]) -> str | None:
    """The decimal mark, from the first cell that can be read in one way only."""
    for cell in _cells(block for block in blocks if "." in block or "," in block):
        marks = re.findall(r"[.,]", cell)
        if not marks or not is_number(cell):
            continue
        if len(marks) > 1 and len(set(marks)) == 1:
            return "." if marks[0] == "," else ","
        if not re.fullmatch(r"[-+]?[1-9]\d{0,2}[.,]\d{3}", cell):
            return str(marks[-1])
    return None


def _is_comment(cells: list[str]) -> bool:
    return cells[0].startswith("#") and not re.fullmatch(r"#(N/A|[A-Z/0]+[!?])", cells[0])


def read_table(
    path: str | os.PathLike[str],
    *,
    expect: Iterable[str] = (),
    separator: str | None = None,
    is_comment: Callable[[list[str]], bool] = _is_comment,
) -> Table:
    """Reads a text table, or the first sheet of an .xlsx workbook.

    Args:
        path: The file.
        expect: Names that the header may hold, which tell it from a title above it.
        separator: Given where the format fixes it. " " is any run of spaces, "" is one column.
        is_comment: Says from a row's cells whether to skip it. By default, if it starts with #.
    """
    path = Path(path)
    rows, separator = read_rows(path, separator)
    top = list(itertools.islice(rows, _TOP_ROWS))
    names, header, start = _find_header([row.cells for row in top], set(map(column_key, expect)))
    if separator == _SPACES and header[:1] == ["#"]:
        header = header[1:]
    body: Iterator[Row] = itertools.chain(top[start:], rows)
    body = (row for row in body if row.cells != names and not is_comment(row.cells))
    if header:
        body = _under_header(path, body, header, separator)
    if any(_is_data(row.cells) for row in top[start : start + 3]):
        body = _without_footer(body)

    lines, gaps, blocks = array.array("i"), array.array("i"), []
    while block := list(itertools.islice(body, _BLOCK_ROWS)):
        lines.extend(row.line for row in block)
        gaps.extend(row.gap for row in block)
        blocks.append((_joined_columns([row.cells for row in block]), "\0" * (len(block) - 1)))
    if not lines:
        raise DataError(f"{path} has no rows of data. Check that it is the right file, and whole.")
    gaps[0] *= bool(header)
    titles = {index: title.lstrip("# ") or title for index, title in enumerate(header) if title}
    used = sorted(set(titles).union(*(filled for filled, _ in blocks)))
    columns = [[filled.get(index, empty) for filled, empty in blocks] for index in used]
    header = [titles.get(index, "") for index in used] if header else []
    return Table(path, tuple(header), columns, lines, gaps, separator)


def _joined_columns(rows: list[list[str]]) -> dict[int, str]:
    """Returns each column that holds anything, by its position, as a block of a `Table`."""
    used = {index for cells in rows for index, cell in enumerate(cells) if cell}
    return {i: "\0".join([cells[i] if i < len(cells) else "" for cells in rows]) for i in used}


def _is_value(cell: str) -> bool:
    return is_number(cell) or bool(_TIME.fullmatch(cell))


def _is_data(cells: list[str]) -> bool:
    """Whether a row holds numbers or times, and no words."""
    return any(map(_is_value, cells)) and all(_is_value(c) or c.lower() in MISSING for c in cells)


def _find_header(top: list[list[str]], expected: set[str]) -> tuple[list[str], list[str], int]:
    """Returns the row of names, those with any units from under them, and where the data start."""
    filled = [sum(map(bool, cells)) for cells in top]
    data = [index for index, cells in enumerate(top) if _is_data(cells)]
    least = min(filled[data[-1]], 2) if data else 0  # Over several columns, one cell is a title.

    def is_units(index: int) -> bool:
        cells = list(filter(None, top[index]))
        if not index or filled[index] > filled[index - 1] or any(map(_is_value, cells)):
            return False
        # Above numbers, one known unit vouches for the others.
        return (any if data else all)(map(_UNIT.fullmatch, cells))

    def matches(index: int) -> int:
        cells = [cell for cell in top[index] if not (_UNIT.fullmatch(cell) and is_units(index))]
        if len(top[index]) < least or any(map(_is_value, cells)):
            return 0
        return sum(not expected.isdisjoint(_keys(cell)) for cell in cells)

    # Of equals the last, since a title may be a column's name too.
    at = max(reversed(range(data[-1] if data else len(top))), key=matches, default=None)
    if at is not None and matches(at):
        at = top.index(top[at])  # Tables that were joined end to end repeat their header.
    elif data:
        at = data[0] - 1 - (data[0] > 0 and is_units(data[0] - 1))
        if at < 0 or filled[at] < least:
            return [], [], data[0]
    else:
        at = next((i for i, count in enumerate(filled) if count > max(filled) / 2), None)
        if at is None or any(map(is_number, top[at])):
            return [], [], at or 0
    if at + 1 == len(top) or not is_units(at + 1):
        return top[at], top[at], at + 1
    pairs = itertools.zip_longest(top[at], top[at + 1][: len(top[at])], fillvalue="")
    return top[at], [f"{x} [{unit.strip('()[]')}]" if unit else x for x, unit in pairs], at + 2


def _under_header(
    path: Path, rows: Iterable[Row], header: list[str], separator: str | None
) -> Iterator[Row]:
    """Drops rows that hold only a note beside the table, and refuses those that are too wide."""
    named = max(index for index, name in enumerate(header, 1) if name)
    for row in rows:
        if not any(row.cells[:named]):
            continue
        if separator is not None and any(extra := row.cells[len(header) :]):
            raise DataError(
                f"{path}, line {row.line} has {len(header) + sum(map(bool, extra))} cells under a "
                f"header of {len(header)}. Name every column, and quote any cell that holds the "
                "separator, such as a number with a decimal comma."
            )
        yield row


def _without_footer(rows: Iterable[Row]) -> Iterator[Row]:
    """Drops the totals and notes under a table of numbers."""
    worded: list[Row] = []
    count = 0
    for count, row in enumerate(rows, 1):  # noqa: B007
        worded.append(row)
        if not next(filter(None, row.cells))[0].isalpha():
            yield from worded
            worded = []
    if count <= 4 * len(worded):
        yield from worded
