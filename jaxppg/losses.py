"""Losses for networks that read a pulse. Each returns one value for each example.

Signals are [..., T], and rates are in bpm. Shapes are never broadcast.

A training loop calls a loss as `loss(output, labels)`, with the network's output and a `Labels`.
So every loss here takes those as well as plain arrays, and can be the `loss` of a `Network`:

    losses.negative_pearson(predicted, target)
    models.Network(name="mine", build=Mine, loss=losses.negative_pearson)

An example with no pulse gives no gradient, except in the squared errors of a waveform, which ask
for a flat output.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxppg._core.errors import ConfigError
from jaxppg._core.numerics import exact_matmul, standardize, unit_variance

__all__ = [
    "Labels",
    "Loss",
    "correlation",
    "derivative",
    "derivative_mse",
    "derivative_pearson",
    "lag_tolerant",
    "main_output",
    "masked_mean",
    "mean_squared_error",
    "negative_pearson",
    "power_at",
    "rate_cross_entropy",
    "rate_divergence",
    "rate_mse",
    "snr_db",
    "where_pulse",
]


class Labels(NamedTuple):
    """The labels of a batch of chunks.

    Attributes:
        pulse: [B, T], the pulse itself, at any scale. Zeros where there is none.
        heart_rate_bpm: [B], the mean over the chunk. 0 where there is no pulse.
        breathing: [B, T], the breathing wave, at any scale. NaN where it is not known.
        action_units: [B, T, 12], 1 where a facial action is present, 0 where it is absent, and NaN
            where that is not known.
        gain: [B], a factor for the target of a squared error, which otherwise has unit variance.

    The last three are None unless a network's `extra_labels` or an augmentation asks for them.
    """

    pulse: jax.Array
    heart_rate_bpm: jax.Array
    breathing: jax.Array | None = None
    action_units: jax.Array | None = None
    gain: jax.Array | None = None


# A network's output is an array, or a NamedTuple of arrays whose `pulse` is the main one.
Output = Any
Target = ArrayLike | Labels
Loss = Callable[[Output, Labels], jax.Array]


def main_output(output: Output) -> jax.Array:
    """Returns the `pulse` of a network's named outputs, or its only output."""
    return jnp.asarray(getattr(output, "pulse", output))


def negative_pearson(predicted: Output, target: Target) -> jax.Array:
    """Returns 1 - r, where r is Pearson's correlation over time (Yu, Li and Zhao 2019).

    Args:
        predicted: [..., T].
        target: [..., T], at any scale and offset.

    Returns:
        [...], from 0 for equal shapes to 2 for opposite ones. It is 1 if either signal is flat.
    """
    return 1 - correlation(*_waveforms(predicted, target))


def mean_squared_error(predicted: Output, target: Target) -> jax.Array:
    """Returns the mean squared error over time.

    Args:
        predicted: [..., T].
        target: [..., T], taken as it is. The pulse of a `Labels` has no fixed scale, so that is
            standardised first.

    Returns:
        [...].
    """
    predicted, pulse = _waveforms(predicted, target)
    if isinstance(target, Labels):
        pulse = _gain(target) * standardize(pulse)
    return jnp.mean((predicted - pulse) ** 2, -1)


def derivative_pearson(output: Output, labels: Target) -> jax.Array:
    """Returns 1 - r between `output` and the derivative of the pulse, as rPPG-Toolbox's PhysNet.

    Args:
        output: The predicted derivative, [..., T].
        labels: The true pulse itself, [..., T].

    Returns:
        [...].
    """
    output, pulse = _waveforms(output, labels)
    return negative_pearson(output, derivative(pulse))


def derivative_mse(output: Output, labels: Target) -> jax.Array:
    """Returns the mean squared error against the pulse's `derivative` (Chen and McDuff 2018).

    Args:
        output: The predicted derivative, [..., T].
        labels: The true pulse itself, [..., T], at any scale.

    Returns:
        [...].
    """
    output, pulse = _waveforms(output, labels)
    return mean_squared_error(output, _gain(labels) * derivative(pulse))


def rate_mse(output: ArrayLike, labels: Target) -> jax.Array:
    """Returns the squared error of a heart rate, in bpm².

    Args:
        output: Predicted rates, [...] in bpm.
        labels: True rates, [...] in bpm. A rate of 0 means no pulse, and gives a loss of 0.

    Returns:
        [...].
    """
    predicted_bpm, true_bpm = jnp.asarray(output), _rates(labels)
    _require_same_shape(predicted_bpm.shape, true_bpm.shape)
    return where_pulse(true_bpm, (predicted_bpm - true_bpm) ** 2)


def snr_db(
    predicted: Output,
    target: Target,
    fps: float = 30.0,
    *,
    band_hz: tuple[float, float] = (0.7, 3.5),
    half_width_hz: float = 0.2,
) -> jax.Array:
    """Returns the signal-to-noise ratio in RTrPPG's loss (Botina-Monsalve et al. 2022).

    Args:
        predicted: [..., T].
        target: The true pulse, [..., T]. Its spectral peak is the heart rate.
        fps: Samples a second.
        band_hz: Power outside this band is ignored.
        half_width_hz: Power this near to the heart rate, or to its double, is the signal.

    Returns:
        [...] in dB. Higher is better.
    """
    signals = _waveforms(predicted, target)
    grid_hz = np.fft.rfftfreq(3 * signals[0].shape[-1], 1 / fps)
    grid_hz = grid_hz[(grid_hz >= band_hz[0]) & (grid_hz <= band_hz[1])]
    # The original keeps both means. Our labels may have any offset, which would leak into the band.
    power, true_power = (power_at(standardize(x), grid_hz, fps) for x in signals)
    peak_hz = jnp.asarray(grid_hz)[true_power.argmax(-1)][..., None]
    near = jnp.minimum(jnp.abs(grid_hz - peak_hz), jnp.abs(grid_hz - 2 * peak_hz)) < half_width_hz
    return 10 * jnp.log10((power.sum(-1, where=near) + 1e-6) / (power.sum(-1, where=~near) + 1e-6))


def rate_cross_entropy(
    predicted: Output, target: Target, *, fps: float = 30.0, range_bpm: tuple[int, int] = (40, 180)
) -> jax.Array:
    """Returns the cross-entropy of the spectrum as a classifier of the rate (Yu et al. 2022).

    Args:
        predicted: A pulse or its derivative, [..., T].
        target: True rates, [...] in bpm. A rate of 0 means no pulse, and gives a loss of 0.
        fps: Samples a second.
        range_bpm: The classes are the whole rates from the first of these to below the second.

    Returns:
        [...].
    """
    log_p, off_bpm = _rate_classes(predicted, target, fps, range_bpm)
    return where_pulse(target, -log_p.sum(-1, where=off_bpm == 0))


def rate_divergence(
    predicted: Output, target: Target, *, fps: float = 30.0, range_bpm: tuple[int, int] = (40, 180)
) -> jax.Array:
    """Returns the KL divergence of the spectrum from a Gaussian of 1 bpm around the true rate.

    This is PhysFormer's label distribution loss. The arguments are those of `rate_cross_entropy`.
    """
    log_p, off_bpm = _rate_classes(predicted, target, fps, range_bpm)
    wanted = jnp.maximum(jnp.exp(-0.5 * off_bpm**2) / np.sqrt(2 * np.pi), 1e-15)
    return where_pulse(target, jnp.sum(wanted * (jnp.log(wanted) - log_p), -1))


def lag_tolerant(loss: Loss, max_lag_frames: int) -> Loss:
    """Returns a loss that scores each chunk at the best shift of its pulse label.

    The pulse at a finger trails that in the face, and recorders add delays of their own.

    Args:
        loss: A function of a network's output and `Labels`.
        max_lag_frames: The largest shift, either way. Keep it under half a beat, or an inverted
            pulse scores as well as a true one.

    Returns:
        A function like `loss`. It cuts `max_lag_frames` from each end of every output and
        label that has T frames, so that all shifts are scored on the same frames.
    """

    def tolerant(output: Output, labels: Labels) -> jax.Array:
        main = main_output(output)
        if main.ndim == 1 or max_lag_frames == 0:  # A rate has no phase.
            return loss(output, labels)
        frames = main.shape[-1]
        kept = frames - 2 * max_lag_frames
        if max_lag_frames < 0 or kept < frames / 2:
            raise ConfigError(
                f"A lag of {max_lag_frames} frames does not fit chunks of {frames}. "
                "Allow from 0 to a quarter of a chunk."
            )

        def middle_of(x: jax.Array) -> jax.Array:
            if frames not in x.shape[1:]:
                return x
            axis = x.shape.index(frames, 1)
            return jax.lax.slice_in_dim(x, max_lag_frames, max_lag_frames + kept, axis=axis)

        middle, unshifted = jax.tree.map(middle_of, (output, labels))

        def shifted(start: jax.Array) -> jax.Array:
            pulse = jax.lax.dynamic_slice_in_dim(labels.pulse, start, kept, axis=-1)
            return loss(middle, unshifted._replace(pulse=pulse))

        by_lag = jax.vmap(shifted)(jnp.arange(2 * max_lag_frames + 1))
        # By index, since the gradient of `min` is NaN where XLA rounds two copies differently.
        return jnp.take_along_axis(by_lag, by_lag.argmin(0)[None], 0)[0]

    return tolerant


def correlation(x: ArrayLike, y: ArrayLike) -> jax.Array:
    """Returns Pearson's r along the last axis, [..., T] to [...]. It is 0 where either is flat."""
    _require_same_shape(jnp.shape(x), jnp.shape(y))
    return jnp.mean(standardize(x) * standardize(y), -1)


def derivative(pulse: ArrayLike) -> jax.Array:
    """Returns rPPG-Toolbox's DiffNormalized label: differences at unit variance, then a zero.

    Args:
        pulse: [..., T], at any scale.

    Returns:
        [..., T].
    """
    steps = unit_variance(jnp.diff(jnp.asarray(pulse), axis=-1))
    return jnp.concatenate([steps, jnp.zeros_like(steps[..., :1])], -1)


def power_at(x: ArrayLike, frequencies_hz: np.ndarray, fps: float) -> jax.Array:
    """Returns the spectral power of `x` [..., T] at any F frequencies, as [..., F]."""
    phase = 2 * np.pi * np.outer(np.arange(jnp.shape(x)[-1]) / fps, frequencies_hz)
    cosines, sines = (wave(phase).astype(np.float32) for wave in (np.cos, np.sin))
    return exact_matmul(x, cosines) ** 2 + exact_matmul(x, sines) ** 2


def where_pulse(labels: Target, values: ArrayLike) -> jax.Array:
    """Returns `values` [B], with 0 for each example whose heart rate is 0."""
    return jnp.where(_rates(labels) > 0, values, 0.0)


def masked_mean(values: ArrayLike, mask: ArrayLike) -> jax.Array:
    """Returns each example's mean where `mask` is true, [B, ...] to [B]. With none, it is 0."""
    _require_same_shape(jnp.shape(values), jnp.shape(mask))
    axes = tuple(range(1, jnp.ndim(values)))
    return jnp.where(mask, values, 0.0).sum(axes) / jnp.maximum(jnp.sum(mask, axes), 1)


def _waveforms(predicted: Output, target: Target) -> tuple[jax.Array, jax.Array]:
    predicted, pulse = main_output(predicted), main_output(target)
    _require_same_shape(predicted.shape, pulse.shape)
    return predicted, pulse


def _rates(target: Target) -> jax.Array:
    return jnp.asarray(target.heart_rate_bpm if isinstance(target, Labels) else target)


def _gain(target: Target) -> jax.Array | float:
    return target.gain[..., None] if isinstance(target, Labels) and target.gain is not None else 1.0


def _rate_classes(
    predicted: Output, target: Target, fps: float, range_bpm: tuple[int, int]
) -> tuple[jax.Array, jax.Array]:
    """Returns each class's log probability, and its distance from the true class in bpm."""
    signal, true_bpm, rates_bpm = main_output(predicted), _rates(target), np.arange(*range_bpm)
    _require_same_shape(signal.shape[:-1], true_bpm.shape)
    power = power_at(standardize(signal) * np.hanning(signal.shape[-1]), rates_bpm / 60, fps)
    # In the original, the shares of power are themselves the logits.
    log_p = jax.nn.log_softmax(power / (power.sum(-1, keepdims=True) + 1e-12))
    true_class = jnp.floor(true_bpm).clip(rates_bpm[0], rates_bpm[-1])
    return log_p, jnp.asarray(rates_bpm) - true_class[..., None]


def _require_same_shape(output: tuple[int, ...], label: tuple[int, ...]) -> None:
    if tuple(output) != tuple(label):
        raise ConfigError(
            f"The output has shape {output} and its label has shape {label}. "
            "Give them the same shape: a loss does not broadcast."
        )
