"""Makes the contact sheet and the animation of avatars that the docs show.

python docs/images/avatars.py --out docs/images

They are frames of the shipped scenarios, through the camera but no codec.
"""

import argparse
import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from jaxppg.synth.config import synth_config
from jaxppg.synth.stored import make_clip

SIDE, FPS = 256, 12.0
# Clips of `avatars`. A column is a skin type, from I to VI.
SHEET = ((18, 1, 38, 21, 46, 11), (30, 25, 14, 27, 4, 5), (12, 37, 2, 15, 40, 47))
# A caption, a scenario, a clip of it, and what to change.
SCENES: tuple[tuple[str, str, int, dict[str, Any]], ...] = (
    ("still", "still", 18, {"avatar.blinks_per_min": (8, 22)}),
    ("talk", "talk", 25, {}),
    ("changing light", "lighting", 38, {"avatar.blinks_per_min": (8, 22)}),
    (
        "exercise",
        "exercise",
        21,
        {"avatar.face_size": (0.22, 0.22), "avatar.walk_share": 0, "avatar.run_share": 1},
    ),
    ("head turns", "mcduff", 9 * 46 + 8, {}),
    ("near infrared", "avatars_nir", 47, {"avatar.sway_deg": (2, 2)}),
)


def frames_of(name: str, index: int, changes: dict[str, Any]) -> Iterator[Image.Image]:
    overrides = {
        "height": SIDE,
        "width": SIDE,
        "fps": FPS,
        "duration_s": 4.0,
        "codec.codecs": ("lossless",),
        "camera.noise": (0.3, 0.3),
        "camera.white_balance": 0.0,
        "avatar.colour_cast": 0.02,
        "avatar.face_size": (0.47, 0.52),
        "avatar.light_contrast": (0.5, 0.8),
    }
    clip = make_clip(synth_config(name, overrides | changes), index)
    return (Image.fromarray(frame.rgb()) for frame in clip.unsaved_frames())


def tiled(rows: list[list[Image.Image]]) -> Image.Image:
    return Image.fromarray(np.vstack([np.hstack(row) for row in rows]))


def captioned(picture: Image.Image, caption: str) -> Image.Image:
    picture = picture.resize((192, 192), Image.Resampling.LANCZOS)
    pen, font = ImageDraw.Draw(picture, "RGBA"), ImageFont.load_default(13)
    pen.rectangle((0, 172, pen.textlength(caption, font) + 12, 192), (0, 0, 0, 150))
    pen.text((6, 174), caption, "white", font)
    return picture


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, required=True)
    out = parser.parse_args().out
    out.mkdir(parents=True, exist_ok=True)
    awake = {"avatar.blinks_per_min": (0, 0), "avatar.talk_share": 0, "avatar.exposure": (1.1, 1.2)}
    sheet = [[next(frames_of("avatars", index, awake)) for index in row] for row in SHEET]
    tiled(sheet).save(out / "avatars.jpg", quality=88, subsampling=0)
    films = [
        map(captioned, frames_of(name, index, changes), itertools.repeat(caption))
        for caption, name, index, changes in SCENES
    ]
    first, *rest = (tiled([list(pictures)]) for pictures in zip(*films, strict=True))
    first.save(
        out / "avatars.webp",
        save_all=True,
        append_images=rest,
        duration=round(1000 / FPS),
        quality=70,
    )


if __name__ == "__main__":
    main()
