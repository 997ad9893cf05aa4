"""Chooses which of a container's video tracks to read.

Beside the face, a file may hold a cover, thumbnails, a preview, depth, a screen or another camera.
"""

import collections
import contextlib
from collections.abc import Callable, Iterable, Sequence

import av
import numpy as np
from av.container import InputContainer
from av.stream import Disposition

from jaxppg._core.errors import VideoError
from jaxppg.video.frame import Frame
from jaxppg.video.planes import FrameMaker
from jaxppg.video.source import DECODER_LIMITS

FaceSize = Callable[[Frame], float]
"""Gives the size in pixels of a frame's largest face, or 0. Detection lies in a later layer."""


def video_tracks(source: InputContainer, name: str) -> list[av.VideoStream]:
    """Returns the tracks that can be decoded, or says why there is none."""
    tracks = [s for s in source.streams.video if not s.disposition & Disposition.attached_pic]
    if not tracks:
        raise VideoError(f"{name} has no video stream. Give a file with pictures in it.")
    if not (tracks := [track for track in tracks if track.codec_context is not None]):
        raise VideoError(f"{name} uses a codec that cannot be decoded. Save it as H.264.")
    for track in tracks:
        track.codec_context.options = dict(DECODER_LIMITS)
    return tracks


def choose_track(
    tracks: Sequence[av.VideoStream], packets: Iterable[av.Packet], face_size: FaceSize | None
) -> av.VideoStream:
    """Returns the best track, judged by how many `packets` it has and by a few of its key frames.

    What counts, in order, is that it moves, shows a face, has colour, and is large.
    """
    counts, due = collections.Counter[int](), collections.Counter[int]()
    keys = collections.defaultdict(list)
    # PyAV's IndexError: a track that starts in mid-file. What came before it will do.
    with contextlib.suppress(av.FFmpegError, IndexError):
        for packet in filter(lambda packet: packet.size, packets):
            index = packet.stream_index
            if packet.is_keyframe and counts[index] >= due[index]:
                keys[index].append(packet)
                due[index] = 2 * counts[index] + 30  # A few span a video of any length.
            counts[index] += 1
    moving = [track for track in tracks if 10 * counts[track.index] > max(counts.values() or [-1])]
    if len(moving) == 1:
        return moving[0]
    looks = [_look_at(track, keys[track.index], face_size) for track in moving]
    most_seen = max(seen for seen, *_ in looks)
    # A face in a few frames is a mistake of the detector, or somebody who walks past.
    merits = [(3 * seen > most_seen, *rest) for seen, *rest in looks]
    return moving[merits.index(max(merits))]


def _look_at(
    track: av.VideoStream, key_frames: Sequence[av.Packet], face_size: FaceSize | None
) -> tuple[float, bool, float, int]:
    """The share of frames with a face, whether there is colour, the face's size, and the area."""
    decoder, make_frame = track.codec_context, FrameMaker(track.sample_aspect_ratio)
    faces, has_colour = [], False
    for packet in key_frames:
        with contextlib.suppress(av.FFmpegError):
            for picture in decoder.decode(packet) + decoder.decode(None):
                frame = make_frame(picture, 0.0)
                faces.append(face_size(frame) if face_size else 0.0)
                # Infrared and depth are often stored in a colour format.
                has_colour |= bool(np.ptp(frame.rgb((16, 16)), axis=-1).max() > 4)
        decoder.flush_buffers()
    seen = np.count_nonzero(faces) / max(len(faces), 1)
    return seen, has_colour, max(faces, default=0.0), track.width * track.height
