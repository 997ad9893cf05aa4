"""Turns frames into the crops that a method asks for.

`estimate`, `live`, `evaluate` and prepared datasets all get their crops from a `CropStream`.
"""

import collections
import dataclasses
import itertools
import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import cv2
import numpy as np

from jaxppg._core.records import MAX_GAP_S, CropSpec
from jaxppg.faces.landmarks import OUTLINE, Face
from jaxppg.faces.people import PersonSorter, has_jumped, is_sudden_change, main_person, within
from jaxppg.faces.tracker import GroupTracker, Tracker
from jaxppg.faces.view import cut_view
from jaxppg.video.frame import Frame

ONLY_TRACK = 0  # The track's number, where one face is tracked.

_BOX_SLACK = 0.3  # In face sizes: how far a face may stray before its box moves.


class Crop(NamedTuple):
    """The region of interest of one frame."""

    time_s: float
    pixels: np.ndarray  # [H, W, 3] float32 RGB in [0, 1]; black where there is no face
    face: Face | None


def crop_frames(
    frames: Iterable[Frame], spec: CropSpec, tracker: Tracker | None = None
) -> Iterator[Crop]:
    """Tracks a face, and yields one crop for each frame as the frames come."""
    return CropStream(spec, tracker).crops(frames)


def with_next(frames: Iterable[Frame]) -> Iterator[tuple[Frame, Frame | None]]:
    """Yields each frame with the one after it, which is None for the last."""
    pairs = itertools.pairwise(itertools.chain(frames, [None]))
    return ((frame, ahead) for frame, ahead in pairs if frame is not None)


class CropStream:
    """Tracks and crops the frames of one video in order, and notes its cuts and its people.

    Args:
        spec: How to crop.
        tracker: Which faces to track. By default, the largest.

    Attributes:
        in_view: The latest frame's crops that have a face, by track.
        has_newcomer: Whether a segment of `sorter` started in that frame.
        cuts_s: The times of the cuts so far.
        sorter: Who was in view when.
    """

    def __init__(self, spec: CropSpec, tracker: Tracker | GroupTracker | None = None) -> None:
        self.tracker = tracker or Tracker()
        self.sorter = PersonSorter()
        self.in_view: dict[int, Crop] = {}
        self.has_newcomer = False
        self.cuts_s: list[float] = []
        self._croppers: dict[int, Cropper] = collections.defaultdict(lambda: Cropper(spec))
        self._recent: collections.deque[Frame] = collections.deque(maxlen=3)
        self._hidden_until_s = -math.inf

    def update(self, frame: Frame, ahead: Frame | None = None) -> dict[int, Crop]:
        """Returns the crops of the next frame, by track. `ahead`, the frame after, saves time.

        Where one face is tracked there is always one crop, which is black with no face. A group
        has one for each face in view.
        """
        self._recent.append(frame)
        crops, before = self._crop(frame, ahead), self.in_view
        jumped = {
            track
            for track, crop in crops.items()
            if track not in before or has_jumped(before[track].pixels, crop.pixels)
        }
        # A slide may change behind a face that stays as it was. That is no cut.
        if (crops or before) and jumped == set(crops) and is_sudden_change(self._recent):
            crops = self._after_cut(frame)
        self.sorter.close_absent(frame.time_s)
        started = [
            self.sorter.add(track, frame, crop.face, jumped=track in jumped)
            for track, crop in crops.items()
            if crop.face is not None
        ]
        self.in_view, self.has_newcomer = crops, any(started)
        return crops if isinstance(self.tracker, GroupTracker) else self._only_crop(frame)

    def crops(self, frames: Iterable[Frame]) -> Iterator[Crop]:
        """Yields the one tracked face's crop of each frame of the whole video."""
        for frame, ahead in with_next(frames):
            yield self.update(frame, ahead)[ONLY_TRACK]
        self.sorter.close()

    def shows_main_person(self, times_s: np.ndarray) -> np.ndarray:
        """Returns when the person whom `estimate` reads is in view, [T], once `crops` has ended."""
        return within(times_s, main_person(self.sorter.segments))

    def _crop(self, frame: Frame, ahead: Frame | None = None) -> dict[int, Crop]:
        found = self.tracker.update(frame, ahead)
        faces = {ONLY_TRACK: found} if isinstance(found, Face) else found or {}
        return {
            track: Crop(frame.time_s, self._croppers[track](frame, face), face)
            for track, face in faces.items()
        }

    def _after_cut(self, frame: Frame) -> dict[int, Crop]:
        """Tracks the frame afresh, since a track would take a second to settle on the new face."""
        self.cuts_s.append(frame.time_s)
        self.sorter.note_cut(frame.time_s)
        self.tracker.restart()
        self._croppers.clear()
        return self._crop(frame)

    def _only_crop(self, frame: Frame) -> dict[int, Crop]:
        time_s = frame.time_s
        just_cut = self.has_newcomer and self.cuts_s and time_s - self.cuts_s[-1] <= MAX_GAP_S
        if just_cut and self.sorter.changed_at_s(ONLY_TRACK) == time_s:
            # A gap makes the method start again, so that it carries no rhythm across the cut.
            self._hidden_until_s = self.cuts_s[-1] + MAX_GAP_S
        if self.in_view and time_s > self._hidden_until_s:
            return self.in_view
        return {ONLY_TRACK: Crop(time_s, self._croppers[ONLY_TRACK](frame, None), None)}


class Cropper:
    """Crops the frames of one video, in order."""

    def __init__(self, spec: CropSpec) -> None:
        self._spec = spec
        self._held: Face | None = None  # Sets the box and the filter, which should seldom change.
        self._shape: tuple[int, ...] = ()

    def __call__(self, frame: Frame, face: Face | None) -> np.ndarray:
        """Returns [H, W, 3] float32 RGB in [0, 1], which is black where there is no face."""
        height, width, scale = self._spec.height, self._spec.width, self._spec.scale
        if face is None:
            return np.zeros((height, width, 3), np.float32)
        shape = frame.planes[0].shape
        if self._held is None or shape != self._shape or self._has_left(face, self._held):
            self._held, self._shape = dataclasses.replace(face, roll=0.0), shape
        to_frame = (self._held if self._spec.kind == "box" else face).to_frame(height, width, scale)
        step = scale * self._held.size / max(height, width)
        pixels = cut_view(frame, to_frame, height, width, step=step)
        if self._spec.kind == "cutout":
            pixels *= _inside_outline(face, to_frame, height, width)[..., None]
        return pixels

    def _has_left(self, face: Face, held: Face) -> bool:
        if abs(face.size / held.size - 1) > _BOX_SLACK:
            return True
        return self._spec.kind == "box" and bool(
            np.linalg.norm(face.centre - held.centre) > _BOX_SLACK * held.size
        )


def _inside_outline(face: Face, to_frame: np.ndarray, height: int, width: int) -> np.ndarray:
    outline = (face.landmarks[OUTLINE] - to_frame[:, 2]) @ np.linalg.inv(to_frame[:, :2]).T
    mask = np.zeros((height, width), np.uint8)
    cv2.fillPoly(mask, [np.round(16 * outline).astype(np.int32)], (255,), cv2.LINE_AA, shift=4)
    return mask.astype(np.float32) / 255
