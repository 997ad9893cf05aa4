"""`jaxppg.estimate`: a video in, a reading out."""

import os
from collections.abc import Iterable, Sequence
from typing import IO, Literal, cast, overload

from numpy.typing import ArrayLike

from jaxppg._core.errors import ConfigError
from jaxppg._core.forks import check_not_forked
from jaxppg.estimation.batch import core_count
from jaxppg.estimation.bvp.loading import MethodChoice, PathChoice, PendingMethod
from jaxppg.estimation.pipeline import read_video
from jaxppg.estimation.reading import Reading
from jaxppg.estimation.roi.stream import FaceChoice
from jaxppg.estimation.roi.workers import track_video
from jaxppg.faces.presence import face_size
from jaxppg.methods.base import Method
from jaxppg.video.arrays import ArrayVideo
from jaxppg.video.decode import is_file_object
from jaxppg.video.prefetch import open_ahead

VideoChoice = str | os.PathLike[str] | IO[bytes] | Iterable[ArrayLike]


@overload
def estimate(
    video: VideoChoice,
    *,
    fps: float | None = None,
    times_s: ArrayLike | None = None,
    method: MethodChoice = None,
    checkpoint: PathChoice = None,
    face: int | None = None,
    box: Sequence[float] | None = None,
) -> Reading: ...


@overload
def estimate(
    video: VideoChoice,
    *,
    fps: float | None = None,
    times_s: ArrayLike | None = None,
    method: MethodChoice = None,
    checkpoint: PathChoice = None,
    face: Literal["all"],
    box: None = None,
) -> list[Reading]: ...


def estimate(
    video: VideoChoice,
    *,
    fps: float | None = None,
    times_s: ArrayLike | None = None,
    method: MethodChoice = None,
    checkpoint: PathChoice = None,
    face: int | Literal["all"] | None = None,
    box: Sequence[float] | None = None,
) -> Reading | list[Reading]:
    """Reads the heart rate from a video of a face.

    Args:
        video: A local file, a binary file object, a folder of frames, an array [T, H, W, 3] in RGB
            order or [T, H, W], or any iterable of such frames. Pixels are uint8, uint16, or floats
            from 0 to 1.
        fps: The frame rate. A folder needs it, and it replaces a file's own times.
        times_s: [T], each frame's time in seconds. Frames in memory need this or `fps`.
        method: A method's name, such as "pos", or a loaded method. By default, our own network.
            One that is given by name runs on the CPU.
        checkpoint: Weights to use: our file, a run's folder or a PyTorch .pth file.
        face: Which face to read, counted from the left from 0, or "all" for every person. By
            default, the largest.
        box: Left, top, width and height, in pixels of the upright frame, about the face to read.

    Returns:
        A `Reading`. Where no clear pulse shows, its `heart_rate_bpm` is None and `reason` says why.
        With `face="all"`, a list of one for each person, from left to right. A video with no face
        then gives a list of one, which says so.

    Raises:
        VideoError: The file is missing, unreadable or past the limits.
        ConfigError: An argument is wrong.
        JaxppgError: This process was forked after JAX had started.
    """
    choice = FaceChoice(face, box)
    if isinstance(video, str | os.PathLike) or is_file_object(video):
        if times_s is not None:
            raise ConfigError("times_s is for frames in memory. A file has its own times, or fps=.")
        pending = pending_method(method, checkpoint)
        ahead = open_ahead(video, fps=fps, cores=core_count(), face_size=face_size)
        with ahead as (opened, frames):
            readings = read_video(track_video(opened, frames, pending.crop, choice), pending)
    else:
        arrays = ArrayVideo(cast(Iterable[ArrayLike], video), fps, times_s)
        pending = pending_method(method, checkpoint)
        readings = read_video(track_video(arrays, arrays, pending.crop, choice), pending)
    return readings if choice.is_everyone else readings[0]


def pending_method(method: MethodChoice, checkpoint: PathChoice) -> PendingMethod:
    """Starts to load a method, unless a fork has left JAX unable to run it."""
    # A user's own method may need no JAX.
    if not isinstance(method, Method) or type(method).__module__.startswith("jaxppg."):
        check_not_forked()
    return PendingMethod(method, checkpoint)
