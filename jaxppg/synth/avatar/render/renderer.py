"""Renders a figure in a pose and a light. Pictures are [3, H, W] of linear light."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxppg._core.devices import is_cpu
from jaxppg._core.jit import barrier, jit_with_barriers
from jaxppg.synth.avatar.appearance import hair
from jaxppg.synth.avatar.appearance.paint import mix, step
from jaxppg.synth.avatar.body import atlas, rig
from jaxppg.synth.avatar.render import raster, texture
from jaxppg.synth.avatar.render.figure import (
    EYES,
    HAIR_TRIANGLES,
    HAIR_VERTICES,
    MOST_PERFUSION,
    OVERLAY_TRIANGLES,
    Geometry,
    Textures,
)
from jaxppg.synth.avatar.render.shading import Lighting, shade_vertices

_DEPTH_RANGE_DM = 32.0
_FAR_HAIR, _GLASSES, _NEAR_HAIR = range(3)  # The overlays' layers, from the back.
_OVERLAY_VERTICES = int(OVERLAY_TRIANGLES.max()) + 1


class Camera(NamedTuple):
    """Where the view is taken from, and how it is framed."""

    turn: jax.Array  # [3, 3] from the world's axes to the camera's
    distance_dm: jax.Array  # To the eyes at rest.
    pixels_per_dm: jax.Array  # At that distance.
    eyes_at: jax.Array  # [2] pixels


class Stage(NamedTuple):
    """What stays the same through a clip."""

    geometry: Geometry
    body_texture: jax.Array  # From `filter_textures`, like the next.
    overlay_texture: jax.Array
    camera: Camera
    backdrop: jax.Array  # [3, H, W]
    scatter: jax.Array  # [3] from `shading.scatter_radius`
    lit: jax.Array  # 1, or 0 to draw the textures as they are

    def grid(self, *, samples: int, layers: int = 1) -> raster.Grid:
        """Returns the sampling grid for pictures of this size."""
        _, height, width = self.backdrop.shape
        return raster.Grid(height, width, samples, layers)


class View(NamedTuple):
    """A moving view of the recorded frame, which is rendered in its place."""

    from_frame: jax.Array  # [2, 3], from the frame's pixels to the view's
    backdrop: jax.Array  # [3, H, W], as the view shows it


class Moment(NamedTuple):
    """What changes from frame to frame."""

    pose: rig.Pose
    lighting: Lighting
    darkening: jax.Array  # [3] the share of diffuse light that the pulse takes, at perfusion 1
    view: View | None = None


class _Vertices(NamedTuple):
    """Each is [V], or [3, F] at triangles' corners."""

    x: jax.Array
    y: jax.Array
    nearness: jax.Array
    shading: list[jax.Array]  # u, v, mirrored light, and diffuse red, green and blue

    def at(self, corners: jax.Array | np.ndarray) -> "_Vertices":
        return barrier(jax.tree.map(lambda values: raster.take(values, corners), self))


@jit_with_barriers
def render(stage: Stage, moments: Moment) -> jax.Array:
    """Renders frames, [N, 3, H, W], from `moments` with a leading axis of N."""
    inputs = (moments, seen_bones(stage.geometry.joints, stage.camera, moments.pose))
    # A CPU takes a frame at a time, since each has loops of its own length and fits in the cache.
    together = None if is_cpu() else len(moments.darkening)
    return jax.lax.map(lambda pair: _render_frame(stage, *pair), inputs, batch_size=together)


@jit_with_barriers
def render_layers(stage: Stage, moments: Moment) -> tuple[jax.Array, jax.Array]:
    """Renders frames, and the light that a `darkening` of 1 would take from each channel."""

    def light(darkening: jax.Array) -> jax.Array:
        return render(stage, moments._replace(darkening=darkening))

    return jax.jvp(light, (moments.darkening,), (-jnp.ones_like(moments.darkening),))


def seen_bones(joints: jax.Array, camera: Camera, poses: rig.Pose) -> jax.Array:
    """Returns each bone's transform to the camera's axes, [N, bones, 3, 4], about the eyes."""
    bones = jax.vmap(rig.bone_transforms, (None, 0))(joints, poses)
    return camera.turn @ bones.at[..., 3].add(-EYES)


def projected(camera: Camera, positions: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
    """Returns the pixels x and y of `positions` [3, ...], and the pixels in a decimetre there."""
    zoom = camera.pixels_per_dm / jnp.maximum(1 - positions[2] / camera.distance_dm, 0.05)
    return camera.eyes_at[0] + positions[0] * zoom, camera.eyes_at[1] - positions[1] * zoom, zoom


@jit_with_barriers
def filter_textures(textures: Textures, pixels_per_dm: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Blurs away detail that would shimmer, and packs the body's and overlays' textures."""
    body = texture.blur(textures.body, 36 / pixels_per_dm)
    return texture.pack(body), texture.pack(texture.blur(textures.overlay, 50 / pixels_per_dm))


def posed_vertices(
    geometry: Geometry, expression: jax.Array, bones: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """Returns positions and normals, [3, V], given each bone's transform [bones, 3, 4]."""
    changes = (
        weight * change for weight, change in zip(expression, geometry.expressions, strict=True)
    )
    rest = barrier(sum(changes, geometry.rest))
    blend = (bones.reshape(len(bones), 12).T @ geometry.bone_weights).reshape(3, 4, -1)
    positions = sum(blend[:, n] * rest[n] for n in range(3)) + blend[:, 3]
    normals = jnp.asarray(sum(blend[:, n] * rest[3 + n] for n in range(3)))
    return barrier((positions, _unit(normals)))


def _render_frame(stage: Stage, moment: Moment, bones: jax.Array) -> jax.Array:
    if moment.view:
        stage = stage._replace(backdrop=moment.view.backdrop)
    all_light = moment.lighting.colours.sum(0) + moment.lighting.ambient
    tint = barrier(all_light / (all_light.mean() + 1e-9))
    vertices, solidity = _vertices(stage, moment, bones, all_light)
    body, body_keys = _sample_body(stage, vertices, moment.darkening, tint)
    (*colours, opacity, solidity), keys = _sample_overlays(stage, vertices, solidity, tint)

    # An overlay may be behind the body at some of a pixel's samples, and before it at others.
    def share_of_samples(where: jax.Array | float) -> jax.Array:
        return barrier(sum(jnp.where(body_keys > 0, where, 0)) / len(body_keys))

    coverage = share_of_samples(1.0)
    gaps_dm = [raster.nearness_of(layer - body_keys) * _DEPTH_RANGE_DM for layer in keys]
    over_body = [share_of_samples(jnp.clip(gap / 0.06 + 0.7, 0, 1)) for gap in gaps_dm]
    # Hair fades only at its outline or over the body, or the backdrop would glint through folds.
    outline = _near_outline(keys[_FAR_HAIR] | keys[_NEAR_HAIR] > 0)
    fades = barrier(1 - jnp.minimum(outline + jnp.stack(over_body) ** 6, 1) * (1 - solidity))
    channels = []
    for n, light in enumerate(body):
        backdrop = stage.backdrop[n] * moment.lighting.backdrop_gain[n]
        for colour, solid, fade, over in zip(colours[n], opacity, fades, over_body, strict=True):
            colour, solid = colour * fade, solid * fade
            light = light * (1 - solid * over / jnp.maximum(coverage, 0.1)) + colour * over
            backdrop = backdrop * (1 - solid) + colour
        channels.append(jnp.maximum(light + backdrop * (1 - coverage), 0))
    return barrier(jnp.stack(barrier(channels)))


def _vertices(
    stage: Stage, moment: Moment, bones: jax.Array, all_light: jax.Array
) -> tuple[_Vertices, jax.Array]:
    """Every vertex on the screen, and how solid each of the overlays' looks from here."""
    geometry, camera = stage.geometry, stage.camera
    positions, normals = posed_vertices(geometry, moment.pose.expression, bones)
    to_camera = barrier(_unit(camera.distance_dm * np.array([[0], [0], [1]]) - positions))
    # More blood shortens the light's path under the skin, as well as colouring it.
    scatter = stage.scatter * (1 - moment.darkening)
    diffuse, mirrored = shade_vertices(
        geometry, positions, normals, to_camera, bones[..., :3], moment.lighting, scatter
    )
    facing = jnp.asarray(sum(normals * to_camera))
    # The inside of the hair, seen past the neck, lies in shadow.
    inner = barrier(geometry.is_hair * step(0.0, -0.5, facing))
    controls = dict(zip(rig.EXPRESSIONS, moment.pose.expression, strict=True))
    parted = jnp.minimum(0.08 + 3.5 * controls["jaw"] + 2 * controls["teeth"], 1)
    diffuse *= jnp.where(geometry.sunk_dm > 0, parted, 1)  # Little light gets between shut lips.
    diffuse = mix(1.0, mix(diffuse, 0.2 * all_light[:, None], inner), stage.lit)
    x, y, _ = projected(camera, positions)
    if moment.view:
        x, y = (row[0] * x + row[1] * y + row[2] for row in moment.view.from_frame)
    gaze = moment.pose.gaze * np.array([-1, 1]) * atlas.EYE_TEXELS_PER_RADIUS
    uvs = geometry.uvs + gaze[:, None] * geometry.is_eye
    vertices = _Vertices(
        x=x,
        y=y,
        nearness=0.5 + (positions[2] - geometry.sunk_dm) / _DEPTH_RANGE_DM,
        shading=[*uvs, mirrored * (1 - inner) * stage.lit, *diffuse],
    )
    shell = np.s_[:, -_OVERLAY_VERTICES : HAIR_VERTICES - _OVERLAY_VERTICES]
    of_glasses = 8 * jnp.abs(facing[HAIR_VERTICES - _OVERLAY_VERTICES :])
    of_hair = 4.5 * _least_facing(positions[shell], to_camera[shell])
    return barrier((vertices, jnp.concatenate([of_hair, of_glasses])))


def _least_facing(positions: jax.Array, to_camera: jax.Array) -> jax.Array:
    """For the hair's vertices: how squarely we see the cells round each, 0 on the outline."""
    grid, view = (values.reshape(3, hair.ROWS, hair.COLUMNS) for values in (positions, to_camera))
    normals = jnp.cross(
        grid[:, 1:, :-1] - grid[:, :-1, 1:], grid[:, 1:, 1:] - grid[:, :-1, :-1], axis=0
    )
    facing = barrier(sum(_unit(barrier(normals)) * view[:, 1:, 1:]))
    facing = barrier(jnp.pad(jnp.pad(facing, ((1, 1), (0, 0)), "edge"), ((0, 0), (1, 1)), "wrap"))
    cells = jnp.stack([facing[1:, 1:], facing[1:, :-1], facing[:-1, 1:], facing[:-1, :-1]])
    return jnp.maximum(jnp.maximum(cells.min(0), -cells.max(0)), 0).ravel()


def _sample_body(
    stage: Stage, vertices: _Vertices, darkening: jax.Array, tint: jax.Array
) -> tuple[list[jax.Array], jax.Array]:
    """Red, green and blue, each [H, W], and the keys [samples, H, W]."""
    x, y, nearness, shading = vertices.at(stage.geometry.triangles.T)
    # The mouth's lining folds over itself, so both its sides are drawn.
    lining = raster.take(stage.geometry.sunk_dm, stage.geometry.triangles[:, 0]) > 0.1
    layer = jnp.where((raster.facing_area(x, y) > 0) | lining, 0, -1)
    keys = raster.rasterise(x, y, nearness, layer, stage.grid(samples=4))

    def shader(
        u: jax.Array, v: jax.Array, mirrored: jax.Array, *diffuse: jax.Array
    ) -> list[jax.Array]:
        *albedo, stored = texture.sample(stage.body_texture, u, v)
        perfusion = stored * MOST_PERFUSION
        # Little but skin shines, and what skin mirrors has not been inside it, so has no pulse.
        shine = mirrored * jnp.minimum(0.05 + 1.6 * perfusion, 1)
        return [
            albedo[n] * diffuse[n] * (1 - darkening[n] * perfusion) + shine * tint[n]
            for n in range(3)
        ]

    return [picture[0] for picture in raster.shade(keys, x, y, shading, shader)], keys[:, 0]


def _sample_overlays(
    stage: Stage, vertices: _Vertices, solidity: jax.Array, tint: jax.Array
) -> tuple[list[jax.Array], jax.Array]:
    """Red, green, blue, opacity and solidity, and the keys, each [layers, H, W].

    One sample a pixel is enough, since overlays fade out before every edge.
    """
    grid = stage.grid(samples=1, layers=3)
    x, y, nearness, shading = vertices.at(len(vertices.x) - _OVERLAY_VERTICES + OVERLAY_TRIANGLES.T)
    is_hair = np.arange(len(OVERLAY_TRIANGLES)) < len(HAIR_TRIANGLES)
    hair_layer = jnp.where(raster.facing_area(x, y) > 0, _NEAR_HAIR, _FAR_HAIR)
    layer = jnp.where(stage.geometry.overlay_shown, jnp.where(is_hair, hair_layer, _GLASSES), -1)
    keys = raster.rasterise(x, y, nearness, layer, grid)

    def shader(
        solidity: jax.Array, u: jax.Array, v: jax.Array, mirrored: jax.Array, *diffuse: jax.Array
    ) -> list[jax.Array]:
        *albedo, opacity = texture.sample(stage.overlay_texture, u, v)
        shine = barrier(mirrored * jnp.minimum(0.1 * opacity + 7 * albedo[0], opacity))
        light = [albedo[n] * diffuse[n] + shine * tint[n] for n in range(3)]
        return [*light, opacity, step(0, 1, solidity)]

    attributes = [barrier(raster.take(solidity, OVERLAY_TRIANGLES.T)), *shading]
    return raster.shade(keys, x, y, attributes, shader), keys[0]


def _near_outline(filled: jax.Array) -> jax.Array:
    """Above 0 within two pixels of where `filled` [H, W] is false."""
    height, width = filled.shape
    empty = barrier(jnp.pad(1.0 - filled, 2))
    empty = barrier(sum(empty[n : n + height] for n in range(5)))
    return barrier(sum(empty[:, n : n + width] for n in range(5)) / 4)


def _unit(vectors: jax.Array) -> jax.Array:
    return vectors * jax.lax.rsqrt(vectors[0] ** 2 + vectors[1] ** 2 + vectors[2] ** 2 + 1e-12)
