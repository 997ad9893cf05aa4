"""An animator that needs no weights: it warps the photograph by the head's depth map.

Motion, shading and blood all vary slowly over a face. So they are computed on a coarse grid, and
only the photograph itself is sampled at every pixel. Places are (x, y) in face sizes.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxppg._core import bilinear
from jaxppg._core.devices import is_cpu
from jaxppg._core.numerics import exact_matmul
from jaxppg._core.records import CropSpec
from jaxppg.synth.embedding import transmittance
from jaxppg.synth.fusion import each_frame, once
from jaxppg.synth.portrait.appearance import Appearance, bump
from jaxppg.synth.portrait.lighting import Lighting
from jaxppg.synth.portrait.motion import Motion
from jaxppg.synth.portrait.source import Features
from jaxppg.synth.tracker_model import face_pixels

GRID_SPACING = 4  # Pixels between the coarse grid's points, in a whole frame.
_GRID_POINTS_PER_FACE = 14  # In a crop.


class StaticScene(NamedTuple):
    """Holds all that stays the same through a clip."""

    texture: jax.Array  # [side, side] uint32: the roots of R, G and B, and the outline, as bytes
    depth: jax.Array  # [MAP_SIDE, MAP_SIDE]
    maps: jax.Array  # [6, MAP_SIDE, MAP_SIDE]: slope in x and y, skin, perfusion, lenses, lateness
    features: Features
    twitches: jax.Array  # [TWITCHES, 5]: centre, direction, and how it shades the skin
    face_pixels: jax.Array  # [2] pixels in a face size, across and down
    pulse_gain: jax.Array  # [3] the share of light that a unit of blood takes away
    skin_colour: jax.Array  # [3]
    room: jax.Array  # [3, H, W]


class Moment(NamedTuple):
    """Holds all that changes, for one frame or with a leading axis of time."""

    motion: Motion
    blood: jax.Array  # [3]: the volume, its change over the spread of arrival times, and flushing
    ambient: jax.Array
    colours: jax.Array
    room_gain: jax.Array
    hand: jax.Array


class View(NamedTuple):
    """The coarse grid of an output, as places in the recorded frame, counted from its centre."""

    x: jax.Array  # [N or 1, points], the grid's rows end to end
    y: jax.Array
    shape: tuple[int, int]  # The grid's rows and columns.
    spacing: int  # Output pixels from one point to the next.
    # Half the recorded frame's width and height. None where the output is that whole frame.
    frame_reach: jax.Array | None = None


def pack_texture(appearance: Appearance, blur_texels: jax.Array) -> jax.Array:
    """Blurs the picture, so that it does not shimmer as it moves, and packs it in 32-bit words."""
    side = len(appearance.outline)
    gaps = np.arange(side)[:, None] - np.arange(side)
    blur = jnp.exp(-0.5 * (gaps / blur_texels) ** 2)
    blur = jnp.where(blur > 1e-4, blur, 0)
    blur /= blur.sum(-1, keepdims=True)
    roots = jnp.sqrt(jnp.clip(appearance.albedo, 0, 1))
    planes = jnp.concatenate([roots, appearance.outline[None]])
    blurred = once(lambda: exact_matmul(exact_matmul(blur, planes), blur.T))
    red, green, blue, outline = jnp.round(255 * blurred).astype(jnp.uint32)
    return red | green << 8 | blue << 16 | outline << 24


def render(
    scene: StaticScene, lighting: Lighting, moments: Moment, view: View | None = None
) -> jax.Array:
    """Renders N frames of linear light, [N, 3, H, W]: whole frames, or what `view` shows."""
    view = view or _whole_frame(scene)
    heightened = partial(_heightened, spacing=view.spacing)
    side = len(scene.texture)

    def widened(fields: jax.Array) -> jax.Array:
        return _widened(fields.reshape(*fields.shape[:2], *view.shape), view.spacing)

    x, y, hand = _sources(scene, moments, view)
    maps = _lookup(scene.maps, x, y)
    normals = each_frame(partial(_normals, scene), moments.motion, maps, x, y)
    gain, glow = each_frame(partial(_shading, scene, lighting), moments, maps, normals, x, hand)
    wide_places, wide_gain, wide_glow = map(
        widened, (_texels(jnp.stack([x, y], 1), side), gain, glow)
    )
    wide_room = None
    if view.frame_reach is not None:
        across, down = view.x / view.frame_reach[0], view.y / view.frame_reach[1]
        wide_room = widened(jnp.stack(_lookup(scene.room, across, down), 1))

    first, across, down = each_frame(
        lambda places: bilinear.locate(*heightened(places), width=side),  # type: ignore[misc]
        wide_places,
    )
    words = each_frame(partial(bilinear.neighbours, scene.texture.ravel(), width=side), first)

    def paint(
        texels: tuple[Any, ...], gain: jax.Array, glow: jax.Array, lit: jax.Array, room: Any
    ) -> jax.Array:
        roots, outline = _unpacked(*texels)
        person = roots**2 * at_pixels(gain) + at_pixels(glow)
        behind = (scene.room if room is None else at_pixels(room)) * lit
        return behind + outline * (person - behind)

    at_pixels: Callable[[jax.Array], jax.Array] = heightened
    if view.frame_reach is not None:  # A crop's fields stay in the cache, and are quicker apart.
        fields = (wide_gain, wide_glow, wide_room)
        wide_gain, wide_glow, wide_room = once(lambda: jax.tree.map(heightened, fields))
        at_pixels = jnp.asarray
    return each_frame(
        paint, (words, across, down), wide_gain, wide_glow, moments.room_gain, wide_room
    )


def render_skin(scene: StaticScene, moments: Moment) -> jax.Array:
    """Renders where the frames show bare skin of the face and neck, [N, H, W] in [0, 1]."""
    view = _whole_frame(scene)
    x, y, hand = _sources(scene, moments, view)
    coarse = (_lookup(scene.maps[2:3], x, y)[0] * (1 - hand)).reshape(-1, *view.shape)
    return _heightened(_widened(coarse, GRID_SPACING), GRID_SPACING)


def crop_view(
    track: jax.Array, crop: CropSpec, face_pixels_xy: jax.Array, frame_size: jax.Array
) -> View:
    """Returns the coarse grid of the crops at `track` [N, 4]. It may reach past their last pixel.

    Args:
        track: Where each crop lies.
        crop: Its size and scale.
        face_pixels_xy: [2], the recorded frame's pixels in a face size, across and down.
        frame_size: The recorded frame's height and width. Past its edge, the edge repeats.
    """
    spacing = min(max(round(face_pixels(crop) / _GRID_POINTS_PER_FACE), 1), GRID_SPACING)
    down, across = (
        (spacing * np.arange(math.ceil(side / spacing) + 1) - side / 2) / face_pixels(crop)
        for side in (crop.height, crop.width)
    )
    shape = (len(down), len(across))
    across, down = (grid.ravel() for grid in np.meshgrid(across, down))
    centre_x, centre_y, log_size, roll = track.T[..., None]
    cos, sin = once(lambda: (jnp.exp(log_size) * jnp.cos(roll), jnp.exp(log_size) * jnp.sin(roll)))
    x = centre_x + (cos * across - sin * down) * (face_pixels_xy[1] / face_pixels_xy[0])
    y = centre_y + sin * across + cos * down
    reach = frame_size[::-1] / 2 / face_pixels_xy
    x, y = once(lambda: (jnp.clip(x, -reach[0], reach[0]), jnp.clip(y, -reach[1], reach[1])))
    return View(x, y, shape, spacing, reach)


def _whole_frame(scene: StaticScene) -> View:
    height, width = scene.room.shape[1:]
    x = (np.arange(0, width + 1, GRID_SPACING)[None] - width / 2) / scene.face_pixels[0]
    y = (np.arange(0, height + 1, GRID_SPACING)[:, None] - height / 2) / scene.face_pixels[1]
    x, y = jnp.broadcast_arrays(x, y)
    return View(x.reshape(1, -1), y.reshape(1, -1), (len(x), x.shape[1]), GRID_SPACING)


def _sources(
    scene: StaticScene, moments: Moment, view: View
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """Returns each grid point's place in the photograph, and how far the hand covers it."""
    seen_x, seen_y = view.x, view.y
    right, down, zoom, yaw, pitch, roll = moments.motion.pose.T[..., None]
    cos, sin = once(lambda: (jnp.cos(roll) * jnp.exp(-zoom), jnp.sin(roll) * jnp.exp(-zoom)))
    flat_x = (cos * (seen_x - right) + sin * (seen_y - down)) * (1 + 0.2 * yaw**2)
    flat_y = (cos * (seen_y - down) - sin * (seen_x - right)) * (1 + 0.2 * pitch**2)

    def turn(_: int, place: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        # The nearer a point, the further a turn takes it.
        depth = _lookup(scene.depth[None], *place)[0]
        return flat_x - depth * yaw, flat_y - depth * pitch

    x, y = jax.lax.fori_loop(0, 2, turn, (flat_x, flat_y), unroll=not is_cpu())
    x, y = each_frame(partial(_expression, scene), moments.motion, x, y)
    # The shoulders follow the head only part of the way. A chin and its beard follow it wholly.
    body = jnp.clip((y - 0.64) / 0.3, 0, 1)
    x += body * (seen_x - 0.6 * right - x)
    y += body * (seen_y - 0.7 * down - y)
    # The photograph ends a face to each side. Past that, the shoulders round off.
    beyond = jnp.maximum(abs(x) - 1, 0)
    y -= beyond * (0.4 + 10 * beyond**2)
    hand_x, hand_y = moments.hand.T[..., None]
    from_hand = jnp.sqrt((seen_x - hand_x) ** 2 + jnp.minimum(seen_y - hand_y - 0.2, 0) ** 2)
    return x, y, jnp.clip((0.2 - from_hand) / 0.03, 0, 1)


def _expression(
    scene: StaticScene, motion: Motion, x: jax.Array, y: jax.Array
) -> tuple[jax.Array, jax.Array]:
    features = scene.features
    below_lips = jnp.clip((y - features.mouth[1]) / 0.06, 0, 1)
    down = (
        0.07 * motion.jaw * below_lips * bump(x, y, features.mouth + 0.1 * np.eye(2)[1], 0.3, 0.3)
    )
    right = jnp.zeros_like(down)
    for side, outwards in enumerate((-1, 1)):
        down += 0.045 * motion.blink * bump(x, y, features.eyes[side], 0.085, 0.045)
        down -= 0.04 * motion.brows * bump(x, y, features.brows[side], 0.16, 0.1)
        cheek = motion.smile * bump(x, y, features.mouth_corners[side], 0.13, 0.17)
        right, down = right + 0.03 * outwards * cheek, down - 0.035 * cheek
    for twitch, amount in zip(scene.twitches, motion.twitches, strict=True):
        patch = amount * bump(x, y, twitch[:2], 0.13, 0.11)
        right, down = right + twitch[2] * patch, down + twitch[3] * patch
    return x - right, y - down


def _normals(
    scene: StaticScene, motion: Motion, maps: list[jax.Array], x: jax.Array, y: jax.Array
) -> list[jax.Array]:
    slope_x, slope_y = maps[:2]
    _, _, _, yaw, pitch, roll = motion.pose
    # Skin that moves also tilts, and so catches the light differently.
    for twitch, amount in zip(scene.twitches, motion.twitches, strict=True):
        slope_y += amount * twitch[4] * bump(x, y, twitch[:2], 0.13, 0.11)
    for corner in scene.features.mouth_corners:
        folds = (0.5 * motion.smile - 0.3 * motion.jaw) * (y - corner[1] + 0.08) / 0.15
        slope_y -= folds * bump(x, y + 0.08, corner, 0.15, 0.15)
    normal = (
        yaw - slope_x + roll * slope_y,
        pitch - slope_y - roll * slope_x,
        1 + yaw * slope_x + pitch * slope_y,
    )
    length = jnp.sqrt(sum(part**2 for part in normal))
    return [part / length for part in normal]


def _shading(
    scene: StaticScene,
    lighting: Lighting,
    moment: Moment,
    maps: list[jax.Array],
    normal: list[jax.Array],
    x: jax.Array,
    hand: jax.Array,
) -> tuple[jax.Array, jax.Array]:
    """What multiplies the photograph, and what is added to it. Each is [3, points]."""
    skin, perfusion, lenses, lateness = maps[2:]

    def facing(direction: jax.Array) -> jax.Array:
        cosine = direction[0] * normal[0] + direction[1] * normal[1] + direction[2] * normal[2]
        return jnp.maximum(cosine, -0.25)

    diffuse, mirrored = moment.ambient[:, None], jnp.zeros(())
    for direction, colour in zip(lighting.directions, moment.colours[..., None], strict=True):
        halfway = direction + np.eye(3)[2]
        # The floor keeps high powers out of the denormal range, where processors crawl.
        highlight = jnp.maximum(facing(halfway / jnp.linalg.norm(halfway)), 0.5) ** 16
        diffuse += colour * (0.8 * facing(direction) + 0.2)
        mirrored += colour * highlight * (3 * skin + 4 * lenses * highlight**4)
    volume, change, flush = moment.blood
    blood = perfusion * (volume + lateness * (change + flush))
    gain = diffuse * transmittance(scene.pulse_gain[:, None], blood)
    fingers = jnp.abs((x - moment.hand[0]) * 9 % 1 - 0.5)
    palm = (scene.skin_colour * (moment.ambient + moment.colours[0] / 2))[:, None]
    glow = (1 - hand) * lighting.gloss * mirrored + hand * palm * (1.1 - fingers)
    return (1 - hand) * gain, glow


def _texels(place: jax.Array, side: int) -> jax.Array:
    return jnp.clip((place + 1) * side / 2 - 0.5, 0, side - 1.01)


def _lookup(maps: jax.Array, x: jax.Array, y: jax.Array) -> list[jax.Array]:
    """Samples each of the square maps [C, side, side] at places [N, points] from -1 to 1."""
    channels, _, side = maps.shape
    # With a texel's channels side by side, one vector instruction reads them all.
    lanes = 1 << (channels - 1).bit_length()
    texels = jnp.pad(maps.reshape(channels, -1).T, ((0, 0), (0, lanes - channels)))
    first, across, down = once(lambda: bilinear.locate(_texels(x, side), _texels(y, side), side))

    def read(texels: jax.Array) -> jax.Array:
        corners = bilinear.neighbours(texels, first, side)
        return bilinear.blend(corners, across[..., None], down[..., None])

    values = once(read, texels)
    return once(lambda: [values[..., channel] for channel in range(channels)])


def _unpacked(
    words: list[jax.Array], across: jax.Array, down: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """Blends the four texels, to give the colour's roots [3, H, W] and the outline [H, W]."""

    def plane(shift: np.ndarray) -> jax.Array:
        levels = [(word >> shift & 255).astype(jnp.int32).astype(jnp.float32) for word in words]
        return bilinear.blend(levels, across, down) * (1 / 255)

    return plane(np.array([0, 8, 16], np.uint32)[:, None, None]), plane(np.array(24, np.uint32))


def _widened(fields: jax.Array, spacing: int) -> jax.Array:
    """[..., w + 1] on the coarse grid, interpolated to [..., W]."""
    if not is_cpu():  # An accelerator fuses this into the next step, and a product it cannot.
        return _heightened(fields.mT, spacing).mT
    columns = fields.shape[-1]
    at = (np.arange((columns - 1) * spacing) + 0.5) / spacing
    weights = np.maximum(1 - abs(at - np.arange(columns)[:, None]), 0).astype(np.float32)
    return exact_matmul(fields, weights)


def _heightened(fields: jax.Array, spacing: int) -> jax.Array:
    """[..., h + 1, W] on the coarse grid, interpolated to [..., H, W]."""
    down = (np.arange(spacing, dtype=np.float32)[:, None] + 0.5) / spacing
    upper, lower = fields[..., :-1, None, :], fields[..., 1:, None, :]
    return (upper + down * (lower - upper)).reshape(*fields.shape[:-2], -1, fields.shape[-1])
