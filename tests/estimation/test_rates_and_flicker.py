"""Very slow and fast hearts, and rolling flicker, on painted video through the shipped network."""

import dataclasses

import numpy as np
import pytest
from painted_faces import SIDE, painted

import jaxppg
from jaxppg._core.records import CropSpec, Prediction
from jaxppg.estimation.bvp.retiming import predict_at_any_rate
from jaxppg.estimation.bvp.trace import trace_crops
from jaxppg.estimation.rate.features import window_features
from jaxppg.estimation.rate.windows import judge_windows
from jaxppg.faces.crop import crop_frames
from jaxppg.signals import bandpass
from jaxppg.video.frame import Frame


def flickering(frames, depth, bands, rate_bpm, drift_bpm=0.0, tint=(1, 1, 1)):
    """The light on a rolling shutter: `bands` cycles down the frame."""
    times_s = np.arange(len(frames)) / 30
    turns = np.cumsum(rate_bpm + drift_bpm * times_s / times_s[-1]) / 60 / 30
    wave = np.sin(2 * np.pi * (turns[:, None] + bands * np.arange(SIDE) / SIDE))
    gain = (1 + depth * wave[..., None, None] * np.array(tint)).astype(np.float32)
    dither = np.random.default_rng(0).random((*frames.shape[:3], 1), np.float32)
    return np.minimum(frames * gain + dither, 255).astype(np.uint8)


def live_readings(frames):
    estimator = jaxppg.LiveEstimator()
    readings = [estimator.update(frame, index / 30) for index, frame in enumerate(frames)]
    return [reading for reading in readings if reading.status != "warming_up"]


@pytest.fixture(scope="module")
def read_crops(face_video):
    """Judges one tracked still, after `change` has been made to its crops."""
    still = Frame.from_array(painted(face_video, 70, 0.1, strength=0, noise=0)[0], 0.0)

    def read(change, name="pulsenet", seconds=10):
        times_s = np.arange(30 * seconds) / 30
        method = jaxppg.load_method(name)
        pixels = next(crop_frames([still], method.crop)).pixels
        noise = np.random.default_rng(0).normal(0, 5e-4, (len(times_s), *pixels.shape))
        crops = (pixels * (1 + change(times_s[:, None, None, None])) + noise).astype(np.float32)
        return judge_windows(window_features(trace_crops(method, crops, times_s, times_s >= 0)))

    return read


def heart(rate_bpm):
    """A pulse in the middle of the crop, whose second harmonic is almost as strong as the first."""
    y, x = np.mgrid[-1 : 1 : CropSpec().height * 1j, -1 : 1 : CropSpec().width * 1j]
    skin = np.clip(4 * (1 - (x / 0.75) ** 2 - y**2), 0, 1)[..., None] * (0.4, 1.0, 0.6)

    def change(times_s):
        angle = 2 * np.pi * rate_bpm / 60 * times_s
        return -0.003 * (np.sin(angle) + 0.8 * np.sin(2 * angle)) * skin

    return change


@pytest.mark.parametrize("method", ["pulsenet", "pos"])
@pytest.mark.parametrize("rate_bpm", [30, 33.7, 38, 60, 110, 204, 220])
def test_rates_from_30_to_220_are_read(read_crops, method, rate_bpm):
    windows = read_crops(heart(rate_bpm), method)
    np.testing.assert_allclose(windows.heart_rate_bpm, rate_bpm, atol=1)


@pytest.mark.parametrize("rate_bpm", [22, 28, 226, 250])
def test_other_rates_are_refused_and_not_folded_into_the_range(read_crops, rate_bpm):
    statuses = {
        x for seconds in (10, 20) for x in read_crops(heart(rate_bpm), seconds=seconds).status
    }
    # Far out, the network may find no rhythm to name.
    assert statuses <= {"unclear", "out_of_range"} and (
        "out_of_range" in statuses or rate_bpm > 240
    )
    assert not read_crops(heart(rate_bpm), "pos").reliable.any()


@pytest.mark.parametrize("method", ["pulsenet", "pos"])
def test_a_rate_far_past_the_range_gets_no_reading(read_crops, method):
    for seconds in (10, 20):
        assert not read_crops(heart(300), method, seconds).reliable.any()


def confident_in_any_wave(signal, times_s, has_face):
    """A method that reads from 36 bpm up, and whose confidence is the size of what it finds."""
    even_s = np.arange(times_s[0], times_s[-1], 1 / 30)
    pulse = bandpass(np.interp(even_s, times_s, signal), 30, (0.6, 3.5))
    size = np.sqrt(np.convolve(pulse**2, np.full(61, 1 / 61), "same")).clip(0, 1)
    pulse, size = (np.interp(times_s, even_s, x) for x in (pulse, size))
    return Prediction(pulse, confidence=size, unfiltered=signal[:, None])


@pytest.mark.parametrize(("clear_bpm", "is_taken"), [(100, False), (45, True)])
def test_a_slow_wave_fills_in_for_a_hidden_pulse_only_near_its_rate(clear_bpm, is_taken):
    times_s = np.arange(1800) / 30
    signal = 1.4 * np.sin(2 * np.pi * np.where(times_s < 28, 26, clear_bpm) / 60 * times_s)
    _, speed = predict_at_any_rate(
        confident_in_any_wave, signal, times_s, times_s >= 0, np.ones((1800, 3))
    )
    assert (speed[:600] > 1).any() == is_taken


def test_a_method_with_no_confidence_keeps_its_pulse_beside_a_wave_at_a_third_of_the_rate():
    times_s = np.arange(450) / 30
    signal = np.sin(2 * np.pi * 96 / 60 * times_s) + 2 * np.sin(2 * np.pi * 31 / 60 * times_s)

    def predict(*video):
        return dataclasses.replace(confident_in_any_wave(*video), confidence=None)

    _, speed = predict_at_any_rate(predict, signal, times_s, times_s >= 0, np.ones((450, 3)))
    assert (speed == 1).all()


@pytest.mark.parametrize("bands", [0, 0.15, -0.4, 1.3, 5])
@pytest.mark.parametrize(("depth", "rate_bpm"), [(0.004, 66), (0.03, 242), (0.08, 131)])
def test_bands_of_any_spacing_and_depth_are_flicker(read_crops, bands, depth, rate_bpm):
    rows = np.arange(32)[:, None, None] / 32
    windows = read_crops(lambda t: depth * np.sin(2 * np.pi * (rate_bpm / 60 * t + bands * rows)))
    assert set(windows.status) == {"flicker"}


@pytest.mark.parametrize("rate_bpm", [30.5, 33.7])
def test_estimate_reads_a_slow_heart(face_video, rate_bpm):
    reading = jaxppg.estimate(painted(face_video, rate_bpm), fps=30)
    assert reading.heart_rate_bpm == pytest.approx(rate_bpm, abs=1)
    assert reading.spectrogram.shape == (1, 175)


def test_estimate_gives_the_heart_or_names_the_flicker(face_video):
    reading = jaxppg.estimate(flickering(painted(face_video, 84.4), 0.02, 1.5, 72), fps=30)
    if reading.reliable:
        assert reading.heart_rate_bpm == pytest.approx(84.4, abs=1.5)
    else:
        assert set(reading.windows.status) == {"flicker"}


def test_drifting_tinted_bands_on_a_photograph_get_no_reading(face_video):
    photograph = painted(face_video, 70, strength=0)
    reading = jaxppg.estimate(flickering(photograph, 0.02, 1.5, 72, 8, (1, 0.8, 0.5)), fps=30)
    assert not reading.reliable
    assert set(reading.windows.status) == {"flicker"}


@pytest.mark.slow
def test_live_reads_a_slow_heart_and_not_the_light(face_video):
    rates_bpm = [reading.heart_rate_bpm for reading in live_readings(painted(face_video, 31))]
    assert rates_bpm[-1] is not None
    np.testing.assert_allclose([rate for rate in rates_bpm if rate], 31, atol=1.5)
    bands = flickering(painted(face_video, 70, strength=0), 0.02, 1.5, 72)
    assert {reading.status for reading in live_readings(bands)[-30:]} == {"unclear"}
