"""Online synthesis at 64×64, beside storing the same clips, and beside a training step.

python -m benchmarks.synthesis.online

A stored clip is rendered at 160×160, passes through x264 and the tracker, and is cropped to 64×64.
On a CPU the times are CPU times, so that both paths count all the cores that they use. That
includes the time for which XLA's idle threads spin, so run it under `taskset -c 0` too.
"""

import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
import psutil
from jax.experimental.compilation_cache import compilation_cache

from benchmarks.common.ratios import Ratio, print_ratios
from jaxppg import models, synth, training
from jaxppg._core.jit import compiler_options
from jaxppg.faces.crop import crop_frames
from jaxppg.training.network_loss import initial_variables

_PEOPLE = 2
_BATCH = 4


def _seconds(work: Callable[[int], Any], count: int) -> float:
    """Returns the mean time of `work(0)` to `work(count - 1)`."""
    clock = time.process_time if jax.default_backend() == "cpu" else time.perf_counter
    started = clock()
    for number in range(count):
        jax.block_until_ready(work(number))
    return (clock() - started) / count


def _use_stored_programs(wanted: bool) -> None:
    jax.config.update("jax_enable_compilation_cache", wanted)
    compilation_cache.reset_cache()  # JAX reads that setting only once.


def _against_stored(config: synth.SynthConfig, count: int) -> list[Ratio]:
    bank = synth.face_bank(config, size=64, count=_PEOPLE)

    def stored(index: int) -> list[np.ndarray]:
        frames = synth.make_clip(config, index).frames()
        return [crop.pixels for crop in crop_frames(frames, bank.crop)]

    def online(seed: int) -> synth.OnlineClip:
        return synth.sample_clip(jax.random.key(seed), bank, config)

    stored(0)
    _use_stored_programs(False)
    compile_s = _seconds(online, 1)
    _use_stored_programs(True)
    stored_s, online_s = _seconds(stored, count), _seconds(online, 4 * count)
    detail = f"{config.frames} frames: {1000 * online_s:.0f} ms, against {1000 * stored_s:.0f} ms"
    return [
        Ratio("sample_clip's speed over the stored path's", stored_s / online_s, 10, detail=detail),
        Ratio(
            "Compiling sample_clip",
            compile_s / stored_s,
            unit="stored clips",
            detail=f"{compile_s:.1f} s",
        ),
    ]


def _in_training(config: synth.SynthConfig, steps: int) -> list[Ratio]:
    network = models.get_network("pulsenet")
    bank = synth.face_bank(config, count=_PEOPLE, crop=network.crop)
    loss, variables = training.NetworkLoss(network), initial_variables(network, {}, 0)
    options = compiler_options() or None

    def make_batch(seed: int, bank: synth.FaceBank) -> dict[str, jax.Array]:
        def one(key: jax.Array) -> dict[str, jax.Array]:
            clip = synth.sample_clip(key, bank, config, frames=network.chunk_frames)
            rate_bpm = clip.heart_rate_bpm.mean()
            return {"frames": clip.frames, "pulse": clip.pulse, "heart_rate_bpm": rate_bpm}

        keys = jax.random.split(jax.random.key(seed), _BATCH)
        return jax.lax.map(one, keys, batch_size=None if options else _BATCH)

    def gradient(variables: Any, batch: Any) -> Any:
        return jax.grad(lambda each: loss(each, batch, jax.random.key(0))[0].mean())(variables)

    synthesise = jax.jit(make_batch, compiler_options=options)
    learn = jax.jit(
        jax.pmap(gradient, training.DEVICES, in_axes=(None, 0)), compiler_options=options
    )
    batch = jax.tree.map(lambda field: field[None], synthesise(0, bank))
    _seconds(lambda _: learn(variables, batch), 2)
    synthesis_s = _seconds(lambda seed: synthesise(seed, bank), steps)
    network_s = _seconds(lambda _: learn(variables, batch), steps)
    before = psutil.Process().memory_info().rss
    _seconds(lambda seed: (synthesise(seed, bank), learn(variables, batch)), 2 * steps)
    growth_mb = (psutil.Process().memory_info().rss - before) / 2**20
    share = 100 * synthesis_s / (synthesis_s + network_s)
    detail = f"{1000 * synthesis_s:.0f} ms for {_BATCH} clips, {1000 * network_s:.0f} ms to learn"
    return [
        Ratio("Synthesis's share of a pulsenet step", share, unit="%", detail=detail),
        Ratio(f"Memory's growth over {2 * steps} more steps", growth_mb, at_most=50, unit="MB"),
    ]


def measure(quick: bool = False) -> list[Ratio]:
    overrides = {"height": 160, "width": 160, "duration_s": 1.0 if quick else 10.0}
    overrides |= {"portrait.stills": _PEOPLE, "portrait.face_size": (0.62, 0.8)}
    config = synth.synth_config("portraits", overrides)
    return _against_stored(config, 1 if quick else 4) + _in_training(config, 1 if quick else 15)


if __name__ == "__main__":
    print_ratios(measure())
