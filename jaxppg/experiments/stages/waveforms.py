"""Refuses to train a loss on the waveform with labels that hold only rates."""

import jax
import jax.numpy as jnp

from jaxppg._core.errors import DataError
from jaxppg.datasets.labels import ACTION_UNITS
from jaxppg.experiments.config import Experiment
from jaxppg.experiments.data import ExperimentData
from jaxppg.experiments.splits import Split
from jaxppg.losses import Labels
from jaxppg.models.io.weights import Weights, hashable


def check_waveforms(
    experiment: Experiment, start: Weights, data: ExperimentData, split: Split
) -> None:
    """Raises a `DataError` if the network's loss needs a waveform that a training clip lacks."""
    mixed = {name for phase in experiment.phases.values() for name in phase.mix}
    for name in sorted(x for x in mixed if experiment.data[x].name != "synthetic"):
        clips = data.training(name, split)
        lacking = [info.name for i, info in enumerate(clips.infos) if clips.has_only_rates(i)]
        if lacking and needs_waveform(start):
            raise DataError(
                f"The loss of {start.network} needs a pulse waveform, and {len(lacking)} clips of "
                f"'data.{name}' have only rates, such as {lacking[0]}. Give them a PPG or an ECG, "
                "exclude them, or train on the rate: with the network xippgnet, or one whose "
                "loss is jaxppg.losses.rate_cross_entropy."
            )


def needs_waveform(weights: Weights) -> bool:
    """Says whether the network's loss is undefined where the pulse is NaN. It runs no network."""
    network = weights.trained_network()
    length = network.chunk_frames

    def forward(variables: dict) -> object:
        frames = jnp.zeros((length, network.crop.height, network.crop.width, 3))
        inputs, options = network.preprocess(frames)[None], hashable(weights.options)
        rngs = {"dropout": jax.random.key(0)}
        return network.apply(variables, inputs, options, train=True, mutable=True, rngs=rngs)[0]

    def loss(key: jax.Array) -> jax.Array:
        shapes = jax.eval_shape(forward, weights.variables)
        outputs = jax.tree.map(lambda x: jax.random.uniform(key, x.shape), shapes)
        pulse, units = jnp.full((1, length), jnp.nan), jnp.zeros((1, length, len(ACTION_UNITS)))
        return network.loss(outputs, Labels(pulse, jnp.full(1, 70.0), pulse, units))

    return not jnp.isfinite(jax.jit(loss)(jax.random.key(0))).all()
