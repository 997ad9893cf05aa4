"""tfds by name, readers registered from outside, and what the platform may lack."""

import dataclasses
import json
import logging
import pickle
import runpy
import socket
import subprocess
import sys

import numpy as np
import pytest
from synthetic_files import SHAPE

import jaxppg
from jaxppg import datasets
from jaxppg.cli.main import main
from jaxppg.datasets import builders, ranked_splits, synthetic
from jaxppg.datasets.builders import tfds
from jaxppg.datasets.catalogue import DATASETS
from tests.datasets.layouts import avi, write_dataset
from tests.datasets.numbered import Numbered
from tests.datasets.person import Person

CROP = jaxppg.CropSpec(8, 8)


@pytest.fixture(autouse=True)
def no_network(monkeypatch):
    def refuse(*args, **kwargs):
        pytest.fail("It used the network.")

    monkeypatch.setattr(socket, "getaddrinfo", refuse)
    monkeypatch.setattr(socket.socket, "connect", refuse)


def subjects(examples):
    return {example["subject"].decode() for example in examples}


def test_every_dataset_is_registered_and_describes_itself_without_its_files():
    for name in ("synthetic", *DATASETS):
        builder = tfds.builder(f"jaxppg_{name}")
        assert builder.builder_config.name == ("portraits" if name == "synthetic" else "aligned32")
        assert builder.info.features["frames"].shape == (None, 32, 32, 3)
    assert "avatars" in tfds.builder_cls("jaxppg_synthetic").builder_configs
    with pytest.raises(jaxppg.DataError, match="PURE was not found.*manual_dir"):
        tfds.data_source("jaxppg_pure/box72", split="train")
    with pytest.raises(jaxppg.ConfigError, match="Did you mean 'clips'"):
        tfds.builder("jaxppg_synthetic", clip=3)


def test_a_real_dataset_has_whole_clips_in_splits_by_person(tmp_path, monkeypatch):
    root = write_dataset("pure", tmp_path / "pure", people=5, seconds=2.5)
    options = {"size": 8, "workers": 1}
    splits = tfds.data_source("jaxppg_pure", builder_kwargs=options | {"manual_dir": root})
    assert list(splits) == ["train", "validation", "test"]
    assert sorted(int(x) for split in splits.values() for x in subjects(split)) == [1, 2, 3, 4, 5]

    (example,) = splits["test"]
    pulse = Person(int(example["subject"]), 2.5).pulse(example["times_s"])
    assert (example["frames"].shape, example["frames"].dtype) == ((75, 8, 8, 3), np.float32)
    assert 0 <= example["frames"].min() < example["frames"].max() <= 1
    assert np.corrcoef(-example["frames"][:, 2:6, 2:6, 1].mean((1, 2)), pulse)[0, 1] > 0.9
    assert np.corrcoef(example["pulse"], pulse)[0, 1] > 0.99
    assert list(example["label_names"]) == [b"pulse", b"heart_rate_bpm"]
    np.testing.assert_array_equal(example["labels"][:, 0], example["pulse"])
    assert json.loads(example["attributes"])["motion"] == "still"
    assert "tensorflow" not in sys.modules

    # tfds's own way to name the download, a filter that moves nobody, and chunks.
    builder = tfds.builder(
        "jaxppg_pure", subjects=subjects(splits["test"]), chunk_frames=35, **options
    )
    builder.download_and_prepare(download_config=tfds.download.DownloadConfig(manual_dir=tmp_path))
    assert list(builder.info.splits) == ["test"]
    chunks = pickle.loads(pickle.dumps(builder)).as_data_source("test")
    joined = np.concatenate([chunk["frames"] for chunk in chunks])
    np.testing.assert_array_equal(joined, example["frames"][:70])

    monkeypatch.setenv("JAXPPG_DATA_DIR", str(tmp_path))
    again = tfds.builder("jaxppg_pure", **options)
    assert again.is_prepared()
    assert len(tfds.builder_from_directory(again.data_dir).as_data_source("train+test")) == 4


def test_what_an_earlier_release_prepared_keeps_its_splits(tmp_path, monkeypatch, capsys):
    def prepared(size):
        splits = tfds.data_source("jaxppg_pure", builder_kwargs=options | {"size": size})
        return {name: subjects(split) for name, split in splits.items()}

    options = {"manual_dir": write_dataset("pure", tmp_path / "pure", 2, 0.2), "workers": 1}
    with monkeypatch.context() as patch:
        patch.setattr(builders, "split_subjects", ranked_splits.split_subjects)
        then = prepared(8)
    assert list(then) == ["train", "test"] and prepared(8) == then
    assert list(prepared(4)) == ["train", "validation"]
    assert "Nobody is in the split test" in capsys.readouterr().err


def test_published_splits_are_kept(tmp_path):
    options = {"manual_dir": write_dataset("scamps", tmp_path / "scamps", 3, 0.2), "workers": 1}
    splits = tfds.data_source("jaxppg_scamps", builder_kwargs=options)
    assert {name: subjects(split) for name, split in splits.items()} == {
        "train": {"P000001", "P000003"},
        "validation": {"P000002"},
    }


def test_clips_counts_the_training_split_though_some_show_no_face(monkeypatch):
    def find(source):
        first = 100 * ("train", "validation", "test").index(source.split)
        return [Numbered(first + n, 9, faceless=range(9 * (n == 2))) for n in range(source.clips)]

    monkeypatch.setattr(synthetic, "find", find)
    for clips in (4, 5):
        options = {"clips": clips, "size": 2, "workers": 1}
        splits = tfds.data_source("jaxppg_synthetic/portraits", builder_kwargs=options)
        assert [len(split) for split in splits.values()] == [clips, 1, 1]


@pytest.mark.slow
def test_synthetic_clips_load_by_name():
    options = {"clips": 1, "overrides": SHAPE | {"duration_s": 1.0}, "workers": 1}
    splits = tfds.data_source("jaxppg_synthetic/portraits", builder_kwargs=options)
    assert len(set.union(*map(subjects, splits.values()))) == 3
    (example,) = splits["train"]
    assert example["frames"].shape == (30, 32, 32, 3)
    assert b"breathing" in example["label_names"]
    assert 1 <= json.loads(example["attributes"])["skin_type"] <= 6


READER = """
import numpy as np
from jaxppg import datasets

GAIN = {gain}

def read(path):
    return datasets.Reference(GAIN * np.load(path), None)

def find(root):
    return [
        datasets.RealRecording(x.stem, x.stem, x, lambda x=x: read(x.with_suffix(".npy")))
        for x in root.glob("*.avi")
    ]

datasets.register(datasets.Dataset("Mine", find))
"""


@pytest.fixture
def mine(tmp_path):
    for who in (Person(1, 0.5), Person(2, 0.5)):
        avi(tmp_path / f"p{who.number}.avi", who.frames(who.times_s(30)), 30)
        np.save(tmp_path / f"p{who.number}.npy", who.pulse(who.times_s(30)))
    yield datasets.Source("mine", str(tmp_path))
    DATASETS.unregister("mine")


def test_a_reader_with_no_file_is_cached_until_it_is_edited(mine):
    def run_cell(text):
        exec(text, {"__name__": "__main__"})
        return datasets.prepare(mine, CROP, workers=1)

    first = run_cell(READER.format(gain=1))
    assert run_cell("\n" + READER.format(gain=1)).key == first.key
    np.testing.assert_allclose(run_cell(READER.format(gain=2))[0].pulse, 2 * first[0].pulse)
    negated = run_cell(READER.format(gain=1).replace("(GAIN", "(-GAIN"))
    np.testing.assert_allclose(negated[0].pulse, -first[0].pulse)
    options = {"manual_dir": mine.data_dir, "size": 8}
    assert len(tfds.data_source("jaxppg_mine", split="train", builder_kwargs=options)) == 2
    with pytest.raises(jaxppg.ConfigError, match="already has the dataset 'pure'"):
        datasets.register(datasets.Dataset("PURE", list))


@pytest.mark.slow
def test_a_config_files_reader_runs_in_workers(mine, tmp_path):
    (tmp_path / "config.py").write_text(READER.format(gain=1))
    runpy.run_path(str(tmp_path / "config.py"))
    clips = datasets.prepare(mine, CROP, workers=2)
    np.testing.assert_allclose(clips[1].pulse, np.load(tmp_path / "p2.npy"), atol=1e-6)


def test_a_new_synthesis_field_enters_the_key_only_when_it_is_set():
    old = jaxppg.synth_config("portraits")
    newer = dataclasses.make_dataclass(
        "Newer", [("added", int, 0)], bases=(type(old),), frozen=True
    )
    keys = [synthetic._changed_fields(newer(**vars(old), added=x), newer()) for x in (0, 1)]
    assert keys[0] == synthetic._changed_fields(old, type(old)()) != keys[1]


@pytest.mark.parametrize("way", ["--data-dir", "--out", "JAXPPG_DATA_DIR", "TFDS_DATA_DIR", "row"])
def test_a_bucket_is_never_taken_for_a_folder(way, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    video = "gs://bucket/a.mp4" if way == "row" else "a.mp4"
    (tmp_path / "manifest.csv").write_text(f"video,heart_rate_bpm,subject\n{video},70,p\n")
    flags = [] if way == "JAXPPG_DATA_DIR" else ["--data-dir", "."]
    if way.isupper():
        monkeypatch.setenv(way, "gs://bucket/x")
    elif way != "row":
        flags += [way, "gs://bucket/x"]
    assert main(["evaluate", "--dataset", "manifest", "--method", "pos", *flags]) > 0
    assert "is an address" in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["manifest.csv"]


def test_a_cache_that_cannot_rename_is_refused_before_any_work(tmp_path, monkeypatch):
    def refuse(*args):
        raise OSError(95, "Operation not supported")

    monkeypatch.setattr(type(tmp_path), "rename", refuse)
    monkeypatch.setattr(synthetic, "find", lambda source: [Numbered(0)])
    with pytest.raises(jaxppg.JaxppgError, match="hierarchical namespace"):
        datasets.prepare(datasets.Source(), CROP)
    assert not list(tmp_path.rglob("*.array_record"))


def test_preparing_leaves_logging_alone(monkeypatch):
    monkeypatch.setattr(logging.root, "handlers", [])
    monkeypatch.setattr(synthetic, "find", lambda source: [Numbered(0, 9)])
    for _ in range(2):
        assert builders.tfds.data_source("jaxppg_synthetic", builder_kwargs={"clips": 1})["test"][0]
    assert logging.root.handlers == []


@pytest.mark.slow
def test_imports_need_no_array_record_and_leave_logging_alone():
    code = """
import logging, sys
sys.modules["array_record"] = None
import jaxppg.datasets.cache.workers
assert "tensorflow_datasets" not in sys.modules
import jaxppg.datasets.builders, jaxppg.datasets.pipeline, jaxppg.evaluation.api
assert not logging.root.handlers
from jaxppg.cli.main import main
sys.exit(main(["prepare", "--dataset", "synthetic", "--method", "pos"]))
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False)
    assert done.returncode == 2, done.stderr
    assert "array-record, which is not installed" in done.stderr
