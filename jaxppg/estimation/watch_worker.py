"""The process that `workers` starts. It watches each file that it is sent, and never loads JAX."""

import dataclasses
import os
import pickle
import queue
import signal
import sys
import threading
import traceback
from collections.abc import Iterator
from typing import BinaryIO

import cv2
import numpy as np

from jaxppg.estimation.watch import Watcher
from jaxppg.estimation.workers import Message, Opened, Request
from jaxppg.faces.crop import Crop
from jaxppg.video.prefetch import open_ahead

_BATCH_BYTES = 500_000
_BATCHES_AHEAD = 64  # The parent reads slowly while it imports JAX.
_NO_LANDMARKS = np.empty((0, 2))


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent answers Ctrl-C.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())
    cv2.setNumThreads(1)
    pipe = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # Whatever a library prints stays out of the pipe.
    outbox: queue.Queue[bytes] = queue.Queue(_BATCHES_AHEAD)
    threading.Thread(target=_send, args=(outbox, pipe), daemon=True).start()
    while sys.stdin.buffer.peek():  # type: ignore[union-attr]
        request = pickle.load(sys.stdin.buffer)
        try:
            for message in _watch(request):
                outbox.put(pickle.dumps(message))
        except Exception as error:
            error.add_note(traceback.format_exc())
            outbox.put(pickle.dumps(error))


def _watch(request: Request) -> Iterator[Message]:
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


def _send(outbox: queue.Queue[bytes], pipe: BinaryIO) -> None:
    try:
        while True:
            pipe.write(outbox.get())
            pipe.flush()
    except OSError:  # The parent has gone.
        os._exit(1)


if __name__ == "__main__":
    main()
