"""Cuts a trace into windows, and computes each one's rate and the features of its quality."""

import dataclasses

import numpy as np

from jaxppg.estimation.bvp.trace import Trace
from jaxppg.estimation.rate.artifacts import find_artifacts
from jaxppg.methods.runs import MAX_GAP_S
from jaxppg.signals.beats import track_beats
from jaxppg.signals.filters import bandpass
from jaxppg.signals.resampling import resample
from jaxppg.signals.spectra import window_starts
from jaxppg.signals.tracking import SEARCH_BPM, Spectrogram, Track, spectrogram, track_rate

FPS = 30.0
WINDOW_S = 10.0
HOP_S = 1.0
MIN_DURATION_S = 8.0
RATE_RANGE_BPM = (30, 220)
MIN_FPS = 7.0  # Slower, and 200 bpm would alias to another rate.
MIN_BRIGHTNESS = 0.08  # Of the face's brightest channel.
BAND_HZ = (0.5, 7.0)

_MIN_FACE_S = MIN_DURATION_S - 0.5  # Finding the face may take the first few frames.
_AGREEMENT_BPM = 5.0
UNEVEN = 0.06  # The standard deviation of the log of a window's intervals.
_COUNTED_CONFIDENCE = 0.7
_RATE_REACH, _RHYTHM_REACH = 7, 30  # Windows on each side.
_FEWEST_UNEVEN = 28


@dataclasses.dataclass(frozen=True)
class WindowFeatures:
    """The pulse on N even times, and the rate and features of each of its W windows."""

    times_s: np.ndarray  # [N], at `FPS`
    pulse: np.ndarray  # [N], band-passed; 0 where there is no face
    has_face: np.ndarray  # [N] bool
    beats_s: np.ndarray  # [B], the peaks of `pulse`, which are rough, and wrong where it is
    start_s: np.ndarray  # [W]
    end_s: np.ndarray  # [W]
    spectra: Spectrogram
    rate_bpm: np.ndarray  # [W]
    features: dict[str, np.ndarray]  # Each [W]. More of any means a likelier rate.
    # The same features of POS's pulse, NaN where it has another rate. Empty with no such pulse.
    pos_features: dict[str, np.ndarray]
    rejection: np.ndarray  # [W]: "", or the status of a window that no features can make reliable
    flickers: np.ndarray  # [W] bool, where the light flickers enough to hide a pulse

    def spectrogram(self, low_bpm: int, high_bpm: int) -> np.ndarray:
        """Returns each window's share of power at each whole rate in a range, [W, rates]."""
        rates_bpm, shares = self.spectra
        wanted = np.arange(low_bpm, high_bpm + 1)
        return np.take(shares, wanted - rates_bpm[0], -1, mode="clip") * np.isin(wanted, rates_bpm)


def window_features(trace: Trace) -> WindowFeatures:
    """Tracks the rate through windows of 10 s, and checks each for artifacts."""
    times_s = trace.times_s[0] + np.arange(max(round(trace.duration_s * FPS), 1)) / FPS
    faces = trace[trace.has_face] if trace.has_face.any() else trace
    seen = face_in_view(trace, times_s)

    def even(values: np.ndarray) -> np.ndarray:
        return resample(values, faces.times_s, times_s)

    # The method's range of rates moves with the speed at which it was shown the video.
    speeds = np.r_[1, [] if faces.speed is None else faces.speed]
    search_bpm = (round(SEARCH_BPM[0] / speeds.max()), round(SEARCH_BPM[1] / speeds.min()))
    band_hz = (BAND_HZ[0] / speeds.max(), BAND_HZ[1] / speeds.min())
    pulse = bandpass(even(faces.pulse) * seen, FPS, band_hz) * seen
    starts, size = window_starts(len(times_s), FPS, WINDOW_S, HOP_S)
    seen_count = _sums(seen, starts, size)

    def mean(values: np.ndarray) -> np.ndarray:
        return _sums(values * seen, starts, size) / np.maximum(seen_count, 1)

    start_s, end_s = times_s[starts], times_s[starts] + size / FPS
    frames = np.searchsorted(faces.times_s, end_s) - np.searchsorted(faces.times_s, start_s)
    rejections = {
        "too_short": np.full(len(starts), is_too_short(trace)),
        "no_face": (seen_count < _MIN_FACE_S * FPS) | ~seen[starts + size // 2],
        "low_frame_rate": frames < MIN_FPS * seen_count / FPS,
        "dark": mean(even(faces.skin.max(-1))) < MIN_BRIGHTNESS,
    }
    rates_itself = bool(np.isfinite(faces.confidence).all())
    confidence = mean(even(faces.confidence)) if rates_itself else np.ones(len(starts))
    spectra = spectrogram(pulse, FPS, starts, size, search_bpm)
    track = track_rate(spectra, confidence * ~np.any(list(rejections.values()), axis=0))

    rate_bpm = track.rate_bpm
    features = _spectral_features(track)
    pos_features = {}
    if faces.colour_pulse.any():
        colour = bandpass(even(faces.colour_pulse) * seen, FPS, band_hz)
        second = track_rate(
            spectrogram(colour, FPS, starts, size, search_bpm), np.ones(len(starts))
        )
        agreed = np.where(abs(second.rate_bpm - rate_bpm) <= _AGREEMENT_BPM / 2, 1, np.nan)
        pos_features = {name: agreed * value for name, value in _spectral_features(second).items()}
        if not rates_itself:
            rejections["unconfirmed"] = np.isnan(agreed)
    beats_s = times_s[0] + _rough_beats(pulse, starts + size / 2, rate_bpm)
    if rates_itself:
        counted_bpm = _rate_of_uneven(beats_s, times_s, seen, starts, size)
        counted = np.isfinite(counted_bpm) & (confidence >= _COUNTED_CONFIDENCE)
        rate_bpm = np.where(counted, counted_bpm, rate_bpm)
        # On synthetic people the odds of a right rate barely move until confidence nears 0.5.
        features["confidence_cubed"] = confidence**3
    if np.isfinite(faces.stated_bpm).any():
        rate_bpm = mean(even(np.nan_to_num(faces.stated_bpm)))
        rejections["unconfirmed"] = abs(rate_bpm - track.rate_bpm) > _AGREEMENT_BPM
    if faces.own_pulse is not None:
        own = bandpass(even(faces.own_pulse) * seen, FPS, band_hz)
        spectra, judged_bpm = spectrogram(own, FPS, starts, size, search_bpm), rate_bpm
        rate_bpm = track_rate(spectra, confidence).rate_bpm
        rejections["unconfirmed"] = abs(rate_bpm - judged_bpm) > _AGREEMENT_BPM / 2
    # A rate beyond the Nyquist rate shows as its mirror image, so neither can be told.
    rejections["low_frame_rate"] |= 60 * FPS * frames < (rate_bpm + RATE_RANGE_BPM[1]) * seen_count
    artifacts = find_artifacts(faces, FPS, start_s, size, track.rate_bpm)
    rejections |= {"flicker": artifacts.flicker, "motion": artifacts.motion}
    # The top of a slope that runs out of the search is no peak.
    rejections["unclear"] = (track.rate_bpm < search_bpm[0] + 1) | (
        track.rate_bpm > search_bpm[1] - 1
    )
    return WindowFeatures(
        times_s=times_s,
        pulse=pulse,
        has_face=seen,
        beats_s=beats_s,
        start_s=start_s,
        end_s=end_s,
        spectra=spectra,
        rate_bpm=rate_bpm,
        features=features,
        pos_features=pos_features,
        rejection=np.select(list(rejections.values()), list(rejections), ""),
        flickers=artifacts.strong_flicker,
    )


def _rough_beats(pulse: np.ndarray, middles: np.ndarray, rate_bpm: np.ndarray) -> np.ndarray:
    """Tracks the beats of a pulse, from the rates of windows about the samples `middles`."""
    padded = np.pad(rate_bpm, _RATE_REACH, "reflect")
    rough_bpm = np.median(np.lib.stride_tricks.sliding_window_view(padded, 2 * _RATE_REACH + 1), -1)
    # Without its harmonics, the pulse has one peak a beat.
    low_hz, high_hz = np.percentile(rough_bpm, (10, 90)) / 60
    smooth = bandpass(pulse, FPS, (0.4 * low_hz, 2.5 * high_hz))
    return track_beats(smooth, FPS, np.interp(np.arange(len(pulse)), middles, rough_bpm))


def _rate_of_uneven(
    beats_s: np.ndarray, times_s: np.ndarray, seen: np.ndarray, starts: np.ndarray, size: int
) -> np.ndarray:
    """Returns each window's mean rate by its beats, or NaN where they are evenly spaced.

    The spectrum of an uneven pulse has several peaks, and the highest is seldom at the mean rate.
    """
    # The beats beside a gap, or an end of the video, are out of place.
    padded_s, which = np.r_[-np.inf, beats_s, np.inf], np.searchsorted(beats_s, times_s)
    broken = np.bincount(which, ~seen, len(beats_s) + 1) > 0
    broken[[0, -1]] = True
    whole = (np.convolve(broken, np.ones(3))[1:-1] == 0)[which]
    intervals_s = np.where(whole, np.diff(padded_s)[which], 1)
    count = _sums(whole, starts, size)
    rate_bpm, level, power = (
        _sums(values * whole, starts, size) / np.maximum(count, 1)
        for values in (60 / intervals_s, np.log(intervals_s), np.log(intervals_s) ** 2)
    )
    uneven = (power - level**2 > UNEVEN**2) & (count > size / 2)
    # One miscounted beat makes ten windows uneven, and their count wrong. A rhythm lasts longer.
    near = np.convolve(uneven, np.ones(2 * _RHYTHM_REACH + 1))[_RHYTHM_REACH:-_RHYTHM_REACH]
    return np.where(uneven & (near >= _FEWEST_UNEVEN), rate_bpm, np.nan)


def _spectral_features(track: Track) -> dict[str, np.ndarray]:
    return {"snr_db": track.snr_db.clip(-15, 15), "margin_db": track.margin_db.clip(-15, 15)}


def is_too_short(trace: Trace) -> bool:
    """Tells whether a trace is too short for a reading."""
    return trace.duration_s < MIN_DURATION_S - 0.1  # A cut at 8 s may lose a frame or two.


def face_in_view(trace: Trace, times_s: np.ndarray) -> np.ndarray:
    """Tells whether each time lies at a frame with the face, or between two close ones."""
    known_s = np.r_[-np.inf, trace.times_s[trace.has_face], np.inf]
    after = np.searchsorted(known_s, times_s)
    before_s, after_s = times_s - known_s[after - 1], known_s[after] - times_s
    return (before_s + after_s <= MAX_GAP_S) | (np.minimum(before_s, after_s) < 1 / FPS)


def _sums(values: np.ndarray, starts: np.ndarray, size: int) -> np.ndarray:
    running = np.r_[0, np.cumsum(values, dtype=np.float64)]
    return running[starts + size] - running[starts]
