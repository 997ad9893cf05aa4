import dataclasses

import av
import numpy as np
import pytest
from painted_faces import SIDE, painted
from traces import trace_of

import jaxppg
from jaxppg.estimation.rate.features import window_features
from jaxppg.estimation.rate.key_frames import key_frames
from jaxppg.estimation.rate.windows import judge_windows
from jaxppg.video.encode import REPEATABLE_X264


def changes(count, interval, first=0):
    """Noise, with larger changes at every third frame, as B frames give, and at key frames."""
    change = np.random.default_rng(0).uniform(0.0008, 0.0012, count)
    change[first % 3 :: 3] *= 1.4
    if interval:
        change[first::interval] = 0.005
    return change


def statuses(trace, interval, swing=0.0003, first=0):
    skin = trace.skin - swing * np.outer(trace.pulse, [0.4, 1.0, 0.6])
    trace = dataclasses.replace(trace, skin=skin, change=changes(len(skin), interval, first))
    return set(judge_windows(window_features(trace)).status)


@pytest.mark.parametrize(("interval", "first"), [(12, 0), (15, 7), (30, 29), (60, 3)])
def test_key_frames_are_found_among_b_frames(interval, first):
    assert key_frames(changes(600, interval, first), 30) == slice(first, None, interval)


@pytest.mark.parametrize("change", [changes(600, 0), changes(600, 250), np.zeros(600), np.ones(5)])
def test_no_key_frames_are_found_where_they_are_few_or_none(change):
    assert key_frames(change, 30) is None


@pytest.mark.parametrize(
    ("seconds", "fps", "interval", "rate_bpm"),
    [(8, 30, 30, 60), (20, 30, 30, 120), (70, 30, 12, 150), (20, 20, 12, 100), (20, 60, 60, 60)],
)
def test_a_faint_rhythm_in_step_with_key_frames_is_refused(seconds, fps, interval, rate_bpm):
    assert statuses(trace_of(seconds, rate_bpm, fps), interval, first=5) == {"key_frames"}


@pytest.mark.parametrize(
    ("rate_bpm", "interval", "swing"), [(75, 30, 0.0003), (62, 30, 0.0003), (60, 30, 0.003)]
)
def test_a_heart_that_is_out_of_step_or_stronger_than_the_tick_is_read(rate_bpm, interval, swing):
    assert statuses(trace_of(30, rate_bpm), interval, swing) == {"reliable"}


def test_estimate_names_the_key_frames_of_a_photograph_whose_colour_ticks(face_video, tmp_path):
    """The tick is painted, so that the network is sure to follow it."""
    path = tmp_path / "ticking.mp4"
    frames = painted(face_video, 120, strength=0.003, noise=0.7).astype(np.int16)
    grain = np.random.default_rng(0).integers(-14, 15, (len(frames) // 15, SIDE, SIDE, 1))
    with av.open(path, "w") as container:
        stream = container.add_stream("libx264", 30, {"crf": "4", "g": "15", **REPEATABLE_X264})
        stream.width = stream.height = SIDE
        for frame in (frames + grain.repeat(15, 0)).clip(0, 255).astype(np.uint8):
            container.mux(stream.encode(av.VideoFrame.from_ndarray(frame, "rgb24")))
        container.mux(stream.encode(None))
    reading = jaxppg.estimate(path)
    assert set(reading.windows.status) == {"key_frames"}
    assert "key frames" in reading.reason
