"""Converts a JAX function of fixed shapes to an ONNX model, one jaxpr primitive at a time.

A primitive has a rule here that writes ONNX operators, or one in `onnx_rewrites` that restates it
in simpler primitives. Only standard operators are used. The converter is our own because jax2onnx
pins old releases of libraries that we need.
"""

import functools
import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
import onnx
from jax.extend import core
from onnx import helper, numpy_helper

from jaxppg._core.errors import ConfigError
from jaxppg.models.io.onnx_rewrites import REWRITES, UnsupportedError, is_plain_lookup

OPSET = 18
_IR_VERSION = 8  # The oldest that has this opset, so that old runtimes load the file.


class Value(NamedTuple):
    """A tensor in the graph."""

    name: str
    shape: tuple[int, ...]
    dtype: np.dtype


def to_onnx(
    function: Callable[..., Mapping[str, jax.Array]],
    inputs: Mapping[str, jax.ShapeDtypeStruct],
    *,
    name: str,
) -> onnx.ModelProto:
    """Traces `function`, and returns it as an ONNX model.

    Args:
        function: From arrays to named arrays. The arrays that it closes over are stored.
        inputs: The name, shape and type of each argument, in order.
        name: The graph's name, which error messages use too.

    Returns:
        The model, with its outputs in the order in which `function` names them.

    Raises:
        ConfigError: It uses an operation that has no ONNX form here.
    """
    names: list[str] = []

    def listed(*arrays: jax.Array) -> list[jax.Array]:
        outputs = function(*arrays)
        names[:] = outputs
        return list(outputs.values())

    graph = _Graph()
    arguments = [Value(key, each.shape, np.dtype(each.dtype)) for key, each in inputs.items()]
    try:
        results = graph.call(jax.make_jaxpr(listed)(*inputs.values()), arguments)
    except UnsupportedError as error:
        raise ConfigError(
            f"{name} cannot be exported: it uses the JAX operation {error}, which jaxppg cannot "
            "write in ONNX. Express that step with other operations."
        ) from error
    proto = graph.finish(name, arguments, results, names)
    proto.initializer.extend(graph.constants)
    opsets = [helper.make_opsetid("", OPSET)]
    return helper.make_model(proto, opset_imports=opsets, ir_version=_IR_VERSION)


class _Graph:
    """Collects nodes. A loop's body is a graph of its own, which sees its parent's tensors."""

    def __init__(self, parent: "_Graph | None" = None) -> None:
        self.nodes: list[onnx.NodeProto] = []
        self.constants: list[onnx.TensorProto] = parent.constants if parent else []
        self._stored: dict[Any, str] = parent._stored if parent else {}
        self._numbers: itertools.count[int] = parent._numbers if parent else itertools.count()

    def new_name(self, kind: str) -> str:
        return f"{kind}_{next(self._numbers)}"

    def constant(self, values: Any, dtype: Any = np.int64) -> str:
        array = np.asarray(values, dtype)
        key = (array.dtype, array.shape, array.tobytes())
        if key not in self._stored:
            self._stored[key] = self.new_name("constant")
            self.constants.append(numpy_helper.from_array(array, self._stored[key]))
        return self._stored[key]

    def add_many(
        self, operator: str, count: int, *inputs: Value | str, **attributes: Any
    ) -> list[str]:
        outputs = [self.new_name(operator) for _ in range(count)]
        names = [each.name if isinstance(each, Value) else each for each in inputs]
        self.nodes.append(helper.make_node(operator, names, outputs, **attributes))
        return outputs

    def add(self, operator: str, *inputs: Value | str, **attributes: Any) -> str:
        return self.add_many(operator, 1, *inputs, **attributes)[0]

    def reshape(self, x: Value | str, shape: Sequence[int]) -> str:
        return self.add("Reshape", x, self.constant(shape), allowzero=1)

    def transpose(self, x: Value | str, order: Sequence[int]) -> str:
        if list(order) == sorted(order):
            return x.name if isinstance(x, Value) else x
        return self.add("Transpose", x, perm=[int(axis) for axis in order])

    def cast(self, x: Value | str, dtype: Any) -> str:
        return self.add("Cast", x, to=helper.np_dtype_to_tensor_dtype(np.dtype(dtype)))

    def call(self, closed: Any, arguments: Sequence[Value]) -> list[Value]:
        """Adds the nodes of a jaxpr, and returns its results."""
        jaxpr = getattr(closed, "jaxpr", closed)
        consts = dict(zip(jaxpr.constvars, getattr(closed, "consts", ()), strict=True))
        values = dict(zip(jaxpr.invars, arguments, strict=True))

        def read(var: Any) -> Value:
            if isinstance(var, core.Literal):
                return _typed(self.constant(var.val, var.aval.dtype), var)  # type: ignore[attr-defined]
            if var not in values:
                values[var] = _typed(self.constant(consts[var], var.aval.dtype), var)
            return values[var]

        for equation in _needed(jaxpr):
            _check(equation)
            names = self._convert(equation, [read(var) for var in equation.invars])
            values |= {v: _typed(name, v) for v, name in zip(equation.outvars, names, strict=True)}
        return [read(var) for var in jaxpr.outvars]

    def finish(
        self, name: str, inputs: Sequence[Value], results: Sequence[Value], names: Sequence[str]
    ) -> onnx.GraphProto:
        """Returns the graph, with `results` as its outputs under `names`."""
        outputs = [result._replace(name=new) for result, new in zip(results, names, strict=True)]
        for result, output in zip(results, outputs, strict=True):
            self.nodes.append(helper.make_node("Identity", [result.name], [output.name]))
        return helper.make_graph(self.nodes, name, _described(inputs), _described(outputs))

    def _convert(self, equation: Any, inputs: list[Value]) -> list[str]:
        name, params = equation.primitive.name, equation.params
        if name in _CALLS:
            return [result.name for result in self.call(params[_CALLS[name]], inputs)]
        if name in _IDENTITIES:
            return [each.name for each in inputs]
        if name in _ELEMENTWISE:
            return [self.add(_ELEMENTWISE[name], *inputs)]
        if name in REWRITES and not is_plain_lookup(name, [x.shape for x in inputs], params):
            shapes = [jax.ShapeDtypeStruct(each.shape, each.dtype) for each in inputs]
            rewritten = jax.make_jaxpr(functools.partial(REWRITES[name], **params))(*shapes)
            return [result.name for result in self.call(rewritten, inputs)]
        result = _RULES[name](self, equation.outvars[0].aval, *inputs, **params)
        return [result] if isinstance(result, str) else result


def _needed(jaxpr: Any) -> list[Any]:
    """Returns the equations that the results depend on."""
    live = {var for var in jaxpr.outvars if not isinstance(var, core.Literal)}
    kept = []
    for equation in reversed(jaxpr.eqns):
        if not live.isdisjoint(equation.outvars):
            kept.append(equation)
            live |= {var for var in equation.invars if not isinstance(var, core.Literal)}
    return kept[::-1]


def _check(equation: Any) -> None:
    name = equation.primitive.name
    if not any(name in table for table in (_CALLS, _IDENTITIES, _ELEMENTWISE, REWRITES, _RULES)):
        raise UnsupportedError(f"'{name}'")


def _typed(name: str, var: Any) -> Value:
    return Value(name, tuple(var.aval.shape), var.aval.dtype)


def _described(values: Sequence[Value]) -> list[onnx.ValueInfoProto]:
    return [
        helper.make_tensor_value_info(name, helper.np_dtype_to_tensor_dtype(np.dtype(dtype)), shape)
        for name, shape, dtype in values
    ]


# Each rule takes the graph, the type of the first result, and the primitive's inputs and params.


def _broadcast(
    g: _Graph, out: Any, x: Value, *, broadcast_dimensions: Sequence[int], **_: Any
) -> str:
    sizes = dict(zip(broadcast_dimensions, x.shape, strict=True))
    aligned = tuple(sizes.get(axis, 1) for axis in range(out.ndim))
    y = g.reshape(x, aligned)
    return y if aligned == out.shape else g.add("Expand", y, g.constant(out.shape))


def _iota(g: _Graph, out: Any, *, dimension: int, **_: Any) -> str:
    size = out.shape[dimension]
    steps = Value(g.constant(np.arange(size), out.dtype), (size,), out.dtype)
    return _broadcast(g, out, steps, broadcast_dimensions=[dimension])


def _reshape(g: _Graph, out: Any, x: Value, *, dimensions: Any, **_: Any) -> str:
    return g.reshape(g.transpose(x, dimensions or ()), out.shape)


def _slice(
    g: _Graph, out: Any, x: Value, *, start_indices: Any, limit_indices: Any, strides: Any
) -> str:
    if not x.shape:
        return x.name
    bounds = (start_indices, limit_indices, range(out.ndim), strides or [1] * out.ndim)
    return g.add("Slice", x, *map(g.constant, bounds))


def _reverse(g: _Graph, out: Any, x: Value, *, dimensions: Sequence[int]) -> str:
    back, past_first = [-1] * len(dimensions), [-x.shape[axis] - 1 for axis in dimensions]
    return g.add("Slice", x, *map(g.constant, (back, past_first, dimensions, back)))


def _pad(g: _Graph, out: Any, x: Value, fill: Value, *, padding_config: Any) -> str:
    y, shape = x.name, list(x.shape)
    before, after, between = (list(each) for each in zip(*padding_config, strict=True))
    for axis, gap in enumerate(between):
        if gap:  # Each element becomes a row of its own, which is padded at its end.
            y = g.reshape(y, [math.prod(shape[: axis + 1]), 1, math.prod(shape[axis + 1 :])])
            y = g.add("Pad", y, g.constant([0, 0, 0, 0, gap, 0]), fill)
            shape[axis] *= gap + 1
            y = g.reshape(y, shape)
            after[axis] -= gap
    y = g.add("Pad", y, g.constant(np.maximum([*before, *after], 0)), fill)
    if min(*before, *after) >= 0:
        return y
    starts = np.maximum(np.negative(before), 0)
    return g.add("Slice", y, g.constant(starts), g.constant(starts + out.shape))


def _select(g: _Graph, out: Any, which: Value, first: Value, *others: Value) -> str:
    # ONNX Runtime has no Where for booleans.
    is_bool = out.dtype == bool
    y, *cases = (g.cast(x, np.int32) if is_bool else x.name for x in (first, *others))
    for number, case in enumerate(cases, start=1):
        chosen = which.name
        if which.dtype != bool:
            chosen = g.add("Equal", which, g.constant(number, which.dtype))
        y = g.add("Where", chosen, case, y)
    return g.cast(y, bool) if is_bool else y


def _logical(operator: str) -> Callable[..., str]:
    return lambda g, out, *xs: g.add(operator if out.dtype == bool else f"Bitwise{operator}", *xs)


def _reduce(operator: str) -> Callable[..., str]:
    def rule(g: _Graph, out: Any, x: Value, *, axes: Sequence[int], **_: Any) -> str:
        return g.add(operator, x, g.constant(axes), keepdims=0, noop_with_empty_axes=1)

    return rule


def _sum(g: _Graph, out: Any, x: Value, *, axes: Sequence[int], **_: Any) -> str:
    # An axis at a time: ONNX Runtime adds in one long chain, which loses digits over a whole video.
    y = x.name
    for axis in sorted(axes, reverse=True):
        y = g.add("ReduceSum", y, g.constant([axis]), keepdims=0)
    return y


def _place(operator: str) -> Callable[..., str]:
    def rule(g: _Graph, out: Any, x: Value, *, axes: Sequence[int], **_: Any) -> str:
        return g.cast(g.add(operator, x, axis=axes[0], keepdims=0), out.dtype)

    return rule


def _top_k(g: _Graph, out: Any, x: Value, *, k: int, axis: int = -1, **_: Any) -> list[str]:
    values, places = g.add_many("TopK", 2, x, g.constant([k]), axis=axis)
    return [values, g.cast(places, np.int32)]


def _dot(g: _Graph, out: Any, a: Value, b: Value, *, dimension_numbers: Any, **_: Any) -> str:
    (a_summed, b_summed), (a_batch, b_batch) = dimension_numbers

    def others(x: Value, *taken: int) -> list[int]:
        return [axis for axis in range(len(x.shape)) if axis not in taken]

    def as_matrices(x: Value, *groups: Sequence[int]) -> str:
        y = x.name if x.dtype == out.dtype else g.cast(x, out.dtype)
        y = g.transpose(y, [axis for group in groups for axis in group])
        return g.reshape(y, [math.prod(x.shape[axis] for axis in group) for group in groups])

    left = as_matrices(a, a_batch, others(a, *a_batch, *a_summed), a_summed)
    right = as_matrices(b, b_batch, b_summed, others(b, *b_batch, *b_summed))
    return g.reshape(g.add("MatMul", left, right), out.shape)


def _convolve(g: _Graph, out: Any, x: Value, kernel: Value, **params: Any) -> str:
    if params["batch_group_count"] != 1 or not 3 <= out.ndim <= 5:
        raise UnsupportedError("'conv_general_dilated' with batch groups or over 3 spatial axes")
    x_axes, kernel_axes, out_axes = params["dimension_numbers"]
    y, padding = g.transpose(x, x_axes), np.array(params["padding"])
    if max(params["lhs_dilation"]) > 1 or padding.min() < 0:  # As in a transposed convolution.
        shape = np.array([x.shape[axis] for axis in x_axes])
        config = np.pad(np.c_[padding, np.subtract(params["lhs_dilation"], 1)], ((2, 0), (0, 0)))
        padded = jax.ShapeDtypeStruct(shape + config.sum(1) + (shape - 2) * config[:, 2], x.dtype)
        zero = Value(g.constant(0, x.dtype), (), x.dtype)
        y = _pad(g, padded, Value(y, tuple(shape), x.dtype), zero, padding_config=config)
        padding = 0 * padding
    y = g.add(
        "Conv",
        y,
        g.transpose(kernel, kernel_axes),
        strides=list(params["window_strides"]),
        pads=padding.T.ravel().tolist(),
        dilations=list(params["rhs_dilation"]),
        group=params["feature_group_count"],
    )
    return g.transpose(y, np.argsort(out_axes).tolist())


def _lookup(g: _Graph, out: Any, table: Value, rows: Value, **_: Any) -> str:
    # JAX clamps an index that is out of range, and ONNX fails on it.
    index = g.cast(g.reshape(rows, rows.shape[:-1]), np.int64)
    index = g.add("Clip", index, g.constant(0), g.constant(table.shape[0] - 1))
    return g.add("Gather", table, index, axis=0)


def _convert_type(g: _Graph, out: Any, x: Value, **_: Any) -> str:
    if x.dtype.kind != "f" or out.dtype.kind not in "iu":
        return g.cast(x, out.dtype)
    # In JAX, NaN becomes 0 and large values saturate. ONNX leaves both undefined.
    limits = np.iinfo(out.dtype)
    below = np.nextafter(x.dtype.type(limits.max + 1), x.dtype.type(0))
    y = g.add("Where", g.add("IsNaN", x), g.constant(0, x.dtype), x)
    y = g.add("Clip", y, g.constant(limits.min, x.dtype), g.constant(below, x.dtype))
    y = g.cast(y, out.dtype)
    if int(below) == limits.max:
        return y
    beyond = g.add("Greater", x, g.constant(below, x.dtype))  # No float is the largest integer.
    return g.add("Where", beyond, g.constant(limits.max, out.dtype), y)


def _remainder(g: _Graph, out: Any, x: Value, y: Value) -> str:
    if out.dtype.kind == "f":  # Only floats may have `fmod`.
        return g.add("Mod", x, y, fmod=1)
    return g.add("Sub", x, g.add("Mul", g.add("Div", x, y), y))


def _scatter(reduction: str) -> Callable[..., str]:
    def rule(g: _Graph, out: Any, x: Value, places: Value, updates: Value, **_: Any) -> str:
        flat = g.reshape(places, updates.shape)
        return g.add("ScatterElements", x, flat, updates, axis=0, reduction=reduction)

    return rule


def _scan(g: _Graph, out: Any, *inputs: Value, **params: Any) -> list[str]:
    if "ft_in" in params:  # JAX 0.11 and later.
        fixed, carried, _ = map(len, params["ft_in"].unpack())
    else:
        fixed, carried = params["num_consts"], params["num_carry"]
    # ONNX takes the number of steps from a scanned input, and JAX may have none.
    counter = Value(g.constant(range(params["length"])), (params["length"],), np.dtype(np.int64))
    states, scanned = inputs[fixed : fixed + carried], [*inputs[fixed + carried :], counter]
    body = _Graph(g)
    arguments = [x._replace(name=g.new_name("state")) for x in states]
    arguments += [Value(g.new_name("step"), x.shape[1:], x.dtype) for x in scanned]
    results = body.call(params["jaxpr"], [*inputs[:fixed], *arguments[:-1]])
    names = [g.new_name("result") for _ in results]
    directions = {"scan_input_directions": [int(params["reverse"])] * len(scanned)}
    if stacked := len(results) - carried:
        directions["scan_output_directions"] = [int(params["reverse"])] * stacked
    return g.add_many(
        "Scan",
        len(results),
        *states,
        *scanned,
        body=body.finish(g.new_name("body"), arguments, results, names),
        num_scan_inputs=len(scanned),
        **directions,
    )


# Primitives that only call a jaxpr, with the param that holds it.
_CALLS = {
    **dict.fromkeys(("jit", "checkpoint", "remat2"), "jaxpr"),
    **dict.fromkeys(("closed_call", "custom_jvp_call", "custom_vjp_call"), "call_jaxpr"),
}
_IDENTITIES = ("copy", "stop_gradient", "optimization_barrier", "name", "device_put")
_SAME_NAME = "abs add atan ceil cos div erf exp floor log max min mul neg sign sin sqrt sub tanh"
_ELEMENTWISE = {name: name.capitalize() for name in _SAME_NAME.split()} | {
    "add_any": "Add",
    "eq": "Equal",
    "ge": "GreaterOrEqual",
    "gt": "Greater",
    "le": "LessOrEqual",
    "logistic": "Sigmoid",
    "lt": "Less",
    "pow": "Pow",
}
_RULES: dict[str, Callable[..., str | list[str]]] = {
    **{name: _logical(name.capitalize()) for name in ("and", "not", "or", "xor")},
    "argmax": _place("ArgMax"),
    "argmin": _place("ArgMin"),
    "broadcast_in_dim": _broadcast,
    "concatenate": lambda g, out, *xs, dimension: g.add("Concat", *xs, axis=dimension),
    "conv_general_dilated": _convolve,
    "convert_element_type": _convert_type,
    "cumsum": lambda g, out, x, axis, reverse: g.add(
        "CumSum", x, g.constant(axis), reverse=int(reverse)
    ),
    "dot_general": _dot,
    "gather": _lookup,
    "iota": _iota,
    "pad": _pad,
    "reduce_max": _reduce("ReduceMax"),
    "reduce_min": _reduce("ReduceMin"),
    "reduce_prod": _reduce("ReduceProd"),
    "reduce_sum": _sum,
    "rem": _remainder,
    "reshape": _reshape,
    "rev": _reverse,
    "scan": _scan,
    "scatter": _scatter("none"),
    "scatter-add": _scatter("add"),
    "select_n": _select,
    "slice": _slice,
    "squeeze": lambda g, out, x, **_: g.reshape(x, out.shape),
    "top_k": _top_k,
    "transpose": lambda g, out, x, permutation: g.transpose(x, permutation),
}
