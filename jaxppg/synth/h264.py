"""A model of H.264 in JAX: what one encoding does to crops that follow a face.

A block of one such crop is already the motion-compensated prediction of the same block in the
next. The whole codec therefore runs on DCT coefficients, with one transform each way. Chroma keeps
half the frequencies. Every fourth frame (a P frame) sends its quantised change since the last, or
nothing where that is small: this is what erases a pulse. The frames between (B frames) are
interpolated. A key frame quantises the whole picture afresh.

`benchmarks/synthesis/codec.py` fits the constants to x264.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxppg._core.numerics import exact_matmul
from jaxppg.synth.codec import PRESETS, EncoderSettings
from jaxppg.synth.fusion import once, unrolled_steps
from jaxppg.synth.planes import Planes, slopes_of
from jaxppg.synth.sampling import frame_noise

GROUP = 4  # x264 puts three B frames between the P frames of a calm picture.
_BLOCK_PX = 8
_NOTHING = 1e-3  # In levels.
_MACROBLOCKS = 8  # Along a side. Past these, their errors repeat.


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


class State(NamedTuple):
    """What an `Encoder` keeps between blocks of frames. K is the coefficients of all planes."""

    anchor: jax.Array  # [K], the last P frame as it was decoded
    slopes: jax.Array  # [2, K], of the first frame across and down
    fine_chroma: jax.Array  # [2, h, w], what 4:2:0 holds of it and our transform leaves out


class Encoder:
    """Encodes and decodes one clip's planes, a block of frames at a time, while it is traced.

    Every lossy codec is x264 at the same CRF.

    Args:
        key: A random key.
        settings: The codec and its quality.
        shape: The crops' height and width.
        fps: The frame rate.
        scale: Recorded pixels for each pixel of a crop.
        motion: The face's position in the recorded frame, [T, 2] in pixels.
        fit: The model's constants.
    """

    def __init__(
        self,
        key: jax.Array,
        settings: EncoderSettings,
        shape: tuple[int, ...],
        fps: ArrayLike,
        scale: ArrayLike,
        motion: jax.Array,
        fit: CodecFit = X264,
    ) -> None:
        grid_key, slip_key, self._dither_key = jax.random.split(key, 3)
        self._settings, self._shape, self._scale, self._fit = settings, shape, scale, fit
        *offsets, self._first_key_frame = jax.random.randint(grid_key, (3,), 0, 2**16)
        side = jnp.maximum(1, jnp.round(_BLOCK_PX / scale)).astype(jnp.int32)
        luma, chroma = (
            once(lambda n=n: [*map(_block_dct, shape, [side] * 2, offsets, [n] * 2)])
            for n in (1, 2)
        )
        self._axes = (luma, chroma, chroma)
        cells = [_MACROBLOCKS * rows.macroblock[:, None] + x.macroblock for rows, x in self._axes]
        self._macroblock = jnp.concatenate([each.ravel() for each in cells])
        is_chroma = np.arange(len(self._macroblock)) >= cells[0].size
        self._step = once(
            lambda: 2 ** ((_qp(settings, fps, fit) + fit.chroma_qp * is_chroma - 4) / 6)
        )
        self._dither = jnp.where(is_chroma, fit.chroma_dither, fit.luma_dither)

        places = motion[np.arange(0, len(motion) + GROUP, GROUP).clip(max=len(motion) - 1)]
        speed = jnp.linalg.norm(jnp.diff(places, axis=0), axis=-1)[:, None]
        self._moving = speed / (speed + fit.half_speed_px)
        slips = once(lambda: jax.random.normal(slip_key, (2, len(speed), _MACROBLOCKS**2)))
        self._slips = slips * (fit.still_slip_px + fit.moving_slip_px * self._moving)

    def start(self) -> State:
        """Returns a state of the right shape for the first block, which replaces it."""
        flat = jnp.zeros_like(self._step)
        return State(flat, jnp.stack([flat, flat]), jnp.zeros((2, *self._shape)))

    def __call__(self, state: State, planes: Planes, numbers: jax.Array) -> tuple[State, Planes]:
        """Returns planes [N, h, w] after decoding. Their frame `numbers` are whole groups."""
        fit, step, groups = self._fit, self._step, numbers[::GROUP] // GROUP
        first = tuple(plane[:1] for plane in planes)
        state = jax.lax.cond(numbers[0] == 0, lambda: self._first_state(first), lambda: state)
        wanted = self._forward(planes).reshape(len(groups), GROUP, -1)
        is_key = (numbers + self._first_key_frame) % self._settings.key_frame_interval == 0
        is_key = is_key.reshape(-1, GROUP, 1)

        def p_inputs() -> tuple[jax.Array, jax.Array]:
            noise = frame_noise(self._dither_key, groups, step.shape)
            dither = 3**0.5 * self._dither * (1 + fit.moving_dither * self._moving[groups])
            # A wrong motion vector moves a block's picture, by an amount that its slopes give.
            slips = self._slips[:, groups].at[..., self._macroblock].get(mode="promise_in_bounds")
            drift = slips[0] * state.slopes[0] + slips[1] * state.slopes[1]
            # Grey video has no chroma, and a codec gives it none.
            return wanted[:, -1] + (abs(wanted[:, -1]) > _NOTHING) * dither * noise, drift

        def p_frame(last: jax.Array, inputs: tuple[jax.Array, ...]) -> tuple[jax.Array, jax.Array]:
            target, drift, afresh = inputs
            decoded = last + drift + _quantise(target - last - drift, step, fit.dead_zone)
            decoded = jnp.where(afresh, _intra(target, step), decoded)
            return decoded, decoded

        inputs = (*once(p_inputs), is_key.any(1))
        anchor, ends = jax.lax.scan(p_frame, state.anchor, inputs, unroll=unrolled_steps())
        starts = jnp.concatenate([state.anchor[None], ends[:-1]])

        def all_frames() -> jax.Array:
            # No frame is predicted across a key frame, so the picture jumps there.
            even = np.arange(1, GROUP + 1, dtype=np.float32)[:, None] / GROUP
            share = jnp.where(is_key.any(1, keepdims=True), is_key.cumsum(1) > 0, even)
            predicted = starts[:, None] + share * (ends - starts)[:, None]
            sent = _quantise(wanted - predicted, step * 2 ** (fit.b_frame_qp / 6), fit.dead_zone)
            return jnp.where(is_key, _intra(wanted, step), predicted + sent * (even < 1))

        luma, *chroma = self._inverse(once(all_frames).reshape(len(numbers), -1))
        decoded = (luma, *map(jnp.add, chroma, state.fine_chroma))
        kept = (jnp.where(self._settings.lossless, *x) for x in zip(planes, decoded, strict=True))
        return state._replace(anchor=anchor), tuple(kept)

    def _first_state(self, first: Planes) -> State:
        pictures = [jnp.stack([plane[0], *slopes_of(plane[0])]) for plane in first]
        coefficients = self._forward(tuple(pictures))
        rows, columns = self._axes[1]
        # Chroma this fine carries no pulse, so the first frame's serves for all.
        recorded = _apply(rows.recorded, jnp.concatenate(first[1:]), columns.recorded)
        fine = recorded - jnp.concatenate(self._inverse(coefficients[:1])[1:])
        return State(_intra(coefficients[0], self._step), coefficients[1:] / self._scale, fine)

    def _forward(self, planes: Planes) -> jax.Array:
        """Transforms planes [N, h, w] to their coefficients, side by side: [N, K]."""
        parts = zip(planes, self._axes, strict=True)
        coded = [_apply(rows.forward, plane, columns.forward) for plane, (rows, columns) in parts]
        return jnp.hstack([each.reshape(len(each), -1) for each in coded])

    def _inverse(self, coefficients: jax.Array) -> Planes:
        shapes = [(len(rows.forward), len(columns.forward)) for rows, columns in self._axes]
        parts = jnp.split(coefficients, np.cumsum(np.prod(shapes, 1))[:-1], 1)
        return tuple(
            _apply(rows.inverse, part.reshape(-1, *shape), columns.inverse)
            for part, shape, (rows, columns) in zip(parts, shapes, self._axes, strict=True)
        )


def _qp(settings: EncoderSettings, fps: ArrayLike, fit: CodecFit) -> jax.Array:
    """Returns the QP that x264 gives a face."""
    added = dict.fromkeys(("ultrafast", "superfast"), fit.superfast_qp)
    added |= dict.fromkeys(("veryfast", "faster"), fit.veryfast_qp)
    preset_qp = jnp.array([added.get(preset, 0.0) for preset in PRESETS])[settings.preset]
    # Its rate control spends more on a frame that is shown for longer.
    shown_qp = 2.4 * jnp.log2(fps / 30)
    return fit.qp_at_crf_20 + fit.qp_slope * (settings.crf - 20) + preset_qp + shown_qp


def _quantise(change: jax.Array, step: jax.Array, dead_zone: ArrayLike) -> jax.Array:
    return jnp.sign(change) * step * jnp.floor(jnp.abs(change) / step + 1 - dead_zone).clip(0)


def _intra(coefficients: jax.Array, step: jax.Array) -> jax.Array:
    return _quantise(coefficients, 0.7 * step, 0.5)  # x264 gives key frames a finer step.


class _Transform(NamedTuple):
    """A block DCT along one axis of N pixels, with K coefficients."""

    forward: jax.Array  # [K, N], scaled to the coefficients of a recorded block
    inverse: jax.Array  # [N, K]
    recorded: jax.Array  # [N, N], the projection on every frequency that the recording holds
    macroblock: jax.Array  # [K]


def _block_dct(
    length: int, luma_side: jax.Array, offset: jax.Array, subsampling: int
) -> _Transform:
    """Returns a DCT whose blocks start at `offset`, since a face lies anywhere among them.

    Subsampled chroma has blocks twice as large, and keeps the lower half of their frequencies.
    """
    side = subsampling * luma_side
    own_block, within = jnp.divmod((np.arange(length) - offset) % length, side)

    def basis(block: jax.Array, frequency: jax.Array) -> jax.Array:
        block, frequency = block[:, None], frequency[:, None]
        size = jnp.minimum(side, length - block * side)  # The last block may be short.
        waves = jnp.cos(np.pi * frequency * (within + 0.5) / size)
        held = (block == own_block) & (frequency < _BLOCK_PX)
        return held * waves * jnp.sqrt(jnp.where(frequency == 0, 1, 2) / size)

    block, frequency = jnp.divmod(np.arange(-(-length // subsampling)), luma_side)
    kept, whole = basis(block, frequency), basis(*jnp.divmod(np.arange(length), side))
    gain, macroblock = jnp.sqrt(_BLOCK_PX / side), block * subsampling // 2 % _MACROBLOCKS
    return _Transform(kept * gain, kept.T / gain, exact_matmul(whole.T, whole), macroblock)


def _apply(rows: jax.Array, pictures: jax.Array, columns: jax.Array) -> jax.Array:
    """Returns `rows @ picture @ columns.T` for each of the pictures [N, h, w]."""
    return exact_matmul(rows, exact_matmul(pictures, columns.T))
