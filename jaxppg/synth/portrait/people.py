"""Chooses whom a portrait shows: one of the user's photographs, or a still of an avatar."""

import functools
import json
import os
import warnings
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import cv2
import numpy as np

from jaxppg._core.errors import DataError
from jaxppg._core.files import plain
from jaxppg._core.hashing import sha256
from jaxppg._core.progress import printable
from jaxppg.synth.cache import cached_arrays
from jaxppg.synth.portrait.config import PortraitConfig
from jaxppg.synth.portrait.photographs import own_photographs
from jaxppg.synth.portrait.source import SourcePortrait, read_source_portrait
from jaxppg.synth.versions import GENERATOR_VERSION
from jaxppg.video.pictures import decode_picture

_KEPT = 256  # People held in memory, at under 1 MB each.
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
    config: PortraitConfig, split: str, first_still: int, *, start: int = 0, ahead: int = 0
) -> Iterator[Person]:
    """Yields each of a split's people once, from the `start`th on. There is at least one.

    The first `ahead` photographs are read side by side.
    """
    photographs = own_photographs(config, split)
    count, any_found = len(photographs) or config.stills, False

    def read(tried: int) -> Person | None:
        number = (start + tried) % count
        if not photographs:
            return _still(first_still + number, config.skin_finder)
        path = photographs[number]
        return _photographed(path, path.stat().st_mtime_ns, config.skin_finder)

    with ThreadPoolExecutor(min(os.cpu_count() or 1, 8)) as pool:
        first = pool.map(read, range(min(ahead, count)) if photographs else ())
        for tried in range(count):
            if found := next(first) if photographs and tried < ahead else read(tried):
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

    def render() -> dict[str, Any]:
        from jaxppg.synth.avatar.still import portrait_still

        rgb, attributes = portrait_still(person, _STILL_PIXELS)
        return {"rgb": rgb, "attributes": json.dumps(plain(attributes))}

    stored = cached_arrays(f"still-{GENERATOR_VERSION}-{person}", render)
    return stored["rgb"], json.loads(str(stored["attributes"]))
