"""POS's SNR on avatars of each skin type, beside that of real people.

    python -m benchmarks.synthesis.skin_types [--clips 24]

The SNR is rPPG-Toolbox's: the power within 6 bpm of the rate and of its double, over the rest from
0.6 to 3.3 Hz, after its detrending and band-pass. The source of the real figures may define it
otherwise.
"""

import argparse

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from benchmarks.common.tracked import tracked_clips
from jaxppg.datasets.source import Source
from jaxppg.methods.registry import load_method
from jaxppg.signals import bandpass, mean_fps, peak_rate_bpm, snr_db

# Rouast's VitalLens paper (2023), over 1,108 samples. The spread within a type is 6 to 9 dB.
REAL_SNR_DB = {1: 5.2, 2: 8.3, 3: 5.4, 4: 5.6, 5: -0.8, 6: -6.3}
# This SNR has a ceiling and a floor, so a fall depends on where it starts. The camera's noise is
# set to bring type II near the real figure. A clip's number gives every type the same pulse, light
# and camera.
RECORDING = {
    "seed": 31,
    "height": 112,
    "width": 96,
    "avatar": {"face_size": (0.72, 0.85)},
    "camera": {"noise": (1.3, 2.8)},
    "codec": {"codecs": ("lossless",)},
}
_BAND_HZ = (0.6, 3.3)
_DETRENDING = 100.0


def toolbox_snr_db(pulse: np.ndarray, reference: np.ndarray, fps: float) -> float:
    """Returns the SNR of a pulse, about the reference's spectral peak."""
    bend = sparse.diags([1.0, -2.0, 1.0], [0, 1, 2], shape=(len(pulse) - 2, len(pulse)))
    smoother = (sparse.identity(len(pulse)) + _DETRENDING**2 * bend.T @ bend).tocsc()
    pulse, reference = (
        bandpass(x - spsolve(smoother, x), fps, _BAND_HZ, 1) for x in (pulse, reference)
    )
    rate_bpm = peak_rate_bpm(reference, fps, _BAND_HZ)
    return float(snr_db(pulse, fps, rate_bpm, band_bpm=(60 * _BAND_HZ[0], 60 * _BAND_HZ[1])))


def pos_snrs_db(skin_type: int, clips: int, model: str = "fitted") -> np.ndarray:
    """Returns POS's SNR on each of the validation avatars of a skin type."""
    avatar = RECORDING["avatar"] | {"skin_types": (skin_type,), "skin_model": model}
    overrides = RECORDING | {"avatar": avatar}
    source = Source(synth="avatars", overrides=overrides, split="validation", clips=clips)
    pos, ratios_db = load_method("pos"), []
    for clip in tracked_clips(source, pos.crop):
        pulse = pos.predict(clip.crops, clip.times_s, clip.pose[:, 2] > 0).pulse
        ratios_db.append(toolbox_snr_db(pulse, clip.pulse, mean_fps(clip.times_s)))
    return np.array(ratios_db)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--clips", type=int, default=24, help="of each skin type")
    clips = parser.parse_args().clips
    second_db = pos_snrs_db(2, clips)
    print(
        "| Skin type | SNR, dB | Fall from type II | The same in real people |\n|---|---|---|---|"
    )
    for skin_type, model in [*((each, "fitted") for each in REAL_SNR_DB), (6, "optical")]:
        ratios_db = pos_snrs_db(skin_type, clips, model)
        falls_db = second_db - ratios_db
        fall = f"{falls_db.mean():.1f} ± {falls_db.std(ddof=1) / clips**0.5:.1f}"
        real = f"{REAL_SNR_DB[2] - REAL_SNR_DB[skin_type]:.1f}"
        name = f"{skin_type}, {model}"
        print(f"| {name} | {ratios_db.mean():.1f} | {fall} | {real} |", flush=True)


if __name__ == "__main__":
    main()
