"""A network that compiles in a second and has batch statistics, so that tests run the real loop.

Run as a script, this is `jaxppg` with that network added under the name "toy".
"""

import os
import sys
from typing import Any

import flax.linen as nn
import jax.numpy as jnp

from jaxppg import losses
from jaxppg._core.records import CropSpec
from jaxppg.models.network import Network
from jaxppg.models.registry import register


class Toy(nn.Module):
    width: int = 4
    dropout: float = 0.0
    dtype: Any = jnp.float32
    axis_name: str | None = None

    @nn.compact
    def __call__(self, x, *, train):
        x = nn.Dense(self.width, use_bias=False, dtype=self.dtype)(x)
        x = nn.BatchNorm(not train, momentum=0.5, axis_name=self.axis_name)(x)
        if self.width >= 8:
            x = nn.Dense(self.width, use_bias=False, dtype=self.dtype)(x)
        x = nn.Dropout(self.dropout, deterministic=not train)(nn.tanh(x))
        return nn.Dense(1, use_bias=False, dtype=self.dtype)(x)[..., 0]


def colour_changes(frames):
    trace = frames.mean((1, 2))
    return 50 * (trace - trace.mean(0))


NETWORK = Network("toy", Toy, CropSpec(8, 8), 32, colour_changes, losses.negative_pearson)


if __name__ == "__main__":
    from jaxppg.cli.main import main
    from tests.training import fake_synthesis

    if os.environ.get("FAKE_SYNTHESIS"):
        fake_synthesis.install()
    register(NETWORK)
    sys.exit(main(sys.argv[1:]))
