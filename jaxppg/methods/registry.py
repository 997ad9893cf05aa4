"""Methods by name, with their weights. Nothing heavy is imported until one is loaded."""

import contextlib
import copy
import os
from typing import TypeVar

from jaxppg._core.config import unknown_name
from jaxppg._core.errors import ConfigError
from jaxppg._core.files import shipped
from jaxppg.methods.base import Method
from jaxppg.methods.classical.registry import METHODS, Classical
from jaxppg.models.registry import NETWORKS

DEFAULT_METHOD = "pulsenet"

Entry = TypeVar("Entry", bound=Method | type[Method] | Classical)


def register(method: Entry, *, name: str | None = None, replace: bool = False) -> Entry:
    """Makes a method usable by name: in `estimate`, `evaluate` and a config's `baselines`.

    It also works as a decorator of a class. For a network, use `jaxppg.models.register`.

    Args:
        method: A `Method`, a subclass of it that takes no arguments, or a `Classical`.
        name: By default it is the method's `name`, or the name of a `Classical`'s function.
        replace: Whether it may take the place of a built-in classical method.

    Returns:
        `method`.
    """
    if isinstance(method, Classical):
        name = name or getattr(method.extract, "__name__", None)
    elif isinstance(method, Method) or (isinstance(method, type) and issubclass(method, Method)):
        name = name or getattr(method, "name", None)
    else:
        raise ConfigError(
            f"register takes a Method or a Classical, and got {method!r}. Wrap a function of the "
            "skin's colour, as in methods.register(methods.Classical(function), name='mine')."
        )
    if name is None:
        raise ConfigError(f"{method!r} has no name. Give register one, as in name='mine'.")
    if name in NETWORKS:
        raise ConfigError(f"'{name}' is the name of a network. Choose another name.")
    METHODS.register(name, method, replace=replace)
    return method


def unregister(name: str) -> None:
    """Undoes `register`."""
    METHODS.unregister(name)


def method_names() -> list[str]:
    """Returns the names of all networks, and then of the methods that need no weights."""
    return list(dict.fromkeys([*NETWORKS, *METHODS]))


def load_method(
    name: str | None = None, checkpoint: str | os.PathLike[str] | None = None, *, cpu: bool = False
) -> Method:
    """Loads a network with its weights, or a method that has none.

    Args:
        name: One of `method_names()`. By default it is the checkpoint's network, or else pulsenet.
        checkpoint: Our weights file, a run's folder, or a PyTorch file such as rPPG-Toolbox's.
        cpu: Runs a network on the CPU, where it starts soonest, and not on JAX's default device.

    Returns:
        A method that is ready to predict.
    """
    if name is not None:
        name = _known_name(name)
    if name is not None and name in METHODS:
        if checkpoint is None:
            return _without_weights(name)
        if name not in NETWORKS:
            raise ConfigError(f"{name} has no weights. Leave out the checkpoint, or the method.")
    is_shipped = checkpoint is None
    if checkpoint is None:
        name = name or DEFAULT_METHOD
        checkpoint = shipped("data") / f"{name}.safetensors"
        if name != DEFAULT_METHOD and not (NETWORKS.is_built_in(name) and checkpoint.is_file()):
            raise ConfigError(
                f"jaxppg ships no weights for {name}. Give --checkpoint a run's folder or a .pth "
                f"file, or use {DEFAULT_METHOD}, the default method."
            )
    from jaxppg._core.devices import on_cpu
    from jaxppg.methods.neural import NeuralMethod
    from jaxppg.models.io.checkpoints import load_checkpoint

    with on_cpu() if cpu else contextlib.nullcontext():
        method = NeuralMethod(load_checkpoint(checkpoint, name))
    method.is_shipped = is_shipped
    return method


def _without_weights(name: str) -> Method:
    entry = METHODS[name]
    if isinstance(entry, Classical):
        from jaxppg.methods.classical.method import ClassicalMethod

        return ClassicalMethod(name)
    method = entry() if isinstance(entry, type) else copy.copy(entry)
    method.name = name
    return method


def _known_name(name: str) -> str:
    def plain(text: str) -> str:  # Papers write TS-CAN and X-iPPGNet.
        return text.lower().replace("-", "").replace("_", "")

    names = method_names()
    alike = [known for known in names if plain(known) == plain(name)]
    if not alike:
        raise unknown_name("method", name, names)
    return name if name in alike else alike[0]
