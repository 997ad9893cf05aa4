"""Soft shadows, from what each vertex can see of the sky, worked out once for a person."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxppg._core.jit import barrier
from jaxppg.synth.avatar.render import raster

_MAP = raster.Grid(112, 112, samples=1)
_CENTRE, _REACH_DM = np.array([0, 6.7, 0.6], np.float32), 2.4
_SHARPNESS = 14.0


def _spiral(count: int) -> np.ndarray:
    """Evenly spread directions, leaving out those from the floor."""
    y = np.linspace(0.97, -0.55, count)
    turn = np.arange(count) * np.pi * (3 - np.sqrt(5))
    ring = np.sqrt(1 - y**2)
    return np.stack([ring * np.sin(turn), y, ring * np.cos(turn)], -1).astype(np.float32)


DIRECTIONS = _spiral(48)


def bake_visibility(
    positions: jax.Array, normals: jax.Array, triangles: jax.Array, solid: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """Returns how clear each of `DIRECTIONS` is from each vertex, [D, V], and its mean, [V].

    Only triangles marked `solid` [F] cast shadows, and only about the head and shoulders.
    """

    def look_from(direction: jax.Array) -> jax.Array:
        right = jnp.cross(jnp.array([0.0, 1, 0]), direction)
        right /= jnp.linalg.norm(right)
        axes = jnp.stack([right, jnp.cross(right, direction), direction], -1)

        def project(points: jax.Array) -> jax.Array:
            scale = np.array([_MAP.width, _MAP.height, 0.25], np.float32) / (2 * _REACH_DM)
            middle = np.array([[_MAP.width], [_MAP.height], [1]], np.float32) / 2
            return (axes * scale).T @ (points - _CENTRE).T + middle

        x, y, nearness = barrier(
            [raster.take(at, triangles.T) for at in barrier(project(positions))]
        )
        # One side of a closed surface casts the whole of its shadow.
        layer = jnp.where(solid & (raster.facing_area(x, y) > 0), 0, -1)
        nearest = raster.nearness_of(raster.rasterise(x, y, nearness, layer, _MAP))[0, 0]
        # Stepping off the surface keeps it from shadowing itself.
        x, y, own = project(positions + 0.035 * normals)
        left, top = jnp.floor(x - 0.5), jnp.floor(y - 0.5)
        clear = jnp.zeros_like(x)
        for column, row in ((left, top), (left + 1, top), (left, top + 1), (left + 1, top + 1)):
            found = nearest.at[row.astype(int), column.astype(int)].get(
                mode="fill", fill_value=0, wrap_negative_indices=False
            )
            share = (1 - jnp.abs(x - 0.5 - column)) * (1 - jnp.abs(y - 0.5 - row))
            clear += share * jnp.clip(2 + (own - found) / 0.0012, 0, 1)
        return clear

    clear = jax.lax.map(look_from, DIRECTIONS)
    facing = DIRECTIONS @ normals.T
    weight = jnp.maximum(facing, 0) + 1e-3
    openness = (clear * weight).sum(0) / weight.sum(0)
    # Shading already darkens what faces away, so those directions must not count twice.
    return openness + (clear - openness) * jnp.clip(facing * 5 + 0.3, 0, 1), openness


def direction_weights(directions: jax.Array) -> jax.Array:
    """Returns how to mix the baked directions, [K, D], for lights at `directions` [K, 3]."""
    return jax.nn.softmax(_SHARPNESS * (directions[:, None] * DIRECTIONS).sum(-1))
