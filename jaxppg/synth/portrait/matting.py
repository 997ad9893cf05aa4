"""Cuts a person out of a photograph's square, so that they can stand in a frame of any size.

The animator repeats the square's edge past its border. So the hair ends inside the square, and
its lowest rows are a plain garment that reaches both sides.
"""

import cv2
import numpy as np

from jaxppg.faces.litert import run_model

_EDGE_FACES = 0.09  # How far inside the segmenter's outline the old backdrop may still show.
_SHOULDERS = 0.66  # In face sizes from the centre. Below, a garment may have the backdrop's colour.
_REACHES = ((1.5, 1.0), (6.0, 0.02))  # Of `_spread`'s blurs, in 104ths of the side, and weights.


def matte(
    picture: np.ndarray, oval: np.ndarray, like_skin: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Separates the person from their backdrop.

    Args:
        picture: [N, N, 3] sRGB in [0, 1], two face sizes across.
        oval: [N, N], 1 inside the face's outline.
        like_skin: [N, N], near 1 where the picture has the face's own colour.

    Returns:
        The picture with none of the backdrop's colour, its opacity [N, N], and a mask [N, N] that
        is 0 where a garment was painted.
    """
    side = len(picture)
    x = ((np.arange(side, dtype=np.float32) + 0.5) * 2 / side - 1)[None]
    y = x.T
    small = cv2.resize(picture, (256, 256), interpolation=cv2.INTER_AREA)
    likely = cv2.resize(run_model("selfie_segmentation", small)[0], (side, side))
    # Cut on the inside, so that little of the old backdrop stays.
    person = np.maximum(_ramp(cv2.GaussianBlur(likely, (0, 0), 2), 0.7, 0.95), oval)

    # Near the outline, a pixel is as opaque as it is unlike the backdrop: so are wisps of hair.
    depth = cv2.distanceTransform((person > 0.5).astype(np.uint8), cv2.DIST_L2, 3) * 2 / side
    backdrop = _spread(picture, likely < 0.1)
    unlike = np.linalg.norm(picture - backdrop, axis=-1)
    contrast = _spread(unlike[..., None], depth > 0.02)[..., 0]
    skin, deep = like_skin * _ramp(unlike, 0.15, 0.35), _ramp(depth / _EDGE_FACES, 1, 1.5)
    sure = [oval, skin, deep, 1 - _ramp(contrast, 0.1, 0.2)]
    solid = np.maximum(_ramp(unlike / (contrast + 0.01), 0.25, 0.9), np.max(sure, 0))
    opacity = person * np.maximum(solid, _ramp(y, _SHOULDERS, _SHOULDERS + 0.1))
    crown = np.hypot(x / 0.97, np.minimum(y + 0.1, 0) / 0.88)
    opacity *= 1 - _ramp(crown, 0.97, 1.0) * (y < 0.5)
    picture = _mixed(_spread(picture, (opacity > 0.98) & (depth > 0.01)), picture, opacity**2)

    clothed = _ramp(y - np.maximum(0.93 - 0.9 * x**2, 0.77 + 0.16 * x**2), 0, 0.025)
    sleeves = np.maximum((1 - opacity) * (y > 0.78), _ramp(abs(x), 0.8, 0.97) * (y > 0.5))
    cloth = (opacity > 0.9) & (like_skin < 0.2) & (y > 0.8)
    colour = np.median(picture[cloth], 0) if cloth.sum() > side else np.full(3, 0.4)
    picture = _mixed(picture, colour, np.maximum(clothed, sleeves))
    return picture.astype(np.float32), np.maximum(opacity, clothed), 1 - clothed


def _spread(image: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Returns at each pixel the mean of the nearest `known` ones, [N, N, C]."""
    weights = known[..., None].astype(np.float32)
    small = cv2.resize(
        np.dstack([image * weights, weights]), (104, 104), interpolation=cv2.INTER_AREA
    )
    sums = sum(share * cv2.GaussianBlur(small, (0, 0), reach) for reach, share in _REACHES)
    sums += 1e-6 * small.mean((0, 1)) + 1e-12
    spread = cv2.resize(sums[..., :-1] / sums[..., -1:], known.shape)
    return spread.reshape(image.shape)


def _mixed(under: np.ndarray, over: np.ndarray, opacity: np.ndarray) -> np.ndarray:
    return under + opacity[..., None] * (over - under)


def _ramp(values: np.ndarray, low: float, high: float) -> np.ndarray:
    return np.clip((values - low) / (high - low), 0, 1)
