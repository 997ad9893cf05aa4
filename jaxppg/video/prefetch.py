"""Reads frames on another thread, a few ahead of whoever uses them."""

import contextlib
import itertools
import queue
import threading
from collections.abc import Iterable, Iterator

from jaxppg.video.decode import VideoInput, open_video
from jaxppg.video.frame import Frame
from jaxppg.video.source import Video
from jaxppg.video.tracks import FaceSize

_AHEAD_PIXELS = 10_000_000
_MAX_DECODER_THREADS = 4
_END = None


@contextlib.contextmanager
def open_ahead(
    source: VideoInput, *, fps: float | None, cores: int, face_size: FaceSize | None = None
) -> Iterator[tuple[Video, Iterable[Frame]]]:
    """Yields a video and its frames, which are decoded ahead where there is a core to spare."""
    threads = min(cores, _MAX_DECODER_THREADS)
    with open_video(source, fps=fps, threads=threads, face_size=face_size) as video:
        if cores == 1:
            # A few at a time, so that the decoder and the tracker each keep the CPU's caches.
            yield video, itertools.chain.from_iterable(_batches(video, 6))
        else:
            with prefetched(video) as frames:
                yield video, frames


@contextlib.contextmanager
def prefetched(frames: Iterable[Frame]) -> Iterator[Iterator[Frame]]:
    """Yields the same frames, read on a thread. It stops on leaving, so their source can close."""
    ready: queue.Queue[list[Frame] | Exception | None] = queue.Queue(maxsize=2)
    stop = threading.Event()

    def fill() -> None:
        try:
            # Threads that hand over single small frames spend their time waking each other.
            for batch in _batches(frames, 16):
                ready.put(batch)
                if stop.is_set():
                    return
            ready.put(_END)
        except Exception as error:
            ready.put(error)

    def drain() -> Iterator[Frame]:
        while (batch := ready.get()) is not _END:
            if isinstance(batch, Exception):
                raise batch
            yield from batch

    thread = threading.Thread(target=fill, name="decode", daemon=True)
    thread.start()
    try:
        yield drain()
    finally:
        stop.set()
        while thread.is_alive():
            with contextlib.suppress(queue.Empty):
                ready.get_nowait()
            thread.join(0.01)


def _batches(frames: Iterable[Frame], most: int) -> Iterator[list[Frame]]:
    batch: list[Frame] = []
    for frame in frames:
        batch.append(frame)
        if len(batch) >= min(most, _AHEAD_PIXELS / 4 / (frame.height * frame.width)):
            yield batch
            batch = []
    yield batch
