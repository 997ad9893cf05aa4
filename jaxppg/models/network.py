"""`Network`: a Flax module with all that training and inference need to know about it."""

import dataclasses
import inspect
from collections.abc import Callable, Mapping
from typing import Any, Literal

import flax.linen as nn
import jax
import jax.numpy as jnp

from jaxppg._core.config import unknown_name
from jaxppg._core.errors import ConfigError
from jaxppg._core.records import CropSpec
from jaxppg.losses import (
    Labels as Labels,
    Loss,
    derivative_pearson,
    main_output,
    negative_pearson,
    rate_mse,
)
from jaxppg.models.preprocessing import temporal

Preprocess = Callable[[jax.Array], jax.Array]

# The name of a network's input as its authors have it. Weights that name no other have this one.
ORIGINAL = "original"
_LOSS_BY_OUTPUT: dict[str, Loss] = {
    "pulse": negative_pearson,
    "derivative": derivative_pearson,
    "rate": rate_mse,
}


def _loss_by_output(output: Any, labels: Labels) -> jax.Array:
    """Stands for the default loss, until `Network` knows its `output`."""
    raise NotImplementedError


@dataclasses.dataclass(frozen=True)
class Network:
    """A Flax module with its crop, preprocessing and loss. `register` makes it usable by name.

    The module is called on a batch of what `preprocess` returns. It returns one array, [B, T], or
    [B] in bpm where `output` is "rate". With several outputs it returns a NamedTuple whose `pulse`
    is the main one. It may use the `batch_stats` collection and the `dropout` stream.

    It is given these only if it takes them: `train`, a keyword of its call; `dtype`, the type to
    compute in; and `axis_name`, the `pmap` axis over which to share batch statistics.

    Attributes:
        name: Its name in configs, flags and weights files.
        build: The module's class, or a function that returns the module. Its keywords are a
            config's `network_options`.
        crop: How the face is cut from each frame.
        chunk_frames: The length of a training chunk.
        preprocess: From one chunk, [T, H, W, 3] in [0, 1], to the module's input. The default is
            `preprocessing.temporal`.
        loss: From the module's output and a `Labels` to one value for each chunk, [B]. The default
            is `negative_pearson`, `derivative_pearson` or `rate_mse`, to suit `output`.
        output: What the module predicts.
        fps: Frames are resampled to this rate.
        margin_frames: The frames at each end of a chunk that lack context. Inference overlaps
            chunks by twice this.
        rates_itself: Whether the output fades with doubt, so that its local RMS (0 to 1) is a
            confidence.
        inference_frames: The chunk length at inference, if it is not `chunk_frames`.
        frame_multiple: It also runs on chunks of any multiple of this length. With None, it runs
            on `chunk_frames` alone.
        torch_names: Regular expressions and their replacements, which in turn take the dotted path
            of a Flax layer to its name in a PyTorch checkpoint. None if there is no original.
        torch_options: Scalars that such a checkpoint may hold, each with the option that it sets.
        revision: Raise this when the computation changes, so that stored results are not reused.
        normalization: The name of `preprocess`, which is stored with the weights.
        normalizations: Each choice of `preprocess` with its name, if there are several.
        extra_labels: The optional fields of `Labels` that the loss uses, where a dataset has them.
        any_normalization: Whether weights that were trained with one of `normalizations` work
            with the others too.
    """

    name: str
    build: Callable[..., nn.Module]
    crop: CropSpec = CropSpec()
    chunk_frames: int = 128
    preprocess: Preprocess = temporal
    loss: Loss = _loss_by_output
    output: Literal["pulse", "derivative", "rate"] = "pulse"
    fps: float = 30.0
    margin_frames: int = 0
    rates_itself: bool = False
    inference_frames: int | None = None
    frame_multiple: int | None = 4
    torch_names: tuple[tuple[str, str], ...] | None = None
    torch_options: tuple[tuple[str, str], ...] = ()
    revision: int = 1
    normalization: str = ORIGINAL
    normalizations: tuple[tuple[str, Preprocess], ...] = ()
    extra_labels: tuple[str, ...] = ()
    any_normalization: bool = False

    def __post_init__(self) -> None:
        if isinstance(self.build, nn.Module) or not callable(self.build):
            raise ConfigError(
                f"The `build` of the network '{self.name}' is a {type(self.build).__name__} "
                "object. Give the module's class, or a function that returns the module."
            )
        if self.output not in _LOSS_BY_OUTPUT:
            raise unknown_name("network output", str(self.output), _LOSS_BY_OUTPUT)
        if self.loss is _loss_by_output:
            object.__setattr__(self, "loss", _LOSS_BY_OUTPUT[self.output])

    def with_normalization(self, name: str | None) -> "Network":
        """Returns the network with the `preprocess` of that name. None keeps its own."""
        if not name or name == self.normalization:
            return self
        choices = dict(self.normalizations)
        if name not in choices:
            known = {self.normalization, *choices}
            raise unknown_name(f"normalization for {self.name}:", name, known)
        return dataclasses.replace(self, normalization=name, preprocess=choices[name])

    def module(
        self,
        options: Mapping[str, Any] | None = None,
        *,
        dtype: Any = None,
        axis_name: str | None = None,
    ) -> nn.Module:
        """Builds the module with `options`, and with `dtype` and `axis_name` if it takes them."""
        wanted = {"dtype": dtype, "axis_name": axis_name}
        taken = {k: v for k, v in wanted.items() if v is not None and _takes(self.build, k)}
        return self.build(**{**(options or {}), **taken})

    def init(self, key: jax.Array, options: Mapping[str, Any] | None = None) -> dict[str, Any]:
        """Returns untrained variables: `params`, and `batch_stats` if the module has any."""
        frames = jnp.zeros((self.chunk_frames, self.crop.height, self.crop.width, 3))
        module = self.module(options)
        return dict(module.init(key, self.preprocess(frames)[None], **_mode(module, False)))

    def apply(
        self,
        variables: Mapping[str, Any],
        inputs: jax.Array,
        options: Mapping[str, Any] | None = None,
        *,
        train: bool = False,
        dtype: Any = None,
        axis_name: str | None = None,
        **flax_options: Any,
    ) -> Any:
        """Runs the module on a batch of preprocessed chunks.

        Args:
            variables: From `init`, or a `Weights`.
            inputs: [B, ...], each from `preprocess`.
            options: For `build`.
            train: Whether to use dropout and the batch's own statistics.
            dtype: As in `module`.
            axis_name: As in `module`.
            **flax_options: For Flax's `apply`, such as `rngs` and `mutable`.

        Returns:
            What Flax's `apply` returns.
        """
        module = self.module(options, dtype=dtype, axis_name=axis_name)
        return module.apply(variables, inputs, **_mode(module, train), **flax_options)

    def predict(
        self,
        variables: Mapping[str, Any],
        frames: jax.Array,
        options: Mapping[str, Any] | None = None,
    ) -> jax.Array:
        """Returns the main output, [T] or [], for one chunk of crops, [T, H, W, 3] in [0, 1]."""
        return main_output(self.apply(variables, self.preprocess(frames)[None], options))[0]

    def variable_shapes(self, **options: Any) -> dict[str, Any]:
        """Returns the shapes and types of the module's variables, without computing them."""
        key = jax.ShapeDtypeStruct((2,), "uint32")
        return jax.eval_shape(lambda key: self.init(key, options), key)

    def parameter_count(self, **options: Any) -> int:
        """Counts the trainable parameters, which leave out batch statistics."""
        params = self.variable_shapes(**options).get("params", {})
        return sum(leaf.size for leaf in jax.tree.leaves(params))


def _mode(module: nn.Module, train: bool) -> dict[str, Any]:
    return {"train": train} if _takes(module.__call__, "train") else {}


def _takes(function: Callable[..., Any], keyword: str) -> bool:
    parameters = inspect.signature(function).parameters
    if keyword in parameters:
        return True
    if not any(each.kind is each.VAR_KEYWORD for each in parameters.values()):
        return False
    if keyword == "train":
        return True
    # A function such as `lambda **options: Mine(**options)` takes what its module takes.
    try:
        return keyword in inspect.signature(type(function())).parameters
    except TypeError:
        return True
