"""The rhythm of a codec's key frames, which can pass for a pulse.

A key frame rounds the whole picture afresh. Phones, webcams and streams store one every second or
less, so the skin's colour ticks at a rate such as 60, 120 or 150 bpm. They are found in the pixels,
since a file that was saved again keeps the ticks of its first codec.
"""

import numpy as np

from jaxppg.estimation.bvp.trace import Trace
from jaxppg.signals.filters import running_median
from jaxppg.signals.resampling import mean_fps

_PIECE_S = 30.0  # A cut or a dropped frame starts the count again, so pieces are searched apart.
_INTERVALS_S = (0.25, 2.1)
_FEWEST_KEY_FRAMES = 7
_LEAST_LEAD = 0.2  # In log change, over the frames at every other place between two key frames.
_SAME_RATE_BPM = 2.5
_LOCKED_SHARE = 0.45  # Of the pulse's power. A heart drifts out of step.
# The skin's swing, as a share of a pixel's jump at a key frame. With no pulse it reaches 0.13.
_LARGEST_TICK = 0.2


def follows_key_frames(
    trace: Trace, start_s: np.ndarray, end_s: np.ndarray, rate_bpm: np.ndarray
) -> np.ndarray:
    """Tells in which windows the pulse keeps step with key frames, and is as faint as their tick.

    Args:
        trace: Every frame, with a face or without.
        start_s: Each window's start, [W].
        end_s: Its end, [W].
        rate_bpm: The rate that was found in it, [W].
    """
    found, middle_s = np.zeros(len(rate_bpm), bool), (start_s + end_s) / 2
    pieces = max(round(trace.duration_s / _PIECE_S), 1)
    # The first frame has no change to measure.
    for numbers in np.array_split(np.arange(1, len(trace.times_s)), pieces):
        if len(numbers) < 2:
            continue
        piece = trace[numbers]
        fps = mean_fps(piece.times_s)
        if (keys := key_frames(piece.change, fps)) is None:
            continue
        key_bpm = 60 * fps / keys.step
        multiples = np.maximum(np.rint(rate_bpm / key_bpm), 1)
        near = abs(rate_bpm - multiples * key_bpm) <= _SAME_RATE_BPM
        near &= (middle_s >= piece.times_s[0]) & (middle_s <= piece.times_s[-1])
        for multiple in np.unique(multiples[near]):
            windows = near & (multiples == multiple)
            inside = np.zeros(len(numbers), bool)
            for first, last in np.searchsorted(piece.times_s, [start_s[windows], end_s[windows]]).T:
                inside[first:last] = True
            found[windows] = _is_tick(piece, inside, keys, multiple / keys.step)
    return found


def key_frames(change: np.ndarray, fps: float) -> slice | None:
    """Returns the evenly spaced frames at which the picture's `change` [T] stands out, if any."""
    shortest, longest = (round(fps * seconds) for seconds in _INTERVALS_S)
    intervals = range(max(shortest, 3), min(longest, len(change) // _FEWEST_KEY_FRAMES) + 1)
    if not intervals:
        return None
    excess = np.log(change + 1e-5)
    excess -= running_median(excess, 9)
    best, found = _LEAST_LEAD, None
    for interval in intervals:
        rows = excess[: len(excess) // interval * interval].reshape(-1, interval)
        low, usual = np.percentile(rows, (25, 50), axis=0)
        place = int(low.argmax())
        if (lead := low[place] - np.delete(usual, place).max()) > best:
            best, found = lead, slice(place, None, interval)
    return found


def _is_tick(piece: Trace, inside: np.ndarray, keys: slice, cycles_a_frame: float) -> bool:
    """Whether the pulse in the frames `inside` is a faint wave at exactly that frequency."""
    inside = inside & piece.has_face & np.r_[False, piece.has_face[:-1]]
    if not inside.any():
        return False
    wave = np.exp(2j * np.pi * cycles_a_frame * np.flatnonzero(inside))
    # Changes are used, since the levels drift.
    pulse, green = piece.pulse[inside], np.diff(piece.skin[:, 1], prepend=0)[inside]
    locked = 2 * abs(np.mean(pulse * wave)) ** 2 > _LOCKED_SHARE * np.var(pulse)
    swing = abs(np.mean(green * wave) / np.sin(np.pi * cycles_a_frame))
    return bool(locked and swing < _LARGEST_TICK * np.median(piece.change[keys]))
