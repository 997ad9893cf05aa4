"""One clip of an avatar: a person, their actions and a place, ready for the camera."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxppg._core.jit import jit_with_barriers
from jaxppg.synth.avatar.appearance.people import sample_person
from jaxppg.synth.avatar.body import rig
from jaxppg.synth.avatar.body.template import load_template
from jaxppg.synth.avatar.config import AvatarConfig
from jaxppg.synth.avatar.environment import light_over_time, sample_environment
from jaxppg.synth.avatar.motion.actions import perform
from jaxppg.synth.avatar.render import texture
from jaxppg.synth.avatar.render.figure import EYES, FACE_HEIGHT_DM, Figure, build_figure
from jaxppg.synth.avatar.render.renderer import (
    Camera,
    Moment,
    Stage,
    filter_textures,
    projected,
    render,
    seen_bones,
)
from jaxppg.synth.avatar.render.shading import scatter_radius
from jaxppg.synth.scene import Physiology, Scene
from jaxppg.synth.tracker_model import TURN_SHIFT, face_motion

_BELOW_EYES_DM = {"head": 3.4, "body": 16.5}  # How far down each framing has anything to show.
_ABOVE_EYES_DM = 1.75
# Where the tracker puts the face's centre, from the eyes, and the size that it gives the face.
_TRACKED_CENTRE_DM, _TRACKED_FACE_DM = np.array([0, -0.3, 0], np.float32), 1.75


class Take(NamedTuple):
    """One clip of an avatar with no pulse yet: what `render` needs, and what is known of it."""

    stage: Stage
    moments: Moment  # [T, ...]
    figure: Figure
    # [T, 6], as a portrait's: the head's place from the frame's centre and its log size, in units
    # of the face's size at rest, and then its yaw, pitch and roll in radians.
    pose: np.ndarray
    subject: str
    labels: dict[str, np.ndarray]
    attributes: dict[str, Any]

    @property
    def face_pixels(self) -> float:
        """The face's size at rest, as the tracker measures it."""
        return float(self.stage.camera.pixels_per_dm) * _TRACKED_FACE_DM


def avatar_scene(take: Take, darkening: np.ndarray | None = None) -> Scene:
    """Returns a take as a scene, in which a pulse takes the shares `darkening` [T, 3] of light."""
    stage, moments = take.stage, take.moments
    if darkening is not None:
        moments = moments._replace(darkening=_as_float32(darkening))

    @functools.cache
    def stencil() -> Stage:
        return _as_stencil(stage, take.figure)

    def light(frames: jax.Array) -> jax.Array:
        return render(stage, at_frames(moments, frames))

    def skin_masks(frames: jax.Array) -> jax.Array:
        return jnp.clip(render(stencil(), at_frames(moments, frames))[:, 0], 0, 1)

    middle = np.array(stage.backdrop.shape[:0:-1]) / 2
    x, y = middle + take.face_pixels * np.median(face_motion(take.pose), 0)
    face = (x, y, take.face_pixels)
    return Scene(light, skin_masks, face, take.subject, take.labels, take.attributes)


def direct(
    key: jax.Array,
    config: AvatarConfig,
    physiology: Physiology,
    *,
    person: int,
    take: int = 0,
    fps: float,
    size: tuple[int, int],
    nir: bool = False,
) -> Take:
    """Samples one clip of an avatar.

    `person` decides who it is, and `key` the rest. `take` counts that person's clips. `size` is
    the frame's height and width.
    """
    # A stream for each part, so that changing one part of a config leaves the others as they were.
    seed = np.asarray(jax.random.key_data(key)).tolist()
    acting, viewing, placing, lighting = np.random.default_rng(seed).spawn(4)
    figure, description = _figure(person, config, nir)
    performance = perform(acting, config, take, physiology, fps)
    camera = _sample_camera(viewing, config, *size)
    place = sample_environment(placing, config, *size, nir=nir)
    times_s = np.arange(len(physiology.pulse)) / fps
    lights, light_level = light_over_time(lighting, config, place, times_s)

    moments = Moment(*_as_float32((performance.pose, lights, np.zeros((len(times_s), 3)))))
    body, overlay = filter_textures(figure.textures, camera.pixels_per_dm)
    setting = _as_float32((np.moveaxis(place.backdrop, -1, 0), scatter_radius(nir), 1.0))
    stage = Stage(figure.geometry, body, overlay, camera, *setting)
    pose = np.asarray(_head_pose(stage.geometry.joints, camera, moments.pose, jnp.array(size)))
    yaw, pitch, roll = np.degrees(pose[:, 3:].T)
    labels = {"head_yaw_deg": yaw, "head_pitch_deg": pitch, "head_roll_deg": -roll}
    labels |= performance.labels | {"light_level": light_level}
    attributes = description | performance.attributes
    attributes |= {"place": place.name, "changing_light": bool(np.ptp(light_level) > 1e-6)}
    labels = {name: np.asarray(column, np.float32) for name, column in labels.items()}
    return Take(stage, moments, figure, pose, f"avatar-{person}", labels, attributes)


@functools.lru_cache(maxsize=2)
def _figure(person: int, config: AvatarConfig, nir: bool) -> tuple[Figure, dict[str, Any]]:
    traits, description = sample_person(person, config)
    return build_figure(load_template(config.framing), traits, nir=nir), description


def _sample_camera(
    random: np.random.Generator, config: AvatarConfig, height: int, width: int
) -> Camera:
    pixels_per_dm = random.uniform(*config.face_size) * min(height, width) / FACE_HEIGHT_DM
    tall_dm = height / pixels_per_dm
    headroom_dm = min(_ABOVE_EYES_DM, 0.45 * tall_dm) + random.uniform(-0.03, 0.03) * min(
        tall_dm, 5
    )
    # With room to spare, the person sinks until the edge of the frame hides where the mesh ends.
    headroom_dm = max(headroom_dm, tall_dm - _BELOW_EYES_DM[config.framing])
    view = np.array(
        [random.uniform(*config.view_pitch_deg), random.uniform(*config.view_yaw_deg), 0]
    )
    distance_dm = np.clip(tall_dm, 3, 20) * random.uniform(1.7, 3)
    eyes_at = np.array([width * random.uniform(0.46, 0.54), headroom_dm * pixels_per_dm])
    return Camera(*_as_float32((_view_turn(view), distance_dm, pixels_per_dm, eyes_at)))


@jit_with_barriers
def _view_turn(angles_deg: jax.Array) -> jax.Array:
    """Yaw and then pitch, so that the camera stays level."""
    return rig.rotation(-angles_deg).T


@jit_with_barriers
def _head_pose(joints: jax.Array, camera: Camera, poses: rig.Pose, size: jax.Array) -> jax.Array:
    """Returns `Take.pose`."""
    head = seen_bones(joints, camera, poses)[:, rig.BONE["head"]]
    pitch, yaw = -jnp.arcsin(head[:, 1, 2]), jnp.arctan2(head[:, 0, 2], head[:, 2, 2])
    roll = -jnp.arctan2(head[:, 1, 0], head[:, 1, 1])
    x, y, zoom = projected(camera, (head @ np.append(EYES + _TRACKED_CENTRE_DM, 1)).T)
    face_pixels = camera.pixels_per_dm * _TRACKED_FACE_DM
    right = (x - size[1] / 2) / face_pixels - TURN_SHIFT * yaw
    down = (y - size[0] / 2) / face_pixels - TURN_SHIFT * pitch
    return jnp.stack([right, down, jnp.log(zoom / camera.pixels_per_dm), yaw, pitch, roll], -1)


@jax.jit
def _as_stencil(stage: Stage, figure: Figure) -> Stage:
    """The same stage with red skin and all else black, so that one program draws both."""
    return stage._replace(
        body_texture=texture.pack(figure.textures.skin * np.eye(4)[0, :, None, None]),
        overlay_texture=texture.last_channel_only(stage.overlay_texture),
        backdrop=0 * stage.backdrop,
        lit=0 * stage.lit,
    )


@jax.jit
def at_frames(moments: Moment, frames: jax.Array) -> Moment:
    """Returns the moments of the frames [N]."""
    return jax.tree.map(lambda values: values[frames], moments)


def _as_float32(tree: Any) -> Any:
    return jax.device_put(jax.tree.map(lambda values: np.asarray(values, np.float32), tree))
