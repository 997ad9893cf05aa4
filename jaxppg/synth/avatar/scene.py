"""One clip of an avatar: a person, their actions and a place, ready for the camera."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxppg.synth import skin
from jaxppg.synth.avatar.appearance.people import sample_person
from jaxppg.synth.avatar.body import rig
from jaxppg.synth.avatar.body.template import load_template
from jaxppg.synth.avatar.config import AvatarConfig
from jaxppg.synth.avatar.environment import light_over_time, sample_environment
from jaxppg.synth.avatar.figure import FACE_HEIGHT_DM, Figure, build_figure
from jaxppg.synth.avatar.motion.actions import perform
from jaxppg.synth.avatar.render import texture
from jaxppg.synth.avatar.render.renderer import Camera, Moment, Stage, filter_textures, render
from jaxppg.synth.avatar.render.shading import scatter_radius
from jaxppg.synth.scene import Physiology, Scene

_BELOW_EYES_DM = {"head": 3.4, "body": 16.5}  # How far down each framing has anything to show.
_ABOVE_EYES_DM = 1.75


def avatar_scene(
    key: jax.Array,
    config: AvatarConfig,
    *,
    person: int,
    take: int,
    physiology: Physiology,
    strength: float,
    fps: float,
    height: int,
    width: int,
    nir: bool,
) -> Scene:
    """Builds the scene of one clip of an avatar.

    `person` decides who it is, and `key` the rest. `take` counts that person's clips.

    `strength` is the pulse's AC/DC from trough to peak, in green, for skin of type II.
    """
    stage, moments, labels, attributes = direct(
        key, config, person, take, physiology, strength, fps, height, width, nir
    )

    @functools.cache
    def stencil() -> Stage:
        return _as_stencil(stage, _figure(person, config, nir)[0])

    def light(frames: jax.Array) -> jax.Array:
        return render(stage, _at(moments, frames))

    def skin_masks(frames: jax.Array) -> jax.Array:
        return jnp.clip(render(stencil(), _at(moments, frames))[:, 0], 0, 1)

    return Scene(light, skin_masks, f"avatar-{person}", labels, attributes)


def direct(
    key: jax.Array,
    config: AvatarConfig,
    person: int,
    take: int,
    physiology: Physiology,
    strength: float,
    fps: float,
    height: int,
    width: int,
    nir: bool,
) -> tuple[Stage, Moment, dict[str, np.ndarray], dict[str, Any]]:
    """Returns what `render` needs for every frame of a clip, with its labels and attributes."""
    # A stream for each part, so that changing one part of a config leaves the others as they were.
    seed = np.asarray(jax.random.key_data(key)).tolist()
    acting, viewing, placing, lighting, bleeding = np.random.default_rng(seed).spawn(5)
    figure, description = _figure(person, config, nir)
    performance = perform(acting, config, take, physiology, fps)
    camera = _sample_camera(viewing, config, height, width)
    place = sample_environment(placing, config, height, width, nir=nir)
    times_s = np.arange(len(physiology.pulse)) / fps
    lights, light_level = light_over_time(lighting, config, place, times_s)
    weights = skin.CHANNEL_WEIGHTS[config.channel_weights] * np.exp(
        config.channel_jitter * bleeding.normal(size=3)
    )
    gain = _pulse_gain(description["melanin"], nir, weights=weights, model=config.skin_model)
    darkening = strength * np.asarray(physiology.pulse)[:, None] * np.asarray(gain)

    moments = _as_float32(Moment(performance.pose, lights, darkening))
    body, overlay = filter_textures(figure.textures, camera.pixels_per_dm)
    setting = _as_float32((np.moveaxis(place.backdrop, -1, 0), scatter_radius(nir), 1.0))
    stage = Stage(figure.geometry, body, overlay, camera, *setting)
    pitch, yaw, roll = np.asarray(_head_angles_deg(stage.geometry.joints, camera, moments.pose))
    labels = {"head_yaw_deg": yaw, "head_pitch_deg": pitch, "head_roll_deg": roll}
    labels |= performance.labels | {"light_level": light_level}
    attributes = description | performance.attributes
    attributes |= {"place": place.name, "changing_light": bool(np.ptp(light_level) > 1e-6)}
    return stage, moments, {n: np.asarray(v, np.float32) for n, v in labels.items()}, attributes


_pulse_gain = jax.jit(skin.pulse_gain, static_argnums=1, static_argnames="model")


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


@jax.jit
def _view_turn(angles_deg: jax.Array) -> jax.Array:
    """Yaw and then pitch, so that the camera stays level."""
    return rig.rotation(-angles_deg).T


@jax.jit
def _head_angles_deg(joints: jax.Array, camera: Camera, poses: rig.Pose) -> jax.Array:
    """[3, T] pitch, yaw and roll, as the camera sees them."""
    bones = jax.vmap(rig.bone_transforms, (None, 0))(joints, poses)
    turn = camera.turn @ bones[:, rig.BONE["head"], :, :3]
    pitch, yaw = -jnp.arcsin(turn[:, 1, 2]), jnp.arctan2(turn[:, 0, 2], turn[:, 2, 2])
    return jnp.degrees(jnp.stack([pitch, yaw, jnp.arctan2(turn[:, 1, 0], turn[:, 1, 1])]))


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
def _at(moments: Moment, frames: jax.Array) -> Moment:
    return jax.tree.map(lambda values: values[frames], moments)


def _as_float32(tree: Any) -> Any:
    return jax.device_put(jax.tree.map(lambda values: np.asarray(values, np.float32), tree))
