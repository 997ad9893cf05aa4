"""Cuts and several people: each reading holds one person's pulse, and only theirs."""

import json
import types

import numpy as np
import pytest
from painted_faces import SIDE, painted
from video_files import save

import jaxppg
from jaxppg._core.errors import ConfigError
from jaxppg.cli.main import main

FPS = 15
RATES_BPM = (66, 108)
FIRST, SECOND = (pytest.approx(rate_bpm, abs=1.5) for rate_bpm in RATES_BPM)


@pytest.fixture(scope="module")
def people(ubfc_folder):
    """Two people, 24 s of each: [2, T, SIDE, SIDE, 3]."""
    videos = [types.SimpleNamespace(path=ubfc_folder / f"subject{n}/vid.mp4") for n in (2, 3)]
    pairs = zip(videos, RATES_BPM, strict=True)
    return np.stack([painted(video, rate_bpm, 24, FPS) for video, rate_bpm in pairs])


def by_turns(people, *turns_s):
    who = np.repeat(np.arange(len(turns_s)) % 2, FPS * np.array(turns_s))
    return people[who, np.arange(len(who))]


def read(frames, **options):
    return jaxppg.estimate(frames, fps=FPS, method="pos", **options)


def test_a_cut_to_another_person_gives_the_first_ones_reading_and_a_warning(people):
    reading = read(by_turns(people, 11, 11))
    assert reading.heart_rate_bpm == FIRST and reading.cuts_s == pytest.approx([11])
    assert "cuts at 11 s" in reading.warnings[0] and "another person" in reading.warnings[0]
    after = reading.times_s >= 11
    assert not reading.has_face[after].any() and not reading.pulse[after].any()
    assert set(reading.windows.status) == {"reliable", "cut"}
    assert reading.vitals.beat_times_s.max() < 11
    assert not any("out of view" in advice for advice in reading.advice)


def test_after_a_short_opening_the_main_person_is_read_unless_a_face_was_chosen(people):
    assert read(by_turns(people, 2, 11)).heart_rate_bpm == SECOND
    assert read(by_turns(people, 2, 11), face=0).heart_rate_bpm is None


def test_a_speaker_view_is_refused_for_its_cuts(people):
    reading = read(by_turns(people, 4, 4, 4, 4))
    assert reading.heart_rate_bpm is None
    assert "cuts between people at 4 s, 8 s and 12 s" in reading.reason
    assert "still" not in reading.advice[0]


@pytest.mark.parametrize("way", ["fade", "empty seat"])
def test_a_change_of_person_with_no_cut_is_not_mixed_either(people, way):
    times_s = np.arange(22 * FPS) / FPS
    second = np.clip((times_s - 10) / 1.5, 0, 1).astype(np.float32)[:, None, None, None]
    first, other = people[:, : len(times_s)].copy()
    # Avatars look more alike than people do, so the second gets a fringe and a beard.
    other[:, 32:52, 40:88] //= 4
    other[:, 84:102, 44:84] //= 4
    if way == "fade":
        frames = first * (1 - second) + other * second
    else:  # Each fades to grey.
        frames = 120 + (first - 120.0) * (1 - 3 * second).clip(0) + (other - 120.0) * (second == 1)
    reading = read(frames.round().astype(np.uint8), face=0)
    assert reading.heart_rate_bpm == FIRST and "another person" in reading.warnings[0]
    assert not reading.has_face[times_s > 11.5].any()


@pytest.mark.parametrize("change", ["jump cut", "light", "slide"])
def test_one_person_stays_one_through_a_sudden_change(people, change):
    frames = np.pad(people[0, : 12 * FPS], [(0, 0), (0, 0), (32, 96), (0, 0)], "edge")
    later = frames[6 * FPS :]
    if change == "jump cut":
        later[:] = np.roll(later, 60, axis=2)
    elif change == "light":
        later[:] = later * np.linspace(0.5, 0.9, later.shape[2])[:, None]
    else:
        later[:, :, -90:] = 255 - later[:, :, -90:] // 4
    reading = read(frames)
    assert reading.face_share > 0.99 and (change == "jump cut" or not reading.cuts_s)
    assert not any("another person" in warning for warning in reading.warnings)
    assert change == "light" or reading.heart_rate_bpm == FIRST  # A step of light upsets POS.


def test_the_live_rate_starts_again_with_another_person(people):
    estimator, frames = jaxppg.LiveEstimator(method="pos"), by_turns(people, 9, 10)
    readings = [estimator.update(frame, index / FPS) for index, frame in enumerate(frames)]
    assert readings[9 * FPS - 1].heart_rate_bpm == FIRST
    assert not any(reading.reliable for reading in readings[10 * FPS : 17 * FPS])
    assert readings[-1].heart_rate_bpm == SECOND
    with pytest.raises(ConfigError, match="one face"):
        jaxppg.LiveEstimator(face="all")


def test_everyone_in_view_gets_an_object_and_files_from_left_to_right(tmp_path, people, capsys):
    both = np.concatenate(people[::-1, : 10 * FPS], axis=2)
    video = save(tmp_path / "<b>.mkv", both, fps=FPS, codec="ffv1", pixels="bgr0")
    flags = ["--face", "all", "--method", "pos", "--json", "--out", str(tmp_path / "out")]
    assert main(["estimate", str(video), *flags]) == 0
    left, right = map(json.loads, capsys.readouterr().out.splitlines())
    assert (left["heart_rate_bpm"], right["heart_rate_bpm"]) == (SECOND, FIRST)
    assert (left["face"], right["face"]) == (0, 1)
    assert left["face_box"][0] < SIDE / 2 < right["face_box"][0] and not left["warnings"]
    page = (tmp_path / "out/report.html").read_text()
    assert "&lt;b&gt;.mkv" in page and "not a medical device" in page
    for found in (left, right):
        folder = tmp_path / f"out/face-{found['face']}"
        assert found["report"] == str(folder / "report.html")
        assert f'href="{folder.name}/report.html"' in page and (folder / "pulse.csv").is_file()
        stored = json.loads((folder / "reading.json").read_text())
        assert stored["heart_rate_bpm"] == found["heart_rate_bpm"]


def on_stage(people, lefts):
    """Puts each person at their own x in each frame, the last in front. NaN is out of view."""
    stage = np.full((lefts.shape[1], SIDE, 3 * SIDE, 3), 120, np.uint8)
    for frames, xs in zip(people, lefts, strict=True):
        for picture, frame, x in zip(stage, frames, xs, strict=False):
            if np.isfinite(x):
                picture[:, round(x) : round(x) + SIDE - 32] = frame[:, 16:-16]
    return stage


def rates_bpm(reading):
    return reading.windows.best_guess_bpm[reading.windows.reliable]


def test_people_who_cross_keep_their_own_pulses(people):
    times_s = np.arange(24 * FPS) / FPS
    across = 2 * SIDE * np.clip((times_s - 10) / 3, 0, 1)
    first, second = read(on_stage(people, np.array([across, 2 * SIDE - across])), face="all")
    for reading, rate_bpm in zip((first, second), RATES_BPM, strict=True):
        np.testing.assert_allclose(rates_bpm(reading), rate_bpm, atol=3)
        assert reading.windows.reliable[[0, -1]].all()


@pytest.mark.slow
def test_people_may_enter_leave_and_come_back_elsewhere(people):
    times_s = np.arange(24 * FPS) / FPS
    moves = np.select([times_s < 10, times_s > 13], [2 * SIDE, SIDE], np.nan)
    late = np.where(times_s > 4, 0, np.nan)
    left, right = read(on_stage(people, np.array([moves, late])), face="all")
    assert (left.heart_rate_bpm, right.heart_rate_bpm) == (SECOND, FIRST)
    assert not left.has_face[times_s <= 4].any() and left.has_face[times_s > 5.5].all()
    assert not right.has_face[np.isnan(moves)].any() and right.has_face[times_s > 14.5].all()


def test_everyone_includes_both_sides_of_a_cut_and_nobody_is_one_reading(people):
    readings = read(by_turns(people, 10, 10), face="all")
    assert sorted(reading.heart_rate_bpm for reading in readings) == [FIRST, SECOND]
    (nobody,) = read(np.full((9 * FPS, 32, 32, 3), 128, np.uint8), face="all")
    assert nobody.face is None and "No face" in nobody.reason
