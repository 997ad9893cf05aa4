"""Finds the bare skin in a crop of a face. It needs no colour, so it works in NIR too.

The segmenter is a small U-Net on luma, in plain JAX so that the classical methods need no Flax.
"""

import functools
from pathlib import Path

import cv2
import jax
import jax.numpy as jnp
import numpy as np

from jaxppg._core import colour
from jaxppg._core.devices import on_cpu
from jaxppg._core.errors import CheckpointError
from jaxppg._core.files import shipped
from jaxppg._core.jit import compiled
from jaxppg._core.tensor_files import read_tensors, write_tensors
from jaxppg.models.cpu import planar

SIZE = 64
FORMAT_VERSION = 1
_FORMAT = {"format": "jaxppg-skin-segmenter", "version": str(FORMAT_VERSION)}
# Each 3×3 convolution's channels in and out. Blocks of 2×2 pixels go in and come out as channels.
_LAYERS = {
    "fine": (6, 20),
    "middle": (20, 24),
    "coarse": (24, 32),
    "context": (32, 24),
    "middle_up": (24, 20),
    "fine_up": (20, 4),
}

Parameters = dict[str, jax.Array]


def initial_parameters(key: jax.Array) -> Parameters:
    """Samples the segmenter's weights for the start of training."""
    parameters = {}
    for (name, (ins, outs)), own in zip(
        _LAYERS.items(), jax.random.split(key, len(_LAYERS)), strict=True
    ):
        parameters[f"{name}.kernel"] = jax.random.normal(own, (9 * ins, outs)) / np.sqrt(9 * ins)
        parameters[f"{name}.bias"] = jnp.zeros(outs)
    return parameters


def skin_logits(parameters: Parameters, luma: jax.Array) -> jax.Array:
    """Returns each pixel's logit of being skin, from luma [N, SIZE, SIZE] at any exposure."""

    def convolve(name: str, x: jax.Array) -> jax.Array:
        kernel = parameters[f"{name}.kernel"].reshape(3, 3, *_LAYERS[name])
        return planar.convolve(x, kernel, (1, 1), (1, 1)) + parameters[f"{name}.bias"]

    def layer(name: str, x: jax.Array) -> jax.Array:
        return jax.nn.relu(convolve(name, x))

    count, half = len(luma), SIZE // 2
    # Relative to the middle of the face, so that neither exposure nor skin type matters much.
    face = luma[:, 3 * SIZE // 8 : 5 * SIZE // 8, 5 * SIZE // 16 : 11 * SIZE // 16]
    contrast = 2.5 * jnp.log((luma + 1e-3) / (face.mean((1, 2), keepdims=True) + 1e-3) + 0.2) - 0.45
    blocks = contrast.reshape(count, half, 2, half, 2).swapaxes(2, 3).reshape(count, half, half, 4)
    place = np.stack(np.meshgrid(*[np.linspace(-1.5, 1.5, half, dtype=np.float32)] * 2), -1)
    fine = layer("fine", jnp.concatenate([blocks, jnp.tile(place, (count, 1, 1, 1))], -1))
    middle = layer("middle", _halved(fine))
    context = layer("context", layer("coarse", _halved(middle)))
    blocks = convolve("fine_up", fine + _doubled(layer("middle_up", middle + _doubled(context))))
    return blocks.reshape(count, half, half, 2, 2).swapaxes(2, 3).reshape(luma.shape)


def save_parameters(path: Path, parameters: Parameters) -> None:
    """Writes the segmenter's weights as a safetensors file."""
    write_tensors(path, parameters, _FORMAT)


def load_parameters(path: Path) -> Parameters:
    """Reads the weights that `save_parameters` wrote."""
    remedy = "Install jaxppg again."
    try:
        arrays, metadata = read_tensors(path)
    except (OSError, CheckpointError) as error:
        raise CheckpointError(f"The skin segmenter {path} cannot be read. {remedy}") from error
    if metadata != _FORMAT:
        raise CheckpointError(
            f"{path} is not a skin segmenter of version {FORMAT_VERSION}. {remedy}"
        )
    return jax.device_put(arrays)


def _halved(x: jax.Array) -> jax.Array:
    count, height, width, channels = x.shape
    return x.reshape(count, height // 2, 2, width // 2, 2, channels).mean((2, 4))


def _doubled(x: jax.Array) -> jax.Array:
    return x.repeat(2, 1).repeat(2, 2)


def skin_mask(pixels: np.ndarray) -> np.ndarray:
    """Finds the bare skin in a crop of a face.

    Eyes, brows, hair, beards and the frames of glasses are left out. Lips and the neck are skin.

    Args:
        pixels: An aligned or a box crop, [H, W, 3] RGB in [0, 1].

    Returns:
        Each pixel's chance of being skin, [H, W].
    """
    luma = colour.luma(np.asarray(pixels, np.float32))
    small = _resized(luma, SIZE, SIZE)
    with on_cpu():
        logits = np.asarray(compiled(skin_logits)(_shipped_parameters(), small[None]))[0]
    return 0.5 + 0.5 * np.tanh(_resized(logits, *luma.shape) / 2)


@functools.cache
def _shipped_parameters() -> Parameters:
    return load_parameters(shipped("data") / "skin_segmenter.safetensors")


def _resized(plane: np.ndarray, height: int, width: int) -> np.ndarray:
    how = cv2.INTER_AREA if height * width < plane.size else cv2.INTER_LINEAR
    return cv2.resize(plane, (width, height), interpolation=how)
