"""Finds edits to jaxppg's own code in a checkout, so that stored work which they affect is redone.

A folder of stored work notes the code as each release first found it. A key then holds only the
modules that differ from that note. So an upgrade changes no key, and undoing an edit finds the
earlier work again.
"""

import contextlib
import functools
import json
import re
from pathlib import Path

from jaxppg import __version__
from jaxppg._core.files import shipped, write_json
from jaxppg._core.hashing import sha256

_PACKAGE = Path(__file__).resolve().parents[1]
_DOCSTRING = re.compile(r'(?:\A|(?<=:\n))\s*r?""".*?"""', re.DOTALL)
_COMMENT = re.compile(r"^\s*#.*|  # .*", re.MULTILINE)

# The starts of the paths, within the package, of the code behind each kind of work.
NUMERICS = ("_core/bilinear", "_core/colour", "_core/numerics", "signals/")
_CROPS = (*NUMERICS, "faces/", "video/", "datasets/cache/store", "datasets/recording")
_LABELS = ("_core/tables", "datasets/labels", "datasets/real", "datasets/tables/")


def clip_code(dataset: str) -> tuple[str, ...]:
    """Returns the modules that make the clips of the dataset with this name."""
    if dataset == "synthetic":
        return (*_CROPS, "synth/", "datasets/synthetic")
    return (*_CROPS, *_LABELS, "datasets/readers/")


@functools.cache
def network_code(name: str) -> tuple[str, ...]:
    """Returns the module or package `models.NAME`, with all that it imports from `models`."""
    found = [name]
    for each in found:  # It grows meanwhile.
        for module in _code():
            if module.startswith(f"models/{each}"):
                source = (_PACKAGE / module).read_text("utf-8")
                found += {*re.findall(r"jaxppg\.models(?:\.| import )(\w+)", source)} - {*found}
    return (*NUMERICS, *(f"models/{each}" for each in found))


def note_code(folder: Path) -> None:
    """Notes today's code in `folder`, unless this release has done so before."""
    if _code() and not _note(folder).exists():
        with contextlib.suppress(OSError):  # A shared cache may be read-only.
            write_json(_note(folder), _code())


def edits(folder: Path, modules: tuple[str, ...]) -> dict[str, str]:
    """Returns a digest for each of `modules` that differs from the note in `folder`."""
    with contextlib.suppress(OSError, ValueError):
        noted = json.loads(_note(folder).read_bytes())
        return {n: x for n, x in _code().items() if n.startswith(modules) and x != noted.get(n)}
    return {}


def _note(folder: Path) -> Path:
    return folder / f".code-{__version__}.json"


@functools.cache
def _code() -> dict[str, str]:
    """Returns a digest of each module of a checkout, without its comments and docstrings."""
    if shipped("data").is_relative_to(_PACKAGE):
        return {}
    files = sorted(_PACKAGE.rglob("[!.]*.py"))
    return {file.relative_to(_PACKAGE).as_posix(): _digest(file) for file in files}


def _digest(file: Path) -> str:
    code = _DOCSTRING.sub("", _COMMENT.sub("", file.read_text("utf-8")))
    return sha256(f"{line}\n".encode() for line in code.splitlines() if line.strip())[:16]
