"""Photographs of avatars, for portrait synthesis when there are no real ones."""

from typing import Any

import jax
import numpy as np

from jaxppg.synth.avatar.config import AvatarConfig
from jaxppg.synth.avatar.scene import avatar_scene, direct
from jaxppg.synth.scene import Physiology

_SITTING = AvatarConfig(
    face_size=(0.47, 0.5),
    view_yaw_deg=(-3.0, 3.0),
    view_pitch_deg=(-2.0, 2.0),
    sway_deg=(0.0, 0.0),
    blinks_per_min=(0.0, 0.0),
    smiles_per_min=(0.0, 0.0),
    exposure=(1.0, 1.0),
    light_contrast=(0.3, 0.65),
    colour_cast=0.0,
)


def portrait_still(person: int, size: int = 320) -> tuple[np.ndarray, dict[str, Any]]:
    """Renders a frontal head and shoulders. Returns [size, size, 3] uint8 sRGB, and who it is."""
    nothing: list[Any] = [np.zeros(1, np.float32)] * len(Physiology._fields)
    key, at_rest = jax.random.key(person % 2**31), Physiology(*nothing)
    scene = avatar_scene(direct(key, _SITTING, at_rest, person=person, fps=30.0, size=(size, size)))
    light = np.asarray(scene.light(jax.device_put(np.zeros(1, np.int32))))[0]
    of_clip = ("motion", "talks", "turn_deg_s", "cadence_per_min", "changing_light")
    attributes = {name: value for name, value in scene.attributes.items() if name not in of_clip}
    return to_srgb(np.moveaxis(light, 0, -1)), attributes


def to_srgb(light: np.ndarray) -> np.ndarray:
    """Encodes linear light as 8-bit sRGB."""
    light = np.clip(light, 0, 1)
    encoded = np.where(light < 0.0031308, 12.92 * light, 1.055 * light ** (1 / 2.4) - 0.055)
    return np.ascontiguousarray(np.round(255 * encoded), np.uint8)
