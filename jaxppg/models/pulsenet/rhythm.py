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

from jaxppg.models.pulsenet.patches import STEP_HZ, overlap_added, spans_of

RATES_BPM = np.arange(36.0, 217.0, 2.0)
HOP = 8  # Steps between spectra.
SHORT, LONG = 64, 128  # Window lengths in steps.
# Log-normal priors over the rate. Training makes rare rates commoner than they are in people.
_USUAL_BPM, _TRAINING_SPREAD, _PEOPLES_SPREAD = 88.0, 0.5, 0.3
_INDEPENDENT_HOPS = 40  # Past these, errors recur as much as they average out.
# It also makes uneven hearts commoner. These are the spreads and log shares of a steady heart's
# changes of rate, and the log odds of such a heart.
_STEADY_SPREADS, _STEADY_SHARES, _STEADY_ODDS = (0.012, 0.035), (0.0, -2.7), 4.0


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
    return overlap_added(windows, HOP) * (2 * HOP / size)


class RhythmFilter(nn.Module):
    """Infers a posterior over heart rates, and band-passes signals by it.

    Attributes:
        width: The channels of the layer that weighs each rate.
        long_range: Whether to weigh each rate beside its power in the rest of the chunk, and to
            choose between a steady rate and a free one by the evidence of the whole chunk.
        cautious: Whether to expect the steadier and more usual rates of people, and not those of
            training.
    """

    width: int = 16
    long_range: bool = False
    cautious: bool = False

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
        if self.long_range:
            logits += self._correction(features, hidden)
            logits *= 0.6  # Windows overlap, so their evidence is not independent.
        log_posterior = self._log_posterior(logits)
        posterior = jnp.exp(log_posterior)

        filtered = [
            _filtered(spectrum[:, :2], posterior, *kind).mT
            for spectrum, kind in zip(found[:3], kinds, strict=False)
        ]
        confidence = jnp.sqrt(jnp.sum(posterior**2, -1, keepdims=True))
        at_rate = jnp.sum(posterior[..., None] * hidden, 2)
        slow = jnp.concatenate([3 * confidence, posterior @ position, at_rate / 2], -1)
        return Rhythm(jnp.concatenate([*filtered, _at_every_step(slow)], -1), log_posterior)

    def _correction(self, features: jax.Array, hidden: jax.Array) -> jax.Array:
        """Weighs each rate beside its past and future, and beside the others: [B, hops, rates]."""
        width = 2 * self.width
        each_rate = nn.Dense(width, name="each_rate")(features.mean(1, keepdims=True))
        each_hop = nn.Dense(width, name="each_hop")(hidden.mean(2, keepdims=True))
        context = nn.relu(nn.Dense(width, name="context")(features) + each_rate + each_hop)
        return nn.Dense(1, kernel_init=nn.initializers.zeros, name="correction")(context)[..., 0]

    def _log_posterior(self, logits: jax.Array) -> jax.Array:
        """Follows the rate as a free one and as a steady one, and weighs the two by evidence."""
        free, hops = self._transitions("", (0.015, 0.05)), logits.shape[1]
        if self.long_range:
            steady = self._transitions("steady_", (0.012, 0.04))
            log_prior = 3 * self.param("log_prior", lambda _: jnp.array([0.0, 0.7]))
            strength = 1 / (_TRAINING_SPREAD**2 * hops)
        elif not self.cautious:
            return _forward_backward(logits, free)[0]
        if self.cautious:
            steady = _moves(jnp.log(jnp.array(_STEADY_SPREADS)), jnp.array(_STEADY_SHARES))
            log_prior = jnp.array([0.0, _STEADY_ODDS])
            strength = 1 / (_PEOPLES_SPREAD**2 * min(hops, _INDEPENDENT_HOPS))
        # The prior is shared among the hops. Left to the layers above, it would count again at
        # each, and over a minute outweigh a faint pulse.
        logits -= (0.5 * strength * np.log(RATES_BPM / _USUAL_BPM) ** 2).astype(np.float32)
        each = [_forward_backward(logits, transitions) for transitions in (free, steady)]
        log_posterior, log_evidence = map(jnp.stack, zip(*each, strict=True))
        log_weights = jax.nn.log_softmax(log_evidence + log_prior[:, None], 0)
        return jax.nn.logsumexp(log_posterior + log_weights[..., None, None], 0)

    def _transitions(self, prefix: str, spreads: tuple[float, float]) -> jax.Array:
        """Returns learned `_moves`, which start from `spreads`."""
        log_spreads = self.param(f"{prefix}log_spreads", lambda _: jnp.log(jnp.array(spreads)))
        return _moves(log_spreads, self.param(f"{prefix}shares", lambda _: jnp.array([0.0, -2.5])))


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
