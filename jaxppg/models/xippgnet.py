"""X-iPPGNet (Ouzar, Djeldjli, Bousefsaf and Maaoui 2023): a 3D Xception that gives a rate.

This follows the authors' Keras code, whose separable convolutions are depthwise alone.
"""

import itertools
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np

from jaxppg import losses
from jaxppg._core.records import CropSpec
from jaxppg.models.layers import BatchNorm, Conv
from jaxppg.models.network import ORIGINAL, Network
from jaxppg.models.preprocessing import pooled, temporal

_GLOROT = nn.initializers.glorot_uniform()
# The original starts from 0 bpm, and spends its first epochs on reaching the usual rate.
_TYPICAL_BPM = 80.0


class XiPPGNet(nn.Module):
    """X-iPPGNet, a 3D Xception that predicts the heart rate (Ouzar et al. 2023).

    It maps [B, T, H, W, 3] to [B] in bpm. The first dense layer's size follows the input's.

    Attributes:
        middle_blocks: The residual blocks of the middle flow.
        dropout: The share of the hidden layer that is dropped in training.
        momentum: That of the batch statistics. Lower it for a run of few steps.
        subtract_mean_frame: Whether to take the still picture out first, which the original does
            not. Every normalization but "original" has done so already.
        dtype: The type to compute in.
        axis_name: The `pmap` axis over which batch statistics are shared.
    """

    middle_blocks: int = 8
    dropout: float = 0.2
    momentum: float = 0.99
    subtract_mean_frame: bool = False
    dtype: Any = jnp.float32
    axis_name: str | None = None

    @nn.compact
    def __call__(self, x: jax.Array, *, train: bool = False) -> jax.Array:
        numbers = itertools.count(1)

        def conv_norm(x: jax.Array, features: int, **options: Any) -> jax.Array:
            number = next(numbers)
            conv = Conv(features, kernel_init=_GLOROT, name=f"conv{number}", **options)
            norm = BatchNorm(train, self.axis_name, None, self.momentum, 1e-3, name=f"norm{number}")
            return norm(*conv.apart(x))

        def plain(x: jax.Array, features: int, size: int, stride: int) -> jax.Array:
            shape: dict[str, Any] = {
                "kernel": (size,) * 3,
                "strides": (stride,) * 3,
                "padding": (0, 0, 0),
            }
            return conv_norm(x, features, use_bias=False, **shape)

        def depthwise(x: jax.Array, multipliers: tuple[int, ...]) -> jax.Array:
            for multiplier in multipliers:
                groups, zeros = x.shape[-1], nn.initializers.zeros
                x = conv_norm(nn.relu(x), groups * multiplier, groups=groups, bias_init=zeros)
            return x

        def halve(x: jax.Array, multipliers: tuple[int, ...]) -> jax.Array:
            y = average_pool(depthwise(x, multipliers))
            return y + plain(x, y.shape[-1], size=1, stride=2)

        if self.subtract_mean_frame:
            x -= x.mean(1, keepdims=True)
        x = nn.relu(plain(x, 8, size=3, stride=2)).astype(self.dtype)
        x = nn.relu(plain(x, 16, size=3, stride=1))
        for multipliers in ((1, 2), (2, 1), (2, 2)):
            x = halve(x, multipliers)
        for _ in range(self.middle_blocks):
            x += depthwise(x, (1, 1, 1))
        x = halve(x, (1, 1))
        x = conv_norm(x, 256, groups=256, bias_init=nn.initializers.zeros)  # No ReLU comes first.
        x = nn.relu(depthwise(x, (2,))).reshape(len(x), -1)
        x = nn.relu(nn.Dense(1024, kernel_init=_GLOROT, dtype=self.dtype, name="hidden")(x))
        x = nn.Dropout(self.dropout, deterministic=not train)(x).astype(jnp.float32)
        typical = nn.initializers.constant(_TYPICAL_BPM)
        return nn.Dense(1, kernel_init=_GLOROT, bias_init=typical, name="head")(x)[:, 0]


def average_pool(x: jax.Array) -> jax.Array:
    """Averages windows of 3 at a stride of 2. As in Keras, padding is left out of the mean."""
    # Counted here, since XLA takes seconds to fold Flax's count into a constant.
    centres = [np.arange(1 - size % 2, size, 2) for size in x.shape[1:4]]
    inside = [3 - (at == 0) - (at == n - 1) for at, n in zip(centres, x.shape[1:4], strict=True)]
    correction = 27 / np.einsum("t,h,w->thw", *inside)[..., None]
    return (nn.avg_pool(x, (3, 3, 3), (2, 2, 2), "SAME") * correction).astype(x.dtype)


NETWORK = Network(
    name="xippgnet",
    build=XiPPGNet,
    crop=CropSpec(120, 160, kind="cutout", scale=1.35),
    chunk_frames=50,
    preprocess=pooled,
    loss=losses.rate_mse,
    output="rate",
    fps=25.0,
    margin_frames=12,
    frame_multiple=None,
    normalization="pooled",
    normalizations=(("pooled", pooled), ("temporal", temporal), (ORIGINAL, jnp.asarray)),
)
