"""Finds faces in an image with BlazeFace. Positions are in pixels, as (x, y)."""

import dataclasses
import functools
import itertools

import cv2
import numpy as np

from jaxppg.faces.litert import run_model

MIN_SCORE = 0.5
INPUT_PIXELS = 192
# For each model: its input's side, and its anchors as (cells a side, anchors a cell).
_FAR = ("face_detection_full_range_sparse", INPUT_PIXELS, ((48, 1),))
_NEAR = ("face_detection_short_range", 128, ((16, 2), (8, 6)))


@dataclasses.dataclass(frozen=True)
class Detection:
    """A face as the detector sees it: a box, a score from 0 to 1, and the eyes."""

    box: tuple[float, float, float, float]  # Left, top, width, height.
    score: float
    eyes: np.ndarray  # [2, 2], the one on the image's left first

    @property
    def centre(self) -> np.ndarray:
        """The middle of the box."""
        left, top, width, height = self.box
        return np.array([left + width / 2, top + height / 2])

    @property
    def size(self) -> float:
        """The longer side of the box."""
        return max(self.box[2:])

    def moved(self, offset: tuple[float, float], scale: float = 1.0) -> "Detection":
        """Returns the detection scaled about the origin, and then shifted."""
        left, top, width, height = (scale * value for value in self.box)
        box = (left + offset[0], top + offset[1], width, height)
        return Detection(box, self.score, scale * self.eyes + offset)


def detect_faces(rgb: np.ndarray, *, tiles: int = 1) -> list[Detection]:
    """Returns the faces in [H, W, 3] uint8, largest first.

    One look finds faces down to about a fifteenth of the longer side. With `tiles`, overlapping
    squares of that fraction of the side are searched too, for faces that much smaller.
    """
    found = _detect(rgb, *_FAR) or _detect(rgb, *_NEAR)
    if tiles > 1:
        side = max(rgb.shape[:2]) // tiles
        tops, lefts = (_tile_starts(length, side) for length in rgb.shape[:2])
        for top, left in itertools.product(tops, lefts):
            tile = rgb[top : top + side, left : left + side]
            found += [face.moved((left, top)) for face in _detect(tile, *_FAR)]
    return sorted(_distinct(found), key=lambda face: -face.size)


def detect_turned_faces(rgb: np.ndarray) -> list[Detection]:
    """Returns the faces that lie sideways or upside down in [H, W, 3] uint8, the surest first."""
    found = []
    for quarters in (1, 2, 3):
        turned = np.ascontiguousarray(np.rot90(rgb, quarters))
        for face in _detect(turned, *_FAR):
            points, (height, width) = np.vstack([face.centre, face.eyes]), turned.shape[:2]
            for _ in range(quarters):  # Clockwise, back to `rgb`.
                points = np.column_stack([height - points[:, 1], points[:, 0]])
                height, width = width, height
            left, top = (points[0] - face.size / 2).tolist()
            found.append(Detection((left, top, face.size, face.size), face.score, points[1:]))
    return _distinct(found)


def _tile_starts(length: int, side: int) -> list[int]:
    spare = max(length - side, 0)
    return np.linspace(0, spare, 1 + int(np.ceil(spare / (0.75 * side)))).astype(int).tolist()


def _detect(
    rgb: np.ndarray, model: str, side: int, layers: tuple[tuple[int, int], ...]
) -> list[Detection]:
    scale = side / max(rgb.shape[:2])
    height, width = (max(1, round(length * scale)) for length in rgb.shape[:2])
    top, left = (side - height) // 2, (side - width) // 2
    square = np.full((side, side, 3), -1, np.float32)
    small = cv2.resize(rgb, (width, height), interpolation=cv2.INTER_AREA).astype(np.float32)
    square[top : top + height, left : left + width] = 2 * brightened(small) - 1
    offsets, logits = sorted(run_model(model, square), key=lambda output: -output.shape[-1])
    scores = 1 / (1 + np.exp(-logits[:, 0].clip(-30, 30)))
    anchors = side * _anchors(layers) - (left, top)
    found = []
    for index in np.flatnonzero(scores > MIN_SCORE):
        points = offsets[index].reshape(-1, 2)
        corner = anchors[index] + points[0] - points[1] / 2
        box = tuple(np.concatenate([corner, points[1]]).tolist())
        face = Detection(box, float(scores[index]), anchors[index] + points[2:4])
        found.append(face.moved((0, 0), 1 / scale))
    return found


def brightened(image: np.ndarray) -> np.ndarray:
    """Scales levels of 0 to 255 to [0, 1], and lifts a dim image to where the models work."""
    sample = np.sort(image[::4, ::4], axis=None)  # Several times as quick as `np.percentile`.
    rank, share = divmod(0.98 * (len(sample) - 1), 1)
    low, high = sample[int(rank)], sample[min(int(rank) + 1, len(sample) - 1)]
    bright = float(low + share * (high - low))
    lifted = image * np.float32(1 / min(max(1.4 * bright, 30), 255))
    return lifted.clip(0, 1, out=lifted)


@functools.cache
def _anchors(layers: tuple[tuple[int, int], ...]) -> np.ndarray:
    grids = []
    for cells, repeats in layers:
        steps = (np.arange(cells) + 0.5) / cells
        grids.append(np.stack(np.meshgrid(steps, steps), -1).reshape(-1, 2).repeat(repeats, 0))
    return np.concatenate(grids)


def _distinct(found: list[Detection]) -> list[Detection]:
    kept: list[Detection] = []
    for face in sorted(found, key=lambda face: -face.score):
        if all(
            np.linalg.norm(face.centre - other.centre) > 0.5 * max(face.size, other.size)
            for other in kept
        ):
            kept.append(face)
    return kept
