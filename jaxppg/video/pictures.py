"""Decodes a user's picture, once its header shows that it fits in memory."""

import io

import cv2
import numpy as np

from jaxppg._core.errors import VideoError
from jaxppg.video.headers import picture_size
from jaxppg.video.source import MAX_SIDE_PIXELS


def decode_picture(
    content: bytes, name: str, flags: int = cv2.IMREAD_ANYDEPTH | cv2.IMREAD_ANYCOLOR
) -> np.ndarray | None:
    """Returns a picture as grey [H, W] or RGB [H, W, 3], or None if it cannot be read.

    Args:
        content: The file's bytes. A format whose size `picture_size` cannot tell is not read.
        name: What to call it in a message.
        flags: OpenCV's. By default the picture keeps its own bit depth.

    Raises:
        VideoError: It has more pixels than the largest frame of a video.
    """
    if not (size := picture_size(io.BytesIO(content))):
        return None
    if size[0] * size[1] > MAX_SIDE_PIXELS**2:
        raise VideoError(
            f"{name} is {size[0]}x{size[1]}, and the limit is {MAX_SIDE_PIXELS**2 // 10**6} "
            "million pixels. Scale it down."
        )
    try:
        pixels = cv2.imdecode(np.frombuffer(content, np.uint8), flags)
    except cv2.error:
        return None
    return pixels if pixels is None or pixels.ndim == 2 else cv2.cvtColor(pixels, cv2.COLOR_BGR2RGB)
