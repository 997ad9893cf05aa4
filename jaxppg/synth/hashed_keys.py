"""Random keys whose numbers come from a small integer hash, so that they compile quickly.

A clip makes about forty calls to `jax.random`. With JAX's default generator each is a loop of its
own on a CPU, and together they take longer to compile than the renderer does.
"""

import math

import jax
import jax.extend.random
import jax.numpy as jnp
import numpy as np

from jaxppg._core.jit import barrier

_BITS, _SPLIT, _FOLD = 0, 0x9E3779B9, 0x3C6EF372  # They keep the three uses of a key apart.


def hashed_key(key: jax.Array) -> jax.Array:
    """Derives a key of this kind from any JAX key."""
    return jax.random.wrap_key_data(
        barrier(jax.random.bits(key, (2,), jnp.uint32)), impl=_GENERATOR
    )


def _mixed(x: jax.Array) -> jax.Array:
    """Applies MurmurHash3's finaliser, in which each bit of `x` affects every other."""
    x = (x ^ x >> 16) * np.uint32(0x85EBCA6B)
    x = (x ^ x >> 13) * np.uint32(0xC2B2AE35)
    return x ^ x >> 16


def _words(key: jax.Array, use: int | jax.Array, shape: tuple[int, ...]) -> jax.Array:
    counts = jnp.arange(math.prod(shape), dtype=jnp.uint32).reshape(shape)
    return _mixed(_mixed(counts + key[0]) ^ (key[1] + jnp.uint32(use)))


def _random_bits(key: jax.Array, width: int, shape: tuple[int, ...]) -> jax.Array:
    if width == 64:  # Asked for only where JAX runs in double precision.
        halves = _words(key, _BITS, (2, *shape)).astype(jnp.uint64)
        return halves[0] << 32 | halves[1]
    return _words(key, _BITS, shape).astype(f"uint{width}")


# Without the barriers, each use of a key would compute all of its ancestors again.
_GENERATOR = jax.extend.random.define_prng_impl(
    key_shape=(2,),
    seed=lambda seed: jnp.stack([seed, seed]).astype(jnp.uint32),
    split=lambda key, shape: barrier(_words(key, _SPLIT, (*shape, 2))),
    random_bits=_random_bits,
    fold_in=lambda key, data: barrier(
        _words(key, _mixed(jnp.uint32(data) + np.uint32(_FOLD)), (2,))
    ),
    name="jaxppg_hash",
    tag="hash",
)
