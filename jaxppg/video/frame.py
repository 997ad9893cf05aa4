"""One upright frame, kept in the planes that it was decoded to.

Faces cover a small part of a frame, and a pulse is under one grey level. So callers cut the
planes first and convert colour last, in float, which is both quicker and finer.
"""

import dataclasses
import functools
from collections.abc import Callable

import cv2
import numpy as np

from jaxppg._core.colour import BT601


def yuv_to_rgb_matrix(
    primaries: tuple[float, float] = BT601, *, bits: int = 8, full_range: bool = False
) -> np.ndarray:
    """Returns the [3, 4] matrix that takes stored (Y, U, V, 1) to RGB in [0, 1]."""
    red, blue = primaries
    green = 1 - red - blue
    mix = np.array(
        [
            [1, 0, 2 * (1 - red)],
            [1, -2 * blue * (1 - blue) / green, -2 * red * (1 - red) / green],
            [1, 2 * (1 - blue), 0],
        ]
    )
    step = 2 ** (bits - 8)
    span = np.full(3, 2.0**bits - 1) if full_range else np.array([219.0, 224, 224]) * step
    zero = np.array([0 if full_range else 16, 128, 128]) * step
    return np.column_stack([mix / span, -(mix / span) @ zero]).astype(np.float32)


STORED_TO_RGB = yuv_to_rgb_matrix()  # Lossy video is written as 4:2:0, BT.601, limited range.
RGB_TO_STORED = np.linalg.inv(STORED_TO_RGB[:, :3])  # To levels above black and neutral.


@dataclasses.dataclass(frozen=True)
class Frame:
    """One picture of a video, with its time in seconds."""

    time_s: float
    # One plane or three, each [h, w] of uint8, uint16 or float32. The first has the frame's
    # size and shows its detail (luma, or green). The others cover the same view, maybe smaller.
    # They may be turned views of the decoder's memory, which OpenCV would copy whole.
    planes: tuple[np.ndarray, ...]
    to_rgb: np.ndarray  # [3, planes + 1]: takes (*values, 1) to RGB in [0, 1]

    @classmethod
    def from_array(cls, pixels: np.ndarray, time_s: float) -> "Frame":
        """Makes a frame from [H, W] grey or [H, W, 3] RGB: uint8, uint16, or float in [0, 1]."""
        if pixels.dtype.kind == "f":
            pixels, white = pixels.astype(np.float32, copy=False), 1
        else:
            white = np.iinfo(pixels.dtype).max
        if pixels.ndim == 2:
            return cls(time_s, (pixels,), np.array([[1, 0]] * 3, np.float32) / white)
        red, green, blue = cv2.split(pixels)
        order = np.array([[0, 1, 0, 0], [1, 0, 0, 0], [0, 0, 1, 0]], np.float32)
        return cls(time_s, (green, red, blue), order / white)

    @property
    def height(self) -> int:
        """The height in pixels."""
        return self.planes[0].shape[0]

    @property
    def width(self) -> int:
        """The width in pixels."""
        return self.planes[0].shape[1]

    def rgb(self, size: tuple[int, int] | None = None) -> np.ndarray:
        """Returns the frame as [H, W, 3] uint8, area-averaged to any `size` (width, height)."""
        size = size or (self.width, self.height)
        rgb = self.colour([_resized(plane, size) for plane in self.planes])
        return cv2.convertScaleAbs(rgb.clip(0, 1, out=rgb), alpha=255)

    def colour(self, planes: list[np.ndarray]) -> np.ndarray:
        """Converts like-sized cuts of this frame's planes to [h, w, 3] float32 RGB, not clipped."""
        if len(planes) == 1:
            return planes[0].astype(np.float32)[..., None] * self.to_rgb[:, 0] + self.to_rgb[:, 1]
        return cv2.transform(cv2.merge(planes).astype(np.float32, copy=False), self.to_rgb)


def block_mean(plane: np.ndarray, side: int) -> np.ndarray:
    """Returns the float32 mean of each square of `side` pixels. The plane holds whole squares."""
    down, across = plane.strides
    if not down >= across > 0:
        return _as_stored(plane, lambda stored, _: block_mean(stored, side))
    if side == 1:
        return plane.astype(np.float32)
    height, width = plane.shape[0] // side, plane.shape[1] // side
    if side == 2:  # The one size for which OpenCV's own is vectorised.
        return cv2.resize(plane.astype(np.float32), (width, height), None, 0, 0, cv2.INTER_AREA)
    sums = plane[::side].astype(np.float32)
    for row in range(1, side):
        cv2.accumulate(plane[row::side], sums)
    means = sums.reshape(-1, side).dot(_ones(side))
    means *= 1 / side**2
    return means.reshape(height, width)


@functools.cache
def _ones(count: int) -> np.ndarray:
    return np.ones(count, np.float32)


def _resized(plane: np.ndarray, size: tuple[int, int]) -> np.ndarray:
    def resize(stored: np.ndarray, transposed: bool) -> np.ndarray:
        return cv2.resize(stored, size[::-1] if transposed else size, interpolation=cv2.INTER_AREA)

    return _as_stored(plane, resize)


def _as_stored(plane: np.ndarray, shrink: Callable[[np.ndarray, bool], np.ndarray]) -> np.ndarray:
    """Shrinks a turned view in the order of its memory, and then turns the small result."""
    down, across = plane.strides
    transposed = abs(across) > abs(down)
    flips = np.s_[:: -1 if down < 0 else 1, :: -1 if across < 0 else 1]
    if not (transposed or down < 0 or across < 0):
        return shrink(plane if down and across else plane.copy(), False)
    small = shrink(plane[flips].T if transposed else plane[flips], transposed)
    small = cv2.transpose(small) if transposed else small
    code = {(True, False): 0, (False, True): 1, (True, True): -1}.get((down < 0, across < 0))
    return small if code is None else cv2.flip(small, code)


_DEPTHS = (10, 12, 14, 16)
_CLIPPED_SHARE = 0.005


class WhiteLevel:
    """Finds how many bits of a 16-bit video are in use. Cameras store 10, 12 or 14 bits so.

    The depth is the least that holds the first frame. It rises only if a later frame would be
    clipped, since each change is a step in brightness.
    """

    def __init__(self) -> None:
        self._white = 0

    def include(self, pixels: np.ndarray) -> None:
        """Raises the depth until it holds these uint16 pixels."""
        brightest = max(int(pixels.max()), self._white)
        self._white = next(2**bits - 1 for bits in _DEPTHS if brightest < 2**bits)

    def rescale(self, frame: Frame) -> Frame:
        """Returns the next frame, of grey or RGB planes in uint16, with white at that depth."""
        if self._white < 65535 and (not self._white or any(map(self._is_clipped, frame.planes))):
            for plane in frame.planes:
                self.include(plane)
        if self._white == 65535:
            return frame
        to_rgb = (frame.to_rgb > 0).astype(np.float32) / self._white
        return Frame(frame.time_s, frame.planes, to_rgb)

    def _is_clipped(self, plane: np.ndarray) -> bool:
        sample = plane[::4, ::4]
        return bool(np.count_nonzero(sample > self._white) > _CLIPPED_SHARE * sample.size)
