"""Reads video files, as many at once as there are cores."""

import collections
import contextlib
import os
from collections.abc import Generator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor

from loky import cpu_count as core_count  # It knows of a container's quota.

from jaxppg._core.errors import VideoError
from jaxppg.estimation.bvp.loading import PendingMethod
from jaxppg.estimation.pipeline import Progress, read_video
from jaxppg.estimation.reading import Reading
from jaxppg.estimation.roi.stream import FaceChoice
from jaxppg.estimation.roi.workers import Request, Workers

_MAX_AT_ONCE = 6  # The one process that runs the method keeps up with about this many.


def read_files(
    paths: Sequence[str],
    method: PendingMethod,
    choice: FaceChoice,
    *,
    fps: float | None = None,
    progress: Progress | None = None,
) -> Generator[list[Reading] | VideoError, None, None]:
    """Yields each file's readings, or why it could not be read, in the order given."""
    count = min(len(paths), core_count(), _MAX_AT_ONCE)
    cores, workers = core_count() // count, Workers(count)

    def read(path: str) -> list[Reading] | VideoError:
        try:
            request = Request(path, fps, method.crop, choice, cores)
            with contextlib.closing(workers.track(request)) as messages:
                return read_video(messages, method, progress)
        except VideoError as error:
            return error
        except OSError as error:
            if error.filename and not _is_part_of(os.fsdecode(error.filename), path):
                raise  # Another file failed, such as one in the cache, and would fail again.
            # The disk failed in mid-file, and the other videos may be sound.
            return VideoError(f"{path} cannot be read: {error.strerror or error}.")

    # With a thread to spare, a worker goes on to the next file while the method reads its last.
    pool = ThreadPoolExecutor(count + 1, thread_name_prefix="estimate")
    waiting: collections.deque[Future[list[Reading] | VideoError]] = collections.deque()
    try:
        for path in paths:
            waiting.append(pool.submit(read, path))
            if os.path.exists(path):  # noqa: PTH110 (Path's raises on some wrong paths)
                method.start()  # A mistyped name should not have to wait for JAX.
            if len(waiting) > 4 * count:  # Readings that wait their turn hold memory.
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
    finally:
        workers.stop()
        pool.shutdown(cancel_futures=True)
        workers.close()


def _is_part_of(file: str, video: str) -> bool:
    file, video = (os.path.realpath(path) + os.sep for path in (file, video))
    return file.startswith(video)
