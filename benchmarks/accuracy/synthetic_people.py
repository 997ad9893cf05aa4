"""jaxppg beside open-rppg on synthetic people whom no training run has seen.

    python -m benchmarks.accuracy.synthetic_people

Both read the same saved files and are scored by the default protocol. A second run reuses the
files, the crops and open-rppg's pulses, until the generator's version changes. After changing a
group's config, delete its folder.
"""

import argparse
import sys
from pathlib import Path

import numpy as np

from benchmarks.accuracy.scores import Case, add_arguments, compare
from benchmarks.common.ratios import Ratio, Unavailable, print_ratios
from jaxppg._core.errors import JaxppgError
from jaxppg._core.files import atomic_path, write_json
from jaxppg.synth.config import SynthConfig, synth_config
from jaxppg.synth.stored import make_clip
from jaxppg.synth.versions import GENERATOR_VERSION
from jaxppg.video.encode import write_video

# A synthesis config, and what is changed in it. The two skin groups differ in nothing else.
# Keep faces under a third of the frame's longer side: open-rppg 0.1.1 misplaces larger ones.
GROUPS = {
    "portraits": ("portraits", {}),
    "avatars": ("avatars", {}),
    "skin-1-2": ("avatars", {"seed": 1, "avatar.skin_types": (1, 2)}),
    "skin-5-6": ("avatars", {"seed": 1, "avatar.skin_types": (5, 6)}),
    "nir": ("avatars_nir", {}),
    "exercise": ("exercise", {"duration_s": 12.0}),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--groups", nargs="+", choices=list(GROUPS), default=list(GROUPS))
    parser.add_argument("--clips", type=int, default=18, help="in each group")
    add_arguments(parser, "synthetic_people")
    args = parser.parse_args()

    groups = {}
    for name in args.groups:
        config = synth_config(*GROUPS[name])
        folder = args.workdir / f"{name}-v{GENERATOR_VERSION}"
        groups[name] = [_case(config, index, folder / f"{index:03}") for index in range(args.clips)]
    results = compare(groups, args)
    write_json(args.workdir / "results.json", results)
    if args.only in (None, "jaxppg") and set(results) == set(GROUPS):
        mae_bpm = {name: sides["jaxppg"]["mae_bpm"] for name, sides in results.items()}
        gap_bpm = mae_bpm["skin-5-6"] - mae_bpm["skin-1-2"]
        print_ratios(
            [
                Ratio("MAE of skin types V-VI less that of I-II", gap_bpm, at_most=1, unit="bpm"),
                Ratio("MAE in NIR", mae_bpm["nir"], at_most=3, unit="bpm"),
                Ratio("MAE in exercise", mae_bpm["exercise"], at_most=5, unit="bpm"),
            ]
        )


def _case(config: SynthConfig, index: int, folder: Path) -> Case:
    if not folder.exists():
        clip = make_clip(config, index, "test")
        with atomic_path(folder) as scratch:
            path = scratch / f"video{clip.encoding.suffix}"
            write_video(path, clip.unsaved_frames(), clip.fps, clip.encoding)
            np.savez(scratch / "labels.npz", pulse=clip.labels["pulse"], subject=clip.subject)
    with np.load(folder / "labels.npz") as labels:
        return Case(next(folder.glob("video.*")), str(labels["subject"]), labels["pulse"])


if __name__ == "__main__":
    try:
        main()
    except (JaxppgError, Unavailable) as error:
        sys.exit(str(error))
