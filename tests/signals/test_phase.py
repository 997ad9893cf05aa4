import numpy as np
import pytest

from jaxppg.signals.phase import track_phase

TIMES_S = np.arange(1800) / 30


def followed(lengths, noise, seed=0):
    """The phase of a noisy pulse with these log intervals, from rough beats that are even."""
    beats_s = np.cumsum(0.7 * np.exp(lengths)) - 1
    cycles = np.interp(TIMES_S, beats_s, np.arange(len(beats_s)))
    pulse = np.cos(2 * np.pi * cycles) + 0.3 * np.sin(4 * np.pi * cycles)
    pulse += noise * np.random.default_rng(seed).normal(size=len(pulse))
    inside_s = beats_s[(beats_s > 0.5) & (beats_s < 59)]
    rough_s = inside_s + 0.08 * np.random.default_rng(1).normal(size=len(inside_s))
    rough_s = np.delete(np.sort(rough_s), 30)  # And one is missed.
    return track_phase(pulse, 30.0, rough_s), beats_s


@pytest.mark.parametrize(("spread", "low", "high"), [(0.01, 0, 0.03), (0.2, 0.11, 0.21)])
def test_scatter_is_the_hearts_own_and_not_the_noise(spread, low, high):
    for seed in range(3):
        lengths = spread * np.random.default_rng([2, seed]).normal(size=100)
        assert low < followed(lengths, 0.8, seed)[0].scatter < high


def test_a_slow_swing_is_no_scatter_and_every_beat_is_counted():
    phase, beats_s = followed(0.15 * np.sin(np.arange(100) * 0.44), 0.8)
    assert phase.swing > 0.09 and phase.scatter < 0.05
    nearest = abs(phase.beats_s[:, None] - beats_s).argmin(-1)
    assert (np.diff(nearest) == 1).all()
    assert np.std(phase.beats_s - beats_s[nearest]) < 0.04

    start_s = np.arange(5.0, 45.0)
    first, last = np.interp([start_s, start_s + 10], beats_s, np.arange(100))
    counted_bpm = phase.rates_bpm(start_s, start_s + 10).mean(0)
    np.testing.assert_allclose(counted_bpm, 6 * (last - first), atol=1.5)


def test_a_flat_pulse_gives_finite_paths():
    phase = track_phase(np.zeros(900), 30.0, np.arange(1.0, 29.0))
    assert np.isfinite(phase.cycles).all() and (np.diff(phase.beats_s) > 0).all()
