"""Any trained network as a method, run over overlapping chunks."""

import functools
import threading
from collections.abc import Callable, Iterator
from typing import Any

import flax.errors
import jax
import jax.numpy as jnp
import numpy as np

from jaxppg._core.devices import default_platform
from jaxppg._core.errors import CheckpointError
from jaxppg._core.jit import jit_stored
from jaxppg._core.records import Prediction
from jaxppg.losses import main_output
from jaxppg.methods.base import Method
from jaxppg.methods.runs import Run, blend, chunk_length, chunk_starts, find_runs
from jaxppg.models.io.weights import Weights, hashable
from jaxppg.models.network import Network
from jaxppg.models.registry import NETWORKS
from jaxppg.signals.filters import standardize

_CONFIDENCE_WINDOW_S = 2.0
_DRIFT_WINDOW_S = 3.0  # A Hann window this long holds nothing above 40 bpm.


class NeuralMethod(Method):
    """A trained network as a `Method`. It runs a chunk at a time, in constant memory.

    It runs on the device that was JAX's default when it was made.

    A network with named outputs may give `unfiltered`, [B, K, T], for `Prediction.unfiltered`.

    Args:
        weights: The network's name, options and variables.
    """

    def __init__(self, weights: Weights) -> None:
        self.weights = weights
        self.network = weights.trained_network()
        self.name = self.network.name
        self.crop = self.network.crop
        self.gives_rates = self.network.output == "rate"
        self._longest = self.network.inference_frames or self.network.chunk_frames
        self._variables = jax.device_put(weights.variables)
        self._device = jax.config.jax_default_device  # type: ignore[attr-defined]
        options = tuple(sorted(hashable(weights.options).items()))
        self._apply = _jitted(self.network, options, default_platform())
        self._running = threading.Lock()

    def warm_up(self, duration_s: float | None = None) -> None:
        count = round(duration_s * self.network.fps) if duration_s else self._longest
        if length := chunk_length(count, self._longest, self.network.frame_multiple):
            self._forward(np.zeros((length, self.crop.height, self.crop.width, 3), np.float32))

    def predict(self, frames: np.ndarray, times_s: np.ndarray, has_face: np.ndarray) -> Prediction:
        frames = self._checked(frames, times_s, has_face)
        values = np.full(len(frames), np.nan if self.gives_rates else 0, np.float32)
        confidence = np.zeros_like(values) if self.network.rates_itself else None
        unfiltered = None
        for run in find_runs(times_s, has_face, self.network.fps):
            outputs = self._read_run(frames, run)
            if outputs is None:
                continue
            even, *others = outputs
            if others and unfiltered is None:
                unfiltered = np.zeros((len(frames), len(others)), np.float32)
            if unfiltered is not None:
                unfiltered[run.span] = np.stack([run.restore(x, times_s) for x in others], -1)
            values[run.span] = run.restore(even, times_s)
            if confidence is not None:
                power = _running_mean(even**2, np.ones(round(_CONFIDENCE_WINDOW_S * run.fps) | 1))
                confidence[run.span] = run.restore(np.sqrt(power).clip(0, 1), times_s)
        if self.gives_rates:
            return Prediction(pulse=None, heart_rate_bpm=values)
        return Prediction(pulse=values, confidence=confidence, unfiltered=unfiltered)

    def _read_run(self, frames: np.ndarray, run: Run) -> np.ndarray | None:
        """Returns what `_jitted` gives on the run's even times, or None if it is too short."""
        count, margin = len(run.times_s), self.network.margin_frames
        length = chunk_length(count, self._longest, self.network.frame_multiple)
        if length is None:
            return None
        starts = chunk_starts(count, length, margin)
        joined = blend(starts, self._read_chunks(frames, run, starts, length), count, margin)
        if self.gives_rates:
            return joined * run.fps / self.network.fps  # It takes its own frame rate for granted.
        if self.network.output == "derivative":
            joined[0] = _integrate(joined[0], run.fps)
        return joined

    def _read_chunks(
        self, frames: np.ndarray, run: Run, starts: list[int], length: int
    ) -> Iterator[np.ndarray]:
        for start in starts:
            output = self._forward(run.resample(frames, slice(start, start + length)))
            if self.gives_rates:
                yield np.full((1, length), output)
            elif self.network.rates_itself:
                yield output
            else:  # A correlation loss leaves each chunk's scale and offset free.
                yield standardize(output)

    def _forward(self, chunk: np.ndarray) -> np.ndarray:
        try:
            # A call waits for `warm_up`, rather than compile again.
            with self._running, jax.default_device(self._device):
                return np.asarray(self._apply(self._variables, chunk), np.float64)
        except (flax.errors.FlaxError, TypeError) as error:
            raise CheckpointError(
                f"These weights do not fit {self.name}: {error} "
                "Use the version of jaxppg that trained them."
            ) from error


@functools.lru_cache(maxsize=16)
def _jitted(
    network: Network, options: tuple[tuple[str, Any], ...], platform: str
) -> Callable[..., jax.Array]:
    """Returns a function from one chunk to its rate, or to its pulse and unfiltered signals [K, T].

    It is shared between methods, so that each new checkpoint of a run does not compile again.
    Each `platform` has its own, since the compiler's options differ.
    """

    def apply(variables: Any, chunk: jax.Array) -> jax.Array:
        outputs = network.apply(variables, network.preprocess(chunk)[None], dict(options))
        main = main_output(outputs)
        if network.output == "rate" or not hasattr(outputs, "unfiltered"):
            return main
        return jnp.concatenate([main, outputs.unfiltered[0]])

    name = f"{network.name} {network.normalization} {options}"
    return jit_stored(apply, name if NETWORKS.is_built_in(network.name) else None)


def _integrate(steps: np.ndarray, fps: float) -> np.ndarray:
    """Returns the pulse whose forward differences are `steps`, less the drift that summing adds."""
    pulse = np.cumsum(steps) - steps
    return standardize(pulse - _running_mean(pulse, np.hanning(round(_DRIFT_WINDOW_S * fps) | 1)))


def _running_mean(x: np.ndarray, window: np.ndarray) -> np.ndarray:
    """Averages under a centred window of odd length, over as much of it as lies inside `x`."""
    centred = slice(len(window) // 2, len(window) // 2 + len(x))
    return np.convolve(x, window)[centred] / np.convolve(np.ones(len(x)), window)[centred]
