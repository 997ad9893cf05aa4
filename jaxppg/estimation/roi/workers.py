"""Processes that decode, track and crop, so that none of that waits for Python's lock.

They are our own, and not a `multiprocessing` pool, for three reasons. They stream crops back while
they work, a few kilobytes a frame. They import neither JAX nor the caller's main module, which
keeps `estimate` quick to start. And one that dies costs one file, not the pool.

A worker ends when its pipe closes, on every platform, so it never outlives its parent.
"""

import _thread
import contextlib
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import time
import traceback
from collections.abc import Generator, Iterable, Iterator
from concurrent.futures import CancelledError
from typing import Any, BinaryIO, NamedTuple, NoReturn

import cv2
import numpy as np

from jaxppg._core.errors import VideoError
from jaxppg._core.records import CropSpec
from jaxppg.estimation.roi.stream import FaceChoice, FrameCrops, RoiStream, TrackingStatistics
from jaxppg.faces.crop import Crop, with_next
from jaxppg.faces.landmarks import Face
from jaxppg.faces.presence import face_size
from jaxppg.video.frame import Frame
from jaxppg.video.source import Video

_BATCH_BYTES = 500_000
_BATCHES_AHEAD = 64  # The parent reads slowly while it imports JAX.
_GRACE_S = 2.0
_NO_LANDMARKS = np.empty((0, 2))
_OWN_FILES = ("/dev/stdin", "/dev/fd/", "/proc/self/")  # Another process would find other files.


class Request(NamedTuple):
    """Asks for the crops of one file."""

    path: str
    fps: float | None
    crop: CropSpec
    choice: FaceChoice
    cores: int


class Opened(NamedTuple):
    """The first message about a video."""

    name: str
    stated_duration_s: float | None


class Finished(NamedTuple):
    """The last message about a video."""

    warnings: list[str]
    truncated: bool
    statistics: TrackingStatistics


Message = Opened | list[FrameCrops] | Finished  # They come in this order.


def track_video(
    video: Video, frames: Iterable[Frame], spec: CropSpec, choice: FaceChoice
) -> Generator[Message, None, None]:
    """Yields the messages about an open video, whose own `frames` may come by any way."""
    yield Opened(video.name, video.stated_duration_s)
    stream, batch = RoiStream(spec, choice), []
    room = batch_crops = max(1, _BATCH_BYTES // (12 * spec.height * spec.width))
    for frame, ahead in with_next(frames):
        time_s, crops = stream.update(frame, ahead)
        light = {
            track: Crop(time_s, pixels, Face(face.centre, face.size, face.roll, _NO_LANDMARKS))
            for track, (_, pixels, face) in crops.items()
            if face is not None
        }
        batch.append(FrameCrops(time_s, crops | light))
        if (room := room - max(len(crops), 1)) <= 0:
            yield batch
            batch, room = [], batch_crops
    yield batch
    yield Finished(video.warnings, video.truncated, stream.finish())


def track_file(request: Request) -> Generator[Message, None, None]:
    """Opens a file in this process, and yields the messages about it."""
    from jaxppg.video.prefetch import open_ahead

    ahead = open_ahead(request.path, fps=request.fps, cores=request.cores, face_size=face_size)
    with ahead as (video, frames):
        yield from track_video(video, frames, request.crop, request.choice)


class Workers:
    """A pool of processes, each of which tracks one file at a time. Threads may share it."""

    def __init__(self, count: int) -> None:
        self._closed = False
        self._processes = [_start() for _ in range(count)]
        self._idle: queue.SimpleQueue[int] = queue.SimpleQueue()
        for number in range(count):
            self._idle.put(number)

    def track(self, request: Request) -> Generator[Message, None, None]:
        """Waits for a free worker, and yields its messages. What it raises is raised here."""
        if request.path == "-" or request.path.startswith(_OWN_FILES):
            return self._track_here(request)
        return self._track_in_worker(request)

    def stop(self) -> None:
        """Ends the processes. A `track` that is under way then fails."""
        self._closed = True
        _stop(self._processes)

    def close(self) -> None:
        """Ends the processes and frees their pipes. No thread may be in `track` any more."""
        self.stop()
        for process in self._processes:
            _close_pipe(process.stdout)

    def _track_here(self, request: Request) -> Generator[Message, None, None]:
        with contextlib.closing(track_file(request)) as messages:
            for message in messages:
                if self._closed:
                    raise CancelledError
                yield message

    def _track_in_worker(self, request: Request) -> Generator[Message, None, None]:
        number, midway = self._idle.get(), True
        try:
            process = self._processes[number]
            if process.poll() is not None and not self._closed:
                _close_pipe(process.stdin)
                _close_pipe(process.stdout)
                process = self._processes[number] = _start()
            for message in _answers(process, request):
                midway = not isinstance(message, Finished | Exception)
                if isinstance(message, Exception):
                    raise message
                yield message
        finally:
            if midway:  # The rest of its answer must not reach the next file's reader.
                _stop([self._processes[number]])
            self._idle.put(number)


def _start() -> subprocess.Popen[bytes]:
    # It imports from where we do, which is not from whatever folder the user happens to be in.
    env = {"PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1"}
    # In our group of processes, Ctrl-C would catch it starting, and print a traceback.
    apart: dict[str, Any] = {"start_new_session": True}
    if sys.platform == "win32":
        apart = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
    return subprocess.Popen(
        [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | env,
        **apart,
    )


def _answers(process: subprocess.Popen[bytes], request: Request) -> Iterator[Message | Exception]:
    assert process.stdin and process.stdout
    try:
        pickle.dump(request, process.stdin)
        process.stdin.flush()
        while not isinstance(message := pickle.load(process.stdout), Finished | Exception):
            yield message
    except (EOFError, OSError, ValueError, pickle.UnpicklingError) as error:
        raise VideoError(
            f"The process that was reading {request.path} died. The file may be damaged, or "
            "memory may be short. Try it alone, or save it again as H.264."
        ) from error
    yield message


def _stop(processes: list[subprocess.Popen[bytes]]) -> None:
    for process in processes:
        _close_pipe(process.stdin)
    for process in processes:
        try:
            process.wait(_GRACE_S)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()


def _close_pipe(pipe: Any) -> None:
    with contextlib.suppress(OSError):  # A request may be left unsent.
        pipe.close()


def serve() -> NoReturn:
    """Runs in a worker: answers the requests on standard input, until that closes."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent answers Ctrl-C.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())
    cv2.setNumThreads(1)
    # The pipes get numbers of their own. What a library prints then stays out of them, and on
    # Windows no library that loads has to wait for our read of standard input.
    source, sink = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    inbox: queue.SimpleQueue[Request | None] = queue.SimpleQueue()
    outbox: queue.Queue[bytes] = queue.Queue(_BATCHES_AHEAD)
    threading.Thread(target=_receive, args=(source, inbox), daemon=True).start()
    threading.Thread(target=_send, args=(outbox, sink), daemon=True).start()
    with contextlib.suppress(SystemExit):
        while request := inbox.get():
            try:
                for message in track_file(request):
                    outbox.put(pickle.dumps(message, pickle.HIGHEST_PROTOCOL))
            except Exception as error:
                error.add_note(traceback.format_exc())
                outbox.put(pickle.dumps(error))
    os._exit(0)


def _receive(source: BinaryIO, inbox: queue.SimpleQueue[Request | None]) -> None:
    with contextlib.suppress(EOFError, OSError, pickle.UnpicklingError):
        while True:
            inbox.put(pickle.load(source))
    # This only calls the handler in the main thread, so it works on Windows too. That thread may
    # have a download to clear away, or may be stuck.
    _thread.interrupt_main(signal.SIGTERM)
    inbox.put(None)
    time.sleep(_GRACE_S / 2)
    os._exit(0)


def _send(outbox: queue.Queue[bytes], sink: BinaryIO) -> None:
    with contextlib.suppress(OSError):  # The parent has gone, which `_receive` sees too.
        while True:
            sink.write(outbox.get())
            sink.flush()
