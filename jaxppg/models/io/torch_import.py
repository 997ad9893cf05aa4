"""Turns a PyTorch checkpoint, such as one of rPPG-Toolbox's, into our weights."""

import dataclasses
import functools
import re
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
from flax import traverse_util

from jaxppg._core.errors import CheckpointError
from jaxppg.models.io.torch_file import LEAF_NAMES, read_state_dict
from jaxppg.models.io.weights import Weights
from jaxppg.models.network import ORIGINAL, Network
from jaxppg.models.registry import get_network, network_names

State = Mapping[str, np.ndarray]

# rPPG-Toolbox's other frame sizes. Only a dense layer's width can betray one.
_OTHER_SIDES = (36, 96, 128)


class _Fit(NamedTuple):
    weights: Weights | None
    faults: list[str]
    named: bool = False  # Whether the file has all of the network's layers, of whatever shape.


def import_weights(path: Path, network: str | None = None) -> Weights:
    """Returns the file's weights for `network`, or else for the one network that they fit."""
    state = read_state_dict(path)
    if network is not None:
        if get_network(network).torch_names is None:
            raise CheckpointError(
                f"{path} is a PyTorch file, and {network} has no PyTorch original. {_advice(state)}"
            )
        fit = _fit_any_size(get_network(network), state)
        if fit.weights is None:
            more = f", and {len(fit.faults) - 3} more" * (len(fit.faults) > 3)
            raise CheckpointError(
                f"{path} does not fit {network}: {'; '.join(fit.faults[:3])}{more}. "
                + _advice(state)
            )
        weights = fit.weights
    else:
        fitting = _all_that_fit(state)
        if len(fitting) != 1:
            raise CheckpointError(f"The network in {path} is unclear. {_advice(state)}")
        weights = fitting[0]
    return dataclasses.replace(weights, metadata={"imported_from": path.name})


def _advice(state: State) -> str:
    names = [weights.network for weights in _all_that_fit(state)]
    if not names:
        importable = [name for name in network_names() if get_network(name).torch_names]
        return (
            f"Its tensors, which begin with '{next(iter(state))}', fit none of the networks that "
            f"jaxppg imports. Give a checkpoint of one of these: {', '.join(importable)}."
        )
    flags = " or ".join(f"--method {name}" for name in names)
    return f"It holds weights for {' or '.join(names)}: use {flags}."


def _all_that_fit(state: State) -> list[Weights]:
    networks = [network for network in map(get_network, network_names()) if network.torch_names]
    # Tracing every network for its shapes takes seconds, so those that the keys hint at go first.
    for candidates in ([each for each in networks if _keys_hint_at(each, state)], networks):
        fits = [_fit_any_size(network, state).weights for network in candidates]
        if fitting := [weights for weights in fits if weights]:
            return fitting
    return []


def _keys_hint_at(network: Network, state: State) -> bool:
    """Whether the keys hold every word that the network's renaming writes."""
    keys, written = " ".join(state), " ".join(name for _, name in network.torch_names or ())
    return all(word in keys for word in re.findall(r"[A-Za-z]+", written))


def _fit_any_size(network: Network, state: State) -> _Fit:
    usual = _fit(network, state)
    if usual.weights is None and usual.named:
        for side in _OTHER_SIDES:
            crop = dataclasses.replace(network.crop, height=side, width=side)
            if (other := _fit(dataclasses.replace(network, crop=crop), state)).weights:
                return other
    return usual


def _fit(network: Network, state: State) -> _Fit:
    shapes = _shapes(network)
    paths = {_torch_key(network, path): path for path in shapes}
    state = _section(state, next(iter(paths)))
    scalars = {key: option for key, option in network.torch_options if key in state}
    missing = [f"it lacks '{key}'" for key in paths if key not in state]
    faults, variables = [*missing], {}
    for key, array in state.items():
        if key in paths:
            path = paths[key]
            converted, shape = _to_flax_layout(array, path[-1]), shapes[path]
            if _without_ones(converted.shape) != _without_ones(shape):
                faults.append(f"'{key}' has the wrong shape, {list(array.shape)}")
            elif not np.isfinite(converted).all():
                faults.append(f"'{key}' is not finite")
            else:
                variables[path] = converted.reshape(shape)
        elif key not in scalars and not key.endswith("num_batches_tracked"):
            faults.append(f"it has no use for '{key}'")
    if faults:
        return _Fit(None, faults, named=not missing)
    options = {option: float(state[key].mean()) for key, option in scalars.items()}
    nested = traverse_util.unflatten_dict(variables)
    return _Fit(
        Weights(network.name, options, nested, crop=network.crop, normalization=ORIGINAL), []
    )


@functools.cache
def _shapes(network: Network) -> dict[tuple[str, ...], tuple[int, ...]]:
    """Each variable's shape by its path, with the parameters before the statistics."""
    collections = dict(sorted(network.variable_shapes().items(), reverse=True))
    return {path: leaf.shape for path, leaf in traverse_util.flatten_dict(collections).items()}


def _torch_key(network: Network, path: tuple[str, ...]) -> str:
    _collection, *layers, leaf = path
    name = ".".join(layers)
    for pattern, replacement in network.torch_names or ():
        name = re.sub(pattern, replacement, name)
    return f"{name}.{LEAF_NAMES.get(leaf, leaf)}"


def _section(state: State, known_key: str) -> State:
    """The part that holds `known_key`, in a file that also has an optimiser's state or the like."""
    full = next((key for key in state if f".{key}".endswith(f".{known_key}")), known_key)
    prefix = full.removesuffix(known_key)
    return {key.removeprefix(prefix): state[key] for key in state if key.startswith(prefix)}


def _to_flax_layout(array: np.ndarray, leaf: str) -> np.ndarray:
    array = array.astype(np.float32)
    if array.ndim < 2:
        return array
    taps = tuple(range(2, array.ndim))
    if leaf == "transposed_kernel":  # [in, out, *taps]
        return np.flip(array, taps).transpose(*taps, 0, 1).copy()
    return array.transpose(*taps, 1, 0).copy()  # [out, in, *taps]


def _without_ones(shape: tuple[int, ...]) -> list[int]:
    """Our 2D convolutions are 3D ones a frame long, and some of size 1 are dense layers."""
    return [size for size in shape if size != 1]
