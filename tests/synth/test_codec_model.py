"""The codec in JAX, on a flat patch of skin whose pulse and noise are known."""

import functools
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxppg import ConfigError
from jaxppg._core.jit import compiled
from jaxppg.synth import CodecConfig, codec_model
from jaxppg.synth.codec import PRESETS, EncoderSettings
from jaxppg.synth.h264 import Encoder
from jaxppg.synth.planes import to_frames, to_planes

KEY = jax.random.key(0)
KEYS = jax.random.split(KEY, 60)
PULSE = np.sin(2 * np.pi * 1.2 * np.arange(152) / 30)


def skin(height=16, width=16):
    rng = np.random.default_rng(0)
    still = np.array([0.7, 0.5, 0.4]) + 0.02 * rng.standard_normal((height, width, 1))
    beating = still * (1 - 0.004 * PULSE[:, None, None, None] * np.array([0.4, 1, 0.6]))
    return np.float32(beating + 0.001 * rng.standard_normal(beating.shape))


def depth(frames):
    return -np.mean(np.asarray(frames)[..., 1].mean((1, 2)) * (PULSE - PULSE.mean()))


@jax.jit
def saved_at(frames, crf, interval, key=KEY, scale=4.0):
    settings = EncoderSettings(0, PRESETS.index("medium"), crf, interval)
    encoder = Encoder(key, settings, frames.shape[1:3], 30.0, scale, jnp.zeros((len(frames), 2)))
    return to_frames(encoder(encoder.start(), to_planes(frames), jnp.arange(len(frames)))[1])


def test_key_frames_leave_a_rhythm_of_their_own_in_a_still_picture():
    still = np.broadcast_to(skin()[0], skin().shape)
    jumps = abs(np.diff(saved_at(still, 26.0, 15), axis=0)).mean((1, 2, 3))
    by_phase = jumps[:150].reshape(-1, 15).mean(0)
    assert by_phase.max() > 2 * np.median(by_phase)


@pytest.mark.parametrize("scale", [1.0, 2.7, 9.0])
def test_fine_steps_keep_the_luma_at_any_scale(scale):
    saved = saved_at(skin(), -40.0, 1, KEY, scale)
    np.testing.assert_allclose(to_planes(saved)[0], to_planes(skin())[0], atol=0.05)


def test_the_pulse_fades_as_the_crf_rises_and_the_picture_stays():
    frames = skin()
    saved = [saved_at(frames, crf, 250) for crf in (0.0, 18.0, 32.0)]
    fine, usual, coarse = (depth(each) / depth(frames) for each in saved)
    assert fine == pytest.approx(1, abs=0.1)
    assert fine > usual + 0.1 > coarse + 0.2
    assert abs(coarse) < 0.2
    assert np.abs(saved[1] - frames).mean() < 1.5 / 255


def test_lossless_clips_are_unchanged():
    frames = skin()
    assert codec_model.compress(KEY, frames, CodecConfig(codecs=("lossless",))) is frames


def test_edits_reach_their_share_of_clips_at_any_size():
    config = CodecConfig(
        codecs=("h264", "mjpeg", "lossless"),
        resaved_share=0.5,
        grey_share=1.0,
        **dict.fromkeys(("shrunk_share", "dimmed_share", "thinned_share", "shaken_share"), 0.5),
    )
    frames = skin(13, 10)[:23]
    compress = functools.partial(codec_model.compress, frames=frames, config=config, scale=2.5)
    saved = np.asarray(compiled(jax.vmap(compress), seldom_run=True)(KEYS))
    assert saved.shape == (60, *frames.shape)
    assert np.isfinite(saved).all()
    is_grey = np.ptp(saved, axis=-1).mean((1, 2, 3)) < 0.02
    assert 20 <= is_grey.sum() <= 40
    assert np.abs(saved[~is_grey] - frames).mean() < 2 / 255
    assert saved[is_grey].mean((1, 2, 3, 4)).min() < 0.7 * frames.mean()


def test_integer_pixels_are_refused():
    with pytest.raises(ConfigError, match="Divide integer pixels"):
        codec_model.compress(KEY, np.zeros((4, 8, 8, 3), np.uint8), CodecConfig())


def edited(ranges):
    config = SimpleNamespace(lossy=False, resaved_share=1.0, ranges=lambda: ranges)
    return jax.lax.map(lambda key: codec_model.compress(key, skin(), config), KEYS[:24])


def edited_levels(**shares):
    """Returns how an edit changes skin's green in 24 clips, [clip, T, H, W] in levels of 255."""
    config = CodecConfig(resaved_codecs=("lossless",), resaved_share=1.0, **shares)
    return 255 * np.asarray(compiled(edited, seldom_run=True)(config.ranges()) - skin())[..., 1]


def test_a_hunting_exposure_changes_the_whole_crop_and_a_screen_the_middle_alone():
    def swings(changes):
        middle, corner = changes[..., 6:10, 6:10], changes[..., :2, :2]
        return (np.median(part.mean((2, 3)).std(1)) for part in (middle, corner))

    middle, corner = swings(edited_levels(handheld_share=1.0))
    assert middle > 0.5 and corner == pytest.approx(middle, rel=0.25)
    middle, corner = swings(edited_levels(screen_share=1.0))
    assert middle > 0.25 and corner < middle / 5


def test_a_disturbance_reaches_its_share_of_clips_and_leaves_the_others_alone():
    changed = abs(edited_levels(screen_share=0.5)).max((1, 2, 3))
    assert 7 <= (changed > 1e-3).sum() <= 17
