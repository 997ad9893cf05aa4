"""An experiment's named data for a given split: prepared clips, or a bank for online synthesis."""

import dataclasses
from pathlib import Path
from typing import Any

from jaxppg._core.hashing import digest
from jaxppg._core.progress import say
from jaxppg._core.records import CropSpec
from jaxppg.datasets import synthetic
from jaxppg.datasets.clipset import ClipSet
from jaxppg.datasets.preparation import prepare
from jaxppg.datasets.source import Source
from jaxppg.experiments.config import Experiment
from jaxppg.experiments.splits import Split, check_no_overlap, plan_splits
from jaxppg.experiments.stages import priors
from jaxppg.experiments.stages.conditions import DegradedClips
from jaxppg.experiments.stages.kept_splits import KeptSplits
from jaxppg.synth.bank import FaceBank, face_bank
from jaxppg.synth.config import SynthConfig
from jaxppg.synth.versions import ONLINE_VERSION


@dataclasses.dataclass(frozen=True)
class OnlineSet:
    """A source whose clips are made inside the training step."""

    config: SynthConfig
    bank: FaceBank
    key: str  # Equal for two sets only if they give the same clips.
    duration_s: float  # Of the video that the source would have if it were stored, for `epochs`.


class ExperimentData:
    """Prepares each set when it is first asked for, and gives only the subjects of a role."""

    def __init__(
        self, experiment: Experiment, crop: CropSpec, workdir: Path, workers: int | None
    ) -> None:
        """`crop` is the main method's. Another method's clips are prepared when it asks."""
        self._kept = KeptSplits(experiment, workdir)
        self._experiment, self._crop = self._kept.experiment(), crop
        self._workdir, self._workers = workdir, workers
        self._prepared: dict[tuple[str, CropSpec], ClipSet] = {}
        self._online: dict[str, OnlineSet] = {}
        self.reports: dict[str, dict[str, Any]] = {}  # What was found, used and failed.

    def splits(self) -> list[Split]:
        """Returns each fold's subjects. It refuses an overlap before any training starts."""
        data = self._experiment.data
        names = [name for name in self._experiment.used if not data[name].source_sets]
        stored = {name: self.whole(name).subjects for name in names if not data[name].online}
        splits = plan_splits(self._experiment, stored, self._kept.folds)
        for split in splits:
            for name in sorted({*names} - {*stored}):
                self.online(name, split)
        return splits

    def training(self, name: str, split: Split) -> ClipSet:
        """Returns a stored set's training clips."""
        if not self._experiment.data[name].source_sets:
            return self.whole(name).select(split.train[name])
        clips = self._prepare(name, self.source(name, split), self._crop)
        self._check_subjects(name, clips.subjects, split)
        return clips

    def online(self, name: str, split: Split) -> OnlineSet:
        """Returns an online set, with its face bank."""
        source = self.source(name, split)
        config, key = synthetic.config_key(source)
        # Of an avatar source, as many takes are rendered as it would have clips if it were stored.
        count = -(-source.clips // config.clips_per_person) if config.kind == "avatar" else None
        key = digest(["online", ONLINE_VERSION, key, source.split, *filter(None, [count])])
        if key not in self._online:
            say(f"{name}: making the face bank")
            bank = face_bank(config, count=count, split=source.split, crop=self._crop)
            self._online[key] = OnlineSet(config, bank, key, 0.0)
        subjects = self._online[key].bank.subjects
        self._check_subjects(name, subjects, split)
        self.reports[name] = {
            "online": True,
            "subjects": list(subjects),
            "complete": True,
            "summary": f"synthetic: made in the training step, from {len(subjects)} faces.",
        }
        return dataclasses.replace(self._online[key], duration_s=source.clips * config.duration_s)

    def validation(self, name: str, split: Split) -> ClipSet:
        """Returns a set's validation clips."""
        return self.whole(name).select(split.validation[name])

    def test(self, name: str, split: Split, crop: CropSpec) -> ClipSet | DegradedClips:
        """Returns a set's test clips, in a method's crop and under the set's condition."""
        data, clips = self._experiment.data[name], self.whole(name, crop).select(split.test[name])
        if data.condition:
            return DegradedClips(clips, data.source, data.condition, self._workdir)
        return clips

    def source(self, name: str, split: Split) -> Source:
        """Returns the set's source, with its real priors from the split's training people."""
        data = self._experiment.data[name]
        taken: dict[str, Any] = {}
        if data.rates_from:
            clips = self.training(data.rates_from, split)
            taken["pulse.kde_rates_bpm"] = priors.rates_bpm(clips, means=data.mean_rates)
        for field, other, take in (
            ("portrait.face_files", data.faces_from, priors.faces),
            ("portrait.driving_videos", data.motion_from, priors.driving_videos),
        ):
            if other:
                source = self._experiment.data[other].source
                taken[field] = take(self._workdir, source, self.training(other, split))
        return dataclasses.replace(data.source, overrides={**data.overrides, **taken})

    def _check_subjects(self, name: str, subjects: tuple[str, ...], split: Split) -> None:
        check_no_overlap(self._experiment, dataclasses.replace(split, train={name: subjects}))

    def whole(self, name: str, crop: CropSpec | None = None) -> ClipSet:
        """Returns all of a stored set that takes no priors, whatever its people's roles."""
        return self._prepare(name, self._experiment.data[name].source, crop or self._crop)

    def _prepare(self, name: str, source: Source, crop: CropSpec) -> ClipSet:
        key = (repr(vars(source)), crop)
        if key not in self._prepared:
            self._prepared[key] = prepare(source, crop, workers=self._workers)
        report = self._prepared[key].report
        self.reports[name] = {
            **report.to_dict(),
            "complete": report.complete,
            "summary": report.summary(),
        }
        return self._prepared[key]
