"""The stage that scores one method on one set of clips."""

import dataclasses
import json
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from jaxppg._core.colour import to_grey
from jaxppg._core.files import write_json
from jaxppg._core.records import Clip
from jaxppg.datasets.clipset import ClipSet
from jaxppg.evaluation.protocols import Protocol, get_protocol
from jaxppg.evaluation.scoring import ClipScore, score_clips
from jaxppg.experiments.config import Experiment
from jaxppg.experiments.stages.conditions import DegradedClips
from jaxppg.experiments.stages.keys import SCORING_CODE, data_code, method_code, method_key
from jaxppg.experiments.stages.stage import Stage
from jaxppg.methods.base import Method


def protocol_of(experiment: Experiment) -> Protocol:
    """Returns the experiment's protocol, with its `window_s`."""
    protocol = get_protocol(experiment.protocol)
    if not (window_s := experiment.window_s):
        return protocol
    hop_s = window_s if protocol.hop_s == protocol.window_s else min(window_s, protocol.hop_s)
    return dataclasses.replace(protocol, window_s=window_s, hop_s=hop_s)


def score(experiment: Experiment, method: Method, clips: Iterable[Clip]) -> list[ClipScore]:
    """Scores `method` on each clip, and stores nothing."""
    shown = (
        dataclasses.replace(clip, frames=to_grey(clip.frames)) if experiment.grey else clip
        for clip in clips
    )
    return score_clips(method, shown, protocol_of(experiment))


def scoring_stage(
    experiment: Experiment, workdir: Path, method: Method, clips: ClipSet | DegradedClips
) -> Stage:
    """Returns the finished stage that holds the scores of `method` on `clips`."""
    inputs = {
        "method": method_key(method),
        "clips": clips.key,
        "protocol": protocol_of(experiment).settings(),
        "grey": experiment.grey,
    }
    code = SCORING_CODE + method_code(method) + data_code(experiment, experiment.test)
    stage = Stage(workdir, "scores", inputs, code)
    stage.ensure(lambda folder: _save(folder, score(experiment, method, clips)))
    return stage


def load_scores(stage: Stage) -> list[ClipScore]:
    """Reads the scores from a finished scoring stage."""
    clips = json.loads((stage.path / "clips.json").read_bytes())
    with np.load(stage.path / "series.npz", allow_pickle=False) as arrays:
        for key in arrays:
            index, field = key.split("-")
            clips[int(index)][field] = arrays[key]
    return [ClipScore(**fields) for fields in clips]


def _save(folder: Path, scores: Sequence[ClipScore]) -> None:
    clips, arrays = [], {}
    for index, clip in enumerate(scores):
        series = {name: x for name, x in vars(clip).items() if isinstance(x, np.ndarray)}
        clips.append({name: x for name, x in vars(clip).items() if name not in series})
        arrays.update({f"{index}-{name}": x for name, x in series.items()})
    write_json(folder / "clips.json", clips)
    np.savez(folder / "series.npz", allow_pickle=False, **arrays)
