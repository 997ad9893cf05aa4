import struct

import cv2
import numpy as np
import pytest

from jaxppg._core.errors import VideoError
from jaxppg.video.pictures import decode_picture

HEADERS = {
    "png": b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + struct.pack(">II", 20000, 9000),
    "jpg": b"\xff\xd8\xff\xc0\0\x11\x08" + struct.pack(">HH", 9000, 20000),
    "pfm": b"PF\n20000 9000\n-1\n",
    "hdr": b"#?RADIANCE\nFORMAT=32-bit_rle_rgbe\n\n-Y 9000 +X 20000\n",
}


@pytest.mark.parametrize("kind", HEADERS)
def test_an_oversized_picture_is_refused_from_its_header(kind):
    with pytest.raises(VideoError, match="big is 20000x9000"):
        decode_picture(HEADERS[kind], "big")


@pytest.mark.parametrize("kind", ["png", "bmp", "tif", "webp", "pfm", "hdr"])
def test_a_picture_is_rgb_at_its_own_depth(kind):
    blue = np.zeros((4, 9000, 3), np.float32 if kind in ("pfm", "hdr") else np.uint8)
    blue[..., 0] = 64
    pixels = decode_picture(cv2.imencode(f".{kind}", blue)[1].tobytes(), "wide")
    assert pixels.dtype == blue.dtype
    np.testing.assert_array_equal(pixels, blue[..., ::-1])


def test_what_has_no_known_size_or_is_cut_off_is_not_read():
    raster, png = (
        cv2.imencode(x, np.zeros((8, 8), np.uint8))[1].tobytes() for x in (".sr", ".png")
    )
    assert all(decode_picture(content, "x") is None for content in (b"", raster, png[:40]))
