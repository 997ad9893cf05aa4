"""What every source of frames shares: the `Video` interface, and the limits on size and time."""

import abc
import math
from collections.abc import Iterator
from typing import Self

import av

from jaxppg._core.errors import ConfigError, VideoError
from jaxppg.video.frame import Frame

MAX_SIDE_PIXELS = 8192
# FFmpeg decodes a frame while it opens a file. This stops it before it allocates a huge one.
DECODER_LIMITS = {"max_pixels": str((MAX_SIDE_PIXELS + 128) ** 2)}
MAX_DURATION_S = 4 * 3600.0
FPS_RANGE = (1.0, 1000.0)
_LONGEST_USUAL_STEP_S = 1.5
_STEPS_TO_JUDGE = 4


class Video(abc.ABC):
    """A source of upright frames, on rising times from 0. Iterate once, inside `with`.

    The frames' size may change, as it does in a video call.

    Attributes:
        name: What to call the video in messages.
        warnings: What was wrong with it, or was corrected. Complete after the last frame.
        truncated: Whether it ends early. Known after the last frame.
        stated_duration_s: The length that a header claims, which is fit for progress bars.
    """

    def __init__(self, name: str) -> None:
        self.name = name
        self.warnings: list[str] = []
        self.truncated = False
        self.stated_duration_s: float | None = None

    @abc.abstractmethod
    def __iter__(self) -> Iterator[Frame]: ...

    def close(self) -> None:  # noqa: B027 (most sources hold nothing open)
        """Releases the file or decoder."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


def check_size(name: str, width: int, height: int) -> None:
    """Refuses a picture that is too large."""
    if width > MAX_SIDE_PIXELS or height > MAX_SIDE_PIXELS:
        raise VideoError(
            f"{name} is {width}x{height}, and the limit is {MAX_SIDE_PIXELS} pixels a side. "
            "Scale it down or crop it to the face."
        )


def check_duration(name: str, duration_s: float) -> None:
    """Refuses a video that is too long."""
    if duration_s > MAX_DURATION_S:
        raise VideoError(
            f"{name} is longer than the limit of {MAX_DURATION_S / 3600:g} hours. "
            "Cut it into shorter parts."
        )


def check_fps(fps: float | None) -> None:
    """Refuses a stated frame rate that no camera has."""
    low, high = FPS_RANGE
    if fps is not None and not (math.isfinite(fps) and low <= fps <= high):
        raise ConfigError(f"The frame rate is {fps:g}. Give one from {low:g} to {high:g}.")


def nominal_fps(stream: av.VideoStream) -> float:
    """Returns the header's frame rate. It only places frames that have no timestamp."""
    low, high = FPS_RANGE
    rates = (stream.codec_context.framerate, stream.guessed_rate, stream.average_rate)
    return next((float(rate) for rate in rates if rate and low <= rate < high), 30.0)


def check_time_unit(step: float) -> None:
    """Refuses times whose usual `step`, from one frame to the next, cannot be in seconds."""
    if step <= _LONGEST_USUAL_STEP_S:
        return
    units = (("milliseconds", "1e3"), ("microseconds", "1e6"), ("nanoseconds", "1e9"))
    unit, divisor = next(
        (each for each in units if step / float(each[1]) <= _LONGEST_USUAL_STEP_S), units[-1]
    )
    raise ConfigError(
        f"The frames' times are {step:.4g} apart, so they look like {unit}. Give seconds: divide "
        f"them by {divisor}. If they are seconds, the frames are too few to show a pulse."
    )


class TimeUnitCheck:
    """Applies `check_time_unit` to times that arrive one by one. Call it with each."""

    def __init__(self) -> None:
        self._last: float | None = None
        self._shortest, self._steps = math.inf, 0

    def __call__(self, time_s: float) -> None:
        if self._last is not None and time_s > self._last:
            # A camera may stall as it starts, so one short step clears the clock.
            self._shortest = min(self._shortest, time_s - self._last)
            self._steps += 1
        self._last = time_s
        if self._steps >= _STEPS_TO_JUDGE:
            check_time_unit(self._shortest)
