"""Synthetic videos that many tests read. Each is made once, however many workers ask."""

import dataclasses
from pathlib import Path

import numpy as np
from filelock import FileLock

from jaxppg._core.files import atomic_path
from jaxppg.synth.config import synth_config
from jaxppg.synth.stored import make_clip
from jaxppg.video.encode import write_video

FACE_BPM = 72.0
UBFC_BPM = {"subject1": 60.0, "subject2": 84.0, "subject3": 105.0}
# One shape for every clip, so that the generator compiles once.
SHAPE = {"height": 128, "width": 128, "duration_s": 20.0}


@dataclasses.dataclass(frozen=True)
class FaceVideo:
    path: Path
    heart_rate_bpm: float
    times_s: np.ndarray
    pulse: np.ndarray


def _write_person(folder, person, rate_bpm, frames):
    steady = {"rate_bpm": (rate_bpm, rate_bpm), "drift": (0.0, 0.0), "strength": (0.02, 0.02)}
    easy = {"pulse": steady, "portrait.activity": (0.2, 0.2), "codec.crf": (8.0, 8.0)}
    clip = make_clip(synth_config("portraits", SHAPE | easy), person, "test")
    kept = (frame for _, frame in zip(range(frames), clip.unsaved_frames(), strict=False))
    write_video(folder / "vid.mp4", kept, clip.fps, clip.encoding)
    rows = [clip.labels["pulse"], clip.labels["heart_rate_bpm"], clip.times_s]
    np.savetxt(folder / "ground_truth.txt", np.array(rows)[:, :frames])


def _once(folder, make):
    folder.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(folder.with_suffix(".lock")):
        if not folder.exists():
            with atomic_path(folder) as scratch:
                make(scratch)
    return folder


def face_video(folder):
    _once(folder, lambda scratch: _write_person(scratch, 0, FACE_BPM, 600))
    pulse, _, times_s = np.loadtxt(folder / "ground_truth.txt")
    return FaceVideo(folder / "vid.mp4", FACE_BPM, times_s, pulse)


def ubfc_folder(folder):
    def make(scratch):
        for person, (subject, rate_bpm) in enumerate(UBFC_BPM.items()):
            _write_person(scratch / subject, person, rate_bpm, 240)

    return _once(folder, make)
