"""How a face moved from one frame to the next, by optical flow. Points are x + iy, in pixels."""

import cmath
from typing import NamedTuple

import cv2
import numpy as np

from jaxppg.faces.landmarks import RIGID, Face
from jaxppg.video.frame import Frame, block_mean

_FACE_PIXELS = 64  # Flow runs on a copy in which the face is about this large.
_STOP = (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 8, 0.01)
_FEWEST_POINTS = 5
_SLIGHT_PIXELS, _SLIGHT_MISMATCH = 0.5, 4.0  # The most, over two frames, of a face that is calm.


class Move(NamedTuple):
    """Takes a point z to turn * z + shift."""

    turn: complex
    shift: complex
    mismatch: float  # How unlike the two frames still are, in levels of 255.


class Flow:
    """Follows a face inside a window fixed about where it was first."""

    def __init__(self, frame: Frame, face: Face) -> None:
        block = min(max(1, round(face.size / _FACE_PIXELS)), frame.width, frame.height)
        low = np.maximum(face.centre - 0.75 * face.size, 0).astype(int)
        low = np.minimum(low, (frame.width - block, frame.height - block))
        high = np.minimum(face.centre + 0.75 * face.size, (frame.width, frame.height)).astype(int)
        width, height = (block * np.maximum((high - low) // block, 1)).tolist()
        self._window = np.s_[low[1] : low[1] + height, low[0] : low[0] + width]
        self._block = block
        self._origin = complex(*low.tolist()) + (block - 1) / 2 * (1 + 1j)
        self._gain = 200 / max(float(frame.planes[0][self._window].max(initial=0)), 1e-3)
        self._patch = self._cut(frame)
        self._points = (face.landmarks[RIGID] @ (1, 1j) - self._origin) / block
        self._is_calm = False
        self._owed: Move | None = None

    def _cut(self, frame: Frame) -> np.ndarray:
        small = block_mean(frame.planes[0][self._window], self._block)
        return cv2.convertScaleAbs(small, None, self._gain)

    def step(self, frame: Frame, ahead: Frame | None = None) -> Move | None:
        """Returns the move since the last frame, or None where the face cannot be followed.

        Args:
            frame: The next frame.
            ahead: The one after it, of the same size, which the next call will be given. A calm
                face is then followed across both at once, and half of the move goes to each.
        """
        if (owed := self._owed) is not None:
            self._owed = None
            return owed
        if ahead is not None and self._is_calm:
            patch = self._cut(ahead)
            # So small a move needs no pyramid.
            if (move := self._match(patch, 0)) and self._is_slight(move):
                turn, shift, mismatch = self._advance(patch, move)
                half = cmath.sqrt(turn)
                self._owed = Move(half, shift / (1 + half), mismatch)
                return self._owed
        patch = self._cut(frame)
        move = self._match(patch, 1)
        self._is_calm = move is not None and self._is_slight(move, share=0.5)
        if move is None:
            self._patch = patch
            return None
        return self._advance(patch, move)

    def _match(self, patch: np.ndarray, levels: int) -> Move | None:
        """Returns the move from the last patch to this one, in their own pixels."""
        pairs = self._points.astype(np.complex64).view(np.float32).reshape(-1, 2)
        moved, status, errors = cv2.calcOpticalFlowPyrLK(  # type: ignore[call-overload]
            self._patch, patch, pairs, None, winSize=(16, 16), maxLevel=levels, criteria=_STOP
        )
        starts, ends = self._points, moved.view(np.complex64).ravel()
        if 0 in status.tobytes():
            found = status.ravel() > 0
            starts, ends, errors = starts[found], ends[found], errors[found]
        if len(starts) < _FEWEST_POINTS:
            return None
        return Move(*_fit_similarity(starts, ends), sum(errors.ravel().tolist()) / len(starts))

    def _is_slight(self, move: Move, share: float = 1.0) -> bool:
        middle = complex(*self._patch.shape[::-1]) / 2
        reach = abs((move.turn - 1) * middle + move.shift) + abs(move.turn - 1) * _FACE_PIXELS / 4
        return reach < share * _SLIGHT_PIXELS and move.mismatch < _SLIGHT_MISMATCH

    def _advance(self, patch: np.ndarray, move: Move) -> Move:
        """Goes on to a patch, and returns its move in the frame's pixels."""
        turn, shift, mismatch = move
        self._patch, self._points = patch, turn * self._points + shift
        return Move(turn, self._block * shift + (1 - turn) * self._origin, mismatch)


def _fit_similarity(before: np.ndarray, after: np.ndarray) -> tuple[complex, complex]:
    """Least squares, then again with less weight on points that went their own way."""
    terms = np.empty((5, len(before)), complex)  # All that a fit needs is their weighted sums.
    terms[0], terms[1], terms[2] = 1, before, after
    np.multiply(terms[1:3], before.conj(), terms[3:])
    turn, shift = _solve(terms.dot(terms[0]))
    misses = abs(turn * before + shift - terms[2]) ** 2
    usual = sorted(misses.tolist())[len(misses) // 2] + 1e-4
    return _solve(terms.dot(1 / (misses + usual)))


def _solve(sums: np.ndarray) -> tuple[complex, complex]:
    total, start, end, square, product = sums.tolist()
    mean = start.conjugate() / total
    turn = (product - mean * end) / (square - mean * start)
    return turn, (end - turn * start) / total
