"""The network that an experiment trains, the weights it starts from, and its baselines."""

import dataclasses
import functools
from pathlib import Path
from typing import Any

import jax
import numpy as np
from flax.traverse_util import flatten_dict, unflatten_dict

from jaxppg._core.config import from_mapping
from jaxppg._core.errors import ConfigError
from jaxppg._core.files import shipped
from jaxppg._core.records import CropSpec
from jaxppg._core.tensor_files import is_safetensors
from jaxppg.experiments.config import Experiment
from jaxppg.methods.base import Method
from jaxppg.methods.registry import DEFAULT_METHOD, load_method
from jaxppg.models.io.checkpoints import load_checkpoint, weights_file
from jaxppg.models.io.weights import Weights, hashable
from jaxppg.models.network import Network
from jaxppg.models.registry import NETWORKS, get_network
from jaxppg.training.network_loss import initial_variables

OWN_BASELINES = ("trained", "pretrained", "start", "untrained")  # Of the experiment's network.
_LEAST_SHARE = 0.05  # Of another network's weights. A bias or two may match by chance.


def configured_weights(experiment: Experiment) -> Weights:
    """Returns the network as the config sets it, with the variables of `start_from` or None."""
    name = experiment.network or DEFAULT_METHOD
    get_network(name)
    if not experiment.start_from:
        return _with_settings(experiment, Weights(name, {}, None))
    files = _start_files(experiment)
    if not NETWORKS.is_built_in(name) and is_safetensors(files[0]):
        sources = [load_checkpoint(file) for file in files]
        if sources[0].network != name:
            return _transferred(experiment, sources)
    weights = _with_settings(experiment, load_checkpoint(files[0], experiment.network or None))
    stored, wanted = flatten_dict(weights.variables), _layers(weights)
    adds_layers = stored.keys() != wanted.keys()
    if any(x.shape != wanted.get(n) for n, x in stored.items()) or (
        adds_layers and not experiment.network_options
    ):
        raise ConfigError(
            f"The weights in '{experiment.start_from}' do not fit {weights.network} with this "
            "config's network_options, crop and chunk_frames. Leave those out, or 'start_from'."
        )
    return _completed(weights, stored, experiment.seed)


def checkpoint_files(experiment: Experiment) -> list[Path]:
    """Lists the weights files that the experiment starts from, or scores as baselines."""
    baselines = filter(None, (entry.partition("=")[2] for entry in experiment.baselines))
    return [*_start_files(experiment), *map(weights_file, baselines)]


def _start_files(experiment: Experiment) -> list[Path]:
    """For a user's network, "shipped" stands for every shipped network's weights."""
    if experiment.start_from != "shipped":
        return [weights_file(experiment.start_from)] if experiment.start_from else []
    name, data = experiment.network or DEFAULT_METHOD, shipped("data")
    if NETWORKS.is_built_in(name) or (data / f"{name}.safetensors").exists():
        return [weights_file(data / f"{name}.safetensors")]
    return [file for each in NETWORKS if (file := data / f"{each}.safetensors").exists()]


def _with_settings(experiment: Experiment, weights: Weights) -> Weights:
    """Returns `weights` with the config's options and input, once they are known to build."""
    network = weights.trained_network()
    changed = experiment.normalization not in ("", network.normalization)
    if weights.variables is not None and changed and not network.any_normalization:
        raise ConfigError(
            f"The weights in '{experiment.start_from}' were trained with the normalization "
            f"'{network.normalization}'. Leave out 'normalization', or 'start_from'."
        )
    crop = from_mapping(CropSpec, {**vars(network.crop), **experiment.crop}, where="crop")
    if not min(crop.height, crop.width, crop.scale) > 0:
        raise ConfigError(f"Config field 'crop' gives {crop}. Give it sizes above 0.")
    weights = dataclasses.replace(
        weights,
        options=hashable({**weights.options, **experiment.network_options}),
        crop=crop,
        normalization=experiment.normalization or network.normalization,
        chunk_frames=experiment.chunk_frames or network.chunk_frames,
    )
    _layers(weights)
    return weights


def _transferred(experiment: Experiment, sources: list[Weights]) -> Weights:
    """Gives a user's network the layers that match, from the source that has the most of them."""
    network = get_network(experiment.network)
    choices = []
    for source in sources:
        # What the user's network has in common with the source's is set as it was in training.
        base = get_network(source.network)
        shared = {
            name: getattr(source, name)
            for name in ("crop", "chunk_frames", "fps")
            if getattr(network, name) == getattr(base, name)
        }
        if (network.preprocess, network.normalizations) == (base.preprocess, base.normalizations):
            shared["normalization"] = source.normalization
        try:
            blank = _with_settings(
                experiment, Weights(network.name, source.options, None, **shared)
            )
        except ConfigError:  # Its module takes other options.
            blank = _with_settings(experiment, Weights(network.name, {}, None))
        stored, wanted = flatten_dict(source.variables), _layers(blank)
        # The source's module may be a part of the user's, under any name.
        for parent in sorted({path[1:end] for path in wanted for end in range(1, len(path))}):
            moved = {(path[0], *parent, *path[1:]): x for path, x in stored.items()}
            taken = {path: x for path, x in moved.items() if x.shape == wanted.get(path)}
            share = sum(x.size for x in taken.values()) / sum(x.size for x in stored.values())
            choices.append((share, source, blank, taken))
    share, source, blank, taken = max(choices, key=lambda choice: choice[0])
    if share < _LEAST_SHARE:
        raise ConfigError(
            f"The weights in '{experiment.start_from}' do not fit {network.name}: hardly any of "
            "their layers has the name and shape of one of its own. Leave out 'start_from'."
        )
    note = f"{len(taken)} of its {len(_layers(blank))} arrays come from {source.network}."
    metadata = {**source.metadata, "transfer": f"{network.name}: {note}"}
    return dataclasses.replace(_completed(blank, taken, experiment.seed), metadata=metadata)


def _completed(weights: Weights, stored: dict[tuple[str, ...], Any], seed: int) -> Weights:
    """Returns `weights` with the `stored` arrays, and any other layers untrained."""
    if stored.keys() != _layers(weights).keys():
        stored = flatten_dict(untrained(weights, seed).variables) | stored
    return dataclasses.replace(weights, variables=unflatten_dict(stored))


def _layers(weights: Weights) -> dict[tuple[str, ...], tuple[int, ...]]:
    """Returns the shape of each of the network's arrays, by its path."""
    return flatten_dict(_shapes(weights.trained_network(), tuple(sorted(weights.options.items()))))


def untrained(weights: Weights, seed: int) -> Weights:
    """Returns `weights` with newly initialised variables."""
    variables = _initial(weights.trained_network(), tuple(sorted(weights.options.items())), seed)
    return dataclasses.replace(weights, variables=variables, metadata={})


def outside_baseline(entry: str) -> Method:
    """Loads a baseline from "NAME" or "NAME=CHECKPOINT"."""
    name, _, checkpoint = entry.partition("=")
    return load_method(name, checkpoint or None)


def clear_caches() -> None:
    """Forgets what was traced. In a notebook, a network's code may change between two runs."""
    _initial.cache_clear()
    _shapes.cache_clear()


@functools.lru_cache(maxsize=2)
def _initial(network: Network, options: tuple[tuple[str, Any], ...], seed: int) -> Any:
    return initial_variables(network, dict(options), seed)


@functools.lru_cache(maxsize=32)
def _shapes(network: Network, options: tuple[tuple[str, Any], ...]) -> Any:
    if taken := {"dtype", "axis_name"} & dict(options).keys():
        raise ConfigError(
            f"The loop sets 'network_options.{taken.pop()}'. Leave it out; for bfloat16, set "
            "'train.bfloat16'."
        )
    multiple = network.frame_multiple
    if multiple and network.chunk_frames % multiple:
        raise ConfigError(
            f"Config field 'chunk_frames' is {network.chunk_frames}. "
            f"Give {network.name} a multiple of {multiple}."
        )
    try:
        return jax.tree.map(np.shape, dict(network.variable_shapes(**dict(options))))
    except (TypeError, ValueError, ZeroDivisionError) as error:
        raise ConfigError(
            f"{network.name} cannot be built: {error}. "
            "Check 'network_options', 'crop' and 'chunk_frames'."
        ) from error
