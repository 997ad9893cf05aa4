"""The heart rate from frames as they arrive."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from jaxppg._core.errors import ConfigError
from jaxppg._core.records import MAX_GAP_S
from jaxppg.estimation.advice import Scene, too_few_frames, why_no_reading
from jaxppg.estimation.api import pending_method
from jaxppg.estimation.bvp.loading import MethodChoice, PathChoice
from jaxppg.estimation.bvp.trace import CropBuffer
from jaxppg.estimation.pipeline import judge
from jaxppg.estimation.rate.features import MIN_DURATION_S
from jaxppg.estimation.roi.stream import ONLY_TRACK, FaceChoice, RoiStream
from jaxppg.video.arrays import FrameConverter
from jaxppg.video.frame import Frame
from jaxppg.video.source import TimeUnitCheck

_HISTORY_S = 14.0
_UPDATE_EVERY_S = 0.5
_SLOW_FRAMES = 3  # So many long steps in a row are a slow camera, not a stall.


@dataclasses.dataclass(frozen=True, eq=False)
class LiveReading:
    """The state of a `LiveEstimator` after one frame.

    Attributes:
        time_s: The frame's time, on the caller's clock.
        status: "no_face", "warming_up", "unclear" or "reading".
        warm_up: From 0 to 1, how much of the first 8 s of the face has been seen.
        heart_rate_bpm: Over the last 10 s. None unless the status is "reading".
        quality: From 0 to 1, the chance that the rate is within 5 bpm.
        reason: Why the status is "unclear", and what to try.
        times_s: [N], the times of `pulse`, on the caller's clock.
        pulse: [N], the last 14 s at most. Empty until the warm-up is over.
    """

    time_s: float
    status: Literal["no_face", "warming_up", "unclear", "reading"]
    warm_up: float = 0.0
    heart_rate_bpm: float | None = None
    quality: float = 0.0
    reason: str | None = None
    times_s: np.ndarray = dataclasses.field(default_factory=lambda: np.zeros(0), repr=False)
    pulse: np.ndarray = dataclasses.field(default_factory=lambda: np.zeros(0), repr=False)

    @property
    def reliable(self) -> bool:
        """Whether there is a rate."""
        return self.heart_rate_bpm is not None


class LiveEstimator:
    """Reads the heart rate from frames that come one at a time, in constant memory.

    Making one loads and compiles the method, so that `update` does not stall later. When another
    person takes the face's place, the warm-up starts again.

    Args:
        method: A method's name, or a loaded method. By default, our own network.
        checkpoint: Weights to use: our file, a run's folder or a PyTorch .pth file.
        face: Which face to read, counted from the left from 0. By default, the largest.
        box: Left, top, width and height, in pixels, about the face to read.
    """

    def __init__(
        self,
        *,
        method: MethodChoice = None,
        checkpoint: PathChoice = None,
        face: int | None = None,
        box: Sequence[float] | None = None,
    ) -> None:
        choice = FaceChoice(face, box)
        if choice.is_everyone:
            raise ConfigError("A LiveEstimator reads one face. Make one for each face's number.")
        self._method = pending_method(method, checkpoint).get()
        self._stream = RoiStream(self._method.crop, choice, keeps_history=False)
        self._convert, self._check_unit = FrameConverter(), TimeUnitCheck()
        self._buffer = CropBuffer()
        self._latest = LiveReading(-math.inf, "no_face")
        self._face_s = self._judged_s = -math.inf
        self._long_steps = 0
        for duration_s in np.arange(MIN_DURATION_S, _HISTORY_S + 1):
            self._method.warm_up(float(duration_s))

    def update(self, frame: ArrayLike | Frame, time_s: float) -> LiveReading:
        """Takes the next frame. The rate is worked out afresh twice a second.

        Args:
            frame: [H, W, 3] in RGB order, or [H, W].
            time_s: When it was captured, in seconds. The clock may start anywhere.

        Returns:
            The state after this frame.

        Raises:
            ConfigError: The times fall, or look like milliseconds.
        """
        time_s = float(time_s)
        if not (math.isfinite(time_s) and time_s >= self._latest.time_s):
            raise ConfigError(
                f"A frame at {time_s} s follows one at {self._latest.time_s} s. Give rising times, "
                "such as time.monotonic(), or make a new LiveEstimator for a new recording."
            )
        if time_s > self._latest.time_s:  # A coarse clock may give two frames one time.
            if not isinstance(frame, Frame):  # Our own feeds' times are seconds.
                self._check_unit(time_s)
                frame = self._convert(frame, time_s)
            self._latest = self._advance(dataclasses.replace(frame, time_s=time_s))
        return self._latest

    def _advance(self, frame: Frame) -> LiveReading:
        crop, time_s = self._stream.update(frame).crops[ONLY_TRACK], frame.time_s
        step_s = time_s - self._latest.time_s
        self._long_steps = self._long_steps + 1 if step_s > MAX_GAP_S else 0
        lost = time_s - self._face_s > MAX_GAP_S
        if lost:
            self._buffer = CropBuffer()
        if crop.face is None:
            held = LiveReading(time_s, "no_face") if lost else self._latest
            return dataclasses.replace(held, time_s=time_s)
        self._face_s = time_s
        if self._long_steps > _SLOW_FRAMES:
            return LiveReading(time_s, "unclear", reason=" ".join(too_few_frames(1 / step_s)))
        self._buffer.add(crop)
        due = time_s - self._judged_s >= _UPDATE_EVERY_S
        if due and self._buffer.span_s >= MIN_DURATION_S:
            self._buffer.drop_before(max(time_s - _HISTORY_S, self._stream.person_changed_at_s()))
        if self._buffer.span_s < MIN_DURATION_S:
            return LiveReading(time_s, "warming_up", self._buffer.span_s / MIN_DURATION_S)
        if not due:
            return dataclasses.replace(self._latest, time_s=time_s)
        self._judged_s = time_s
        return self._judge(time_s)

    def _judge(self, time_s: float) -> LiveReading:
        trace, statistics = self._buffer.trace(self._method), self._stream.statistics()
        features, windows = judge(trace, statistics.repeats[ONLY_TRACK])
        quality = float(windows.quality[-1])
        reading = LiveReading(
            time_s, "unclear", 1.0, None, quality, None, features.times_s, features.pulse
        )
        if windows.reliable[-1]:
            rate_bpm = float(windows.best_guess_bpm[-1])
            return dataclasses.replace(reading, status="reading", heart_rate_bpm=rate_bpm)
        reason = why_no_reading(trace, windows, Scene(statistics), self._method, live=True)
        return dataclasses.replace(reading, reason=" ".join(reason))
