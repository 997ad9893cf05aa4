"""A classical method, applied to the mean colour of the face's skin."""

import numpy as np

from jaxppg._core.records import CropSpec, Prediction
from jaxppg.faces.skin import skin_mask
from jaxppg.methods.base import Method
from jaxppg.methods.classical.registry import get_classical, needs_colour_error
from jaxppg.methods.runs import Run, find_runs

_FPS = 30.0
# A mask that changed with every frame would add its own noise to the colour. One is found this
# often, on a mean of nearby frames, and fades into the next.
_MASK_STEP_S = 5.0
_GREY_SPREAD = 0.75 / 255  # Codecs leave a trace of colour in grey video.
_FRAMES_SAMPLED = 16


class ClassicalMethod(Method):
    """Runs a classical method on the mean colour under a skin mask.

    Args:
        name: A built-in or registered classical method, such as "pos".
    """

    crop = CropSpec()

    def __init__(self, name: str) -> None:
        self.name = name
        self._classical = get_classical(name)
        self.needs_colour = self._classical.needs_colour

    def predict(self, frames: np.ndarray, times_s: np.ndarray, has_face: np.ndarray) -> Prediction:
        frames = self._checked(frames, times_s, has_face)
        runs = find_runs(times_s, has_face, _FPS)
        if self.needs_colour and runs and _is_grey(frames[_sample(np.flatnonzero(has_face))]):
            raise needs_colour_error(self.name)
        pulse, colours = np.zeros(len(frames), np.float32), np.zeros((len(frames), 3))
        for run in runs:
            colours[run.indices] = _skin_colours(frames, run)
            even = self._classical.pulse(run.resample(colours), run.fps)
            pulse[run.span] = run.restore(even, times_s)
        return Prediction(pulse=pulse)


def _skin_colours(frames: np.ndarray, run: Run) -> np.ndarray:
    """The mean RGB of the skin in each of the run's own frames, as [N, 3]."""
    times_s = run.source_times_s
    knots = 1 + round((times_s[-1] - times_s[0]) / _MASK_STEP_S)
    position = np.interp(times_s, times_s[[0, -1]], [0, knots - 1])
    colours = np.zeros((len(times_s), 3))
    for knot in range(knots):
        near = np.flatnonzero(np.abs(position - knot) < 1)
        pixels = frames[run.indices[near]]
        # The floor makes a face with no skin found count whole.
        mask = np.asarray(skin_mask(_sample(pixels).mean(0).clip(0, 1)), np.float64) + 1e-6
        means = (mask / mask.sum()).ravel() @ pixels.reshape(len(near), -1, 3)
        colours[near] += (1 - np.abs(position[near, None] - knot)) * means
    return colours


def _sample(values: np.ndarray) -> np.ndarray:
    return values[:: max(len(values) // _FRAMES_SAMPLED, 1)]


def _is_grey(frames: np.ndarray) -> bool:
    return bool(np.ptp(frames, axis=-1).mean() < _GREY_SPREAD)
