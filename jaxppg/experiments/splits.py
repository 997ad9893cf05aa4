"""Who trains, who validates and who tests, in each fold. Nobody does two of these."""

import dataclasses
import itertools
from collections.abc import Callable, Mapping, Sequence

from jaxppg._core.errors import ConfigError
from jaxppg.datasets import splits
from jaxppg.evaluation.leakage import SAME_STUDY
from jaxppg.experiments.config import Experiment

Subjects = Mapping[str, Sequence[str]]  # Subjects, by the name of their entry in `data`.
MakeFolds = Callable[[Sequence[str], int, int], list[splits.Fold]]  # As `splits.folds`.


@dataclasses.dataclass(frozen=True)
class Split:
    """The subjects of one fold, in each of its three roles."""

    fold: int | None  # None without cross-validation.
    train: Subjects  # This includes those who give real priors to synthesis.
    validation: Subjects
    test: Subjects


def plan_splits(
    experiment: Experiment, subjects: Subjects, make_folds: MakeFolds = splits.folds
) -> list[Split]:
    """Splits the `subjects` of each stored set that takes no priors, once for each fold."""
    roles = {
        "train": [name for name in experiment.trained_on if name in subjects],
        "validation": experiment.validated_on,
        "test": experiment.test,
    }
    whole = {role: {name: subjects[name] for name in names} for role, names in roles.items()}
    plans = [Split(None, **whole)]
    if experiment.folds:
        plans = _folded(experiment, subjects, whole, make_folds)
    plans = [_without_same_study(experiment, plan) for plan in plans]
    if not any(plan.test[experiment.test[0]] for plan in plans):
        raise ConfigError(
            f"The split leaves 'data.{experiment.test[0]}' with nobody to test on. "
            "Run other folds, or use more people."
        )
    for plan in plans:
        for name, people in (*plan.train.items(), *plan.validation.items()):
            if not people:
                raise ConfigError(
                    f"The split leaves 'data.{name}' with nobody to train or validate on. "
                    "Use fewer folds, or more people."
                )
        check_no_overlap(experiment, plan)
    return plans


def check_no_overlap(experiment: Experiment, split: Split) -> None:
    """Raises a `ConfigError` if anyone has two of the three roles."""
    sides = {"training": split.train, "validation": split.validation, "test": split.test}
    for (role, ours), (other_role, theirs) in itertools.combinations(sides.items(), 2):
        for name, other in itertools.product(ours, theirs):
            shared = sorted(set(ours[name]) & set(theirs[other]))
            kinds = {experiment.data[name].name, experiment.data[other].name}
            if shared and (len(kinds) == 1 or kinds == {"synthetic", "prepared"}):
                raise ConfigError(
                    f"{', '.join(shared[:3])}{' and others' * (len(shared) > 3)} would be in both "
                    f"{role} ('{name}') and {other_role} ('{other}'). Keep people apart with "
                    "'folds', 'subjects' or a synthetic 'split'. Different people in two "
                    "manifests need different subject names."
                )


def _folded(
    experiment: Experiment, subjects: Subjects, whole: Mapping[str, Subjects], make: MakeFolds
) -> list[Split]:
    folds = experiment.folds
    assert folds
    origin = experiment.data[folds.data].origin
    folded = {name for name in subjects if experiment.data[name].origin == origin}
    everyone = sorted({subject for name in folded for subject in subjects[name]})
    if len(everyone) < folds.count:
        raise ConfigError(
            f"'folds.count' is {folds.count}, but the experiment uses {len(everyone)} people of "
            f"'{folds.data}'. Use fewer folds, or more people."
        )
    plans = []
    for index, fold in enumerate(make(everyone, folds.count, folds.seed)):
        allowed = {role: set(getattr(fold, role)) for role in whole}
        if not folded & set(whole["validation"]):
            allowed["train"] |= allowed["validation"]
        if folds.train_people:
            allowed["train"] = set(splits.sample(allowed["train"], folds.train_people, folds.seed))
        parts = {
            role: {
                name: [s for s in people if name not in folded or s in allowed[role]]
                for name, people in sets.items()
            }
            for role, sets in whole.items()
        }
        if not folds.only or index in folds.only:
            plans.append(Split(index, **parts))
    return plans


def _without_same_study(experiment: Experiment, split: Split) -> Split:
    """Leaves out of training those who are tested under a sister dataset's name."""

    def kept(name: str, people: Sequence[str]) -> list[str]:
        ours = experiment.data[name].name
        tested: set[str] = set()
        for other, others in split.test.items():
            theirs = experiment.data[other].name
            if ours == SAME_STUDY.get(theirs) or theirs == SAME_STUDY.get(ours):
                tested.update(others)
        return [subject for subject in people if subject not in tested]

    return dataclasses.replace(
        split,
        train={name: kept(name, people) for name, people in split.train.items()},
        validation={name: kept(name, people) for name, people in split.validation.items()},
    )
