"""`estimate` and `evaluate` give the same pulse for the same video."""

import types

import numpy as np
import pytest
from painted_faces import painted
from video_files import save

import jaxppg
from jaxppg.datasets.cache import store
from jaxppg.evaluation import scoring
from tests.datasets.layouts import write_dataset


def video_of(case, ubfc_folder):
    """Returns the frames of a case, and their rate."""
    first, second = (
        types.SimpleNamespace(path=ubfc_folder / f"subject{n}/vid.mp4") for n in (1, 2)
    )
    if case == "slow heart":
        return painted(first, 32), 30
    if case == "fast camera":
        return painted(first, 80, 4, 90), 90
    if case == "long":
        return painted(first, 70, 90, 8), 8
    frames = np.pad(painted(first, 66, 10, 15), [(0, 0), (0, 0), (32, 96), (0, 0)], "edge")
    if case == "two people":
        frames[90:, :, 32:160] = painted(second, 108, 4, 15)
    frames[90:] = np.roll(frames[90:], 60, axis=2)
    return frames, 15


@pytest.mark.parametrize(
    ("case", "method"),
    [
        ("slow heart", "pulsenet"),
        ("fast camera", "pos"),
        ("long", "pos"),
        ("jump cut", "rtrppg"),
        ("two people", "pos"),
    ],
)
def test_evaluate_scores_the_pulse_that_estimate_gives(
    tmp_path, monkeypatch, ubfc_folder, case, method
):
    frames, fps = video_of(case, ubfc_folder)
    (tmp_path / "subject1").mkdir()
    video = save(tmp_path / "subject1/vid.avi", frames, fps=fps, codec="ffv1", pixels="bgr0")
    times_s = np.arange(len(frames)) / fps
    labels = [np.sin(2 * np.pi * 1.2 * times_s), 72 + 0 * times_s, times_s]
    np.savetxt(video.with_name("ground_truth.txt"), labels)
    scored, score_clip = [], scoring.score_clip
    monkeypatch.setattr(
        scoring, "score_clip", lambda *args: scored.append(args[1].pulse) or score_clip(*args)
    )
    jaxppg.evaluate(jaxppg.Source("ubfc_rppg", str(tmp_path)), method, workers=1)
    pulse = jaxppg.estimate(video, method=method).pulse
    # Prepared crops are rounded to 16 bits.
    np.testing.assert_allclose(scored[0], pulse, atol=0.01 * pulse.std())
    assert pulse.any()


def test_evaluate_alone_cuts_an_earlier_trackers_clips_again(tmp_path, monkeypatch):
    source = jaxppg.Source("ubfc_rppg", str(write_dataset("ubfc_rppg", tmp_path, 1, seconds=1)))

    def versions(**options):
        clips = jaxppg.prepare(source, jaxppg.CropSpec(8, 8), workers=1, **options)
        return {info.crop_version for info in clips.infos}

    with monkeypatch.context() as earlier:
        earlier.setattr(store, "CROP_VERSION", 1)
        assert versions() == {1}
    assert versions(recrop=True) == {store.CROP_VERSION} and versions() == {1}
