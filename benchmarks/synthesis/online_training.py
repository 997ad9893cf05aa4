"""Training on online clips: how fast a batch is made, and what the whole step costs.

python -m benchmarks online_training

The mix, the augmentations and the network are those of configs/pulsenet_scratch.py. An accelerator
takes its batch of 64 clips of 640 frames, and a CPU takes 4. Each source has few people, which
changes no time. `JAXPPG_FACES_DIR` may name a folder of photographs.
"""

import dataclasses
import functools
import os
import time
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import jax.extend.core
import numpy as np
from jax.experimental.compilation_cache import compilation_cache

from benchmarks.common.ratios import Ratio, print_ratios
from jaxppg import synth
from jaxppg._core.devices import is_cpu
from jaxppg._core.jit import compiler_options
from jaxppg.experiments import model
from jaxppg.experiments.sweeps import plan_runs, read_config
from jaxppg.training import distributed
from jaxppg.training.batches import Mixture
from jaxppg.training.network_loss import NetworkLoss
from jaxppg.training.step import StepConfig, initial_state, one_step, parallel_step


class Training(NamedTuple):
    """A step's config, and its arguments on the devices."""

    config: StepConfig
    state: Any
    batch: Any
    rate: Any
    constants: dict[str, Any]


def training(batch_size: int, frames: int = 640, people: int = 2, take_s: float = 2.0) -> Training:
    recipe = read_config(f"pulsenet_scratch:{os.environ.get('JAXPPG_FACES_DIR', '')}")
    (run,) = plan_runs(recipe, {"train.batch_size": batch_size, "chunk_frames": frames})
    experiment, phase = run.experiment, run.experiment.train
    weights = model.untrained(model.configured_weights(experiment), seed=0)
    network, sources = weights.trained_network(), [experiment.data[name] for name in phase.mix]
    configs = [synth.synth_config(source.synth, source.overrides) for source in sources]
    configs = [dataclasses.replace(config, duration_s=take_s) for config in configs]
    banks = [synth.face_bank(config, count=people, crop=network.crop) for config in configs]
    mixture = Mixture.of(phase, network, 0, list(zip(configs, phase.mix.values(), strict=True)))
    config = StepConfig.of(NetworkLoss.of(network, weights.options, phase, mixture=mixture), phase)
    batch = distributed.split_rows(next(mixture.batches(phase, [], [], seed=0, start_step=0)))
    start = initial_state(config, weights.variables, seed=0)
    constants = {"mix": synth.mix_of(configs, banks)}
    state, rate, constants = distributed.replicate((start, np.float32(1e-3), constants))
    return Training(config, state, batch, rate, constants)


def batch_maker(setup: Training) -> Any:
    """Returns a jitted function of a batch, a seed and the constants, to the network's inputs."""

    def make(batch: Any, seed: jax.Array, constants: dict[str, Any]) -> Any:
        return setup.config.loss.inputs(batch, jax.random.key(seed), **constants)

    mapped = jax.pmap(make, distributed.DEVICES, in_axes=(0, None, 0))
    return jax.jit(mapped, compiler_options=compiler_options())


def lowered_step(setup: Training) -> Iterator[tuple[str, Any, str]]:
    """Yields the whole step for CUDA and for TPU: the platform, its trace and its StableHLO."""
    step = jax.pmap(functools.partial(one_step, setup.config), distributed.DEVICES)
    traced = jax.jit(step).trace(*setup[1:])
    for platform in ("cuda", "tpu"):
        yield platform, traced, traced.lower(lowering_platforms=(platform,)).as_text()


def loop_iterations(jaxpr: Any) -> int:
    """Counts the turns of a program's scans, one after another. Other loops count as one turn."""
    total = 0
    for equation in jaxpr.eqns:
        inner = sum(map(loop_iterations, jax.extend.core.jaxprs_in_params(equation.params)))
        if equation.primitive.name == "scan":
            length = equation.params["length"]
            inner = length * inner + -(-length // (equation.params["unroll"] or length))
        total += inner + (equation.primitive.name == "while")
    return total


def median_s(work: Any, count: int) -> float:
    """Returns the median time of a call, after one to warm up."""
    times_s = []
    for number in range(count + 1):
        started = time.perf_counter()
        jax.block_until_ready(work(number))
        times_s.append(time.perf_counter() - started)
    return float(np.median(times_s[1:]))


def measure(quick: bool = False) -> list[Ratio]:
    size, frames = (4 if is_cpu() else 64) * jax.device_count(), 64 if quick else 640
    setup, count = training(size, frames), 1 if quick else 20
    jax.config.update("jax_enable_compilation_cache", False)
    compilation_cache.reset_cache()  # It reads that only once.
    step, state = parallel_step(setup.config), setup.state

    def take_step(_: int) -> Any:
        nonlocal state
        state, metrics = step(state, setup.batch, setup.rate, setup.constants)
        return metrics

    started = time.perf_counter()
    jax.block_until_ready(take_step(0))
    compile_s, step_s = time.perf_counter() - started, median_s(take_step, count)
    make = batch_maker(setup)
    batch_s = median_s(lambda seed: make(setup.batch, seed, setup.constants), count)
    return [
        Ratio("Tracing and compiling the whole step", compile_s, at_most=90, unit="s"),
        Ratio(
            "Synthesis, augmentation and preprocessing",
            size * frames / batch_s / 1000,
            at_least=None if is_cpu() else 2000,
            unit="thousand frames a second",
            detail=f"{size} clips of {frames} frames in {1000 * batch_s:.1f} ms",
        ),
        Ratio("The whole step", 1000 * step_s, unit="ms"),
    ]


if __name__ == "__main__":
    print_ratios(measure())
