"""Configs: their files, overrides by dotted path or by flag, and their frozen dataclasses."""

import ast
import contextlib
import copy
import dataclasses
import difflib
import runpy
import types
import typing
from collections.abc import Iterable, Mapping, MutableMapping, Sequence
from pathlib import Path
from typing import Any, Literal, TypeVar

from jaxppg._core.errors import ConfigError, JaxppgError
from jaxppg._core.files import local_path, shipped

T = TypeVar("T")

_FLAG_PREFIX = "--config."
_FLAG_WORDS = {"true": True, "false": False, "none": None, "null": None}


def unknown_name(kind: str, name: str, known: Iterable[str]) -> ConfigError:
    """Returns the error for a misspelt name, which suggests the nearest one or lists them all."""
    choices = sorted(known)
    near = difflib.get_close_matches(name.rsplit(".", 1)[-1].lower(), choices, n=1)
    remedy = f"Did you mean '{near[0]}'?" if near else f"Choose from: {', '.join(choices)}."
    return ConfigError(f"Unknown {kind} '{name}'. {remedy}")


def from_mapping(cls: type[T], values: Mapping[str, Any], *, where: str = "") -> T:
    """Builds dataclass `cls`, refusing unknown fields and values of the wrong type."""
    hints = typing.get_type_hints(cls)
    prefix = f"{where}." if where else ""
    for name in values:
        if name not in hints:
            raise unknown_name("config field", prefix + name, hints)
    for field in dataclasses.fields(cls):  # type: ignore[arg-type]
        required = field.default is field.default_factory is dataclasses.MISSING
        if required and field.name not in values:
            raise ConfigError(f"Config field '{prefix}{field.name}' is missing. Give it a value.")
    return cls(**{name: _convert(hints[name], values[name], prefix + name) for name in values})


def _convert(hint: Any, value: Any, where: str) -> Any:
    origin, options = typing.get_origin(hint), typing.get_args(hint)
    if hasattr(value, "to_dict"):
        value = value.to_dict()
    if hint is Any:
        return value
    if origin in (types.UnionType, typing.Union):
        return _convert_union(options, value, where)
    if origin is Literal:
        if value not in options:
            raise unknown_name(f"value for '{where}':", str(value), map(str, options))
        return value
    if origin is tuple and isinstance(value, list | tuple):
        items = options[:1] * len(value) if options[-1] is ... else options
        if len(items) == len(value):
            return tuple(_convert(h, v, where) for h, v in zip(items, value, strict=True))
    elif origin in (dict, Mapping) and isinstance(value, Mapping):
        return {key: _convert(options[1], item, f"{where}.{key}") for key, item in value.items()}
    elif isinstance(hint, type) and origin is None:
        if dataclasses.is_dataclass(hint) and isinstance(value, Mapping):
            return from_mapping(hint, value, where=where)
        if hint is float and type(value) is int:
            return float(value)
        if isinstance(value, hint) and (hint is bool or not isinstance(value, bool)):
            return value
    wanted = hint.__name__ if origin is None else str(hint)
    raise ConfigError(f"Config field '{where}' is {value!r}. Give it a value of type {wanted}.")


def _convert_union(options: tuple[Any, ...], value: Any, where: str) -> Any:
    errors = []
    for option in options:
        try:
            return _convert(option, value, where)
        except ConfigError as error:
            errors.append(error)
    raise errors[0]


def config_names(folder: str = "") -> list[str]:
    """Lists the shipped configs in a folder of `configs`."""
    return sorted(_shipped_configs(folder))


def _shipped_configs(folder: str) -> dict[str, Path]:
    """The subfolders of a named folder only sort its files, and are no part of their names."""
    files = (shipped("configs") / folder).glob("**/*.py" if folder else "*.py")
    return {path.stem: path for path in files if not path.stem.startswith("_")}


def find_config(name: str, folder: str = "") -> Path:
    """Returns the file that a path, or a shipped config's name, stands for."""
    path = local_path(name)
    if path.is_file():
        return path
    named = _shipped_configs(folder).get(name, shipped("configs") / folder / f"{name}.py")
    if named.is_file():
        return named
    if path.suffix:
        raise ConfigError(f"There is no config file at {name}. Check the path.")
    raise unknown_name("config", name, config_names(folder))


def load_config(name: str, folder: str = "") -> Any:
    """Runs a config file, and returns the config as the file wrote it.

    A shipped config comes as a plain dict, without the defaults that `jaxppg.get_config` adds.

    Args:
        name: A path, or a shipped config's name. In `name:text`, the file's `get_config`
            receives the text.
        folder: The folder of `configs` that holds shipped names, such as "synth".
    """
    if name.partition(":")[2].startswith("//"):  # An address, and not `pulsenet:/photos`.
        local_path(name)
    stem, colon, argument = name.rpartition(":")
    if argument.startswith("//") or (len(stem) > 3 and stem[-2] == ":"):
        # The text is an address or a Windows path, which has a colon of its own.
        stem, colon, scheme = stem.rpartition(":")
        argument = f"{scheme}:{argument}"
    if len(stem) < 2 or Path(name).is_file():  # A single letter is a Windows drive.
        stem, colon = name, ""
    path = find_config(stem, folder)
    try:
        get_config = runpy.run_path(str(path)).get("get_config")
        if get_config is None:
            raise ConfigError(f"{path} has no get_config(). Add one that returns the config.")
        get_config = getattr(get_config, "as_written", get_config)  # See `experiment_config`.
        return get_config(argument) if colon else get_config()
    except JaxppgError:
        raise
    except Exception as error:
        raise ConfigError(
            f"Config {path} fails with {type(error).__name__}: {error}. "
            "It must be a Python file whose get_config() returns the config."
        ) from error


def with_overrides(
    config: Any, overrides: Mapping[str, Any], *, merge: bool = True
) -> dict[str, Any]:
    """Returns a copy of `config` in plain dicts, with the overrides applied in order.

    Args:
        config: A mapping, a dataclass or a `ConfigDict`, whose references follow the changes.
        overrides: New values by dotted path, such as {"train.steps": 100}.
        merge: Whether a value that is a mapping changes only the fields that it names, as in
            `synth_config`. Otherwise it replaces the old mapping, as in a sweep.
    """
    with contextlib.ExitStack() as stack:
        if _is_config_dict(config):
            thaw = getattr(type(config), "as_configdict", None)  # Of a FrozenConfigDict.
            config = copy.deepcopy(thaw(config) if thaw else config)
            stack.enter_context(config.unlocked())
            stack.enter_context(config.ignore_type())  # The dataclasses check types, later.
        else:
            config = to_dicts(config)
        for path, value in overrides.items():
            _set(config, path, to_dicts(value), merge=merge)
    return to_dicts(config)


def to_dicts(value: Any) -> Any:
    """Copies a config into plain dicts. No two places share one, so a change reaches only one."""
    if isinstance(value, Mapping) or _is_config_dict(value):
        return {key: to_dicts(item) for key, item in value.items()}
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return to_dicts(vars(value))
    if isinstance(value, list | tuple):
        return (list if isinstance(value, list) else tuple)(map(to_dicts, value))
    return value


def _is_config_dict(value: Any) -> bool:
    # Not by `isinstance`: importing ml_collections would slow the start of `estimate`.
    return hasattr(type(value), "ignore_type")


def _set(config: Any, path: str, value: Any, *, merge: bool) -> None:
    def has_fields(node: Any) -> bool:
        return isinstance(node, MutableMapping) or _is_config_dict(node)

    *parents, last = path.split(".")
    for depth, name in enumerate(parents):
        if config.get(name) is None or (merge and not has_fields(config[name])):
            config[name] = {}
        config = config[name]
        if not has_fields(config):
            parent = ".".join(parents[: depth + 1])
            raise ConfigError(f"Cannot set '{path}': '{parent}' has no fields. Set it whole.")
    # A ConfigDict refuses dotted keys, so a mapping always goes into one field by field.
    if isinstance(value, Mapping) and (merge or _is_config_dict(config)):
        if not (merge and has_fields(config.get(last))):
            config[last] = {}
        for name, item in value.items():
            _set(config[last], name, item, merge=True)
    else:
        config[last] = value


def parse_flags(flags: Sequence[str], root: type) -> dict[str, Any]:
    """Reads `--config.a.b=v` and `--config.a.b v` as {"a.b": v}, by the field types of `root`."""
    overrides = {}
    remaining = list(flags)
    while remaining:
        flag, equals, text = remaining.pop(0).partition("=")
        if not flag.startswith(_FLAG_PREFIX):
            raise ConfigError(
                f"Unknown argument '{flag}'. A config's field is set by --config.FIELD=VALUE, "
                "and --help lists the other flags."
            )
        if not equals:
            if not remaining or remaining[0].startswith("--"):
                raise ConfigError(f"{flag} has no value. Write {flag}=VALUE.")
            text = remaining.pop(0)
        path = flag.removeprefix(_FLAG_PREFIX)
        overrides[path] = _read_flag(text, _type_at(path, root))
    return overrides


def _type_at(path: str, root: type) -> Any:
    hint: Any = root
    for name in path.split("."):
        if isinstance(hint, types.UnionType):
            hint = typing.get_args(hint)[0]
        if dataclasses.is_dataclass(hint):
            hint = typing.get_type_hints(hint).get(name, Any)
        else:
            hint = typing.get_args(hint)[1] if typing.get_origin(hint) is Mapping else Any
    return hint


def _is_text(hint: Any) -> bool:
    return hint is str or typing.get_origin(hint) is Literal


def _read_flag(text: str, hint: Any) -> Any:
    origin = typing.get_origin(hint)
    if _is_text(hint):
        return text
    if origin is tuple and _is_text(typing.get_args(hint)[0]):
        items = (item.strip().strip("'\"") for item in text.strip("()[] ").split(","))
        return [item for item in items if item]
    if text.lower() in _FLAG_WORDS:
        return _FLAG_WORDS[text.lower()]
    try:
        value = ast.literal_eval(text or "()")
    except (ValueError, SyntaxError, TypeError):
        return text
    if origin is tuple:
        return value if isinstance(value, list | tuple) else [value]
    return value if text else ""
