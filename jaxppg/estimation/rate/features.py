"""Cuts a trace into windows, and computes each one's rate and the features of its quality."""

import dataclasses

import numpy as np

from jaxppg._core.records import MAX_GAP_S
from jaxppg.estimation.bvp.trace import Trace
from jaxppg.estimation.rate.artifacts import find_artifacts
from jaxppg.estimation.rate.beats import FPS as FPS, Beats, count_beats
from jaxppg.estimation.rate.key_frames import follows_key_frames
from jaxppg.signals.filters import bandpass, standardize
from jaxppg.signals.resampling import resample
from jaxppg.signals.spectra import window_starts
from jaxppg.signals.tracking import SEARCH_BPM, Spectrogram, Track, spectrogram, track_rate

WINDOW_S = 10.0
HOP_S = 1.0
MIN_DURATION_S = 8.0
RATE_RANGE_BPM = (30, 220)
MIN_FPS = 7.0  # Slower, and 200 bpm would alias to another rate.
MIN_BRIGHTNESS = 0.08  # Of the face's brightest channel.
BAND_HZ = (0.5, 7.0)

_MIN_FACE_S = MIN_DURATION_S - 0.5  # Finding the face may take the first few frames.
_AGREEMENT_BPM = 5.0
_SLOW_BPM = 50.0
_NEARBY_BPM, _CLEAR_MARGIN_DB = 40.0, 4.0
_SKIN_TOP_HZ = 4.0
_ENOUGH_AGREEMENT = 0.3  # More would favour flicker, and count against dark skin's faint pulse.
_OVERTONE_REACH = 7  # Windows on each side.


@dataclasses.dataclass(frozen=True)
class WindowFeatures:
    """The pulse on N even times, and the rate and features of each of its W windows."""

    times_s: np.ndarray  # [N], at `FPS`
    pulse: np.ndarray  # [N], band-passed; 0 where there is no face
    has_face: np.ndarray  # [N] bool
    beats: Beats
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

    def spectra_of(other: np.ndarray) -> Spectrogram:
        return spectrogram(
            bandpass(even(other) * seen, FPS, band_hz), FPS, starts, size, search_bpm
        )

    rate_bpm = track.rate_bpm
    features = _spectral_features(track)
    pos_features = {}
    if faces.colour_pulse.any():
        second = track_rate(spectra_of(faces.colour_pulse), np.ones(len(starts)))
        agreed = np.where(abs(second.rate_bpm - rate_bpm) <= _AGREEMENT_BPM / 2, 1, np.nan)
        pos_features = {name: agreed * value for name, value in _spectral_features(second).items()}
        if not rates_itself:
            rejections["unconfirmed"] = np.isnan(agreed)
    windows = {"start_s": start_s, "end_s": end_s, "rate_bpm": rate_bpm, "confidence": confidence}
    beats = count_beats(faces, times_s, pulse, seen, **windows)
    rate_bpm = np.where(np.isfinite(beats.rate_bpm), beats.rate_bpm, rate_bpm)
    if rates_itself:
        # On synthetic people the odds of a right rate barely move until confidence nears 0.5.
        features["confidence_cubed"] = confidence**3
        # A rhythm filter makes a clear peak of anything, and of drift most of all.
        plain = spectra if faces.unfiltered is None else spectra_of(faces.unfiltered[:, 0])
        features["unfiltered_margin_db"] = margin_db = _margin_db(plain, track.rate_bpm)
        features["pace"] = _pace(track.rate_bpm, np.maximum(_CLEAR_MARGIN_DB - margin_db, 0))
        # A network may weigh noise into a rhythm. These signals' weights were not its to choose.
        shown_hz = (band_hz[0], _SKIN_TOP_HZ / speeds.min())
        skin = (bandpass(even(x).T * seen, FPS, shown_hz) * seen for x in _skin_signals(faces))
        agreement = np.mean([_agreement(pulse, signals, starts, size) for signals in skin], 0)
        features["skin_agreement"] = np.minimum(agreement, _ENOUGH_AGREEMENT)
        # In a faster copy, a slow rate looks like a usual one, and is believed too readily.
        speed = np.ones(len(faces.times_s)) if faces.speed is None else faces.speed
        sped_up = mean(even(1.0 * (speed > 1)))
        features |= {"own_speed": 1 - sped_up, "slow_agreement": sped_up * agreement}
        # Noise that passes for a rhythm in these ways can pass for uneven beats too.
        shared = ("skin_agreement", "own_speed", "slow_agreement")
        beats = beats._replace(features=beats.features | {name: features[name] for name in shared})
    if np.isfinite(faces.stated_bpm).any():
        rate_bpm = mean(even(np.nan_to_num(faces.stated_bpm)))
        rejections["unconfirmed"] = abs(rate_bpm - track.rate_bpm) > _AGREEMENT_BPM
    if faces.own_pulse is not None:
        spectra, judged_bpm = spectra_of(faces.own_pulse), rate_bpm
        rate_bpm = track_rate(spectra, confidence).rate_bpm
        rejections["unconfirmed"] = abs(rate_bpm - judged_bpm) > _AGREEMENT_BPM / 2
    # A rate beyond the Nyquist rate shows as its mirror image, so neither can be told.
    rejections["low_frame_rate"] |= 60 * FPS * frames < (rate_bpm + RATE_RANGE_BPM[1]) * seen_count
    artifacts = find_artifacts(faces, FPS, start_s, size, track.rate_bpm)
    rejections |= {"flicker": artifacts.flicker, "motion": artifacts.motion}
    rejections["key_frames"] = follows_key_frames(trace, start_s, end_s, track.rate_bpm)
    # The top of a slope that runs out of the search is no peak.
    rejections["unclear"] = (track.rate_bpm < search_bpm[0] + 1) | (
        track.rate_bpm > search_bpm[1] - 1
    )
    # The track may hold a rate through a window whose own highest peak is at another.
    rejections["unclear"] |= (track.margin_db < 0) & np.isnan(beats.rate_bpm)
    if faces.unfiltered is not None:
        plain, colour = even(faces.unfiltered[:, 0]) * seen, even(faces.colour_pulse) * seen
        rejections["unclear"] |= _is_overtone(plain, colour, starts, size, rate_bpm)
    return WindowFeatures(
        times_s=times_s,
        pulse=pulse,
        has_face=seen,
        beats=beats,
        start_s=start_s,
        end_s=end_s,
        spectra=spectra,
        rate_bpm=rate_bpm,
        features=features,
        pos_features=pos_features,
        rejection=np.select(list(rejections.values()), list(rejections), ""),
        flickers=artifacts.strong_flicker,
    )


def _is_overtone(
    unfiltered: np.ndarray, colour: np.ndarray, starts: np.ndarray, size: int, rate_bpm: np.ndarray
) -> np.ndarray:
    """Tells where a rate may be twice the pulse's.

    Slow motion can hide a pulse's first harmonic from a network, which then follows the second.
    The third shows at 1.5 times the rate. At half of it the first shows too, or POS's pulse has
    noise enough to bury it.
    """
    multiples = np.array([[0.5, 0.3, 0.35, 0.65, 0.7], [1.5, 1.25, 1.3, 1.7, 1.75]])
    multiples = np.vstack([multiples, [1.0, 0.4, 0.45, 0.55, 0.6]])
    tapered = np.stack([unfiltered, colour])[:, starts[:, None] + np.arange(size)] * np.hanning(
        size
    )
    spectra = abs(np.fft.rfft(tapered, 1024))[[0, 0, 1]] ** 2
    bins = np.rint(rate_bpm[:, None] * multiples[:, None] / 60 / FPS * 1024).astype(int)
    power = np.take_along_axis(spectra, bins.clip(0, 512), -1)
    near = np.apply_along_axis(np.convolve, 1, power, np.ones(2 * _OVERTONE_REACH + 1))
    near = near[:, _OVERTONE_REACH:-_OVERTONE_REACH] + 1e-30
    first, third, over_noise = near[..., 0] / near[..., 1:].mean(-1)
    suspect = ((first > 4) & (third > 4)) | ((over_noise < 0.3) & (third > 1.7))
    return suspect & (rate_bpm >= 2 * RATE_RANGE_BPM[0])


def _margin_db(spectra: Spectrogram, rate_bpm: np.ndarray) -> np.ndarray:
    """Returns how far each window's power at its rate stands above that at other rates nearby."""
    rates_bpm, shares = spectra
    apart_bpm = abs(rates_bpm - rate_bpm[:, None])
    own = apart_bpm <= _AGREEMENT_BPM
    near = apart_bpm < np.minimum(_NEARBY_BPM, rate_bpm[:, None] - 12)  # Short of its overtone.
    peak, rival = ((shares * kept).max(-1) + 1e-12 for kept in (own, near & ~own))
    return (10 * np.log10(peak / rival)).clip(-9, 9)


def _skin_signals(faces: Trace) -> tuple[np.ndarray, np.ndarray]:
    """Returns signals that rise with blood, [T, K]: red over green, and each patch's darkness."""
    colours = np.log(faces.skin + 0.01)
    darkness = -colours[:, 1:2]
    if faces.patches is not None:
        darkness = -np.log(faces.patches[:, 1:-1, 1:-1].astype(np.float32) + 0.02)
    redness = (colours[:, :1] - colours[:, 1:2]) * (not faces.is_grey)
    return redness, darkness.reshape(len(darkness), -1)


def _agreement(pulse: np.ndarray, signals: np.ndarray, starts: np.ndarray, size: int) -> np.ndarray:
    """Returns Fisher's z of each window's median correlation of a pulse [N] with [K, N]."""
    windows = (slice(start, start + size) for start in starts)
    each = [standardize(signals[:, x]) @ standardize(pulse[x]) / size for x in windows]
    return np.arctanh(np.median(each, -1).clip(-0.95, 0.95))


def _spectral_features(track: Track) -> dict[str, np.ndarray]:
    margin_db = track.margin_db.clip(-15, 15)
    pace = _pace(track.rate_bpm, 15 - margin_db)
    return {"snr_db": track.snr_db.clip(-15, 15), "margin_db": margin_db, "pace": pace}


def _pace(rate_bpm: np.ndarray, shortfall_db: np.ndarray) -> np.ndarray:
    """Asks more margin of a slow rate, since drift and breathing give clear peaks there."""
    return np.minimum(np.log(rate_bpm / _SLOW_BPM), 0) * shortfall_db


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
