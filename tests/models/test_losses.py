from typing import NamedTuple

import jax
import numpy as np
import pytest
import scipy.signal
import scipy.special
import scipy.stats

from jaxppg import losses
from jaxppg._core.errors import ConfigError
from jaxppg.losses import Labels
from jaxppg.models import physformer, rtrppg

TIMES_S = np.arange(160) / 30
RATES_BPM = np.array([66.0, 111.5], np.float32)


def waves(lag_s=0.0):
    return np.sin(2 * np.pi * RATES_BPM[:, None] / 60 * (TIMES_S - lag_s)).astype(np.float32)


LABELS = Labels(waves(), RATES_BPM)
NOISY = waves() + np.random.default_rng(0).standard_normal((2, 160), np.float32)


def test_pearson_is_scipys():
    expected = 1 - scipy.stats.pearsonr(NOISY, LABELS.pulse, axis=-1).statistic
    np.testing.assert_allclose(
        jax.jit(losses.negative_pearson)(3 * NOISY + 1, LABELS), expected, atol=1e-5
    )


def test_plain_arrays_of_any_rank_and_amplitude_give_one_value_each():
    expected = 1 - scipy.stats.pearsonr(NOISY, LABELS.pulse, axis=-1).statistic
    loss = jax.jit(losses.negative_pearson)
    np.testing.assert_allclose(loss(1e-7 * NOISY[None], waves()[None]), [expected], atol=1e-5)
    assert loss(waves()[0], -waves()[0]) == pytest.approx(2)
    squared = jax.jit(losses.mean_squared_error)(3 * waves() + 2, 3 * waves())
    np.testing.assert_allclose(squared, [4, 4], rtol=1e-5)


class Named(NamedTuple):
    units: jax.Array  # [B, T, 12]
    pulse: jax.Array
    rounds: jax.Array  # [B, 2, T]


def test_a_lag_moves_the_pulse_label_alone_and_cuts_every_output():
    def loss(output, labels):
        others = ((output.units - labels.action_units) ** 2).mean((1, 2))
        rounds = losses.negative_pearson(output.rounds[:, 1], labels)
        return losses.negative_pearson(output, labels) + rounds + others

    units, late = NOISY[..., None].repeat(12, -1), waves(3 / 30)
    output = Named(units, late, np.stack([NOISY, late], 1))
    assert (
        jax.jit(losses.lag_tolerant(loss, 5))(output, LABELS._replace(action_units=units)).max()
        < 1e-5
    )


def test_rtrppgs_snr_is_that_of_a_padded_periodogram():
    frequencies_hz, power = scipy.signal.periodogram(NOISY[0], 30, nfft=480)
    true_power = scipy.signal.periodogram(LABELS.pulse[0], 30, nfft=480)[1]
    peak_hz = frequencies_hz[true_power.argmax()]
    band = (frequencies_hz >= 0.7) & (frequencies_hz <= 3.5)
    near = (abs(frequencies_hz - peak_hz) < 0.2) | (abs(frequencies_hz - 2 * peak_hz) < 0.2)
    expected = 10 * np.log10(power[band & near].sum() / power[band & ~near].sum())
    found = jax.jit(losses.snr_db, static_argnums=2)(NOISY, LABELS.pulse, 30.0)[0]
    assert found == pytest.approx(expected, abs=1e-3)


def test_physformers_rate_terms_follow_their_definition():
    windowed = scipy.stats.zscore(NOISY[1]) * np.hanning(160)
    power = abs(np.fft.rfft(windowed, 1800)[40:180]) ** 2  # One bin a bpm.
    log_p = scipy.special.log_softmax(power / power.sum())
    target = np.maximum(scipy.stats.norm.pdf(np.arange(40, 180), 111), 1e-15)
    expected = -log_p[111 - 40] + np.sum(target * (np.log(target) - log_p))
    found = jax.jit(physformer.loss)(NOISY, LABELS, time_weight=0.0)[1]
    assert found == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(
    "loss", [losses.negative_pearson, losses.derivative_pearson, rtrppg.npsnr, physformer.loss]
)
def test_a_chunk_with_no_pulse_teaches_nothing(loss):
    none = Labels(np.zeros((2, 160), np.float32), np.zeros(2, np.float32))
    output = NOISY * np.float32([[1], [0]])  # A flat output must not give NaN either.
    np.testing.assert_array_equal(jax.jit(jax.grad(lambda x: loss(x, none).sum()))(output), 0)


def test_lag_is_forgiven_up_to_the_limit_and_no_further():
    tolerant = jax.jit(losses.lag_tolerant(losses.negative_pearson, max_lag_frames=5))
    for lag_frames in (-5, 4):
        assert tolerant(waves(lag_frames / 30), LABELS).max() < 1e-5
    assert jax.jit(losses.negative_pearson)(waves(4 / 30), LABELS).min() > 0.3
    assert tolerant(waves(8 / 30), LABELS).min() > 0.2
    assert tolerant(-waves(), LABELS).min() > 0.5


def test_a_lag_too_long_for_the_chunk_is_refused():
    with pytest.raises(ConfigError, match="quarter"):
        losses.lag_tolerant(losses.negative_pearson, 41)(NOISY, LABELS)


@pytest.mark.parametrize(
    "loss",
    [losses.negative_pearson, losses.mean_squared_error, losses.derivative_mse, losses.snr_db],
)
@pytest.mark.parametrize("target", [LABELS, LABELS.pulse], ids=["labels", "array"])
def test_shapes_are_never_broadcast(loss, target):
    with pytest.raises(ValueError, match="label"):
        loss(NOISY[:1], target)
