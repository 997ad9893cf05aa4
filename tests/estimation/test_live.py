import functools
import http.server
import json
import signal
import subprocess
import sys
import threading

import cv2
import numpy as np
import pytest
from painted_faces import painted
from video_files import save

import jaxppg
from jaxppg._core.errors import ConfigError
from jaxppg.cli.main import main
from jaxppg.video import feeds


def test_the_stream_warms_up_reads_and_lets_go_when_the_face_leaves(face_video):
    frames = painted(face_video, 81, seconds=14, fps=15)
    frames[:15] = frames[-15:] = 120
    estimator = jaxppg.LiveEstimator()
    readings = [estimator.update(frame, 5000 + index / 15) for index, frame in enumerate(frames)]
    at = {second: readings[15 * second] for second in range(14)}
    assert [at[s].status for s in (0, 5, 12)] == ["no_face", "warming_up", "reading"]
    assert at[5].warm_up == pytest.approx(0.5, abs=0.05) and at[5].heart_rate_bpm is None
    assert at[12].heart_rate_bpm == pytest.approx(81, abs=1)
    assert 5011 < at[12].times_s[-1] < 5012.1 and len(at[12].pulse) == len(at[12].times_s)
    assert readings[-1].status == "no_face" and readings[-1].heart_rate_bpm is None
    with pytest.raises(ConfigError, match="rising times"):
        estimator.update(frames[0], 0.0)


def test_a_photograph_never_gets_a_live_rate(face_video):
    estimator = jaxppg.LiveEstimator()
    frames = painted(face_video, 0, seconds=12, fps=15, strength=0, noise=2)
    readings = [estimator.update(frame, index / 15) for index, frame in enumerate(frames)]
    assert not any(reading.reliable for reading in readings)
    assert readings[-1].status == "unclear" and readings[-1].reason


@pytest.mark.slow
def test_a_file_in_real_time_gives_a_rate_and_ctrl_c_ends_it_cleanly(face_video):
    command = [sys.executable, "-m", "jaxppg", "live", "--file", face_video.path]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as live:
        lines = []
        for line in live.stdout:
            lines.append(line)
            if "bpm" in line:
                break
        live.send_signal(signal.SIGINT)
        rest, errors = live.communicate()
    assert live.returncode == 0 and "Traceback" not in errors
    assert any("Warming up" in line for line in lines)
    rate_bpm = float(rest.split("Median heart rate: ")[1].split()[0])
    assert rate_bpm == pytest.approx(face_video.heart_rate_bpm, abs=4)


class FakeCamera:
    """OpenCV's capture, with `frames` to give. None cannot be opened."""

    def __init__(self, frames, index):
        self.frames, self.left = frames, iter(() if frames is None else frames)

    def isOpened(self):
        return self.frames is not None

    def grab(self):
        self.frame = next(self.left, None)
        return self.frame is not None

    def retrieve(self):
        return True, self.frame

    def set(self, *setting): ...

    def release(self): ...


@pytest.mark.parametrize(
    ("frames", "message"),
    [(None, "cannot be opened"), (np.zeros((3, 48, 64, 3), np.uint8), "no more")],
)
def test_a_camera_that_fails_says_why(monkeypatch, capsys, frames, message):
    monkeypatch.setattr(cv2, "VideoCapture", functools.partial(FakeCamera, frames))
    monkeypatch.setattr(feeds.Path, "exists", lambda path: True)
    assert main(["live", "--method", "pos"]) == 1
    assert message in capsys.readouterr().err


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux lists its cameras as files")
def test_no_camera_says_so(capsys):
    assert main(["live", "--camera", "977"]) == 1
    assert "There is no camera 977" in capsys.readouterr().err


def test_an_address_is_opened_only_when_a_stream_is_asked_for(tmp_path, face_video, capsys):
    asked = []

    class Handler(http.server.SimpleHTTPRequestHandler):
        def log_message(self, *arguments):
            asked.append(self.path)

    save(tmp_path / "a.mkv", painted(face_video, 90, 10, 15), fps=15, codec="ffv1", pixels="bgr0")
    handler = functools.partial(Handler, directory=tmp_path)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        address = f"http://127.0.0.1:{server.server_port}/a.mkv"
        playlist = tmp_path / "list.m3u8"
        playlist.write_text(
            f"#EXTM3U\n#EXT-X-TARGETDURATION:9\n#EXTINF:9,\n{address}\n#EXT-X-ENDLIST\n"
        )
        try:
            assert main(["estimate", address, str(playlist), "--method", "pos"]) == 1
            assert main(["live", "--file", address]) == 1
            assert not asked
            assert main(["live", "--stream", address, "--method", "pos", "--json"]) == 0
        finally:
            server.shutdown()
    last = json.loads(capsys.readouterr().out.splitlines()[-1])
    assert asked and last["heart_rate_bpm"] == pytest.approx(90, abs=2)
