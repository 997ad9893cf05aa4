"""Which of the user's photographs each split may use."""

import functools
import warnings
from pathlib import Path

from jaxppg._core.allocation import position
from jaxppg._core.errors import DataError
from jaxppg._core.files import local_path
from jaxppg.synth.portrait.config import PortraitConfig

_SPLITS = (*["train"] * 10, "validation", "test")


def own_photographs(config: PortraitConfig, split: str) -> tuple[Path, ...]:
    """Returns those of a config's photographs that a split may use."""
    photographs = config.photographs()
    if not photographs or (split == "train" and not config.hold_out_faces):
        return photographs
    if not config.hold_out_faces:
        raise DataError(
            f"All photographs are for training, so the split '{split}' has none. "
            "Set 'portrait.hold_out_faces' to true."
        )
    if config.split_by == "order":
        splits = _by_order(len(photographs))
    else:
        splits = _by_name(photographs, config.places())
    own = tuple(path for path, its in zip(photographs, splits, strict=True) if its == split)
    if not own:  # One borrowed from another split would move back once more were added.
        warnings.warn(
            f"None of the {len(photographs)} photographs falls in the split '{split}', so it shows "
            f"stills of avatars. To use your own faces, move some into a subfolder named {split}.",
            stacklevel=1,
        )
    return own


@functools.lru_cache(maxsize=4)
def _by_name(photographs: tuple[Path, ...], places: tuple[str, ...]) -> list[str]:
    """Splits by each path within its folder. A subfolder that is named for a split decides."""
    roots = [local_path(place) for place in places]
    folders = [root for root in roots if root.is_dir()]
    stated, drawn = [], []
    for path in photographs:
        name = path.relative_to(next(filter(path.is_relative_to, folders), path.parent))
        stated.append(next((part for part in name.parts if part.lower() in _SPLITS), "").lower())
        place = position(name.with_suffix("").as_posix(), len(_SPLITS), "faces")
        drawn.append(stated[-1] or _SPLITS[int(place)])
    # A lone photograph must be usable, whatever its name.
    return drawn if "train" in drawn else [split or "train" for split in stated]


def _by_order(count: int) -> list[str]:
    cycle = _SPLITS[-count:] if count > 2 else ("train",)
    return [cycle[index % len(cycle)] for index in range(count)]
