"""The fields of an experiment's config, and the checks that need nothing but the config."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from jaxppg._core.config import unknown_name
from jaxppg._core.errors import ConfigError
from jaxppg.datasets.source import Source
from jaxppg.training.config import Phase

TRAINED = "trained"  # The method that an experiment's last phase makes.


@dataclasses.dataclass(frozen=True)
class Data(Source):
    """An entry of an experiment's `data`: a `Source`, and how a synthetic one is made.

    The three real priors each name another entry, and use only its training people.

    Attributes:
        rates_from: Heart rates are sampled from a KDE of that set's rates.
        faces_from: Portraits are stills of that set's people.
        motion_from: Portraits move as in that set's videos.
        mean_rates: Whether that KDE takes one mean rate for each video, and not one every 5 s.
        online: Whether each chunk is a new portrait clip, made inside the training step.
        condition: For a test set, a harder condition to degrade its video by, such as "dim".
    """

    rates_from: str = ""
    faces_from: str = ""
    motion_from: str = ""
    mean_rates: bool = False
    online: bool = False
    condition: str = ""

    @property
    def source(self) -> Source:
        """The fields that say which clips to use."""
        names = [field.name for field in dataclasses.fields(Source)]
        return Source(**{name: getattr(self, name) for name in names})

    @property
    def origin(self) -> tuple[object, ...]:
        """Equal for entries that show the same people."""
        return (self.synth, self.split) if self.name == "synthetic" else (self.name, self.path)

    @property
    def source_sets(self) -> list[str]:
        """The entries that this one takes real priors from."""
        return sorted({self.rates_from, self.faces_from, self.motion_from} - {""})


@dataclasses.dataclass(frozen=True)
class Folds:
    """Cross-validation over the people of one dataset, in every entry of `data` that reads it.

    Attributes:
        data: The entry whose people are split.
        count: How many folds. Each person is tested in one.
        only: The folds to run, from 0. Empty runs them all.
        seed: Of the split alone, so that runs with other seeds share it.
        train_people: If above 0, each fold trains on at most this many of its people.
    """

    data: str
    count: int = 5
    only: tuple[int, ...] = ()
    seed: int = 0
    train_people: int = 0


@dataclasses.dataclass(frozen=True)
class Published:
    """A paper's figures, to be shown beside ours."""

    test: str
    scores: Mapping[str, float]  # Named as in metrics.json, such as mae_bpm.
    method: str = TRAINED
    group: tuple[str, str] | None = None  # An attribute and its value, for a part of the set.


@dataclasses.dataclass(frozen=True)
class Experiment:
    """The checked fields of one run. docs/training.md describes each."""

    title: str = "Experiment"
    notes: str = ""
    seed: int = 0
    data: Mapping[str, Data] = dataclasses.field(default_factory=dict)
    folds: Folds | None = None

    network: str = ""  # By default that of `start_from`, or else pulsenet.
    network_options: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    chunk_frames: int = 0  # 0 keeps the network's own.
    crop: Mapping[str, Any] = dataclasses.field(default_factory=dict)  # Changes to its CropSpec.
    normalization: str = ""  # The name of the network's preprocessing. "" keeps its own.
    grey: bool = False  # Train and test on luma alone.
    start_from: str = ""  # A weights file, a run's folder, a .pth file, or "shipped".
    pretrain: Phase | None = None
    train: Phase | None = None

    test: tuple[str, ...] = ()  # The first is the main test set.
    # "untrained", "start", "pretrained", a method's name, or "NAME=CHECKPOINT".
    baselines: tuple[str, ...] = ()
    include_trained: bool = False  # Also score those that `start_from` or a baseline trained on.
    protocol: str = "default"
    window_s: float = 0.0  # 0 keeps the protocol's own.
    groups: tuple[str, ...] = ()  # Attributes to break the errors down by.
    published: tuple[Published, ...] = ()

    animator: Mapping[str, Any] | None = None  # Trains the learned animator, and no network.

    def __post_init__(self) -> None:
        if self.animator is not None:
            if self.phases or self.test:
                raise ConfigError("A config with 'animator' trains nothing else. Split it in two.")
            return
        for name, phase in self.phases.items():
            phase.check(name)
        self._check_values()
        self._check_names()
        self._check_synthetic_sets()
        self._check_conditions()

    @property
    def phases(self) -> dict[str, Phase]:
        """The phases that it has, in order."""
        both = {"pretrain": self.pretrain, "train": self.train}
        return {name: phase for name, phase in both.items() if phase}

    @property
    def methods(self) -> list[str]:
        """What is scored. The first is the main method."""
        return list(dict.fromkeys([*([TRAINED] if self.phases else []), *self.baselines]))

    @property
    def trained_on(self) -> list[str]:
        """The sets whose people reach the weights, directly or as real priors."""
        names = {name for phase in self.phases.values() for name in phase.mix}
        return sorted(names.union(*(self.data[name].source_sets for name in names)))

    @property
    def validated_on(self) -> list[str]:
        """The sets that choose a checkpoint."""
        return sorted({phase.validation for phase in self.phases.values()} - {""})

    @property
    def used(self) -> list[str]:
        """The sets that the run needs."""
        names = {*self.trained_on, *self.validated_on, *self.test}
        return sorted(names.union(*(self.data[name].source_sets for name in names)))

    @property
    def is_synthetic(self) -> bool:
        """Whether any set that the run needs comes from the generator."""
        return any(self.data[name].name == "synthetic" for name in self.used)

    def _check_values(self) -> None:
        if not self.test:
            raise ConfigError("The config has no 'test'. Name one or more entries of 'data'.")
        if not self.methods:
            raise ConfigError("The config has nothing to score. Give it 'train' or 'baselines'.")
        for name in ("seed", "chunk_frames", "window_s"):
            if not 0 <= getattr(self, name) < 2**31:
                raise ConfigError(
                    f"Config field '{name}' is {getattr(self, name)}. Give it 0 or more, "
                    "and under 2**31."
                )
        needs = {"start": "start_from", "pretrained": "pretrain", TRAINED: "train"}
        for baseline, field in needs.items():
            if baseline in self.baselines and not getattr(self, field):
                raise ConfigError(f"The baseline '{baseline}' needs '{field}'. Set or drop one.")
        if folds := self.folds:
            if folds.count < 2 or folds.seed < 0:
                raise ConfigError("Give 'folds.count' 2 or more, and 'folds.seed' 0 or more.")
            if folds.train_people < 0:
                raise ConfigError("Give 'folds.train_people' 1 or more, or 0 for all of them.")
            if not all(0 <= index < folds.count for index in folds.only):
                raise ConfigError(
                    f"Config field 'folds.only' is {folds.only}. Give 0 to {folds.count - 1}."
                )

    def _check_names(self) -> None:
        named = {"test": list(self.test), "folds.data": [self.folds.data] if self.folds else []}
        for name, phase in self.phases.items():
            named[f"{name}.data"] = list(phase.data)
            named[f"{name}.validation"] = [phase.validation] if phase.validation else []
        for name, data in self.data.items():
            named[f"data.{name}"] = data.source_sets
        for where, names in named.items():
            for name in names:
                if name not in self.data:
                    raise unknown_name(f"data in '{where}':", name, self.data)

    def _check_conditions(self) -> None:
        for name, data in self.data.items():
            if data.condition and name in (*self.trained_on, *self.validated_on):
                raise ConfigError(
                    f"'data.{name}' has a condition, so it can only test. Train and validate on "
                    "an entry without one."
                )
            if data.condition and data.name == "prepared":
                raise ConfigError(
                    f"'data.{name}' is a prepared set, which holds no whole frames to degrade. "
                    "Name the original dataset, or leave out 'condition'."
                )

    def _check_synthetic_sets(self) -> None:
        priors = {other for data in self.data.values() for other in data.source_sets}
        for name, data in self.data.items():
            if data.source_sets and (data.name != "synthetic" or name in priors):
                raise ConfigError(
                    f"'data.{name}' cannot take priors from {', '.join(data.source_sets)}. Only a "
                    "synthetic set may take them, and only from a set that takes none."
                )
            if data.online and (data.name != "synthetic" or data.subjects or data.where):
                raise ConfigError(
                    f"'data.{name}' cannot be online. Only a synthetic set with no 'subjects' or "
                    "'where' can be made in the training step."
                )
            if data.online and (name in priors or (self.folds and self.folds.data == name)):
                raise ConfigError(
                    f"'data.{name}' is online, so it has no stored clips to split in folds or to "
                    "take priors from. Name a stored set."
                )
        for name in (*self.test, *self.validated_on):
            if self.data[name].source_sets:
                raise ConfigError(
                    f"'data.{name}' takes priors from training people, so it cannot validate or "
                    "test. Use a set that takes none."
                )
            if self.data[name].online:
                raise ConfigError(
                    f"'data.{name}' is online, so it cannot validate or test. Use a stored set, "
                    "which passes through a real codec and the face tracker."
                )
