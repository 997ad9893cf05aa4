"""The process that `workers` starts. It watches each file that it is sent, and never loads JAX."""

import os
import pickle
import queue
import signal
import sys
import threading
import traceback
from typing import BinaryIO

import cv2

from jaxppg.estimation.watch_file import watch_file

_BATCHES_AHEAD = 64  # The parent reads slowly while it imports JAX.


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
            for message in watch_file(request):
                outbox.put(pickle.dumps(message))
        except Exception as error:
            error.add_note(traceback.format_exc())
            outbox.put(pickle.dumps(error))


def _send(outbox: queue.Queue[bytes], pipe: BinaryIO) -> None:
    try:
        while True:
            pipe.write(outbox.get())
            pipe.flush()
    except OSError:  # The parent has gone.
        os._exit(1)


if __name__ == "__main__":
    main()
