"""Errors in labels are flagged, and sound labels are not."""

import json
import re

import cv2
import numpy as np
import pytest
from video_files import save

from jaxppg._core.records import CropSpec
from jaxppg.datasets.labels import (
    Reference,
    check_reference,
    check_video_length,
    labels_at,
    waveform_rate_bpm,
)
from jaxppg.datasets.preparation import prepare
from jaxppg.datasets.source import Source
from jaxppg.datasets.timing import check_timing, face_colour
from jaxppg.video.decode import open_video
from tests.datasets.layouts import avi, table
from tests.datasets.person import Person, face

WHO = Person(1, 20.0)
FRAME_S, OWN_S = WHO.times_s(30), WHO.times_s(100)
PULSE = WHO.pulse(OWN_S)


def kinds(flags):
    return [flag.kind for flag in flags]


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        (PULSE, []),
        (np.round(40 * PULSE), []),
        (np.minimum(PULSE, 0.3), ["clipped"]),
        (np.where((OWN_S > 5) & (OWN_S < 8), 0, PULSE), ["flat"]),
        (0 * PULSE, ["flat"]),
        (np.where((OWN_S > 5) & (OWN_S < 6), np.nan, PULSE), ["gaps"]),
        (np.where(OWN_S > 15, np.nan, PULSE), ["truncated"]),
    ],
)
def test_errors_of_the_signal_itself(values, expected):
    reference = Reference(values, OWN_S).on_clock(FRAME_S)
    assert kinds(check_reference(reference, FRAME_S)) == expected


@pytest.mark.parametrize(("frames", "expected"), [(600, []), (570, []), (300, ["truncated"])])
def test_a_video_much_shorter_than_its_labels(frames, expected):
    reference = Reference(PULSE, OWN_S)
    assert kinds(check_video_length(None, reference, FRAME_S[:frames])) == expected


def timing(label, *, grey=False, strength=0.004):
    noise = 0.0005 * np.random.default_rng(0).normal(size=(len(FRAME_S), 1 if grey else 3))
    gains = np.ones(3) if grey else np.array([0.4, 1, 0.6])
    colours = 0.5 * (1 - strength * WHO.pulse(FRAME_S)[:, None] * gains + noise)
    return check_timing(colours, label, FRAME_S)


@pytest.mark.parametrize("grey", [False, True])
@pytest.mark.parametrize("lag_s", [0.22, 0.4, 0.8, -0.3, 1.5])
def test_a_lag_is_measured(lag_s, grey):
    (flag,) = timing(WHO.pulse(FRAME_S - lag_s), grey=grey)
    assert flag.kind == "lagging"
    assert float(re.search(r"offset_s=(\S+)\.$", flag.message)[1]) == pytest.approx(
        -lag_s, abs=0.03
    )


@pytest.mark.parametrize("lag_s", [0, 0.08, 0.6])
def test_inverted_labels_are_told_from_late_ones(lag_s):
    assert kinds(timing(-WHO.pulse(FRAME_S - lag_s))) == ["inverted"]


def test_a_fingers_usual_delay_and_a_video_with_no_pulse_raise_no_flag():
    assert timing(WHO.pulse(FRAME_S - 0.1)) == []
    assert timing(-WHO.pulse(FRAME_S), strength=0) == []


@pytest.mark.slow
@pytest.mark.parametrize(("bpm", "strength"), [(52, 0.002), (58, 0.003), (84, 0.005)])
def test_a_codec_that_holds_colour_between_key_frames_does_not_blame_the_labels(
    bpm, strength, tmp_path
):
    """MPEG-4 at 255 kb/s and 20 fps, as in COHFACE."""
    rng, times_s = np.random.default_rng(bpm), np.arange(480) / 20

    def pulse(delay_s=0.0):
        at_s = times_s - delay_s
        angle = 2 * np.pi * (bpm / 60 * at_s + 0.12 * np.sin(at_s) + 0.3 * np.sin(0.2 * at_s))
        return np.cos(angle) - 0.25 * np.sin(2 * angle)

    still = 230 * cv2.resize(face(), (640, 480)) * rng.normal(1, 0.03, (480, 640, 1)).astype("f4")
    noise = rng.standard_normal((960, 640, 3), np.float32)

    def frames():
        for blood in pulse():
            pixels = cv2.transform(still, np.diag(1 - strength * blood * np.array([0.4, 1, 0.6])))
            yield cv2.convertScaleAbs(pixels + noise[rng.integers(480) :][:480])

    options = {"b": "255000", "g": "12"}
    save(tmp_path / "a.avi", frames(), fps=20, codec="mpeg4", options=options)
    with open_video(tmp_path / "a.avi") as video:
        means = [frame.to_rgb @ [*map(face_mean, frame.planes), 1] for frame in video]

    def flags(labels):
        return check_timing(np.array(means), labels, times_s)

    assert flags(pulse()) == flags(pulse(0.08)) == []
    assert kinds(flags(-pulse())) == ["inverted"]
    for delay_s in (0.45, -0.4):
        offset_s = float(re.search(r"offset_s=(-?\d\.\d+)", flags(pulse(delay_s))[0].message)[1])
        beats_out = (offset_s + delay_s) * bpm / 60  # Whole beats cannot always be told apart.
        assert beats_out == pytest.approx(round(beats_out), abs=0.15)


def face_mean(plane):
    return face_colour(plane[..., None])[0]


def test_colour_that_changes_only_at_key_frames_does_not_blame_the_labels():
    who = Person(0, 40.0)
    times_s = who.times_s(20)
    held = who.pulse(times_s[np.arange(800) // 12 * 12])
    noise = np.random.default_rng(0).normal(0, 1e-4, (800, 3))
    colours = 0.5 * (1 - 0.004 * held[:, None] * [0.4, 1, 0.6] + noise)
    assert check_timing(colours, who.pulse(times_s), times_s) == []
    assert kinds(check_timing(colours, -who.pulse(times_s), times_s)) == ["inverted"]


def test_the_remedies_that_flags_name_clear_them(tmp_path):
    who = Person(1, 10.0)
    avi(tmp_path / "a.avi", who.frames(who.times_s(15)), 15)
    table(tmp_path / "a.csv", "time,ppg", who.times_s(50), -who.pulse(who.times_s(50) - 0.6))
    (tmp_path / "manifest.csv").write_text("video,labels,subject\na.avi,a.csv,p\n")

    def flags(**remedies):
        source = Source("manifest", str(tmp_path), **remedies)
        return prepare(source, CropSpec(8, 8), workers=1).infos[0].flags

    assert re.search(r"invert_labels and label_offset_s=-0\.(58|6)", flags()[0].message)
    assert flags(invert_labels=True, label_offset_s=-0.6) == ()

    # Release 0.1.0 may have stored a wrong flag with any clip.
    for path in (tmp_path / "tfds").glob("*/*/1.0.0/clips.json"):
        index = json.loads(path.read_text())
        del index["clips"][0]["timing_version"]
        index["clips"][0]["flags"] = [["lagging", "Wrong advice."]]
        path.write_text(json.dumps(index))
    assert kinds(flags()) == ["inverted"]
    assert flags(invert_labels=True, label_offset_s=-0.6) == ()

    # A copy of an earlier release's clips has no label files to read again.
    del index["clips"][0]["crop_version"]
    path.write_text(json.dumps(index))
    copied = prepare(Source("prepared", str(path.parent)), CropSpec(8, 8))
    assert "outdated" in kinds(copied.report.flags["a.avi"])


def test_the_rate_is_not_doubled_by_a_strong_second_harmonic():
    angle = 2 * np.pi * 46 / 60 * OWN_S
    labels = labels_at(Reference(np.sin(angle) + 1.2 * np.sin(2 * angle), OWN_S), FRAME_S)
    np.testing.assert_allclose(labels["heart_rate_bpm"], 46, atol=1)


def beats_of(bpm, shape):
    """A minute of beats that vary by 5%. `shape` has each crest's delay, width and height."""
    times_s = np.arange(3000) / 50
    beats_s = np.cumsum(np.random.default_rng(0).normal(1, 0.05, 2 * round(bpm))) * 60 / bpm - 2
    after_s = times_s[:, None] - beats_s
    return sum(h * np.exp(-(((after_s - at) / w) ** 2)).sum(1) for at, w, h in shape), times_s


@pytest.mark.parametrize("echo", [0.35, 0.65])
@pytest.mark.parametrize("bpm", [47, 58, 71, 92])
def test_a_sensor_that_rings_does_not_multiply_the_rate(bpm, echo):
    ringing = [(0, 0.06, 1), (0.16, 0.07, -0.5), (0.32, 0.07, echo), (0.48, 0.08, -0.25)]
    pulse, times_s = beats_of(bpm, ringing)
    np.testing.assert_allclose(waveform_rate_bpm(pulse, times_s, times_s), bpm, rtol=0.1)


@pytest.mark.parametrize("bpm", [27, 33.7, 208, 260])
def test_the_rate_of_a_very_slow_or_fast_heart(bpm):
    pulse, times_s = beats_of(
        bpm, np.array([(0, 0.12, 1), (0.3, 0.2, 0.5)]) * [60 / bpm, 60 / bpm, 1]
    )
    np.testing.assert_allclose(waveform_rate_bpm(pulse, times_s, times_s), bpm, rtol=0.1)


@pytest.mark.parametrize("breaths", [24, 30])
def test_deep_breathing_at_a_third_of_the_rate_is_not_the_fundamental(breaths):
    pulse, times_s = beats_of(3 * breaths, [(0, 0.1, 1), (0.25, 0.12, 0.4)])
    pulse += 0.4 * np.sin(2 * np.pi * breaths / 60 * times_s)
    np.testing.assert_allclose(waveform_rate_bpm(pulse, times_s, times_s), 3 * breaths, rtol=0.1)


def test_beat_rates_follow_a_swing_that_eight_seconds_average_away():
    true_bpm = 60 * np.gradient(WHO.phase(FRAME_S), FRAME_S)
    errors_bpm = [
        abs(labels_at(Reference(PULSE, OWN_S), FRAME_S, beat_rates=on)["heart_rate_bpm"] - true_bpm)
        for on in (True, False)
    ]
    assert errors_bpm[0][60:-60].mean() < 3.5 < 6 < errors_bpm[1][60:-60].mean()


def test_mains_hum_does_not_alias_into_the_pulse():
    own_s, frame_s = WHO.times_s(1000), WHO.times_s(25)
    values = WHO.pulse(own_s) + np.sin(2 * np.pi * 51 * own_s)
    pulse = labels_at(Reference(values, own_s), frame_s)["pulse"]
    assert np.corrcoef(pulse, WHO.pulse(frame_s))[0, 1] > 0.98


def test_an_ecg_dropout_does_not_slow_the_rate():
    own_s = WHO.times_s(250)
    ecg = np.where(abs(own_s - 10) < 1, np.nan, WHO.ecg(own_s))
    rates_bpm = labels_at(Reference(ecg, own_s, "ecg").on_clock(FRAME_S), FRAME_S)["heart_rate_bpm"]
    np.testing.assert_allclose(rates_bpm, WHO.rate_bpm, atol=13)
