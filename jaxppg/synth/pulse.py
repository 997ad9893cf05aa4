"""Synthetic pulses, as [T] at the frame times. A pulse rises with blood volume."""

import dataclasses
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxppg._core.errors import ConfigError, DataError
from jaxppg._core.numerics import exact_matmul
from jaxppg.synth.folders import TABLES, find_files
from jaxppg.synth.fusion import once
from jaxppg.synth.pool import Pool
from jaxppg.synth.ranges import Range, Ranges, check_fields
from jaxppg.synth.sampling import Sampler, cycles, smooth_noise
from jaxppg.synth.scene import RECORDING_HZ, Physiology, recoil

_MAX_SPOILT_SHARE = 0.05
_CANDIDATES = 64  # Stretches of the recordings that a clip compares.
_MIN_BANDWIDTH_BPM = 1.0  # One rate, or equal rates, would give a kernel of no width.
_QUANTILES = np.linspace(0, 1, 513, dtype=np.float32)


def kde_bandwidth_bpm(rates_bpm: Sequence[float]) -> float:
    """Returns the bandwidth of a Gaussian KDE of the rates, by Scott's rule."""
    spread = float(np.std(rates_bpm, ddof=1)) if len(rates_bpm) > 1 else 0.0
    return max(spread * len(rates_bpm) ** -0.2, _MIN_BANDWIDTH_BPM)


def rate_quantiles(limits: Range, kde_rates_bpm: Sequence[float] = ()) -> np.ndarray:
    """Returns even quantiles of the rates in `limits`: of a KDE, or else of a uniform draw."""
    edges = np.linspace(*limits, 1025)
    density = np.ones(len(edges) - 1)
    if len(kde_rates_bpm):
        gaps = (edges[1:] + edges[:-1]) / 2 - np.clip(kde_rates_bpm, *limits)[:, None]
        kernels = np.exp(-0.5 * (gaps / kde_bandwidth_bpm(kde_rates_bpm)) ** 2)
        density = np.sum(kernels / kernels.sum(1, keepdims=True), 0)
    cumulative = np.r_[0, np.cumsum(density)] / density.sum()
    return np.interp(_QUANTILES.clip(1e-4, 1 - 1e-4), cumulative, edges).astype(np.float32)


_BREATH_VARIATION = 0.1


@dataclasses.dataclass(frozen=True)
class PulseConfig:
    """Sets the pulse's waveform, rate and strength. A pair is a range that each clip samples."""

    model: Literal["benezeth", "four_landmark", "recorded"] = "benezeth"
    recordings_dir: str | None = None  # Tables of contact PPG, for the model "recorded".
    rate_bpm: Range = (50.0, 120.0)
    kde_rates_bpm: tuple[float, ...] = ()  # Where given, rates come from the KDE of these.
    absent: float = 0.0  # The share of clips with no pulse.
    strength: Range = (0.006, 0.014)  # Trough to peak, in the linear green light of type II skin.
    drift: Range = (0.01, 0.04)  # The rate's slow wander, as a relative standard deviation.
    beat_variation: Range = (0.005, 0.025)  # Its change from beat to beat, likewise.
    surge: Range = (0.0, 0.0)  # Its dips and rises of a few seconds, as after a sigh or a fright.
    filling: Range = (0.0, 0.0)  # A longer beat is a taller one, by this power of its length.
    breaths_per_min: Range = (12.0, 24.0)
    # What a breath does to the pulse: Benezeth et al.'s C1, C2 and C3.
    breath_baseline: Range = (0.02, 0.15)
    breath_amplitude: Range = (0.01, 0.12)
    breath_swing_bpm: Range = (0.5, 4.0)
    noise: Range = (0.0, 0.02)
    # The shares of clips with each uneven rhythm, which add up to 1 at most.
    variable_share: float = 0.0  # A regular heart that varies much from beat to beat.
    paced_share: float = 0.0  # Swung widely by slow, deep breaths.
    premature_share: float = 0.0  # Some beats come early, and a pause follows each.
    irregular_share: float = 0.0  # Each interval is independent, as in atrial fibrillation.

    def __post_init__(self) -> None:
        check_fields(self, "pulse.", _LIMITS)
        if self.model == "recorded" and not self.recordings_dir:
            raise ConfigError("The pulse model 'recorded' needs 'pulse.recordings_dir'. Set it.")
        if sum(self.rhythm_shares) > 1 + 1e-9:
            raise ConfigError(
                f"The shares of the pulse's uneven rhythms add up to {sum(self.rhythm_shares):g}. "
                "Lower them to a sum of 1 at most."
            )
        if self.model == "recorded" and any(self.rhythm_shares):
            raise ConfigError(
                "A recorded pulse keeps its own rhythm. Set the shares of the uneven rhythms to 0, "
                "or choose another 'pulse.model'."
            )

    @property
    def rhythm_shares(self) -> tuple[float, float, float, float]:
        """The shares of variable, paced, premature and irregular rhythms."""
        return self.variable_share, self.paced_share, self.premature_share, self.irregular_share

    def ranges(self) -> Ranges:
        """Returns the config as arrays. The distribution of the rate becomes its quantiles."""
        return Ranges.of(
            self,
            rate_quantiles=rate_quantiles(self.rate_bpm, self.kde_rates_bpm),
            rhythm_shares=np.array(self.rhythm_shares, np.float32),
            four_landmark=self.model == "four_landmark",
        )

    def recordings(self, needed_s: float = 0.0) -> Pool | None:
        """Reads the recordings that last `needed_s` or more, if the model is "recorded"."""
        if self.model != "recorded":
            return None
        from jaxppg.synth.recorded import pack_recordings  # It loads SciPy.

        return pack_recordings(self.files(), needed_s)

    def files(self) -> list[Path]:
        """Lists the recordings that the pulse is read from."""
        if self.model != "recorded" or not self.recordings_dir:
            return []
        return list(find_files((self.recordings_dir,), TABLES, "pulse.recordings_dir"))


_LIMITS = {
    "rate_bpm": (25, 260),
    "kde_rates_bpm": (1, 400),
    "absent": (0, 1),
    "strength": (0, 0.5),
    "drift": (0, 0.3),
    "beat_variation": (0, 0.2),
    "surge": (0, 0.5),
    "filling": (0, 3),
    "breaths_per_min": (3, 70),
    "breath_baseline": (0, 2),
    "breath_amplitude": (0, 0.9),
    "breath_swing_bpm": (0, 20),
    "noise": (0, 1),
}


def sample_pulse(
    key: jax.Array,
    config: PulseConfig,
    frames: int,
    fps: ArrayLike,
    *,
    recordings: Pool | None = None,
) -> Physiology:
    """Samples a pulse, with its true heart rate and the breathing that goes with it.

    The models are those of Benezeth et al. (2024), Wang and Chahl (2024) and, for recorded
    waveforms, McDuff et al. (2022). It works under `jit` and `vmap`.

    Args:
        key: A JAX random key.
        config: The model, and the ranges to sample from. It is static under `jit`.
        frames: The number of samples, T. It is static too.
        fps: Samples a second.
        recordings: For the model "recorded", a face bank's `recordings`. Without them, the
            tables are read while tracing and become constants of the program.

    Returns:
        Signals of shape [T]. The pulse has zero mean, and is about 1 from trough to peak. In the
        share `config.absent` of calls it is zero, and the heart rate is NaN.
    """
    recordings = (recordings or config.recordings()) if config.model == "recorded" else None
    check_length(frames, fps, recordings)
    return sample_physiology(key, config.ranges(), frames, fps, recordings)


def sample_physiology(
    key: jax.Array,
    ranges: Ranges,
    frames: int,
    fps: ArrayLike,
    recordings: Pool | None = None,
    source: ArrayLike = 0,
    breathing: jax.Array | None = None,
) -> Physiology:
    """Does what `sample_pulse` does, from a `PulseConfig`'s ranges.

    The pulse is a recorded one if `recordings` serves the `source`. Where `breathing` [T] is given
    and is not NaN, the person breathes so.
    """
    physiology = _synthetic_pulse(key, ranges, frames, fps, breathing)
    if recordings:
        recorded = _recorded_pulse(key, recordings, source, frames, fps)
        physiology = _where(recordings.serves(source), recorded, physiology)
    if breathing is not None:
        shown = jnp.where(jnp.isnan(breathing), physiology.breathing, breathing)
        physiology = physiology._replace(breathing=shown)
    flat = jnp.zeros(frames)
    pulseless = Physiology(flat, flat, flat + jnp.nan, physiology.breathing, flat)
    absent = jax.random.uniform(jax.random.fold_in(key, 8)) < ranges.absent
    return _where(absent, pulseless, physiology)


def resting_rate_bpm(key: jax.Array, ranges: Ranges) -> jax.Array:
    """Returns the rate about which a key's synthetic pulse wanders."""
    return once(_looked_up, ranges.rate_quantiles, jax.random.uniform(jax.random.split(key, 4)[0]))


def _where(chosen: jax.Array, first: Physiology, second: Physiology) -> Physiology:
    return jax.tree.map(partial(jnp.where, chosen), first, second)


def check_length(frames: int, fps: ArrayLike, recordings: Pool | None = None) -> None:
    """Refuses a length or a frame rate that no pulse can have. A traced rate is not checked."""
    if not isinstance(frames, int | np.integer) or frames < 2:
        raise ConfigError(
            f"'frames' is {frames!r}. Give a whole number of 2 or more, which is static under jit."
        )
    if not isinstance(fps, int | float):
        return
    if not fps > 0:
        raise ConfigError(f"'fps' is {fps}. Give a frame rate above 0.")
    if recordings is not None and frames / fps > recordings.longest / RECORDING_HZ:
        raise DataError(
            f"The clip lasts {frames / fps:g} s, but the longest recording of a pulse lasts "
            f"{recordings.longest / RECORDING_HZ:g} s. Make the clip shorter."
        )


def recorded_stretch(
    key: jax.Array, recordings: Pool, source: ArrayLike, frames: int, fps: ArrayLike
) -> tuple[jax.Array, jax.Array]:
    """Returns the recording and the rows [T] of a sound stretch, or else of the soundest tried."""
    at = jnp.arange(frames) * RECORDING_HZ / fps
    which, where = jax.random.uniform(jax.random.fold_in(key, 6), (2, _CANDIDATES))
    chosen = recordings.pick(source, which)
    spare = recordings.lengths[chosen] - 1 - at[-1]
    firsts = jnp.floor(where * jnp.maximum(spare, 0))
    ends = jax.vmap(recordings.rows)(chosen, jnp.stack([firsts, firsts + at[-1]], -1))
    shares = jnp.diff(ends["spoilt_before"])[:, 0] / at[-1]
    best = jnp.argmin(jnp.where(spare < 0, 2 - spare, jnp.maximum(shares, _MAX_SPOILT_SHARE)))
    return chosen[best], firsts[best] + at


def _recorded_pulse(
    key: jax.Array, recordings: Pool, source: ArrayLike, frames: int, fps: ArrayLike
) -> Physiology:
    rows = recordings.rows(*recorded_stretch(key, recordings, source, frames, fps))
    pulse, phase = rows["pulse"] - rows["pulse"].mean(), rows["phase"] - jnp.floor(rows["phase"][0])
    return Physiology(pulse, phase, rows["rate_bpm"], rows["breathing"], recoil(phase))


def _synthetic_pulse(
    key: jax.Array, ranges: Ranges, frames: int, fps: ArrayLike, given_breathing: jax.Array | None
) -> Physiology:
    _, sampler_key, smooth_key, white_key = jax.random.split(key, 4)
    sampler = Sampler(sampler_key, 32)
    resting_hz = resting_rate_bpm(key, ranges) / 60
    corners_hz = jnp.array([sampler.log_uniform((0.02, 0.12)), 0.4 * resting_hz, 0.1, 0.1, 0.25])
    drift, jitter, pace, depth, vigour = smooth_noise(smooth_key, frames, fps, corners_hz)

    breath_hz = sampler.uniform(ranges.breaths_per_min) / 60 * jnp.exp(_BREATH_VARIATION * pace)
    breath = jnp.sin(2 * jnp.pi * (sampler.uniform() + cycles(breath_hz, fps)))
    breathing = breath * (0.75 + 0.25 * jnp.tanh(depth))
    if given_breathing is not None:
        breathing = jnp.where(jnp.isnan(given_breathing), breathing, given_breathing)

    wander = sampler.uniform(ranges.drift) * drift + sampler.uniform(ranges.beat_variation) * jitter
    surge, filling = _surges(jax.random.fold_in(key, 7), ranges, frames, fps)
    swing_hz = sampler.uniform(ranges.breath_swing_bpm) / 60 * breathing
    rate_hz = resting_hz * jnp.exp(wander + surge) + swing_hz
    # Benezeth et al. write the phase as f(t)·t, whose true rate drifts without bound from f.
    phase = sampler.uniform() + cycles(rate_hz, fps)
    phase, quickening = once(_uneven_beats, jax.random.fold_in(key, 9), ranges, phase, resting_hz)
    rate_hz *= quickening

    shapes = four_landmark_beat(sampler, resting_hz), benezeth_beat(sampler)
    beat = once(_centred, jnp.where(ranges.four_landmark, *shapes))
    swell = sampler.uniform(ranges.breath_amplitude) * (0.7 * vigour - breathing)
    swell -= filling * jnp.log(rate_hz / resting_hz)
    pulse = _looked_up(beat, phase % 1) * jnp.exp(swell)
    pulse += sampler.uniform(ranges.breath_baseline) * breathing
    pulse += sampler.uniform(ranges.noise) * jax.random.normal(white_key, (frames,))
    return Physiology(pulse - pulse.mean(), phase, 60 * rate_hz, breathing, recoil(phase))


def _looked_up(table: jax.Array, at: jax.Array) -> jax.Array:
    """Interpolates a table of evenly spaced values, which runs from 0 to 1."""
    return jax.scipy.ndimage.map_coordinates(table, [at * (len(table) - 1)], 1, mode="nearest")


def _surges(
    key: jax.Array, ranges: Ranges, frames: int, fps: ArrayLike
) -> tuple[jax.Array, jax.Array]:
    """Changes of the log rate [T], and how much a beat's height follows its length."""
    sampler = Sampler(key, 64)
    gaps_s = sampler.uniform((4.0, 20.0), 12)
    middles_s = jnp.cumsum(gaps_s) - gaps_s[0] * sampler.uniform()
    since_s = jnp.arange(frames)[:, None] / fps % gaps_s.sum() - middles_s
    # The vagus nerve slows the heart within a beat or two, so dips are the likelier.
    sizes = sampler.uniform(ranges.surge) * sampler.uniform((-1.0, 0.6), 12)
    surges = exact_matmul(jnp.exp(-((since_s / sampler.uniform((1.0, 3.5), 12)) ** 2)), sizes)
    return surges, sampler.uniform(ranges.filling)


def _uneven_beats(
    key: jax.Array, ranges: Ranges, phase: jax.Array, rate_hz: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """Gives each beat a length of its own. Returns the new phase, and the rate's factor, [T]."""
    count = len(phase) + 4  # No clip has more beats than frames.
    sampler = Sampler(key, 2 * count + 16)
    # A quick heart has little vagal tone, and so varies little unless it fibrillates.
    tone = jnp.clip(1.3 / rate_hz, 0, 1)
    noise, beats = sampler.normal(count), jnp.arange(count)
    breaths = sampler.uniform((0.07, 0.15)) * beats / rate_hz + sampler.uniform()
    early = sampler.uniform((0, 1), count) < sampler.log_uniform((0.04, 0.3))
    early &= ~jnp.roll(early, 1)
    lengths = jnp.stack(
        [
            jnp.exp(tone * sampler.uniform((0.02, 0.09)) * noise),
            jnp.exp(tone * sampler.uniform((0.05, 0.2)) * jnp.sin(2 * jnp.pi * breaths)),
            1 + sampler.uniform((0.2, 0.4)) * (1.0 * jnp.roll(early, 1) - early),
            jnp.exp(sampler.uniform((0.12, 0.26)) * noise.clip(-2.5, 2.5)),
            jnp.ones(count),
        ]
    )[sampler.choice(ranges.rhythm_shares)]
    lengths /= lengths.mean()
    starts = jnp.cumsum(lengths) - lengths
    beat = jnp.searchsorted(starts, phase, "right", method="scan_unrolled") - 1
    return beat + (phase - starts[beat]) / lengths[beat], 1 / lengths[beat]


def benezeth_beat(sampler: Sampler) -> jax.Array:
    """Samples one beat [256]: a sine, and one of twice the rate for the dicrotic notch."""
    angle = 2 * jnp.pi * jnp.arange(256) / 256
    pulse, notch = sampler.uniform((0.2, 0.7)), sampler.uniform((0.0, 0.3))
    # The paper's ranges let the notch outweigh the beat, which would double the visible rate.
    return pulse * jnp.sin(angle) + jnp.minimum(notch, 0.6 * pulse) * jnp.sin(2 * angle)


def four_landmark_beat(sampler: Sampler, rate_hz: jax.Array) -> jax.Array:
    """Samples one beat [256]: cubics through its onset, peak, notch and diastolic peak."""
    # Systole shortens less than the beat does, so it fills more of a quick one.
    peak_at = sampler.uniform((0.17, 0.32)) * jnp.clip(rate_hz, 0.7, 2.8) ** 0.35
    notch_at = peak_at + sampler.uniform((0.16, 0.26))
    echo_at = notch_at + sampler.uniform((0.06, 0.12))
    notch = sampler.uniform((0.35, 0.75)) * jnp.clip(rate_hz, 1.0, 3.0) ** -0.4
    echo = notch + sampler.uniform((-0.14, 0.08))
    times = jnp.array([0, peak_at, notch_at, echo_at, 1])
    levels = jnp.array([0, 1, notch, echo, 0])
    # A notch that is only a shoulder keeps falling through it.
    fall = jnp.minimum(echo - notch, 0) / (echo_at - notch_at)
    slopes = jnp.array([0, 0, fall, fall, 0])
    at = jnp.arange(256) / 256
    piece = jnp.sum(at[:, None] >= times[1:], -1)
    span = times[piece + 1] - times[piece]
    x = (at - times[piece]) / span
    rise = (levels[piece + 1] - levels[piece]) * x**2 * (3 - 2 * x)
    bend = span * x * (1 - x) * (slopes[piece] * (1 - x) - slopes[piece + 1] * x)
    return levels[piece] + rise + bend


def _centred(beat: jax.Array) -> jax.Array:
    """[257] from peak to peak, with no mean and a height of 1."""
    beat = jnp.roll(beat - beat.mean(), -jnp.argmax(beat)) / jnp.ptp(beat)
    return jnp.append(beat, beat[0])
