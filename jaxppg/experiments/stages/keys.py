"""What stands for a method or a piece of code in a stage's key.

Built-in code is named, with a revision, and a stage lists the modules whose edits it follows. A
user's code has no revision and may have no source file, so it is keyed by the program that it
compiles to: an edit to the computation changes the key, and an edit to a comment does not.
"""

import functools
import uuid
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxppg._core.edits import NUMERICS, clip_code, network_code
from jaxppg._core.hashing import sha256
from jaxppg.augment import registry as augmentations
from jaxppg.augment.example import Example
from jaxppg.datasets.labels import ACTION_UNITS
from jaxppg.evaluation.conditions import CONDITIONS
from jaxppg.experiments.config import Experiment
from jaxppg.losses import Labels
from jaxppg.methods.base import Method
from jaxppg.methods.classical.registry import METHODS
from jaxppg.methods.neural import NeuralMethod
from jaxppg.models.io.weights import Weights, hashable
from jaxppg.models.network import ORIGINAL, Network
from jaxppg.models.registry import NETWORKS

# jaxppg 0.1 keyed a network by its source file. These stand for revision 1, so its stages match.
FIRST_RELEASE_CODE = {
    "pulsenet": "6cd45441443e265d",
    "physnet": "908e4d6419f9a0db",
    "rtrppg": "f13d1b12f03547ae",
    "deepphys": "a35160a74ecb1f16",
    "tscan": "34189def6ba3451e",
    "efficientphys": "13bcda8afd6e5ab2",
    "physformer": "10704052cbbb597c",
    "factorizephys": "41d0d7257e6ea866",
    "xippgnet": "e7bfeab40366349e",
}
_INFERENCE_FIELDS = (
    "output",
    "margin_frames",
    "rates_itself",
    "inference_frames",
    "frame_multiple",
)
SCORING_CODE = (
    *("estimation/bvp/", "evaluation/protocols", "evaluation/scoring"),
    *("experiments/stages/scoring", "methods/neural", "methods/runs"),
)
TRAINING_CODE = (
    *("augment/", "datasets/pipeline", "experiments/stages/training", "losses"),
    *(f"training/{name}" for name in ("batches", "loop", "network_loss", "optimizers", "step")),
)


def method_code(method: Method | Weights) -> tuple[str, ...]:
    """Returns the modules of jaxppg that a method's output depends on."""
    weights = method.weights if isinstance(method, NeuralMethod) else method
    if not isinstance(weights, Weights):
        return (*NUMERICS, "methods/classical/")
    if not NETWORKS.is_built_in(weights.network):
        return ()  # Its key holds its whole program.
    build = NETWORKS[weights.network].build
    return network_code(getattr(build, "func", build).__module__.split(".")[2])


def data_code(experiment: Experiment, names: Iterable[str]) -> tuple[str, ...]:
    """Returns the modules of jaxppg that make the clips of these sets."""
    sets = [experiment.data[name] for name in names]
    conditions = ["evaluation/conditions" for data in sets if data.condition]
    return (*conditions, *(module for data in sets for module in clip_code(data.name)))


def method_key(method: Method | Weights) -> Any:
    """Returns all that decides a method's output, as JSON."""
    weights = method.weights if isinstance(method, NeuralMethod) else method
    if not isinstance(weights, Weights):
        # A user's own method is any Python, which cannot be keyed. Each run scores it again.
        known = METHODS.is_built_in(weights.name)
        return {"method": weights.name} | ({} if known else {"run": _this_run()})
    network = weights.trained_network()
    leaves = jax.tree.leaves(weights.variables)
    key = {
        "network": network.name,
        "code": _code_key(network, tuple(sorted(hashable(weights.options).items()))),
        "options": weights.options,
        "input": [vars(network.crop), network.chunk_frames, network.fps],
        "variables": sha256(np.asarray(leaf, np.float32).tobytes() for leaf in leaves),
    }
    return key if network.normalization == ORIGINAL else key | {"as": network.normalization}


def augmentation_key(names: Sequence[str], network: Network) -> dict[str, str]:
    """Returns a key for the code of any registered augmentations among `names`, or else {}."""
    own = [n for n in names if not augmentations.AUGMENTATIONS.is_built_in(n.split(":")[0].strip())]
    if not own:
        return {}
    augment = augmentations.build(own, fps=network.fps, output=network.output)
    frames = _frames(network)
    chunk = Example(frames, _floats(network.chunk_frames), _floats())
    return {"augmentation_code": _program_key(lambda x: augment(jax.random.key(0), x), chunk)}


def condition_key(name: str) -> dict[str, str]:
    """Returns a key for a condition. A user's own is any Python, so each run applies it again."""
    return {"condition": name} | ({} if CONDITIONS.is_built_in(name) else {"run": _this_run()})


def clear_caches() -> None:
    """Forgets what was traced. In a notebook, a network's code may change between two runs."""
    _code_key.cache_clear()
    _this_run.cache_clear()


@functools.cache
def _this_run() -> str:
    return uuid.uuid4().hex


@functools.cache
def _code_key(network: Network, options: tuple[tuple[str, Any], ...]) -> Any:
    if NETWORKS.is_built_in(network.name):
        first = FIRST_RELEASE_CODE.get(network.name) if network.revision == 1 else None
        return first or f"revision {network.revision}"

    def program(variables: Any, frames: jax.Array, labels: Labels) -> Any:
        def loss(params: Any) -> tuple[jax.Array, Any]:
            outputs, statistics = network.apply(
                {**variables, "params": params},
                network.preprocess(frames)[None],
                dict(options),
                train=True,
                mutable=["batch_stats"],
                rngs={"dropout": jax.random.key(0)},
            )
            return jnp.mean(network.loss(outputs, labels)), statistics

        trained = jax.value_and_grad(loss, has_aux=True)(variables.get("params", {}))
        return trained, network.predict(variables, frames, dict(options))

    length = network.chunk_frames
    extras = {
        "breathing": _floats(1, length),
        "action_units": _floats(1, length, len(ACTION_UNITS)),
    }
    labels = Labels(_floats(1, length), _floats(1), **{n: extras[n] for n in network.extra_labels})
    variables = dict(network.variable_shapes(**dict(options)))
    fields = [getattr(network, name) for name in ("revision", *_INFERENCE_FIELDS)]
    return [_program_key(program, variables, _frames(network), labels), *fields]


def _program_key(function: Callable[..., Any], *shapes: Any) -> str:
    # The lowered text holds the value of every constant, which a printed jaxpr does not.
    lowered = jax.jit(function).trace(*shapes).lower(lowering_platforms=("cpu",))
    return sha256([lowered.as_text().encode()])[:16]


def _frames(network: Network) -> Any:
    return _floats(network.chunk_frames, network.crop.height, network.crop.width, 3)


def _floats(*shape: int) -> Any:
    return jax.ShapeDtypeStruct(shape, np.float32)
