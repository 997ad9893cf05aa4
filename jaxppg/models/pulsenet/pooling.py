"""Attention pooling: how much each patch counts, and which colours to read in it.

Signals are [B, S, patches, channels] at 15 Hz. Weights are set once for each block of four steps.
"""

from typing import Any, NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np

from jaxppg.models.pulsenet.patches import SIGNALS, middle_weights, room_light, smoothing

BLOCK = 4
_FLOOR = 0.01  # The power below which a signal counts as frozen by the codec.


class Patches(NamedTuple):
    """The signals of each patch, and the features from which attention weighs them."""

    signals: jax.Array  # [B, blocks, BLOCK, patches, SIGNALS], each at about unit power
    features: jax.Array  # [B, blocks, patches, C]
    nuisance: jax.Array  # [B, S, 2]: the room's light and the face's motion, at unit power or less


def over_time(values: jax.Array, reach: float, hole: float = 0.0) -> jax.Array:
    """Smooths along axis 1, as `smoothing` does."""
    flat = values.reshape(*values.shape[:2], -1)
    return (smoothing(values.shape[1], reach, hole) @ flat).reshape(values.shape)


def patch_features(inputs: jax.Array) -> Patches:
    """Normalises the front end's output and computes its features. Nothing here is learned."""
    blocks = inputs.reshape(len(inputs), -1, BLOCK, *inputs.shape[2:])
    signals, extras = blocks[..., :SIGNALS], blocks[..., SIGNALS:].mean(2)
    recent = jnp.mean(signals**2, 2)
    power = over_time(recent, 5.0) + _FLOOR
    signals *= jax.lax.rsqrt(power)[:, :, None]

    middle = middle_weights(inputs.shape[2])[:, None]
    colours = signals[..., :3]
    common = jnp.sum(colours * middle, -2, keepdims=True)
    together = jnp.concatenate([colours * jnp.roll(colours, 1, -1), colours * common], -1)
    appearance, variation = extras[..., :3], extras[..., 3:]
    features = [
        jnp.log(power) / 3,
        jnp.log(over_time(recent, 1.0) / power + 0.1) / 2,
        2 * over_time(together.mean(2), 8.0),
        (appearance - jnp.sum(appearance * middle, -2, keepdims=True)) * jnp.array([1.5, 5, 5]),
        appearance * jnp.array([0.7, 2, 2]),
        variation / 3,
    ]
    light = room_light(jnp.moveaxis(inputs[..., 0], 2, 0))
    nuisance = jnp.stack([light, inputs[..., SIGNALS - 1] @ middle[:, 0]], -1)
    nuisance *= jax.lax.rsqrt(over_time(nuisance**2, 25.0) + 1)
    return Patches(signals, jnp.concatenate(features, -1), nuisance)


def agreement(
    patches: Patches, pulse: jax.Array, reach: float = 14.0, hole: float = 0.0
) -> jax.Array:
    """Correlates each signal with a pulse [B, S] nearby in time: [B, blocks, patches, SIGNALS]."""
    pulse = pulse.reshape(len(pulse), -1, BLOCK)
    product = over_time(jnp.mean(patches.signals * pulse[..., None, None], 2), reach, hole)
    power = over_time(jnp.mean(pulse**2, 2), reach, hole)
    return 3 * product * jax.lax.rsqrt(power + 0.01)[..., None, None]


def distant_agreement(patches: Patches, pulse: jax.Array) -> jax.Array:
    """Computes `agreement` over about half a minute, leaving out the second or so on each side.

    Weights that saw the present would favour whichever noise follows the pulse now, and so make
    the sum agree with it, right or wrong.
    """
    return 1.5 * agreement(patches, pulse, 45.0, 5.0)


class Pooling(nn.Module):
    """Pools all patches and signals into one weighted sum for each attention head."""

    heads: int
    width: int
    dtype: Any = jnp.float32

    @nn.compact
    def __call__(
        self, signals: jax.Array, features: jax.Array, distant: jax.Array | None = None
    ) -> jax.Array:
        """Returns [B, S, 2 * heads]: each sum at unit power, then the log of its power."""
        batch, blocks, _, count, _ = signals.shape
        place = self.param("place", nn.initializers.normal(0.1), (count, self.width))
        hidden = nn.Dense(self.width, dtype=self.dtype)(features) + place
        if distant is not None:
            hidden += nn.Dense(self.width, kernel_init=nn.initializers.zeros, name="distant")(
                distant
            )
        hidden = nn.relu(hidden)
        whole_face = nn.Dense(self.width, dtype=self.dtype)(hidden.mean(2, keepdims=True))
        hidden = nn.relu(nn.Dense(self.width, dtype=self.dtype)(hidden) + whole_face)
        small = nn.initializers.normal(0.03)
        # Weights files know this layer as "belief".
        logits = nn.Dense(self.heads, kernel_init=small, name="belief")(hidden)
        mix = nn.Dense(
            self.heads * SIGNALS,
            kernel_init=small,
            bias_init=nn.initializers.normal(0.5),
            name="mix",
        )(hidden)
        weights = mix.reshape(*logits.shape, SIGNALS) * jax.nn.softmax(3 * logits, 2)[..., None]

        # A block's weights fade in and out over its neighbours, or their steps would be a rhythm.
        flat = jnp.pad(signals.reshape(batch, blocks * BLOCK, -1), ((0, 0), (2, 2), (0, 0)))
        flat = flat.reshape(batch, blocks + 1, BLOCK, count, SIGNALS)
        spans = jnp.concatenate([flat[:, :-1], flat[:, 1:]], 2)
        sums = jnp.einsum("bkspc,bkphc->bksh", spans, weights)
        fade = (np.arange(BLOCK, dtype=np.float32)[:, None] + 0.5) / BLOCK
        rising = jnp.pad(sums[:, :, :BLOCK] * fade, ((0, 0), (0, 1), (0, 0), (0, 0)))
        falling = jnp.pad(sums[:, :, BLOCK:] * (1 - fade), ((0, 0), (1, 0), (0, 0), (0, 0)))
        pooled = (rising + falling).reshape(batch, -1, self.heads)[:, 2:-2]
        power = over_time(pooled**2, 25.0) + 1e-4
        return jnp.concatenate([pooled * jax.lax.rsqrt(power), jnp.log(power) / 3 + 1], -1)
