"""A contact sensor's signal, the labels that it gives at the frame times, and their checks."""

import dataclasses
import re
from collections.abc import Mapping
from typing import Literal, get_args

import numpy as np

from jaxppg._core.config import unknown_name
from jaxppg._core.errors import DataError
from jaxppg.datasets.recording import Flag
from jaxppg.signals.beats import find_beats, r_peak_times_s
from jaxppg.signals.filters import bandpass, running_median
from jaxppg.signals.resampling import even_times, mean_fps, nearest_indices
from jaxppg.signals.spectra import periodogram, window_starts

ReferenceKind = Literal["ppg", "ecg", "rate"]

# The facial action units that BP4D+ codes most often. Their labels are named au01, au02 and so on.
ACTION_UNITS = (1, 2, 4, 6, 7, 10, 12, 14, 15, 17, 23, 24)
PULSE_ARRIVAL_S = 0.3  # A typical time from an R peak to the pulse's peak in the face.
_EDGE_S = 0.1  # A label is held for this long past its ends, since videos often run a frame over.
_RATE_WINDOW_S = 8.0
_PEAK_BAND_HZ = (0.6, 5.0)  # A slower rhythm is taken for the pulse only on more evidence.
_FUNDAMENTAL_SHARE = 0.35
_FAINT_SHARE = 0.03
_FASTEST_BREATHING_PER_MIN = 65.0
_LENGTH_SLACK_S = 1.0
_LONGEST_GAP_S = 0.5
_LONGEST_FLAT_S = 2.0
_LONGEST_BRIDGE_S = 4.0
_CLIPPED_SHARE = 0.1


@dataclasses.dataclass(frozen=True)
class Reference:
    """A contact sensor's signal, as a dataset's reader returns it.

    Attributes:
        values: The samples, [N]. NaN where the sensor had none.
        times_s: Their times in seconds, [N]: from the first frame, or on the clock of
            `frame_times_s`. None if sample i goes with frame i.
        kind: "ppg" for a waveform that rises with blood volume, "ecg", or "rate" for bpm.
        frame_times_s: Each frame's time, where the dataset logs it. It replaces the video's own.
        others: More signals on the same times, [N] each, such as "breathing".
        guessed_timing: Whether it is only a guess that there is one sample a frame. The
            recording is then refused if their numbers differ.
    """

    values: np.ndarray
    times_s: np.ndarray | None
    kind: ReferenceKind = "ppg"
    frame_times_s: np.ndarray | None = None
    others: Mapping[str, np.ndarray] = dataclasses.field(default_factory=dict)
    guessed_timing: bool = False

    def __post_init__(self) -> None:
        for field in ("values", "times_s", "frame_times_s"):
            if getattr(self, field) is not None:
                object.__setattr__(
                    self, field, np.asarray(getattr(self, field), np.float64).ravel()
                )
        others = {name: np.asarray(x, np.float64).ravel() for name, x in self.others.items()}
        object.__setattr__(self, "others", others)
        if self.kind not in get_args(ReferenceKind):
            raise unknown_name("kind of reference", self.kind, get_args(ReferenceKind))
        for name, column in {"times": self.times_s, **others}.items():
            if column is not None and len(column) != len(self.values):
                raise DataError(
                    f"Its labels have {len(self.values)} samples, and their {name} {len(column)}. "
                    "Check that the files are whole."
                )

    def on_clock(self, frame_times_s: np.ndarray, offset_s: float = 0.0) -> "Reference":
        """Returns the signal on rising times from the first frame, without missing samples."""
        if self.times_s is None:
            times_s = self._frames_times_s(frame_times_s)
        else:
            times_s = self.times_s - (0 if self.frame_times_s is None else self.frame_times_s[0])
        keep = np.isfinite(times_s) & np.isfinite(self.values)
        latest_s = np.maximum.accumulate(np.where(keep, times_s, -np.inf))
        keep[1:] &= latest_s[1:] > latest_s[:-1]
        if keep.sum() < 2:
            raise DataError("Its label file has no usable samples. Check that it is whole.")
        others = {name: values[keep] for name, values in self.others.items()}
        return Reference(self.values[keep], times_s[keep] + offset_s, self.kind, None, others)

    def _frames_times_s(self, frame_times_s: np.ndarray) -> np.ndarray:
        """Gives each sample its frame's time."""
        samples, frames, known = len(self.values), len(frame_times_s), np.isfinite(self.values)
        if self.guessed_timing and known.sum() == frames:  # Then its empty rows are only space.
            return frame_times_s[np.cumsum(known) - 1]
        if self.guessed_timing and abs(samples - frames) > max(2, 0.01 * frames):
            raise DataError(
                f"Its label file has {samples} samples and no times, and its video has {frames} "
                "frames. Check that both are whole, or give label_rate_hz or time_column in the "
                "manifest."
            )
        beyond_s = frame_times_s[-1] + np.arange(1, samples - frames + 1) / mean_fps(frame_times_s)
        return np.concatenate([frame_times_s, beyond_s])[:samples]


def labels_at(
    reference: Reference, times_s: np.ndarray, *, beat_rates: bool = False
) -> dict[str, np.ndarray]:
    """Returns `pulse`, `heart_rate_bpm` and the other labels at `times_s`, [T] each.

    `reference` must be `on_clock`. Labels are NaN outside its span, and the rate within a long gap
    too. With `beat_rates`, a PPG's rate is that of each beat, and not the spectral peak of 8 s.
    """
    assert reference.times_s is not None
    own_s, values = reference.times_s, reference.values
    edge_s = _EDGE_S
    if reference.kind == "ppg":
        pulse = averaged_at(values, own_s, times_s)
        rate_bpm = waveform_rate_bpm(values, own_s, times_s)
        if beat_rates:
            rate_bpm = beat_rate_bpm(pulse, times_s, rate_bpm)
    elif reference.kind == "ecg":
        pulse, rate_bpm = _from_ecg(values, own_s, times_s)
    else:
        rate_bpm = np.interp(times_s, own_s, values)
        pulse = np.cos(2 * np.pi * np.cumsum(rate_bpm / 60 * np.diff(times_s, prepend=0)))
        edge_s += 1 / mean_fps(own_s)
    covered = (times_s >= own_s[0] - edge_s) & (times_s <= own_s[-1] + edge_s)
    labels = {
        "pulse": pulse,
        "heart_rate_bpm": np.where(_is_unknown(reference, times_s), np.nan, rate_bpm),
    }
    for name, x in reference.others.items():
        is_code = re.fullmatch(r"au\d\d", name)  # An action unit is on or off, so is not blended.
        labels[name] = (
            x[nearest_indices(own_s, times_s)] if is_code else averaged_at(x, own_s, times_s)
        )
    return {name: np.where(covered, x, np.nan) for name, x in labels.items()}


def _is_unknown(reference: Reference, times_s: np.ndarray) -> np.ndarray:
    """Says which times lie in a long gap of the labels, or where a waveform is long flat."""
    assert reference.times_s is not None
    known_s, longest_s = reference.times_s, _LONGEST_BRIDGE_S
    if reference.kind == "rate":  # It changes slowly, and may be logged so.
        longest_s = 3 * max(longest_s, float(np.median(np.diff(known_s))))
    else:
        values = reference.values
        known_s = known_s[np.r_[True, values[1:-1] != values[:-2], True]]
    is_long = np.r_[False, np.diff(known_s) > longest_s, False]
    return is_long[np.searchsorted(known_s, times_s)]


def beat_rate_bpm(pulse: np.ndarray, times_s: np.ndarray, rough_bpm: np.ndarray) -> np.ndarray:
    """Returns the rate of the beat that each sample of a contact pulse lies in.

    Args:
        pulse: The waveform, [T].
        times_s: Its times, [T].
        rough_bpm: Its rate over some seconds, [T]. This guides the search for beats, and stands
            in before the first, after the last, and where one was missed.
    """
    even_s, fps = even_times(times_s), mean_fps(times_s)
    if not np.all(rough_bpm > 0) or np.ptp(pulse) == 0 or len(pulse) < 2 * fps:
        return rough_bpm
    guide_bpm = np.interp(even_s, times_s, rough_bpm)
    beats_s = times_s[0] + find_beats(np.interp(even_s, times_s, pulse), fps, guide_bpm).times_s
    rates_bpm = np.concatenate([[np.nan], 60 / np.diff(beats_s), [np.nan]])
    rates_bpm = rates_bpm[np.searchsorted(beats_s, times_s)]
    return np.where(np.abs(np.log(rates_bpm / rough_bpm)) < np.log(1.5), rates_bpm, rough_bpm)


def mean_rate_bpm(rates_bpm: np.ndarray) -> float:
    """Returns the mean of the known rates, or 0 if there are none."""
    known = rates_bpm[np.isfinite(rates_bpm)]
    return float(known.mean()) if len(known) else 0.0


def averaged_at(values: np.ndarray, own_s: np.ndarray, times_s: np.ndarray) -> np.ndarray:
    """Averages a fast signal over a frame's time first, so that mains hum does not alias."""
    half = int(mean_fps(own_s) / mean_fps(times_s) / 2)
    if half > 1:
        box = np.full(2 * half + 1, 1 / (2 * half + 1))
        values = np.convolve(np.pad(values, half, mode="edge"), box, "valid")
    return np.interp(times_s, own_s, values)


def waveform_rate_bpm(values: np.ndarray, own_s: np.ndarray, times_s: np.ndarray) -> np.ndarray:
    """Returns a contact pulse's rate at `times_s`, from 24 to 300 bpm, in sliding windows.

    Devices' own rate columns wrap and freeze, so the waveform is used wherever there is one.
    """
    if np.ptp(values) == 0:
        return np.full(len(times_s), np.nan)
    fps = 20.0
    even_s = even_times(own_s, fps)
    pulse = bandpass(averaged_at(values, own_s, even_s), fps, (0.5, 5.0))
    starts, size = window_starts(len(pulse), fps, _RATE_WINDOW_S, 1.0)
    first, last = np.searchsorted(even_s[starts + size // 2], times_s[[0, -1]])
    starts = starts[max(first - 1, 0) : last + 1]
    centres_s, windows = even_s[starts + size // 2], [pulse[at : at + size] for at in starts]
    peak_bpm = np.array([fundamental_bpm(x, fps, _PEAK_BAND_HZ) for x in windows])
    lowest_bpm = running_median(np.array([_lowest_peak_bpm(x, fps) for x in windows]), 5)
    # The lowest peak is often that of breathing. But it is the pulse's if the sensor rings or the
    # heart is slow. Then the windows around it agree, or higher peaks keep in phase with it.
    doubted = peak_bpm > 1.7 * lowest_bpm
    where = np.interp(even_s, centres_s, doubted) > 0
    where[: starts[0]] = where[starts[-1] + size :] = False
    if not _has_harmonics(pulse, fps, np.interp(even_s, centres_s, lowest_bpm), where):
        usual_bpm = running_median(peak_bpm, 15)
        doubted &= (usual_bpm < 1.2 * lowest_bpm) & (lowest_bpm > 60 * _PEAK_BAND_HZ[0])
    doubted |= peak_bpm == 60 * _PEAK_BAND_HZ[0]  # The true peak is under the band.
    return np.interp(times_s, centres_s, np.where(doubted, lowest_bpm, peak_bpm))


def _lowest_peak_bpm(pulse: np.ndarray, fps: float) -> float:
    """Returns the rate of the lowest spectral peak of [T] that is not faint."""
    # Under a few cycles, a peak is the mark of the window's ends.
    rates_bpm, power = periodogram(pulse, fps, (np.clip(2.5 * fps / len(pulse), 0.35, 2), 5.0))
    is_peak = np.r_[False, (power[1:-1] > power[:-2]) & (power[1:-1] >= power[2:]), False]
    return float(rates_bpm[np.argmax(is_peak & (power > _FAINT_SHARE * power.max()))])


def _has_harmonics(pulse: np.ndarray, fps: float, rate_bpm: np.ndarray, where: np.ndarray) -> bool:
    """Says whether strong harmonics keep in phase with a rhythm over `where` [T]."""
    if not pulse[where].any():
        return False
    carrier = np.exp(2j * np.pi * np.cumsum(rate_bpm / 60 / fps))
    window = np.hanning(min(round(3 * fps * 60 / np.median(rate_bpm)), len(pulse)))
    phase = np.angle(carrier * np.convolve(pulse / carrier, window, "same"))[where]
    amplitudes = np.exp(-1j * np.outer([2, 3, 4], phase)) @ pulse[where] / where.sum()
    second, third, fourth = 2 * np.abs(amplitudes) ** 2 / np.mean(pulse[where] ** 2)
    chance = fps / where.sum()  # A short stretch may keep in phase with anything.
    # Breathing can keep in step with the heart, but then gives only odd or only even harmonics.
    has_both = min(third, max(second, fourth)) > 0.005 + 0.2 * chance
    is_no_breath = has_both or np.median(rate_bpm[where]) > _FASTEST_BREATHING_PER_MIN
    return bool(is_no_breath and second + third + fourth > 0.25 + chance)


def fundamental_bpm(
    pulse: np.ndarray, fps: float, band_hz: tuple[float, float], step_bpm: float = 0.1
) -> float:
    """Returns the rate of the highest spectral peak of [T], or half of it if that is a peak too."""
    rates_bpm, power = periodogram(pulse, fps, band_hz, step_bpm)
    peak_bpm = rates_bpm[power.argmax()]
    # In a slow pulse with a strong notch, the second harmonic can be the highest peak.
    near_half = np.flatnonzero(np.abs(rates_bpm - peak_bpm / 2) <= 3)
    if len(near_half) > 2:
        best = near_half[power[near_half].argmax()]
        if near_half[0] < best < near_half[-1] and power[best] > _FUNDAMENTAL_SHARE * power.max():
            return float(peak_bpm / 2)
    return float(peak_bpm)


def _from_ecg(
    values: np.ndarray, own_s: np.ndarray, times_s: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Returns a cosine with one cycle a beat, to stand for the pulse, and the beats' rate."""
    fps = 1 / float(np.median(np.diff(own_s)))
    if fps < 50:
        raise DataError(f"Its ECG has {fps:.3g} samples a second. Finding beats needs 50 or more.")
    even_s = even_times(own_s, fps)
    beats_s = own_s[0] + r_peak_times_s(np.interp(even_s, own_s, values), fps)
    if len(beats_s) < 3:
        raise DataError("No heartbeats were found in its ECG. Check that it is not flat.")
    intervals_s = np.diff(beats_s)
    # A missed beat or a dropout leaves a long interval, which holds more than one cycle.
    around = np.lib.stride_tricks.sliding_window_view(np.pad(intervals_s, 4, "symmetric"), 9)
    cycles = np.maximum(1, np.floor(intervals_s / np.median(around, -1) + 0.25))
    rates_hz = cycles / intervals_s
    peaks_s = beats_s + PULSE_ARRIVAL_S
    phase = np.interp(times_s, peaks_s, np.concatenate([[0], np.cumsum(cycles)]))
    phase += rates_hz[0] * np.minimum(times_s - peaks_s[0], 0)
    phase += rates_hz[-1] * np.maximum(times_s - peaks_s[-1], 0)
    rate_bpm = np.interp(times_s, beats_s[:-1] + intervals_s / 2, 60 * rates_hz)
    return np.cos(2 * np.pi * phase), rate_bpm


def check_reference(reference: Reference, frame_times_s: np.ndarray) -> list[Flag]:
    """Flags labels that are short, flat, clipped or have gaps. They must be `on_clock`."""
    assert reference.times_s is not None
    times_s, values, flags = reference.times_s, reference.values, []
    step_s = float(np.median(np.diff(times_s)))
    uncovered_s = np.maximum([times_s[0], frame_times_s[-1] - times_s[-1]], 0).sum()
    if uncovered_s > _LENGTH_SLACK_S + step_s:
        message = f"The labels miss {uncovered_s:.1f} s of the video, which was left out."
        flags.append(Flag("truncated", message))
    during = (times_s[1:] > 0) & (times_s[:-1] < frame_times_s[-1])
    gap_s = np.diff(times_s)[during].max(initial=0)
    if gap_s > _LONGEST_GAP_S + step_s:
        flags.append(Flag("gaps", f"The labels have a gap of {gap_s:.1f} s."))
    if reference.kind == "rate" or not during.any():
        return flags

    times_s, values = times_s[1:][during], values[1:][during]
    changes_s = np.concatenate([times_s[:1], times_s[1:][np.diff(values) != 0], times_s[-1:]])
    flat_s = np.diff(changes_s).max()
    clipped = max(np.mean(values == values.max()), np.mean(values == values.min()))
    if flat_s > _LONGEST_FLAT_S or np.ptp(values) == 0:
        flags.append(Flag("flat", f"The labels are flat for {flat_s:.1f} s."))
    elif reference.kind == "ppg" and clipped > _CLIPPED_SHARE:
        flags.append(Flag("clipped", f"{clipped:.0%} of the label samples lie at one limit."))
    return flags


def check_video_length(
    logged_s: np.ndarray | None, reference: Reference, frame_times_s: np.ndarray
) -> list[Flag]:
    """Compares the video with the log of its frames' times, or else with labels `on_clock`."""
    assert reference.times_s is not None
    length_s = frame_times_s[-1]
    if logged_s is not None:
        missing_s, slack_s = np.nanmax(logged_s) - logged_s[0] - length_s, _LENGTH_SLACK_S
    else:
        # A sensor is often stopped a little after the camera.
        missing_s, slack_s = reference.times_s[-1] - length_s, _LENGTH_SLACK_S + 0.05 * length_s
    if missing_s <= slack_s or reference.kind == "rate":
        return []
    message = (
        f"The video ends after {length_s:.1f} s, which is {missing_s:.1f} s before its labels."
    )
    return [Flag("truncated", message)]
