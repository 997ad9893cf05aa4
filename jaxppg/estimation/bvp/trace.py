"""Runs a method over the ROI stream a block at a time, and keeps a few numbers a frame."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from jaxppg._core.colour import luma
from jaxppg._core.records import Prediction
from jaxppg.estimation.bvp.checked import CheckedMethod
from jaxppg.estimation.bvp.retiming import predict_at_any_rate
from jaxppg.faces.crop import Crop
from jaxppg.faces.landmarks import Face
from jaxppg.methods.base import Method
from jaxppg.methods.classical.registry import classical_names, get_classical, needs_colour_error
from jaxppg.methods.runs import find_runs

_GRID = 8  # Patches along each side of a crop.

_MIN_STEP_S = 1 / 64  # Crops closer than this are averaged: no method needs more, and noise falls.
_BLOCK_S = 85.0
_SHORTEST_BLOCK_S = 30.0
_BLOCK_BYTES = 64e6
_CONTEXT_S = 7.0  # What a block has beyond each end of the part that is kept.
_SOMEWHERE = Face(np.full(2, np.nan), np.nan, 0.0, np.empty((0, 2)))  # Stored crops have no pose.


@dataclasses.dataclass(frozen=True)
class Trace:
    """The pulse, and what else is kept of each of T crops. Index it to select frames."""

    times_s: np.ndarray  # [T]
    has_face: np.ndarray  # [T] bool
    pulse: np.ndarray  # [T]
    confidence: np.ndarray  # [T]; NaN from a method that does not estimate its own
    stated_bpm: np.ndarray  # [T]; NaN except from a method that gives rates and no pulse
    skin: np.ndarray  # [T, 3], mean RGB in the middle of the face
    corners: np.ndarray  # [T, 4, 3], mean RGB in the crop's corners, which are seldom skin
    change: np.ndarray  # [T], how much the middle differs from the frame before
    pose: np.ndarray  # [T, 3], the face's x, y and size in pixels; NaN where unknown
    colour_pulse: np.ndarray  # [T], POS's pulse, where it is used as a check; else 0
    patches: np.ndarray | None = None  # [T, 8, 8], the luma of each patch of the crop
    unfiltered: np.ndarray | None = None  # [T, K], as in `Prediction`
    speed: np.ndarray | None = None  # [T], at which the method was shown the video; mostly 1
    own_pulse: np.ndarray | None = None  # [T], of a `CheckedMethod`, whose judge gives `pulse`

    def __getitem__(self, part: slice | np.ndarray) -> "Trace":
        fields = {name: values[part] for name, values in vars(self).items() if values is not None}
        return Trace(**fields)

    @staticmethod
    def join(parts: Sequence["Trace"]) -> "Trace":
        """Concatenates traces. A field that only some of them have is 0 in the others."""
        fields = {}
        for name in vars(parts[0]):
            each = [getattr(part, name) for part in parts]
            if (like := next((x for x in each if x is not None), None)) is not None:
                fields[name] = np.concatenate(
                    [
                        np.zeros((len(part.times_s), *like.shape[1:]), like.dtype)
                        if x is None
                        else x
                        for part, x in zip(parts, each, strict=True)
                    ]
                )
        return Trace(**fields)

    def pulse_at(self, times_s: np.ndarray, has_face: np.ndarray) -> np.ndarray:
        """Returns the method's pulse on the video's own times, [T]. It is 0 with no face."""
        pulse = self.pulse if self.own_pulse is None else self.own_pulse
        return np.interp(times_s, self.times_s, pulse) * has_face

    @property
    def duration_s(self) -> float:
        """The time from the first frame to the end of the last."""
        count = len(self.times_s)
        return float(np.ptp(self.times_s) * count / (count - 1)) if count > 1 else 0.0

    @property
    def is_grey(self) -> bool:
        """Whether the face has no colour."""
        return bool(self.has_face.any() and np.ptp(self.skin[self.has_face], axis=1).mean() < 0.006)


def predict_video(
    method: Method, frames: np.ndarray, times_s: np.ndarray, has_face: np.ndarray
) -> Prediction:
    """Reads a whole video's crops by the steps of `estimate`, and so gives the same pulse.

    Unlike `method.predict`, whose arguments it takes, it reads a block at a time, averages frames
    that come faster than 64 a second, and reads extreme rates from a re-timed copy.

    Raises:
        VideoError: The video is grey, and the method needs colour.
    """
    tracer = BlockTracer(lambda: method)
    for time_s, pixels, seen in zip(times_s.tolist(), frames, has_face, strict=True):
        tracer.add(Crop(time_s, pixels, _SOMEWHERE if seen else None))
    trace = tracer.finish()
    if method.needs_colour and trace.is_grey:
        raise needs_colour_error(method.name)
    if method.gives_rates or np.isfinite(trace.stated_bpm).any():
        return Prediction(None, np.interp(times_s, trace.times_s, trace.stated_bpm))
    return Prediction(trace.pulse_at(times_s, has_face))


def trace_crops(
    method: Method,
    crops: np.ndarray,
    times_s: np.ndarray,
    has_face: np.ndarray,
    pose: np.ndarray | None = None,
) -> Trace:
    """Runs a method on crops [T, H, W, 3], and measures what the later checks need of them."""
    count, height, width, _ = crops.shape
    patches = _patch_means(crops)
    green = crops[:, 3 * height // 8 : height - height // 4, width // 4 : width - width // 4, 1]
    unknown = np.full(count, np.nan, np.float32)
    trace = Trace(
        times_s=times_s,
        has_face=has_face,
        pulse=np.zeros(count, np.float32),
        colour_pulse=np.zeros(count, np.float32),
        confidence=unknown,
        stated_bpm=unknown,
        skin=patches[:, 3:-2, 2:-2].mean((1, 2)),
        corners=patches[:, [0, 0, -1, -1], [0, -1, 0, -1]],
        change=abs(np.diff(green, axis=0, prepend=green[:1])).mean((1, 2)),
        pose=np.full((count, 3), np.nan, np.float32) if pose is None else pose,
        patches=luma(patches).astype(np.float16),
        speed=np.ones(count, np.float32),
    )
    if method.needs_colour and trace.is_grey:
        return trace
    prediction, speed = predict_at_any_rate(method.predict, crops, times_s, has_face, trace.skin)
    pulse = prediction.pulse
    colour_pulse: np.ndarray | None = trace.colour_pulse
    if pulse is None:  # A bare rate cannot be judged, so a colour method has to find the same one.
        predict = functools.partial(_classical_prediction, "green" if trace.is_grey else "pos")
        found, speed = predict_at_any_rate(predict, trace.skin, times_s, has_face, trace.skin)
        pulse = found.pulse
    elif (prediction.confidence is not None or _sees_only_brightness(method)) and not trace.is_grey:
        colour_pulse = _classical_prediction("pos", trace.skin, times_s, has_face, speed).pulse
    assert pulse is not None and colour_pulse is not None
    own_pulse = None
    if isinstance(method, CheckedMethod):
        own_pulse = method.own_pulse(crops, times_s, has_face)
    return dataclasses.replace(
        trace,
        pulse=np.nan_to_num(pulse, posinf=0, neginf=0),
        colour_pulse=colour_pulse,
        confidence=unknown if prediction.confidence is None else prediction.confidence,
        stated_bpm=unknown if prediction.heart_rate_bpm is None else prediction.heart_rate_bpm,
        unfiltered=prediction.unfiltered,
        speed=speed,
        own_pulse=own_pulse,
    )


def _patch_means(crops: np.ndarray) -> np.ndarray:
    """Averages [T, H, W, 3] to [T, 8, 8, 3]. Two products are far quicker than a strided mean."""

    def averaging(size: int) -> np.ndarray:
        weights = np.eye(_GRID, dtype=np.float32).repeat(size, 1).reshape(_GRID, size, _GRID)
        return weights.sum(-1) / size

    count, height, width, _ = crops.shape
    strips = averaging(height) @ crops.reshape(count, height, -1)
    across = np.kron(averaging(width).T, np.eye(3, dtype=np.float32))
    return (strips.reshape(count * _GRID, -1) @ across).reshape(count, _GRID, _GRID, 3)


def _sees_only_brightness(method: Method) -> bool:
    """Whether the method cannot tell a pulse from flickering light."""
    return method.name in classical_names() and not method.needs_colour


def _classical_prediction(
    name: str,
    skin: np.ndarray,
    times_s: np.ndarray,
    has_face: np.ndarray,
    speed: np.ndarray | None = None,
) -> Prediction:
    pulse = np.zeros(len(times_s), np.float32)
    for run in find_runs(times_s, has_face):
        fps = run.fps * (1 if speed is None else float(np.median(speed[run.span])))
        pulse[run.span] = run.restore(get_classical(name).pulse(run.resample(skin), fps), times_s)
    return Prediction(pulse)


class _Sample(NamedTuple):
    time_s: float
    pixels: np.ndarray
    has_face: bool
    pose: tuple[float, float, float]  # NaN where unknown.


class CropBuffer:
    """Holds recent crops, and averages those that come faster than 64 a second."""

    def __init__(self) -> None:
        self._samples: list[_Sample] = []
        self._merged = 0
        self._merged_from_s = -np.inf

    @property
    def span_s(self) -> float:
        """The time from the first crop to the last."""
        return self._samples[-1].time_s - self._samples[0].time_s if self._samples else 0.0

    @property
    def size_bytes(self) -> int:
        """The memory that the crops take."""
        return len(self._samples) * self._samples[0].pixels.nbytes if self._samples else 0

    def add(self, crop: Crop) -> None:
        """Takes the next crop."""
        face = crop.face
        pose = (np.nan,) * 3 if face is None else (face.centre[0], face.centre[1], face.size)
        close = self._samples and crop.time_s - self._merged_from_s < _MIN_STEP_S
        if not close or self._samples[-1].has_face != (face is not None):
            self._samples.append(_Sample(crop.time_s, crop.pixels, face is not None, pose))
            self._merged, self._merged_from_s = 1, crop.time_s
            return
        self._merged += 1
        time_s, pixels, has_face, _ = self._samples[-1]
        self._samples[-1] = _Sample(
            time_s + (crop.time_s - time_s) / self._merged,
            pixels + (crop.pixels - pixels) / self._merged,
            has_face,
            pose,
        )

    def drop_before(self, time_s: float) -> None:
        """Forgets the crops before a time."""
        self._samples = [sample for sample in self._samples if sample.time_s >= time_s]

    def trace(self, method: Method) -> Trace:
        """Runs a method on the crops that are held."""
        times_s, pixels, has_face, pose = map(np.array, zip(*self._samples, strict=True))
        return trace_crops(method, pixels, times_s, has_face, pose.astype(np.float32))


class BlockTracer:
    """Traces a video of any length in the memory of one block."""

    def __init__(self, get_method: Callable[[], Method]) -> None:
        self._get_method = get_method
        self._buffer = CropBuffer()
        self._parts: list[Trace] = []
        self._kept_to_s = -np.inf

    def add(self, crop: Crop) -> None:
        """Takes the next crop, and runs the method when a block is full."""
        buffer = self._buffer
        buffer.add(crop)
        if buffer.span_s >= (_BLOCK_S if buffer.size_bytes < _BLOCK_BYTES else _SHORTEST_BLOCK_S):
            self._keep(crop.time_s - _CONTEXT_S)
            buffer.drop_before(crop.time_s - 2 * _CONTEXT_S)

    def finish(self) -> Trace:
        """Runs the method on the last block, and returns the whole trace."""
        self._keep(np.inf)
        return Trace.join(self._parts)

    def _keep(self, to_s: float) -> None:
        trace = self._buffer.trace(self._get_method())
        self._parts.append(trace[(trace.times_s >= self._kept_to_s) & (trace.times_s < to_s)])
        self._kept_to_s = to_s
