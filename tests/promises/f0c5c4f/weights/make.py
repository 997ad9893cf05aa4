"""Wrote this folder's files, when run with release f0c5c4f. The tests use its videos."""

import gzip
import json
import tempfile
from pathlib import Path

import jax
import numpy as np

import jaxppg

HERE = Path(__file__).parent


def video():
    """Returns the crops, times and face flags of 32 frames with a strong pulse."""
    times_s = np.arange(32) / 30
    still = np.random.default_rng(0).uniform(0.3, 0.7, (8, 8, 3))
    frames = still * (1 + 0.2 * np.sin(2 * np.pi * 1.5 * times_s))[:, None, None, None]
    return frames.astype(np.float32), times_s, np.ones(32, bool)


def face():
    """Returns the same for 320 frames of PulseNet's size, with noise and a life-size pulse."""
    rng, times_s = np.random.default_rng(0), np.arange(320) / 30
    skin = np.pad(np.ones((24, 24)), 4)[..., None] * (0.4, 1.0, 0.7)
    frames = rng.uniform(0.9, 1.1, (32, 32, 1)) * (0.7, 0.5, 0.4)
    frames = frames * (1 - 0.002 * skin * np.sin(2 * np.pi * 1.2 * times_s)[:, None, None, None])
    frames += rng.normal(0, 0.004, frames.shape)
    return frames.astype(np.float32), times_s, np.ones(320, bool)


def write_pulsenet():
    """pulsenet.safetensors is the file that the release shipped."""
    pulse = jaxppg.load_method(checkpoint=HERE / "pulsenet.safetensors").predict(*face()).pulse
    (HERE / "pulsenet.json").write_text(json.dumps([round(float(x), 4) for x in pulse]) + "\n")


def main():
    from jaxppg.models.weights import Weights, save_weights

    from jaxppg.models.registry import get_network

    def values(path, leaf):  # They repeat, so the file compresses to a few kB.
        pattern = np.resize(np.random.default_rng(leaf.size).normal(0, 0.1, 61), leaf.shape)
        return pattern + (path[-1].key in ("var", "scale"))

    variables = jax.tree.map_with_path(values, get_network("rtrppg").variable_shapes())
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "weights.safetensors"
        save_weights(path, Weights("rtrppg", {}, variables, {"step": 7}, chunk_frames=32))
        (HERE / "rtrppg.safetensors.gz").write_bytes(gzip.compress(path.read_bytes(), mtime=0))
        pulse = jaxppg.load_method(checkpoint=path).predict(*video()).pulse
    (HERE / "pulse.json").write_text(json.dumps([round(float(x), 5) for x in pulse]) + "\n")


if __name__ == "__main__":
    main()
    write_pulsenet()
