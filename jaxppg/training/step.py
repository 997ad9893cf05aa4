"""One step of training, as a pure function that runs on every device under `pmap`."""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax

from jaxppg._core.devices import on_cpu
from jaxppg._core.errors import ConfigError
from jaxppg._core.jit import accepted, compiler_options
from jaxppg.training.config import TrainConfig
from jaxppg.training.distributed import DEVICES
from jaxppg.training.optimizers import Optimizer

_BRIEF_STEPS = 30

Variables = dict[str, Any]  # Flax collections: "params", and "batch_stats" where there are any.
# (variables, batch, key, **constants) -> losses, or (losses, changed collections). See `train`.
LossFunction = Callable[..., Any]


class TrainState(NamedTuple):
    """Everything that a step changes."""

    step: jax.Array  # [] steps done
    key: jax.Array  # [2] uint32; each step's key derives from this and `step`
    variables: Variables
    ema: Variables  # The exponential moving average of `variables`, which is what we keep.
    optimizer: optax.OptState


class StepMetrics(NamedTuple):
    """What a step reports."""

    loss: jax.Array  # [] the mean over the global batch
    gradient_norm: jax.Array  # [] before clipping; where it is not finite, the step was skipped


@dataclasses.dataclass(frozen=True)
class StepConfig:
    """What is compiled into a step. Folds and phases with equal step configs compile once."""

    loss: LossFunction
    optimizer: Optimizer
    ema_decay: float = 0.0
    brief: bool = False  # So few steps that compiling takes longer than running them.

    @classmethod
    def of(cls, loss: LossFunction, config: TrainConfig) -> "StepConfig":
        """Takes from `config` what the step depends on, which leaves out the learning rate."""
        return cls(loss, Optimizer.of(config), config.average_decay, config.steps <= _BRIEF_STEPS)


def example_keys(key: jax.Array, batch_size: int) -> jax.Array:
    """Returns a key for each of this device's examples. Call it inside a loss function.

    Each key follows its row of the global batch, so the number of devices changes no sample.

    Args:
        key: The step's key, which the loss function is given.
        batch_size: The batch over all devices and hosts.

    Returns:
        Keys, [batch_size / devices].
    """
    devices = jax.lax.axis_size(DEVICES)
    if batch_size % devices:
        raise ConfigError(f"{devices} devices cannot share a batch of {batch_size}. Change it.")
    return jax.vmap(functools.partial(jax.random.fold_in, key))(global_rows(batch_size // devices))


def global_rows(count: int) -> jax.Array:
    """Numbers this device's `count` rows within the global batch."""
    return jax.lax.axis_index(DEVICES) * count + jnp.arange(count)


def initial_state(config: StepConfig, variables: Variables, seed: int) -> TrainState:
    """Returns the state before the first step, on the host."""
    optimizer = run_once(config.optimizer.at(1.0).init, variables["params"])
    key = jax.random.key_data(jax.random.fold_in(jax.random.key(seed), 1))
    return jax.device_get(TrainState(jnp.int32(0), key, variables, variables, optimizer))


def run_once(function: Callable[[Any], Any], argument: Any) -> Any:
    """Compiles `function` quickly, for the CPU, and returns its result in NumPy."""
    with on_cpu():
        options = compiler_options() | accepted({"xla_backend_optimization_level": 0})
        return jax.device_get(jax.jit(function, compiler_options=options)(argument))


def parallel_step(config: StepConfig) -> Callable[..., tuple[TrainState, StepMetrics]]:
    """Returns the step: (state, batch, learning rate, constants) to (state, metrics).

    Every array has a leading axis of local devices. The state's buffers are reused.
    """
    step = functools.partial(one_step, config)
    options = compiler_options(seldom_run=config.brief)
    if jax.process_count() > 1:
        return jax.pmap(step, axis_name=DEVICES, donate_argnums=0)
    if getattr(config.loss, "mixture", None):
        return _in_two_programs(config, options)
    return _jit_of_pmap(step, options, donate_argnums=0)


def _jit_of_pmap(function: Callable[..., Any], options: dict[str, Any], **settings: Any) -> Any:
    """`pmap` takes no compiler options, so a `jit` around it gives them."""
    return jax.jit(jax.pmap(function, axis_name=DEVICES), compiler_options=options, **settings)


def _in_two_programs(config: StepConfig, options: dict[str, Any]) -> Callable[..., Any]:
    """Returns a step of a `NetworkLoss` that makes inputs in one program and learns in another.

    The two compile side by side, and each is found in the cache when only the other has changed.
    """
    loss: Any = config.loss
    programs: dict[Any, Any] = {}

    def make(key: jax.Array, step: jax.Array, batch: Any, constants: Mapping[str, Any]) -> Any:
        return loss.inputs(batch, _step_key(key, step), **constants)

    def compile_both(state: TrainState, rate: jax.Array, *sources: Any) -> tuple[Any, Any]:
        rows = state.step.sharding
        maker = _jit_of_pmap(make, options, out_shardings=rows).lower(*sources)
        inputs = jax.tree.map(
            lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=rows), maker.out_info
        )
        learn = functools.partial(one_step, dataclasses.replace(config, loss=loss.of_inputs))
        with ThreadPoolExecutor(1) as pool:
            compiling = pool.submit(maker.compile)
            learner = _jit_of_pmap(learn, options, donate_argnums=0, out_shardings=rows)
            learner = learner.lower(state, inputs, rate, {}).compile()
            return compiling.result(), learner

    def step(state: TrainState, batch: Any, rate: jax.Array, constants: Mapping[str, Any]) -> Any:
        sources = (state.key, state.step, batch, constants)
        leaves, tree = jax.tree.flatten(sources)
        shapes = (tree, *(leaf.shape for leaf in leaves))
        if shapes not in programs:
            programs[shapes] = compile_both(state, rate, *sources)
        maker, learner = programs[shapes]
        return learner(state, maker(*sources), rate, {})

    return step


def _step_key(key: jax.Array, step: jax.Array) -> jax.Array:
    return jax.random.fold_in(jax.random.wrap_key_data(key), step)


def one_step(
    config: StepConfig,
    state: TrainState,
    batch: Any,
    learning_rate: jax.Array,
    constants: Mapping[str, Any],
) -> tuple[TrainState, StepMetrics]:
    """Takes a step on one device, within a `pmap`."""
    key = _step_key(state.key, state.step)

    def mean_loss(params: Any) -> tuple[jax.Array, Any]:
        result = config.loss({**state.variables, "params": params}, batch, key, **constants)
        losses, changed = result if isinstance(result, tuple) else (result, {})
        if not isinstance(changed, Mapping):
            raise ConfigError(
                "The loss function returns a pair whose second part is not a dict. Return the "
                "loss alone, or with the Flax collections that changed."
            )
        kept = {name: changed[name] for name in state.variables if name in changed}
        return jnp.mean(losses, dtype=jnp.float32), kept

    params = state.variables["params"]
    (loss, changed), gradient = jax.value_and_grad(mean_loss, has_aux=True)(params)
    loss, gradient = jax.lax.pmean((loss, gradient), DEVICES)
    updates, optimizer = config.optimizer.at(learning_rate).update(
        gradient, state.optimizer, params
    )
    # A module that does not share its batch statistics would leave each device with its own.
    changed = jax.tree.map(lambda x: jax.lax.pmean(x, DEVICES) if _is_float(x) else x, changed)
    variables = {**state.variables, **changed, "params": optax.apply_updates(params, updates)}
    gradient_norm = optax.tree.norm(gradient)
    # One bad chunk must not spoil hours of work.
    variables, optimizer = optax.tree.where(
        jnp.isfinite(gradient_norm), (variables, optimizer), (state.variables, state.optimizer)
    )
    # A short memory at first, or the untrained weights would linger in a short run's average.
    share = 1 - jnp.minimum(config.ema_decay, state.step / (state.step + 10))

    def averaged(new: jax.Array, old: jax.Array) -> jax.Array:
        return (share * new + (1 - share) * old).astype(new.dtype) if _is_float(new) else new

    ema = jax.tree.map(averaged, variables, state.ema)
    new_state = TrainState(state.step + 1, state.key, variables, ema, optimizer)
    return new_state, StepMetrics(loss, gradient_norm)


def _is_float(array: jax.Array) -> bool:
    return jnp.issubdtype(array.dtype, jnp.floating)
