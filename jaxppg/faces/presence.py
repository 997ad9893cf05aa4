"""Measures the face in a frame, so that `open_video` can choose the track that shows one."""

from jaxppg.faces.search import find_faces
from jaxppg.video.frame import Frame


def face_size(frame: Frame) -> float:
    """Returns the size in pixels of the frame's largest face, or 0 if it has none."""
    return max((face.size for face in find_faces(frame, thorough=True)), default=0.0)
