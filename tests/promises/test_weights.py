"""A weights file of format 1, as release f0c5c4f wrote it, gives the pulse that it gave then."""

import gzip
import json
import runpy
from pathlib import Path

import jax
import numpy as np

import jaxppg
from jaxppg import models

FOLDER = Path(__file__).parent / "f0c5c4f" / "weights"


def test_old_weights_keep_their_raw_input_even_when_saved_again(tmp_path):
    old, new = tmp_path / "old.safetensors", tmp_path / "new.safetensors"
    old.write_bytes(gzip.decompress((FOLDER / "rtrppg.safetensors.gz").read_bytes()))
    video = runpy.run_path(str(FOLDER / "make.py"))["video"]()
    pulse = jaxppg.load_method(checkpoint=old).predict(*video).pulse
    np.testing.assert_allclose(pulse, json.loads((FOLDER / "pulse.json").read_bytes()), atol=1e-3)

    weights = models.load_weights(old)
    models.save_weights(new, weights)
    again = models.load_weights(new)
    assert (again.normalization, again.chunk_frames, again.metadata) == (
        "original",
        32,
        {"step": 7},
    )
    assert jax.tree.all(jax.tree.map(np.array_equal, weights.variables, again.variables))
    assert models.get_network("rtrppg").normalization == "temporal"


def test_the_pulsenet_that_the_release_shipped_gives_its_old_pulse():
    video = runpy.run_path(str(FOLDER / "make.py"))["face"]()
    pulse = jaxppg.load_method(checkpoint=FOLDER / "pulsenet.safetensors").predict(*video).pulse
    assert pulse.std() > 0.8
    np.testing.assert_allclose(
        pulse, json.loads((FOLDER / "pulsenet.json").read_bytes()), atol=2e-3
    )
