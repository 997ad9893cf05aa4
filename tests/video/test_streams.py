"""Network cameras, against servers on loopback."""

import base64
import contextlib
import hashlib
import http.server
import itertools
import json
import os
import shutil
import socket
import ssl
import subprocess
import sys
import threading
from fractions import Fraction

import cv2
import numpy as np
import pytest
from video_files import save

from jaxppg._core.errors import ConfigError, VideoError
from jaxppg.cli.main import main
from jaxppg.video import streams
from jaxppg.video.feeds import stream_feed

LOGIN = "me:s%40cret@"
BASIC = "Basic " + base64.b64encode(b"me:s@cret").decode()
FRAMES = np.random.default_rng(0).integers(0, 255, (60, 32, 32, 3), np.uint8)
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="FFmpeg uses the system's own store")


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """Two self-signed certificates, and 2 s of video in two containers."""
    if not shutil.which("openssl"):
        pytest.skip("needs openssl to make a certificate")
    folder = tmp_path_factory.mktemp("camera")
    for name in ("trusted", "unknown"):
        command = (
            f"openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -subj "
            f"/CN={name} -keyout {name}.key -out {name}.pem -addext subjectAltName=IP:127.0.0.1"
        )
        subprocess.run(command.split(), cwd=folder, check=True, capture_output=True)
    save(folder / "a.mkv", FRAMES)
    save(folder / "a.ts", FRAMES, muxer="mpegts")
    return folder


@pytest.fixture(autouse=True)
def settings(monkeypatch, files):
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("SSL_CERT_FILE", str(files / "trusted.pem"))
    monkeypatch.setattr(streams, "RETRY_EVERY_S", 0.01)
    monkeypatch.setattr(streams, "RETRY_FOR_S", 0.2)


def secured(listener, files, certificate):
    if certificate is None:
        return listener
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(files / f"{certificate}.pem", files / f"{certificate}.key")
    return context.wrap_socket(listener, server_side=True)


@pytest.fixture
def serve(files):
    """Starts a server that answers with `answer(request)`: a status, headers and a body."""

    def start(answer, certificate="trusted"):
        class Handler(http.server.BaseHTTPRequestHandler):
            def do_GET(self):
                server.heard.append(f"{self.path} {self.headers['Authorization']}")
                status, headers, body = answer(self)
                self.send_response(status)
                for name, value in ({"Content-Length": len(body)} | headers).items():
                    if value is not None:
                        self.send_header(name, value)
                self.end_headers()
                self.wfile.write(body)

            def log_message(self, *arguments): ...

        server = stack.enter_context(http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler))
        server.socket = secured(server.socket, files, certificate)
        server.heard, server.handle_error = [], lambda *_: None
        scheme = "https" if certificate else "http"
        server.url = lambda path, login="": (
            f"{scheme}://{login}127.0.0.1:{server.server_port}{path}"
        )
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        stack.callback(server.shutdown)
        return server

    with contextlib.ExitStack() as stack:
        yield start


def locked(answer):
    """Asks for the password first."""
    challenge = 401, {"WWW-Authenticate": 'Basic realm="camera"'}, b""
    return lambda get: answer(get) if get.headers["Authorization"] == BASIC else challenge


def playlist(*segments):
    lines = "".join(f"#EXTINF:2,\n{segment}\n" for segment in segments)
    text = f"#EXTM3U\n#EXT-X-TARGETDURATION:2\n{lines}#EXT-X-ENDLIST\n"
    return 200, {"Content-Type": "application/vnd.apple.mpegurl"}, text.encode()


@pytest.fixture
def video(files):
    return lambda get: (200, {}, (files / get.path.partition("?")[0].split("/")[-1]).read_bytes())


@pytest.mark.parametrize("certificate", ["unknown", None])
@pytest.mark.parametrize("where", [("/a.mkv", LOGIN), ("/a.mkv?user=me&pwd=s%40cret",)])
def test_a_server_that_is_not_verified_hears_nothing(serve, video, capfd, certificate, where):
    camera = serve(video, certificate)
    code = main(["live", "--stream", camera.url(*where), "--method", "pos"])
    errors = capfd.readouterr().err
    assert code == (1 if certificate else 2) and not camera.heard
    assert "--insecure" in errors and "cret" not in errors and "Traceback" not in errors


@pytest.mark.parametrize("certificate", ["unknown", None])
def test_the_flag_lets_it_have_the_password(serve, video, capsys, certificate):
    address = serve(locked(video), certificate).url("/a.mkv", LOGIN)
    main(["live", "--stream", address, "--insecure", "--method", "pos", "--json"])
    assert [json.loads(line)["time_s"] for line in capsys.readouterr().out.splitlines()] == [0, 1]


@pytest.mark.parametrize(
    "rest", ["me:a/b@host", "me@home.example:a@host", "host/user=me&password=a", "host?Token=a"]
)
def test_a_password_is_found_wherever_cameras_take_it(rest):
    with pytest.raises(ConfigError, match="--insecure"):
        streams.checked_address(f"rtsp://{rest}", insecure=False)


@pytest.mark.parametrize("address", ["a.mkv", "file:///a.mkv", "rtsps://", "https:///a.mkv"])
def test_an_address_needs_a_known_scheme_and_a_host(address):
    with pytest.raises(ConfigError, match="--file"):
        streams.checked_address(address, insecure=True)


@pytest.mark.parametrize("address", ["udp://@:1234", "rtsp://me@host:554/a?keyframes=1"])
def test_a_plain_address_with_no_password_needs_no_flag(address):
    assert streams.checked_address(address, insecure=False) == address


def test_a_trusted_camera_is_read_with_no_word(serve, video, capfd):
    assert len(list(stream_feed(serve(locked(video)).url("/a.mkv", LOGIN)))) == 60
    assert not capfd.readouterr().err


def test_a_digest_is_given_and_a_wrong_one_only_once(serve, video):
    def md5(*parts):
        return hashlib.md5(":".join(parts).encode()).hexdigest()

    def answer(get):
        right = md5(md5("me", "camera", "s@cret"), "1", md5("GET", get.path))
        challenge = 401, {"WWW-Authenticate": 'Digest realm="camera", nonce="1"'}, b""
        return video(get) if right in str(get.headers["Authorization"]) else challenge

    camera = serve(answer)
    assert len(list(stream_feed(camera.url("/a.mkv", LOGIN)))) == 60
    with pytest.raises(VideoError, match="401.*password"):
        list(stream_feed(camera.url("/a.mkv", "me:wrong@")))
    assert len(camera.heard) == 4


@pytest.mark.parametrize("certificate", ["unknown", None])
@pytest.mark.parametrize("way", ["redirect", "playlist"])
def test_a_trusted_server_cannot_lead_to_another_kind(serve, video, capfd, certificate, way):
    other = serve(video, certificate)
    target = other.url("/a.ts?pwd=s%40cret", LOGIN if way == "playlist" else "")
    answer = playlist(*[target] * 3) if way == "playlist" else (302, {"Location": target}, b"")
    with pytest.raises(VideoError, match="--insecure") as refusal:
        list(stream_feed(serve(locked(lambda get: answer)).url("/live", LOGIN)))
    assert not other.heard and "cret" not in str(refusal.value) and not capfd.readouterr().err


def test_a_redirect_to_another_trusted_server_leaves_the_password_behind(serve, video):
    other = serve(locked(video))
    camera = serve(locked(lambda get: (302, {"Location": other.url("/a.ts")}, b"")))
    with pytest.raises(VideoError, match="401"):
        list(stream_feed(camera.url("/live", LOGIN)))
    assert other.heard == ["/a.ts None"]


@on_linux
def test_a_plain_address_that_redirects_is_verified_too(serve, video):
    other = serve(video, "unknown")
    camera = serve(lambda get: (302, {"Location": other.url("/a.ts")}, b""), None)
    with pytest.raises(VideoError, match="certificate"):
        list(stream_feed(camera.url("/live")))
    assert not other.heard


def test_hls_is_read_from_a_trusted_server_after_a_redirect(serve, video, files):
    size = (files / "a.ts").stat().st_size

    def answer(get):
        if get.path == "/hls/a.ts":
            return video(get) if get.headers["Range"] == f"bytes=0-{size - 1}" else (416, {}, b"")
        moved = 302, {"Location": "/hls/list"}, b""
        return playlist(f"#EXT-X-BYTERANGE:{size}@0\na.ts") if get.path == "/hls/list" else moved

    assert len(list(stream_feed(serve(locked(answer)).url("/live", LOGIN)))) == 60


@pytest.mark.parametrize("certificate", ["trusted", None])
def test_a_missing_stream_is_not_blamed_on_its_certificate(serve, certificate):
    with pytest.raises(VideoError, match="404"):
        list(stream_feed(serve(lambda get: (404, {}, b""), certificate).url("/a.mkv")))


@contextlib.contextmanager
def rtsp_server(files, certificate, answer):
    """Yields its address, and its requests. `answer(request)` gives a status and a body."""
    heard = []

    def serve():
        with contextlib.suppress(OSError), server.accept()[0] as connection:
            while request := connection.recv(4096).decode("latin-1"):
                heard.append(request)
                status, body = answer(request)
                number = request.partition("CSeq: ")[2].partition("\r")[0]
                head = f"RTSP/1.0 {status}\r\nCSeq: {number}\r\nContent-Length: {len(body)}"
                connection.sendall(f"{head}\r\n\r\n{body}".encode())

    with secured(socket.create_server(("127.0.0.1", 0)), files, certificate) as server:
        threading.Thread(target=serve, daemon=True).start()
        scheme = "rtsps" if certificate else "rtsp"
        yield f"{scheme}://127.0.0.1:{server.getsockname()[1]}/live", heard


def test_rtsp_asks_for_tcp_first(files):
    def answer(request):
        track = "v=0\r\nm=video 0 RTP/AVP 96\r\na=rtpmap:96 H264/90000\r\na=control:track\r\n"
        return ("404 No", "") if "SETUP" in request else ("200 OK", track * ("DESCRIBE" in request))

    with rtsp_server(files, None, answer) as (address, heard), pytest.raises(VideoError):
        list(stream_feed(address))
    assert "Transport: RTP/AVP/TCP" in heard[2]


@on_linux
@pytest.mark.parametrize("certificate", ["unknown", None])
def test_rtsps_takes_the_password_to_no_unverified_server(files, certificate):
    def answer(request):
        moved = f"302 Moved\r\nLocation: {target}"
        return moved if BASIC in request else '401 No\r\nWWW-Authenticate: Basic realm="a"', ""

    with (
        rtsp_server(files, certificate, lambda request: ("404 No", "")) as (target, leaked),
        rtsp_server(files, "trusted", answer) as (address, heard),
        pytest.raises(VideoError, match="certificate"),
    ):
        list(stream_feed(address.replace("://", f"://{LOGIN}")))
    assert BASIC in heard[-1] and "RTSP/1.0" not in "".join(leaked)


@pytest.mark.parametrize("certificate", ["trusted", None])
@pytest.mark.parametrize("name", ["a.ts", "a.mkv"])
@pytest.mark.parametrize("states_size", [False, True])
def test_a_dropped_stream_is_taken_up_again(
    serve, files, capfd, monkeypatch, certificate, name, states_size
):
    whole = (files / name).read_bytes()
    half = 200, {"Content-Length": len(whole) if states_size else None}, whole[: len(whole) // 2]
    answers = iter([half, (503, {}, b""), half, (200, {}, whole)])

    def answer(get):
        resumes = get.headers.get("Range", "bytes=0-") != "bytes=0-"
        return (416, {}, b"") if resumes else next(answers)

    monkeypatch.setattr(streams, "RETRY_FOR_S", 30)
    times_s = [frame.time_s for frame in stream_feed(serve(answer, certificate).url(f"/{name}"))]
    assert len(times_s) > 100 and min(np.diff(times_s)) > 0
    assert capfd.readouterr().err.count("reconnect") == 2


def test_motion_jpeg_has_no_end_and_stops_when_the_camera_stays_away(serve):
    jpeg = cv2.imencode(".jpg", FRAMES[0])[1].tobytes()
    part = b"--a\r\nContent-Type: image/jpeg\r\n\r\n" + jpeg + b"\r\n"
    headers = {"Content-Type": "multipart/x-mixed-replace; boundary=a", "Content-Length": None}
    answers = itertools.chain([(200, headers, 9 * part)], itertools.repeat((503, {}, b"")))
    camera = serve(lambda get: next(answers))
    assert len(list(stream_feed(camera.url("/live")))) == 9 and len(camera.heard) > 1


def test_a_broken_stream_that_stays_away_is_an_error_unless_the_time_is_up(serve, files):
    cut = 200, {"Content-Length": 10**9}, (files / "a.ts").read_bytes()
    camera = serve(lambda get: cut if len(camera.heard) == 1 else (503, {}, b""))
    with pytest.raises(VideoError, match="did not come back"):
        list(stream_feed(camera.url("/a.ts")))
    camera.heard.clear()
    assert len(list(stream_feed(camera.url("/a.ts"), seconds=1.97))) == 60
    assert len(camera.heard) == 1


def test_wide_pixels_are_made_square_as_in_a_file(serve, tmp_path):
    def widen(stream):
        stream.codec_context.sample_aspect_ratio = Fraction(3, 2)

    content = save(tmp_path / "a.ts", FRAMES[:9], muxer="mpegts", prepare=widen).read_bytes()
    frames = list(stream_feed(serve(lambda get: (200, {}, content), None).url("/a.ts")))
    assert {(frame.width, frame.height) for frame in frames} == {(48, 32)}
