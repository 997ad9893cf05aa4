"""Crops the chosen faces, and gathers what the checks and the report need of the frames."""

import collections
import dataclasses
import math
import numbers
from collections.abc import Sequence
from typing import Final, Literal, NamedTuple

import numpy as np

from jaxppg._core.errors import ConfigError
from jaxppg._core.records import CropSpec
from jaxppg.estimation.roi.chest import ChestTracker
from jaxppg.estimation.roi.loops import LoopDetector, Repeat
from jaxppg.faces.crop import ONLY_TRACK as ONLY_TRACK, Crop, CropStream
from jaxppg.faces.people import Segment
from jaxppg.faces.tracker import GroupTracker, Tracker
from jaxppg.video.frame import Frame

EVERYONE: Final = "all"
TRACK_ENDS_AFTER_S = 2.0

_SNAPSHOTS = 6
_SNAPSHOT_PIXELS = 400
_MAX_FIRST_SNAPSHOTS = 32
_RECENT_EVENTS = 32
_SQUARE = np.array([[-0.5, -0.5, 1], [0.5, -0.5, 1], [0.5, 0.5, 1], [-0.5, 0.5, 1]])


@dataclasses.dataclass(frozen=True)
class FaceChoice:
    """Whose pulse to read. By default it is the largest face's.

    Attributes:
        face: A face's number, counted from the left from 0, or "all".
        box: Left, top, width and height, in pixels, about the face.
    """

    face: int | Literal["all"] | None = None
    box: Sequence[float] | None = None

    def __post_init__(self) -> None:
        is_number = isinstance(self.face, numbers.Integral) and int(self.face) >= 0
        if not (is_number or self.face is None or self.is_everyone):
            raise ConfigError(
                f'The face is {self.face!r}. Count faces from the left, from 0, or give "all".'
            )
        if self.box is None:
            return
        if self.face is not None:
            raise ConfigError("Choose the person by a face's number or by a box, not by both.")
        finite = all(isinstance(n, numbers.Real) and math.isfinite(n) for n in self.box)
        if not (finite and len(self.box) == 4 and min(self.box[2:]) >= 8):
            raise ConfigError(
                f"The box is {self.box!r}. Give its left, top, width and height in pixels."
            )

    @property
    def is_everyone(self) -> bool:
        """Whether every face is to be read."""
        return isinstance(self.face, str) and self.face == EVERYONE

    @property
    def is_default(self) -> bool:
        """Whether the user left the choice to us."""
        return self.face is None and self.box is None


@dataclasses.dataclass(frozen=True)
class Snapshot:
    """One frame of a video, as a report shows it.

    Attributes:
        time_s: Seconds from the first frame.
        picture: [h, w, 3] uint8, the whole frame made small.
        outline: [4, 2], the corners of a square about the face in `picture`. None with no face.
        crop: [H, W, 3] float32, what the method was given.
    """

    time_s: float
    picture: np.ndarray
    outline: np.ndarray | None
    crop: np.ndarray


class FrameCrops(NamedTuple):
    """The crops of one frame, by the numbers of their tracks."""

    time_s: float
    crops: dict[int, Crop]


@dataclasses.dataclass(frozen=True)
class TrackingStatistics:
    """What the frames have shown, besides their crops."""

    choice: FaceChoice
    frame_size: tuple[int, int]  # Width and height.
    brightness: float  # Of the brightest snapshot.
    faces_seen: int  # The most in view at once.
    cuts_s: list[float]
    resizes_s: list[float]  # When the frames changed their size.
    segments: list[Segment]  # In order of their starts.
    repeats: dict[int, list[Repeat]]  # By track.
    chests: dict[int, np.ndarray]  # By track, as from a `ChestTracker`.
    # Frames spread over the video, and those where people were first seen. Each has a snapshot
    # for every track in view, and under None one with no face.
    snapshots: list[dict[int | None, Snapshot]]
    first_snapshots: list[dict[int | None, Snapshot]]


class RoiStream:
    """A `CropStream` that also finds loops, follows the chest and keeps snapshots.

    Args:
        spec: How to crop.
        choice: Which faces to track.
        keeps_history: False forgets old cuts and segments, for a stream that has no end.
    """

    def __init__(self, spec: CropSpec, choice: FaceChoice, *, keeps_history: bool = True) -> None:
        self._choice, self._keeps_history = choice, keeps_history
        self._stream = CropStream(spec, _tracker_for(choice))
        self._snapshots = _Snapshots(spec)
        self._loops: dict[int, LoopDetector] = collections.defaultdict(LoopDetector)
        self._seen_s: dict[int, float] = {}
        self._ended_repeats: dict[int, list[Repeat]] = {}
        self._chests: dict[int, ChestTracker] = collections.defaultdict(ChestTracker)
        self._size = (0, 0)
        self._resizes_s: list[float] = []

    def update(self, frame: Frame, ahead: Frame | None = None) -> FrameCrops:
        """Returns the crops of the next frame, as `CropStream.update` does."""
        stream, size = self._stream, (frame.width, frame.height)
        if size != self._size and any(self._size):
            self._resizes_s.append(frame.time_s)
        self._size = size
        crops, segments = stream.update(frame, ahead), stream.sorter.segments
        self._snapshots.add(frame, stream.in_view, segments if stream.has_newcomer else None)
        for track, crop in crops.items():
            self._loops[track].add(crop)
            self._seen_s[track] = frame.time_s
            if self._keeps_history and crop.face is not None:
                self._chests[track].add(frame, crop.face)
        for track in list(self._loops):
            if frame.time_s - self._seen_s[track] > TRACK_ENDS_AFTER_S:
                self._ended_repeats.setdefault(track, []).extend(self._loops.pop(track).repeats)
        if not self._keeps_history:
            for events in (stream.cuts_s, self._resizes_s, segments):
                del events[:-_RECENT_EVENTS]
        return FrameCrops(frame.time_s, crops)

    def person_changed_at_s(self) -> float:
        """Returns when the one tracked face became another person's, or else minus infinity."""
        return self._stream.sorter.changed_at_s(ONLY_TRACK)

    def statistics(self) -> TrackingStatistics:
        """Returns what the frames so far have shown. Segments that are still open are left out."""
        repeats = {track: list(found) for track, found in self._ended_repeats.items()}
        for track, loops in self._loops.items():
            repeats.setdefault(track, []).extend(loops.repeats)
        return TrackingStatistics(
            choice=self._choice,
            frame_size=self._size,
            brightness=self._snapshots.brightness,
            faces_seen=self._stream.tracker.faces_seen,
            cuts_s=self._stream.cuts_s,
            resizes_s=self._resizes_s,
            segments=sorted(self._stream.sorter.segments, key=lambda segment: segment.start_s),
            repeats=repeats,
            chests={track: chest.heights for track, chest in self._chests.items()},
            snapshots=self._snapshots.spread,
            first_snapshots=self._snapshots.first,
        )

    def finish(self) -> TrackingStatistics:
        """Returns the statistics of the whole video, after its last frame."""
        self._stream.sorter.close()
        return self.statistics()


def _tracker_for(choice: FaceChoice) -> Tracker | GroupTracker:
    if choice.is_everyone:
        return GroupTracker()
    if choice.box is None:
        return Tracker(None if choice.face is None else int(choice.face))
    left, top, width, height = map(float, choice.box)
    return Tracker(box=(left, top, width, height))


class _Snapshots:
    """Keeps a few frames for the report, in constant memory."""

    def __init__(self, spec: CropSpec) -> None:
        self.spread: list[dict[int | None, Snapshot]] = []
        self.first: list[dict[int | None, Snapshot]] = []
        self.brightness = 0.0
        self._spec = spec
        self._every_s, self._next_s = 1.0, -math.inf

    def add(self, frame: Frame, crops: dict[int, Crop], ended: list[Segment] | None) -> None:
        """Takes the next frame. `ended` is given where a segment starts in it."""
        due = frame.time_s >= self._next_s
        if not due and ended is None:
            return
        snapshots = self._take(frame, crops)
        if ended is not None and len(self.first) < _MAX_FIRST_SNAPSHOTS:
            self.first.append(snapshots)
        elif ended is not None:
            self._make_room(ended, snapshots)
        if due:
            self.spread.append(snapshots)
            if len(self.spread) > _SNAPSHOTS:  # The length is not known until the end.
                self.spread, self._every_s = self.spread[::2], 2 * self._every_s
            self._next_s = self.spread[-1][None].time_s + self._every_s

    def _make_room(self, ended: list[Segment], snapshots: dict[int | None, Snapshot]) -> None:
        """Drops a frame at which nobody new was seen, in favour of `snapshots`."""
        first_s = {segment.person: segment.start_s for segment in reversed(ended)}
        spare_s = {segment.start_s for segment in ended} - set(first_s.values())
        for index, old in enumerate(self.first):
            if old[None].time_s in spare_s:
                self.first[index] = snapshots
                return

    def _take(self, frame: Frame, crops: dict[int, Crop]) -> dict[int | None, Snapshot]:
        # OpenCV shrinks by a whole factor several times as fast.
        scale = 1 / math.ceil(max(frame.width, frame.height) / _SNAPSHOT_PIXELS)
        picture = frame.rgb((math.ceil(frame.width * scale), math.ceil(frame.height * scale)))
        self.brightness = max(self.brightness, float(np.percentile(picture[::2, ::2], 95)) / 255)
        black = np.zeros((self._spec.height, self._spec.width, 3), np.float32)
        snapshots: dict[int | None, Snapshot] = {None: Snapshot(frame.time_s, picture, None, black)}
        for track, crop in crops.items():
            assert crop.face is not None
            outline = scale * _SQUARE @ crop.face.to_frame(1, 1, self._spec.scale).T
            snapshots[track] = Snapshot(frame.time_s, picture, outline, crop.pixels)
        return snapshots
