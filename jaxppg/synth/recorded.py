"""Pulses from contact recordings, as McDuff et al. drive their avatars. Each keeps its own rate."""

import functools
from collections.abc import Sequence
from pathlib import Path

import jax
import numpy as np
from scipy.ndimage import median_filter

from jaxppg._core.errors import DataError
from jaxppg._core.tables import read_table
from jaxppg.signals.beats import find_beats, normal_intervals
from jaxppg.signals.filters import bandpass
from jaxppg.signals.spectra import peak_rate_bpm, window_starts
from jaxppg.synth.pool import Pool
from jaxppg.synth.scene import RECORDING_HZ as _HZ

_PULSE_NAMES = ("pleth", "ppg", "bvp", "pulse")
_TIME_NAMES = ("time_s", "time", "t")
_BREATH_NAMES = ("resp", "breathing", "respiration")
_RATE_BAND_HZ = (0.6, 3.6)
_SHORTEST_S = 4.0
_MIN_LIKENESS = 0.8  # Of a sound beat to the recording's mean beat.


def pack_recordings(files: Sequence[Path], needed_s: float) -> Pool:
    """Reads the tables that hold `needed_s` of pulse or more."""
    with jax.ensure_compile_time_eval():  # `sample_pulse` may read them while it is traced.
        return Pool.of(series=[read_recording(path) for path in usable_files(files, needed_s)])


def usable_files(files: Sequence[Path], needed_s: float) -> list[Path]:
    """Lists the tables that `pack_recordings` packs, in its order."""
    found = zip(files, map(read_recording, files), strict=True)
    usable = [path for path, its in found if its and len(its["pulse"]) / _HZ >= needed_s]
    if not usable:
        raise DataError(
            f"No table in 'pulse.recordings_dir' ({files[0].parent}) holds {needed_s:g} s of "
            "pulse. Give it tables with the columns 'Time [s]' and 'PLETH' (or 'PPG'), or make "
            "'duration_s' shorter."
        )
    return usable


@functools.lru_cache(maxsize=256)
def read_recording(path: Path) -> dict[str, np.ndarray] | None:
    """Reads a table's signals. One with no waveform, such as a table of rates, gives None."""
    table = read_table(path, expect=_PULSE_NAMES + _TIME_NAMES)
    pulse_column, time_column = table.find(*_PULSE_NAMES), table.find(*_TIME_NAMES)
    if pulse_column is None:
        return None
    if time_column is None:
        raise DataError(f"{path} has a pulse but no times. Add a column 'Time [s]'.")
    stated_s = table.numbers(time_column)
    stated_s = stated_s[np.isfinite(stated_s)]
    span_s = stated_s[-1] - stated_s[0] if len(stated_s) else 0
    if span_s < _SHORTEST_S or len(stated_s) / span_s < 15:
        return None

    def column(index: int, band_hz: tuple[float, float]) -> np.ndarray:
        # Exports round their times, so only the first and the last are trusted.
        values = table.numbers(index)
        known, hz = np.flatnonzero(np.isfinite(values)), (len(stated_s) - 1) / span_s
        if not len(known) or np.ptp(values[known]) == 0:
            return np.zeros(int(span_s * _HZ))
        filled = np.interp(np.arange(len(values)), known, values[known])
        filtered = bandpass(filled, hz, (band_hz[0], min(band_hz[1], 0.45 * hz)))
        scaled = filtered / np.ptp(np.percentile(filtered, [2, 98]))
        return np.interp(np.arange(int(span_s * _HZ)) / _HZ, np.arange(len(values)) / hz, scaled)

    pulse, breath_column = column(pulse_column, (0.3, 10.0)), table.find(*_BREATH_NAMES)
    if not pulse.any():
        raise DataError(f"The pulse in {path} is flat. Take the file out of the folder.")
    breathing = 0 * pulse if breath_column is None else 2 * column(breath_column, (0.07, 1.0))
    phase, spoilt = _follow_beats(pulse, path)
    signals = {
        "pulse": pulse,
        "phase": phase,
        "rate_bpm": 60 * _HZ * np.gradient(phase),
        "breathing": breathing.clip(-1, 1),
        # The samples so far at which the sensor had slipped, so that the phase is a guess.
        "spoilt_before": np.cumsum(spoilt),
    }
    return {name: values.astype(np.float32) for name, values in signals.items()}


def _follow_beats(pulse: np.ndarray, path: Path) -> tuple[np.ndarray, np.ndarray]:
    starts, size = window_starts(len(pulse), _HZ, 8.0, 4.0)
    rates_bpm = peak_rate_bpm(pulse[starts[:, None] + np.arange(size)], _HZ, _RATE_BAND_HZ)
    # A slipping sensor makes slow swings that outweigh the pulse for some seconds.
    rates_bpm = median_filter(rates_bpm, 11, mode="nearest")
    samples = np.arange(len(pulse))
    found = find_beats(pulse, _HZ, np.interp(samples, starts + size / 2, rates_bpm))
    beats = _HZ * found.times_s
    if len(beats) < 2:
        raise DataError(f"No beats were found in {path}. Take the file out of the folder.")
    unsound = np.isnan(normal_intervals(found.times_s, found.likeness >= _MIN_LIKENESS))
    spoilt = unsound[(np.searchsorted(beats, samples) - 1).clip(0, len(unsound) - 1)]
    # Two more beats at each end, so that the phase keeps rising to the last sample.
    before, after = 3 * beats[0] - 2 * beats[1], 3 * beats[-1] - 2 * beats[-2]
    counts = np.array([-2, *range(len(beats)), len(beats) + 1])
    return np.interp(samples, [before, *beats, after], counts), spoilt
