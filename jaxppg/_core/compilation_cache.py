"""JAX's persistent compilation cache, which saves compiling again in each new process.

Importing this changes nothing, and does not load JAX. The user's own settings always win.
"""

import contextlib
import functools
import os
from pathlib import Path

from jaxppg._core.files import cache_dir, is_writable_folder

_FOLDER_SETTING = "JAX_COMPILATION_CACHE_DIR"
_SHORTEST_SETTING = "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"
_SHORTEST_S, _JAX_SHORTEST_S = 0.1, 1.0  # Quicker compilations are not stored.


def set_cache_environment() -> None:
    """Turns the cache on for a command and its workers, by the environment, before JAX loads."""
    if _FOLDER_SETTING not in os.environ and (folder := _our_folder()):
        os.environ[_FOLDER_SETTING] = str(folder)
    os.environ.setdefault(_SHORTEST_SETTING, str(_SHORTEST_S))


@functools.cache
def use_compilation_cache() -> None:
    """Turns the cache on in a Python caller's process, unless they have set it or turned it off."""
    import jax
    from jax.experimental.compilation_cache import compilation_cache

    settings = jax.config.values
    if not settings["jax_enable_compilation_cache"]:
        return
    chosen = settings["jax_compilation_cache_dir"] is not None or _FOLDER_SETTING in os.environ
    if not chosen and (folder := _our_folder()):
        compilation_cache.set_cache_dir(str(folder))
        compilation_cache.reset_cache()  # Older releases read the setting only once.
        shortest = _SHORTEST_SETTING.lower()
        if _SHORTEST_SETTING not in os.environ and settings[shortest] == _JAX_SHORTEST_S:
            jax.config.update(shortest, _SHORTEST_S)


def _our_folder() -> Path | None:
    """None where it cannot be written. Everything still works then, and compiles each time."""
    with contextlib.suppress(OSError):
        if is_writable_folder(folder := cache_dir() / "compiled"):
            return folder
    return None
