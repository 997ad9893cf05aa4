"""Finds cuts, and tells people apart, so that no reading mixes two pulses.

A tracker follows whatever face is in its place. So each track is split into segments wherever the
person may have changed, and the segments are grouped by how the face looks. This compares small
pictures within one video. It is not face recognition, and nothing of it is kept.
"""

import dataclasses
import math
from collections.abc import Iterable, Sequence

import cv2
import numpy as np

from jaxppg._core.records import MAX_GAP_S
from jaxppg.faces.landmarks import NOSE_TIP, Face
from jaxppg.faces.view import cut_view
from jaxppg.video.frame import Frame

_THUMBNAIL = (32, 24)
_CUT_CHANGE = 0.07  # Of the picture's mean level.
_CUT_OVER_USUAL = 4.0
_JUMP_CHANGE = 0.08
_SAME_DETAIL = 0.8

_PORTRAIT_PIXELS = 32
_PORTRAIT_SCALE = 1.3
_INNER_FACE = np.s_[5:-5, 6:-6]
_CHEEK_EDGES = [234, 454]
_MAX_YAW = 0.4
_SAMPLE_EVERY_S = 1.0
_HURRIED_EVERY_S = 0.2
_MAX_SAMPLES = 24
_MAX_REMEMBERED = 64
_FADE_S = 2.0
# The least similarity of one person's faces. The more a break hides, the more proof it needs.
# Two people photographed in one studio score about 0.65, and seldom 0.88.
_SAME_IN_TRACK = 0.65
_SAME_AFTER_ABSENCE = 0.75
_SAME_AFTER_CUT = 0.88
_SAME_PLACE_BONUS = 0.03  # It decides between people who look alike.
_MIN_PERSON_S = 1.0  # A face that shows for less gets no reading of its own.
_FIRST_PERSON_BONUS = 1.5


def is_sudden_change(frames: Sequence[Frame]) -> bool:
    """Says whether the whole picture changes in the last of up to three frames, as at a cut.

    A change of brightness or of the frame's size does not count, nor does steady fast motion.
    """
    if len(frames) < 2 or frames[-1].planes[0].shape != frames[-2].planes[0].shape:
        return False
    if frames[-1].time_s - frames[-2].time_s > MAX_GAP_S:
        return False
    samples = [cv2.resize(frame.planes[0], _THUMBNAIL).astype(np.float32) for frame in frames]
    levels = np.array([each / (each.mean() + 1e-6) for each in samples])
    *before, change = abs(np.diff(levels, axis=0)).mean((1, 2))
    return bool(change > max(_CUT_CHANGE, _CUT_OVER_USUAL * sum(before)))


def has_jumped(before: np.ndarray, after: np.ndarray) -> bool:
    """Says whether two crops in a row differ by more than a change of light can explain."""
    if cv2.norm(before, after, cv2.NORM_L1) <= _JUMP_CHANGE * cv2.norm(before, cv2.NORM_L1):
        return False
    blur = before.shape[0] / 20
    first, second = (_unit(_detail(pixels, blur)) for pixels in (before, after))
    return bool(first @ second < _SAME_DETAIL)


@dataclasses.dataclass(frozen=True)
class Segment:
    """A stretch of one track that shows one person."""

    track: int
    start_s: float
    end_s: float  # The time of its last frame.
    person: int  # People are numbered as they are told apart, from 0.
    box: tuple[float, float, float, float]  # The face at the start: left, top, width, height.


def shown_s(segments: Iterable[Segment]) -> float:
    """Returns the total length of some segments."""
    return sum(segment.end_s - segment.start_s for segment in segments)


def within(
    times_s: np.ndarray, segments: Iterable[Segment], track: int | None = None
) -> np.ndarray:
    """Returns which of the rising `times_s` lie in a segment, of one track or of any."""
    inside = np.zeros(len(times_s), bool)
    for segment in segments:
        if track in (None, segment.track):
            first = np.searchsorted(times_s, segment.start_s)
            inside[first : np.searchsorted(times_s, segment.end_s, "right")] = True
    return inside


def by_person(segments: Iterable[Segment]) -> list[list[Segment]]:
    """Groups segments by person, in order of appearance. With none, it is one empty group."""
    groups: dict[int, list[Segment]] = {}
    for segment in sorted(segments, key=lambda segment: segment.start_s):
        groups.setdefault(segment.person, []).append(segment)
    everyone = list(groups.values())
    return [each for each in everyone if shown_s(each) >= _MIN_PERSON_S] or everyone or [[]]


def main_person(segments: Iterable[Segment]) -> list[Segment]:
    """Returns the first person's segments, unless the video is mostly of another."""
    people = by_person(segments)
    longest = max(people, key=shown_s)
    return longest if shown_s(longest) > _FIRST_PERSON_BONUS * shown_s(people[0]) else people[0]


@dataclasses.dataclass
class _OpenSegment:
    start_s: float
    end_s: float
    box: tuple[float, float, float, float]
    needed: float  # The similarity that joins it to the person whom the track showed before.
    samples: list[tuple[float, np.ndarray]] = dataclasses.field(default_factory=list)
    sampled_s: float = -math.inf


@dataclasses.dataclass
class _Person:
    portraits: list[np.ndarray]
    track: int  # The latest, and when it ended.
    end_s: float


class PersonSorter:
    """Splits tracks into segments, and gives each segment to a person.

    Attributes:
        segments: Those that have ended.
    """

    def __init__(self) -> None:
        self.segments: list[Segment] = []
        self._open: dict[int, _OpenSegment] = {}
        self._people: dict[int, _Person] = {}
        self._count = 0
        self._previous: dict[int, int] = {}  # The person whom each track showed last.
        self._cut_s = -math.inf

    def note_cut(self, time_s: float) -> None:
        """Ends every segment. The faces that follow must prove who they are."""
        self.close()
        self._cut_s = time_s

    def add(self, track: int, frame: Frame, face: Face, *, jumped: bool) -> bool:
        """Takes a track's face in the next frame. Returns True where a segment starts.

        Args:
            track: The track's number.
            frame: The whole frame.
            face: The track's face in it.
            jumped: Whether its crop is unlike the one before.
        """
        time_s, segment = frame.time_s, self._open.get(track)
        if segment is not None and time_s - segment.end_s > MAX_GAP_S:
            self._close(track)
            segment = None
        if segment is None:
            segment = self._start(track, time_s, face, _SAME_AFTER_ABSENCE)
        if time_s - segment.sampled_s >= (_HURRIED_EVERY_S if jumped else _SAMPLE_EVERY_S):
            segment.sampled_s = time_s
            if _is_frontal(face):
                segment = self._sample(track, time_s, face, _portrait(frame, face), jumped=jumped)
        segment.end_s = time_s
        return segment.start_s == time_s

    def changed_at_s(self, track: int) -> float:
        """Returns when a track's present person took another's place, or else minus infinity."""
        segment, before = self._open.get(track), self._previous.get(track)
        if segment is None or before is None or self._match(track, segment) == before:
            return -math.inf
        return segment.start_s

    def close(self) -> None:
        """Ends every segment, as at the end of the video."""
        # The longest first: they have the best claim to the people who are known.
        for track in sorted(self._open, key=lambda track: self._open[track].start_s):
            self._close(track)

    def close_absent(self, time_s: float) -> None:
        """Ends the segments whose faces have gone, so that those people can be found again."""
        for track in [n for n, each in self._open.items() if time_s - each.end_s > MAX_GAP_S]:
            self._close(track)

    def _start(self, track: int, time_s: float, face: Face, needed: float) -> _OpenSegment:
        left, top = (face.centre - face.size / 2).tolist()
        self._open[track] = _OpenSegment(time_s, time_s, (left, top, face.size, face.size), needed)
        return self._open[track]

    def _sample(
        self, track: int, time_s: float, face: Face, portrait: np.ndarray, *, jumped: bool
    ) -> _OpenSegment:
        segment = self._open[track]
        # The latest portraits may be part of a slow fade from one person to another.
        settled = [each for each in segment.samples if each[0] <= time_s - _FADE_S]
        settled = settled or segment.samples[:1]
        if settled and _similarity([portrait], [each for _, each in settled]) < _SAME_IN_TRACK:
            segment.samples = settled
            if not jumped:  # It is not known just when the change came.
                segment.end_s = max(segment.start_s, time_s - _FADE_S)
            self._close(track)
            segment = self._start(track, time_s, face, _SAME_IN_TRACK)
            segment.sampled_s = time_s
        segment.samples = _thinned([*segment.samples, (time_s, portrait)])
        return segment

    def _close(self, track: int) -> None:
        segment = self._open.pop(track)
        number = self._match(track, segment)
        if number is None:
            number, self._count = self._count, self._count + 1
        known = self._people.pop(number).portraits if number in self._people else []
        portraits = _thinned(known + [portrait for _, portrait in segment.samples])
        self._people[number] = _Person(portraits, track, segment.end_s)
        if len(self._people) > _MAX_REMEMBERED:
            del self._people[next(iter(self._people))]
        self._previous[track] = number
        self.segments.append(Segment(track, segment.start_s, segment.end_s, number, segment.box))

    def _match(self, track: int, segment: _OpenSegment) -> int | None:
        """Returns the known person whom a segment shows, or None for a new one."""
        portraits, margins = [portrait for _, portrait in segment.samples], {}
        for number, person in self._people.items():
            if person.end_s >= segment.start_s:  # Nobody is in two places at once.
                continue
            same_track, after_cut = person.track == track, person.end_s < self._cut_s
            if portraits and person.portraits:
                needed = segment.needed if same_track else _SAME_AFTER_ABSENCE
                score = _similarity(portraits, person.portraits)
                if score >= (_SAME_AFTER_CUT if after_cut else needed):
                    margins[number] = score + _SAME_PLACE_BONUS * same_track
            elif self._previous.get(track) == number and not after_cut:
                margins[number] = 0.0  # A profile cannot be compared, so the track is believed.
        return max(margins, key=margins.__getitem__, default=None)


def _is_frontal(face: Face) -> bool:
    left, right = np.linalg.norm(face.landmarks[_CHEEK_EDGES] - face.landmarks[NOSE_TIP], axis=1)
    return bool(abs(left - right) < _MAX_YAW * (left + right))


def _portrait(frame: Frame, face: Face) -> np.ndarray:
    """Returns a face's look as two unit vectors, [2, N]: the head, and the inner face alone."""
    side = _PORTRAIT_PIXELS
    view = cut_view(frame, face.to_frame(side, side, _PORTRAIT_SCALE), side, side)
    head = cv2.GaussianBlur(_detail(view, 4.0), (0, 0), 0.8)
    inner = np.zeros_like(head)
    inner[_INNER_FACE] = head[_INNER_FACE] - head[_INNER_FACE].mean()
    return np.stack([_unit(head), _unit(inner)])


def _detail(rgb: np.ndarray, blur: float) -> np.ndarray:
    """Returns the log of green less its blurred copy, which the light changes little."""
    green = rgb[..., 1]
    levels = np.log(green + 0.1 * green.mean() + 1e-6)
    return levels - cv2.GaussianBlur(levels, (0, 0), blur)


def _unit(picture: np.ndarray) -> np.ndarray:
    values = picture.ravel() - picture.mean()
    return values / (np.linalg.norm(values) + 1e-9)


def _similarity(portraits: list[np.ndarray], known: list[np.ndarray]) -> float:
    """Returns how well the better quarter of `portraits` correlate with their best in `known`.

    Either view may match: the background may change behind a head, and a mask may cover a face.
    """
    scores = np.stack(portraits, 1) @ np.stack(known, 2)  # [2, portraits, known]
    best = np.sort(scores.max((0, 2)))
    return float(best[3 * len(best) // 4])


def _thinned(samples: list) -> list:
    """Drops every other sample of the older half, until few enough are left."""
    while len(samples) > _MAX_SAMPLES:
        half = len(samples) // 2
        samples = samples[:half:2] + samples[half:]
    return samples
