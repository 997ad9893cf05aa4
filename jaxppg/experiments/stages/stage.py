"""A stage is a piece of work whose folder is named by its inputs, and is there whole or not at all.

That is all that resumption and sharing need: a run asks for each of its stages in turn, and only
those that are not there yet are made.
"""

import contextlib
import json
import shutil
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar

import filelock
import numpy as np

from jaxppg import __version__
from jaxppg._core.edits import edits
from jaxppg._core.files import atomic_path, write_json
from jaxppg._core.hashing import digest, file_sha256
from jaxppg._core.progress import say, warn
from jaxppg.training import distributed

T = TypeVar("T")

FORMAT_VERSION = 1
_RECORD = "stage.json"
# Keys hold this, and not today's version, so that an upgrade makes no stage again.
_KEYED_AS_RELEASE = "0.1.0"


class Stage:
    """A folder in `workdir`/stages, named by its `kind` and a hash of its inputs."""

    def __init__(
        self, workdir: Path, kind: str, inputs: Mapping[str, Any], code: tuple[str, ...] = ()
    ) -> None:
        """The result depends only on `inputs`, as JSON, and on the modules of jaxppg in `code`."""
        if edited := edits(workdir / "stages", code):
            inputs = {**inputs, "edits": edited}
        self._record = {"version": FORMAT_VERSION, "jaxppg": __version__, "inputs": inputs}
        self.name = f"{kind}-{digest({**self._record, 'jaxppg': _KEYED_AS_RELEASE}, 16)}"
        self.path = workdir / "stages" / self.name

    def ensure(self, make: Callable[[Path], object]) -> bool:
        """Calls `make` to fill an empty folder, unless the result exists. Says whether it did."""
        with lock(self.path):
            if self.path.exists():
                if self._is_intact():
                    return False
                warn(f"{self.path} is damaged, and will be made again.")
                shutil.rmtree(self.path)
            with atomic_path(self.path) as scratch:
                scratch.mkdir()
                make(scratch)
                write_json(scratch / _RECORD, {**self._record, "sha256": _digests(scratch)})
        return True

    def ensure_on_all_hosts(self, train: Callable[[], T], save: Callable[[Path, T], None]) -> None:
        """Calls `train` on every host, unless process zero has the result. It alone saves."""

        def agree(needed: bool) -> bool:
            return bool(distributed.from_process_zero(np.int32(needed)))

        def make(folder: Path) -> None:
            agree(True)
            save(folder, train())

        if not distributed.is_process_zero():
            if agree(False):
                train()
        elif not self.ensure(make):
            agree(False)

    def _is_intact(self) -> bool:
        try:
            record = json.loads((self.path / _RECORD).read_bytes())
            found = _digests(self.path)
            # Extra files, such as a file browser leaves, do no harm.
            return record["version"] == FORMAT_VERSION and record["sha256"].items() <= found.items()
        except (FileNotFoundError, ValueError, KeyError, TypeError, AttributeError):
            return False


@contextlib.contextmanager
def lock(path: Path) -> Iterator[None]:
    """Keeps other runs from `path`. The system drops the lock when its holder dies."""
    (path.parent / ".locks").mkdir(parents=True, exist_ok=True)
    file = filelock.FileLock(path.parent / ".locks" / path.name)
    try:
        file.acquire(timeout=1)
    except filelock.Timeout:
        say(f"Waiting for another run to finish {path.name}.")
        file.acquire()
    try:
        yield
    finally:
        file.release()


def _digests(folder: Path) -> dict[str, str]:
    files = (path for path in sorted(folder.iterdir()) if path.is_file() and path.name != _RECORD)
    return {path.name: file_sha256(path) for path in files}
