"""Does the runs of a config in one work folder, and compares those of a sweep."""

import dataclasses
import json
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ml_collections import ConfigDict

from jaxppg._core import outputs
from jaxppg._core.edits import edits, note_code
from jaxppg._core.errors import ConfigError, JaxppgError, OutputError
from jaxppg._core.files import (
    NO_SPACE,
    check_folder_renames,
    local_path,
    remove_partials,
    write_json,
)
from jaxppg._core.progress import say
from jaxppg.datasets.cache.libraries import array_record
from jaxppg.experiments import checks, model, older_runs, results
from jaxppg.experiments.experiment import run_experiment
from jaxppg.experiments.stages import keys
from jaxppg.experiments.sweeps import CONFIG_VERSION, Run, plan_runs, read_config
from jaxppg.reports.experiment import write_sweep_report
from jaxppg.reports.tables import SCORES
from jaxppg.training import distributed


def run(
    config: ConfigDict | Mapping[str, Any] | str | os.PathLike[str],
    workdir: str | os.PathLike[str] | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    sweep_index: int | None = None,
    workers: int | None = None,
) -> dict[str, Any]:
    """Runs an experiment or a sweep, as `jaxppg run` does. Calling it again resumes the run.

    Args:
        config: What `get_config` returns, a dict of the same fields, or a config's name or file.
        workdir: Where results go. By default it is runs/NAME, from the config's name or title.
        overrides: New values by dotted path, which act as `--config.FIELD=VALUE` flags do.
        sweep_index: Does only this run of a sweep, counted from 0.
        workers: How many processes prepare data. By default there is one for each core.

    Returns:
        What metrics.json holds: `mae_bpm` and the other scores of the main test set at the top
        level. With `sweep_index`, these are that run's. Hosts other than process zero return {}.

    Raises:
        ConfigError: A field is wrong. The config is checked before any work starts.
        DataError: A dataset is missing or cannot be used.
        OutputError: The folder has a file that the run would replace, and that no run wrote.
    """
    name = os.fspath(config) if isinstance(config, str | os.PathLike) else ""
    if not (name or isinstance(config, Mapping | ConfigDict)):
        raise ConfigError(f"The config is {config!r}. Give a ConfigDict, a dict, a name or a file.")
    runs = plan_runs(read_config(name) if name else config, overrides or {})
    folder = local_path(workdir or default_workdir(name or runs[0].experiment.title.lower()))
    for line in run_all(runs, folder, only=sweep_index, workers=workers):
        say(line)
    if not distributed.is_process_zero():
        return {}
    first = runs[sweep_index or 0]
    is_compared = sweep_index is None and any(each.experiment.animator is None for each in runs)
    return json.loads(
        (folder / ("" if is_compared else first.folder) / "metrics.json").read_bytes()
    )


def default_workdir(config_name: str) -> Path:
    """Returns runs/NAME for a config's name or file."""
    name = re.sub(r"\.(py|json)(?=:|$)", "", Path(config_name).name)
    return Path("runs") / (re.sub(r"[^\w.]+", "-", name).lstrip(".") or "experiment")


def run_all(
    runs: Sequence[Run], workdir: Path, *, only: int | None = None, workers: int | None = None
) -> list[str]:
    """Does every run, or run number `only`. Returns the lines that sum up the results."""
    if only is not None and not 0 <= only < len(runs):
        raise ConfigError(f"The sweep index is {only}. Give 0 to {len(runs) - 1}.")
    if workers is not None and workers < 1:
        raise ConfigError(f"The number of workers is {workers}. Give 1 or more.")
    runs = older_runs.with_defaults_of(workdir, runs)
    chosen = runs if only is None else [runs[only]]
    if older_runs.keeps_results(workdir, runs):
        return [f"Report: {workdir / 'report.html'}"] if distributed.is_process_zero() else []
    array_record()
    model.clear_caches()
    keys.clear_caches()
    scored = [each.experiment for each in chosen if each.experiment.animator is None]
    checks.check_data(scored)
    for experiment in scored:
        checks.check_settings(experiment)
    try:
        if distributed.is_process_zero():
            _begin(workdir, runs, chosen)
        lines = [line for planned in chosen for line in _run(planned, workdir, workers)]
        distributed.barrier()
        if not distributed.is_process_zero():
            return []
        if runs[0].name and (waiting := _compare(runs, workdir)):
            return [*lines, f"The sweep's table waits for {waiting} more of its {len(runs)} runs."]
    except OSError as error:
        if error.errno not in NO_SPACE:
            raise
        raise JaxppgError(
            f"Cannot write {error.filename or f'to {workdir} or the cache'}: {error.strerror}. "
            "Free some space and run the same command again. Finished work is kept."
        ) from error
    return [*lines, f"Report: {workdir / 'report.html'}"]


def _begin(workdir: Path, runs: Sequence[Run], chosen: Sequence[Run]) -> None:
    """Checks that the runs will replace nothing but their own results, and readies the folder."""
    table = results.check_folder(workdir, workdir, [each.experiment for each in runs])
    dropped = tuple(folder.resolve() for folder in _dropped_runs(workdir, runs))
    for each in chosen:
        own = results.check_folder(workdir, workdir / each.folder, [each.experiment])
        replaced = {path.resolve() for path in (*table, *own)}
        for file in model.checkpoint_files(each.experiment):
            if file.resolve() in replaced or any(map(file.resolve().is_relative_to, dropped)):
                raise OutputError(
                    f"This run reads {file}, which its own results would replace. Give another "
                    "work folder. To resume a run, repeat the command that began it."
                )
    check_folder_renames(workdir)
    for folder in workdir.glob("checkpoints/*train-*"):
        remove_partials(folder)
    older_runs.note_generator(workdir, runs)
    note_code(workdir / "stages")
    if edited := list(edits(workdir / "stages", ("",))):
        names = ", ".join(edited[:5]) + ", ..." * (len(edited) > 5)
        say(f"jaxppg was edited after this folder began ({names}). Work that it affects is redone.")


def _dropped_runs(workdir: Path, runs: Sequence[Run]) -> list[Path]:
    """Returns the folders of the runs that the sweep's last table had, and the next will not."""
    if not (runs[0].name and (workdir / "metrics.json").exists()):
        return []
    listed = json.loads((workdir / "metrics.json").read_bytes() or "{}").get("runs", ())
    names = {entry["folder"] for entry in listed} - {each.folder for each in runs}
    return [path for path in workdir.glob("runs/*") if f"runs/{path.name}" in names]


def _run(planned: Run, workdir: Path, workers: int | None) -> list[str]:
    folder, experiment = workdir / planned.folder, planned.experiment
    if experiment.animator is not None:
        from jaxppg.experiments.stages.animator import run_animator

        return run_animator(experiment, workdir, folder, workers)
    if distributed.is_process_zero():
        say(f"{experiment.title}: {planned.name}" if planned.name else experiment.title)
        # An earlier run's config stays beside its results until there are new ones.
        if {*results.check_folder(workdir, folder, [experiment])} <= {folder / "config.json"}:
            with results.replacing(workdir, folder, [experiment]) as scratch:
                results.write_config(scratch, experiment)
    outcome = run_experiment(experiment, workdir, workers)
    if outcome is None:
        return []
    with results.replacing(workdir, folder, [experiment]) as scratch:
        metrics = results.write_results(scratch, experiment, outcome)
    prefix = f"{planned.name}: " if planned.name else ""
    return [
        *(
            f"{prefix}{method} on {test}: {_error(summary)}"
            for test, methods in metrics["results"].items()
            for method, summary in methods.items()
        ),
        *(x for text in metrics["warnings"] for x in f"{prefix}Warning: {text}".split("\n")),
    ]


def _error(summary: dict[str, Any]) -> str:
    if summary["mae_bpm"] is None:
        return "no window has a reference rate"
    people = "1 person" if summary["subjects"] == 1 else f"{summary['subjects']} people"
    return f"MAE {summary['mae_bpm']:.2f} bpm ({people})"


def _compare(runs: Sequence[Run], workdir: Path) -> int:
    """Writes the sweep's table once all its runs are done. Returns how many are not."""
    dropped = _dropped_runs(workdir, runs)
    runs = [each for each in runs if each.experiment.animator is None]
    finished = [
        (each.name, each.folder, metrics)
        for each in runs
        if (metrics := results.finished_metrics(workdir / each.folder, each.experiment))
        and (results.generator_of(metrics) == results.GENERATOR or not each.experiment.is_synthetic)
    ]
    if not runs or len(finished) < len(runs):
        return len(runs) - len(finished)
    sweep = [{"name": each.name, **dataclasses.asdict(each.experiment)} for each in runs]
    entries = [
        {"name": name, "folder": folder, **{score: metrics[score] for score in SCORES}}
        for name, folder, metrics in finished
    ]
    first = {score: entries[0][score] for score in SCORES}
    summary = {"format_version": results.METRICS_VERSION, **first, "runs": entries}
    with results.replacing(workdir, workdir, [each.experiment for each in runs]) as scratch:
        write_sweep_report(scratch, finished)
        write_json(scratch / "config.json", {"format_version": CONFIG_VERSION, "sweep": sweep})
        write_json(scratch / "metrics.json", summary)
    for folder in dropped:
        outputs.remove_results(folder, outputs.RUN)
    return 0
