"""Keeps what is slow to render in the user's cache folder, for other processes and later runs."""

import contextlib
import io
import zipfile
import zlib
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxppg._core.edits import edits, note_code
from jaxppg._core.files import atomic_path, cache_dir
from jaxppg._core.hashing import digest

_DAMAGED = (OSError, EOFError, KeyError, ValueError, zipfile.BadZipFile, zlib.error)


def cached_arrays(name: str, render: Callable[[], dict[str, Any]]) -> dict[str, Any]:
    """Returns the arrays that are kept under `name`, or else renders and keeps them."""
    folder = cache_dir() / "avatars"
    note_code(folder)
    edited = edits(folder, ("synth/avatar/", "synth/skin", "synth/tracker_model"))
    path = folder / f"{name}{f'-{digest(edited)}' if edited else ''}.npz"
    with contextlib.suppress(*_DAMAGED), np.load(io.BytesIO(path.read_bytes())) as stored:
        return dict(stored)
    arrays = render()
    with contextlib.suppress(OSError), atomic_path(path) as scratch:  # The cache may be read-only.
        np.savez(scratch, **arrays)
    return arrays
