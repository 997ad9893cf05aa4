"""Scores a method on unseen avatars: by skin type, in NIR, in exercise, and turning to profile.

    python -m benchmarks.accuracy.avatar_groups [--groups nir exercise] [--checkpoint RUN]

MAE and MAPE count every clip, by the default protocol. The other columns are what `estimate` makes
of the same crops. The first run renders the clips, and later ones read them from the cache.
"""

import argparse
from typing import Any

import numpy as np

from benchmarks.accuracy.quality import true_rates_bpm
from benchmarks.common.tracked import tracked_clips
from jaxppg._core.records import Clip
from jaxppg.datasets.source import Source
from jaxppg.estimation.bvp.trace import predict_video
from jaxppg.estimation.rate.windows import judge_windows
from jaxppg.evaluation.scoring import score_clip
from jaxppg.evaluation.summary import summarise
from jaxppg.methods.base import Method
from jaxppg.methods.registry import load_method


def _group(synth: str, seed: int, clips: int = 48, **changes: Any) -> Source:
    # The faces are as large as the config's own, with less wall about them to render.
    view = {"seed": seed, "duration_s": 12.0, "height": 176, "width": 160}
    avatar = {"face_size": (0.72, 0.92), **changes.pop("avatar", {})}
    overrides = view | changes | {"avatar": avatar}
    return Source(synth=synth, overrides=overrides, split="test", clips=clips)


_TURNS = {"face_size": (0.55, 0.65), "turn_speeds_deg_s": (15, 25, 40), "turn_extent_deg": 80.0}
_MANY = 192  # For groups in which a few clips go far wrong, and would decide a smaller set's mean.
_FITTED = {"skin_model": "fitted"}
GROUPS = {
    **{f"type-{n}": _group("avatars", 40 + n, avatar={"skin_types": (n,)}) for n in range(1, 7)},
    "type-5-fitted": _group("avatars", 45, avatar={"skin_types": (5,)} | _FITTED),
    "type-6-fitted": _group("avatars", 46, _MANY, avatar={"skin_types": (6,)} | _FITTED),
    "nir": _group("avatars_nir", 47, _MANY),
    "exercise": _group("exercise", 48, _MANY, avatar={"face_size": (0.5, 0.63)}),
    "profile": _group("avatars", 51, 16, duration_s=30.0, avatar=_TURNS | {"skin_types": (2, 3)}),
}


def table_row(name: str, method: Method) -> str:
    scores, reliable, errors_bpm = [], [], []
    for number, clip in enumerate(tracked_clips(GROUPS[name], method.crop)):
        seen, rates_bpm = clip.pose[:, 2] > 0, clip.heart_rate_bpm
        labelled = Clip(
            name, str(number), clip.crops, clip.times_s, seen, clip.pulse, rates_bpm, {}
        )
        scores.append(score_clip(labelled, predict_video(method, clip.crops, clip.times_s, seen)))
        evidence = clip.evidence(method)
        reliable.append(judge_windows(evidence).reliable)
        errors_bpm.extend(abs(evidence.rate_bpm - true_rates_bpm(clip, evidence))[reliable[-1]])
    summary = summarise(scores, ["subject"])
    cells = [
        "{:.1f} ({:.1f} to {:.1f})".format(summary["mae_bpm"], *summary["intervals"]["mae_bpm"]),
        f"{summary['mape_percent']:.1f}%",
        f"{np.mean([marks.any() for marks in reliable]):.0%}",
        f"{np.concatenate(reliable).mean():.0%}",
        f"{np.mean(errors_bpm):.1f}" if errors_bpm else "",
    ]
    return f"| {name} | {len(scores)} | {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--groups", nargs="+", choices=list(GROUPS), default=list(GROUPS))
    parser.add_argument("--checkpoint", help="weights, in place of the shipped ones")
    args = parser.parse_args()
    method = load_method(None, args.checkpoint)
    print("| Group | Clips | MAE, bpm | MAPE | Clips read | Windows read | Their MAE, bpm |")
    print("|---|---|---|---|---|---|---|")
    for name in args.groups:
        print(table_row(name, method), flush=True)


if __name__ == "__main__":
    main()
