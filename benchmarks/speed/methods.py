"""Each method's size and speed on face crops: `python -m benchmarks.speed.methods`.

Networks have random weights, which cost the same as trained ones. Finding faces is not counted.
"""

import argparse
import time

import jax
import numpy as np

from jaxppg.methods.base import Method
from jaxppg.methods.neural import NeuralMethod
from jaxppg.methods.registry import load_method, method_names
from jaxppg.models.io.weights import Weights
from jaxppg.models.registry import get_network, network_names

FPS = 30.0


def untrained(name: str) -> NeuralMethod:
    rng = np.random.default_rng(0)
    shapes = get_network(name).variable_shapes()
    variables = jax.tree.map(lambda leaf: rng.random(leaf.shape, np.float32) / leaf.size, shapes)
    return NeuralMethod(Weights(name, {}, variables))


def frames_per_cpu_second(method: Method, count: int) -> float:
    """Of the second call, so that compiling is left out."""
    shape = (count, method.crop.height, method.crop.width, 3)
    frames = 0.5 + np.random.default_rng(0).random(shape, np.float32) / 50
    for _ in range(2):
        start_s = time.process_time()
        method.predict(frames, np.arange(count) / FPS, np.ones(count, bool))
    return count / (time.process_time() - start_s)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("methods", nargs="*", help="by default, all")
    print("| Method | Parameters | Frames a CPU-second |\n|---|---|---|")
    for name in parser.parse_args().methods or method_names():
        if name in network_names():
            network = get_network(name)
            chunk_s = (network.inference_frames or network.chunk_frames) / network.fps
            speed = frames_per_cpu_second(untrained(name), round(chunk_s * FPS))
            size = f"{network.parameter_count():,}"
        else:
            speed, size = frames_per_cpu_second(load_method(name), round(30 * FPS)), "0"
        print(f"| {name} | {size} | {float(f'{speed:.2g}'):,.0f} |", flush=True)


if __name__ == "__main__":
    main()
