"""Weights are not scored on their own people, and are not trained on an invented waveform."""

import dataclasses
import json
import shutil

import numpy as np
import pytest

import jaxppg
from jaxppg import datasets, losses, models
from jaxppg.cli.main import main
from jaxppg.evaluation import leakage
from tests.experiments.running import arguments, run
from tests.training import toy


def scored(source, checkpoint, **options):
    metrics = jaxppg.evaluate(source, checkpoint=checkpoint, workers=1, **options).metrics
    return list(metrics["groups"]["subject"])


def test_the_people_that_weights_trained_on_are_left_out(config, manifest, tmp_path, capsys):
    config["data"]["real"]["where"] = {"task": 1}
    config["folds"]["only"] = [0, 1]
    workdir, source = tmp_path / "run", jaxppg.Source("manifest", str(manifest), where={"task": 1})
    first, second = (split["test"]["real"] for split in run(config, workdir)["split"])
    copy = shutil.copy(workdir / "weights.safetensors", tmp_path / "copy.safetensors")
    assert scored(dataclasses.replace(source, where={"task": 3}), copy, condition="15fps") == first
    assert scored(source, workdir / "folds" / "1.safetensors") == second
    assert len(scored(source, workdir, include_trained=True)) == 6

    flags = ["evaluate", "--dataset", "manifest", "--data-dir", str(manifest), "--workers", "1"]
    flags += ["--where", "task=1", "--checkpoint", str(workdir)]
    assert main(flags) == 0
    assert "4 of these people, who are left out" in capsys.readouterr().out
    assert main([*flags, "--subjects", *second]) == 1
    assert "--include-trained" in capsys.readouterr().err
    assert main([*flags, "--out", str(workdir)]) == 2

    # A run that starts from them, or has them as a baseline, leaves those people out too.
    as_baseline = config | {"train": None, "folds": None, "baselines": [f"toy={copy}"]}
    metrics = run(as_baseline, tmp_path / "baseline")
    assert metrics["split"][0]["test"]["real"] == first and "left out" in metrics["warnings"][0]
    config |= {"start_from": str(copy), "folds": config["folds"] | {"only": [1]}}
    assert main(arguments(config, tmp_path / "tuned")) == 2
    run(config, tmp_path / "tuned", "--config.include_trained=True")
    with pytest.raises(jaxppg.DataError, match="trained on all 6"):
        scored(source, tmp_path / "tuned")


def test_a_person_is_known_by_their_dataset_or_a_recording_and_not_by_name_alone(tmp_path, capsys):
    def trained(name, folder, *clips):
        source = jaxppg.Source(name, str(tmp_path / folder))
        return leakage.trained_subjects(marks, source, [leakage.Identity(*x) for x in clips])

    seen = [("p1", "a.mp4", "labels 1"), ("p2", "b.mp4", ""), ("avatar-7", "train-00007", "")]
    own = jaxppg.Source("manifest", str(tmp_path / "own"))
    marks = leakage.marks(own, [leakage.Identity(*clip) for clip in seen])
    marks |= leakage.marks(jaxppg.Source("bp4d_plus"), [leakage.Identity("F001", "T1", "labels 2")])
    assert trained("manifest", "own", ("P01", "new.mp4", "x"), ("p3", "c.mp4", "y")) == {"P01"}
    assert trained("manifest", "moved", *seen) == {"p1", "p2", "avatar-7"}
    assert trained("ubfc_rppg", "other", ("subject9", "subject9", "labels 1")) == {"subject9"}
    assert trained("mmse_hr", "other", ("F001", "T8", "z")) == {"F001"}
    assert not trained("pure", "other", ("F001", "T8", "z")) and not capsys.readouterr().err
    assert not trained("manifest", "other", ("p1", "a.mp4", "z"))
    assert "named like training people" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("path", "person"),
    [
        ("", "p1"),
        ("weights.safetensors", "p1"),
        ("folds/3.safetensors", "p2"),
        ("stages/b/w", "p2"),
    ],
)
def test_the_run_of_an_earlier_release_names_its_people(tmp_path, path, person):
    metrics = {
        "config": {
            "title": "Old",
            "data": {"own": {"name": "manifest"}, "s": {"name": "synthetic"}},
        },
        "training": [{"fold": 2, "stage": "a"}, {"fold": 3, "stage": "b"}],
        "split": [{"fold": n + 1, "train": {"own": [f"p{n}"]}, "validation": {}} for n in (1, 2)],
        "data": {"own": {}, "s": {"subjects": ["photograph-london-001"]}},
    }
    (tmp_path / "metrics.json").write_text(json.dumps(metrics))
    marks = leakage.recorded_marks(models.Weights("toy", {}, {}, {"title": "Old"}), tmp_path / path)
    people = map(leakage.Identity, ["p1", "p2", "photograph-12ab-001", "photograph-34cd-002"])
    found = leakage.trained_subjects(marks, jaxppg.Source("manifest", "moved"), people)
    assert found == {person, "photograph-12ab-001"}


def test_labels_of_rates_train_only_a_loss_on_the_rate(config, manifest, tmp_path, capsys):
    rows = [f"{manifest}/clips/p{n}_1.avi,p{n},{60 + 5 * n}" for n in (1, 2, 3)]
    (tmp_path / "manifest.csv").write_text("\n".join(["video,subject,heart_rate_bpm", *rows]))
    config["data"]["real"]["data_dir"] = str(tmp_path)
    config["train"]["augmentations"] = ["time_stretch"]
    assert main(arguments(config, tmp_path / "run")) == 1
    assert "needs a pulse waveform" in capsys.readouterr().err
    assert not (tmp_path / "run" / "checkpoints").exists()

    clips = datasets.prepare(jaxppg.Source("manifest", str(tmp_path)), toy.NETWORK.crop, workers=1)
    batch = next(datasets.batches([clips], chunk_frames=32, fps=30, batch_size=3, seed=0))
    assert np.isnan(batch["pulse"]).all() and sorted(batch["heart_rate_bpm"]) == [65, 70, 75]

    models.register(dataclasses.replace(toy.NETWORK, loss=losses.rate_cross_entropy))
    assert run(config, tmp_path / "run")["training"][0]["steps"] == 10
