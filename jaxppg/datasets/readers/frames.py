"""Frame readers: the ways that real datasets store frames.

Each reader takes a list for its flags last, and yields None for a frame that is lost, so that
the frames after it keep their numbers.
"""

import contextlib
import dataclasses
import importlib
import re
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from jaxppg._core.errors import ConfigError, DataError, JaxppgError
from jaxppg.datasets.recording import Flag
from jaxppg.faces.presence import face_size
from jaxppg.video.decode import nominal_fps, open_container, open_file, open_video
from jaxppg.video.frame import Frame
from jaxppg.video.pictures import decode_picture

FrameReader = Callable[[list[Flag]], Iterator[Frame | None]]

_PICTURES = (".png", ".jpg", ".jpeg", ".pgm", ".bmp")


@contextlib.contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turns whatever a library raises over a bad file into an error that names the file."""
    if not path.exists():
        raise DataError(f"{path} is missing. Download or unpack it again.")
    try:
        yield
    except (JaxppgError, MemoryError):
        raise
    except Exception as error:
        raise DataError(
            f"{path} cannot be read ({type(error).__name__}: {error}). Download it again."
        ) from error


def format_library(name: str) -> Any:
    """Imports a library of the `formats` extra, which only some datasets need."""
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise ConfigError(
            f"This dataset needs {name}. Install it with: pip install 'jaxppg[formats]'"
        ) from error


def number_order(name: str) -> list[str | int]:
    """Returns a sort key that puts frame 9 before frame 10."""
    parts = re.split(r"(\d+)", name.lower())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)]


def video_frames(path: Path, fps: float | None, flags: list[Flag]) -> Iterator[Frame]:
    """Reads the frames of a video file, or of a folder of pictures.

    Args:
        path: The file or folder.
        fps: A frame rate in place of the video's own times, or None. A folder needs one.
        flags: The list to which problems are added.

    Yields:
        The frames, on times from 0.
    """
    with open_video(path, fps=fps, face_size=face_size) as video:
        yield from video
        flags.extend(
            Flag("truncated" if "truncated" in warning else "video", f"{path.name}: {warning}")
            for warning in video.warnings
        )


def recorded_length(path: Path) -> tuple[int, float]:
    """Returns a video's frame count and rate from its header, which a cut download still has."""
    with reading(path), open_file(path) as file, open_container(file, str(path)) as container:
        stream = container.streams.video[0]
        count = stream.frames or sum(packet.size > 0 for packet in container.demux(video=0))
        return count, nominal_fps(stream)


def joined_frames(
    pieces: Sequence[tuple[int, Path]], fps: float, flags: list[Flag]
) -> Iterator[Frame]:
    """Reads one take from several files, each given with the number of its first frame."""
    expected = 0
    for first, path in pieces:
        if first > expected:
            flags.append(Flag("truncated", f"{first - expected} frames are missing before {path}."))
        for number, frame in enumerate(video_frames(path, fps, flags), first):
            yield dataclasses.replace(frame, time_s=number / fps)
            expected = number + 1


def picture_names(path: Path, within: str = "") -> list[str]:
    """Lists the pictures in a folder, or in a zip file's folders named `within`, in order."""
    with reading(path):
        if path.is_dir():
            names = [child.name for child in path.iterdir()]
        else:
            with zipfile.ZipFile(path) as archive:
                names = archive.namelist()
            names = [n for n in names if not within or f"/{within}/".lower() in f"/{n}".lower()]
    visible = (name for name in names if not PurePosixPath(name).name.startswith("."))
    pictures = sorted((n for n in visible if n.lower().endswith(_PICTURES)), key=number_order)
    if not pictures:
        raise DataError(f"{path / within} holds no frames. Download or unpack it again.")
    return pictures


def pictures(path: Path, names: Iterable[str]) -> Iterator[np.ndarray | None]:
    """Yields grey or RGB arrays at their own bit depth, from a folder or a zip file."""
    with reading(path), contextlib.ExitStack() as stack:
        archive = None if path.is_dir() else stack.enter_context(zipfile.ZipFile(path))
        for name in names:
            try:
                content = archive.read(name) if archive else (path / name).read_bytes()
            except (OSError, KeyError, zipfile.BadZipFile, zlib.error):
                content = b""
            yield decode_picture(content, str(path / name))


def array_frames(
    arrays: Iterable[np.ndarray | None], fps: float, flags: list[Flag]
) -> Iterator[Frame | None]:
    """Turns arrays into evenly spaced frames.

    Args:
        arrays: [H, W] or [H, W, 3] RGB, as uint8, uint16 or float in [0, 1]. None is a lost frame.
        fps: The frame rate.
        flags: The list to which problems are added.

    Yields:
        The frames, on times from 0, and None for each that is lost.
    """
    lost, shape = 0, None
    for number, pixels in enumerate(arrays):
        if shape is None and pixels is not None:
            shape = pixels.shape
        if pixels is None or pixels.shape != shape:
            lost += 1
            yield None
        else:
            yield Frame.from_array(np.ascontiguousarray(pixels), number / fps)
    if lost:
        flags.append(Flag("video", f"{lost} of its frames are missing or cannot be read."))


def picture_frames(
    path: Path, within: str, fps: float, flags: list[Flag]
) -> Iterator[Frame | None]:
    """Reads numbered pictures. A number that is skipped is a lost frame, and keeps its time.

    Args:
        path: A folder, or a zip file.
        within: The name of the folder inside a zip file, or "".
        fps: The frame rate.
        flags: The list to which problems are added.

    Returns:
        The frames, on times from 0, and None for each that is lost.
    """
    names = picture_names(path, within)
    return array_frames(pictures(path, with_gaps(names)), fps, flags)


def sample_times_s(samples: int, names: list[str], fps: float) -> np.ndarray:
    """Returns the times of labels that go with the `picture_frames` of these names.

    As many samples as pictures go with them in order. Otherwise there is one for each number.
    """
    numbers = np.flatnonzero([bool(name) for name in with_gaps(names)])
    return (numbers if samples == len(numbers) else np.arange(samples)) / fps


def with_gaps(names: list[str]) -> list[str]:
    """Returns the names, with an empty one for each number that the count skips."""
    found = [re.findall(r"\d+", PurePosixPath(name).stem) for name in names]
    if not all(found):
        return names
    numbers = [int(digits[-1]) for digits in found]
    if len(set(numbers)) < len(names) or max(numbers) - min(numbers) >= 1.5 * len(names):
        return names
    by_number = dict(zip(numbers, names, strict=True))
    return [by_number.get(number, "") for number in range(min(numbers), max(numbers) + 1)]
