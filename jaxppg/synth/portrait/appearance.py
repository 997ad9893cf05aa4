"""Samples how a portrait looks in one clip: tone, glasses, hair over the face, and perfusion."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from jaxppg.synth import skin
from jaxppg.synth.portrait.source import MAP_SIDE, SIDE, Features, SourcePortrait
from jaxppg.synth.ranges import Ranges
from jaxppg.synth.sampling import Sampler, smooth_images


class Appearance(NamedTuple):
    """One clip's person at rest. `side` is that of the source portrait's picture."""

    albedo: jax.Array  # [3, side, side] linear
    outline: jax.Array  # [side, side] in [0, 1]
    skin: jax.Array  # [MAP_SIDE, MAP_SIDE] skin that is still bare
    perfusion: jax.Array  # [MAP_SIDE, MAP_SIDE], about 1 on the cheeks and 0 off the skin
    lenses: jax.Array  # [MAP_SIDE, MAP_SIDE]
    melanin: jax.Array
    skin_colour: jax.Array  # [3]


def places(side: int) -> tuple[jax.Array, jax.Array]:
    """Returns x [1, side] and y [side, 1] over the source portrait's square."""
    steps = (jnp.arange(side) + 0.5) * 2 / side - 1
    return steps[None], steps[:, None]


def bump(x: jax.Array, y: jax.Array, centre: ArrayLike, width: float, height: float) -> jax.Array:
    """Returns a Gaussian of height 1 about `centre`, at the places (x, y)."""
    across, down = jnp.asarray(centre)
    return jnp.exp(-(((x - across) / width) ** 2) - ((y - down) / height) ** 2)


def sample_appearance(
    key: jax.Array, ranges: Ranges, source: SourcePortrait, *, nir: ArrayLike
) -> Appearance:
    """Samples the skin's tone, what covers it, and where it pulses."""
    side = len(source.picture)
    sampler_key, grain_key = jax.random.split(key)
    sampler = Sampler(sampler_key, 384)
    albedo, melanin, colour = _toned(sampler, ranges, source, nir)
    grain = jax.random.uniform(grain_key, (side, side))
    outline = source.picture[..., 3] / 255

    hair = sampler.log_uniform((0.01, 0.3)) * jnp.array([1, 0.62, 0.38]) ** sampler.uniform(
        (0.3, 1.2)
    )
    hair = jnp.where(nir, jnp.sqrt(hair[0]) / 2, hair)
    frames, lenses = _glasses(sampler, source.features, side)
    wears_glasses = sampler.chance(ranges.glasses_share)
    fringe, strands = _fringe(sampler, grain[0])
    layers = (
        (sampler.chance(ranges.beard_share) * _beard(sampler, source.features, grain), hair, 1.0),
        (wears_glasses * frames, jnp.full(3, sampler.log_uniform((0.005, 0.15))), 1.0),
        (sampler.chance(ranges.fringe_share) * fringe, hair, strands),
    )
    bare = jnp.ones((side, side))
    for cover, tint, texture in layers:
        albedo += cover * (tint[:, None, None] * texture - albedo)
        bare *= 1 - cover
    bare_skin = source.skin * _as_map(bare)
    perfusion = bare_skin * _perfusion(sampler, ranges, source.features)
    lenses = wears_glasses * _as_map(lenses)
    return Appearance(albedo, outline, bare_skin, perfusion, lenses, melanin, colour)


def _as_map(image: jax.Array) -> jax.Array:
    return image.reshape(MAP_SIDE, len(image) // MAP_SIDE, MAP_SIDE, -1).mean((1, 3))


def _toned(
    sampler: Sampler, ranges: Ranges, source: SourcePortrait, nir: ArrayLike
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """The picture in linear light with its new tone, the melanin, and the skin's colour."""
    linear = (jnp.moveaxis(source.picture[..., :3], -1, 0) / 255) ** 2.2
    colour = jnp.asarray(source.skin_colour)
    own = skin.estimate_melanin(colour)
    sampled = skin.melanin_for(sampler.uniform(ranges.skin_type))
    melanin = jnp.where(sampler.chance(ranges.retoned_share), sampled, own)
    change = skin.albedo(melanin, nir=nir) / skin.albedo(own)
    # In NIR, red is the nearest band that a photograph has.
    linear, colour, change = (jnp.where(nir, each[:1], each) for each in (linear, colour, change))
    flesh = jax.image.resize(source.flesh, linear.shape[1:], "linear")
    return linear * jnp.exp(jnp.log(change)[:, None, None] * flesh), melanin, colour * change


def _edge(distance: jax.Array, softness: float = 0.005) -> jax.Array:
    """1 where the distance is well below 0, and 0 where it is well above."""
    return jnp.clip(0.5 - distance / (2 * softness), 0, 1)


def _glasses(sampler: Sampler, features: Features, side: int) -> tuple[jax.Array, jax.Array]:
    x, y = places(side)
    middle, half_gap = features.eyes.mean(0), (features.eyes[1, 0] - features.eyes[0, 0]) / 2
    across, down = jnp.abs(x - middle[0]), y - middle[1] - sampler.uniform((0.0, 0.05))
    width, height = 0.82 * half_gap, sampler.uniform((0.075, 0.13))
    squared = ((across - 1.03 * half_gap) / width) ** 4 + (down / height) ** 4
    outside = (jnp.sqrt(jnp.sqrt(squared)) - 1) * height
    rim = sampler.uniform((0.003, 0.014))
    bar = _edge(jnp.abs(down + 0.4 * height) - rim) * _edge(-outside) * _edge(across - 0.42)
    return jnp.maximum(_edge(jnp.abs(outside) - rim), bar), _edge(outside)


def _fringe(sampler: Sampler, grain: jax.Array) -> tuple[jax.Array, jax.Array]:
    x, y = places(len(grain))
    sweep = sampler.normal() * 0.35
    along = (x - 2 * sweep * (y + 0.6) ** 2 + 1) * SIDE / 2
    fine, coarse = (
        jax.scipy.ndimage.map_coordinates(grain, [along / thickness], 1, mode="wrap")
        for thickness in (2, 9)
    )
    strands = fine + coarse
    hem = sampler.uniform((-0.45, -0.22)) + sweep * x + sampler.uniform((0.3, 2.0)) * x**2
    hangs = _edge(y - hem - 0.06 * (strands - 1), 0.02)
    return hangs * _edge(jnp.hypot(x / 0.5, (y + 0.1) / 0.62) - 1, 0.1), 0.3 + 0.7 * strands


def _beard(sampler: Sampler, features: Features, grain: jax.Array) -> jax.Array:
    x, y = places(len(grain))
    below_cheeks = _edge(features.nose[1] + 0.07 - 0.9 * x**2 - y, 0.04)
    on_jaw = _edge(jnp.hypot(x / 0.42, y / 0.55) - 1, 0.08)
    lips = jnp.minimum(2 * bump(x, y, features.mouth, 0.13, 0.045), 1)
    density = jnp.clip(sampler.uniform((0.3, 1.1)) + 0.7 * len(grain) / SIDE * (grain - 0.5), 0, 1)
    return below_cheeks * on_jaw * (1 - lips) * density


def _perfusion(sampler: Sampler, ranges: Ranges, features: Features) -> jax.Array:
    """Strongest on the forehead, cheeks and nose, weakest on the neck, and patchy throughout."""
    x, y = places(MAP_SIDE)
    brow = features.brows.mean(0) - jnp.array([0, 0.12])
    cheeks = [eye + jnp.array([0.1 * eye[0], 0.19]) for eye in features.eyes]
    rich = sampler.uniform((0.1, 0.7)) * bump(x, y, brow, 0.25, 0.14)
    rich += sampler.uniform((0.2, 0.7)) * sum(bump(x, y, cheek, 0.13, 0.13) for cheek in cheeks)
    rich += sampler.uniform((0.0, 0.6)) * bump(x, y, features.nose, 0.08, 0.1)
    neck = 1 - sampler.uniform((0.3, 0.8)) * _edge(0.52 - y, 0.05)
    patches = smooth_images(sampler.normal(16, 16), MAP_SIDE, MAP_SIDE)
    patchiness = sampler.uniform(ranges.patchiness)
    return (0.65 + rich) * neck * jnp.exp(patchiness * patches - patchiness**2 / 2)
