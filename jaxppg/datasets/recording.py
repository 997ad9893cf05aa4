"""One labelled video before cropping, real or synthetic."""

import abc
import dataclasses
from collections.abc import Callable, Iterator, Mapping
from typing import Any, Literal, NamedTuple

import numpy as np

from jaxppg._core.errors import DataError
from jaxppg._core.records import Clip, CropSpec
from jaxppg.faces.crop import Crop, CropStream
from jaxppg.video.frame import Frame

FlagKind = Literal[
    "truncated",
    "video",
    "no_face",
    "gaps",
    "flat",
    "clipped",
    "lagging",
    "inverted",
    "duplicate",
    "outdated",
]


class Flag(NamedTuple):
    """A warning about a recording that is still used.

    Attributes:
        kind: Such as "truncated", "lagging" or "duplicate".
        message: What was found, and what to do.
    """

    kind: FlagKind
    message: str


Change = Callable[[Iterator[Frame]], Iterator[Frame]]

_LEAST_FACE_SHARE = 0.9


class NoFaceError(DataError):
    """No frame of a recording shows a face."""


@dataclasses.dataclass(frozen=True)
class Labelled:
    """All of a clip but its pixels, for the frames that the reference covers."""

    kept: slice  # Which of the crops those are.
    times_s: np.ndarray
    has_face: np.ndarray
    labels: dict[str, np.ndarray]
    flags: list[Flag]


class Recording(abc.ABC):
    """One labelled video, real or synthetic, before the face is cropped.

    Listing recordings is cheap. Nothing is decoded or rendered until it is asked for.
    """

    @property
    @abc.abstractmethod
    def name(self) -> str:
        """The name, which is unique within the dataset."""

    @property
    @abc.abstractmethod
    def subject(self) -> str:
        """The person."""

    @property
    @abc.abstractmethod
    def attributes(self) -> Mapping[str, Any]:
        """JSON values to filter and group by, such as `skin_type`."""

    @abc.abstractmethod
    def fingerprint(self) -> Any:
        """Returns JSON values that change whenever the frames or the labels would."""

    @abc.abstractmethod
    def frames(self, flags: list[Flag] | None = None) -> Iterator[Frame]:
        """Yields whole frames, on times from 0. Problems are added to `flags`."""

    @abc.abstractmethod
    def labels(self, times_s: np.ndarray, flags: list[Flag] | None = None) -> dict[str, np.ndarray]:
        """Returns `pulse`, `heart_rate_bpm` and any other labels at the frames' times, [T] each.

        The pulse is NaN before the reference starts and after it ends.
        """

    def skin_masks(self) -> Iterator[np.ndarray]:
        """Yields each frame's skin mask, [H, W] in [0, 1]. Only synthetic clips have them."""
        raise DataError(f"{self.name} has no skin masks. Only synthetic clips have them.")

    def reference_digest(self) -> str:
        """Returns a checksum of the labels, to find copies by. Empty if unknown."""
        return ""

    def to_clip(
        self, crop: CropSpec, change: Change | None = None, flags: list[Flag] | None = None
    ) -> Clip:
        """Crops the face in memory, with no cache. `change` alters the whole frames first."""
        pixels: list[np.ndarray] = []
        done = self.stream(crop, lambda cut: pixels.append(cut.pixels), change)
        if flags is not None:
            flags.extend(done.flags)
        return Clip(
            name=self.name,
            subject=self.subject,
            frames=np.stack(pixels[done.kept]),
            times_s=done.times_s,
            has_face=done.has_face,
            pulse=done.labels["pulse"],
            heart_rate_bpm=done.labels["heart_rate_bpm"],
            attributes=self.attributes,
        )

    def stream(
        self, crop: CropSpec, take: Callable[[Crop], object], change: Change | None = None
    ) -> Labelled:
        """Passes each crop to `take` as it is made, and then returns the labels."""
        flags: list[Flag] = []
        recorded_s: list[float] = []

        def recorded() -> Iterator[Frame]:
            for frame in self.frames(flags):
                recorded_s.append(frame.time_s)
                yield frame

        shown_s, faces, stream = [], [], CropStream(crop)
        for cut in stream.crops(change(recorded()) if change else recorded()):
            take(cut)
            shown_s.append(cut.time_s)
            faces.append(cut.face is not None)
        if len(shown_s) < 2:
            raise DataError("It has fewer than two frames. Check that the video is whole.")

        times_s = np.array(shown_s, np.float64)
        labels = self.labels(np.array(recorded_s), flags)
        if shown_s != recorded_s:
            labels = {name: np.interp(times_s, recorded_s, x) for name, x in labels.items()}
        covered = np.flatnonzero(np.isfinite(labels["pulse"]))
        if len(covered) < 2:
            raise DataError(
                "Its labels and frames share no time. Set label_offset_s to align them."
            )
        kept = slice(int(covered[0]), int(covered[-1]) + 1)
        has_face = (np.array(faces) & stream.shows_main_person(times_s))[kept]
        if has_face.mean() < _LEAST_FACE_SHARE:
            flags.append(Flag("no_face", f"{1 - has_face.mean():.0%} of the frames show no face."))
        labels = {name: np.asarray(x[kept], np.float32) for name, x in labels.items()}
        return Labelled(kept, times_s[kept] - times_s[kept][0], has_face, labels, flags)
