"""Turns frames into ROI crops of the chosen faces, and gathers statistics of the tracking."""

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
from jaxppg.estimation.roi.people import PersonSorter, Segment, has_jumped, is_sudden_change
from jaxppg.faces.crop import Crop, Cropper
from jaxppg.faces.landmarks import Face
from jaxppg.faces.tracker import GroupTracker, Tracker
from jaxppg.methods.runs import MAX_GAP_S
from jaxppg.video.frame import Frame

EVERYONE: Final = "all"
ONLY_TRACK = 0  # The track's number, where one face is tracked.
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


class _TrackState:
    def __init__(self, spec: CropSpec) -> None:
        self.cropper, self.loops = Cropper(spec), LoopDetector()
        self.seen_s = -math.inf


class RoiStream:
    """Tracks and crops the frames of one video, in order, and checks for cuts and loops.

    Args:
        spec: How to crop.
        choice: Which faces to track.
        keeps_history: False forgets old cuts and segments, for a stream that has no end.
    """

    def __init__(self, spec: CropSpec, choice: FaceChoice, *, keeps_history: bool = True) -> None:
        self._spec, self._choice, self._keeps_history = spec, choice, keeps_history
        self._tracker = _tracker_for(choice)
        self._sorter = PersonSorter()
        self._recent: collections.deque[Frame] = collections.deque(maxlen=3)
        self._snapshots = _Snapshots(spec)
        self._tracks: dict[int, _TrackState] = {}
        self._ended_repeats: dict[int, list[Repeat]] = {}
        self._chests: dict[int, ChestTracker] = collections.defaultdict(ChestTracker)
        self._size = (0, 0)
        self._cuts_s: list[float] = []
        self._resizes_s: list[float] = []
        self._in_view: dict[int, Crop] = {}
        self._hidden_until_s = -math.inf

    def update(self, frame: Frame, ahead: Frame | None = None) -> FrameCrops:
        """Returns the crops of the next frame.

        Where one face is tracked there is always one crop, which is black with no face. With
        "all", there is one for each face in view. `ahead`, the frame after, saves tracking time.
        """
        time_s, size = frame.time_s, (frame.width, frame.height)
        if size != self._size and any(self._size):
            self._resizes_s.append(time_s)
        self._size = size
        self._recent.append(frame)
        crops = self._crop(frame, ahead)
        jumped = {
            track
            for track, crop in crops.items()
            if track not in self._in_view or has_jumped(self._in_view[track].pixels, crop.pixels)
        }
        # A slide may change behind a face that stays as it was. That is no cut.
        if (crops or self._in_view) and jumped == set(crops) and is_sudden_change(self._recent):
            crops = self._after_cut(frame)
        self._in_view = crops
        self._sorter.close_absent(time_s)
        started = [
            self._sorter.add(track, frame, crop, jumped=track in jumped)
            for track, crop in crops.items()
        ]
        self._snapshots.add(frame, crops, self._sorter.segments if any(started) else None)
        if self._choice.is_everyone:
            self._end_absent_tracks(time_s)
        else:
            crops = self._only_crop(frame, crops, started=any(started))
        for track, crop in crops.items():
            self._state(track).loops.add(crop)
            if self._keeps_history and crop.face is not None:
                self._chests[track].add(frame, crop.face)
        if not self._keeps_history:
            for events in (self._cuts_s, self._resizes_s, self._sorter.segments):
                del events[:-_RECENT_EVENTS]
        return FrameCrops(time_s, crops)

    def person_changed_at_s(self) -> float:
        """Returns when the one tracked face became another person's, or else minus infinity."""
        return self._sorter.changed_at_s(ONLY_TRACK)

    def statistics(self) -> TrackingStatistics:
        """Returns what the frames so far have shown. Segments that are still open are left out."""
        repeats = {track: list(found) for track, found in self._ended_repeats.items()}
        for track, state in self._tracks.items():
            repeats.setdefault(track, []).extend(state.loops.repeats)
        return TrackingStatistics(
            choice=self._choice,
            frame_size=self._size,
            brightness=self._snapshots.brightness,
            faces_seen=self._tracker.faces_seen,
            cuts_s=self._cuts_s,
            resizes_s=self._resizes_s,
            segments=sorted(self._sorter.segments, key=lambda segment: segment.start_s),
            repeats=repeats,
            chests={track: chest.heights for track, chest in self._chests.items()},
            snapshots=self._snapshots.spread,
            first_snapshots=self._snapshots.first,
        )

    def finish(self) -> TrackingStatistics:
        """Returns the statistics of the whole video, after its last frame."""
        self._sorter.close()
        return self.statistics()

    def _state(self, track: int) -> _TrackState:
        if track not in self._tracks:
            self._tracks[track] = _TrackState(self._spec)
        return self._tracks[track]

    def _crop(self, frame: Frame, ahead: Frame | None = None) -> dict[int, Crop]:
        found = self._tracker.update(frame, ahead)
        faces = {ONLY_TRACK: found} if isinstance(found, Face) else found or {}
        return {
            track: Crop(frame.time_s, self._state(track).cropper(frame, face), face)
            for track, face in faces.items()
        }

    def _after_cut(self, frame: Frame) -> dict[int, Crop]:
        """Tracks the frame afresh, since a track would take a second to settle on the new face."""
        self._cuts_s.append(frame.time_s)
        self._sorter.note_cut(frame.time_s)
        if isinstance(self._tracker, GroupTracker):
            self._tracker.restart()
        else:
            self._tracker.restart(same_person=True)
            self._state(ONLY_TRACK).cropper = Cropper(self._spec)
        return self._crop(frame)

    def _only_crop(self, frame: Frame, crops: dict[int, Crop], *, started: bool) -> dict[int, Crop]:
        just_cut = started and bool(self._cuts_s) and frame.time_s - self._cuts_s[-1] <= MAX_GAP_S
        if just_cut and self.person_changed_at_s() == frame.time_s:
            # A gap makes the method start again, so that it carries no rhythm across the cut.
            self._hidden_until_s = self._cuts_s[-1] + MAX_GAP_S
        if crops and frame.time_s > self._hidden_until_s:
            return crops
        return {ONLY_TRACK: Crop(frame.time_s, self._state(ONLY_TRACK).cropper(frame, None), None)}

    def _end_absent_tracks(self, time_s: float) -> None:
        for track, state in list(self._tracks.items()):
            if track in self._in_view:
                state.seen_s = time_s
            elif time_s - state.seen_s > TRACK_ENDS_AFTER_S:
                self._ended_repeats.setdefault(track, []).extend(state.loops.repeats)
                del self._tracks[track]


def _tracker_for(choice: FaceChoice) -> Tracker | GroupTracker:
    if choice.is_everyone:
        return GroupTracker()
    if choice.box is None:
        return Tracker(None if choice.face is None else int(choice.face), quick=True)
    left, top, width, height = map(float, choice.box)
    return Tracker(box=(left, top, width, height), quick=True)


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
