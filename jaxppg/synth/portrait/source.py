"""Reads a photograph: where its face, skin and outline are, and the shape of the head.

Everything lies in one square, two face sizes across, with the face upright at its centre. Places
in it are (x, y) in face sizes, from -1 to 1.
"""

from typing import NamedTuple

import cv2
import numpy as np

from jaxppg._core.records import CropSpec
from jaxppg.faces import landmarks as mesh
from jaxppg.faces.landmarks import Face, find_landmarks
from jaxppg.faces.view import cut_view
from jaxppg.synth.portrait.matting import matte
from jaxppg.video.frame import Frame

SIDE = 416  # Of the picture.
MAP_SIDE = SIDE // 4  # Of the maps that vary slowly.
_SEGMENTER_SCALE = 1.25


class Features(NamedTuple):
    """The places of the facial features. Pairs list the one on the image's left first."""

    eyes: np.ndarray  # [2, 2]
    brows: np.ndarray  # [2, 2]
    mouth_corners: np.ndarray  # [2, 2]
    mouth: np.ndarray  # [2]
    nose: np.ndarray  # [2]


class SourcePortrait(NamedTuple):
    """A photograph, with all that the animator needs to know of it."""

    picture: np.ndarray  # [SIDE, SIDE, 4] uint8: sRGB, and the person's outline as alpha
    skin: np.ndarray  # [MAP_SIDE, MAP_SIDE] in [0, 1]: bare skin
    flesh: np.ndarray  # The same with the lips and brows, which a change of tone reaches too.
    depth: np.ndarray  # How far the head stands out from its ears, in face sizes.
    skin_colour: np.ndarray  # [3] linear
    features: Features
    oval: np.ndarray | None = None  # [MAP_SIDE, MAP_SIDE], 1 inside the face's outline


def read_source_portrait(rgb: np.ndarray, skin_finder: str = "colour") -> SourcePortrait | None:
    """Reads a photograph, [H, W, 3] uint8. Returns None where no face is found."""
    landmarks = find_landmarks(rgb)
    if landmarks is None:
        return None
    face = Face.from_landmarks(landmarks)
    to_frame = face.to_frame(SIDE, SIDE, 2.0)
    picture = cut_view(Frame.from_array(rgb, 0.0), to_frame, SIDE, SIDE)
    pixels = (landmarks[:, :2] - to_frame[:, 2]) @ np.linalg.inv(to_frame[:, :2]).T
    places = ((pixels + 0.5) * 2 / SIDE - 1).astype(np.float32)

    oval = _filled(pixels, [mesh.OUTLINE])
    eyes = _filled(pixels, list(mesh.EYES), grow=5)
    bare = (1 - eyes) * (1 - _filled(pixels, [*mesh.BROWS, mesh.LIPS], grow=3))
    linear = picture**2.2
    skin_colour = np.median(linear[oval * bare > 0.5], 0).astype(np.float32)
    flesh = _like_skin(linear, skin_colour)
    cut_out, person, unclothed = matte(picture, oval, flesh)
    flesh *= person * unclothed
    skin = flesh if skin_finder == "colour" else _segmented(picture, flesh) * unclothed
    out_from_ears = (landmarks[mesh.OUTLINE, 2].max() - landmarks[:, 2]) / face.size
    return SourcePortrait(
        picture=cv2.convertScaleAbs(np.dstack([cut_out, person]), alpha=255),
        skin=_as_map(skin * bare),
        flesh=_as_map(np.maximum(flesh, oval * np.sqrt(flesh)) * (1 - eyes)),
        depth=_depth(places, out_from_ears),
        skin_colour=skin_colour,
        features=Features(
            eyes=np.stack([places[eye].mean(0) for eye in mesh.EYES]),
            brows=np.stack([places[brow].mean(0) for brow in mesh.BROWS]),
            mouth_corners=places[mesh.MOUTH_CORNERS],
            mouth=places[mesh.INNER_LIPS].mean(0),
            nose=places[mesh.NOSE_TIP],
        ),
        oval=_as_map(oval),
    )


def square_from_crop(crop: CropSpec, side: int) -> np.ndarray:
    """Returns [2, 3], which takes a crop's pixels to those of the square, `side` across."""
    face = Face(np.full(2, (side - 1) / 2), side / 2, 0.0, np.empty((0, 2)))
    return face.to_frame(crop.height, crop.width, crop.scale)


def _filled(pixels: np.ndarray, outlines: list[list[int]], grow: int = 1) -> np.ndarray:
    mask = np.zeros((SIDE, SIDE), np.uint8)
    for outline in outlines:
        cv2.fillPoly(mask, [np.round(pixels[outline]).astype(np.int32)], (1,))
    return cv2.dilate(mask, np.ones((grow, grow), np.uint8)).astype(np.float32)


def _like_skin(linear: np.ndarray, skin_colour: np.ndarray) -> np.ndarray:
    """Near 1 where the hue is the face's own, and it is not much darker, as hair is."""
    ratio = np.log((cv2.GaussianBlur(linear, (0, 0), 1.5) + 0.004) / (skin_colour + 0.004))
    shade = ratio.mean(-1)
    hue = np.linalg.norm(ratio - shade[..., None], axis=-1)
    return np.exp(-((hue / 0.42) ** 4) - (np.minimum(shade, 0) / 1.25) ** 4)


def _segmented(picture: np.ndarray, outside: np.ndarray) -> np.ndarray:
    """The segmenter's mask over the face, which is all that it sees, and `outside` elsewhere."""
    from jaxppg.faces.skin import skin_mask

    margin = round(SIDE * (1 - _SEGMENTER_SCALE / 2) / 2)
    middle = np.s_[margin:-margin, margin:-margin]
    mask = outside.copy()
    mask[:margin] = 0  # Up there, what has the skin's colour is hair.
    mask[middle] = skin_mask(picture[middle])
    return mask


def _as_map(image: np.ndarray) -> np.ndarray:
    size = (MAP_SIDE, MAP_SIDE)
    return cv2.resize(image.astype(np.float32), size, interpolation=cv2.INTER_AREA)


def _depth(places: np.ndarray, heights: np.ndarray) -> np.ndarray:
    """The landmarks' heights spread over the map: closely on the face, and fading beyond it."""
    steps = (np.arange(MAP_SIDE) + 0.5) * 2 / MAP_SIDE - 1
    total, weight = np.zeros((MAP_SIDE, MAP_SIDE)), np.full((MAP_SIDE, MAP_SIDE), 0.02)
    for reach, share in ((0.04, 1.0), (0.17, 0.008)):
        across, down = (np.exp(-(((steps[:, None] - at) / reach) ** 2)) for at in places.T)
        total += share * (down * heights) @ across.T
        weight += share * down @ across.T
    return cv2.GaussianBlur((total / weight).astype(np.float32), (0, 0), 1.0)
