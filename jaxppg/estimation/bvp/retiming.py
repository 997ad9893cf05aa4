"""Reads very slow and very fast hearts, by showing the method the video at another speed.

Methods are made for about 40 to 200 bpm. Given 30 bpm, they follow the second harmonic and are
confident of 60. So where the pulse is near an end of that range, or the unfiltered signals have a
rhythm beyond it, the method also reads a faster or a slower copy, in which that rate is ordinary.
"""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxppg._core.records import Prediction
from jaxppg.methods.runs import Run, blend, chunk_starts, find_runs
from jaxppg.signals.filters import bandpass, project
from jaxppg.signals.resampling import resample
from jaxppg.signals.spectra import window_starts
from jaxppg.signals.tracking import spectrogram, track_rate

Predict = Callable[[np.ndarray, np.ndarray, np.ndarray], Prediction]

_SLOW_BPM, _FAST_BPM = 46, 195  # Beyond these, a copy at another speed is read better.
_FPS = 30.0
_WINDOW_S, _HOP_S, _MIN_RUN_S = 10.0, 2.0, 7.0
_MIN_WINDOWS = 5  # In a row, or else half of them all.
_SUBHARMONIC_SHARE = 0.1  # Of the highest peak's power.
_CONFIDENT = 0.75
_STILL_STEP_S = 0.4


class _Reading(NamedTuple):
    """A run's prediction as columns, [N, C]: the pulse, the confidence, the unfiltered signals."""

    columns: np.ndarray
    speed: np.ndarray  # [N]


def predict_at_any_rate(
    predict: Predict,
    frames: np.ndarray,
    times_s: np.ndarray,
    has_face: np.ndarray,
    skin: np.ndarray,
) -> tuple[Prediction, np.ndarray]:
    """Calls `predict`, and again on re-timed copies of the frames where the rate needs that.

    Args:
        predict: A method's `predict`.
        frames: Its frames, [T, ...].
        times_s: [T].
        has_face: [T] bool.
        skin: The skin's mean colour, [T, 3]. It stands in where there are no unfiltered signals.

    Returns:
        The prediction on `times_s`, and the speed at which each frame was read, [T].
    """
    first, speed = predict(frames, times_s, has_face), np.ones(len(times_s), np.float32)
    if first.pulse is None:
        return first, speed
    columns = _columns(first)
    parts = np.log(skin + 0.01) if first.unfiltered is None else first.unfiltered
    for run in find_runs(times_s, has_face):
        if run.times_s[-1] - run.times_s[0] >= _MIN_RUN_S:
            reader = _RunReader(predict, frames, times_s, run, parts[run.span])
            columns[run.span], speed[run.span] = reader.read(columns[run.span])
    if (speed == 1).all():
        return first, speed
    confidence = None if first.confidence is None else columns[:, 1]
    unfiltered = None if first.unfiltered is None else columns[:, 2:]
    changes = {"pulse": columns[:, 0], "confidence": confidence, "unfiltered": unfiltered}
    return dataclasses.replace(first, **changes), speed


def _columns(prediction: Prediction) -> np.ndarray:
    assert prediction.pulse is not None
    pulse = np.nan_to_num(prediction.pulse, posinf=0, neginf=0)
    confidence = np.nan * pulse if prediction.confidence is None else prediction.confidence
    rest = [] if prediction.unfiltered is None else [prediction.unfiltered]
    return np.column_stack([pulse, confidence, *rest]).astype(np.float32)


class _RunReader:
    """Chooses the speed for each part of one run of frames."""

    def __init__(
        self, predict: Predict, frames: np.ndarray, times_s: np.ndarray, run: Run, parts: np.ndarray
    ) -> None:
        self._predict, self._frames, self._run, self._parts = predict, frames, run, parts
        self._times_s = times_s[run.span]
        self._even_s = np.arange(self._times_s[0], self._times_s[-1], 1 / _FPS)
        self._starts, self._size = window_starts(len(self._even_s), _FPS, _WINDOW_S, _HOP_S)

    def read(self, columns: np.ndarray) -> _Reading:
        reading = _Reading(columns, np.ones(len(columns), np.float32))
        if not columns[:, 0].any():
            return reading
        slow, fast = self._suspicions(columns)
        if self._is_sustained(fast):
            reading = self._better_of(reading, 0.5)
        if self._is_sustained(slow):
            reading = self._better_of(reading, 2.0)
            if reading.speed.max() > 1:  # Twice as fast may still be too slow, and so doubled.
                reading = self._better_of(reading, 4.0)
        return reading

    def _suspicions(self, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Returns the windows that may have a slower, and a faster, rate than the method reads."""
        pulse = self._even(columns[:, 0])
        parts = bandpass([self._even(part) for part in self._parts.T], _FPS, (0.25, 7.0))
        # Colours must cancel the light. A network's parts must not cancel the fundamental.
        unfiltered = project(pulse, parts, ridge=1.0 if columns.shape[1] > 2 else 1e-3)
        rates_bpm, filtered = spectrogram(pulse, _FPS, self._starts, self._size, (18, 210))
        _, power = spectrogram(unfiltered, _FPS, self._starts, self._size, (18, 210))
        peaks_bpm = rates_bpm[np.stack([filtered.argmax(-1), power.argmax(-1)])]
        slow, top = peaks_bpm.min(0) < _SLOW_BPM, power.max(-1)
        for below_bpm in (peaks_bpm[0] / 2, peaks_bpm[0] / 3):
            near = (abs(rates_bpm - below_bpm[:, None]) <= 1) & (rates_bpm < _SLOW_BPM)
            slow |= (power * near).max(-1) >= _SUBHARMONIC_SHARE * top
        return slow, peaks_bpm.max(0) > _FAST_BPM

    def _better_of(self, reading: _Reading, speed: float) -> _Reading:
        """Reads the run at `speed`, and takes that wherever it shows an extreme rate."""
        other = self._sped_up(speed) if speed > 1 else self._slowed(speed)
        old_bpm, old_confidence = self._rates(reading.columns, 1.0 if speed < 4 else 2.0)
        new_bpm, new_confidence = self._rates(other, speed)
        extreme = new_bpm < 2 * _SLOW_BPM / speed if speed > 1 else new_bpm > _FAST_BPM
        if speed > 1:  # A rate that the last copy could just read may be clearer in this one.
            extreme |= (new_bpm < _SLOW_BPM * min(1, 3 / speed)) & (new_confidence > old_confidence)
        low_bpm, high_bpm = np.minimum(old_bpm, new_bpm), np.maximum(old_bpm, new_bpm)
        harmonic = np.rint(high_bpm / low_bpm)
        # Noise often has a peak near a third of the rate. Only a confidence tells it from a pulse.
        highest = 2 if np.isnan(other[:, 1]).all() else 3
        related = (harmonic <= highest) & (abs(high_bpm / harmonic - low_bpm) < 0.08 * low_bpm)
        # In a faster copy, breathing has a pulse's rate. So it never replaces another clear rate.
        # A method with no confidence has NaN, and then only a related rate is taken.
        doubted = (old_confidence < _CONFIDENT) & (new_confidence >= _CONFIDENT)
        clear = (old_confidence >= _CONFIDENT) & ~(extreme & related)
        if clear.sum() >= _MIN_WINDOWS:  # Nor one that is far from the rest of the run's.
            doubted &= abs(np.log2(new_bpm / np.median(old_bpm[clear]))) < 1
        worse = (new_confidence < np.minimum(0.8 * old_confidence, _CONFIDENT)) | (
            new_confidence == 0
        )
        taken = extreme & ((related & ~worse) | doubted)
        if not self._is_sustained(taken):
            return reading
        taken |= extreme & related
        centres_s = self._even_s[self._starts + self._size // 2]
        # The copy also serves the rates a little less extreme, so it need not be cut into pieces.
        share = np.interp(self._times_s, centres_s, taken | (taken.mean() > 0.75))
        columns = reading.columns + share[:, None] * (other - reading.columns)
        return _Reading(columns, np.where(share > 0, speed, reading.speed))

    def _rates(self, columns: np.ndarray, speed: float) -> tuple[np.ndarray, np.ndarray]:
        """Returns each window's rate, and its mean confidence, which is 0 with no clear peak."""
        search_bpm = (round(30 / speed), min(round(300 / speed), 420))
        pulse = self._even(columns[:, 0])
        spectra = spectrogram(pulse, _FPS, self._starts, self._size, search_bpm)
        confidence = self._even(columns[:, 1])[self._starts[:, None] + np.arange(self._size)]
        track = track_rate(spectra, np.ones(len(self._starts)))
        is_peak = (track.rate_bpm > search_bpm[0] + 1) & (track.margin_db > 0)
        return track.rate_bpm, np.where(is_peak, confidence.mean(-1), 0)

    # A network compiles anew for each length of video, which would stall `live` for seconds. So
    # each copy lasts as long as the run: a still fills a fast one, and a slow one is read in parts.

    def _sped_up(self, speed: float) -> np.ndarray:
        run = self._run
        times_s = run.source_times_s[-1] + (run.source_times_s - run.source_times_s[-1]) / speed
        count = int((times_s[0] - run.source_times_s[0]) / _STILL_STEP_S) + 1
        still_s = np.linspace(run.source_times_s[0], times_s[0], count, endpoint=False)
        indices = np.r_[np.full(count, run.indices[0]), run.indices]
        columns = self._read(indices, np.r_[still_s, times_s])[count:]
        return resample(columns, run.source_times_s, self._times_s)

    def _slowed(self, speed: float) -> np.ndarray:
        run = self._run
        length = round(len(run.indices) * speed) + 1
        starts = chunk_starts(len(run.indices), length, length // 4)
        parts = (slice(start, start + length) for start in starts)
        chunks = (self._read(run.indices[x], run.source_times_s[x] / speed).T for x in parts)
        columns = blend(starts, chunks, len(run.indices), length // 4).T
        return resample(columns, run.source_times_s, self._times_s)

    def _read(self, indices: np.ndarray, times_s: np.ndarray) -> np.ndarray:
        return _columns(self._predict(self._frames[indices], times_s, np.ones(len(indices), bool)))

    def _even(self, values: np.ndarray) -> np.ndarray:
        return np.interp(self._even_s, self._times_s, values)

    @staticmethod
    def _is_sustained(flags: np.ndarray) -> bool:
        in_a_row = np.convolve(flags, np.ones(_MIN_WINDOWS)).max()
        return bool(flags.mean() >= 0.5 or in_a_row >= _MIN_WINDOWS)
