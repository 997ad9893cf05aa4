"""Follows the phase of a noisy pulse, whose rhythm may be uneven.

Picking peaks miscounts the beats of such a pulse, and a narrow filter makes them even. Here a
hidden Markov model steps one mean beat at a time. Its state is the phase and the rate, each
relative to a steady clock. The rate swings slowly, and each beat also adds a scatter of its own.
The model runs for several sizes of both and of the noise, and the pulse decides among them.
"""

import functools
from typing import NamedTuple

import numpy as np

_PHASES = 24
_SHIFTS = np.arange(-5, 6)  # The rates, as the phases that each gains on the clock in a beat.
_SAMPLES_A_BEAT = 6
_CLOCK_S = 7.0  # The clock follows changes of rate that are slower than this.
# Standard deviations, as shares of an interval. A swing also has the beats in which it fades.
_SCATTERS = np.array([0.016, 0.045, 0.08, 0.13, 0.2])
_SWINGS = ((0.025, 10.0), (0.055, 4.0), (0.11, 8.0))
_PULSE_SHARES = np.array([0.25, 0.4, 0.55, 0.75])  # Of the power, once the noise is white.
_BAND = (0.5, 2.7)  # In multiples of the rate.
_PATHS = 48


class Phase(NamedTuple):
    """Paths that the phase may have taken, sampled from its posterior.

    Attributes:
        times_s: [N], a mean beat apart.
        cycles: [paths, N], the beats since the start. It is a whole number at each beat.
        beats_s: [B], the beats of the likeliest path.
        scatter: The variation from beat to beat, as a share of an interval.
        swing: The slower variation, likewise.
        pulse_share: How much of the signal's power is the pulse's.
    """

    times_s: np.ndarray
    cycles: np.ndarray
    beats_s: np.ndarray
    scatter: float
    swing: float
    pulse_share: float

    def rates_bpm(self, start_s: np.ndarray, end_s: np.ndarray) -> np.ndarray:
        """Returns each path's mean rate in W windows, [paths, W], over the part that it covers."""
        return np.stack([mean_rates_bpm(self.times_s, start_s, end_s, x) for x in self.cycles])


def mean_rates_bpm(
    times_s: np.ndarray, start_s: np.ndarray, end_s: np.ndarray, cycles: np.ndarray | None = None
) -> np.ndarray:
    """Counts the beats of W windows, with fractions, over the part that `times_s` covers.

    `cycles` is the count of beats at each of `times_s`. By default, each of them is a beat.
    """
    edges_s = np.clip([start_s, end_s], times_s[0], times_s[-1])
    first, last = np.interp(edges_s, times_s, np.arange(len(times_s)) if cycles is None else cycles)
    return 60 * (last - first) / np.maximum(edges_s[1] - edges_s[0], 1e-9)


def track_phase(pulse: np.ndarray, fps: float, beats_s: np.ndarray) -> Phase:
    """Samples the phase of a pulse. The same input always gives the same paths.

    Args:
        pulse: [T]. Nothing should have made its rhythm steadier.
        fps: Samples a second.
        beats_s: Twenty to a few hundred rough beats, in seconds from the first sample. Some may be
            missed or false.
    """
    times_s = _clock(beats_s)
    even = _whitened(pulse, fps, times_s)
    times_s = times_s.reshape(-1, 4)[:, 0]
    log_likelihood, log_prior = _observed(even, np.interp(times_s, beats_s, range(len(beats_s))))
    beliefs, log_evidence = _forward(log_likelihood)
    weights = np.exp(log_evidence + log_prior - (log_evidence + log_prior).max())
    weights /= weights.sum()  # [scatters, swings, shares]
    offsets = _sample_paths(beliefs, weights)

    # A step's phase holds at its middle.
    middles_s = times_s.reshape(-1, _SAMPLES_A_BEAT).mean(-1)
    clock = np.arange(len(middles_s)) + (1 - 1 / _SAMPLES_A_BEAT) / 2
    centre = np.angle(np.exp(2j * np.pi * offsets).mean(0)) / (2 * np.pi)
    usual = np.median(np.diff(offsets), 0)
    steps = usual + (np.diff(centre) - usual + 0.5) % 1 - 0.5
    likeliest = clock + centre[0] + np.r_[0, np.cumsum(steps.clip(-0.6, 0.9))]
    whole = np.arange(np.ceil(likeliest[0]), likeliest[-1])
    return Phase(
        times_s=middles_s,
        cycles=clock + offsets,
        beats_s=np.interp(whole, likeliest, middles_s),
        scatter=float(weights.sum((1, 2)) @ _SCATTERS),
        swing=float(weights.sum((0, 2)) @ np.array(_SWINGS)[:, 0]),
        pulse_share=float(weights.sum((0, 1)) @ _PULSE_SHARES),
    )


def _clock(beats_s: np.ndarray) -> np.ndarray:
    """Returns the times of a smooth clock with about as many beats, at four to each sample."""
    middles_s, intervals_s = (beats_s[1:] + beats_s[:-1]) / 2, np.diff(beats_s)
    near = np.exp(-0.5 * ((middles_s[:, None] - middles_s) / _CLOCK_S) ** 2)
    cycles = np.r_[0, np.cumsum(intervals_s * near.sum(-1) / (near @ intervals_s))]
    ticks = 4 * _SAMPLES_A_BEAT
    return np.interp(np.arange(int(cycles[-1]) * ticks) / ticks, cycles, beats_s)


def _whitened(pulse: np.ndarray, fps: float, times_s: np.ndarray) -> np.ndarray:
    """Resamples a pulse to a quarter of the clock's times, with a flat noise and unit power."""
    count = len(times_s) // 4
    spectrum = np.fft.rfft(np.interp(times_s * fps, range(len(pulse)), pulse))[: count // 2 + 1]
    multiples = np.fft.rfftfreq(count, 1 / _SAMPLES_A_BEAT).clip(0.1)
    band = (multiples > _BAND[0]) & (multiples < _BAND[1])
    between = band & (abs(multiples - multiples.round()) > 0.31)
    slope = np.polyfit(np.log(multiples[between]), np.log(abs(spectrum[between]) + 1e-30), 1)[0]
    flat = np.fft.irfft(spectrum * band * multiples**-slope, count)
    return flat / (flat.std() + 1e-30)


def _observed(even: np.ndarray, rough: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns the log likelihood, [beats, rates, shares, phases], and each share's constant."""
    harmonics = 2j * np.pi * np.array([1, 2])
    shape = np.exp(-harmonics[:, None] * rough) @ even
    shape /= np.linalg.norm(shape) / 2**0.5 + 1e-30
    within = np.arange(_SAMPLES_A_BEAT)[:, None, None] / _SAMPLES_A_BEAT
    phases = within + (np.arange(_PHASES) + (within - within.mean()) * _SHIFTS[:, None]) / _PHASES
    waves = (np.exp(phases[..., None] * harmonics) @ shape).real  # [samples, rates, phases]
    products = np.tensordot(even.reshape(-1, _SAMPLES_A_BEAT), waves, 1)[:, :, None]
    width = (_BAND[1] - _BAND[0]) / (_SAMPLES_A_BEAT / 2)
    shares, noise = _PULSE_SHARES[:, None], (1 - _PULSE_SHARES) / width
    fit = (shares**0.5 * products - shares * (waves**2).sum(0)[:, None] / 2) / noise[:, None]
    return fit, -len(even) / 2 * (1 / noise + width * np.log(noise))


@functools.cache
def _transitions() -> tuple[np.ndarray, np.ndarray]:
    """Returns those of the phase, [rates, scatters, from, to], and the rate, [swings, from, to]."""
    gaps = np.arange(_PHASES) - np.arange(_PHASES)[:, None] - _SHIFTS[:, None, None, None]
    gaps = _wrapped(gaps) / _PHASES + np.arange(-1, 2)[:, None, None, None, None]
    phase = np.exp(-0.5 * (gaps / _SCATTERS[:, None, None]) ** 2).sum(0)
    size, beats = np.array(_SWINGS).T[..., None, None]
    kept, rates = np.exp(-1 / beats), _SHIFTS / _PHASES
    # A floor keeps a rate that changes by less than its grid's step from freezing.
    variance = np.maximum(size**2 * (1 - kept**2), 0.017**2)
    rate = np.exp(-0.5 * (rates - kept * rates[:, None]) ** 2 / variance)
    phase, rate = ((x + 1e-9) / x.sum(-1, keepdims=True) for x in (phase, rate))
    return phase.astype(np.float32), rate.astype(np.float32)


def _wrapped(phases: np.ndarray) -> np.ndarray:
    return (phases + _PHASES // 2) % _PHASES - _PHASES // 2


def _forward(log_likelihood: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Runs the forward algorithm for each model.

    Returns:
        The beliefs, [beats, swings, rates, scatters, shares, phases], and the log evidence,
        [scatters, swings, shares].
    """
    phase, rate = _transitions()
    peaks = log_likelihood.max((1, 3), keepdims=True)
    likelihood = np.exp((log_likelihood - peaks).clip(-25), dtype=np.float32)[:, :, None]
    shape = (len(rate), len(_SHIFTS), len(_SCATTERS), len(_PULSE_SHARES), _PHASES)
    beliefs = np.empty((len(likelihood), *shape), np.float32)
    totals = np.empty((len(likelihood), len(rate), 1, *shape[2:4], 1), np.float32)
    prior, ones = np.ones(shape, np.float32), np.ones((_PHASES, 1), np.float32)
    for belief, total, observed in zip(beliefs, totals, likelihood, strict=True):
        np.multiply(prior, observed, belief)
        total[:] = belief.sum(1, keepdims=True) @ ones
        belief /= total
        prior = (rate.mT @ (belief @ phase).reshape(*shape[:2], -1)).reshape(shape)
    log_evidence = np.log(totals, dtype=np.float64).sum(0)[:, 0, ..., 0].swapaxes(0, 1)
    return beliefs, log_evidence + peaks.sum((0, 1, 3))


def _sample_paths(beliefs: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Samples models, and a path backwards through each. Returns [paths, beats], in cycles."""
    rng, (phase, rate) = np.random.default_rng(0), _transitions()
    models = rng.choice(weights.size, _PATHS, p=weights.ravel())
    scatter, swing, share = np.unravel_index(models, weights.shape)
    rates, phases = np.zeros((2, len(beliefs), _PATHS), int)
    onward: np.ndarray | float = 1.0
    for step in reversed(range(len(beliefs))):
        chances = (beliefs[step][swing, :, scatter, share] * onward).reshape(_PATHS, -1).cumsum(-1)
        chosen = (chances < rng.random((_PATHS, 1), np.float32) * chances[:, -1:]).sum(-1)
        rates[step], phases[step] = np.divmod(chosen, _PHASES)
        onward = phase[:, scatter, :, phases[step]] * rate[swing, :, rates[step], None]
    shifts = _SHIFTS[rates[:-1]]
    steps = shifts + _wrapped(np.diff(phases, axis=0) - shifts)
    return np.vstack([phases[:1], steps]).cumsum(0).T / _PHASES
