"""Label files: a table with a PPG, an ECG, a heart rate or beat intervals, and perhaps times.

What the manifest and the file state is used. The rest is inferred, and then checked against the
video's times: the result must be a human pulse that can be read in one way only.
"""

import contextlib
import dataclasses
import re
from pathlib import Path

import numpy as np

from jaxppg._core.errors import DataError
from jaxppg._core.tables import Table, column_key, is_number, read_table
from jaxppg.datasets import signal_kinds
from jaxppg.datasets.labels import Reference
from jaxppg.datasets.readers.frames import reading
from jaxppg.datasets.tables.clocks import TIME_UNITS_S, read_stamps, read_times_s, unit_in, words_of

# By kind, in order of preference. Failing these whole names, one may be a word of a longer name.
SIGNAL_NAMES = {
    "ppg": ("ppg", "pleth", "bvp", "wave", "waveform", "pulse_wave", "pulse"),
    "ecg": ("ecg", "ekg", "ii"),
    "rate": ("heart_rate_bpm", "heart_rate", "hr_bpm", "hr", "bpm", "pulse_rate", "pr", "pr_bpm"),
    "intervals": ("ibi", "rri", "rr_interval", "rr_intervals", "rr", "nn", "interval", "intervals"),
}
_TIME_NAMES = (
    *(f"{name}_{unit}" for name in ("time", "timestamp", "t") for unit in TIME_UNITS_S),
    *("time", "timestamp", "timestamps", "t", "seconds", "sec", "milliseconds", "ms", "datetime"),
)
_COUNTER_NAMES = {"", "index", "sample", "frame", "n", "no", "row", "unnamed0"}
_MOST_STATED_ROWS = 4
_CLOCK_SLACK_S = 1.0
_SHORTEST_CHECKED_S = 1.5
_FASTEST_USUAL_BPM = 220  # Values above it are more likely a bright 8-bit signal than a rate.


@dataclasses.dataclass(frozen=True)
class LabelOptions:
    """What a manifest's row says of its label file. Columns are names, or numbers from 1."""

    label_column: str = ""
    time_column: str = ""
    time_unit: str = ""
    label_rate_hz: float | None = None
    reference: str | None = None  # A key of SIGNAL_NAMES.


@dataclasses.dataclass(frozen=True, kw_only=True)
class FileReference(Reference):
    """A user's labels, which check what was inferred once the video's times are known."""

    path: Path
    kind_from: str  # "manifest", "name" or "".
    offset_is_stated: bool = False

    def on_clock(self, frame_times_s: np.ndarray, offset_s: float = 0.0) -> Reference:
        """As `Reference.on_clock`, but refuses labels that could be read in another way."""
        reference = super().on_clock(frame_times_s, offset_s)
        assert reference.times_s is not None
        if self.times_s is not None and not (offset_s or self.offset_is_stated):
            self._check_start(self.times_s, frame_times_s[-1])
        during = slice(*np.searchsorted(reference.times_s, frame_times_s[[0, -1]]))
        values, times_s = reference.values[during], reference.times_s[during]
        is_long = len(times_s) and np.ptp(times_s) > _SHORTEST_CHECKED_S
        if self.kind_from != "manifest" and is_long and (doubt := self._doubt(values, times_s)):
            raise _wrong_kind(self.path, doubt)
        return reference

    def _check_start(self, times_s: np.ndarray, length_s: float) -> None:
        """Labels that both start and end late, or early, may only have a clock that is out."""
        start_s, step_s = times_s[0], np.ptp(times_s) / (len(times_s) - 1)
        late_s = np.array([start_s - step_s, times_s[-1] + step_s - length_s])
        if late_s.min() > _CLOCK_SLACK_S or max(start_s, late_s[1]) < -_CLOCK_SLACK_S:
            raise DataError(
                f"The times in {self.path} run from {start_s:.2f} to {times_s[-1]:.2f} s, and the "
                f"video from 0 to {length_s:.2f} s. In the manifest, give label_offset_s: "
                f"{-start_s:.2f} if the two start together, or 0 if these times are right."
            )

    def _doubt(self, values: np.ndarray, times_s: np.ndarray) -> str:
        """Says why the samples may not be of the kind that was inferred, or returns ""."""
        if self.kind == "ecg":
            return ""
        could_be_rate = signal_kinds.could_be_rate(values, times_s)
        if self.kind == "rate":
            return "" if could_be_rate else "rise and fall like a wave, and not like a heart rate"
        if signal_kinds.is_ecg(values, times_s):
            return "have the spikes of an ECG"
        if could_be_rate and not self.kind_from and np.median(values) <= _FASTEST_USUAL_BPM:
            return "could be a heart rate or a pulse wave"
        if np.ptp(values) and not signal_kinds.has_pulse(values, times_s):
            return "show no pulse at a human rate, unless their times are wrong"
        return ""


def read_labels(path: Path, options: LabelOptions) -> FileReference:
    """Reads a user's label file. What `options` leaves open is inferred, or refused."""
    known = [*_TIME_NAMES, *(name for names in SIGNAL_NAMES.values() for name in names)]
    given = [name for name in (options.label_column, options.time_column) if name]
    table = read_table(path, expect=known + given)
    if not table.header and table.width > max(len(table.lines), 20):
        table = table.transposed()  # A few long lines are signals that run across the page.
    clock = _time_column(table, options)
    column = _signal_column(table, options, clock)
    name = table.header[column] if table.header else ""
    named = _kind_of(name)
    is_intervals = (options.reference, named) == ("rate", "intervals")
    kind = named if is_intervals else options.reference or named or "ppg"
    is_rate = kind in ("rate", "intervals")
    is_named = named and words_of(name) != ["pulse"]  # That is a rate as often as a wave.

    numbers = table.numbers(column)
    rows = slice(_stated_rows(table, clock, numbers, options.label_rate_hz), None)
    values = _rates_bpm(path, numbers[rows], kind) if is_rate else numbers[rows]
    others = {key: x[rows] for key, x in _other_labels(table).items()}
    times_s = None
    if options.label_rate_hz:
        times_s = _places(table, rows) / options.label_rate_hz
    elif clock is not None:
        times_s = read_times_s(table, clock, rows, options.time_unit, values if is_rate else None)
        if times_s[0] > times_s[-1]:
            times_s, values = times_s[::-1], values[::-1]
            others = {key: x[::-1] for key, x in others.items()}
    elif kind == "intervals":  # They follow one another, and each rate is that of its middle.
        intervals_s = _intervals_s(numbers[rows])
        times_s = np.nancumsum(intervals_s) - np.nan_to_num(intervals_s) / 2
    else:
        places = _places(table, rows)
        values, others = _spread(values, places), {k: _spread(x, places) for k, x in others.items()}
    return FileReference(
        values,
        times_s,
        "rate" if is_rate else "ecg" if kind == "ecg" else "ppg",
        others=others,
        guessed_timing=times_s is None,
        path=path,
        kind_from="manifest" if options.reference else "name" if is_named else "",
    )


def read_column(path: Path) -> np.ndarray:
    """Reads a file that is one column of numbers, with or without a header."""
    with reading(path):
        return read_table(path).numbers(0)


def evenly_sampled(path: Path, rate_hz: float) -> Reference:
    """Reads one column as a pulse that starts with the first frame."""
    values = read_column(path)
    return Reference(values, np.arange(len(values)) / rate_hz)


def _kind_of(name: str) -> str:
    """Returns the kind of signal that a column's name states, or "". `PPG HR` is a rate."""
    words = words_of(name)
    keys = {*words, *map("".join, zip(words, words[1:], strict=False))}
    kinds = (kind for kind, names in SIGNAL_NAMES.items() if keys & set(map(column_key, names)))
    return ["", *kinds][-1]


def _given_column(table: Table, name: str) -> int:
    column = table.find(name)
    if column is None and name.isdecimal() and 1 <= int(name) <= table.width:
        return int(name) - 1
    if column is None:
        raise DataError(f"{table.path} has no column '{name}'. {_columns(table)}")
    return column


def _columns(table: Table) -> str:
    return f"Its columns are {', '.join(table.header) or f'1 to {table.width}, with no names'}."


def _time_column(table: Table, options: LabelOptions) -> int | None:
    def rises(column: int) -> bool:
        stamps = read_stamps(table, column)[0]
        steps = np.diff(stamps[np.isfinite(stamps)])
        return bool(np.all(steps >= 0) and np.any(steps > 0))

    if options.time_column:
        return _given_column(table, options.time_column)
    if (named := table.find(*_TIME_NAMES)) is not None or table.width == 1:
        return named
    if not table.header:
        return 0 if rises(0) else None
    for column, name in enumerate(table.header):
        # A number in place of a name is the moment from which the column counts.
        if unit_in(name) in TIME_UNITS_S or is_number(name) or re.search("(?i)time|stamp", name):
            with contextlib.suppress(DataError):
                if not _kind_of(name) and rises(column):
                    return column
    return None


def _signal_column(table: Table, options: LabelOptions, clock: int | None) -> int:
    if options.label_column:
        return _given_column(table, options.label_column)
    kinds = [options.reference] if options.reference else list(SIGNAL_NAMES)
    kinds += ["intervals"] * (options.reference == "rate")
    if (named := table.find(*(name for x in kinds for name in SIGNAL_NAMES[x]))) is not None:
        return named
    counters = {i for i, name in enumerate(table.header) if column_key(name) in _COUNTER_NAMES}
    others = [i for i in range(table.width) if i != clock and i not in counters]
    by_kind = (
        [i for i in others if table.header and _kind_of(table.header[i]) == x] for x in kinds
    )
    found = next(filter(None, by_kind), others)
    if len(found) != 1:
        raise DataError(
            f"It is not clear which column of {table.path} is the pulse. {_columns(table)} "
            "Name it ppg, ecg or heart_rate_bpm, or give it as label_column in the manifest."
        )
    return found[0]


def _stated_rows(table: Table, clock: int | None, values: np.ndarray, rate_hz: float | None) -> int:
    """Counts the top rows that describe the samples, by their start time, rate or number."""
    top = min(_MOST_STATED_ROWS, len(values) // 2)
    if clock is not None:  # A row with no time is no sample.
        return next((row for row, x in zip(range(top), table.text(clock), strict=False) if x), top)
    rest = values[top:][np.isfinite(values[top:])]
    low, high = (rest.min(), rest.max()) if len(rest) else (-np.inf, np.inf)
    for row, value in enumerate(values[:top]):
        is_apart = not low <= value <= high
        is_start = value > 100 * max(-low, high) > 0
        is_count = 0 <= len(values) - value <= top and is_apart
        if not (is_start or is_count or (value == rate_hz and (row or is_apart))):
            return row
    return top


def _rates_bpm(path: Path, values: np.ndarray, kind: str) -> np.ndarray:
    """Returns rates, or those of beat intervals. One that no heart has is a device's "none"."""
    if not (values > 0).any():
        return np.full(len(values), np.nan)
    rates_bpm = (
        np.where(values > 0, values, np.nan) if kind == "rate" else 60 / _intervals_s(values)
    )
    if not signal_kinds.is_human(np.nanmedian(rates_bpm)):
        typical = np.nanmedian(values)
        raise _wrong_kind(path, f"are around {typical:.4g}, which a heart's {kind} cannot be")
    return np.where(signal_kinds.is_human(rates_bpm), rates_bpm, np.nan)


def _intervals_s(values: np.ndarray) -> np.ndarray:
    """A beat lasts under 3 s and over 200 ms, so the size of the values settles their unit."""
    values = np.where(values > 0, values, np.nan)
    return values / (1000 if np.nanmedian(values) > 25 else 1)


def _wrong_kind(path: Path, doubt: str) -> DataError:
    return DataError(
        f"The values in {path} {doubt}. In the manifest, say what they are as reference "
        f"({', '.join(SIGNAL_NAMES)}), or name another label_column."
    )


def _places(table: Table, rows: slice) -> np.ndarray:
    """Numbers the samples. An empty row is a missing one, unless the file is double-spaced."""
    gaps = np.asarray(table.gaps)[rows]
    return np.cumsum(1 + np.maximum(gaps - int(np.median(gaps)), 0)) - 1


def _spread(values: np.ndarray, places: np.ndarray) -> np.ndarray:
    spread = np.full(places[-1] + 1, np.nan)
    spread[places] = values
    return spread


def _other_labels(table: Table) -> dict[str, np.ndarray]:
    """Returns the columns of breathing and of action units, where they hold numbers."""
    others = {}
    for column, title in enumerate(table.header):
        if re.fullmatch(r"breathing|au\d\d", column_key(title)):
            with contextlib.suppress(DataError):
                others[column_key(title)] = table.numbers(column)
    return others
