"""Synthetic clips as `estimate` sees them: crops, and the face's path, which datasets drop."""

import dataclasses
from collections.abc import Iterable, Iterator

import numpy as np

from jaxppg._core.files import atomic_path, cache_dir
from jaxppg._core.hashing import digest
from jaxppg._core.records import CropSpec
from jaxppg.datasets.source import Source
from jaxppg.datasets.synthetic import config_key
from jaxppg.estimation.bvp.trace import trace_crops
from jaxppg.estimation.rate.features import WindowFeatures, window_features
from jaxppg.faces.crop import Cropper
from jaxppg.faces.tracker import Tracker
from jaxppg.methods.base import Method
from jaxppg.synth.generator import SyntheticClip, make_clip


@dataclasses.dataclass(frozen=True)
class Tracked:
    crops: np.ndarray
    times_s: np.ndarray
    pose: np.ndarray  # As in a `Trace`.
    pulse: np.ndarray
    heart_rate_bpm: np.ndarray

    def evidence(self, method: Method, until_s: float = np.inf) -> WindowFeatures:
        kept = self.times_s < until_s
        pose = self.pose[kept]
        trace = trace_crops(method, self.crops[kept], self.times_s[kept], pose[:, 2] > 0, pose)
        return window_features(trace)


def tracked_clips(
    source: Source, crop: CropSpec, others: Iterable[CropSpec] = ()
) -> Iterator[Tracked]:
    """Each is made once, and then read from the cache. It is cut for `others` at the same time."""
    config, key = config_key(source)
    for index in range(source.clips):
        paths = {}
        for spec in (crop, *others):
            name = digest([key, source.split, index, repr(spec)])
            paths[spec] = cache_dir() / "benchmarks" / "tracked" / f"{name}.npz"
        if not paths[crop].exists():
            for spec, tracked in _track(make_clip(config, index, source.split), paths).items():
                with atomic_path(paths[spec]) as scratch:
                    np.savez(scratch, **vars(tracked))
        with np.load(paths[crop]) as stored:
            yield Tracked(**stored)


def _track(clip: SyntheticClip, specs: Iterable[CropSpec]) -> dict[CropSpec, Tracked]:
    tracker, croppers = Tracker(), {spec: Cropper(spec) for spec in specs}
    crops: dict[CropSpec, list[np.ndarray]] = {spec: [] for spec in croppers}
    times_s, poses = [], []
    for frame in clip.frames():
        face = tracker.update(frame)
        times_s.append(frame.time_s)
        poses.append((*face.centre, face.size) if face else (np.nan,) * 3)
        for spec, cropper in croppers.items():
            crops[spec].append(cropper(frame, face))
    labels = [np.interp(times_s, clip.times_s, clip.labels[n]) for n in ("pulse", "heart_rate_bpm")]
    return {
        spec: Tracked(np.stack(pixels), np.array(times_s), np.array(poses, np.float32), *labels)
        for spec, pixels in crops.items()
    }
