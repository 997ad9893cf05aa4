"""Scores jaxppg and open-rppg on the same video files, and prints them side by side."""

import argparse
import dataclasses
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import av
import numpy as np

from benchmarks.common.peer import OpenRppg
from jaxppg._core.assets import file_sha256
from jaxppg._core.files import atomic_path, cache_dir
from jaxppg._core.hashing import digest
from jaxppg._core.records import Clip, CropSpec, Prediction
from jaxppg.estimation.bvp.checked import checked
from jaxppg.estimation.bvp.trace import predict_video
from jaxppg.evaluation.protocols import get_protocol
from jaxppg.evaluation.scoring import ClipScore, score_clip
from jaxppg.evaluation.summary import summarise
from jaxppg.faces.crop import CropStream
from jaxppg.methods.base import Method
from jaxppg.methods.registry import load_method
from jaxppg.video.decode import open_video

PEER = "open-rppg"


@dataclasses.dataclass(frozen=True)
class Case:
    video: Path
    subject: str
    pulse: np.ndarray  # The reference, one sample a frame.


def add_arguments(parser: argparse.ArgumentParser, name: str) -> None:
    parser.add_argument(
        "--workdir",
        type=Path,
        default=cache_dir() / "benchmarks" / name,
        help="keeps the clips, the crops and open-rppg's pulses from one run to the next",
    )
    parser.add_argument("--method", help="of jaxppg (default: the shipped network)")
    parser.add_argument("--checkpoint", help="weights for it")
    parser.add_argument("--only", choices=("jaxppg", PEER), help="score one side alone")


def compare(
    groups: Mapping[str, Sequence[Case]], args: argparse.Namespace
) -> dict[str, dict[str, Any]]:
    """Each side's summary of each group. Every row of a Markdown table is printed as it is done."""
    with OpenRppg() as peer:
        sides: dict[str, Callable[[Case], ClipScore]] = {}
        if args.only != PEER:
            method = checked(load_method(args.method, args.checkpoint))
            sides["jaxppg"] = lambda case: _score_ours(method, case, args.workdir / "crops")
        if args.only != "jaxppg":
            sides[PEER] = lambda case: _score_peer(peer, case, args.workdir / PEER)
        heads = [f"{side}: {head}" for side in sides for head in ("MAE, bpm", "within 5 bpm")]
        print(f"| Clips | {' | '.join(heads)} |\n{'|---' * (len(heads) + 1)}|")
        results = {}
        for name, cases in groups.items():
            results[name] = {
                side: summarise([score(case) for case in cases], ["subject"])
                for side, score in sides.items()
            }
            print(f"| {name} | {' | '.join(map(_cells, results[name].values()))} |", flush=True)
    print("\nIn brackets: the 95% interval, by a bootstrap over people.")
    return results


def _cells(summary: Mapping[str, Any]) -> str:
    interval = summary["intervals"].get("mae_bpm")
    spread = " ({:.2f} to {:.2f})".format(*interval) if interval else ""
    return f"{summary['mae_bpm']:.2f}{spread} | {summary['within_5_bpm']:.1%}"


def _score_ours(method: Method, case: Case, cache: Path) -> ClipScore:
    frames, times_s, has_face = _crops(case.video, method.crop, cache)
    clip = _labelled(case, times_s)
    whole = predict_video(method, frames, times_s, has_face)  # Of every frame, as in `estimate`.
    labelled = [x if x is None else x[: len(clip.times_s)] for x in dataclasses.astuple(whole)]
    return score_clip(clip, Prediction(*labelled), get_protocol())


def _score_peer(peer: OpenRppg, case: Case, cache: Path) -> ClipScore:
    clip = _labelled(case, _frame_times_s(case.video))
    times_s, pulse = peer.cached_pulse(case.video, cache)
    # Where it gives no pulse, the protocol counts a flat one.
    pulse = np.interp(clip.times_s, times_s, pulse, 0, 0) if len(pulse) else 0 * clip.times_s
    return score_clip(clip, Prediction(pulse), get_protocol())


def _labelled(case: Case, times_s: np.ndarray) -> Clip:
    """A clip with no pixels, as long as both the video and its labels."""
    count = min(len(times_s), len(case.pulse))
    seen, no_rate = np.ones(count, bool), np.full(count, np.nan)
    name, pulse = str(case.video), case.pulse[:count]
    return Clip(name, case.subject, np.empty(0), times_s[:count], seen, pulse, no_rate, {})


def _frame_times_s(video: Path) -> np.ndarray:
    with av.open(str(video)) as container:
        packets = [packet for packet in container.demux(video=0) if packet.size]
        stamps = sorted(packet.dts if packet.pts is None else packet.pts for packet in packets)
        return (np.array(stamps) - stamps[0]) * float(container.streams.video[0].time_base)


def _crops(video: Path, spec: CropSpec, cache: Path) -> tuple[np.ndarray, ...]:
    """Frames, times and whether each has a face. They are kept until the tracker's code changes."""
    sources = sorted(Path(CropStream.crops.__code__.co_filename).parent.glob("*.py"))
    tracker = [file_sha256(path) for path in sources if not path.name.startswith("skin")]
    path = cache / f"{digest([file_sha256(video), repr(spec), tracker])}.npz"
    if not path.exists():
        stream = CropStream(spec)
        with open_video(video) as frames:
            crops = list(stream.crops(frames))
        times_s = np.array([crop.time_s for crop in crops])
        with atomic_path(path) as scratch:
            np.savez(
                scratch,
                frames=np.stack([crop.pixels for crop in crops]),
                times_s=times_s,
                has_face=stream.shows_main_person(times_s) & [bool(crop.face) for crop in crops],
            )
    with np.load(path) as stored:
        return stored["frames"], stored["times_s"], stored["has_face"]
