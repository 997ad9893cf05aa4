"""The network that an experiment trains, the weights it starts from, and its baselines."""

import dataclasses
import functools
from typing import Any

import jax
import numpy as np
from flax.traverse_util import flatten_dict, unflatten_dict

from jaxppg._core.config import from_mapping
from jaxppg._core.errors import ConfigError
from jaxppg._core.files import shipped
from jaxppg._core.records import CropSpec
from jaxppg.experiments.config import Experiment
from jaxppg.methods.base import Method
from jaxppg.methods.registry import DEFAULT_METHOD, load_method
from jaxppg.models.io.checkpoints import load_checkpoint
from jaxppg.models.io.weights import Weights, hashable
from jaxppg.models.network import Network
from jaxppg.models.registry import get_network
from jaxppg.training.network_loss import initial_variables

OWN_BASELINES = ("trained", "pretrained", "start", "untrained")  # Of the experiment's network.


def configured_weights(experiment: Experiment) -> Weights:
    """Returns the network as the config sets it, with the variables of `start_from` or None."""
    name = experiment.network or DEFAULT_METHOD
    get_network(name)
    if experiment.start_from == "shipped":
        weights = load_checkpoint(shipped("data") / f"{name}.safetensors", name)
    elif experiment.start_from:
        weights = load_checkpoint(experiment.start_from, experiment.network or None)
    else:
        weights = Weights(name, {}, None)
    network = weights.trained_network()
    changed = experiment.normalization not in ("", network.normalization)
    if experiment.start_from and changed and not network.any_normalization:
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
    shapes = _shapes(weights.trained_network(), tuple(sorted(weights.options.items())))
    if weights.variables is None or shapes == jax.tree.map(np.shape, weights.variables):
        return weights
    stored, wanted = flatten_dict(weights.variables), flatten_dict(shapes)
    if not experiment.network_options or any(x.shape != wanted.get(n) for n, x in stored.items()):
        raise ConfigError(
            f"The weights in '{experiment.start_from}' do not fit {weights.network} with this "
            "config's network_options, crop and chunk_frames. Leave those out, or 'start_from'."
        )
    # The options add layers, which start untrained.
    fresh = flatten_dict(untrained(weights, experiment.seed).variables)
    return dataclasses.replace(weights, variables=unflatten_dict(fresh | stored))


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
