"""Every augmentation, under jit and vmap, on a face whose skin carries a known pulse."""

import functools

import cv2
import jax
import numpy as np
import pytest

from jaxppg import augment, losses, models
from jaxppg._core.errors import ConfigError
from jaxppg.augment import geometry, rebalancing, timing
from jaxppg.augment.example import Example
from jaxppg.augment.registry import (
    OU_EIGHT,
    OU_FOURTEEN,
    OU_FOURTEEN_SEEN,
    OU_LABEL,
    augmentation_names,
    build,
    ou_pairs,
)
from jaxppg.video.encode import STORED_TO_RGB

FPS, FRAMES, HEIGHT, WIDTH = 30.0, 180, 16, 20
# Two rare rates, a common one, no pulse, and grey video.
RATES_BPM = np.array([55, 120, 80, 0, 100], np.float32)
PULSELESS, GREY = 3, 4
PULSING = [0, 1, 2, 4]


def face(rate_bpm, *, grey=False, strength=0.01):
    phase = 2 * np.pi * rate_bpm / 60 * np.arange(FRAMES) / FPS
    pulse = np.sin(phase) + 0.3 * np.sin(2 * phase + 0.5) * (rate_bpm > 0)
    y, x = np.mgrid[-1 : 1 : HEIGHT * 1j, -1 : 1 : WIDTH * 1j]
    skin = (x**2 + y**2 < 0.8)[..., None]
    still = np.where(skin, [0.7, 0.5, 0.4], [0.2, 0.3, 0.4]) * (1 + 0.1 * x + 0.05 * y)[..., None]
    frames = still * (1 - strength * skin * np.array([0.4, 1, 0.6]) * pulse[:, None, None, None])
    if grey:
        frames = frames[..., 1:2].repeat(3, -1)
    return Example(np.float32(frames), np.float32(pulse), np.float32(rate_bpm))


def stack(examples):
    return jax.tree.map(lambda *leaves: np.stack(leaves), *examples)


BATCH = stack([face(rate, grey=index == GREY) for index, rate in enumerate(RATES_BPM)])


def run(names, batch=BATCH, **options):
    keys = jax.random.split(jax.random.key(0), len(batch.pulse))
    return jax.device_get(jax.jit(jax.vmap(build(names, **options)))(keys, batch))


@functools.cache
def always(name):
    return run([f"{name}:1"])


def seen_pulse(frames):
    """More blood makes skin darker. The median passes over erased patches."""
    return -np.median(frames[:, 5:-5, 6:-6, 1].reshape(len(frames), -1), axis=1)


def seen_mean(frames):
    return -frames[:, 4:-4, 5:-5, 1].mean((1, 2))


def peak_bpm(trace):
    power = np.abs(np.fft.rfft((trace - trace.mean()) * np.hanning(len(trace)), 18000))
    rates = 60 * np.fft.rfftfreq(18000, 1 / FPS)
    return rates[np.argmax(power * (rates > 35) * (rates < 240))]


ARTIFACTS = ("throb", "changing_light", "rounded_light")


@pytest.mark.parametrize("name", sorted({*augmentation_names()} - {*ARTIFACTS, "label_gain"}))
def test_video_and_label_agree(name):
    after = always(name)
    assert jax.tree.map(np.shape, after) == jax.tree.map(np.shape, BATCH)
    assert all(leaf.dtype == np.float32 for leaf in after)
    assert after.frames.min() >= 0 and after.frames.max() <= 1
    assert not (np.allclose(after.frames, BATCH.frames) and np.allclose(after.pulse, BATCH.pulse))
    # Noise of half the label's variance leaves a correlation of 0.82.
    floor = 0.72 if name in ("label_noise", "ou_eight") else 0.9
    for index in PULSING:
        seen = (seen_pulse if name == "erase" else seen_mean)(after.frames[index])
        assert np.corrcoef(seen, after.pulse[index])[0, 1] > floor
        assert peak_bpm(seen) == pytest.approx(after.heart_rate_bpm[index], abs=2)
        assert peak_bpm(after.pulse[index]) == pytest.approx(after.heart_rate_bpm[index], abs=2)


@pytest.mark.parametrize("name", augmentation_names())
def test_no_pulse_stays_none_and_grey_stays_grey(name):
    after = always(name)
    assert not after.pulse[PULSELESS].any() and after.heart_rate_bpm[PULSELESS] == 0
    assert np.ptp(after.frames[GREY], axis=-1).max() < 1e-5


@pytest.mark.parametrize("name", ["throb", "changing_light"])
def test_the_pulse_goes_on_beneath_an_artifact(name):
    """It may be stronger than the pulse, so it is taken away by filming it with no pulse."""
    flat = stack([face(rate, grey=i == GREY, strength=0) for i, rate in enumerate(RATES_BPM)])
    after, alone = always(name), run([f"{name}:1"], flat)
    np.testing.assert_array_equal(after.pulse, BATCH.pulse)
    np.testing.assert_array_equal(after.heart_rate_bpm, RATES_BPM)
    assert np.abs(alone.frames - flat.frames).max() > 1e-3
    np.testing.assert_allclose(after.frames - alone.frames, BATCH.frames - flat.frames, atol=5e-4)


def test_rounded_light_comes_in_whole_levels_of_luma_and_chroma():
    still = augment.Example(np.full((90, 8, 8, 3), (0.7, 0.5, 0.4), np.float32), np.zeros(90), 0.0)
    light = functools.partial(augment.random_changing_light, example=still, fps=FPS, rounded=True)
    frames = jax.jit(jax.vmap(light))(jax.random.split(jax.random.key(0), 48)).frames
    levels = (np.asarray(frames) - still.frames) @ np.linalg.inv(STORED_TO_RGB[:, :3]).T
    from_whole = abs(levels - levels.round()).max((1, 2, 3, 4))
    assert from_whole.max() < 0.26  # Half of the rounding, at the least, is kept.
    assert ((from_whole < 0.01) & (abs(levels).max((1, 2, 3, 4)) > 1.5)).any()


@pytest.mark.parametrize("name", OU_FOURTEEN)
def test_each_of_ou_changes_video_or_label_but_not_both(name):
    kept = "frames" if name in OU_LABEL else "pulse"
    np.testing.assert_array_equal(getattr(always(name), kept), getattr(BATCH, kept))


@jax.jit
def as_tscan_sees(example):
    """Returns TS-CAN's input, and the target of its loss, which the gradient at zero gives away."""
    network, zeros = models.get_network("tscan"), np.zeros(FRAMES, np.float32)
    gradient = jax.grad(network.loss)(zeros, augment.labels_of(example))
    return network.preprocess(example.frames), -FRAMES / 2 * gradient


@pytest.mark.parametrize("name", augmentation_names())
def test_the_network_or_its_loss_sees_the_change(name):
    largest = 0
    for index in (0, 1, 2):
        before, after = (
            as_tscan_sees(jax.tree.map(lambda x: x[index], batch))  # noqa: B023
            for batch in (BATCH, always(name))
        )
        largest = max(
            largest, *(np.std(np.subtract(*pair)) for pair in zip(before, after, strict=True))
        )
    # Normalisation cancels these two, so Ou et al.'s experiments use other forms of them.
    if name in ("brightness", "label_scale"):
        assert largest < 1e-3 and name not in OU_FOURTEEN_SEEN
    else:
        assert largest > 2e-3


def test_other_labels_follow_the_video_through_time():
    before = face(80)
    units = np.float32(np.stack([before.pulse] * 12, -1))
    extended = augment.ExtendedExample(*before, breathing=2 * before.pulse, action_units=units)
    after = jax.jit(build(["time_stretch:1", "label_gain:1"]))(jax.random.key(0), extended)
    assert after.heart_rate_bpm != 80 and isinstance(augment.labels_of(after), losses.Labels)
    np.testing.assert_allclose(after.breathing, 2 * after.pulse, atol=1e-6)
    np.testing.assert_allclose(after.action_units[:, 5], after.pulse, atol=1e-6)


def test_the_deterministic_moves_go_the_way_that_they_say():
    frames = np.zeros((1, 5, 5, 3), np.float32)
    frames[0, 1, 2] = 1  # Above the centre.

    def moves(x):
        return {
            (2, 3): augment.rotate_frames(x, 90),
            (3, 1): augment.shift_frames(x, -1, 2),
            (2, 2): augment.translate_frames(x, 0.2, axis=1),
            (1, 1): augment.shear_frames(x, 1.0, axis=0),
            (0, 2): augment.similarity_frames(x, zoom=2.0),
            (4, 0): augment.erase_patches(0 * x, np.array([4, 0]), (1, 1), 1.0),
        }

    for place, moved in jax.device_get(jax.jit(moves)(frames)).items():
        np.testing.assert_allclose(moved[0][place], 1, atol=1e-5)


def test_ou_pairs_hold_both_orders_only_where_they_differ():
    pairs = ou_pairs()
    assert len(OU_FOURTEEN) == 14 and len(OU_EIGHT) == 8 and set(OU_EIGHT) < set(OU_FOURTEEN)
    assert len(set(pairs)) == (10 * 9 - 1) + 4 * 3 + 10 * 4
    assert len(set(ou_pairs(OU_FOURTEEN_SEEN))) == len(pairs)
    assert {("rotate", "translate_x"), ("translate_x", "rotate")} < set(pairs)


def test_a_list_is_applied_in_order():
    batch = stack([face(80)])
    assert np.ptp(run(["channel_gain", "grey:1"], batch).frames, axis=-1).max() == 0
    # Noise that comes after half_rate is new in each frame. Noise before it is averaged.
    for names, averaged in [
        (["camera_noise:1", "half_rate:1"], True),
        (["half_rate:1", "camera_noise:1"], False),
    ]:
        frames = run(names, batch).frames[0]
        assert np.allclose(frames[1], (frames[0] + frames[2]) / 2) == averaged


@pytest.mark.parametrize(("name", "share"), [("grey", 0.2), ("grey:0.7", 0.7), ("grey:0", 0)])
def test_share_of_chunks(name, share):
    pixel = Example(np.float32([[[[0.9, 0.5, 0.1]]]]), np.zeros(1), np.float32(0))
    after = run([name], stack([pixel] * 2000))
    assert np.mean(np.ptp(after.frames, axis=-1) == 0) == pytest.approx(share, abs=0.03)


def test_transform_matches_opencv():
    frames = np.random.default_rng(0).random((2, HEIGHT, WIDTH, 3), np.float32)
    matrix, offset = np.array([[1.1, 0.25], [-0.125, 0.9]]), np.array([1.5, -2.0])
    centre = np.array([WIDTH - 1, HEIGHT - 1]) / 2
    affine = np.column_stack([matrix, centre + offset - matrix @ centre])
    expected = cv2.warpAffine(frames[1], affine, (WIDTH, HEIGHT), borderMode=cv2.BORDER_REPLICATE)
    moved = jax.jit(geometry.transform)(frames, matrix, offset)
    np.testing.assert_allclose(moved[1], expected, atol=0.03)  # OpenCV may round to 1/32 pixel.


def test_shift_moves_by_whole_pixels():
    for before, after in zip(BATCH.frames, always("shift").frames, strict=True):
        rolls = (np.roll(before, (y, x), (1, 2)) for y in (-1, 0, 1) for x in (-1, 0, 1))
        assert any(np.array_equal(roll[:, 1:-1, 1:-1], after[:, 1:-1, 1:-1]) for roll in rolls)


def test_half_rate_is_resampled_15_fps_video():
    before, after = BATCH.frames[1, :, 8, 10, 1], always("half_rate").frames[1, :, 8, 10, 1]
    index = np.arange(FRAMES)
    np.testing.assert_allclose(after, np.interp(index, index[::2], before[::2]), atol=1e-6)


@pytest.mark.parametrize("speed", [0.75, 1.0, 1.25])
def test_stretching_changes_the_rate_with_no_cut(speed):
    before = face(80)
    after = jax.device_get(jax.jit(functools.partial(timing.play_at, fps=FPS))(before, speed))
    assert after.heart_rate_bpm == pytest.approx(80 * speed)
    assert peak_bpm(seen_mean(after.frames)) == pytest.approx(80 * speed, abs=1)
    steepest = np.abs(np.diff(before.pulse)).max()
    assert np.abs(np.diff(after.pulse)).max() <= 1.01 * speed * steepest


def test_stretching_keeps_rates_in_the_band():
    rates = run(["time_stretch:1"], stack([face(45), face(175)] * 8)).heart_rate_bpm
    assert 42 <= rates.min() < 45 and 160 < rates.max() <= 180


def test_label_noise_goes_into_what_the_network_learns():
    noise = run(["label_noise:1"]).pulse - BATCH.pulse
    assert noise[0].var() / BATCH.pulse[0].var() == pytest.approx(0.5, rel=0.25)
    slopes = np.diff(BATCH.pulse[0])
    noise = np.diff(run(["label_noise:1"], output="derivative").pulse[0]) - slopes
    assert noise.var() / slopes.var() == pytest.approx(0.5, rel=0.25)


def test_magnification_is_sixtyfold_in_its_band_alone():
    batch = stack([face(rate, strength=0.001) for rate in (100, 12)])
    after = run(["magnify:1"], batch)
    gains = after.frames[:, :, 8, 10, 1].std(1) / batch.frames[:, :, 8, 10, 1].std(1)
    assert gains[0] == pytest.approx(61, rel=0.05)
    assert gains[1] < 6  # The chunk's ends leak a little into the band.


def test_rebalancing_favours_and_varies_rare_rates_alone():
    weights = rebalancing.rare_rate_weights([55, 70, 80, 90, 120, 0, np.nan])
    np.testing.assert_array_equal(weights, [3, 1, 1, 1, 3, 1, 1])
    changed = (always("ouzar").frames != BATCH.frames).any((1, 2, 3, 4))
    np.testing.assert_array_equal(changed, [True, True, False, False, True])


@pytest.mark.parametrize(
    ("entry", "remedy"),
    [
        ("gray", "Did you mean 'grey'"),
        ("flip", "mirror"),
        ("grey:often", "from 0 to 1"),
        ("grey:20", "from 0 to 1"),
        ("grey:nan", "from 0 to 1"),
    ],
)
def test_a_wrong_entry_names_the_remedy(entry, remedy):
    with pytest.raises(ConfigError, match=remedy):
        build([entry])


def test_averaged_noise_is_as_weak_as_a_larger_crop_s_would_be_once_shrunk():
    full, averaged = (always(f"{kind}_noise").frames for kind in ("camera", "averaged"))
    share = np.std(averaged - BATCH.frames) / np.std(full - BATCH.frames)
    assert share == pytest.approx(WIDTH / 72, rel=0.02)
