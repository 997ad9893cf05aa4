"""Endless batches of training chunks, read through Grain.

Chunk n of a run is a pure function of the seed and n. So a resumed run sees the batches that it
would have seen, and processes that each read their own rows make up the batch of a single one.
"""

import bisect
import dataclasses
import functools
import logging
from collections.abc import Iterator, Sequence

import numpy as np

from jaxppg._core.config import unknown_name
from jaxppg._core.errors import ConfigError, DataError
from jaxppg.datasets.cache.index import ClipInfo
from jaxppg.datasets.cache.libraries import logging_left_alone
from jaxppg.datasets.clipset import ClipSet
from jaxppg.datasets.labels import ACTION_UNITS, mean_rate_bpm
from jaxppg.signals.resampling import nearest_indices

Batch = dict[str, np.ndarray]

_log = logging.getLogger(__name__)
_EXTRA_LABELS = ("breathing", "action_units")
_ENDLESS_STEPS = 1 << 36
_GAP_TRIES = 20
_SLACK_S = 0.05  # A clip of exactly a chunk's length is not refused over its last frame.


def batches(
    clipsets: Sequence[ClipSet],
    weights: Sequence[float] | None = None,
    *,
    chunk_frames: int,
    fps: float,
    batch_size: int,
    seed: int,
    start_step: int = 0,
    shard: tuple[int, int] = (0, 1),
    rows: Sequence[int] | None = None,
    stretch: tuple[float, float] = (1.0, 1.0),
    clip_weights: Sequence[Sequence[float] | np.ndarray | None] | None = None,
    extra_labels: Sequence[str] = (),
    threads: int = 1,
) -> Iterator[Batch]:
    """Samples batches of training chunks without end. Chunks lie where a face was seen.

    Args:
        clipsets: Prepared sets, all with one crop.
        weights: Each set's share of the chunks. Equal by default.
        chunk_frames: T.
        fps: The chunks' frame rate. Each of their frames is the clip's nearest.
        batch_size: The batch over all processes.
        seed: Fixes all that is random.
        start_step: The first batch to give.
        shard: This process's number, and how many there are. It gets its own run of rows.
        rows: In place of `shard`, the rows of each batch that this process reads, in order.
        stretch: The range of playing speeds, sampled log-uniformly. 2 doubles the heart rate.
        clip_weights: For each set, None or each clip's weight within the set.
        extra_labels: Adds "breathing" [B, T], and "action_units" [B, T, 12] in the order of
            `ACTION_UNITS`. They are NaN where a dataset has no such label.
        threads: How many threads read ahead. With 0, batches are read as they are asked for.

    Returns:
        An iterator of `frames` [B, T, H, W, 3] uint16, in which 65535 is white, `pulse` [B, T] and
        `heart_rate_bpm` [B]. The rate is the chunk's mean, and 0 where there is no pulse.
        The pulse is NaN where the labels hold only rates.
    """
    with logging_left_alone():
        import grain

    for name in set(extra_labels) - set(_EXTRA_LABELS):
        raise unknown_name("extra label", name, _EXTRA_LABELS)
    if rows is None:
        number, count = shard
        if batch_size < 1 or batch_size % count:
            raise ConfigError(
                f"batch_size is {batch_size}. Make it a positive multiple of {count}."
            )
        rows = range(number * batch_size // count, (number + 1) * batch_size // count)
    own_rows = [int(row) for row in rows]
    if not own_rows or not all(0 <= row < batch_size for row in own_rows):
        raise ConfigError(f"The rows to read are {own_rows}. Give some from 0 to {batch_size - 1}.")
    if not 0 < stretch[0] <= stretch[1]:
        raise ConfigError(f"stretch is {stretch}. Give (slowest, fastest), both above 0.")
    if len({(clips.crop.height, clips.crop.width) for clips in clipsets}) != 1:
        raise ConfigError("Training needs one set of clips or more, all cropped to one size.")
    span_s = (chunk_frames - 1) / fps
    shares = _shares(clipsets, weights, clip_weights, span_s * stretch[0])
    chunks = _Chunks(clipsets, shares, chunk_frames, fps, stretch, seed, extra_labels)
    size = len(own_rows)

    def place_in_run(local: int) -> int:
        step, row = divmod(local, size)
        return step * batch_size + own_rows[row]

    dataset = (
        grain.MapDataset.range(start_step * size, _ENDLESS_STEPS * size)
        .map(place_in_run)
        .map(chunks.read)
        .batch(size)
    )
    options = grain.ReadOptions(num_threads=threads, prefetch_buffer_size=2 * threads)
    return iter(dataset.to_iter_dataset(options))


def _longest_face_s(info: ClipInfo) -> float:
    return max(end - start for start, end in info.face_spans_s)


def _shares(
    clipsets: Sequence[ClipSet],
    weights: Sequence[float] | None,
    clip_weights: Sequence[Sequence[float] | np.ndarray | None] | None,
    shortest_s: float,
) -> np.ndarray:
    """Returns the probability of each clip of all the sets."""
    weights = [1.0] * len(clipsets) if weights is None else weights
    if len(weights) != len(clipsets) or min(weights) < 0 or not sum(weights) > 0:
        raise ConfigError(f"The sets' weights are {weights}. Give each one, and some above 0.")
    shares = []
    for clips, weight, within in zip(
        clipsets, weights, clip_weights or [None] * len(clipsets), strict=True
    ):
        lengths_s = np.array([_longest_face_s(info) for info in clips.infos])
        usable = lengths_s + _SLACK_S >= shortest_s
        share = usable * (1.0 if within is None else np.asarray(within, np.float64))
        if weight and not share.any():
            raise DataError(
                f"A training chunk needs a face for {shortest_s:.1f} s, and the longest stretch in "
                f"{clips.report.dataset} is {lengths_s.max(initial=0):.1f} s. "
                "Use longer clips, or fewer chunk_frames."
            )
        if weight and not usable.all():
            message = "%s: %d of %d clips show a face too briefly to train on."
            _log.warning(message, clips.report.dataset, (~usable).sum(), len(clips))
        shares.append(weight * share / (share.sum() or 1))
    return np.concatenate(shares) / sum(weights)


def _extra_labels(segments: list[dict[str, np.ndarray]]) -> Batch:
    def column(name: str) -> np.ndarray:
        return np.concatenate([x.get(name, np.full_like(x["pulse"], np.nan)) for x in segments])

    units = np.stack([column(f"au{number:02}") for number in ACTION_UNITS], -1)
    return {"breathing": column("breathing"), "action_units": units}


@dataclasses.dataclass(eq=False)
class _Chunks:
    clipsets: Sequence[ClipSet]
    shares: np.ndarray
    chunk_frames: int
    fps: float
    stretch: tuple[float, float]
    seed: int
    extra_labels: Sequence[str]

    def __post_init__(self) -> None:
        self._clips = [(clips, index) for clips in self.clipsets for index in range(len(clips))]
        self._order = functools.lru_cache(maxsize=4)(self._sample_order)

    def _sample_order(self, epoch: int) -> np.ndarray:
        """Systematic sampling: each clip comes as often as its share asks, to within one."""
        rng, size = np.random.default_rng([self.seed, 0, epoch]), len(self.shares)
        edges = np.cumsum(self.shares)
        marks = (np.arange(size) + rng.random()) / size * edges[-1]
        return rng.permutation(np.searchsorted(edges, marks))

    def read(self, place: int) -> Batch:
        epoch, turn = divmod(place, len(self.shares))
        clips, index = self._clips[self._order(epoch)[turn]]
        rng = np.random.default_rng([self.seed, 1, place])
        for _ in range(_GAP_TRIES):
            chunk, labelled_share = self._sample_chunk(rng, clips, index)
            if labelled_share > 0.5 or not clips.infos[index].heart_rate_bpm:
                break
        return chunk

    def _sample_chunk(
        self, rng: np.random.Generator, clips: ClipSet, index: int
    ) -> tuple[Batch, float]:
        """Returns a chunk, and the share of its frames that are not in a gap of the labels."""
        info = clips.infos[index]
        start_s, speed = self._sample_span(rng, info)
        offsets_s = np.arange(self.chunk_frames) * speed / self.fps
        first = bisect.bisect_right(info.segment_starts_s, start_s) - 1
        stop = bisect.bisect_right(info.segment_starts_s, start_s + offsets_s[-1] + 1 / info.fps)
        segments = clips.segments(index, range(first, stop))

        parts = [segment.array("times_s") for segment in segments]
        times_s = np.concatenate(parts)
        # Starting on a frame keeps a chunk at the clip's own rate free of repeats and skips.
        start_s = times_s[np.searchsorted(times_s, start_s, side="right") - 1]
        picks = nearest_indices(times_s, start_s + offsets_s - 1e-6)

        shape = (clips.crop.height, clips.crop.width, 3)
        frames: np.ndarray = np.empty((self.chunk_frames, *shape), np.uint16)
        before = 0
        for segment, part in zip(segments, parts, strict=True):
            rows = slice(np.searchsorted(picks, before), np.searchsorted(picks, before + len(part)))
            stored = segment.array("frames").reshape(-1, *shape)
            # Any mode but "raise" writes straight into `out`.
            np.take(stored, picks[rows] - before, axis=0, out=frames[rows], mode="clip")
            before += len(part)
        pulse, rates_bpm = (
            np.concatenate([segment.array(name) for segment in segments])[picks]
            for name in ("pulse", "heart_rate_bpm")
        )
        rate_bpm = np.asarray(speed * mean_rate_bpm(rates_bpm), np.float32)
        pulse = np.full_like(pulse, np.nan) if clips.has_only_rates(index) else pulse
        chunk = {"frames": frames, "pulse": pulse, "heart_rate_bpm": rate_bpm}
        if self.extra_labels:
            extras = _extra_labels([segment.labels() for segment in segments])
            chunk |= {name: extras[name][picks] for name in self.extra_labels}
        return chunk, float(np.isfinite(rates_bpm).mean())

    def _sample_span(self, rng: np.random.Generator, info: ClipInfo) -> tuple[float, float]:
        """Samples a start and a speed. A short clip plays no faster than fills a chunk."""
        span_s = max(self.chunk_frames - 1, 1) / self.fps
        slowest, fastest = self.stretch
        fastest = max(slowest, min(fastest, _longest_face_s(info) / span_s))
        speed = slowest * (fastest / slowest) ** rng.random()
        starts_s, ends_s = np.array(info.face_spans_s).T
        spare_s = ends_s - starts_s - span_s * speed
        # A frame's worth more, since the start is then rounded down to a frame.
        room_s = np.where(spare_s >= -1.01 * _SLACK_S, np.maximum(spare_s, 0) + 1 / info.fps, 0)
        chosen = np.searchsorted(np.cumsum(room_s), rng.random() * room_s.sum(), side="right")
        return float(starts_s[chosen] + rng.random() * room_s[chosen]), speed
