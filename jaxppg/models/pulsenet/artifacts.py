"""Learned filters that take artifacts out of every patch's colour signals, before they are pooled.

Changing light and a shaking camera can be thirty times as strong as a pulse, but they seldom cover
it: a cut of the light is brief, and the rest keep to some frequencies. So a steady rhythm is
subtracted, jumps are removed in time, and what is left is masked in time and frequency. Signals are
[B, S, patches, channels].
"""

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np

from jaxppg.models.pulsenet.patches import (
    SIGNALS,
    STEP_HZ,
    integrated,
    middle_weights,
    room_light,
)
from jaxppg.models.pulsenet.pooling import over_time
from jaxppg.models.pulsenet.stft import BINS, cross_power, inverse_stft, stft

_COLOURS = 6  # The first of the signals. The other two are flow.
_LINE_BAND_HZ = (0.6, 3.8)
# The waves that fit a steady rhythm: a multiple of its rate, the order of a Legendre polynomial by
# which size and phase may drift, and the log odds against subtracting the wave, before training.
_LINE_PARTS = ((1, 0, 0), (1, 1, 3), (1, 2, 4), (2, 0, 2), (3, 0, 3), (0.5, 0, 3))


class ArtifactFilter(nn.Module):
    """Filters what `patch_signals` gives, [B, S, patches, 13], to the same shape."""

    width: int = 32
    long_range: bool = False  # Whether it also subtracts the steady rhythms of light and motion.

    @nn.compact
    def __call__(self, inputs: jax.Array) -> jax.Array:
        # With time last, each filter is one matrix product.
        signals = inputs[..., :SIGNALS].transpose(0, 3, 2, 1)
        if self.long_range:
            room = room_light(jnp.moveaxis(signals[:, 0], 1, 0))
            light = SteadyLine(self.width, name="light")(signals, room)
            # The head's own rhythm is sought in what the light's leaves.
            bobbing = jax.lax.stop_gradient(_middle(signals[:, -1:] - light[:, -1:])[:, 0])
            left = jax.lax.stop_gradient(signals - light)
            signals -= light + SteadyLine(self.width, name="motion")(left, bobbing)
        colours, flow = signals[:, :_COLOURS], signals[:, _COLOURS:]
        colours -= integrated(Jumps(self.width)(jax.lax.stop_gradient(colours)))
        colours = SpectralMask(self.width)(colours, flow)
        return jnp.concatenate([colours.transpose(0, 3, 2, 1), inputs[..., _COLOURS:]], -1)


class SteadyLine(nn.Module):
    """Finds a steady rhythm in a reference, and returns each signal's part at just that rate.

    The fit spans the whole chunk. A pulse drifts in and out of step with a lamp or a treadmill, so
    it survives even at the same rate, where a mask over a few seconds would take both.
    """

    width: int

    @nn.compact
    def __call__(self, signals: jax.Array, reference: jax.Array) -> jax.Array:
        """Takes [B, C, patches, S] and [B, S], and returns the first shape."""
        batch, channels, _, steps = signals.shape
        hz, amplitude, prominence = _strongest_line(reference)
        multiples, orders, doubts = np.array(_LINE_PARTS, np.float32).T
        angles = np.outer(2 * np.pi * multiples, np.arange(steps) / STEP_HZ).astype(np.float32)
        x = (np.arange(steps, dtype=np.float32) + 0.5) * (2 / steps) - 1
        legendre = np.stack([x**0, 3**0.5 * x, 5**0.5 * (1.5 * x**2 - 0.5)])[orders.astype(int)]
        turns = hz[:, None, None] * angles
        waves = jnp.concatenate([jnp.cos(turns) * legendre, jnp.sin(turns) * legendre], 1)
        parts = jnp.einsum("bcps,bws->bcpw", signals, waves) * (2 / steps)

        whole, scattered = _middle(parts) ** 2, _middle(parts**2)
        powers = [power.reshape(batch, -1, 2, len(doubts)).sum(2) for power in (whole, scattered)]
        sizes = jnp.log(jnp.concatenate(powers, 1).reshape(batch, -1) + 0.01) / 4
        own = jnp.log(jnp.stack([amplitude + 0.1, prominence + 1, hz * (steps / 320)], -1))
        hidden = nn.relu(nn.Dense(self.width)(jnp.concatenate([sizes, own / 2], -1)))
        gates = nn.Dense(len(doubts) * channels, kernel_init=nn.initializers.zeros)(hidden)
        # Untrained, it takes a line that is over twice a pulse and 40 times its surroundings.
        clear = jnp.minimum(2 * (own[:, 0] - np.log(2)), own[:, 1] - np.log(40))
        first = 2 * jnp.minimum(clear, 2)[:, None, None] - doubts
        gates = nn.sigmoid(gates.reshape(batch, channels, -1) + first)
        return jnp.einsum("bcpw,bws->bcps", parts * jnp.tile(gates, 2)[:, :, None], waves)


def _strongest_line(signal: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
    """Returns the frequency, the amplitude and the power over its surroundings of a peak, [B]."""
    steps = signal.shape[-1]
    bin_hz = STEP_HZ / steps
    hz = np.arange(*_LINE_BAND_HZ, bin_hz / 2, dtype=np.float32)
    angles = jnp.arange(steps)[:, None] * (2 * np.pi / STEP_HZ) * hz
    tapered = signal * (np.hanning(steps + 2)[1:-1] * 4 / (steps + 1)).astype(np.float32)
    power = (tapered @ jnp.cos(angles)) ** 2 + (tapered @ jnp.sin(angles)) ** 2 + 1e-9
    apart = abs(np.arange(len(hz)) - jnp.argmax(power * hz, -1)[:, None]) / 2  # In bins.
    lobe, ring = power * (apart <= 2), (apart > 2) & (apart <= 10)
    peak = lobe.max(-1)
    around = (jnp.sum(power * ring, -1) + 1e-3) / jnp.sum(1.0 * ring + 1e-6, -1)
    return lobe @ hz / lobe.sum(-1), jnp.sqrt(peak), peak / around


class Jumps(nn.Module):
    """Finds the steps at which the whole face jumps, and returns each patch's jump there."""

    width: int

    @nn.compact
    def __call__(self, colours: jax.Array) -> jax.Array:
        """Takes [B, C, patches, S], and returns the same shape."""
        changes = jnp.diff(colours, axis=-1, prepend=colours[..., :1])
        odd = changes - _median_of_five(changes)
        whole, spread = _middle(odd).mT, _middle(abs(odd)).mT
        sizes = jnp.concatenate([abs(whole), spread], -1) + 0.05
        logs = jnp.log(sizes)
        usual = over_time(logs, 20.0)
        relative = jax.nn.relu(logs - usual)
        hidden = nn.Dense(self.width)(jnp.concatenate([*_neighbours(relative, 1, 2), usual], -1))
        gates = nn.Dense(_COLOURS, kernel_init=nn.initializers.zeros)(nn.relu(hidden))
        # Untrained, it takes a change of over 12 times the usual size for a jump.
        gates = nn.sigmoid(gates + 3 * (relative[..., :_COLOURS] - 2.5))
        return odd * gates.mT[:, :, None]


class SpectralMask(nn.Module):
    """Weakens the frequencies at which the face's colour shows more artifact than pulse."""

    width: int

    @nn.compact
    def __call__(self, colours: jax.Array, flow: jax.Array) -> jax.Array:
        """Takes [B, C, patches, S] of each, and returns the filtered colours."""
        spectra = stft(colours)
        seen = jax.lax.stop_gradient(spectra)
        room = room_light(jnp.moveaxis(jax.lax.stop_gradient(colours[:, 0]), 1, 0))
        others = stft(jnp.concatenate([_middle(flow), room[:, None]], 1))
        whole = jnp.concatenate([_middle(seen), others], 1)
        scattered = _middle(cross_power(seen, seen))
        power = jnp.concatenate([cross_power(whole, whole), scattered], 1) + 0.003
        # Pairs of colours, and of brightness with the room's light and with its own cleaned form.
        first, second = np.array([[0, 0, 1, 3, 3, 4, 0, 3, 0], [1, 2, 2, 4, 5, 5, 8, 8, 3]])
        alike = cross_power(_picked(whole, first), _picked(whole, second))
        alike *= jax.lax.rsqrt(_picked(power, first) * _picked(power, second))

        logs, alike = (jnp.moveaxis(x, 1, -1) for x in (jnp.log(power) / 2, alike))
        floor = logs[:, :, BINS // 8 : BINS // 2].mean(2, keepdims=True)
        position = np.log(np.arange(BINS, dtype=np.float32)[:, None] / 13 + 0.1)
        hidden = nn.Dense(self.width)(jnp.concatenate([logs / 2, logs - floor, alike], -1))
        hidden = nn.relu(hidden + nn.Dense(self.width)(position))
        near = jnp.concatenate([*_neighbours(hidden, 2, 2), over_time(hidden, 1.5)], -1)
        hidden = nn.relu(
            nn.Dense(self.width)(near) + nn.Dense(self.width)(hidden.mean(2))[:, :, None]
        )
        # The gain is a Wiener filter's: it falls as a power of the signal's size past a limit.
        slope, limit = jnp.split(
            nn.Dense(2 * _COLOURS, kernel_init=nn.initializers.zeros)(hidden), 2, -1
        )
        excess = (logs - floor)[..., :_COLOURS] - 2.0 - 2 * limit
        gains = jnp.exp(-nn.softplus(slope + 1) * nn.softplus(2 * excess) / 2)
        gains = jnp.tile(jnp.moveaxis(gains, -1, 1), 2)[:, :, None]
        return inverse_stft(spectra * gains, colours.shape[-1])


def _middle(values: jax.Array) -> jax.Array:
    """Averages the patches on axis 2, mostly the middle ones."""
    weights = middle_weights(values.shape[2])
    return jnp.sum(values * weights.reshape(-1, *[1] * (values.ndim - 3)), 2)


def _picked(values: jax.Array, channels: np.ndarray) -> jax.Array:
    """Takes channels of axis 1."""
    return jnp.stack([values[:, channel] for channel in channels.tolist()], 1)


def _neighbours(values: jax.Array, axis: int, reach: int) -> list[jax.Array]:
    """Returns the values shifted along an axis by -reach to reach, filled with zeros."""
    widths = [
        (reach, reach) if each == axis % values.ndim else (0, 0) for each in range(values.ndim)
    ]
    padded, size = jnp.pad(values, widths), values.shape[axis]
    return [jax.lax.slice_in_dim(padded, at, at + size, axis=axis) for at in range(2 * reach + 1)]


def _median_of_five(values: jax.Array) -> jax.Array:
    a, b, c, d, e = _neighbours(values, -1, 2)
    low = jnp.maximum(jnp.minimum(a, b), jnp.minimum(c, d))
    high = jnp.minimum(jnp.maximum(a, b), jnp.maximum(c, d))
    return jnp.maximum(jnp.minimum(low, high), jnp.minimum(jnp.maximum(low, high), e))
