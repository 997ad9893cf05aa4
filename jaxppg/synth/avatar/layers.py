"""Avatars for online clips: takes, rendered once as layers and then played with any pulse.

Light is linear in the pulse. So a frame needs two layers: its light with no pulse, and the share of
that light which a pulse can take. A take has no heart: no pulse, no recoil, and no cadence that
follows a rate. Its frames are crops, placed as the tracker would place them.
"""

import dataclasses
from typing import Any, NamedTuple

import cv2
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxppg._core.devices import is_cpu
from jaxppg._core.jit import compiled, jit_with_barriers
from jaxppg._core.records import CropSpec
from jaxppg.faces.landmarks import Face
from jaxppg.synth.avatar.config import AvatarConfig
from jaxppg.synth.avatar.motion.gait import NEAR_PULSE_PER_MIN
from jaxppg.synth.avatar.render.figure import MOST_PERFUSION
from jaxppg.synth.avatar.render.renderer import (
    Moment,
    Stage,
    View,
    filter_textures,
    render_layers,
)
from jaxppg.synth.avatar.scene import at_frames, direct
from jaxppg.synth.embedding import transmittance
from jaxppg.synth.pool import Pool
from jaxppg.synth.pulse import sample_physiology
from jaxppg.synth.ranges import Ranges
from jaxppg.synth.sampling import Sampler
from jaxppg.synth.tracker_model import face_motion, face_pixels, sample_track

_LEAST_RENDERED_SIDE = 96  # A smaller crop is the mean of a larger one, as a stored clip's is.
# Layers are 16-bit. The light is held as its root, in steps a tenth of the faintest pulse.
_WHITE, _BRIGHTEST = 65535, 4.0
_SPEEDS = (0.6, 1.6)  # Within these, a gait may be played at the pulse's rate.
_CPU_BLOCK_FRAMES, _BLOCK_FRAMES = 12, 96

# The fields of an `AvatarConfig` that each clip samples for itself. The rest are in the takes.
_PER_CLIP = ("channel_weights", "channel_jitter", "cadence_near_pulse_share", "skin_model")


class Filming(NamedTuple):
    """All that a bank's takes depend on, but for who is in them."""

    avatar: AvatarConfig
    nir: bool

    @classmethod
    def of(cls, avatar: AvatarConfig, nir: bool) -> "Filming":
        """Leaves out the fields that each clip samples for itself."""
        usual = {name: getattr(AvatarConfig, name) for name in (*_PER_CLIP, "recoil_deg")}
        return cls(dataclasses.replace(avatar, **usual), nir)


def render_take(
    key: jax.Array, filming: Filming, body: Ranges, crop: CropSpec, frames: int, **take: Any
) -> dict[str, np.ndarray]:
    """Renders one take, on the host.

    Args:
        key: Decides the actions, the place and the light.
        filming: What the takes are like.
        body: A `PulseConfig`'s ranges, of which only the breathing counts.
        crop: The layers' size and framing.
        frames: The take's length.
        **take: `person`, `take`, `fps` and `size`, as for `direct`.

    Returns:
        The take's facts, and its series, whose names are in `SERIES`.
    """
    breath_key, scene_key, track_key = jax.random.split(key, 3)
    heartless = Ranges(**vars(body) | {"absent": np.float32(1)})
    physiology = compiled(sample_physiology, "frames", seldom_run=True)(
        breath_key, heartless, frames, take["fps"]
    )
    shot = direct(scene_key, filming.avatar, physiology, nir=filming.nir, **take)
    track = compiled(sample_track, "crop", seldom_run=True)(track_key, shot.pose, take["fps"], crop)

    factor = -(-_LEAST_RENDERED_SIDE // max(crop.height, crop.width))
    height, width = factor * crop.height, factor * crop.width
    detail = min(1.0, factor * face_pixels(crop) / shot.face_pixels)
    pixels_per_dm = detail * shot.stage.camera.pixels_per_dm
    body_texture, overlay = filter_textures(shot.figure.textures, pixels_per_dm)
    backdrop = np.moveaxis(np.asarray(shot.stage.backdrop), 0, -1).copy()
    # With no backdrop of its own, a stage has one shape for frames of any size.
    stage = shot.stage._replace(
        body_texture=body_texture, overlay_texture=overlay, backdrop=jnp.zeros(0)
    )
    middle = np.array(take["size"][::-1]) / 2 - 0.5

    def view(right: float, down: float, log_size: float, roll: float) -> View:
        centre = middle + shot.face_pixels * np.array([right, down])
        face = Face(centre, shot.face_pixels * np.exp(log_size), roll, np.empty((0, 2)))
        to_frame = face.to_frame(height, width, crop.scale)
        flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
        behind = cv2.warpAffine(
            backdrop, to_frame, (width, height), flags=flags, borderMode=cv2.BORDER_REPLICATE
        )
        from_frame = cv2.invertAffineTransform(to_frame)
        from_frame[:, 2] += 0.5 - 0.5 * from_frame[:, :2].sum(
            1
        )  # The renderer counts from corners.
        return View(from_frame.astype(np.float32), np.moveaxis(behind, -1, 0))  # type: ignore[arg-type]

    blocks, places, count = [], np.asarray(track), _CPU_BLOCK_FRAMES if is_cpu() else _BLOCK_FRAMES
    for start in range(0, frames, count):
        numbers = np.arange(start, start + count, dtype=np.int32).clip(max=frames - 1)
        views = jax.tree.map(lambda *x: np.stack(x), *(view(*places[n].tolist()) for n in numbers))
        moments = at_frames(shot.moments, numbers)._replace(view=views)
        blocks.append(_packed_layers(stage, moments, factor=factor))
    facts = {name: shot.attributes[name] for name in ("melanin", "cadence_per_min")}
    facts |= {"face_pixels": shot.face_pixels, "fps": take["fps"]}
    return {name: np.asarray(value, np.float32) for name, value in facts.items()} | {
        "layers": np.concatenate(blocks)[:frames],
        "motion": np.asarray(shot.face_pixels * face_motion(shot.pose), np.float32),
        "breathing": np.asarray(physiology.breathing),
    }


SERIES = ("layers", "motion", "breathing")


def _pack(stage: Stage, moments: Moment, factor: int) -> jax.Array:
    """Renders frames, and returns their layers at a `factor`th of the size: [N, 6, H, W] uint16."""

    def shrunk(layer: jax.Array) -> jax.Array:
        count, _, height, width = layer.shape
        return layer.reshape(count, 3, height // factor, factor, -1, factor).mean((3, 5))

    light, pulsing = map(shrunk, render_layers(stage, moments))
    shares = jnp.hstack([jnp.sqrt(light / _BRIGHTEST), pulsing / (light + 1e-9) / MOST_PERFUSION])
    return jnp.round(_WHITE * shares.clip(0, 1)).astype(jnp.uint16)


_packed_layers = jit_with_barriers(_pack, static="factor")


def play_take(
    key: jax.Array,
    takes: Pool,
    index: jax.Array,
    frames: int,
    fps: ArrayLike,
    rate_bpm: jax.Array,
    near_share: jax.Array,
) -> jax.Array:
    """Samples the rows [T] of a take that a clip shows.

    In the share `near_share` of clips, a walk or a run is played at about the pulse's `rate_bpm`.
    """
    sampler, facts = Sampler(key, 4), takes.item(index)
    near_per_min = rate_bpm + sampler.uniform((-1, 1)) * NEAR_PULSE_PER_MIN
    is_near = sampler.chance(near_share) & (facts["cadence_per_min"] > 0)
    speed = jnp.where(is_near, jnp.clip(near_per_min / facts["cadence_per_min"], *_SPEEDS), 1)
    return takes.play(index, sampler.uniform(), frames, speed * facts["fps"] / fps)


def take_light(takes: Pool, index: jax.Array, rows: jax.Array, darkening: jax.Array) -> jax.Array:
    """Returns a take's light at `rows` [N], with the pulse's `darkening` [N, 3]: [N, 3, H, W]."""
    layers = takes.rows(index, rows)["layers"] / _WHITE
    light, pulsing = _BRIGHTEST * layers[:, :3] ** 2, MOST_PERFUSION * layers[:, 3:]
    return light * transmittance(darkening[..., None, None], pulsing)
