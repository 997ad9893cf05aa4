"""The training loop's own step, on random crops that are already on the device."""

from collections.abc import Callable

import numpy as np

from jaxppg.augment.example import Example
from jaxppg.models.network import Network
from jaxppg.training import distributed
from jaxppg.training.config import TrainConfig
from jaxppg.training.network_loss import NetworkLoss, initial_variables
from jaxppg.training.step import StepConfig, TrainState, initial_state, parallel_step


def train_step(
    network: Network, batch_size: int, *, bfloat16: bool = False
) -> Callable[[], TrainState]:
    """Returns a function that starts a step, with `batch_size` chunks on each device."""
    config = StepConfig.of(NetworkLoss(network, bfloat16=bfloat16), TrainConfig())
    rng, shape = np.random.default_rng(0), (batch_size, network.chunk_frames)
    frames = rng.integers(0, 2**16, (*shape, network.crop.height, network.crop.width, 3), np.uint16)
    batch = Example(frames, rng.random(shape, np.float32), np.full(batch_size, 72, np.float32))
    start = initial_state(config, initial_variables(network, {}, seed=0), 0)
    state, batch, rate = distributed.replicate((start, batch, 1e-3))
    compiled = parallel_step(config)

    def step() -> TrainState:
        nonlocal state
        state, _ = compiled(state, batch, rate, {})
        return state

    return step
