"""A folder of pictures as a video."""

import contextlib
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from jaxppg._core.errors import ConfigError, VideoError
from jaxppg.video import source
from jaxppg.video.arrays import FrameConverter, depth_samples, is_same_view
from jaxppg.video.frame import Frame
from jaxppg.video.headers import picture_size
from jaxppg.video.pictures import decode_picture
from jaxppg.video.source import Video

_SUFFIXES = {".png", ".jpg", ".jpeg", ".bmp", ".tif", ".tiff", ".webp", ".pgm", ".ppm"}


def frame_files(folder: Path) -> list[Path]:
    """Lists the folder's pictures, with frame 9 before frame 10."""

    def order(path: Path) -> list[str | int]:
        parts = re.split(r"(\d+)", path.name.lower())
        return [int(part) if index % 2 else part for index, part in enumerate(parts)]

    visible = (path for path in folder.iterdir() if not path.name.startswith("."))
    return sorted((path for path in visible if path.suffix.lower() in _SUFFIXES), key=order)


class FolderVideo(Video):
    """The pictures in a folder, in counting order, at a stated frame rate."""

    def __init__(self, folder: Path, fps: float | None) -> None:
        super().__init__(str(folder))
        self._files = frame_files(folder)
        if not self._files:
            raise VideoError(
                f"{folder} is a folder with no pictures in it. "
                "Give a video file, or a folder of frames such as PNG or JPEG files."
            )
        if fps is None:
            raise VideoError(
                f"{folder} is a folder of frames, which have no times. "
                "State their frame rate, as in --fps 30."
            )
        self._fps = fps
        self.stated_duration_s = len(self._files) / fps
        source.check_duration(self.name, self.stated_duration_s)
        self._usable = _usable_files(self._files)

    def __iter__(self) -> Iterator[Frame]:
        convert, skipped = FrameConverter(), []
        samples = map(_read_picture, depth_samples(sorted(self._usable)))
        convert.preview(pixels for pixels in samples if pixels is not None)
        for index, path in enumerate(self._files):
            frame = None
            if path in self._usable and (pixels := _read_picture(path)) is not None:
                with contextlib.suppress(ConfigError):  # Its numbers are no picture's.
                    frame = convert(pixels, index / self._fps)
            if frame is None:
                skipped.append(path.name)
            else:
                yield frame
        if len(skipped) == len(self._files):
            raise VideoError(f"No picture in {self.name} can be read. Export the frames again.")
        if skipped:
            self.warnings.append(
                f"Left out {len(skipped)} of {len(self._files)} pictures that are unreadable or "
                f"unlike their neighbours in size, the first being {skipped[0]}."
            )


def _usable_files(files: list[Path]) -> set[Path]:
    """Checks the limits by the headers. A lone picture of another size, such as a cover, is out."""
    known = [(path, size) for path in files if (size := _header_size(path)) and min(size) > 0]
    usable = set()
    for index, (path, size) in enumerate(known):
        near = [other for _, other in known[max(index - 1, 0) : index + 2]]
        alone = len(known) > 2 and sum(is_same_view(size, other) for other in near) == 1
        if index == 0 or not alone:
            source.check_size(str(path), *size)
        if not alone:
            usable.add(path)
    return usable


def _header_size(path: Path) -> tuple[int, int] | None:
    try:
        if not path.is_file():
            return None
        with path.open("rb") as file:
            return picture_size(file)
    except OSError:
        return None


def _read_picture(path: Path) -> np.ndarray | None:
    try:
        return decode_picture(path.read_bytes(), str(path))
    except OSError:
        return None
