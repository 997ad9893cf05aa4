"""What becomes of a work folder that an older release began."""

import contextlib
import dataclasses
import json
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from jaxppg._core.files import write_text
from jaxppg._core.progress import warn
from jaxppg.experiments import results
from jaxppg.experiments.config import Experiment
from jaxppg.experiments.stages import keys
from jaxppg.experiments.sweeps import Run, is_of_first_release
from jaxppg.methods.registry import DEFAULT_METHOD
from jaxppg.models.network import ORIGINAL
from jaxppg.training import distributed


def with_defaults_of(workdir: Path, runs: Sequence[Run]) -> Sequence[Run]:
    """In a folder that jaxppg 0.1 began, its networks keep the inputs that they had then."""
    began_in_first = distributed.is_process_zero() and _began_in_first_release(workdir)
    if not distributed.from_process_zero(np.int32(began_in_first)):
        return runs

    def as_then(experiment: Experiment) -> Experiment:
        known = (experiment.network or DEFAULT_METHOD) in keys.FIRST_RELEASE_CODE
        if experiment.normalization or experiment.start_from or not known:
            return experiment
        return dataclasses.replace(experiment, normalization=ORIGINAL)

    return [dataclasses.replace(each, experiment=as_then(each.experiment)) for each in runs]


def keeps_results(workdir: Path, runs: Sequence[Run]) -> bool:
    """Says whether these very runs were finished on an older generator's clips.

    Those clips cannot be made again, so such a folder stays as it is.
    """
    is_kept = distributed.is_process_zero() and (workdir / "metrics.json").exists()
    for each in runs:
        metrics = is_kept and results.finished_metrics(workdir / each.folder, each.experiment)
        is_kept = bool(metrics and results.generator_of(metrics) != results.GENERATOR)
    if is_kept := is_kept and any(each.experiment.is_synthetic for each in runs):
        warn(
            f"{workdir} was finished on the clips of an older generator, and is kept as it is. "
            "To run on today's clips, give another work folder."
        )
    return bool(distributed.from_process_zero(np.int32(is_kept)))


def note_generator(workdir: Path, runs: Sequence[Run]) -> None:
    """Notes today's generator in the folder, and warns if its training was with another."""
    note = workdir / "stages" / "generator"
    was = note.read_text("utf-8") if note.exists() else results.generator_of({})
    has_trained = any([*workdir.glob("stages/*train-*"), *workdir.glob("checkpoints/*train-*")])
    if has_trained and was != results.GENERATOR:
        if not any(each.experiment.is_synthetic for each in runs):
            return
        warn(
            f"{workdir} has training from an older generator. Today's clips differ, so the phases "
            "that use them start again. The earlier weights stay in stages/ and checkpoints/."
        )
    write_text(note, results.GENERATOR)


def _began_in_first_release(workdir: Path) -> bool:
    # A marker is needed, since this run will write over the config.json that shows it.
    marker = workdir / "stages" / "began-in-0.1"
    if marker.exists():
        return True
    for path in (workdir / "config.json", *workdir.glob("runs/*/config.json")):
        with contextlib.suppress(OSError, ValueError):
            if is_of_first_release(json.loads(path.read_bytes())):
                write_text(marker, "Networks in this folder keep the normalization 'original'.\n")
                return True
    return False
