import json

import numpy as np
import pytest
import safetensors
import safetensors.numpy

from jaxppg._core.errors import CheckpointError
from jaxppg._core.records import CropSpec
from jaxppg.models.io.weights import Weights, interpolate_weights, load_weights, save_weights

KERNEL = np.arange(6, dtype=np.float32).reshape(2, 3).T  # Not in C order.


@pytest.fixture
def path(tmp_path):
    variables = {"params": {"layer": {"kernel": KERNEL}}, "batch_stats": {"mean": np.float32(2)}}
    options = {"widths": (1, 2), "dtype": np.float16}
    weights = Weights("physnet", options, variables, {"step": np.int32(3)}, CropSpec(36, 36), 64)
    save_weights(tmp_path / "weights.safetensors", weights)
    return tmp_path / "weights.safetensors"


def test_weights_come_back_with_their_input_form(path):
    weights = load_weights(path)
    np.testing.assert_array_equal(weights.variables["params"]["layer"]["kernel"], KERNEL)
    assert weights.variables["batch_stats"]["mean"].shape == ()
    assert (weights.options, weights.metadata) == ({"widths": (1, 2)}, {"step": 3})
    network = weights.trained_network()
    assert (network.crop, network.chunk_frames, network.fps) == (CropSpec(36, 36), 64, 30.0)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"version": 3}, "format 3.*Upgrade"),
        ({"network": "os.path"}, "does not have"),
        ({"normalization": "other"}, "normalization 'other'"),
        ({"chunk_frames": 0}, "damaged"),
        ({"crop": "wide"}, "damaged"),
    ],
)
def test_a_strange_header_is_refused(path, change, words):
    with safetensors.safe_open(path, "numpy") as file:
        header = json.loads(file.metadata()["jaxppg"]) | change
    safetensors.numpy.save_file({"a": np.ones(1)}, path, {"jaxppg": json.dumps(header)})
    with pytest.raises(CheckpointError, match=words):
        load_weights(path)


@pytest.mark.parametrize(("given", "stored"), [(None, "temporal"), ("original", "original")])
def test_the_normalization_is_stored_with_the_weights(path, given, stored):
    save_weights(path, Weights("rtrppg", {}, {"params": {"a": KERNEL}}, normalization=given))
    network = load_weights(path).trained_network()
    assert network.normalization == stored
    assert network.preprocess is dict(network.normalizations)[stored]


def test_cut_foreign_and_diverged_files_are_refused(path):
    path.write_bytes(path.read_bytes()[:-5])
    with pytest.raises(CheckpointError, match="damaged"):
        load_weights(path)
    safetensors.numpy.save_file({"a": np.ones(1)}, path)
    with pytest.raises(CheckpointError, match="not written by jaxppg"):
        load_weights(path)
    path.unlink()
    save_weights(path, Weights("physnet", {}, {"params": {"a": np.full(1, np.nan)}}))
    with pytest.raises(CheckpointError, match="not finite"):
        load_weights(path)


def test_interpolation_goes_part_of_the_way_but_keeps_new_layers_and_those_named():
    def weights(value, *names):
        return Weights("rtrppg", {}, {"params": {name: np.full(2, value, "f") for name in names}})

    start, tuned = weights(1, "a", "b"), weights(5, "a", "b", "c")
    mixed = interpolate_weights(start, tuned, 0.25, whole=["params/b"]).variables["params"]
    assert {name: values[0] for name, values in mixed.items()} == {"a": 2, "b": 5, "c": 5}
    with pytest.raises(CheckpointError, match="other layers"):
        interpolate_weights(tuned, start)
