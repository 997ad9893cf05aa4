"""What is known of a prepared dataset without reading its frames."""

import dataclasses
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from jaxppg._core.errors import DataError
from jaxppg._core.files import write_json
from jaxppg._core.progress import printable
from jaxppg._core.records import CropSpec
from jaxppg.datasets.recording import Flag

FORMAT_VERSION = 1
INDEX_NAME = "clips.json"


@dataclasses.dataclass(frozen=True)
class Report:
    """Which recordings of a dataset were found, used, failed and flagged.

    Attributes:
        dataset: The dataset's title.
        found: How many recordings passed the source's filters.
        failures: The reason, for each recording that could not be used.
        flags: Warnings, for each recording that was used and has any.
        published: How many recordings the whole dataset has, where that is known.
    """

    dataset: str
    found: int
    failures: Mapping[str, str]
    flags: Mapping[str, Sequence[Flag]]
    published: int | None = None

    @property
    def used(self) -> int:
        """How many recordings gave a clip."""
        return self.found - len(self.failures)

    @property
    def complete(self) -> bool:
        """Whether every recording that was found was used."""
        return not self.failures

    def summary(self, most_lines: int | None = None) -> str:
        """Returns the counts, and up to `most_lines` lines of failures and flags."""
        return "\n".join(self.lines(most_lines))

    def lines(self, most_lines: int | None = None) -> list[str]:
        """Returns the lines of `summary`, which are safe to print."""
        partial = "" if self.complete else " This is a PARTIAL dataset."
        fewer = self.published and self.found < self.published
        of_all = f" of the {self.published} published" if fewer else ""
        counts = (
            f"{self.dataset}: found {self.found}{of_all}, used {self.used}, "
            f"failed {len(self.failures)}, flagged {len(self.flags)}.{partial}"
        )
        lines = [f"  failed {name}: {reason}" for name, reason in self.failures.items()]
        for name, flags in self.flags.items():
            lines += [f"  {flag.kind} {name}: {flag.message}" for flag in flags]
        if most_lines is not None and len(lines) > most_lines:
            lines[most_lines:] = [f"  and {len(lines) - most_lines} more"]
        return [printable(line) for line in (counts, *lines)]

    def to_dict(self) -> dict[str, Any]:
        """Returns the report as JSON values."""
        return {
            "dataset": self.dataset,
            "published": self.published,
            "found": self.found,
            "used": self.used,
            "complete": self.complete,
            "failures": dict(self.failures),
            "flags": {name: [f._asdict() for f in flags] for name, flags in self.flags.items()},
        }

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> "Report":
        """Reads what `to_dict` returned."""
        flags = {name: [Flag(**f) for f in found] for name, found in values["flags"].items()}
        return cls(
            values["dataset"], values["found"], values["failures"], flags, values["published"]
        )


@dataclasses.dataclass(frozen=True)
class ClipInfo:
    """What is known of a prepared clip without reading its frames.

    Attributes:
        name: The recording's name.
        subject: The person.
        frames: How many frames it has.
        duration_s: From the first frame to the last.
        heart_rate_bpm: The mean labelled rate, or 0 for a clip with no pulse.
        attributes: JSON values, such as `skin_type` and `sex`.
        flags: Warnings about its video or labels.
        key: Its name in the cache.
        stored_bytes: The size of its shard.
        segment_starts_s: The time of each stored segment's first frame.
        face_spans_s: The stretches that show a face, as (start, end).
        reference_digest: The same for two clips whose label files are copies.
        timing_version: The version of the check that gave its `lagging` or `inverted` flag.
        crop_version: The version of the tracker that cut it.
    """

    name: str
    subject: str
    frames: int
    duration_s: float
    heart_rate_bpm: float
    attributes: Mapping[str, Any]
    flags: tuple[Flag, ...]
    key: str
    stored_bytes: int
    segment_starts_s: Sequence[float]
    face_spans_s: Sequence[Sequence[float]]
    reference_digest: str
    timing_version: int = 1
    crop_version: int = 1

    @property
    def fps(self) -> float:
        """The mean frame rate."""
        return (self.frames - 1) / self.duration_s

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> "ClipInfo":
        """Reads the fields as they are stored."""
        return cls(**{**values, "flags": tuple(Flag(*flag) for flag in values["flags"])})


@dataclasses.dataclass(frozen=True)
class Index:
    """The content of a dataset's `clips.json`."""

    key: str
    crop: CropSpec
    clips: Sequence[ClipInfo]
    files: Sequence[str]  # Each clip's shard.
    report: Report


def write_index(folder: Path, index: Index) -> None:
    """Writes a dataset's `clips.json`."""
    content = {
        "format_version": FORMAT_VERSION,
        "key": index.key,
        "crop": dataclasses.asdict(index.crop),
        "report": index.report.to_dict(),
        "files": index.files,
        "clips": [vars(clip) for clip in index.clips],
    }
    write_json(folder / INDEX_NAME, content)


def read_index(folder: Path) -> Index:
    """Reads a dataset's `clips.json`, and checks that each shard is there at its full size."""
    path = folder / INDEX_NAME
    if not path.is_file():
        raise DataError(
            f"{folder} is not a prepared dataset, since it has no {INDEX_NAME}. "
            "Give the folder that `jaxppg prepare` printed."
        )
    try:
        content = json.loads(path.read_bytes())
        if content["format_version"] != FORMAT_VERSION:
            raise DataError(
                f"{folder} is in format {content['format_version']}, and this jaxppg reads "
                f"format {FORMAT_VERSION}. Prepare the dataset again."
            )
        clips = [ClipInfo.from_dict(clip) for clip in content["clips"]]
        for clip, name in zip(clips, content["files"], strict=True):
            if Path(name).name != name or (folder / name).stat().st_size != clip.stored_bytes:
                raise ValueError(f"{name} is not whole")
        report = Report.from_dict(content["report"])
        return Index(content["key"], CropSpec(**content["crop"]), clips, content["files"], report)
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise DataError(f"{folder} is corrupt ({error}). Copy or prepare it again.") from error
