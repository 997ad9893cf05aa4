"""Compares a method's pulse with a clip's labels, window by window."""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from jaxppg._core.errors import VideoError
from jaxppg._core.records import Clip, Prediction
from jaxppg.datasets.labels import beat_rate_bpm, fundamental_bpm, waveform_rate_bpm
from jaxppg.estimation.bvp.trace import predict_video
from jaxppg.evaluation.protocols import Protocol, get_protocol
from jaxppg.methods.base import Method
from jaxppg.signals.filters import bandpass, standardize
from jaxppg.signals.metrics import snr_db, template_match
from jaxppg.signals.resampling import even_times, mean_fps, nearest_indices, resample
from jaxppg.signals.spectra import peak_rate_bpm, window_starts

_WINDOWS_AT_ONCE = 128  # Keeps the spectra of an hour's windows out of memory.
_HARMONIC = 1.6  # A rate over this many times the true one is taken for a harmonic's.


@dataclasses.dataclass(frozen=True)
class ClipScore:
    """The scores of one clip's W windows, and its T samples of pulse for plotting.

    Attributes:
        name: The clip.
        subject: The person.
        attributes: The clip's attributes.
        start_s: Each window's start, [W].
        end_s: Each window's end, [W].
        rate_bpm: The estimate, [W]. Where there is none, it is the bottom of the band.
        reference_bpm: [W]. NaN where the window is not scored: it has no label or no pulse, or its
            labelled rate lies outside the protocol's band.
        labelled_bpm: The mean labelled rate, [W]. NaN where there is no label or no pulse.
        snr_db: The signal-to-noise ratio, [W]. NaN for a method that gives no pulse.
        tmc: The template match correlation, [W]. NaN without two whole beats.
        face_share: The share of frames in which a face was found, [W].
        times_s: Evenly spaced times, [T].
        pulse: The estimated pulse, [T], filtered and standardised.
        reference_pulse: The contact pulse, [T], likewise.
    """

    name: str
    subject: str
    attributes: Mapping[str, Any]
    start_s: np.ndarray
    end_s: np.ndarray
    rate_bpm: np.ndarray
    reference_bpm: np.ndarray
    labelled_bpm: np.ndarray
    snr_db: np.ndarray
    tmc: np.ndarray
    face_share: np.ndarray
    times_s: np.ndarray
    pulse: np.ndarray | None
    reference_pulse: np.ndarray


def score_clips(
    method: Method, clips: Iterable[Clip], protocol: Protocol | str = "default"
) -> list[ClipScore]:
    """Runs a method on clips and scores it, with one clip in memory at a time.

    Args:
        method: The method.
        clips: Clips that were cropped as `method.crop` says, such as a `ClipSet`.
        protocol: A protocol, or its name.

    Returns:
        A score for each clip, which `summarise` pools.
    """
    protocol = get_protocol(protocol) if isinstance(protocol, str) else protocol
    scores = []
    for clip in clips:
        try:
            if protocol.isolated and method.gives_rates and protocol.hop_s >= protocol.window_s:
                prediction = _rates_by_window(method, clip, protocol)
            else:
                prediction = predict_video(method, clip.frames, clip.times_s, clip.has_face)
        except VideoError as error:
            raise VideoError(f"{clip.name}: {error}") from error
        scores.append(score_clip(clip, prediction, protocol))
    return scores


def score_clip(
    clip: Clip, prediction: Prediction, protocol: Protocol | str = "default"
) -> ClipScore:
    """Scores a prediction against a clip's labels. The clip's frames are not read.

    Args:
        clip: The labels and their times.
        prediction: A pulse or rates, [T], on the clip's own times.
        protocol: A protocol, or its name.

    Returns:
        The scores of the clip's windows.
    """
    protocol = get_protocol(protocol) if isinstance(protocol, str) else protocol
    times_s, fps = even_times(clip.times_s), mean_fps(clip.times_s)
    starts, size = window_starts(len(times_s), fps, protocol.window_s, protocol.hop_s)

    def even(values: np.ndarray) -> np.ndarray:
        return resample(np.asarray(values, np.float64), clip.times_s, times_s)

    def filtered(pulse: np.ndarray, band_hz: tuple[float, float] = protocol.band_hz) -> np.ndarray:
        known = even(np.where(np.isfinite(pulse), pulse, 0))
        return standardize(bandpass(known, fps, band_hz, protocol.filter_order))

    reference_pulse = filtered(clip.pulse)
    labelled_bpm = _labelled_rates(clip, starts, size, protocol)
    contact_bpm = _window_rates(reference_pulse, starts, size, fps, protocol)
    raw = even(np.nan_to_num(clip.pulse))
    contact_bpm[[np.ptp(raw[start : start + size]) == 0 for start in starts]] = np.nan
    reference_bpm = contact_bpm
    if np.any(clip.heart_rate_bpm > 0):
        reference_bpm = _reference_rates(contact_bpm, labelled_bpm, protocol)

    if prediction.pulse is None:
        assert prediction.heart_rate_bpm is not None
        pulse = None
        rate_bpm = _window_means(even(prediction.heart_rate_bpm), starts, size)
        rate_bpm[np.isnan(rate_bpm)] = 60 * protocol.band_hz[0]  # As a flat pulse would give.
        snr, tmc = np.full((2, len(starts)), np.nan)
    else:
        pulse = filtered(prediction.pulse)
        rate_bpm = _window_rates(pulse, starts, size, fps, protocol)
        broad = filtered(prediction.pulse, protocol.snr_filter_hz or protocol.band_hz)
        snr = _window_snr_db(broad, starts, size, fps, reference_bpm, protocol)
        tmc = np.array([template_match(pulse[start : start + size], fps) for start in starts])
    return ClipScore(
        name=clip.name,
        subject=clip.subject,
        attributes=clip.attributes,
        start_s=times_s[starts],
        end_s=times_s[starts] + size / fps,
        rate_bpm=rate_bpm,
        reference_bpm=reference_bpm,
        labelled_bpm=labelled_bpm,
        snr_db=snr,
        tmc=tmc,
        face_share=_window_means(even(clip.has_face), starts, size),
        times_s=times_s,
        pulse=pulse,
        reference_pulse=reference_pulse,
    )


def _labelled_rates(clip: Clip, starts: np.ndarray, size: int, protocol: Protocol) -> np.ndarray:
    """Returns each window's true rate, or NaN if most of it has no pulse or no label."""

    def means(values: np.ndarray) -> np.ndarray:
        even = resample(np.asarray(values, np.float64), clip.times_s, even_times(clip.times_s))
        return _window_means(even, starts, size)

    rates_bpm = clip.heart_rate_bpm
    # The labels of synthetic clips, and those from an ECG, are exact and follow each beat.
    is_synthetic = "pulse_strength" in clip.attributes
    if not is_synthetic and clip.attributes.get("reference") not in ("ecg", "rate"):
        # In the clips that jaxppg 0.1 and 0.2 prepared, the rate can be a harmonic's.
        found_bpm = waveform_rate_bpm(np.nan_to_num(clip.pulse), clip.times_s, clip.times_s)
        if np.mean(rates_bpm > _HARMONIC * found_bpm) > 0.05:
            rates_bpm = np.where(rates_bpm > 0, found_bpm, np.nan)
    if protocol.reference == "beats" and clip.attributes.get("reference") in ("ppg", "pressure"):
        rates_bpm = beat_rate_bpm(clip.pulse, clip.times_s, rates_bpm)
    return np.where(means(rates_bpm > 0) > 0.5, means(rates_bpm), np.nan)


def _reference_rates(
    contact_bpm: np.ndarray, labelled_bpm: np.ndarray, protocol: Protocol
) -> np.ndarray:
    """Returns the rate to score each window against, or NaN where it must not be scored."""
    reference_bpm = labelled_bpm
    if protocol.reference == "pulse":
        # In a slow pulse, or from a sensor that rings, a harmonic can be the highest peak.
        divided_bpm = contact_bpm / np.maximum(np.round(contact_bpm / labelled_bpm), 1)
        peak_bpm = np.where(np.abs(divided_bpm / labelled_bpm - 1) < 0.1, divided_bpm, contact_bpm)
        reference_bpm = np.where(peak_bpm < _HARMONIC * labelled_bpm, peak_bpm, labelled_bpm)
    low, high = 60 * np.array(protocol.band_hz)
    is_inside = np.abs(labelled_bpm - labelled_bpm.clip(low, high)) < protocol.step_bpm
    return np.where(is_inside, reference_bpm, np.nan)


def _rates_by_window(method: Method, clip: Clip, protocol: Protocol) -> Prediction:
    """Gives each window the mean rate that `method` reads from that window's frames."""
    times_s, fps = even_times(clip.times_s), mean_fps(clip.times_s)
    starts, size = window_starts(len(times_s), fps, protocol.window_s, protocol.hop_s)
    rates_bpm = np.full(len(clip.times_s), np.nan, np.float32)
    for start in starts:
        first, last = nearest_indices(clip.times_s, times_s[[start, start + size - 1]])
        # A frame more, since resampling may leave a chunk one short.
        shown = slice(max(first - (last + 1 == len(rates_bpm)), 0), last + 2)
        read = method.predict(clip.frames[shown], clip.times_s[shown], clip.has_face[shown])
        assert read.heart_rate_bpm is not None
        if (known := np.isfinite(read.heart_rate_bpm)).any():
            rates_bpm[first : last + 1] = read.heart_rate_bpm[known].mean()
    return Prediction(pulse=None, heart_rate_bpm=rates_bpm)


def _batches(count: int) -> list[slice]:
    return [slice(first, first + _WINDOWS_AT_ONCE) for first in range(0, count, _WINDOWS_AT_ONCE)]


def _cut(x: np.ndarray, starts: np.ndarray, size: int) -> np.ndarray:
    return x[starts[:, None] + np.arange(size)]


def _window_rates(
    pulse: np.ndarray, starts: np.ndarray, size: int, fps: float, protocol: Protocol
) -> np.ndarray:
    if protocol.fundamental:
        search = (fps, protocol.band_hz, protocol.step_bpm)
        return np.array([fundamental_bpm(pulse[at : at + size], *search) for at in starts])
    rates_bpm = [
        peak_rate_bpm(_cut(pulse, starts[batch], size), fps, protocol.band_hz, protocol.step_bpm)
        for batch in _batches(len(starts))
    ]
    return np.concatenate(rates_bpm)


def _window_snr_db(
    pulse: np.ndarray,
    starts: np.ndarray,
    size: int,
    fps: float,
    reference_bpm: np.ndarray,
    protocol: Protocol,
) -> np.ndarray:
    ratios_db = [
        snr_db(
            _cut(pulse, starts[batch], size),
            fps,
            reference_bpm[batch],
            band_bpm=protocol.snr_band_bpm,
            half_widths_bpm=protocol.snr_half_widths_bpm,
        )
        for batch in _batches(len(starts))
    ]
    return np.concatenate(ratios_db)


def _window_means(x: np.ndarray, starts: np.ndarray, size: int) -> np.ndarray:
    """Returns the mean of each window's finite values, or NaN if it has none."""
    known = np.isfinite(x)
    sums, counts = np.pad(np.cumsum([np.where(known, x, 0), known], axis=1), ((0, 0), (1, 0)))
    count = counts[starts + size] - counts[starts]
    return (sums[starts + size] - sums[starts]) / np.where(count > 0, count, np.nan)
