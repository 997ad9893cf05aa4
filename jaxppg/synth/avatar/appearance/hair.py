"""Hair: a shell round the skull that hangs below it, with strands and edges in its texture.

`turn` is the angle round the head: 0 at the nose, and pi or -pi at the nape.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxppg._core.jit import barrier
from jaxppg.synth.avatar.appearance.paint import (
    angle,
    bump,
    curve,
    flat,
    from_srgb,
    length,
    mix,
    noise,
    step,
    wave,
)
from jaxppg.synth.avatar.body.mesh import SKULL_CENTRE, SKULL_COLUMNS, SKULL_ROWS

HANGING_ROWS = 11
ROWS, COLUMNS = SKULL_ROWS + HANGING_ROWS, SKULL_COLUMNS
TEXTURE_SHAPE = (320, 512)
_CAP_TEXELS, _TEXELS_PER_DM = 110, 70.0

# The height of the hair's lower edge at each of these turns.
_TURNS = (0, 0.3, 0.55, 0.8, 1.0, 1.15, 1.3, 1.42, 1.75, 2.0, 2.4, 3.15)
_HAIRLINE = np.array([8.02, 8.02, 8.0, 7.9, 7.6, 7.42, 7.12, 7.38, 7.38, 6.95, 6.7, 6.6])
_RECESSION = np.array([0.6, 0.8, 1.1, 1.1, 0.8, 0.2, 0, 0, 0, 0, 0, 0])

_BLACK, _DARK, _BROWN = (31, 26, 25), (52, 38, 30), (84, 58, 40)
_COLOURS = (_BLACK, _DARK, _BROWN, (122, 90, 60), (168, 136, 96), (116, 66, 40))
# For each style: the shares of men and of women, thickness on top and at the sides, and length.
_STYLES = {
    "bald": (0.06, 0.0, 0.0, 0.0, None),
    "cropped": (0.18, 0.01, 0.04, 0.02, None),
    "short": (0.42, 0.04, 0.19, 0.08, None),
    "fringed": (0.12, 0.03, 0.17, 0.08, None),
    "full": (0.12, 0.08, 0.36, 0.36, None),
    "tied": (0.01, 0.13, 0.13, 0.1, None),
    "bob": (0.03, 0.24, 0.15, 0.22, (5.95, 6.5)),
    "long": (0.01, 0.38, 0.14, 0.22, (4.7, 5.5)),
}


class Hair(NamedTuple):
    """The style and colour of one person's hair."""

    seed: int
    colour: np.ndarray  # [3]
    greyness: float
    hairline: np.ndarray  # At `_TURNS`: where it grows from.
    edge: np.ndarray  # At `_TURNS`: where it reaches.
    density: float  # 0 for a bald head
    top: float  # Thickness
    side: float
    hangs: float  # 1 if it falls freely, and 0 if it follows the head.
    bun: float
    whorl: np.ndarray  # [2] the x and z that strands flow from
    wave: float
    coil: float


def sample_hair(
    random: np.random.Generator, *, male: bool, age_years: float, skin_type: float, coily: bool
) -> tuple[Hair, str]:
    """Samples hair, and returns it with the name of its style."""
    shares = np.array([style[0 if male else 1] for style in _STYLES.values()])
    shares[0] *= np.clip((age_years - 20) / 20, 0.2, 3)
    shares[[1, 3, 4]] *= (2.5, 0, 3) if coily else (1, 1, 0.4)
    name = str(random.choice(list(_STYLES), p=shares / shares.sum()))
    _, _, top, side, lengths = _STYLES[name]
    fairness = np.clip((4 - skin_type) / 2.5, 0.02, 1)
    odds = np.array([1.1 - fairness, 0.7, *(fairness * np.array([0.9, 0.7, 0.7, 0.3]))])
    colour = from_srgb(*_COLOURS[random.choice(len(odds), p=odds / odds.sum())])
    recession = male * random.uniform(0, 0.3) * np.clip((age_years - 20) / 40, 0, 1)
    hairline = _HAIRLINE + _RECESSION * (recession + random.uniform(-0.08, 0.03))
    edge, whorl = hairline.copy(), [random.choice([-0.3, 0, 0.3]), 1.3]
    if lengths:
        ends = random.uniform(*lengths)
        edge[1:] = [7.96, 7.78, 7.42, ends + 0.5, ends + 0.1, *[ends] * 6]
    if name == "fringed" or (lengths and not coily and random.random() < 0.3):
        edge[:5] = np.minimum(edge[:5], random.uniform(7.6, 7.82) - np.array([0, 0, 1, 3, 8]) / 50)
        whorl = [random.choice([-1, 1]) * random.uniform(0.2, 0.55), 0.9]
    coil = float(coily or name == "full") * (0.55 if lengths or not coily else 1)
    if name == "full":
        top, side = np.array([top, side]) * (1 if coily else 0.7) * (0.7 if male else 1.1)
    elif coily and lengths:
        top, side = 0.25, 0.4
    hair = Hair(
        seed=int(random.integers(2**20)),
        colour=colour * random.uniform(0.8, 1.2),
        greyness=np.clip((age_years - random.uniform(38, 62)) / 28, 0, 0.95),
        hairline=hairline,
        edge=edge,
        density=float(name != "bald"),
        top=top * random.uniform(0.75, 1.2) * (0.6 if coily and name == "short" else 1),
        side=side * random.uniform(0.85, 1.2),
        hangs=float(lengths is not None),
        bun=float(name == "tied") * random.uniform(0.3, 0.6),
        whorl=np.array(whorl),
        wave=random.uniform(0, 1) ** 2 * (name != "tied"),
        coil=coil * (0.4 if name == "tied" else 1),
    )
    return hair, name


def shell_triangles() -> np.ndarray:
    """Returns the shell's triangles, as indices of its vertices."""
    at = np.arange(ROWS * COLUMNS, dtype=np.int32).reshape(ROWS, COLUMNS)
    quads = np.stack([at[:-1, :-1], at[1:, :-1], at[1:, 1:], at[:-1, 1:]], -1).reshape(-1, 4)
    return np.concatenate([quads[:, [0, 1, 2]], quads[:, [0, 2, 3]]])


def shell(
    hair: Hair, canonical_skull: jax.Array, skull: jax.Array
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """Fits the shell to a skull.

    Returns positions, texel coordinates and how solid the hair is, each [ROWS, COLUMNS, ...].
    """
    fall = jnp.linspace(0, 1, HANGING_ROWS + 1)[1:, None] * (
        SKULL_CENTRE[1] - hair.edge.min() + 0.3
    )
    fall = jnp.pad(fall, ((SKULL_ROWS, 0), (0, 0)))
    down = fall[..., None] * np.array([0, 1, 0])
    rows = np.minimum(np.arange(ROWS), SKULL_ROWS - 1)
    spot, moved = canonical_skull[rows] - down, (skull - canonical_skull)[rows]
    outwards = canonical_skull[rows] - SKULL_CENTRE
    outwards /= jnp.linalg.norm(outwards, axis=-1, keepdims=True)
    x, y, z = jnp.moveaxis(spot, -1, 0)
    turn = jnp.linspace(-np.pi, np.pi, COLUMNS) + 0 * y
    inside = _inside(turn, y, hair.edge)
    rooted = step(
        -0.08, 0.25 + 0.7 * hair.side, _inside(turn, y, jnp.minimum(hair.hairline, hair.edge))
    )
    thickness = mix(hair.side, hair.top, step(7.5, 8.3, y))
    thickness *= mix(rooted, 1.0, hair.hangs * step(7.9, 7.3, y) * step(0.8, 1.35, jnp.abs(turn)))
    locks = noise(hair.seed, x * 4 + z * 2.5, y * 3 + z * 2)
    thickness = 0.025 + thickness * (1 + (0.1 + 0.12 * hair.wave) * locks)
    thickness += hair.bun * bump(length(x, y - 7.65), 0.36) * (z < 0.3)
    # Short hair follows the neck inwards. Long hair closes a little under the jaw, then spreads.
    narrowing = mix(0.22 * step(0.3, 1.1, fall), 0.12 * bump(fall - 1.45, 0.6), hair.hangs)
    thickness += hair.hangs * hair.wave * 0.05 * wave(fall * 6 + turn * 3) * step(0, 0.8, fall)
    positions = spot + moved + outwards * (thickness - narrowing)[..., None]
    forwards = hair.hangs * 0.45 * step(1.3, 2.9, fall) * step(1.9, 1.3, jnp.abs(turn))
    across = (turn / (2 * np.pi) + 0.5) * (TEXTURE_SHAPE[1] - 1)
    along = rows[:, None] / (SKULL_ROWS - 1) * _CAP_TEXELS + fall * _TEXELS_PER_DM + 0 * turn
    solid = hair.density * step(0, 0.1, inside)
    return positions.at[..., 2].add(forwards), jnp.stack([across, along], -1), solid


def paint_shell(hair: Hair) -> tuple[jax.Array, jax.Array]:
    """Paints the shell's colour, [3, H, W], and opacity, [H, W]."""
    row = jnp.arange(TEXTURE_SHAPE[0])[:, None]
    turn = jnp.linspace(-np.pi, np.pi, TEXTURE_SHAPE[1]) + 0.0 * row
    tilt = jnp.minimum(row / _CAP_TEXELS, 1) * np.pi / 2
    # An ellipsoid stands in for the skull.
    x, z = 0.78 * wave(tilt) * wave(turn), 0.5 + 0.98 * wave(tilt) * wave(turn + np.pi / 2)
    y = (
        7.55
        + 0.97 * wave(tilt + np.pi / 2)
        - jnp.maximum(row - _CAP_TEXELS, 0) / _TEXELS_PER_DM
        + 0 * x
    )
    x, y, z = barrier((x, y, z))
    colour, strands = _strands(hair, x, y, z)
    ragged = 0.045 + 0.14 * hair.hangs * step(7.0, 6.0, y) + 0.12 * (hair.whorl[1] < 1)
    inside = _inside(turn, y, hair.edge) + ragged * strands
    opacity = step(-0.02, 0.09, inside)
    return colour, opacity * (1 - 0.7 * hair.hangs * _parting(hair, x, y, z, 0.014))


def paint_scalp(hair: Hair, position: jax.Array | np.ndarray) -> tuple[jax.Array, jax.Array]:
    """Returns the colour of the hair that lies on the skin, and how much it covers."""
    x, y, z = position
    colour, strands = _strands(hair, x, y, z)
    inside = _inside(angle(x, z - SKULL_CENTRE[2]), y, hair.hairline) + 0.03 * strands
    thin_sides = 1 - 0.25 * step(7.8, 7.2, y) * step(0.1, 0.03, hair.side)
    cover = step(-0.06, 0.1, inside) * mix(0.2 * step(8.0, 7.6, y), thin_sides, hair.density)
    return colour * 0.85, cover * (1 - 0.6 * hair.hangs * _parting(hair, x, y, z, 0.014))


def greyed(hair: Hair, grain: jax.Array) -> jax.Array:
    """Returns the hair's colour, [3, ...], white where `grain` in [-1, 1] is high."""
    white = hair.greyness**1.5 * jnp.clip(1 + (1.0 - 0.7 * hair.greyness) * grain, 0, 2)
    return mix(flat(hair.colour), flat([0.4, 0.39, 0.37]), jnp.minimum(white, 1))


def _inside(turn: jax.Array, y: jax.Array, edge: np.ndarray | jax.Array) -> jax.Array:
    """About how far above `edge` a spot is, measured square to it."""
    heights = jnp.asarray(edge)
    before, after = (curve(jnp.abs(turn) + shift, _TURNS, heights) for shift in (-0.04, 0.04))
    return (y - (before + after) / 2) / jnp.sqrt(1 + ((after - before) / 0.08) ** 2)


def _parting(hair: Hair, x: jax.Array, y: jax.Array, z: jax.Array, width: float) -> jax.Array:
    return bump(x - hair.whorl[0], width) * step(0.2, 0.7, z) * (y > 7.8) * (hair.whorl[1] > 1)


def _strands(hair: Hair, x: jax.Array, y: jax.Array, z: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Colour, and a grain of about [-1, 1] that runs along the strands."""
    right, ahead = x - hair.whorl[0], z - hair.whorl[1]
    along = barrier(length(right, ahead, y - 8.4))
    # Lower down, strands fall straight, so their number depends on the turn alone.
    ahead = mix(ahead, z - 0.5, 0.6 * step(8.2, 7.0, y))
    across = angle(right, ahead)
    drift = noise(hair.seed + 1, across * 4, along * 1.5)
    across += 0.035 * drift + 0.05 * hair.wave * wave(along * 8 + 3 * drift)
    across = barrier(across)
    locks = noise(hair.seed + 2, across * 11, along * 1.1)
    fine = 0.6 * noise(hair.seed + 3, across * 34, along * 2)
    fine += 0.55 * noise(hair.seed + 4, across * 85, along * 4)
    round_head = angle(x, z - 0.5) * length(x, z - 0.5)
    curls = 0.7 * noise(hair.seed + 5, round_head * 17 + y * 6, along * 19)
    curls += 0.6 * noise(hair.seed + 6, round_head * 45, along * 45)
    grain = barrier(mix(fine + 0.5 * locks, curls, hair.coil))
    return greyed(hair, grain) * jnp.exp((0.5 - 0.3 * hair.greyness) * grain + 0.12 * drift), grain
