"""Rendered clips. They share one frame size, so that the renderer compiles once."""

import numpy as np
import pytest

from benchmarks.synthesis.avatar_checks import (
    FRAME,
    SKIN_TYPES,
    check_pulse,
    is_detected,
    still_clip,
)
from jaxppg.faces.landmarks import find_landmarks
from jaxppg.faces.skin import skin_mask
from jaxppg.synth.config import synth_config
from jaxppg.synth.stored import make_clip

CLEAN = {"codec.codecs": ("lossless",), "camera.noise": (0, 0), "camera.flicker": (0, 0)}


def clip_of(name, index=0, **avatar):
    overrides = FRAME | CLEAN | {"duration_s": 0.4, "avatar": avatar}
    return make_clip(synth_config(name, overrides), index, "test")


def pixels_of(clip):
    return np.stack([frame.rgb() for frame in clip.frames()])


def test_the_same_key_gives_the_same_clip_and_another_gives_someone_else():
    first, other, again = (clip_of("avatars", index) for index in (0, 1, 0))
    np.testing.assert_array_equal(pixels_of(first), pixels_of(again))
    assert first.attributes == again.attributes
    assert first.subject != other.subject
    assert np.abs(pixels_of(first).astype(int) - pixels_of(other)).mean() > 10
    assert {"head_yaw_deg", "blink", "talk", "cadence_per_min"} <= set(first.labels)
    assert all(len(column) == len(first.times_s) for column in first.labels.values())


def test_the_green_trace_follows_the_label():
    assert check_pulse(still_clip(2, 0, seconds=4)).r < -0.9


def test_the_yaw_label_says_which_way_the_face_points():
    for yaw_deg in (-25.0, 25.0):
        clip = clip_of("still", 2, view_yaw_deg=(yaw_deg, yaw_deg), face_size=(0.5, 0.5))
        marks = find_landmarks(pixels_of(clip)[0])
        across = marks[454] - marks[234]  # From ear to ear.
        seen_deg = np.degrees(np.arctan2(across[2], across[0]))
        assert seen_deg == pytest.approx(clip.labels["head_yaw_deg"][0], abs=10)
        assert abs(seen_deg) > 12


@pytest.mark.parametrize("index", [0, 5])
def test_the_segmenter_finds_the_masks_skin_without_colour(index):
    clip = clip_of("avatars", index, face_size=(0.55, 0.55))
    crop = np.s_[40:150, 25:135]
    picture, true = pixels_of(clip)[0][crop] / 255, next(clip.skin_masks())[crop] > 0.5
    found = skin_mask(picture)
    assert ((found > 0.5) & true).sum() / ((found > 0.5) | true).sum() > 0.75
    grey = np.repeat(picture @ [[0.299], [0.587], [0.114]], 3, -1)
    np.testing.assert_allclose(skin_mask(grey), found, atol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("skin_type", SKIN_TYPES)
def test_the_detector_finds_frontal_avatars(skin_type):
    assert sum(is_detected(skin_type, index) for index in range(20)) >= 19


@pytest.mark.slow
def test_the_pulse_is_clear_in_light_skin_and_fades_with_melanin_and_in_nir():
    rgb = [check_pulse(still_clip(skin_type, 0)) for skin_type in SKIN_TYPES]
    assert max(check.r for check in rgb[:3]) < -0.9
    assert rgb[0].snr_db > rgb[3].snr_db > rgb[5].snr_db
    # Type VI is left out: its pulse is lost in the noise in both bands.
    for skin_type in (1, 3, 5):
        assert check_pulse(still_clip(skin_type, 0, "nir")).snr_db < rgb[skin_type - 1].snr_db


@pytest.mark.slow
def test_the_whole_body_runs_with_bare_hands():
    masks = np.stack(list(clip_of("exercise", face_size=(0.09, 0.09)).skin_masks()))
    assert masks[:, :42].sum((1, 2)).min() > 40  # The face
    assert masks[:, 45:95].sum((1, 2)).min() > 10
    assert np.abs(masks[-1] - masks[0])[45:95].sum() > 10
