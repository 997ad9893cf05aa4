"""Arrays from which each clip picks an item: faces, rendered takes, motions or recorded pulses."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Pool:
    """P items, each with a time series, for the S sources of a mix.

    Attributes:
        items: A pytree with a leading axis of P, or None.
        series: A pytree of the items' rows laid end to end, or None.
        starts: [P], each item's first row.
        lengths: [P], its number of rows.
        spans: [S, 2], the first of each source's items and their number, which may be 0.
        longest: The largest of `lengths`. It is static under `jit`.
    """

    items: Any
    series: Any
    starts: jax.Array
    lengths: jax.Array
    spans: jax.Array
    longest: int = dataclasses.field(metadata={"static": True})

    @classmethod
    def of(cls, items: Sequence[Any] = (), series: Sequence[Any] = ()) -> "Pool":
        """Packs one source's items, their series or both, on the default device."""
        counts = [len(jax.tree.leaves(rows)[0]) for rows in series] or [0] * len(items)
        lengths = np.array(counts, np.int32)
        arrays = (
            jax.tree.map(lambda *each: np.stack(each), *items) if items else None,
            jax.tree.map(lambda *each: np.concatenate(each), *series) if series else None,
            np.cumsum(lengths, dtype=np.int32) - lengths,
            lengths,
            np.array([[0, len(lengths)]], np.int32),
        )
        return cls(*jax.device_put(arrays), longest=max(counts))  # type: ignore[call-arg,misc]

    @classmethod
    def join(cls, pools: Sequence["Pool | None"]) -> "Pool | None":
        """Joins the pools of single sources. A pool that several share is held once."""
        held = list({id(pool): pool for pool in pools if pool}.values())
        if len(pools) == 1 or not held:
            return pools[0]
        firsts = np.cumsum([0, *(len(pool.lengths) for pool in held)])
        spans = {id(pool): (firsts[n], len(pool.lengths)) for n, pool in enumerate(held)}
        parts = [(pool.items, pool.series, pool.lengths) for pool in held]
        items, series, lengths = jax.tree.map(lambda *each: jnp.concatenate(each), *parts)
        owned = jnp.array([spans.get(id(pool), (0, 0)) for pool in pools], jnp.int32)
        longest = max(pool.longest for pool in held)
        return cls(items, series, jnp.cumsum(lengths) - lengths, lengths, owned, longest)

    def serves(self, source: ArrayLike) -> jax.Array:
        """Tells whether a source has any items."""
        return self.spans[source, 1] > 0

    def pick(self, source: ArrayLike, unit: ArrayLike) -> jax.Array:
        """Maps a number in [0, 1) to the index of one of a source's items."""
        first, count = self.spans[source]
        return first + (unit * count).astype(jnp.int32)

    def item(self, index: jax.Array) -> Any:
        """Returns one item."""
        return jax.tree.map(lambda values: values[index], self.items)

    def rows(self, index: jax.Array, at: jax.Array) -> Any:
        """Interpolates an item's series at the fractional rows `at` [T], in float32."""
        # The whole rows stay integers, since float32 has no fractions left far down a long table.
        whole, last = jnp.floor(at).astype(jnp.int32), self.lengths[index] - 1
        places = [self.starts[index] + jnp.clip(row, 0, last) for row in (whole, whole + 1)]

        def interpolated(table: jax.Array) -> jax.Array:
            before, after = (
                table.at[place].get(mode="promise_in_bounds").astype(jnp.float32)
                for place in places
            )
            return before + (at - whole).reshape(-1, *[1] * (table.ndim - 1)) * (after - before)

        return jax.tree.map(interpolated, self.series)

    def play(self, index: jax.Array, start: ArrayLike, frames: int, step: ArrayLike) -> jax.Array:
        """Returns the rows [T] of a stretch, `step` apart. A short item plays forwards and back.

        `start`, from 0 to 1, says where among the possible places the stretch begins.
        """
        at, last = jnp.arange(frames) * step, jnp.maximum(self.lengths[index] - 1, 1)
        # A stretch that cannot fit may begin anywhere, and in either direction.
        at += jnp.floor(start * jnp.where(at[-1] < last, last - at[-1], 2 * last))
        return last - abs(at % (2 * last) - last)
