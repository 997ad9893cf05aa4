"""A PhysNet training step, beside PyTorch's: `python -m benchmarks.speed.physnet_step`.

Ours is the loop's own step, so it also normalises the frames, clips the gradient and averages the
weights, which PyTorch's is spared. JAXPPG_TORCH_PYTHON names a Python that has torch.
"""

import argparse
import dataclasses
import json
import os
import statistics
import subprocess
import sys
import time
from pathlib import Path

import jax
import numpy as np

from benchmarks.common.ratios import Ratio, Unavailable, print_ratios
from jaxppg.augment.example import Example
from jaxppg.models.network import Network
from jaxppg.models.registry import get_network
from jaxppg.training import distributed
from jaxppg.training.config import TrainConfig
from jaxppg.training.network_loss import NetworkLoss, initial_variables
from jaxppg.training.step import StepConfig, initial_state, parallel_step

STEPS = 5


def measure(quick: bool = False, batch_size: int = 1) -> list[Ratio]:
    network = get_network("physnet")
    if quick:
        crop = dataclasses.replace(network.crop, height=16, width=16)
        network = dataclasses.replace(network, crop=crop, chunk_frames=8)
    peer = _time_torch(network, batch_size)
    if peer["parameters"] != network.parameter_count():
        raise RuntimeError("The two PhysNets differ.")
    variables = initial_variables(network, {}, seed=0)
    float32_s, bfloat16_s = (
        _step_s(network, variables, batch_size, bfloat16) for bfloat16 in (False, True)
    )
    size = f"{batch_size} × {network.chunk_frames} frames of {network.crop.height} px"

    def ratio(name: str, ours_s: float, key: str, at_least: float | None = None) -> Ratio:
        detail = (
            f"{size}: ours {ours_s:.3f} s on {jax.default_backend()}, "
            f"PyTorch {peer['version']} {peer[key]:.3f} s on {peer['device']}"
        )
        return Ratio(f"PhysNet step, {name}", peer[key] / ours_s, at_least, detail=detail)

    return [
        ratio("float32, against PyTorch", float32_s, "float32", at_least=1.2),
        ratio("float32, against PyTorch set to channels-last", float32_s, "channels_last"),
        ratio("bfloat16, against PyTorch's", bfloat16_s, "bfloat16")
        if "bfloat16" in peer
        else ratio("bfloat16, against PyTorch's float32 (no bfloat16 here)", bfloat16_s, "float32"),
    ]


def _time_torch(network: Network, batch_size: int) -> dict:
    python = os.environ.get("JAXPPG_TORCH_PYTHON", sys.executable)
    script = Path(__file__).with_name("physnet_torch.py")
    sizes = (batch_size, network.chunk_frames, network.crop.height, STEPS)
    remedy = "Install torch in an environment of its own; set JAXPPG_TORCH_PYTHON to its Python."
    try:
        command = [python, "-I", script, jax.default_backend(), *map(str, sizes)]
        done = subprocess.run(command, capture_output=True, text=True)
    except OSError as error:
        raise Unavailable(f"{error}. {remedy}") from error
    if done.returncode:
        raise Unavailable(f"{done.stderr.strip().rpartition(chr(10))[-1]}. {remedy}")
    return json.loads(done.stdout)


def _step_s(network: Network, variables: dict, batch_size: int, bfloat16: bool) -> float:
    """The median time of a step, with `batch_size` chunks on each device."""
    config = StepConfig.of(NetworkLoss(network, bfloat16=bfloat16), TrainConfig())
    rng, shape = np.random.default_rng(0), (batch_size, network.chunk_frames)
    frames = rng.integers(2**16, size=(*shape, network.crop.height, network.crop.width, 3))
    batch = Example(frames.astype(np.uint16), rng.random(shape, np.float32), np.ones(batch_size))
    state, batch, rate = distributed.replicate((initial_state(config, variables, 0), batch, 1e-3))
    step, times_s = parallel_step(config), []
    for _ in range(2 + STEPS):
        start_s = time.perf_counter()
        state, _ = jax.block_until_ready(step(state, batch, rate, {}))
        times_s.append(time.perf_counter() - start_s)
    return statistics.median(times_s[2:])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a tiny size, to see that it runs")
    parser.add_argument("--batch-size", type=int, default=1)
    try:
        print_ratios(measure(**vars(parser.parse_args())))
    except Unavailable as error:
        sys.exit(f"Not measured: {error}")
