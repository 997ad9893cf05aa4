"""Finds a trace's beats, and counts them with more care where they are uneven.

The spectrum of an uneven pulse has several peaks, and the highest is seldom at the mean rate. So
the rate of such a pulse is the count of its beats.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxppg.estimation.bvp.trace import Trace
from jaxppg.estimation.rate.quality import TOLERANCE_BPM
from jaxppg.signals.beats import track_beats
from jaxppg.signals.filters import bandpass, project, running_median, standardize
from jaxppg.signals.phase import Phase, track_phase
from jaxppg.signals.resampling import nearest_indices, resample

FPS = 30.0

_RATE_WINDOWS = 15
_TREND_BEATS, _TREND_S = 21, 11.5  # At least. A shorter trend would follow a slow breath.
# Spreads of the log intervals. A network makes its rough beats steadier than they are. Under the
# second, the spectrum's peak is kept, since that is the rate by which methods are scored.
_SUSPECT, _UNEVEN = 0.04, 0.1
_LEAST_CONFIDENCE = 0.5
_SLOWEST_BPM = 27.0  # Slower waves are not beats, and would lower the count about them.
# Beats that scatter so widely are counted over a longer span, in which one miscount matters less.
IRREGULAR_SCATTER, _IRREGULAR_SPAN_S = 0.08, 30.0
_IRREGULAR_TOLERANCE = 0.1  # As a share of the rate, as in ANSI/CTA-2065.
_SHORTEST_S, _FEWEST_BEATS, _MOST_BEATS = 20.0, 20, 200  # Of a stretch that is counted as one.


class Beats(NamedTuple):
    """A trace's beats, and what they say about each of its W windows."""

    times_s: np.ndarray  # [B]. They are rough, and wrong where the pulse is.
    phases: list[Phase]  # Of the stretches whose beats seemed uneven.
    rate_bpm: np.ndarray  # [W], the count of uneven beats. NaN where they are even.
    spans_s: np.ndarray  # [2, W], from when to when they were counted
    tolerance_bpm: np.ndarray  # [W], within which the count is right
    features: dict[str, np.ndarray]  # Each [W], for the quality of that count.


def count_beats(
    trace: Trace,
    times_s: np.ndarray,
    pulse: np.ndarray,
    seen: np.ndarray,
    *,
    start_s: np.ndarray,
    end_s: np.ndarray,
    rate_bpm: np.ndarray,
    confidence: np.ndarray,
) -> Beats:
    """Tracks the beats of a pulse, and follows their phase where they seem uneven.

    Args:
        trace: The frames with the face.
        times_s: [N], at `FPS`.
        pulse: [N], band-passed.
        seen: [N], whether the face is in view.
        start_s: [W], where each window starts.
        end_s: [W], and where it ends.
        rate_bpm: [W], the peak of its spectrum.
        confidence: [W], the method's own.
    """
    middle_s = (start_s + end_s) / 2
    beats_s = times_s[0] + _rough_beats(pulse, FPS * (middle_s - times_s[0]), rate_bpm)
    clear = seen[nearest_indices(times_s, beats_s)]
    countable = (confidence >= _LEAST_CONFIDENCE) & (rate_bpm >= _SLOWEST_BPM)
    clear &= countable[nearest_indices(middle_s, beats_s)]
    clear[1:] &= np.diff(np.interp(beats_s, times_s, np.cumsum(~seen))) == 0
    counted_bpm, sure, share, scatter = np.full((4, len(start_s)), np.nan)
    phases, spans_s = [], np.array([start_s, end_s])
    tolerance_bpm = np.full(len(start_s), TOLERANCE_BPM)
    for rough_s in list(pieces(beats_s, clear, _FEWEST_BEATS, _MOST_BEATS)):
        if np.ptp(rough_s) < _SHORTEST_S or _unevenness(rough_s) < _SUSPECT:
            continue
        first_s, unfiltered = unfiltered_pulse(trace, times_s, pulse, rough_s)
        phase = track_phase(unfiltered, FPS, rough_s - first_s)
        if phase.scatter > IRREGULAR_SCATTER:  # A wrong rough count draws the first one after it.
            phase = track_phase(unfiltered, FPS, phase.beats_s)
        phase = phase._replace(times_s=first_s + phase.times_s, beats_s=first_s + phase.beats_s)
        phases.append(phase)
        # Only a method with a confidence can say that there is a pulse to count.
        irregular = phase.scatter > IRREGULAR_SCATTER
        uneven = irregular or _unevenness(phase.beats_s) > _UNEVEN
        if np.isnan(trace.confidence).any() or not uneven:
            continue
        reach_s = np.median(np.diff(rough_s)) / 2
        before, after = beats_s < phase.beats_s[0] - reach_s, beats_s > phase.beats_s[-1] + reach_s
        beats_s = np.r_[beats_s[before], phase.beats_s, beats_s[after]]
        inside = (middle_s > rough_s[0]) & (middle_s < rough_s[-1])
        if irregular:
            wide_s = middle_s[inside] + np.array([[-0.5], [0.5]]) * _IRREGULAR_SPAN_S
            spans_s[:, inside] = wide_s.clip(rough_s[0], rough_s[-1])
        rates_bpm = phase.rates_bpm(*spans_s[:, inside])
        counted_bpm[inside] = rates_bpm.mean(0)
        share[inside], scatter[inside] = phase.pulse_share, phase.scatter
        tolerance_bpm[inside] = np.maximum(
            TOLERANCE_BPM, irregular * _IRREGULAR_TOLERANCE * counted_bpm[inside]
        )
        sure[inside] = (abs(rates_bpm - counted_bpm[inside]) <= TOLERANCE_BPM).mean(0)
    features = {"agreement": -np.log(1.03 - sure), "pulse_share": share, "confidence": confidence}
    features |= {"evenness": -np.log(scatter), "tolerance": np.log(tolerance_bpm / counted_bpm)}
    return Beats(beats_s, phases, counted_bpm, spans_s, tolerance_bpm, features)


def unfiltered_pulse(
    trace: Trace,
    times_s: np.ndarray,
    pulse: np.ndarray,
    beats_s: np.ndarray,
    *,
    plain: bool = False,
) -> tuple[float, np.ndarray]:
    """Returns when the pulse about some beats starts, and that pulse before any rhythm filter.

    With `plain` it is the first unfiltered signal alone. That has more artifacts than a blend of
    them all, but its noise only adds to the beats' variation, and takes nothing from it.
    """
    part = slice(*np.searchsorted(times_s, beats_s[[0, -1]] + (-1, 1)))
    first_s, rate_hz = float(times_s[part.start]), 1 / np.diff(beats_s).mean()
    if trace.unfiltered is None:
        return first_s, np.gradient(pulse[part])  # The slope, since the upstroke times a beat best.
    signals = resample(trace.unfiltered[:, : 1 if plain else None], trace.times_s, times_s[part])
    first, *others = bandpass(signals.T, FPS, (min(0.5, 0.4 * rate_hz), max(6.0, 3 * rate_hz)))
    if not others:
        return first_s, first
    mixed = project(pulse[part], np.array(others), ridge=0.1)
    return first_s, standardize(first) + 2 * standardize(mixed)


def pieces(beats_s: np.ndarray, kept: np.ndarray, fewest: int, most: int) -> Iterator[np.ndarray]:
    """Yields the kept beats that are in a row, in pieces of `fewest` to `most`."""
    for run in runs(kept):
        if (count := run.stop - run.start) >= fewest:
            yield from np.array_split(beats_s[run], -(-count // most))


def runs(flags: np.ndarray) -> list[slice]:
    """Returns the unbroken stretches of True."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return [slice(start, stop) for start, stop in edges.reshape(-1, 2).tolist()]


def _rough_beats(pulse: np.ndarray, middles: np.ndarray, rate_bpm: np.ndarray) -> np.ndarray:
    """Tracks the beats of a pulse, from the rates of windows about the samples `middles`."""
    rough_bpm = running_median(rate_bpm, _RATE_WINDOWS)
    # Without its harmonics, the pulse has one peak a beat.
    low_hz, high_hz = np.percentile(rough_bpm, (10, 90)) / 60
    smooth = bandpass(pulse, FPS, (0.4 * low_hz, 2.5 * high_hz))
    return track_beats(smooth, FPS, np.interp(np.arange(len(pulse)), middles, rough_bpm))


def _unevenness(beats_s: np.ndarray) -> float:
    """Returns the spread of log intervals about their trend. A few miscounts do not raise it."""
    lengths = np.log(np.diff(beats_s))
    size = max(_TREND_BEATS, int(_TREND_S / np.diff(beats_s).mean()) | 1)
    return float(np.percentile(abs(lengths - running_median(lengths, size)), 80) / 1.28)
