"""Searches a frame for faces, and chooses the person to track. Positions are (x, y) in pixels."""

import dataclasses
import math
from collections.abc import Sequence

import cv2
import numpy as np

from jaxppg.faces.detector import INPUT_PIXELS, Detection, detect_faces, detect_turned_faces
from jaxppg.faces.landmarks import Face, landmarks_of
from jaxppg.video.frame import Frame

Box = tuple[float, float, float, float]  # Left, top, width, height, in pixels.
Size = tuple[int, int]  # Width and height.

_TILES = 3
_CELLS = 32  # Along the longer side of the scene's thumbnail. The smallest face fills one or two.
_CHANGE = 0.08  # Of the scene's brightest cell.
_LONGEST_UNSEARCHED_S = 16.0


def find_faces(
    frame: Frame, *, thorough: bool, box: Box | None = None, known: Sequence[Face] = ()
) -> list[Face]:
    """Returns the faces that the detector finds and Face Mesh confirms.

    Args:
        frame: Where to look.
        thorough: Also looks for small faces and, if there is no other, for turned ones.
        box: Looks only in and near this box.
        known: Faces that are tracked already. They are left out.
    """
    part, corner = (frame, (0, 0)) if box is None else _around(frame, box)
    # With a face in hand this is a routine look, and the detector's own size is enough for it.
    pixels = INPUT_PIXELS * (1 if known and not thorough else _TILES)
    shrink = max(1.0, max(part.width, part.height) / pixels)
    rgb = part.rgb((max(1, round(part.width / shrink)), max(1, round(part.height / shrink))))

    def confirmed(detections: list[Detection]) -> list[Face]:
        faces: list[Face] = []
        for found in (detection.moved(corner, shrink) for detection in detections):
            if any(distance(found, old) <= 0.6 * old.size for old in known):
                continue
            if (mesh := landmarks_of(frame, found)) is not None:
                face = Face.from_landmarks(mesh)
                if all(distance(face, old) > 0.4 * old.size for old in (*known, *faces)):
                    faces.append(face)
        return faces

    faces = confirmed(detect_faces(rgb, tiles=_TILES if thorough else 1))
    return faces or (confirmed(detect_turned_faces(rgb)) if thorough and not known else [])


def distance(face: Face | Detection, other: Face) -> float:
    """Returns the distance between two faces' centres, in pixels."""
    return float(np.linalg.norm(face.centre - other.centre))


def is_rescaled(before: Size, after: Size) -> bool:
    """Says whether two sizes of frame have one shape, and so probably show one view."""
    return abs(after[0] * before[1] / (after[1] * before[0]) - 1) < 0.03


def resized(face: Face, before: Size, after: Size) -> Face:
    """Returns where a face would be if its frame were stretched from one size to another."""
    ratios = np.divide(after, before)
    centre, landmarks = ((points + 0.5) * ratios - 0.5 for points in (face.centre, face.landmarks))
    size = face.size * float(np.sqrt(ratios.prod()))
    return dataclasses.replace(face, centre=centre, size=size, landmarks=landmarks)


class SceneChange:
    """Says whether anything but the tracked people has changed since the last search.

    A search costs as much as tracking some dozen frames, and a still scene holds no newcomer.
    """

    def __init__(self) -> None:
        self._scene: np.ndarray = np.empty(0)
        self._time_s = -math.inf

    def __call__(self, frame: Frame, known: Sequence[Face]) -> bool:
        """Returns True if a search is worthwhile, and takes it that one follows."""
        stride = max(1, max(frame.width, frame.height) // (4 * _CELLS))
        sample = frame.planes[0][::stride, ::stride].astype(np.float32, order="C")
        rows, columns = (max(1, length // 4) for length in sample.shape)
        scene = cv2.resize(sample, (columns, rows), interpolation=cv2.INTER_AREA)
        if scene.shape == self._scene.shape and frame.time_s - self._time_s < _LONGEST_UNSEARCHED_S:
            changed = abs(scene - self._scene) > _CHANGE * scene.max()
            cells = np.argwhere(changed)[:, ::-1] + 0.5
            places = cells * (frame.width / columns, frame.height / rows)
            for face in known:
                x, y = ((places - face.centre) / face.size).T
                head_or_chest = (abs(x) < np.where(y > 0.5, 1.5, 0.7)) & (y > -0.9)
                places = places[~head_or_chest]
            if not len(places):
                return False
        self._scene, self._time_s = scene, frame.time_s
        return True


class Search:
    """Finds one person, and remembers where the others last were so as not to swap them."""

    def __init__(self, face: int | None, box: Box | None) -> None:
        self._rank, self._box = face, box
        self._others: list[Face] = []
        self._has_changed = SceneChange()
        self.faces_seen = 0

    def find(self, frame: Frame, last: Face | None, *, thorough: bool) -> Face | None:
        """Returns our person, who was last at `last`, or who is yet to be chosen."""
        thorough = thorough or (last is None and self._rank is not None)
        faces = find_faces(frame, thorough=thorough, box=self._box)
        self.faces_seen = max(self.faces_seen, len(faces))
        ours = self._first_choice(faces) if last is None else self._returning(faces, last)
        if ours is not None or (last is not None and len(faces) >= len(self._others)):
            self._others = [face for face in faces if face is not ours]
        return ours

    def note_others(self, frame: Frame, ours: Face) -> None:
        """Looks for bystanders while our person is in view."""
        if not self._has_changed(frame, [ours]):
            return
        others = find_faces(frame, thorough=False, box=self._box, known=[ours])
        self._others = others or self._others
        self.faces_seen = max(self.faces_seen, 1 + len(others))

    def resize(self, before: Size, after: Size) -> None:
        """Moves what is remembered to a frame of another size."""
        self._others = [resized(face, before, after) for face in self._others]
        if self._box is not None:
            across, down = after[0] / before[0], after[1] / before[1]
            left, top, width, height = self._box
            self._box = (left * across, top * down, width * across, height * down)

    def _first_choice(self, faces: list[Face]) -> Face | None:
        if self._box is not None:
            half = np.array(self._box[2:]) / 2
            faces = [f for f in faces if (abs(f.centre - self._box[:2] - half) <= half).all()]
        if self._rank is None:
            return max(faces, key=lambda face: face.size, default=None)
        from_left = sorted(faces, key=lambda face: face.centre[0])
        return from_left[self._rank] if self._rank < len(faces) else None

    def _returning(self, faces: list[Face], last: Face) -> Face | None:
        ours = [
            face
            for face in faces
            if all(distance(face, last) < distance(face, other) for other in self._others)
        ]
        return min(ours, key=lambda face: distance(face, last), default=None)


def _around(frame: Frame, box: Box) -> tuple[Frame, tuple[int, int]]:
    """The part of the frame in and near a box, and that part's corner."""
    size, whole = np.array(box[2:]), np.array([frame.width, frame.height])
    low = np.clip(box[:2] - 0.3 * size, 0, np.maximum(whole - 8, 0)).astype(int)
    high = np.clip(box[:2] + 1.3 * size, low + 8, whole).astype(int)
    planes = []
    for plane in frame.planes:
        (left, top), (right, bottom) = (end * plane.shape[::-1] // whole for end in (low, high))
        planes.append(plane[top:bottom, left:right])
    return Frame(frame.time_s, tuple(planes), frame.to_rgb), (int(low[0]), int(low[1]))
