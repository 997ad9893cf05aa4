"""Video that once gave a wrong rate, or a refusal that blamed the wrong thing, from end to end.

Flicker and slow hearts are in test_judging.py. Each case is one example of a kind.
"""

import io
import json
import os
import subprocess
import sys

import av
import cv2
import numpy as np
import pytest
from painted_faces import SIDE, painted
from video_files import save

import jaxppg
from jaxppg._core import assets
from jaxppg._core.errors import ConfigError
from jaxppg.cli.main import main
from jaxppg.estimation.roi.loops import LoopDetector
from jaxppg.faces.crop import Crop
from jaxppg.reports.video import report_html
from jaxppg.video.decode import open_video

FPS, RATE_BPM = 15, 84
LOSSLESS = {"fps": FPS, "codec": "ffv1", "pixels": "bgr0"}
ABOUT_RIGHT = pytest.approx(RATE_BPM, abs=1.5)


@pytest.fixture(scope="module")
def frames(face_video):
    """12 s of a still face with a clear pulse."""
    return painted(face_video, RATE_BPM, 12, FPS, strength=0.04)


@pytest.fixture(scope="module")
def filmed(face_video):
    """The generator's own video, in which the head moves: 20 s at 30 frames a second."""
    with open_video(face_video.path) as video:
        return np.stack([frame.rgb() for frame in video])


def read(video, **options):
    return jaxppg.estimate(video, method="pos", **options)


def back_and_forth(length, count):
    return length - abs(np.arange(count) % (2 * length) - length)


@pytest.mark.parametrize(
    "order",
    [
        pytest.param(np.arange(300) % 30, id="a second"),
        pytest.param(back_and_forth(130, 300), id="back and forth"),
        pytest.param(np.arange(300) % 17, id="half a second", marks=pytest.mark.slow),
        pytest.param(np.arange(360) % 140, id="five seconds", marks=pytest.mark.slow),
        pytest.param(np.arange(300) * 5 // 6 % 41, id="another rate", marks=pytest.mark.slow),
    ],
)
def test_a_loop_gets_no_reading_even_when_encoded_again(tmp_path, filmed, order):
    reading = read(save(tmp_path / "a.mp4", filmed[order], options={"crf": "16"}))
    assert reading.heart_rate_bpm is None and "repeats" in reading.reason
    assert set(reading.windows.status) == {"repeats"}


def test_a_long_loop_keeps_its_rate_with_a_warning_and_counts_its_beats_once(face_video):
    reading = read(np.tile(painted(face_video, 80, 15, FPS, noise=6), (2, 1, 1, 1)), fps=FPS)
    assert reading.heart_rate_bpm == pytest.approx(80, abs=1.5)
    assert "repeats from about 1" in reading.warnings[0]
    assert reading.vitals.beat_times_s.max() < 18


@pytest.mark.parametrize("noise", [0, 1])
def test_a_perfectly_steady_heart_is_no_loop(face_video, noise):
    reading = read(painted(face_video, 90, 10, FPS, noise=noise, strength=0.03), fps=FPS)
    assert reading.heart_rate_bpm == pytest.approx(90, abs=1) and not reading.warnings


@pytest.mark.parametrize("fps", [10, 30, 120])
def test_a_loop_is_found_where_it_starts_and_not_in_doubled_frames(fps):
    def repeats(order):
        detector = LoopDetector()
        for index, pick in enumerate(order):
            detector.add(Crop(index / fps, noise[pick], None))
        return detector.repeats

    noise = np.random.default_rng(0).normal(0.5, 0.01, (20 * fps, 16, 16, 3)).astype(np.float32)
    assert not repeats(np.arange(20 * fps) // 2)
    (repeat,) = repeats(np.r_[: 10 * fps, 8 * fps + np.arange(15 * fps) % (2 * fps)])
    assert repeat.lag_s == pytest.approx(2)
    assert repeat.start_s == pytest.approx(10, abs=50 / fps)


def test_a_live_loop_gets_no_rate(filmed):
    estimator = jaxppg.LiveEstimator(method="pos")
    readings = [estimator.update(filmed[index % 24], index / 30) for index in range(270)]
    assert not any(reading.reliable for reading in readings) and "repeats" in readings[-1].reason


def test_slow_motion_is_read_at_the_speed_of_life(tmp_path, face_video):
    def tag(stream):
        stream.container.metadata["com.android.capture.fps"] = "96.000000"

    how = {"fps": 24, "prepare": tag, "muxer": "mp4", "options": {"crf": "8"}}
    options = {"movflags": "use_metadata_tags"}
    frames = painted(face_video, 130, 8.5, 96, strength=0.04)
    path = save(tmp_path / "a.mp4", frames, muxer_options=options, **how)
    reading = read(path)
    assert reading.heart_rate_bpm == pytest.approx(130, abs=1.5)
    assert "slow motion" in reading.warnings[0]


def test_a_slow_reading_names_slow_motion_as_a_cause(frames):
    slowed, plain = (read(frames, fps=fps) for fps in (FPS * 0.6, FPS))
    assert slowed.heart_rate_bpm == pytest.approx(0.6 * RATE_BPM, abs=1.5)
    assert "slow motion" in slowed.warnings[0] and not plain.warnings


@pytest.mark.parametrize("true_fps", [5, 10, 30])
def test_a_frame_rate_that_was_padded_is_named(tmp_path, filmed, true_fps):
    shown = np.arange(270) // (30 // true_fps) * (30 // true_fps)
    advice = read(save(tmp_path / "a.mp4", filmed[shown], options={"crf": "14"})).advice
    named = [each for each in advice if "padded" in each]
    assert [f"about {true_fps} times" in each for each in named] == [True] * (true_fps < 30)


def test_a_quality_that_is_not_calibrated_is_not_shown_as_a_probability(frames):
    for method, calibrated in (("pos", True), ("chrom", False)):
        reading = jaxppg.estimate(frames[: 9 * FPS], fps=FPS, method=method)
        assert reading.reliable and reading.summary()["quality_calibrated"] == calibrated
        assert ("quality 0." in str(reading) or "quality 1." in str(reading)) == calibrated
        assert ("The chance that" in report_html(reading)) == calibrated


def test_beats_csv_marks_where_the_face_was_hidden(tmp_path, face_video):
    frames = painted(face_video, RATE_BPM, 28, FPS, strength=0.04)
    frames[12 * FPS : 16 * FPS] = 120
    jaxppg.save_reading(read(frames, fps=FPS), tmp_path)
    beats = np.genfromtxt(tmp_path / "beats.csv", delimiter=",", names=True)
    long = np.diff(beats["time_s"], prepend=np.inf) > 1.5 * 60 / RATE_BPM
    assert long.any() and (beats["after_gap"] == long).all()
    assert (beats["uncertainty_s"] > 0).all()


def test_stray_timestamps_do_not_stretch_the_video(tmp_path, frames):
    save(tmp_path / "a.ts", frames, fps=FPS, muxer="mpegts", options={"crf": "8", "bf": "0"})
    with av.open(tmp_path / "a.ts") as source, av.open(tmp_path / "b.ts", "w") as out:
        stream = out.add_stream_from_template(source.streams.video[0])
        for index, packet in enumerate(each for each in source.demux() if each.size):
            packet.pts += round(5 / packet.time_base) * (index % 30 == 29)
            packet.stream = stream
            out.mux(packet)
    reading = read(tmp_path / "b.ts")
    assert reading.heart_rate_bpm == ABOUT_RIGHT
    assert reading.duration_s == pytest.approx(12, abs=0.1)


def test_live_times_in_milliseconds_are_named(frames):
    estimator = jaxppg.LiveEstimator(method="pos")
    with pytest.raises(ConfigError, match="look like milliseconds"):
        for index, frame in enumerate(frames[:10]):
            estimator.update(frame, 1000 * index / FPS)


def test_a_live_camera_that_is_too_slow_says_so(frames):
    estimator = jaxppg.LiveEstimator(method="pos")
    readings = [estimator.update(frame, index) for index, frame in enumerate(frames[:6])]
    assert "too few frames" in readings[-1].reason


def wide(rgb):
    return cv2.copyMakeBorder(rgb, 0, 0, 48, 48, cv2.BORDER_REPLICATE)


def tall(rgb):
    return cv2.copyMakeBorder(rgb, 48, 48, 0, 0, cv2.BORDER_REPLICATE)


def sized(side):
    return lambda rgb: cv2.resize(rgb, (side, side))


@pytest.mark.parametrize(
    "changes",
    [
        pytest.param([wide, tall, tall, tall], id="turns portrait"),
        pytest.param([tall, wide, wide, wide], id="turns landscape", marks=pytest.mark.slow),
        pytest.param([sized(side) for side in (64, 256, 384, 256)], id="ramps up"),
    ],
)
def test_a_call_that_changes_its_size_is_one_shot_of_one_person(tmp_path, frames, changes):
    with (tmp_path / "call.ts").open("wb") as call:
        for change, part in zip(changes, np.split(np.arange(len(frames)), 4), strict=True):
            how = {"fps": FPS, "times_s": 1 + part / FPS, "muxer": "mpegts"}
            call.write(save(tmp_path / "a.ts", map(change, frames[part]), **how).read_bytes())
    reading = read(tmp_path / "call.ts")
    assert reading.heart_rate_bpm == ABOUT_RIGHT and not reading.cuts_s
    assert not any("another person" in warning for warning in reading.warnings)
    assert not any("moves a lot" in advice for advice in reading.advice)
    if changes[0] not in (wide, tall):
        assert not any("closer" in advice for advice in reading.advice)


def test_a_detectors_uneven_crops_are_all_used(tmp_path, frames):
    margins = np.random.default_rng(0).integers(0, 4, (len(frames), 4))
    for index, (top, bottom, left, right) in enumerate(margins):
        crop = frames[index, top : SIDE - bottom, left : SIDE - right, ::-1]
        cv2.imwrite(str(tmp_path / f"{index}.bmp"), crop)
    reading = read(tmp_path, fps=FPS)
    assert reading.heart_rate_bpm == ABOUT_RIGHT and len(reading.times_s) == len(frames)


def test_twelve_bits_in_sixteen_are_not_dark(tmp_path, frames):
    for index, rgb in enumerate(frames):
        cv2.imwrite(str(tmp_path / f"{index}.png"), 16 * rgb[..., ::-1].astype(np.uint16))
    assert read(tmp_path, fps=FPS).heart_rate_bpm == ABOUT_RIGHT


def test_a_patch_of_skin_is_told_that_a_face_is_needed(frames):
    cheek = frames[:9, 64:80, 44:60]
    inside, outside = (read(cheek, fps=1, box=(left, 0, 16, 16)) for left in (0, 200))
    assert "whole face is needed" in inside.advice[0]
    assert "within the 16x16 frame" in outside.advice[0]


def test_the_hint_about_bgr_is_for_bgr_and_not_for_a_blue_mask(frames):
    masked = frames.copy()
    plain = read(frames, fps=FPS)
    left, top, side, _ = map(round, plain.face_box)
    masked[:, top + side * 11 // 20 : top + side, left + side // 6 : left + side * 5 // 6] = (
        np.array([150, 190, 220])
    )
    with_mask = read(masked, fps=FPS)
    assert with_mask.face_share > 0.9
    assert "BGR" not in " ".join(plain.advice + with_mask.advice)
    assert "BGR" in " ".join(read(frames[..., ::-1], fps=FPS).advice)


def test_a_file_object_and_standard_input_are_read(tmp_path, frames, monkeypatch, capsys):
    content = save(tmp_path / "a.mkv", frames, **LOSSLESS).read_bytes()
    assert read(io.BytesIO(content)).heart_rate_bpm == ABOUT_RIGHT
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(content)))
    assert main(["estimate", "-", "--json", "--method", "pos"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["video"] == "-" and found["heart_rate_bpm"] == ABOUT_RIGHT


def test_a_cache_that_cannot_be_written_is_not_blamed_on_the_video(
    tmp_path, face_video, monkeypatch, capsys
):
    models = assets.mediapipe_model("face_landmark").parent
    (tmp_path / "file").touch()
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "file"))
    monkeypatch.setenv("JAXPPG_ASSETS", str(models.parent))
    assert main(["estimate", str(face_video.path), "--method", "pos"]) == 0, capsys.readouterr()


def test_an_address_of_a_bucket_is_never_a_local_path(tmp_path, frames, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["estimate", "a.mp4", "--out", "gs://bucket/out"]) == 2
    assert main(["estimate", "gs://bucket/a.mp4", "--method", "pos"]) == 1
    assert capsys.readouterr().err.count("gs://bucket/") == 2
    with pytest.raises(ConfigError, match="address"):
        jaxppg.save_reading(read(frames[:2], fps=FPS), "s3://bucket/out")
    assert not list(tmp_path.iterdir())


FORKS = """
import multiprocessing, numpy, jax, jaxppg

def read(_):
    try:
        return jaxppg.estimate(numpy.zeros((2, 16, 16, 3)), fps=30, method="pos").reason
    except jaxppg.JaxppgError as error:
        return str(error)

for _ in ("before", "after"):
    with multiprocessing.get_context("fork").Pool(1) as pool:
        print(pool.apply_async(read, [0]).get(120))
    jax.devices()
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="Windows has no fork")
def test_a_fork_after_jax_has_started_fails_at_once_and_one_before_works():
    result = subprocess.run([sys.executable, "-c", FORKS], capture_output=True, text=True)
    before, after = result.stdout.splitlines()
    assert "too short" in before and '"spawn"' in after
