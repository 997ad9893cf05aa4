"""From a video's ROI crops to its readings: trace each pulse, judge its windows, and explain."""

import array
import dataclasses
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from jaxppg._core.errors import VideoError
from jaxppg.estimation.advice import Scene, recording_advice, video_warnings, why_no_reading
from jaxppg.estimation.bvp.loading import PendingMethod
from jaxppg.estimation.bvp.trace import BlockTracer, Trace
from jaxppg.estimation.rate.features import WindowFeatures, window_features
from jaxppg.estimation.rate.vitals import measure_vitals
from jaxppg.estimation.rate.windows import Windows, judge_windows
from jaxppg.estimation.reading import SPECTROGRAM_BPM, Reading
from jaxppg.estimation.roi.loops import Repeat, repeated_share
from jaxppg.estimation.roi.stream import (
    ONLY_TRACK,
    TRACK_ENDS_AFTER_S,
    FrameCrops,
    Snapshot,
    TrackingStatistics,
)
from jaxppg.estimation.roi.workers import Finished, Message, Opened
from jaxppg.faces.crop import Crop
from jaxppg.faces.people import Segment, by_person, main_person, within
from jaxppg.methods.base import Method
from jaxppg.signals.resampling import mean_fps

Progress = Callable[[Opened, float], None]  # Told the seconds read so far.

_MAX_REPEATED_SHARE = 0.25


def read_video(
    messages: Iterator[Message], method: PendingMethod, progress: Progress | None = None
) -> list[Reading]:
    """Returns the readings of one video: one, or with "all" one a person from left to right.

    Args:
        messages: The video's ROI stream, from `track_video`.
        method: Reads the pulse from the crops.
        progress: Called after each batch of crops.
    """
    opened = next(messages)
    assert isinstance(opened, Opened)
    method.start(opened.stated_duration_s)
    tracks = _TrackTraces(method)
    while isinstance(message := next(messages), list):
        for frame in message:
            tracks.add(frame)
        if message and progress is not None:
            progress(opened, message[-1].time_s)
    assert isinstance(message, Finished)
    tracks.finish()
    people = _choose_people(message.statistics)
    numbered = message.statistics.choice.is_everyone
    return [
        _read_person(opened.name, message, tracks, segments, method.get(), index, numbered)
        for index, segments in enumerate(people)
    ]


def judge(trace: Trace, repeats: Iterable[Repeat]) -> tuple[WindowFeatures, Windows]:
    """Cuts a trace into windows and judges them. Those that hold a short loop get no rate."""
    features = window_features(trace)
    short = [repeat for repeat in repeats if repeat.is_short]
    looped = repeated_share(short, features.start_s, features.end_s) > _MAX_REPEATED_SHARE
    looped &= ~np.isin(features.rejection, ("too_short", "no_face"))
    features = dataclasses.replace(
        features, rejection=np.where(looped, "repeats", features.rejection)
    )
    return features, judge_windows(features)


class _TrackTraces:
    """Runs the method on each track's crops as they come, and keeps only the traces."""

    def __init__(self, method: PendingMethod) -> None:
        self._method = method
        self._times_s = array.array("d")
        self._face_times_s: dict[int, array.array[float]] = {}
        self._tracers: dict[int, tuple[BlockTracer, float]] = {}  # With its latest crop's time.
        self._traces: dict[int, list[Trace]] = {}

    @property
    def times_s(self) -> np.ndarray:
        return np.array(self._times_s)

    def add(self, frame: FrameCrops) -> None:
        self._times_s.append(frame.time_s)
        for track, crop in frame.crops.items():
            self._add_crop(track, crop)
        for track, (_, last_s) in list(self._tracers.items()):
            if frame.time_s - last_s > TRACK_ENDS_AFTER_S:
                self._end(track)

    def finish(self) -> None:
        if not self._times_s:
            raise VideoError("There are no frames. Give at least 8 s of them.")
        if not (self._tracers or self._traces):  # Even a video with no face gets a trace.
            spec = self._method.crop
            black = np.zeros((spec.height, spec.width, 3), np.float32)
            self._add_crop(ONLY_TRACK, Crop(self._times_s[0], black, None))
        for track in list(self._tracers):
            self._end(track)

    def has_face(self, segments: Sequence[Segment]) -> np.ndarray:
        """Returns whether each frame shows the face of these segments, [T]."""
        times_s, flags = self.times_s, np.zeros(len(self._times_s), bool)
        for track in {segment.track for segment in segments}:
            face_s = np.array(self._face_times_s.get(track, ()))
            flags |= np.isin(times_s, face_s[within(face_s, segments, track)])
        return flags

    def trace(self, segments: Sequence[Segment]) -> Trace:
        """Returns one person's trace over the whole video, with no face outside their segments."""
        parts = [
            trace[within(trace.times_s, segments, track)]
            for track, traces in self._traces.items()
            for trace in traces
        ]
        parts = [part for part in parts if len(part.times_s)]
        away_s = self.times_s[~within(self.times_s, segments)]
        like = parts[0] if parts else next(iter(self._traces.values()))[0]
        if len(away_s) or not parts:
            parts.append(_faceless(like, away_s if parts else self.times_s))
        joined = Trace.join(parts)
        return joined[np.argsort(joined.times_s, kind="stable")]

    def _add_crop(self, track: int, crop: Crop) -> None:
        known = track in self._tracers
        tracer = self._tracers[track][0] if known else BlockTracer(self._method.get)
        tracer.add(crop)
        self._tracers[track] = tracer, crop.time_s
        if crop.face is not None:
            self._face_times_s.setdefault(track, array.array("d")).append(crop.time_s)

    def _end(self, track: int) -> None:
        self._traces.setdefault(track, []).append(self._tracers.pop(track)[0].finish())


def _faceless(like: Trace, times_s: np.ndarray) -> Trace:
    rows = like[np.zeros(len(times_s), int)]
    return dataclasses.replace(
        rows,
        times_s=times_s,
        has_face=np.zeros(len(times_s), bool),
        pulse=0 * rows.pulse,
        confidence=0 * rows.confidence,  # NaN stays, from a method that does not rate itself.
        pose=np.nan * rows.pose,
    )


def _choose_people(statistics: TrackingStatistics) -> list[list[Segment]]:
    """Returns the segments of each person to read. With no face, it is one person with none."""
    if statistics.choice.is_default:
        return [main_person(statistics.segments)]
    people = by_person(statistics.segments)
    if statistics.choice.is_everyone and statistics.segments:
        return sorted(people, key=lambda each: each[0].box[0] + each[0].box[2] / 2)
    return people[:1]


def _read_person(
    name: str,
    video: Finished,
    tracks: _TrackTraces,
    segments: list[Segment],
    method: Method,
    index: int,
    numbered: bool,
) -> Reading:
    statistics, times_s = video.statistics, tracks.times_s
    trace, has_face = tracks.trace(segments), tracks.has_face(segments)
    scene = _scene(statistics, segments, in_memory=name == "frames")
    features, windows = judge(trace, scene.repeats)
    windows = _with_cuts(windows, scene)
    reliable, advice = windows.reliable, recording_advice(trace, windows, scene)
    rate_bpm, reason = None, None
    if reliable.any():
        rate_bpm = float(np.median(windows.best_guess_bpm[reliable]))
    else:
        reason, remedy = why_no_reading(trace, windows, scene, method)
        advice.insert(0, remedy)
    return Reading(
        video=name,
        method=method.name,
        heart_rate_bpm=rate_bpm,
        quality=float(windows.quality[reliable if reliable.any() else slice(None)].mean()),
        reason=reason,
        advice=advice,
        warnings=[*video.warnings, *video_warnings(times_s, scene, rate_bpm)],
        duration_s=trace.duration_s,
        fps=mean_fps(times_s) if len(times_s) > 1 else None,
        truncated=video.truncated,
        faces_seen=statistics.faces_seen,
        times_s=times_s,
        pulse=trace.pulse_at(times_s, has_face),
        has_face=has_face,
        windows=windows,
        vitals=measure_vitals(trace, features, _for_beats(windows, scene), _chest(scene)),
        spectrogram=features.spectrogram(*SPECTROGRAM_BPM),
        snapshots=scene.snapshots,
        face=index if numbered and segments else None,
        face_box=segments[0].box if segments else None,
        cuts_s=tuple(statistics.cuts_s),
        quality_calibrated=method.is_shipped or method.name == "pos",
    )


def _scene(statistics: TrackingStatistics, segments: list[Segment], *, in_memory: bool) -> Scene:
    repeats = [
        Repeat(max(each.start_s, segment.start_s), min(each.end_s, segment.end_s), each.lag_s)
        for segment in segments
        for each in statistics.repeats.get(segment.track, ())
        if each.start_s < segment.end_s and segment.start_s < each.end_s
    ]
    person = segments[0].person if segments else None
    others = [] if statistics.choice.is_everyone else statistics.segments
    others = [segment for segment in others if segment.person != person]
    return Scene(statistics, segments, others, repeats, _snapshots(statistics, segments), in_memory)


def _snapshots(statistics: TrackingStatistics, segments: list[Segment]) -> list[Snapshot]:
    """Returns a few frames, spread over the video. One has the person, if any frame had."""

    def own(by_track: dict[int | None, Snapshot]) -> Snapshot:
        time_s = by_track[None].time_s
        track = next((s.track for s in segments if s.start_s <= time_s <= s.end_s), None)
        return by_track.get(track, by_track[None])

    chosen = list(map(own, statistics.snapshots))
    if all(snapshot.outline is None for snapshot in chosen):
        chosen += [s for s in map(own, statistics.first_snapshots) if s.outline is not None][:1]
    return sorted(chosen, key=lambda snapshot: snapshot.time_s)


def _with_cuts(windows: Windows, scene: Scene) -> Windows:
    """Gives the status "cut" to windows that lack the face because another person has its place."""
    taken = np.zeros(len(windows.status), bool)
    for other in scene.others:
        taken |= (windows.start_s < other.end_s) & (other.start_s < windows.end_s)
    status = np.where(taken & (windows.status == "no_face"), "cut", windows.status)
    return dataclasses.replace(windows, status=status)


def _chest(scene: Scene) -> np.ndarray:
    """Returns the times and heights of one person's chest, less those that repeat earlier ones."""
    chests = scene.statistics.chests.items()
    own = [chest[within(chest[:, 0], scene.segments, track)] for track, chest in chests]
    chest = np.concatenate([np.zeros((0, 2)), *own])
    chest = chest[np.argsort(chest[:, 0])]
    return chest[repeated_share(scene.repeats, chest[:, 0] - 0.5, chest[:, 0] + 0.5) == 0]


def _for_beats(windows: Windows, scene: Scene) -> Windows:
    """Leaves out the beats that repeat earlier ones, and those on either side of a cut."""
    middle_s = windows.time_s
    status = windows.status.astype("U16")
    status[repeated_share(scene.repeats, middle_s - 0.5, middle_s + 0.5) > 0] = "repeats"
    for cut_s in scene.statistics.cuts_s:
        status[abs(middle_s - cut_s) < 1] = "cut"
    return dataclasses.replace(windows, status=status)
