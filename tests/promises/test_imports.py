"""The names outside the public packages that 0.2's docs, notebooks and configs import."""

import importlib
import subprocess
import sys

import pytest

DOCUMENTED = {
    "_core.config": ("load_config", "with_overrides"),
    "augment.registry": ("OU_EIGHT", "OU_FOURTEEN_SEEN", "ou_pairs"),
    "cli.main": ("main",),
    "experiments.sizes": ("AS_RENDERED", "SMALL_CROP", "variant"),
    "faces.crop": ("crop_frames",),
    "faces.skin": ("skin_mask",),
    "synth.avatar.still": ("portrait_still",),
    "synth.codec_model": ("compress",),
    "video.decode": ("open_video",),
}


@pytest.mark.parametrize("module", DOCUMENTED)
def test_a_documented_name_is_still_there(module):
    imported = importlib.import_module(f"jaxppg.{module}")
    assert [name for name in DOCUMENTED[module] if not hasattr(imported, name)] == []


def test_the_skin_segmenter_is_still_a_command():
    command = [sys.executable, "-m", "jaxppg.training.skin_segmenter", "--help"]
    assert "--out" in subprocess.run(command, capture_output=True, text=True, check=True).stdout
