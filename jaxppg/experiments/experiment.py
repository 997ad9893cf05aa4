"""One experiment, as its stages in order: for each fold, its phases and then its scores."""

import dataclasses
from pathlib import Path

from jaxppg._core.progress import say
from jaxppg._core.records import CropSpec
from jaxppg.evaluation.scoring import ClipScore
from jaxppg.experiments import model
from jaxppg.experiments.config import TRAINED, Experiment
from jaxppg.experiments.data import ExperimentData
from jaxppg.experiments.splits import Split
from jaxppg.experiments.stages.people import without_trained
from jaxppg.experiments.stages.samples import online_picture, sample_picture
from jaxppg.experiments.stages.scoring import load_scores, scoring_stage
from jaxppg.experiments.stages.stage import Stage
from jaxppg.experiments.stages.training import Trained, train_phase
from jaxppg.experiments.stages.waveforms import check_waveforms
from jaxppg.methods.base import Method
from jaxppg.methods.neural import NeuralMethod
from jaxppg.models.io.weights import Weights
from jaxppg.training import distributed

MOST_PICTURES = 4


@dataclasses.dataclass(frozen=True)
class Outcome:
    """All that a run's stages gave."""

    splits: list[Split]
    trained: list[dict[str, Trained]]  # For each split, by phase.
    scores: dict[str, dict[str, list[ClipScore]]]  # By test set and method, pooled over folds.
    pictures: dict[str, bytes]  # PNGs of the synthetic sets, by caption.
    data_reports: dict[str, dict]
    warnings: list[str]


def run_experiment(experiment: Experiment, workdir: Path, workers: int | None) -> Outcome | None:
    """Makes the stages that `workdir` lacks. Other hosts only train, and return None."""
    outside = {
        entry: model.outside_baseline(entry)
        for entry in experiment.methods
        if entry not in model.OWN_BASELINES
    }
    own = _first_weights(experiment) if len(outside) < len(experiment.methods) else {}
    crop = own["start"].trained_network().crop if own else outside[experiment.methods[0]].crop
    data = ExperimentData(experiment, crop, workdir, workers)
    splits, notes = without_trained(experiment, own.get("start"), outside, data)
    for split in splits if experiment.phases else ():
        check_waveforms(experiment, own["start"], data, split)

    trained: list[dict[str, Trained]] = []
    stages: dict[tuple[str, str], dict[str, Stage]] = {}
    for split in splits:
        trained.append({})
        for name in experiment.phases:
            start = own["pretrained" if trained[-1] else "start"]
            trained[-1][name] = train_phase(experiment, name, start, data, split, workdir)
            own[TRAINED] = trained[-1][name].weights
            if name == "pretrain":
                own["pretrained"] = own[TRAINED]
        if not distributed.is_process_zero():
            continue
        methods = {
            name: outside.get(name) or NeuralMethod(own[name]) for name in experiment.methods
        }
        for key, stage in _score_split(experiment, methods, data, split, workdir).items():
            # By name, so that a stage which several folds share is counted once.
            stages.setdefault(key, {})[stage.name] = stage
    if not distributed.is_process_zero():
        return None

    scores = {
        test: {
            name: [clip for s in stages.get((test, name), {}).values() for clip in load_scores(s)]
            for name in experiment.methods
        }
        for test in experiment.test
    }
    pictures = _pictures(experiment, data, splits[0], crop, workdir)
    return Outcome(splits, trained, scores, pictures, data.reports, notes)


def _first_weights(experiment: Experiment) -> dict[str, Weights]:
    start = model.configured_weights(experiment)
    if "transfer" in start.metadata:
        say(start.metadata["transfer"])
    if start.variables is not None and "untrained" not in experiment.methods:
        return {"start": start}
    untrained = model.untrained(start, experiment.seed)
    return {"untrained": untrained, "start": untrained if start.variables is None else start}


def _score_split(
    experiment: Experiment,
    methods: dict[str, Method],
    data: ExperimentData,
    split: Split,
    workdir: Path,
) -> dict[tuple[str, str], Stage]:
    stages = {}
    for test in experiment.test:
        if split.test[test]:
            say(f"Scoring on {test}" + ("" if split.fold is None else f", fold {split.fold}"))
            for name, method in methods.items():
                clips = data.test(test, split, method.crop)
                stages[test, name] = scoring_stage(experiment, workdir, method, clips)
    return stages


def _pictures(
    experiment: Experiment, data: ExperimentData, split: Split, crop: CropSpec, workdir: Path
) -> dict[str, bytes]:
    """Pictures synthetic sets. It never shows a dataset's people, which its terms may forbid."""
    names = [
        name
        for name in experiment.trained_on or experiment.test
        if experiment.data[name].name == "synthetic" and not experiment.data[name].faces_from
    ]
    pictures = {}
    for name in names[:MOST_PICTURES]:
        if experiment.data[name].online:
            caption = f"{name}: frames made in the training step, as the network gets them."
            pictures[caption] = online_picture(workdir, data.online(name, split))
        else:
            caption = f"{name}: first frames, above the crops that the method sees."
            pictures[caption] = sample_picture(workdir, data.source(name, split), crop)
    return pictures
