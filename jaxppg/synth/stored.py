"""Makes stored clips: a sample rendered into whole frames, and passed through real codecs."""

import dataclasses
import functools
import itertools
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import cv2
import jax
import jax.numpy as jnp
import numpy as np

from jaxppg._core.files import local_path
from jaxppg._core.jit import compiled
from jaxppg.synth import clip
from jaxppg.synth.camera import digitise, expose, noise_pool
from jaxppg.synth.config import Split, SynthConfig, avatar_number, first_person
from jaxppg.synth.effects.edits import Edit, graded
from jaxppg.synth.effects.exposure import Meter
from jaxppg.synth.effects.light import face_spot, relighting
from jaxppg.synth.effects.shake import shaken
from jaxppg.synth.fusion import once
from jaxppg.synth.planes import ZERO_LEVELS, Planes, halved, quantised
from jaxppg.synth.pool import Pool
from jaxppg.synth.pulse import recorded_stretch
from jaxppg.synth.ranges import Ranges
from jaxppg.synth.scene import Scene
from jaxppg.synth.skin import PulseDepth
from jaxppg.video.encode import Encoding, reencode, yuv420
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
    _sample: clip.Sample

    def frames(self) -> Iterator[Frame]:
        """Yields the frames after the codec, as a reader of the saved video gets them."""
        return reencode(self.unsaved_frames(), self.fps, self.encoding)

    def unsaved_frames(self) -> Iterator[Frame]:
        """Yields the frames before their last compression, to be saved with `encoding`."""
        transcoding = self._sample.transcoding
        first = transcoding.first.encoding()
        filmed = self._filmed(rgb=first.codec == "lossless")
        if not transcoding.resaved:
            return filmed
        return self._edited(reencode(filmed, self._config.fps, first))

    def skin_masks(self) -> Iterator[np.ndarray]:
        """Yields each frame's mask of bare skin, [H, W] in [0, 1]. It follows any edit."""
        step, size = _frame_step(self._sample), self._size()
        transcoding, face = self._sample.transcoding, jnp.array(self._scene.face)
        for wanted, numbers in _blocks(self._config.frames):
            masks = self._scene.skin_masks(numbers)
            if transcoding.resaved:
                masks = compiled(_shaken)(masks, transcoding.edit, numbers, face)
            for number, mask in zip(wanted, np.asarray(masks), strict=False):
                if number % step == 0:
                    yield cv2.resize(mask, size, interpolation=cv2.INTER_AREA)

    def _size(self) -> tuple[int, int]:
        """Returns the (width, height) after any edit, kept even for 4:2:0."""
        transcoding, config = self._sample.transcoding, self._config
        scale = float(transcoding.edit.scale) if transcoding.resaved else 1.0
        return 2 * round(scale * config.width / 2), 2 * round(scale * config.height / 2)

    def _spot(self) -> jax.Array:
        shape = (self._config.height, self._config.width)
        return compiled(face_spot, "shape")(self._sample.spot, jnp.array(self._scene.face), shape)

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
        config, camera, meter, spot = self._config, self._sample.camera, Meter.start(), self._spot()
        pool = _noise_pool(config.height * config.width)
        for wanted, numbers in _blocks(config.frames):
            meter, toned = compiled(expose)(
                camera, meter, self._scene.light(numbers), numbers, spot
            )
            yield wanted, compiled(digitise, "rgb")(camera, pool, toned, numbers, rgb=rgb)

    def _edited(self, frames: Iterable[Frame]) -> Iterator[Frame]:
        """Applies the edit. The host thins and shrinks, which change the video's shape."""
        sample, (width, height) = self._sample, self._size()
        edit, step = sample.transcoding.edit, _frame_step(sample)
        setting = (jnp.array(self._scene.face), self._spot())
        sizes = ((width, height), *[(width // 2, height // 2)] * 2)
        for number, frame in itertools.islice(enumerate(frames), 0, None, step):
            planes = compiled(_edit_frame)(sample.noise_key, edit, yuv420(frame), number, *setting)
            shrunk = (
                cv2.resize(np.asarray(plane), size, interpolation=cv2.INTER_AREA)
                for plane, size in zip(planes, sizes, strict=True)
            )
            yield Frame(frame.time_s, tuple(shrunk), STORED_TO_RGB)


def _edit_frame(
    key: jax.Array, edit: Edit, stored: Planes, number: jax.Array, face: jax.Array, spot: jax.Array
) -> Planes:
    """Edits one frame's 8-bit planes, in 4:2:0."""
    numbers = number[None]
    luma, *chroma = (
        plane[None].astype(jnp.float32) - zero
        for plane, zero in zip(stored, ZERO_LEVELS, strict=True)
    )
    luma = _shaken(luma, edit, numbers, face)
    chroma = [_shaken(plane, edit, numbers, face / 2).repeat(2, 1).repeat(2, 2) for plane in chroma]
    planes = (luma, *chroma)
    change = relighting(planes, edit.screen[numbers], spot, edit.exposure[numbers])
    lit = tuple(map(jnp.add, planes, change))
    luma, *chroma = once(graded, key, edit, lit, numbers)
    levels = zip((luma, *map(halved, chroma)), ZERO_LEVELS, strict=True)
    return tuple(quantised(plane[0] + zero) for plane, zero in levels)


def _shaken(pictures: jax.Array, edit: Edit, numbers: jax.Array, face: jax.Array) -> jax.Array:
    """Moves the pictures [N, H, W] of the frames `numbers`, if the edit shakes them."""
    move = functools.partial(jax.vmap(shaken, (0, 0, None)), pictures, edit.shake[numbers], face)
    return jax.lax.cond(edit.chosen["shaken"] | edit.chosen["handheld"], move, lambda: pictures)


def clip_key(config: SynthConfig, index: int, split: Split = "train") -> jax.Array:
    """Returns the key of a stored clip. `sample_clip` gives it the same pulse, camera and codec."""
    rng = np.random.default_rng([config.seed, first_person(split), index])
    return jax.random.key(rng.integers(2**31))


def make_clip(config: SynthConfig, index: int, split: Split = "train") -> SyntheticClip:
    """Makes one labelled clip on the host, through the camera and a real codec.

    Args:
        config: What the clips are like.
        index: The clip's number. The same config, number and split always give the same clip.
        split: "train", "validation" or "test". No person is in two splits.

    Returns:
        The clip's labels. Its frames are rendered when they are asked for.
    """
    ranges, recordings = config.ranges(), config.pulse.recordings(config.frames / config.fps)
    key = clip_key(config, index, split)
    sample = compiled(clip.sample, "frames", seldom_run=True)(
        key, ranges, config.frames, config.fps, recordings
    )
    scene, step = _scene(config, ranges, index, split, sample), _frame_step(sample)
    first, resaved, edit, second = jax.device_get(sample.transcoding)
    encoding = (second if resaved else first).encoding()
    pulse, phase, rate_bpm, breathing, _ = (np.asarray(x)[::step] for x in sample.physiology)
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
        "has_pulse": bool(sample.has_pulse),
        "pulse_strength": np.asarray(sample.depth.strength).item(),
        **dataclasses.asdict(encoding),
        "edit": _described(first.encoding(), edit) if resaved else None,
        **scene.attributes,
    }
    if recordings and sample.has_pulse:
        attributes["recording"] = _recording_name(config, key, recordings)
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
        _sample=sample,
    )


def _recording_name(config: SynthConfig, key: jax.Array, recordings: Pool) -> str:
    """Returns the path, within `pulse.recordings_dir`, of the table that gave a clip its pulse."""
    from jaxppg.synth.recorded import usable_files  # It loads SciPy.

    choose = compiled(recorded_stretch, "frames", seldom_run=True)
    number, _ = choose(clip.pulse_key(key), recordings, 0, config.frames, config.fps)
    path = usable_files(config.pulse.files(), config.frames / config.fps)[int(number)]
    name = path.relative_to(local_path(config.pulse.recordings_dir or ""))
    return name.as_posix() if name.parts else path.name


def _frame_step(sample: clip.Sample) -> int:
    return int(sample.transcoding.edit.frame_step) if sample.transcoding.resaved else 1


def _described(first_saved: Encoding, edit: Edit) -> dict[str, Any]:
    """Returns an edit as JSON values."""
    sizes = {name: getattr(edit, name) for name in ("scale", "brightness", "noise", "frame_step")}
    values = {name: value.item() for name, value in (edit.chosen | sizes).items()}
    return {"first_saved": dataclasses.asdict(first_saved), **values}


def _scene(
    config: SynthConfig, ranges: Ranges, index: int, split: Split, sample: clip.Sample
) -> Scene:
    person, take = divmod(index, config.clips_per_person)
    key, body, size = sample.scene_key, sample.physiology, (config.height, config.width)
    if config.kind == "avatar":
        from jaxppg.synth.avatar.scene import avatar_scene, direct

        number, nir = avatar_number(split, config.seed, person), config.modality == "nir"
        shot = direct(
            key, config.avatar, body, person=number, take=take, fps=config.fps, size=size, nir=nir
        )
        gain = compiled(PulseDepth.gain)(sample.depth, shot.attributes["melanin"])
        return avatar_scene(shot, np.outer(body.pulse, gain))
    from jaxppg.synth.portrait.people import choose_portrait
    from jaxppg.synth.portrait.scene import portrait_scene

    chosen = choose_portrait(config.portrait, person, split, first_person(split))
    return portrait_scene(
        key, config.portrait, chosen, ranges.portrait, body, sample.depth, fps=config.fps, size=size
    )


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
