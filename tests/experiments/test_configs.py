"""Every shipped experiment, in each of its parts and sizes."""

import pytest

from jaxppg._core import outputs
from jaxppg._core.config import config_names
from jaxppg.augment import registry as augmentations
from jaxppg.cli.main import main
from jaxppg.experiments import checks
from jaxppg.experiments.sweeps import plan_runs, read_config
from tests.datasets.layouts import write_dataset
from tests.experiments.running import arguments, metrics_of, run

PARTS = {
    "benezeth": ("nir", "fitness"),
    "mcduff": ("datasets", "motion"),
    "ou": ("best", "singles", "pairs"),
    "ouzar": ("mmse_hr", "datasets", "windows"),
    "wang_chahl": ("methods", "finetune"),
}
PAPERS = [f"papers/{paper}:{part}" for paper, parts in PARTS.items() for part in parts]
# Each source takes time to store or render, so these leave out most of theirs. PulseNet's
# training step takes 40 s to compile, so those that differ little are made to share one.
PLAIN_STEP = ["--config.train.optimizer=adamw", "--config.train.augmentations=('mirror',)"]
FIRST_STEP = "--config.train.average_decay=0.997"
FEWER = {
    "paper_networks": [
        "--config.sweep=[{'network': 'rtrppg'}]",
        "--config.data.online.online=false",
    ],
    "pulsenet": ["--config.train.data={'training_faint': 1}"],
    "pulsenet_ablations": ["--config.sweep=[{'seed': 1}]", FIRST_STEP],
    "pulsenet_tuned": ["--config.train.data={'disturbed': 1}", "--config.start_from="],
    "pulsenet_refined": ["--config.train.data={'disturbed': 1}", *PLAIN_STEP],
    "pulsenet_polished": ["--config.train.data={'disturbed': 1}", *PLAIN_STEP],
    "pulsenet_scratch": ["--config.train.data={'edited': 1, 'nir_avatars': 1}", *PLAIN_STEP],
    # quickstart trains online.
    "pulsenet_online": ["--config.train.data={'stored': 1}", FIRST_STEP],
}


def test_no_paper_is_left_out():
    assert config_names("papers") == sorted(PARTS)


@pytest.mark.parametrize("name", ["pulsenet_refined", "pulsenet_polished", "pulsenet_scratch"])
def test_the_augmentations_that_a_tiny_run_leaves_out_exist(name):
    (planned,) = plan_runs(read_config(name), {})
    assert callable(augmentations.build(planned.experiment.train.augmentations))


@pytest.mark.parametrize("name", PAPERS)
def test_a_missing_dataset_is_named_at_the_start(name, tmp_path, capsys, monkeypatch):
    monkeypatch.setenv("JAXPPG_DATA_DIR", str(tmp_path / "datasets"))
    assert main(arguments(name, tmp_path / "run")) == 1
    lines = capsys.readouterr().err.splitlines()
    assert lines and not (tmp_path / "run").exists()
    for line in lines:
        assert "Get it from" in line and str(tmp_path / "datasets") in line


@pytest.fixture(scope="module")
def datasets_root(tmp_path_factory):
    return tmp_path_factory.mktemp("datasets")


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", [f"{name},{size}" for name in PAPERS for size in ("paper", "small")]
)
def test_the_full_sizes_pass_every_check_on_data_in_its_real_layout(
    name, datasets_root, monkeypatch
):
    monkeypatch.setenv("JAXPPG_DATA_DIR", str(datasets_root))
    experiments = [planned.experiment for planned in plan_runs(read_config(name), {})]
    for dataset in {each.data[used].name for each in experiments for used in each.used}:
        if dataset != "synthetic" and not (datasets_root / dataset).exists():
            write_dataset(dataset, datasets_root / dataset, people=2, seconds=1.0)
    checks.check_data(experiments)
    for experiment in experiments:
        checks.check_settings(experiment)
        assert {figures.test for figures in experiment.published} <= set(experiment.test)
        assert {figures.method for figures in experiment.published} <= set(experiment.methods)


@pytest.mark.slow
@pytest.mark.parametrize("name", [*config_names(), *(f"{name},tiny" for name in PAPERS)])
def test_it_runs_at_a_tiny_size(name, tmp_path):
    workdir = tmp_path / "run"
    flags = [] if name.endswith("tiny") else ["--config.tiny=true", *FEWER.get(name, ())]
    metrics = run(name, workdir, *flags)
    for entry in metrics.get("runs", [{"folder": "."}]):
        folder = workdir / entry["folder"]
        own = metrics_of(folder)
        animates = own["config"]["animator"] is not None
        assert 0 <= own["painted_error_levels" if animates else "mae_bpm"] < 256
        assert (folder / "report.html").stat().st_size > 10_000
        assert len(list(folder.glob("*.safetensors"))) == (animates or bool(own["training"]))
        (folder / outputs.RECORD).unlink()  # Its files are then told by their content alone.
        assert outputs.check_folder(folder, outputs.ANIMATOR if animates else outputs.RUN)
