"""Scores one method on one dataset, from the files to the summary."""

import contextlib
import dataclasses
import os
from collections.abc import Iterable, Iterator
from functools import cached_property, partial
from typing import Any, Self

from jaxppg import __version__
from jaxppg._core.config import unknown_name
from jaxppg._core.errors import DataError, VideoError
from jaxppg._core.files import local_path
from jaxppg._core.progress import say, warn
from jaxppg._core.records import Clip, CropSpec
from jaxppg.datasets import timing
from jaxppg.datasets.cache.index import Report
from jaxppg.datasets.discovery import check_available, find_recordings
from jaxppg.datasets.preparation import prepare
from jaxppg.datasets.readers.frames import number_order
from jaxppg.datasets.recording import Flag, Recording
from jaxppg.datasets.source import Source
from jaxppg.estimation.bvp.checked import checked
from jaxppg.evaluation.conditions import Condition, get_condition
from jaxppg.evaluation.leakage import Identity, recorded_marks, trained_subjects
from jaxppg.evaluation.protocols import Protocol, get_protocol
from jaxppg.evaluation.scoring import ClipScore, score_clips
from jaxppg.evaluation.summary import summarise
from jaxppg.methods.base import Method
from jaxppg.methods.neural import NeuralMethod
from jaxppg.methods.registry import load_method

FORMAT_VERSION = 1
BUILT_IN_GROUPS = ("subject", "clip", "rate_range")
USUAL_GROUPS = ("skin_type", "rate_range", "subject")


@dataclasses.dataclass(frozen=True)
class Evaluation:
    """The scores that `evaluate` returns.

    Attributes:
        metrics: As in `metrics.json`: `mae_bpm` and the other scores, their `intervals` and
            `groups`, and what was scored and how.
        scores: One for each clip, with [W] arrays such as `rate_bpm` and `reference_bpm`.
        report: Which recordings were found, used, failed and flagged.
    """

    metrics: dict[str, Any]
    scores: list[ClipScore]
    report: Report


def evaluate(
    source: Source,
    method: str | Method | None = None,
    *,
    checkpoint: str | os.PathLike[str] | None = None,
    protocol: str | Protocol = "default",
    condition: str | Condition | None = None,
    groups: Iterable[str] | None = None,
    include_trained: bool = False,
    workers: int | None = None,
) -> Evaluation:
    """Scores a method's heart rate, in bpm, against a dataset's labels.

    Args:
        source: The recordings, as in `Source("ubfc_rppg", "path/to/it")`.
        method: A name such as "pos", or a `Method`. By default it is the shipped network.
        checkpoint: Weights for a network: our file, a run's folder or a PyTorch file.
        protocol: A `Protocol`, or a name: "default", "wide", or a paper's, such as "mcduff".
        condition: A degradation to apply to the video first, or its name, such as "dim" or
            "handheld". Degraded crops are not cached.
        groups: Attributes to break the scores down by, or "subject", "clip" or "rate_range".
        include_trained: Whether to score the people that the weights trained or validated on.
        workers: Processes that crop faces into the cache. By default there is one a core.

    Returns:
        The scores, overall and for each clip.

    Raises:
        JaxppgError: A name is wrong, the weights trained on everyone, or a recording cannot be
            used and `source` does not `allow_partial`.
    """
    protocol = get_protocol(protocol) if isinstance(protocol, str) else protocol
    if isinstance(condition, str):
        condition = get_condition(condition) if condition else None
    weights = None if checkpoint is None else local_path(checkpoint)
    check_available(source)
    if not isinstance(method, Method):
        method = load_method(method, weights)

    as_run = method if source.name == "prepared" else checked(method)
    clips = (
        _DegradedClips(source, as_run.crop, condition)
        if condition
        else prepare(source, as_run.crop, workers=workers, recrop=True)
    )
    trained: list[str] = []
    if isinstance(method, NeuralMethod) and (marks := recorded_marks(method.weights, weights)):
        trained = sorted(trained_subjects(marks, source, clips.infos), key=number_order)
    if trained and not include_trained:
        if not (others := {info.subject for info in clips.infos} - {*trained}):
            raise DataError(
                f"The weights trained on all {len(trained)} of these people, so a score would "
                "mislead. Score other people, or set include_trained (--include-trained)."
            )
        clips = clips.select(others)
        warn(f"Leaving out the {len(trained)} people that the weights trained on.")
    scores = score_clips(as_run, clips, protocol)
    report = clips.report
    summary = summarise(scores, _known_groups(groups, scores))
    if outside := summary["windows_outside_band"]:
        warn(protocol.outside_note(outside))
    elif not summary["windows"]:
        raise DataError(f"No clip of {report.dataset} has a reference rate. Check its labels.")
    metrics = {
        "format_version": FORMAT_VERSION,
        **summary,
        "method": method.name,
        "checkpoint": checkpoint,
        "trained_subjects": trained,
        "include_trained": include_trained,
        "condition": condition.name if condition else None,
        "protocol": dataclasses.asdict(protocol),
        "source": dataclasses.asdict(source),
        "recordings": report.to_dict(),
        "jaxppg_version": __version__,
    }
    return Evaluation(metrics, scores, report)


def _known_groups(groups: Iterable[str] | None, scores: list[ClipScore]) -> list[str]:
    if groups is None:
        return list(USUAL_GROUPS)
    groups = [groups] if isinstance(groups, str) else list(groups)
    known = {*BUILT_IN_GROUPS, *(name for score in scores for name in score.attributes)}
    for group in groups:
        if group not in known:
            raise unknown_name("group", group, known)
    return groups


class _DegradedClips:
    """Clips cropped one at a time from degraded frames. `report` is whole once they are read."""

    def __init__(self, source: Source, crop: CropSpec, condition: Condition) -> None:
        self._source, self._crop, self._condition = source, crop, condition
        self._recordings = find_recordings(source)
        self._failures: dict[str, str] = {}
        self._flags: dict[str, list[Flag]] = {}
        self.report = Report(source.name, len(self._recordings), self._failures, self._flags)

    @cached_property
    def infos(self) -> list[Identity]:
        def labels_digest(recording: Recording) -> str:
            with contextlib.suppress(DataError):  # It is reported when the clip is read.
                return recording.reference_digest()
            return ""

        return [Identity(x.subject, x.name, labels_digest(x)) for x in self._recordings]

    def select(self, subjects: set[str]) -> Self:
        self._recordings = [x for x in self._recordings if x.subject in subjects]
        return self

    def __iter__(self) -> Iterator[Clip]:
        for number, recording in enumerate(self._recordings, 1):
            name, flags = recording.name, list[Flag]()
            say(f"Degrading and cropping {name}: {number}/{len(self._recordings)}")
            try:
                yield recording.to_clip(self._crop, partial(self._condition, clip_name=name), flags)
            except (DataError, VideoError) as error:
                if not self._source.allow_partial:
                    raise DataError(
                        f"{name} cannot be used: {error} Fix it, exclude it, or set "
                        "allow_partial (--allow-partial) to go on without it."
                    ) from error
                self._failures[name] = str(error)
            # What the degradation does to the face's timing says nothing of the labels.
            if doubts := [flag for flag in flags if flag.kind not in timing.KINDS]:
                self._flags[name] = doubts
