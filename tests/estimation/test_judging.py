"""From a trace to a verdict, on traces made by hand."""

import dataclasses
import json

import numpy as np
import pytest
from traces import trace_of

from jaxppg._core.assets import file_sha256
from jaxppg._core.files import shipped
from jaxppg._core.records import CropSpec, Prediction
from jaxppg.estimation.bvp.trace import BlockTracer, trace_crops
from jaxppg.estimation.rate.features import window_features
from jaxppg.estimation.rate.quality import QualityModel
from jaxppg.estimation.rate.windows import judge_windows
from jaxppg.faces.crop import Crop
from jaxppg.faces.landmarks import Face
from jaxppg.methods.base import Method


def judge(trace):
    return judge_windows(window_features(trace))


@pytest.mark.parametrize("name", ["quality", "rhythm"])
def test_the_chances_were_calibrated_for_the_shipped_weights(name):
    stored = json.loads((shipped("data") / f"{name}.json").read_text())
    weights = file_sha256(shipped("data") / "pulsenet.safetensors")
    assert stored["weights_sha256"] == weights, f"Run `python -m benchmarks.accuracy.{name}`."


@pytest.mark.parametrize("fps", [10, 30, 60])
@pytest.mark.parametrize("rate_bpm", [40.0, 83.7, 200.0])
def test_eight_seconds_give_any_rate_from_40_to_200(rate_bpm, fps):
    np.testing.assert_allclose(
        judge(trace_of(8, rate_bpm, fps)).heart_rate_bpm, [rate_bpm], atol=0.3
    )


@pytest.mark.parametrize(
    ("trace", "status"),
    [
        (trace_of(7.7), "too_short"),
        (trace_of(20, fps=5), "low_frame_rate"),
        (trace_of(20, confidence=0.05), "unclear"),
        (dataclasses.replace(trace_of(20), skin=np.full((600, 3), 0.04)), "dark"),
    ],
)
def test_a_perfect_rhythm_is_not_enough(trace, status):
    assert set(judge(trace).status) == {status}


def test_a_rhythm_that_the_background_shares_is_the_lights():
    trace = trace_of(20, confidence=np.nan)
    light = 1 + 0.01 * trace.pulse
    in_skin = dataclasses.replace(trace, skin=trace.skin * light[:, None])
    everywhere = dataclasses.replace(in_skin, corners=trace.corners * light[:, None, None])
    assert judge(in_skin).reliable.all()
    assert set(judge(everywhere).status) == {"flicker"}


@pytest.mark.parametrize(
    ("bob_bpm", "bob_pixels", "status"),
    [(75, 4, "motion"), (37.5, 4, "motion"), (110, 4, "reliable"), (75, 0.2, "reliable")],
)
def test_a_rhythm_that_the_head_keeps_is_not_believed(bob_bpm, bob_pixels, status):
    trace = trace_of(20)
    bob = bob_pixels * np.sin(2 * np.pi * bob_bpm / 60 * trace.times_s)
    bobbing = dataclasses.replace(trace, pose=trace.pose + np.outer(bob, [0, 1, 0]))
    assert set(judge(bobbing).status) == {status}


def test_a_doubted_rate_counts_if_the_same_one_is_plain_in_colour():
    doubted = trace_of(20, confidence=0.2)
    assert judge(dataclasses.replace(doubted, colour_pulse=doubted.pulse)).reliable.all()
    other = trace_of(20, rate_bpm=90).pulse
    assert not judge(dataclasses.replace(doubted, colour_pulse=other)).reliable.any()


def test_quality_rises_where_the_skin_darkens_with_the_pulse():
    trace = trace_of(20, confidence=0.75)

    def quality(*depths):
        skin = trace.skin * (1 + np.outer(trace.pulse, depths))
        return judge(dataclasses.replace(trace, skin=skin)).quality.mean()

    blood = np.array([-0.001, -0.003, -0.002])
    assert quality(*-blood) + 0.1 < quality(0, 0, 0) < quality(*blood) - 0.1


def test_a_rate_from_a_faster_copy_needs_the_skin_to_show_it():
    trace = trace_of(20, rate_bpm=44, confidence=0.92)
    assert judge(trace).reliable.all()
    faster = dataclasses.replace(trace, speed=np.full(600, 2.0))
    assert not judge(faster).reliable.any()
    skin = trace.skin * (1 - np.outer(trace.pulse, [0.001, 0.003, 0.002]))
    assert judge(dataclasses.replace(faster, skin=skin)).reliable.all()


def test_a_rate_is_not_held_through_windows_that_peak_at_another():
    trace = trace_of(60)
    rival = 4 * trace_of(60, rate_bpm=110).pulse * (abs(trace.times_s - 30) < 1.5)
    features = window_features(dataclasses.replace(trace, pulse=trace.pulse + rival))
    rates_bpm, shares = features.spectra
    outweighed = abs(rates_bpm[shares.argmax(-1)] - features.rate_bpm) > 10
    assert outweighed.any()
    assert not judge_windows(features).reliable[outweighed].any()


def test_a_fair_window_counts_only_where_it_carries_on_a_believed_rate():
    by_confidence = QualityModel({"confidence_cubed": 10.0}, -5.0, threshold=0.9, hold=0.6)
    windowed = window_features(trace_of(21))
    clear, fair, poor = 0.9, 0.6, 0.2

    def reliable(levels, rates_bpm):
        features = {"confidence_cubed": np.array(levels)}
        changed = dataclasses.replace(windowed, features=features, rate_bpm=np.array(rates_bpm))
        return np.flatnonzero(judge_windows(changed, {"with_confidence": by_confidence}).reliable)

    levels = [fair, poor, fair, fair, clear, clear, clear, fair, fair, fair, fair, fair]
    assert reliable(levels, [75.0] * 12).tolist() == list(range(2, 12))
    assert reliable(levels, [75.0] * 9 + [90.0] * 3).tolist() == list(range(2, 9))
    assert reliable([fair] * 12, [75.0] * 12).tolist() == []


def test_noise_gets_no_reading_from_the_spectrum_alone():
    trace = trace_of(1200, confidence=np.nan)
    noise = np.random.default_rng(0).normal(size=len(trace.times_s))
    assert not judge(dataclasses.replace(trace, pulse=noise)).reliable.any()


def test_a_stretch_with_no_face_gets_no_rate():
    trace = trace_of(45)
    windows = judge(dataclasses.replace(trace, has_face=abs(trace.times_s - 22) > 4))
    away = abs(windows.time_s - 22) <= 4
    assert set(windows.status[away]) == {"no_face"}
    assert np.isnan(windows.best_guess_bpm[away]).all()
    np.testing.assert_allclose(windows.heart_rate_bpm[abs(windows.time_s - 22) >= 9], 75, atol=0.2)


class Echo(Method):
    """Gives back a pixel as the pulse, spoilt near the ends as by a network that lacks context."""

    name, crop = "echo", CropSpec(8, 8)

    def __init__(self):
        self.longest = 0

    def predict(self, frames, times_s, has_face):
        self.longest = max(self.longest, len(frames))
        inner = (times_s > times_s[0] + 4) & (times_s < times_s[-1] - 4)
        return Prediction(np.where(inner, frames[:, 0, 0, 0], frames[:, 0, 0, 0] + 0.01))


@pytest.mark.parametrize("fps", [30, 240])
def test_blocks_join_without_a_seam_and_stay_small(fps):
    method, face = Echo(), Face(np.zeros(2), 100.0, 0.0, np.zeros((468, 2)))
    tracer = BlockTracer(lambda: method)

    def level(time_s):
        return 0.1 + time_s / 250 + 0.05 * np.sin(2 * np.pi * 1.25 * time_s)

    for time_s in np.arange(170 * fps) / fps:
        tracer.add(Crop(time_s, np.full((8, 8, 3), level(time_s), np.float32), face))
    trace = tracer.finish()
    np.testing.assert_allclose(np.diff(trace.times_s), 1 / min(fps, 60), rtol=1e-6)
    inner = abs(trace.times_s - 85) < 80
    np.testing.assert_allclose(trace.pulse[inner], level(trace.times_s[inner]), atol=1e-4)
    assert method.longest < 87 * min(fps, 60)


@pytest.mark.parametrize(("stated_bpm", "status"), [(77, "reliable"), (100, "unconfirmed")])
def test_a_bare_rate_counts_only_if_the_skins_colour_agrees(stated_bpm, status):
    class Stated(Method):
        name, crop = "stated", CropSpec(16, 16)

        def predict(self, frames, times_s, has_face):
            return Prediction(None, heart_rate_bpm=np.full(len(frames), float(stated_bpm)))

    source = trace_of(12)
    skin = source.skin * (1 - 0.005 * np.outer(source.pulse, [0.4, 1, 0.6]))
    crops = np.broadcast_to(skin[:, None, None], (len(skin), 16, 16, 3)).astype(np.float32)
    windows = judge(trace_crops(Stated(), crops, source.times_s, source.has_face))
    assert set(windows.status) == {status}
    np.testing.assert_allclose(windows.best_guess_bpm, stated_bpm)


@pytest.mark.parametrize(("harmonics", "is_read"), [((2, 4), True), ((1, 2, 3), False)])
def test_a_network_that_follows_the_second_harmonic_gets_no_rate(harmonics, is_read):
    trace = trace_of(30, rate_bpm=120)
    unfiltered = sum(np.cos(2 * np.pi * harmonic * trace.times_s) for harmonic in harmonics)
    unfiltered += np.random.default_rng(0).normal(size=len(unfiltered))
    trace = dataclasses.replace(trace, unfiltered=unfiltered[:, None])
    assert (judge_windows(window_features(trace)).reliable == is_read).all()
