"""Where things are stored, and writes that leave either the whole result or the old one."""

import atexit
import contextlib
import csv
import errno
import functools
import io
import json
import math
import os
import re
import shutil
import stat
import tempfile
import uuid
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import platformdirs

from jaxppg._core.errors import AssetError, ConfigError, JaxppgError
from jaxppg._core.progress import warn

NO_SPACE = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
# A scratch file or its lock, or else an older release's unfinished stage.
_PARTIAL = re.compile(r"(\.partial-[0-9a-f]{12}|\.\w+-[0-9a-f]{16}\.partial)(-lock|\..*)?")
# `Path` leaves one slash of the two. A scheme of one letter is a Windows drive.
_ADDRESS = re.compile(r"[A-Za-z][A-Za-z0-9+.-]+:[/\\]")


def local_path(path: str | os.PathLike[str]) -> Path:
    """Returns a path that a user gave, with `~` expanded. Every such path passes through here.

    Raises:
        ConfigError: It is an address, such as `gs://bucket/x`. As a path, that would be a local
            folder named `gs:`, which is lost with the machine.
    """
    if _ADDRESS.match(text := os.fspath(path)):
        address = re.sub(r":[/\\]+([^/@]*@)?", "://", text, count=1)  # Without any password.
        raise ConfigError(
            f"{address} is an address, and jaxppg takes only local paths here. Copy the files, or "
            "mount the bucket and give the mounted folder."
        )
    return Path(os.path.expanduser(text))  # noqa: PTH111 (it keeps a name such as ~video.mp4)


def check_folder_renames(folder: Path) -> None:
    """Creates `folder`, and checks that a folder inside it can be renamed.

    Datasets, stages and checkpoints are committed by a rename, after the work is done.
    """
    with scratch_path(folder) as scratch:
        (scratch / "before").mkdir(parents=True)
        (scratch / "before" / "file").touch()
        try:
            (scratch / "before").rename(scratch / "after")
        except OSError as error:
            raise JaxppgError(
                f"Folders in {folder} cannot be renamed ({error.strerror}), which jaxppg needs to "
                "save its work. Use a local disk or a network file system. A mounted Cloud "
                "Storage bucket must have hierarchical namespace enabled."
            ) from error


def cache_dir() -> Path:
    """Returns jaxppg's cache folder, or a private temporary one if that cannot be written."""
    return _usable_cache(user_cache_dir())


def user_cache_dir() -> Path | None:
    """Returns the user's cache folder for jaxppg, writable or not, or None if they have no home.

    `XDG_CACHE_HOME` moves it on every platform.
    """
    if base := os.environ.get("XDG_CACHE_HOME"):
        return local_path(base) / "jaxppg"
    with contextlib.suppress(RuntimeError, OSError):
        if (folder := platformdirs.user_cache_path("jaxppg")).is_absolute():
            return folder
    return None


def is_writable_folder(folder: Path) -> bool:
    """Creates `folder`, and tries a file in it: permissions alone do not tell."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


@functools.cache
def _usable_cache(usual: Path | None) -> Path:
    if usual is not None and is_writable_folder(usual):
        return usual
    problem = f"The cache folder {usual} cannot be written" if usual else "There is no home folder"
    remedy = "Set XDG_CACHE_HOME to a folder that you may write to."
    try:
        folder, is_new = _private_temporary_folder()
    except OSError as error:
        raise AssetError(f"{problem}, and no temporary folder can be made. {remedy}") from error
    if is_new:
        warn(f"{problem}, so jaxppg uses {folder}, which the system may clear. {remedy}")
    return folder


def _private_temporary_folder() -> tuple[Path, bool]:
    """The same folder in each run if it is safe, and whether it is new.

    The cache holds compiled code, so a folder that another user could have prepared is not used.
    """
    user = os.getuid() if hasattr(os, "getuid") else None  # Windows has a temporary folder a user.
    folder = Path(tempfile.gettempdir(), f"jaxppg-cache-{user or 0}")
    with contextlib.suppress(FileExistsError):
        folder.mkdir(mode=0o700)
        return folder, True
    status = folder.lstat()
    private = user is None or (status.st_uid == user and not status.st_mode & 0o077)
    if private and stat.S_ISDIR(status.st_mode) and is_writable_folder(folder):
        return folder, False
    folder = Path(tempfile.mkdtemp(prefix="jaxppg-cache-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder, True


def shipped(folder: str) -> Path:
    """Returns the `configs` or `data` folder, which a wheel has inside the package."""
    package = Path(__file__).resolve().parents[1]
    installed = package / "_shipped" / folder
    return installed if installed.is_dir() else package.parent / folder


@contextlib.contextmanager
def atomic_path(path: Path) -> Iterator[Path]:
    """Yields a scratch path to make a file or a new folder at, which then becomes `path`."""
    # The suffix stays, since writers choose a format by it.
    with scratch_path(local_path(path).parent, path.suffix) as scratch:
        yield scratch
        scratch.replace(path)


@contextlib.contextmanager
def scratch_path(folder: Path, suffix: str = "") -> Iterator[Path]:
    """Yields an unused path in `folder`, and then removes whatever is there.

    If the process is killed first, the next one that writes in `folder` removes it.
    """
    local_path(folder).mkdir(parents=True, exist_ok=True)
    _remove_partials_once(folder)
    stem = folder / f".partial-{uuid.uuid4().hex[:12]}"
    with _claim(stem), naming_full_disk(folder):
        try:
            yield Path(f"{stem}{suffix}")
        finally:
            _remove(Path(f"{stem}{suffix}"))


@contextlib.contextmanager
def naming_full_disk(folder: Path) -> Iterator[None]:
    """Adds `folder` to the error of a full disk, since a failed `write` names no file."""
    try:
        yield
    except OSError as error:
        if error.errno in NO_SPACE:
            raise OSError(error.errno, error.strerror, os.fspath(folder)) from error
        raise


def remove_partials(folder: Path) -> None:
    """Removes the scratch files that killed processes left in `folder`."""
    for path in list(folder.glob(".*")):
        if match := _PARTIAL.fullmatch(path.name):
            with contextlib.suppress(OSError), _claim(folder / match[1]) as is_abandoned:
                if is_abandoned:
                    _remove(path)


_remove_partials_once = functools.lru_cache(maxsize=256)(remove_partials)


@contextlib.contextmanager
def _claim(stem: Path) -> Iterator[bool]:
    """Locks a scratch name, and says whether it could. The system unlocks it if the holder dies."""
    import filelock

    lock = filelock.FileLock(f"{stem}-lock")
    with contextlib.suppress(OSError, NotImplementedError):  # It is held, or the disk has no locks.
        lock.acquire(blocking=False)
    try:
        yield lock.is_locked
    finally:
        if lock.is_locked:
            lock.release()
            Path(lock.lock_file).unlink(missing_ok=True)


def _remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)


def write_bytes(path: Path, content: bytes) -> None:
    """Writes a file atomically."""
    with atomic_path(path) as scratch:
        scratch.write_bytes(content)


def write_text(path: Path, text: str) -> None:
    """Writes a UTF-8 file atomically."""
    # A file name that is not valid Unicode may be part of the text.
    write_bytes(path, text.encode("utf-8", errors="backslashreplace"))


def write_json(path: Path, value: Any) -> None:
    """Writes a JSON file atomically. `value` may hold whatever `plain` converts."""
    write_text(path, json.dumps(plain(value), indent=2, allow_nan=False) + "\n")


def write_csv(path: Path, rows: Iterable[Iterable[Any]], *, newline: str = "\n") -> None:
    """Writes rows of cells, the header first. Pass a user's text through `spreadsheet_text`."""
    write_text(path, csv_text(rows, newline=newline))


def csv_text(rows: Iterable[Iterable[Any]], *, newline: str = "\n") -> str:
    """Returns rows of cells as CSV. None is an empty cell."""
    text = io.StringIO()
    csv.writer(text, lineterminator=newline).writerows(rows)
    return text.getvalue()


def number_cell(value: Any, style: str) -> str:
    """Formats a CSV cell by a format spec. NaN and infinity give an empty cell."""
    return "" if isinstance(value, float) and not math.isfinite(value) else format(value, style)


def spreadsheet_text(text: str) -> str:
    """Marks `text` so that a spreadsheet does not run it as a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def plain(value: Any) -> Any:
    """Converts `value` to JSON's types: arrays become lists, and NaN and infinity become None."""
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return os.fspath(value) if isinstance(value, os.PathLike) else value
