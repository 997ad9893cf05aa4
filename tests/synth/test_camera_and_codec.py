import dataclasses
import os

import av
import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxppg.synth.camera import CameraConfig, digitise, expose, noise_pool, sample_camera
from jaxppg.synth.effects.exposure import Meter
from jaxppg.synth.effects.light import face_spot
from jaxppg.synth.ranges import Ranges
from jaxppg.video.decode import open_video
from jaxppg.video.encode import Encoding, reencode, write_video
from jaxppg.video.frame import STORED_TO_RGB, Frame

FRAMES = 60
NUMBERS = np.arange(FRAMES)
PLAIN = CameraConfig(exposure=(1, 1), white_balance=0, saturation=(1, 1), flicker=(0, 0))


@jax.jit
def exposed(key, light, ranges, adaptation=0.0, has_pulse=True):
    camera = sample_camera(key, ranges, FRAMES, 30.0, has_pulse=has_pulse)
    light = jnp.broadcast_to(light[..., None, None], (FRAMES, 3, 48, 48))
    spot = face_spot(jnp.full(5, 0.5), (24, 24, 24), (48, 48))
    _, toned = expose(camera._replace(adaptation=adaptation), Meter.start(), light, NUMBERS, spot)
    return toned, digitise(camera, noise_pool(key, 48 * 48), toned, NUMBERS)


def film(key, light, adaptation=0.0):
    return exposed(key, light, Ranges.of(PLAIN), adaptation, True)[1]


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


@pytest.mark.parametrize("codec", ["h264", "hevc", "vp9", "mpeg4"])
def test_key_frames_come_at_the_interval_that_is_asked_for(tmp_path, codec):
    write_video(tmp_path / "clip.mp4", gradients(), 30, Encoding(codec, 14, key_frame_interval=5))
    with av.open(tmp_path / "clip.mp4") as video:
        assert [n for n, frame in enumerate(video.decode(video=0)) if frame.key_frame] == [0, 5, 10]


def green(has_pulse=True, **changes):
    ranges = Ranges.of(dataclasses.replace(PLAIN, beat=(0.02, 0.02), **changes))
    light = np.full((FRAMES, 3), 0.3)
    return np.asarray(exposed(jax.random.key(0), light, ranges, 0.0, has_pulse)[0])[:, 1]


def test_exposure_hunts_and_bands_travel_down_the_frame():
    hunting, bands = green(hunting_share=1.0)[..., 0], green(banding_share=1.0)[..., 0]
    assert np.ptp(hunting, axis=1).max() < 1e-6 < 0.002 < np.ptp(hunting[:, 0])
    assert np.ptp(bands, axis=1).min() > 0.002 and np.ptp(bands, axis=0).min() > 0.002


def test_a_light_flickers_on_the_face_alone_in_a_clip_with_no_pulse():
    swings = np.ptp(green(has_pulse=False, face_flicker_share=1.0), axis=0)
    assert swings[24, 24] > 0.005 and swings[0, 0] < 1e-6
    assert np.ptp(green(face_flicker_share=1.0), axis=0).max() < 1e-6


def test_h264_gives_the_same_frames_every_time():
    frames, encoding = gradients(), Encoding("h264", 14)
    first, *others = ([x.rgb() for x in reencode(frames, 30, encoding)] for _ in range(6))
    for again in others:
        np.testing.assert_array_equal(again, first)
