import jax
import jax.extend
import numpy as np
import pytest

from jaxppg._core.jit import compiled
from jaxppg.losses import Labels
from jaxppg.methods.registry import load_method
from jaxppg.models.pulsenet import NETWORK
from jaxppg.models.pulsenet.artifacts import ArtifactFilter, SteadyLine
from jaxppg.models.pulsenet.loss import pulse_loss
from jaxppg.models.pulsenet.patches import patch_signals
from jaxppg.models.pulsenet.pooling import distant_agreement, patch_features
from jaxppg.models.pulsenet.rhythm import RATES_BPM, RhythmFilter

TIMES_S = np.arange(256) / 30
STEP_TIMES_S = TIMES_S.reshape(-1, 2).mean(1)


def wave(hz, times_s=TIMES_S):
    return np.sin(2 * np.pi * hz * times_s)


def test_the_front_end_tells_a_pulse_from_motion_and_its_shading():
    y, x = np.mgrid[:32, :32]
    shift, pulse = 0.1 * wave(2.0)[:, None, None], 0.002 * wave(1.2)[:, None, None]
    picture = (0.5 + 0.1 * np.sin(x + shift) * np.cos(0.8 * y)) * (1 + 0.04 * shift)
    inner = np.pad(np.ones((16, 16)), 8)
    frames = (picture * (1 + pulse * inner))[..., None] * np.ones(3)
    raw, _, _, cleaned, _, _, flow = compiled(patch_signals)(np.float32(frames))[8:-8, 27, :7].T

    def likeness(signal, hz):
        return np.corrcoef(signal, wave(hz, STEP_TIMES_S)[8:-8])[0, 1]

    assert likeness(flow, 2.0) > 0.95
    assert likeness(raw, 1.2) < 0.7
    assert likeness(cleaned, 1.2) > 0.95


def test_the_rhythm_filter_passes_the_signals_own_beats_through_noise():
    times_s = np.arange(384) / 15
    pulse = np.sin(2 * np.pi * 1.5 * times_s + 0.8 * np.sin(0.5 * times_s))
    noisy = np.float32(pulse + np.random.default_rng(0).normal(0, 1.2, 384))
    run = compiled(RhythmFilter().init_with_output)
    rhythm, _ = run(jax.random.key(0), np.tile(noisy[None, :, None], 3))
    assert RATES_BPM[rhythm.log_posterior[0].argmax(-1)].mean() == pytest.approx(90, abs=2)
    assert np.corrcoef(noisy, pulse)[0, 1] < 0.6
    assert np.corrcoef(rhythm.features[0, :, 0], pulse)[0, 1] > 0.88


def test_the_loss_asks_for_unit_power_and_for_silence_without_a_pulse():
    beat, flat = np.sqrt(2) * wave(1.3), 0 * TIMES_S
    labels = Labels(np.array([5 * beat, 5 * beat, flat, flat]), np.array([78, 78, 0, 0]))
    losses = compiled(pulse_loss)(np.array([beat, flat, beat, flat]), labels)
    np.testing.assert_allclose(losses, [0, 1, 1, 0], atol=0.02)


def products_in(jaxpr):
    for equation in jaxpr.eqns:
        if equation.primitive.name in ("dot_general", "conv_general_dilated"):
            yield equation
        for inner in jax.extend.core.jaxprs_in_params(equation.params):
            yield from products_in(inner)


def test_outputs_are_named_and_every_product_up_to_the_loss_has_full_precision():
    def run(frames, labels):
        inputs = NETWORK.preprocess(frames)[None]
        output, _ = NETWORK.build(filter_artifacts=True, long_range=True).init_with_output(
            jax.random.key(0), inputs
        )
        return output, NETWORK.loss(output, labels)

    frames, labels = np.zeros((64, 32, 32, 3)), Labels(np.zeros((1, 64)), np.zeros(1))
    traced, (output, loss) = jax.make_jaxpr(run, return_shape=True)(frames, labels)
    assert {name: value.shape for name, value in output._asdict().items()} == {
        "pulse": (1, 64),
        "round_pulses": (1, 2, 64),
        "log_posterior": (1, 2, len(RATES_BPM), 64),
        "unfiltered": (1, 10, 64),
        "beat_pulse": (1, 64),
    }
    assert loss.shape == (1,)
    precisions = [product.params["precision"] for product in products_in(traced.jaxpr)]
    assert len(precisions) > 100
    assert set(precisions) == {(jax.lax.Precision.HIGHEST,) * 2}


def patches_of(face, wall=0.0):
    """A front end's output in which the middle patches carry `face`, and all carry `wall`."""
    inputs = np.random.default_rng(0).normal(0, 0.3, (1, len(face), 64, 13))
    middle = np.pad(np.ones((6, 6)), 1).ravel()
    inputs[0, :, :, :6] += (np.outer(face, middle) + np.reshape(wall, (-1, 1)))[..., None]
    return np.float32(inputs)


@pytest.mark.parametrize("steps", [8, 56, 200])
def test_the_artifact_filter_leaves_plain_noise_nearly_as_it_is(steps):
    inputs = patches_of(np.zeros(steps))
    filtered, _ = compiled(ArtifactFilter().init_with_output)(jax.random.key(0), inputs)
    np.testing.assert_array_equal(filtered[..., 6:], inputs[..., 6:])
    assert np.std(filtered[..., :6] - inputs[..., :6]) < 0.15 * 0.3


def test_the_shipped_artifact_filter_takes_out_a_throb_thirty_times_the_pulse():
    times_s = np.arange(384) / 15
    pulse, throb = 0.5 * wave(1.9, times_s), 15 * wave(1.3, times_s)
    params = load_method().weights.variables["params"]["artifacts"]
    inputs = patches_of(pulse, throb)
    filtered = compiled(ArtifactFilter(long_range=True).apply)({"params": params}, inputs)
    before, after = (x[0, 64:-64, 27:29, 0].mean(-1) for x in (inputs, filtered))

    def kept(part):
        return (after @ part[64:-64]) / (before @ part[64:-64])

    assert kept(pulse) > 30 * abs(kept(throb))


def test_weights_with_the_artifact_filter_use_it_without_being_told():
    weights = load_method().weights
    frames = np.random.default_rng(0).random((64, 32, 32, 3), np.float32)
    told, untold = (
        jax.jit(lambda x, o=options: NETWORK.predict(weights.variables, x, o))(frames)
        for options in ({"filter_artifacts": True, "long_range": True}, None)
    )
    assert weights.options == {"filter_artifacts": True, "cautious": True, "long_range": True}
    np.testing.assert_array_equal(told, untold)


def test_a_steady_line_is_subtracted_from_a_pulse_that_wanders_across_its_rate():
    times_s = np.arange(768) / 15
    pulse = 0.5 * np.sin(2 * np.pi * 1.8 * times_s + 5 * np.sin(2 * np.pi * times_s / 25))
    line, noise = 15 * wave(1.8037, times_s), np.random.default_rng(0).normal(0, 0.3, 768)
    signals = np.broadcast_to(np.float32(pulse + line), (2, 8, 64, 768))
    references = np.float32([line + noise, noise])
    found, _ = compiled(SteadyLine(8).init_with_output)(jax.random.key(0), signals, references)
    assert np.corrcoef((signals - found)[0, 0, 0], pulse)[0, 1] > 0.75
    assert abs(found[1]).max() < 0.05  # With no line in the reference, nothing is taken.


def test_distant_agreement_does_not_see_the_present():
    pulse = wave(1.5, np.arange(256) / 15)
    brief = np.where(abs(np.arange(256) - 130) < 6, pulse, 0)
    patches = patch_features(patches_of(pulse))
    throughout, only_now = (
        distant_agreement(patches._replace(signals=x.reshape(1, -1, 4, 1, 1)), pulse[None])[0, 32]
        for x in (pulse, brief)
    )
    assert abs(only_now) < 1e-3 * throughout


def test_caution_changes_a_faint_pulse_and_leaves_training_alone():
    variables = load_method().weights.variables
    inputs = patches_of(0.03 * wave(1.5, np.arange(64) / 15))

    def pulses(train):
        return [
            jax.jit(lambda x, o=options: NETWORK.apply(variables, x, o, train=train).pulse)(inputs)
            for options in ({"cautious": True}, None)
        ]

    np.testing.assert_array_equal(*pulses(train=True))
    assert not np.allclose(*pulses(train=False), atol=1e-3)
