"""The one interface of every network and classical method: face crops in, a pulse out."""

import abc

import numpy as np

from jaxppg._core.errors import ConfigError
from jaxppg._core.records import CropSpec, Prediction


class Method(abc.ABC):
    """Reads a pulse from crops of a face. A subclass sets `name` and `crop`, and has `predict`."""

    name: str
    crop: CropSpec  # How the frames given to `predict` must be cut.
    needs_colour: bool = False
    gives_rates: bool = False  # Whether it gives heart rates, and no pulse.
    is_shipped: bool = False  # Whether it is a network with the weights that jaxppg ships.

    @abc.abstractmethod
    def predict(self, frames: np.ndarray, times_s: np.ndarray, has_face: np.ndarray) -> Prediction:
        """Reads the pulse, on the frames' own times.

        Args:
          frames: [T, H, W, 3] float32 RGB in [0, 1], cut as `crop` says.
          times_s: [T], rising, at any frame rate and not always evenly.
          has_face: [T] bool. Gaps of up to half a second are bridged. In longer ones, and where a
            face stays too briefly to read, the pulse and confidence are 0 and the rate is NaN.
        """

    def warm_up(self, duration_s: float | None = None) -> None:  # noqa: B027 (often nothing to do)
        """Does the one-off work of `predict` early, for a long video or one of this duration."""

    def _checked(self, frames: np.ndarray, times_s: np.ndarray, has_face: np.ndarray) -> np.ndarray:
        """`frames` as float32, once it is sure that they are what `predict` takes."""
        frames = np.asarray(frames)
        wanted = (len(times_s), self.crop.height, self.crop.width, 3)
        if frames.shape != wanted or len(has_face) != len(times_s) or frames.dtype.kind != "f":
            raise ConfigError(
                f"{self.name} takes float frames in [0, 1] of shape {wanted} and as many face "
                f"flags, but got {frames.dtype} of shape {frames.shape} and {len(has_face)} flags. "
                "Cut the frames as its `crop` says."
            )
        return frames.astype(np.float32, copy=False)
