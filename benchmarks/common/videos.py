"""The videos that the benchmarks of `estimate` read."""

import itertools
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import av
import cv2
import numpy as np

from benchmarks.common.ratios import Unavailable
from jaxppg._core.files import atomic_path, cache_dir
from jaxppg._core.hashing import digest, file_state, sha256
from jaxppg.faces.detector import detect_faces


def real_data(name: str, variable: str) -> Path:
    """The folder that an environment variable names."""
    folder = os.environ.get(variable)
    if not folder or not Path(folder).is_dir():
        raise Unavailable(f"{name} is missing. Set {variable} to its folder.")
    return Path(folder)


def ubfc_videos() -> list[Path]:
    return sorted(real_data("UBFC-rPPG", "JAXPPG_UBFC_DIR").glob("*/vid.*"))


def ubfc_pulse(video: Path) -> np.ndarray:
    """The contact pulse, a value a frame."""
    return np.loadtxt(video.with_name("ground_truth.txt"))[0]


def phone_video(source: Path, seconds: int) -> Path:
    """Returns a real clip as an upright phone would store it, made once and then cached.

    That is 1920x1080 with a rotation tag, in H.264 at 17 Mb/s. Added noise stands in for the
    sensor's, without which an enlarged picture would not use that rate.
    """
    path = cache_dir() / "benchmarks" / f"phone-{digest([file_state(source), seconds])}.mp4"
    if path.exists():
        return path
    rng, left = np.random.default_rng(0), None
    noise = rng.integers(0, 5, (1200, 2048), np.uint8)
    with atomic_path(path) as scratch, av.open(source) as clip, av.open(scratch, "w") as out:
        rate = clip.streams.video[0].average_rate.limit_denominator(1001)
        stream = out.add_stream("libx264", rate=rate, options={"preset": "superfast"})
        stream.width, stream.height, stream.bit_rate = 1920, 1080, 17_000_000
        stream.set_display_rotation(-90)
        for picture in itertools.islice(clip.decode(video=0), round(seconds * rate)):
            rgb, width = picture.to_ndarray(format="rgb24"), picture.height * 9 // 16
            if left is None:
                left = int(
                    np.clip(detect_faces(rgb)[0].centre[0] - width / 2, 0, picture.width - width)
                )
            middle = rgb[:, left : left + width]
            stored = cv2.resize(cv2.rotate(middle, cv2.ROTATE_90_COUNTERCLOCKWISE), (1920, 1080))
            planes = cv2.cvtColor(stored, cv2.COLOR_RGB2YUV_I420)  # Luma stays under 236.
            y, x = rng.integers(0, 120, 2)
            planes[:1080] += noise[y : y + 1080, x : x + 1920]
            out.mux(stream.encode(av.VideoFrame.from_ndarray(planes, "yuv420p")))
        out.mux(stream.encode(None))
    return path


def synthetic_video(
    name: str, overrides: Mapping[str, Any], index: int = 0, split: str = "test"
) -> tuple[Path, dict[str, np.ndarray]]:
    """A synthetic clip's file and its labels with `time_s`, made once and then cached."""
    from jaxppg.synth.config import synth_config
    from jaxppg.synth.versions import GENERATOR_VERSION

    config = synth_config(name, overrides)
    key = sha256([repr((GENERATOR_VERSION, config, index, split)).encode()])[:16]
    folder = cache_dir() / "benchmarks" / key
    if not folder.exists():
        from jaxppg.synth.stored import make_clip
        from jaxppg.video.encode import write_video

        clip = make_clip(config, index, split)
        with atomic_path(folder) as scratch:
            video = scratch / f"video{clip.encoding.suffix}"
            write_video(video, clip.unsaved_frames(), clip.fps, clip.encoding)
            np.savez(scratch / "labels.npz", time_s=clip.times_s, **clip.labels)
    with np.load(folder / "labels.npz") as labels:
        return next(folder.glob("video.*")), dict(labels)
