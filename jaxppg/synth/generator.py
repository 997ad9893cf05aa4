"""Makes labelled clips: a pulse, in a portrait or an avatar, through a camera and a codec."""

import dataclasses
import functools
import itertools
from collections.abc import Iterator, Mapping
from typing import Any

import cv2
import jax
import numpy as np

from jaxppg._core.jit import compiled
from jaxppg.synth.camera import Camera, Meter, digitise, expose, noise_pool, sample_camera
from jaxppg.synth.codec import Edit, edited, sample_handling, shrunk_size
from jaxppg.synth.config import Split, SynthConfig, first_person
from jaxppg.synth.pulse import sample_pulse, without_pulse
from jaxppg.synth.scene import Physiology, Scene
from jaxppg.video.encode import Encoding, reencode
from jaxppg.video.frame import STORED_TO_RGB, Frame

_BLOCK_FRAMES = 12


@dataclasses.dataclass(frozen=True)
class SyntheticClip:
    """A synthetic clip: its labels, and methods that render its frames and skin masks."""

    name: str
    subject: str
    fps: float
    times_s: np.ndarray  # [T]
    labels: Mapping[str, np.ndarray]  # Columns, each [T].
    attributes: Mapping[str, Any]
    encoding: Encoding
    _config: SynthConfig
    _scene: Scene
    _camera: Camera
    _edit: Edit | None

    def frames(self) -> Iterator[Frame]:
        """Yields the frames after the codec, as a reader of the saved video gets them."""
        return reencode(self.unsaved_frames(), self.fps, self.encoding)

    def unsaved_frames(self) -> Iterator[Frame]:
        """Yields the frames before their last compression, to be saved with `encoding`."""
        if self._edit is None:
            return self._filmed(rgb=self.encoding.codec == "lossless")
        filmed = self._filmed(rgb=self._edit.first_saved.codec == "lossless")
        return edited(filmed, self._config.fps, self._edit)

    def skin_masks(self) -> Iterator[np.ndarray]:
        """Yields each frame's mask of bare skin, [H, W] in [0, 1]."""
        step, scale = (self._edit.frame_step, self._edit.scale) if self._edit else (1, 1.0)
        size = shrunk_size(self._config.height, self._config.width, scale)
        for wanted, numbers in _blocks(self._config.frames):
            masks = np.asarray(self._scene.skin_masks(numbers))
            for number, mask in zip(wanted, masks, strict=False):
                if number % step == 0:
                    yield cv2.resize(mask, size, interpolation=cv2.INTER_AREA)

    def _filmed(self, *, rgb: bool) -> Iterator[Frame]:
        # The next block is begun first, so that JAX renders it while the codec takes this one.
        blocks = itertools.chain(self._filmed_blocks(rgb=rgb), [(range(0), ())])
        for (wanted, block), _ in itertools.pairwise(blocks):
            for number, *planes in zip(wanted, *jax.device_get(block), strict=False):
                time_s = number / self._config.fps
                if rgb:
                    yield Frame.from_array(cv2.merge(planes), time_s)
                else:
                    yield Frame(time_s, tuple(planes), STORED_TO_RGB)

    def _filmed_blocks(self, *, rgb: bool) -> Iterator[tuple[range, Any]]:
        config, meter = self._config, Meter.start()
        pool = _noise_pool(config.height * config.width)
        for wanted, numbers in _blocks(config.frames):
            light = self._scene.light(numbers)
            meter, toned = compiled(expose)(self._camera, meter, light, numbers)
            yield wanted, compiled(digitise, "rgb")(self._camera, pool, toned, numbers, rgb=rgb)


def make_clip(config: SynthConfig, index: int, split: Split = "train") -> SyntheticClip:
    """Makes one labelled clip on the host, through the camera and a real codec.

    Args:
        config: What the clips are like.
        index: The clip's number. The same config, number and split always give the same clip.
        split: "train", "validation" or "test". No person is in two splits.

    Returns:
        The clip's labels. Its frames are rendered when they are asked for.
    """
    rng = np.random.default_rng([config.seed, first_person(split), index])
    pulse_key, scene_key, camera_key = jax.random.split(jax.random.key(rng.integers(2**31)), 3)
    has_pulse = bool(rng.random() >= config.pulse.absent)
    low, high = config.pulse.strength
    strength = low * (high / low) ** rng.random() if low else high * rng.random()
    edit, encoding = sample_handling(rng, config.codec)

    physiology = _physiology(pulse_key, config)
    physiology = physiology if has_pulse else without_pulse(physiology)
    scene = _scene(scene_key, config, index, split, physiology, strength)
    nir = config.modality == "nir"
    sample = compiled(sample_camera, "config", "frames", "nir", seldom_run=True)
    camera = sample(camera_key, config.camera, config.frames, config.fps, nir=nir)

    step = edit.frame_step if edit else 1
    pulse, phase, rate_bpm, breathing, _ = (np.asarray(signal)[::step] for signal in physiology)
    labels = {
        "pulse": pulse,
        "heart_rate_bpm": rate_bpm,
        "beat": _beats(phase),
        "breathing": breathing,
        **{name: np.asarray(column)[::step] for name, column in scene.labels.items()},
    }
    attributes = {
        "kind": config.kind,
        "modality": config.modality,
        "has_pulse": has_pulse,
        "pulse_strength": strength * has_pulse,
        **dataclasses.asdict(encoding),
        "edit": dataclasses.asdict(edit) if edit else None,
        **scene.attributes,
    }
    return SyntheticClip(
        name=f"{split}-{index:05d}",
        subject=scene.subject,
        fps=config.fps / step,
        times_s=np.arange(0, config.frames, step) / config.fps,
        labels=labels,
        attributes=attributes,
        encoding=encoding,
        _config=config,
        _scene=scene,
        _camera=camera,
        _edit=edit,
    )


def _physiology(key: jax.Array, config: SynthConfig) -> Physiology:
    if config.pulse.model == "recorded":
        from jaxppg.synth.recorded import recorded_physiology

        return recorded_physiology(key, config.pulse.files(), config.frames, config.fps)
    sample = compiled(sample_pulse, "config", "frames", seldom_run=True)
    present = dataclasses.replace(config.pulse, absent=0.0)  # `make_clip` decides that.
    return sample(key, present, config.frames, config.fps)


def _scene(
    key: jax.Array,
    config: SynthConfig,
    index: int,
    split: Split,
    physiology: Physiology,
    strength: float,
) -> Scene:
    person, take = divmod(index, config.clips_per_person)
    shared: dict[str, Any] = {
        "physiology": physiology,
        "strength": strength,
        "fps": config.fps,
        "height": config.height,
        "width": config.width,
        "nir": config.modality == "nir",
    }
    if config.kind == "avatar":
        from jaxppg.synth.avatar.scene import avatar_scene

        person += first_person(split) + 60_000 * (config.seed % 9_973)
        return avatar_scene(key, config.avatar, person=person, take=take, **shared)
    from jaxppg.synth.portrait.people import choose_portrait
    from jaxppg.synth.portrait.scene import portrait_scene

    chosen = choose_portrait(config.portrait, person, split, first_person(split))
    return portrait_scene(key, config.portrait, chosen, **shared)


def _beats(phase: np.ndarray) -> np.ndarray:
    """1 at the frame nearest each systolic peak, and 0 elsewhere."""
    peaks = np.arange(np.floor(phase[0]) + 1, phase[-1])
    beats = np.zeros(len(phase), np.int32)
    beats[np.round(np.interp(peaks, phase, np.arange(len(phase)))).astype(int)] = 1
    return beats


def _blocks(frames: int) -> Iterator[tuple[range, Any]]:
    """The frames of each block, and their numbers padded to one length so as to compile once."""
    for start in range(0, frames, _BLOCK_FRAMES):
        numbers = np.arange(start, start + _BLOCK_FRAMES, dtype=np.int32)
        yield range(start, min(start + _BLOCK_FRAMES, frames)), np.minimum(numbers, frames - 1)


@functools.lru_cache(maxsize=2)
def _noise_pool(pixels: int) -> jax.Array:
    return compiled(noise_pool, "pixels")(jax.random.key(0), pixels)
