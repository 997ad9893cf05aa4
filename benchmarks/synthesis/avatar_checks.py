"""Checks that avatars pass for faces, and that their pulse behaves as real skin's does.

python -m benchmarks.synthesis.avatar_checks [--faces 20] [--clips 2] [--figure FILE]
"""

import argparse
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np

from jaxppg.faces.detector import detect_faces
from jaxppg.signals.filters import bandpass
from jaxppg.signals.metrics import pearson_r
from jaxppg.synth.config import synth_config
from jaxppg.synth.stored import SyntheticClip, make_clip

SKIN_TYPES = range(1, 7)
NUMERALS = ("I", "II", "III", "IV", "V", "VI")
FRAME = {"height": 160, "width": 160, "fps": 30.0}


class PulseCheck(NamedTuple):
    r: float  # Of the green trace with the label. More blood is darker, so it is negative.
    trace: np.ndarray  # Band-passed, relative to its mean.

    @property
    def snr_db(self) -> float:
        """The power of the part of the trace that follows the label, over that of the rest."""
        return float(10 * np.log10(self.r**2 / (1 - self.r**2)))


def is_detected(skin_type: int, index: int) -> bool:
    """Whether the detector finds the face, and in the right place, in a clip of `avatars`."""
    overrides = FRAME | {"duration_s": 0.4, "avatar.skin_types": (skin_type,), "seed": skin_type}
    clip = make_clip(synth_config("avatars", overrides), index, "test")
    found = detect_faces(next(clip.frames()).rgb())
    if not found:
        return False
    left, top, width, height = found[0].box
    return left < FRAME["width"] / 2 < left + width and top < FRAME["height"] / 2 < top + height


def still_clip(
    skin_type: int, index: int, modality: str = "rgb", seconds: float = 8.0
) -> SyntheticClip:
    """Still, well lit and lossless. An index gives the same pulse and light for every skin type."""
    overrides = FRAME | {
        "duration_s": seconds,
        "modality": modality,
        "codec.codecs": ("lossless",),
        "avatar.skin_types": (skin_type,),
        "avatar.face_size": (0.5, 0.58),
    }
    return make_clip(synth_config("still", overrides), index, "test")


def check_pulse(clip: SyntheticClip) -> PulseCheck:
    """Averages green over the first frame's skin, two pixels in from its edges, which move."""
    skin = cv2.erode(next(clip.skin_masks()), np.ones((5, 5), np.uint8)) > 0.7
    green = np.array([frame.rgb()[..., 1][skin].mean() for frame in clip.frames()])
    relative = green / green.mean() - 1
    trace, label = bandpass(relative, clip.fps), bandpass(clip.labels["pulse"], clip.fps)
    return PulseCheck(float(pearson_r(trace, label)), trace)


def sample_figure(checks: dict[tuple[str, int], list[PulseCheck]], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 3), dpi=100, layout="constrained")
    traces, ratios = figure.subplots(1, 2, width_ratios=(3, 2))
    for key, name in ((("rgb", 1), "type I"), (("rgb", 6), "type VI"), (("nir", 1), "type I, NIR")):
        trace = checks[key][0].trace
        traces.plot(np.arange(len(trace)) / FRAME["fps"], -100 * trace, label=name)
    traces.set(xlabel="Time, s", ylabel="Darkening of green, %")
    traces.legend(ncols=3, frameon=False, loc="lower center", bbox_to_anchor=(0.5, 1))
    for modality, style in (("rgb", "ko-"), ("nir", "ks--")):
        means = [np.mean([c.snr_db for c in checks[modality, kind]]) for kind in SKIN_TYPES]
        ratios.plot(NUMERALS, means, style, label=modality.upper())
    ratios.set(xlabel="Fitzpatrick type", ylabel="Pulse SNR, dB")
    ratios.legend(ncols=2, frameon=False, loc="lower center", bbox_to_anchor=(0.5, 1))
    figure.savefig(path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faces", type=int, default=20, help="people of each skin type")
    parser.add_argument("--clips", type=int, default=2, help="of each skin type, in RGB and in NIR")
    parser.add_argument("--figure", type=Path)
    args = parser.parse_args()
    checks = {}
    print("| Skin type | Faces found | Least \\|r\\| in green | SNR in RGB, dB | SNR in NIR, dB |")
    print("|---|---|---|---|---|")
    for kind, numeral in zip(SKIN_TYPES, NUMERALS, strict=True):
        found = sum(is_detected(kind, index) for index in range(args.faces))
        for band in ("rgb", "nir"):
            checks[band, kind] = [check_pulse(still_clip(kind, n, band)) for n in range(args.clips)]
        least = min(abs(check.r) for check in checks["rgb", kind])
        rgb, nir = (np.mean([c.snr_db for c in checks[band, kind]]) for band in ("rgb", "nir"))
        print(
            f"| {numeral} | {found} of {args.faces} | {least:.3f} | {rgb:.1f} | {nir:.1f} |",
            flush=True,
        )
    if args.figure:
        sample_figure(checks, args.figure)


if __name__ == "__main__":
    main()
