"""Synthetic clips as `estimate` sees them: crops, and the face's path, which datasets drop."""

import dataclasses
from collections.abc import Iterator

import numpy as np

from jaxppg._core.files import atomic_path, cache_dir
from jaxppg._core.hashing import digest
from jaxppg._core.records import CropSpec
from jaxppg.datasets.cache.store import CROP_VERSION
from jaxppg.datasets.source import Source
from jaxppg.datasets.synthetic import config_key
from jaxppg.estimation.bvp.trace import trace_crops
from jaxppg.estimation.rate.features import WindowFeatures, window_features
from jaxppg.faces.crop import crop_frames
from jaxppg.methods.base import Method
from jaxppg.synth.stored import SyntheticClip, make_clip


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


def tracked_clips(source: Source, crop: CropSpec) -> Iterator[Tracked]:
    """Each is made once, and then read from the cache."""
    config, key = config_key(source)
    for index in range(source.clips):
        name = digest([CROP_VERSION, key, source.split, index, repr(crop)])
        path = cache_dir() / "benchmarks" / "tracked" / f"{name}.npz"
        if not path.exists():
            with atomic_path(path) as scratch:
                np.savez(scratch, **vars(_track(make_clip(config, index, source.split), crop)))
        with np.load(path) as stored:
            yield Tracked(**stored)


def _track(clip: SyntheticClip, spec: CropSpec) -> Tracked:
    crops = list(crop_frames(clip.frames(), spec))
    times_s = np.array([crop.time_s for crop in crops])
    pose = [(*c.face.centre, c.face.size) if c.face else (np.nan,) * 3 for c in crops]
    return Tracked(
        np.stack([crop.pixels for crop in crops]),
        times_s,
        np.array(pose, np.float32),
        np.interp(times_s, clip.times_s, clip.labels["pulse"]),
        np.interp(times_s, clip.times_s, clip.labels["heart_rate_bpm"]),
    )
