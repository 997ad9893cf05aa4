"""Infers heart rate variability (HRV) from beats whose timing is noisy.

Noise in the beats' times passes for variability, and a filter that removes it removes true
variability too. So the two are told apart by their spectra. Timing noise lengthens one interval by
what it takes from the next, and so has little slow part. A heart has a slow wander, peaks at the
rates of blood pressure's waves and of breathing, and a flat part. The posterior over the sizes of
these parts gives each figure with its uncertainty, which is large where noise could explain it.
"""

from collections.abc import Callable

import numpy as np

# Log-normal priors, as (median, standard deviation of the log).
_PRIORS = {
    # All the variation, as a share of the interval. The parts below are shares of it.
    "size": (0.04, 0.75),
    "flat": (0.15, 0.7),
    "wander": (0.7, 0.5),
    "corner_hz": (0.03, 0.6),
    "low": (0.45, 0.8),
    "low_hz": (0.1, 0.25),
    "low_width_hz": (0.025, 0.7),
    "high": (0.35, 0.7),
    "high_hz": (0.25, 0.35),
    "high_width_hz": (0.035, 0.7),
    "erratic": (1.0, 1.0),  # Past `_ERRATIC`, the flat part outweighs the others.
    # These compare the timing noise with what the beats' heights suggest, as measured on synthetic
    # video: midway up the spectrum, and from its top to its foot.
    "loudness": (1.0, 0.18),
    "tilt": (1.6, 0.35),
    # The gain of the quickest changes. It is over 1 since a real beat moves more than it
    # stretches, where `refine_beats` only stretches.
    "gain": (1.12, 0.12),
}
_MEDIANS, _SPREADS = np.array(list(_PRIORS.values())).T
_ERRATIC = 2.3  # One heart in five.
JITTER_S = 0.003  # A codec also shifts each beat, in a way that heights do not show.
_CANDIDATES, _CHAINS, _STEPS = 2048, 128, 32


def plausible_intervals(
    intervals_s: np.ndarray, noise_s: np.ndarray, *, from_video: bool = False
) -> np.ndarray:
    """Samples the true intervals between beats, given noisy ones.

    Args:
        intervals_s: The differences of the times that `refine_beats` gives, [N]. The time taken
            grows with the square of N, so give a few hundred at most.
        noise_s: Its sample of their noise, [N + 1].
        from_video: Whether the pulse may have been through a codec.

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
    noise += from_video * colour * (JITTER_S / mean_s) ** 2
    foot = (0.5 - angles / np.pi).astype(np.float32)
    noise, power = (noise + 1e-8).astype(np.float32), (observed**2).astype(np.float32)

    def spectra(latent: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Returns the heart's spectrum, the gain through which it is seen, and the noise's."""
        values = (_MEDIANS * np.exp(_SPREADS * latent)).astype(np.float32)
        x = dict(zip(_PRIORS, values.T[..., None], strict=True))
        heart = x["wander"] ** 2 * _peak(hz, x["corner_hz"])
        for part in ("low", "high"):
            apart_hz = hz - np.minimum(x[f"{part}_hz"], hz[-1])
            heart += x[part] ** 2 * _peak(apart_hz, x[f"{part}_width_hz"])
        heart = np.where(x["erratic"] > _ERRATIC, 1 + heart / 12, x["flat"] ** 2 + heart)
        loudness = x["loudness"] * np.exp(np.log(x["tilt"]) * foot)
        return x["size"] ** 2 * heart, np.exp(np.log(x["gain"]) * quickness), loudness**2 * noise

    def log_likelihood(latent: np.ndarray) -> np.ndarray:
        heart, gain, noise = spectra(latent)
        variance = gain**2 * heart + noise
        return -0.5 * (np.log(variance) + power / variance).sum(-1)

    rng = np.random.default_rng(0)
    heart, gain, noise = spectra(_sample(log_likelihood, rng))
    trusted = gain**2 * heart / (gain**2 * heart + noise)
    doubt = np.sqrt(heart * (1 - trusted)) * rng.standard_normal(heart.shape)
    return mean_s * (1 + (trusted * observed / gain + doubt) @ dct)


def _peak(apart_hz: np.ndarray, width_hz: np.ndarray) -> np.ndarray:
    """Returns a spectrum with one peak and a mean of 1."""
    spectrum = 1 / (1 + (apart_hz / width_hz) ** 2) ** 2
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
