import csv
import errno
import json
import shutil

import numpy as np
import pytest

from jaxppg.cli.main import main
from jaxppg.experiments.stages import scoring
from jaxppg.models.io.weights import load_weights
from tests.experiments.running import arguments, metrics_of, run


def stages(workdir, kind):
    return sorted((workdir / "stages").glob(f"{kind}-*"))


def rows(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def kernel(path):
    return load_weights(path).variables["params"]["Dense_0"]["kernel"]


def test_cross_validation_tests_everyone_once_and_leaves_its_files(config, tmp_path, capsys):
    workdir = tmp_path / "run"
    config["published"] = [{"test": "real", "scores": {"mae_bpm": 12.34}}]
    flags = ("--config.folds.only=[]", "--config.baselines=untrained,green", "--config.groups=task")
    metrics = run(config, workdir, *flags)
    assert (
        f"trained on real: MAE {metrics['mae_bpm']:.2f} bpm (6 people)" in capsys.readouterr().out
    )

    tested = [person for split in metrics["split"] for person in split["test"]["real"]]
    assert sorted(tested) == [f"p{number}" for number in range(1, 7)]
    summaries = metrics["results"]["real"]
    assert metrics["mae_bpm"] == summaries["trained"]["mae_bpm"] < 2
    assert {name: summary["clips"] for name, summary in summaries.items()} == dict.fromkeys(
        ("trained", "untrained", "green"), 12
    )
    assert list(summaries["trained"]["groups"]["task"]) == ["1", "3"]
    assert metrics["seed"] == 0 and metrics["versions"]["jax"]

    ours, paper, *_ = rows(workdir / "results.csv")
    assert (ours["source"], paper["source"], paper["mae_bpm"]) == ("measured", "paper", "12.34")
    assert float(ours["mae_low_bpm"]) <= float(ours["mae_bpm"]) <= float(ours["mae_high_bpm"])
    assert "12.34" in (workdir / "report.html").read_text(encoding="utf-8")
    assert len(list(workdir.glob("checkpoints/*/10/arrays"))) == 3
    assert len(list(workdir.glob("tensorboard/*/events.out.tfevents.*"))) == 3
    first = kernel(workdir / "weights.safetensors")
    assert np.array_equal(first, kernel(workdir / "folds" / "0.safetensors"))
    assert not np.array_equal(first, kernel(workdir / "folds" / "1.safetensors"))

    # Its config.json is a config, whose every stage is there already.
    assert run(str(workdir / "config.json"), workdir) == metrics
    assert "steps" not in capsys.readouterr().err


def test_a_sweep_shares_stages_and_can_be_split_by_index(config, tmp_path, capsys):
    workdir = tmp_path / "sweep"
    config["pretrain"] = {**config["train"], "checkpoints": 1}
    config["sweep"] = [
        {"name": "=slow & <steady>", "train.learning_rate": 1e-9},
        {"train.steps": 4},
    ]
    assert run(config, workdir, "--sweep-index", "1") is None
    assert "waits for 1 more of its 2 runs" in capsys.readouterr().out
    metrics = run(config, workdir, "--sweep-index", "0")
    assert (len(stages(workdir, "pretrain")), len(stages(workdir, "train"))) == (1, 2)

    table = rows(workdir / "results.csv")
    assert [row["run"] for row in table] == ["0: =slow & <steady>", "1: train.steps=4"]
    for row, entry in zip(table, metrics["runs"], strict=True):
        own = metrics_of(workdir / entry["folder"])
        assert float(row["mae_bpm"]) == pytest.approx(own["mae_bpm"], abs=1e-4)
    assert "<steady>" not in (workdir / "report.html").read_text(encoding="utf-8")

    # At so low a rate, fine-tuning ends where pre-training did.
    pretrained = stages(workdir, "pretrain")[0] / "weights.safetensors"
    slow, fast = (workdir / entry["folder"] / "weights.safetensors" for entry in metrics["runs"])
    np.testing.assert_allclose(kernel(slow), kernel(pretrained), atol=1e-6)
    assert np.abs(kernel(fast) - kernel(pretrained)).max() > 1e-3

    config |= {"start_from": str(fast.parent), "network": "", "pretrain": None, "sweep": []}
    run(config, tmp_path / "again", "--config.train.learning_rate=1e-9")
    np.testing.assert_allclose(
        kernel(tmp_path / "again/weights.safetensors"), kernel(fast), atol=1e-6
    )


def test_a_test_set_is_scored_under_its_condition_which_is_applied_once(config, tmp_path, capsys):
    config["data"]["slow"] = config["data"]["real"] | {"condition": "15fps"}
    config |= {"train": None, "baselines": ["green"], "test": ["slow", "real"]}
    workdir = tmp_path / "run"
    assert main(arguments(config, workdir, "--config.data.slow.condition=15fsp")) == 2
    assert "Did you mean '15fps'?" in capsys.readouterr().err

    results = run(config, workdir)["results"]
    assert results["slow"]["green"]["subjects"] == 2 and "Degrading" in capsys.readouterr().err
    assert results["slow"]["green"]["mae_bpm"] < 5
    lengths = []
    for path in stages(workdir, "scores"):
        with np.load(path / "series.npz") as series:
            lengths.append(len(series["0-times_s"]))
    assert sorted(lengths) == [45, 90]

    run(config, workdir, "--config.baselines=pos")
    assert "Degrading" not in capsys.readouterr().err


def test_a_full_disk_and_damaged_results_lose_no_training(config, tmp_path, capsys, monkeypatch):
    def full(*args, **kwargs):
        raise OSError(errno.ENOSPC, "No space left on device")

    workdir = tmp_path / "run"
    with monkeypatch.context() as patch:
        patch.setattr(scoring.np, "savez", full)
        assert main(arguments(config, workdir)) == 1
    assert "No space left on device. Free some space" in capsys.readouterr().err
    assert not stages(workdir, "scores") and metrics_of(workdir) is None

    (trained,) = stages(workdir, "train")
    whole = (trained / "weights.safetensors").read_bytes()
    (trained / "weights.safetensors").write_bytes(whole[:-1] + bytes([whole[-1] ^ 1]))
    first = run(config, workdir)
    said = capsys.readouterr().err
    assert "is damaged, and will be made again" in said and "train, fold 0:" not in said
    assert (workdir / "weights.safetensors").read_bytes() == whole

    shutil.rmtree(workdir / "checkpoints")
    assert run(config, workdir) == first


@pytest.mark.parametrize(
    ("flag", "code", "message"),
    [
        ("--config.train.stpes=5", 2, "Did you mean 'steps'?"),
        ("--config.train.steps=many", 2, "'train.steps' is 'many'"),
        ("--config.train.learning_rate=0", 2, "Give it a rate above 0"),
        ("--config.train.augmentations=miror", 2, "Did you mean 'mirror'?"),
        ("--config.train.max_lag_s=0.9", 2, "'train.max_lag_s'"),
        ("--config.train.long_chunks=7", 2, "divides batch_size"),
        ("--config.data.rael.data_dir=x", 2, "Did you mean 'real'?"),
        ("--config.test=unseen", 2, "Unknown data in 'test'"),
        ("--config.network=physnett", 2, "Did you mean 'physnet'?"),
        ("--config.network_options.depth=3", 2, "depth"),
        ("--config.chunk_frames=30", 2, "a multiple of 4"),
        ("--config.protocol=mcduf", 2, "Did you mean 'mcduff'?"),
        ("--config.folds=None", 2, "would be in both training ('real') and validation"),
        ("--config.folds.count=7", 2, "uses 6 people"),
        ("--config.start_from=nowhere", 1, "no checkpoint at nowhere"),
        ("--config.data.real.data_dir=nowhere", 1, "--config.data.real.data_dir=PATH"),
        ("--config.data.real.condition=dim", 2, "so it can only test"),
        ("--config.folds.train_people=-1", 2, "'folds.train_people'"),
        ("--steps=5", 2, "Unknown argument '--steps'"),
        ("--sweep-index=1", 2, "Give 0 to 0"),
        ("--processes=2", 2, "Give all three"),
    ],
)
def test_a_wrong_flag_gets_one_message_and_no_training(
    config, tmp_path, capsys, flag, code, message
):
    assert main(arguments(config, tmp_path / "run", flag)) == code
    assert message in capsys.readouterr().err
    assert not (tmp_path / "run" / "checkpoints").exists()


def test_a_config_of_a_later_format_is_refused(tmp_path, capsys):
    (tmp_path / "config.json").write_text(json.dumps({"format_version": 2}))
    assert main(["run", "--config", str(tmp_path / "config.json")]) == 2
    assert "has format 2" in capsys.readouterr().err
