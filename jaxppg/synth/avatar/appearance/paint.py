"""Functions for procedural textures. Colours are linear, with the channel first."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxppg._core.jit import barrier


class Surface(NamedTuple):
    """The layers of a texture while it is painted."""

    colour: jax.Array  # [3, H, W] albedo
    perfusion: jax.Array  # [H, W] the pulse's local strength, about 1 over a face
    skin: jax.Array  # [H, W] how much of each texel is bare skin

    def covered(self, colour: jax.Array, cover: jax.Array) -> "Surface":
        """Returns the surface under a layer that carries no pulse, such as cloth."""
        colour, cover = barrier((colour, cover))
        bare = 1 - cover
        return Surface(mix(self.colour, colour, cover), self.perfusion * bare, self.skin * bare)

    def tinted(self, factor: ArrayLike, amount: jax.Array) -> "Surface":
        """Returns the surface with its colour multiplied by `factor`, by `amount`."""
        return self._replace(colour=self.colour * mix(1.0, factor, barrier(amount)))


def mix(start: ArrayLike, end: ArrayLike, amount: ArrayLike) -> jax.Array:
    """Interpolates linearly from `start` to `end`."""
    return jnp.asarray(start) * (1 - jnp.asarray(amount)) + jnp.asarray(end) * amount


def step(start: ArrayLike, end: ArrayLike, at: ArrayLike) -> jax.Array:
    """Eases from 0 at `start` to 1 at `end`, which may be the lower."""
    share = jnp.clip(jnp.subtract(at, start) / jnp.subtract(end, start), 0, 1)
    return share * share * (3 - 2 * share)


def bump(offset: ArrayLike, width: ArrayLike) -> jax.Array:
    """Returns a Gaussian of `offset`, 1 at the centre and 1/e at `width`."""
    return jnp.exp(-jnp.square(jnp.divide(offset, width)))


def curve(at: jax.Array, knots: Sequence[float], values: Sequence[float] | jax.Array) -> jax.Array:
    """Interpolates linearly, as a sum of ramps, which fuses where `jnp.interp` would search."""
    total = jnp.zeros_like(at) + values[0]
    for n in range(len(knots) - 1):
        ramp = jnp.clip((at - knots[n]) / (knots[n + 1] - knots[n]), 0, 1)
        total += ramp * (values[n + 1] - values[n])
    return barrier(total)


def wave(radians: jax.Array) -> jax.Array:
    """Approximates a sine. This and `angle` vectorise, and the exact functions do not."""
    turns = radians / (2 * np.pi)
    turns -= jnp.round(turns)
    rough = 8 * turns * (1 - 2 * jnp.abs(turns))
    return rough * (0.775 + 0.225 * jnp.abs(rough))


def angle(y: jax.Array, x: jax.Array) -> jax.Array:
    """Approximates `arctan2`."""
    ratio = (jnp.abs(x) - jnp.abs(y)) / (jnp.abs(x) + jnp.abs(y) + 1e-9)
    acute = np.pi / 4 + (0.1963 * ratio**2 - 0.9817) * ratio
    return barrier(jnp.where(x < 0, np.pi - acute, acute) * jnp.where(y < 0, -1, 1))


def length(*sides: jax.Array) -> jax.Array:
    """Returns the Euclidean length of a vector that is given by its components."""
    return jnp.sqrt(sum(side**2 for side in sides))


def noise(seed: ArrayLike, x: jax.Array, y: jax.Array) -> jax.Array:
    """Returns smooth noise in [-1, 1], with features about 1 across."""
    left, top = jnp.floor(x), jnp.floor(y)
    cell = left.astype(jnp.int32) * 1619 + top.astype(jnp.int32) * 31337 + seed * 6971

    def corner(offset: int) -> jax.Array:
        bits = (cell + offset).astype(jnp.uint32) * np.uint32(0x9E3779B1)
        bits = (bits ^ bits >> 15) * np.uint32(0x85EBCA77)
        return ((bits ^ bits >> 13) & 0xFFFF).astype(jnp.float32) / 0x7FFF - 1

    across, down = step(0, 1, x - left), step(0, 1, y - top)
    value = mix(
        mix(corner(0), corner(1619), across), mix(corner(31337), corner(32956), across), down
    )
    return barrier(value)


def flat(colour: ArrayLike | Sequence[float]) -> jax.Array:
    """Reshapes a colour, [3], to broadcast over a texture."""
    return jnp.asarray(colour)[:, None, None]


def from_srgb(*levels: float) -> np.ndarray:
    """Converts sRGB levels of 0 to 255 to a linear colour."""
    encoded = np.array(levels, np.float32) / 255
    return np.where(encoded <= 0.04045, encoded / 12.92, ((encoded + 0.055) / 1.055) ** 2.4)


def in_band(colour: jax.Array, nir: bool, *, floor: float) -> jax.Array:
    """Returns a colour, [3, ...], as the camera sees it. Dyes and melanin absorb little NIR."""
    return jnp.broadcast_to(floor + 0.6 * colour[0], colour.shape) if nir else colour
