"""Keeps XLA from computing one value many times over.

It fuses a cheap step into each of its consumers. Synthesis is a long chain of cheap steps, so the
repeats multiply: a CPU then runs slowly, and an accelerator compiles slowly.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxppg._core.devices import is_cpu
from jaxppg._core.jit import barrier

Result = TypeVar("Result")

_LARGE_FRAME = 2**16  # Numbers. A block of such frames would not stay in the cache.
_PIXELS = 2**17  # An array of a clip that is larger than this holds its video.


def once(step: Callable[..., Result], *arrays: Any) -> Result:
    """Returns `step(*arrays)`, computed apart from what comes before and after it."""
    if not is_cpu():
        # Pixels are left to fuse, since an accelerator is bound by its memory's speed.
        result = step(*arrays)
        is_small = all(jnp.size(leaf) < _PIXELS for leaf in jax.tree.leaves(result))
        return barrier(result) if is_small else result
    traced = jax.jit(step)  # So that it is traced only once.
    shapes = traced.eval_shape(*arrays)

    def never(*_: Any) -> Any:
        return jax.tree.map(lambda like: jnp.zeros(like.shape, like.dtype), shapes)

    # A CPU's compiler drops barriers. Nothing fuses across a branch, and it cannot yet tell that
    # this one is always taken.
    return jax.lax.cond(barrier(np.True_), traced, never, *arrays)


def each_frame(step: Callable[..., Any], *frames: Any) -> Any:
    """Maps a step over the leading axis of `frames`, apart from the steps around it."""
    numbers = sum(leaf.size // len(leaf) for leaf in jax.tree.leaves(frames))
    if is_cpu() and numbers >= _LARGE_FRAME:
        return jax.lax.map(lambda frame: step(*frame), frames)
    return once(jax.vmap(step), *frames)


def unrolled_steps() -> int:
    """Returns `unroll` for a loop of small steps, each of which an accelerator would wait on."""
    return 1 if is_cpu() else 16
