"""The learned parts in a portrait, with weights set so that the right picture is known."""

import dataclasses

import jax
import numpy as np
import pytest
from first_order.tiny import TINY, random_animator
from video_files import save

from jaxppg._core.errors import CheckpointError, DataError
from jaxppg._core.records import CropSpec
from jaxppg.models.io.weights import Weights, save_weights
from jaxppg.models.registry import get_network
from jaxppg.synth.config import SynthConfig
from jaxppg.synth.portrait.config import PortraitConfig
from jaxppg.synth.portrait.learned import animator as learned_animator
from jaxppg.synth.portrait.learned.animator import driving_keypoints
from jaxppg.synth.portrait.learned.attention import attention_map
from jaxppg.synth.portrait.learned.first_order.keypoints import Keypoints
from jaxppg.synth.portrait.learned.first_order.weights import RUN_WEIGHTS, save_animator
from jaxppg.synth.portrait.people import Person
from jaxppg.synth.portrait.scene import portrait_scene
from jaxppg.synth.portrait.source import MAP_SIDE, SIDE, Features, SourcePortrait
from jaxppg.synth.scene import Physiology
from jaxppg.synth.skin import PulseDepth

FRAMES, SIZE = 12, 64
PULSE = np.float32(0.5 * np.sin(np.arange(FRAMES)))
AT_REST = PortraitConfig(
    face_size=(0.5, 0.5), turn_deg=0, activity=(0, 0), recoil=(0, 0), flush=(0, 0)
)
REDDER_AT = (0.15, -0.1)  # In face sizes.


def sitter():
    """A disc of skin with one red spot."""
    x, y = np.meshgrid(*2 * [(np.arange(SIDE) + 0.5) * 2 / SIDE - 1])
    disc = np.float32(x**2 + y**2 < 0.25)
    spot = np.exp(-((x - REDDER_AT[0]) ** 2 + (y - REDDER_AT[1]) ** 2) / 0.01)
    picture = np.uint8(np.dstack([150 + 100 * spot, 130 + 0 * x, 110 + 0 * x, 255 * disc]))
    skin = disc[:: SIDE // MAP_SIDE, :: SIDE // MAP_SIDE]
    pair = np.float32([[-0.2, 0], [0.2, 0]])
    features = Features(pair, pair, pair, pair[0], pair[0])
    return SourcePortrait(picture, skin, skin, 0 * skin, np.float32([0.3, 0.2, 0.15]), features)


def film(config):
    flat = np.zeros(FRAMES, np.float32)
    scene = portrait_scene(
        jax.random.key(0),
        config,
        Person("disc", sitter(), {}),
        SynthConfig(height=SIZE, width=SIZE, portrait=config).ranges().portrait,
        Physiology(PULSE, flat, flat + 60, flat, flat),
        PulseDepth(0.05, np.float32([0.33, 0.77, 0.53]), fitted=False, nir=False),
        fps=30.0,
        size=(SIZE, SIZE),
    )
    numbers = np.arange(FRAMES, dtype=np.int32)
    return np.asarray(scene.light(numbers)), np.asarray(scene.skin_masks(numbers))


def centre_of(weights):
    y, x = np.indices(weights.shape)
    return np.array([(weights * x).sum(), (weights * y).sum()]) / weights.sum()


@pytest.fixture(scope="module")
def attends_to_red(tmp_path_factory):
    """A run of DeepPhys whose masks rise with red, pixel for pixel."""
    crop = CropSpec(36, 36, "box", 1.5)
    shapes = jax.eval_shape(
        lambda key, x: get_network("deepphys").build().init(key, x, train=False),
        jax.random.key(0),
        np.zeros((1, 2, 36, 36, 6), np.float32),
    )
    variables = jax.tree.map(lambda leaf: np.zeros(leaf.shape, np.float32), shapes)
    params = variables["params"]
    for layer in range(1, 5):
        params[f"appearance_conv{layer}"]["kernel"][0, 1, 1, 0, 0] = 0.1 if layer == 1 else 1
    for mask in ("attention1", "attention2"):
        params[mask]["kernel"][0, 0, 0, 0, 0], params[mask]["bias"][:] = 3, -5
    folder = tmp_path_factory.mktemp("deepphys")
    save_weights(folder / "weights.safetensors", Weights("deepphys", {}, variables, crop=crop))
    return folder


@pytest.fixture(scope="module")
def follows_one_point(tmp_path_factory):
    """A run of an animator that moves every pixel with its first keypoint."""
    animator, folder = random_animator(), tmp_path_factory.mktemp("animator")
    animator.variables["params"]["dense_motion_network"]["mask"]["bias"][1] = 50
    save_animator(folder / RUN_WEIGHTS, animator)
    return folder


def test_attention_lands_where_the_network_looks(attends_to_red):
    attention = attention_map(sitter(), attends_to_red / "weights.safetensors")
    assert np.average(attention, weights=sitter().skin) == pytest.approx(1, abs=1e-4)
    peak = centre_of(np.maximum(attention - attention.max() / 2, 0))
    np.testing.assert_allclose((peak + 0.5) * 2 / MAP_SIDE - 1, REDDER_AT, atol=0.01)


def test_checkpoints_are_among_the_files_that_key_the_data(attends_to_red, follows_one_point):
    config = PortraitConfig(
        attention_checkpoint=str(attends_to_red), animator_checkpoint=str(follows_one_point)
    )
    assert [file.name for file in config.files()] == ["weights.safetensors", RUN_WEIGHTS]


def test_a_wrong_checkpoint_names_the_field(attends_to_red, follows_one_point):
    with pytest.raises(CheckpointError, match="portrait.animator_checkpoint"):
        PortraitConfig(animator_checkpoint=str(attends_to_red)).files()
    with pytest.raises(CheckpointError, match="portrait.attention_checkpoint"):
        attention_map(sitter(), follows_one_point / RUN_WEIGHTS)


@pytest.mark.slow
def test_the_pulse_is_strongest_under_the_attention(attends_to_red):
    light, skin = film(dataclasses.replace(AT_REST, attention_checkpoint=str(attends_to_red)))
    depth = -np.tensordot(PULSE - PULSE.mean(), np.log(light[:, 1]), 1)
    peak = centre_of(np.maximum(depth - depth.max() / 2, 0))
    np.testing.assert_allclose((peak - centre_of(skin[0])) / (SIZE / 2), REDDER_AT, atol=0.04)


@pytest.mark.slow
def test_the_face_moves_with_the_keypoints_and_keeps_its_pulse(
    follows_one_point, tmp_path, monkeypatch
):
    steps = np.linspace(0, 1, FRAMES)[:, None, None] * np.array([0.15, -0.1])
    upright = np.tile(np.eye(2), (FRAMES, TINY.keypoints, 1, 1))
    driving = Keypoints(steps.repeat(TINY.keypoints, 1), upright)
    rest = Keypoints(driving.points[:1], upright[:1])
    monkeypatch.setattr(learned_animator, "driving_keypoints", lambda *_: (driving, rest))
    (tmp_path / "driver.mp4").touch()
    config = dataclasses.replace(
        AT_REST, animator_checkpoint=str(follows_one_point), driving_videos=(str(tmp_path),)
    )
    light, skin = film(config)
    half_window_px = TINY.crop.scale * 0.5 * SIZE / 2
    moved_px = centre_of(skin[-1]) - centre_of(skin[0])
    np.testing.assert_allclose(moved_px, half_window_px * steps[-1, 0], atol=0.3)
    inner = np.clip(20 * skin - 19, 0, 1)
    green = (light[:, 1] * inner).sum((1, 2)) / inner.sum((1, 2))
    assert np.corrcoef(-green, PULSE)[0, 1] > 0.9


@pytest.mark.slow
def test_generated_motion_drives_and_the_generator_paints(follows_one_point, tmp_path):
    animator = random_animator()
    final = animator.variables["params"]["generator"]["final"]
    final["kernel"][:], final["bias"][:] = 0, [20, -20, -20]
    save_animator(tmp_path / RUN_WEIGHTS, animator)
    config = PortraitConfig(
        face_size=(0.4, 0.4), animator_checkpoint=str(tmp_path), animator_output="painted"
    )
    light, _ = film(config)
    middle, corner = light[:, :, SIZE // 2, SIZE // 2], light[:, :, 0, 0]
    assert middle[:, 0].min() > 0.99 and middle[:, 1:].max() < 1e-4
    assert corner[:, 1:].min() > 1e-3


@pytest.mark.slow
def test_a_driving_video_plays_back_and_forth(face_video):
    times_s = np.arange(0, 45, 1 / 30)
    driving, rest = driving_keypoints(random_animator(), face_video.path, times_s, 0.5)
    last = len(face_video.times_s) - 1
    np.testing.assert_allclose(driving.points[0], rest.points[0], atol=1e-6)
    np.testing.assert_allclose(driving.points[last + 90], driving.points[last - 90], atol=1e-4)
    assert np.ptp(driving.points, axis=0).max() > 1e-3


def test_a_driving_video_with_no_face_is_named(tmp_path):
    save(tmp_path / "wall.mp4", np.full((4, 64, 64, 3), 128, np.uint8))
    with pytest.raises(DataError, match="wall.mp4 shows no face"):
        driving_keypoints(random_animator(), tmp_path / "wall.mp4", np.arange(3.0), 0.0)
