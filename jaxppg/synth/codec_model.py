"""A model of H.264 in JAX: what compression does to the face crops of an online clip.

Crops follow the face, so a block of one crop is already the motion-compensated prediction of the
same block in the next. The whole codec therefore runs on DCT coefficients, with one transform each
way. Chroma keeps half the frequencies. Every fourth frame (a P frame) sends its quantised change
since the last, or nothing where that is small: this is what erases a pulse. The frames between
(B frames) are interpolated. A key frame quantises the whole picture afresh.

Planes are [T, h, w] in levels of 255. `benchmarks/synthesis/codec.py` fits the constants to x264.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxppg._core.errors import ConfigError
from jaxppg.synth.codec import (
    DIMMED_BRIGHTNESS,
    DIMMED_NOISE,
    SHAKE_LOG_SIZE,
    SHAKE_RATE_HZ,
    SHAKE_SHARES,
    SHAKE_SIZES,
    SHRUNK_SCALE,
    THINNED_STEPS,
    CodecConfig,
)
from jaxppg.synth.disturbance_model import Planes as Planes, hand_held, screen_lit, slopes_of
from jaxppg.synth.sampling import Sampler, between, mix
from jaxppg.video.frame import RGB_TO_STORED, STORED_TO_RGB

_GROUP = 4  # x264 puts three B frames between the P frames of a calm picture.
_BLOCK_PX = 8
_TYPICAL_SPEED = 0.1  # In recorded pixels a frame, of someone seated.
_KEY_FRAME_INTERVAL = {"h264": 250, "hevc": 250, "vp9": 128, "av1": 160, "mpeg4": 12, "mjpeg": 1}


class CodecFit(NamedTuple):
    """The model's constants. QP is H.264's quantisation parameter: 6 more doubles the step."""

    qp_at_crf_20: float = 18.922  # Of luma in P frames, with the `medium` preset.
    qp_slope: float = 1.152  # For each step of CRF.
    chroma_qp: float = -1.15  # Added for chroma.
    b_frame_qp: float = 8.913  # Added for B frames.
    veryfast_qp: float = 1.579  # Added for that preset,
    superfast_qp: float = 3.316  # and for that one.
    dead_zone: float = 0.698  # In steps: a smaller change is skipped.
    luma_dither: float = 0.587  # In levels: detail finer than a crop's pixel sways the quantiser.
    chroma_dither: float = 0.364
    still_slip_px: float = 0.02  # The error of a block's motion vector, when nothing moves,
    moving_slip_px: float = 0.102  # and what motion adds to it at most.
    half_speed_px: float = 0.315  # The speed, in pixels a P frame, that adds half of that.
    moving_dither: float = 0.749  # The share by which motion raises the dither at most.


X264 = CodecFit()


class Saving(NamedTuple):
    """The settings of one encoding, as numbers that may be traced."""

    qp: jax.Array
    key_frame_interval: jax.Array
    lossless: jax.Array


def compress(
    key: jax.Array,
    frames: jax.Array,
    config: CodecConfig,
    *,
    fps: ArrayLike = 30.0,
    scale: float = 4.0,
    motion: jax.Array | None = None,
) -> jax.Array:
    """Degrades face crops as saving the video that they were cut from would.

    A pure function, for `jit` and `vmap`. It samples a codec, preset and CRF from `config`, and
    for a share of clips an edit and a second saving.

    Args:
        key: A random key.
        frames: Crops that follow the face, [T, H, W, 3] RGB in [0, 1], with sensor noise.
        config: The codecs and edits to sample from.
        fps: The frame rate.
        scale: Recorded pixels for each pixel of a crop. It sets the size of the codec's blocks,
            so it cannot be traced.
        motion: The face's position in the recorded frame, [T, 2] in pixels. By default the face
            moves as little as someone seated.

    Returns:
        The crops after decoding, of the same shape. Lossless clips with no edit are unchanged.
    """
    if frames.ndim != 4 or frames.shape[-1] != 3 or not jnp.issubdtype(frames.dtype, jnp.floating):
        raise ConfigError(
            f"The codec takes floats in [0, 1] of shape [T, H, W, 3], and got {frames.dtype} of "
            f"shape {frames.shape}. Divide integer pixels by 255, and use vmap for a batch."
        )
    if set(config.codecs) == {"lossless"} and not config.resaved_share:
        return frames
    settings_key, first_key, second_key = jax.random.split(key, 3)
    sampler = Sampler(settings_key, 32)
    if motion is None:
        motion = jnp.arange(len(frames))[:, None] * jnp.array([_TYPICAL_SPEED, 0.0])
    preset_qp = _choose(sampler, [preset_offset(preset) for preset in config.presets])
    first = _sample_saving(sampler, config.codecs, sampler.uniform(config.crf), preset_qp, fps)
    planes = save(first_key, to_planes(frames), first, scale=scale, motion=motion)
    if config.resaved_share:
        resave = functools.partial(_resave, second_key, config, fps, scale, motion)
        planes = jax.lax.cond(sampler.chance(config.resaved_share), resave, lambda x: x, planes)
    return to_frames(planes)


def to_planes(frames: jax.Array) -> Planes:
    """Converts RGB frames, [T, H, W, 3], to YUV planes."""
    rgb = [frames[..., channel] for channel in range(3)]
    return tuple(mix(row, rgb) for row in RGB_TO_STORED)


def to_frames(planes: Planes) -> jax.Array:
    """Converts YUV planes to RGB frames, [T, H, W, 3] in [0, 1]."""
    return sum(plane[..., None] * STORED_TO_RGB[:, c] for c, plane in enumerate(planes)).clip(0, 1)  # type: ignore[union-attr]


def preset_offset(preset: str, fit: CodecFit = X264) -> float:
    """Returns what one of x264's presets adds to the QP."""
    if preset in ("ultrafast", "superfast"):
        return fit.superfast_qp
    return fit.veryfast_qp if preset in ("veryfast", "faster") else 0.0


def crf_to_qp(crf: ArrayLike, fps: ArrayLike, fit: CodecFit = X264) -> jax.Array:
    """Returns the QP that x264 gives a face at this CRF."""
    # Its rate control spends more on a frame that is shown for longer.
    return fit.qp_at_crf_20 + fit.qp_slope * (crf - 20) + 2.4 * jnp.log2(fps / 30)


def save(
    key: jax.Array,
    planes: Planes,
    saving: Saving,
    *,
    scale: float,
    motion: jax.Array,
    shrunk: jax.Array | None = None,
    fit: CodecFit = X264,
) -> Planes:
    """Encodes and decodes planes once. Where `shrunk` is true, the blocks are larger."""
    count, height, width = planes[0].shape
    groups = -(-(count - 1) // _GROUP)
    # The last frame is repeated to fill the last group.
    order = np.minimum(np.arange(groups * _GROUP + 1), count - 1)
    grid_key, slip_key, *plane_keys = jax.random.split(key, 5)
    offsets = jax.random.randint(grid_key, (3,), 0, 2**16)

    speed = jnp.linalg.norm(jnp.diff(motion[order[::_GROUP]], axis=0), axis=-1)
    moving = (speed / (speed + fit.half_speed_px))[:, None, None]
    macroblock = 2 * _block_side(scale)
    cells = (2, groups, -(-height // macroblock), -(-width // macroblock))
    slip = jax.random.normal(slip_key, cells) * (fit.still_slip_px + fit.moving_slip_px * moving)
    interval = saving.key_frame_interval
    is_key = (jnp.arange(groups) * _GROUP + offsets[2]) % interval < _GROUP

    decoded = []
    for index, (plane, plane_key) in enumerate(zip(planes, plane_keys, strict=True)):
        rows, columns = (
            _transform(length, scale, offset, chroma=index > 0, shrunk=shrunk)
            for length, offset in zip((height, width), offsets, strict=False)
        )
        still = plane.mean(0)
        # A wrong motion vector moves a block's picture, by an amount that its slopes give.
        slopes = _apply(rows.forward, jnp.stack(slopes_of(still)) / scale, columns.forward)
        slips = slip[:, :, rows.cell % cells[2]][..., columns.cell % cells[3]]
        dither = fit.chroma_dither if index else fit.luma_dither
        coded = _code(
            plane_key,
            _apply(rows.forward, plane[order], columns.forward),
            step=2 ** ((saving.qp + (fit.chroma_qp if index else 0) - 4) / 6),
            drift=slips[0] * slopes[0] + slips[1] * slopes[1],
            dither=dither * (1 + fit.moving_dither * moving),
            is_key=is_key,
            intra_only=interval == 1,
            fit=fit,
        )
        result = _apply(rows.inverse, coded[:count], columns.inverse)
        if index:
            # Chroma that 4:2:0 holds and our transform leaves out is too fine to carry a pulse.
            kept = _apply(
                rows.inverse, _apply(rows.forward, still, columns.forward), columns.inverse
            )
            result += _apply(rows.recorded, still, columns.recorded) - kept
        decoded.append(jnp.where(saving.lossless, plane, result))
    return tuple(decoded)


def _code(
    key: jax.Array,
    coefficients: jax.Array,
    *,
    step: jax.Array,
    drift: jax.Array,
    dither: jax.Array,
    is_key: jax.Array,
    intra_only: jax.Array,
    fit: CodecFit,
) -> jax.Array:
    """Returns what a decoder gets of coefficients [1 + groups * 4, h, w]."""

    def quantise(change: jax.Array, step: jax.Array, dead_zone: ArrayLike) -> jax.Array:
        return jnp.sign(change) * step * jnp.floor(jnp.abs(change) / step + 1 - dead_zone).clip(0)

    def intra(picture: jax.Array) -> jax.Array:
        return quantise(picture, 0.7 * step, 0.5)  # x264 gives key frames a finer step.

    def next_p_frame(last: jax.Array, inputs: tuple[jax.Array, ...]) -> tuple[jax.Array, jax.Array]:
        wanted, slipped, afresh = inputs
        predicted = last + slipped
        decoded = predicted + quantise(wanted - predicted, step, fit.dead_zone)
        decoded = jnp.where(afresh, intra(wanted), decoded)
        return decoded, decoded

    groups = coefficients[1:].reshape(-1, _GROUP, *coefficients.shape[1:])
    noise = jax.random.uniform(key, drift.shape, minval=-(3**0.5), maxval=3**0.5)
    first = intra(coefficients[:1])
    _, ends = jax.lax.scan(next_p_frame, first[0], (groups[:, -1] + dither * noise, drift, is_key))
    starts = jnp.concatenate([first, ends])[:-1]
    share = (np.arange(1, _GROUP + 1, dtype=np.float32) / _GROUP)[:, None, None]
    between_ends = starts[:, None] + share * (ends - starts)[:, None]
    b_step = step * 2 ** (fit.b_frame_qp / 6)
    b_frames = between_ends + quantise(groups - between_ends, b_step, fit.dead_zone)
    decoded = jnp.where(intra_only, intra(groups), jnp.where(share == 1, between_ends, b_frames))
    return jnp.concatenate([first, decoded.reshape(-1, *coefficients.shape[1:])])


class _Transform(NamedTuple):
    """A block DCT along one axis of N pixels, with K coefficients."""

    forward: jax.Array  # [K, N], scaled to the coefficients of a recorded block
    inverse: jax.Array  # [N, K]
    recorded: jax.Array  # [N, N], the projection on every frequency that the recording holds
    cell: jax.Array  # [K], each coefficient's macroblock


def _block_side(scale: float) -> int:
    """A luma block's side, in pixels of the crop."""
    return max(1, round(_BLOCK_PX / scale))


def _transform(
    length: int, scale: float, offset: jax.Array, *, chroma: bool, shrunk: jax.Array | None
) -> _Transform:
    """The grid starts at `offset`, since a face lies anywhere among a recording's blocks."""
    chosen = _block_dct(length, _block_side(scale), chroma)
    if shrunk is not None:
        coarse = _block_dct(length, _block_side(scale * sum(SHRUNK_SCALE) / 2), chroma)
        chosen = jax.tree.map(functools.partial(jnp.where, shrunk), coarse, chosen)
    return _Transform(
        jnp.roll(chosen.forward, offset, 1),
        jnp.roll(chosen.inverse, offset, 0),
        jnp.roll(chosen.recorded, jnp.stack([offset, offset]), (0, 1)),
        chosen.cell,
    )


@functools.cache
def _block_dct(length: int, luma_side: int, chroma: bool) -> _Transform:
    side = luma_side * (2 if chroma else 1)
    pixel = np.arange(length)
    block, frequency = np.divmod(pixel, side)
    size = np.minimum(side, length - block * side)[:, None]  # The last block may be short.
    basis = np.cos(np.pi * frequency[:, None] * (frequency + 0.5) / size)
    basis *= (block[:, None] == block) * np.sqrt(np.where(frequency == 0, 1, 2)[:, None] / size)
    held = basis[frequency < _BLOCK_PX]
    # The lowest frequencies first, so that blocks of any size give arrays of one shape.
    kept = np.argsort(frequency, kind="stable")[: -(-length // 2) if chroma else length]
    basis = basis[kept] * (frequency[kept, None] < _BLOCK_PX)
    gain = np.sqrt(_BLOCK_PX / side)
    matrices = (np.float32(matrix) for matrix in (basis * gain, basis.T / gain, held.T @ held))
    return _Transform(*matrices, block[kept] * side // (2 * luma_side))  # type: ignore[arg-type,call-arg]


def _apply(rows: jax.Array, planes: jax.Array, columns: jax.Array) -> jax.Array:
    # At their default precision, accelerators round these products by more than a pulse is deep.
    across = jnp.einsum("...hw,kw->...hk", planes, columns, precision="highest")
    return jnp.einsum("jh,...hk->...jk", rows, across, precision="highest")


def _choose(sampler: Sampler, options: ArrayLike | list) -> jax.Array:
    choices = jnp.asarray(options)
    return choices[sampler.uniform((0, len(choices))).astype(jnp.int32)]


def _sample_saving(
    sampler: Sampler,
    codecs: tuple[str, ...],
    crf: jax.Array,
    preset_qp: ArrayLike,
    fps: ArrayLike,
) -> Saving:
    """Every lossy codec is x264 at the same CRF, with its own interval between key frames."""
    interval = _choose(sampler, [_KEY_FRAME_INTERVAL.get(codec, 0) for codec in codecs])
    return Saving(crf_to_qp(crf, fps) + preset_qp, jnp.maximum(interval, 1), interval == 0)


def _resave(
    key: jax.Array,
    config: CodecConfig,
    fps: ArrayLike,
    scale: float,
    motion: jax.Array,
    planes: Planes,
) -> Planes:
    """Edits decoded planes and saves them again, as `codec.edited` does to whole frames."""
    settings_key, noise_key, save_key = jax.random.split(key, 3)
    sampler = Sampler(settings_key, 40)
    shrunk, grey, dimmed, thinned, shaken = map(
        sampler.chance,
        (
            config.shrunk_share,
            config.grey_share,
            config.dimmed_share,
            config.thinned_share,
            config.shaken_share,
        ),
    )
    low, high = config.resaved_crf
    middle = (low + high) / 2
    crf = between(sampler.uniform(), (low, jnp.where(shrunk | grey | dimmed, middle, high)))  # type: ignore[arg-type]
    disturbed = shaken
    times_s = jnp.arange(len(motion)) / fps
    edits = ((config.screen_share, screen_lit), (config.handheld_share, hand_held))
    for number, (share, disturb) in enumerate(edits):
        if share:
            chance_key, edit_key = jax.random.split(jax.random.fold_in(settings_key, number))
            chosen = jax.random.bernoulli(chance_key, share)
            edit = functools.partial(disturb, edit_key, times_s, scale)
            planes, motion = jax.lax.cond(chosen, edit, lambda *x: x, planes, motion)
            disturbed |= chosen
    crf = jnp.where(disturbed, jnp.minimum(crf, middle), crf)
    frame_step = jnp.where(thinned, _choose(sampler, list(THINNED_STEPS)), 1)
    saving = _sample_saving(sampler, config.resaved_codecs, crf, X264.veryfast_qp, fps / frame_step)

    # The tracker follows a shake, so the crops keep only its light and its toll on the codec.
    x, y, _, brighter = shaken * _sample_shake(sampler, times_s)
    gain = jnp.where(dimmed, sampler.uniform(DIMMED_BRIGHTNESS), 1) * (1 + brighter[:, None, None])
    luma, *chroma = (gain * plane for plane in planes)
    if config.dimmed_share:
        deviation = dimmed * sampler.uniform(DIMMED_NOISE) / max(scale, 1)
        luma += deviation * jax.random.uniform(noise_key, luma.shape, minval=-1) * 3**0.5
    planes = save(
        save_key,
        (luma, *(plane * ~grey for plane in chroma)),
        saving,
        scale=scale,
        motion=motion + jnp.stack([x, y], -1),
        shrunk=shrunk if config.shrunk_share else None,
    )
    return tuple(_thin(plane, frame_step) for plane in planes) if config.thinned_share else planes


def _sample_shake(sampler: Sampler, times_s: jax.Array) -> jax.Array:
    """Returns the four waves of a `codec.Shake`, [4, T]."""
    sizes = jnp.array(SHAKE_SIZES) * jnp.exp(sampler.uniform(SHAKE_LOG_SIZE, 4))
    sizes *= sampler.uniform((0, 1), 4) < jnp.array(SHAKE_SHARES)
    multiples = jnp.where(sampler.uniform((0, 1), 4) < 0.5, 0.5, 1.0)
    rates_hz = sampler.log_uniform(SHAKE_RATE_HZ) * multiples.at[1::2].set(multiples.max())
    turns = rates_hz[:, None] * times_s + sampler.uniform((0, 1), 4, 1)
    return sizes[:, None] * jnp.sin(2 * jnp.pi * turns)


def _thin(plane: jax.Array, frame_step: jax.Array) -> jax.Array:
    """Keeps one frame in `frame_step`, and interpolates the rest as the input pipeline would."""
    frame = jnp.arange(len(plane))
    before = frame - frame % frame_step
    after = jnp.where(before + frame_step < len(plane), before + frame_step, before)
    share = ((frame - before) / frame_step)[:, None, None]
    return plane[before] + share * (plane[after] - plane[before])
