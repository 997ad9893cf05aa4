"""Clothes, painted on a body that has been smoothed and padded to wear them."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxppg._core.jit import barrier
from jaxppg.synth.avatar.appearance.paint import (
    Surface,
    bump,
    flat,
    from_srgb,
    in_band,
    length,
    mix,
    noise,
    step,
    wave,
)

_DARKS = ((34, 42, 66), (32, 32, 35), (70, 72, 78), (44, 70, 58), (96, 36, 44), (88, 68, 52))
_LIGHTS = ((226, 224, 218), (160, 186, 214), (176, 176, 178), (206, 190, 164), (214, 170, 170))
_BRIGHTS = ((176, 58, 50), (48, 98, 160), (204, 156, 58), (40, 126, 128), (108, 78, 138))
_TOPS = ("t-shirt", "v-neck", "jumper", "shirt", "jacket")


class Clothes(NamedTuple):
    """The cut, colours and pattern of one person's clothes."""

    seed: int
    colours: np.ndarray  # [4, 3] the top, its pattern, the jacket and the trousers
    neck_depth: float
    neck_point: float  # 0 for a round neck, and 1 for a V.
    collar: float
    jacket: float
    stripes: np.ndarray  # [2] the strengths of upright and level ones
    stripes_per_dm: float
    sleeve_end: float  # How far sleeves reach down the arm.
    trouser_end: float  # The y that trousers reach to.


def sample_clothes(random: np.random.Generator, *, male: bool) -> tuple[Clothes, str]:
    """Samples clothes, and returns them with the name of the top."""

    def pick(choices: tuple[tuple[int, int, int], ...]) -> np.ndarray:
        return from_srgb(*choices[random.integers(len(choices))]) * random.uniform(0.8, 1.1, 1)

    top = str(random.choice(_TOPS))
    collar = top == "shirt" or (top == "jacket" and random.random() < 0.6)
    main = pick(_LIGHTS if top == "jacket" else _DARKS + _LIGHTS + _BRIGHTS)
    pattern = [1, random.random() < 0.7] if collar else [0, 1]
    scoop = 0 if male or top == "jumper" else random.uniform(0, 0.35)
    clothes = Clothes(
        seed=int(random.integers(2**20)),
        colours=np.stack(
            [main, pick(_DARKS if main.mean() > 0.2 else _LIGHTS), pick(_DARKS), pick(_DARKS)]
        ),
        neck_depth=0.22 if collar else scoop + 0.4 * (top == "v-neck") - 0.05 * (top == "jumper"),
        neck_point=float(collar or top == "v-neck"),
        collar=float(collar),
        jacket=float(top == "jacket"),
        stripes=np.array(pattern) * (random.random() < 0.3) * random.uniform(0.25, 0.6),
        stripes_per_dm=random.uniform(2, 4.5),
        sleeve_end=1.4 if top in ("t-shirt", "v-neck") else 4.6,
        trouser_end=-2.8 if top == "t-shirt" and random.random() < 0.5 else -7.4,
    )
    return clothes, top


def depth_inside(clothes: Clothes, position: jax.Array | np.ndarray) -> jax.Array:
    """Returns how far a point is inside the clothes' edges. It is negative on bare skin."""
    x, y, z = position
    side = jnp.abs(x)
    # The neck's opening, seen from the front, is half an ellipse or half a diamond.
    depth = mix(0.12 - 0.1 * clothes.collar, 0.56 + clothes.neck_depth, step(-0.2, 0.45, z))
    across, down = side / 0.68, jnp.maximum(5.95 - y, 0) / depth
    radius = mix(length(across, down), (across**2 + across) / 2 + down, clothes.neck_point)
    neck = jnp.minimum(
        (radius - 1) * jnp.minimum(depth + 0.15, 0.68),
        6.1 - y + 3 * step(0.7, 1.0, side) * (y < 6.1),
    )
    legs = jnp.maximum(y - clothes.trouser_end, -7.35 - y)
    down_arm = 0.636 * (side - 1.68) + 0.771 * (5.25 - y) + 0.9 * jnp.maximum(z - 0.6, 0)
    sleeves = jnp.where((y > 0.9) & (side > 2), clothes.sleeve_end - down_arm, 9)
    return jnp.minimum(jnp.minimum(neck, legs), sleeves)


def padding(clothes: Clothes, position: jax.Array | np.ndarray) -> jax.Array:
    """Returns how far the clothes stand off the skin."""
    inside = depth_inside(clothes, position)
    collar = clothes.collar * 0.05 * bump(inside - 0.15, 0.3) * (position[1] > 4.8)
    loose = 0.13 * bump(position[1] - 2, 1.2) * (jnp.abs(position[0]) < 2)  # At the waist
    return step(-0.25, 0.3, inside) * (0.05 + 0.04 * clothes.jacket + collar + loose)


def dress(
    surface: Surface, clothes: Clothes, position: jax.Array | np.ndarray, nir: bool
) -> Surface:
    """Paints the clothes over a surface."""
    x, y, z = position
    side, inside = jnp.abs(x), barrier(depth_inside(clothes, position))
    main, pattern, jacket, trousers = (flat(colour) for colour in clothes.colours)
    upright, level = (step(0, 0.6, wave(at * clothes.stripes_per_dm * 6.28)) for at in (x, y))
    stripes = barrier(clothes.stripes[0] * upright + clothes.stripes[1] * level * 0.8)
    colour = mix(main, pattern, stripes)

    ribbing = step(0.13, 0.1, inside) * 0.15 + 0.25 * bump(inside - 0.125, 0.018)
    front = z > 0.4
    # A collar is a band round the neck, which ends in two points beside the buttons.
    band = jnp.minimum(0.36 - inside, jnp.where(front, side * 1.1 + (y - 5.14) * 0.9, 1))
    collar_shadow = 0.55 * bump(band + 0.025, 0.035) * (y > 4.6) - 0.12 * step(0, 0.02, band)
    buttons = bump(length(x, (y + 0.2) % 0.7 - 0.35), 0.04)
    placket = (0.25 * bump(side - 0.1, 0.018) + 0.5 * buttons) * front * (band < 0)
    colour *= barrier(1 - mix(ribbing, collar_shadow + placket, clothes.collar))

    opening = jnp.where(front, side - 0.22 - 0.24 * jnp.clip(y - 3.4, 0, 2.2), inside - 0.15)
    lapel = 1 - 0.5 * bump(opening - 0.42 + 0.15 * step(4.9, 5.0, y), 0.025) * front
    colour *= 1 - 0.55 * clothes.jacket * bump(opening, 0.08)
    colour = mix(colour, jacket * lapel, clothes.jacket * step(0, 0.025, opening))
    colour = mix(colour, trousers, step(0.75, 0.7, y))
    colour = mix(colour, 0.5 * jacket + 0.02, y < -7.35)  # Shoes

    folds = noise(clothes.seed, x * 3.2 + jnp.sign(x) * y * -1.1, y * 0.8)
    weave = noise(clothes.seed + 1, x * 38, y * 38)
    seam = bump(side - 1.62 + 0.15 * (5.4 - y), 0.02) * (y > 4.3)
    colour *= barrier(1 + (0.1 + 0.12 * step(0.6, 1.6, side)) * folds + 0.05 * weave - 0.2 * seam)
    surface = surface.tinted(0.55, bump(inside, 0.05))
    return surface.covered(in_band(colour, nir, floor=0.25), step(-0.01, 0.015, inside))
