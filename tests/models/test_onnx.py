"""Each rule of the ONNX converter, against JAX itself."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from jaxppg._core.errors import ConfigError

onnx = pytest.importorskip("onnx")
onnxruntime = pytest.importorskip("onnxruntime")

from jaxppg.models.io.onnx_graph import to_onnx  # noqa: E402

X = np.random.default_rng(0).standard_normal((4, 6, 5), np.float32)
KERNEL = np.random.default_rng(1).standard_normal((3, 5, 2), np.float32)
INPUTS = {"x": jax.ShapeDtypeStruct(X.shape, X.dtype)}


def elementwise(x):
    whole = (3 * x).astype(jnp.int32)
    return [
        *(f(x) for f in (jax.nn.elu, jax.nn.softplus, jax.nn.silu, jax.nn.softmax, jnp.exp2)),
        jax.nn.gelu(x, approximate=False),
        1e6 * jnp.log1p(1e-6 * x),
        lax.rsqrt(x**2 + 1) + (x + 9) ** -2,
        jnp.round(whole / 2) + lax.round(whole / 2),
        whole // 2 + whole % 3 + x % 0.7,
        lax.clamp(-0.5, x, 0.5),
        jnp.where(x > 0, whole != 1, jnp.isfinite(1 / whole)),
        (x > 1).any(0) ^ (x > -1).all(0),
    ]


def shapes(x):
    return [
        lax.pad(x, 2.0, [(1, -1, 0), (-2, 3, 2), (0, 0, 1)]),
        jnp.tile(x[::-1, 1::2], (1, 2, 1)).repeat(2, 0),
        jnp.stack(jnp.unstack(x, axis=1)[::2], -1),
        jnp.split(x, [2], 1)[1].T,
        lax.cumsum(x, 1, reverse=True),
        x.sum((0, 2)) + x.max((0, 2)) + x.min() + x.argmax(0).sum(1),
    ]


def products(x):
    axes = ("NWC", "WIO", "NWC")
    return [
        jnp.einsum("abc,dbc->cda", x, x[:3]),
        lax.conv_general_dilated(x, KERNEL, (2,), [(2, 1)], None, (2,), axes),
        lax.conv_general_dilated(x, KERNEL, (1,), [(2, -1)], (2,), None, axes),
        lax.reduce_window(x, -np.inf, lax.max, (2, 3, 1), (1, 2, 1), "SAME"),
        lax.reduce_window(x, 0.0, lax.add, (1, 2, 2), (1, 1, 2), "VALID"),
    ]


def indexing(x):
    best, places = lax.top_k(x, 2)
    at = x[0, 0].argmax()
    repeated = places[0, :, 0]
    return [
        best,
        jnp.take_along_axis(x, places, -1),
        jnp.take(x, 3 * places[0] - 2, axis=1, fill_value=7),
        x[repeated % 4, :, repeated],
        jax.vmap(lambda row, start: lax.dynamic_slice(row, (start, 1), (3, 2)))(x, repeated[:4]),
        lax.dynamic_slice(x, (at, 1, at), (2, 3, 4)),
        lax.dynamic_update_slice(x, x[:2, :2, :2], (at, 5, 0)),
        x.at[:, 2 * repeated].add(x),
        x.at[1, :, 2].set(3.0),
    ]


def loops(x):
    def step(carry, row):
        carry = jnp.tanh(carry + row * x[0])
        return carry, lax.scan(lambda total, value: (total + value, None), 0.0, carry[0])[0]

    return [
        *lax.scan(step, x[1], x, reverse=True),
        lax.fori_loop(0, 3, lambda n, y: y + x[n], x[0]),
        lax.cond(x[0, 0, 0] > 0, jnp.sin, jnp.cos, x),
        jax.checkpoint(jnp.tanh)(x),
        lax.associative_scan(jnp.multiply, x, axis=1),
    ]


def out_of_range(x):
    extremes = jnp.array([np.nan, np.inf, -np.inf, 3e9, -3e9, 2.0**31, 300.7, -1.5]) + 0 * x.min()
    return [
        x[(9 * x[0, 0]).astype(jnp.int32)],
        x[0, 0][jnp.array([7, -9]) + x.argmax() % 2],
        *(extremes.astype(dtype) for dtype in (jnp.int32, jnp.int16, jnp.uint8)),
    ]


@pytest.mark.parametrize("function", [elementwise, shapes, products, indexing, loops, out_of_range])
def test_onnx_runtime_computes_what_jax_does(function):
    model = to_onnx(lambda x: {f"y{n}": y for n, y in enumerate(function(x))}, INPUTS, name="test")
    onnx.checker.check_model(model, full_check=True)
    found = onnxruntime.InferenceSession(model.SerializeToString()).run(None, {"x": X})
    for number, (ours, expected) in enumerate(zip(found, jax.jit(function)(X), strict=True)):
        limit = 1e-5 if ours.dtype.kind == "f" else 0
        np.testing.assert_allclose(ours, expected, limit, limit, err_msg=f"y{number}", strict=True)


def test_a_remainder_of_integers_needs_no_mod_which_the_standard_keeps_for_floats():
    model = to_onnx(lambda x: {"y": lax.rem((9 * x).astype(jnp.int32), -4)}, INPUTS, name="test")
    assert "Mod" not in [node.op_type for node in model.graph.node]
    (found,) = onnxruntime.InferenceSession(model.SerializeToString()).run(None, {"x": X})
    np.testing.assert_array_equal(found, np.fmod((9 * X).astype(np.int32), -4))


def test_an_operation_with_no_rule_is_named_unless_its_result_is_unused():
    with pytest.raises(ConfigError, match="mine cannot be exported.*'fft'"):
        to_onnx(lambda x: {"y": jnp.abs(jnp.fft.rfft(x))}, INPUTS, name="mine")
    model = to_onnx(lambda x: {"y": [jnp.fft.rfft(x), -x][1]}, INPUTS, name="mine")
    assert [node.op_type for node in model.graph.node] == ["Neg", "Identity"]
