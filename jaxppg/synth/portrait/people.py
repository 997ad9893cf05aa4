"""Chooses whom a portrait shows: one of the user's photographs, or a still of an avatar."""

import contextlib
import functools
import io
import json
import warnings
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import cv2
import numpy as np

from jaxppg._core.errors import DataError
from jaxppg._core.files import atomic_path, cache_dir, plain
from jaxppg._core.hashing import sha256
from jaxppg._core.progress import printable
from jaxppg.synth.portrait.config import PortraitConfig
from jaxppg.synth.portrait.photographs import own_photographs
from jaxppg.synth.portrait.source import SourcePortrait, read_source_portrait
from jaxppg.synth.versions import GENERATOR_VERSION
from jaxppg.video.pictures import decode_picture

_KEPT = 160  # People held in memory, at under 1 MB each.
_STILL_PIXELS = 320


class Person(NamedTuple):
    """A source portrait, with its subject's name and what is known of them."""

    subject: str
    source: SourcePortrait
    attributes: Mapping[str, Any]


def choose_portrait(config: PortraitConfig, person: int, split: str, first_still: int) -> Person:
    """Returns the `person`th of a split, going round. A picture with no face is passed over."""
    return next(people(config, split, first_still, start=person))


def people(
    config: PortraitConfig, split: str, first_still: int, *, start: int = 0
) -> Iterator[Person]:
    """Yields each of a split's people once, from the `start`th on. There is at least one."""
    photographs = own_photographs(config, split)
    count, any_found = len(photographs) or config.stills, False
    for number in ((start + tried) % count for tried in range(count)):
        if photographs:
            path = photographs[number]
            found = _photographed(path, path.stat().st_mtime_ns, config.skin_finder)
        else:
            found = _still(first_still + number, config.skin_finder)
        if found is not None:
            any_found = True
            yield found
    if not any_found:
        raise DataError(
            f"No face was found in any of the {count} pictures for the split '{split}'. "
            "Give 'portrait.faces_dir' photographs that each show one face from the front."
        )


@functools.lru_cache(maxsize=_KEPT)
def _photographed(path: Path, modified_ns: int, skin_finder: str) -> Person | None:
    """Reads a photograph. `modified_ns` keeps a replaced one from being served from the cache."""
    content = path.read_bytes()
    rgb = decode_picture(content, str(path), cv2.IMREAD_COLOR)
    source = None if rgb is None else read_source_portrait(rgb, skin_finder)
    if source is None:
        problem = "is not a picture that can be read" if rgb is None else "shows no face"
        warnings.warn(printable(f"{path} {problem}, so it is left out."), stacklevel=1)
        return None
    # The checksum tells apart the files of one name in two folders, wherever those are moved.
    return Person(f"photograph-{sha256([content])[:8]}-{path.stem}", source, {})


@functools.lru_cache(maxsize=_KEPT)
def _still(person: int, skin_finder: str) -> Person | None:
    rgb, attributes = _rendered_still(person)
    source = read_source_portrait(rgb, skin_finder)
    return None if source is None else Person(f"avatar-{person}", source, attributes)


def _rendered_still(person: int) -> tuple[np.ndarray, dict[str, Any]]:
    """Renders an avatar's still once, and keeps it in the user's cache for other processes."""
    path = cache_dir() / "avatars" / f"still-{GENERATOR_VERSION}-{person}.npz"
    damaged = (OSError, EOFError, KeyError, ValueError, zipfile.BadZipFile, zlib.error)
    with contextlib.suppress(*damaged), np.load(io.BytesIO(path.read_bytes())) as stored:
        return stored["rgb"], json.loads(str(stored["attributes"]))
    from jaxppg.synth.avatar.still import portrait_still

    rgb, attributes = portrait_still(person, _STILL_PIXELS)
    attributes, content = plain(attributes), io.BytesIO()
    np.savez_compressed(content, rgb=rgb, attributes=json.dumps(attributes))
    with contextlib.suppress(OSError), atomic_path(path) as scratch:  # The cache may be read-only.
        scratch.write_bytes(content.getvalue())
    return rgb, attributes
