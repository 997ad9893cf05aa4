"""Real codecs through PyAV: to a file, or there and back in memory."""

import dataclasses
import itertools
import os
from collections.abc import Iterable, Iterator
from fractions import Fraction
from pathlib import Path
from typing import Any, Literal

import av
import cv2
import numpy as np

from jaxppg._core.files import atomic_path
from jaxppg.video.frame import STORED_TO_RGB, Frame, yuv_to_rgb_matrix

Codec = Literal["h264", "hevc", "vp9", "av1", "mpeg4", "mjpeg", "lossless"]

_FULL_RANGE_TO_RGB = yuv_to_rgb_matrix(full_range=True)
_ENCODERS = {
    "h264": "libx264",
    "hevc": "libx265",
    "vp9": "libvpx-vp9",
    "av1": "libsvtav1",
    "mpeg4": "mpeg4",
    "mjpeg": "mjpeg",
    "lossless": "ffv1",
}
# In frames: what each codec gets where an `Encoding` names no interval.
KEY_FRAME_INTERVALS = dict(zip(_ENCODERS, (250, 250, 128, 160, 12, 1, 1), strict=True))
_DECODERS = {"av1": "libdav1d", "lossless": "ffv1"}
# Without this, the output varies from run to run on AVX-512.
REPEATABLE_X264 = {"x264-params": "cpu-independent=1"}


@dataclasses.dataclass(frozen=True)
class Encoding:
    """A codec and its quality, for writing video."""

    codec: Codec = "h264"
    crf: float = 18  # On x264's scale; other codecs get a setting of about that quality.
    preset: str = "veryfast"  # For H.264 and HEVC.
    key_frame_interval: int | None = None  # In frames. MJPEG and lossless video have no others.

    @property
    def suffix(self) -> str:
        """The file suffix of a container that holds this codec."""
        return ".mkv" if self.codec == "lossless" else ".mp4"


def write_video(path: Path, frames: Iterable[Frame], fps: float, encoding: Encoding) -> None:
    """Writes evenly spaced frames. The container follows the path's suffix."""
    first, frames = _peek(frames)
    with (
        atomic_path(path) as scratch,
        av.open(f"file:{scratch}", "w", options={"fflags": "+bitexact"}) as container,
    ):
        stream: Any = container.add_stream(_ENCODERS[encoding.codec], rate=_fraction(fps))
        _configure(stream.codec_context, first, fps, encoding)
        for number, frame in enumerate(frames):
            container.mux(stream.encode(_picture(frame, number, encoding)))
        container.mux(stream.encode(None))


def reencode(frames: Iterable[Frame], fps: float, encoding: Encoding) -> Iterator[Frame]:
    """Yields the frames as they would be read back from `write_video`, on their own times."""
    if encoding.codec == "lossless":
        yield from (Frame.from_array(frame.rgb(), frame.time_s) for frame in frames)
        return
    first, frames = _peek(frames)
    encoder: Any = av.CodecContext.create(_ENCODERS[encoding.codec], "w")
    decoder: Any = av.CodecContext.create(_DECODERS.get(encoding.codec, encoding.codec), "r")
    _configure(encoder, first, fps, encoding)
    decoder.thread_count = 1
    to_rgb = _matrix(encoding)
    waiting_s: list[float] = []

    def packets() -> Iterator[Any]:
        for number, frame in enumerate(frames):
            waiting_s.append(frame.time_s)
            yield from encoder.encode(_picture(frame, number, encoding))
        yield from encoder.encode(None)
        yield None

    for packet in packets():
        for picture in decoder.decode(packet):
            yield Frame(waiting_s.pop(0), tuple(map(_plane, picture.planes)), to_rgb)


def _peek(frames: Iterable[Frame]) -> tuple[Frame, Iterator[Frame]]:
    rest = iter(frames)
    first = next(rest)
    return first, itertools.chain([first], rest)


def _fraction(fps: float) -> Fraction:
    return Fraction(fps).limit_denominator(1001)


def _matrix(encoding: Encoding) -> np.ndarray:
    return _FULL_RANGE_TO_RGB if encoding.codec == "mjpeg" else STORED_TO_RGB


def _pixel_format(encoding: Encoding) -> str:
    return {"lossless": "bgr0", "mjpeg": "yuvj420p"}.get(encoding.codec, "yuv420p")


def _configure(context: Any, first: Frame, fps: float, encoding: Encoding) -> None:
    even = 1 if encoding.codec == "lossless" else 2
    context.width, context.height = first.width // even * even, first.height // even * even
    context.pix_fmt = _pixel_format(encoding)
    context.framerate, context.time_base = _fraction(fps), 1 / _fraction(fps)
    context.thread_count = 1  # The output of a threaded encoder depends on the machine.
    if encoding.codec in ("mpeg4", "mjpeg"):
        context.bit_rate = 200_000  # The step is fixed, but this still sways other choices.
    if encoding.codec != "lossless":
        context.colorspace = 6  # BT.601, which players would not assume for large frames.
    os.environ.setdefault("SVT_LOG", "1")  # The AV1 encoder prints a page of settings otherwise.
    context.options = _options(encoding)
    open_encoder(context)


def open_encoder(context: Any) -> None:
    """Opens an encoder, and keeps the process's priority.

    Under root, SVT-AV1 gives its caller real-time priority, which starves all other work.
    """
    if not hasattr(os, "sched_getscheduler"):
        context.open()
        return
    policy, priority = os.sched_getscheduler(0), os.sched_getparam(0)
    context.open()
    if os.sched_getscheduler(0) != policy:
        os.sched_setscheduler(0, policy, priority)


def _options(encoding: Encoding) -> dict[str, str]:
    crf, wide_crf = f"{encoding.crf:.1f}", str(min(63, round(1.3 * encoding.crf)))
    step = str(max(1, round(2 ** ((encoding.crf - 12) / 6))))
    quiet_x265 = "log-level=none:pools=none:frame-threads=1"
    options: dict[str, dict[str, str]] = {
        "h264": {"crf": crf, "preset": encoding.preset, **REPEATABLE_X264},
        "hevc": {"crf": crf, "preset": encoding.preset, "x265-params": quiet_x265},
        "vp9": {"crf": wide_crf, "b": "0", "cpu-used": "5"},
        "av1": {"crf": wide_crf, "preset": "10", "svtav1-params": "lp=1"},
        "mpeg4": {"qmin": step, "qmax": step},
        "mjpeg": {"qmin": step, "qmax": step},
        "lossless": {},
    }
    usual = KEY_FRAME_INTERVALS[encoding.codec]
    interval = {"g": str(encoding.key_frame_interval or usual)} if usual > 1 else {}
    return options[encoding.codec] | interval


def _picture(frame: Frame, number: int, encoding: Encoding) -> Any:
    if encoding.codec == "lossless":
        picture = av.VideoFrame.from_ndarray(frame.rgb(), "rgb24").reformat(format="bgr0")
    else:
        planes = yuv420(frame, _matrix(encoding))
        stacked = np.concatenate([plane.ravel() for plane in planes])
        rows = stacked.reshape(-1, planes[0].shape[1])
        picture = av.VideoFrame.from_ndarray(rows, _pixel_format(encoding))
    picture.pts = number
    return picture


def yuv420(frame: Frame, to_rgb: np.ndarray = STORED_TO_RGB) -> tuple[np.ndarray, ...]:
    """Returns the frame's 8-bit planes in 4:2:0: its own, where it has such already."""
    height, width = frame.height // 2, frame.width // 2
    shapes = [(2 * height, 2 * width), (height, width), (height, width)]
    if (
        [plane.shape for plane in frame.planes] == shapes
        and frame.planes[0].dtype == np.uint8
        and (frame.to_rgb is to_rgb or np.allclose(frame.to_rgb, to_rgb))
    ):
        return frame.planes
    size = (frame.width, frame.height)
    rgb = frame.colour([cv2.resize(plane.astype(np.float32), size) for plane in frame.planes])
    to_yuv = np.linalg.inv(np.vstack([to_rgb, [0, 0, 0, 1]]))[:3]
    luma, *chroma = cv2.split(cv2.transform(rgb[: 2 * height, : 2 * width].clip(0, 1), to_yuv))
    halves = [cv2.resize(plane, (width, height), interpolation=cv2.INTER_AREA) for plane in chroma]
    return tuple(cv2.convertScaleAbs(plane) for plane in (luma, *halves))


def _plane(plane: Any) -> np.ndarray:
    rows = np.frombuffer(plane, np.uint8).reshape(-1, plane.line_size)
    return rows[: plane.height, : plane.width]
