"""The synthetic builder, on the real generator."""

import dataclasses

import numpy as np
import pytest
from synthetic_files import SHAPE

from jaxppg._core.errors import DataError
from jaxppg._core.records import CropSpec
from jaxppg.datasets import synthetic
from jaxppg.datasets.cache import store
from jaxppg.datasets.discovery import check_available, find_recordings
from jaxppg.datasets.preparation import prepare
from jaxppg.datasets.source import Source
from jaxppg.synth.config import synth_config
from jaxppg.synth.export import save_clip
from jaxppg.synth.stored import make_clip

CROP = CropSpec(16, 16)
SHORT = SHAPE | {"duration_s": 1.0}


def fingerprint(**fields):
    return find_recordings(Source(**fields))[0].fingerprint()


def test_the_key_follows_all_that_makes_a_clip(tmp_path, monkeypatch):
    (tmp_path / "a.jpg").write_bytes(b"one")
    photographs = {"portrait.faces_dir": str(tmp_path)}
    keys = [fingerprint(), fingerprint(split="test"), fingerprint(overrides={"seed": 1})]
    assert fingerprint(clips=7) == keys[0]
    keys.append(fingerprint(overrides=photographs))
    (tmp_path / "a.jpg").write_bytes(b"another")
    keys.append(fingerprint(overrides=photographs))
    monkeypatch.setattr(synthetic, "GENERATOR_VERSION", -1)
    keys.append(fingerprint())
    assert len(set(map(str, keys))) == 6


def test_missing_photographs_are_named_before_any_work(tmp_path):
    with pytest.raises(DataError, match="nowhere"):
        check_available(Source(overrides={"portrait.faces_dir": str(tmp_path / "nowhere")}))


@pytest.mark.slow
@pytest.mark.parametrize("synth", ["portraits", "avatars"])
def test_every_label_is_stored_and_a_larger_set_reuses_a_smaller(synth, monkeypatch):
    source = Source(synth=synth, overrides=SHORT, clips=1, skin_masks=True)
    clips = prepare(source, CROP, workers=1)
    clip, stored = make_clip(synth_config(synth, SHORT), 0), clips.labels(0)
    for name, column in clip.labels.items():
        np.testing.assert_allclose(stored[name], column, rtol=1e-6)
    assert (clips[0].subject, clips[0].attributes.keys()) == (clip.subject, clip.attributes.keys())
    assert stored["skin_masks"][:, 6:11, 4:12].mean() > 0.5 > stored["skin_masks"][:, -1, 0].mean()

    made, make = [], store.Job._make
    monkeypatch.setattr(store.Job, "_make", lambda j: made.append(j.recording.index) or make(j))
    assert prepare(dataclasses.replace(source, clips=2), CROP, workers=1)[:1].key == clips.key
    assert made == [1]


@pytest.mark.slow
def test_a_folder_from_synthesize_needs_no_manifest(tmp_path):
    config = synth_config("portraits", SHORT)
    save_clip(config, 0, "train", tmp_path / "clips" / "first", skin_masks=False)
    (read,) = prepare(Source("manifest", str(tmp_path / "clips")), CROP, workers=1)
    clip = make_clip(config, 0)
    assert (read.name, read.subject) == ("first", clip.subject)
    assert read.attributes["skin_type"] == clip.attributes["skin_type"]
    np.testing.assert_allclose(read.pulse, clip.labels["pulse"], atol=0.01)
