"""Online sources in an experiment's `data`."""

import re

import pytest

import jaxppg
from jaxppg.experiments.data import ExperimentData
from jaxppg.experiments.sweeps import plan_runs
from jaxppg.training import loop
from tests.training import fake_synthesis


@pytest.fixture
def online(config):
    config["data"]["fresh"] = {"online": True, "overrides": {"portrait.stills": 2}}
    config["train"] |= {"data": {"fresh": 2, "real": 1}, "stretch": (0.8, 1.2)}
    return config


def test_a_mixed_run_learns_and_resumes_to_the_same_bytes(online, tmp_path, monkeypatch):
    def interrupt(message):
        if "step 5 of" in message:
            raise KeyboardInterrupt

    fake_synthesis.install(monkeypatch.setattr)
    metrics = jaxppg.run(online, tmp_path / "alone", workers=1)
    assert metrics["mae_bpm"] < 2 and metrics["data"]["fresh"]["subjects"] == ["fake-train"]
    assert "made in the training step" in (tmp_path / "alone/report.html").read_text("utf-8")

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(loop, "say", interrupt)
        jaxppg.run(online, tmp_path / "cut", workers=1)
    assert jaxppg.run(online, tmp_path / "cut", workers=1)["results"] == metrics["results"]
    alone, cut = (tmp_path / name / "weights.safetensors" for name in ("alone", "cut"))
    assert cut.read_bytes() == alone.read_bytes()


def test_real_priors_reach_an_online_set_and_its_key(online, tmp_path, monkeypatch):
    fake_synthesis.install(monkeypatch.setattr)
    online["data"]["fresh"] |= dict.fromkeys(("rates_from", "faces_from", "motion_from"), "real")
    online["data"]["real"]["where"] = {"task": 1}
    (planned,) = plan_runs(online, {"folds.only": [0, 1]})
    data = ExperimentData(planned.experiment, jaxppg.CropSpec(8, 8), tmp_path, workers=1)
    first, second = (data.online("fresh", split) for split in data.splits())
    portrait = first.config.portrait
    assert len(portrait.face_files) == len(portrait.driving_videos) == 3
    assert first.config.pulse.kde_rates_bpm != second.config.pulse.kde_rates_bpm
    assert first.key != second.key


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"test": ["fresh"]}, "is online, so it cannot validate or test"),
        ({"folds.data": "fresh"}, "no stored clips to split"),
        ({"data.real.online": True}, "Only a synthetic set"),
        ({"data.fresh.synth": "avatars", "data.fresh.faces_from": "real"}, "take no real faces"),
    ],
)
def test_what_cannot_be_online_is_refused_first(online, tmp_path, changes, message):
    with pytest.raises(jaxppg.ConfigError, match=message):
        jaxppg.run(online, tmp_path / "run", overrides=changes)
    assert not (tmp_path / "run").exists()


@pytest.mark.slow
def test_a_face_in_the_bank_may_not_be_tested_on(online, tmp_path):
    online["data"]["seen"] = {"split": "train"}
    message = re.escape("would be in both training ('fresh') and test ('seen')")
    with pytest.raises(jaxppg.ConfigError, match=message):
        jaxppg.run(online | {"test": ["seen"], "tiny": True}, tmp_path, workers=1)
