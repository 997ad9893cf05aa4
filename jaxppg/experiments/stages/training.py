"""The stage that trains: one phase, in one fold."""

import dataclasses
import functools
import json
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from jaxppg import __version__
from jaxppg._core.files import write_json
from jaxppg.augment.rebalancing import rare_rate_weights
from jaxppg.datasets.clipset import ClipSet
from jaxppg.evaluation.leakage import METADATA_KEY
from jaxppg.evaluation.summary import summarise
from jaxppg.experiments.config import Experiment
from jaxppg.experiments.data import ExperimentData, OnlineSet
from jaxppg.experiments.splits import Split
from jaxppg.experiments.stages import keys
from jaxppg.experiments.stages.people import marks_after
from jaxppg.experiments.stages.scoring import protocol_of, score
from jaxppg.experiments.stages.stage import Stage
from jaxppg.methods.neural import NeuralMethod
from jaxppg.models.io.checkpoints import RUN_WEIGHTS
from jaxppg.models.io.weights import Weights, load_weights, save_weights
from jaxppg.models.network import Network
from jaxppg.synth.mix import Mix, mix_of
from jaxppg.training import distributed
from jaxppg.training.batches import Mixture, TwoLengths, stored_batches
from jaxppg.training.config import Phase
from jaxppg.training.history import History
from jaxppg.training.loop import Job, TrainResult, run_job
from jaxppg.training.network_loss import NetworkLoss
from jaxppg.training.optimizers import learning_rates
from jaxppg.training.step import StepConfig, Variables, parallel_step


@dataclasses.dataclass(frozen=True)
class Trained:
    """A finished phase."""

    stage: str
    steps: int
    weights: Weights
    history: History


def train_phase(
    experiment: Experiment,
    name: str,
    start: Weights,
    data: ExperimentData,
    split: Split,
    workdir: Path,
) -> Trained:
    """Trains on every host, unless process zero has the result. The others get `start` back."""
    phase, network, seed = experiment.phases[name], start.trained_network(), experiment.seed
    sets: list[tuple[ClipSet | OnlineSet, float]] = [
        ((data.online if experiment.data[each].online else data.training)(each, split), share)
        for each, share in phase.mix.items()
    ]
    stored = [clips for clips, _ in sets if isinstance(clips, ClipSet)]
    shares = [share for clips, share in sets if isinstance(clips, ClipSet)]
    online = [(source, share) for source, share in sets if isinstance(source, OnlineSet)]
    held_out = data.validation(phase.validation, split) if phase.validation else None
    if phase.epochs:
        online_s = sum(source.duration_s for source, _ in online)
        steps = _epoch_steps(phase, network, stored, online_s)
        phase = dataclasses.replace(phase, steps=steps, epochs=0.0)
    protocol = protocol_of(experiment).settings()
    protocol.pop("snr_filter_hz", None)  # The MAE chooses the checkpoint, and this leaves it alone.
    inputs: dict[str, Any] = {
        **vars(phase),
        **keys.augmentation_key(phase.augmentations, network),
        "data": [[source.key, share] for source, share in sets],
        "validation": [held_out.key, protocol] if held_out else None,
        "start": keys.method_key(start),
        "grey": experiment.grey,
        "seed": seed,
    }
    if phase.long_chunks == 1:
        del inputs["long_chunks"]  # The stages of 0.1.0 had no such field, and keep their keys.
    modules = keys.TRAINING_CODE + keys.method_code(start) + keys.data_code(experiment, phase.mix)
    stage = Stage(workdir, name, inputs, modules + (keys.SCORING_CODE if held_out else ()))
    checkpoint_dir = workdir / "checkpoints" / stage.name
    configs = [(source.config, share) for source, share in online]
    mixture: Mixture | TwoLengths | None = None
    if phase.long_chunks > 1:
        mixture = TwoLengths.of(phase, network, list(zip(stored, shares, strict=True)), configs)
    elif online:
        mixture = Mixture.of(phase, network, sum(shares), configs)

    def batches(step: int) -> Iterator[Any]:
        if mixture:
            return mixture.batches(phase, stored, shares, seed=seed, start_step=step)
        return stored_batches(phase, network, stored, shares, seed=seed, start_step=step)

    trained_on = marks_after(experiment, name, start, data, split)

    def with_variables(variables: Variables, **metadata: object) -> Weights:
        metadata[METADATA_KEY] = trained_on
        metadata = {"title": experiment.title, "seed": seed, "jaxppg": __version__, **metadata}
        return dataclasses.replace(start, variables=variables, metadata=metadata)

    def validate(variables: Variables) -> float | None:
        weights = with_variables(variables)
        save_weights(checkpoint_dir / "latest.safetensors", weights)
        if not held_out:
            return None
        return summarise(score(experiment, NeuralMethod(weights), held_out))["mae_bpm"]

    def train() -> TrainResult:
        loss = NetworkLoss.of(network, start.options, phase, grey=experiment.grey, mixture=mixture)
        code = repr((inputs["start"]["code"], inputs.get("augmentation_code")))
        job = Job(
            label=name if split.fold is None else f"{name}, fold {split.fold}",
            step=StepConfig.of(loss, phase),
            rates=learning_rates(phase),
            batches=batches,
            seed=seed,
            checkpoints=phase.checkpoints,
            validate=validate,
            constants={"mix": _mix_of([source for source, _ in online])},
            checkpoint_dir=checkpoint_dir,
            curve_dir=workdir / "tensorboard" / stage.name,
            compile=lambda config: _shared_step(config, code),
        )
        return run_job(job, start.variables)

    def save(folder: Path, result: TrainResult) -> None:
        weights = with_variables(result.variables, step=result.history.chosen_step)
        save_weights(folder / RUN_WEIGHTS, weights)
        write_json(folder / "history.json", vars(result.history))

    stage.ensure_on_all_hosts(train, save)
    if not distributed.is_process_zero():
        return Trained(stage.name, phase.steps, start, History())
    history = History(**json.loads((stage.path / "history.json").read_bytes()))
    return Trained(stage.name, phase.steps, load_weights(stage.path / RUN_WEIGHTS), history)


def _mix_of(sets: Sequence[OnlineSet]) -> Mix | None:
    return mix_of([x.config for x in sets], [x.bank for x in sets]) if sets else None


@functools.lru_cache(maxsize=4)
def _shared_step(config: StepConfig, code: str) -> Callable[..., Any]:
    """Folds, phases and seeds share a compiled step, until the user's `code` is edited."""
    return parallel_step(config)


def _epoch_steps(phase: Phase, network: Network, sets: Sequence[ClipSet], online_s: float) -> int:
    """An epoch samples as many frames as the sets hold. Rebalancing counts its copies."""
    infos = [info for clips in sets for info in clips.infos]
    copies = rare_rate_weights([info.heart_rate_bpm for info in infos]) if phase.rebalance else 1
    duration_s = np.sum(np.array([info.duration_s for info in infos]) * copies) + online_s
    frames = network.fps * duration_s
    return max(1, round(phase.epochs * frames / (network.chunk_frames * phase.batch_size)))
