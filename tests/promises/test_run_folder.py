"""Run folders and config files of f0c5c4f keep their meaning, and nothing in them is lost.

That commit ran `config.py`. `folder.tar.xz` is its folder with pre-training and its scores
finished, and training cut after the first of two steps. `left_alone.safetensors` is where it ended.
"""

import json
import shutil
import tarfile
from pathlib import Path

import numpy as np
import pytest
from jax.flatten_util import ravel_pytree

import jaxppg
from jaxppg import load_config
from jaxppg._core.hashing import digest
from jaxppg.experiments.stages import stage, training
from jaxppg.experiments.stages.keys import method_key
from jaxppg.experiments.sweeps import plan_runs, read_config
from jaxppg.models.io.weights import Weights, load_weights

OLD = Path(__file__).parent / "f0c5c4f" / "run"
KEYS = json.loads((OLD / "keys.json").read_bytes())


@pytest.fixture
def folder(tmp_path):
    with tarfile.open(OLD / "folder.tar.xz") as archive:
        archive.extractall(tmp_path / "run", filter="data")
    return tmp_path / "run"


@pytest.mark.parametrize("name", KEYS["networks"])
def test_a_network_keeps_its_key(name):
    weights = Weights(name, {}, {"params": {"w": np.ones(1)}}, normalization="original")
    assert digest(method_key(weights), 16) == KEYS["networks"][name]


def test_a_stage_keeps_its_name_in_a_later_release(folder, monkeypatch):
    monkeypatch.setattr(stage, "__version__", "9.0.0")
    (path,) = folder.glob("stages/pretrain-*")
    inputs = json.loads((path / "stage.json").read_bytes())["inputs"]
    assert stage.Stage(folder, "pretrain", inputs).path == path


def test_an_old_config_file_and_its_config_json_give_the_same_run(folder):
    (from_file,) = plan_runs(read_config(str(OLD / "config.py")), {"normalization": "original"})
    assert plan_runs(read_config(str(folder / "config.json")), {}) == [from_file]


def test_load_config_gives_the_plain_dict_that_a_shipped_file_wrote():
    config = load_config("papers/mcduff:small")
    assert type(config) is type(config["train"]) is type(config["data"]["real"]) is dict
    assert "pretrain" not in config and isinstance(config["sweep"], list)
    runs = plan_runs(read_config(f"{OLD / 'ablations.py'}:photos"), {})
    assert len(runs) == 8 and runs[0].experiment.train.steps == 300
    assert runs[0].experiment.data["lossless"].overrides["portrait"] == {"faces_dir": "photos"}


@pytest.mark.slow
def test_an_old_folder_keeps_its_stages_and_its_checkpoint_resumes(folder, capsys, monkeypatch):
    finished = {path: path.stat().st_mtime_ns for path in folder.glob("stages/*/*")}
    (cut,), run_job = folder.glob("checkpoints/train-*"), training.run_job

    def from_the_old_checkpoint(job, variables):
        if job.label == "train":  # Today's clips give the phase a folder of its own.
            shutil.copytree(cut, job.checkpoint_dir)
        return run_job(job, variables)

    monkeypatch.setattr(training, "run_job", from_the_old_checkpoint)
    (pretrained,) = folder.glob("stages/pretrain-*/weights.safetensors")
    metrics = jaxppg.run(OLD / "config.py", folder, workers=1)
    said = capsys.readouterr().err
    assert "older generator" in said and "train: 2 steps, going on from 1" in said
    assert {path: path.stat().st_mtime_ns for path in finished} == finished
    files = [folder / "weights.safetensors", OLD / "left_alone.safetensors", pretrained]
    ours, theirs, start = (ravel_pytree(load_weights(file).variables)[0] for file in files)
    # The first step and Adam's moments are the old ones. The second step's clip differs.
    assert np.corrcoef(ours - start, theirs - start)[0, 1] > 0.7
    assert jaxppg.run(folder / "config.json", folder, workers=1) == metrics
    assert "steps" not in capsys.readouterr().err


@pytest.mark.slow
def test_a_published_network_keeps_its_input_in_an_old_folder_alone(tmp_path, monkeypatch):
    def stage_of(workdir):
        with pytest.raises(KeyboardInterrupt) as stop:
            jaxppg.run(OLD / "config.py", workdir, overrides=changes, workers=1)
        return stop.value.args[0]

    def interrupt(job, variables):
        raise KeyboardInterrupt(job.checkpoint_dir.name)

    monkeypatch.setattr(training, "run_job", interrupt)
    changes = {"network": "rtrppg", "network_options": {}, "pretrain": None, "baselines": ()}
    (tmp_path / "old").mkdir()
    shutil.copy(OLD / "rtrppg.json", tmp_path / "old" / "config.json")
    # The second time, the old config.json has been replaced.
    first, again, new = (stage_of(tmp_path / name) for name in ("old", "old", "new"))
    changes["normalization"] = "original"
    assert first == again == stage_of(tmp_path / "original") != new
