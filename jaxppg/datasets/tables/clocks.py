"""A label file's column of times, as seconds."""

import datetime
import re
import unicodedata
from collections.abc import Iterable

import numpy as np

from jaxppg._core.errors import DataError
from jaxppg._core.tables import MISSING, Table

TIME_UNITS_S = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60, "h": 3600, "d": 86_400}
_UNIT_WORDS = {
    "s": r"s|se[ck]s?|se(con|kun|gun)d\w*",
    "ms": r"ms|msecs?|milli\w*",
    "us": r"[uμ]s(ec)?|micro\w*",
    "ns": r"ns(ec)?|nano\w*",
    "min": r"mins?|minut\w*",
    "h": r"h|hrs|hours?",
    "d": r"days",
    "counts": r"frames|samples|ticks",
}
_SHORTEST_LOG_S = 2.5
_COARSEST_TICK_S = 2.0


def words_of(name: str) -> list[str]:
    """Returns the words of a column's name in lower case: `timeMs [1]` gives `time` and `ms`."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", unicodedata.normalize("NFKC", name))
    return re.findall(r"[^\W\d_]+", spaced.casefold())


def unit_in(name: str) -> str:
    """Returns the unit of time that a column's name states, or ""."""
    words = words_of(name)[::-1]
    return next((u for w in words for u, form in _UNIT_WORDS.items() if re.fullmatch(form, w)), "")


def read_stamps(table: Table, column: int) -> tuple[np.ndarray, bool]:
    """Returns the column's numbers, or the seconds that it spells as a clock does, and which."""
    if ":" not in table.columns[column][0]:
        return table.numbers(column), False

    def seconds(line: int, cell: str) -> float:
        text = cell.replace(",", ".")
        try:
            if text.lower() in MISSING:
                return np.nan
            if re.fullmatch(r"(\d+:){1,2}\d+(\.\d*)?", text):
                return sum(float(x) * 60**i for i, x in enumerate(text.split(":")[::-1]))
            moment = datetime.datetime.fromisoformat(text)
            return moment.replace(tzinfo=moment.tzinfo or datetime.UTC).timestamp()
        except ValueError:
            raise DataError(
                f"{table.path}, line {line}: '{cell}' is not a time that can be read in one way. "
                "Write seconds, or a time such as 2024-01-31 12:00:00.250."
            ) from None

    return np.fromiter(map(seconds, table.lines, table.text(column)), np.float64), True


def read_times_s(
    table: Table, column: int, rows: slice, unit: str, rates_bpm: np.ndarray | None
) -> np.ndarray:
    """Returns the times of some rows, which rise or fall steadily.

    Args:
        table: The label file.
        column: Its column of times.
        rows: The rows that hold samples.
        unit: A key of `TIME_UNITS_S`, or "" to take it from the column's name or its steps.
        rates_bpm: The rows' heart rates, or None if they hold a waveform.
    """
    stamps, spelt = read_stamps(table, column)
    stamps, lines = stamps[rows], np.asarray(table.lines)[rows]
    if np.isnan(stamps).any():
        line = lines[np.isnan(stamps).argmax()]
        raise DataError(f"{table.path}, line {line} has no time. Fill it in, or remove the line.")
    if spelt:
        stamps = np.unwrap(stamps, period=TIME_UNITS_S["d"])  # A time of day may pass midnight.
    order = slice(None, None, -1 if stamps[0] > stamps[-1] else 1)
    stamps = stamps[order]
    if (falls := stamps[1:] < stamps[:-1]).any():
        raise DataError(
            f"{table.path}, line {lines[order][falls.argmax() + 1]}: the time goes backwards. "
            "Sort the rows by time, and write times without thousands separators."
        )
    stated = "s" if spelt else unit or unit_in(table.header[column] if table.header else "")
    span, step = np.ptp(stamps), np.ptp(stamps) / max(1, len(stamps) - 1)
    if rates_bpm is None:
        units = _units_of_waveform(span, step, stated)
    else:
        units = [stated] if stated else _units_of_rates(span, step, rates_bpm)
    if len(units) != 1 or units[0] not in TIME_UNITS_S:
        signal = "a waveform" if rates_bpm is None else "a heart rate"
        raise DataError(
            f"The times in {table.path} go up in steps of {step:.4g} {stated or '(no unit)'}, "
            f"which does not settle the sampling rate of {signal}. In the manifest, give time_unit "
            f"({', '.join(TIME_UNITS_S)}) or label_rate_hz, or reference if it is not {signal}."
        )
    times_s = _steadied(table, stamps * TIME_UNITS_S[units[0]])
    # A wall clock says nothing of when the video began, so the two are taken to start together.
    if times_s[0] >= TIME_UNITS_S["h" if spelt else "d"]:
        times_s -= times_s[0]
    return times_s[order]


def _units_giving(step: float, rates_hz: tuple[float, float], units: Iterable[str]) -> list[str]:
    return [u for u in units if 1 / rates_hz[1] <= step * TIME_UNITS_S.get(u, 0) <= 1 / rates_hz[0]]


def _units_of_waveform(span: float, step: float, stated: str) -> list[str]:
    """The rates span less than a thousandfold, so only one unit can fit."""
    if stated:
        return _units_giving(step, (8, 5000), [stated])
    units = _units_giving(step, (8, 5000), ["s", "ms", "us", "ns"])
    # Steps of 1 may be a mere count.
    return [u for u in units if step != 1 and span * TIME_UNITS_S[u] >= _SHORTEST_LOG_S]


def _units_of_rates(span: float, step: float, rates_bpm: np.ndarray) -> list[str]:
    """A rate may be logged at any pace, so a unit must also let it change as a heart's does."""
    known_bpm = rates_bpm[np.isfinite(rates_bpm)]
    # A device shows whole numbers, which change once a beat at most. Computed rates jitter more.
    fastest_bpm_per_s = 60 if (known_bpm % 1).any() else 15

    def is_possible(size_s: float) -> bool:
        if step * size_s >= 0.25 or len(known_bpm) < 2:
            return True
        span_s = span * size_s
        tens = np.array_split(known_bpm, np.clip(span_s // 10, 1, len(known_bpm)))
        swing_bpm = max(np.ptp(np.percentile(stretch, [10, 90])) for stretch in tens)
        speed_bpm_per_s = np.abs(np.diff(known_bpm)).sum() / span_s
        return span_s >= _SHORTEST_LOG_S and swing_bpm < 40 and speed_bpm_per_s < fastest_bpm_per_s

    units = _units_giving(step, (0.09, 2000), ["s", "ms", "us", "ns"])
    return [unit for unit in units if is_possible(TIME_UNITS_S[unit])]


def _steadied(table: Table, times_s: np.ndarray) -> np.ndarray:
    """Spreads out samples that share a stamp, as they do under a coarse clock."""
    is_first = np.r_[True, times_s[1:] > times_s[:-1]]
    if not 2 <= is_first.sum() < len(times_s):
        return times_s
    rows, firsts = np.arange(len(times_s)), np.flatnonzero(is_first)
    if 2 * len(firsts) <= len(rows) and np.median(np.diff(times_s[firsts])) > _COARSEST_TICK_S:
        raise DataError(
            f"The times in {table.path} have lost their seconds, as when a spreadsheet rounds "
            "them. Use the original file, or give label_rate_hz in the manifest."
        )
    step_s = (times_s[-1] - times_s[0]) / firsts[-1]
    return np.interp(rows, firsts, times_s[firsts]) + np.maximum(rows - firsts[-1], 0) * step_s
