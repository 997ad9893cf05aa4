"""A folder that `jaxppg synthesize` wrote at f0c5c4f is kept."""

import json
import shutil
from pathlib import Path

import pytest

from jaxppg import synth
from jaxppg.cli.main import main

OLD = Path(__file__).parent / "f0c5c4f" / "clip_folder"
OVERRIDES = {
    "height": 48,
    "width": 48,
    "duration_s": 0.2,
    "codec.codecs": "lossless",
    "codec.resaved_share": 0,
    "pulse.rate_bpm": (38, 205),
    "pulse.kde_rates_bpm": (*range(42, 204, 6), *range(54, 126, 3)),
}
COMMAND = ["synthesize", "--config=training_lively", "--skin-masks", "--workers=1"]
COMMAND += [f"--config.{name}={value}".replace(" ", "") for name, value in OVERRIDES.items()]


def test_the_same_command_keeps_the_folder(tmp_path, monkeypatch):
    folder = Path(shutil.copytree(OLD, tmp_path / "train-00000"))
    monkeypatch.setattr("jaxppg.synth.export.make_clip", pytest.fail)
    assert main([*COMMAND, f"--out={tmp_path}"]) == 0
    assert {p.name: p.read_bytes() for p in folder.iterdir()} == {
        p.name: p.read_bytes() for p in OLD.iterdir()
    }


def test_a_config_field_that_the_folder_lacks_counts_as_its_default(tmp_path):
    folder = Path(shutil.copytree(OLD, tmp_path / "clip"))
    summary = json.loads((folder / "clip.json").read_text("utf-8"))
    del summary["recipe"]["config"]["portrait"]["animator_output"]
    (folder / "clip.json").write_text(json.dumps(summary), "utf-8")
    config = synth.synth_config("training_lively", OVERRIDES | {"codec.codecs": ["lossless"]})
    assert not synth.save_clip(config, 0, "train", folder, skin_masks=True)
