"""iBVPNet (Joshi and Cho 2024): a 3D encoder with long kernels in time, then a decoder."""

from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np

from jaxppg import losses
from jaxppg.models.convolution import Triple
from jaxppg.models.cpu.planar import pad_axis
from jaxppg.models.factorizephys import activate, preprocess
from jaxppg.models.layers import Conv, dense, instance_norm, max_pool, torch_uniform
from jaxppg.models.network import Network
from jaxppg.models.preprocessing import toolbox_crop

_DECODER_TAPS = 7


class iBVPNet(nn.Module):
    """iBVPNet (Joshi and Cho 2024), as rPPG-Toolbox has it.

    Maps raw frames [B, T + 1, H, W, C] in [0, 255] to a pulse [B, T]. T is 4 or more. The original
    needs H and W of 64 or more. We take 16 or more, and skip its steps that would leave no pixel.

    The decoder makes T + 15 steps, which a pool squeezes into T. The network must learn to undo
    that distortion, so trained weights suit one chunk length only.

    Attributes:
        squeeze_time: False drops the decoder's extra steps at both ends in place of the pool, which
            keeps every output in step with its frame. That variant is ours.
        dtype: The type of the activations. The output is float32.
        axis_name: Unused, since the network has no batch statistics.
    """

    squeeze_time: bool = True
    dtype: Any = jnp.float32
    axis_name: str | None = None

    @nn.compact
    def __call__(self, x: jax.Array, *, train: bool = False) -> jax.Array:
        def encode(x: jax.Array, name: str, features: int, kernel: Triple) -> jax.Array:
            return activate(Conv(features, kernel, name=name)(x))

        frames = x.shape[1] - 1
        # Differences come before the cast, since bfloat16 would round a pulse away.
        x = instance_norm(jnp.diff(x, axis=1)).astype(self.dtype)
        # Layers keep their numbers in the original, where every third is a pool.
        for number, (narrow, wide) in {0: (8, 16), 3: (24, 40), 6: (64, 64)}.items():
            x = max_pool(x, (1, 2, 2)) if number else x
            x = encode(x, f"spatial{number}", narrow, (1, 3, 3))
            x = encode(x, f"spatial{number + 1}", wide, (3, 3, 3))
        for number, taps in {0: 11, 3: 11, 6: 7}.items():
            if number:
                x = max_pool(x, (2, 2, 2)) if number == 3 else _overlapping_pool(x)
            x = encode(x, f"temporal{number}", 64, (taps, 1, 1))
            x = encode(x, f"temporal{number + 1}", 64, (taps, 3, 3))
        for number, features in enumerate((40, 24)):
            x = activate(_Upsample(name=f"up{number}")(x))
            # The original pads time although this kernel is one step long.
            x = Conv(features, (1, 3, 3), (1, 2, 2), (2, 1, 1), name=f"shrink{number}")(x)
            x = activate(x)
        x = x.max((2, 3)).astype(jnp.float32)
        x = _adaptive_max_pool(x, frames) if self.squeeze_time else _middle(x, frames)
        return dense(1, x, "head")[..., 0]


class _Upsample(nn.Module):
    """A transposed convolution that takes L steps to 2L + 1, and drops the outermost pixels."""

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        width, steps = x.shape[-1], x.shape[1]
        init = torch_uniform(_DECODER_TAPS * width)
        taps = self.param("transposed_kernel", init, (_DECODER_TAPS, width, width)).astype(x.dtype)
        bias = self.param("bias", init, (width,)).astype(x.dtype)
        if min(x.shape[2:4]) > 2:
            x = x[:, :, 1:-1, 1:-1]
        # With zeros between the steps, even outputs meet the even taps and odd ones the odd taps.
        x = pad_axis(x, 1, 2, 2)
        even = sum(x[:, n : n + steps + 1] @ tap for n, tap in enumerate(taps[::2]))
        odd = sum(x[:, n + 1 : n + steps + 2] @ tap for n, tap in enumerate(taps[1::2]))
        return jnp.stack([even, odd], 2).reshape(len(x), -1, *x.shape[2:])[:, :-1] + bias


def _overlapping_pool(x: jax.Array) -> jax.Array:
    """A 2×2×2 max pool with a stride of 2 in time and 1 in space."""
    x = max_pool(x, (2, 1, 1))
    x = jnp.maximum(x[:, :, :-1], x[:, :, 1:])
    return jnp.maximum(x[:, :, :, :-1], x[:, :, :, 1:])


def _adaptive_max_pool(x: jax.Array, steps: int) -> jax.Array:
    """Pools [B, L, C] to [B, steps, C], with PyTorch's overlapping windows."""
    edges = np.arange(steps + 1) * x.shape[1]
    first, last = edges[:-1] // steps, (edges[1:] - 1) // steps
    indices = np.minimum(first[:, None] + np.arange((last - first).max() + 1), last[:, None])
    return x[:, indices].max(2)


def _middle(x: jax.Array, steps: int) -> jax.Array:
    start = (x.shape[1] - steps) // 2
    return x[:, start : start + steps]


NETWORK = Network(
    name="ibvpnet",
    build=iBVPNet,
    crop=toolbox_crop(72),
    chunk_frames=160,
    preprocess=preprocess,
    loss=losses.negative_pearson,
    margin_frames=12,
    frame_multiple=None,
    torch_names=(
        (r"^spatial(\d)", r"ibvpnet.0.spatio_temporal_encoder.\1.conv_block_3d.0"),
        (r"^temporal(\d)", r"ibvpnet.0.temporal_encoder.\1.conv_block_3d.0"),
        (r"^up(\d)", r"ibvpnet.1.decoder_block.\1.deconv_block_3d.0"),
        (r"^shrink(\d)", r"ibvpnet.1.decoder_block.\1.deconv_block_3d.3"),
        (r"^head", "ibvpnet.3"),
    ),
)
