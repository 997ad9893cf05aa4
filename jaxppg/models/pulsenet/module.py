"""PulseNet's layers, put together."""

from typing import Any, NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp

from jaxppg.models.pulsenet.artifacts import ArtifactFilter
from jaxppg.models.pulsenet.patches import full_precision
from jaxppg.models.pulsenet.pooling import BLOCK, Pooling, agreement, over_time, patch_features
from jaxppg.models.pulsenet.rhythm import HOP, RhythmFilter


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
    # [B, 1 + rounds * heads, T]: the first round's pulse, and then each weighted sum of patches.
    # No rhythm filter has made these steadier than the video is, so beats are timed from them.
    unfiltered: jax.Array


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
        cautious: Whether to allow, outside training, for chunks far longer than those of training.
            Over a minute, a slight bias of a rhythm filter can draw it to a wrong rate. So the
            filters favour a steadier rate than they learned to, and where the pulse is faint it
            is blended with the last round's.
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

    @nn.compact
    def __call__(self, inputs: jax.Array, *, train: bool = False) -> PulseNetOutput:
        """Reads the pulse from a batch of what `patch_signals` gives, [B, T / 2, patches, 13]."""
        with full_precision():
            patches = patch_features(inputs)
            if self.filter_artifacts or self.has_variable("params", "artifacts"):
                filtered = patch_features(ArtifactFilter(name="artifacts")(inputs))
                # The filter learns from the signals alone, which makes its gradient cheaper.
                features = jax.lax.stop_gradient(filtered.features)
                patches = filtered._replace(features=features, nuisance=patches.nuisance)
            features, state = patches.features, jnp.zeros(())
            pulses, posteriors, sums = [], [], []
            cautious = self.cautious and not train
            for _ in range(self.rounds):
                pooling = Pooling(self.heads, self.pooling_width, self.dtype)
                pooled = jnp.concatenate([pooling(patches.signals, features), patches.nuisance], -1)
                state = GatedStack((1, 2, 4, 8), self.dtype)(state + nn.Dense(self.width)(pooled))
                signals = nn.Dense(2, kernel_init=nn.initializers.normal(0.05))(state)
                watched = jnp.concatenate([signals, patches.nuisance], -1)
                rhythm = RhythmFilter(steady=cautious)(watched)
                guide = signals[..., 0]
                if self.follow_rhythm:
                    state += nn.Dense(self.width)(rhythm.features)
                    guide = rhythm.features[..., 0]
                followed = agreement(patches, jax.lax.stop_gradient(guide))
                features = jnp.concatenate([patches.features, followed], -1)
                pulses.append(signals[..., 0].repeat(2, -1))
                posteriors.append(rhythm.log_posterior.mT.repeat(2 * HOP, -1))
                sums.append(pooled[..., : self.heads].mT.repeat(2, -1))
            state = GatedStack((1, 2, 4, 1), self.dtype)(state)
            pairs = nn.Dense(2, kernel_init=nn.initializers.normal(0.02))(state)
            pulse = pairs.reshape(len(state), -1)
            if cautious:
                pulse = _blended(pulse, pulses[-1])
        return PulseNetOutput(
            pulse=pulse,
            round_pulses=jnp.stack(pulses, 1),
            log_posterior=jnp.stack(posteriors, 1),
            unfiltered=jnp.concatenate([pulses[0][:, None], *sums], 1),
        )


def _blended(pulse: jax.Array, earlier: jax.Array) -> jax.Array:
    """Mixes in up to half of a round's pulse, where the power of the last is under 0.8."""
    padded = jnp.concatenate([earlier[:, :1], earlier, earlier[:, -1:]], 1)
    smooth = (padded[:, :-2] + 2 * earlier + padded[:, 2:]) / 4  # It has one value in two frames.
    power = over_time(jnp.mean(pulse.reshape(len(pulse), -1, 2 * BLOCK) ** 2, -1), 12.5)
    share = jnp.clip(1.25 * (0.8 - power), 0, 0.5).repeat(2 * BLOCK, -1)
    return pulse + share * (smooth - pulse)
