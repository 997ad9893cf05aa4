"""Paints skin in layers, and the features on it: lips, lashes, brows, beard, eyes and teeth."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxppg._core.jit import barrier
from jaxppg.synth import skin
from jaxppg.synth.avatar.appearance.hair import Hair, greyed, paint_scalp
from jaxppg.synth.avatar.appearance.paint import (
    Surface,
    angle,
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
from jaxppg.synth.avatar.body import atlas
from jaxppg.synth.avatar.body.atlas import Texels

_IRISES = ((46, 28, 18), (84, 52, 28), (110, 92, 52), (86, 100, 80), (88, 110, 132))
_HEAVY_BROWS = ([7.435, 0.012, 0.032, 0.75], [7.47, 0.04, 0.05, 0.97])  # The least and the most
_FINE_BROWS = ([7.45, 0.03, 0.025, 0.75], [7.485, 0.06, 0.038, 0.95])
# The density of hair on the upper lip, the chin and the cheeks.
_BEARDS = {
    "stubble": (0.42, 0.42, 0.34),
    "beard": (0.92, 0.95, 0.9),
    "goatee": (0.8, 0.78, 0.22),
    "moustache": (0.92, 0.15, 0.12),
}


class Face(NamedTuple):
    """The parameters of one person's skin and facial features."""

    seed: int
    melanin: float
    blood: float
    flush: float
    freckles: float
    wrinkles: float
    oiliness: float
    lip_tint: np.ndarray  # [3]
    liner: float
    iris: np.ndarray  # [3]
    brow: np.ndarray  # [4] height, arch, thickness and density
    beard: np.ndarray  # [3] as in `_BEARDS`
    perfusion: np.ndarray  # [3] extra on the forehead, the cheeks and the nose


def sample_face(
    random: np.random.Generator, *, male: bool, age_years: float, skin_type: float, bearded: bool
) -> tuple[Face, str]:
    """Samples skin and features, and returns them with the name of the beard."""
    beard = str(random.choice(list(_BEARDS), p=[0.35, 0.38, 0.17, 0.1])) if bearded else "none"
    fairness = np.clip((3.8 - skin_type) / 2.5, 0, 1)
    odds = np.array([1.1 - fairness, 0.5, 0.4 * fairness, 0.4 * fairness, fairness])
    made_up = (not male and random.random() < 0.5) * random.uniform(0.3, 1)
    face = Face(
        seed=int(random.integers(2**20)),
        melanin=float(skin.melanin_for(skin_type)),
        blood=random.uniform(0.8, 1.15),
        flush=random.uniform(0.3, 1),
        freckles=fairness * random.random() ** 3,
        wrinkles=np.clip((age_years - 28) / 45, 0, 1.2) * random.uniform(0.7, 1.2),
        oiliness=random.uniform(0.6, 1.3),
        lip_tint=1 - made_up * np.array([0.05, 0.45, 0.35]),
        liner=0.25 * (not male) + 0.75 * made_up,
        iris=from_srgb(*_IRISES[random.choice(len(odds), p=odds / odds.sum())]),
        brow=random.uniform(*(_HEAVY_BROWS if male else _FINE_BROWS)),
        beard=np.array(_BEARDS.get(beard, [male * random.uniform(0.04, 0.17)] * 3)),
        perfusion=random.uniform([0.1, 0.2, 0], [0.5, 0.6, 0.4]),
    )
    return face, beard


def paint_skin(face: Face, texels: Texels, nir: bool) -> Surface:
    """Paints bare skin from maps of melanin and blood, through the optical model."""
    x, y, z = texels.position
    side, front = jnp.abs(x), step(0.7, 1.1, z)
    around = jnp.where(y > 5.9, angle(x, z - 0.4), x)
    patches = noise(face.seed, around * 3.5, y * 3.5)
    mottle = noise(face.seed + 1, around * 12 + y * 5, y * 12 - around * 5)
    spots = noise(face.seed + 2, around * 37 - y * 13, y * 37 + around * 13)
    pores = noise(face.seed + 3, around * 85 + y * 30, y * 85 - around * 30)
    cheeks = bump(side - 0.43, 0.24) * bump(y - 6.95, 0.23) * front
    nose = bump(x, 0.17) * bump(y - 6.93, 0.17) * front
    forehead = bump(x, 0.55) * bump(y - 7.78, 0.3) * front
    eyes = bump(side - 0.27, 0.19) * bump(y - 7.25, 0.13) * front
    lips = step(0.15, 0.85, texels.lips)

    freckles = face.freckles * step(0.3, 0.8, spots) * bump(y - 7.05, 0.4) * front
    moles = step(0.8, 0.97, spots) * step(0.55, 0.8, mottle) * step(0, 0.5, patches)
    melanin = face.melanin * (1 + 0.05 * patches + 0.03 * mottle + 0.17 * eyes - 0.1 * cheeks)
    melanin += 0.22 * freckles + 0.7 * moles + 0.08 * eyes + 0.025 * face.wrinkles * (1 + mottle)
    melanin *= 1 - 0.22 * lips * step(6.63, 6.57, y)
    redness = face.flush * (0.55 * cheeks + 0.45 * nose) + 0.6 * texels.ears + 0.25 * eyes
    redness += 0.5 * step(0.6, 0.95, -spots) * step(0.3, 0.8, -mottle)  # Blemishes
    blood = face.blood * (0.88 + redness + 0.09 * mottle - 0.08 * patches + 1.45 * lips)
    melanin, blood = barrier((melanin, blood))
    colour = jnp.moveaxis(skin.albedo(melanin, blood, nir), -1, 0)

    extra = face.perfusion[0] * forehead + face.perfusion[1] * cheeks + face.perfusion[2] * nose
    perfusion = (0.45 + 0.42 * step(5.9, 6.6, y) + extra - 0.3 * eyes) * (1 + 0.25 * patches)
    colour, perfusion = barrier((colour * (1 + 0.04 * pores + 0.02 * spots), perfusion))
    return Surface(colour, perfusion, 1 + 0 * x)


def paint_features(surface: Surface, face: Face, hair: Hair, texels: Texels, nir: bool) -> Surface:
    """Paints lips, lashes, brows, beard and scalp on the head's skin."""
    x, y, z = texels.position
    side, front = jnp.abs(x), step(0.9, 1.2, z)
    lips = step(0.2, 0.8, texels.lips)
    if not nir:
        surface = surface.tinted(flat(face.lip_tint), lips)
    creases = lips * 0.12 * (1 + noise(face.seed + 4, x * 70, y * 10))
    parting = lips * bump(y - 6.607, 0.012) * 0.9
    surface = surface.tinted(0.45, creases + parting + front * _wrinkles(face, x, y))

    grain = noise(face.seed + 5, angle(x, z - 0.4) * 85, y * 45)
    whiskers = in_band(greyed(hair, grain) * 0.7 * jnp.exp(0.45 * grain), nir, floor=0.05)
    beard = barrier(beard_density(face, texels.position) * (1 - lips))
    surface = surface.covered(whiskers, jnp.clip(beard * (1 + 0.7 * grain * (1.1 - beard)), 0, 1))

    brow_colour = flat(0.5 * hair.colour + 0.004 + 0.1 * hair.greyness**2)
    surface = surface.covered(in_band(brow_colour, nir, floor=0.05), _brows(face, x, y) * front)
    outer = step(0.15, 0.4, side)
    upper = step(0.018 + 0.014 * face.liner * (0.4 + outer), 0.006, texels.upper_lid)
    lower = step(0.018, 0.004, texels.lower_lid) * (0.3 + 0.3 * face.liner) * outer
    surface = surface.tinted(0.6, step(0.11, 0.02, texels.upper_lid) * (0.2 + 0.5 * face.liner))
    surface = surface.covered(flat([0.012] * 3), jnp.maximum(upper * (0.65 + 0.3 * outer), lower))

    colour, cover = paint_scalp(hair, texels.position)
    return surface.covered(in_band(colour, nir, floor=0.07), cover * (1 - texels.ears))


def beard_density(face: Face, position: jax.Array | np.ndarray) -> jax.Array:
    """Returns how thick the facial hair is at each position."""
    x, y, z = position
    side = jnp.abs(x)
    cheek_line = 6.66 + 0.42 * step(0.3, 0.85, side)
    neck_line = 5.98 + 0.6 * step(0.95, 0.45, z)
    jaw = step(0.09, -0.12, y - cheek_line) * step(-0.08, 0.12, y - neck_line) * step(0.6, 0.8, z)
    lip_line = 6.8 - 1.7 * side**2
    moustache = step(0.02, -0.03, y - lip_line) * step(6.56, 6.63, y) * step(0.35, 0.27, side)
    chin = step(0.39, 0.27, side) * step(6.68, 6.58, y) * step(0.95, 1.2, z) * jaw
    under_lip = 1 - 0.75 * bump(side - 0.14, 0.09) * bump(y - 6.46, 0.06)
    parts = jnp.maximum(face.beard[1] * chin, face.beard[2] * jaw) * under_lip
    return jnp.maximum(face.beard[0] * moustache * (z > 1.2), parts)


def paint_strip(face: Face, nir: bool) -> jax.Array:
    """Paints an eye, the teeth, the mouth's inside and an eye's corner, as [3, TILE, STRIP]."""
    row, column = jnp.indices((atlas.TILE, atlas.STRIP), jnp.float32)
    x, y = ((at - atlas.STRIP / 2) / atlas.EYE_TEXELS_PER_RADIUS for at in (column, row))
    radius = length(x, y)
    fibres = noise(face.seed, angle(x, y) * 9, radius * 5)
    iris = flat(face.iris) * (1 + 0.35 * fibres + 1.1 * y) * (1 - 0.7 * step(0.3, 0.42, radius))
    white = mix(flat([0.6, 0.56, 0.52]), flat([0.5, 0.3, 0.27]), step(0.55, 1.0, radius))
    white *= 1 - 0.12 * face.melanin
    eye = mix(in_band(iris, nir, floor=0.1), white, step(0.39, 0.45, radius))
    eye = mix(0.004, eye, step(0.14, 0.18, radius))
    eye = mix(eye, 1.3, bump(length(x + 0.12, y + 0.12), 0.07))  # The lamp's reflection.
    across = jnp.abs(column - atlas.STRIP / 2)
    gaps = 1 - 0.2 * bump(wave(across**1.15 * 0.22), 0.25)
    teeth = flat([0.76, 0.68, 0.55]) * gaps * (1 - 0.85 * step(12, 34, across))
    band = row // atlas.STRIP
    colour = jnp.select(
        [band == 0, band == 1, band == 2],
        [eye, teeth, flat([0.1, 0.018, 0.018])],
        flat([0.3, 0.12, 0.1]),
    )
    return in_band(colour, nir, floor=0.0)


def _brows(face: Face, x: jax.Array, y: jax.Array) -> jax.Array:
    height, arch, thickness, density = face.brow
    along = (jnp.abs(x) - 0.09) / 0.49
    above = y - height - arch * (1 - ((along - 0.58) / 0.55) ** 2)
    # Hairs stand upright by the nose, and lie flatter further out.
    hairs = noise(face.seed + 6, (x - jnp.sign(x) * above * (0.4 + 2.2 * along)) * 80, y * 14)
    half = thickness * (1 - 0.7 * step(0.45, 1.05, along))
    body = step(1.35, 0.5, jnp.abs(above) / half + 0.25 * hairs)
    ends = step(-0.08, 0.18, along) * step(1.08, 0.85, along)
    return density * body * ends * (0.87 + 0.13 * hairs)


def _wrinkles(face: Face, x: jax.Array, y: jax.Array) -> jax.Array:
    side = jnp.abs(x)
    wander = noise(face.seed + 7, x * 4, y * 5)
    forehead = step(0.55, 1, wave((y + 0.12 * x**2) * 58 + 1.6 * wander))
    forehead *= bump(y - 7.76, 0.17) * bump(x, 0.48) * (0.55 + 0.3 * wander)
    folds = bump(side - 0.2 - 0.15 * step(6.98, 6.55, y), 0.022) * bump(y - 6.74, 0.17)
    bags = bump(y - 7.13 - 1.6 * (side - 0.32) ** 2, 0.016) * bump(side - 0.28, 0.13)
    crows_feet = step(0.3, 1, wave(angle(y - 7.28, side - 0.4) * 14))
    crows_feet *= bump(side - 0.55, 0.06) * bump(y - 7.26, 0.09)
    frown = bump(side - 0.05, 0.013) * bump(y - 7.5, 0.08)
    lines = 0.45 * (forehead + crows_feet + frown) + 0.55 * (folds + bags)
    return face.wrinkles * lines + 0.1 * folds
