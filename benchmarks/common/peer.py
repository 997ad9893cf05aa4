"""open-rppg, the peer, run in an environment of its own. `make peer` sets that up."""

import dataclasses
import json
import os
import subprocess
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np

from benchmarks.common.ratios import Unavailable
from jaxppg._core.assets import file_sha256
from jaxppg._core.files import atomic_path

PULSE_FORMAT_VERSION = 1


def peer_python() -> Path:
    default = Path(__file__).resolve().parents[2] / ".venv-peer" / "bin" / "python"
    path = Path(os.environ.get("JAXPPG_PEER_PYTHON", default))
    if not path.is_file():
        raise Unavailable("open-rppg is missing. Run `make peer`, or set JAXPPG_PEER_PYTHON.")
    return path


class OpenRppg:
    """One open-rppg process, started when it is first needed."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[str] | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        if self._process:
            self._process.kill()
            self._process.communicate()

    def load(self) -> subprocess.Popen[str]:
        if self._process is None:
            # It runs as its own users would run it, with none of our settings for JAX.
            environment = {
                name: value
                for name, value in os.environ.items()
                if not name.startswith(("JAX_COMPILATION", "JAX_PERSISTENT", "PYTHONPATH"))
            }
            command = [peer_python(), "-P", Path(__file__).with_name("peer_worker.py")]
            self._process = subprocess.Popen(
                command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, env=environment
            )
            self._answer()
        return self._process

    def read(self, video: Path) -> dict[str, Any]:
        """`pulse`, `times_s`, the `seconds` that they took and the process's `peak_mb` so far."""
        print(json.dumps(str(video)), file=self.load().stdin, flush=True)
        return self._answer()

    def cached_pulse(self, video: Path, cache: Path) -> tuple[np.ndarray, np.ndarray]:
        """Rising times and the pulse at each. They are kept in `cache`, by the video's content."""
        path = cache / f"{file_sha256(video)}.v{PULSE_FORMAT_VERSION}.npz"
        if not path.exists():
            answer = self.read(video)
            print(f"open-rppg read {video} in {answer['seconds']:.0f} s", file=sys.stderr)
            with atomic_path(path) as scratch:
                np.savez(scratch, times_s=answer["times_s"], pulse=answer["pulse"])
        with np.load(path) as stored:
            # Under 30 fps it repeats frames, and gives several samples for one time.
            times_s, index, counts = np.unique(
                stored["times_s"], return_inverse=True, return_counts=True
            )
            return times_s, np.bincount(index, np.nan_to_num(stored["pulse"])) / counts

    def _answer(self) -> Any:
        assert self._process and self._process.stdout
        line = self._process.stdout.readline()
        if not line:
            raise Unavailable("open-rppg stopped. Its own message is above.")
        return json.loads(line)


@dataclasses.dataclass(frozen=True)
class PeerTiming:
    load_s: float  # From the start of the process until its model is ready.
    clip_s: list[float]
    process_s: float  # Loading and every clip.
    peak_mb: float


def time_open_rppg(videos: Sequence[Path]) -> PeerTiming:
    start = time.perf_counter()
    with OpenRppg() as peer:
        peer.load()
        load_s = time.perf_counter() - start
        answers = [peer.read(Path(video)) for video in videos]
        process_s = time.perf_counter() - start
    clip_s = [answer["seconds"] for answer in answers]
    return PeerTiming(load_s, clip_s, process_s, answers[-1]["peak_mb"])
