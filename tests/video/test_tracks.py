"""Of several video tracks, the one that shows the face is read."""

import functools
import http.server
import threading

import av
import cv2
import numpy as np
import pytest

from jaxppg.faces.presence import face_size
from jaxppg.video.decode import open_video
from jaxppg.video.feeds import stream_feed

COUNT, SIDE = 40, 128


@pytest.fixture(scope="module")
def tracks(face_video):
    """For each kind of track: its pictures, codec and pixel format. The face's is the smallest."""
    with open_video(face_video.path) as video:
        face = next(iter(video)).rgb((SIDE, SIDE))
    large = cv2.resize(face, (2 * SIDE, 2 * SIDE))
    blocks = np.random.default_rng(0).integers(0, 255, (4, 4, 3), np.uint8)
    scene = cv2.resize(blocks, (2 * SIDE, 2 * SIDE), interpolation=cv2.INTER_NEAREST)
    screen = scene.copy()
    screen[:64, :64] = cv2.resize(face, (64, 64))
    return {
        "face": ([0 * face] + [face] * (COUNT - 1), "mjpeg", "yuvj420p"),
        "cover": ([large], "mjpeg", "yuvj420p"),
        "thumbnails": ([large] * 3, "mjpeg", "yuvj420p"),
        "depth": ([scene] * COUNT, "ffv1", "gray16le"),
        "infrared": ([large[..., [1, 1, 1]]] * COUNT, "libx264", "yuv420p"),
        "scene": ([scene] * COUNT, "libx264", "yuv420p"),
        "screen": ([screen] * COUNT, "libx264", "yuv420p"),
        "preview": ([cv2.resize(face, (96, 96))] * COUNT, "libx264", "yuv420p"),
    }


def mux(path, *tracks):
    with av.open(path, "w") as output:
        streams = [output.add_stream(codec, rate=30) for _, codec, _ in tracks]
        for stream, (pictures, _, pixels) in zip(streams, tracks, strict=True):
            stream.height, stream.width, stream.pix_fmt = *pictures[0].shape[:2], pixels
        for stream, (pictures, _, _) in zip(streams, tracks, strict=True):
            for index, rgb in enumerate(pictures):
                picture = av.VideoFrame.from_ndarray(np.ascontiguousarray(rgb), format="rgb24")
                picture.pts = index * (COUNT // len(pictures))
                output.mux(stream.encode(picture))
            output.mux(stream.encode(None))
    return path


def widths(path, **options):
    with open_video(path, **options) as video:
        return [frame.width for frame in video], video.warnings


@pytest.mark.parametrize("other", ["cover", "thumbnails", "depth", "infrared", "preview"])
def test_the_track_that_moves_in_colour_is_read_with_no_detector(tmp_path, tracks, other):
    path = mux(tmp_path / "a.mkv", tracks[other], tracks["face"])
    assert widths(path) == ([SIDE] * COUNT, [])


@pytest.mark.parametrize("other", ["cover", "depth", "infrared", "scene", "screen", "preview"])
def test_the_track_with_the_face_is_read(tmp_path, tracks, other):
    path = mux(tmp_path / "a.mkv", tracks[other], tracks["face"])
    assert widths(path, face_size=face_size) == ([SIDE] * COUNT, [])


def test_a_face_in_infrared_counts_for_more_than_colour(tmp_path, tracks):
    colour = ([tracks["scene"][0][0][:SIDE, :SIDE]] * COUNT, "libx264", "yuv420p")
    path = mux(tmp_path / "a.mp4", colour, tracks["infrared"])
    assert widths(path, face_size=face_size) == ([2 * SIDE] * COUNT, [])


def test_a_stream_s_track_is_chosen_alike_and_loses_no_frame(tmp_path, tracks, monkeypatch):
    monkeypatch.delenv("http_proxy", raising=False)
    face = (tracks["face"][0][1:], "libx264", "yuv420p")
    mux(tmp_path / "a.mkv", tracks["scene"], face)
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.handle_request, daemon=True).start()
        feed = stream_feed(f"http://127.0.0.1:{server.server_port}/a.mkv", face_size=face_size)
        assert [frame.width for frame in feed] == [SIDE] * (COUNT - 1)
