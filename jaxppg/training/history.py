"""The curves of a phase of training, and their copy for TensorBoard."""

import contextlib
import dataclasses
import math
import time
from pathlib import Path

from tensorboardX.proto.event_pb2 import Event
from tensorboardX.proto.summary_pb2 import Summary
from tensorboardX.record_writer import RecordWriter


@dataclasses.dataclass
class History:
    """What happened in training.

    Attributes:
        curves: Points (step, value) by name: `loss`, `gradient_norm`, `learning_rate`, and
            `validation_mae_bpm` if there is validation. A long run's points are means of steps.
        chosen_step: The step whose weights were kept.
        chosen_error_bpm: Their validation error, if any.
        skipped_steps: How many steps had a gradient that was not finite.
        seconds: The wall time, summed over restarts.
    """

    curves: dict[str, list[tuple[int, float]]] = dataclasses.field(default_factory=dict)
    chosen_step: int = 0
    chosen_error_bpm: float | None = None
    skipped_steps: int = 0
    seconds: float = 0.0


class CurveWriter:
    """Adds points to a history and to a TensorBoard event file in `folder`, if there is one.

    The file is written afresh from the history, so a resumed run shows each step once. Records
    are written on this thread: tensorboardX's own writer hangs if its thread meets a full disk.
    """

    def __init__(self, history: History, folder: Path | None) -> None:
        self._history = history
        self._records: RecordWriter | None = None
        if folder is None:
            return
        folder.mkdir(parents=True, exist_ok=True)
        for stale in folder.glob("events.out.tfevents.*.jaxppg"):
            stale.unlink()
        path = folder.absolute() / f"events.out.tfevents.{int(time.time())}.jaxppg"
        self._records = RecordWriter(str(path))
        self._write(Event(file_version="brain.Event:2"))
        for name, points in history.curves.items():
            for step, value in points:
                self._write_point(name, step, value)

    def add(self, step: int, **values: float) -> None:
        """Adds a point to each named curve, unless its value is not finite."""
        for name, value in values.items():
            if math.isfinite(value):
                self._history.curves.setdefault(name, []).append((step, value))
                self._write_point(name, step, value)

    def flush(self) -> None:
        """Makes the points so far visible to TensorBoard."""
        if self._records:
            self._records.flush()

    def close(self) -> None:
        """Closes the file."""
        # After a failed save, the same full disk must not hide that message behind this one.
        with contextlib.suppress(OSError):
            if self._records:
                self._records.close()

    def _write_point(self, name: str, step: int, value: float) -> None:
        summary = Summary(value=[Summary.Value(tag=name, simple_value=value)])
        self._write(Event(step=step, summary=summary))

    def _write(self, event: Event) -> None:
        event.wall_time = time.time()
        if self._records:
            self._records.write(event.SerializeToString())
