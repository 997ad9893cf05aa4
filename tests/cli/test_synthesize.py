"""`synthesize` keeps the clips that it made, and never takes another clip for the one asked for."""

import json
import os
import shutil

import pytest

from jaxppg._core.files import write_json, write_text
from jaxppg.cli.main import main
from jaxppg.synth import export


@pytest.fixture
def synthesize(tmp_path, monkeypatch):
    """Runs the command, without rendering. Returns its exit code and the clips that it made."""
    made = []

    def run(self, wait):
        made.append(self.folder.name)
        for name in ("video.mp4", "labels.csv"):
            write_text(self.folder / name, "")
        write_json(self.folder / "clip.json", {"video": "video.mp4", "recipe": self._recipe()})
        return True

    def command(*flags):
        made.clear()
        places = [f"--out={tmp_path / 'out'}", f"--faces={tmp_path / 'faces'}", "--workers=1"]
        return main(["synthesize", *places, *flags]), made

    monkeypatch.setattr(export.Export, "run", run)
    for name in "abc":
        write_text(tmp_path / "faces" / f"{name}.png", name)
    return command


def test_it_resumes_and_removes_what_a_killed_run_left(synthesize, tmp_path):
    assert synthesize() == (0, ["train-00000"])
    write_text(tmp_path / "out/.partial-0123456789ab/video.mp4", "half")
    shutil.move(tmp_path / "faces", tmp_path / "copied")
    shutil.copytree(tmp_path / "copied", tmp_path / "faces", copy_function=shutil.copyfile)
    assert synthesize("--clips=2") == (0, ["train-00001"])
    assert sorted(os.listdir(tmp_path / "out")) == ["train-00000", "train-00001"]  # noqa: PTH208


@pytest.mark.parametrize("has_digest", [True, False])
def test_a_clip_of_a_replaced_photograph_is_refused(has_digest, synthesize, tmp_path, capsys):
    synthesize()
    if not has_digest:
        path = tmp_path / "out/train-00000/clip.json"
        summary = json.loads(path.read_bytes())
        del summary["recipe"]["source_files"]
        write_json(path, summary)
        assert synthesize() == (0, [])
        os.utime(path, (0, 0))
    write_text(tmp_path / "faces/a.png", "z")
    assert synthesize() == (2, [])
    assert "differs in source_files" in capsys.readouterr().err


def test_a_folder_in_a_later_clips_place_is_refused_before_the_first(synthesize, tmp_path, capsys):
    write_text(tmp_path / "out/train-00002/labels.csv", "mine")
    assert synthesize("--clips=3") == (2, [])
    assert "train-00002 is not this job's" in capsys.readouterr().err


def test_an_older_generators_clips_are_kept_and_never_joined(synthesize, monkeypatch, capsys):
    synthesize("--clips=2")
    monkeypatch.setattr(export, "GENERATOR_VERSION", 99)
    assert synthesize("--clips=2") == (0, [])
    assert "The clips are kept" in capsys.readouterr().err
    for flag in ("--clips=3", "--split=test", "--seed=1"):
        assert synthesize(flag) == (2, [])
        assert "generator" in capsys.readouterr().err
