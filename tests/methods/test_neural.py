"""The wrapper, around stand-in networks whose right answers are known."""

import dataclasses

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxppg import losses
from jaxppg._core.devices import default_platform, on_cpu
from jaxppg._core.errors import CheckpointError, ConfigError
from jaxppg._core.jit import compiler_options
from jaxppg._core.records import Clip, CropSpec
from jaxppg.evaluation.protocols import get_protocol
from jaxppg.evaluation.scoring import score_clips
from jaxppg.evaluation.summary import summarise
from jaxppg.methods.neural import NeuralMethod
from jaxppg.models.io import weights
from jaxppg.models.network import Network


class Brightness(nn.Module):
    output: str = "pulse"

    def __call__(self, x, *, train):
        level = 10 * (x.mean((2, 3, 4)) - 0.5)
        if self.output == "derivative":
            return jnp.diff(level, append=level[:, -1:]) + 3  # Any offset satisfies a correlation.
        return jnp.full(len(x), 72.0) if self.output == "rate" else level


@pytest.fixture
def method_of(monkeypatch):
    def make(**fields):
        plain = Network(
            "brightness", Brightness, CropSpec(2, 2), 64, jnp.asarray, losses.negative_pearson
        )
        network = dataclasses.replace(plain, margin_frames=8, **fields)
        monkeypatch.setattr(weights, "get_network", lambda name: network)
        return NeuralMethod(weights.Weights("brightness", {"output": network.output}, {}))

    return make


def video(times_s, amplitude=1.0):
    pulse = amplitude * np.sin(2 * np.pi * 1.3 * times_s)
    frames = np.broadcast_to(0.5 + pulse[:, None, None, None] / 10, (len(pulse), 2, 2, 3))
    return frames.astype(np.float32), pulse


@pytest.mark.parametrize("output", ["pulse", "derivative"])
@pytest.mark.parametrize("fps", [15, 30, 100])
def test_the_pulse_comes_back_in_phase_on_uneven_times(method_of, output, fps):
    times_s = 5 + np.cumsum(np.random.default_rng(0).uniform(0.7, 1.3, 12 * fps)) / fps
    frames, pulse = video(times_s)
    found = method_of(output=output).predict(frames, times_s, np.ones(len(pulse), bool))
    assert np.corrcoef(found.pulse, pulse)[0, 1] > 0.985
    assert found.confidence is None


def test_each_run_with_a_face_is_read_apart(method_of):
    times_s = np.arange(300) / 30
    frames, pulse = video(times_s)
    has_face = (times_s < 1.8) | (times_s > 5)  # The first run is shorter than a chunk.
    found = method_of().predict(frames * has_face[:, None, None, None], times_s, has_face).pulse
    assert not found[~has_face].any()
    assert np.corrcoef(found[has_face], pulse[has_face])[0, 1] > 0.98


def test_a_network_that_rates_itself_keeps_its_amplitude(method_of):
    times_s = np.arange(900) / 30
    frames, pulse = video(times_s, np.select([times_s < 10, times_s < 20], [0.2, 1.0], 3.0))
    method = method_of(rates_itself=True, inference_frames=256)
    found = method.predict(frames, times_s, np.ones(900, bool))
    np.testing.assert_allclose(found.pulse, pulse, atol=1e-4)
    np.testing.assert_allclose(found.confidence[[150, 450, 750]], [0.141, 0.707, 1], rtol=0.05)


def test_rates_follow_the_true_frame_rate_and_are_nan_with_no_face(method_of):
    times_s = np.arange(300) / 28.5
    found = method_of(output="rate").predict(video(times_s)[0], times_s, times_s < 8)
    assert found.pulse is None
    np.testing.assert_allclose(found.heart_rate_bpm[times_s < 8], 72 * 28.5 / 30, rtol=1e-3)
    assert np.isnan(found.heart_rate_bpm[times_s >= 8]).all()


@pytest.mark.parametrize("count", [0, 1, 10, 90])
def test_a_still_or_tiny_video_gives_a_flat_pulse(method_of, count):
    frames = np.full((count, 2, 2, 3), 0.3, np.float32)
    found = method_of().predict(frames, np.arange(count) / 30, np.ones(count, bool))
    np.testing.assert_array_equal(found.pulse, np.zeros(count))


def test_wrong_frames_are_refused(method_of):
    with pytest.raises(ConfigError, match="uint8"):
        method_of().predict(np.zeros((60, 2, 2, 3), np.uint8), np.arange(60) / 30, np.ones(60))


@pytest.mark.parametrize("options", [{}, {"width": 3}])
def test_weights_of_another_design_are_refused(options):
    method = NeuralMethod(weights.Weights("rtrppg", options, {"params": {}}))
    with pytest.raises(CheckpointError, match="do not fit rtrppg"):
        method.warm_up()


@pytest.mark.parametrize("fps", [25, 29.3, 30])
def test_ouzar_s_protocol_shows_a_rate_network_each_window_alone(method_of, fps):
    class Level(nn.Module):
        output: str

        def __call__(self, x):
            return 100 * x.mean((1, 2, 3, 4))

    method = method_of(output="rate", build=Level, chunk_frames=50, fps=25.0, frame_multiple=None)
    times_s = np.arange(round(12 * fps)) / fps
    rates_bpm = np.where(times_s // 2 % 2, 100.0, 60.0)
    frames = np.broadcast_to(rates_bpm[:, None, None, None] / 100, (len(times_s), 2, 2, 3))
    clip = Clip("a", "a", frames, times_s, times_s >= 0, np.sin(7 * times_s), rates_bpm, {})
    alone = summarise(score_clips(method, [clip], "ouzar"))
    blended = dataclasses.replace(get_protocol("ouzar"), isolated=False)
    assert alone["windows"] == 6 and alone["mae_bpm"] < 1
    assert summarise(score_clips(method, [clip], blended))["mae_bpm"] > 5
    overlapping = [dataclasses.replace(x, window_s=4.0) for x in (get_protocol("ouzar"), blended)]
    first, second = (score_clips(method, [clip], x)[0].rate_bpm for x in overlapping)
    np.testing.assert_array_equal(first, second)


def test_a_method_made_for_the_cpu_is_compiled_for_it_beside_a_gpu(method_of, monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    with on_cpu():
        method = method_of()
        assert default_platform() == "cpu" and compiler_options()
    assert default_platform() == "gpu" and all("gpu" in x for x in compiler_options())
    platforms, apply = [], method._apply
    method._apply = lambda *args: platforms.append(default_platform()) or apply(*args)
    method.warm_up()
    assert platforms == ["cpu"]
