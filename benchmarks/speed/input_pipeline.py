"""How much of training's time goes on waiting for data.

    python -m benchmarks.speed.input_pipeline

The same steps run twice, in turns: fed by the real pipeline, and fed from batches already in
memory. The difference is all that reading costs the loop, the cores that it takes included.
pulsenet is the hardest case, since it gets through frames far faster than the other networks.
"""

import itertools
import statistics
import sys
import time
from collections.abc import Iterator

import jax

from benchmarks.common.ratios import Ratio, print_ratios
from jaxppg.augment.example import Example
from jaxppg.datasets.preparation import prepare
from jaxppg.datasets.source import Source
from jaxppg.models.registry import get_network
from jaxppg.training import distributed
from jaxppg.training.batches import stored_batches
from jaxppg.training.config import Phase
from jaxppg.training.loop import run_steps
from jaxppg.training.network_loss import NetworkLoss, initial_variables
from jaxppg.training.optimizers import learning_rates
from jaxppg.training.step import StepConfig, initial_state, parallel_step

CHUNKS_A_DEVICE = 8


def measure(quick: bool = False) -> list[Ratio]:
    clips, steps, rounds = (1, 4, 1) if quick else (8, 15, 5)
    network = get_network("pulsenet")
    small = {"duration_s": 12.0, "height": 128, "width": 128, "portrait.stills": 1}
    sets = [prepare(Source(overrides=small, clips=clips), network.crop)]
    phase = Phase(
        {"portraits": 1},
        steps=steps,
        batch_size=CHUNKS_A_DEVICE * jax.device_count(),
        stretch=(0.8, 1.25),
        augmentations=("mirror", "shift", "channel_gain"),
    )
    config = StepConfig.of(NetworkLoss.of(network, {}, phase), phase)
    step, rates = parallel_step(config), learning_rates(phase)
    state = distributed.replicate(initial_state(config, initial_variables(network, {}, 0), 0))
    read = stored_batches(phase, network, sets, [1.0], seed=0, start_step=0)
    in_memory = itertools.cycle(list(itertools.islice(read, 2)))

    def step_ms(batches: Iterator[Example]) -> float:
        nonlocal state
        start_s = time.perf_counter()
        state, _ = run_steps(step, state, batches, rates)
        return 1000 * (time.perf_counter() - start_s) / steps

    step_ms(in_memory)  # Compiles.
    pairs = [(step_ms(read), step_ms(in_memory)) for _ in range(rounds)]
    fed_ms, ideal_ms = map(statistics.median, zip(*pairs, strict=True))
    frames_per_s = 1000 * phase.batch_size * network.chunk_frames / fed_ms
    detail = (
        f"a pulsenet step takes {fed_ms:.1f} ms with the pipeline ({frames_per_s:,.0f} frames/s) "
        f"and {ideal_ms:.1f} ms from memory"
    )
    waiting = 100 * statistics.median(1 - ideal / fed for fed, ideal in pairs)
    return [Ratio("Training's time lost to input", waiting, at_most=10, unit="%", detail=detail)]


if __name__ == "__main__":
    print_ratios(measure(quick="--quick" in sys.argv))
