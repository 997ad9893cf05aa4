import json

import pytest

from jaxppg.datasets import ranked_splits, splits
from jaxppg.experiments.stages.kept_splits import KeptSplits
from jaxppg.experiments.sweeps import plan_runs

PEOPLE = ["ann", "bo", "cy", "di", "ed"]
MORE = sorted([*PEOPLE, *(f"p{number}" for number in range(1, 21))])


@pytest.fixture
def experiment(tmp_path):
    (tmp_path / "face.png").touch()
    photographs = {"overrides": {"portrait": {"face_files": [str(tmp_path / "face.png")]}}}
    config = {
        "data": {"real": {"name": "afrl"}, "photographs": photographs, "stills": {}},
        "folds": {"data": "real", "count": 5},
        "train": {"data": {"real": 1, "photographs": 1, "stills": 1}},
        "test": ["real"],
    }
    return plan_runs(config, {})[0].experiment


def among(folds, people):
    return [tuple(tuple(x for x in side if x in people) for side in fold) for fold in folds]


def test_a_work_folder_keeps_even_the_stand_ins_of_a_small_set(experiment, tmp_path):
    first = KeptSplits(experiment, tmp_path).folds(PEOPLE, 5, 0)
    assert first == splits.folds(PEOPLE, 5) != among(splits.folds(MORE, 5), PEOPLE)
    kept = KeptSplits(experiment, tmp_path)
    later = kept.folds(MORE, 5, 0)
    assert among(later, PEOPLE) == first
    assert sorted(name for fold in later for name in fold.test) == MORE
    assert kept.experiment() == experiment


@pytest.mark.parametrize("finished", [False, True])
def test_the_folder_of_an_earlier_release_keeps_its_splits(experiment, tmp_path, finished):
    then = ranked_splits.folds(PEOPLE, 5, 0)
    (tmp_path / "checkpoints" / "train-0").mkdir(parents=True)
    if finished:
        split = {"fold": 1, **{role: {"real": x} for role, x in then[1]._asdict().items()}}
        (tmp_path / "metrics.json").write_text(json.dumps({"split": [split]}))
    for people in (MORE if finished else PEOPLE, MORE):
        kept = KeptSplits(experiment, tmp_path)
        assert among(kept.folds(people, 5, 0), PEOPLE) == then
    data = kept.experiment().data
    assert data["photographs"].overrides["portrait.split_by"] == "order"
    assert data["stills"] == experiment.data["stills"]
