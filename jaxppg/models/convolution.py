"""Convolution of video [B, T, H, W, C] by a kernel [t, h, w, C / groups, features].

An accelerator gets XLA's own. A CPU gets whichever of the forms in `cpu` suits the layer.
"""

import contextlib
import contextvars
from collections.abc import Iterator

import jax
import jax.numpy as jnp

from jaxppg._core.devices import is_cpu
from jaxppg.models.cpu import depthwise, folded, planar, winograd
from jaxppg.models.cpu.planar import Triple as Triple

# Below these, mixing frames or compiling the larger program costs more than Winograd's form saves.
_WINOGRAD_MIN_CHANNEL_PAIRS = 16 * 32
_WINOGRAD_MIN_PRODUCTS = 4e8

_NATIVE = contextvars.ContextVar("native", default=False)


@contextlib.contextmanager
def native_convolutions() -> Iterator[None]:
    """Makes what is traced inside use XLA's own convolution, on a CPU too. Export needs that."""
    token = _NATIVE.set(True)
    try:
        yield
    finally:
        _NATIVE.reset(token)


def convolve(
    x: jax.Array, kernel: jax.Array, strides: Triple, padding: Triple, groups: int = 1
) -> jax.Array:
    """Convolves `x` with `kernel`. `padding` is the zeros on both sides of each axis."""
    if _NATIVE.get() or not is_cpu():
        return native_convolve(x, kernel, strides, padding, groups)
    # Most CPUs have no bfloat16 arithmetic, and Winograd's sums need the digits.
    y = _cpu_convolve(x.astype(jnp.float32), kernel.astype(jnp.float32), strides, padding, groups)
    return y.astype(x.dtype)


def native_convolve(
    x: jax.Array, kernel: jax.Array, strides: Triple, padding: Triple, groups: int = 1
) -> jax.Array:
    """Does what `convolve` does, with XLA's own convolution."""
    both_sides, axes = [(size, size) for size in padding], ("NTHWC", "THWIO", "NTHWC")
    return jax.lax.conv_general_dilated(
        x, kernel, strides, both_sides, dimension_numbers=axes, feature_group_count=groups
    )


def windows(x: jax.Array, window: Triple) -> jax.Array:
    """Cuts video into windows, as [B, T/t, t, H/h, h, W/w, w, C], and drops the remainders."""
    (t, h, w), (frames, rows, columns) = window, x.shape[1:4]
    if frames < t or rows < h or columns < w:
        raise ValueError("its input is too small to last through every pool")
    whole = x[:, : frames // t * t, : rows // h * h, : columns // w * w]
    return whole.reshape(len(x), frames // t, t, rows // h, h, columns // w, w, x.shape[-1])


def _cpu_convolve(
    x: jax.Array, kernel: jax.Array, strides: Triple, padding: Triple, groups: int
) -> jax.Array:
    size, (channels, features) = kernel.shape[:3], kernel.shape[3:]
    if groups > 1:
        if channels == 1 and strides == (1, 1, 1):
            return depthwise.convolve(x.repeat(features // groups, -1), kernel[..., 0, :], padding)
        return native_convolve(x, kernel, strides, padding, groups)
    if size == (1, 1, 1) and not any(padding):
        return x[:, :: strides[0], :: strides[1], :: strides[2]] @ kernel[0, 0, 0]
    if size == strides and not any(padding):
        return jnp.einsum("btihjwkc,ijkcf->bthwf", windows(x, strides), kernel)
    if (
        size[0] == 3
        and strides == (1, 1, 1)
        and channels * features >= _WINOGRAD_MIN_CHANNEL_PAIRS
        and x[..., 0].size * kernel.size >= _WINOGRAD_MIN_PRODUCTS
    ):
        return winograd.convolve(x, kernel, padding)
    return _stacked(x, kernel, strides, padding)


def _stacked(x: jax.Array, kernel: jax.Array, strides: Triple, padding: Triple) -> jax.Array:
    """One 2D convolution, with the taps in time side by side as channels."""
    x = planar.pad_axis(x, 1, padding[0], padding[0])
    span = x.shape[1] - len(kernel) + 1
    shifts = [x[:, tap : tap + span : strides[0]] for tap in range(len(kernel))]
    frames = jnp.stack(shifts, -2).reshape(-1, *x.shape[2:4], len(kernel) * x.shape[-1])
    kernel = jnp.concatenate(list(kernel), 2)
    form = folded if max(kernel.shape[2:]) < folded.QUICK_MIN_CHANNELS else planar
    y = form.convolve(frames, kernel, strides[1:], padding[1:])
    return y.reshape(len(x), -1, *y.shape[1:])
