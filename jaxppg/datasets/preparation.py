"""From a source to cropped, labelled clips in the cache."""

import dataclasses
import logging
import os
from collections.abc import Sequence

from jaxppg._core.errors import ConfigError
from jaxppg._core.files import local_path
from jaxppg._core.records import CropSpec
from jaxppg.datasets import timing
from jaxppg.datasets.cache.clip_builder import builder
from jaxppg.datasets.cache.index import ClipInfo
from jaxppg.datasets.cache.store import CROP_VERSION
from jaxppg.datasets.clipset import ClipSet
from jaxppg.datasets.discovery import filtered
from jaxppg.datasets.recording import Flag
from jaxppg.datasets.source import Source

_log = logging.getLogger(__name__)


def prepare(
    source: Source,
    crop: CropSpec,
    *,
    workers: int | None = None,
    beam: Sequence[str] | None = None,
    cache_dir: str | os.PathLike[str] | None = None,
    recrop: bool = False,
) -> ClipSet:
    """Crops the source's recordings to the face, unless the cache already holds them.

    Failures and flags are logged as a warning, and kept in the result's `report`.

    Args:
        source: Which recordings.
        crop: How to cut the face, as a method's `crop` gives it.
        workers: How many processes. By default one for each core; 1 starts none.
        beam: Apache Beam's pipeline options, to run there. An empty list is its local runner.
        cache_dir: Where to store the clips. By default it is `TFDS_DATA_DIR`, or a folder in the
            user's cache.
        recrop: Cuts the clips again if an earlier release's tracker cut any, as `evaluate` does.

    Returns:
        The clips, which are read from the cache when they are asked for.

    Raises:
        DataError: The dataset is missing, or a real recording cannot be used and the source does
            not `allow_partial`.
    """
    if source.name == "prepared":
        clips = _open_prepared(source, crop)
    else:
        folder = local_path(cache_dir).absolute() if cache_dir else None
        dataset = builder(source, crop, folder)
        found = (job.outcome() for job in dataset.jobs)
        if recrop and any(isinstance(x, ClipInfo) and x.crop_version < CROP_VERSION for x in found):
            dataset = builder(source, crop, folder, recrop=True)
        dataset.download_and_prepare(workers=workers, beam=beam)
        clips = ClipSet.open(dataset.data_dir)
    clips = _with_timing_rechecked(clips)
    if clips.report.failures or clips.report.flags:
        _log.warning("%s", clips.report.summary(most_lines=10))
    return clips


def _with_timing_rechecked(clips: ClipSet) -> ClipSet:
    """Replaces an earlier release's timing flags, which may be wrong, from the stored crops."""
    infos, flags = list(clips.infos), dict(clips.report.flags)

    def others(found: Sequence[Flag]) -> list[Flag]:
        return [flag for flag in found if flag.kind not in timing.KINDS]

    for index, info in enumerate(clips.infos):
        if info.timing_version < timing.VERSION and others(info.flags) != list(info.flags):
            clip = clips[index]
            columns = (timing.face_colour(clip.frames), clip.pulse, clip.times_s)
            fresh = timing.check_timing(*(column[clip.has_face] for column in columns))
            infos[index] = dataclasses.replace(info, flags=(*others(info.flags), *fresh))
            flags[info.name] = others(flags.get(info.name, ())) + fresh
    report = dataclasses.replace(clips.report, flags={k: x for k, x in flags.items() if x})
    return dataclasses.replace(clips, infos=tuple(infos), report=report)


def _open_prepared(source: Source, crop: CropSpec) -> ClipSet:
    clips = ClipSet.open(source.path)
    if clips.crop != crop:
        raise ConfigError(
            f"{source.path} was prepared with {clips.crop}, but {crop} is needed. "
            "Prepare the dataset again for this method."
        )
    # Its label files cannot be read again, as those of a cached clip are.
    if clips.report.dataset == "manifest" and any(info.crop_version == 1 for info in clips.infos):
        old = Flag("outdated", "An earlier release may have misread its labels. Prepare it again.")
        flags = {x.name: [*clips.report.flags.get(x.name, ()), old] for x in clips.infos}
        clips = dataclasses.replace(clips, report=dataclasses.replace(clips.report, flags=flags))
    kept = {info.key for info in filtered(clips.infos, source)}
    return clips.take(index for index, info in enumerate(clips.infos) if info.key in kept)
