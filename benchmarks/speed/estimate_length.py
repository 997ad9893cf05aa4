"""Whether `estimate` keeps its memory as a video grows, and whether `live` keeps up.

    python -m benchmarks.speed.estimate_length [--quick]

The video is one synthetic clip at 640x480 and 30 frames a second, repeated to 1 and 10 minutes.
"""

import json
import sys
import tempfile
import time
from pathlib import Path

import av

import jaxppg
from benchmarks.common.ratios import Ratio, print_ratios
from benchmarks.common.videos import synthetic_video
from benchmarks.speed.process import run_jaxppg
from jaxppg.video.decode import open_video

CLIP_S = 15
CLIP = {"duration_s": CLIP_S, "width": 640, "height": 480, "codec": {"crf": (18, 18)}}


def repeated(clip: Path, times: int, path: Path) -> Path:
    """Copies the packets, which takes no encoding."""
    with av.open(str(path), "w") as output:
        stream = None
        for turn in range(times):
            with av.open(str(clip)) as source:
                original = source.streams.video[0]
                stream = stream or output.add_stream_from_template(original)
                offset = round(turn * CLIP_S / original.time_base)
                for packet in source.demux(original):
                    if packet.size:
                        packet.pts, packet.dts = packet.pts + offset, packet.dts + offset
                        packet.stream = stream
                        output.mux(packet)
    return path


def live_fps(video: Path) -> float:
    """The frames a second that the streaming API takes, from RGB arrays as a camera gives them."""
    estimator, spent_s, count = jaxppg.LiveEstimator(), 0.0, 0
    with open_video(video) as frames:
        for frame in frames:
            pixels, start = frame.rgb(), time.perf_counter()
            if estimator.update(pixels, frame.time_s).warm_up == 1:
                spent_s, count = spent_s + time.perf_counter() - start, count + 1
    return count / spent_s


def live_lag_s(clip: Path) -> float:
    """How much later than the first the slowest of `jaxppg live`'s lines comes, for its time."""
    lines = run_jaxppg("live", "--json", "--file", clip).lines
    lags_s = [came_s - json.loads(line)["time_s"] for came_s, line in lines]
    return max(lags_s) - min(lags_s)


def measure(quick: bool = False) -> list[Ratio]:
    clip, _ = synthetic_video("portraits", CLIP)
    short_s, long_s = (CLIP_S, 8 * CLIP_S) if quick else (60, 600)
    with tempfile.TemporaryDirectory() as name:
        videos = [repeated(clip, s // CLIP_S, Path(name) / f"{s}.mp4") for s in (short_s, long_s)]
        run_jaxppg("estimate", videos[0])  # Fills the caches.
        short, long = (run_jaxppg("estimate", video, "--out", name) for video in videos)
        fps = live_fps(videos[0])
    lengths = f"{long_s} s of video over {short_s} s"
    return [
        Ratio(f"estimate, {long_s} s of video: peak memory", long.peak_mb, None, 800, "MB"),
        Ratio(
            f"estimate, memory for {lengths}",
            long.peak_mb / short.peak_mb,
            at_most=1.2,
            detail=f"{long.peak_mb:.0f} MB and {short.peak_mb:.0f} MB",
        ),
        Ratio(
            f"estimate, time for {lengths}",
            long.wall_s / short.wall_s,
            at_most=1.1 * long_s / short_s,
            detail=f"{long.wall_s:.1f} s and {short.wall_s:.1f} s",
        ),
        Ratio("live, frames that it can take", fps, at_least=30, unit="a second"),
        Ratio("live, worst lag behind a file in real time", live_lag_s(clip), None, 0.5, "s"),
    ]


if __name__ == "__main__":
    print_ratios(measure(quick="--quick" in sys.argv))
