"""Gives a recording a rhythm that is known, by moving its beats to new times."""

from collections.abc import Iterator
from pathlib import Path

import av
import cv2
import numpy as np

from benchmarks.common.videos import ubfc_pulse
from jaxppg._core.files import atomic_path, cache_dir
from jaxppg.faces.detector import detect_faces
from jaxppg.signals import bandpass, even_times, find_beats, mean_fps, peak_rate_bpm, window_starts
from jaxppg.video.encode import REPEATABLE_X264

FPS = 30
RHYTHMS = ("varied", "paced", "irregular")
_SIDE = 352  # Only this square about the face is kept, which saves most of the time.


def retimed_video(video: Path, rhythm: str, number: int) -> tuple[Path, np.ndarray]:
    """Returns a clip of UBFC-rPPG with a new rhythm, and its beats. It is made once, and cached."""
    path = cache_dir() / "benchmarks" / "rhythms" / f"{rhythm}-{video.parent.name}.mp4"
    if not path.exists():
        with av.open(str(video)) as container:
            first = next(container.decode(video=0)).to_ndarray(format="rgb24")
        times_s, squares = read_square(video, detect_faces(first)[0].centre)
        contact = ubfc_pulse(video)[: len(times_s)]
        beats_s = contact_beats_s(times_s[: len(contact)], contact)
        new_s = new_beats_s(beats_s, rhythm, len(RHYTHMS) * number + RHYTHMS.index(rhythm))
        with atomic_path(path.with_suffix(".npy")) as scratch:
            np.save(scratch, new_s)
        write_retimed(path, times_s, squares, source_times_s(beats_s, new_s))
    return path, np.load(path.with_suffix(".npy"))


def new_beats_s(beats_s: np.ndarray, rhythm: str, seed: int) -> np.ndarray:
    """Returns as many beats, from time 0, whose intervals vary about the same median."""
    rng, median_s, times_s = np.random.default_rng(seed), np.median(np.diff(beats_s)), [0.0]
    for _ in beats_s[1:]:
        if rhythm == "paced":  # As in slow breathing.
            change = 0.15 * np.sin(2 * np.pi * 0.1 * times_s[-1])
        else:
            change = {"varied": 0.07, "irregular": 0.2}[rhythm] * rng.normal()
        times_s.append(times_s[-1] + median_s * np.exp(change))
    return np.array(times_s)


def source_times_s(beats_s: np.ndarray, new_s: np.ndarray) -> np.ndarray:
    """Returns the time in the recording that each frame of the new video shows."""
    return np.interp(np.arange(int(new_s[-1] * FPS)) / FPS, new_s, beats_s)


def contact_beats_s(times_s: np.ndarray, pulse: np.ndarray) -> np.ndarray:
    """Returns the systolic peaks of a contact PPG."""
    even_s, fps = even_times(times_s), mean_fps(times_s)
    pulse = np.interp(even_s, times_s, pulse)
    starts, size = window_starts(len(pulse), fps, 8.0, 1.0)
    rates_bpm = peak_rate_bpm(bandpass(pulse, fps)[starts[:, None] + np.arange(size)], fps)
    rate_bpm = np.interp(np.arange(len(pulse)), starts + size / 2, rates_bpm)
    return even_s[0] + find_beats(pulse, fps, rate_bpm).times_s


def read_square(video: Path, centre: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
    """Returns the frames' times, and a square of each about `centre`, as planar YUV 4:2:0."""
    times_s, squares = [], []
    with av.open(str(video)) as container:
        for frame in container.decode(video=0):
            width, height = frame.width, frame.height
            corner = np.clip(centre - _SIDE / 2, 0, (width - _SIDE, height - _SIDE))
            x, y = (corner // 2).astype(int)
            planes, half = frame.to_ndarray(format="yuv420p"), _SIDE // 2
            chroma = planes[height:].reshape(2, height // 2, width // 2)
            luma = planes[2 * y : 2 * y + _SIDE, 2 * x : 2 * x + _SIDE]
            squares.append(np.r_[luma, chroma[:, y : y + half, x : x + half].reshape(-1, _SIDE)])
            times_s.append(frame.time)
    return np.array(times_s) - times_s[0], squares


def write_retimed(
    path: Path, times_s: np.ndarray, squares: list[np.ndarray], shown_s: np.ndarray
) -> None:
    """Blends the frames onto the times `shown_s`, and saves them in H.264 at CRF 8."""

    def blended() -> Iterator[np.ndarray]:
        for position in np.interp(shown_s, times_s, np.arange(len(times_s))):
            before = min(int(position), len(squares) - 2)
            share = position - before
            yield cv2.addWeighted(squares[before], 1 - share, squares[before + 1], share, 0)

    with atomic_path(path) as scratch, av.open(str(scratch), "w", format="mp4") as container:
        options = {"crf": "8", "preset": "ultrafast", **REPEATABLE_X264}
        stream = container.add_stream("libx264", FPS, options=options)
        stream.width = stream.height = _SIDE
        for planes in blended():
            container.mux(stream.encode(av.VideoFrame.from_ndarray(planes, format="yuv420p")))
        container.mux(stream.encode(None))
