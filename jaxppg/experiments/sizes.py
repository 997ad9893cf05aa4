"""Sizes of an experiment: a config's variants by name, and the tiny form of any experiment."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

from jaxppg._core.config import unknown_name, with_overrides
from jaxppg.experiments.config import Data, Experiment, Folds
from jaxppg.methods.registry import DEFAULT_METHOD
from jaxppg.models.registry import get_network
from jaxppg.training.config import Phase

SIZES = ("paper", "small", "tiny")
# Overrides for synthetic video as the papers render it: no sensor noise, flicker or codec.
AS_RENDERED = {
    "camera": {"noise": (0.0, 0.0), "flicker": (0.0, 0.0)},
    "codec": {"codecs": ("lossless",)},
}
# A small crop that follows the face averages noise and motion away, so a CPU can train on it.
SMALL_CROP = {"height": 18, "width": 18, "kind": "aligned", "scale": 1.0}

_TINY_CLIPS = {
    "duration_s": 2.0,
    "height": 128,
    "width": 128,
    "clips_per_person": 1,
    "pulse.absent": 0.0,
    "portrait.faces_dir": None,
    "portrait.face_files": (),
    "portrait.driving_videos": (),
    "portrait.attention_checkpoint": None,
    "portrait.animator_checkpoint": None,
    "avatar.hdr_dir": None,
    "avatar.face_size": (0.45, 0.55),
}
_TINY_CHUNK_FRAMES = 40
_TINY_SIDE_PX = 32  # The least that PhysFormer takes.


def variant(text: str, parts: Sequence[str]) -> tuple[str, str]:
    """Reads the size and part from the text after a config's name, as in `papers/ou:small,pairs`.

    Either may be left out, for the paper's size and the first part.
    """
    words = [word.strip() for word in text.split(",") if word.strip()]
    for word in words:
        if word not in (*SIZES, *parts):
            raise unknown_name("size or part", word, (*SIZES, *parts))
    size = next((word for word in words if word in SIZES), SIZES[0])
    return size, next((word for word in words if word in parts), parts[0])


def tiny(experiment: Experiment) -> Experiment:
    """Shrinks an experiment to two steps and a few seconds of video, with no outside files."""
    if experiment.animator is not None:
        data = {**experiment.animator["data"], "clips": 2}
        data["overrides"] = {**data.get("overrides", {}), **_TINY_CLIPS}
        animator = {**experiment.animator, "data": data, "steps": 2, "batch_size": 2}
        return dataclasses.replace(experiment, animator=animator)
    folds, sized = experiment.folds, dict(experiment.crop)
    if not experiment.start_from:
        sized |= {"height": _TINY_SIDE_PX, "width": _TINY_SIDE_PX}
    multiple = get_network(experiment.network or DEFAULT_METHOD).frame_multiple or 1
    phases: dict[str, Any] = {name: _tiny_phase(each) for name, each in experiment.phases.items()}
    return dataclasses.replace(
        experiment,
        notes="A tiny run, which shows only that the config works. Its scores mean nothing.",
        data={name: _tiny_data(experiment, name) for name in experiment.data},
        folds=folds and Folds(folds.data, count=2, only=(0,), seed=folds.seed),
        chunk_frames=math.ceil(_TINY_CHUNK_FRAMES / multiple) * multiple,
        crop=sized,
        published=(),
        **phases,
    )


def _tiny_phase(phase: Phase) -> Phase:
    return dataclasses.replace(
        phase, steps=2, epochs=0.0, batch_size=2, checkpoints=1, long_chunks=1
    )


def _tiny_data(experiment: Experiment, name: str) -> Data:
    data = experiment.data[name]
    folded = experiment.folds and experiment.data[experiment.folds.data].origin == data.origin
    clips = 4 if folded else 2
    if data.name == "synthetic":
        overrides = {**data.overrides, **_TINY_CLIPS}
        if data.online:
            overrides["portrait.stills"] = clips
        if with_overrides({}, overrides, merge=True).get("pulse", {}).get("model") == "recorded":
            overrides["pulse.model"] = "four_landmark"
        return dataclasses.replace(data, clips=clips, overrides=overrides, subjects=(), where={})
    # Synthetic people stand in for a dataset's, from the split that keeps them apart.
    if folded or name in experiment.test:
        split: Any = "test"
    else:
        split = "validation" if name in experiment.validated_on else "train"
    clips = 4 if split == "test" else 2
    return Data(overrides=_TINY_CLIPS, clips=clips, split=split, condition=data.condition)
