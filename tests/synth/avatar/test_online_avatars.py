"""Avatars in online clips, from one small bank."""

import dataclasses

import cv2
import jax
import numpy as np
import pytest
from synthetic_files import SHAPE

from jaxppg import ConfigError, CropSpec, signals, synth
from jaxppg._core.jit import compiler_options
from jaxppg.faces.crop import crop_frames
from jaxppg.faces.landmarks import Face, find_landmarks
from jaxppg.methods.classical.projections import pos
from jaxppg.synth.avatar.layers import play_take
from jaxppg.synth.pool import Pool

pytestmark = pytest.mark.slow
KEYS = jax.random.split(jax.random.key(0), 12)
CLEAN = {"duration_s": 4.0, "codec.codecs": ["lossless"], "avatar.skin_types": (2, 5)}


def avatars(**changes):
    return synth.synth_config("avatars", {"height": 160, "width": 160} | CLEAN | changes)


@pytest.fixture(scope="module")
def bank():
    return synth.face_bank(avatars(), size=32, count=2)


@pytest.fixture(scope="module")
def clips(bank):
    """Twelve clips of avatars and then twelve of portraits at 150 bpm, from one program."""
    changes = SHAPE | {"codec.codecs": ["lossless"], "pulse.rate_bpm": (150, 150)}
    portraits = synth.synth_config("portraits", changes)
    mix = synth.mix_of([avatars(), portraits], [bank, synth.face_bank(portraits, size=32, count=1)])
    batch = jax.vmap(lambda key, n, mix: synth.sample_mix(key, mix, n, frames=300), (0, 0, None))
    batch = jax.jit(batch, compiler_options=compiler_options(seldom_run=True))
    return [jax.device_get(batch(KEYS, np.full(12, source), mix)) for source in (0, 1)]


def depth(frames, pulse):
    trace = frames[:, 8:-8, 8:-8].mean((1, 2)).T
    red, green, _ = signals.bandpass(trace / trace.mean(1, keepdims=True), 30.0)
    return -np.polyfit(signals.bandpass(pulse, 30.0), green - red, 1)[0]


def test_pos_finds_each_clips_own_rate_in_both_kinds(clips):
    for made in clips:
        traces = made.frames[:, :, 8:-8, 8:-8].mean((2, 3))
        found_bpm = np.array([signals.peak_rate_bpm(pos(trace, 30.0), 30.0) for trace in traces])
        assert np.mean(abs(found_bpm - made.heart_rate_bpm.mean(1)) < 5) > 0.7
    assert clips[0].heart_rate_bpm.mean(1).max() < 120 < clips[1].heart_rate_bpm.mean(1).min()
    assert set(zip(clips[0].person, clips[0].skin_type, strict=True)) == {(0, 2), (1, 5)}


def test_the_pulse_is_as_deep_as_in_a_stored_clip_and_weaker_in_dark_skin(clips):
    made, stored = clips[0], synth.make_clip(avatars(), 0)
    depths = np.array(list(map(depth, made.frames, made.pulse))) / made.strength
    crops = np.stack([crop.pixels for crop in crop_frames(stored.frames(), CropSpec())])
    stored_depth = depth(crops, stored.labels["pulse"]) / stored.attributes["pulse_strength"]
    light, dark = (np.median(depths[made.person == person]) for person in (0, 1))
    assert light == pytest.approx(stored_depth, rel=0.3) and 0 < dark < light


def test_faces_lie_where_the_tracker_would_put_them(clips):
    for frame in clips[0].frames[:4, -1]:
        padded = cv2.copyMakeBorder(np.uint8(255 * frame), *[8] * 4, cv2.BORDER_REPLICATE)
        face = Face.from_landmarks(find_landmarks(cv2.resize(padded, None, fx=6, fy=6)))
        assert face.size / 6 == pytest.approx(32 / CropSpec().scale, rel=0.12)
        assert (face.centre + 0.5) / 6 == pytest.approx([24, 24], abs=1.5)


def test_nothing_in_a_bank_depends_on_the_heart(bank, tmp_path, monkeypatch):
    monkeypatch.setattr("jaxppg.synth.cache.cache_dir", lambda: tmp_path)
    heart = {
        "pulse.rate_bpm": (170, 170),
        "pulse.strength": (0.4, 0.4),
        "avatar.recoil_deg": (2, 2),
    }
    other = synth.face_bank(avatars(**heart), size=32, count=1).takes.series
    for name, rows in other.items():
        np.testing.assert_array_equal(rows, bank.takes.series[name][: len(rows)])


def test_a_share_of_gaits_is_played_near_the_pulses_rate():
    takes = Pool.of([{"cadence_per_min": np.float32(100), "fps": np.float32(30)}], [np.zeros(900)])
    play = jax.vmap(lambda key: play_take(key, takes, 0, 2, 30.0, 140.0, 0.5))
    cadences = 100 * np.diff(play(jax.random.split(KEYS[0], 200)))[:, 0]
    assert np.mean(abs(cadences - 140) <= 8) == pytest.approx(0.5, abs=0.1)
    assert np.mean(abs(cadences - 100) < 0.1) == pytest.approx(0.5, abs=0.1)


def test_a_bank_serves_other_pulses_and_cameras_but_not_other_scenes(bank):
    synth.mix_of([avatars(**{"avatar.skin_model": "fitted", "camera.noise": (2, 3)})], [bank])
    for field, value in (("avatar.run_share", 1.0), ("modality", "nir")):
        with pytest.raises(ConfigError, match=f"another '{field}'"):
            synth.sample_clip(KEYS[0], bank, avatars(**{field: value}))
    with pytest.raises(ConfigError, match="size or framing"):
        synth.mix_of([avatars()] * 2, [bank, dataclasses.replace(bank, crop=CropSpec(8, 8))])
