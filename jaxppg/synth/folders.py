"""Lists the user's photographs, videos and tables that synthesis reads."""

import functools
from pathlib import Path

from jaxppg._core.errors import DataError
from jaxppg._core.files import local_path

PHOTOGRAPHS = (".jpg", ".jpeg", ".png", ".bmp", ".tif", ".tiff", ".webp")
VIDEOS = (".mp4", ".mov", ".mkv", ".webm", ".avi", ".m4v")
TABLES = (".csv", ".tsv", ".txt", ".xlsx")


def find_files(places: tuple[str, ...], suffixes: tuple[str, ...], field: str) -> tuple[Path, ...]:
    """Lists the files that `places` name, and those with the suffixes in the folders they name."""
    files: list[Path] = []
    for place in (local_path(name) for name in places):
        if not place.exists():
            raise DataError(f"'{field}' names {place}, which does not exist. Check the path.")
        found = [place] if place.is_file() else _search(place, suffixes, place.stat().st_mtime_ns)
        if not found:
            raise DataError(
                f"'{field}' names {place}, which holds no {', '.join(suffixes)} file. "
                "Name a folder that does."
            )
        files += found
    return tuple(files)


@functools.lru_cache(maxsize=16)
def _search(folder: Path, suffixes: tuple[str, ...], modified_ns: int) -> list[Path]:
    """Searches a folder. `modified_ns` makes it look again once a file is added to it."""
    return sorted(
        path
        for path in folder.rglob("*")
        if path.suffix.lower() in suffixes
        and path.is_file()
        and not any(part.startswith(".") for part in path.relative_to(folder).parts)
    )
