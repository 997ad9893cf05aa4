"""Whatever a user gives as a checkpoint: our weights file, a run's folder or a PyTorch file."""

import os
from pathlib import Path

from jaxppg._core.errors import CheckpointError
from jaxppg._core.files import local_path
from jaxppg._core.tensor_files import is_safetensors
from jaxppg.models.io.weights import Weights, load_weights

RUN_WEIGHTS = "weights.safetensors"


def load_checkpoint(path: str | os.PathLike[str], network: str | None = None) -> Weights:
    """Loads weights from any kind of checkpoint. No code from the file is run.

    Args:
        path: Our weights file, a run's folder, or a PyTorch file such as rPPG-Toolbox's.
        network: The network that they must be for. By default the file decides.

    Returns:
        The weights.
    """
    file = weights_file(path)
    if not is_safetensors(file):
        from jaxppg.models.io.torch_import import import_weights

        return import_weights(file, network)
    weights = load_weights(file)
    if network not in (None, weights.network):
        raise CheckpointError(
            f"{file} holds weights for {weights.network}, not {network}. "
            f"Use --method {weights.network}, or another checkpoint."
        )
    return weights


def weights_file(checkpoint: str | os.PathLike[str]) -> Path:
    """Returns the file that a checkpoint stands for: itself, or the weights in a run's folder."""
    path = local_path(checkpoint)
    if path.is_file():
        return path
    if not path.is_dir():
        raise CheckpointError(f"There is no checkpoint at {path}. Check the path.")
    if (path / RUN_WEIGHTS).is_file():
        return path / RUN_WEIGHTS
    patterns = ("[!.]*.safetensors", "*.pth", f"*/{RUN_WEIGHTS}", f"*/*/{RUN_WEIGHTS}")
    found = sorted(file for pattern in patterns for file in path.glob(pattern))
    if found:
        raise CheckpointError(
            f"{path} is not the folder of one finished run. Name one of the files in it: "
            f"{', '.join(map(str, found[:5]))}{', ...' * (len(found) > 5)}"
        )
    raise CheckpointError(
        f"{path} holds no {RUN_WEIGHTS}. If its run was cut short, run it again to finish it."
    )
