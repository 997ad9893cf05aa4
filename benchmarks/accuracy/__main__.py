"""jaxppg beside open-rppg on UBFC-rPPG, as recorded and under the harder conditions.

    python -m benchmarks.accuracy --data-dir UBFC-rPPG

Both read the same files and are scored by the default protocol. A second run reuses the damaged
clips, the crops and open-rppg's pulses, so that scoring other weights is quick.
"""

import argparse
import os
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.accuracy.degraded_clips import videos_in, write_condition
from benchmarks.accuracy.scores import PEER, Case, add_arguments, compare
from benchmarks.common.ratios import Ratio, Unavailable, print_ratios
from jaxppg._core.errors import JaxppgError
from jaxppg._core.files import write_json
from jaxppg.evaluation.conditions import CONDITIONS

RECORDED = "recorded"
SIX = ("resaved", "small", "grey", "dim", "15fps", "bounce")  # The headline figure's conditions.
RANDOM = ("dim", "bounce", "handheld", "screen_light")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "--data-dir",
        type=Path,
        default=os.environ.get("JAXPPG_UBFC_DIR"),
        help="UBFC-rPPG's DATASET_2 (default: $JAXPPG_UBFC_DIR)",
    )
    everything = [RECORDED, *CONDITIONS]
    parser.add_argument("--conditions", nargs="+", choices=everything, default=everything)
    parser.add_argument(
        "--seeds", type=int, default=1, help="how many seeds of each random condition to pool"
    )
    add_arguments(parser, "accuracy")
    args = parser.parse_args()
    if not args.data_dir or not videos_in(args.data_dir):
        parser.error("give --data-dir a folder that holds subject1/vid.avi and the like")

    groups = {name: _cases(name, args) for name in args.conditions}
    results = compare(groups, args)
    write_json(args.workdir / "results.json", results)
    if not args.only and set(results) == set(everything):
        print_ratios(_against_targets(results))


def _cases(name: str, args: argparse.Namespace) -> list[Case]:
    videos = videos_in(args.data_dir)
    if name == RECORDED:
        return [_case(video) for video in videos]
    subjects, cases = {video.parent.name for video in videos}, []
    for seed in range(args.seeds if name in RANDOM else 1):
        folder = args.workdir / (f"{name}-{seed}" if seed else name)
        write_condition(args.data_dir, name, folder, seed)
        cases += [_case(video) for video in videos_in(folder) if video.parent.name in subjects]
    return cases


def _case(video: Path) -> Case:
    pulse = np.loadtxt(video.with_name("ground_truth.txt"), max_rows=1)
    return Case(video, video.parent.name, pulse)


def _against_targets(results: Mapping[str, Mapping[str, Any]]) -> list[Ratio]:
    def harder(side: str, score: str) -> np.ndarray:
        return np.array([results[name][side][score] for name in SIX])

    ours, theirs = harder("jaxppg", "mae_bpm"), harder(PEER, "mae_bpm")
    missed = [1 - harder(side, "within_5_bpm").mean() for side in ("jaxppg", PEER)]
    recorded = {side: summary["mae_bpm"] for side, summary in results[RECORDED].items()}
    return [
        Ratio("MAE as recorded", recorded["jaxppg"], at_most=1.0, unit="bpm"),
        Ratio("The same, over open-rppg's", recorded["jaxppg"] / recorded[PEER], at_most=1.0),
        Ratio("Harder conditions won", (ours < theirs).sum(), at_least=len(ours), unit="of 6"),
        Ratio(
            "Mean MAE in them, over open-rppg's",
            ours.mean() / theirs.mean(),
            at_most=0.5,
            detail=f"{ours.mean():.2f} and {theirs.mean():.2f} bpm",
        ),
        Ratio(
            "Windows missed by more than 5 bpm in them, over open-rppg's",
            missed[0] / missed[1],
            at_most=2 / 3,
            detail=f"{missed[0]:.1%} and {missed[1]:.1%}",
        ),
    ]


if __name__ == "__main__":
    try:
        main()
    except (JaxppgError, Unavailable) as error:
        sys.exit(str(error))
