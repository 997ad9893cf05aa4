"""Checksums, and the keys of cached data, which change when its inputs do."""

import hashlib
import json
import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from jaxppg._core.files import plain

_MOST_BYTES = 1 << 28


def sha256(parts: Iterable[bytes]) -> str:
    """Returns the SHA-256 of the parts, one after another, in hexadecimal."""
    hasher = hashlib.sha256()
    for part in parts:
        hasher.update(part)
    return hasher.hexdigest()


def file_sha256(path: Path) -> str:
    """Returns the SHA-256 of a file's content, in hexadecimal."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def digest(value: Any, length: int = 20) -> str:
    """Returns a short key for a JSON value. Stored data is found by it, so it must not change."""
    return sha256([json.dumps(plain(value), sort_keys=True).encode()])[:length]


def content_digest(files: Sequence[Path]) -> str:
    """Returns a key for files' names and content, which a copy keeps.

    Of a set too large to read quickly, it covers each file's size and start.
    """

    def describe(path: Path) -> tuple[str, int, str]:
        with path.open("rb") as file:
            start = file.read(max(_MOST_BYTES // len(files), 1 << 14))
        return path.name, path.stat().st_size, sha256([start])

    return digest([describe(path) for path in files])


def file_state(path: Path) -> Any:
    """Returns the size and time of a file, or of a folder's files. Videos are too big to hash."""
    try:
        if path.is_dir():
            files = sorted(p for p in path.iterdir() if not p.name.startswith(".") and p.is_file())
            return [os.fspath(path.resolve()), digest([(p.name, _stamp(p)) for p in files])]
        return [os.fspath(path.resolve()), _stamp(path), os.access(path, os.R_OK)]
    except OSError:
        return [os.fspath(path), None]


def _stamp(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns
