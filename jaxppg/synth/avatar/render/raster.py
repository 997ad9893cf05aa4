"""A triangle rasteriser in pure JAX.

Values at triangles' corners are [3, F]. On the screen, x runs right and y down, in pixels, and
nearness is in [0, 1]. Every attribute is an array of its own, which is what vectorises.

Each triangle is tested against whole tiles of 16 samples. Loops run only as far as a frame needs,
and no triangle is ever dropped for want of room.
"""

import dataclasses
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np

from jaxppg._core.jit import barrier

# A sample's key has its nearness above its triangle's number, so the largest key is the nearest.
_ID_BITS = 15
_DEPTH_STEPS = 2**16 - 2
_STRIP_PIXELS, _STRIPS_PER_PASS = 8, 128
_LEAST_AREA = 1e-5
# Four samples on a rotated grid give near-upright edges four levels, where a square grid gives two.
_PATTERNS = {1: [(0.5, 0.5)], 4: [(0.375, 0.125), (0.875, 0.375), (0.125, 0.625), (0.625, 0.875)]}


@dataclasses.dataclass(frozen=True)
class Grid:
    """Where a picture is sampled. Each layer is a picture of its own, with its own depths."""

    height: int
    width: int
    samples: int = 4  # In each pixel: 1 or 4.
    layers: int = 1

    @property
    def tile_pixels(self) -> int:
        """The side of a tile of 16 samples, in pixels."""
        return 2 if self.samples == 4 else 4

    def offsets_in_tile(self) -> np.ndarray:
        """The x and y of each sample in a tile, [2, 16]."""
        side, pattern = range(self.tile_pixels), _PATTERNS[self.samples]
        offsets = [(x + dx, y + dy) for dx, dy in pattern for y in side for x in side]
        return np.array(offsets, np.float32).T


def take(table: jax.Array, rows: jax.Array | np.ndarray) -> jax.Array:
    """Returns `table[rows]`, without the bounds checks that would double its cost."""
    return table.at[rows].get(mode="promise_in_bounds", wrap_negative_indices=False)


def facing_area(x: jax.Array, y: jax.Array) -> jax.Array:
    """Returns twice each triangle's area, positive where its corners run anticlockwise."""
    return (x[2] - x[0]) * (y[1] - y[0]) - (x[1] - x[0]) * (y[2] - y[0])


def rasterise(
    x: jax.Array, y: jax.Array, nearness: jax.Array, layer: jax.Array, grid: Grid
) -> jax.Array:
    """Finds the nearest triangle at each sample, as keys [samples, layers, H, W].

    A key is 0 where there is none. A `layer` [F] of -1 leaves a triangle out.
    """
    count, side = len(layer), grid.tile_pixels
    if count > 2**_ID_BITS:
        raise ValueError(f"{count} triangles are more than a key can name.")
    rows, columns = -(-grid.height // side), -(-grid.width // side)
    spare_tile = grid.layers * rows * columns
    per_pass = 4096 if grid.samples == 4 else 2048
    area = facing_area(x, y)
    (left, wide), (top, tall) = _tile_span(x, columns, grid), _tile_span(y, rows, grid)
    drawn = (layer >= 0) & (jnp.abs(area) > _LEAST_AREA) & (wide > 0) & (tall > 0)
    pairs = barrier(jnp.where(drawn, wide * tall, 0))
    ends = _running_total(pairs)
    facts = [*x, *y, *(nearness / area), jnp.sign(area), left, top, wide, ends - pairs, layer]
    table = barrier(jnp.stack(barrier(facts), -1))
    offset_x, offset_y = grid.offsets_in_tile()

    def sample_pairs(index: jax.Array, keys: jax.Array) -> jax.Array:
        """Tests the next pairs of a triangle and a tile of its bounding box."""
        first = index * per_pass
        pair = first + jnp.arange(per_pass)
        triangle = barrier(jnp.minimum(_owners(ends - first, per_pass), count - 1))
        facts = barrier(take(table, triangle)).T[..., None]
        x, y, depth, (sign, left, top, wide, start, layer) = jnp.split(facts, [3, 6, 9])
        nth = pair[:, None] - start
        down = jnp.floor((nth + 0.5) / jnp.maximum(wide, 1))
        row, column = barrier((top + down, left + nth - down * wide))
        tile = ((layer * rows + row) * columns + column)[:, 0].astype(jnp.int32)
        sample_x, sample_y = column * side + offset_x, row * side + offset_y
        edges = [
            (x[b] - sample_x) * (y[a] - sample_y) - (x[a] - sample_x) * (y[b] - sample_y)
            for a, b in ((1, 2), (2, 0), (0, 1))
        ]
        # The slack keeps rounding from opening cracks between neighbours.
        inside = (
            (edges[0] * sign >= -1e-6) & (edges[1] * sign >= -1e-6) & (edges[2] * sign >= -1e-6)
        )
        near = jnp.clip(edges[0] * depth[0] + edges[1] * depth[1] + edges[2] * depth[2], 0, 1)
        key = ((near * _DEPTH_STEPS).astype(jnp.int32) + 1) << _ID_BITS | triangle[:, None]
        tile, key = barrier(
            (jnp.where(pair < ends[-1], tile, spare_tile), jnp.where(inside, key, 0))
        )
        return keys.at[tile].max(key, mode="promise_in_bounds")

    empty = jnp.zeros((spare_tile + 1, len(offset_x)), jnp.int32)
    tiles = jax.lax.fori_loop(0, -(-ends[-1] // per_pass), sample_pairs, empty)[:-1]
    tiles = tiles.reshape(grid.layers, rows, columns, grid.samples, side, side)
    keys = tiles.transpose(3, 0, 1, 4, 2, 5).reshape(grid.samples, grid.layers, rows * side, -1)
    return barrier(keys[..., : grid.height, : grid.width])


def nearness_of(keys: jax.Array) -> jax.Array:
    """Returns the nearness that each key holds."""
    return (keys >> _ID_BITS) * (1 / _DEPTH_STEPS)


def shade(
    keys: jax.Array,
    x: jax.Array,
    y: jax.Array,
    attributes: Sequence[jax.Array],
    shader: Callable[..., Sequence[jax.Array]],
) -> list[jax.Array]:
    """Shades pictures [layers, H, W], as the mean of each pixel's samples. An empty one is 0.

    `shader` takes the `attributes`, interpolated, and gives a value for each picture. It runs only
    on strips of pixels with something in them.
    """
    samples, layers, height, width = keys.shape
    across = -(-width // _STRIP_PIXELS)
    keys = jnp.pad(keys, [(0, 0)] * 3 + [(0, across * _STRIP_PIXELS - width)])
    keys = keys.reshape(samples, -1, _STRIP_PIXELS)
    planes = barrier([_plane(x, y, values) for values in attributes])
    used = barrier(sum(jnp.minimum(keys, 1)))
    ends = _running_total(jnp.minimum(sum(used.T), 1))
    passes = -(-len(ends) // _STRIPS_PER_PASS)
    order = _owners(ends, passes * _STRIPS_PER_PASS).reshape(passes, -1)
    offset_x, offset_y = np.array(_PATTERNS[samples], np.float32).T[..., None, None]

    def shade_strips(strip: jax.Array) -> list[jax.Array]:
        key = jnp.stack([take(sample, jnp.minimum(strip, len(ends) - 1)) for sample in keys])
        x = (strip % across * _STRIP_PIXELS)[:, None] + np.arange(_STRIP_PIXELS) + offset_x
        y = (strip // across % height)[:, None] + offset_y + jnp.zeros(_STRIP_PIXELS)
        key, x, y = barrier((key.ravel(), x.ravel(), y.ravel()))
        at = barrier(key & (2**_ID_BITS - 1))
        values = barrier([take(a, at) * x + take(b, at) * y + take(c, at) for a, b, c in planes])
        shaded = barrier([jnp.where(key > 0, value, 0) for value in shader(*values)])
        totals = (sum(value.reshape(samples, -1, _STRIP_PIXELS)) for value in shaded)
        return [jnp.asarray(total) / samples for total in totals]

    def store(index: jax.Array, pictures: list[jax.Array]) -> list[jax.Array]:
        strip = order[index]
        pairs = zip(pictures, shade_strips(strip), strict=True)
        return [picture.at[strip].set(values, mode="drop") for picture, values in pairs]

    empty = [jnp.zeros(keys.shape[1:]) for _ in jax.eval_shape(shade_strips, order[0])]
    pictures = jax.lax.fori_loop(0, -(-ends[-1] // _STRIPS_PER_PASS), store, empty)
    return [picture.reshape(layers, height, -1)[..., :width] for picture in pictures]


def _tile_span(at: jax.Array, tiles: int, grid: Grid) -> tuple[jax.Array, jax.Array]:
    """The first tile whose samples a triangle may reach along one axis, and how many follow."""
    margin = float(grid.offsets_in_tile().min())
    low = jnp.minimum(jnp.minimum(at[0], at[1]), at[2]) + margin
    high = jnp.maximum(jnp.maximum(at[0], at[1]), at[2]) - margin
    first = jnp.clip(jnp.floor(low / grid.tile_pixels), 0, tiles)
    return first, jnp.clip(jnp.floor(high / grid.tile_pixels) + 1, 0, tiles) - first


def _running_total(counts: jax.Array) -> jax.Array:
    """`cumsum` of whole numbers under 2**24, as matrix products, which a CPU does sooner."""
    block = 32
    rows = jnp.pad(counts.astype(jnp.float32), (0, -len(counts) % block)).reshape(-1, block)
    totals = jnp.matmul(rows, np.tri(block, dtype=np.float32).T, precision="highest").astype(int)
    if len(rows) > 1:
        totals += (_running_total(totals[:, -1]) - totals[:, -1])[:, None]
    return totals.ravel()[: len(counts)]


def _owners(ends: jax.Array, count: int) -> jax.Array:
    """For each of the first `count` items, which of the runs that stop at `ends` it is in."""
    stops = jnp.zeros(count + 1).at[jnp.clip(ends, 0, count)].add(1, mode="promise_in_bounds")
    return _running_total(stops[:-1])


def _plane(x: jax.Array, y: jax.Array, values: jax.Array) -> tuple[jax.Array, ...]:
    """An attribute's slope in x and in y over each triangle, and its value at the origin."""
    area = facing_area(x, y)
    scale = 1 / jnp.where(jnp.abs(area) > _LEAST_AREA, area, 1)
    first, second = values[1] - values[0], values[2] - values[0]
    along_x = (second * (y[1] - y[0]) - first * (y[2] - y[0])) * scale
    along_y = (first * (x[2] - x[0]) - second * (x[1] - x[0])) * scale
    return along_x, along_y, values[0] - along_x * x[0] - along_y * y[0]
