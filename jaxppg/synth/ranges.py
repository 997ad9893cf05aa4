"""A config's ranges and shares: their checks on the host, and their form as data under `jit`."""

import dataclasses
import math
import types
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from jaxppg._core.errors import ConfigError

Range = tuple[float, float]


@jax.tree_util.register_pytree_node_class
class Ranges(types.SimpleNamespace):
    """A config's numbers as a pytree of arrays, under the names of its fields.

    Every config of one class gives the same shapes. So one compiled program serves them all, and
    several can be stacked and indexed.
    """

    @classmethod
    def of(cls, config: Any, **derived: Any) -> "Ranges":
        """Takes a config's floats and ranges. `derived` stands for its other fields."""
        names = [field.name for field in dataclasses.fields(config) if field.type in (float, Range)]
        values = {name: np.float32(getattr(config, name)) for name in names} | derived
        return cls(**jax.tree.map(np.asarray, values))

    def tree_flatten(self) -> tuple[tuple[Any, ...], tuple[str, ...]]:
        return tuple(vars(self).values()), tuple(vars(self))

    @classmethod
    def tree_unflatten(cls, names: tuple[str, ...], values: tuple[Any, ...]) -> "Ranges":
        return cls(**dict(zip(names, values, strict=True)))


def check_fields(config: Any, where: str, limits: Mapping[str, Range]) -> None:
    """Refuses values outside `limits`, shares outside 0 to 1, and ranges written backwards."""
    for field in dataclasses.fields(config):
        value = getattr(config, field.name)
        problem = f"Config field '{where}{field.name}' is {value}."
        if field.name in limits or field.name.endswith("_share"):
            least, most = limits.get(field.name, (0, 1))
            values = value if isinstance(value, tuple) else (value,)
            if not all(math.isfinite(item) and least <= item <= most for item in values):
                raise ConfigError(f"{problem} Give it values from {least} to {most}.")
        if field.type == Range and value[0] > value[1]:
            raise ConfigError(f"{problem} Put the lower value first.")
        if value == () and field.default:
            raise ConfigError(f"Config field '{where}{field.name}' is empty. Name at least one.")
