"""Online synthesis at 64×64, beside storing the same clips.

python -m benchmarks ratios.online

A stored clip is rendered at 160×160, passes through x264 and the tracker, and is cropped to 64×64.
The times are by the clock, and leave out compiling and the bank.
"""

import jax
import numpy as np

from benchmarks.common.ratios import Ratio, print_ratios
from benchmarks.synthesis.online_training import median_s
from jaxppg import synth
from jaxppg.faces.crop import crop_frames

_PEOPLE = 2


def _against_stored(name: str, config: synth.SynthConfig, count: int, target: float) -> Ratio:
    bank = synth.face_bank(config, size=64, count=_PEOPLE)

    def stored(index: int) -> list[np.ndarray]:
        frames = synth.make_clip(config, index).frames()
        return [crop.pixels for crop in crop_frames(frames, bank.crop)]

    stored_s = median_s(stored, count)
    online_s = median_s(lambda n: synth.sample_clip(jax.random.key(n), bank, config), 4 * count)
    detail = f"{config.frames} frames: {1000 * online_s:.0f} ms, against {1000 * stored_s:.0f} ms"
    return Ratio(f"sample_clip over stored {name}", stored_s / online_s, target, detail=detail)


def measure(quick: bool = False) -> list[Ratio]:
    overrides = {"height": 160, "width": 160, "duration_s": 1.0 if quick else 10.0}
    overrides |= {"portrait.stills": _PEOPLE, "portrait.face_size": (0.62, 0.8)}
    overrides |= {"avatar.face_size": (0.62, 0.8)}
    return [
        _against_stored(name, synth.synth_config(name, overrides), 1 if quick else 5, target)
        for name, target in (("portraits", 15), ("avatars", 10))
    ]


if __name__ == "__main__":
    print_ratios(measure())
