"""Reads a picture's size from its header. OpenCV can tell it only by decoding the picture."""

import re
import struct
from typing import BinaryIO

_PNM = re.compile(rb"P[1-6Ff]\s+(\d+)\s+(\d+)\s")
_RADIANCE = re.compile(rb"\n\n-Y\s*(\d+)\s*\+X\s*(\d+)\s")
_JPEG_FRAME_MARKERS = set(range(0xC0, 0xD0)) - {0xC4, 0xC8, 0xCC}
_TIFF_WIDTH, _TIFF_HEIGHT = 256, 257


def picture_size(file: BinaryIO) -> tuple[int, int] | None:
    """Returns the width and height of a PNG, JPEG, BMP, TIFF, WebP, PNM or HDR picture, or None."""
    file.seek(0)
    head = file.read(32)
    try:
        if head.startswith(b"\x89PNG"):
            return struct.unpack_from(">II", head, 16)
        if head.startswith(b"\xff\xd8"):
            return _jpeg_size(file)
        if head.startswith(b"BM"):
            width, height = struct.unpack_from("<HH" if head[14] == 12 else "<ii", head, 18)
            return abs(width), abs(height)
        if head[:4] in (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"):
            return _tiff_size(file, head)
        if head.startswith(b"RIFF") and head[8:12] == b"WEBP":
            return _webp_size(head)
        if head.startswith(b"#?") and (found := _RADIANCE.search(head + file.read(1 << 16))):
            return int(found[2]), int(found[1])
        return _pnm_size(head + file.read(4096)) if head.startswith(b"P") else None
    except (struct.error, LookupError, OverflowError, ValueError, OSError):
        return None


def _pnm_size(head: bytes) -> tuple[int, int] | None:
    found = _PNM.match(re.sub(rb"#[^\r\n]*", b"", head))
    return (int(found[1]), int(found[2])) if found else None


def _jpeg_size(file: BinaryIO) -> tuple[int, int]:
    file.seek(2)
    previous = 0
    while True:  # The end of the file raises.
        marker = file.read(1)[0]
        if previous == 0xFF and marker in _JPEG_FRAME_MARKERS:
            height, width = struct.unpack(">3xHH", file.read(7))
            return width, height
        if previous == 0xFF and marker not in (0xFF, 0, 1, *range(0xD0, 0xDA)):
            (length,) = struct.unpack(">H", file.read(2))
            file.seek(max(length - 2, 0), 1)
        previous = marker


def _tiff_size(file: BinaryIO, head: bytes) -> tuple[int, int]:
    order, big = "<" if head.startswith(b"II") else ">", b"+" in head[2:4]
    file.seek(struct.unpack_from(order + ("8xQ" if big else "4xI"), head)[0])
    counter, entry = (
        struct.Struct(order + f) for f in (("Q", "HH8x8s") if big else ("H", "HH4x4s"))
    )
    sides: dict[int, int] = {}
    for _ in range(counter.unpack(file.read(counter.size))[0]):
        tag, kind, value = entry.unpack(file.read(entry.size))
        if tag in (_TIFF_WIDTH, _TIFF_HEIGHT):
            sides[tag] = struct.unpack_from(order + {3: "H", 4: "I", 16: "Q"}[kind], value)[0]
        if len(sides) == 2:
            break
    return sides[_TIFF_WIDTH], sides[_TIFF_HEIGHT]


def _webp_size(head: bytes) -> tuple[int, int]:
    if head[12:16] == b"VP8X":
        width, height = (int.from_bytes(head[at : at + 3], "little") for at in (24, 27))
        return width + 1, height + 1
    if head[12:16] == b"VP8L":
        (bits,) = struct.unpack_from("<I", head, 21)
        return (bits & 0x3FFF) + 1, (bits >> 14 & 0x3FFF) + 1
    width, height = struct.unpack_from("<HH", head, 26)
    return width & 0x3FFF, height & 0x3FFF
