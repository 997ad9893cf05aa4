"""Keeps the people of a work folder in the splits that they first had there."""

import contextlib
import dataclasses
import itertools
import json
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from jaxppg._core.files import write_json, write_text
from jaxppg.datasets import ranked_splits, splits
from jaxppg.experiments.config import Data, Experiment
from jaxppg.experiments.stages.stage import Stage
from jaxppg.synth.config import synth_config
from jaxppg.training import distributed


class KeptSplits:
    """Splits as in a work folder's first run, which jaxppg 0.1 and 0.2 did by rank."""

    def __init__(self, experiment: Experiment, workdir: Path) -> None:
        self._experiment, self._workdir = experiment, workdir
        marker = workdir / "stages" / "split-by-name"
        has_work = any(workdir.glob("stages/*/stage.json")) or any(workdir.glob("checkpoints/*"))
        if distributed.is_process_zero() and not has_work:
            write_text(marker, "People in this folder are split by their names.\n")
        self._by_rank = not distributed.from_process_zero(np.int32(marker.exists()))

    def experiment(self) -> Experiment:
        """Returns the experiment, with its photographs split as they first were."""

        def kept(data: Data) -> Data:
            if self._by_rank and data.name == "synthetic":
                portrait = synth_config(data.synth, data.overrides).portrait
                if portrait.places() or data.faces_from:
                    overrides = {**data.overrides, "portrait.split_by": "order"}
                    return dataclasses.replace(data, overrides=overrides)
            return data

        used = {name: kept(self._experiment.data[name]) for name in self._experiment.used}
        return dataclasses.replace(self._experiment, data={**self._experiment.data, **used})

    def folds(self, people: Sequence[str], count: int, seed: int) -> list[splits.Fold]:
        """Returns the folds that were first made, with any new people placed by their names."""
        made = splits.folds(people, count, seed)
        first = self._first_folds(people, count, seed) if distributed.is_process_zero() else made
        known = (_roles(new) | _roles(old) for new, old in zip(made, first, strict=True))
        table = np.array([[roles[name] for name in people] for roles in known], np.int32)
        return [
            splits.Fold(*(tuple(itertools.compress(people, row == n)) for n in range(3)))
            for row in distributed.from_process_zero(table)
        ]

    def _first_folds(self, people: Sequence[str], count: int, seed: int) -> list[splits.Fold]:
        assert self._experiment.folds
        name = self._experiment.folds.data
        data = self._experiment.data[name]

        def make(folder: Path) -> None:
            made = self._ranked_folds if self._by_rank else splits.folds
            write_json(folder / "folds.json", made(people, count, seed))

        inputs = {"data": [name, data.name, data.where], "count": count, "seed": seed}
        stage = Stage(self._workdir, "folds", inputs)
        stage.ensure(make)
        return [splits.Fold(*x) for x in json.loads((stage.path / "folds.json").read_bytes())]

    def _ranked_folds(self, people: Sequence[str], count: int, seed: int) -> list[splits.Fold]:
        """Ranks the people of a finished run, if there is one. Others may have come since."""
        assert self._experiment.folds
        name, workdir = self._experiment.folds.data, self._workdir
        for path in (workdir / "metrics.json", *workdir.glob("runs/*/metrics.json")):
            with contextlib.suppress(OSError, ValueError, LookupError, TypeError):
                then = json.loads(path.read_bytes())["split"][0]
                known = {x for role in splits.Fold._fields for x in then[role].get(name, ())}
                folds = ranked_splits.folds(known, count, seed)
                if {*folds[then["fold"]].test} == {*then["test"][name]}:
                    return folds
        return ranked_splits.folds(people, count, seed)


def _roles(fold: splits.Fold) -> dict[str, int]:
    return {name: role for role, names in enumerate(fold) for name in names}
