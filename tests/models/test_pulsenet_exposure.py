import dataclasses

import numpy as np
import pytest

from jaxppg._core.jit import compiled
from jaxppg.experiments.model import configured_weights
from jaxppg.experiments.sweeps import plan_runs
from jaxppg.methods.neural import NeuralMethod
from jaxppg.methods.registry import load_method
from jaxppg.models.pulsenet.exposure import log_exposure, with_linear_exposure
from jaxppg.video.frame import RGB_TO_STORED, STORED_TO_RGB

TIMES_S = np.arange(768) / 30
FACE = np.pad(np.ones((24, 24)), 4)[..., None]
PULSE = np.sin(2 * np.pi * 1.7 * TIMES_S)
HUNTING = 0.05 * np.sin(2 * np.pi * 0.31 * TIMES_S) + 0.04 * np.sin(2 * np.pi * 0.53 * TIMES_S + 1)


def scene(pulse, level=0 * TIMES_S, reach=FACE):
    """Crops of skin before a wall, with a pulse in the green of `reach`, at a log exposure."""
    texture = np.random.default_rng(0).uniform(0.95, 1.05, (32, 32, 1))
    still = texture * np.where(FACE, [0.62, 0.47, 0.41], [0.4, 0.42, 0.45])
    beating = still * (1 - pulse[:, None, None, None] * reach * [0.3, 1.0, 0.5])
    return np.float32(beating * np.exp(level)[:, None, None, None])


def rounded(frames):
    """As 8-bit luma and chroma hold them."""
    return np.float32(np.rint(frames @ RGB_TO_STORED.T) @ STORED_TO_RGB[:, :3].T)


def redness(frames):
    """The changes of the skin's colour, which a proportional exposure leaves alone."""
    red, green, _ = np.asarray(frames)[:, 8:24, 8:24].mean((1, 2)).reshape(-1, 2, 3).mean(1).T
    return np.diff(np.log(red / green))


def test_the_steps_that_rounding_makes_of_a_hunting_exposure_leave_the_colour():
    still = scene(0 * PULSE, HUNTING)
    frames = rounded(still) + (scene(0.001 * PULSE, HUNTING) - still)
    true = redness(scene(0.001 * PULSE))
    assert np.corrcoef(redness(frames), true)[0, 1] < 0.6
    mended = redness(compiled(with_linear_exposure)(frames))
    assert np.corrcoef(mended, true)[0, 1] > 0.8
    assert mended @ true / (true @ true) == pytest.approx(1, abs=0.15)


def test_the_exposure_is_found_without_the_pulse():
    level = compiled(log_exposure)(scene(0.01 * PULSE, HUNTING)[::2])
    assert np.std((level - HUNTING[::2])[30:-30]) < 0.002


@pytest.mark.parametrize("hz", [0.7, 1.7])
def test_a_strong_pulse_that_reaches_the_corners_is_not_taken_for_the_exposure(hz):
    frames = scene(0.04 * np.sin(2 * np.pi * hz * TIMES_S), reach=0.3 + 0.7 * FACE)
    np.testing.assert_array_equal(compiled(with_linear_exposure)(frames), frames)


@pytest.mark.parametrize("gain", [0.0, 0.05, 1.5])
def test_a_light_that_is_switched_leaves_the_pulse_before_it(gain):
    frames = scene(0.002 * PULSE) * np.float32(np.where(TIMES_S > 12, gain, 1))[:, None, None, None]
    mended = np.asarray(compiled(with_linear_exposure)(frames))
    assert np.isfinite(mended).all()
    assert np.corrcoef(redness(mended[:300]), redness(frames[:300]))[0, 1] > 0.9


def test_the_shipped_weights_use_it_and_are_as_before_under_a_steady_exposure():
    shipped = load_method()
    plain = NeuralMethod(dataclasses.replace(shipped.weights, normalization="original"))

    def difference(frames):
        first, second = (x.predict(frames, TIMES_S, TIMES_S >= 0).pulse for x in (shipped, plain))
        return np.std(first - second)

    assert difference(scene(0.004 * PULSE)) < 1e-3
    assert difference(rounded(scene(0.004 * PULSE, HUNTING))) > 0.05


@pytest.mark.parametrize(("given", "used"), [("", "linear_exposure"), ("original", "original")])
def test_training_from_the_shipped_weights_may_use_either_normalization(given, used):
    data = {"unseen": {"synth": "portraits", "split": "test"}}
    config = {"data": data, "test": ["unseen"], "start_from": "shipped", "baselines": ["start"]}
    (run,) = plan_runs(config, {"normalization": given})
    assert configured_weights(run.experiment).normalization == used
