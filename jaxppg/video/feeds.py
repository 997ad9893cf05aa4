"""Frames in real time: from a camera, from a network stream, or from a file at its own pace."""

import collections
import functools
import math
import sys
import threading
import time
from collections.abc import Callable, Generator
from pathlib import Path

import cv2

from jaxppg._core.errors import VideoError
from jaxppg._core.progress import warn
from jaxppg.video.decode import open_video
from jaxppg.video.frame import Frame
from jaxppg.video.source import Video
from jaxppg.video.streams import checked_address, reconnecting, stream_frames
from jaxppg.video.tracks import FaceSize

OPENING_TIMEOUT_S = 60.0  # On Windows, a camera may take 20 s to open.
_BACKLOG_PIXELS = 30_000_000

Frames = Generator[Frame, None, None]


class Feed:
    """Takes frames on its own thread, so that a slow reader cannot disturb their times.

    A reader that falls seconds behind loses the oldest frames, which `dropped` counts.

    Args:
        name: What to call it in messages.
        open_frames: Starts the frames. A None among them is a chance to stop waiting.
        timeout_s: How long to wait for each frame but the first.
    """

    def __init__(
        self, name: str, open_frames: Callable[[], Generator[Frame | None]], timeout_s: float = 10.0
    ) -> None:
        self.name = name
        self.dropped = 0
        self._open_frames, self._timeout_s = open_frames, timeout_s
        self._backlog: collections.deque[Frame] = collections.deque()
        self._changed = threading.Condition()
        self._ended = self._stopping = False
        self._error: Exception | None = None

    def __iter__(self) -> Frames:
        thread = threading.Thread(target=self._take, name="feed", daemon=True)
        thread.start()
        try:
            timeout_s = OPENING_TIMEOUT_S
            while (frame := self._next(timeout_s)) is not None:
                timeout_s = self._timeout_s
                yield frame
        finally:
            self._stopping = True
            thread.join(1.0)  # Time to let go of the camera, unless that is what hangs.

    def _next(self, timeout_s: float) -> Frame | None:
        deadline_s = time.monotonic() + timeout_s
        with self._changed:
            # In short waits, since Windows takes Ctrl-C only between them.
            while not self._changed.wait_for(lambda: self._backlog or self._ended, 0.1):
                if time.monotonic() > deadline_s:
                    raise VideoError(
                        f"{self.name} has sent no picture for {timeout_s:g} s. "
                        "Check its connection, and close other programs that use it."
                    )
            if self._backlog:
                return self._backlog.popleft()
        if self._error is not None:
            raise self._error
        return None

    def _take(self) -> None:
        frames = self._open_frames()
        try:
            for frame in frames:
                if self._stopping:
                    break
                if frame is None:
                    continue
                with self._changed:
                    if len(self._backlog) * frame.height * frame.width > _BACKLOG_PIXELS:
                        self._backlog.popleft()
                        self.dropped += 1
                    self._backlog.append(frame)
                    self._changed.notify()
        except Exception as error:
            self._error = error
        finally:
            frames.close()
            with self._changed:
                self._ended = True
                self._changed.notify()


def camera_feed(camera: int) -> Feed:
    """Returns the feed of a local camera, counted from 0. Call it on the main thread."""
    device = Path(f"/dev/video{camera}")
    if sys.platform == "linux" and not device.exists():
        others = sorted(path.name.removeprefix("video") for path in Path("/dev").glob("video*"))
        remedy = f"Try --camera {' or '.join(others)}." if others else "Plug one in."
        raise VideoError(
            f"There is no camera {camera}: {device} does not exist. {remedy} A container or a "
            "remote machine cannot see your camera: record a video, and run `jaxppg estimate`."
        )
    if sys.platform == "darwin":  # macOS asks for the user's consent only on the main thread.
        _open_camera(camera).release()
    return Feed(f"Camera {camera}", lambda: _camera_frames(camera))


def _open_camera(camera: int) -> cv2.VideoCapture:
    if logging := getattr(cv2.utils, "logging", None):
        logging.setLogLevel(logging.LOG_LEVEL_SILENT)
    capture = cv2.VideoCapture(camera)
    if capture.isOpened():
        return capture
    capture.release()
    consent = {
        "darwin": "in System Settings, under Privacy & Security and Camera; then run this again",
        "win32": "in Settings, under Privacy & security and Camera",
    }.get(sys.platform, "on Linux, by the `video` group")
    raise VideoError(
        f"Camera {camera} cannot be opened. Check that it is there, that no other program has it, "
        f"and that this terminal may use it ({consent})."
    )


def _camera_frames(camera: int) -> Frames:
    capture = _open_camera(camera)
    try:
        capture.set(cv2.CAP_PROP_FRAME_WIDTH, 640)
        capture.set(cv2.CAP_PROP_FRAME_HEIGHT, 480)
        capture.set(cv2.CAP_PROP_FPS, 30)
        start_s = None
        while capture.grab():
            now_s = time.perf_counter()
            start_s = now_s if start_s is None else start_s
            taken, pixels = capture.retrieve()
            if taken:
                yield Frame.from_array(cv2.cvtColor(pixels, cv2.COLOR_BGR2RGB), now_s - start_s)
        raise VideoError(
            f"Camera {camera} gives no more pictures. "
            "Check its cable, and close other programs that use it."
        )
    finally:
        capture.release()


def file_feed(path: str, face_size: FaceSize | None = None) -> Feed:
    """Returns a feed that plays a video file in real time."""
    video = open_video(path, face_size=face_size)  # A bad file is refused before the method loads.
    return Feed(video.name, lambda: _file_frames(video))


def _file_frames(video: Video) -> Frames:
    with video:
        for warning in video.warnings:
            warn(warning)
        start_s = time.perf_counter()
        for frame in video:
            time.sleep(max(0.0, start_s + frame.time_s - time.perf_counter()))
            yield frame


def stream_feed(
    address: str,
    *,
    insecure: bool = False,
    seconds: float = math.inf,
    face_size: FaceSize | None = None,
) -> Feed:
    """Returns the feed of a network camera, which reconnects if the stream drops.

    Args:
        address: Its URL.
        insecure: Reads from a server that is not verified, and gives it the address's password.
        seconds: The time on the feed's clock after which it does not reconnect.
        face_size: Chooses among several tracks, as in `open_video`.
    """
    address = checked_address(address, insecure=insecure)
    connect = functools.partial(stream_frames, address, insecure, face_size)
    return Feed("The stream", lambda: reconnecting(connect, seconds), OPENING_TIMEOUT_S)
