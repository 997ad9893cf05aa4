"""Local cameras, against mocks."""

import sys
import threading
import time

import cv2
import numpy as np
import pytest

from jaxppg._core.errors import VideoError
from jaxppg.video import feeds
from jaxppg.video.frame import Frame


def test_a_camera_may_be_slow_to_open_but_not_fall_silent():
    def frames():
        time.sleep(0.3)
        yield Frame.from_array(np.zeros((4, 4), np.uint8), 0.0)
        released.wait(30)

    released, feed = threading.Event(), iter(feeds.Feed("Camera 0", frames, timeout_s=0.01))
    assert next(feed).time_s == 0
    with pytest.raises(VideoError, match="no picture"):
        next(feed)
    released.set()


def test_on_macos_the_camera_is_first_opened_on_the_main_thread(monkeypatch):
    threads = []

    class Refused:
        def __init__(self, index):
            threads.append(threading.current_thread())

        def isOpened(self):
            return False

        def release(self): ...

    monkeypatch.setattr(cv2, "VideoCapture", Refused)
    with monkeypatch.context() as patch, pytest.raises(VideoError, match="System Settings"):
        patch.setattr(sys, "platform", "darwin")
        feeds.camera_feed(0)
    assert threads == [threading.main_thread()]
