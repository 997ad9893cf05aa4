"""Reads a network camera, and connects again when it drops.

No message shows the address, or an error's own text, since either may hold a password.
"""

import contextlib
import dataclasses
import errno
import itertools
import re
import ssl
import time
import urllib.error
from collections.abc import Callable, Generator, Iterable, Iterator

import av
from av.container import InputContainer

from jaxppg._core.errors import ConfigError, VideoError
from jaxppg._core.progress import warn
from jaxppg.video import https
from jaxppg.video.clock import Timeline
from jaxppg.video.frame import Frame
from jaxppg.video.planes import FrameMaker
from jaxppg.video.source import DECODER_LIMITS, check_size, nominal_fps
from jaxppg.video.tracks import FaceSize, choose_track, video_tracks

SCHEMES = ("rtsp", "rtsps", "rtmp", "http", "https", "tcp", "udp")
TIMEOUT_S = 12.0  # An HLS segment may last 10 s.
RETRY_EVERY_S, RETRY_FOR_S = 1.0, 30.0
_LOOK_AHEAD_FRAMES = 4
_PACKETS_TO_CHOOSE_BY = 100
# Before the host, or as a parameter, which is where many cameras take it.
_PASSWORD = re.compile(r"^[^/]*:.+@|(pas+|passw\w*|pwd?|token|secret|auth|key)=", re.IGNORECASE)
_UNVERIFIED = (
    "The stream's certificate cannot be verified, or its secure connection failed, so that server "
    "was sent nothing. To trust a self-signed camera, set SSL_CERT_FILE to its certificate (for "
    "rtsps on Windows, add that to the certificate store). Or add --insecure."
)


class _Closed(VideoError):
    """The server closed a stream that had not come to an end."""


def checked_address(address: str, *, insecure: bool) -> str:
    """Returns the address as FFmpeg wants it, unless it is no stream's or exposes a password."""
    scheme, separator, rest = address.partition("://")
    if (scheme := scheme.lower()) not in SCHEMES or not rest.partition("/")[0]:
        raise ConfigError(
            f"A stream's address starts with one of {', '.join(SCHEMES)}, and then :// and a "
            "host. Give a local file with --file."
        )
    if not insecure and scheme not in ("https", "rtsps") and _PASSWORD.search(rest):
        raise ConfigError(
            f"The stream's address holds a password, and {scheme} cannot verify the server that "
            "would get it. Use an rtsps or https address or, if you trust the network, add "
            "--insecure."
        )
    return scheme + separator + rest


def reconnecting(
    connect: Callable[[], Iterable[Frame]], seconds: float
) -> Generator[Frame | None, None, None]:
    """Yields the frames of one connection after another, on one clock, and None between tries.

    It ends with a stream that has an end, or when no try succeeds within `RETRY_FOR_S` or before
    the clock reaches `seconds`. A first connection that fails is not tried again.
    """
    time_s, start_s, drop = 0.0, None, None

    def now_s() -> float:
        # After a drop, the gap must be too long for an estimator to bridge.
        return 0.0 if start_s is None else max(time.monotonic() - start_s, time_s + RETRY_EVERY_S)

    while True:
        origin_s = None
        try:
            for frame in connect():
                if origin_s is None:
                    origin_s, start_s = now_s(), start_s or time.monotonic()
                time_s = origin_s + frame.time_s
                yield dataclasses.replace(frame, time_s=time_s)
            return
        except VideoError as error:
            if start_s is None:
                raise
            if origin_s is not None:
                drop, deadline_s = error, time.monotonic() + RETRY_FOR_S
        time.sleep(RETRY_EVERY_S)
        if now_s() >= seconds:
            return
        if origin_s is not None:
            warn("", f"The stream has dropped. Trying to reconnect for {RETRY_FOR_S:g} s...")
        elif time.monotonic() > deadline_s:
            if isinstance(drop, _Closed):
                return
            raise VideoError(f"The stream did not come back in {RETRY_FOR_S:g} s. {drop}")
        yield None


def stream_frames(address: str, insecure: bool, face_size: FaceSize | None) -> Iterator[Frame]:
    """Yields the frames of one connection. Unless the stream has an end, it ends in an error."""
    with _connected(address, insecure) as (source, size):
        track, *others = tracks = video_tracks(source, "The stream")
        packets = source.demux(tracks)
        if others:
            first = list(itertools.islice(packets, _PACKETS_TO_CHOOSE_BY))
            track, packets = choose_track(tracks, first, face_size), itertools.chain(first, packets)
        # Motion JPEG has no times, and FFmpeg makes some up.
        by_arrival = "jpeg" in source.format.name
        stamped = (
            (time.perf_counter() if by_arrival else picture.time, picture)
            for picture in _pictures(packets, track)
        )
        make_frame, time_s = FrameMaker(track.sample_aspect_ratio), 0.0
        for time_s, picture in Timeline(nominal_fps(track)).place_all(stamped, _LOOK_AHEAD_FRAMES):
            check_size("The stream", picture.width, picture.height)
            yield make_frame(picture, time_s)
        is_file = size and source.format.name != "hls"  # That size is only the playlist's.
        has_ended = is_file or 0 < (source.duration or 0) / av.time_base < time_s + 1
    if not has_ended:
        raise _Closed("The stream closed before its first picture. Check its address.")


def _pictures(packets: Iterable[av.Packet], track: av.VideoStream) -> Iterator[av.VideoFrame]:
    for packet in packets:
        # A stream is joined in mid-picture, and loses packets.
        with contextlib.suppress(av.InvalidDataError):
            yield from packet.decode() if packet.stream is track else ()


@contextlib.contextmanager
def _connected(address: str, insecure: bool) -> Iterator[tuple[InputContainer, int | None]]:
    """Yields the open stream and its size in bytes, if stated. Any failure is a `VideoError`."""
    options = {
        "protocol_whitelist": ",".join((*SCHEMES, "rtp", "tls", "crypto")),
        "rtsp_flags": "prefer_tcp",  # UDP does not pass NAT, or into a container.
        "tls_verify": "0" if insecure else "1",
        **DECODER_LIMITS,
    }
    # FFmpeg looks for the authorities where its wheel was built. Python knows this machine's.
    if authorities := ssl.get_default_verify_paths().cafile:
        options["ca_file"] = authorities
    session, source = https.Session(TIMEOUT_S), None
    try:
        if address.startswith("https") and not insecure:
            options |= {"protocol_whitelist": "none", "http_persistent": "0"}
            with (
                contextlib.closing(session.open(address, 0, {})) as file,
                av.open(file, "r", file.format, options, io_open=session.open) as source,
            ):
                yield source, file.size
        else:
            with av.open(address, options=options, timeout=TIMEOUT_S) as source:
                yield source, source.size
        if session.error:
            raise session.error
    except Exception as error:
        if not (session.error or isinstance(error, av.FFmpegError | OSError)):
            raise
        # FFmpeg has no code of its own for a certificate. On Windows it gives "unknown".
        in_tls = isinstance(error, av.error.UnknownError) or getattr(error, "errno", 0) == errno.EIO
        may_be_tls = source is None and not insecure and address.startswith(("http:", "rtsps"))
        raise VideoError(
            _UNVERIFIED if in_tls and may_be_tls else _explain(session.error or error)
        ) from None


def _explain(error: Exception) -> str:
    if isinstance(error, urllib.error.HTTPError):
        return f"The stream's server answered {error.code}. Check the address and the password."
    cause = error.reason if isinstance(error, urllib.error.URLError) else error
    if isinstance(cause, ssl.SSLCertVerificationError):
        return _UNVERIFIED
    reason = getattr(cause, "strerror", None) or type(cause).__name__
    return f"The stream cannot be read: {reason}. Check its address and the connection."
