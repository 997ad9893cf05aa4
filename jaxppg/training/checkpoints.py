"""Orbax checkpoints of a phase: a folder a step, written whole and verified when read."""

import contextlib
import dataclasses
import functools
import json
import logging
import os
import re
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import flax.serialization
import jax
import numpy as np

from jaxppg._core import outputs
from jaxppg._core.errors import CheckpointError
from jaxppg._core.files import atomic_path, remove_partials, write_json
from jaxppg._core.hashing import digest, sha256
from jaxppg._core.progress import warn
from jaxppg.datasets.cache.libraries import logging_left_alone
from jaxppg.training.history import History
from jaxppg.training.step import TrainState, Variables

FORMAT_VERSION = 1
KEPT = 2  # So that one damaged checkpoint costs only the steps since the one before.


@dataclasses.dataclass
class Checkpoint:
    """All that a run needs in order to resume."""

    state: TrainState  # On the host, with no axis of devices.
    chosen: Variables  # The EMA at the best checkpoint so far.
    history: History


def save(folder: Path, checkpoint: Checkpoint) -> None:
    """Writes `checkpoint` in a folder named by its step, and removes the older ones."""
    step = int(checkpoint.state.step)
    arrays, history = _arrays(checkpoint), dataclasses.asdict(checkpoint.history)
    checks = {"sha256": _digest(arrays, history), "shapes": _shapes_key(checkpoint)}
    summary = {"version": FORMAT_VERSION, **checks, "history": history}
    try:
        with atomic_path(folder / str(step)) as scratch, _orbax() as (ocp, checkpointer):
            write_json(scratch / "progress.json", summary)
            checkpointer.save(scratch.absolute() / "arrays", args=ocp.args.StandardSave(arrays))
    except (OSError, ValueError) as error:  # TensorStore reports a full disk as a ValueError.
        code = re.search(r"(?:Errno |os_error_code=')(\d+)", str(error))
        cause = os.strerror(int(code[1])) if code else str(error).partition("\n")[0][:200]
        raise CheckpointError(
            f"Cannot write the checkpoint of step {step} in {folder}: {cause}. If the disk is "
            "full, free some space. The same command then goes on from the last checkpoint."
        ) from error
    for old in _saved(folder)[KEPT:]:
        shutil.rmtree(old, ignore_errors=True)


def restore(folder: Path, like: Checkpoint) -> Checkpoint:
    """Reads the newest intact checkpoint, or returns `like`. Damaged ones are set aside."""
    remove_partials(folder)
    for path in _saved(folder):
        try:
            return _read(path, like)
        except (CheckpointError, PermissionError, MemoryError):
            raise
        except Exception as error:  # Orbax has no one error for a damaged file.
            aside = path.with_name(f"{path.name}.damaged")
            shutil.rmtree(aside, ignore_errors=True)
            path.rename(aside)
            warn(
                f"The checkpoint {path} is damaged ({type(error).__name__}), and is now "
                f"{aside.name}. Its steps will be trained again."
            )
    return like


def _read(path: Path, like: Checkpoint) -> Checkpoint:
    summary = json.loads((path / "progress.json").read_bytes())
    if summary["version"] != FORMAT_VERSION:
        raise CheckpointError(
            f"{path} has format {summary['version']}, and this jaxppg reads {FORMAT_VERSION}. "
            "Use the jaxppg that wrote it, or another --workdir."
        )
    if summary.get("shapes") not in (None, _shapes_key(like)):  # jaxppg 0.1 did not store them.
        raise CheckpointError(
            f"{path} is a checkpoint of another model or optimiser. Use another work folder."
        )
    with _orbax() as (ocp, checkpointer):
        wanted = ocp.args.StandardRestore(_arrays(like))
        arrays = checkpointer.restore(path.absolute() / "arrays", args=wanted)
    if _digest(arrays, summary["history"]) != summary["sha256"]:
        raise ValueError("The checksum differs.")
    fields = {**arrays["state"], "ema": arrays["state"]["average"]}
    del fields["average"]
    state = flax.serialization.from_state_dict(like.state, fields)
    return Checkpoint(state, arrays["chosen"], History(**summary["history"]))


def _saved(folder: Path) -> list[Path]:
    """Lists the checkpoints, newest first. Other programs number theirs too: those are refused."""
    steps = [path for path in folder.glob("*") if path.name.isdecimal()]
    for path in steps:
        if path.is_file() or {p.name for p in path.glob("[!.]*")} - {"progress.json", "arrays"}:
            raise outputs.in_the_way(path)
    return sorted(steps, key=lambda path: -int(path.name))


def _arrays(checkpoint: Checkpoint) -> dict[str, Any]:
    state = flax.serialization.to_state_dict(checkpoint.state)
    state["average"] = state.pop("ema")  # Its name in the stored format.
    return {"state": state, "chosen": checkpoint.chosen}


def _shapes_key(checkpoint: Checkpoint) -> str:
    return digest([np.shape(leaf) for leaf in jax.tree.leaves(checkpoint.state)])


def _digest(arrays: dict[str, Any], history: dict[str, Any]) -> str:
    leaves = (np.asarray(leaf).tobytes() for leaf in jax.tree.leaves(arrays))
    return sha256([json.dumps(history, sort_keys=True).encode(), *leaves])


@contextlib.contextmanager
def _orbax() -> Iterator[tuple[Any, Any]]:
    """Orbax and a checkpointer. It takes a second to import, and logs through absl."""
    with logging_left_alone(), contextlib.ExitStack() as stack:
        import orbax.checkpoint as ocp

        _ignore_late_callbacks()
        # It would log the traceback of each error that it also raises.
        logger = logging.getLogger("absl")
        stack.callback(setattr, logger, "disabled", logger.disabled)
        logger.disabled = True
        # Every host has the same state, so process zero works alone and no disk need be shared.
        alone = ocp.options.MultiprocessingOptions(primary_host=0, active_processes={0})
        handler = ocp.StandardCheckpointHandler(multiprocessing_options=alone)
        with ocp.Checkpointer(handler, multiprocessing_options=alone) as checkpointer:
            yield ocp, checkpointer


@functools.cache
def _ignore_late_callbacks() -> None:
    """Hides the traceback that each pending read or write prints once another has failed.

    Orbax closes its event loop at the first error, which reaches us. TensorStore then calls it.
    """
    report = sys.unraisablehook

    def hook(event: Any) -> None:
        if not (event.object is None and str(event.exc_value) == "Event loop is closed"):
            report(event)

    sys.unraisablehook = hook
