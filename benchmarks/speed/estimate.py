"""`jaxppg estimate` as a whole process, beside open-rppg and beside decoding alone.

    python -m benchmarks.speed.estimate [--quick] [--decoding]

It reads UBFC-rPPG's clips, from JAXPPG_UBFC_DIR. Without open-rppg it gives the other figures.
Each ratio to decoding is the median of five runs. `--decoding` gives only those.
"""

import statistics
import sys
import time
from pathlib import Path

import av

from benchmarks.common.peer import time_open_rppg
from benchmarks.common.ratios import Ratio, Unavailable, print_ratios
from benchmarks.common.videos import phone_video, ubfc_videos
from benchmarks.speed.process import Process, run_jaxppg


def decoding_s(videos: list[Path], threads: int = 1) -> float:
    """Times PyAV with no colour conversion. With `threads` 0, it uses every core."""
    start = time.perf_counter()
    for video in videos:
        with av.open(str(video)) as container:
            stream = container.streams.video[0]
            stream.thread_type, stream.thread_count = "AUTO", threads
            for _ in container.decode(stream):
                pass
    return time.perf_counter() - start


def beside_decoding(
    name: str, videos: list[Path], threads: int, at_most: float, runs: int
) -> tuple[Ratio, Process]:
    """Returns the median ratio of `estimate`'s time to decoding's, and the run that gave it."""
    pairs = [(run_jaxppg("estimate", *videos), decoding_s(videos, threads)) for _ in range(runs)]
    ratios = [ours.wall_s / decode_s for ours, decode_s in pairs]
    median = statistics.median_high(ratios)
    ours, decode_s = pairs[ratios.index(median)]
    detail = (
        f"ours {ours.wall_s:.1f} s ({ours.cpu_s:.1f} s of CPU) in {ours.peak_mb:.0f} MB, decoding "
        f"{decode_s:.1f} s; {runs} runs from {min(ratios):.2f} to {max(ratios):.2f}"
    )
    title = (
        f"estimate, {name}: time over decoding alone on {'one thread' if threads else 'all cores'}"
    )
    return Ratio(title, median, at_most=at_most, detail=detail), ours


def measure(quick: bool = False, *, with_peer: bool = True) -> list[Ratio]:
    videos, runs = ubfc_videos()[: 2 if quick else 8], 1 if quick else 5
    clips, seconds = f"{len(videos)} clips", 20 if quick else 60
    phone = phone_video(videos[0], seconds)
    for video in (videos[0], phone):
        run_jaxppg("estimate", video)  # Fills the caches.
    one = run_jaxppg("estimate", videos[0])
    clips_ratio, many = beside_decoding(clips, videos, 1, 1.7, runs)
    phone_ratio, large = beside_decoding(f"{seconds} s of 1080p", [phone], 0, 1.25, runs)
    ratios = [
        Ratio(
            "estimate, one clip: peak memory",
            one.peak_mb,
            None,
            800,
            "MB",
            f"in {one.wall_s:.1f} s",
        ),
        clips_ratio,
        phone_ratio,
        Ratio(f"estimate, {seconds} s of 1080p: peak memory", large.peak_mb, None, 800, "MB"),
    ]
    if not with_peer:
        return ratios
    try:
        peer = time_open_rppg(videos)
    except Unavailable as error:
        print(error, file=sys.stderr)
        return ratios
    peer_one_s, peer_many_s = peer.load_s + peer.clip_s[0], sum(peer.clip_s)
    return [
        Ratio(
            "estimate, one clip, whole process: speed over open-rppg",
            peer_one_s / one.wall_s,
            at_least=10,
            detail=f"ours {one.wall_s:.1f} s, peer {peer_one_s:.0f} s in {peer.peak_mb:.0f} MB",
        ),
        Ratio(
            f"estimate, {clips}: speed over open-rppg with its model loaded",
            peer_many_s / many.wall_s,
            at_least=3,
            detail=f"ours {many.wall_s:.1f} s, open-rppg {peer_many_s:.0f} s",
        ),
        *ratios,
    ]


if __name__ == "__main__":
    print_ratios(measure(quick="--quick" in sys.argv, with_peer="--decoding" not in sys.argv))
