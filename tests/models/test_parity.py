"""Each network against the output of its original, through the checkpoint importer."""

import functools
from pathlib import Path
from unittest import mock

import jax
import numpy as np
import pytest
from models import reference

from jaxppg.models.io import torch_import
from jaxppg.models.io.checkpoints import load_checkpoint
from jaxppg.models.registry import get_network


def assert_matches(weights, x, expected, **options):
    assert weights.normalization == "original"
    module = get_network(weights.network).build(**weights.options, **options)
    with jax.default_matmul_precision("highest"):
        output = jax.jit(functools.partial(module.apply, train=False))(weights.variables, x)
    np.testing.assert_allclose(output[0], expected.ravel(), rtol=1e-4, atol=1e-4)


def imported(name):
    with mock.patch.object(torch_import, "read_state_dict", lambda _: reference.state_dict(name)):
        return torch_import.import_weights(Path("original.pth"), name)


SLOW = ("physnet", "deepphys", "efficientphys", "factorizephys", "physformer")


@pytest.mark.parametrize(
    "name", ["rtrppg", "tscan", *(pytest.param(name, marks=pytest.mark.slow) for name in SLOW)]
)
def test_output_matches_the_original(name):
    assert_matches(imported(name), reference.network_input(name), reference.outputs(name)["rppg"])


@pytest.mark.slow
def test_physformer_matches_on_a_short_clip():
    x, expected = reference.network_input("physformer"), reference.outputs("physformer")
    assert_matches(imported("physformer"), x[:, :32], expected["rppg_first32"])


@pytest.mark.slow
def test_factorizephys_matches_without_attention():
    x, expected = reference.network_input("factorizephys"), reference.outputs("factorizephys")
    assert_matches(imported("factorizephys"), x, expected["rppg_no_fsam"], attention=False)


def test_released_physnet_checkpoint_matches():
    path = reference.outside_file("data/checkpoints/PURE_PhysNet_DiffNormalized.pth")
    x, expected = reference.network_input("physnet"), reference.outputs("physnet-pure")
    assert_matches(load_checkpoint(path, "physnet"), x, expected["rppg"])
