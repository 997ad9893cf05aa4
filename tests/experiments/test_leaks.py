"""Nothing of a test fold reaches the KDE, the faces, the driving videos or the checkpoint choice.

The proof is by intervention: other people take the place of the test people, and the weights
must not change by a bit. The same change to the training people must change them.
"""

import shutil

import jax
import numpy as np
import pytest

from jaxppg._core.records import CropSpec
from jaxppg.cli.main import main
from jaxppg.experiments.data import ExperimentData
from jaxppg.experiments.stages import priors
from jaxppg.experiments.sweeps import plan_runs
from jaxppg.models.io.weights import load_weights
from jaxppg.video.decode import open_video
from tests.datasets import layouts
from tests.datasets.person import Person
from tests.experiments.running import arguments, run


@pytest.fixture
def with_priors(config):
    taken = dict.fromkeys(("rates_from", "faces_from", "motion_from"), "real")
    small = {"duration_s": 2.0, "height": 128, "width": 128}
    config["data"]["real"]["where"] = {"task": 1}
    config["data"]["synthetic"] = {**taken, "clips": 3, "overrides": small}
    config["pretrain"] = {**config["train"], "data": {"synthetic": 1}}
    return config


def test_synthesis_is_given_the_training_people_alone(with_priors, tmp_path):
    (planned,) = plan_runs(with_priors, {"folds.only": []})
    data = ExperimentData(planned.experiment, CropSpec(8, 8), tmp_path, workers=1)
    for split in data.splits():
        taken = data.source("synthetic", split).overrides
        people = [Person(int(name[1:]), 3.0) for name in split.train["real"]]
        assert len(people) == 3
        own_bpm = data.training("real", split).labels
        expected = sorted(own_bpm(index)["heart_rate_bpm"][0] for index in range(3))
        np.testing.assert_allclose(taken["pulse.kde_rates_bpm"], expected, atol=0.06)
        means = priors.rates_bpm(data.training("real", split), means=True)
        np.testing.assert_allclose(means, expected, atol=2)
        assert len(taken["portrait.face_files"]) == 3
        # Each person's pulse is their signature in the video.
        for person, path in zip(people, taken["portrait.driving_videos"], strict=True):
            with open_video(path) as video:
                green = [frame.rgb()[..., 1].mean() for frame in video]
            assert np.corrcoef(green, person.pulse(person.times_s(30)))[0, 1] < -0.95


def test_synthesis_may_not_read_a_held_out_dataset_s_files(config, tmp_path, capsys):
    root = layouts.write_dataset("ubfc_rppg", tmp_path / "ubfc", people=1, seconds=1.0)
    config |= {"folds": None, "train": {"data": {"synthetic": 1}}}
    config["data"] = {
        "real": {"name": "ubfc_rppg", "data_dir": str(root)},
        "synthetic": {"overrides": {"portrait": {"driving_videos": [str(root)]}}},
    }
    assert main(arguments(config, tmp_path / "run")) == 2
    assert "whose people are held out" in capsys.readouterr().err


@pytest.mark.slow
def test_the_weights_do_not_depend_on_the_test_people(with_priors, manifest, tmp_path):
    def run_with_others_as(name, subjects):
        folder = shutil.copytree(manifest, tmp_path / f"{name}-data")
        for subject in subjects:
            other = Person(int(subject[1:]) + 15, 3.0)
            times_s = other.times_s(30)
            mirrored = np.ascontiguousarray(other.frames(times_s)[:, :, ::-1])
            layouts.avi(folder / f"clips/{subject}_1.avi", mirrored, 30)
            labels = folder / f"clips/{subject}_1.csv"
            layouts.table(labels, "time_s,ppg", times_s, other.pulse(times_s))
        metrics = run(with_priors, tmp_path / name, f"--config.data.real.data_dir={folder}")
        errors = [entry["chosen_error_bpm"] for entry in metrics["training"]]
        variables = load_weights(tmp_path / name / "weights.safetensors").variables
        return metrics, errors, [leaf.tobytes() for leaf in jax.tree.leaves(variables)]

    metrics, errors, weights = run_with_others_as("first", [])
    (split,) = metrics["split"]
    changed, *same = run_with_others_as("tested", split["test"]["real"])
    assert changed["results"] != metrics["results"]
    assert same == [errors, weights]
    assert run_with_others_as("trained", split["train"]["real"])[2] != weights
