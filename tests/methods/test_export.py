"""Exported networks, run by ONNX Runtime, against the same networks as methods."""

import json
import subprocess
import sys

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxppg import CropSpec, methods, models, signals
from jaxppg.cli.main import main
from jaxppg.faces.crop import crop_frames
from jaxppg.models.registry import NETWORKS
from jaxppg.video.decode import open_video

onnxruntime = pytest.importorskip("onnxruntime")

WITHOUT_JAX = """
import sys
sys.modules.update(jax=None, jaxlib=None, flax=None, jaxppg=None)
import numpy, onnxruntime
session = onnxruntime.InferenceSession("pulsenet.onnx")
numpy.save("pulse.npy", session.run(["pulse"], {"frames": numpy.load("crops.npy")})[0])
"""
# The side of the crop, the chunk length and the options that make each network cheap.
SMALL = {
    "physnet": (16, 16, {}),
    "rtrppg": (8, 16, {}),
    "tscan": (16, 20, {}),
    "efficientphys": (16, 20, {}),
    "physformer": (32, 16, {"width": 16, "depth": 1}),
    "factorizephys": (16, 16, {}),
    "xippgnet": (16, 16, {"middle_blocks": 0}),
    "rhythmformer": (64, 32, {"width": 16, "depth": 1}),
    "physmamba": (16, 16, {}),
    "ibvpnet": (64, 8, {}),
    "bigsmall": (16, 18, {}),
}
SAME_MODULE_AS_ANOTHER = {"physnet_2019", "deepphys"}


def random_weights(name, side, frames, options):
    rng = np.random.default_rng(0)

    def values(path, leaf):
        spread = (leaf.size / leaf.shape[-1]) ** -0.5 if leaf.ndim > 1 else 0.1
        return np.float32(rng.normal(path[-1].key in ("scale", "var"), spread, leaf.shape))

    form = {"crop": CropSpec(side, side), "chunk_frames": frames}
    shapes = models.Weights(name, {}, None, **form).trained_network().variable_shapes(**options)
    return models.Weights(name, options, jax.tree.map_with_path(values, shapes), **form)


@pytest.mark.slow
def test_the_shipped_network_gives_our_pulse_without_jax(tmp_path, face_video, capsys):
    assert main(["export", "--out", str(tmp_path)]) == 0
    assert "[384, 32, 32, 3]" in capsys.readouterr().out
    session = onnxruntime.InferenceSession(tmp_path / "pulsenet.onnx")
    header = json.loads(session.get_modelmeta().custom_metadata_map["jaxppg"])
    with open_video(face_video.path) as video:
        crops = crop_frames(video, CropSpec(**header["crop"]))
        frames = np.stack([next(crops).pixels for _ in range(header["frames"])])
    np.save(tmp_path / "crops.npy", frames)
    subprocess.run([sys.executable, "-c", WITHOUT_JAX], cwd=tmp_path, check=True)

    pulse, times_s = np.load(tmp_path / "pulse.npy"), np.arange(len(frames)) / 30
    ours = methods.load_method().predict(frames, times_s, np.ones(len(frames), bool)).pulse
    np.testing.assert_allclose(pulse, ours, atol=1e-4)
    assert signals.peak_rate_bpm(pulse, 30.0) == pytest.approx(face_video.heart_rate_bpm, abs=2)


def test_every_built_in_network_is_covered():
    built_in = filter(NETWORKS.is_built_in, models.network_names())
    assert set(built_in) == {"pulsenet", *SMALL, *SAME_MODULE_AS_ANOTHER}


@pytest.mark.slow
@pytest.mark.parametrize("name", SMALL)
def test_a_published_network_matches(name, tmp_path):
    method = methods.NeuralMethod(random_weights(name, *SMALL[name]))
    export = methods.export_onnx(tmp_path, method)
    main_output = "heart_rate_bpm" if method.network.output == "rate" else "pulse"
    assert export.outputs == (main_output, *method.network.extra_labels)
    assert export.difference < 5e-4


class Mean(nn.Module):
    by_fft: bool = False

    @nn.compact
    def __call__(self, x):
        trace = nn.Dense(1)(x.mean((2, 3)))[..., 0]
        return jnp.fft.irfft(jnp.fft.rfft(trace)) if self.by_fft else trace


@pytest.fixture
def checkpoint(tmp_path):
    def save(**options):
        models.save_weights(
            tmp_path / "weights.safetensors", random_weights("mean", 4, 120, options)
        )
        return tmp_path

    models.register(models.Network("mean", Mean, output="derivative"))
    yield save
    models.unregister("mean")


def test_a_derivative_comes_out_as_the_pulse_that_the_method_gives(checkpoint):
    run = checkpoint()
    export = methods.export_onnx(run / "out" / "mine.onnx", checkpoint=run)
    frames = np.random.default_rng(0).random((export.frames, 4, 4, 3), np.float32)
    ours = methods.load_method(checkpoint=run).predict(
        frames, np.arange(120) / 30, np.ones(120, bool)
    )
    (pulse,) = onnxruntime.InferenceSession(export.path).run(None, {"frames": frames})
    np.testing.assert_allclose(pulse, ours.pulse, atol=1e-4)


def test_an_export_replaces_only_an_export(checkpoint, capsys):
    run = checkpoint()
    command = ["export", f"--checkpoint={run}", f"--out={run / 'model.onnx'}"]
    assert main(command) == main(command) == 0
    theirs = (run / "model.onnx").read_bytes().replace(b"jaxppg", b"others")
    (run / "model.onnx").write_bytes(theirs)
    assert main(command) == 2 and "model.onnx is not" in capsys.readouterr().err
    assert (run / "model.onnx").read_bytes() == theirs


def test_an_operation_that_cannot_be_exported_is_named(checkpoint, capsys):
    run = checkpoint(by_fft=True)
    assert main(["export", "--checkpoint", str(run), "--out", str(run)]) == 2
    assert "'fft'" in capsys.readouterr().err and not list(run.glob("*.onnx"))


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--method", "pos"], "not a network"),
        (["--frames", "100"], "multiple of 16"),
        (["--frames", "0"], "multiple of 16"),
        (["--out", "video.mp4"], "does not end in .onnx"),
        (["--out", "gs://bucket/pulsenet.onnx"], "local paths"),
    ],
)
def test_a_wrong_flag_gets_a_remedy(flags, words, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["export", *flags]) == 2
    assert words in capsys.readouterr().err and not list(tmp_path.iterdir())
