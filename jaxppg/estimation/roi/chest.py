"""Follows the rise and fall of the shoulders and chest below a face, which is breathing."""

import array
import math

import cv2
import numpy as np

from jaxppg.faces.landmarks import Face
from jaxppg.video.frame import Frame, block_mean

_EVERY_S = 0.19  # Five times a second at most frame rates.
_LONGEST_STEP_S = 1.0
_BLOCKS_PER_FACE = 20
_ACROSS, _TOP, _BOTTOM = 1.3, 0.55, 1.7  # The region, in face sizes from the face's centre.
_SLACK = 0.3  # In face sizes: how far the face may stray before the region moves.
_FEWEST_BLOCKS = 5


class ChestTracker:
    """Takes the frames of one face in order, and measures how high its chest is in each."""

    def __init__(self) -> None:
        self._samples = array.array("d")
        self._time_s, self._height = -math.inf, 0.0
        self._anchor: tuple[Face, tuple[int, ...]] | None = None
        self._picture: np.ndarray | None = None

    @property
    def heights(self) -> np.ndarray:
        """Times in seconds and heights in face sizes, [N, 2]. Empty with no chest in view."""
        return np.array(self._samples).reshape(-1, 2)

    def add(self, frame: Frame, face: Face) -> None:
        """Takes the next frame that shows the face."""
        step_s = frame.time_s - self._time_s
        if step_s < _EVERY_S:
            return
        if step_s > _LONGEST_STEP_S or self._has_left(frame, face):
            self._anchor, self._picture = (face, frame.planes[0].shape), None
        assert self._anchor is not None
        before, self._picture = self._picture, _region(frame, self._anchor[0])
        self._time_s = frame.time_s
        if self._picture is not None:
            if before is not None:
                self._height -= _fall(before, self._picture) / _BLOCKS_PER_FACE
            self._samples.extend((frame.time_s, self._height))

    def _has_left(self, frame: Frame, face: Face) -> bool:
        if self._anchor is None or self._anchor[1] != frame.planes[0].shape:
            return True
        held = self._anchor[0]
        return math.dist(face.centre, held.centre) + abs(face.size - held.size) > _SLACK * held.size


def _region(frame: Frame, face: Face) -> np.ndarray | None:
    """Returns the picture below a face, upright, small, blurred and with a mean of 1."""
    (x, y), plane = face.centre, frame.planes[0]
    for _ in range(round(face.roll / (math.pi / 2)) % 4):
        x, y, plane = y, plane.shape[1] - 1 - x, np.rot90(plane)
    (height, width), block = plane.shape, max(1, round(face.size / _BLOCKS_PER_FACE))
    left, top = max(int(x - _ACROSS * face.size), 0), max(int(y + _TOP * face.size), 0)
    columns = int(min(x + _ACROSS * face.size, width) - left) // block
    rows = int(min(y + _BOTTOM * face.size, height) - top) // block
    if min(rows, columns) < _FEWEST_BLOCKS:
        return None
    part = plane[top : top + rows * block, left : left + columns * block]
    small = cv2.GaussianBlur(block_mean(part, block), (3, 3), 0)
    return small / (small.mean() + 1e-9)


def _fall(before: np.ndarray, after: np.ndarray) -> float:
    """Returns how many pixels the picture moved down, as the median over strips of its columns.

    A hand moves only some strips. Each strip counts by how much detail it has.
    """
    both, change = before + after, (after - before)[1:-1]
    slope = (both[2:] - both[:-2]) / 4
    edges = np.arange(0, before.shape[1], 4)
    detail = np.add.reduceat((slope**2).sum(0), edges) + 1e-9
    falls = -np.add.reduceat((slope * change).sum(0), edges) / detail
    order = np.argsort(falls)
    weights = np.cumsum(np.sqrt(detail[order]))
    return float(np.interp(weights[-1] / 2, weights - np.sqrt(detail[order]) / 2, falls[order]))
