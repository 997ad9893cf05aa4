"""The shipped weights of the papers' networks, which need no checkpoint."""

import dataclasses

import numpy as np
import pytest

import jaxppg
from jaxppg._core.records import CropSpec
from jaxppg.estimation.bvp.checked import CheckedMethod, checked
from jaxppg.faces.crop import crop_frames
from jaxppg.methods.base import Method
from jaxppg.methods.registry import load_method
from jaxppg.video.decode import open_video


class Stubborn(Method):
    """Finds 110 bpm in any video, and keeps what it was shown."""

    name, crop = "stubborn", CropSpec(18, 18, scale=1.0)

    def predict(self, frames, times_s, has_face):
        self.frames = frames
        return jaxppg.Prediction(np.sin(2 * np.pi * 110 / 60 * times_s))


@pytest.mark.parametrize("name", ["rtrppg", "physnet", "tscan"])
def test_estimate_reads_a_face_with_the_network_s_own_pulse(name, face_video):
    reading = jaxppg.estimate(face_video.path, method=name)
    assert reading.method == name
    assert reading.heart_rate_bpm == pytest.approx(face_video.heart_rate_bpm, abs=2)
    assert np.corrcoef(reading.pulse, face_video.pulse)[0, 1] > 0.6


def test_a_clear_rate_that_pulsenet_does_not_find_is_refused(face_video):
    reading = jaxppg.estimate(face_video.path, method=CheckedMethod(Stubborn(), load_method()))
    assert reading.heart_rate_bpm is None and "different rates" in reading.reason
    np.testing.assert_allclose(reading.windows.best_guess_bpm, 110, atol=1)


def test_a_checked_method_sees_about_the_crop_that_it_asks_for(face_video):
    stubborn, judge = Stubborn(), load_method()
    with open_video(face_video.path) as video:
        frame = next(iter(video))
    wide, own = (next(crop_frames([frame], each.crop)).pixels[None] for each in (judge, stubborn))
    CheckedMethod(stubborn, judge).own_pulse(wide, np.zeros(1), np.ones(1, bool))
    assert np.abs(stubborn.frames - own).mean() < 0.05 * own.std()


def test_a_user_s_weights_are_not_checked(tmp_path):
    weights = dataclasses.replace(load_method("rtrppg").weights, crop=CropSpec(8, 8, "box"))
    jaxppg.models.save_weights(tmp_path / "mine.safetensors", weights)
    mine = load_method("rtrppg", tmp_path / "mine.safetensors")
    assert checked(mine) is mine
