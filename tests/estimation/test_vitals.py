"""Variability, rhythm and breathing are right or withheld, on traces made by hand."""

import dataclasses

import cv2
import numpy as np
import pytest
from traces import trace_of

from jaxppg.estimation.rate.features import window_features
from jaxppg.estimation.rate.rhythm import is_irregular
from jaxppg.estimation.rate.vitals import measure_vitals
from jaxppg.estimation.rate.windows import judge_windows
from jaxppg.estimation.roi.chest import ChestTracker
from jaxppg.faces.landmarks import Face
from jaxppg.signals import bandpass, variability
from jaxppg.signals.resampling import nearest_indices
from jaxppg.video.frame import Frame


def vitals_of(trace, chest=None):
    windowed = window_features(trace)
    return measure_vitals(trace, windowed, judge_windows(windowed), chest)


def test_vitals_match_a_heart_that_follows_the_breath():
    vitals = vitals_of(trace_of(60, rate_bpm=60, swing_bpm=4))
    # Intervals swing by 4/60 s, less what averaging over a quarter of a breath takes off.
    sdnn_ms = 1000 * 4 / 60 * np.sinc(0.25) / np.sqrt(2)
    assert vitals.sdnn_ms == pytest.approx(sdnn_ms, rel=0.12)
    assert vitals.rmssd_ms == pytest.approx(sdnn_ms * np.sqrt(2), rel=0.12)
    assert vitals.breathing_rate_per_min == pytest.approx(15, abs=0.5)


def test_vitals_are_withheld_with_a_reason():
    short, slow = vitals_of(trace_of(20, swing_bpm=4)), vitals_of(trace_of(60, fps=12))
    assert len(short.beat_times_s) in range(23, 26)
    assert short.rmssd_ms is None and "30 s" in short.hrv_note
    assert short.breathing_rate_per_min is None and "30 s" in short.breathing_note
    assert slow.sdnn_ms is None and "frames a second" in slow.hrv_note


def beating(intervals_s, noise, seed=0):
    """A network's trace: the unfiltered pulse has the true beats and the noise, and the pulse
    has neither in full."""
    beats_s = np.cumsum(intervals_s)
    trace = trace_of(int(beats_s[-1]))
    phase = np.interp(trace.times_s, np.r_[0, beats_s], np.arange(len(beats_s) + 1))
    hiss = bandpass(np.random.default_rng(seed).normal(size=len(phase)), 30, (0.5, 5))
    unfiltered = np.cos(2 * np.pi * phase) + noise * hiss / hiss.std()
    steadied = np.convolve(np.pad(phase, 12, "reflect", reflect_type="odd"), [0.04] * 25, "valid")
    pulse = np.cos(2 * np.pi * steadied)
    return dataclasses.replace(trace, pulse=pulse, unfiltered=unfiltered[:, None])


def intervals(spread, seed=0):
    return 0.8 * np.exp(spread * np.random.default_rng([1, seed]).normal(size=75))


def test_a_clear_pulse_gives_its_own_variability_and_not_the_filtered_one():
    true, vitals = variability(intervals(0.06)), vitals_of(beating(intervals(0.06), noise=0.1))
    assert vitals.rmssd_ms == pytest.approx(true.rmssd_ms, rel=0.15)
    assert vitals.sdnn_ms == pytest.approx(true.sdnn_ms, rel=0.15)
    assert vitals.rhythm == "regular"


@pytest.mark.parametrize("seed", range(3))
def test_an_irregular_heart_is_named_and_its_variability_is_never_understated(seed):
    true = variability(intervals(0.22, seed))
    vitals = vitals_of(beating(intervals(0.22, seed), noise=0.1))
    assert vitals.rhythm == "irregular"
    assert vitals.rmssd_ms in (None, pytest.approx(true.rmssd_ms, rel=0.3))


@pytest.mark.parametrize("noise", [0.3, 0.6, 1.0])
def test_noise_does_not_pass_for_variability(noise):
    for seed in range(6):
        steady_s = intervals(0.015, seed)
        vitals = vitals_of(beating(steady_s, noise, seed))
        assert vitals.rhythm != "irregular"
        if vitals.rmssd_ms is None:
            assert "too noisy" in vitals.hrv_note
        else:
            assert vitals.rmssd_ms == pytest.approx(variability(steady_s).rmssd_ms, abs=12)


@pytest.mark.parametrize("noise", [0.1, 0.6])
def test_beats_keep_the_videos_own_times_and_say_how_uncertain_they_are(noise):
    true_s = np.cumsum(intervals(0.07))
    vitals = vitals_of(beating(intervals(0.07), noise))
    errors_s = vitals.beat_times_s - true_s[nearest_indices(true_s, vitals.beat_times_s)]
    assert variability(vitals.intervals_s).rmssd_ms > 0.8 * variability(np.diff(true_s)).rmssd_ms
    assert 0.6 < np.std(errors_s / vitals.beat_uncertainty_s) < 1.6


@pytest.mark.parametrize("noise", [0.5, 0.8])
def test_sdnn_that_noise_could_hide_is_withheld_and_not_understated(noise):
    for seed in range(4):
        true_ms = variability(intervals(0.06, seed)).sdnn_ms
        sdnn_ms = vitals_of(beating(intervals(0.06, seed), noise, seed)).sdnn_ms
        assert sdnn_ms in (None, pytest.approx(true_ms, rel=0.3))


@pytest.mark.parametrize(
    ("scatter", "swing", "rmssd_share"),
    [(0.076, 0.095, 0.103), (0.071, 0.108, 0.079), (0.07, 0.074, 0.07)],
)
def test_a_healthy_heart_in_noisy_video_is_not_called_irregular(scatter, swing, rmssd_share):
    """As measured on real faces that were re-timed to deep breaths, or to a 9% variation."""
    rhythm = {"beat_scatter": scatter, "beat_swing": swing, "changes": np.log(rmssd_share + 0.02)}
    assert not is_irregular(rhythm, [], steadied=True)


def test_one_premature_beat_is_left_out_of_a_steady_hearts_figures():
    steady_s = intervals(0.015)
    early_s = steady_s * np.r_[np.ones(40), 0.55, 1.45, np.ones(33)]
    vitals = vitals_of(beating(early_s, noise=0.05))
    assert vitals.rmssd_ms == pytest.approx(variability(steady_s).rmssd_ms, abs=6)
    assert np.isnan(vitals.intervals_s).sum() == 1


@pytest.mark.parametrize("rate_bpm", [70, 110, 130, 160])
def test_a_heart_swung_by_slow_breaths_gets_its_mean_rate(rate_bpm):
    times_s = np.arange(1800) / 30
    turns = np.cumsum(rate_bpm * (1 + 0.15 * np.sin(2 * np.pi * 0.1 * times_s))) / 1800
    trace = dataclasses.replace(trace_of(60), pulse=np.cos(2 * np.pi * turns))
    windows = judge_windows(window_features(trace))
    np.testing.assert_allclose(windows.heart_rate_bpm, rate_bpm, atol=1.5)


def test_waves_too_slow_for_a_heart_do_not_lower_the_count_of_the_beats_beside_them():
    intervals_s = np.r_[[4.5] * 5, intervals(0.2)[:50]]
    trace = beating(intervals_s, noise=0.2)
    trace = dataclasses.replace(trace, speed=np.where(trace.times_s < 22, 4.0, 1.0))
    rates_bpm = judge_windows(window_features(trace)).heart_rate_bpm
    assert np.isnan(rates_bpm[:12]).all() and np.isfinite(rates_bpm[-25:]).all()
    np.testing.assert_allclose(rates_bpm[np.isfinite(rates_bpm)], 60 / 0.8, rtol=0.1)


def chest_heights(frame_height, per_min, upside_down=False):
    """Shoulders that rise by a third of a pixel, while a hand waves at one side."""
    cloth = cv2.GaussianBlur(np.random.default_rng(0).random((240, 240), np.float32), (0, 0), 3)
    tracker, face = ChestTracker(), Face(np.array([120.0, 60.0]), 80.0, 0.0, np.empty(0))
    if upside_down:
        face = Face(239 - face.centre, face.size, np.pi, face.landmarks)
    for time_s in np.arange(400) / 10:
        rise = np.sin(2 * np.pi * per_min / 60 * time_s) / 3
        picture = cv2.warpAffine(cloth, np.array([[1, 0, 0], [0, 1, -rise]]), cloth.shape)
        picture[:, :50] = np.roll(cloth[:, :50], round(9 * np.sin(0.9 * time_s)), 0)
        picture = np.rot90(picture[:frame_height], 2 * upside_down).copy()
        tracker.add(Frame.from_array(picture, time_s), face)
    return tracker.heights


@pytest.mark.parametrize("per_min", [7, 16, 38])
def test_the_chest_gives_the_breathing_rate(per_min):
    vitals = vitals_of(trace_of(40), chest_heights(240, per_min))
    assert vitals.breathing_rate_per_min == pytest.approx(per_min, abs=0.6)


def test_the_chest_is_found_above_a_face_that_is_upside_down():
    np.testing.assert_allclose(chest_heights(240, 16, True), chest_heights(240, 16), atol=1e-4)


def test_a_chest_that_is_out_of_view_or_only_fidgets_gives_no_rate():
    assert chest_heights(110, 16).shape == (0, 2)
    rng, trace = np.random.default_rng(0), trace_of(60)
    trace = dataclasses.replace(trace, pose=np.nan * trace.pose)
    for _ in range(5):
        fidgets = np.column_stack([np.arange(300) / 5, rng.normal(size=300).cumsum()])
        assert vitals_of(trace, fidgets).breathing_rate_per_min is None


def test_beats_that_are_mostly_too_unclear_for_a_rate_are_not_called_irregular():
    trace = beating(intervals(0.2), noise=0.2)
    features = window_features(trace)
    windows = judge_windows(features)
    assert measure_vitals(trace, features, windows).rhythm == "irregular"
    doubted = np.where(windows.time_s < 20, windows.status, "unclear")
    assert (
        measure_vitals(trace, features, dataclasses.replace(windows, status=doubted)).rhythm is None
    )


@pytest.mark.parametrize(
    ("rmssd_share", "steadied", "named"),
    [(0.1, True, True), (0.1, False, False), (0.25, False, True)],
)
def test_beats_that_no_network_steadied_must_be_irregular_as_they_stand(
    rmssd_share, steadied, named
):
    rhythm = {"beat_scatter": 0.11, "beat_swing": 0.055, "changes": np.log(rmssd_share + 0.02)}
    assert is_irregular(rhythm, [], steadied=steadied) == named


def test_an_irregular_heart_gets_its_mean_rate_in_most_windows():
    intervals_s = intervals(0.2)
    windows = judge_windows(window_features(beating(intervals_s, noise=0.4)))
    assert windows.reliable.mean() > 0.75
    assert np.nanmedian(windows.heart_rate_bpm) == pytest.approx(60 / intervals_s.mean(), abs=3)


def test_uneven_waves_in_a_faster_copy_are_no_beats_unless_the_skin_shows_them():
    trace = beating(2.2 * intervals(0.2)[:40], noise=0.4)
    fair = np.full(len(trace.times_s), 0.8)
    trace = dataclasses.replace(trace, confidence=fair, speed=np.full_like(fair, 2))

    def judged(darkness):
        patches = np.broadcast_to(0.5 - 0.002 * darkness[:, None, None], (len(fair), 8, 8))
        skin = np.array([0.6, 0.4, 0.3]) * (1 - 0.004 * darkness[:, None] * [0.3, 1, 0.5])
        features = window_features(dataclasses.replace(trace, patches=patches, skin=skin))
        assert np.isfinite(features.beats.rate_bpm).mean() > 0.75
        return judge_windows(features).reliable

    assert judged(trace.unfiltered[:, 0]).mean() > 0.5
    assert not judged(np.random.default_rng(0).normal(size=len(fair))).any()
