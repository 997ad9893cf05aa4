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
from jaxppg.synth.portrait.config import PortraitConfig
from jaxppg.synth.portrait.source import SourcePortrait, read_source_portrait
from jaxppg.synth.versions import GENERATOR_VERSION

_KEPT = 160  # People held in memory, at under 1 MB each.
_HELD_OUT_EVERY = 12  # Of this many photographs, one is for validation and one for testing.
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
            found = _photographed(photographs[number], config.skin_finder)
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


def own_photographs(config: PortraitConfig, split: str) -> tuple[Path, ...]:
    """Returns those of a config's photographs that a split may use."""
    photographs = config.photographs()
    if config.hold_out_faces:
        return split_photographs(photographs, split)
    if photographs and split != "train":
        raise DataError(
            f"All photographs are for training, so the split '{split}' has none. "
            "Set 'portrait.hold_out_faces' to true."
        )
    return photographs


def split_photographs(photographs: tuple[Path, ...], split: str) -> tuple[Path, ...]:
    """Returns a split's own photographs. With fewer than three, all are for training."""
    every = min(_HELD_OUT_EVERY, len(photographs))
    if every < 3:
        if photographs and split != "train":
            raise DataError(
                f"{len(photographs)} photographs are too few to keep people apart for the split "
                f"'{split}'. Give 'portrait.faces_dir' at least 3."
            )
        return photographs
    held_out = {every - 2: "validation", every - 1: "test"}
    return tuple(p for i, p in enumerate(photographs) if held_out.get(i % every, "train") == split)


@functools.lru_cache(maxsize=_KEPT)
def _photographed(path: Path, skin_finder: str) -> Person | None:
    content = np.fromfile(path, np.uint8)
    bgr = cv2.imdecode(content, cv2.IMREAD_COLOR) if content.size else None
    source = (
        None
        if bgr is None
        else read_source_portrait(cv2.cvtColor(bgr, cv2.COLOR_BGR2RGB), skin_finder)
    )
    if source is None:
        problem = "is not a picture that can be read" if bgr is None else "shows no face"
        warnings.warn(f"{path} {problem}, so it is left out.", stacklevel=1)
        return None
    return Person(f"photograph-{path.parent.name}-{path.stem}", source, {})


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
