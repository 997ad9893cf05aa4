"""jaxppg replaces only its own output, and leaves nothing stale or partial."""

import errno
import signal
import subprocess
import sys
from pathlib import Path

import av
import pytest

from jaxppg._core import outputs
from jaxppg._core.errors import OutputError
from jaxppg._core.files import atomic_path, remove_partials, write_text

JOB = outputs.Job("sum", {"parts/*.txt": rb"part", "total.txt": rb"total"}, ("total.txt",))
OTHER = outputs.Job("product", JOB.files, JOB.markers)


def write(folder, job=JOB, parts=1, text=""):
    with outputs.replacing(folder, job) as scratch:
        for index in range(parts):
            write_text(scratch / "parts" / f"{index}.txt", f"part{text}")
        write_text(scratch / "total.txt", f"total{text}")


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and path.name != outputs.RECORD)
    return {path.relative_to(folder).as_posix(): path.read_text() for path in files}


@pytest.mark.parametrize("has_record", [True, False])
def test_a_job_replaces_all_its_own_results_and_nothing_else(has_record, tmp_path):
    write(tmp_path, parts=2)
    (tmp_path / "notes.txt").write_text("mine")
    if not has_record:
        (tmp_path / outputs.RECORD).unlink()
    write(tmp_path, parts=0, text=" 2")
    assert contents(tmp_path) == {"total.txt": "total 2", "notes.txt": "mine"}
    assert not (tmp_path / "parts").exists()


@pytest.mark.parametrize(
    ("earlier", "name", "text"),
    [
        (None, "total.txt", "mine"),
        (None, "parts/0.txt", "part, though with no marker beside it"),
        (JOB, "total.txt", "total, edited"),
        (JOB, "parts/7.txt", "part that the user added"),
        (OTHER, "total.txt", "total"),
    ],
)
def test_any_other_file_in_the_way_is_named_and_kept(earlier, name, text, tmp_path):
    if earlier:
        write(tmp_path, earlier)
    write_text(tmp_path / name, text)
    before = contents(tmp_path)
    for attempt in (outputs.check_folder, write):
        with pytest.raises(OutputError, match=Path(name).name):
            attempt(tmp_path, JOB)
    outputs.remove_results(tmp_path, JOB)
    assert contents(tmp_path) == before


def test_a_single_file_replaces_only_its_like(tmp_path):
    path = tmp_path / "new" / "total.txt"
    outputs.check_file(path, rb"total")
    assert not path.parent.exists()
    for allowed in ("", "total 1"):
        write_text(path, allowed)
        outputs.check_file(path, rb"total")
    with pytest.raises(OutputError, match="total.txt is not"):
        outputs.check_file(path, rb"part")
    with pytest.raises(OutputError, match="total.txt is a file"):
        outputs.check_file(path / "deeper" / "file", rb"total")
    write(path.parent)
    with pytest.raises(OutputError, match="a result of `sum`"):
        outputs.check_file(path, rb"total")


@pytest.mark.parametrize("moves", range(5))
def test_a_job_that_stops_while_it_replaces_can_run_again(moves, tmp_path, monkeypatch):
    write(tmp_path, parts=3)
    allowed, replace = [True] * moves, Path.replace

    def fail_at_last(source, target):
        if not target.parent.name.startswith(".") and ".partial" not in target.parent.parent.name:
            allowed.pop()
        return replace(source, target)

    with monkeypatch.context() as patch, pytest.raises(IndexError):
        patch.setattr(Path, "replace", fail_at_last)
        write(tmp_path, parts=2, text=" 2")
    write(tmp_path, text=" 3")
    assert contents(tmp_path) == {"parts/0.txt": "part 3", "total.txt": "total 3"}


def test_what_a_killed_process_left_is_removed_but_not_what_a_live_one_writes(tmp_path):
    script = """
import os, pathlib, signal, sys
from jaxppg._core.files import atomic_path
with atomic_path(pathlib.Path(sys.argv[1], "a.csv")) as scratch:
    scratch.write_text("half")
    os.kill(os.getpid(), signal.SIGTERM)
"""
    killed = subprocess.run([sys.executable, "-c", script, tmp_path])
    assert abs(killed.returncode) == signal.SIGTERM and "half" in contents(tmp_path).values()
    with atomic_path(tmp_path / "b.csv") as scratch:
        scratch.write_text("whole")
        write_text(tmp_path / ".partial-0123456789ab" / "video.mp4", "an older release's")
        (tmp_path / ".partial-notes.txt").write_text("mine")
        remove_partials(tmp_path)
    assert contents(tmp_path) == {"b.csv": "whole", ".partial-notes.txt": "mine"}


def test_a_full_disk_names_the_folder_even_when_a_codec_reports_it(tmp_path):
    with pytest.raises(OSError) as caught, atomic_path(tmp_path / "video.mp4"):
        raise av.error.OSError(errno.ENOSPC, "No space left on device")
    assert (caught.value.errno, caught.value.filename) == (errno.ENOSPC, str(tmp_path))
    assert not list(tmp_path.iterdir())
