"""The CPU's forms of convolution against XLA's own, forwards and backwards."""

import jax
import numpy as np
import pytest

from jaxppg.models import convolution
from jaxppg.models.cpu import planar, winograd


def assert_same_as_native(convolve, shape, kernel_shape, strides, padding, groups=1):
    rng = np.random.default_rng(0)
    x, kernel = (rng.standard_normal(size, np.float32) for size in (shape, kernel_shape))

    def with_gradients(function):
        y, pull_back = jax.vjp(function, x, kernel)
        return y, *pull_back(np.cos(np.arange(y.size, dtype=np.float32)).reshape(y.shape))

    def native(x, kernel):
        return convolution.native_convolve(x, kernel, strides, padding, groups)

    ours, theirs = jax.jit(lambda: (with_gradients(convolve), with_gradients(native)))()
    for found, expected in zip(ours, theirs, strict=True):
        np.testing.assert_allclose(found, expected, atol=2e-4)


@pytest.mark.parametrize(
    ("kernel_shape", "strides", "padding", "groups"),
    [
        ((3, 3, 3, 4, 5), (1, 1, 1), (1, 1, 1), 1),
        ((1, 5, 3, 4, 5), (1, 1, 1), (0, 2, 0), 1),
        ((3, 3, 3, 4, 5), (2, 2, 2), (0, 0, 1), 1),
        ((3, 3, 3, 4, 5), (1, 2, 2), (1, 1, 0), 1),
        ((1, 1, 1, 4, 5), (2, 2, 2), (0, 0, 0), 1),
        ((2, 4, 4, 4, 5), (2, 4, 4), (0, 0, 0), 1),
        ((3, 3, 3, 1, 8), (1, 1, 1), (1, 0, 1), 4),
    ],
)
def test_each_form_equals_the_native_one(kernel_shape, strides, padding, groups):
    def convolve(x, kernel):
        return convolution.convolve(x, kernel, strides, padding, groups)

    assert_same_as_native(convolve, (2, 7, 8, 9, 4), kernel_shape, strides, padding, groups)


@pytest.mark.parametrize(("frames", "padding"), [(8, (1, 1, 1)), (7, (0, 0, 1))])
def test_winograd_keeps_clips_apart_and_takes_any_length(frames, padding, monkeypatch):
    monkeypatch.setattr(planar, "BLOCK_PIXELS", 90)  # Several blocks, of two tiles.

    def convolve(x, kernel):
        return winograd.convolve(x, kernel, padding)

    assert_same_as_native(convolve, (3, frames, 6, 7, 4), (3, 3, 3, 4, 5), (1, 1, 1), padding)


@pytest.mark.parametrize(
    ("kernel_shape", "stride", "padding"),
    [((1, 5, 5, 3, 16), 1, 2), ((1, 3, 3, 1, 1), 1, 1), ((1, 1, 2, 2, 3), 3, 0)],
)
@pytest.mark.parametrize("columns", [3, 20])
def test_folding_takes_any_width_and_stride(kernel_shape, stride, padding, columns):
    strides, zeros = (1, stride, stride), (0, padding, padding)

    def convolve(x, kernel):
        return convolution.convolve(x, kernel, strides, zeros)

    shape = (1, 2, 5, columns, kernel_shape[3])
    assert_same_as_native(convolve, shape, kernel_shape, strides, zeros)
