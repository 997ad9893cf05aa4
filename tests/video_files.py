"""Saves frames in the many ways that people do, for tests of reading them back."""

import itertools
import os
from fractions import Fraction

import av
import cv2
import numpy as np

from jaxppg.video.encode import REPEATABLE_X264, open_encoder

FAST = {
    "libx264": {"crf": "8", "preset": "veryfast"},
    "libx265": {"crf": "8", "preset": "ultrafast", "x265-params": "log-level=none"},
    "libvpx-vp9": {"crf": "4", "b": "0", "deadline": "realtime", "cpu-used": "8"},
    "libsvtav1": {"crf": "4", "preset": "12"},
    "mjpeg": {"qmin": "1", "qmax": "1"},
    "mpeg4": {"qmin": "1", "qmax": "1"},
}
MATRIX_TAGS = {"ITU601": 6, "ITU709": 1, "BT2020": 9}


def save(
    path,
    frames,
    *,
    fps=30,
    times_s=None,
    codec="libx264",
    pixels="yuv420p",
    matrix="ITU601",
    full_range=False,
    options=None,
    muxer=None,
    muxer_options=None,
    prepare=None,
):
    """Writes RGB uint8 frames. `prepare(stream)` may set more of the header."""
    frames = iter(frames)
    first = next(frames)
    with path.open("wb") as file, av.open(file, "w", muxer, options=muxer_options) as output:
        options = (REPEATABLE_X264 if codec == "libx264" else {}) | (options or FAST.get(codec, {}))
        stream = output.add_stream(codec, rate=fps, options=options)
        stream.height, stream.width = first.shape[:2]
        stream.pix_fmt = pixels
        colour = {}
        if pixels.startswith(("yuv", "yuyv", "nv")):
            colour_range = 2 if full_range or pixels.startswith("yuvj") else 1
            stream.codec_context.colorspace = MATRIX_TAGS[matrix]
            stream.codec_context.color_range = colour_range
            colour = {"dst_colorspace": matrix, "dst_color_range": colour_range}
        tick = 1 / Fraction(fps) if times_s is None else Fraction(1, 1000)
        stream.codec_context.time_base = tick
        if prepare:
            prepare(stream)
        open_encoder(stream.codec_context)
        for index, rgb in enumerate(itertools.chain([first], frames)):
            picture = av.VideoFrame.from_ndarray(np.ascontiguousarray(rgb), format="rgb24")
            picture = picture.reformat(format=pixels, **colour)
            picture.pts = index if times_s is None else round(times_s[index] * 1000)
            picture.time_base = tick
            output.mux(stream.encode(picture))
        output.mux(stream.encode(None))
    return path


def _turned(stream):
    stream.set_display_rotation(-90)


# How each differs from H.264 in MP4: the file's name, `save`'s arguments, and a change of frame.
WAYS = {
    "h264": ("a.mp4", {}, None),
    "hevc_10_bit": ("a.mov", {"codec": "libx265", "pixels": "yuv420p10le"}, None),
    "vp9_odd_size": ("a.webm", {"codec": "libvpx-vp9"}, lambda rgb: rgb[1:, 3:]),
    "av1": ("a.mkv", {"codec": "libsvtav1"}, None),
    "mjpeg": ("a.avi", {"codec": "mjpeg", "pixels": "yuvj422p"}, None),
    "raw": ("a.avi", {"codec": "rawvideo", "pixels": "bgr24"}, None),
    "grey": ("a.mkv", {"codec": "ffv1", "pixels": "gray"}, None),
    "phone_rotation": ("a b é.MOV", {"prepare": _turned, "matrix": "ITU709"}, np.rot90),
    "10_fps": ("a.mp4", {}, None),
    "240_fps": ("a.mp4", {}, None),
    "uneven_late_wrong_header": ("a.mkv", {}, None),
    "truncated": ("a.mkv", {}, None),
    "folder": ("frames", {}, None),
    "4k": ("a.mp4", {"options": {"crf": "14", "preset": "ultrafast"}}, None),
}


def save_as(way, folder, frames, fps):
    """Saves evenly spaced RGB frames in one of `WAYS`. Gives the path, and `estimate`'s options."""
    name, how, change = WAYS[way]
    path, count = folder / name, len(frames)
    picks, how = np.arange(count), {"fps": Fraction(fps).limit_denominator(1001), **how}
    if way == "folder":
        path.mkdir()
        for index, rgb in enumerate(frames):
            cv2.imwrite(str(path / f"{index}.bmp"), rgb[..., ::-1])
        return path, {"fps": fps}
    if way.endswith("_fps"):
        step = Fraction(1, 8) if way == "240_fps" else Fraction(3)
        picks, how["fps"] = np.arange(0, count, float(step)).astype(int), how["fps"] / step
    elif way == "uneven_late_wrong_header":
        picks = np.r_[0, 1 + np.flatnonzero(np.random.default_rng(0).random(count - 1) > 0.2)]
        how |= {"times_s": 3600 + picks / fps, "fps": 60}
    elif way == "truncated":  # The frames that are cut off come after the clip's own.
        picks = np.r_[picks, picks[::-1][: round(2 * fps)]]
    elif way == "4k":
        change = _in_4k
    save(path, (change(frames[pick]) if change else frames[pick] for pick in picks), **how)
    if way == "truncated":
        with av.open(str(path)) as source:
            end = [packet.pos for packet in source.demux()][count + 3]
        os.truncate(path, end + 20)
    return path, {}


def _in_4k(rgb):
    """Three times the size, in the corner of a 4K frame."""
    large = cv2.resize(rgb, None, fx=3, fy=3)
    return cv2.copyMakeBorder(
        large, 0, 2160 - large.shape[0], 0, 3840 - large.shape[1], cv2.BORDER_CONSTANT
    )
