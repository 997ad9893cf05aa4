"""Where a batch's chunks come from: stored clips, synthesis inside the step, or both by shares.

Row r of step s is a pure function of the seed, s and r, whatever the number of devices. So a
resumed run sees the chunks that it would have seen, and four devices see those of one.
"""

import dataclasses
import itertools
import math
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxppg._core.devices import is_cpu
from jaxppg._core.errors import DataError
from jaxppg.augment.example import Example, ExtendedExample
from jaxppg.augment.rebalancing import COMMON_RATES_BPM, COPIES, rare_rate_weights
from jaxppg.datasets import pipeline
from jaxppg.datasets.clipset import ClipSet
from jaxppg.datasets.labels import ACTION_UNITS
from jaxppg.models.network import Network
from jaxppg.synth.config import SynthConfig
from jaxppg.synth.mix import Mix
from jaxppg.synth.online import sample_mix
from jaxppg.training import distributed
from jaxppg.training.config import Phase

_REBALANCING_TRIES = 12  # All are rejected for under 1% of the rows.


def stored_batches(
    phase: Phase,
    network: Network,
    sets: Sequence[ClipSet],
    shares: Sequence[float],
    *,
    seed: int,
    start_step: int,
    **layout: Any,
) -> Iterator[Example]:
    """Yields this host's rows of each global batch of stored chunks. Frames are uint16.

    `layout` is for `pipeline.batches`, where only some rows of the batch are stored ones.
    """
    rates_bpm = [[info.heart_rate_bpm for info in clips.infos] for clips in sets]
    batches = pipeline.batches(
        sets,
        shares,
        chunk_frames=network.chunk_frames,
        fps=network.fps,
        seed=seed,
        start_step=start_step,
        stretch=phase.stretch,
        clip_weights=list(map(rare_rate_weights, rates_bpm)) if phase.rebalance else None,
        extra_labels=network.extra_labels,
        # On a CPU, readers take cores from the step. Accelerators leave the host's cores idle.
        threads=1 if is_cpu() else min(os.cpu_count() or 1, 8),
        **(layout or {"batch_size": phase.batch_size, "shard": distributed.shard()}),
    )
    return map(as_example, batches)


def as_example(fields: Mapping[str, Any]) -> Any:
    """Returns an `Example` of these fields, or an `ExtendedExample` if there are more labels."""
    return (Example if len(fields) == len(Example._fields) else ExtendedExample)(**fields)


def to_float(chunk: Example) -> Example:
    """Scales integer frames to float32 in [0, 1]."""
    dtype = chunk.frames.dtype
    white = jnp.iinfo(dtype).max if jnp.issubdtype(dtype, jnp.integer) else 1
    return chunk._replace(frames=chunk.frames.astype(jnp.float32) / white)


def map_rows(function: Callable[..., Any], *arrays: Any) -> Any:
    """Maps `function` over the first axis, in the way that suits the device."""
    if is_cpu():
        # A chunk at a time stays in the cache, and XLA cannot repeat it in the backward pass.
        return jax.lax.map(lambda row: function(*row), arrays)
    return jax.vmap(function)(*arrays)


class MixedBatch(NamedTuple):
    """What the host sends for a batch with online sources. Its rows are in order of device."""

    rows: Any  # [B] the numbers of the rows in the global batch
    sources: Any  # [B] 0 for a stored row, or n for one of online source n, from 1
    stored: Example | None  # The stored chunks alone; row r is chunk r // devices of its device.


@dataclasses.dataclass(frozen=True)
class Mixture:
    """Shares the rows of each batch among stored sets and online sources.

    A batch is in order of source, by systematic sampling, and its rows are dealt to the devices in
    turn. So each device has a source's share of its rows, rounded up or down. All online rows run
    one program, and only stored chunks are sent to a device.
    """

    network: Network
    stored_share: Fraction
    # Of all stored sets together, and then of each online source. Only the host needs them, so
    # mixtures that differ in them share a compiled step.
    shares: tuple[Fraction, ...] = dataclasses.field(compare=False)
    stretch: tuple[float, float]
    rebalance: bool

    @classmethod
    def of(
        cls,
        phase: Phase,
        network: Network,
        stored_share: float,
        online: Sequence[tuple[SynthConfig, float]],
    ) -> "Mixture":
        """Returns the mixture of stored sets and `online`, each a config with its share."""
        exact = [Fraction(repr(float(x))) for x in (stored_share, *(x for _, x in online))]
        scaled = tuple(share / (sum(exact) or 1) for share in exact)
        return cls(network, scaled[0], scaled, phase.stretch, phase.rebalance)

    def batches(
        self,
        phase: Phase,
        sets: Sequence[ClipSet],
        shares: Sequence[float],
        *,
        seed: int,
        start_step: int,
    ) -> Iterator[MixedBatch]:
        """Yields this host's part of each batch, from the stored `sets` and their `shares`."""
        size, devices, local = phase.batch_size, jax.device_count(), jax.local_device_count()
        ours = np.arange(local) + local * jax.process_index()
        rows = np.arange(size, dtype=np.int32).reshape(-1, devices).T[ours]  # [local, B / devices]
        stored: Iterator[Example | None] = itertools.repeat(None)
        if sets:
            most = math.ceil(self.shares[0] * size)
            # Every device gets as many chunks as any may need, which is one spare at most.
            read = np.minimum(rows[:, : math.ceil(most / devices)], most - 1)
            stored = stored_batches(
                *(phase, self.network, sets, shares),
                seed=seed,
                start_step=start_step,
                batch_size=most,
                rows=read.ravel().tolist(),
            )
        for step, chunks in enumerate(stored, start_step):
            yield MixedBatch(rows.ravel(), self.sources(size, seed, step)[rows.ravel()], chunks)

    def sources(self, size: int, seed: int, step: int) -> np.ndarray:
        """Returns the source of each row of a global batch of `size`, in rising order."""
        offset = Fraction(np.random.default_rng([seed, 2, step]).random())
        ends = [math.ceil(share * size - offset) for share in itertools.accumulate(self.shares)]
        return np.searchsorted(ends, np.arange(size), side="right").astype(np.int32)

    def map_chunks(
        self,
        function: Callable[[jax.Array, Example], Any],
        batch: MixedBatch,
        key: jax.Array,
        mix: Mix | None,
    ) -> Any:
        """Makes this device's chunks, and maps `function(row, chunk)` over them."""

        def stored(row: jax.Array, _: jax.Array) -> Example:
            return _stored_chunk(batch.stored, row)

        def online(row: jax.Array, source: jax.Array) -> Example:
            assert mix
            return self._online_chunk(key, mix, jnp.maximum(source - 1, 0), row)

        def either(row: jax.Array, source: jax.Array) -> Example:
            return jax.lax.cond(source > 0, online, stored, row, source)

        make = {0: online, 1: stored}.get(self.stored_share, either)  # type: ignore[call-overload]
        if make is not either or is_cpu():
            return map_rows(lambda row, source: function(row, make(row, source)), *batch[:2])
        # Under `vmap` every row runs both branches, so those that are always stored go apart.
        always = math.floor(self.stored_share * len(batch.rows))
        first = jax.vmap(stored)(batch.rows[:always], batch.sources[:always])
        rest = jax.vmap(either)(batch.rows[always:], batch.sources[always:])
        chunks = jax.tree.map(lambda *parts: jnp.concatenate(parts), first, rest)
        return map_rows(function, batch.rows, chunks)

    def _online_chunk(self, key: jax.Array, mix: Mix, source: jax.Array, row: jax.Array) -> Example:
        key = jax.random.fold_in(jax.random.fold_in(key, row), jnp.asarray(mix.ranges.seed)[source])
        speed_key, clip_key, choice_key = jax.random.split(key, 3)
        slowest, fastest = self.stretch
        speed: Any = slowest
        if fastest > slowest:
            speed *= (fastest / slowest) ** jax.random.uniform(speed_key)
        frames = self.network.chunk_frames

        def sample(key: jax.Array) -> Any:
            # Filmed at a lower rate and played at the network's, a clip is faster.
            return sample_mix(key, mix, source, frames=frames, fps=self.network.fps / speed)

        def mean_bpm(clip: Any) -> jax.Array:
            return jnp.where(clip.has_pulse, clip.heart_rate_bpm.mean(), 0.0)

        if self.rebalance:
            # Rejection sampling of keys. The compiler leaves out the frames, which are not used.
            keys = jax.random.split(clip_key, _REBALANCING_TRIES)
            rates_bpm = jax.vmap(lambda key: mean_bpm(sample(key)))(keys)
            low, high = COMMON_RATES_BPM
            rare = (rates_bpm > 0) & ((rates_bpm < low) | (rates_bpm > high))
            accepted = rare | jax.random.bernoulli(choice_key, 1 / COPIES, rare.shape)
            clip_key = keys[jnp.argmax(accepted)]
        clip = sample(clip_key)
        extras = {
            "breathing": clip.breathing,
            "action_units": jnp.full((frames, len(ACTION_UNITS)), jnp.nan, jnp.float32),
        }
        wanted = {name: extras[name] for name in self.network.extra_labels}
        rate_bpm = jnp.float32(speed * mean_bpm(clip))
        return as_example({**Example(clip.frames, clip.pulse, rate_bpm)._asdict(), **wanted})


@dataclasses.dataclass(frozen=True)
class TwoLengths:
    """Takes batches in turn from a mixture of the network's own chunks, and one of long chunks.

    A source gives long chunks if all its clips last that long. Every batch has as many frames.
    """

    short: Mixture
    long: Mixture
    long_share: Fraction = dataclasses.field(compare=False)  # Of the batches.
    long_rows: int

    @classmethod
    def of(
        cls,
        phase: Phase,
        network: Network,
        stored: Sequence[tuple[ClipSet, float]],
        online: Sequence[tuple[SynthConfig, float]],
    ) -> "TwoLengths":
        """Sorts the stored sets and the online configs, each with its share, by their length."""
        times = phase.long_chunks
        longer = dataclasses.replace(network, chunk_frames=times * network.chunk_frames)
        mixtures, totals = [], []
        for is_long, own in enumerate((network, longer)):
            share = sum(x for clips, x in stored if _gives(clips, longer) == is_long)
            # Both mixtures list every config, so that one `Mix` serves them.
            made = [(config, x * (_gives(config, longer) == is_long)) for config, x in online]
            mixtures.append(Mixture.of(phase, own, share, made))
            totals.append(share + sum(x for _, x in made))
        if not totals[1]:
            raise DataError(
                f"Long chunks last {longer.chunk_frames / longer.fps:.1f} s, and every set has a "
                "shorter clip. Add a set of longer clips, or lower 'long_chunks'."
            )
        short, long = mixtures
        return cls(short, long, Fraction(totals[1] / sum(totals)), phase.batch_size // times)

    def batches(
        self,
        phase: Phase,
        sets: Sequence[ClipSet],
        shares: Sequence[float],
        *,
        seed: int,
        start_step: int,
    ) -> Iterator[MixedBatch]:
        """Yields this host's part of each batch, as `Mixture.batches` does."""

        def of_length(is_long: bool, start_step: int) -> Iterator[MixedBatch]:
            kept = [_gives(clips, self.long.network) == is_long for clips in sets]
            size = self.long_rows if is_long else phase.batch_size
            yield from (self.long if is_long else self.short).batches(
                dataclasses.replace(phase, batch_size=size, long_chunks=1),
                list(itertools.compress(sets, kept)),
                list(itertools.compress(shares, kept)),
                seed=seed + is_long,
                start_step=start_step,
            )

        done = int(start_step * self.long_share)
        short, long = of_length(False, start_step - done), of_length(True, done)
        for step in itertools.count(start_step):
            is_long = int((step + 1) * self.long_share) > int(step * self.long_share)
            yield next(long if is_long else short)

    def map_chunks(
        self,
        function: Callable[[jax.Array, Example], Any],
        batch: MixedBatch,
        key: jax.Array,
        mix: Mix | None,
    ) -> Any:
        """Makes this device's chunks, at the length that the batch's size tells, and maps them."""
        rows = len(batch.rows) * jax.lax.axis_size(distributed.DEVICES)
        mixture = self.long if rows == self.long_rows else self.short
        return mixture.map_chunks(function, batch, key, mix)


def _gives(source: ClipSet | SynthConfig, network: Network) -> bool:
    """Tells whether all of a source's clips last as long as the network's chunks."""
    clips = [source] if isinstance(source, SynthConfig) else source.infos
    return min(clip.duration_s for clip in clips) >= network.chunk_frames / network.fps


def _stored_chunk(stored: Example | None, row: jax.Array) -> Example:
    place = row // jax.lax.axis_size(distributed.DEVICES)
    return to_float(jax.tree.map(lambda field: field[place], stored))
