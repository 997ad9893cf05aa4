"""PhysMamba (Luo et al. 2024): slow and fast streams of bidirectional selective scans."""

import functools
import math
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp

from jaxppg import losses
from jaxppg._core.devices import is_cpu
from jaxppg.models.convolution import Triple
from jaxppg.models.cpu.planar import pad_axis
from jaxppg.models.layers import (
    BatchNorm,
    Conv,
    dense,
    max_pool,
    temporal_difference,
    torch_uniform,
)
from jaxppg.models.network import Network
from jaxppg.models.preprocessing import normalised_differences, toolbox_crop

_THETA = 0.5
_STATES = 16
_CAUSAL_TAPS = 4
_HALVE_SIDES = (1, 2, 2)
# A CPU wants a block's states in its cache. An accelerator wants few steps in sequence.
_SEQUENTIAL_BLOCK_TOKENS = 64
_PARALLEL_BLOCK_TOKENS = 2048


class PhysMamba(nn.Module):
    """PhysMamba (Luo et al. 2024), as rPPG-Toolbox has it, with no compiled kernel.

    Maps normalised differences [B, T, H, W, 3] to the pulse's derivative [B, T]. T is a multiple
    of 4, and H and W are 16 or more.

    Attributes:
        dtype: The type of the activations. The scans and the output are float32.
        axis_name: The `pmap` axis over which batch statistics are shared.
    """

    dtype: Any = jnp.float32
    axis_name: str | None = None

    @nn.compact
    def __call__(self, x: jax.Array, *, train: bool = False) -> jax.Array:
        if x.shape[1] % 4:
            raise ValueError("its chunks need a multiple of 4 frames")

        def conv_norm(
            x: jax.Array, name: str, *layer: Any, pool: Triple | None = None
        ) -> jax.Array:
            norm = BatchNorm(train, self.axis_name, pool, name=f"{name}_norm")
            return norm(*Conv(*layer, name=f"{name}_conv").apart(x))

        def block(x: jax.Array, name: str) -> jax.Array:
            return _Block(train, self.axis_name, name=name)(x)

        def drop(x: jax.Array, rate: float = 0.5) -> jax.Array:
            return nn.Dropout(rate, deterministic=not train)(x)

        x = nn.relu(conv_norm(x.astype(self.dtype), "stem1", 16, (1, 5, 5), pool=_HALVE_SIDES))
        x = nn.relu(conv_norm(x, "stem2", 32))
        x = nn.relu(conv_norm(x, "stem3", 64, pool=_HALVE_SIDES))
        slow = nn.relu(conv_norm(x, "to_slow", 64, (4, 1, 1), (4, 1, 1), (0, 0, 0)))
        fast = nn.relu(conv_norm(x, "to_fast", 32, (2, 1, 1), (2, 1, 1), (0, 0, 0)))
        for number, rate in ((1, 0.25), (2, 0.5)):
            slow = drop(max_pool(block(slow, f"slow{number}"), _HALVE_SIDES), rate)
            fast = drop(max_pool(block(fast, f"fast{number}"), _HALVE_SIDES), rate)
            slow += nn.relu(conv_norm(fast, f"fuse{number}", 64, (3, 1, 1), (2, 1, 1)))
        slow = drop(nn.elu(conv_norm(block(slow, "slow3").repeat(2, 1), "up1", 64, (3, 1, 1))))
        fast = drop(nn.elu(conv_norm(block(fast, "fast3"), "from_fast", 32, (3, 1, 1))))
        x = nn.elu(conv_norm(jnp.concatenate([fast, slow], -1).repeat(2, 1), "up2", 48, (3, 1, 1)))
        return dense(1, x.mean((2, 3), jnp.float32), "head")[..., 0]


class _Block(nn.Module):
    """A temporal-difference convolution, a scan over all of time and space, and a channel gate."""

    train: bool
    axis_name: str | None

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        width, difference = x.shape[-1], functools.partial(temporal_difference, theta=_THETA)
        x = Conv(width, use_bias=False, reshape_kernel=difference, name="difference")(x)
        x = nn.relu(BatchNorm(self.train, self.axis_name, name="batch_norm")(x))

        layer_norm = functools.partial(nn.LayerNorm, epsilon=1e-5, dtype=x.dtype)
        tokens = x.reshape(len(x), -1, width)
        tokens += _BidirectionalMamba(name="mamba")(layer_norm(name="norm1")(tokens))
        tokens = layer_norm(name="norm2")(tokens)
        x = tokens.reshape(x.shape)

        pooled = jnp.stack([tokens.mean(1), _token_max(tokens)], 1)[:, :, None, None]
        hidden = nn.relu(Conv(width // 2, (1, 1, 1), use_bias=False, name="squeeze")(pooled))
        gates = Conv(width, (1, 1, 1), use_bias=False, name="excite")(hidden)
        return x * nn.sigmoid(gates.sum(1, keepdims=True))


@jax.custom_jvp
def _token_max(tokens: jax.Array) -> jax.Array:
    """Takes the maximum of [B, L, C] over L. Its gradient finds the token by index.

    JAX's own looks for an equal value. XLA may compute the tokens twice and round them differently,
    and the gradient is then 0 / 0.
    """
    return tokens.max(1)


_token_max.defjvps(lambda change, _, x: jnp.take_along_axis(change, x.argmax(1)[:, None], 1)[:, 0])


class _BidirectionalMamba(nn.Module):
    """Mamba's layer (Gu and Dao 2023) on tokens [B, L, C], summed over both directions.

    Its variables have the names of the original's.
    """

    @nn.compact
    def __call__(self, tokens: jax.Array) -> jax.Array:
        width = tokens.shape[-1]
        x, gate = jnp.split(_project(tokens, 4 * width, "in_proj"), 2, -1)
        rank = math.ceil(width / 16)
        y = self._scan(x, rank, "") + self._scan(x[:, ::-1], rank, "_b")[:, ::-1]
        return _project(y * nn.silu(gate), width, "out_proj")

    @nn.nowrap
    def _scan(self, x: jax.Array, rank: int, suffix: str) -> jax.Array:
        def counting(key: jax.Array, shape: tuple[int, int]) -> jax.Array:
            return jnp.broadcast_to(jnp.log(jnp.arange(1.0, _STATES + 1))[:, None], shape)

        channels = x.shape[-1]
        x = nn.silu(_CausalConv(name=f"conv1d{suffix}")(x))
        selection = _project(x, rank + 2 * _STATES, f"x_proj{suffix}").astype(jnp.float32)
        low_rank, write, read = jnp.split(selection, (rank, rank + _STATES), -1)
        step = nn.softplus(_project(low_rank, channels, f"dt_proj{suffix}", use_bias=True))
        rates = jnp.exp(self.param(f"A{suffix}_log", counting, (_STATES, channels)))
        skip = self.param(f"D{suffix}", nn.initializers.ones, (channels,))
        y = selective_scan(x.astype(jnp.float32), step, rates, write, read)
        return (y + skip * x).astype(x.dtype)


class _CausalConv(nn.Module):
    """Convolves each channel of [B, L, C] over the present token and the three before it."""

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        init, (length, channels) = torch_uniform(_CAUSAL_TAPS), x.shape[1:]
        kernel = self.param("kernel", init, (_CAUSAL_TAPS, channels)).astype(x.dtype)
        bias = self.param("bias", init, (channels,)).astype(x.dtype)
        padded = pad_axis(x, 1, _CAUSAL_TAPS - 1, 0)
        return sum((padded[:, n : n + length] * tap for n, tap in enumerate(kernel)), bias)


def _project(x: jax.Array, features: int, name: str, use_bias: bool = False) -> jax.Array:
    init = nn.initializers.normal(0.02)
    return nn.Dense(features, use_bias, dtype=x.dtype, kernel_init=init, name=name)(x)


def selective_scan(
    x: jax.Array,
    step: jax.Array,
    rates: jax.Array,
    write: jax.Array,
    read: jax.Array,
    *,
    parallel: bool | None = None,
) -> jax.Array:
    """Runs Mamba's selective state-space recurrence (Gu and Dao 2023) in plain JAX.

    Each of E channels has N states, which start at zero. At each token:

        state = exp(-step * rates) * state + step * x * write[:, None]
        y = read @ state

    The tokens are read in blocks. Only one block's states are held at a time, and a gradient
    computes them again from the state at the block's start.

    Args:
        x: The inputs, [B, L, E].
        step: Each token's step sizes, above 0, [B, L, E]. The paper's Δ.
        rates: The states' decay rates, above 0, [N, E]. The paper's -A.
        write: How much each state takes of the input, [B, L, N]. The paper's B.
        read: How much each state gives to the output, [B, L, N]. The paper's C.
        parallel: Whether a block is an associative scan, not a loop over its tokens. The results
            agree to rounding. By default, accelerators do so and CPUs do not.

    Returns:
        The outputs, [B, L, E].
    """
    if parallel is None:
        parallel = not is_cpu()
    batch, length, channels = x.shape
    block = min(length, _PARALLEL_BLOCK_TOKENS if parallel else _SEQUENTIAL_BLOCK_TOKENS)

    def in_blocks(array: jax.Array) -> jax.Array:
        array = pad_axis(array, 1, 0, -length % block)
        return array.swapaxes(0, 1).reshape(-1, block, batch, array.shape[-1])

    @functools.partial(jax.checkpoint, prevent_cse=False)
    def scan_block(state: jax.Array, tokens: list[jax.Array]) -> tuple[jax.Array, jax.Array]:
        x, step, write, read = tokens
        decay = jnp.exp(-step[:, :, None] * rates)
        if parallel:
            return _associative_block(state, decay, step * x, write, read)
        return jax.lax.scan(_advance, state, (decay, step * x, write, read))

    start = jnp.zeros((batch, *rates.shape), x.dtype)
    _, y = jax.lax.scan(scan_block, start, [in_blocks(array) for array in (x, step, write, read)])
    return y.reshape(-1, batch, channels)[:length].swapaxes(0, 1)


def _advance(state: jax.Array, token: tuple[jax.Array, ...]) -> tuple[jax.Array, jax.Array]:
    decay, x, write, read = token
    state = decay * state + x[:, None] * write[..., None]
    return state, jnp.einsum("bne,bn->be", state, read)


def _associative_block(
    start: jax.Array, decay: jax.Array, x: jax.Array, write: jax.Array, read: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """Gives what a scan of `_advance` gives, in a number of steps that grows as the logarithm."""

    def compose(early: tuple[jax.Array, ...], late: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
        return early[0] * late[0], early[1] * late[0] + late[1]

    decay, drive = jax.lax.associative_scan(compose, (decay, x[:, :, None] * write[..., None]))
    states = decay * start + drive
    return states[-1], (states * read[..., None]).sum(2)


NETWORK = Network(
    name="physmamba",
    build=PhysMamba,
    crop=toolbox_crop(128),
    chunk_frames=128,
    preprocess=normalised_differences,
    loss=losses.derivative_pearson,
    output="derivative",
    margin_frames=8,
    torch_names=(
        (r"^up(\d)_conv", r"upsample\1.1"),
        (r"^up(\d)_norm", r"upsample\1.2"),
        (r"\.difference", ".0.conv"),
        (r"\.batch_norm", ".1"),
        (r"\.(norm\d|mamba)", r".3.\1"),
        (r"\.squeeze", ".4.fc.0"),
        (r"\.excite", ".4.fc.2"),
        (r"_conv$", ".0"),
        (r"_norm$", ".1"),
        (r"^stem", "ConvBlock"),
        (r"^to_slow", "ConvBlock4"),
        (r"^to_fast", "ConvBlock5"),
        (r"^from_fast", "ConvBlock6"),
        (r"^slow", "Block"),
        *((f"^fast{number}", f"Block{number + 3}") for number in (1, 2, 3)),
        (r"^fuse(\d)", r"fuse_\1.conv"),
        (r"^head", "ConvBlockLast"),
    ),
)
