"""Says in plain words why there is no reading, what was odd, and how to record a better video."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from jaxppg._core.records import MAX_GAP_S
from jaxppg.estimation.bvp.trace import Trace
from jaxppg.estimation.rate.features import MIN_BRIGHTNESS, MIN_DURATION_S, MIN_FPS, is_too_short
from jaxppg.estimation.rate.windows import RATE_RANGE_BPM, Windows
from jaxppg.estimation.roi.loops import Repeat
from jaxppg.estimation.roi.stream import Snapshot, TrackingStatistics
from jaxppg.faces.landmarks import find_landmarks
from jaxppg.faces.people import Segment, shown_s
from jaxppg.methods.base import Method
from jaxppg.signals.resampling import even_times, mean_fps, resample

_MORE_LIGHT = "Face a window or a lamp."
_LONGER = "Record 30 s or more."
_GIVE_RGB = "Give frames in RGB order: for OpenCV's BGR, that is frame[..., ::-1]."
_DARK_FRAME = 0.15
_DIM_FACE = 0.25
_BRIGHT_FACE = 0.97
_SMALL_FACE_PIXELS = 90
_RESTLESS_FACES_PER_S = 0.12
_STILL_CHANGE = 2e-4
_BLUE_OVER_RED = 1.05
_MIN_OTHER_S = 0.5
_MAX_LISTED = 6
_SLOWEST_PADDED_FPS = 2.9  # Slower ticks are usually a codec's key frames.
_NEW_OVER_REPEATED = 4.0
_SLOW_BPM = 60  # Half of most hearts' rates is under this.

Explanation = tuple[str, str]  # The reason, and what to try.


@dataclasses.dataclass(frozen=True)
class Scene:
    """What a video showed, as it concerns one person."""

    statistics: TrackingStatistics
    segments: Sequence[Segment] = ()  # The person's own.
    others: Sequence[Segment] = ()  # Where another person had the tracked face's place.
    repeats: Sequence[Repeat] = ()
    snapshots: list[Snapshot] = dataclasses.field(default_factory=list)
    in_memory: bool = False  # Whether the frames came as arrays.


def why_no_reading(
    trace: Trace, windows: Windows, scene: Scene, method: Method, *, live: bool = False
) -> Explanation:
    """Returns why no window is reliable, and what to try."""
    fps, status = mean_fps(trace.times_s), windows.status
    if len(trace.times_s) == 1:
        return "This is a still picture, which has no pulse.", f"Give a video. {_LONGER}"
    if is_too_short(trace):
        return (
            f"The video is too short: {trace.duration_s:.1f} s, and a reading needs "
            f"{MIN_DURATION_S:g} s.",
            _LONGER,
        )
    if not trace.has_face.any():
        return _why_no_face(scene)
    if method.needs_colour and trace.is_grey:
        return f"The video is grey, and {method.name} needs colour.", "Use the default method."
    if fps < MIN_FPS or (status == "low_frame_rate").mean() > 0.5:
        return too_few_frames(fps)
    if np.median(trace.skin[trace.has_face].max(-1)) < MIN_BRIGHTNESS:
        return "The face is too dark to show a pulse.", _MORE_LIGHT
    if edited := _why_edited(trace, windows, scene, live=live):
        return edited
    if np.isin(status, ("no_face", "cut")).all():
        light = f" {_MORE_LIGHT}" if scene.statistics.brightness < _DARK_FRAME else ""
        return (
            f"The face is never in view for {MIN_DURATION_S:g} s at a stretch.",
            f"Keep the whole face in the frame, and look towards the camera.{light}",
        )
    if trace.own_pulse is not None and (status == "unconfirmed").mean() > 0.5:
        return (
            f"{method.name} and the default method, which checks it, find different rates.",
            "Try the default method alone: leave out --method.",
        )
    if rhythm := _why_other_rhythm(windows):
        return rhythm
    if np.percentile(trace.change[trace.has_face], 90) < _STILL_CHANGE:
        return (
            "No pulse was found, and the face does not change, as in a photograph.",
            "Give a video of a live person, as the camera saved it.",
        )
    if live:
        return "No clear pulse yet.", "Sit still in bright, steady light."
    return (
        "No clear pulse was found in the face.",
        "Sit still in bright, steady light for 30 s or more, and use the camera's own file: "
        "chat apps and editors compress the pulse away.",
    )


def too_few_frames(fps: float) -> Explanation:
    """Explains a frame rate that is too low to show a pulse."""
    return (
        f"The video has too few frames a second: {fps:.1f}.",
        "Record at 30 frames a second. If the file's rate is wrong, state it with --fps.",
    )


def _why_padded(trace: Trace) -> Explanation | None:
    """Explains a video in which most frames repeat the one before, if it is one.

    A real movement spans several frames in a row. Among repeated frames it comes in one, and the
    next new frame is the first to change much again.
    """
    fps, change = mean_fps(trace.times_s), trace.change[trace.has_face] + 1e-6
    reach = int(fps / _SLOWEST_PADDED_FPS) + 1
    if len(change) < 10 * reach:
        return None
    spans = np.lib.stride_tricks.sliding_window_view(change, 2 * reach + 1)
    spans = spans[np.argsort(-spans[:, reach])[: len(spans) // 25 + 1]]
    shares = spans / spans[:, reach, None]
    by_lag = np.median(np.r_[shares[:, reach:], shares[:, reach::-1]], axis=0)
    is_new = by_lag >= _NEW_OVER_REPEATED * np.minimum.accumulate(by_lag)
    lags = np.flatnonzero(is_new[:-1] & (by_lag[:-1] >= by_lag[1:]))
    if not len(lags) or fps / lags[0] >= 20:
        return None
    return (
        f"The picture changes only about {fps / lags[0]:.0f} times a second: the frame rate was "
        f"padded to {fps:.0f} with repeated frames, or the video is compressed hard.",
        "Record at 30 frames a second, and use the camera's own file.",
    )


def _why_edited(trace: Trace, windows: Windows, scene: Scene, *, live: bool) -> Explanation | None:
    looped = windows.status == "repeats"
    if looped[-1] if live else looped.sum() > 0.5 * (windows.status != "no_face").sum():
        return (
            "The footage repeats, as in a loop, and the loop's rhythm is not a pulse.",
            f"Give {MIN_DURATION_S:g} s or more of original video, played once.",
        )
    cuts_s, unbroken = scene.statistics.cuts_s, f"Give one unbroken shot of one person. {_LONGER}"
    start_s, end_s = trace.times_s[[0, -1]]
    cuts_s = [cut_s for cut_s in cuts_s if cut_s > start_s]
    longest_s = np.diff([start_s, *cuts_s, end_s]).max()
    never_long = np.isin(windows.status, ("no_face", "cut")).all()
    if cuts_s and (never_long or longest_s < 1.5 * MIN_DURATION_S):
        if live:
            return "The picture cuts too often.", "Keep one person in one unbroken shot."
        between = " between people" if shown_s(scene.others) >= _MIN_OTHER_S else ""
        return (
            f"The video cuts{between} at {_times(cuts_s)}, and no shot shows one face for long "
            "enough.",
            unbroken,
        )
    if never_long and shown_s(scene.others) >= _MIN_OTHER_S:
        return f"The face changes, and none stays for {MIN_DURATION_S:g} s.", unbroken
    return None


def _why_other_rhythm(windows: Windows) -> Explanation | None:
    status = windows.status[~np.isin(windows.status, ("no_face", "cut"))]
    flicker, motion = (status == "flicker").mean(), (status == "motion").mean()
    outside_bpm = windows.best_guess_bpm[windows.status == "out_of_range"]
    if flicker >= max(0.25, motion, len(outside_bpm) / len(status)):
        return (
            "The light flickers, and its rhythm hides any pulse in the skin.",
            "Use daylight or a steady lamp, away from screens.",
        )
    if motion > 0.5:
        return (
            "The only rhythm keeps time with the head's motion, so it may not be a pulse.",
            "Prop up the camera, and measure while you keep still.",
        )
    if (status == "key_frames").mean() > 0.5:
        return (
            "The only rhythm keeps time with the video's key frames, so it may not be a pulse.",
            "Give the original file, or record at a higher quality and closer to the camera.",
        )
    if len(outside_bpm):
        low, high = RATE_RANGE_BPM
        beyond = f"slower than {low}" if np.median(outside_bpm) < 100 else f"faster than {high}"
        return (
            f"The pulse is {beyond} bpm, outside the range that jaxppg reads.",
            "If the video plays slower or faster than life, state its true rate with --fps.",
        )
    return None


def _why_no_face(scene: Scene) -> Explanation:
    statistics = scene.statistics
    face, box = statistics.choice.face, statistics.choice.box
    if statistics.brightness < _DARK_FRAME:
        return "The video is too dark to find a face in.", f"Uncover the lens. {_MORE_LIGHT}"
    if face is not None and not statistics.choice.is_everyone and statistics.faces_seen:
        return (
            f"There is no face number {face}: at most {statistics.faces_seen} showed at once.",
            "Count faces from the left, from 0.",
        )
    if box is not None:
        (left, top, across, down), (width, height) = box, statistics.frame_size
        if not (0 <= left + across / 2 < width and 0 <= top + down / 2 < height):
            return (
                "No face was found in the box, whose middle lies outside the frame.",
                f"Give its left, top, width and height within the {width}x{height} frame.",
            )
        return (
            "No face was found in the box.",
            "A whole face is needed: a patch of skin is not enough. The box only says which face "
            "to read, by its left, top, width and height.",
        )
    if scene.in_memory and _has_face_when_swapped(scene.snapshots):
        return "No face was found, but there is one if red and blue are swapped.", _GIVE_RGB
    return (
        "No face was found.",
        "A whole face is needed, well lit: a patch of skin is not enough. Point to a very small "
        "face with --box.",
    )


def _has_face_when_swapped(snapshots: list[Snapshot]) -> bool:
    pictures = (np.ascontiguousarray(each.picture[..., ::-1]) for each in snapshots[::3])
    return any(find_landmarks(picture) is not None for picture in pictures)


def recording_advice(trace: Trace, windows: Windows, scene: Scene) -> list[str]:
    """Returns what was poor about a recording in which a face was tracked."""
    faces = trace[trace.has_face]
    if np.isnan(windows.best_guess_bpm).all():
        return []
    red, green, _ = np.median(faces.skin, axis=0)
    size, fps = float(np.median(faces.pose[:, 2])), mean_fps(trace.times_s)
    away = 1 - trace.has_face.mean() - shown_s(scene.others) / trace.duration_s
    blue = "Use white light. If a program wrote this video, it may have swapped red and blue."
    checks = {
        f"The face is dim. {_MORE_LIGHT}": MIN_BRIGHTNESS <= max(red, green) < _DIM_FACE,
        "The face is overexposed, which clips the pulse. Lower the exposure or the light.": (
            green > _BRIGHT_FACE
        ),
        f"The face is only {size:.0f} pixels tall. Move closer.": size < _SMALL_FACE_PIXELS,
        "The head or the camera moves a lot. Prop up the camera, and keep still.": (
            _faces_per_s(faces, scene.statistics) > _RESTLESS_FACES_PER_S
            and "repeats" not in windows.status
        ),
        f"The face is out of view for {away:.0%} of the video. Keep it in the frame.": (
            away > 0.1 and not scene.others
        ),
        f"The video has {fps:.0f} frames a second. Record at 30.": fps < 20,
        f"The skin looks blue. {_GIVE_RGB if scene.in_memory else blue}": _is_blue(scene.snapshots),
        "The light flickers. Use daylight or a steady lamp.": (
            (windows.status == "flicker").mean() > 0.2 and windows.reliable.any()
        ),
    }
    if padded := _why_padded(trace):
        checks[" ".join(padded)] = True
    return [advice for advice, applies in checks.items() if applies]


def _faces_per_s(faces: Trace, statistics: TrackingStatistics) -> float:
    """Returns the head's mean speed in face sizes. Steps over a cut or a resize are no motion."""
    times_s = even_times(faces.times_s, 4)
    pose = resample(faces.pose, faces.times_s, times_s)
    speeds = 4 * np.linalg.norm(np.diff(pose[:, :2], axis=0), axis=1) / pose[1:, 2]
    counted = np.ones(len(speeds), bool)
    for jump_s in (*statistics.cuts_s, *statistics.resizes_s):
        counted &= abs(times_s[1:] - jump_s) > 0.75
    return float(speeds[counted].mean()) if counted.any() else 0.0


def _is_blue(snapshots: list[Snapshot]) -> bool:
    """Says whether the face is blue from the brow to the mouth. A blue mask or cap is not."""
    ratios = []
    for crop in (each.crop for each in snapshots if each.outline is not None):
        height, width, _ = crop.shape
        middle = crop[height // 4 : 3 * height // 4, 3 * width // 8 : 5 * width // 8]
        red, _, blue = np.array([band.mean((0, 1)) for band in np.array_split(middle, 3)]).T
        ratios.append((blue / (red + 1e-3)).min())
    return bool(ratios and np.median(ratios) > _BLUE_OVER_RED)


def video_warnings(times_s: np.ndarray, scene: Scene, rate_bpm: float | None) -> list[str]:
    """Returns what the user should know of the video, and of the choices that were made."""
    statistics, warnings = scene.statistics, []
    if statistics.faces_seen > 1 and statistics.choice.is_default:
        warnings.append(
            f"{statistics.faces_seen} faces were in view. The largest at the start was followed: "
            "choose another with --face or --box, or read them all with --face all."
        )
    cuts = f"The video cuts at {_times(statistics.cuts_s)}" if statistics.cuts_s else ""
    if shown_s(scene.others) >= _MIN_OTHER_S:
        change = f"{cuts}, and seems to show" if cuts else "The face changes, and seems to be"
        warnings.append(
            f"{change} another person from {scene.others[0].start_s:.0f} s. Only one person was "
            f"read, who is in view for {_spans(scene.segments)}. --face all reads each person."
        )
    elif cuts:
        warnings.append(f"{cuts}. A rate across a cut may be a little off.")
    if scene.repeats:
        warnings.append(
            f"The footage repeats from about {scene.repeats[0].start_s:.0f} s, as in a loop. "
            "What it shows again is no new evidence of a pulse."
        )
    if rate_bpm is not None and rate_bpm < _SLOW_BPM:
        warnings.append(
            "A rate this low can also come from slow motion, which a file need not show. If the "
            "video plays slower than life, state the rate at which it was captured with --fps."
        )
    steps_s = np.diff(times_s)
    gaps_s = steps_s[steps_s > MAX_GAP_S]
    if 0 < len(gaps_s) < len(steps_s) / 2:
        warnings.append(f"Frames are missing for {gaps_s.sum():.1f} s in all.")
    return warnings


def _times(times_s: Sequence[float]) -> str:
    return _listed([f"{time_s:.0f} s" for time_s in times_s])


def _spans(segments: Sequence[Segment]) -> str:
    return _listed([f"{each.start_s:.0f} to {each.end_s:.0f} s" for each in segments])


def _listed(items: list[str]) -> str:
    if len(items) > _MAX_LISTED:
        items = [*items[: _MAX_LISTED - 1], f"{len(items) - _MAX_LISTED + 1} more"]
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))
