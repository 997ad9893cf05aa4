"""PulseNet's fixed front end: from face crops to a few physical signals for each small patch.

Frames are averaged in pairs, to steps at 15 Hz, which still holds a pulse and its first overtone.
Everything here is local in time, so a chunk of any length is treated alike.
"""

import functools
from contextlib import AbstractContextManager
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxppg._core.colour import luma_of
from jaxppg._core.devices import is_cpu

STEP_HZ = 15.0
PATCH = 4
SIGNALS = 8  # Brightness and two colours; the same with motion and flicker taken out; flow.

_DARK = 0.03  # Added before logarithms, so that noise in black pixels stays small.
_UNIT = 1e-3  # The size of a pulse in log intensity, roughly.
_BLOCK_STEPS = 8
_NUISANCE_STEPS = 128
_SPAN_HOP = 64


def full_precision() -> AbstractContextManager[None]:
    """Returns a context in which matrix products keep all of float32.

    By default a TPU rounds them to bfloat16 and a GPU to TF32, which moves the pulse by up to 2%.
    """
    return jax.default_matmul_precision("highest")


def patch_signals(frames: jax.Array) -> jax.Array:
    """Computes PulseNet's input: colour and motion signals for each patch of 4 by 4 pixels.

    Args:
        frames: Square face crops, [T, H, W, 3] RGB in [0, 1]. T is a multiple of 16.

    Returns:
        [T / 2, patches, 13]. The first `SIGNALS` channels are the signals. After them come the
        patch's brightness and two colours, how steady its pixels are, and how much of their change
        neither light nor motion explains.
    """
    with full_precision():
        return _patch_signals(frames)


def _patch_signals(frames: jax.Array) -> jax.Array:
    height, width = frames.shape[1:3]
    # A CPU takes a block at a time, which stays in its cache. An accelerator takes all at once.
    steps = _BLOCK_STEPS if is_cpu() else len(frames) // 2
    parts = frames.reshape(-1, steps, 2, height, width, 3)
    first = _Carry(_log_images(parts[0, :1]), jnp.zeros((height, width)), jnp.zeros(()))
    _, measures = jax.lax.scan(
        lambda carry, index: _measure_blocks(carry, parts[index]), first, np.arange(len(parts))
    )
    measures = measures.transpose(1, 3, 0, 2).reshape(measures.shape[1], measures.shape[3], -1)
    signals = integrated(_without_jumps(measures[:5]))
    cleaned = _without_nuisance(signals[:3], signals[3:])
    stored = _as_stored(signals[:3], measures[5:])
    return jnp.concatenate([stored, cleaned, signals[3:], measures[5:]]).transpose(2, 1, 0)


def smoothing(steps: int, reach: float, hole: float = 0.0) -> jax.Array:
    """Returns a Gaussian smoothing matrix, [steps, steps], of deviation `reach` steps.

    With a `hole`, the steps within about that distance of each count for next to nothing.
    """
    gaps = jnp.arange(steps)[:, None] - jnp.arange(steps)
    weights = jnp.where(abs(gaps) < 4 * reach, jnp.exp(-0.5 * (gaps / reach) ** 2), 0)
    if hole:
        weights *= 1.001 - jnp.exp(-((gaps / hole) ** 4))
    return weights / weights.sum(-1, keepdims=True)


class _Carry(NamedTuple):
    images: tuple[jax.Array, ...]  # Of the last step, each [1, H, W].
    variance: jax.Array  # [H, W], a fading sum over blocks
    weight: jax.Array  # The same sum of ones.


def _log_images(pairs: jax.Array) -> tuple[jax.Array, ...]:
    """[S, 2, H, W, 3] to brightness and two colour ratios, each [S, H, W]."""
    red, green, blue = ((pairs[:, 0, ..., c] + pairs[:, 1, ..., c]) / 2 + _DARK for c in range(3))
    return jnp.log(luma_of(red, green, blue)), jnp.log(red / green), jnp.log(blue / green)


def patch_sums(image: jax.Array) -> jax.Array:
    """Sums each patch's pixels, [S, H, W] to [S, patches]."""
    if not is_cpu():  # An accelerator fuses a sum with the step before it, and a product it cannot.
        cells = image.reshape(len(image), -1, PATCH, image.shape[-1] // PATCH, PATCH)
        return cells.sum((2, 4)).reshape(len(image), -1)
    rows = image.reshape(-1, PATCH, image.shape[-1])
    columns = np.eye(image.shape[-1] // PATCH, dtype=np.float32).repeat(PATCH, 0)
    strips = functools.reduce(jnp.add, (rows[:, row] for row in range(PATCH)))
    return (strips @ columns).reshape(len(image), -1)


def _slopes(image: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Across and down, and 0 on the border."""
    steps, height, width = image.shape
    padded = jnp.pad(image.reshape(steps, -1), ((0, 0), (width, width)))

    def along(stride: int, inside: np.ndarray) -> jax.Array:
        ahead, behind = (padded[:, width + by :][:, : height * width] for by in (stride, -stride))
        return (ahead - behind).reshape(image.shape) * (inside / np.float32(2))

    inner_x, inner_y = (np.pad(np.ones(n - 2, np.float32), 1) for n in (width, height))
    return along(1, inner_x), along(width, inner_y[:, None])


def _measure_blocks(carry: _Carry, pairs: jax.Array) -> tuple[_Carry, jax.Array]:
    """[10, S, patches]: changes of brightness, colours and place, and then the five extras."""
    images = _log_images(pairs)
    brightness, *colours = (
        (image - jnp.concatenate([last, image[:-1]])) / _UNIT
        for last, image in zip(carry.images, images, strict=True)
    )
    variance, weight = _fading_variance(carry, brightness)
    # Pixels count for less at edges, in eyes, and wherever else they change much.
    pixel_weights = 1 / (variance / weight[:, None, None] + 9.0)
    total = patch_sums(pixel_weights)

    def at_steps(values: jax.Array) -> jax.Array:
        """Takes [blocks, 1 or steps in a block, patches] to [S, patches]."""
        shape = (len(total), _BLOCK_STEPS, total.shape[-1])
        return jnp.broadcast_to(values, shape).reshape(len(pairs), -1)

    def mean(values: jax.Array) -> jax.Array:
        blocks = values.reshape(len(total), -1, *values.shape[1:])
        sums = patch_sums((pixel_weights[:, None] * blocks).reshape(values.shape))
        return at_steps(sums.reshape(*blocks.shape[:2], -1) / total[:, None])

    # Least squares for the patch's motion, from its slopes midway through the step.
    slope_x, slope_y = _slopes(images[0] - brightness * _UNIT / 2)
    level, across, down = mean(brightness), mean(slope_x), mean(slope_y)
    ridge = 0.07**2  # A patch with no detail shows no motion.
    xx, yy = mean(slope_x**2) - across**2 + ridge, mean(slope_y**2) - down**2 + ridge
    xy = mean(slope_x * slope_y) - across * down
    xt, yt = mean(slope_x * brightness) - across * level, mean(slope_y * brightness) - down * level
    determinant = xx * yy - xy**2
    flow_x, flow_y = (yy * xt - xy * yt) / determinant, (xx * yt - xy * xt) / determinant
    unexplained = mean(brightness**2) - level**2 - flow_x * xt - flow_y * yt
    still = level - flow_x * across - flow_y * down

    latest = tuple(image[_BLOCK_STEPS - 1 :: _BLOCK_STEPS] for image in images)
    measures = [still, *map(mean, colours), flow_x / 10, flow_y / 10, *map(mean, latest)]
    measures += [at_steps(jnp.log(total)[:, None]), jnp.log(jnp.maximum(unexplained, 0) + 0.05)]
    return _Carry(tuple(x[-1:] for x in latest), variance[-1], weight[-1]), jnp.stack(measures)


def _fading_variance(carry: _Carry, brightness: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Returns `_Carry`'s variance [blocks, H, W] and weight [blocks] after each block."""
    blocks = brightness.reshape(-1, _BLOCK_STEPS, *brightness.shape[1:])
    power = sum(blocks[:, step] ** 2 for step in range(_BLOCK_STEPS)) / _BLOCK_STEPS
    fade = (0.75 ** np.arange(len(blocks) + 1)).astype(np.float32)
    if len(blocks) > 1:
        ages = abs(np.arange(len(blocks))[:, None] - np.arange(len(blocks)))
        power = jnp.tensordot(np.tril(fade[ages]), power, 1)
    variance = carry.variance * fade[1:, None, None] + power
    return variance, carry.weight * fade[1:] + np.cumsum(fade[:-1])


def _without_jumps(changes: jax.Array) -> jax.Array:
    """Softens changes far beyond a patch's usual ones, as from a blink or a key frame."""
    weights = np.exp(-0.5 * (np.arange(-79, 80) / 20) ** 2)
    inside = np.convolve(np.ones(changes.shape[-1]), weights)[79:-79].astype(np.float32)
    limit = 6 * _convolved(jnp.abs(changes), weights) / inside + 1
    return limit * jnp.tanh(changes / limit)


def integrated(changes: jax.Array) -> jax.Array:
    """Sums changes back into signals, less what is slower than 0.7 Hz, with no delay."""
    lag_s = (np.arange(-30, 31) + 0.5) / STEP_HZ
    kernel = np.sign(lag_s) / 2 * np.exp(-2 * np.pi * 0.7 * abs(lag_s))
    return _convolved(changes, kernel * (abs(lag_s) < 2))


def spans_of(signals: jax.Array, size: int, hop: int) -> jax.Array:
    """Cuts [..., S] into spans, [..., hops, size], each centred on a hop and zero past the ends."""
    count, before = -(-signals.shape[-1] // hop), (size - hop) // 2
    after = before + count * hop - signals.shape[-1]
    padded = jnp.pad(signals, [(0, 0)] * (signals.ndim - 1) + [(before, after)])
    hops = padded.reshape(*signals.shape[:-1], -1, hop)
    return jnp.concatenate([hops[..., i : i + count, :] for i in range(size // hop)], -1)


def overlap_added(spans: jax.Array, hop: int) -> jax.Array:
    """Adds up spans, [..., hops, size], where `spans_of` cut them. Returns [..., hops * hop]."""
    *batch, count, size = spans.shape
    overlaps = size // hop
    # Part j of span i belongs to hop i + j. Rows one longer shift each part by one more.
    parts = spans.reshape(*batch, count, overlaps, hop).swapaxes(-2, -3)
    parts = jnp.pad(parts, [(0, 0)] * (len(batch) + 1) + [(0, overlaps), (0, 0)])
    flat = parts.reshape(*batch, -1)[..., : -overlaps * hop]
    whole = flat.reshape(*batch, overlaps, -1).sum(-2)
    return whole[..., (size - hop) // 2 :][..., : count * hop]


def _convolved(signals: jax.Array, kernel: np.ndarray) -> jax.Array:
    """Convolves the last axis with a centred kernel, as one matrix product over spans."""
    reach = len(kernel) // 2
    size = _SPAN_HOP * (1 + -(-2 * reach // _SPAN_HOP))
    lags = np.arange(_SPAN_HOP) + (size - _SPAN_HOP) // 2 - np.arange(size)[:, None]
    matrix = np.where(abs(lags) <= reach, kernel.take(lags + reach, mode="clip"), 0)
    hops = spans_of(signals, size, _SPAN_HOP) @ matrix.astype(np.float32)
    return hops.reshape(*signals.shape[:-1], -1)[..., : signals.shape[-1]]


def _as_stored(signals: jax.Array, appearance: jax.Array) -> jax.Array:
    """Brightness, and the colours as a codec stores them: as differences from luma, not ratios.

    Ratios stay put under a change of light. These stay put under the codec's errors in luma.
    """
    red, blue = jnp.exp(appearance[1:3])  # Over green.
    luma = luma_of(red, 1.0, blue)
    leaks = jnp.clip(jnp.stack([0 * luma, luma - luma / red, luma - luma / blue]), -1.5, 1.5)
    return signals + leaks * signals[0]


def middle_weights(count: int) -> np.ndarray:
    """Returns weights that add up to 1 and favour the middle of a square crop, [patches]."""
    middle = np.outer(*[np.hanning(round(count**0.5) + 2)[1:-1] ** 2] * 2).ravel()
    return (middle / middle.sum()).astype(np.float32)


def corner_patches(count: int) -> np.ndarray:
    """Returns the patches in each corner of a square crop, [4, 3], which seldom show skin."""
    grid = np.arange(count).reshape(round(count**0.5), -1)
    return np.stack([np.rot90(grid, turns)[[0, 0, 1], [0, 1, 0]] for turns in range(4)])


def room_light(brightness: jax.Array) -> jax.Array:
    """Estimates the room's light from the crop's corners, [patches, ...] to [...].

    It is the median of the four, so that hair or a hand in one does not count.
    """
    corners = brightness[corner_patches(len(brightness))].mean(1)
    return (corners.sum(0) - corners.max(0) - corners.min(0)) / 2


def _without_nuisance(signals: jax.Array, flow: jax.Array) -> jax.Array:
    """Takes out the time courses of widespread motion and of the room's light."""
    steps = signals.shape[-1]
    size = min(_NUISANCE_STEPS, steps)
    starts = np.linspace(0, steps - size, 1 + -(-(steps - size) // (size // 2))).round()
    spans = starts.astype(int)[:, None] + np.arange(size)

    parts = flow.reshape(-1, steps).T[spans]
    parts *= jax.lax.rsqrt(parts.shape[-1] * (jnp.sum(parts**2, 1, keepdims=True) + 0.1 * size))
    shared = parts @ parts.mT  # Its eigenvalues are each time course's share of all the power.
    # (1 - share²)⁶⁴ keeps a course with a twentieth of the power, and drops one with a fifth.
    keep = jnp.eye(size) - shared @ shared
    for _ in range(6):
        keep = keep @ keep
    light = room_light(signals[0])[spans][..., None]
    power = jnp.mean(light**2, 1, keepdims=True)
    # Light that changes by less than a pulse does is left in, since some may be the pulse.
    keep -= keep @ light * (power / (power**2 + 1) / size) @ light.mT
    flat = signals.reshape(-1, steps).T
    taper = np.hanning(size + 2)[1:-1, None].astype(np.float32)
    cover = np.bincount(spans.ravel(), np.tile(taper[:, 0], len(spans)))[:, None]
    cleaned = jnp.zeros_like(flat).at[spans].add(taper * (keep @ flat[spans])) / cover
    return cleaned.T.reshape(signals.shape)
