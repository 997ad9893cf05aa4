"""The rule for all that jaxppg writes where a user says: it replaces only its own output.

A file is jaxppg's own if the same kind of job wrote it, and nobody has changed it since. A folder
of results has a record of its job and its files' checksums. Where there is no record, as for a
single file or the folder of an older release, each file is told by its content.

Call `check_folder` or `check_file` before the work, and write a folder through `replacing`.
"""

import contextlib
import dataclasses
import glob
import json
import os
import re
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path

from jaxppg._core.errors import OutputError
from jaxppg._core.files import is_writable_folder, remove_partials, scratch_path, write_json
from jaxppg._core.hashing import file_sha256

FORMAT_VERSION = 1
RECORD = ".jaxppg-files.json"
_MOST_BYTES_READ = 64 << 20

# Signatures: regular expressions that the start of a file matches, as any release wrote it.
WEIGHTS = rb'.{8}\{"__metadata__":\{"jaxppg":'
SKIN_SEGMENTER = rb'.{8}\{"__metadata__":\{[^}]*"jaxppg-skin-segmenter"'
ONNX = rb"\x08.\x12\x06jaxppg"  # The fields `ir_version` and `producer_name`.
WINDOWS = rb"clip,subject,start_s,end_s,rate_bpm,reference_bpm,"
_NUMBERS = rb"\n[-+.,e\d\n]*\Z"
_PAGE = rb"<!doctype html>.*<footer>Made by jaxppg"
_TABLE_CSV = rb"(run,)?test,method,|\r\n\Z"
_TABLE_TEX = rb"\\begin\{tabular\}\{[lr]*\}\n\\hline\n((Run & )?Test set & Method| \\\\)"
_RUN_WEIGHTS = WEIGHTS + rb'[^\n]{0,4000}?\\"step\\": \d+, \\"title\\"'
_STORED = rb'\{\n  "format_version": \d+,\n'
_CONFIG = _STORED + rb'(  "sweep": \[.*)?\s*"title": .*"animator": '
_READING = {
    "pulse.csv": rb"time_s,pulse" + _NUMBERS,
    "rates.csv": rb"time_s,heart_rate_bpm,quality,reliable,status,best_guess_bpm,start_s,end_s\n",
    "beats.csv": rb"time_s,quality(,uncertainty_s,after_gap)?" + _NUMBERS,
    "reading.json": rb'\{\n  "video": .*\n  "reliable_share": ',
    "report.html": rb"<!doctype html>.*<footer[^>]*>[^<]*read by jaxppg",
}


@dataclasses.dataclass(frozen=True)
class Job:
    """A kind of job that writes a folder of results.

    Attributes:
        name: Its name in records and messages.
        files: The signature of each file that it may write, by glob pattern, in writing order.
        markers: Files that only this job gives. A folder with no record must hold one.
    """

    name: str
    files: Mapping[str, bytes]
    markers: tuple[str, ...]


ESTIMATE = Job(
    "estimate",
    {f"face-[0-9]*/{name}": signature for name, signature in _READING.items()} | _READING,
    markers=("reading.json", "report.html"),
)
EVALUATE = Job(
    "evaluate",
    {
        "windows.csv": WINDOWS,
        "report.html": _PAGE,
        "metrics.json": _STORED + rb'.*\n  "recordings": .*\n  "jaxppg_version": ',
    },
    markers=("metrics.json",),
)
RUN = Job(
    "run",
    {
        "weights.safetensors": _RUN_WEIGHTS,
        "folds/[0-9]*.safetensors": _RUN_WEIGHTS,
        "windows.csv": WINDOWS,
        **dict.fromkeys(("results.csv", "groups.csv"), _TABLE_CSV),
        **dict.fromkeys(("results.tex", "groups.tex"), _TABLE_TEX),
        "report.html": _PAGE,
        "config.json": _CONFIG + rb"null",
        "metrics.json": rb'\{\n(  "format_version": \d+,\n)?  "mae_bpm": .*\n  "(training|runs)": ',
    },
    markers=("config.json",),
)
ANIMATOR = Job(
    "animator",
    {
        "animator.safetensors": rb'.{8}\{"__metadata__":\{"jaxppg\.first_order":',
        "preview.png": rb"\x89PNG",
        "report.html": _PAGE,
        "config.json": _CONFIG + rb"\{",
        "metrics.json": rb'\{.*\n  "versions": \{\n    "jaxppg": .*"animator": \{',
    },
    markers=("config.json",),
)


def check_writable(folder: Path) -> None:
    """Refuses a folder that cannot be written, and removes what killed jobs left in it."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not nearest.is_dir():
        raise OutputError(f"Cannot write to {folder}: {nearest} is a file. Give a folder.")
    if not is_writable_folder(nearest):
        raise OutputError(f"Cannot write to {nearest}. Check its permissions and the disk.")
    remove_partials(folder)


def check_file(path: Path, signature: bytes) -> None:
    """Refuses to write at `path` if it holds another kind of file, or a part of a job's results."""
    if os.path.lexists(path) and not _is_empty(path):
        job, checksums = _record(path.parent)
        if path.name in checksums or not _matches(path, signature):
            raise in_the_way(path, job if path.name in checksums else None)
    check_writable(path.parent)


def check_folder(folder: Path, job: Job, *, edited: Collection[str] = ()) -> list[str]:
    """Refuses to write `job`'s results in `folder` if a file that is not its own is in the way.

    Args:
        folder: Where the results go. It is not created.
        job: The kind of results.
        edited: Files that the user may have changed, since the job will keep the changes.

    Returns:
        The earlier results that the job will replace or remove, as paths within `folder`.
    """
    found = _survey(folder, job, edited)
    if others := [name for name, is_own in found.items() if not is_own]:
        writer, checksums = _record(folder)
        known = writer != job.name and others[-1] in checksums
        raise in_the_way(folder / others[-1], writer if known else None, also=others[:-1])
    check_writable(folder)
    return list(found)


@contextlib.contextmanager
def replacing(folder: Path, job: Job, *, edited: Collection[str] = ()) -> Iterator[Path]:
    """Yields an empty folder to fill. Its files then replace all of `job`'s results in `folder`.

    If the block raises, nothing in `folder` changes. The arguments are those of `check_folder`.
    """
    with scratch_path(folder) as scratch:
        scratch.mkdir()
        yield scratch
        old = {
            name: file_sha256(folder / name) for name in check_folder(folder, job, edited=edited)
        }
        new = {name: file_sha256(scratch / name) for name in _find(scratch, job)}
        assert len(new) == sum(map(Path.is_file, scratch.rglob("*"))), f"{job.name} lacks a file."
        # Until all are moved, the record allows either version, so a killed job can run again.
        _write_record(folder, job, old, new)
        _remove(folder, old.keys() - new.keys())
        for name in new:
            (folder / name).parent.mkdir(exist_ok=True)
            (scratch / name).replace(folder / name)
        _write_record(folder, job, new)


def remove_results(folder: Path, job: Job) -> None:
    """Removes what `job` wrote in `folder`, unless the user has changed any of it."""
    found = _survey(folder, job)
    if found and all(found.values()):
        _remove(folder, [*found, RECORD])
        with contextlib.suppress(OSError):  # It holds other files.
            folder.rmdir()


def in_the_way(path: Path, job: str | None = None, *, also: Collection[str] = ()) -> OutputError:
    """Returns the refusal for a file that must not be replaced. `job` is its writer, if known."""
    why = f"is a result of `{job}`" if job else "is not this job's own output, or has been changed"
    others = f" The same goes for {', '.join(list(also)[:8])}." if also else ""
    return OutputError(
        f"{path} {why}, so jaxppg will not replace it.{others} Move it, or write somewhere else."
    )


def _survey(folder: Path, job: Job, edited: Collection[str] = ()) -> dict[str, bool]:
    """Says, for each file in `folder` with a name that `job` uses, whether it may be replaced."""
    writer, checksums = _record(folder)
    is_marked = not writer and any(_matches(folder / n, job.files[n]) for n in job.markers)

    def is_own(name: str, signature: bytes) -> bool:
        if writer == job.name and name in checksums and (folder / name).is_file():
            return name in edited or file_sha256(folder / name) in checksums[name]
        return is_marked and _matches(folder / name, signature)

    found = _find(folder, job).items()
    return {name: _is_empty(folder / name) or is_own(name, signature) for name, signature in found}


def _find(folder: Path, job: Job) -> dict[str, bytes]:
    # `Path.glob` would miss Pulse.csv on a disk that ignores case, and a broken link.
    return {
        Path(name).as_posix(): signature
        for pattern, signature in job.files.items()
        for name in sorted(glob.glob(pattern, root_dir=folder))  # noqa: PTH207
    }


def _matches(path: Path, signature: bytes) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return bool(re.match(signature, file.read(_MOST_BYTES_READ), re.DOTALL))


def _is_empty(path: Path) -> bool:
    return path.is_file() and not path.stat().st_size


def _record(folder: Path) -> tuple[str | None, dict[str, list[str]]]:
    """Returns the job that wrote in `folder`, and the checksums that each of its files may have."""
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
        record = json.loads((folder / RECORD).read_bytes())
        if record["format_version"] == FORMAT_VERSION:
            return record["job"], dict(record["sha256"])
    return None, {}


def _write_record(folder: Path, job: Job, *versions: Mapping[str, str]) -> None:
    checksums = {n: [each[n] for each in versions if n in each] for v in versions for n in v}
    record = {"format_version": FORMAT_VERSION, "job": job.name, "sha256": checksums}
    write_json(folder / RECORD, record)


def _remove(folder: Path, names: Collection[str]) -> None:
    for name in names:
        (folder / name).unlink(missing_ok=True)
    for subfolder in {Path(name).parent for name in names} - {Path()}:
        remove_partials(folder / subfolder)
        with contextlib.suppress(OSError):  # It holds other files.
            (folder / subfolder).rmdir()
