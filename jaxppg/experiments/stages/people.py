"""Records whom a phase trains on, and keeps those that earlier weights saw out of the test."""

import dataclasses
from collections.abc import Mapping

from jaxppg._core.errors import ConfigError
from jaxppg.evaluation import leakage
from jaxppg.experiments.config import Experiment
from jaxppg.experiments.data import ExperimentData
from jaxppg.experiments.splits import Split
from jaxppg.methods.base import Method
from jaxppg.methods.neural import NeuralMethod
from jaxppg.models.io.weights import Weights


def marks_after(
    experiment: Experiment, last: str, start: Weights, data: ExperimentData, split: Split
) -> list[str]:
    """Returns the marks of everyone who has reached the weights by the end of the phase `last`."""
    found = leakage.recorded_marks(start, experiment.start_from)
    for phase_name, phase in experiment.phases.items():
        for name in {*phase.mix}.union(*(experiment.data[x].source_sets for x in phase.mix)):
            if (source := experiment.data[name]).online:
                subjects = data.online(name, split).bank.subjects
                found |= leakage.marks(source, map(leakage.Identity, subjects))
            else:
                found |= leakage.marks(source, data.training(name, split).infos)
        if name := phase.validation:
            found |= leakage.marks(experiment.data[name], data.validation(name, split).infos)
        if phase_name == last:
            break
    return sorted(found)


def without_trained(
    experiment: Experiment,
    start: Weights | None,
    baselines: Mapping[str, Method],
    data: ExperimentData,
) -> tuple[list[Split], list[str]]:
    """Returns the splits, less the test people of loaded weights, and a note on each such set."""
    splits, notes = data.splits(), []
    recorded = leakage.recorded_marks(start, experiment.start_from) if start else set()
    for entry, method in baselines.items():
        if isinstance(method, NeuralMethod):
            recorded |= leakage.recorded_marks(method.weights, entry.partition("=")[2])
    for name in experiment.test:
        trained = leakage.trained_subjects(recorded, experiment.data[name], data.whole(name).infos)
        trained &= {person for split in splits for person in split.test[name]}
        if not trained:
            continue
        saw = f"The weights of 'start_from' or a baseline trained on {len(trained)} of '{name}'"
        if experiment.include_trained:
            notes.append(f"{saw}'s test people, who are scored all the same.")
            continue
        notes.append(f"{saw}'s test people, who are left out.")
        kept = [
            [person for person in split.test[name] if person not in trained] for split in splits
        ]
        if not any(kept):
            raise ConfigError(f"{notes[-1]} Test on other people, or set 'include_trained'.")
        splits = [
            dataclasses.replace(split, test={**split.test, name: people})
            for split, people in zip(splits, kept, strict=True)
        ]
    return splits, notes
