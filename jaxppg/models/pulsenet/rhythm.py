"""Follows the heart's rate through the whole chunk, and filters signals to it.

A hidden Markov model weighs every rate at every moment by the spectra before and after. It has no
fixed reach, so a network trained on short clips gains from a long video. The filters are narrow:
they keep the rate, and remove much of the variation from one beat to the next.
"""

from typing import NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np

from jaxppg.models.pulsenet.patches import STEP_HZ, spans_of

RATES_BPM = np.arange(36.0, 217.0, 2.0)
HOP = 8  # Steps between spectra.
SHORT, LONG = 64, 128  # Window lengths in steps.
_STEADY_ODDS = 5.0  # In nats. Noise, too, fits a rate that changes freely a little better.


class Rhythm(NamedTuple):
    """The rhythm filter's outputs."""

    features: jax.Array  # [B, S, C]; the first is the first signal, filtered to the rate
    log_posterior: jax.Array  # [B, S / HOP, rates]


def _waves(size: int, multiple: float) -> np.ndarray:
    """[size, 2 * rates]: tapered cosines, then sines, at a multiple of each rate."""
    angles = 2 * np.pi * np.outer(np.arange(size) / STEP_HZ, multiple * RATES_BPM / 60)
    taper = np.hanning(size + 2)[1:-1, None]
    return (taper * np.hstack([np.cos(angles), np.sin(angles)])).astype(np.float32)


def spectra(signals: jax.Array, size: int, multiple: float = 1.0) -> jax.Array:
    """Computes short-time spectra, [..., S] to [..., S / HOP, 2 * rates], as cosines then sines.

    They are taken at `multiple` times each rate, and scaled so that a sine gives its amplitude.
    """
    return spans_of(signals, size, HOP) @ (_waves(size, multiple) * (4 / size))


def power_of(spectrum: jax.Array) -> jax.Array:
    """Returns the power at each rate of what `spectra` gives."""
    cosines, sines = jnp.split(spectrum, 2, -1)
    return cosines**2 + sines**2


def _filtered(spectrum: jax.Array, posterior: jax.Array, size: int, multiple: float) -> jax.Array:
    """[B, C, S]: the windows put back together, each filtered by the posterior over rates."""
    windows = (spectrum * jnp.tile(posterior, 2)[:, None]) @ _waves(size, multiple).T
    count, overlaps = windows.shape[-2], size // HOP
    # Row j of window i belongs to hop i + j. Rows one longer shift each window by one more.
    parts = windows.reshape(*windows.shape[:-1], overlaps, HOP).swapaxes(-2, -3)
    parts = jnp.pad(parts, ((0, 0), (0, 0), (0, 0), (0, overlaps), (0, 0)))
    flat = parts.reshape(*parts.shape[:2], -1)[..., : -overlaps * HOP]
    whole = flat.reshape(*parts.shape[:2], overlaps, -1).sum(2) * (2 / overlaps)
    return whole[..., (size - HOP) // 2 :][..., : count * HOP]


class RhythmFilter(nn.Module):
    """Infers a posterior over heart rates, and band-passes signals by it.

    Attributes:
        width: The channels of the layer that weighs each rate.
        steady: Whether the rate changes as little as it did before training, unless the signals
            clearly call for the freer changes that were learned.
    """

    width: int = 16
    steady: bool = False

    @nn.compact
    def __call__(self, signals: jax.Array) -> Rhythm:
        """Filters the first two of the signals [B, S, C]. The rest only inform the posterior."""
        signals = signals.mT.astype(jnp.float32)
        kinds = ((SHORT, 1.0), (LONG, 1.0), (SHORT, 2.0), (LONG, 1 / 2), (LONG, 1 / 3))
        found = [spectra(signals, *kind) for kind in kinds]
        power = jnp.concatenate([power_of(spectrum) for spectrum in found], 1)
        typical = power.mean(-1, keepdims=True) + 1e-3
        features = jnp.concatenate([jnp.sqrt(power / typical + 0.01), jnp.sqrt(power + 1e-3)], 1)
        features = jnp.moveaxis(features, 1, -1)
        position = np.log(RATES_BPM / 90).astype(np.float32)[:, None]
        hidden = nn.relu(nn.Dense(self.width)(features) + nn.Dense(self.width)(position))
        logits = nn.Dense(1, kernel_init=nn.initializers.zeros)(hidden)[..., 0]
        logits += 0.5 * features[..., 0]
        each = [_forward_backward(logits, moves) for moves in self._transitions()]
        log_posterior, log_evidence = map(jnp.stack, zip(*each, strict=True))
        log_prior = _STEADY_ODDS * np.arange(len(log_evidence), dtype=np.float32)[:, None]
        log_weights = jax.nn.log_softmax(log_evidence + log_prior, 0)[..., None, None]
        log_posterior = jax.nn.logsumexp(log_posterior + log_weights, 0)
        posterior = jnp.exp(log_posterior)

        filtered = [
            _filtered(spectrum[:, :2], posterior, *kind).mT
            for spectrum, kind in zip(found[:3], kinds, strict=False)
        ]
        confidence = jnp.sqrt(jnp.sum(posterior**2, -1, keepdims=True))
        at_rate = jnp.sum(posterior[..., None] * hidden, 2)
        slow = jnp.concatenate([3 * confidence, posterior @ position, at_rate / 2], -1)
        return Rhythm(jnp.concatenate([*filtered, _at_every_step(slow)], -1), log_posterior)

    def _transitions(self) -> jax.Array:
        """Returns those that the signals choose among, [1 or 2, from, to]."""
        first = jnp.log(jnp.array([0.015, 0.05])), jnp.array([0.0, -2.5])
        log_spreads = self.param("log_spreads", lambda _: first[0])
        learned = _moves(log_spreads, self.param("shares", lambda _: first[1]))
        return jnp.stack([learned, _moves(*first)] if self.steady else [learned])


def _moves(log_spreads: jax.Array, log_shares: jax.Array) -> jax.Array:
    """[from, to]: mostly a small change of rate, sometimes a larger, and seldom any."""
    gaps = np.log(RATES_BPM / RATES_BPM[:, None]).astype(np.float32)
    spreads = jnp.exp(log_spreads)[:, None, None]
    moves = jax.nn.softmax(jnp.maximum(-0.5 * (gaps / spreads) ** 2, -25), -1)
    return jnp.tensordot(jax.nn.softmax(log_shares), moves, 1) + 1e-6


def _forward_backward(logits: jax.Array, transitions: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The forward-backward algorithm: the log posterior [B, hops, rates] and evidence [B]."""
    likelihood = jax.nn.softmax(logits, -1).swapaxes(0, 1) + 1e-8
    both_ways = jnp.stack([transitions, transitions.T])

    def step(prior: jax.Array, observed: jax.Array) -> tuple[jax.Array, jax.Array]:
        known = prior * observed
        return known / known.sum(-1, keepdims=True) @ both_ways, prior

    observed = jnp.stack([likelihood, likelihood[::-1]], 1)
    _, priors = jax.lax.scan(step, jnp.ones_like(observed[0]), observed)
    joint = jnp.log(priors[:, 0]) + jnp.log(priors[::-1, 1]) + jnp.log(likelihood)
    log_evidence = jnp.log(jnp.sum(priors[:, 0] * likelihood, -1)).sum(0)
    return jax.nn.log_softmax(joint, -1).swapaxes(0, 1), log_evidence


def _at_every_step(values: jax.Array) -> jax.Array:
    """[B, hops, C], interpolated to [B, S, C]."""
    shape = (len(values), HOP * values.shape[1], values.shape[2])
    # Antialiasing changes nothing when enlarging, and ONNX export does not support it.
    return jax.image.resize(values, shape, "linear", antialias=False)
