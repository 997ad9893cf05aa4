"""Finds the files that a manifest names, on whichever system it was written."""

import collections
import os
import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path
from urllib.parse import unquote

from jaxppg.datasets.readers import layout


class FileFinder:
    """Finds paths from a manifest's folder, with either slash and in any letter case.

    Absolute paths are followed into a folder that was copied with its manifest. A file is never
    taken for its name alone: the videos must have moved too, all by one change of prefix, and the
    folder that holds the file must have kept its name.

    Args:
        base: The manifest's folder.
        rows: Each row's video, and then its other files.
    """

    def __init__(self, base: Path, rows: Sequence[Sequence[str]]) -> None:
        self._base, self._listings = base, dict[Path, dict[str, list[Path]]]()
        self._moved: dict[str, Path | None] = {}
        lost = [x for row in rows if self._is_lost(row[0]) for x in row if self._is_lost(x)]
        shared = os.path.commonprefix([_parts(_folded(text))[:-1] for text in lost])
        for skip in range(len(shared) + 1):
            self._moved = {text: self._moved_file(_parts(text), skip) for text in lost}
            if any(self._moved.values()):
                break

    def find(self, text: str) -> Path | None:
        """Returns the file or folder that a cell names, or None if there is none."""
        written = self._base / os.path.expanduser(_unquoted(text))  # noqa: PTH111 (it keeps ~a.mp4)
        if _exists(written):
            return written
        return self._moved.get(text) if _is_absolute(text) else self._descend(_parts(text))

    def _is_lost(self, text: str) -> bool:
        return _is_absolute(text) and self.find(text) is None

    def _moved_file(self, parts: list[str], skip: int) -> Path | None:
        found = self._descend(parts[skip:])
        holder = found.absolute().parent.name if found else None
        return found if holder and [_folded(holder)] == [*map(_folded, parts[-2:-1])] else None

    def _descend(self, parts: list[str]) -> Path | None:
        path = self._base
        for part in parts:
            exact = _exists(path / part)
            alike = [path / part] if exact else self._listing(path).get(_folded(part), [])
            if len(alike) != 1:
                return None
            path = alike[0]
        return path if parts else None

    def _listing(self, folder: Path) -> dict[str, list[Path]]:
        if folder not in self._listings:
            self._listings[folder] = collections.defaultdict(list)
            for child in layout.children(folder):
                self._listings[folder][_folded(child.name)].append(child)
        return self._listings[folder]


def _exists(path: Path) -> bool:
    return os.path.exists(path)  # noqa: PTH110 (Path's raises for a name that is too long)


def _unquoted(text: str) -> str:
    text = text.strip().strip('"')
    return unquote(text[len("file://") :]) if text.lower().startswith("file://") else text


def _is_absolute(text: str) -> bool:
    return bool(re.match(r"[\\/]|[A-Za-z]:", _unquoted(text)))


def _parts(text: str) -> list[str]:
    return [part for part in re.split(r"[\\/]", _unquoted(text)) if part not in ("", ".")]


def _folded(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold()
