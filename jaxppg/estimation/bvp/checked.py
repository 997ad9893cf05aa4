"""Has PulseNet check a shipped network that gives no confidence of its own.

A network's spectrum alone cannot tell a pulse from a clean artifact, so the strict model for such
methods refuses most ordinary video. Here a rate counts where PulseNet is sure of the same one.
"""

import functools

import numpy as np

from jaxppg._core.records import CropSpec, Prediction
from jaxppg.methods.base import Method
from jaxppg.methods.registry import DEFAULT_METHOD, load_method


@functools.cache
def default_method() -> Method:
    """Returns the shipped PulseNet, which is loaded once."""
    return load_method(cpu=True)


def checked(method: Method) -> Method:
    """Returns the method as `estimate` and `live` run it."""
    if method.is_shipped and method.name != DEFAULT_METHOD:
        return CheckedMethod(method, default_method())
    return method


class CheckedMethod(Method):
    """Predicts as `judge` does, and has the pulse of the method that it checks beside that.

    Args:
        method: Gives the reading's pulse and rates. Its crop is a square within the judge's.
        judge: Gives their quality, and the beats.
    """

    def __init__(self, method: Method, judge: Method) -> None:
        self.name, self.crop = method.name, judge.crop
        self._method, self._judge = method, judge

    def warm_up(self, duration_s: float | None = None) -> None:
        self._method.warm_up(duration_s)
        self._judge.warm_up(duration_s)

    def predict(self, frames: np.ndarray, times_s: np.ndarray, has_face: np.ndarray) -> Prediction:
        return self._judge.predict(frames, times_s, has_face)

    def own_pulse(
        self, frames: np.ndarray, times_s: np.ndarray, has_face: np.ndarray
    ) -> np.ndarray:
        """Returns the checked method's pulse, [T], from what `predict` takes."""
        own = self._method.predict(_recut(frames, self.crop, self._method.crop), times_s, has_face)
        assert own.pulse is not None
        return np.nan_to_num(own.pulse, posinf=0, neginf=0)


def _recut(frames: np.ndarray, given: CropSpec, wanted: CropSpec) -> np.ndarray:
    """Shrinks the middle of square crops, [T, H, H, 3], by averaging areas."""
    inset = given.height * (1 - wanted.scale / given.scale) / 2
    edges = np.linspace(inset, given.height - inset, wanted.height + 1)
    covered = (edges[:, None] - np.arange(given.height)).clip(0, 1)
    weights = (np.diff(covered, axis=0) / (edges[1] - edges[0])).astype(np.float32)
    return np.einsum("thwc,yh,xw->tyxc", frames, weights, weights, optimize=True)
