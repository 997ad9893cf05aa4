"""Exports a trained network, with its preprocessing, as an ONNX file that runs without JAX."""

import dataclasses
import importlib.util
import json
import os
from pathlib import Path
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxppg import __version__
from jaxppg._core import outputs
from jaxppg._core.errors import CheckpointError, ConfigError, JaxppgError
from jaxppg._core.files import local_path, write_bytes
from jaxppg._core.jit import compiler_options
from jaxppg._core.numerics import standardize
from jaxppg._core.progress import warn
from jaxppg.losses import main_output
from jaxppg.methods.base import Method
from jaxppg.methods.neural import NeuralMethod, chunk_length
from jaxppg.methods.registry import load_method
from jaxppg.models.convolution import native_convolutions
from jaxppg.models.io.weights import Weights, hashable
from jaxppg.models.network import Network

FORMAT_VERSION = 1  # Of the file's inputs, outputs and metadata.

_LONGEST_S = 300.0  # PulseNet's memory grows with the square of the length.
_TOLERANCE = 1e-3
_DRIFT_WINDOW_S = 3.0


class Export(NamedTuple):
    """An ONNX file that `export_onnx` wrote.

    Attributes:
        path: The file.
        network: The network, with the crop and the frame rate that the file expects.
        frames: The number of frames that it takes.
        outputs: The names of its outputs.
        difference: The largest difference between ONNX Runtime and JAX, on a made-up chunk.
    """

    path: Path
    network: Network
    frames: int
    outputs: tuple[str, ...]
    difference: float


def export_onnx(
    path: str | os.PathLike[str] | None = None,
    method: str | Method | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    *,
    frames: int | None = None,
) -> Export:
    """Writes a network as an ONNX file, and checks the file against JAX. It needs `jaxppg[export]`.

    The file's input is `frames`: [T, H, W, 3] float32 RGB crops in [0, 1]. Its first output is
    `pulse`, [T], never its derivative, or else `heart_rate_bpm`, [1].

    Args:
        path: The file, or a folder that gets NAME.onnx. By default it is the working folder.
        method: A network's name, or a loaded one. By default it is the checkpoint's, or pulsenet.
        checkpoint: Our weights file, a run's folder, or a PyTorch file.
        frames: T, which is fixed in the file. By default it is about the training length.

    Returns:
        What was written.

    Raises:
        ConfigError: The method is no network, or uses an operation that cannot be exported.
        OutputError: A file that jaxppg did not export is in the way.
    """
    target = local_path("." if path is None else path)
    if missing := [name for name in ("onnx", "onnxruntime") if not importlib.util.find_spec(name)]:
        raise JaxppgError(
            f"Export needs {' and '.join(missing)}. Install the extra: pip install 'jaxppg[export]'"
        )
    if isinstance(method, Method) and checkpoint is not None:
        raise ConfigError("The method is already loaded. Leave out the checkpoint.")
    loaded = method if isinstance(method, Method) else load_method(method, checkpoint)
    if not isinstance(loaded, NeuralMethod):
        raise ConfigError(f"{loaded.name} is not a network, and only networks can be exported.")
    network = loaded.network
    if target.is_dir() or not target.suffix:
        target /= f"{network.name}.onnx"
    elif target.suffix.lower() != ".onnx":
        raise ConfigError(f"{target} does not end in .onnx. Give such a file, or a folder.")
    outputs.check_file(target, outputs.ONNX)
    chunk = _made_up_chunk(network, _checked_length(network, frames))
    content, names = _serialised(loaded.weights, chunk.shape)
    difference = _difference(content, loaded.weights, chunk)
    write_bytes(target, content)
    return Export(target, network, len(chunk), names, difference)


def _checked_length(network: Network, frames: int | None) -> int:
    multiple, trained = network.frame_multiple, network.chunk_frames
    if frames is None:
        # The shortest of jaxppg's own chunk lengths that is no shorter than a training chunk.
        longest = network.inference_frames or trained
        lengths = (chunk_length(count, longest, multiple) for count in range(trained, longest + 1))
        return next((length for length in lengths if length and length >= trained), longest)
    if multiple is None and frames != trained:
        raise ConfigError(f"{network.name} takes {trained} frames alone. Leave out --frames.")
    least, most = min(round(network.fps), trained), round(_LONGEST_S * network.fps)
    if multiple and (frames % multiple or not least <= frames <= most):
        raise ConfigError(
            f"--frames is {frames}. Give {network.name} a multiple of {multiple}, from {least} "
            f"to {most}."
        )
    return frames


def _outputs(weights: Weights, frames: jax.Array) -> dict[str, jax.Array]:
    """Computes what `NeuralMethod` does for a video of one chunk."""
    network = weights.trained_network()
    inputs = network.preprocess(frames)[None]
    variables = jax.tree.map(jnp.asarray, weights.variables)
    output = network.apply(variables, inputs, hashable(weights.options))
    main = main_output(output).astype(jnp.float32)
    if network.output == "rate":
        return {"heart_rate_bpm": main}
    pulse = main[0] if network.rates_itself else standardize(main[0])
    if network.output == "derivative":
        pulse = jnp.cumsum(pulse) - pulse
        # Summing adds a drift, which a running mean follows.
        window = np.hanning(round(_DRIFT_WINDOW_S * network.fps) | 1)
        centred = slice(len(window) // 2, len(window) // 2 + len(pulse))
        total = np.convolve(np.ones(len(pulse)), window)[centred]
        pulse = standardize(pulse - jnp.convolve(pulse, window)[centred] / total)
    others = [name for name in network.extra_labels if hasattr(output, name)]
    return {"pulse": pulse, **{name: getattr(output, name)[0] for name in others}}


def _serialised(weights: Weights, shape: tuple[int, ...]) -> tuple[bytes, tuple[str, ...]]:
    """Returns the ONNX file's content, and the names of its outputs."""
    import flax.errors
    from onnx import helper

    from jaxppg.models.io.onnx_graph import to_onnx

    network = weights.trained_network()
    inputs = {"frames": jax.ShapeDtypeStruct(shape, np.float32)}
    try:
        with native_convolutions():
            model = to_onnx(lambda frames: _outputs(weights, frames), inputs, name=network.name)
    except flax.errors.FlaxError as error:
        raise CheckpointError(
            f"These weights do not fit {network.name}: {error} "
            "Use the version of jaxppg that trained them."
        ) from error
    model.producer_name, model.producer_version = "jaxppg", __version__
    header = {
        "version": FORMAT_VERSION,
        "network": network.name,
        "crop": dataclasses.asdict(network.crop),
        "frames": shape[0],
        "fps": network.fps,
        "margin_frames": min(network.margin_frames, shape[0] // 4),
    }
    helper.set_model_props(model, {"jaxppg": json.dumps(header)})
    return model.SerializeToString(), tuple(output.name for output in model.graph.output)


def _made_up_chunk(network: Network, frames: int) -> np.ndarray:
    """Returns a patch of textured skin with a pulse at 72 bpm, and camera noise."""
    rng = np.random.default_rng(0)
    size = (network.crop.height, network.crop.width)
    skin = np.multiply.outer(rng.uniform(0.9, 1.1, size), [0.7, 0.5, 0.4])
    pulse = np.sin(2 * np.pi * 1.2 * np.arange(frames) / network.fps)
    tint = 1 - np.multiply.outer(pulse, [0.002, 0.005, 0.003])[:, None, None]
    noise = 0.002 * rng.standard_normal((frames, *size, 3), np.float32)
    return np.float32(skin) * np.float32(tint) + noise


def _difference(content: bytes, weights: Weights, chunk: np.ndarray) -> float:
    """Runs the file in ONNX Runtime, and returns its largest difference from JAX."""
    import onnxruntime

    options = onnxruntime.SessionOptions()
    options.log_severity_level, options.enable_cpu_mem_arena = 4, False
    try:
        session = onnxruntime.InferenceSession(content, options, ["CPUExecutionProvider"])
        name = session.get_outputs()[0].name
        (found,) = session.run([name], {"frames": chunk})
    except Exception as error:  # Its errors have no base class of their own.
        raise ConfigError(
            f"{weights.network} cannot be exported: ONNX Runtime refuses it ({error}). "
            "Express that step with other operations or types."
        ) from error

    def in_jax(variables: object, chunk: jax.Array) -> jax.Array:
        return _outputs(dataclasses.replace(weights, variables=variables), chunk)[name]

    with jax.default_matmul_precision("highest"):
        jitted = jax.jit(in_jax, compiler_options=compiler_options(seldom_run=True) or None)
        expected = np.asarray(jitted(weights.variables, chunk))
    difference = float(np.abs(found - expected).max())
    if not difference <= _TOLERANCE * max(np.abs(expected).max(), 1):
        warn(
            f"Warning: ONNX Runtime and JAX differ by {difference:.2g} on a made-up chunk. "
            "Compare them on your own video before you rely on this file."
        )
    return difference
