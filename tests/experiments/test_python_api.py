"""`get_config`, ml_collections' own flags, `run`, and networks from outside the package."""

import errno
import subprocess
import sys
from pathlib import Path

import pytest
from absl import flags
from ml_collections import ConfigDict, config_flags

import jaxppg
from jaxppg import augment, models
from jaxppg._core.config import config_names, find_config, load_config, with_overrides
from jaxppg.cli.main import main
from jaxppg.experiments.model import configured_weights
from jaxppg.experiments.stages import keys
from jaxppg.experiments.sweeps import plan_runs, read_config
from jaxppg.models.io.weights import Weights
from tests.experiments.running import metrics_of

SHIPPED = [*config_names(), *(f"papers/{name}:small" for name in config_names("papers"))]
CELL = """
import flax.linen as nn
import numpy as np

from jaxppg import CropSpec, models

class Mine(nn.Module):
    "{doc}"

    @nn.compact
    def __call__(self, x):
        return nn.Dense(1)(x.mean((2, 3)) * np.float32([1, {gain}, 1]))[..., 0]

models.register(models.Network(name="mine", build=Mine, crop=CropSpec(8, 8), chunk_frames=32))
"""


@pytest.fixture
def run_cell():
    """Defines a network as a notebook does, with no source file."""
    yield lambda doc="", gain=1.0: exec(CELL.format(doc=doc, gain=gain), {"__name__": "__main__"})
    models.unregister("mine")


def with_flags(name, *arguments):
    values = flags.FlagValues()
    argv = ["launch", f"--config={find_config(name)}", *(f"--config.{a}" for a in arguments)]
    config_flags.DEFINE_config_file("config", flag_values=values, sys_argv=argv)
    values(argv)
    return values.config


@pytest.mark.parametrize("name", SHIPPED)
def test_a_shipped_config_means_the_same_with_its_defaults(name):
    config = jaxppg.get_config(name)
    assert type(config) is ConfigDict and (config.tiny, config.seed) == (False, 0)
    whole, written = plan_runs(config, {}), plan_runs(read_config(name), {})
    assert {*vars(written[0].experiment), "tiny", "sweep"} == set(config)
    assert plan_runs(config.to_dict(), {}) == whole
    if config.animator is None:
        assert whole == written


def test_config_flags_can_set_every_kind_of_field():
    config = with_flags(
        "finetune",
        *("train.weight_decay=0.5", "train.stretch=(0.9,1.1)", "train.data.mine=0.5"),
        *("pretrain.data={'mine': 1}", "pretrain.steps=7", "folds.only=()", "crop.height=48"),
        *("data.mine.subjects=('a','b')", "baselines=pos", "network_options={'width': 8}"),
        "sweep=({'seed': 1}, {'train.steps': 2})",
    )
    first, second = (run.experiment for run in plan_runs(config, {}))
    assert (first.seed, second.train.steps, first.pretrain.steps) == (1, 2, 7)
    assert (first.train.weight_decay, first.train.stretch) == (0.5, (0.9, 1.1))
    assert (first.train.data, first.crop, first.folds.only) == ({"mine": 0.5}, {"height": 48}, ())
    assert (first.data["mine"].subjects, first.baselines) == (("a", "b"), ("pos",))
    assert first.network_options == {"width": 8}

    (run,) = plan_runs(with_flags("finetune", "train={}", "folds={}", "tiny"), {})
    assert run.experiment.train is run.experiment.folds is None and "tiny" in run.experiment.notes
    assert with_flags("first_order", "animator.seed=3").animator.seed == 3


def test_a_phase_that_is_changed_but_has_no_data_is_refused():
    config = jaxppg.get_config("finetune")
    config.pretrain.steps = 5
    with pytest.raises(jaxppg.ConfigError, match="'pretrain.data'"):
        plan_runs(config, {})


def test_a_mapping_replaces_or_merges():
    config, change = {"a": {"x": 1, "y": 2}}, {"a": {"y": 3}, "b.c": 4}
    for kind in (dict, ConfigDict):
        assert with_overrides(kind(config), change, merge=False) == {"a": {"y": 3}, "b": {"c": 4}}
        assert with_overrides(kind(config), change, merge=True)["a"] == {"x": 1, "y": 3}
    assert config == {"a": {"x": 1, "y": 2}}


@pytest.mark.parametrize("text", ["/photos", "C:\\photos", "gs://bucket/photos"])
def test_the_text_after_a_name_may_be_any_path(text):
    overrides = load_config(f"pulsenet:{text}")["data"]["unseen"]["overrides"]
    assert overrides["portrait"]["faces_dir"] == text


def test_a_notebook_s_network_trains_saves_and_loads(config, run_cell, tmp_path, capsys):
    run_cell()
    config = ConfigDict(config | {"network": "mine"})
    metrics = jaxppg.run(config, tmp_path, workers=1)
    assert metrics == metrics_of(tmp_path) and metrics["network"] == "mine"
    assert jaxppg.load_method(checkpoint=tmp_path).name == "mine"
    assert "10 steps" in capsys.readouterr().err

    run_cell(doc="Only the docstring is new.")
    assert jaxppg.run(config, tmp_path, workers=1) == metrics
    assert "10 steps" not in capsys.readouterr().err


def test_an_edit_to_a_user_s_computation_changes_its_key(run_cell):
    def key(**edit):
        run_cell(**edit)
        return keys.method_key(Weights("mine", {}, {}))

    assert key() == key(doc="New.") != key(gain=1.000001)

    def augmentation_key(gain):
        augment.register("dim", lambda key, chunk: chunk._replace(frames=gain * chunk.frames))
        try:
            return keys.augmentation_key(["mirror", "dim:0.5"], models.get_network("mine"))
        finally:
            augment.unregister("dim")

    assert augmentation_key(0.5) == augmentation_key(0.5) != augmentation_key(0.6)


def test_a_config_file_can_register_a_network(config, run_cell, tmp_path):
    config["network"] = "mine"
    file = tmp_path / "mine.py"
    file.write_text(f"{CELL.format(doc='', gain=1)}\ndef get_config():\n    return {config!r}\n")
    assert main(["run", f"--config={file}", f"--workdir={tmp_path / 'run'}", "--workers=1"]) == 0
    assert metrics_of(tmp_path / "run")["network"] == "mine"


def test_a_bucket_and_a_folder_without_renames_are_refused_first(config, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, workdir in ((config, "gs://bucket/run"), ("gs://bucket/mine.py", "run")):
        with pytest.raises(jaxppg.ConfigError, match="is an address"):
            jaxppg.run(name, workdir)
    assert main(["run", "--config=quickstart", "--workdir=s3://bucket/run"]) == 2
    assert not list(tmp_path.iterdir())

    def refuse(self, target):
        raise OSError(errno.ENOTSUP, "Operation not supported")

    monkeypatch.setattr(Path, "rename", refuse)
    with pytest.raises(jaxppg.JaxppgError, match="hierarchical namespace"):
        jaxppg.run(config, "run")
    assert not list((tmp_path / "run").iterdir())


@pytest.mark.slow
def test_importing_and_saving_leave_logging_alone(tmp_path):
    script = f"""
import logging, numpy as np, jaxppg
from jaxppg import training
jaxppg.run, jaxppg.get_config("quickstart")
loss = lambda variables, batch, key: variables["params"] ** 2
config = training.TrainConfig(steps=1)
training.train(loss, {{"params": np.ones(1, "f")}}, None, config, workdir={str(tmp_path)!r})
assert not logging.getLogger().handlers
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_options_may_add_layers_to_the_weights_that_a_run_starts_from():
    first = Path(__file__).parents[1] / "promises/f0c5c4f/weights/pulsenet.safetensors"

    def start(**options):
        changes = {"start_from": str(first), "network_options": options}
        return configured_weights(plan_runs(read_config("pulsenet"), changes)[0].experiment)

    old, new = (x.variables["params"] for x in (start(), start(filter_artifacts=True)))
    assert set(new) - set(old) == {"artifacts"}
    assert (new["Dense_0"]["kernel"] == old["Dense_0"]["kernel"]).all()
    with pytest.raises(jaxppg.ConfigError, match="do not fit"):
        start(width=32)
