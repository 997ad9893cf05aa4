"""The loss of an rPPG network on a batch: augment, preprocess, run the module, and compare."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from flax.core import FrozenDict

from jaxppg._core.colour import to_grey
from jaxppg.augment import registry as augmentations
from jaxppg.augment.example import Example, labels_of
from jaxppg.losses import Labels, lag_tolerant
from jaxppg.models.io.weights import hashable
from jaxppg.models.network import Network
from jaxppg.synth.mix import Mix
from jaxppg.training.batches import Mixture, TwoLengths, as_example, map_rows, to_float
from jaxppg.training.config import Phase
from jaxppg.training.distributed import DEVICES
from jaxppg.training.step import Variables, global_rows, run_once


@dataclasses.dataclass(frozen=True)
class NetworkLoss:
    """The loss function with which `train` trains a `Network`, as experiments do.

    A batch is an `Example` of B chunks, or a dict of its fields as `datasets.batches` yields.
    Frames are [B, T, H, W, 3], as uint16, uint8 or floats in [0, 1].

    Attributes:
        network: Gives the module, its preprocessing and its loss.
        options: For the network's `build`.
        augmentations: Their names, in order.
        max_lag_s: The loss allows labels to lead or lag by up to this.
        bfloat16: Whether the module computes in bfloat16.
        grey: Whether the module sees luma alone.
        mixture: Set by an experiment with online sources or long chunks. It makes the chunks.
    """

    network: Network
    options: Mapping[str, Any] = FrozenDict()
    augmentations: Sequence[str] = ()
    max_lag_s: float = 0.0
    bfloat16: bool = False
    grey: bool = False
    mixture: Mixture | TwoLengths | None = None

    def __post_init__(self) -> None:
        # Hashable, so that equal losses share one compiled step.
        object.__setattr__(self, "options", FrozenDict(hashable(self.options)))
        if not isinstance(self.augmentations, str):
            object.__setattr__(self, "augmentations", tuple(self.augmentations))

    @classmethod
    def of(
        cls, network: Network, options: Mapping[str, Any], phase: Phase, **fields: Any
    ) -> "NetworkLoss":
        """Returns the loss with a phase's augmentations, lag and precision."""
        return cls(network, options, phase.augmentations, phase.max_lag_s, phase.bfloat16, **fields)

    def __call__(
        self, variables: Variables, batch: Any, key: jax.Array, mix: Mix | None = None
    ) -> tuple[jax.Array, Variables]:
        """Returns each chunk's loss, [B], and the new batch statistics."""
        return self.of_inputs(variables, self.inputs(batch, key, mix), key)

    def of_inputs(
        self, variables: Variables, prepared: tuple[Any, Labels], key: jax.Array
    ) -> tuple[jax.Array, Variables]:
        """Returns the same for what `inputs` gives."""
        network, dropout_key, (inputs, labels) = self.network, jax.random.split(key, 3)[1], prepared
        outputs, statistics = network.apply(
            variables,
            inputs,
            self.options,
            train=True,
            dtype=jnp.bfloat16 if self.bfloat16 else jnp.float32,
            axis_name=DEVICES,
            mutable=["batch_stats"],
            rngs={"dropout": jax.random.fold_in(dropout_key, jax.lax.axis_index(DEVICES))},
        )
        loss = lag_tolerant(network.loss, round(self.max_lag_s * network.fps))
        return loss(jax.tree.map(lambda x: x.astype(jnp.float32), outputs), labels), statistics

    def inputs(self, batch: Any, key: jax.Array, mix: Mix | None = None) -> tuple[Any, Labels]:
        """Returns the network's inputs, augmented and preprocessed, and their labels."""
        network, (augment_key, _, clip_key) = self.network, jax.random.split(key, 3)
        augment = augmentations.build(self.augmentations, fps=network.fps, output=network.output)

        def prepare(row: jax.Array, chunk: Example) -> tuple[jax.Array, Labels]:
            # Keys follow the row of the global batch, so the number of devices changes no sample.
            chunk = augment(jax.random.fold_in(augment_key, row), chunk)
            frames = to_grey(chunk.frames) if self.grey else chunk.frames
            return network.preprocess(frames), labels_of(chunk)

        if self.mixture:
            return self.mixture.map_chunks(prepare, batch, clip_key, mix)
        chunks = as_example(batch) if isinstance(batch, Mapping) else batch
        rows = global_rows(len(chunks.pulse))
        return map_rows(lambda row, one: prepare(row, to_float(one)), rows, chunks)


def initial_variables(network: Network, options: Mapping[str, Any], seed: int) -> Variables:
    """Returns a network's untrained variables, on the host."""
    return dict(run_once(lambda key: network.init(key, hashable(options)), jax.random.key(seed)))
