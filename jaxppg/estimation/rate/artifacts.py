"""Artifacts that pass for a pulse: flickering light, and rhythmic motion of the head.

A pulse is in the skin alone, is strongest in green, and is in step all over the face. Flicker is in
the background too. On a rolling shutter it is also a wave that travels over the face, since each
row is exposed at its own time.
"""

from typing import NamedTuple

import numpy as np

from jaxppg.estimation.bvp.trace import Trace
from jaxppg.methods.runs import find_runs
from jaxppg.signals.resampling import peak_offset, resample
from jaxppg.signals.spectra import periodogram

_BATCH = 64  # Windows at a time, so that memory does not grow with the video.

_FLICKER_SHARE = 0.6
# Rows and columns from the middle of the skin to each corner patch.
_CORNERS = np.array([[0, 0], [0, 7], [7, 0], [7, 7]]) - np.array([4.0, 3.5])
_WAVE_BINS = 32  # Wave numbers tried along each side of the crop.
_MIN_COHERENCE = 0.65  # Noise and pulses of synthetic people reach 0.55.
_MIN_TRAVEL = 0.1  # By how much a travelling wave must fit better than one in step everywhere.
_STRONG_COHERENCE, _STRONG_DEPTH = 0.8, 0.003
_SLOWEST_FLICKER_HZ = 0.2
_HARMONICS = np.array([0.5, 1, 2, 3, 4, 5])

_MOTION_BAND_HZ = (0.35, 3.5)
_RHYTHM_SHARE = 0.6  # Of the motion's power, in one peak. Talk and fidgeting spread theirs.
_LEAST_SWING = 0.004  # Of the face's size: about 0.7 mm, which is more than the heart's own recoil.
_LOBE_BPM = 9
_SAME_RATE_BPM = 4


class Artifacts(NamedTuple):
    """Which of W windows have each artifact. Every field is [W] bool."""

    flicker: np.ndarray  # The window's rate may be the light's.
    strong_flicker: np.ndarray  # The light flickers, at any rate, enough to hide a pulse.
    motion: np.ndarray  # The head bobs or sways at the window's rate, or at half of it.


class _Waves(NamedTuple):
    """The rhythm of the picture at one rate for each window. Every field is [W]."""

    coherence: np.ndarray  # From 0 to 1: how well the patches' phases fit a plane wave.
    travels: np.ndarray
    in_background: np.ndarray
    depth: np.ndarray  # The median patch's amplitude, as a share of its level.


def find_artifacts(
    faces: Trace, fps: float, start_s: np.ndarray, size: int, rate_bpm: np.ndarray
) -> Artifacts:
    """Checks each window for flicker and for rhythmic motion.

    Args:
        faces: The frames that have a face.
        fps: The rate at which to sample them.
        start_s: Each window's start, on a grid of that rate, [W].
        size: A window's length in samples.
        rate_bpm: The rate that was found in each, [W].
    """
    found = []
    for at in range(0, len(start_s), _BATCH):
        starts_s, rates_bpm = start_s[at : at + _BATCH], rate_bpm[at : at + _BATCH]
        samples = np.rint((starts_s - starts_s[0]) * fps).astype(int)[:, None] + np.arange(size)
        times_s = starts_s[0] + np.arange(samples[-1, -1] + 1) / fps
        first, last = np.searchsorted(faces.times_s, times_s[[0, -1]])
        near = faces[max(first - 1, 0) : last + 1]
        grid = near.skin[:, None, 1:2] if near.patches is None else near.patches
        colours = np.concatenate([near.skin[:, None], near.corners], axis=1)
        colours, grid, pose = (
            resample(values, near.times_s, times_s) for values in (colours, grid, near.pose)
        )
        colours, grid = (np.log(levels + 0.01)[samples] for levels in (colours, grid))
        flicker = _find_flicker(colours, grid, fps, rates_bpm, near)
        found.append((*flicker, _find_motion(pose, fps, samples, rates_bpm)))
    return Artifacts(*np.concatenate(found, axis=1))


def _find_flicker(
    colours: np.ndarray, grid: np.ndarray, fps: float, rate_bpm: np.ndarray, faces: Trace
) -> tuple[np.ndarray, np.ndarray]:
    """From the log colours of the face and its corners [W, N, 5, 3], and patches [W, N, 8, 8]."""
    colours -= colours.mean(1, keepdims=True)
    grid -= grid.mean(1, keepdims=True)
    own = _waves_at(rate_bpm, fps, colours, grid)
    light_bpm, share = _dominant_rate(grid, fps)
    light = _waves_at(light_bpm, fps, colours, grid)
    strong = light.travels | (light.in_background & (share > _FLICKER_SHARE))
    strong &= (light.coherence > _STRONG_COHERENCE) & (light.depth > _STRONG_DEPTH)
    at_rate = own.in_background | own.travels
    if strong.any():
        at_rate |= strong & _is_image_of(light_bpm, rate_bpm, faces)
    return at_rate, strong


def _waves_at(rate_bpm: np.ndarray, fps: float, colours: np.ndarray, grid: np.ndarray) -> _Waves:
    count, size = grid.shape[:2]
    taper = np.hanning(size + 2)[1:-1]
    angles = 2 * np.pi / 60 / fps * np.outer(rate_bpm, np.arange(size))
    basis = np.stack([np.cos(angles), -np.sin(angles)], 1) * (2 * taper / taper.sum())

    def amplitudes(levels: np.ndarray) -> np.ndarray:
        parts = basis.astype(levels.dtype) @ levels.reshape(count, size, -1)
        return (parts[:, 0] + 1j * parts[:, 1]).reshape(count, *levels.shape[2:])

    swings, patches = amplitudes(colours), amplitudes(grid)
    slopes = 2 * np.pi * np.fft.fftfreq(_WAVE_BINS)  # In radians a patch.
    dft = np.exp(-1j * np.outer(slopes, np.arange(patches.shape[1]))) / patches.shape[1]
    fits = abs(dft @ (patches / (abs(patches) + 1e-30)) @ dft.T).reshape(count, -1)
    coherence = fits.max(-1)
    travels = (coherence > _MIN_COHERENCE) & (coherence - fits[:, 0] > _MIN_TRAVEL)

    # Broad bands hardly travel within the face, but still put its corners out of step.
    slope = slopes[np.column_stack(np.divmod(fits.argmax(-1), _WAVE_BINS))]
    turned = swings[:, 1:] * np.exp(-1j * slope @ _CORNERS.T)[..., None]
    in_background = _is_in_background(swings[:, 0], swings[:, 1:])
    in_background |= _is_in_background(swings[:, 0], turned) & (coherence > _STRONG_COHERENCE)
    return _Waves(coherence, travels, in_background, np.median(abs(patches), axis=(1, 2)))


def _is_in_background(face: np.ndarray, corners: np.ndarray) -> np.ndarray:
    """Whether the corners [W, 4, 3] share the face's complex RGB amplitudes [W, 3]."""
    green = face[:, 1:2]
    red, _, blue = ((face * green.conjugate()).real / (abs(green) ** 2 + 1e-30)).T

    def corners_like(colour: np.ndarray) -> np.ndarray:
        return (abs(corners - colour[:, None]).max(-1) < (1 - _FLICKER_SHARE) * abs(green)).sum(-1)

    white = (np.minimum(red, blue) > _FLICKER_SHARE) & (corners_like(green) >= 2)
    return white | ((np.maximum(red, blue) > 1) & (corners_like(face) >= 3))


def _dominant_rate(grid: np.ndarray, fps: float) -> tuple[np.ndarray, np.ndarray]:
    """Returns the rate that is strongest in all patches alike, and its share of their power."""
    count, size = grid.shape[:2]
    some = grid[:, :, ::2, ::2].reshape(count, size, -1).transpose(0, 2, 1)
    spectra = np.fft.rfft(some * np.hanning(size).astype(grid.dtype), 512)
    hz = np.fft.rfftfreq(512, 1 / fps)
    levels = np.log(spectra.real**2 + spectra.imag**2 + 1e-30).mean(1)
    power = np.exp(levels) * (hz >= _SLOWEST_FLICKER_HZ)
    peak = 1 + (power * hz)[:, 1:-1].argmax(-1)  # Weighted, since drift grows towards 0 Hz.
    shift = peak_offset(*levels[np.arange(count), peak + np.array([[-1], [0], [1]])])
    near = abs(hz - hz[peak, None]) <= 2 * _LOBE_BPM / 60
    return 60 * (peak + shift) * hz[1], (power * near).sum(-1) / (power.sum(-1) + 1e-30)


def _is_image_of(light_bpm: np.ndarray, rate_bpm: np.ndarray, faces: Trace) -> np.ndarray:
    """Whether each rate is a harmonic of the flicker, or an alias of one.

    Codecs and networks are not linear, so they make harmonics that the light does not have.
    PulseNet works at half the frame rate, which folds those back among the heart's rates.
    """
    runs = find_runs(faces.times_s, faces.has_face, 30.0)
    nyquist_bpm = 60 * (runs[0].fps if runs else 30.0) / 4
    images_bpm = (np.outer(light_bpm, _HARMONICS) + nyquist_bpm) % (2 * nyquist_bpm) - nyquist_bpm
    return (abs(abs(images_bpm) - rate_bpm[:, None]) <= _SAME_RATE_BPM + _HARMONICS).any(-1)


def _find_motion(
    pose: np.ndarray, fps: float, samples: np.ndarray, rate_bpm: np.ndarray
) -> np.ndarray:
    """From the face's x, y and size, [N, 3], and each window's samples of it.

    Shading and a codec turn rhythmic motion into a rhythm of colour, which a heart that keeps the
    same time cannot be told from.
    """
    if not np.isfinite(pose).all():
        return np.zeros(len(rate_bpm), bool)
    velocity = fps * np.diff(pose[:, :2], axis=0, prepend=pose[:1, :2]) / pose[:, 2:]
    rates, power = periodogram(velocity.T[:, samples], fps, _MOTION_BAND_HZ, 1.0)  # [2, W, F]
    peak_bpm = rates[power.argmax(-1)]
    in_peak = (power * (abs(rates - peak_bpm[..., None]) <= _LOBE_BPM)).sum(-1)
    swing = np.sqrt(power.max(-1)) / (2 * np.pi * peak_bpm / 60)
    rhythmic = (in_peak > _RHYTHM_SHARE * power.sum(-1)) & (swing > _LEAST_SWING)
    apart_bpm = np.minimum(abs(peak_bpm - rate_bpm), abs(2 * peak_bpm - rate_bpm))
    return (rhythmic & (apart_bpm <= _SAME_RATE_BPM)).any(0)
