"""Random motion and light, laid over frames that a codec has already compressed.

Each function samples a disturbance, and returns a function from a frame's planes and its time to
the changed planes. Planes are 8-bit Y, U and V at 4:2:0.
"""

from collections.abc import Callable

import cv2
import numpy as np

from jaxppg.video.frame import RGB_TO_STORED, STORED_TO_RGB

Disturbance = Callable[[list[np.ndarray], float], list[np.ndarray]]

# The ranges of the disturbances, which `disturbance_model` samples from too.
SINES, SHOTS = 32, 64
# The largest standard deviations: x and y in shares of the frame, roll in radians, log zoom.
DRIFT = np.array([0.05, 0.05, 0.07, 0.05])
# Bands of frequency: where each starts, and the range of its end.
DRIFT_HZ, SHAKE_HZ = (0.04, (0.2, 1.0)), (0.5, (1.5, 9.0))
HUNTING_HZ, PLAY_HZ = (0.05, (0.2, 2.0)), (0.04, (0.2, 3.0))
SHAKE_OVER_DRIFT = (0.05, 0.3)
HUNTING_SHARE, HUNTING_DEPTH = 0.85, (0.005, 0.07)
SHOT_S, FADE_S, SCREEN_DEPTH = (1.0, 7.0), (0.05, 0.6), (0.002, 0.03)


def hand_held(rng: np.random.Generator, height: int, width: int) -> Disturbance:
    """Samples a camera in the hand, which drifts and shakes while its exposure hunts."""
    drift = _wander(rng, 4, *DRIFT_HZ)
    shake = _wander(rng, 4, *SHAKE_HZ)
    sizes = DRIFT * rng.uniform(0.2, 1.0) * np.exp(0.3 * rng.normal(size=4))
    quick = _log_uniform(rng, *SHAKE_OVER_DRIFT)
    hunting = _wander(rng, 1, *HUNTING_HZ)
    depth = (rng.random() < HUNTING_SHARE) * _log_uniform(rng, *HUNTING_DEPTH)

    def disturbed(planes: list[np.ndarray], time_s: float) -> list[np.ndarray]:
        x, y, roll, zoom = sizes * (drift(time_s) + quick * shake(time_s))
        gain = np.exp(depth * hunting(time_s)[0])
        return moved(planes, (x * width, y * height), np.rad2deg(roll), np.exp(zoom), gain)

    return disturbed


def screen_lit(rng: np.random.Generator, height: int, width: int) -> Disturbance:
    """Samples a screen's changing colours, which fall on the middle of the frame alone."""
    play = _wander(rng, 4, *PLAY_HZ)
    lengths_s = _log_uniform(rng, *SHOT_S) * np.exp(0.5 * rng.normal(size=SHOTS))
    cuts_s, shots = np.cumsum(lengths_s), rng.normal(size=(SHOTS, 4))
    angle = np.clip(rng.uniform(-0.3, 1.9), 0, np.pi / 2)  # From cuts alone to none.
    fade_s = 1e-3 if rng.random() < 0.6 else _log_uniform(rng, *FADE_S)
    mix = np.vstack([np.full(3, rng.uniform()), rng.uniform(0.3, 1.0) * np.eye(3)])
    mix *= _log_uniform(rng, *SCREEN_DEPTH)

    y, x = (np.linspace(-1, 1, side) for side in (height, width))
    reach = np.hypot(y[:, None] / rng.uniform(0.9, 1.5), x / rng.uniform(0.7, 1.3))
    lit = np.clip((1 - reach) / rng.uniform(0.15, 0.7), 0, 1)
    lit = (lit * (1 + 0.15 * rng.normal() * x + 0.15 * rng.normal() * y[:, None])).astype(
        np.float32
    )
    half = (width // 2, height // 2)
    half_lit = cv2.resize(lit, half, interpolation=cv2.INTER_AREA)[..., None]

    def disturbed(planes: list[np.ndarray], time_s: float) -> list[np.ndarray]:
        since_s = time_s % cuts_s[-1] - cuts_s
        shot = shots[0] + np.clip(since_s[:-1] / fade_s, 0, 1) @ np.diff(shots, axis=0)
        gains = np.expm1((np.cos(angle) * shot + np.sin(angle) * play(time_s)) @ mix)
        small = cv2.merge([cv2.resize(planes[0], half, interpolation=cv2.INTER_AREA), *planes[1:]])
        tint = RGB_TO_STORED @ (gains[:, None] * STORED_TO_RGB)
        added = cv2.transform(small.astype(np.float32), tint)
        luma = planes[0] + lit * cv2.resize(added[..., 0], (width, height))
        chroma = cv2.split(small[..., 1:] + half_lit * added[..., 1:])
        return [cv2.convertScaleAbs(plane) for plane in (luma, *chroma)]

    return disturbed


def moved(
    planes: list[np.ndarray], shift: tuple[float, float], roll_deg: float, zoom: float, gain: float
) -> list[np.ndarray]:
    """Turns and zooms a frame about its middle, shifts it by (x, y) pixels, and brightens it."""
    changed = []
    for plane, black, ratio in zip(planes, (16, 128, 128), (1, 0.5, 0.5), strict=True):
        height, width = plane.shape
        warp = cv2.getRotationMatrix2D(((width - 1) / 2, (height - 1) / 2), roll_deg, zoom)
        warp[:, 2] = warp[:, 2] + ratio * np.array(shift)
        plane = cv2.warpAffine(plane, warp, (width, height), borderMode=cv2.BORDER_REPLICATE)
        changed.append(scaled(plane, float(gain), about=black))
    return changed


def scaled(
    plane: np.ndarray, gain: float, *, about: int, noise: np.ndarray | float = 0.0
) -> np.ndarray:
    """Scales a plane about a level, adds noise, and rounds it to 8 bits."""
    return cv2.convertScaleAbs(about + gain * (plane.astype(np.float32) - about) + noise)


def _log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(low * (high / low) ** rng.random())


def _wander(
    rng: np.random.Generator, count: int, low_hz: float, ends_hz: tuple[float, float]
) -> Callable[[float], np.ndarray]:
    """Samples signals of unit variance. Within `ends_hz` their spectrum ends, or falls away."""
    high_hz = _log_uniform(rng, *ends_hz)
    tail = rng.choice([1.0, 4.0])
    rates_hz = low_hz * (tail * high_hz / low_hz) ** rng.random((count, SINES))
    sizes = np.minimum(high_hz / rates_hz, 1) ** rng.uniform(0.5, 2.0)
    sizes /= np.sqrt((sizes**2).sum(1, keepdims=True) / 2)
    phases = rng.uniform(0, 2 * np.pi, (count, SINES))
    return lambda time_s: (sizes * np.sin(2 * np.pi * rates_hz * time_s + phases)).sum(1)
