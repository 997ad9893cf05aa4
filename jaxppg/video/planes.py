"""Turns FFmpeg's pictures into upright `Frame`s, with no copy where the format is planar."""

import functools
import re
from fractions import Fraction

import av
import cv2
import numpy as np
from av.video.reformatter import ColorRange, VideoReformatter

from jaxppg._core.colour import BT601, BT709, BT2020
from jaxppg.video.frame import Frame, WhiteLevel, yuv_to_rgb_matrix

_PLANAR = re.compile(r"(yuv[aj]?4\d\dp|gray|gbra?p)((9|1\d)le)?")
# By AVColorSpace. Untagged video is BT.601, as FFmpeg and OpenCV write it at every size.
_PRIMARIES = {1: BT709, 4: (0.30, 0.11), 7: (0.212, 0.087), 9: BT2020, 10: BT2020}
_Orientation = tuple[bool, tuple[slice, slice] | None]
_UPRIGHT: _Orientation = (False, None)


class FrameMaker:
    """Converts the pictures of one stream, in order. Each keeps its own size."""

    def __init__(self, pixel_aspect: Fraction | None) -> None:
        self._pixel_aspect = float(
            pixel_aspect if pixel_aspect and 0.25 <= pixel_aspect <= 4 else 1
        )
        self._size, self._oriented_s = (0, 0), 0.0
        self._transpose, self._flip = _UPRIGHT
        self._reformatter = VideoReformatter()
        self._white = WhiteLevel()

    def __call__(self, picture: av.VideoFrame, time_s: float) -> Frame:
        self._orient(picture, time_s)
        colourspace, colour_range = picture.colorspace, picture.color_range
        stored, planes = picture.format.name, picture.planes
        name = _planar_format(stored, planes[0].line_size < 0)
        if name != stored:
            planes = self._reformatter.reformat(picture, format=name, threads=1).planes
        to_rgb, dtype = _colour_matrix(name, colourspace, colour_range)
        views = [self._upright(_view(plane, dtype)) for plane in planes[: to_rgb.shape[1] - 1]]
        frame = Frame(time_s, tuple(views), to_rgb)
        return self._white.rescale(frame) if _may_have_unused_bits(stored) else frame

    def _orient(self, picture: av.VideoFrame, time_s: float) -> None:
        """A phone that is turned says so at a key frame. Side data is slow to read for each."""
        size = (picture.width, picture.height)
        if size != self._size or (picture.key_frame and time_s - self._oriented_s > 0.25):
            before = (self._transpose, self._flip) if size == self._size else _UPRIGHT
            self._transpose, self._flip = _orientation(picture) or before
            self._size, self._oriented_s = size, time_s

    def _upright(self, plane: np.ndarray) -> np.ndarray:
        if abs(self._pixel_aspect - 1) > 0.02:
            plane = cv2.resize(plane, (round(plane.shape[1] * self._pixel_aspect), plane.shape[0]))
        # A view, since turning a whole frame costs more than tracking the face in it.
        plane = plane.T if self._transpose else plane
        return plane if self._flip is None else plane[self._flip]


def _view(plane: av.video.plane.VideoPlane, dtype: type) -> np.ndarray:
    size = np.dtype(dtype).itemsize
    shape, strides = (plane.height, plane.width), (plane.line_size, size)
    view: np.ndarray = np.ndarray(shape, dtype, plane, strides=strides)  # type: ignore[arg-type]
    view.flags.writeable = False  # The decoder predicts later frames from this memory.
    return view


def _orientation(picture: av.VideoFrame) -> _Orientation | None:
    """Whether to transpose, and then how to flip. A display matrix may mirror too."""
    matrix = picture.side_data.get("DISPLAYMATRIX")
    if matrix is None:
        return None
    (a, b, _), (c, d, _), _ = np.frombuffer(bytes(matrix), np.int32).reshape(3, 3).tolist()
    transpose = abs(b) > abs(a)
    across, down = (c < 0, b < 0) if transpose else (a < 0, d < 0)
    flip = np.s_[:: -1 if down else 1, :: -1 if across else 1]
    return transpose, flip if down or across else None


@functools.cache
def _planar_format(name: str, bottom_up: bool) -> str:
    """`name` if its planes can be used as they are, or else one that loses nothing of it."""
    planar = _PLANAR.fullmatch(name) is not None
    if planar and not bottom_up:
        return name
    layout = av.VideoFormat(name)
    deep = planar or layout.components[0].bits > 8
    if layout.is_rgb or layout.has_palette or layout.is_bayer:
        return "gbrp16le" if deep else "gbrp"
    if len(layout.components) < 3:
        return "gray16le" if deep else "gray"
    return "yuv444p16le" if deep else "yuv422p" if "422" in name else "yuv444p"


@functools.cache
def _may_have_unused_bits(name: str) -> bool:
    """Sensors' own formats. YUV always states its true depth."""
    layout = av.VideoFormat(name)
    if layout.is_bayer:
        return "16" in name
    return layout.components[0].bits == 16 and (layout.is_rgb or len(layout.components) < 3)


@functools.cache
def _colour_matrix(name: str, colourspace: int, colour_range: int) -> tuple[np.ndarray, type]:
    bits = av.VideoFormat(name).components[0].bits
    dtype = np.uint8 if bits == 8 else np.uint16
    if name.startswith("gbr"):
        order = np.array([[0, 0, 1, 0], [1, 0, 0, 0], [0, 1, 0, 0]], np.float32)
        return order / (2**bits - 1), dtype
    if name.startswith("gray"):
        luma = yuv_to_rgb_matrix(bits=bits, full_range=colour_range != ColorRange.MPEG)[0, 0]
        black = 16 * 2 ** (bits - 8) if colour_range == ColorRange.MPEG else 0
        return np.array([[luma, -luma * black]] * 3, np.float32), dtype
    full_range = name.startswith("yuvj") or colour_range == ColorRange.JPEG
    primaries = _PRIMARIES.get(colourspace, BT601)
    return yuv_to_rgb_matrix(primaries, bits=bits, full_range=full_range), dtype
