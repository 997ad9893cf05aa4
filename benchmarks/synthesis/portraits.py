"""Portrait synthesis at 256×256, beside encoding and decoding the same frames with x264.

python -m benchmarks.synthesis.portraits
"""

import time
from collections.abc import Callable, Iterable

from benchmarks.common.ratios import Ratio, print_ratios
from jaxppg.synth.config import synth_config
from jaxppg.synth.stored import make_clip
from jaxppg.video.encode import reencode


def _seconds(frames: Callable[[], Iterable[object]]) -> float:
    started = time.perf_counter()
    for _ in frames():
        pass
    return time.perf_counter() - started


def measure(quick: bool = False) -> list[Ratio]:
    config = synth_config("portraits", {"height": 256, "width": 256})
    clips = 1 if quick else 4
    whole_s = codec_s = 0.0
    for index in range(clips):
        # This first pass also compiles, and reads the person's picture.
        clip = make_clip(config, index)
        frames = list(clip.unsaved_frames())
        whole_s += _seconds(lambda index=index: make_clip(config, index).frames())
        codec_s += _seconds(lambda c=clip, f=frames: reencode(f, c.fps, c.encoding))
    whole_ms, codec_ms = (1000 * total / (clips * config.frames) for total in (whole_s, codec_s))
    detail = f"a frame: {whole_ms:.2f} ms with the codec, {codec_ms:.2f} ms in the codec alone"
    return [Ratio("Portrait synthesis over its codec", whole_s / codec_s, at_most=2, detail=detail)]


if __name__ == "__main__":
    print_ratios(measure())
