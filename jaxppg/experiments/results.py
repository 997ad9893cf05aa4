"""What a run leaves in its folder: config.json, metrics.json, its weights and its report."""

import contextlib
import dataclasses
import importlib.metadata
import json
import platform
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import jax

from jaxppg import __version__
from jaxppg._core import outputs
from jaxppg._core.config import from_mapping
from jaxppg._core.errors import JaxppgError
from jaxppg._core.files import plain, write_json
from jaxppg.evaluation.summary import summarise
from jaxppg.evaluation.window_table import write_windows
from jaxppg.experiments.config import Experiment
from jaxppg.experiments.experiment import Outcome
from jaxppg.experiments.stages.scoring import protocol_of
from jaxppg.experiments.stages.stage import lock
from jaxppg.experiments.sweeps import CONFIG_VERSION, plan_runs, read_config, upgraded
from jaxppg.models.io.checkpoints import RUN_WEIGHTS
from jaxppg.models.io.weights import save_weights
from jaxppg.reports.experiment import write_run_report
from jaxppg.reports.tables import SCORES
from jaxppg.synth.versions import GENERATOR_VERSION, ONLINE_VERSION

METRICS_VERSION = 1
GENERATOR = f"{GENERATOR_VERSION}.{ONLINE_VERSION}"
_LIBRARIES = ("jax", "flax", "optax", "numpy", "scipy", "av", "grain", "orbax-checkpoint")


def check_folder(workdir: Path, folder: Path, experiments: Sequence[Experiment]) -> list[Path]:
    """Refuses a run's or a sweep's folder with other files in the way. Returns its own results."""
    with _turn(workdir):
        names = outputs.check_folder(folder, _job(experiments), edited=_edited(folder, experiments))
    return [folder / name for name in names]


@contextlib.contextmanager
def replacing(workdir: Path, folder: Path, experiments: Sequence[Experiment]) -> Iterator[Path]:
    """Yields an empty folder, whose files then replace the results of a run or a sweep."""
    job, edited = _job(experiments), _edited(folder, experiments)
    with _turn(workdir), outputs.replacing(folder, job, edited=edited) as scratch:
        yield scratch


def _turn(workdir: Path) -> contextlib.AbstractContextManager[None]:
    """A sweep's jobs share the work folder. One that no run has begun is left untouched."""
    stages = workdir / "stages"
    return lock(stages / "results") if stages.is_dir() else contextlib.nullcontext()


def _job(experiments: Sequence[Experiment]) -> outputs.Job:
    return outputs.RUN if any(x.animator is None for x in experiments) else outputs.ANIMATOR


def _edited(folder: Path, experiments: Sequence[Experiment]) -> list[str]:
    """A run's config.json may be edited and run again: it is then rewritten with those edits."""
    with contextlib.suppress(JaxppgError):
        stored = plan_runs(read_config(str(folder / "config.json")), {})
        if [_fields(each.experiment) for each in stored] == list(map(_fields, experiments)):
            return ["config.json"]
    return []


def generator_of(metrics: Mapping[str, Any]) -> str:
    """Returns the versions of the generator that a run had. Releases up to 0.2 stored none."""
    return metrics.get("versions", {}).get("generator", "2.1")


def write_config(folder: Path, experiment: Experiment) -> None:
    """Writes config.json, which holds every field and can be run as a config."""
    write_json(folder / "config.json", {"format_version": CONFIG_VERSION, **_fields(experiment)})


def provenance(experiment: Experiment) -> dict[str, Any]:
    """Returns the part of metrics.json that says how the results were made."""
    versions = {"jaxppg": __version__, "generator": GENERATOR, "python": platform.python_version()}
    return {
        "format_version": METRICS_VERSION,
        "seed": experiment.seed,
        "devices": f"{jax.device_count()} × {jax.devices()[0].device_kind}",
        "versions": versions | {name: importlib.metadata.version(name) for name in _LIBRARIES},
        "config": _fields(experiment),
    }


def finished_metrics(folder: Path, experiment: Experiment) -> dict[str, Any] | None:
    """Returns the metrics in `folder` if they are of this experiment, and otherwise None."""
    try:
        metrics = json.loads((folder / "metrics.json").read_bytes())
        same = (
            metrics["format_version"],
            _fields(from_mapping(Experiment, upgraded(metrics["config"]))),
        )
    except (OSError, ValueError, KeyError, TypeError):
        return None
    return metrics if same == (METRICS_VERSION, _fields(experiment)) else None


def write_results(folder: Path, experiment: Experiment, outcome: Outcome) -> dict[str, Any]:
    """Writes a run's files, and returns its metrics."""
    metrics = _metrics(experiment, outcome)
    _write_weights(folder, outcome)
    scores = {test: methods[metrics["method"]] for test, methods in outcome.scores.items()}
    write_windows(folder / "windows.csv", scores[metrics["test"]])
    curves = {
        phase: {
            f"Fold {split.fold}": trained[phase].history.curves
            for split, trained in zip(outcome.splits, outcome.trained, strict=True)
        }
        for phase in experiment.phases
    }
    write_run_report(folder, metrics, scores, curves, outcome.pictures)
    write_config(folder, experiment)
    write_json(folder / "metrics.json", metrics)
    return metrics


def _fields(experiment: Experiment) -> dict[str, Any]:
    return plain(dataclasses.asdict(experiment))


def _metrics(experiment: Experiment, outcome: Outcome) -> dict[str, Any]:
    groups = list(dict.fromkeys([*experiment.groups, "rate_range"]))
    results = {
        test: {method: summarise(scores, groups) for method, scores in methods.items()}
        for test, methods in outcome.scores.items()
    }
    test, method = experiment.test[0], experiment.methods[0]
    training = [
        {
            "phase": phase,
            "fold": split.fold,
            "stage": trained.stage,
            "steps": trained.steps,
            **{name: value for name, value in vars(trained.history).items() if name != "curves"},
        }
        for split, phases in zip(outcome.splits, outcome.trained, strict=True)
        for phase, trained in phases.items()
    ]
    warnings = outcome.warnings + [
        f"Not all of '{name}' was used: {report['summary']}"
        for name, report in outcome.data_reports.items()
        if not report["complete"]
    ]
    warnings += [
        f"No test clip has the attribute '{group}', so there are no scores by it."
        for group in experiment.groups
        if not any(group in methods[method]["groups"] for methods in results.values())
    ]
    warnings += [
        f"'{name}': {protocol_of(experiment).outside_note(outside)}"
        for name, methods in results.items()
        if (outside := methods[method]["windows_outside_band"])
    ]
    networks = [trained.weights.network for trained in outcome.trained[0].values()]
    return plain(
        {
            **{name: results[test][method][name] for name in SCORES},
            "test": test,
            "method": method,
            "network": networks[0] if networks else None,
            "protocol": protocol_of(experiment).describe(),
            "warnings": warnings,
            "results": results,
            "training": training,
            "data": outcome.data_reports,
            "split": [vars(split) for split in outcome.splits],
            **provenance(experiment),
        }
    )


def _write_weights(folder: Path, outcome: Outcome) -> None:
    """Writes each fold's weights, and the first fold's as the run's own."""
    for index, (split, phases) in enumerate(zip(outcome.splits, outcome.trained, strict=True)):
        for last in list(phases.values())[-1:]:
            if index == 0:
                save_weights(folder / RUN_WEIGHTS, last.weights)
            if len(outcome.splits) > 1:
                save_weights(folder / "folds" / f"{split.fold}.safetensors", last.weights)
