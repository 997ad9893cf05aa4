"""Watching one file, as messages that are small enough to send between processes."""

import dataclasses
from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from jaxppg.estimation.watch import FaceChoice, Watched, Watcher
from jaxppg.faces.crop import Crop
from jaxppg.records import CropSpec

_BATCH_BYTES = 500_000
_NO_LANDMARKS = np.empty((0, 2))


class Request(NamedTuple):
    path: str
    fps: float | None
    crop: CropSpec
    choice: FaceChoice
    cores: int


class Opened(NamedTuple):
    name: str
    stated_duration_s: float | None


Message = Opened | list[Crop] | Watched  # They come in this order.


def watch_file(request: Request) -> Generator[Message, None, None]:
    from jaxppg.video.prefetch import open_ahead  # Late: a parent of workers needs no decoder.

    watcher = Watcher(request.crop, request.choice)
    with open_ahead(request.path, fps=request.fps, cores=request.cores) as (video, frames):
        yield Opened(video.name, video.stated_duration_s)
        batch: list[Crop] = []
        for crop in map(watcher, frames):
            face = crop.face and dataclasses.replace(crop.face, landmarks=_NO_LANDMARKS)
            batch.append(crop._replace(face=face))
            if len(batch) * crop.pixels.nbytes >= _BATCH_BYTES:
                yield batch
                batch = []
        yield batch
    yield watcher.summary(video)
