"""The stage that trains the learned animator, which needs no labels and gives no pulse."""

import contextlib
import json
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from jaxppg._core.config import from_mapping
from jaxppg._core.files import write_json
from jaxppg.datasets.preparation import prepare
from jaxppg.experiments import results
from jaxppg.experiments.config import Experiment
from jaxppg.experiments.defaults import with_defaults
from jaxppg.experiments.stages.stage import Stage
from jaxppg.reports.experiment import write_animator_report
from jaxppg.synth.portrait.learned.first_order.weights import RUN_WEIGHTS
from jaxppg.training import distributed
from jaxppg.training.first_order import PREVIEW, FirstOrderTraining, train_first_order

_CODE = ("synth/portrait/learned/first_order/", "training/first_order", "training/step")


def run_animator(
    experiment: Experiment, workdir: Path, folder: Path, workers: int | None
) -> list[str]:
    """Trains on every host. Process zero writes the results, and returns lines that sum them up."""
    config = from_mapping(FirstOrderTraining, experiment.animator or {}, where="animator")
    distributed.check_batch_size(config.batch_size, "animator")
    clips = prepare(config.data, config.architecture.crop, workers=workers)
    fields = _as_stored(experiment.animator or {}, workdir)
    stage = Stage(workdir, "animator", {"config": fields, "clips": clips.key}, _CODE)
    checkpoint_dir = workdir / "checkpoints" / stage.name

    def save(scratch: Path, errors: dict[str, float]) -> None:
        write_json(scratch / "errors.json", errors)
        for name in (RUN_WEIGHTS, PREVIEW):
            shutil.move(checkpoint_dir / name, scratch / name)

    stage.ensure_on_all_hosts(lambda: train_first_order(config, checkpoint_dir), save)
    if not distributed.is_process_zero():
        return []
    errors = json.loads((stage.path / "errors.json").read_bytes())
    metrics = {**errors, **results.provenance(experiment)}
    with results.replacing(workdir, folder, [experiment]) as out:
        for name in (RUN_WEIGHTS, PREVIEW):
            shutil.copyfile(stage.path / name, out / name)
        write_animator_report(out, errors, metrics["config"], (out / PREVIEW).read_bytes())
        results.write_config(out, experiment)
        write_json(out / "metrics.json", metrics)
    return [f"{name}: {value:.2f}" for name, value in errors.items()]


def _as_stored(fields: Mapping[str, Any], workdir: Path) -> Mapping[str, Any]:
    """The key holds the fields as they were written, with or without their defaults.

    So if a finished stage has the same settings written another way, this returns its fields.
    """

    def whole(animator: Any) -> str:
        return json.dumps(with_defaults({"animator": animator})["animator"], sort_keys=True)

    for record in sorted(workdir.glob("stages/animator-*/stage.json")):
        with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
            stored = json.loads(record.read_bytes())["inputs"]["config"]
            if whole(stored) == whole(fields):
                return stored
    return fields
