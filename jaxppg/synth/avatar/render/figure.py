"""Builds everything about one person that the renderer needs.

The vertices are the body's, then the hair's, then the glasses'. Hair and glasses are "overlays":
partly clear, and drawn over or behind the body.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxppg._core.jit import barrier, jit_with_barriers
from jaxppg.synth.avatar.appearance import clothes, face, glasses, hair
from jaxppg.synth.avatar.appearance.paint import Surface, bump, in_band, mix, step
from jaxppg.synth.avatar.appearance.people import Person
from jaxppg.synth.avatar.body import atlas, rig
from jaxppg.synth.avatar.body.atlas import Part, Texels
from jaxppg.synth.avatar.body.mesh import LANDMARKS, SKULL_COLUMNS, SKULL_ROWS, Body
from jaxppg.synth.avatar.body.template import Template
from jaxppg.synth.avatar.render import shadows

# Everyone is scaled and moved to have a face of this height, with the eyes here.
FACE_HEIGHT_DM = 1.78
EYES = np.array([0, 7.284, 1.245], np.float32)
MOST_PERFUSION = 2.0
HAIR_TRIANGLES = hair.shell_triangles()
HAIR_VERTICES = hair.ROWS * hair.COLUMNS
OVERLAY_TRIANGLES = np.concatenate([HAIR_TRIANGLES, glasses.ribbon_triangles() + HAIR_VERTICES])


class Geometry(NamedTuple):
    """One person's mesh, as the renderer poses and shades it."""

    rest: jax.Array  # [6, V] positions, then normals
    expressions: jax.Array  # [expressions, 6, V] what each adds to `rest`
    bone_weights: jax.Array  # [bones, V]
    joints: jax.Array  # [bones, 3]
    triangles: jax.Array  # [F, 3] of the body
    overlay_shown: jax.Array  # [overlay triangles] bool
    uvs: jax.Array  # [2, V]
    is_eye: jax.Array  # [V]
    is_hair: jax.Array  # [V]
    sunk_dm: jax.Array  # [V] how much further off it counts as, to keep it inside the mouth
    gloss: jax.Array  # [V]
    softness: jax.Array  # [V] how far light spreads under the surface
    thinness: jax.Array  # [V]
    visibility: jax.Array  # [directions, V]
    openness: jax.Array  # [V]


class Textures(NamedTuple):
    """One person's textures, for the body and for its overlays."""

    body: jax.Array  # [4, H, W] albedo, and perfusion over `MOST_PERFUSION`
    skin: jax.Array  # [H, W]
    overlay: jax.Array  # [4, H, W] albedo times opacity, and opacity


class Figure(NamedTuple):
    """One person, ready to render."""

    geometry: Geometry
    textures: Textures


def build_figure(template: Template, person: Person, *, nir: bool) -> Figure:
    """Shapes the template into `person`, and paints their textures."""
    return Figure(_geometry(template.body, person), _textures(template.texels, person, nir=nir))


@functools.partial(jit_with_barriers, static="nir")
def _textures(texels: Texels, person: Person, nir: bool) -> Textures:
    surface = face.paint_skin(person.face, texels, nir)
    head, head_texels = jax.tree.map(lambda a: a[..., : atlas.TILE], (surface, texels))
    head = face.paint_features(head, person.face, person.hair, head_texels, nir)
    surface = jax.tree.map(lambda a, b: a.at[..., : atlas.TILE].set(b), surface, head)
    surface = clothes.dress(surface, person.clothes, texels.position, nir)
    surface = barrier(surface)
    strip = face.paint_strip(person.face, nir)
    surface = jax.tree.map(
        lambda a, b: jnp.concatenate([a, b], -1),
        surface,
        Surface(strip, *jnp.zeros_like(strip[:2])),
    )
    colour, opacity = (
        jnp.concatenate(pair, -2)
        for pair in zip(
            hair.paint_shell(person.hair), glasses.paint_glasses(person.glasses), strict=True
        )
    )
    colour, opacity = barrier((colour, opacity))
    overlay = in_band(colour, nir, floor=0.07) * opacity
    return Textures(
        jnp.concatenate([surface.colour, surface.perfusion[None] / MOST_PERFUSION]),
        surface.skin,
        jnp.concatenate([overlay, opacity[None]]),
    )


@jit_with_barriers
def _geometry(body: Body, person: Person) -> Geometry:
    positions, points = _shaped(body, person)
    joints, (_, _, bridge), eyes, skull = _split_points(points)
    canonical_skull = _split_points(body.points)[-1]
    spot, is_skin = body.canonical.T, body.part <= Part.BODY
    beard = face.beard_density(person.face, spot) * (body.part == Part.HEAD)
    padding = clothes.padding(person.clothes, spot) * is_skin
    padding += 0.05 * step(0.5, 1, beard) * step(6.55, 6.35, spot[1])
    positions += padding[:, None] * _normals(positions, body.triangles, body.weld)
    poses = positions + jnp.concatenate([0 * body.expressions[:1], body.expressions / 2])
    normals = jax.vmap(_normals, (0, None, None))(poses, body.triangles, body.weld)

    # The teeth are two coarse bands, whose own normals would shade them in blotches.
    in_mouth = (body.part == Part.TEETH) | (body.part == Part.MOUTH)
    normals = jnp.where(in_mouth[:, None], np.array([0, 0, 1], np.float32), normals)

    shell, shell_uvs, solid = hair.shell(person.hair, canonical_skull, skull)
    ribbon, ribbon_uvs = glasses.ribbon(eyes, bridge, skull[..., 0].max())
    overlay = jnp.concatenate([shell.reshape(-1, 3), ribbon.reshape(-1, 3)])
    seam = np.arange(len(overlay))
    seam[hair.COLUMNS - 1 : HAIR_VERTICES : hair.COLUMNS] -= hair.COLUMNS - 1
    overlay_normals = _normals(overlay, OVERLAY_TRIANGLES, seam)
    solid = solid.ravel()[HAIR_TRIANGLES]
    hanging = step(6.9, 5.3, overlay[:, 1]) * 0.85
    bones = np.eye(len(rig.BONES), dtype=np.float32)
    overlay_weights = mix(bones[:, [rig.BONE["head"]]], bones[:, [rig.BONE["chest"]]], hanging)

    def joined(of_body: jax.Array | np.ndarray, of_hair: float, of_glasses: float = 0) -> jax.Array:
        counts = [HAIR_VERTICES, glasses.VERTICES]
        return jnp.concatenate(
            [of_body, jnp.repeat(jnp.array([of_hair, of_glasses]), np.array(counts))]
        )

    all_positions = jnp.concatenate([positions, overlay])
    all_normals = jnp.concatenate([normals[0], overlay_normals])
    visibility, openness = shadows.bake_visibility(
        all_positions,
        all_normals,
        jnp.concatenate([body.triangles, HAIR_TRIANGLES + len(positions)]),
        jnp.concatenate([jnp.ones(len(body.triangles), bool), solid.mean(1) > 0.8]),
    )
    # The mouth is shut while shadows are baked, but its inside only shows when it is open.
    visibility, openness = (
        jnp.where(joined(in_mouth, 0), 0.7, jnp.maximum(values, joined(0 * beard, 0.3)))
        for values in (visibility, openness)
    )
    bare = is_skin * step(0.05, -0.05, clothes.depth_inside(person.clothes, spot))
    oily = 0.6 + 0.6 * bump(spot[0], 0.4) * step(1.1, 1.4, spot[2])
    changes = jnp.concatenate([body.expressions, 2 * (normals[1:] - normals[0])], -1)
    shows_hair = _reaches_hair(solid) & (person.hair.density > 0)
    return Geometry(
        rest=jnp.concatenate([all_positions, all_normals], -1).T,
        expressions=jnp.pad(changes, ((0, 0), (0, len(overlay)), (0, 0))).swapaxes(1, 2),
        bone_weights=jnp.concatenate([body.bone_weights, overlay_weights], 1),
        joints=joints,
        triangles=jnp.asarray(body.triangles),
        overlay_shown=jnp.concatenate(
            [shows_hair, jnp.full(glasses.VERTICES - 2, person.glasses.worn > 0)]
        ),
        uvs=jnp.concatenate(
            [
                body.uvs,
                shell_uvs.reshape(-1, 2),
                ribbon_uvs.reshape(-1, 2) + np.array([0, hair.TEXTURE_SHAPE[0]]),
            ]
        ).T,
        is_eye=joined(body.part == Part.EYE, 0),
        is_hair=joined(0 * bare, 1),
        sunk_dm=joined(0.4 * (body.part == Part.MOUTH) + 0.025 * (body.part == Part.TEETH), 0),
        gloss=joined(oily * person.face.oiliness * ~in_mouth, 1.2 - 0.8 * person.hair.coil, 0.6),
        softness=joined(0.35 + 0.65 * bare, 0.7),
        thinness=joined(body.thinness, 0),
        visibility=visibility,
        openness=openness,
    )


def _reaches_hair(solid: jax.Array) -> jax.Array:
    """The shell's triangles that are solid somewhere or lie within two cells of one that is."""
    cells = (solid.max(1) > 0).reshape(2, hair.ROWS - 1, hair.COLUMNS - 1).any(0)
    near = jax.lax.reduce_window(cells, False, jax.lax.bitwise_or, (5, 3), (1, 1), "SAME")
    return jnp.tile(near.ravel(), 2)


def _shaped(body: Body, person: Person) -> tuple[jax.Array, jax.Array]:
    positions = body.canonical + jnp.tensordot(person.shape_weights, body.shapes, 1)
    points = body.points + jnp.tensordot(person.shape_weights, body.point_shapes, 1)
    _, (forehead, chin, _), eyes, _ = _split_points(points)
    scale = FACE_HEIGHT_DM / (forehead[1] - chin[1])
    return (positions - eyes.mean(0)) * scale + EYES, (points - eyes.mean(0)) * scale + EYES


def _split_points(points: jax.Array | np.ndarray) -> list[jax.Array]:
    """Joints, landmarks, eyes and the skull's grid."""
    *named, skull = jnp.split(points, np.cumsum([len(rig.BONES), len(LANDMARKS), 2]))
    return [*named, skull.reshape(SKULL_ROWS, SKULL_COLUMNS, 3)]


def _normals(positions: jax.Array, triangles: np.ndarray, weld: np.ndarray) -> jax.Array:
    a, b, c = positions[triangles.T]
    faces = jnp.cross(b - a, c - a)
    # Halfway between weighing by area and not at all, which suits a mesh of uneven fineness.
    faces *= jax.lax.rsqrt(jnp.linalg.norm(faces, axis=-1, keepdims=True) + 1e-12)
    welded = jnp.asarray(weld)
    sums = jnp.zeros_like(positions).at[welded[triangles.T]].add(faces)[welded]
    return sums * jax.lax.rsqrt((sums**2).sum(-1, keepdims=True) + 1e-12)
