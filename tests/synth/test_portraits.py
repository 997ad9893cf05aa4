import csv
import dataclasses
import itertools
import json
import subprocess
import sys

import cv2
import jax
import numpy as np
import pytest
from synthetic_files import SHAPE

from jaxppg._core.config import config_names, parse_flags
from jaxppg._core.errors import ConfigError
from jaxppg.cli.main import main
from jaxppg.signals.filters import bandpass
from jaxppg.synth.config import SynthConfig, synth_config
from jaxppg.synth.portrait import matting, people
from jaxppg.synth.portrait.config import PortraitConfig
from jaxppg.synth.portrait.lighting import sample_lighting
from jaxppg.synth.portrait.motion import Motion, driven_motion, with_body
from jaxppg.synth.portrait.people import choose_portrait
from jaxppg.synth.portrait.scene import portrait_light, sample_portrait
from jaxppg.synth.pulse import sample_pulse
from jaxppg.synth.ranges import Ranges
from jaxppg.synth.scene import Physiology
from jaxppg.synth.skin import PulseDepth
from jaxppg.synth.stored import make_clip
from jaxppg.video.decode import open_video
from jaxppg.video.encode import Encoding, write_video

FLAGS = [f"--config.{name}={value}" for name, value in SHAPE.items()]


@pytest.fixture(scope="module")
def config():
    return synth_config("portraits", SHAPE | {"codec.codecs": ["lossless"]})


def first_frames(clip, count):
    return np.stack([frame.rgb() for frame in itertools.islice(clip.frames(), count)])


def test_skin_darkens_with_the_pulse_and_most_in_green(config):
    clip = make_clip(config, 0)
    masks = np.stack(list(itertools.islice(clip.skin_masks(), 240)))
    trace = np.einsum("thwc,thw->ct", first_frames(clip, 240), masks) / masks.sum((1, 2))
    red, green, _ = bandpass(trace / trace.mean(1, keepdims=True), clip.fps)
    pulse = bandpass(clip.labels["pulse"][:240], clip.fps)
    assert np.corrcoef(green - red, pulse)[0, 1] < -0.8


def test_a_clip_is_the_same_every_time_and_unlike_the_next(config):
    first, again, other = (first_frames(make_clip(config, index), 3) for index in (0, 0, 1))
    np.testing.assert_array_equal(first, again)
    assert np.abs(first.astype(float) - other).mean() > 5


def test_splits_hold_different_people(config):
    assert len({make_clip(config, 0, split).subject for split in ("train", "test")}) == 2


def test_photographs_without_a_face_are_passed_over(config, tmp_path):
    (tmp_path / "train").mkdir()
    cv2.imwrite(str(tmp_path / "train/a.png"), np.full((200, 200, 3), 120, np.uint8))
    cv2.imwrite(str(tmp_path / "train/b.PNG"), first_frames(make_clip(config, 0), 1)[0, ..., ::-1])
    portraits = dataclasses.replace(config.portrait, faces_dir=str(tmp_path))
    with pytest.warns(UserWarning, match="a.png shows no face"):
        assert choose_portrait(portraits, 0, "train", 0).subject.endswith("-b")


def test_a_driving_video_gives_back_the_motion_that_made_it(config, tmp_path):
    lively = dataclasses.replace(config.portrait, activity=(3.0, 3.0))
    clip = make_clip(dataclasses.replace(config, portrait=lively), 3)
    write_video(tmp_path / "driver.mp4", itertools.islice(clip.frames(), 240), 30, Encoding())
    motion = driven_motion(jax.random.key(0), (tmp_path / "driver.mp4",), 240, 30.0)
    for column, name in ((3, "head_yaw_deg"), (4, "head_pitch_deg"), (5, "head_roll_deg")):
        assert np.corrcoef(motion.pose[:, column], clip.labels[name][:240])[0, 1] > 0.7, name


@pytest.mark.slow
def test_nir_portraits_are_grey_under_jit_and_vmap(config):
    source = choose_portrait(config.portrait, 0, "train", 0).source

    def light(key):
        physiology = sample_pulse(key, config.pulse, 8, 30.0)
        depth = PulseDepth(0.01, np.ones(3), fitted=False, nir=True)
        ranges = config.ranges().portrait
        sampled = sample_portrait(key, ranges, source, physiology, depth, 30.0, room_size=(48, 48))
        return portrait_light(sampled, np.arange(2))

    frames = np.asarray(jax.jit(jax.vmap(light))(jax.random.split(jax.random.key(0), 2)))
    assert frames.shape == (2, 2, 3, 48, 48)
    assert np.ptp(frames, axis=2).max() < 1e-5 < np.abs(frames[0] - frames[1]).mean()


def test_synthesize_writes_a_folder_a_clip_and_overwrites_nothing(tmp_path, capsys):
    command = ["synthesize", "--config", "portraits", "--out", str(tmp_path), *FLAGS]
    assert main(command) == 0
    (folder,) = tmp_path.iterdir()
    rows = list(csv.DictReader((folder / "labels.csv").read_text().splitlines()))
    summary = json.loads((folder / "clip.json").read_text())
    with open_video(folder / "video.mp4") as video:
        assert [frame.time_s for frame in video] == pytest.approx(
            [float(row["time_s"]) for row in rows], abs=1e-4
        )
    assert list(rows[0])[:3] == ["time_s", "pulse", "heart_rate_bpm"]
    beats = sum(int(row["beat"]) for row in rows)
    assert beats == pytest.approx(summary["heart_rate_bpm"] * SHAPE["duration_s"] / 60, abs=1.1)

    written = (folder / "video.mp4").stat().st_mtime_ns
    assert main(command) == 0
    assert main([*command, "--seed", "1"]) == 2
    assert "another --out" in capsys.readouterr().err
    assert (folder / "video.mp4").stat().st_mtime_ns == written


@pytest.mark.parametrize("flag", ["--out", "--faces", "--config.portrait.driving_videos"])
def test_synthesize_refuses_a_bucket_before_any_work(flag, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["synthesize", "--out=clips", f"{flag}=gs://bucket/clips"]) == 2
    assert "gs://bucket/clips is an address" in capsys.readouterr().err
    assert not any(tmp_path.iterdir())


def test_synthesize_needs_no_dataset_library(tmp_path):
    script = (
        "import sys; sys.modules.update(array_record=None, tensorflow_datasets=None, grain=None);"
        "import jaxppg.synth.export as export; export.Export.run = lambda *_: True;"
        "from jaxppg.cli.main import main; sys.exit(main(sys.argv[1:]))"
    )
    command = [sys.executable, "-c", script, "synthesize", f"--out={tmp_path}"]
    assert (
        subprocess.run(command, capture_output=True, text=True).stdout == f"1 clip in {tmp_path}\n"
    )


def test_a_damaged_still_in_the_cache_is_rendered_again(tmp_path, monkeypatch):
    rendered = []

    def render(person, size):
        rendered.append(person)
        return np.full((size, size, 3), 7, np.uint8), {"age": 30}

    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setattr("jaxppg.synth.avatar.still.portrait_still", render)
    for _ in range(2):
        rgb, attributes = people._rendered_still(5)
        assert (rgb == 7).all() and attributes == {"age": 30} and rendered == [5]
    (path,) = tmp_path.rglob("*.npz")
    path.write_bytes(path.read_bytes()[:100])
    assert (people._rendered_still(5)[0] == 7).all() and rendered == [5, 5]


@pytest.mark.parametrize("name", config_names("synth"))
def test_every_shipped_config_loads(name):
    assert synth_config(name).frames >= 240


def test_flags_are_read_as_their_fields_types():
    flags = ["--config.codec.codecs=lossless", "--config.pulse.rate_bpm=100,170"]
    config = synth_config("portraits", parse_flags(flags, SynthConfig))
    assert (config.codec.codecs, config.pulse.rate_bpm) == (("lossless",), (100, 170))


def test_a_misspelt_field_gets_the_right_one():
    with pytest.raises(ConfigError, match="'pulse.rate_bmp'. Did you mean 'rate_bpm'"):
        synth_config("portraits", {"pulse.rate_bmp": (60, 70)})


def test_a_small_figure_ends_above_its_hair_and_beside_its_shoulders_and_is_dressed(config):
    small = dataclasses.replace(config.portrait, face_size=(0.2, 0.2), activity=(0.0, 0.0))
    clip = make_clip(dataclasses.replace(config, portrait=small), 0)
    (portrait,) = clip._scene.light.args
    empty = portrait.scene.room * portrait.moments.room_gain[0]
    covered = np.abs(clip._scene.light(np.zeros(12, np.int32))[0] - empty).max(0) > 1e-3
    assert covered[-1, 44:84].all() and not covered[:, :16].any() and not covered[:, -16:].any()
    assert not covered[:34].any() and next(clip.skin_masks())[96:].max() < 0.02


def test_tall_hair_ends_inside_the_square_and_leaves_its_white_backdrop_behind(monkeypatch):
    y, x = np.mgrid[-1:1:416j, -1:1:416j]
    hair, oval = abs(x) < 0.4, np.float32(np.hypot(x / 0.3, y / 0.5) < 1)
    picture = np.where(hair[..., None], np.float32([0.2, 0.1, 0.05]), np.float32(0.95))
    too_wide = cv2.resize(np.float32(abs(x) < 0.46), (256, 256))
    monkeypatch.setattr(matting, "run_model", lambda *_: [too_wide])
    cut_out, opacity, _ = matting.matte(picture, oval, oval)
    head = y < 0.5
    assert not opacity[0].any() and opacity[hair & head & (y > -0.7)].min() > 0.95
    assert opacity[~hair & head].max() < 0.1 and cut_out[head & (abs(x) < 0.45)].max() < 0.3


@pytest.mark.parametrize(("name", "part"), [("portraits", "portrait"), ("avatars", "avatar")])
def test_ordinary_recordings_are_framed_as_by_a_webcam(name, part):
    """open-rppg, which judges these clips, crops the wall beside a larger face."""
    config = synth_config(name)
    assert getattr(config, part).face_size[1] * config.height <= 0.3 * config.width


def test_a_film_tints_the_face_and_not_the_wall_and_a_hand_shakes_the_face():
    config, flat = PortraitConfig(film_share=1.0, handheld_share=1.0, recoil=(0, 0)), np.zeros(300)
    still = Motion(np.zeros((300, 6)), *[flat] * 6)
    heart = Physiology(*[flat] * 5)

    @jax.jit
    def sample(key):
        lighting = sample_lighting(key, Ranges.of(config), flat, 30.0, nir=False)
        return lighting, with_body(key, Ranges.of(config), still, heart).pose

    lighting, pose = sample(jax.random.key(0))
    red, green, _ = lighting.colours[:, 1].T
    assert np.std(red - green) > 0.001 and np.ptp(lighting.room_gain) == 0
    assert (pose.std(0) > 0.001).all() and pose.std(0).max() < 0.15
