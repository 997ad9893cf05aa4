"""FactorizePhys (Joshi, Agaian and Cho 2024): attention from a non-negative factorisation."""

from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp

from jaxppg import losses
from jaxppg.models.layers import Conv, instance_norm
from jaxppg.models.network import Network
from jaxppg.models.preprocessing import repeat_last, toolbox_crop

# Each convolution's features and spatial stride, by its number in the original.
_EXTRACTOR = {0: (8, 1), 1: (12, 2), 2: (12, 1), 4: (12, 1), 5: (16, 2), 6: (16, 1)}
_FULL_SIDE = 71  # The least that survives every unpadded convolution.


class FactorizePhys(nn.Module):
    """FactorizePhys (Joshi, Agaian and Cho 2024).

    It maps frames in [0, 255], [B, T + 1, H, W, 3], to the pulse, [B, T]. The original takes 72×72
    alone. Smaller frames are padded at every convolution.

    Attributes:
        attention: Whether to use the factorised attention module.
        steps: The iterations of the factorisation.
        offset: Keeps both sides of the attention's product above zero.
        dropout: The share of channels that are dropped in training.
        dtype: The type to compute in.
        axis_name: Unused, since it has no batch statistics.
    """

    attention: bool = True
    steps: int = 4
    offset: float = 1.0
    dropout: float = 0.1
    dtype: Any = jnp.float32
    axis_name: str | None = None

    @nn.compact
    def __call__(self, x: jax.Array, *, train: bool = False) -> jax.Array:
        least_padding = int(min(x.shape[2:4]) < _FULL_SIDE)
        drop_channels = nn.Dropout(self.dropout, broadcast_dims=(1, 2, 3), deterministic=not train)

        def conv(x: jax.Array, name: str, features: int, stride: int = 1, pad: int = 0) -> Any:
            pad = max(pad, least_padding)
            strides, padding = (1, stride, stride), (1, pad, pad)
            return Conv(features, strides=strides, padding=padding, use_bias=False, name=name)(x)

        # Differences come before the cast, since bfloat16 would round a pulse away.
        x = instance_norm(jnp.diff(x, axis=1)).astype(self.dtype)
        for number, (features, stride) in _EXTRACTOR.items():
            x = activate(conv(x, f"extract{number}", features, stride, pad=int(number == 0)))
            if number in (2, 6):
                x = drop_channels(x)
        for number in range(3):
            x = activate(conv(x, f"refine{number}", 16))
        x = drop_channels(x)
        if self.attention:
            x += self._attend(x.astype(jnp.float32)).astype(x.dtype)
        for number, features in enumerate((12, 8)):
            x = activate(conv(x, f"final{number}", features))
        return conv(x, "head", 1).mean((2, 3, 4), jnp.float32)

    @nn.nowrap
    def _attend(self, x: jax.Array) -> jax.Array:
        def mix(x: jax.Array, name: str, features: int, use_bias: bool = False) -> jax.Array:
            init = nn.initializers.normal((2 / features) ** 0.5)
            return Conv(features, (1, 1, 1), use_bias=use_bias, kernel_init=init, name=name)(x)

        x = _above_minimum(x)
        # The original makes T rows of its channels-first array without moving time to the front,
        # so a row is not a time step. Released weights depend on that.
        narrow = jnp.moveaxis(nn.relu(mix(x, "narrow", 8, use_bias=True)), -1, 1)
        matrices = narrow.reshape(len(x), x.shape[1], -1)
        fitted = jax.vmap(lambda matrix: rank_one(matrix, self.steps))(matrices)
        fitted = jnp.moveaxis(fitted.reshape(narrow.shape), 1, -1)
        weights = mix(nn.relu(mix(fitted, "mix", 8)), "widen", x.shape[-1])
        return instance_norm((x + self.offset) * (_above_minimum(weights) + self.offset))


def rank_one(matrix: jax.Array, steps: int) -> jax.Array:
    """Fits a non-negative rank-one matrix by multiplicative updates. The last has a gradient."""

    def update(factor: jax.Array, other: jax.Array, target: jax.Array) -> jax.Array:
        return factor * (target @ other) / (factor * (other @ other) + 1e-6)

    fixed = jax.lax.stop_gradient(matrix)
    rows, columns = jnp.full(len(matrix), len(matrix) ** -0.5), jnp.ones(matrix.shape[1])
    for _ in range(steps):
        columns = update(columns, rows, fixed.T)
        rows = update(rows, columns, fixed)
    return jnp.outer(rows, update(columns, rows, matrix.T))


def activate(x: jax.Array) -> jax.Array:
    """Applies tanh, and then instance normalisation."""
    return instance_norm(jnp.tanh(x))


def _above_minimum(x: jax.Array) -> jax.Array:
    # The original's minimum spans the batch, which makes a clip's output depend on the others.
    return x - x.min((1, 2, 3, 4), keepdims=True)


def preprocess(frames: jax.Array) -> jax.Array:
    """Scales a chunk to [0, 255], and repeats its last frame."""
    return repeat_last(255 * frames)


NETWORK = Network(
    name="factorizephys",
    build=FactorizePhys,
    crop=toolbox_crop(72),
    chunk_frames=160,
    preprocess=preprocess,
    loss=losses.negative_pearson,
    margin_frames=12,
    frame_multiple=8,
    torch_names=(
        (r"^extract(\d)", r"rppg_feature_extractor.FeatureExtractor.\1.conv_block_3d.0"),
        (r"^refine(\d)", r"rppg_head.conv_block.\1.conv_block_3d.0"),
        (r"^final(\d)", r"rppg_head.final_layer.\1.conv_block_3d.0"),
        (r"^head", "rppg_head.final_layer.2"),
        (r"^narrow", "rppg_head.fsam.pre_conv_block.0"),
        (r"^mix", "rppg_head.fsam.post_conv_block.0.conv"),
        (r"^widen", "rppg_head.fsam.post_conv_block.1"),
    ),
    torch_options=(("rppg_head.bias1", "offset"),),
)
