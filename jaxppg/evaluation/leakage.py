"""Tells whom a network trained on, so that it is not scored on them.

Weights record their training and validation people as marks. A mark is a hash, so a file that is
passed on lists no names or paths. A person was trained on if any of their clips has such a mark.
"""

import contextlib
import json
import os
from collections.abc import Iterable
from typing import NamedTuple

from jaxppg._core.files import local_path
from jaxppg._core.hashing import digest
from jaxppg._core.progress import warn
from jaxppg.datasets.cache.index import ClipInfo
from jaxppg.datasets.source import Source
from jaxppg.datasets.tables.rows import person_key
from jaxppg.models.io.weights import Weights

METADATA_KEY = "trained_on"
# Recorded in one study under one scheme of names, so a shared name may be a shared person.
SAME_STUDY = {"mmse_hr": "bp4d_plus"}
_USERS_OWN = ("manifest", "prepared")  # Two such sets may well both number their people from 1.
_MARK_LENGTH = 12


class Identity(NamedTuple):
    """What tells whom a clip shows, as a `ClipInfo` has it."""

    subject: str
    name: str = ""
    reference_digest: str = ""


def marks(source: Source, clips: Iterable[ClipInfo | Identity]) -> set[str]:
    """Returns the marks that weights record for these clips' people."""
    place = SAME_STUDY.get(source.name, source.name)
    if source.name in _USERS_OWN:
        place = os.fspath((source.path.parent if source.path.is_file() else source.path).resolve())
    found = set()
    for clip in clips:
        person = person_key(clip.subject)
        if clip.subject.startswith(("avatar-", "photograph-")):
            found.add(_mark("synthetic", person))
        else:
            # A recording is known again in a copy of the dataset, under any reader and name.
            found.add(_mark("recording", clip.reference_digest or [person, clip.name]))
            found |= {_mark(place, person), _mark("namesake", person)}
    return found


def recorded_marks(weights: Weights, checkpoint: str | os.PathLike[str] | None) -> set[str]:
    """Returns the marks of weights that were loaded from `checkpoint`."""
    if isinstance(recorded := weights.metadata.get(METADATA_KEY), list):
        return set(map(str, recorded))
    # The weights of jaxppg 0.1 and 0.2 have none, but their run's metrics.json names its people.
    path = local_path(checkpoint).absolute() if checkpoint else None
    for folder in [path, *path.parents][:4] if path else ():
        with contextlib.suppress(OSError, ValueError, LookupError, TypeError):
            metrics = json.loads((folder / "metrics.json").read_bytes())
            if path and metrics["config"]["title"] == weights.metadata["title"]:
                folds = {str(x["fold"]): x["fold"] for x in metrics["training"]}
                folds |= {x["stage"]: x["fold"] for x in metrics["training"]}
                return _marks_of_run(metrics, folds.get(path.parent.name, folds.get(path.stem)))
    return set()


def trained_subjects(
    recorded: set[str], source: Source, clips: Iterable[ClipInfo | Identity]
) -> set[str]:
    """Returns the people of these clips who have one of the `recorded` marks."""
    trained, namesakes = set(), set()
    for clip in clips:
        shared = recorded & {*marks(source, [clip]), _name_mark(clip.subject)}
        if shared - {_mark("namesake", person_key(clip.subject))}:
            trained.add(clip.subject)
        elif shared and source.name in _USERS_OWN:
            namesakes.add(clip.subject)
    if count := len(namesakes - trained):
        warn(
            f"{count} of these people are named like training people, but lie in another folder "
            "and share no recording with them. They are taken to be other people."
        )
    return trained


def _marks_of_run(metrics: dict, fold: int | None) -> set[str]:
    split = next((x for x in metrics["split"] if x["fold"] == fold), metrics["split"][0])
    online = {name: report.get("subjects", ()) for name, report in metrics["data"].items()}
    found = set()
    for name, people in (*split["train"].items(), *split["validation"].items(), *online.items()):
        dataset = metrics["config"]["data"][name]["name"]
        if dataset in (*_USERS_OWN, "synthetic"):
            found |= set(map(_name_mark, people))
        else:
            found |= marks(Source(dataset), map(Identity, people))
    return found


def _name_mark(subject: str) -> str:
    """Returns a mark of the name alone. A photograph's is without its folder or checksum."""
    is_photograph = subject.startswith("photograph-")
    return _mark("name", [subject.split("-")[-1]] if is_photograph else person_key(subject))


def _mark(kind: str, value: object) -> str:
    return digest([kind, value], _MARK_LENGTH)
