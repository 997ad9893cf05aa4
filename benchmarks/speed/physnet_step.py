"""A PhysNet training step, beside PyTorch's on the same CPU or GPU.

    python -m benchmarks.speed.physnet_step [--quick] [--batch-size N]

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

from benchmarks.common.ratios import Ratio, Unavailable, print_ratios
from benchmarks.speed.train_step import train_step
from jaxppg.models.network import Network
from jaxppg.models.registry import get_network

WARM_UP_STEPS = 3


def measure(quick: bool = False, batch_size: int | None = None) -> list[Ratio]:
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")  # PyTorch shares the GPU.
    on_cpu = jax.default_backend() == "cpu"
    batch_size, steps = batch_size or (1 if on_cpu else 4), 5 if on_cpu else 30
    network = get_network("physnet")
    if quick:
        crop = dataclasses.replace(network.crop, height=16, width=16)
        network = dataclasses.replace(network, crop=crop, chunk_frames=8)
    peer = _time_torch(network, batch_size, steps)
    if peer["parameters"] != network.parameter_count():
        raise RuntimeError("The two PhysNets differ.")
    float32_s, bfloat16_s = (_step_s(network, batch_size, steps, half) for half in (False, True))
    size = f"{batch_size} × {network.chunk_frames} frames of {network.crop.height} px"

    def ratio(name: str, ours_s: float, key: str, at_least: float | None = None) -> Ratio:
        detail = (
            f"{size}: ours {1000 * ours_s:.1f} ms on {jax.default_backend()}, "
            f"PyTorch {peer['version']} {1000 * peer[key]:.1f} ms on {peer['device']}"
        )
        return Ratio(f"PhysNet step, {name}", peer[key] / ours_s, at_least, detail=detail)

    ratios = [
        ratio("float32, against rPPG-Toolbox's", float32_s, "toolbox", 1.2 if on_cpu else None),
        ratio("float32, against tuned PyTorch", float32_s, "float32"),
        ratio("bfloat16, against rPPG-Toolbox's", bfloat16_s, "toolbox", None if on_cpu else 2),
    ]
    if "bfloat16" in peer:
        ratios.append(ratio("bfloat16, against tuned PyTorch's", bfloat16_s, "bfloat16", 1))
    return ratios


def _time_torch(network: Network, batch_size: int, steps: int) -> dict:
    device = {"cpu": "cpu", "gpu": "cuda"}.get(jax.default_backend())
    if device is None:
        raise Unavailable("PyTorch is timed only on a CPU or with CUDA.")
    python = os.environ.get("JAXPPG_TORCH_PYTHON", sys.executable)
    script = Path(__file__).with_name("physnet_torch.py")
    sizes = (batch_size, network.chunk_frames, network.crop.height, WARM_UP_STEPS, steps)
    remedy = f"Set JAXPPG_TORCH_PYTHON to a Python whose torch runs on {device}."
    try:
        command = [python, "-P", script, device, *map(str, sizes)]
        done = subprocess.run(command, capture_output=True, text=True)
    except OSError as error:
        raise Unavailable(f"{error}. {remedy}") from error
    if done.returncode:
        raise Unavailable(f"{done.stderr.strip().rpartition(chr(10))[-1]}. {remedy}")
    return json.loads(done.stdout)


def _step_s(network: Network, batch_size: int, steps: int, bfloat16: bool) -> float:
    """The median time of a step, until the device has finished it."""
    step, times_s = train_step(network, batch_size, bfloat16=bfloat16), []
    for _ in range(WARM_UP_STEPS + steps):
        start_s = time.perf_counter()
        jax.block_until_ready(step())
        times_s.append(time.perf_counter() - start_s)
    return statistics.median(times_s[WARM_UP_STEPS:])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a tiny size, to see that it runs")
    parser.add_argument("--batch-size", type=int, help="by default 1 on a CPU, and 4 on a GPU")
    try:
        print_ratios(measure(**vars(parser.parse_args())))
    except Unavailable as error:
        sys.exit(f"Not measured: {error}")
