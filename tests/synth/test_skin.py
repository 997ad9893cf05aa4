import jax
import numpy as np
import pytest

from jaxppg.synth import skin

TYPES = np.arange(1, 7, dtype=np.float32)


@pytest.fixture(scope="module")
def model():
    @jax.jit
    def evaluate():
        melanin = skin.melanin_for(TYPES)
        colours = skin.albedo(melanin)
        return {
            "types": skin.skin_type_of(melanin),
            "rgb": colours,
            "flushed": skin.albedo(melanin, 1.3),
            "nir": skin.albedo(melanin, nir=True),
            "gain": skin.pulse_gain(melanin),
            "nir_gain": skin.pulse_gain(melanin, nir=True),
            "presets": {
                name: skin.pulse_gain(melanin[1], weights=weights)
                for name, weights in skin.CHANNEL_WEIGHTS.items()
            },
            "estimated": skin.skin_type_of(skin.estimate_melanin(colours * 1.1)),
        }

    return jax.device_get(evaluate())


def test_types_survive_the_trip_through_melanin_and_through_a_photograph(model):
    np.testing.assert_array_equal(model["types"], TYPES)
    np.testing.assert_array_equal(model["estimated"], TYPES)


def test_melanin_darkens_skin_and_weakens_its_pulse(model):
    for name in ("rgb", "nir", "gain", "nir_gain"):
        assert (np.diff(model[name], axis=0) < 0).all(), name


def test_more_blood_is_darker_and_most_of_all_in_green(model):
    change = model["flushed"] / model["rgb"]
    assert (change < 1).all()
    assert (change.argmin(-1) == 1).all()


def test_nir_has_a_weaker_pulse_and_minds_melanin_less(model):
    assert (model["nir_gain"][:, 1] < model["gain"][:, 1]).all()
    assert model["nir"][-1, 0] / model["nir"][0, 0] > 3 * model["rgb"][-1, 1] / model["rgb"][0, 1]


@pytest.mark.parametrize("name", skin.CHANNEL_WEIGHTS)
def test_type_two_has_each_papers_channel_ratios(model, name):
    weights = np.array(skin.CHANNEL_WEIGHTS[name])
    np.testing.assert_allclose(model["presets"][name], weights / weights[1], rtol=1e-5)


@pytest.mark.parametrize("nir", [False, True])
def test_the_fitted_model_weakens_dark_skins_pulse_and_raises_none(nir):
    melanin = skin.melanin_for(TYPES)
    kept = np.asarray(skin.pulse_gain(melanin, nir, model="fitted") / skin.pulse_gain(melanin, nir))
    np.testing.assert_allclose(kept[:2], 1, rtol=1e-6)
    assert (np.diff(kept[1:], axis=0) < 0).all()
    np.testing.assert_allclose(kept[-1], 0.72 if nir else 0.24, atol=0.01)
