"""Motion for a portrait, generated or read from a driving video.

Lengths are in face sizes, and angles in radians. Only the pose and the expression of a driving
video carry over. No pixel does, and nor does the driver's pulse.
"""

import functools
import itertools
from pathlib import Path
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxppg._core.errors import DataError
from jaxppg._core.jit import compiled
from jaxppg.faces import landmarks as mesh
from jaxppg.faces.landmarks import Face, landmarks_near
from jaxppg.faces.presence import face_size
from jaxppg.faces.tracker import Tracker
from jaxppg.synth.effects.shake import handheld
from jaxppg.synth.pool import Pool
from jaxppg.synth.ranges import Ranges
from jaxppg.synth.sampling import Sampler, cycles, smooth_noise
from jaxppg.synth.scene import Physiology
from jaxppg.video.decode import open_video

TWITCHES = 4  # Small patches of the face that move by themselves.
# Idle motion in (x, y, zoom, yaw, pitch, roll), at an activity of 1.
_SWAY = np.array([0.02, 0.012, 0.008, 0.035, 0.035, 0.02], np.float32)
_PARALLAX = -0.4  # How far a face seems to turn as a hand-held camera moves, in radians a face.


class Motion(NamedTuple):
    """The head's pose and the face's expression at each frame."""

    pose: jax.Array  # [T, 6]: right, down, log zoom, yaw (to the right), pitch (down), roll
    blink: jax.Array  # [T] from 0 to 1
    jaw: jax.Array  # [T], 1 when wide open
    smile: jax.Array  # [T]
    brows: jax.Array  # [T], 1 when raised
    twitches: jax.Array  # [T, TWITCHES]
    stride: jax.Array  # [T] the rhythm of exercise in [-1, 1]; 0 at rest


def sample_motion(key: jax.Array, ranges: Ranges, physiology: Physiology, fps: ArrayLike) -> Motion:
    """Samples sway, fidgets, blinks, talk and exercise."""
    frames = len(physiology.pulse)
    sampler_key, noise_key = jax.random.split(key)
    sampler = Sampler(sampler_key, 192)
    activity = sampler.log_uniform(ranges.activity)
    groups = {
        "sway": jnp.full(6, sampler.log_uniform((0.05, 0.25))),
        "fidget": jnp.full(6, sampler.log_uniform((0.4, 1.5))),
        "tremor": jnp.full(6, 3.0),
        "moods": jnp.array([0.25, 0.12, 0.15, 0.2, 0.1, 0.2]),
        "face": jnp.array([2.5, 0.5, 0.7]),
        "twitches": sampler.log_uniform((0.3, 2.0), TWITCHES),
    }
    signals = smooth_noise(noise_key, frames, fps, jnp.concatenate(list(groups.values())))
    sway, fidget, tremor, moods, face, twitches = jnp.split(signals, [6, 12, 18, 24, 27])
    restless, chatty, amused, tense, pace, effort = moods

    # People keep still for a while and then shift, so quick motion comes in bursts.
    bursts = jnp.exp(jnp.minimum(sampler.uniform((0.4, 1.3)) * restless, 2) - 0.5)
    talking = sampler.chance(ranges.talk_share) * jax.nn.sigmoid(
        5 * (chatty + sampler.normal() / 2)
    )
    quick = sampler.log_uniform((0.04, 0.3)) * (bursts + talking) * fidget + 0.008 * tremor
    pose = activity * (_SWAY * jnp.exp(0.4 * sampler.normal(6)))[:, None] * (sway + quick)
    # A head turns about the neck, so turning also moves the face.
    pose = pose.at[:2].add(jnp.stack([0.5 * pose[5] + 0.1 * pose[3], 0.2 * pose[4]]))
    stride, exercise = _exercise(sampler, ranges, physiology, pace, effort, fps)

    alive = jnp.minimum(activity, 1)
    return Motion(
        pose=(pose + exercise).T,
        blink=(activity > 0) * _blinks(sampler, frames, fps),
        jaw=talking * sampler.uniform((0.2, 0.6)) * jax.nn.softplus(2 * face[0]) / 2,
        smile=alive * jnp.tanh(jax.nn.softplus(4 * (amused + 0.3 * face[1] - 1.2)) / 3),
        brows=alive * 0.25 * jnp.tanh(face[2] * jnp.exp(tense - 1)),
        twitches=(alive * sampler.log_uniform((0.1, 1.0)) * (bursts + talking) * twitches).T,
        stride=stride,
    )


def with_body(
    key: jax.Array,
    ranges: Ranges,
    motion: Motion,
    physiology: Physiology,
    fps: ArrayLike = 30.0,
) -> Motion:
    """Adds a resting pose, breathing, the recoil of each beat, and a hand-held camera's shake."""
    sampler = Sampler(key, 32)
    rest = jnp.array([0.03, 0.03, 0, 0, 0, 0]) * sampler.normal(6)
    rest += jnp.deg2rad(ranges.turn_deg) * jnp.array([0, 0, 0, 1, 1, 0.5]) * sampler.normal(6)
    breath = sampler.log_uniform((0.001, 0.008)) * (ranges.activity[1] > 0)
    breath *= jnp.array([0, -1, 0.3, 0, -1, 0]) + 0.3 * sampler.normal(6)
    beat = sampler.log_uniform(ranges.recoil) * jnp.array([0.4, 1, 0.2, 0.4, 1, 0.4])
    beat *= sampler.normal(6)
    moves = jnp.outer(physiology.breathing, breath) + jnp.outer(physiology.recoil, beat)
    right, down, zoom, roll = jnp.add(*handheld(jax.random.fold_in(key, 1), len(moves), fps)).T
    held = jnp.stack([right, down, zoom, _PARALLAX * right, _PARALLAX * down, roll], -1)
    moves += sampler.chance(ranges.handheld_share) * held
    return motion._replace(pose=motion.pose + rest + moves)


def _exercise(
    sampler: Sampler,
    ranges: Ranges,
    physiology: Physiology,
    pace: jax.Array,
    effort: jax.Array,
    fps: ArrayLike,
) -> tuple[jax.Array, jax.Array]:
    """The stride [T] and its pose [6, T]: a bounce at each step, and a sway at every second."""
    pulse_hz = jnp.nan_to_num(physiology.heart_rate_bpm.mean(), nan=90) / 60
    near, apart = pulse_hz + sampler.uniform((-1 / 6, 1 / 6)), sampler.log_uniform((0.7, 3.2))
    cadence_hz = jnp.where(sampler.chance(ranges.cadence_near_pulse_share), near, apart)
    unsteady = sampler.uniform((0.0, 1.0))
    steps = sampler.uniform((0, 2)) + cycles(cadence_hz * jnp.exp(0.04 * unsteady * pace), fps)
    exercising = sampler.chance(ranges.exercise_share) * jnp.exp(0.2 * unsteady * effort)
    angle = 2 * jnp.pi * steps
    bounce = jnp.sin(angle) + sampler.uniform((0, 0.25)) * jnp.sin(
        2 * angle + sampler.uniform((0, 6))
    )
    nod, sway = jnp.sin(angle + sampler.uniform((0, 6))), jnp.sin(angle / 2)
    sizes = jnp.array([0.4, 0, 0.1, 0.3, 0.4, 0.5]) * sampler.normal(6) + jnp.eye(6)[1]
    pose = sizes[:, None] * jnp.stack([sway, bounce, nod, sway, nod, sway])
    return exercising * nod, exercising * sampler.log_uniform(ranges.bounce) * pose


def _blinks(sampler: Sampler, frames: int, fps: ArrayLike) -> jax.Array:
    gaps_s = sampler.log_uniform((1.2, 8.0)) * jnp.exp(0.7 * sampler.normal(48)) + 0.3
    starts_s = jnp.cumsum(gaps_s) - gaps_s[0] * sampler.uniform()
    since = (jnp.arange(frames)[:, None] / fps % gaps_s.sum() - starts_s) / 0.07
    # Lids close quickly and open slowly.
    return jnp.exp(-(jnp.where(since < 0, since, since / 2) ** 2)).max(-1)


_LONGEST_S = 120.0  # No more of a video is read.
_HZ = 30.0  # Motion is kept at this rate.
# The most that a photograph bears, in (x, y, log zoom, yaw, pitch, roll).
_POSE_LIMITS = np.array([0.4, 0.3, 0.3, 0.6, 0.5, 0.6])


def play_motion(
    motions: Pool, index: jax.Array, start: ArrayLike, frames: int, fps: ArrayLike
) -> Motion:
    """Plays a stretch of one of the tracks from `read_motion`. `start` is from 0 to 1."""
    values = motions.rows(index, motions.play(index, start, frames, _HZ / fps))
    pose = _POSE_LIMITS * jnp.tanh((values[:, :6] - jnp.median(values[:, :6], 0)) / _POSE_LIMITS)
    blink, jaw, smile, brows = values[:, 6:].T
    still = jnp.zeros((frames, TWITCHES))
    return Motion(pose, blink, jaw, smile, brows, still, still[:, 0])


def driven_motion(key: jax.Array, videos: tuple[Path, ...], frames: int, fps: float) -> Motion:
    """Plays a stretch of one of the videos, and reads only that one."""
    which, where = np.asarray(jax.random.uniform(key, (2,)))
    motions = Pool.of(series=[read_motion(videos[int(which * len(videos))])])
    return compiled(play_motion, "frames", seldom_run=True)(
        motions, np.int32(0), where, frames, fps
    )


@functools.lru_cache(maxsize=64)
def read_motion(path: Path) -> np.ndarray:
    """Reads a video's motion as [N, 10] at 30 Hz: a pose, then blink, jaw, smile and brows."""
    tracker, times_s, rows = Tracker(), [], []
    with open_video(path, face_size=face_size) as video:
        for frame in itertools.takewhile(lambda frame: frame.time_s < _LONGEST_S, video):
            face = tracker.update(frame)
            landmarks = None if face is None else landmarks_near(frame, face)
            if face is not None and landmarks is not None:
                times_s.append(frame.time_s)
                rows.append(_measures(face, landmarks))
    if len(rows) < 2 or times_s[-1] - times_s[0] < 0.5:
        raise DataError(
            f"No face was found in the driving video {path}. Use one that shows a face."
        )
    even_s = np.arange(times_s[0], times_s[-1], 1 / _HZ)
    track = np.stack([np.interp(even_s, times_s, column) for column in np.transpose(rows)])
    x, y, size, yaw, pitch, roll, eyes, jaw, smile, brows = track
    pose = [x / size.mean(), y / size.mean(), np.log(size), _steady(yaw), _steady(pitch), roll]
    blink = np.clip(1.3 - 1.6 * eyes / np.median(eyes), 0, 1)
    # Each is divided by how far the animator moves that feature at 1.
    jaw = _steady(jaw - np.percentile(jaw, 5)) / 0.07
    smile, brows = (
        _steady(smile - np.median(smile)) / 0.06,
        _steady(brows - np.median(brows)) / 0.04,
    )
    return np.stack([*pose, blink, jaw.clip(0, 1.5), smile.clip(-1, 1.5), brows.clip(-1, 1.5)], -1)


def _measures(face: Face, landmarks: np.ndarray) -> list[float]:
    def gap(first: list[int], second: list[int]) -> float:
        return (
            float(np.linalg.norm(landmarks[first] - landmarks[second], axis=-1).mean()) / face.size
        )

    across = landmarks[mesh.EYE_CORNERS[1]] - landmarks[mesh.EYE_CORNERS[0]]
    down = landmarks[mesh.CHIN] - landmarks[mesh.FOREHEAD]
    yaw, pitch = (np.arcsin(axis[2] / np.linalg.norm(axis)) for axis in (across, down))
    return [
        *(*face.centre, face.size, yaw, pitch, face.roll),
        gap(mesh.UPPER_LIDS, mesh.LOWER_LIDS),
        gap(mesh.INNER_LIPS[:1], mesh.INNER_LIPS[1:]),
        gap(mesh.MOUTH_CORNERS[:1], mesh.MOUTH_CORNERS[1:]),
        gap([brow[2] for brow in mesh.BROWS], mesh.EYE_CORNERS),
    ]


def _steady(values: np.ndarray) -> np.ndarray:
    """Smooths away the mesh's jitter."""
    window = np.hanning(9) / np.hanning(9).sum()
    return np.convolve(np.pad(values, 4, "edge"), window, "valid")
