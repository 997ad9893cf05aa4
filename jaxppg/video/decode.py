"""Reads a video a frame at a time, on its true times, however it was saved."""

import functools
import io
import itertools
import math
import os
import shutil
import stat
import statistics
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, BinaryIO, TypeGuard

import av
from av.container import InputContainer

from jaxppg._core.errors import ConfigError, VideoError
from jaxppg._core.files import local_path
from jaxppg.video.clock import Timeline, capture_fps, slowdown
from jaxppg.video.folder import FolderVideo
from jaxppg.video.frame import Frame
from jaxppg.video.headers import picture_size
from jaxppg.video.planes import FrameMaker
from jaxppg.video.source import (
    DECODER_LIMITS,
    MAX_DURATION_S,
    Video,
    check_duration,
    check_fps,
    check_size,
    nominal_fps,
)
from jaxppg.video.tracks import FaceSize, choose_track, video_tracks

VideoInput = str | os.PathLike[str] | BinaryIO
STANDARD_INPUT = "-"

# Formats that hold their own frames. Playlists (hls, dash, concat, sdp) are left out.
_CONTAINERS = "mov,matroska,avi,mpegts,mpeg,flv,asf,ogg,nut,mxf,ivf,dv,yuv4mpegpipe,gif,apng"
BARE_STREAMS = ("h264", "hevc", "m4v", "mpegvideo", "obu", "av1")
PICTURES = ("mjpeg", "jpeg_pipe", "png_pipe", "bmp_pipe", "tiff_pipe", "webp_pipe")
_OPTIONS = {
    "format_whitelist": ",".join((_CONTAINERS, *BARE_STREAMS, *PICTURES)),
    "protocol_whitelist": "none",
}
_PLAYLIST_MARKS = (b"#EXTM3U", b"ffconcat", b"<MPD", b"[playlist]", b"m=video")
_INHERITED_FILES = ("/dev/stdin", "/dev/fd/", "/proc/self/fd/")
# Edit lists and a last frame of its own length leave a sound file this far short of its header.
_LENGTH_SLACK_S = 0.5
_LOOK_AHEAD_FRAMES, _LOOK_AHEAD_PIXELS = 64, 50_000_000


def open_video(
    video: VideoInput,
    *,
    fps: float | None = None,
    threads: int = 1,
    face_size: FaceSize | None = None,
) -> Video:
    """Opens a local video for reading.

    Args:
        video: The path of a file or of a folder of frames, a binary file object, or "-" for
            standard input. A file object is read from its start if it can seek, and is left open.
        fps: Spaces the frames evenly at this rate, in place of the file's own times. A folder
            needs it.
        threads: How many the decoder may use.
        face_size: Such as `jaxppg.faces.presence.face_size`. Of several video tracks, the one in
            which it finds a face is read. Without it, that is the largest that moves, in colour.

    Returns:
        The video. Iterate over it once, inside `with`.

    Raises:
        VideoError: It is missing, unreadable or past the limits.
    """
    check_fps(fps)
    read = functools.partial(FileVideo, fps=fps, threads=threads, face_size=face_size)
    if is_file_object(video):
        name = getattr(video, "name", None)
        name = name if name and isinstance(name, str) else "the file object"
        return _open_file_object(video, name, read)
    if video == STANDARD_INPUT:
        return _open_file_object(sys.stdin, "standard input", read)
    assert isinstance(video, str | os.PathLike)
    if not os.fspath(video):
        raise VideoError("The video's path is empty. Give a video file.")
    try:
        path = local_path(video)
    except ConfigError as error:  # One bad name must not stop the other videos.
        address = str(error).partition(" is an address")[0]
        raise VideoError(
            f"{address} is not a local file. Download the video, and give its path."
        ) from error
    try:
        if Path(video).exists():  # A name may start with ~.
            path = Path(video)
        if path.is_dir():
            return FolderVideo(path, fps)
        # Such a pipe has its writer already. A named one could keep us waiting for ever.
        if str(path).startswith(_INHERITED_FILES) and (path.is_fifo() or path.is_socket()):
            with path.open("rb") as pipe:
                return _open_file_object(pipe, str(path), read)
        return read(open_file(path), str(path))
    except OSError as error:
        raise VideoError(
            f"{path} cannot be opened: {error.strerror}. Check the path and its permissions."
        ) from error


def is_file_object(video: object) -> TypeGuard[BinaryIO]:
    """Tells an open file from a path, and from frames or a camera that has a `read` too."""
    if isinstance(video, io.IOBase):
        return True
    frames = any(hasattr(video, name) for name in ("__array__", "__len__", "grab", "__fspath__"))
    return callable(getattr(video, "read", None)) and not frames


def _open_file_object(file: Any, name: str, read: Callable[..., Video]) -> Video:
    file = getattr(file, "buffer", file) if isinstance(file, io.TextIOBase) else file
    if file is None or getattr(file, "closed", False):
        raise VideoError(f"Cannot read {name}: it is closed. Give an open file, or its path.")
    if isinstance(file, io.TextIOBase):
        raise VideoError(f'Cannot read {name}: it holds text. Open the video with mode "rb".')
    try:
        if hasattr(file, "isatty") and file.isatty():
            raise VideoError(
                f"Cannot read {name}: it is a terminal. Pipe a video in, or give a path."
            )
        borrowed = _can_seek(file)
        file = file if borrowed else _temporary_copy(file)
        return read(file, name, borrowed=borrowed)
    except OSError as error:
        raise VideoError(
            f"Cannot read {name}: {error.strerror or error}. Save the video, and give its path."
        ) from error


def _can_seek(file: Any) -> bool:
    if not (hasattr(file, "seekable") and file.seekable()):
        return False
    try:  # On Windows, a pipe claims that it can.
        return not stat.S_ISFIFO(os.fstat(file.fileno()).st_mode)
    except (OSError, AttributeError):
        return True


def _temporary_copy(stream: Any) -> BinaryIO:
    """An MP4's index is often at its end, so FFmpeg must be able to go back."""
    copy = tempfile.TemporaryFile()  # noqa: SIM115 (the video closes it)
    try:
        shutil.copyfileobj(stream, copy, 1 << 20)
    except BaseException:
        copy.close()
        raise
    return copy


class _Nameless:
    """A file without its name, from which FFmpeg would guess protocols and patterns."""

    def __init__(self, file: BinaryIO) -> None:
        self.read, self.tell, self._file = file.read, file.tell, file

    def seek(self, offset: int, whence: int = 0) -> int:
        try:
            self._file.seek(offset, whence)
        except (OSError, ValueError):  # A damaged index may point before the start.
            return -1
        return self._file.tell()


def open_file(path: Path) -> BinaryIO:
    """Opens a regular file that is not empty, or says why it cannot be a video."""
    if not path.exists():
        raise VideoError(f"There is no file at {path}. Check the path.")
    if not path.is_file():
        raise VideoError(
            f"{path} is a device or a pipe. Give a video file, send one to standard input and give "
            "- as its name, or use `jaxppg live` for a camera."
        )
    if path.stat().st_size == 0:
        raise VideoError(f"{path} is empty. Copy or record the video again.")
    return path.open("rb")


def open_container(file: BinaryIO, name: str) -> InputContainer:
    """Opens a seekable file in FFmpeg, which may follow no link from it to another."""
    if size := picture_size(file):
        check_size(name, *size)
    file.seek(0)
    try:
        return av.open(
            _Nameless(file),
            "r",
            options=DECODER_LIMITS,
            container_options=_OPTIONS,
            metadata_errors="replace",
            buffer_size=1 << 18,
        )
    except (av.FFmpegError, ValueError) as error:
        file.seek(0)
        raise VideoError(f"{name} {_diagnose(file.read(1024))}") from error


def _diagnose(head: bytes) -> str:
    if not head:
        return "is empty. Copy or record the video again."
    if any(mark in head for mark in _PLAYLIST_MARKS):
        return "is a playlist, which points to other files or hosts. Give the video file itself."
    if head[4:8] == b"ftyp":
        return (
            "is an MP4 or MOV file whose index is missing or damaged, as when a recording or a "
            "copy is cut off. Copy it again, or record it again."
        )
    return "is not a video that can be read. Give an MP4, MOV, MKV, WebM or AVI file."


class FileVideo(Video):
    """A video in a seekable file, which it closes at the end unless the file is `borrowed`."""

    def __init__(
        self,
        file: BinaryIO,
        name: str,
        *,
        fps: float | None,
        threads: int,
        face_size: FaceSize | None,
        borrowed: bool = False,
    ) -> None:
        super().__init__(name)
        self._file, self._fps, self._borrowed = file, fps, borrowed
        self._damaged_packets = 0
        self._reached: dict[int, int] = {}  # For each stream, its latest end, in its own ticks.
        self._slowdown = 1.0
        try:
            self._container = open_container(file, name)
            track, *others = tracks = video_tracks(self._container, name)
            if others:
                track = choose_track(tracks, self._container.demux(tracks), face_size)
            check_size(name, track.width, track.height)
            self._use(track)
            if others:
                self._rewind()
            if fps is None:
                self._find_slowdown()
            if fps is None and (self._played_s or 0) / self._slowdown > MAX_DURATION_S:
                self._check_real_length()
        except BaseException:
            self.close()
            raise
        self.stated_duration_s = self._played_s and self._played_s / self._slowdown
        self._stream.thread_type = "AUTO"
        self._stream.thread_count = threads

    def _rewind(self) -> None:
        index = self._stream.index
        self._container.close()
        self._container = open_container(self._file, self.name)
        self._use(next(t for t in video_tracks(self._container, self.name) if t.index == index))

    def _use(self, track: av.VideoStream) -> None:
        self._stream, self._format = track, self._container.format.name
        self._nominal_fps = nominal_fps(self._stream)
        self._played_s = self._header_duration_s()
        base = None if self._format in BARE_STREAMS else self._stream.time_base
        self._tick = None if base is None else (base.numerator, base.denominator)

    def _header_duration_s(self) -> float | None:
        stream = self._stream
        if self._format in BARE_STREAMS + PICTURES or not stream.time_base:
            return None
        # FFmpeg scales a cut AVI's duration down to the bytes there are, but keeps its count.
        ticks = stream.frames if self._format == "avi" else stream.duration
        if ticks:
            return float(ticks * stream.time_base)
        return self._container.duration / av.time_base if self._container.duration else None

    def _find_slowdown(self) -> None:
        """Phones store slow motion and time lapses at the usual rate, and tag the true one."""
        captured_fps = capture_fps({**self._stream.metadata, **self._container.metadata})
        if captured_fps is None:
            return
        packets = itertools.islice(self._packets(), 120)
        stamps_s = sorted({s for p in packets if (s := self._seconds(p.pts)) is not None})
        steps_s = [after - before for before, after in itertools.pairwise(stamps_s)]
        usual_s = statistics.median(steps_s) if steps_s else 1 / self._nominal_fps
        # A mean, since stamps are rounded, but not of the steps over dropped frames.
        played_fps = 1 / statistics.fmean([s for s in steps_s if s < 1.5 * usual_s] or [usual_s])
        sounds_s = [(s.duration or 0) * (s.time_base or 0) for s in self._container.streams.audio]
        has_sound = max(sounds_s, default=0) > 0.8 * (self._played_s or 0)
        self._slowdown = slowdown(captured_fps, played_fps, has_sound=has_sound)
        if self._slowdown != 1:
            self.warnings.append(
                f"The file is {'slow motion' if self._slowdown > 1 else 'a time lapse'}: its tag "
                f"says that it was captured at {captured_fps:g} frames a second, and it plays at "
                f"{played_fps:.3g}. Times and rates are those of real life. If the tag is wrong, "
                "state the true rate with --fps."
            )
        self._rewind()

    def _check_real_length(self) -> None:
        """A header may be wrong, so the packets decide. They are not decoded, which is quick."""
        timeline = Timeline(self._nominal_fps)
        for packet in self._packets():
            stamp = packet.pts if packet.dts is None else packet.dts
            check_duration(self.name, timeline.place(self._seconds(stamp)) / self._slowdown)
        self._rewind()

    def close(self) -> None:
        if hasattr(self, "_container"):
            self._container.close()
        if not self._borrowed:
            self._file.close()

    def __iter__(self) -> Iterator[Frame]:
        timeline, time_s, count = Timeline(self._nominal_fps), 0.0, 0
        make_frame = FrameMaker(self._stream.sample_aspect_ratio)
        for count, (time_s, picture) in enumerate(self._timed_pictures(timeline), 1):
            if count > 1 and self._format in PICTURES and self._fps is None:
                raise VideoError(
                    f"{self.name} is a run of pictures with no times. "
                    "State their frame rate, as in --fps 30."
                )
            check_size(self.name, picture.width, picture.height)
            check_duration(self.name, time_s)
            yield make_frame(picture, time_s)
        if not count:
            raise VideoError(
                f"{self.name} has no frames that can be read. Copy or record the video again."
            )
        self._add_warnings(timeline, time_s)

    def _timed_pictures(self, timeline: Timeline) -> Iterator[tuple[float, av.VideoFrame]]:
        if fps := self._fps:
            return ((index / fps, picture) for index, picture in enumerate(self._pictures()))
        by_dts = self._format == "avi"  # AVI stores times in decoding order only.
        stamped = (
            (self._seconds(picture.dts if by_dts or picture.pts is None else picture.pts), picture)
            for picture in self._pictures()
        )
        pixels = max(self._stream.width * self._stream.height, 1)
        look_ahead = min(_LOOK_AHEAD_FRAMES, 2 + _LOOK_AHEAD_PIXELS // pixels)
        placed = timeline.place_all(stamped, look_ahead)
        return ((time_s / self._slowdown, picture) for time_s, picture in placed)

    def _seconds(self, stamp: int | None) -> float | None:
        if stamp is None or self._tick is None:
            return None
        return stamp * self._tick[0] / self._tick[1]

    def _packets(self) -> Iterator[av.Packet]:
        # A length in the container's header is that of its longest stream, which may be sound.
        streams, ours, reached = [self._stream], self._stream.index, self._reached
        if not self._stream.duration:
            streams += self._container.streams.audio  # type: ignore[arg-type]
        try:
            for packet in self._container.demux(streams):
                index, stamp = packet.stream_index, packet.dts if packet.pts is None else packet.pts
                if stamp is not None:
                    reached[index] = max(reached.get(index, 0), stamp + (packet.duration or 0))
                if packet.size and index == ours:
                    yield packet
        except (av.FFmpegError, IndexError):  # PyAV's IndexError: a stream that starts mid-file.
            self.truncated = True

    def _pictures(self) -> Iterator[av.VideoFrame]:
        flagged_at = -math.inf
        for number, packet in enumerate(self._packets()):
            if packet.is_corrupt:
                self._damaged_packets, flagged_at = self._damaged_packets + 1, number
            if self._format == "mpegts" and number - flagged_at <= 2 and packet.is_keyframe:
                # Where two recordings were joined, the packet counter restarts. Nothing is lost.
                self._damaged_packets, flagged_at = self._damaged_packets - 1, -math.inf
            yield from self._decode(packet)
        yield from self._decode(None)

    def _decode(self, packet: av.Packet | None) -> list[av.VideoFrame]:
        try:
            return self._stream.codec_context.decode(packet)
        except av.FFmpegError:
            self._damaged_packets += packet is None or not packet.is_corrupt  # Else it has counted.
            return []

    def _add_warnings(self, timeline: Timeline, last_s: float) -> None:
        stated_s, streams = self.stated_duration_s, self._container.streams
        ends_s = [end * (streams[index].time_base or 0) for index, end in self._reached.items()]
        if self._played_s and max(ends_s, default=0) < self._played_s - _LENGTH_SLACK_S:
            self.truncated = True
        if self.truncated:
            claim = f", though its header says {stated_s:.1f} s" if stated_s else ""
            self.warnings.append(
                f"The file seems truncated: it ends after {last_s:.1f} s{claim}. "
                "What could be read was used."
            )
        elif self._damaged_packets:
            self.warnings.append(
                f"The file is damaged or truncated: {self._damaged_packets} of its frames could "
                "not be read whole. The rest was used."
            )
        if timeline.strays:
            self.warnings.append(
                f"{timeline.strays} of the file's timestamps lie far from their neighbours. "
                "Those frames were placed between the others."
            )
        if timeline.resets:
            self.warnings.append("The file's clock jumps. The parts were joined end to end.")
        if self._format in BARE_STREAMS and self._fps is None:
            self.warnings.append(
                f"The file has no timestamps, so {self._nominal_fps:.4g} frames a second was "
                "assumed. If that is wrong, so is the heart rate: state it with --fps."
            )
