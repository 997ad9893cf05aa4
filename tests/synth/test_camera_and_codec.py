import dataclasses
import os

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxppg.synth.camera import CameraConfig, Meter, digitise, expose, noise_pool, sample_camera
from jaxppg.synth.codec import CodecConfig, Edit, edited, sample_handling
from jaxppg.video.decode import open_video
from jaxppg.video.encode import STORED_TO_RGB, Encoding, reencode, write_video
from jaxppg.video.frame import Frame

FRAMES = 60
NUMBERS = jnp.arange(FRAMES)
PLAIN = CameraConfig(exposure=(1, 1), white_balance=0, saturation=(1, 1), flicker=(0, 0))


@jax.jit
def film(key, light, adaptation=0.0):
    camera = sample_camera(key, PLAIN, FRAMES, 30.0)._replace(adaptation=adaptation)
    light = jnp.broadcast_to(light[..., None, None], (FRAMES, 3, 48, 48))
    _, toned = expose(camera, Meter.start(), light, NUMBERS)
    return digitise(camera, noise_pool(key, 48 * 48), toned, NUMBERS)


def test_a_pulse_far_under_one_level_survives_quantisation():
    pulse = np.sin(np.arange(FRAMES) / 4)
    luma, _, _ = film(jax.random.key(0), 0.3 * (1 + 0.003 * pulse[:, None]) * np.ones(3))
    trace = np.mean(luma, (1, 2))
    assert np.ptp(trace) < 1
    assert np.corrcoef(trace, pulse)[0, 1] > 0.9


def test_colours_come_out_near_srgb():
    colour = np.array([0.5, 0.25, 0.1])
    planes = film(jax.random.key(1), np.tile(colour, (FRAMES, 1)))
    frame = Frame(0.0, tuple(np.asarray(plane[0]) for plane in planes), STORED_TO_RGB)
    srgb = 255 * (1.055 * colour ** (1 / 2.4) - 0.055)
    np.testing.assert_allclose(frame.rgb().mean((0, 1)), srgb, atol=8)


def test_automatic_exposure_undoes_a_step_of_light():
    light = np.where(np.arange(FRAMES)[:, None] < 10, 0.2, 0.4) * np.ones(3)
    trace = np.mean(film(jax.random.key(2), light, 0.2)[0], (1, 2))
    assert trace[10] > trace[0] + 20
    assert trace[-1] == pytest.approx(trace[0], abs=1)


def gradients(count=12):
    y, x = np.mgrid[:64, :80]
    pictures = (np.dstack([2 * x + 3 * n, 3 * y, 200 - x - y]) for n in range(count))
    return [Frame.from_array(rgb.astype(np.uint8), n / 30) for n, rgb in enumerate(pictures)]


@pytest.mark.parametrize("codec", ["h264", "hevc", "vp9", "av1", "mpeg4", "mjpeg", "lossless"])
def test_the_round_trip_in_memory_is_what_a_file_gives(tmp_path, codec):
    frames, encoding = gradients(), Encoding(codec, 14)
    path = tmp_path / f"clip{encoding.suffix}"
    write_video(path, frames, 30, encoding)
    with open_video(path) as video:
        from_file = np.stack([frame.rgb() for frame in video]).astype(float)
    in_memory = list(reencode(frames, 30, encoding))
    assert [frame.time_s for frame in in_memory] == [frame.time_s for frame in frames]
    assert np.abs(np.stack([frame.rgb() for frame in in_memory]) - from_file).mean() < 0.3
    error = np.abs(np.stack([frame.rgb() for frame in frames]) - from_file).mean()
    assert error <= (0 if codec == "lossless" else 2.5)


@pytest.mark.skipif(not hasattr(os, "sched_getscheduler"), reason="needs Linux's scheduler")
def test_encoding_av1_leaves_the_callers_priority_alone():
    assert len(list(reencode(gradients(), 30, Encoding("av1")))) == 12
    assert os.sched_getscheduler(0) != os.SCHED_FIFO


def test_an_edit_shrinks_greys_dims_and_thins():
    edit = Edit(Encoding(), scale=0.5, grey=True, brightness=0.5, frame_step=2)
    frames = list(edited(gradients(), 30, edit))
    assert [frame.time_s for frame in frames] == [n / 30 for n in range(0, 12, 2)]
    rgb = frames[0].rgb().astype(float)
    assert rgb.shape == (32, 40, 3)
    assert np.ptp(rgb, axis=-1).max() <= 1
    luma = gradients()[0].rgb() @ (0.299, 0.587, 0.114)
    assert rgb.mean() == pytest.approx(luma.mean() / 2, abs=1.5)


def test_the_share_of_clips_saved_twice():
    rng, config = np.random.default_rng(0), CodecConfig(resaved_share=0.3)
    edits = [sample_handling(rng, config)[0] for _ in range(1000)]
    assert np.mean([edit is not None for edit in edits]) == pytest.approx(0.3, abs=0.04)


def test_exposure_hunts_and_bands_travel_down_the_frame():
    def column(**changes):
        config = dataclasses.replace(PLAIN, beat=(0.02, 0.02), **changes)

        def exposed(key):
            camera = sample_camera(key, config, FRAMES, 30.0)
            return expose(camera, Meter.start(), jnp.full((FRAMES, 3, 48, 4), 0.3), NUMBERS)[1]

        return np.asarray(jax.jit(exposed)(jax.random.key(0)))[:, 1, :, 0]

    hunting, bands = column(hunting_share=1.0), column(banding_share=1.0)
    assert np.ptp(hunting, axis=1).max() < 1e-6 < 0.002 < np.ptp(hunting[:, 0])
    assert np.ptp(bands, axis=1).min() > 0.002 and np.ptp(bands, axis=0).min() > 0.002


def edited_wall(**changes):
    """Six seconds of a plain wall with a dark spot in the middle, as RGB."""
    wall = np.full((64, 64, 3), 160, np.uint8)
    wall[30:34, 30:34] = 40
    frames = [Frame.from_array(wall, n / 30) for n in range(180)]
    edit = Edit(Encoding("h264", 1), seed=3, **changes)
    return np.stack([frame.rgb() for frame in edited(frames, 30, edit)]).astype(float)


def test_a_screen_colours_the_middle_and_leaves_the_corners():
    video = edited_wall(screen=True)
    assert np.ptp(video[:, 0, 0], axis=0).max() == 0
    assert np.ptp(video[:, 24, 32, 0] - video[:, 24, 32, 2]) >= 2


def test_a_hand_moves_the_whole_picture_while_its_exposure_hunts():
    video = edited_wall(handheld=True)[..., 1]
    darkest = video.reshape(len(video), -1).argmin(-1)
    assert np.ptp(darkest // 64) > 1 and np.ptp(darkest % 64) > 1
    assert np.ptp(video[:, 0, 0]) >= 2


def test_h264_gives_the_same_frames_every_time():
    frames, encoding = gradients(), Encoding("h264", 14)
    first, *others = ([x.rgb() for x in reencode(frames, 30, encoding)] for _ in range(6))
    for again in others:
        np.testing.assert_array_equal(again, first)
