"""Augmentations by name, and one function that applies a list of them in order."""

import inspect
import itertools
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp

from jaxppg._core.errors import ConfigError
from jaxppg._core.registry import Registry
from jaxppg.augment import appearance, geometry, labels, rebalancing, timing
from jaxppg.augment.example import Example, ExtendedExample, choose

# From a key and an `Example` or an `ExtendedExample`, to the same.
Augmentation = Callable[[jax.Array, Any], Any]
Function = TypeVar("Function", bound=Callable[..., Any])

# Ou et al. (2023). Their "flip" is `mirror`.
OU_VIDEO = (
    *("rotate", "translate_x", "translate_y", "shear_x", "shear_y", "mirror"),
    *("erase", "brightness", "saturation", "camera_noise"),
)
OU_LABEL = ("label_noise", "baseline_wander", "label_scale", "label_warp")
OU_FOURTEEN = OU_VIDEO + OU_LABEL
# The same, with forms of two that TS-CAN's preprocessing and loss do not cancel.
_NOT_CANCELLED = {"brightness": "brightness_offset", "label_scale": "label_gain"}
OU_FOURTEEN_SEEN = tuple(_NOT_CANCELLED.get(name, name) for name in OU_FOURTEEN)
# Their six best on video and two best on labels. Their best pair leads, and rank orders the rest.
OU_EIGHT = (
    *("camera_noise", "shear_x", "translate_x", "rotate", "translate_y", "shear_y"),
    *("baseline_wander", "label_noise"),
)


class Step(NamedTuple):
    """An augmentation's function, and the share of chunks that get it."""

    function: Callable[..., Any]
    share: float = 0.5


def _on_label(change: Callable[..., jax.Array]) -> Callable[..., Example]:
    """Turns a function of a key and a label into one of a key and an example."""

    def on_example(key: jax.Array, example: Example, *, fps: float, output: str) -> Example:
        bound = _bind(change, fps=fps)
        if output != "derivative":
            return example._replace(pulse=bound(key, example.pulse))
        # White noise in the pulse would drown its derivative, which is several times smaller.
        slopes = bound(key, jnp.diff(example.pulse))
        return example._replace(pulse=example.pulse[0] + jnp.pad(jnp.cumsum(slopes), (1, 0)))

    return on_example


_STEPS = {
    "mirror": Step(geometry.mirror),
    "shift": Step(geometry.random_shift, 1.0),
    "rotate": Step(geometry.random_rotate),
    "translate_x": Step(partial(geometry.random_translate, axis=0)),
    "translate_y": Step(partial(geometry.random_translate, axis=1)),
    "shear_x": Step(partial(geometry.random_shear, axis=0)),
    "shear_y": Step(partial(geometry.random_shear, axis=1)),
    "similarity": Step(geometry.random_similarity),
    "grey": Step(appearance.grey, 0.2),
    "channel_gain": Step(appearance.random_channel_gain, 1.0),
    "brightness": Step(appearance.random_brightness),
    "brightness_offset": Step(appearance.random_brightness_offset),
    "saturation": Step(appearance.random_saturation),
    "camera_noise": Step(appearance.random_camera_noise),
    "averaged_noise": Step(appearance.random_averaged_noise),
    "erase": Step(appearance.random_erase),
    "throb": Step(appearance.random_throb, 0.2),
    "changing_light": Step(appearance.random_changing_light, 0.2),
    "rounded_light": Step(partial(appearance.random_changing_light, rounded=True), 0.2),
    "label_noise": Step(_on_label(labels.random_label_noise)),
    "baseline_wander": Step(_on_label(labels.random_baseline_wander)),
    "label_scale": Step(_on_label(labels.random_label_scale)),
    "label_gain": Step(labels.random_label_gain),
    "label_warp": Step(_on_label(labels.random_label_warp)),
    "half_rate": Step(timing.half_rate, 0.1),
    "time_stretch": Step(timing.random_time_stretch),
    "magnify": Step(rebalancing.magnify),
    "ouzar": Step(rebalancing.vary_rare, 1 - 1 / rebalancing.COPIES),
}
# These are skipped, and not computed and dropped, for a chunk that does not get them.
_COSTLY = [_STEPS[name].function for name in ("throb", "changing_light", "rounded_light")]
# A name stands for one step, or for several in order.
AUGMENTATIONS: Registry[tuple[Step, ...]] = Registry(
    "augmentation",
    {name: (step,) for name, step in _STEPS.items()}
    | {"ou_eight": tuple(_STEPS[name] for name in OU_EIGHT)},
)


def register(
    name: str, function: Function, *, share: float = 0.5, replace: bool = False
) -> Function:
    """Makes an augmentation usable by name, in `build` and in a config's `augmentations`.

    Args:
        name: Its name. Registering it again replaces it.
        function: A pure function of a key and an `Example`. It returns `example._replace(...)`,
            with the same shapes. If it has the keyword `fps` or `output`, it gets the network's.
        share: The share of chunks that get it, where a config gives no other.
        replace: Whether it may take the place of a built-in augmentation.

    Returns:
        `function`.
    """
    if not callable(function) or not 0 <= share <= 1:
        raise ConfigError(
            f"The augmentation {name!r} cannot be registered. Give a name, then a function of a "
            "key and an Example, and a share from 0 to 1."
        )
    AUGMENTATIONS.register(name, (Step(function, share),), replace=replace)
    return function


def unregister(name: str) -> None:
    """Undoes `register`."""
    AUGMENTATIONS.unregister(name)


def augmentation_names() -> list[str]:
    """Returns the names of the built-in augmentations, and then of the registered ones."""
    return list(AUGMENTATIONS)


def ou_pairs(names: Sequence[str] = OU_FOURTEEN) -> list[tuple[str, str]]:
    """Returns each ordered pair of Ou et al.'s operations, but once where order does not matter."""
    on_label = {*OU_LABEL, "label_gain"}
    return [
        (first, second)
        for first, second in itertools.permutations(names, 2)
        if not (first in on_label and second not in on_label)
        and (first, second) != ("translate_y", "translate_x")
    ]


def build(names: Sequence[str], *, fps: float = 30.0, output: str = "pulse") -> Augmentation:
    """Returns one pure function of a key and an `Example` that applies `names` in order.

    Args:
        names: From `augmentation_names()`. A colon sets the share of chunks, as in "grey:0.5".
        fps: The chunks' frame rate.
        output: The network's. If it is "derivative", changes to the label go into the derivative.

    Returns:
        A function for `jit` and `vmap`. With "label_gain", it returns an `ExtendedExample`.
    """
    entries = [names] if isinstance(names, str) else names
    steps = [step for entry in entries for step in _parse(entry)]

    def augment(key: jax.Array, example: Any) -> Any:
        for index, (function, share) in enumerate(steps):
            if function is labels.random_label_gain:
                example = labels.scale_target(example, 1.0)  # So that both sides have a gain.
            chance_key, change_key = jax.random.split(jax.random.fold_in(key, index))
            change = partial(_changed, function, {"fps": fps, "output": output}, change_key)
            if share == 1:
                example = change(example)
            elif function in _COSTLY:
                chosen = jax.random.bernoulli(chance_key, share)
                example = jax.lax.cond(chosen, change, lambda same: same, example)
            else:
                example = choose(jax.random.bernoulli(chance_key, share), change(example), example)
        return example

    return augment


def _changed(
    function: Callable[..., Any], settings: dict[str, Any], key: jax.Array, example: Any
) -> Any:
    changed = _bind(function, **settings)(key, example)
    if not isinstance(changed, Example | ExtendedExample):
        raise ConfigError(
            f"The augmentation {function!r} returns a {type(changed).__name__}. "
            "Return the example, as in example._replace(frames=frames)."
        )
    return changed


def _bind(function: Callable[..., Any], **settings: Any) -> Callable[..., Any]:
    """Gives `function` those of the settings that it has keywords for."""
    keywords = inspect.signature(function).parameters
    return partial(function, **{key: settings[key] for key in settings if key in keywords})


def _parse(entry: str) -> tuple[Step, ...]:
    name, colon, text = (part.strip() for part in entry.partition(":"))
    steps = AUGMENTATIONS.find(name)
    if not colon:
        return steps
    try:
        share = float(text)
    except ValueError:
        share = -1.0
    if not 0 <= share <= 1:
        raise ConfigError(
            f"Augmentation '{entry}' has no share of chunks after its colon. "
            f"Give a number from 0 to 1, as in '{name}:0.5'."
        )
    return tuple(step._replace(share=share) for step in steps)
