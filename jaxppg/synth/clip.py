"""The one sampler: all that a key decides about a clip, whoever is in it.

`online` renders the sample into crops, through models of the codec and the tracker. `stored`
renders it into whole frames, for a real codec and the real tracker.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxppg.synth.camera import Camera, sample_camera
from jaxppg.synth.codec import Transcoding, sample_transcoding
from jaxppg.synth.effects.light import SPOT_NUMBERS
from jaxppg.synth.hashed_keys import hashed_key
from jaxppg.synth.pool import Pool
from jaxppg.synth.pulse import sample_physiology
from jaxppg.synth.ranges import Ranges
from jaxppg.synth.sampling import Sampler
from jaxppg.synth.scene import Physiology
from jaxppg.synth.skin import PulseDepth

_JITTER_SCALES = np.array([1.5, 0.5, 1], np.float32)  # Of the weights of red, green and blue.


class Sample(NamedTuple):
    """One clip before it is rendered."""

    physiology: Physiology
    has_pulse: jax.Array
    depth: PulseDepth
    camera: Camera
    spot: jax.Array  # For `face_spot`.
    transcoding: Transcoding
    scene_key: jax.Array  # Decides the person's looks and motion, and the light and the room.
    noise_key: jax.Array  # Decides the noise of an edit, and of the models.


def pulse_key(key: jax.Array) -> jax.Array:
    """Returns the key of a clip's pulse."""
    return jax.random.split(hashed_key(key), 6)[0]


def sample(
    key: jax.Array,
    ranges: Ranges,
    frames: int,
    fps: ArrayLike,
    recordings: Pool | None = None,
    source: ArrayLike = 0,
    breathing: jax.Array | None = None,
) -> Sample:
    """Samples a clip from a `SynthConfig`'s ranges. The last three are `sample_physiology`'s."""
    _, sampler_key, camera_key, codec_key, *own_keys = jax.random.split(hashed_key(key), 6)
    body = sample_physiology(
        pulse_key(key), ranges.pulse, frames, fps, recordings, source, breathing
    )
    has_pulse, sampler = ~jnp.isnan(body.heart_rate_bpm[0]), Sampler(sampler_key, 16)
    jitter = jnp.exp(ranges.channel_jitter * _JITTER_SCALES * sampler.normal(3))
    strength = has_pulse * sampler.log_uniform(ranges.pulse.strength)
    transcoding = sample_transcoding(codec_key, ranges.codec, frames, fps)
    edit = transcoding.edit
    screen, exposure = (jnp.where(ranges.nir, x[:, 1:2], x) for x in (edit.screen, edit.exposure))
    return Sample(
        body,
        has_pulse,
        PulseDepth(strength, ranges.channel_weights * jitter, ranges.fitted_skin, ranges.nir),
        sample_camera(camera_key, ranges.camera, frames, fps, nir=ranges.nir, has_pulse=has_pulse),
        sampler.uniform((0, 1), SPOT_NUMBERS),
        transcoding._replace(edit=edit._replace(screen=screen, exposure=exposure)),
        *own_keys,
    )
