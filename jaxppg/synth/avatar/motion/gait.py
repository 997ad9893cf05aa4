"""Walking and running on the spot, as on a treadmill."""

from typing import NamedTuple

import numpy as np

from jaxppg.synth.avatar.body.rig import BONE
from jaxppg.synth.avatar.config import AvatarConfig
from jaxppg.synth.avatar.motion import timing

_STEPS_PER_MIN = {"walk": (85.0, 125.0), "run": (140.0, 185.0)}
NEAR_PULSE_PER_MIN = 8.0


class Gait(NamedTuple):
    """How one person walks or runs."""

    name: str  # "walk", "run", or empty for neither
    steps_per_min: float
    effort: float  # 0 at rest, and 1 at a run


def sample_gait(random: np.random.Generator, config: AvatarConfig, heart_rate_bpm: float) -> Gait:
    """Samples a gait. Its cadence is independent of the heart rate, except in a set share."""
    chance = random.random()
    if chance >= config.walk_share + config.run_share:
        return Gait("", 0.0, 0.0)
    name = "walk" if chance < config.walk_share else "run"
    cadence = random.uniform(*_STEPS_PER_MIN[name])
    # A clip with no pulse has no rate to be near.
    if random.random() < config.cadence_near_pulse_share and heart_rate_bpm > 0:
        cadence = heart_rate_bpm + random.uniform(-1, 1) * NEAR_PULSE_PER_MIN
    return Gait(name, cadence, 1.0 if name == "run" else 0.3)


def stride(
    random: np.random.Generator, gait: Gait, times_s: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Returns what the gait adds to the bones' angles, [T, bones, 3], and the shift, [T, 3]."""
    angles = np.zeros((len(times_s), len(BONE), 3))
    if not gait.name:
        return angles, np.zeros((len(times_s), 3))
    effort, vigour = gait.effort, random.uniform(0.6, 1.1)
    lag, size, *wander = timing.drift(random, times_s, 0.12, 4)
    # One turn of `phase` is a stride: two steps.
    phase = np.pi * gait.steps_per_min / 60 * times_s + 0.25 * lag + random.uniform(0, 2 * np.pi)
    for side, inwards, swing in (("l", -1, phase), ("r", 1, phase + np.pi)):
        angles[:, BONE[f"upperarm_{side}"], 1] = 22 * effort * inwards
        pitches = {
            "thigh": -(18 + 16 * effort) * np.sin(swing) - 12 * effort,
            "calf": 5 + 12 * effort + (35 + 45 * effort) * (0.5 + 0.5 * np.cos(swing + 0.5)) ** 2,
            "foot": 10 * np.cos(swing + 1.2),
            "upperarm": (10 + 18 * effort) * np.sin(swing) + 8 * effort,
            "lowerarm": -75 * effort**1.5 + 8 * np.sin(swing),
        }
        for bone, pitch in pitches.items():
            angles[:, BONE[f"{bone}_{side}"], 0] = pitch
    sway, bounce = np.sin(phase), np.cos(2 * phase) + 0.18 * np.cos(4 * phase + 1)
    lean = np.full(len(times_s), effort)
    angles[:, BONE["spine"]] = np.stack(
        [2 * lean, -(3 + 4 * effort) * sway, 0.7 * np.cos(phase)], -1
    )
    nod = -2 * lean + (0.6 + effort) * np.cos(2 * phase - 0.8)
    angles[:, BONE["neck"]] = np.stack([nod, (2.2 + 3 * effort) * sway, 0.6 * sway], -1)
    rise = (0.08 + 0.2 * effort) * bounce * (1 + 0.1 * size)
    shift = vigour * np.stack([0.1 * np.cos(phase) + 0.07 * wander[0], rise, 0.2 * wander[1]], -1)
    return angles, shift
