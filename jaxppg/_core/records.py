"""The records that pass between packages.

Pixels are RGB in [0, 1], as the video encodes them. Grey video has three equal channels.
Times are seconds from the first frame. A pulse rises with blood volume.
"""

import dataclasses
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np

MAX_GAP_S = 0.5  # A face that is missing for longer ends a run of frames. Less is bridged.


@dataclasses.dataclass(frozen=True)
class CropSpec:
    """How to cut the face's region of interest (ROI) from each frame.

    Attributes:
        height: In pixels.
        width: In pixels.
        kind: `aligned` follows the face and undoes its roll. `box` is upright and stays where it
            is until the face leaves it, as published networks were trained. `cutout` is `aligned`
            with everything outside the face's outline black.
        scale: The crop's longer side, in face sizes (forehead to chin).
    """

    height: int = 32
    width: int = 32
    kind: Literal["aligned", "box", "cutout"] = "aligned"
    scale: float = 1.25


@dataclasses.dataclass(frozen=True)
class Clip:
    """One labelled video, cropped to the face. Real and synthetic datasets both give these.

    Attributes:
        name: Unique within its dataset.
        subject: The same for every clip of one person.
        frames: [T, H, W, 3] float32.
        times_s: [T] float64, rising, not always evenly.
        has_face: [T] bool. Frames without one are black.
        pulse: [T] float32, the reference. Zeros in a clip that was made with no pulse.
        heart_rate_bpm: [T] float32, the reference. NaN where there is none.
        attributes: JSON values, such as skin_type, sex, motion and modality.
    """

    name: str
    subject: str
    frames: np.ndarray
    times_s: np.ndarray
    has_face: np.ndarray
    pulse: np.ndarray
    heart_rate_bpm: np.ndarray
    attributes: Mapping[str, Any]


@dataclasses.dataclass(frozen=True)
class Prediction:
    """A method's output for T crops, on the crops' own times.

    Attributes:
        pulse: [T], never its derivative. None from a method that gives only rates.
        heart_rate_bpm: [T], only from a method that gives no pulse.
        confidence: [T] in [0, 1], from a method that estimates its own.
        unfiltered: [T, K], from a method that filters `pulse` towards a steady rhythm: signals from
            before that filter, by which `estimate` times the beats. The first is a pulse on the
            scale of `pulse`, and any others are parts that it was made from.
    """

    pulse: np.ndarray | None
    heart_rate_bpm: np.ndarray | None = None
    confidence: np.ndarray | None = None
    unfiltered: np.ndarray | None = None
