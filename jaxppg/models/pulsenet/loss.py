"""PulseNet's loss.

The pulse is scored by squared error against a label of unit power, and not by correlation. The
best answer then fades where the video says little, so its amplitude is a confidence. That
error says little about a faint pulse's rate, so with `long_range` its spectrum is scored too.
"""

import jax
import jax.numpy as jnp
import numpy as np

from jaxppg._core.numerics import standardize
from jaxppg.losses import Labels, negative_pearson
from jaxppg.models.pulsenet.module import PulseNetOutput
from jaxppg.models.pulsenet.patches import full_precision, smoothing
from jaxppg.models.pulsenet.rhythm import HOP, LONG, RATES_BPM, SHORT, power_of, spectra

_ROUND_WEIGHT = 0.3
_POSTERIOR_WEIGHT = 0.1
_SPECTRUM_WEIGHT = 0.015
_BEAT_WEIGHT = 0.3


def pulse_loss(output: PulseNetOutput | jax.Array, labels: Labels) -> jax.Array:
    """Computes the pulse's squared error, plus smaller terms that guide each round.

    Args:
        output: PulseNet's outputs, or a pulse alone, [B, T].
        labels: The true pulse and rate.

    Returns:
        The loss of each chunk, [B].
    """
    frames = labels.pulse.shape[-1]
    with full_precision():
        target = standardize(labels.pulse - labels.pulse @ smoothing(frames, 15.0).T)
        if not isinstance(output, PulseNetOutput):
            return jnp.mean((output - target) ** 2, -1)
        whole = frames // (2 * HOP) * (2 * HOP)
        power = power_of(spectra(target[:, :whole:2], SHORT))
    true_rates = jax.nn.softmax(40 * jnp.log(power + 1e-6), -1)
    log_posterior = output.log_posterior[..., HOP : whole : 2 * HOP].mean(1).mT
    cross_entropy = -jnp.sum(true_rates * log_posterior, -1).mean(-1)
    loss = (
        jnp.mean((output.pulse - target) ** 2, -1)
        + _ROUND_WEIGHT * jnp.mean((output.round_pulses - target[:, None]) ** 2, (1, 2))
        + _POSTERIOR_WEIGHT * jnp.where(labels.heart_rate_bpm > 0, cross_entropy, 0)
    )
    if output.beat_pulse is None:
        return loss
    with full_precision():
        pulse, beat_pulse, target = (
            (x[:, :whole:2] + x[:, 1:whole:2]) / 2
            for x in (output.pulse, output.beat_pulse, target)
        )
        extra = _SPECTRUM_WEIGHT * _spectrum_loss(pulse, target)
        extra += _BEAT_WEIGHT * _timing_loss(beat_pulse, target)
    return loss + jnp.where(labels.heart_rate_bpm > 0, extra, 0)


def _spectrum_loss(pulse: jax.Array, target: jax.Array) -> jax.Array:
    """Compares the pulse's short-time spectra with the target's, at any scale.

    The divergence asks for the right peak. The distance asks for a near one where that is hidden.
    """
    power = power_of(spectra(jnp.stack([pulse, target]), LONG)) + 1e-5
    # Squaring sharpens the peak, which is what a rate is read from.
    own, true = power**2 / jnp.sum(power**2, -1, keepdims=True)
    distances = np.minimum(abs(RATES_BPM - RATES_BPM[:, None]) / 12, 5).astype(np.float32)
    divergence = true * jnp.log((true + 1e-3) / (own + 1e-3))
    return jnp.sum(divergence + own * (true @ distances), -1).mean(-1)


def _timing_loss(pulse: jax.Array, target: jax.Array) -> jax.Array:
    """Returns 1 - r between 1.3 and 4 Hz or so, where the upstroke that times a beat is."""
    band = smoothing(pulse.shape[-1], 0.6) - smoothing(pulse.shape[-1], 1.8)
    return negative_pearson(pulse @ band.T, target @ band.T)
