"""What a run does with the files that are in its work folder already."""

import dataclasses
import json
import shutil

import flax.linen as nn
import jax
import numpy as np
import pytest

import jaxppg
from jaxppg import models
from jaxppg._core import edits, outputs
from jaxppg._core.errors import ConfigError, OutputError
from jaxppg._core.files import shipped, write_text
from jaxppg.experiments import model, results
from jaxppg.experiments.config import Experiment
from jaxppg.experiments.stages import keys
from jaxppg.models.io.weights import Weights
from tests.experiments.running import run
from tests.training import toy


def files(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def counts(workdir):
    return [len(list(workdir.glob(f"stages/{kind}-*"))) for kind in ("train", "scores")]


@pytest.mark.parametrize(
    "name", ["config.json", "metrics.json", "weights.safetensors", "runs/1-b/report.html"]
)
def test_a_users_file_stops_the_run_before_any_work(name, config, tmp_path):
    write_text(tmp_path / name, '{"mine": 1}')
    before = sorted(tmp_path.rglob("*"))
    with pytest.raises(OutputError, match=name.rpartition("/")[2]):
        jaxppg.run(config | {"sweep": [{"name": "a"}, {"name": "b"}]}, tmp_path)
    assert sorted(tmp_path.rglob("*")) == before


def test_a_run_replaces_only_its_own_results(config, tmp_path):
    workdir = tmp_path / "run"
    run(config, workdir, "--config.folds.only=0,1")
    before = files(workdir)
    for changes in ({"start_from": str(workdir)}, {"baselines": [f"toy={workdir}"]}):
        with pytest.raises(OutputError, match="which its own results would replace"):
            jaxppg.run(config | changes, workdir)
    with pytest.raises(OutputError, match="a result of `run`"):
        outputs.check_folder(workdir, outputs.EVALUATE)
    with pytest.raises(OutputError, match="a result of `run`"):
        models.save_weights(workdir / "weights.safetensors", models.load_checkpoint(workdir))
    assert files(workdir) == before

    # With no record, as older releases left it, each file is told by its content.
    (workdir / outputs.RECORD).unlink()
    with pytest.raises(OutputError, match="metrics.json"):
        outputs.check_folder(workdir, outputs.EVALUATE)
    run(config, workdir)
    assert not (workdir / "folds").exists()

    stored = workdir / "config.json"
    stored.write_text(json.dumps(json.loads(stored.read_bytes()) | {"title": "Edited"}))
    with pytest.raises(OutputError, match="config.json"):
        jaxppg.run(config, workdir)
    assert jaxppg.run(stored, workdir)["config"]["title"] == "Edited"


def test_a_shorter_sweep_leaves_no_results_of_the_longer(config, tmp_path):
    config |= {"train": None, "baselines": ["green"]}
    jaxppg.run(config | {"sweep": [{"name": "a"}, {"name": "b"}]}, tmp_path, workers=1)
    for record in tmp_path.rglob(outputs.RECORD):
        record.unlink()
    jaxppg.run(config | {"sweep": [{"name": "a"}]}, tmp_path, workers=1)
    assert [path.name for path in (tmp_path / "runs").iterdir()] == ["0-a"]


def test_an_edit_to_jaxppg_redoes_the_stages_that_it_affects(config, tmp_path, monkeypatch, capsys):
    code = edits._code()

    def run_with(*modules):
        monkeypatch.setattr(edits, "_code", lambda: code | dict.fromkeys(modules, "edited"))
        jaxppg.run(config, tmp_path, workers=1)
        return counts(tmp_path)

    config["train"]["validation"] = ""
    assert run_with() == run_with("reports/page.py", "synth/pulse.py") == [1, 1]
    assert run_with("evaluation/scoring.py") == [1, 2]
    assert run_with("losses.py")[0] == 2 and "(losses.py)" in capsys.readouterr().err
    before = counts(tmp_path)
    monkeypatch.setattr(edits, "__version__", "9.0.0")
    assert run_with("losses.py", "training/step.py") == before  # An upgrade is no edit.


def test_an_edit_to_the_generator_changes_the_keys_of_its_clips_alone(
    tmp_path, manifest, monkeypatch
):
    from jaxppg.datasets.builders import builder

    def clip_keys():
        sources = (jaxppg.Source(clips=1), jaxppg.Source("manifest", str(manifest)))
        return [builder(source, jaxppg.CropSpec(), tmp_path).key for source in sources]

    before, code = clip_keys(), edits._code()
    edits.note_code(tmp_path)
    monkeypatch.setattr(edits, "_code", lambda: code | {"synth/pulse.py": "edited"})
    assert [a == b for a, b in zip(before, clip_keys(), strict=True)] == [False, True]


def test_comments_and_docstrings_are_no_edits(tmp_path):
    def digest(source):
        write_text(tmp_path / "module.py", source)
        return edits._digest(tmp_path / "module.py")

    plain = digest("def f():\n    return 1\n")
    described = (
        '"""A."""\n\ndef f():  # B.\n    """C:\n\n    # D.\n    """\n    # E.\n    return 1\n'
    )
    assert digest(described) == plain != digest("def f():\n    return 2\n")


def test_every_listed_module_exists_and_a_network_follows_only_its_own():
    listed = (*keys.SCORING_CODE, *keys.TRAINING_CODE, *edits.clip_code("synthetic"))
    for start in (*listed, *edits.clip_code("manifest")):
        assert any(module.startswith(start) for module in edits._code()), start
    code = {name: keys.method_code(Weights(name, {}, {})) for name in models.network_names()}
    assert {"models/rtrppg", "models/physnet", "models/layers"} <= {*code["rtrppg"]}
    assert "models/pulsenet" in code["pulsenet"] and "models/physnet" not in code["pulsenet"]
    assert "models/deepphys" in code["tscan"]


def test_a_run_finished_on_an_older_generator_is_kept(config, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(Experiment, "is_synthetic", True)
    first = jaxppg.run(config, tmp_path, workers=1)
    assert "older generator" not in capsys.readouterr().err
    before = files(tmp_path)
    monkeypatch.setattr(results, "GENERATOR", "99.9")
    assert jaxppg.run(config, tmp_path) == first and files(tmp_path) == before
    assert "is kept as it is" in capsys.readouterr().err
    assert jaxppg.run(config | {"title": "New"}, tmp_path)["versions"]["generator"] == "99.9"
    assert "The earlier weights stay" in capsys.readouterr().err


@pytest.fixture
def start_of():
    def start(network, start_from="shipped"):
        models.register(dataclasses.replace(network, name="mine"))
        fields = {"data": {}, "animator": {}, "network": "mine", "start_from": str(start_from)}
        return model.configured_weights(Experiment(**fields))

    yield start
    models.unregister("mine")


def test_a_network_under_a_new_name_starts_from_the_shipped_weights(start_of):
    theirs = models.load_weights(shipped("data") / "pulsenet.safetensors")
    ours = start_of(models.get_network("pulsenet"))
    jax.tree.map(np.testing.assert_array_equal, ours.variables, theirs.variables)
    assert (ours.network, ours.options) == ("mine", theirs.options)
    assert (ours.normalization, ours.crop) == (theirs.normalization, theirs.crop)
    with pytest.raises(ConfigError, match="hardly any"):
        start_of(toy.NETWORK)


def test_a_network_takes_the_layers_of_a_module_that_it_wraps(start_of, toy_network, tmp_path):
    class Wrapper(nn.Module):
        @nn.compact
        def __call__(self, x, *, train):
            return nn.Dense(1)(toy.Toy(name="inner")(x, train=train)[..., None])[..., 0]

    theirs = Weights("toy", {}, toy.NETWORK.init(jax.random.key(5)))
    models.save_weights(tmp_path / "toy.safetensors", theirs)
    ours = start_of(dataclasses.replace(toy.NETWORK, build=Wrapper), tmp_path / "toy.safetensors")
    for collection, arrays in theirs.variables.items():
        jax.tree.map(np.testing.assert_array_equal, ours.variables[collection]["inner"], arrays)
    assert ours.variables["params"]["Dense_0"]["kernel"].shape == (1, 1)


def test_weights_replace_only_weights(toy_network, tmp_path):
    weights, path = Weights("toy", {}, {"params": {"w": np.ones(1)}}), tmp_path / "w.safetensors"
    for _ in range(2):
        models.save_weights(path, weights)
    shutil.copyfile(shipped("data") / "skin_segmenter.safetensors", path)
    outputs.check_file(path, outputs.SKIN_SEGMENTER)
    with pytest.raises(OutputError, match="w.safetensors"):
        models.save_weights(path, weights)
