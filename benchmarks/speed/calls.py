"""Times the main Python calls. Each gets a process of its own, which runs this module.

Only that process imports JAX, so that no other holds an accelerator's memory.
"""

import dataclasses
import functools
import json
import os
import sys
import tempfile
import time
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

import jaxppg
from benchmarks.speed.inputs import Inputs, Videos, clips_of
from benchmarks.speed.process import run_python
from benchmarks.speed.timing import Timing

_LEAST_S = 2.0  # A quick call is repeated for this long.
_SIDE = 32  # Of PulseNet's crops.


class Call(NamedTuple):
    work: Callable[[], Any]
    input: str
    frames: int = 0


def _estimate(inputs: Inputs) -> Call:
    videos = inputs.videos()
    return Call(lambda: [jaxppg.estimate(file) for file in videos.files], *videos.summary())


def _live(inputs: Inputs) -> Call:
    from jaxppg.video.decode import open_video

    video = inputs.videos().first()

    def work() -> None:
        estimator = jaxppg.LiveEstimator()
        with open_video(video.files[0]) as frames:
            for frame in frames:
                estimator.update(frame.rgb(), frame.time_s)

    return Call(work, *video.summary())


def _source(videos: Videos) -> "jaxppg.Source":
    return jaxppg.Source(videos.dataset, videos.data_dir, subjects=videos.subjects)


def _prepare(inputs: Inputs) -> Call:
    videos = inputs.videos()

    def work() -> None:
        with tempfile.TemporaryDirectory() as cache:
            jaxppg.prepare(_source(videos), jaxppg.CropSpec(), cache_dir=cache)

    return Call(work, *videos.summary())


def _evaluate(inputs: Inputs) -> Call:
    videos, method = inputs.videos(), jaxppg.load_method("pulsenet")
    jaxppg.prepare(_source(videos), method.crop)
    words, frames = videos.summary()
    return Call(lambda: jaxppg.evaluate(_source(videos), method), f"{words}, prepared", frames)


def _predict(name: str, inputs: Inputs) -> Call:
    method, count = jaxppg.load_method(name), inputs.pick(300, 18_000)
    height, width = method.crop.height, method.crop.width
    crops = 0.5 + np.random.default_rng(0).random((count, height, width, 3), np.float32) / 50
    work = functools.partial(method.predict, crops, np.arange(count) / 30, np.ones(count, bool))
    return Call(work, clips_of(1, count, f"{width}×{height}"), count)


def _synth_config(name: str, inputs: Inputs, frames: int, side: int) -> Any:
    overrides = {"fps": 30, "duration_s": frames / 30, "width": side, "height": side}
    return jaxppg.synth_config(name, overrides | inputs.face_overrides(name))


def _make_clip(name: str, inputs: Inputs) -> Call:
    frames, side = inputs.pick((60, 128), (900, 256))
    config = _synth_config(name, inputs, frames, side)

    def work() -> None:
        for frame in jaxppg.make_clip(config, 0).frames():
            frame.rgb()

    return Call(work, clips_of(1, frames, f"{side}×{side}"), frames)


def _face_bank(name: str, inputs: Inputs) -> Call:
    config, count = _synth_config(name, inputs, 300, 160), inputs.pick(2, 16)
    work = functools.partial(jaxppg.synth.face_bank, config, size=_SIDE, count=count)
    return Call(work, f"{count} faces of {_SIDE}×{_SIDE}")


def _batch(inputs: Inputs) -> tuple[int, int, tuple[str, int]]:
    """Returns a training batch's clips and their frames, and its summary for a `Call`."""
    clips, frames = inputs.pick((4, 160), (64, 640))
    return clips, frames, (clips_of(clips, frames, f"{_SIDE}×{_SIDE}"), clips * frames)


def _over_keys(function: Callable[[Any, Any], Any], shared: Any, count: int) -> Callable[[], Any]:
    """Calls `function(key, shared)` for `count` keys: in turn on a CPU, and else under `vmap`."""
    import jax

    keys, shared = jax.random.split(jax.random.key(0), count), jax.device_put(shared)
    if jax.default_backend() == "cpu":
        return lambda: [function(key, shared) for key in keys]
    return functools.partial(jax.jit(jax.vmap(function, (0, None))), keys, shared)


def _sample_clip(name: str, inputs: Inputs) -> Call:
    clips, frames, summary = _batch(inputs)
    config = _synth_config(name, inputs, frames, 160)
    bank = jaxppg.synth.face_bank(config, size=_SIDE, count=2)
    sample = functools.partial(jaxppg.synth.sample_clip, config=config)
    return Call(_over_keys(sample, bank, clips), *summary)


def _embed_pulse(inputs: Inputs) -> Call:
    import jax

    clips, frames, summary = _batch(inputs)

    @jax.jit
    def embed(key: jax.Array, still: jax.Array) -> jax.Array:
        heart = jaxppg.synth.sample_pulse(key, jaxppg.synth.PulseConfig(), frames=frames, fps=30.0)
        return jaxppg.synth.embed_pulse(still, heart.pulse, np.ones((_SIDE, _SIDE), np.float32))

    return Call(_over_keys(embed, np.full((_SIDE, _SIDE, 3), 0.5, np.float32), clips), *summary)


def _augment(inputs: Inputs) -> Call:
    import jax

    clips, frames, summary = _batch(inputs)
    crops = np.random.default_rng(0).random((frames, _SIDE, _SIDE, 3), np.float32)
    example = jaxppg.augment.Example(crops, crops[:, 0, 0, 0], np.float32(72))
    augment = jax.jit(jaxppg.augment.build(("mirror", "shift", "channel_gain")))
    return Call(_over_keys(augment, example, clips), *summary)


def _train_step(inputs: Inputs) -> Call:
    from benchmarks.speed.train_step import train_step

    clips, frames, summary = _batch(inputs)
    network = dataclasses.replace(jaxppg.models.get_network("pulsenet"), chunk_frames=frames)
    return Call(train_step(network, clips), *summary)


CALLS: dict[str, Callable[[Inputs], Call]] = {
    "estimate": _estimate,
    "live": _live,
    "prepare": _prepare,
    "evaluate": _evaluate,
    "predict": functools.partial(_predict, "pulsenet"),
    "predict_pos": functools.partial(_predict, "pos"),
    "make_clip": functools.partial(_make_clip, "portraits"),
    "make_clip_avatars": functools.partial(_make_clip, "avatars"),
    "face_bank": functools.partial(_face_bank, "portraits"),
    "face_bank_avatars": functools.partial(_face_bank, "avatars"),
    "sample_clip": functools.partial(_sample_clip, "portraits"),
    "sample_clip_avatars": functools.partial(_sample_clip, "avatars"),
    "embed_pulse": _embed_pulse,
    "augment": _augment,
    "train_step": _train_step,
}


def measure(name: str, inputs: Inputs, environment: Mapping[str, str]) -> Timing:
    with tempfile.TemporaryDirectory() as datasets:
        command = ["-m", "benchmarks.speed.calls", name, *dataclasses.astuple(inputs)]
        process = run_python(*command, environment={**environment, "TFDS_DATA_DIR": datasets})
    return Timing(*json.loads(process.lines[-1][1]), process.peak_mb)


def _times_s(work: Callable[[], Any]) -> tuple[float, float]:
    """Returns the time by the clock, until the device has finished, and the CPU time."""
    import jax
    import psutil

    def cpu_s() -> float:  # `prepare`'s workers live on after it, so their time is asked for.
        workers = psutil.Process().children(recursive=True)
        spent = [sum(os.times()[2:4]), *(sum(each.cpu_times()[:2]) for each in workers)]
        return time.process_time() + sum(spent)

    before_s, start_s = cpu_s(), time.perf_counter()
    jax.block_until_ready(work())
    return time.perf_counter() - start_s, cpu_s() - before_s


def _main(name: str, *inputs: str) -> None:
    call = CALLS[name](Inputs(*inputs))
    first_s, _ = _times_s(call.work)
    again, start_s = [], time.perf_counter()
    while time.perf_counter() - start_s < _LEAST_S:
        again.append(_times_s(call.work))
    print(json.dumps([call.input, call.frames, first_s, *np.median(again, 0)]))


if __name__ == "__main__":
    _main(*sys.argv[1:])
