"""RhythmFormer, PhysMamba, iBVPNet and BigSmall learn a life-size pulse in the training loop.

This is a tiny form of `benchmarks.accuracy.learning`. Every batch has new people, so the loss of
the last steps is a score on unseen ones.
"""

import jax
import numpy as np
import pytest

from benchmarks.accuracy.learning import Trial
from jaxppg import losses, training
from jaxppg._core.jit import compiler_options
from jaxppg.training.network_loss import initial_variables

# RhythmFormer's loss is 0.2 (1 - r), plus nearly the entropy of its 105 classes.
RHYTHMFORMER_AT_HALF = np.log(105) + 0.2 * 0.5


@pytest.fixture(autouse=True)
def optimised_long_runs(monkeypatch):
    """A hundred steps repay the optimisations that conftest.py turns off."""

    def options(*, seldom_run=False):
        level = {} if seldom_run else {"xla_backend_optimization_level": 3}
        return compiler_options(seldom_run=seldom_run) | level

    monkeypatch.setattr("jaxppg.training.step.compiler_options", options)


def people(rng, trial):
    """A batch of flat faces, whose pulse of 0.5% lies under a flicker of 0.2%."""
    count, side = trial.batch_size, trial.side_px
    times_s = np.arange(trial.chunk_frames) / trial.sized_network().fps

    def sines(per_min):
        return np.sin(2 * np.pi * (per_min[:, None] / 60 * times_s + rng.random((count, 1))))

    rates_bpm = rng.uniform(50, 130, count)
    pulse, flicker = sines(rates_bpm), sines(rng.uniform(50, 130, count))
    change = 0.001 * flicker[..., None] - 0.0025 * pulse[..., None] * [0.2, 1, 0.4]
    skin = rng.uniform(0.7, 1, (count, 1, 1, 1, 1)) * [0.7, 0.5, 0.4] * np.ones((side, side, 1))
    frames = skin * (1 + change[:, :, None, None])
    frames += 2e-5 * rng.standard_normal(frames.shape)
    batch = {"frames": frames, "pulse": pulse, "heart_rate_bpm": rates_bpm}
    return {name: np.float32(values) for name, values in batch.items()}


def train(trial, sample, **options):
    network, rng = trial.sized_network(), np.random.default_rng(0)
    return training.train(
        training.NetworkLoss(network, trial.options, **options),
        initial_variables(network, trial.options, seed=0),
        (sample(rng, trial) for _ in range(trial.steps)),
        training.TrainConfig(
            steps=trial.steps, learning_rate=trial.learning_rate, average_decay=0.5
        ),
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("trial", "loss_at_half"),
    [
        (
            Trial("rhythmformer", 16, 32, 30, 1e-2, options={"width": 16, "depth": 1}),
            RHYTHMFORMER_AT_HALF,
        ),
        (Trial("physmamba", 16, 16, 30, 3e-3, batch_size=2), 0.5),
        (Trial("ibvpnet", 16, 32, 130, 5e-4, batch_size=2, options={"squeeze_time": False}), 0.5),
    ],
    ids=["rhythmformer", "physmamba", "ibvpnet"],
)
def test_a_short_run_reaches_a_correlation_of_a_half(trial, loss_at_half):
    curve = [loss for _, loss in train(trial, people).history.curves["loss"]]
    assert np.mean(curve[-8:]) < loss_at_half < np.mean(curve[:3]), np.round(curve, 2)


def people_who_breathe_and_smile(rng, trial):
    """Breathing changes the blue, and a smile darkens half the face. Some labels are missing."""
    batch, count = people(rng, trial), trial.batch_size
    breathing = np.sin(np.arange(trial.chunk_frames) / 3 + rng.uniform(0, 7, (count, 1)), dtype="f")
    batch["frames"][..., 2] *= 1 + 0.005 * breathing[..., None, None]
    smiles = np.arange(count) % 2
    batch["frames"][smiles == 1, :, trial.side_px // 2 :] *= 0.3
    units = np.full((*breathing.shape, 12), np.nan, np.float32)
    units[..., 6] = smiles[:, None]
    breathing[0], units[-1] = np.nan, np.nan
    return batch | {"breathing": breathing, "action_units": units}


@pytest.mark.slow
def test_bigsmall_learns_all_three_tasks_from_labels_with_gaps():
    trial = Trial("bigsmall", 16, 18, 200, 2e-3)
    variables = train(trial, people_who_breathe_and_smile, max_lag_s=0.04).variables
    network = trial.sized_network()
    unseen = people_who_breathe_and_smile(np.random.default_rng(1), trial)
    inputs = jax.jit(jax.vmap(network.preprocess))(unseen["frames"])
    output = jax.jit(network.apply)(variables, inputs)
    assert losses.derivative_pearson(output.pulse, unseen["pulse"]).mean() < 0.3
    assert losses.derivative_pearson(output.breathing[1:], unseen["breathing"][1:]).mean() < 0.3
    assert (output.action_units[..., 6].mean(1) > 0).tolist() == [False, True, False, True]
