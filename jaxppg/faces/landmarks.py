"""Face Mesh: 468 landmarks as (x, y, depth) in pixels, with depth rising away from the camera."""

import cmath
import dataclasses
from typing import NamedTuple

import numpy as np

from jaxppg.faces.detector import Detection, brightened, detect_faces
from jaxppg.faces.litert import run_model
from jaxppg.faces.view import cut_view
from jaxppg.video.frame import Frame

# fmt: off
OUTLINE = [
    10, 338, 297, 332, 284, 251, 389, 356, 454, 323, 361, 288, 397, 365, 379, 378, 400, 377,
    152, 148, 176, 149, 150, 136, 172, 58, 132, 93, 234, 127, 162, 21, 54, 103, 67, 109,
]
# Pairs list the feature on the image's left first.
EYES = (
    [33, 7, 163, 144, 145, 153, 154, 155, 133, 173, 157, 158, 159, 160, 161, 246],
    [263, 249, 390, 373, 374, 380, 381, 382, 362, 398, 384, 385, 386, 387, 388, 466],
)
BROWS = (
    [70, 63, 105, 66, 107, 55, 65, 52, 53, 46],
    [300, 293, 334, 296, 336, 285, 295, 282, 283, 276],
)
LIPS = [61, 146, 91, 181, 84, 17, 314, 405, 321, 375, 291, 409, 270, 269, 267, 0, 37, 39, 40, 185]
# Points that talk and blinks move little.
RIGID = [9, 168, 195, 4, 98, 327, 107, 336, 105, 334, 70, 300, 117, 346, 205, 425, 164, 151]
# fmt: on
FOREHEAD, CHIN, NOSE_TIP = 10, 152, 4
EYE_CORNERS = [33, 263]
MOUTH_CORNERS = [61, 291]
INNER_LIPS = [13, 14]
UPPER_LIDS, LOWER_LIDS = [159, 386], [145, 374]


@dataclasses.dataclass(frozen=True)
class Face:
    """Where a face is in a frame."""

    centre: np.ndarray  # [2] (x, y) in pixels; a pixel's own centre is a whole number
    size: float  # Forehead to chin, in pixels.
    roll: float  # Radians, clockwise as seen.
    landmarks: np.ndarray  # [468, 2]

    @classmethod
    def from_landmarks(cls, landmarks: np.ndarray) -> "Face":
        """Measures a face by its landmarks, [468, 3]. Depth keeps the size steady in a nod."""
        across = landmarks[EYE_CORNERS[1]] - landmarks[EYE_CORNERS[0]]
        middle = (landmarks[FOREHEAD] + landmarks[CHIN] + 2 * landmarks[OUTLINE].mean(0)) / 4
        size = float(np.linalg.norm(landmarks[CHIN] - landmarks[FOREHEAD]))
        return cls(middle[:2], size, float(np.arctan2(across[1], across[0])), landmarks[:, :2])

    def to_frame(self, height: int, width: int, scale: float) -> np.ndarray:
        """Returns the [2, 3] map from an aligned view, `scale` faces across, to the frame."""
        step = scale * self.size / max(height, width)
        turn = cmath.rect(step, self.roll)
        corner = complex(*self.centre.tolist()) - turn * complex(width - 1, height - 1) / 2
        return np.array([[turn.real, -turn.imag, corner.real], [turn.imag, turn.real, corner.imag]])


_SIDE = 192
_MARGIN = 1.5  # The model expects a quarter of a face spare on each side.
# A clear face has a presence over 20 the right way up, and under 10 upside down.
_SURE, _TURNED_MARGIN = 15.0, 6.0
_TURNS = np.radians([90, 135, 180, 225, 270])


def find_landmarks(rgb: np.ndarray) -> np.ndarray | None:
    """Returns the landmarks, [468, 3], of the largest face in [H, W, 3] uint8, or None."""
    frame = Frame.from_array(rgb, 0.0)
    for detection in detect_faces(rgb) or detect_faces(rgb, tiles=3):
        landmarks = landmarks_of(frame, detection)
        if landmarks is not None:
            return landmarks
    return None


def landmarks_of(frame: Frame, detection: Detection) -> np.ndarray | None:
    """Returns the landmarks, [468, 3], of a detected face, or None if it proves to be no face.

    The detector takes a face that is upside down for an upright one. Face Mesh fits that too, but
    is far less sure of it, so a doubtful face is tried the other ways up.
    """
    across = detection.eyes[1] - detection.eyes[0]
    roll = float(np.arctan2(across[1], across[0]))
    found = _fitted(frame, Face(detection.centre, detection.size, roll, np.empty((0, 2))), 2)
    if found.presence < _SURE:
        guesses = (Face(detection.centre, detection.size, roll + x, np.empty(0)) for x in _TURNS)
        best = max((_mesh(frame, guess) for guess in guesses), key=lambda mesh: mesh.presence)
        turned = _fitted(frame, Face.from_landmarks(best.landmarks), 3)
        if turned.presence > max(found.presence, 0) + _TURNED_MARGIN:
            found = turned
    return found.landmarks if found.presence >= 0 else None


def landmarks_near(frame: Frame, guess: Face) -> np.ndarray | None:
    """Returns the landmarks, [468, 3], of the face at about `guess`, or None if it has gone."""
    presence, landmarks = _mesh(frame, guess)
    return landmarks if presence >= 0 else None


class _Mesh(NamedTuple):
    presence: float  # The logit that there is a face.
    landmarks: np.ndarray  # [468, 3]


def _fitted(frame: Frame, guess: Face, passes: int) -> _Mesh:
    """Runs Face Mesh some times, each from the pose that the last one found."""
    mesh = _mesh(frame, guess)
    if passes == 1 or mesh.presence < 0:
        return mesh
    return _fitted(frame, Face.from_landmarks(mesh.landmarks), passes - 1)


def _mesh(frame: Frame, guess: Face) -> _Mesh:
    to_frame = guess.to_frame(_SIDE, _SIDE, _MARGIN)
    view = brightened(255 * cut_view(frame, to_frame, _SIDE, _SIDE))
    points, presence = sorted(run_model("face_landmark", view), key=lambda output: -output.size)
    points = points.reshape(-1, 3).astype(np.float64)
    flat = (points[:, :2] - 0.5) @ to_frame[:, :2].T + to_frame[:, 2]
    depth = points[:, 2] * _MARGIN * guess.size / _SIDE
    return _Mesh(presence.item(), np.column_stack([flat, depth]))
