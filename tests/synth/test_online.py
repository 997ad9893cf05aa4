import dataclasses
import functools
import re

import cv2
import jax
import numpy as np
import pytest
from scipy import stats
from synthetic_files import SHAPE

from jaxppg import ConfigError, CropSpec, DataError, signals, synth
from jaxppg.faces.landmarks import Face, find_landmarks
from jaxppg.faces.view import cut_view
from jaxppg.methods.registry import load_method
from jaxppg.synth import camera, online, tracker_model
from jaxppg.synth.hashed_keys import hashed_key
from jaxppg.synth.planes import to_frames
from jaxppg.synth.pool import Pool
from jaxppg.synth.portrait.animator import crop_view
from jaxppg.synth.portrait.people import choose_portrait
from jaxppg.synth.portrait.scene import portrait_light, sample_portrait
from jaxppg.synth.skin import PulseDepth
from jaxppg.video.decode import open_video
from jaxppg.video.frame import STORED_TO_RGB, Frame

KEYS = jax.random.split(jax.random.key(0), 12)
FRAMES = 300


@pytest.fixture(scope="module")
def photographs(ubfc_folder, tmp_path_factory):
    folder = tmp_path_factory.mktemp("photographs")
    splits = ("train", "validation", "test")
    for split, path in zip(splits, ubfc_folder.glob("*/vid.mp4"), strict=True):
        (folder / split).mkdir()
        with open_video(path) as video:
            cv2.imwrite(str(folder / split / "face.png"), next(iter(video)).rgb()[..., ::-1])
    return folder


@pytest.fixture(scope="module")
def config():
    return synth.synth_config("portraits", SHAPE | {"codec.codecs": ["lossless"]})


@pytest.fixture(scope="module")
def bank(config):
    return synth.face_bank(config, size=48, count=2)


@pytest.fixture(scope="module")
def sample(config):
    return jax.jit(
        jax.vmap(lambda key, bank: synth.sample_clip(key, bank, config, frames=FRAMES), (0, None))
    )


@pytest.fixture(scope="module")
def clips(sample, bank):
    return jax.device_get(sample(KEYS, bank))


@pytest.fixture(scope="module")
def everything(photographs, ubfc_folder, tmp_path_factory):
    """A config with every optional part: a recorded pulse, a driving video, NIR and edits."""
    tables, times_s = tmp_path_factory.mktemp("recordings"), np.arange(2000) / 100
    table = np.column_stack([times_s, np.sin(2 * np.pi * 1.1 * times_s)])
    np.savetxt(tables / "finger.csv", table, delimiter=",", header="time,ppg", comments="")
    overrides = {
        "duration_s": 4.0,
        "modality": "nir",
        "pulse": {"model": "recorded", "recordings_dir": str(tables), "absent": 0.5},
        "portrait.faces_dir": str(photographs),
        "portrait.driving_videos": [str(ubfc_folder / "subject1" / "vid.mp4")],
    }
    config = synth.synth_config("training_lively", overrides)
    return config, synth.face_bank(config, size=(22, 18), crop=CropSpec(kind="cutout"))


def pulse_depth(frames, pulse):
    """The relative change of green in the middle of the crop, for a pulse of 1."""
    quarter = frames.shape[1] // 4
    trace = frames[:, quarter:-quarter, quarter:-quarter].mean((1, 2)).T
    red, green, _ = signals.bandpass(trace / trace.mean(1, keepdims=True), 30.0)
    return -np.polyfit(signals.bandpass(pulse, 30.0), green - red, 1)[0]


def test_clips_have_the_banks_size_and_follow_from_their_keys(clips, sample, bank):
    assert clips.frames.shape == (12, FRAMES, 48, 48, 3) and clips.frames.dtype == np.float32
    assert clips.pulse.shape == clips.heart_rate_bpm.shape == (12, FRAMES)
    assert clips.frames.min() >= 0 and clips.frames.max() <= 1
    assert set(clips.person) == {0, 1} and len(set(clips.heart_rate_bpm[:, 0])) == 12
    np.testing.assert_allclose(sample(KEYS[::-1], bank).frames[-1], clips.frames[0], atol=1e-5)


def test_pos_finds_the_labelled_rate_in_most_clips(clips):
    pos, times_s, found = load_method("pos"), np.arange(FRAMES) / 30, []
    for frames, rate_bpm in zip(clips.frames, clips.heart_rate_bpm.mean(1), strict=True):
        crops = np.stack([cv2.resize(f, (32, 32), interpolation=cv2.INTER_AREA) for f in frames])
        pulse = pos.predict(crops.clip(0, 1), times_s, np.ones(FRAMES, bool)).pulse
        found.append(abs(signals.peak_rate_bpm(pulse, 30.0) - rate_bpm) < 5)
    assert np.mean(found) > 0.6


def test_faces_lie_where_the_tracker_would_put_them(clips):
    for frame in clips.frames[:4, -1]:
        padded = cv2.copyMakeBorder(np.uint8(255 * frame), *[12] * 4, cv2.BORDER_REPLICATE)
        face = Face.from_landmarks(find_landmarks(cv2.resize(padded, None, fx=4, fy=4)))
        assert face.size / 4 == pytest.approx(48 / CropSpec().scale, rel=0.12)
        assert (face.centre + 0.5) / 4 == pytest.approx([36, 36], abs=2)
        assert abs(face.roll) < 0.08


def test_the_pulse_has_its_life_size(clips):
    # Red pulses 0.43 as much as green, and the tone curve halves both. Melanin lowers them more.
    depths = np.array(list(map(pulse_depth, clips.frames, clips.pulse))) / clips.strength
    assert 0.1 < np.median(depths) < (1 - 0.43) / 2


@pytest.mark.slow
def test_a_crop_shows_the_picture_and_the_pulse_of_the_whole_frame(config, bank):
    whole_source = choose_portrait(config.portrait, 0, "train", 0).source
    small_source = bank.portraits.item(0)
    flat, track = np.zeros(2, np.float32), np.array([[0.02, -0.03, 0.05, 0.1]] * 2, np.float32)
    heart = synth.Physiology(np.array([-0.5, 0.5], np.float32), flat, flat + 60, flat, flat)
    still = dataclasses.replace(config.portrait, activity=(0.0, 0.0))
    ranges = dataclasses.replace(config, height=192, width=192, portrait=still).ranges()
    depth = PulseDepth(0.02, ranges.channel_weights, fitted=False, nir=False)

    @functools.partial(jax.jit, static_argnums=1)
    def render(source, crop):
        sizes = (
            {"crop_face_pixels": tracker_model.face_pixels(crop)}
            if crop
            else {"room_size": (192, 192)}
        )
        portrait = sample_portrait(KEYS[0], ranges.portrait, source, heart, depth, 30.0, **sizes)
        view = crop and crop_view(track, crop, portrait.scene.face_pixels, ranges.size)
        light = portrait_light(portrait, np.arange(2), view)
        return light.transpose(0, 2, 3, 1) / 4, portrait.scene.face_pixels

    whole, face_pixels = jax.device_get(render(whole_source, None))
    face = Face(95.5 + track[0, :2] * face_pixels, face_pixels[1] * np.exp(0.05), 0.1, np.empty(0))
    to_frame = face.to_frame(48, 48, bank.crop.scale)
    cut = np.stack([cut_view(Frame.from_array(frame, 0.0), to_frame, 48, 48) for frame in whole])
    direct = np.asarray(render(small_source, bank.crop)[0])
    assert np.corrcoef(direct[0].ravel(), cut[0].ravel())[0, 1] > 0.98
    ours, theirs = ((frames[0] - frames[1]).mean((0, 1)) for frames in (direct, cut))
    assert (theirs > 0).all() and ours == pytest.approx(theirs, rel=0.05)


@pytest.mark.parametrize("scale", [2.5, 6.0])
def test_sensor_noise_is_what_cropping_a_recording_leaves(scale):
    noisy = camera.Camera(
        *(np.ones((8, 3), np.float32), 0.0, 0.0, 1.0, 0.0, np.array([2.0, 1.5], np.float32), 0.4),
        noise_starts=np.random.default_rng(0).random((8, 3), np.float32),
        bands=None,
        face_flicker=None,
    )
    pool, numbers = np.random.default_rng(1).standard_normal(2**18, np.float32), np.arange(8)
    planes = jax.jit(camera.digitise)(noisy, pool, np.full((8, 3, 160, 160), 0.5), numbers)
    to_frame = Face(np.array([80.3, 79.1]), 24 * scale, 0.05, np.empty(0)).to_frame(24, 24, 1.0)
    recorded = [
        Frame(0.0, each, STORED_TO_RGB) for each in zip(*jax.device_get(planes), strict=True)
    ]
    cropped = np.stack([cut_view(frame, to_frame, 24, 24) for frame in recorded])
    averaged = camera.area_averaged(noisy, np.float32(scale), halved_chroma=True)
    direct = jax.jit(camera.sense)(averaged, pool, np.full((8, 3, 24, 24), 0.5), numbers)
    np.testing.assert_allclose(
        np.std(to_frames(direct), (0, 1, 2)), cropped.std((0, 1, 2)), rtol=0.1
    )


def test_an_aligned_crop_follows_the_head_and_a_box_waits_until_it_has_left():
    pose = np.zeros((200, 6), np.float32)
    pose[:, 0], pose[:, 5] = np.linspace(0, 0.5, 200), 0.2
    aligned, box = (
        np.asarray(jax.jit(tracker_model.sample_track, static_argnums=3)(KEYS[0], pose, 30.0, crop))
        for crop in (CropSpec(), CropSpec(kind="box"))
    )
    assert np.abs(aligned[:, [0, 3]] - pose[:, [0, 5]]).max() < 0.04
    steps = np.diff(aligned, axis=0).std(0) / tracker_model.JITTER_STEP
    assert 0.3 < steps.min() <= steps.max() < min(3, 1.5 * steps.min())
    assert not box[:, 3].any() and np.count_nonzero(np.diff(box[:, 0])) == 1


def test_a_joined_pool_plays_each_sources_own_rows_forwards_and_back():
    short, long = (Pool.of(series=[np.arange(n) + 1000.0 * n]) for n in (5, 100))
    pool = Pool.join([short, None, long, short])
    assert [bool(pool.serves(n)) for n in range(4)] == [True, False, True, True]
    assert len(pool.series) == 105
    played = [pool.rows(i, pool.play(i, 0.5, 7, 1.5)) for i in (pool.pick(n, 0.9) for n in (3, 2))]
    np.testing.assert_allclose(played[0] - 5000, [4, 2.5, 1, 0.5, 2, 3.5, 3])
    np.testing.assert_allclose(played[1] - 100_000, 45 + 1.5 * np.arange(7))


def test_a_stored_clip_and_an_online_one_of_its_key_have_the_same_pulse(config, bank):
    stored = synth.make_clip(config, 1)
    pulse = jax.jit(lambda key: synth.sample_clip(key, bank, config).pulse)
    np.testing.assert_allclose(pulse(synth.clip_key(config, 1)), stored.labels["pulse"], atol=2e-3)


def test_configs_that_differ_in_ranges_and_shares_give_one_program(bank):
    names = ("training_lively", "training_disturbed", "training_scenes", "training_distant")
    configs = [synth.synth_config(name) for name in names]
    configs.append(synth.synth_config("benezeth", {"modality": "nir", "codec.resaved_share": 0.1}))
    forms = set()
    for config in configs:
        leaves, tree = jax.tree.flatten(synth.mix_of([config], [bank]))
        forms.add((tree, *((leaf.shape, leaf.dtype) for leaf in leaves)))
    assert len(forms) == 1


@pytest.mark.slow
def test_an_accelerators_program_gives_the_cpus_clip(bank, monkeypatch):
    shares = {f"codec.{kind}_share": 1.0 for kind in ("dimmed", "thinned", "handheld", "screen")}
    fine = {"codec.crf": (0, 0), "codec.resaved_crf": (0, 0), "camera.auto_exposure_share": 1.0}
    mix = synth.mix_of([synth.synth_config("training_disturbed", shares | fine)], [bank])

    def clip():
        program = jax.jit(lambda key, mix: online._sample(key, mix, 0, 50, 30.0))
        return np.asarray(program(KEYS[0], mix).frames)

    on_cpu = clip()
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    assert np.abs(clip() - on_cpu).mean() < 0.1 / 255  # A quantiser magnifies some rounding.


def test_hashed_keys_give_independent_normal_numbers():
    def normals(key):
        first, second = jax.random.split(hashed_key(key))
        keys = (first, second, jax.random.fold_in(first, 0), jax.random.fold_in(first, 1))
        return [jax.random.normal(each, (4000,)) for each in keys]

    rows = np.concatenate(jax.jit(jax.vmap(normals))(KEYS[:3]))
    assert stats.kstest(rows.ravel(), "norm").pvalue > 0.01
    shifted = np.concatenate([rows[:, 1:], rows[:, :-1]])
    assert np.abs(np.corrcoef(shifted) - np.eye(24)).max() < 0.07


@pytest.mark.slow
def test_it_lowers_for_accelerators_in_full_precision_with_no_host_call(everything, monkeypatch):
    config, bank = everything
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")

    def clip(key, bank, fps):
        return synth.sample_clip(key, bank, config, frames=17, fps=fps)

    traced = jax.jit(jax.vmap(clip, (0, None, None))).trace(KEYS[:2], bank, 25.0)
    for platform in ("cuda", "tpu"):
        text = traced.lower(lowering_platforms=(platform,)).as_text()
        products = re.findall(r"stablehlo\.(?:dot_general|convolution).*", text)
        assert products and all("HIGHEST" in line for line in products)
        assert "callback" not in text and "outfeed" not in text


@pytest.mark.slow
def test_recorded_pulses_absent_pulses_nir_and_cutouts(everything):
    config, bank = everything
    clips = [jax.device_get(synth.sample_clip(key, bank, config)) for key in KEYS]
    assert 2 <= sum(clip.has_pulse for clip in clips) <= 10
    for clip in clips:
        assert clip.frames.shape == (120, 22, 18, 3) and np.ptp(clip.frames, axis=-1).max() < 0.005
        assert not clip.frames[:, 0, 0].any() and clip.frames[:, 11, 9].all()
        if clip.has_pulse:
            assert clip.heart_rate_bpm.mean() == pytest.approx(66, abs=1)
        else:
            assert not clip.pulse.any() and np.isnan(clip.heart_rate_bpm).all()
    with pytest.raises(DataError, match="longest recording"):
        synth.sample_clip(KEYS[0], bank, config, frames=900)


def test_a_bank_is_arrays_and_no_person_is_in_two_splits(photographs):
    config = synth.synth_config("portraits", {"portrait.faces_dir": str(photographs)})
    splits = ("train", "validation", "test")
    banks = [synth.face_bank(config, size=16, count=5, split=split) for split in splits]
    assert len({subject for bank in banks for subject in bank.subjects}) == 3
    assert [len(bank.subjects) for bank in banks] == [1, 1, 1]
    assert all(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(banks))


def test_a_folder_with_no_faces_is_refused(tmp_path):
    config = synth.synth_config("portraits", {"portrait.faces_dir": str(tmp_path)})
    with pytest.raises(DataError, match="holds no"):
        synth.face_bank(config, size=32, count=2)
    cv2.imwrite(str(tmp_path / "wall.png"), np.full((64, 64, 3), 120, np.uint8))
    with pytest.warns(UserWarning, match="no face"), pytest.raises(DataError, match="No face"):
        synth.face_bank(config, size=32, count=2)


@pytest.mark.parametrize(
    ("overrides", "arguments", "message"),
    [
        ({"kind": "avatar", "duration_s": 3600.0}, {"size": 1024}, "too much"),
        ({"portrait.animator_checkpoint": "run"}, {}, "learned animator"),
        ({"portrait.faces_dir": "gs://bucket/faces"}, {}, "is an address"),
        ({}, {"size": 0}, "size"),
        ({}, {"size": 32.5}, "size"),
        ({}, {"size": (32, 32, 3)}, "size"),
        ({}, {"count": 0}, "count"),
        ({}, {"split": "tests"}, "split"),
        ({}, {"crop": CropSpec(kind="boxed")}, "crop kind"),
    ],
)
def test_a_bank_that_cannot_be_made_says_why(overrides, arguments, message):
    with pytest.raises(ConfigError, match=message):
        synth.face_bank(synth.synth_config("portraits", overrides), **arguments)


def test_a_wrong_call_says_why(config, bank):
    driven = dataclasses.replace(config.portrait, driving_videos=("driver.mp4",))
    for arguments, options, message in [
        ((KEYS, bank, config), {}, "jax.vmap"),
        ((KEYS[0], config, bank), {}, "bank from face_bank"),
        ((KEYS[0], bank, config), {"frames": 1}, "2 or more"),
        ((KEYS[0], bank, config), {"fps": 0}, "above 0"),
        ((KEYS[0], bank, dataclasses.replace(config, portrait=driven)), {}, "driving_videos"),
        ((KEYS[0], bank, dataclasses.replace(config, kind="avatar")), {}, "another 'kind'"),
    ]:
        with pytest.raises(ConfigError, match=message):
            synth.sample_clip(*arguments, **options)
