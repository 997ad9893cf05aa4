"""Finds what would stop an experiment, before any of its work is done."""

from collections.abc import Sequence

import jax

from jaxppg._core.config import unknown_name
from jaxppg._core.errors import ConfigError, DataError
from jaxppg.augment import registry as augmentations
from jaxppg.datasets.discovery import check_available
from jaxppg.evaluation.conditions import get_condition
from jaxppg.experiments import model
from jaxppg.experiments.config import Experiment
from jaxppg.experiments.stages.keys import method_key
from jaxppg.experiments.stages.scoring import protocol_of
from jaxppg.synth.bank import check_online
from jaxppg.synth.config import source_files, synth_config
from jaxppg.training import distributed


def check_settings(experiment: Experiment) -> None:
    """Checks the protocol, the network and the baselines. It needs no dataset."""
    protocol_of(experiment)
    for name in experiment.test:
        if condition := experiment.data[name].condition:
            get_condition(condition)
    for name, phase in experiment.phases.items():
        augmentations.build(phase.augmentations)
        distributed.check_batch_size(phase.batch_size, name)
        if phase.long_chunks > 1:
            _check_long_chunks(experiment, name)
    if set(experiment.methods) & set(model.OWN_BASELINES):
        weights = model.configured_weights(experiment)
        method_key(weights)  # Traces a registered network and its loss, to show their errors now.
        network = weights.trained_network()
        most_s = network.chunk_frames // 4 / network.fps
        for name, phase in experiment.phases.items():
            if round(phase.max_lag_s * network.fps) > network.chunk_frames // 4:
                raise ConfigError(
                    f"Config field '{name}.max_lag_s' is {phase.max_lag_s}. "
                    f"Give it at most a quarter of a chunk, {most_s:.2f} s."
                )
    for entry in experiment.baselines:
        if entry not in model.OWN_BASELINES:
            method = model.outside_baseline(entry)
            if experiment.grey and method.needs_colour:
                raise ConfigError(f"The baseline {entry} needs colour. Drop it, or 'grey'.")
    for figures in experiment.published:
        if figures.test not in experiment.data:
            raise unknown_name("data in 'published':", figures.test, experiment.data)


def check_data(experiments: Sequence[Experiment]) -> None:
    """Names every missing dataset at once, since each may take days to get."""
    missing: dict[str, set[str]] = {}
    seen = set()
    for experiment in experiments:
        for name in experiment.used:
            data = experiment.data[name]
            if data.name == "synthetic":
                _check_synthesis(experiment, name)
            elif (name, repr(data)) not in seen:
                seen.add((name, repr(data)))
                try:
                    check_available(data.source)
                except DataError as error:
                    flag = f"--config.data.{name}.data_dir=PATH"
                    missing.setdefault(str(error), set()).add(flag)
    if missing:
        lines = (f"{error} (Here: {' '.join(sorted(flags))})" for error, flags in missing.items())
        raise DataError(*lines)


def _check_long_chunks(experiment: Experiment, name: str) -> None:
    phase = experiment.phases[name]
    if phase.batch_size % (unit := phase.long_chunks * jax.device_count()):
        raise ConfigError(
            f"Config field '{name}.batch_size' is {phase.batch_size}. Every device needs a long "
            f"chunk, so make it a multiple of {unit}."
        )


def _check_synthesis(experiment: Experiment, name: str) -> None:
    data = experiment.data[name]
    config = synth_config(data.synth, data.overrides)
    if (data.faces_from or data.motion_from) and config.kind != "portrait":
        raise ConfigError(
            f"'data.{name}' makes avatars, which take no real faces or motion. Use portraits, or "
            "leave out 'faces_from' and 'motion_from'."
        )
    if data.online:
        check_online(config)
    files = [file.resolve() for file in source_files(config)]
    if name not in experiment.trained_on:
        return
    for other in (*experiment.test, *experiment.validated_on):
        held_out = experiment.data[other]
        if held_out.name in ("synthetic", "manifest"):
            continue
        if any(file.is_relative_to(held_out.path.resolve()) for file in files):
            raise ConfigError(
                f"'data.{name}' is made from files of '{other}', whose people are held out. "
                "Use 'faces_from' or 'motion_from', which take the training people alone."
            )
