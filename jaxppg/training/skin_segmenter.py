"""Trains the skin segmenter on avatars and their masks. It sees no real picture.

python -m jaxppg.training.skin_segmenter --out data/skin_segmenter.safetensors
"""

import argparse
import json
from pathlib import Path
from typing import NamedTuple

import cv2
import jax
import numpy as np
import optax

from jaxppg._core import outputs
from jaxppg._core.errors import JaxppgError
from jaxppg._core.files import local_path
from jaxppg._core.jit import compiled
from jaxppg._core.progress import show
from jaxppg.faces.skin import SIZE, Parameters, initial_parameters, save_parameters, skin_logits
from jaxppg.synth.avatar.config import AvatarConfig
from jaxppg.synth.avatar.scene import avatar_scene, direct
from jaxppg.synth.scene import Physiology
from jaxppg.training import loop
from jaxppg.training.config import TrainConfig
from jaxppg.training.step import Variables, run_once

_FRAME, _FACE_SIZE, _VIEWS = 160, 0.55, 12
_BATCH = 16
_FIRST_HELD_OUT_PERSON = 1_200_000_000
_SCENES = AvatarConfig(
    glasses_share=0.35,
    facial_hair_share=0.6,
    face_size=(_FACE_SIZE, _FACE_SIZE),
    view_pitch_deg=(-10.0, 10.0),
    sway_deg=(2.0, 4.0),
    glances_per_min=(20.0, 30.0),
    smiles_per_min=(4.0, 12.0),
    talk_share=0.5,
    light_contrast=(0.0, 1.0),
    changing_light_share=1.0,
)


class Pictures(NamedTuple):
    """Rendered avatars, with their true skin masks."""

    light: np.ndarray  # [N, H, W, 3] linear
    masks: np.ndarray  # [N, H, W]
    skin_types: np.ndarray  # [N]


def render_pictures(people: range) -> Pictures:
    """Renders twelve views of each person, two seconds apart. A fifth of the people are in NIR."""
    light, masks, skin_types = [], [], []
    frames = jax.device_put(np.arange(_VIEWS, dtype=np.int32))
    at_rest = Physiology(*jax.device_put([np.zeros(_VIEWS, np.float32)] * len(Physiology._fields)))
    for person in people:
        key, size, nir = jax.random.key(person), (_FRAME, _FRAME), person // 6 % 5 == 2
        take = direct(key, _SCENES, at_rest, person=person, fps=0.5, size=size, nir=nir)
        scene = avatar_scene(take)
        light.append(np.moveaxis(np.asarray(scene.light(frames)), 1, -1).copy())
        masks.append(np.asarray(scene.skin_masks(frames)))
        skin_types += [scene.attributes["skin_type"]] * _VIEWS
    return Pictures(np.concatenate(light), np.concatenate(masks), np.array(skin_types))


def random_crop(
    random: np.random.Generator, light: np.ndarray, mask: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Returns luma and mask, [SIZE, SIZE], with random framing, shading and camera noise."""
    face_pixels = _FACE_SIZE * _FRAME
    zoom = SIZE / (face_pixels * random.uniform(1.0, 1.7))
    centre = np.array([0.5, 0.6]) * _FRAME + random.normal(0, 0.04 * face_pixels, 2)
    to_crop = cv2.getRotationMatrix2D(centre.tolist(), random.normal(0, 6), 2 * zoom)
    to_crop[0] *= random.choice([-1, 1]) * random.uniform(0.92, 1.12)
    to_crop[:, 2] = SIZE - to_crop[:, :2] @ centre

    def cut(plane: np.ndarray) -> np.ndarray:
        large = cv2.warpAffine(
            plane, to_crop, (2 * SIZE, 2 * SIZE), borderMode=cv2.BORDER_REPLICATE
        )
        return cv2.resize(large, (SIZE, SIZE), interpolation=cv2.INTER_AREA)

    def clouds(cells: int) -> np.ndarray:
        coarse = random.standard_normal((cells, cells), np.float32)
        return cv2.resize(coarse, (SIZE, SIZE), interpolation=cv2.INTER_CUBIC)

    linear, mask = cut(light @ random.dirichlet([3, 5, 1.5]).astype(np.float32)), cut(mask)
    # Real faces are shaded less evenly than avatars, and what is round them varies more.
    around = cv2.GaussianBlur(mask, (0, 0), 2) < 0.3
    shading = 0.15 * clouds(3) + 0.05 * clouds(12) + (1 - mask) * around * 0.5 * clouds(3)
    linear = np.clip(linear * np.exp(shading + random.uniform(-0.6, 0.7)), 0, 1)
    luma = linear ** random.uniform(0.38, 0.65)
    if random.random() < 0.35:
        side = int(random.integers(24, SIZE))
        luma = cv2.resize(
            cv2.resize(luma, (side, side), interpolation=cv2.INTER_AREA), (SIZE, SIZE)
        )
    noise = random.uniform(0, 0.015) * random.standard_normal(luma.shape, np.float32)
    return np.maximum(luma + noise, 0).astype(np.float32), mask


def train(pictures: Pictures, steps: int) -> Parameters:
    """Trains from scratch on random crops of `pictures`."""

    def loss(variables: Variables, batch: tuple[jax.Array, jax.Array], key: jax.Array) -> jax.Array:
        luma, masks = batch
        return optax.sigmoid_binary_cross_entropy(skin_logits(variables["params"], luma), masks)

    random = np.random.default_rng(0)
    batches = (
        _crops(random, pictures, random.integers(len(pictures.masks), size=_BATCH))
        for _ in range(steps)
    )
    config = TrainConfig(
        steps=steps, learning_rate=8e-3, weight_decay=1e-4, clip_norm=0.0, average_decay=0.0
    )
    start = {"params": run_once(initial_parameters, jax.random.key(0))}
    return loop.train(loss, start, batches, config).variables["params"]


def overlap_by_skin_type(parameters: Parameters, pictures: Pictures) -> dict[int, float]:
    """Computes the intersection over union of predicted and true skin, by skin type."""
    luma, masks = _crops(np.random.default_rng(1), pictures, np.arange(len(pictures.masks)))
    found, true = np.asarray(compiled(skin_logits)(parameters, luma)) > 0, masks > 0.5
    groups = {int(kind): pictures.skin_types == kind for kind in np.unique(pictures.skin_types)}
    return {
        kind: round(float((found & true)[rows].sum() / (found | true)[rows].sum()), 3)
        for kind, rows in groups.items()
    }


def _crops(
    random: np.random.Generator, pictures: Pictures, chosen: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    pairs = np.array([random_crop(random, pictures.light[n], pictures.masks[n]) for n in chosen])
    return pairs[:, 0], pairs[:, 1]


def main() -> None:
    """Trains, saves the weights, and prints their score on avatars that were held out."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--people", type=int, default=90)
    parser.add_argument("--steps", type=int, default=1200)
    args = parser.parse_args()
    if min(args.people, args.steps) < 1:
        parser.error("give --people and --steps 1 or more")
    try:
        outputs.check_file(out := local_path(args.out), outputs.SKIN_SEGMENTER)
        parameters = train(render_pictures(range(args.people)), args.steps)
    except JaxppgError as error:
        parser.exit(error.exit_code, f"jaxppg: {error}\n")
    save_parameters(out, parameters)
    held_out = render_pictures(range(_FIRST_HELD_OUT_PERSON, _FIRST_HELD_OUT_PERSON + 18))
    show(json.dumps({"iou_by_skin_type": overlap_by_skin_type(parameters, held_out)}))


if __name__ == "__main__":
    main()
