import itertools

import numpy as np
import pytest

from jaxppg._core.errors import ConfigError, DataError
from jaxppg.datasets.pipeline import batches
from tests.datasets.numbered import Numbered, clipset


def first(clipsets, steps, weights=None, **options):
    """The first batches, joined."""
    options = {"chunk_frames": 80, "fps": 30, "batch_size": 4, "seed": 0} | options
    taken = list(itertools.islice(batches(clipsets, weights, **options), steps))
    return {name: np.concatenate([batch[name] for batch in taken]) for name in taken[0]}


def clip_numbers(rows):
    return rows["frames"][:, 0, 0, 0, 0]


def frame_numbers(rows):
    return rows["frames"][:, :, 0, 0, 1].astype(int)


def test_chunks_are_unbroken_runs_with_their_own_labels_from_anywhere_in_a_clip():
    rows = first([clipset(Numbered(0, length=130))], 150)
    numbers = frame_numbers(rows)
    assert (rows["frames"].shape, rows["frames"].dtype) == ((600, 80, 2, 2, 3), np.uint16)
    assert (np.diff(numbers) == 1).all()
    assert set(numbers[:, 0]) == set(range(51))
    np.testing.assert_allclose(rows["pulse"], numbers / 30, atol=1e-6)
    assert (rows["heart_rate_bpm"] == 60).all()


def test_chunks_keep_out_of_a_gap_in_the_labels():
    class Gapped(Numbered):
        def labels(self, times_s, flags=None):
            rates_bpm = np.where(times_s < 5, np.nan, 60).astype(np.float32)
            return super().labels(times_s) | {"heart_rate_bpm": rates_bpm}

    rows = first([clipset(Gapped(0, length=300))], 10)
    assert frame_numbers(rows)[:, 40].min() > 150 and (rows["heart_rate_bpm"] == 60).all()


def test_a_resumed_run_and_split_processes_see_the_same_batches():
    sets = [clipset(*map(Numbered, range(5)))]
    options = {"stretch": (0.8, 1.25)}
    whole = first(sets, 6, **options)
    resumed = first(sets, 2, start_step=4, threads=0, **options)
    halves = [first(sets, 6, shard=(index, 2), threads=3, **options) for index in range(2)]
    chosen = first(sets, 6, rows=[3, 0], **options)
    np.testing.assert_array_equal(
        chosen["pulse"], whole["pulse"].reshape(6, 4, -1)[:, [3, 0]].reshape(12, -1)
    )
    for name, rows in whole.items():
        np.testing.assert_array_equal(resumed[name], rows[16:])
        by_step = [half[name].reshape(6, -1) for half in halves]
        np.testing.assert_array_equal(np.hstack(by_step), rows.reshape(6, -1))
    assert not np.array_equal(first(sets, 6, seed=1, **options)["frames"], whole["frames"])


@pytest.mark.parametrize("fps", [15, 23.4, 61])
def test_other_frame_rates_and_speeds_keep_labels_true(fps):
    rows = first([clipset(Numbered(0, round(6 * fps), fps))], 20, stretch=(0.5, 2))
    speeds = rows["heart_rate_bpm"] / 60
    wanted_s = rows["pulse"][:, :1] + speeds[:, None] * np.arange(80) / 30
    assert abs(frame_numbers(rows) / fps - wanted_s).max() <= 0.501 / fps
    np.testing.assert_allclose(rows["pulse"], frame_numbers(rows) / fps, atol=1e-6)
    assert speeds.min() < 0.6 < 1.7 < speeds.max()


def test_a_short_clip_is_not_played_past_its_end():
    rows = first([clipset(Numbered(0, length=80))], 10, stretch=(0.8, 2))
    assert rows["heart_rate_bpm"].max() <= 60.001


def test_sets_and_clips_come_as_often_as_their_weights_ask():
    sets = [clipset(Numbered(0), Numbered(1)), clipset(*map(Numbered, (2, 3, 4)))]
    rows = first(sets, 100, [3, 1], clip_weights=[None, [0, 1, 3]], chunk_frames=2)
    shares = np.bincount(clip_numbers(rows)) / 400
    np.testing.assert_allclose(shares, [0.375, 0.375, 0, 0.0625, 0.1875], atol=0.025)
    assert shares[2] == 0


def test_each_clip_comes_once_before_any_comes_again():
    numbers = clip_numbers(first([clipset(*map(Numbered, range(8)))], 4))
    assert sorted(numbers[:8]) == sorted(numbers[8:]) == list(range(8))
    assert list(numbers[:8]) != list(numbers[8:])


def test_stretches_and_clips_without_enough_face_are_passed_over(caplog):
    clips = clipset(
        Numbered(1, 300, faceless=range(100, 200)), Numbered(2, faceless=range(50, 150))
    )
    rows = first([clips], 20)
    assert (rows["frames"][..., 0] == 1).all()
    assert {0, 2} == set(frame_numbers(rows)[:, 0] // 100)
    assert "1 of 2 clips" in caplog.text


def test_labels_that_a_dataset_lacks_are_nan():
    rows = first([clipset(Numbered(0))], 1, extra_labels=("breathing", "action_units"))
    assert (rows["breathing"].shape, rows["action_units"].shape) == ((4, 80), (4, 80, 12))
    assert np.isnan(rows["breathing"]).all()


def test_a_clip_with_no_pulse_has_rate_zero():
    assert not first([clipset(Numbered(0, rate_bpm=np.nan))], 1)["heart_rate_bpm"].any()


def test_bad_settings_are_named():
    clips = clipset(Numbered(0, length=40))
    with pytest.raises(DataError, match="needs a face for 2.6 s.*1.3 s"):
        first([clips], 1)
    with pytest.raises(ConfigError, match="multiple of 3"):
        first([clips], 1, shard=(0, 3))
    with pytest.raises(ConfigError, match="one size"):
        first([clips, clipset(Numbered(0), size=3)], 1)
