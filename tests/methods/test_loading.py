import subprocess
import sys

import numpy as np
import pytest

from jaxppg._core.errors import CheckpointError, ConfigError, VideoError
from jaxppg._core.records import CropSpec
from jaxppg.methods.registry import load_method, method_names
from jaxppg.models.io.weights import Weights, save_weights


@pytest.fixture
def run_folder(tmp_path):
    weights = Weights("physnet", {}, {"params": {"a": np.ones(1)}}, crop=CropSpec(24, 24))
    save_weights(tmp_path / "weights.safetensors", weights)
    return tmp_path


def test_a_run_folder_gives_its_network_and_crop(run_folder):
    method = load_method(checkpoint=run_folder)
    assert (method.name, method.crop) == ("physnet", CropSpec(24, 24))


def test_a_checkpoint_for_another_network_is_named(run_folder):
    with pytest.raises(CheckpointError, match="for physnet, not tscan"):
        load_method("TS-CAN", run_folder)


@pytest.mark.parametrize(
    ("name", "checkpoint", "error", "words"),
    [
        ("physnett", None, ConfigError, "Did you mean 'physnet'"),
        ("physformer", None, ConfigError, "--checkpoint"),
        ("pos", "weights.pth", ConfigError, "has no weights"),
        (None, "nowhere.pth", CheckpointError, "no checkpoint at nowhere.pth"),
    ],
)
def test_wrong_choices_get_a_remedy(name, checkpoint, error, words):
    with pytest.raises(error, match=words):
        load_method(name, checkpoint)


def test_an_unfinished_run_says_so(tmp_path):
    with pytest.raises(CheckpointError, match="run it again"):
        load_method(checkpoint=tmp_path)


def test_listing_methods_does_not_load_jax():
    code = "import sys, jaxppg.methods.registry as r; r.method_names(); print('jax' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"
    assert {"pulsenet", "xippgnet", "pos", "ceemdan"} <= set(method_names())


def test_grey_video_is_refused_with_a_method_that_reads_it():
    times_s = np.arange(300) / 30
    pulse = np.sin(2 * np.pi * 1.2 * times_s)
    frames = np.ones((300, 32, 32, 3)) * (0.5 - 0.002 * pulse)[:, None, None, None]
    with pytest.raises(VideoError, match="pos needs colour.*green"):
        load_method("pos").predict(frames, times_s, np.ones(300, bool))
    found = load_method("green").predict(frames, times_s, np.ones(300, bool))
    assert np.corrcoef(found.pulse, pulse)[0, 1] > 0.95
