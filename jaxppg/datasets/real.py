"""A recording whose video and labels are files on disk."""

import dataclasses
import functools
import os
import types
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxppg._core.errors import ConfigError, DataError
from jaxppg._core.files import local_path
from jaxppg._core.hashing import file_state, sha256
from jaxppg._core.records import CropSpec
from jaxppg.datasets.labels import Reference, check_reference, check_video_length, labels_at
from jaxppg.datasets.readers.frames import FrameReader, video_frames
from jaxppg.datasets.recording import Change, Flag, Labelled, Recording
from jaxppg.datasets.timing import check_timing, face_colour
from jaxppg.faces.crop import Crop
from jaxppg.video.frame import Frame

READER_VERSION = 1  # Raise it when a reader would give other frames or labels for the same files.


class RealRecording(Recording):
    """One video of a real dataset, with its labels. Nothing is read until it is asked for.

    The clip's cache key covers the two functions, their arguments, and the size and time of change
    of each file whose whole path they hold, as in a `functools.partial` or a closure. So a changed
    file or an edited reader remakes the clip.

    Args:
        name: Unique within the dataset.
        subject: The person, by whom splits are made.
        frames: A video file, or a folder of pictures with `fps`. Or a function that takes a list
            to add `Flag`s to, and returns what `video_frames`, `picture_frames` or `array_frames`
            return.
        reference: A function of no arguments that reads the labels.
        attributes: JSON values to filter and group by, such as `skin_type`. None is unknown.
        fps: For a path in `frames`: a frame rate in place of the video's own times.
        label_offset_s: Added to the labels' times.
        invert_labels: Whether the labels fall, and not rise, with blood volume.
    """

    def __init__(
        self,
        name: str,
        subject: str,
        frames: str | os.PathLike[str] | FrameReader,
        reference: Callable[[], Reference],
        attributes: Mapping[str, Any] | None = None,
        *,
        fps: float | None = None,
        label_offset_s: float = 0.0,
        invert_labels: bool = False,
    ) -> None:
        if not callable(reference):
            raise ConfigError(
                f"The reference of {name} must be a function that returns a Reference, such as "
                "functools.partial(read_labels, path)."
            )
        if not callable(frames):
            frames = functools.partial(video_frames, local_path(frames).absolute(), fps)
        self._name, self._subject = str(name), str(subject)
        self._read_frames, self._read_reference = frames, reference
        attributes = {"modality": "rgb", "reference": "ppg", **(attributes or {})}
        self._attributes = {key: value for key, value in attributes.items() if value is not None}
        self.label_offset_s, self.invert_labels = label_offset_s, invert_labels
        self.beat_rates = False

    @property
    def name(self) -> str:
        return self._name

    @property
    def subject(self) -> str:
        return self._subject

    @property
    def attributes(self) -> Mapping[str, Any]:
        return self._attributes

    def describe(self, attributes: Mapping[str, Any]) -> None:
        """Adds attributes from outside the download, which win over its own."""
        self._attributes = {**self._attributes, **attributes}

    def fingerprint(self) -> Any:
        facts = [self.name, self.subject, self.attributes, self.label_offset_s, self.invert_labels]
        facts += ["beat_rates"] if self.beat_rates else []
        return [READER_VERSION, facts, _described([self._read_frames, self._read_reference])]

    def reference_digest(self) -> str:
        reference = _reference(self)
        # Two people may well have one steady rate, or one dead sensor.
        telling = reference.kind != "rate" and np.ptp(reference.values) != 0
        return sha256([reference.values.tobytes()])[:20] if telling else ""

    def frames(self, flags: list[Flag] | None = None) -> Iterator[Frame]:
        flags = [] if flags is None else flags
        # The labels are read first, so that a bad label file costs no decoding.
        logged_s = _reference(self).frame_times_s
        frames = self._read_frames(flags)
        if logged_s is None:
            return (frame for frame in frames if frame is not None)
        return _retimed(frames, logged_s - logged_s[0], flags)

    def labels(self, times_s: np.ndarray, flags: list[Flag] | None = None) -> dict[str, np.ndarray]:
        as_read = _reference(self)
        reference = as_read.on_clock(times_s, self.label_offset_s)
        if self.invert_labels and reference.kind == "ppg":
            reference = dataclasses.replace(reference, values=-reference.values)
        if flags is not None:
            flags += check_video_length(as_read.frame_times_s, reference, times_s)
            flags += check_reference(reference, times_s)
        return labels_at(reference, times_s, beat_rates=self.beat_rates)

    def stream(
        self, crop: CropSpec, take: Callable[[Crop], object], change: Change | None = None
    ) -> Labelled:
        colours = []

        def take_and_measure(cut: Crop) -> None:
            take(cut)
            colours.append(face_colour(cut.pixels))

        done = super().stream(crop, take_and_measure, change)
        seen = done.has_face
        if _reference(self).kind == "ppg" and seen.sum() > 1:
            face = np.array(colours[done.kept])[seen]
            done.flags.extend(check_timing(face, done.labels["pulse"][seen], done.times_s[seen]))
        return done


@functools.lru_cache(maxsize=1)  # So that a list of recordings does not hold all their signals.
def _reference(recording: RealRecording) -> Reference:
    try:
        reference = recording._read_reference()
    except OSError as error:
        raise DataError(f"Its labels cannot be read ({error}). Check the download.") from error
    if not isinstance(reference, Reference):
        raise ConfigError(
            f"The reference function of {recording.name} returned {type(reference).__name__}. "
            "Return a jaxppg.datasets.Reference(values, times_s)."
        )
    logged_s = reference.frame_times_s
    if not len(reference.values):
        raise DataError("Its label file has no samples. Check that it is whole.")
    if logged_s is not None and not (len(logged_s) and np.isfinite(logged_s[0])):
        raise DataError("Its list of frame times has no first time. Check that it is whole.")
    return reference


def _retimed(
    frames: Iterable[Frame | None], times_s: np.ndarray, flags: list[Flag]
) -> Iterator[Frame]:
    last_s, untimed = -np.inf, 0
    for number, frame in enumerate(frames):
        if number >= len(times_s):
            untimed += 1
        elif frame is not None and times_s[number] > last_s:
            last_s = float(times_s[number])
            yield dataclasses.replace(frame, time_s=last_s)
    if untimed > 0.02 * len(times_s):
        flags.append(Flag("truncated", f"The last {untimed} frames have no time and were cut."))


def _described(value: Any, within: tuple[Any, ...] = ()) -> Any:
    """Returns JSON values that stand for a reader and its arguments in a cache key."""
    if isinstance(value, Path) or (isinstance(value, str) and os.path.isfile(value)):  # noqa: PTH113
        return file_state(Path(value))
    if value is None or isinstance(value, str | int | float):
        return value
    if any(value is outer for outer in within):  # A function may call itself.
        return None
    describe = functools.partial(_described, within=(*within, value))
    if isinstance(value, functools.partial):
        return describe([value.func, value.args, sorted(value.keywords.items())])
    if isinstance(value, list | tuple):
        return [describe(item) for item in value]
    if isinstance(value, Mapping):
        return {str(key): describe(item) for key, item in value.items()}
    if isinstance(value, set | frozenset):
        return sorted(str(describe(item)) for item in value)
    if isinstance(value, np.ndarray | np.generic | bytes):
        return sha256([np.asarray(value).tobytes()])
    if isinstance(value, types.MethodType):
        return describe([value.__func__, value.__self__])
    if isinstance(value, types.CodeType):
        return describe([value.co_code, value.co_names, value.co_consts])
    if isinstance(value, types.FunctionType) and not str(value.__module__).startswith("jaxppg."):
        return describe(_parts_of(value))
    if hasattr(value, "__name__"):  # Our own readers are versioned by READER_VERSION.
        return value.__name__
    fields = describe(getattr(value, "__dict__", type(value).__name__))
    return [fields, describe(type(value).__call__)] if callable(value) else fields


def _parts_of(function: types.FunctionType) -> list[Any]:
    """Lists what decides a user's function's result: its code, and the values that it names."""

    def names(code: types.CodeType) -> set[str]:
        inner = (names(const) for const in code.co_consts if isinstance(const, types.CodeType))
        return set(code.co_names).union(*inner)

    def counts(value: Any) -> bool:
        if isinstance(value, types.FunctionType):
            return value.__module__ == function.__module__
        return isinstance(value, str | int | float | tuple | Path)

    named = {name: function.__globals__.get(name) for name in names(function.__code__)}
    held = [cell.cell_contents for cell in function.__closure__ or ()]
    defaults = [function.__defaults__, function.__kwdefaults__]
    return [function.__code__, defaults, held, {n: x for n, x in named.items() if counts(x)}]
