"""Steady tracks of faces, which need no later frames, so that files and cameras share them.

Landmarks jitter by more than a pulse changes a pixel. So optical flow carries a face from frame
to frame, and Face Mesh, once or twice a second, only draws the track slowly back from its drift.
"""

import cmath
import itertools
import math

import numpy as np

from jaxppg.faces.flow import Flow
from jaxppg.faces.landmarks import Face, landmarks_near
from jaxppg.faces.search import (
    Box,
    SceneChange,
    Search,
    Size,
    distance,
    find_faces,
    is_rescaled,
    resized,
)
from jaxppg.video.frame import Frame

MESH_EVERY_S = 0.5
# While the face stays within this many face sizes of its last mesh, flow drifts little.
_CALM_REACH = 0.04
_CALM_MESH_EVERY_S = (0.8, 1.5, 1.1, 1.7, 0.9, 1.3)  # Uneven, so that they make no rhythm.
SEARCH_EVERY_S = 0.2
THOROUGH_EVERY_S = 2.0
BYSTANDERS_EVERY_S = 4.0
NEWCOMERS_EVERY_S = 1.0
SMALL_NEWCOMERS_EVERY_S = 15.0
_PULL_S = 1.0  # Two lags of this length keep the mesh's jitter below the pulse's band.
_PAIR_S = 0.085  # The longest step that flow takes across two frames: they come at 24 a second.
_FAR = 0.15  # In face sizes: a track this far from the mesh hurries back.
_MISMATCH = 12.0  # Frames this unlike may be a cut or a hand, so the mesh checks at once.
_RETURN_REACH = 1.5  # In face sizes: how far from where they were lost a person may come back.


class Tracker:
    """Tracks one face through the frames of a video.

    Args:
        face: Which face, counted from the left from 0. By default, the largest.
        box: Left, top, width and height, in pixels of the first frame, about the face to track.
    """

    def __init__(self, face: int | None = None, box: Box | None = None) -> None:
        self._search = Search(face, box)
        self._track: _Track | None = None
        self._last: Face | None = None
        self._searched_s = self._thorough_s = -math.inf
        self._size: Size | None = None

    @property
    def faces_seen(self) -> int:
        """The most faces that have been in view at once."""
        return self._search.faces_seen

    def update(self, frame: Frame, ahead: Frame | None = None) -> Face | None:
        """Returns the face in the next frame, in that frame's pixels, or None if it is not seen.

        Args:
            frame: The next frame.
            ahead: The one after it, if it is at hand. It halves the work on a calm face.
        """
        if self._size != (frame.width, frame.height):
            self._resize(frame)
        elif self._track is not None and not self._track.follow(frame, ahead):
            self._track, self._searched_s = None, -math.inf
        if self._track is None:
            self._look(frame)
        if self._track is None:
            return None
        self._last = self._track.face()
        if frame.time_s - self._searched_s >= BYSTANDERS_EVERY_S:
            self._searched_s = frame.time_s
            self._search.note_others(frame, self._last)
        return self._last

    def restart(self) -> None:
        """Drops the track, as after a cut. The next `update` takes the face nearest to the last."""
        self._track, self._searched_s, self._thorough_s = None, -math.inf, -math.inf

    def _resize(self, frame: Frame) -> None:
        before, self._size = self._size, (frame.width, frame.height)
        if before is None:
            return
        self._search.resize(before, self._size)
        self._last = self._last and resized(self._last, before, self._size)
        self._track = self._track and self._track.resized(frame, before)
        if self._track is None:
            self.restart()

    def _look(self, frame: Frame) -> None:
        if frame.time_s - self._searched_s < SEARCH_EVERY_S:
            return
        self._searched_s = frame.time_s
        face = self._search.find(frame, self._last, thorough=False)
        if face is None and frame.time_s - self._thorough_s >= THOROUGH_EVERY_S:
            self._thorough_s = frame.time_s
            face = self._search.find(frame, self._last, thorough=True)
        if face is not None:
            self._track = _Track(frame, face)


class GroupTracker:
    """Tracks every face in a video, and gives each person a number.

    The people of the first look are numbered from the left, from 0. Those who come later get the
    next numbers. Someone who is lost keeps their number if they come back near the same place.

    Attributes:
        faces_seen: The most faces that have been in view at once.
    """

    def __init__(self) -> None:
        self.faces_seen = 0
        self._numbers = itertools.count()
        self._size: Size | None = None
        self.restart()

    def restart(self) -> None:
        """Forgets everybody, as after a cut. The people found next get new numbers."""
        self._tracks: dict[int, _Track] = {}
        self._last: dict[int, Face] = {}
        self._has_changed = SceneChange()
        self._searched_s = self._thorough_s = self._lost_s = -math.inf

    def update(self, frame: Frame, ahead: Frame | None = None) -> dict[int, Face]:
        """Returns the faces in the next frame, by their people's numbers, in rising order."""
        before, self._size = self._size, (frame.width, frame.height)
        count, tracks = len(self._tracks), self._tracks.items()
        if before is not None and before != self._size:
            self._last = {n: resized(face, before, self._size) for n, face in self._last.items()}
            self._tracks = {n: new for n, old in tracks if (new := old.resized(frame, before))}
            self._searched_s = self._thorough_s = -math.inf
        else:
            self._tracks = {n: track for n, track in tracks if track.follow(frame, ahead)}
        faces = self._distinct_faces()
        if len(faces) < count:
            self._searched_s, self._lost_s = -math.inf, frame.time_s
        self._last |= faces
        faces |= self._look(frame, list(faces.values()))
        self.faces_seen = max(self.faces_seen, len(faces))
        return dict(sorted(faces.items()))

    def _distinct_faces(self) -> dict[int, Face]:
        """Where one person passes behind another, both tracks end on the face in front."""
        faces: dict[int, Face] = {}
        for number, track in sorted(self._tracks.items(), key=lambda item: item[1].mismatch):
            face = track.face()
            if all(distance(face, other) > 0.3 * other.size for other in faces.values()):
                faces[number] = face
            else:
                del self._tracks[number]
        return faces

    def _look(self, frame: Frame, known: list[Face]) -> dict[int, Face]:
        urgent = not known or frame.time_s - self._lost_s < THOROUGH_EVERY_S
        if frame.time_s - self._searched_s < (SEARCH_EVERY_S if urgent else NEWCOMERS_EVERY_S):
            return {}
        self._searched_s, since_s = frame.time_s, frame.time_s - self._thorough_s
        if not (self._has_changed(frame, known) or urgent):
            return {}
        if thorough := since_s >= (THOROUGH_EVERY_S if urgent else SMALL_NEWCOMERS_EVERY_S):
            self._thorough_s = frame.time_s
        found = self._numbered(find_faces(frame, thorough=thorough, known=known))
        self._tracks |= {number: _Track(frame, face) for number, face in found.items()}
        self._last |= found
        return found

    def _numbered(self, faces: list[Face]) -> dict[int, Face]:
        """Matches faces with the people who were lost, the nearest pair first."""
        faces = sorted(faces, key=lambda face: face.centre[0])
        pairs = [
            (distance(face, last) / max(face.size, last.size), index, number)
            for index, face in enumerate(faces)
            for number, last in self._last.items()
            if number not in self._tracks
        ]
        numbers: dict[int, int] = {}
        for gap, index, number in sorted(pairs):
            if gap < _RETURN_REACH and index not in numbers and number not in numbers.values():
                numbers[index] = number
        return {
            numbers[index] if index in numbers else next(self._numbers): face
            for index, face in enumerate(faces)
        }


class _Track:
    """One face in view. A point is x + iy, and size and roll are one complex number, the axis."""

    def __init__(self, frame: Frame, face: Face) -> None:
        # The last mesh's pose, that pose after one lag, and after two. Flow moves all three.
        self._centres = [complex(*face.centre)] * 3
        self._axes = [cmath.rect(face.size, face.roll)] * 3
        self._time_s = self._started_s = frame.time_s
        self._calm_waits_s = itertools.cycle(_CALM_MESH_EVERY_S)
        self.mismatch = 0.0
        self._anchor(frame, face)

    def _anchor(self, frame: Frame, face: Face) -> None:
        self._centres[0], self._axes[0] = complex(*face.centre), cmath.rect(face.size, face.roll)
        self._landmarks = face.landmarks @ (1, 1j)
        self._flow = Flow(frame, face)
        self._meshed_s, self._meshed_at = frame.time_s, self._centres[0]
        # The first meshes come quickly, to correct the detector's rough guess.
        is_settled = frame.time_s - self._started_s > 2 * _PULL_S
        self._calm_wait_s = next(self._calm_waits_s) if is_settled else MESH_EVERY_S

    def face(self, lags: int = 2) -> Face:
        centre, axis = self._centres[lags], self._axes[lags]
        landmarks = self._landmarks.view(np.float64).reshape(-1, 2)
        return Face(np.array([centre.real, centre.imag]), abs(axis), cmath.phase(axis), landmarks)

    def follow(self, frame: Frame, ahead: Frame | None) -> bool:
        """Moves on to this frame. Returns False where the face has gone."""
        if ahead is not None and not self._is_midway(frame, ahead):
            ahead = None
        move, before = self._flow.step(frame, ahead), (self._centres, self._axes)
        self.mismatch = math.inf
        if move is not None:
            turn, shift, self.mismatch = move
            self._centres = [turn * centre + shift for centre in self._centres]
            self._axes = [turn * axis for axis in self._axes]
            self._landmarks = turn * self._landmarks + shift
        if self._needs_mesh(frame):
            if (face := _meshed(frame, self.face(lags=0))) is None:
                return False
            moved, stayed = (abs(complex(*face.centre) - x[0]) for x in (self._centres, before[0]))
            # A change of light misled flow.
            if self.mismatch > _MISMATCH and stayed < moved / 2:
                self._centres, self._axes = before
            self._anchor(frame, face)
        self._pull(frame.time_s - self._time_s)
        self._time_s = frame.time_s
        return True

    def resized(self, frame: Frame, before: Size) -> "_Track | None":
        """Returns the track on a frame of a new size, or None if the face must be searched for."""
        after = (frame.width, frame.height)
        if not is_rescaled(before, after):
            return None
        guesses = [resized(self.face(lags), before, after) for lags in range(3)]
        if (face := _meshed(frame, guesses[0])) is None:
            return None
        track = _Track(frame, face)
        if distance(face, guesses[0]) + abs(face.size - guesses[0].size) < 0.1 * face.size:
            # The same view, so the smoothed poses hold, and the crop does not jump.
            track._centres[1:] = [complex(*guess.centre) for guess in guesses[1:]]
            track._axes[1:] = [cmath.rect(guess.size, guess.roll) for guess in guesses[1:]]
        return track

    def _is_midway(self, frame: Frame, ahead: Frame) -> bool:
        """Says whether a frame lies about midway through a short step to a like one."""
        first_s, both_s = frame.time_s - self._time_s, ahead.time_s - self._time_s
        is_even = abs(first_s - both_s / 2) < 0.2 * both_s
        return is_even and both_s < _PAIR_S and ahead.planes[0].shape == frame.planes[0].shape

    def _needs_mesh(self, frame: Frame) -> bool:
        moved = abs((self._centres[0] - self._meshed_at) / self._axes[0])
        wait_s = self._calm_wait_s if moved < _CALM_REACH else MESH_EVERY_S
        return self.mismatch > _MISMATCH or frame.time_s - self._meshed_s >= wait_s or moved > 0.2

    def _pull(self, elapsed_s: float) -> None:
        centres, axes = self._centres, self._axes
        gap = max(abs(centres[0] - centres[2]), abs(axes[0] - axes[2])) / abs(axes[0])
        share = 1 - math.exp(-max(elapsed_s, 0) / _PULL_S * (1 + (gap / _FAR) ** 4))
        for lagged in (centres, axes):
            lagged[1] += share * (lagged[0] - lagged[1])
            lagged[2] += share * (lagged[1] - lagged[2])


def _meshed(frame: Frame, guess: Face) -> Face | None:
    """The face that Face Mesh finds at about `guess`, if it is in view."""
    landmarks = landmarks_near(frame, guess)
    if landmarks is None:
        return None
    face = Face.from_landmarks(landmarks)
    x, y = face.centre.tolist()
    return face if 0 <= x < frame.width and 0 <= y < frame.height and face.size >= 12 else None
