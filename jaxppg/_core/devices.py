"""Chooses JAX's device for a block of work, and leaves the process's settings alone."""

import contextlib

import jax


def default_platform() -> str:
    """Returns where work runs, such as "cpu". Unlike JAX's own, it heeds `jax.default_device`."""
    device = jax.config.jax_default_device  # type: ignore[attr-defined]
    return getattr(device, "platform", device) or jax.default_backend()


def on_cpu() -> contextlib.AbstractContextManager:
    """Runs this thread's work on the CPU, where small programs compile far sooner than on a GPU."""
    try:
        return jax.default_device(jax.local_devices(backend="cpu")[0])
    except RuntimeError:  # JAX_PLATFORMS leaves the CPU out.
        return contextlib.nullcontext()


def is_cpu() -> bool:
    """Tells whether JAX compiles for a CPU here, and not for an accelerator."""
    return default_platform() == "cpu"
