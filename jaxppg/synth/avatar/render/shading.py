"""How much light leaves each vertex. Vectors are in the camera's axes: x right, y up, z to us."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxppg._core.jit import barrier
from jaxppg.synth.avatar.body import rig
from jaxppg.synth.avatar.render import shadows
from jaxppg.synth.avatar.render.figure import Geometry

LAMPS = 5
_LAMP_DISTANCE_DM = 20.0


class Lighting(NamedTuple):
    """The light at one moment, or with a leading axis of frames."""

    directions: jax.Array  # [LAMPS, 3] towards each lamp
    colours: jax.Array  # [LAMPS, 3]: a white surface that faces the lamp shows this.
    ambient: jax.Array  # [3]
    backdrop_gain: jax.Array  # [3]


def scatter_radius(nir: bool) -> np.ndarray:
    """Returns the share of each channel that spreads under the skin before it comes out."""
    return np.array([0.9, 0.9, 0.9] if nir else [0.62, 0.36, 0.28], np.float32)


def shade_vertices(
    geometry: Geometry,
    positions: jax.Array,
    normals: jax.Array,
    to_camera: jax.Array,
    turns: jax.Array,
    lighting: Lighting,
    scatter: jax.Array,
) -> tuple[jax.Array, jax.Array]:
    """Returns diffuse light, [3, V], to be multiplied by albedo, and specular light, [V].

    The three vectors are [3, V], with positions taken from the eyes. `turns` [bones, 3, 3] takes
    each bone's rest axes to the camera's.
    """

    def towards_lamps(vectors: jax.Array) -> jax.Array:
        return jnp.asarray(sum(lighting.directions[:, n, None] * vectors[n] for n in range(3)))

    on_bones = [lighting.directions @ turns[rig.BONE[bone]] for bone in ("chest", "head")]
    weights = shadows.direction_weights(jnp.concatenate(on_bones))
    by_chest, by_head = jnp.split(weights @ geometry.visibility, 2)
    clear = by_chest + (by_head - by_chest) * geometry.bone_weights[rig.BONE["head"]]
    falloff = jnp.maximum(1 + 2 * towards_lamps(positions) / _LAMP_DISTANCE_DM, 0.5)

    cosine = towards_lamps(normals)
    # Lamps have a size, so the edge of the lit side is rounded.
    direct = (cosine + jnp.sqrt(cosine**2 + 0.02)) / 2 * clear * falloff
    wrapped = jnp.maximum(cosine + 0.55, 0) ** 2 / 2.5 * (0.2 + 0.8 * clear)
    spread = (wrapped + 0.3 * geometry.thinness * jnp.maximum(0.3 - cosine, 0)) * falloff
    direct, spread = barrier((direct, spread))
    scattered = scatter[:, None] * geometry.softness
    diffuse = sum(
        lighting.colours[n, :, None] * (direct[n] + (spread[n] - direct[n]) * scattered)
        for n in range(LAMPS)
    )
    # Light that bounces within a crease comes out the colour of skin.
    bounced = geometry.openness * (1 + (1 - geometry.openness) * scattered)
    sky = 0.82 + 0.25 * normals[1] + 0.15 * normals[2]
    diffuse += lighting.ambient[:, None] * (0.06 + 0.94 * bounced) * sky

    facing = jnp.clip(sum(normals * to_camera), 0, 1)
    halfway = jnp.sqrt(2 + 2 * towards_lamps(to_camera) + 1e-3)
    aligned = jnp.clip((cosine + facing) / halfway, 0, 1)
    lobes = 0.045 * aligned**8 + 0.13 * aligned**40
    powers = lighting.colours.mean(1, keepdims=True)
    fresnel = 1 + 4 * (1 - halfway / 2) ** 3
    mirrored = sum(barrier(powers * lobes * fresnel * jnp.sqrt(direct) * clear))
    mirrored += lighting.ambient.mean() * geometry.openness * (0.012 + 0.1 * (1 - facing) ** 3)
    # A rim of shine narrower than a pixel would sparkle along the outline.
    return diffuse, mirrored * geometry.gloss * jnp.minimum(3 * facing, 1) ** 2
