"""Our weights file: safetensors, with the network's name and its input's form in the header.

Format 2 adds `normalization` to the header. Weights of format 1 have the "original" one.
"""

import dataclasses
import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from flax import traverse_util
from flax.core import FrozenDict

from jaxppg._core import outputs
from jaxppg._core.config import from_mapping
from jaxppg._core.errors import CheckpointError, ConfigError
from jaxppg._core.files import local_path
from jaxppg._core.records import CropSpec
from jaxppg._core.tensor_files import TensorFormat, damaged
from jaxppg.models.network import ORIGINAL, Network
from jaxppg.models.registry import get_network, network_names

FORMAT_VERSION = 2
_FORMAT = TensorFormat(
    name="weights",
    key="jaxppg",
    version=FORMAT_VERSION,
    foreign="was not written by jaxppg. Give a run's weights, or a PyTorch .pth file.",
)
# These say how a run computed, not what the network is.
_RUN_OPTIONS = ("dtype", "axis_name")


@dataclasses.dataclass(frozen=True)
class Weights:
    """A trained network. Its last four fields are None where they are the network's own.

    Attributes:
        network: The network's name.
        options: JSON values for `Network.build`.
        variables: Flax collections: `params`, and `batch_stats` where there are any.
        metadata: JSON values that say where the weights came from.
        crop: The crop that it was trained on.
        chunk_frames: The chunk length that it was trained on.
        fps: The frame rate that it was trained on.
        normalization: The name of the preprocessing that it was trained with.
    """

    network: str
    options: dict[str, Any]
    variables: Any
    metadata: dict[str, Any] = dataclasses.field(default_factory=dict)
    crop: CropSpec | None = None
    chunk_frames: int | None = None
    fps: float | None = None
    normalization: str | None = None

    def trained_network(self) -> Network:
        """Returns the network, set to the input that these weights were trained on."""
        network = get_network(self.network).with_normalization(self.normalization)
        return dataclasses.replace(
            network,
            crop=self.crop or network.crop,
            chunk_frames=self.chunk_frames or network.chunk_frames,
            fps=self.fps or network.fps,
        )


@dataclasses.dataclass(frozen=True)
class _Header:
    version: int
    network: str
    options: dict[str, Any]
    crop: CropSpec
    chunk_frames: int
    fps: float
    metadata: dict[str, Any]
    normalization: str = ORIGINAL

    def __post_init__(self) -> None:
        if not min(self.chunk_frames, self.fps, self.crop.height, self.crop.width) > 0:
            raise ValueError("its crop, chunk length and frame rate must be positive")


def interpolate_weights(
    start: Weights, tuned: Weights, share: float = 0.5, *, whole: Sequence[str] = ()
) -> Weights:
    """Returns weights part of the way from where fine-tuning started to where it ended.

    They keep much of the gain, and lose less on other kinds of video (Wortsman et al., 2022).

    Args:
        start: The weights before fine-tuning.
        tuned: The weights after it. Layers that `start` lacks are kept as they are.
        share: From 0, for `start`, to 1, for `tuned`.
        whole: Layers whose names contain any of these are kept as in `tuned`.
    """
    if not 0 <= share <= 1:
        raise ConfigError(f"The share is {share}. Give one from 0 to 1.")
    old, new = (traverse_util.flatten_dict(each.variables, sep="/") for each in (start, tuned))
    if any(name not in new or np.shape(x) != np.shape(new[name]) for name, x in old.items()):
        raise CheckpointError("The weights have other layers. Give a run, and its start.")
    for name, values in old.items():
        if not any(part in name for part in whole):
            new[name] = np.asarray(values + share * (new[name] - values), values.dtype)
    variables = traverse_util.unflatten_dict(new, sep="/")
    return dataclasses.replace(
        tuned, variables=variables, metadata={**tuned.metadata, "share": share}
    )


def save_weights(path: str | os.PathLike[str], weights: Weights) -> None:
    """Writes `weights` to a safetensors file, atomically.

    Args:
        path: The file, usually ending in .safetensors.
        weights: Their network must be built in, or registered.

    Raises:
        OutputError: `path` holds something other than jaxppg's weights, or is a run's result.
    """
    outputs.check_file(local_path(path), outputs.WEIGHTS)
    network = weights.trained_network()
    header = _Header(
        version=FORMAT_VERSION,
        network=weights.network,
        options={key: value for key, value in weights.options.items() if key not in _RUN_OPTIONS},
        crop=network.crop,
        chunk_frames=network.chunk_frames,
        fps=network.fps,
        metadata=dict(weights.metadata),
        normalization=network.normalization,
    )
    arrays = traverse_util.flatten_dict(weights.variables, sep="/")
    _FORMAT.write(local_path(path), arrays, dataclasses.asdict(header))


def load_weights(path: str | os.PathLike[str]) -> Weights:
    """Reads a file that `save_weights` wrote. It runs no code from the file.

    Args:
        path: The file. Its network must be built in, or registered.

    Returns:
        The variables, with the crop and preprocessing that they were trained on.

    Raises:
        CheckpointError: The file is missing, damaged, or for an unknown network.
    """
    file = local_path(path)
    if not file.is_file():
        raise CheckpointError(f"There is no weights file at {file}. Check the path.")
    arrays, fields = _FORMAT.read(file)
    try:
        header = from_mapping(_Header, fields)
        variables = traverse_util.unflatten_dict(arrays, sep="/")
    except (ValueError, TypeError) as error:
        raise damaged(file, error) from error
    if header.network not in network_names():
        raise CheckpointError(
            f"{file} is for the network {header.network!r}, which this jaxppg does not have. "
            "A weights file holds no code. If the network is your own, define it in Python and "
            f"call jaxppg.models.register(jaxppg.models.Network(name={header.network!r}, ...)) "
            "before you load the weights. Otherwise use the version of jaxppg that trained it."
        )
    network = get_network(header.network)
    if header.normalization not in {network.normalization, *dict(network.normalizations)}:
        raise CheckpointError(
            f"{file} was trained with the normalization {header.normalization!r}, which "
            f"{network.name} does not have here. Use the version of the network that trained it."
        )
    if not all(np.isfinite(array).all() for array in arrays.values()):
        raise CheckpointError(
            f"{file} holds weights that are not finite. Train again with a lower learning rate."
        )
    return Weights(
        network=header.network,
        options=hashable(header.options),
        variables=variables,
        metadata=header.metadata,
        crop=header.crop,
        chunk_frames=header.chunk_frames,
        fps=header.fps,
        normalization=header.normalization,
    )


def hashable(options: Mapping[str, Any]) -> dict[str, Any]:
    """Returns `options` with lists as tuples, since a Flax module must be hashable."""

    def freeze(value: Any) -> Any:
        if isinstance(value, Mapping):
            return FrozenDict(hashable(value))
        return tuple(map(freeze, value)) if isinstance(value, list | tuple) else value

    return {key: freeze(value) for key, value in options.items()}
