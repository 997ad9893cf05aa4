"""The result of `estimate`, and its summary as stored in reading.json."""

import dataclasses
from typing import Any, Literal

import numpy as np

from jaxppg._core.progress import printable
from jaxppg.estimation.rate.vitals import Vitals
from jaxppg.estimation.rate.windows import Windows
from jaxppg.estimation.roi.stream import Snapshot

FORMAT_VERSION = 1
SPECTROGRAM_BPM = (36, 210)  # Its first and last rates, 1 bpm apart.

# The fields of a summary, with the decimals that they keep.
_READING_FIELDS = {
    "video": None,
    "heart_rate_bpm": 1,
    "reliable": None,
    "quality": 3,
    "quality_calibrated": None,
    "reason": None,
    "advice": None,
    "warnings": None,
    "method": None,
    "duration_s": 2,
    "fps": 2,
    "truncated": None,
    "faces_seen": None,
    "face_share": 3,
    "reliable_share": 3,
    "face": None,
    "face_box": 0,
    "cuts_s": 2,
    "rhythm": None,
}
_VITALS_FIELDS = {
    "sdnn_ms": 1,
    "rmssd_ms": 1,
    "hrv_quality": 3,
    "hrv_note": None,
    "breathing_rate_per_min": 1,
    "breathing_quality": 3,
    "breathing_note": None,
}


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Reading:
    """The heart rate in one video, or the reason that there is none.

    Attributes:
        video: The video's name.
        method: The name of the method that read the pulse.
        heart_rate_bpm: The median of the reliable windows. None where there is no reading.
        quality: From 0 to 1: the mean quality of the reliable windows, or of all of them where
            there is no reading.
        reason: Why there is no reading. None where there is one.
        advice: What to try, and what was poor about the recording.
        warnings: What was wrong with the file, and choices that were made for you.
        duration_s: The video's length.
        fps: The measured frame rate.
        truncated: Whether the file ends early.
        faces_seen: The most faces in view at once.
        times_s: [T], each frame's seconds from the first.
        pulse: [T], rising with blood volume, in no unit. 0 where there is no face.
        has_face: [T] bool, whether this person's face is in view.
        windows: The rate and its quality over time.
        vitals: Beat times, heart rate variability and breathing.
        spectrogram: [windows, 175], each window's share of power at 36, 37, ... 210 bpm.
        snapshots: A few frames and their crops, for the report.
        face: With `face="all"`, this person's number from the left, from 0. Otherwise None.
        face_box: Left, top, width and height of the face, in pixels, where it was first seen.
        cuts_s: The times of the video's cuts.
        quality_calibrated: Whether a quality is the probability that the rate is within 5 bpm, as
            it is for the shipped PulseNet and POS. Otherwise it only ranks windows.
    """

    video: str
    method: str
    heart_rate_bpm: float | None
    quality: float
    reason: str | None
    advice: list[str]
    warnings: list[str]
    duration_s: float
    fps: float | None
    truncated: bool
    faces_seen: int
    times_s: np.ndarray
    pulse: np.ndarray
    has_face: np.ndarray
    windows: Windows
    vitals: Vitals
    spectrogram: np.ndarray
    snapshots: list[Snapshot]
    face: int | None = None
    face_box: tuple[float, float, float, float] | None = None
    cuts_s: tuple[float, ...] = ()
    quality_calibrated: bool = False

    @property
    def reliable(self) -> bool:
        """Whether there is a reading."""
        return self.heart_rate_bpm is not None

    @property
    def rhythm(self) -> Literal["regular", "irregular"] | None:
        """Whether the beats are evenly spaced, or None where they cannot tell. No diagnosis."""
        return self.vitals.rhythm

    @property
    def face_share(self) -> float:
        """The share of frames that show the face."""
        return float(self.has_face.mean())

    @property
    def reliable_share(self) -> float:
        """The share of windows that are reliable."""
        return float(self.windows.reliable.mean())

    @property
    def quality_text(self) -> str:
        """The quality in words. One that is no probability is not shown as one."""
        if self.quality_calibrated:
            return f"quality {self.quality:.2f}"
        return f"uncalibrated score {10 * self.quality:.0f} of 10"

    def summary(self) -> dict[str, Any]:
        """Returns the figures in JSON's own types, as `jaxppg estimate --json` prints them."""
        fields = {}
        for owner, names in ((self, _READING_FIELDS), (self.vitals, _VITALS_FIELDS)):
            for name, decimals in names.items():
                fields[name] = _rounded(getattr(owner, name), decimals)
        return {**fields, "format_version": FORMAT_VERSION}

    def __str__(self) -> str:
        name = printable(self.video) + ("" if self.face is None else f", face {self.face}")
        if self.heart_rate_bpm is None:
            return f"{name}: no reading. {self.reason} {self.advice[0]}"
        parts = [
            f"{name}: {self.heart_rate_bpm:.1f} bpm ({self.quality_text}, reliable "
            f"for {self.reliable_share:.0%} of {self.duration_s:.0f} s)"
        ]
        if self.rhythm == "irregular":
            parts.append("irregular rhythm (not a diagnosis)")
        variability = {"SDNN": self.vitals.sdnn_ms, "RMSSD": self.vitals.rmssd_ms}
        parts += [f"{key} {ms:.0f} ms" for key, ms in variability.items() if ms is not None]
        if self.vitals.breathing_rate_per_min is not None:
            parts.append(f"{self.vitals.breathing_rate_per_min:.0f} breaths a minute")
        return ", ".join(parts)

    def __repr__(self) -> str:
        return f"<Reading {self}>"


def unread_summary(video: str, reason: str) -> dict[str, Any]:
    """Returns the summary of a video that could not be read, with the fields of any other."""
    return {
        **dict.fromkeys([*_READING_FIELDS, *_VITALS_FIELDS]),
        "video": video,
        "reliable": False,
        "quality": 0.0,
        "quality_calibrated": False,
        "reason": reason,
        "advice": [],
        "warnings": [],
        "cuts_s": [],
        "format_version": FORMAT_VERSION,
    }


def _rounded(value: Any, decimals: int | None) -> Any:
    if value is None or decimals is None:
        return value
    if isinstance(value, tuple):
        return [_rounded(each, decimals) for each in value]
    return round(float(value), decimals or None)
