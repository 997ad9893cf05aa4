"""PulseNet's layers, put together."""

from typing import Any, NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp

from jaxppg.models.pulsenet.artifacts import ArtifactFilter
from jaxppg.models.pulsenet.patches import full_precision
from jaxppg.models.pulsenet.pooling import (
    BLOCK,
    Pooling,
    agreement,
    distant_agreement,
    over_time,
    patch_features,
)
from jaxppg.models.pulsenet.rhythm import HOP, RhythmFilter

_FAINT = 0.55


class GatedStack(nn.Module):
    """Residual, gated convolutions over time, [B, S, width] to the same."""

    dilations: tuple[int, ...]
    dtype: Any = jnp.float32

    @nn.compact
    def __call__(self, x: jax.Array) -> jax.Array:
        steps, width = x.shape[1:]
        for gap in self.dilations:
            # One product over shifted copies is far quicker on a CPU than a dilated convolution.
            padded = jnp.pad(x, ((0, 0), (gap, gap), (0, 0)))
            taps = jnp.concatenate([padded[:, :steps], x, padded[:, 2 * gap :]], -1)
            value, gate = jnp.split(nn.Dense(2 * width, dtype=self.dtype)(taps), 2, -1)
            x += value * nn.sigmoid(gate) / 2
        return x


class PulseNetOutput(NamedTuple):
    """PulseNet's outputs, for B chunks of T frames."""

    pulse: jax.Array  # [B, T]. Its RMS is near 1 where the network is confident, and fades to 0.
    round_pulses: jax.Array  # [B, rounds, T], each round's pulse before its own rhythm filter
    log_posterior: jax.Array  # [B, rounds, 91, T], over 36, 38, ... 216 bpm
    # [B, 2 + rounds * heads, T]. No rhythm filter has made these steadier than the video is. The
    # first is the best plain sum of the patches, by which beats are timed. After it come the first
    # round's pulse and each round's sums.
    unfiltered: jax.Array
    beat_pulse: jax.Array | None = None  # [B, T], the first of those again, if it is learned


class PulseNet(nn.Module):
    """Our own small rPPG network, made for compressed video in colour or grey.

    Each round pools the face's patches into a pulse, infers its rate, and filters the pulse to that
    rate. The next round pools again, and favours the patches that followed that pulse.

    Attributes:
        width: The channels of the convolutions over time.
        heads: The weighted sums that each round pools.
        pooling_width: The channels of the attention over patches.
        rounds: How many times it pools.
        follow_rhythm: Whether to use the rhythm filter. False is for ablations.
        dtype: The type that the dense layers compute in.
        axis_name: Unused, since there are no batch statistics.
        filter_artifacts: Whether learned filters first take changing light and motion out of the
            patches. Weights that have those filters use them whatever this says.
        cautious: Whether to expect, outside training, the rates and rhythms of people. Training
            makes rare ones common. Where the pulse is faint, it is also blended with the last
            round's, which a wrong rate in the rhythm filter does not reach.
        long_range: Whether it has the layers that gain from chunks of half a minute or more, and
            a last pooling of its own for timing beats. Weights that have them use them too.
    """

    width: int = 48
    heads: int = 4
    pooling_width: int = 32
    rounds: int = 2
    follow_rhythm: bool = True
    dtype: Any = jnp.float32
    axis_name: str | None = None
    filter_artifacts: bool = False
    cautious: bool = False
    long_range: bool = False

    @nn.compact
    def __call__(self, inputs: jax.Array, *, train: bool = False) -> PulseNetOutput:
        """Reads the pulse from a batch of what `patch_signals` gives, [B, T / 2, patches, 13]."""
        long_range = self.long_range or self.has_variable("params", "beats")
        cautious = self.cautious and not train
        with full_precision():
            patches = plain = patch_features(inputs)
            if self.filter_artifacts or self.has_variable("params", "artifacts"):
                artifacts = ArtifactFilter(long_range=long_range, name="artifacts")
                filtered = patch_features(artifacts(inputs))
                # The filter learns from the signals alone, which makes its gradient cheaper.
                features = jax.lax.stop_gradient(filtered.features)
                patches = filtered._replace(features=features, nuisance=patches.nuisance)
            features, distant, state = patches.features, None, jnp.zeros(())
            pulses, posteriors, sums = [], [], []
            for _ in range(self.rounds):
                pooling = Pooling(self.heads, self.pooling_width, self.dtype)
                pooled = pooling(patches.signals, features, distant)
                pooled = jnp.concatenate([pooled, patches.nuisance], -1)
                state = GatedStack((1, 2, 4, 8), self.dtype)(state + nn.Dense(self.width)(pooled))
                signals = nn.Dense(2, kernel_init=nn.initializers.normal(0.05))(state)
                watched = jnp.concatenate([signals, patches.nuisance], -1)
                rhythm = RhythmFilter(long_range=long_range, cautious=cautious)(watched)
                guide = signals[..., 0]
                if self.follow_rhythm:
                    state += nn.Dense(self.width)(rhythm.features)
                    guide = rhythm.features[..., 0]
                guide = jax.lax.stop_gradient(guide)
                features = jnp.concatenate([patches.features, agreement(patches, guide)], -1)
                if long_range:
                    distant = jax.lax.stop_gradient(distant_agreement(patches, guide))
                pulses.append(signals[..., 0].repeat(2, -1))
                posteriors.append(rhythm.log_posterior.mT.repeat(2 * HOP, -1))
                sums.append(pooled[..., : self.heads].mT.repeat(2, -1))
            state = GatedStack((1, 2, 4, 1), self.dtype)(state)
            pairs = nn.Dense(2, kernel_init=nn.initializers.normal(0.02))(state)
            pulse = pairs.reshape(len(state), -1)
            if cautious:
                pulse = _blended(pulse, pulses[-1])
            if long_range:
                # The artifact filter passes the pulse's rate best, and so steadies the beats too.
                followed = distant_agreement(plain, jax.lax.stop_gradient(pairs.mean(-1)))
                pooling = Pooling(1, self.pooling_width, self.dtype, name="beats")
                summed = pooling(plain.signals, jnp.concatenate([plain.features, followed], -1))
                beat_pulse = summed[..., 0].repeat(2, -1)
            else:
                beat_pulse = jnp.sum(sums[0] * jnp.mean(sums[0] * pulse[:, None], -1)[..., None], 1)
        return PulseNetOutput(
            pulse=pulse,
            round_pulses=jnp.stack(pulses, 1),
            log_posterior=jnp.stack(posteriors, 1),
            unfiltered=jnp.concatenate([beat_pulse[:, None], pulses[0][:, None], *sums], 1),
            beat_pulse=beat_pulse if long_range else None,
        )


def _blended(pulse: jax.Array, earlier: jax.Array) -> jax.Array:
    """Mixes in up to half of a round's pulse, where the power of the last is under `_FAINT`."""
    padded = jnp.concatenate([earlier[:, :1], earlier, earlier[:, -1:]], 1)
    smooth = (padded[:, :-2] + 2 * earlier + padded[:, 2:]) / 4  # It has one value in two frames.
    power = over_time(jnp.mean(pulse.reshape(len(pulse), -1, 2 * BLOCK) ** 2, -1), 12.5)
    share = jnp.clip(1 - power / _FAINT, 0, 0.5).repeat(2 * BLOCK, -1)
    return pulse + share * (smooth - pulse)
