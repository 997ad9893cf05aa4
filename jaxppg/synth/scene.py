"""What passes between the stages of synthesis: the body's signals, and the light it sends out."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

RECORDING_HZ = 60.0  # Recorded pulses are kept at this rate.


class Physiology(NamedTuple):
    """One person's pulse, heart rate and breathing at the frame times, each [T]."""

    pulse: jax.Array  # [T] blood volume: zero mean, about 1 from trough to peak; 0 if pulseless
    phase: jax.Array  # [T] heartbeats since the start; a whole number at each systolic peak
    heart_rate_bpm: jax.Array  # [T] the rate that `pulse` really has; NaN if pulseless
    breathing: jax.Array  # [T] in [-1, 1], rising as the lungs fill
    recoil: jax.Array  # [T] ballistocardiographic displacement, about 1 from trough to peak


def recoil(phase: jax.Array) -> jax.Array:
    """Returns the body's recoil from each ejection of blood, which precedes the pulse's peak."""
    angle = 2 * jnp.pi * (phase + 0.2)
    return 0.33 * jnp.sin(angle) + 0.22 * jnp.sin(2 * angle) + 0.12 * jnp.sin(3 * angle)


@dataclasses.dataclass(frozen=True)
class Scene:
    """A portrait or an avatar in motion, before the camera.

    Frames are asked for a block at a time, so that memory does not grow with a clip's length.
    Both functions take frame numbers [N], always the same N within a clip.
    """

    # [N, 3, H, W] linear light, about 1 for white. In NIR the three channels are equal.
    light: Callable[[jax.Array], jax.Array]
    skin_masks: Callable[[jax.Array], jax.Array]  # [N, H, W] in [0, 1]
    face: tuple[float, float, float]  # Its centre (x, y) and size at rest, in pixels.
    subject: str  # The same for every clip of one person.
    labels: Mapping[str, np.ndarray]  # Columns [T] for labels.csv, such as head_yaw_deg.
    attributes: Mapping[str, Any]  # JSON values for clip.json, such as skin_type (1 to 6).
