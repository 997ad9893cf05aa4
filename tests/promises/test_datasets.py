"""What release f0c5c4f prepared and scored still opens, and its cached clips are still found.

The fixtures were written by that release, from the copies that `tests/datasets/layouts.py` makes.
"""

import json
import lzma
import tarfile
from pathlib import Path

import numpy as np
import pytest

import jaxppg
from jaxppg import datasets
from jaxppg._core.files import plain
from jaxppg.datasets.builders import builder, tfds
from tests.datasets.layouts import write_dataset

OLD = Path(__file__).parent / "f0c5c4f" / "datasets"
KEYS = json.loads((OLD / "keys.json").read_text())
CROP = jaxppg.CropSpec(8, 8)


@pytest.fixture(autouse=True)
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("TFDS_DATA_DIR", str(tmp_path / "tfds"))


def test_an_old_prepared_dataset_loads(tmp_path):
    with lzma.open(OLD / "prepared.tar.xz") as file, tarfile.open(fileobj=file) as archive:
        for member in filter(tarfile.TarInfo.isfile, archive):
            (tmp_path / Path(member.name).name).write_bytes(archive.extractfile(member).read())
    clips = datasets.prepare(datasets.Source("prepared", str(tmp_path)), jaxppg.CropSpec(4, 4))
    expected = json.loads((OLD / "clips.json").read_text())
    assert [clip.name for clip in clips] == list(expected)
    for clip in clips:
        assert expected[clip.name] == {
            "subject": clip.subject,
            "frames": len(clip.frames),
            "mean": pytest.approx(clip.frames.mean()),
            "rate_bpm": pytest.approx(clip.heart_rate_bpm.mean()),
        }
    batch = next(datasets.batches([clips], chunk_frames=70, fps=30, batch_size=2, seed=0))
    assert batch["frames"].shape == (2, 70, 4, 4, 3)
    first = tfds.builder_from_directory(tmp_path).as_data_source("clips")[0]
    np.testing.assert_allclose(first["frames"] / 65535, clips[0].frames[:64], atol=1e-7)


@pytest.mark.parametrize("name", KEYS["real"])
def test_a_public_dataset_keeps_its_key(name, tmp_path, monkeypatch):
    root = write_dataset(name, tmp_path / "download", seconds=1.0 if name == "mahnob_hci" else 0.2)
    # In place of a file's full path and time of change, which differ from one run to the next.
    monkeypatch.setattr("jaxppg.datasets.real.file_state", lambda p: p.relative_to(root).as_posix())
    key = builder(datasets.Source(name, str(root)), CROP).key
    # That release misread some of the label files that a manifest names, so those are read again.
    assert (key == KEYS["real"][name]) != (root / "manifest.csv").exists()


def test_metrics_keep_their_fields_and_values(tmp_path, monkeypatch):
    old = json.loads((OLD / "metrics.json").read_text())
    monkeypatch.chdir(tmp_path)
    write_dataset("ubfc_rppg", old["source"]["data_dir"], seconds=3.0)
    source, protocol = jaxppg.Source(**old["source"]), jaxppg.Protocol(**old["protocol"])
    assert plain(source.settings()) == old["source"]
    assert plain(protocol.settings()) == old["protocol"] == plain(jaxppg.Protocol().settings())

    new = jaxppg.evaluate(source, "pos", groups=["clip"], workers=1).metrics
    assert old.keys() <= new.keys()
    assert old["groups"]["clip"].keys() == new["groups"]["clip"].keys()
    for name in ("format_version", "windows", "recordings"):
        assert new[name] == old[name]
    assert new["mae_bpm"] == pytest.approx(old["mae_bpm"], abs=0.3)
