"""`jaxppg.estimate`, on video of a synthetic face."""

import dataclasses
import threading

import numpy as np
import pytest
from painted_faces import SIDE, painted
from video_files import WAYS, save, save_as

import jaxppg
from jaxppg._core.errors import ConfigError, VideoError
from jaxppg.reports.video import report_html
from jaxppg.video.decode import open_video
from jaxppg.video.frame import Frame
from jaxppg.video.prefetch import prefetched

QUICK_WAYS = ("phone_rotation", "10_fps", "uneven_late_wrong_header")


@pytest.fixture(scope="module")
def clip(face_video):
    """Ten seconds of the generator's own video, and the rate that was read from them."""
    with open_video(face_video.path) as video:
        frames = [frame.rgb() for frame in video if frame.time_s < 10]
    return frames, jaxppg.estimate(frames, fps=30).heart_rate_bpm


def test_a_file_gives_its_rate_and_a_pulse_that_rises_with_blood(face_video):
    reading = jaxppg.estimate(face_video.path)
    assert reading.heart_rate_bpm == pytest.approx(face_video.heart_rate_bpm, abs=2)
    assert reading.reliable and reading.reason is None and reading.quality > 0.8
    np.testing.assert_allclose(reading.times_s, face_video.times_s, atol=1e-3)
    assert np.corrcoef(reading.pulse, face_video.pulse)[0, 1] > 0.6


def test_the_page_plots_the_intervals_and_says_what_an_irregular_rhythm_means(face_video):
    reading = jaxppg.estimate(face_video.path)

    def page(rhythm):
        vitals = dataclasses.replace(reading.vitals, rhythm=rhythm)
        return report_html(dataclasses.replace(reading, vitals=vitals))

    for text in ("Beat intervals over time", "looks irregular", "not a diagnosis", "10% off"):
        assert text in page("irregular")
    assert "10% off" not in page("regular") and "The rhythm looks" not in page(None)


@pytest.mark.parametrize(
    "way", [pytest.param(way, marks=() if way in QUICK_WAYS else pytest.mark.slow) for way in WAYS]
)
def test_a_clip_saved_another_way_reads_the_same(tmp_path, clip, way):
    frames, rate_bpm = clip
    path, options = save_as(way, tmp_path, frames, 30)
    reading = jaxppg.estimate(path, **options)
    assert reading.heart_rate_bpm == pytest.approx(rate_bpm, abs=1.5)
    assert reading.truncated == (way == "truncated")


def test_arrays_of_any_usual_kind_read_alike(face_video):
    frames, times_s = painted(face_video, 88, seconds=8), 1e6 + np.arange(240) / 30
    readings = [
        jaxppg.estimate(frames / 255, times_s=times_s, method="pos"),
        jaxppg.estimate((frame.astype(np.float32) for frame in frames), fps=30, method="pos"),
    ]
    assert [reading.heart_rate_bpm for reading in readings] == pytest.approx([88, 88], abs=0.5)


@pytest.mark.parametrize(
    ("frames", "options", "message"),
    [
        (np.zeros((4, 16, 16, 3)), {}, "fps="),
        (np.zeros((4, 3, 16, 16)), {"fps": 30}, "height, width, 3"),
        (np.zeros((16, 16, 3)), {"fps": 30}, "height, width, 3"),
        (np.full((4, 16, 16, 3), np.nan), {"fps": 30}, "Scale pixels"),
        (np.zeros((4, 16, 16, 3)), {"times_s": [0, 1, 1, 2]}, "rising"),
        (np.zeros((4, 16, 16, 3)), {"times_s": [0, 1]}, "one time a frame"),
        (np.zeros((4, 16, 16, 3)), {"fps": 30, "box": (0, 0, 5)}, "width and height"),
        (np.zeros((4, 16, 16, 3)), {"fps": 30, "face": -1}, "from the left"),
        (None, {"fps": 30}, "a file or an array"),
    ],
)
def test_wrong_arguments_name_their_remedy(frames, options, message):
    with pytest.raises(ConfigError, match=message):
        jaxppg.estimate(frames, method="pos", **options)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda frames: frames[:150], "too short"),
        (lambda frames: frames[:1], "still picture"),
        (lambda frames: [frames[0]] * len(frames), "photograph"),
        (np.zeros_like, "too dark"),
        (lambda frames: frames // 20, "too dark"),
        (lambda frames: np.full_like(frames, 128), "No face"),
    ],
)
def test_what_holds_no_pulse_gives_no_rate_and_says_why(face_video, change, reason):
    reading = jaxppg.estimate(change(painted(face_video, 70)), fps=30)
    assert reading.heart_rate_bpm is None and not reading.reliable
    assert reason in reading.reason and reading.advice
    assert reading.quality < 0.5 and not len(reading.vitals.beat_times_s)


@pytest.mark.parametrize("method", ["pulsenet", "green"])
def test_a_photograph_in_throbbing_light_gives_no_rate(tmp_path, face_video, method):
    light = 1 + 0.01 * np.sin(2 * np.pi * 1.3 * np.arange(300, dtype=np.float32) / 30)
    frames = painted(face_video, 0, strength=0, noise=2) * (0.9 * light[:, None, None, None])
    path = save(tmp_path / "a.mp4", frames.round().astype(np.uint8), options={"crf": "16"})
    assert jaxppg.estimate(path, method=method).heart_rate_bpm is None


def test_a_colour_method_refuses_grey_video(face_video):
    reading = jaxppg.estimate(painted(face_video, 70, 8, 15)[..., 1], fps=15, method="pos")
    assert "needs colour" in reading.reason


@pytest.mark.slow
def test_a_face_that_comes_late_leaves_and_returns(face_video):
    frames, times_s = painted(face_video, 95, seconds=30, fps=15), np.arange(450) / 15
    away = (times_s < 3) | (abs(times_s - 16.5) < 2)
    frames[away] = 120
    reading = jaxppg.estimate(frames, fps=15)
    assert reading.heart_rate_bpm == pytest.approx(95, abs=1)
    assert not reading.has_face[away].any() and reading.has_face[~away].mean() > 0.97
    assert not reading.pulse[away].any()
    assert np.isnan(reading.windows.best_guess_bpm[abs(reading.windows.time_s - 16.5) < 2]).all()
    assert any("out of view" in advice for advice in reading.advice)


def test_one_of_two_people_can_be_chosen(face_video):
    both = np.concatenate([painted(face_video, rate, 9, 15) for rate in (62, 104)], axis=2)

    def read(**choice):
        return jaxppg.estimate(both, fps=15, method="pos", **choice)

    assert read(face=0).heart_rate_bpm == pytest.approx(62, abs=1)
    assert read(face=1).heart_rate_bpm == pytest.approx(104, abs=1)
    assert read(box=(SIDE, 0, SIDE, SIDE)).heart_rate_bpm == pytest.approx(104, abs=1)
    assert "2 faces" in read().warnings[0]
    assert "no face number 2" in read(face=2).reason


@pytest.mark.slow
def test_every_lighting_clip_gets_a_reading_or_a_reason(shared):
    folder = shared / "data" / "lighting"
    for name, reason in {"no_video_stream.mp4": "no video", "zero_frames.avi": "no frames"}.items():
        with pytest.raises(VideoError, match=reason):
            jaxppg.estimate(folder / name)
    assert "too dark" in jaxppg.estimate(folder / "0_light.mp4").reason


def test_the_decoding_thread_passes_on_errors_and_stops_when_left():
    def frames():
        yield from [Frame.from_array(np.zeros((8, 8), np.uint8), 0.0)] * 500
        raise VideoError("broken")

    with pytest.raises(VideoError, match="broken"), prefetched(frames()) as ahead:
        list(ahead)
    with prefetched(frames()) as ahead:
        next(ahead)
    assert "decode" not in [thread.name for thread in threading.enumerate()]
