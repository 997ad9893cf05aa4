"""Infers heart rate variability (HRV) from beats whose timing is noisy.

Noise in the beats' times passes for variability, and a filter that removes it removes true
variability too. So the two are told apart by their spectra. Timing noise lengthens one interval by
what it takes from the next, and so has no slow part. A heart has a slow wander, a peak at the rate
of breathing, and a flat part. The posterior over the sizes of these parts gives each figure with
its uncertainty, which is large where noise could explain the figure.
"""

import math
from collections.abc import Callable

import numpy as np

# Log-normal priors, as (median, standard deviation of the log). Sizes are shares of the interval.
_PRIORS = np.array(
    [
        (0.02, 1.1),  # The flat part.
        (0.03, 0.7),  # The slow wander,
        (0.03, 0.6),  # and its corner, in Hz.
        (0.02, 1.0),  # The peak,
        (0.2, 0.5),  # and its frequency, in Hz.
        (0.9, 0.25),  # The timing noise, over what the beats' heights suggest.
        # The gain of the quickest changes. It is over 1 since a real beat moves more than it
        # stretches, where `refine_beats` only stretches.
        (1.25, 0.15),
    ]
)
_DAMPING = 0.45  # What a network takes from that gain in noisy video, in nats.
_JITTER_S = 0.007  # A codec and a network also shift each beat, in a way that heights do not show.
_PEAK_WIDTH_HZ = 0.02
_CANDIDATES, _CHAINS, _STEPS = 1024, 128, 24


def plausible_intervals(
    intervals_s: np.ndarray, noise_s: np.ndarray, *, damped: bool = False
) -> np.ndarray:
    """Samples the true intervals between beats, given noisy ones.

    Args:
        intervals_s: The differences of the times that `refine_beats` gives, [N]. The time taken
            grows with the square of N, so give a few hundred at most.
        noise_s: Its sample of their noise, [N + 1].
        damped: Whether a network read the pulse, which weakens the quickest changes when noisy.

    Returns:
        Samples from the posterior, [128, N]. The same input always gives the same samples.
    """
    count, mean_s = len(intervals_s), float(intervals_s.mean())
    angles = np.pi * np.arange(1, count) / count
    dct = np.sqrt(2 / count) * np.cos(np.outer(angles, np.arange(count) + 0.5))
    observed = dct @ intervals_s / mean_s
    # The spectrum that white noise in the pulse leaves in the intervals. The ends add a flat part.
    colour = (2 - 2 * np.cos(angles) + 2 / count) * 3 / (2 + np.cos(angles))
    quick = angles > np.pi / 3  # Slower changes of height are mostly the heart's own.
    noise = colour * np.mean(((dct @ np.diff(noise_s) / mean_s) ** 2 / colour)[quick])
    hz = (angles / (2 * np.pi * mean_s)).astype(np.float32)
    quickness = np.sin(angles / 2, dtype=np.float32) ** 2
    noise += damped * colour * (_JITTER_S / mean_s) ** 2
    kept = math.exp(-damped * _DAMPING * math.tanh(noise[-1] ** 0.5 / 0.2))
    noise, power = (noise + 1e-8).astype(np.float32), (observed**2).astype(np.float32)

    def spectra(latent: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Returns the heart's spectrum, the gain through which it is seen, and the noise's."""
        values = (_PRIORS[:, 0] * np.exp(_PRIORS[:, 1] * latent)).astype(np.float32)
        flat, slow, corner_hz, peak, peak_hz, loudness, gain = values.T[..., None]
        wander = 1 / (1 + (hz / corner_hz) ** 2) ** 2
        bump = 1 / (1 + ((hz - np.minimum(peak_hz, hz[-1])) / _PEAK_WIDTH_HZ) ** 2) ** 2
        heart = flat**2 + slow**2 * _unit_mean(wander) + peak**2 * _unit_mean(bump)
        return heart, (kept * gain) ** quickness, loudness**2 * noise

    def log_likelihood(latent: np.ndarray) -> np.ndarray:
        heart, gain, noise = spectra(latent)
        variance = gain**2 * heart + noise
        return -0.5 * (np.log(variance) + power / variance).sum(-1)

    rng = np.random.default_rng(0)
    heart, gain, noise = spectra(_sample(log_likelihood, rng))
    trusted = gain**2 * heart / (gain**2 * heart + noise)
    doubt = np.sqrt(heart * (1 - trusted)) * rng.standard_normal(heart.shape)
    return mean_s * (1 + (trusted * observed / gain + doubt) @ dct)


def _unit_mean(spectrum: np.ndarray) -> np.ndarray:
    return spectrum / spectrum.mean(-1, keepdims=True)


def _sample(
    log_likelihood: Callable[[np.ndarray], np.ndarray], rng: np.random.Generator
) -> np.ndarray:
    """Samples a posterior whose prior is the standard normal: resampling, and then Metropolis."""
    latent = rng.standard_normal((_CANDIDATES, len(_PRIORS)))
    scores = log_likelihood(latent).astype(np.float64)
    weights = np.exp((scores - scores.max()) / 2)  # Tempered, so that the chains start apart.
    chosen = rng.choice(_CANDIDATES, _CHAINS, p=weights / weights.sum())
    latent, scores = latent[chosen], scores[chosen]
    for _ in range(_STEPS):
        # These steps of Crank and Nicolson's keep the prior, so only the likelihood judges them.
        steps = rng.random(latent.shape) ** 3
        tried = np.sqrt(1 - steps**2) * latent + steps * rng.standard_normal(latent.shape)
        tried_scores = log_likelihood(tried)
        taken = tried_scores - scores > -rng.exponential(size=_CHAINS)
        latent[taken], scores[taken] = tried[taken], tried_scores[taken]
    return latent
