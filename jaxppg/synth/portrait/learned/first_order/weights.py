"""A trained model, from our own file, a run's folder or the published PyTorch checkpoint."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jax
import numpy as np
from flax import traverse_util

from jaxppg._core.config import from_mapping
from jaxppg._core.errors import CheckpointError
from jaxppg._core.files import local_path
from jaxppg._core.tensor_files import TensorFormat, damaged, is_safetensors
from jaxppg.models.io.torch_file import LEAF_NAMES, read_state_dict
from jaxppg.synth.portrait.learned.first_order.architecture import Architecture
from jaxppg.synth.portrait.learned.first_order.model import FirstOrder

RUN_WEIGHTS = "animator.safetensors"
_REMEDY = "Give vox-cpk.pth.tar, vox-adv-cpk.pth.tar or a run of the first_order config."
_FORMAT = TensorFormat(
    "animator", "jaxppg.first_order", 1, f"is not a First Order Motion model. {_REMEDY}"
)


@dataclasses.dataclass(frozen=True, eq=False)
class Animator:
    """A trained First Order Motion Model."""

    sizes: Architecture
    variables: Any  # Flax collections: `params` and `batch_stats`.
    published: bool = False


def animator_file(path: Path | str) -> Path:
    """Returns the file that `path` stands for: itself, or the weights in a run's folder."""
    path = local_path(path)
    file = path / RUN_WEIGHTS if path.is_dir() else path
    if not file.is_file():
        raise CheckpointError(f"There is no First Order Motion checkpoint at {file}. {_REMEDY}")
    return file


def load_animator(path: Path | str) -> Animator:
    """Loads our own file, a run's folder or the published PyTorch checkpoint."""
    file = animator_file(path)
    published = not is_safetensors(file)
    sizes, state = (Architecture(), read_state_dict(file)) if published else _read_ours(file)
    return Animator(sizes, from_state_dict(state, sizes, where=str(file)), published)


def save_animator(path: Path, animator: Animator) -> None:
    """Writes safetensors, with the arrays named and laid out as in the published checkpoint."""
    arrays = {
        _torch_key(place): value.transpose(3, 2, 0, 1) if value.ndim == 4 else value
        for place, value in traverse_util.flatten_dict(jax.device_get(animator.variables)).items()
    }
    _FORMAT.write(path, arrays, {"sizes": dataclasses.asdict(animator.sizes)})


def from_state_dict(state: Mapping[str, np.ndarray], sizes: Architecture, *, where: str) -> Any:
    """Converts PyTorch's arrays to Flax variables, less the discriminator and optimisers."""
    image = jax.ShapeDtypeStruct((1, sizes.size_px, sizes.size_px, 3), np.float32)
    wanted = jax.eval_shape(FirstOrder(sizes).init, jax.random.key(0), image, image)
    variables = {}
    for place, leaf in traverse_util.flatten_dict(wanted).items():
        key = _torch_key(place)
        shape = tuple(leaf.shape[axis] for axis in (3, 2, 0, 1)) if leaf.ndim == 4 else leaf.shape
        if key not in state:
            raise CheckpointError(
                f"{where} is not a First Order Motion face model: it has no '{key}'. {_REMEDY}"
            )
        value = np.asarray(state[key], np.float32)
        if value.shape != shape:
            raise CheckpointError(
                f"{where} is a model of another size: '{key}' has the shape {value.shape}, "
                f"not {shape}. {_REMEDY}"
            )
        if not np.isfinite(value).all():
            raise CheckpointError(f"In {where}, '{key}' is not finite. Copy or train it again.")
        variables[place] = value.transpose(2, 3, 1, 0) if value.ndim == 4 else value
    return traverse_util.unflatten_dict(variables)


def _torch_key(place: tuple[str, ...]) -> str:
    _collection, *modules, leaf = place
    if modules[0] == "dense_motion_network":  # The original keeps it inside the generator.
        modules.insert(0, "generator")
    return ".".join([*modules, LEAF_NAMES[leaf]])


def _read_ours(file: Path) -> tuple[Architecture, dict[str, np.ndarray]]:
    state, header = _FORMAT.read(file)
    try:
        return from_mapping(Architecture, header["sizes"]), state
    except (ValueError, TypeError, KeyError) as error:
        raise damaged(file, error) from error
