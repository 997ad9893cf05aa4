"""From a config and its flags to runs, and from people to splits. Nothing here is trained."""

import itertools

import pytest
from hypothesis import given, strategies as st
from ml_collections import ConfigDict

from jaxppg._core.config import parse_flags
from jaxppg._core.errors import ConfigError
from jaxppg.experiments.config import Experiment
from jaxppg.experiments.splits import plan_splits
from jaxppg.experiments.sweeps import grid, plan_runs


def base():
    shared = {"duration_s": 5.0}
    return {
        "data": {"a": {"overrides": shared}, "b": {"overrides": shared, "split": "test"}},
        "train": {"data": {"a": 1}, "epochs": 3},
        "test": ["b"],
    }


def experiment(config, *flags):
    (run,) = plan_runs(config, parse_flags(flags, Experiment))
    return run.experiment


@pytest.mark.parametrize(
    ("flag", "value"),
    [
        ("title=2024", "2024"),
        ("data.a.data_dir=1,2=3", "1,2=3"),
        ("data.a.subjects=01,2", ["01", "2"]),
        ("train.augmentations=('mirror', 'grey:0.5')", ["mirror", "grey:0.5"]),
        ("baselines=", []),
        ("train.stretch=0.8,1.2", (0.8, 1.2)),
        ("train.learning_rate=1e-3", 0.001),
        ("train.bfloat16=true", True),
        ("folds.only=2", [2]),
        ("pretrain=None", None),
        ("data.a.overrides.portrait.faces_dir=my photos/", "my photos/"),
    ],
)
def test_a_flag_is_read_as_its_field_needs(flag, value):
    assert list(parse_flags([f"--config.{flag}"], Experiment).values()) == [value]


def test_a_flag_changes_one_place_and_steps_replace_epochs():
    changed = experiment(base(), "--config.data.a.overrides.fps", "15", "--config.train.steps=7")
    assert changed.data["a"].overrides == {"duration_s": 5.0, "fps": 15}
    assert changed.data["b"].overrides == {"duration_s": 5.0}
    assert (changed.train.steps, changed.train.epochs) == (7, 0)


def test_references_in_a_config_dict_follow_a_sweep():
    config = ConfigDict(base())
    config.train.steps = 100
    config.train.checkpoints = config.train.get_ref("steps") // 50
    config.sweep = grid({"train.steps": [100, 400], "seed": [0, 1]})
    runs = plan_runs(config.lock(), parse_flags(["--config.train.batch_size=2"], Experiment))
    found = [(r.experiment.train.checkpoints, r.experiment.seed) for r in runs]
    assert found == [(2, 0), (2, 1), (8, 0), (8, 1)]
    assert {run.experiment.train.batch_size for run in runs} == {2}
    assert runs[3].folder == "runs/3-train-steps-400-seed-1"


def test_a_flag_may_not_undo_a_sweep_or_bring_back_a_dropped_phase():
    config = {**base(), "pretrain": base()["train"], "sweep": [{"seed": 1}, {"pretrain": None}]}
    with pytest.raises(ConfigError, match="The sweep sets 'seed'"):
        plan_runs(config, {"seed": 2})
    kept, dropped = plan_runs(config, {"pretrain.steps": 5})
    assert kept.experiment.pretrain.steps == 5 and dropped.experiment.pretrain is None


@given(count=st.integers(2, 6), extra=st.integers(2, 9), seed=st.integers(0, 99))
def test_folds_keep_people_apart_across_the_parts_of_a_dataset(count, extra, seed):
    people = [f"p{number + 1}" for number in range(count + extra)]
    config = {
        "data": {
            "still": {"name": "afrl", "where": {"task": 1}},
            "moving": {"name": "afrl", "where": {"task": 3}},
            "synthetic": {"rates_from": "moving"},
        },
        "folds": {"data": "still", "count": count, "seed": seed},
        "train": {"data": {"still": 1, "synthetic": 1}, "validation": "still"},
        "test": ["moving"],
    }
    splits = plan_splits(experiment(config), {"still": people, "moving": people[::-1]})
    assert sorted(p for split in splits for p in split.test["moving"]) == sorted(people)
    for split in splits:
        assert set(split.train["moving"]) == set(split.train["still"])
        sides = [split.train["still"], split.validation["still"], split.test["moving"]]
        assert sorted(itertools.chain(*sides)) == sorted(people)


def test_fewer_training_people_are_nested_and_leave_the_test_people_alone():
    people = [f"p{number + 1}" for number in range(8)]
    config = {
        "data": {"real": {"name": "afrl"}},
        "train": {"data": {"real": 1}},
        "test": ["real"],
    }
    by_count = [
        plan_splits(
            experiment(config | {"folds": {"data": "real", "count": 2, "train_people": count}}),
            {"real": people},
        )
        for count in (1, 2, 0, 99)
    ]
    for one, two, everyone, too_many in zip(*by_count, strict=True):
        assert [len(split.train["real"]) for split in (one, two, everyone)] == [1, 2, 4]
        assert set(one.train["real"]) < set(two.train["real"]) < set(everyone.train["real"])
        assert one.test == two.test == everyone.test and too_many == everyone


def test_people_tested_in_mmse_hr_are_left_out_of_bp4d():
    config = {**base(), "data": {"a": {"name": "bp4d_plus"}, "b": {"name": "mmse_hr"}}}
    (split,) = plan_splits(experiment(config), {"a": ["F001", "F005"], "b": ["F005"]})
    assert split.train == {"a": ["F001"]}


def test_a_set_with_real_priors_cannot_be_tested_on():
    with pytest.raises(ConfigError, match="cannot validate or test"):
        experiment(base(), "--config.data.b.rates_from=a")
