"""Makes the picture of online crops, above stored crops of the same config, that the docs show.

python docs/images/online.py --out docs/images
"""

import argparse
from pathlib import Path

import cv2
import jax
import numpy as np

from jaxppg import synth
from jaxppg.faces.crop import crop_frames

PEOPLE, SIDE, ZOOM = 8, 48, 2


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, required=True)
    rows = []
    for name in ("training_lively", "avatars_hard"):
        changes = {"duration_s": 0.4, "portrait.stills": PEOPLE, "clips_per_person": 1}
        config = synth.synth_config(name, changes)
        bank = synth.face_bank(config, size=SIDE, count=PEOPLE)
        keys = jax.random.split(jax.random.key(0), PEOPLE)
        rows.append([synth.sample_clip(key, bank, config).frames[-1] for key in keys])
        stored = (synth.make_clip(config, index).frames() for index in range(PEOPLE))
        rows.append([next(crop_frames(frames, bank.crop)).pixels for frames in stored])
    sheet = np.vstack([np.hstack(row) for row in rows])
    levels = cv2.convertScaleAbs(sheet[..., ::-1], alpha=255).repeat(ZOOM, 0).repeat(ZOOM, 1)
    cv2.imwrite(str(parser.parse_args().out / "online.png"), levels)


if __name__ == "__main__":
    main()
