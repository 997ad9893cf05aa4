"""`jax.jit` with the compiler settings that suit our programs on a CPU."""

import contextlib
import functools
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import jax
import numpy as np

from jaxppg._core.compilation_cache import use_compilation_cache
from jaxppg._core.devices import default_platform, is_cpu
from jaxppg._core.files import write_bytes
from jaxppg._core.hashing import digest, sha256

Function = TypeVar("Function", bound=Callable[..., Any])


def accepted(options: dict[str, Any]) -> dict[str, Any]:
    """Returns those of XLA's options that this release of JAX knows."""
    return {name: value for name, value in options.items() if _compiles_with(name, value)}


@functools.cache
def _compiles_with(name: str, value: Any) -> bool:
    try:
        jax.jit(lambda x: x).lower(np.float32(0)).compile({name: value})
    except (RuntimeError, ValueError):
        return False
    return True


def compiler_options(*, seldom_run: bool = False, keep_barriers: bool = False) -> dict[str, Any]:
    """Returns XLA's options for our programs, and turns the compilation cache on for them.

    Args:
        seldom_run: Trades speed for a quicker compilation, unless `XLA_FLAGS` sets the level.
        keep_barriers: Keeps each `barrier` until fusion is over. XLA's CPU compiler otherwise drops
            them first, and then fuses so eagerly that it computes the same values many times over.
    """
    use_compilation_cache()
    if not is_cpu():
        # Tuning each product on a GPU takes minutes, and ours are too small to gain from it.
        tuning = ("xla_gpu_enable_triton_gemm", "xla_gpu_experimental_enable_fusion_autotuner")
        return accepted(dict.fromkeys(tuning, False)) if default_platform() != "tpu" else {}
    # XLA's older loop emitter compiles and runs our element-wise work about three times as fast.
    options: dict[str, Any] = {"xla_cpu_use_fusion_emitters": False}
    if jax.__version_info__ >= (0, 11):
        options["xla_cpu_multi_thread_eigen"] = False  # See `xla_flags`.
    if seldom_run and "optimization_level" not in os.environ.get("XLA_FLAGS", ""):
        options["xla_backend_optimization_level"] = 1
    if keep_barriers:
        options["xla_disable_hlo_passes"] = "cse_barrier_expander"
    return accepted(options)


@functools.cache
def compiled(function: Function, *static_argnames: str, seldom_run: bool = False) -> Function:
    """Returns `function` under `jit`, with our compiler options.

    Call it from the host, since JAX refuses options on a nested `jit`.
    """
    options = compiler_options(seldom_run=seldom_run)
    jitted = jax.jit(function, static_argnames=static_argnames, compiler_options=options)
    return cast(Function, jitted)


def jit_stored(function: Callable[..., Any], name: str | None) -> Callable[..., Any]:
    """Compiles as `jax.jit` does, and stores the traced program beside JAX's compilation cache.

    That cache saves only the compiling. Tracing a network takes as long as importing JAX, and a
    command would pay for it at every start.

    Args:
        function: A function of arrays, in jaxppg's `models` or `methods`.
        name: Stands for all that it closes over. With None nothing is stored, as for a user's own
            code, which may change unseen.
    """
    options = compiler_options()
    plain = jax.jit(function, compiler_options=options)
    if name is None:
        return plain
    programs: dict[str, Callable[..., Any]] = {}

    def call(*arguments: Any) -> Any:
        leaves, tree = jax.tree.flatten(arguments)
        folder = jax.config.values["jax_compilation_cache_dir"]
        usable = (
            folder and "://" not in folder and jax.config.values["jax_enable_compilation_cache"]
        )
        if not usable or not is_cpu() or jax.config.values["jax_disable_jit"]:
            return plain(*arguments)
        settings = [str(jax.config.values.get(setting)) for setting in _TRACING_SETTINGS]
        shapes = [(leaf.shape, str(leaf.dtype)) for leaf in leaves]
        key = digest([name, str(tree), shapes, settings, _code_digest()])
        if key not in programs:
            flat = jax.jit(lambda *leaves: function(*jax.tree.unflatten(tree, leaves)))
            try:
                program = _stored_program(Path(folder, f"jaxppg-{key}.traced"), flat, leaves)
                programs[key] = jax.jit(program.call, compiler_options=options)
            except (ImportError, NotImplementedError, ValueError):  # JAX cannot export it.
                programs[key] = jax.jit(flat, compiler_options=options)
        return programs[key](*leaves)

    return call


_TRACED_CODE = ("_core", "losses", "methods", "models", "signals")
_TRACING_SETTINGS = ("jax_enable_x64", "jax_default_matmul_precision")


def _stored_program(path: Path, jitted: Any, arguments: list[Any]) -> Any:
    """The file holds a SHA-256 in hexadecimal, and then the program that it checks."""
    from jax import export

    with contextlib.suppress(OSError):
        content = path.read_bytes()
        if content[:64] == sha256([content[64:]]).encode():
            return export.deserialize(bytearray(content[64:]))
    exported = export.export(jitted, platforms=["cpu"])(*arguments)
    content = bytes(exported.serialize())
    with contextlib.suppress(OSError):
        write_bytes(path, sha256([content]).encode() + content)
    return export.deserialize(bytearray(content))  # As later runs will, so that they share code.


@functools.cache
def _code_digest() -> str:
    """Changes with the releases of JAX and Flax, and with the source of our networks."""
    package = Path(__file__).parents[1]
    parts = [jax.__version__.encode(), getattr(sys.modules.get("flax"), "__version__", "").encode()]
    for part in _TRACED_CODE:
        paths = [*package.glob(f"{part}.py"), *package.glob(f"{part}/**/*.py")]
        parts += [path.read_bytes() for path in sorted(paths)]
    return sha256(parts)


# An optimisation barrier: XLA computes the value once, and does not fuse it into each use.
barrier = jax.lax.optimization_barrier


def jit_with_barriers(
    function: Callable[..., Any], static: str | None = None
) -> Callable[..., Any]:
    """Compiles with `keep_barriers`. Inside another transformation this is the plain function.

    Its matrix products keep all of float32, which accelerators would round by more than a pulse.
    """

    @functools.cache
    def compiled() -> Callable[..., Any]:
        options = compiler_options(keep_barriers=True)
        return jax.jit(function, static_argnames=static, compiler_options=options)

    @functools.wraps(function)
    def call(*args: Any, **kwargs: Any) -> Any:
        traced = any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves((args, kwargs)))
        with jax.default_matmul_precision("highest"):
            return (function if traced else compiled())(*args, **kwargs)

    return call
