import flax.linen as nn
import jax
import numpy as np
import pytest

from jaxppg import models
from jaxppg.models import preprocessing, xippgnet
from jaxppg.models.layers import BatchNorm
from jaxppg.models.registry import get_network

PUBLISHED_PARAMETERS = {
    "physnet": 768_577,
    "physnet_2019": 768_577,
    "rtrppg": 213_633,
    "deepphys": 2_228_643,
    "tscan": 2_228_643,
    "efficientphys": 2_163_081,
    "physformer": 7_380_865,
    "factorizephys": 52_168,
    "xippgnet": 21_302_937,
}


@pytest.mark.parametrize(("name", "count"), PUBLISHED_PARAMETERS.items())
def test_parameter_count_is_the_originals(name, count):
    assert get_network(name).parameter_count() == count


@pytest.mark.slow
@pytest.mark.parametrize("name", PUBLISHED_PARAMETERS)
def test_bfloat16_leaves_outputs_and_gradients_in_float32(name):
    network = get_network(name)
    shallow = {"physformer": {"depth": 1}, "xippgnet": {"middle_blocks": 0}}.get(name, {})
    module = network.build(dtype="bfloat16", **shallow)

    def output_and_gradients(frames):
        key, inputs = jax.random.key(0), network.preprocess(frames)[None]

        def forward(variables):
            return module.apply(variables, inputs, train=True, rngs=key, mutable=True)[0]

        output, pull_back = jax.vjp(forward, module.init(key, inputs, train=False))
        return output, pull_back(output)

    results = jax.eval_shape(output_and_gradients, np.zeros((20, 32, 32, 3), np.float32))
    assert results[0].shape == ((1,) if network.output == "rate" else (1, 20))
    assert {leaf.dtype.name for leaf in jax.tree.leaves(results)} == {"float32"}


def test_xippgnets_pool_leaves_padding_out_of_the_mean():
    x = np.random.default_rng(0).random((2, 1, 6, 7, 3), np.float32)
    expected = nn.avg_pool(x, (3, 3, 3), (2, 2, 2), "SAME", count_include_pad=False)
    np.testing.assert_allclose(jax.jit(xippgnet.average_pool)(x), expected, rtol=1e-5)


@pytest.mark.parametrize("name", models.network_names())
def test_every_network_is_an_exported_module_that_needs_no_arguments(name):
    build = get_network(name).build
    assert isinstance(build(), nn.Module) and getattr(models, build.__name__) is build


def test_the_temporal_normalization_takes_out_the_still_picture():
    rng = np.random.default_rng(0)
    still, changes = rng.random((4, 4, 3)), 1e-3 * rng.standard_normal((30, 4, 4, 3))
    changes -= changes.mean(0)
    normalise = jax.jit(preprocessing.temporal)
    np.testing.assert_allclose(normalise(still + changes), changes / changes.std(), atol=1e-3)
    assert not normalise(still + 0 * changes).any()


def test_the_pooled_normalization_brings_out_a_pulse_that_noise_and_motion_hide():
    rng, times_s = np.random.default_rng(0), np.arange(50)[:, None, None, None] / 25
    pulse = np.sin(2 * np.pi * 1.3 * times_s)
    still = rng.uniform(0.3, 0.7, (16, 16, 3))
    frames = still + 4e-4 * pulse + 1e-3 * times_s + 5e-4 * rng.standard_normal((50, 16, 16, 3))
    frames[:, 6] += 0.02 * np.sin(2 * np.pi * 2.1 * times_s[:, 0])  # A moving edge.
    frames[:, :, 0] = 0  # Outside a cut-out face.

    def likeness(preprocess):
        inputs = np.asarray(jax.jit(preprocess)(frames))
        return np.corrcoef(inputs.ravel(), np.broadcast_to(pulse, inputs.shape).ravel())[0, 1]

    assert likeness(preprocessing.temporal) < 0.1 and likeness(preprocessing.pooled) > 0.8
    assert not jax.jit(preprocessing.pooled)(still + 0 * frames).any()


def test_normalised_differences_ignore_exposure_and_survive_black_pixels():
    frames = np.random.default_rng(0).uniform(0.2, 0.9, (6, 4, 4, 3)).astype(np.float32)
    frames[:, 0] = 0
    normalise = jax.jit(preprocessing.normalised_differences)
    steps = np.diff(frames, axis=0) / (frames[1:] + frames[:-1] + 1e-9)
    np.testing.assert_allclose(normalise(frames / 2)[:-1], steps / steps.std(), atol=1e-5)
    assert not normalise(frames)[-1].any()
    assert not normalise(np.zeros_like(frames)).any()


def test_norm_and_pool_in_one_equal_flaxs_two_in_training():
    rng = np.random.default_rng(0)
    x = rng.standard_normal((2, 4, 5, 6, 3), np.float32)
    x[0, :2] = 0  # Ties, as in a still frame.
    offset = np.float32([0.5, -1, 2])
    params = {"scale": np.float32([1.5, -0.7, 0.3]), "bias": np.float32([0.1, 0.2, -0.3])}
    statistics = {"mean": np.zeros(3, np.float32), "var": np.ones(3, np.float32)}

    def ours(x, params):
        variables = {"params": params, "batch_stats": statistics}
        return BatchNorm(train=True, pool=(2, 2, 2)).apply(variables, x, offset, mutable=True)

    def flaxs(x, params):
        norm = nn.BatchNorm(use_running_average=False, momentum=0.9)
        y, new = norm.apply({"params": params, "batch_stats": statistics}, x + offset, mutable=True)
        return nn.max_pool(y, (2, 2, 2), (2, 2, 2)), new

    def results(layer):
        y, pull_back, variables = jax.vjp(layer, x, params, has_aux=True)
        return jax.tree.leaves((y, pull_back(y**2), variables))

    for found, expected in zip(*jax.jit(lambda: (results(ours), results(flaxs)))(), strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-4, atol=1e-4)
