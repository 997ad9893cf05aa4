"""Edits of stored clips, on a plain wall with a dark spot where the face would be."""

import dataclasses

import jax
import numpy as np
import pytest
from synthetic_files import SHAPE

from jaxppg import ConfigError, synth
from jaxppg.synth import stored
from jaxppg.synth.codec import CODECS, sample_transcoding
from jaxppg.synth.scene import Scene

CALM = {"camera.noise": (0, 0), "camera.flicker": (0, 0), "codec.crf": (1, 1)}


@pytest.fixture
def edited_wall(monkeypatch):
    wall = np.full((12, 3, 128, 128), np.float32([0.4, 0.3, 0.2])[:, None, None])
    wall[..., 60:68, 60:68] = 0.02
    masks = np.float32(wall[:, 0] < 0.1)
    scene = Scene(lambda _: wall, lambda _: masks, (64, 64, 64), "wall", {}, {})
    monkeypatch.setattr(stored, "_scene", lambda *_: scene)

    def edited(*kinds):
        shares = {f"codec.{kind}_share": 1.0 for kind in ("resaved", *kinds)}
        clip = synth.make_clip(synth.synth_config("portraits", SHAPE | CALM | shares), 0)
        frames = [frame for frame, _ in zip(clip.unsaved_frames(), range(120), strict=False)]
        assert [frame.time_s for frame in frames] == pytest.approx(clip.times_s[:120])
        return clip, np.stack([frame.rgb() for frame in frames]).astype(float)

    return edited


def test_an_edit_shrinks_greys_dims_and_thins(edited_wall):
    (_, plain), (clip, video) = edited_wall(), edited_wall("shrunk", "grey", "dimmed", "thinned")
    edit = clip.attributes["edit"]
    assert clip.fps == 30 / edit["frame_step"] <= 15 and 0.38 <= edit["scale"] <= 0.8
    assert video.shape[1:3] == next(clip.skin_masks()).shape == (2 * round(64 * edit["scale"]),) * 2
    assert np.ptp(video, axis=-1).max() <= 1 < np.ptp(plain, axis=-1).max()
    luma = plain.mean((0, 1, 2)) @ (0.299, 0.587, 0.114)
    assert video.mean() == pytest.approx(edit["brightness"] * luma, abs=1.5)


def test_a_screen_colours_the_face_and_leaves_the_corners(edited_wall):
    _, video = edited_wall("screen")
    assert np.ptp(video[:, 0, 0], axis=0).max() == 0
    assert np.ptp(video[:, 48, 64], axis=0).max() >= 1


def test_a_hand_moves_the_whole_picture_and_its_skin_mask(edited_wall):
    clip, video = edited_wall("handheld")
    masks = [mask for mask, _ in zip(clip.skin_masks(), video, strict=False)]
    seen, masked = (
        np.array([np.argwhere(each).mean(0) for each in chosen])
        for chosen in (video[..., 1] < 90, np.array(masks) > 0.5)
    )
    assert np.ptp(seen, axis=0).min() > 1
    np.testing.assert_allclose(masked, seen, atol=0.8)


def test_clips_sample_codecs_second_savings_and_key_frames_by_their_shares():
    config = synth.CodecConfig(
        codecs=("h264", "h264", "h264", "mjpeg"),
        resaved_share=0.3,
        key_frame_share=0.5,
        key_frame_interval=(1, 250),
    )
    sample = jax.jit(jax.vmap(lambda key: sample_transcoding(key, config.ranges(), 4, 30.0)[:2]))
    first, resaved = jax.device_get(sample(jax.random.split(jax.random.key(0), 2000)))
    is_h264 = first.codec == CODECS.index("h264")
    intervals = first.key_frame_interval[is_h264]
    shares = [resaved.mean(), is_h264.mean(), np.mean(intervals == 250), np.mean(intervals < 16)]
    assert shares == pytest.approx([0.3, 0.75, 0.5, 0.25], abs=0.04)
    assert intervals.min() == 1 and set(first.key_frame_interval[~is_h264]) == {1}
    with pytest.raises(ConfigError, match="1 or more"):
        dataclasses.replace(config, key_frame_interval=(0, 30))
