"""Reads the arrays of a PyTorch file, in the zip format or the one before it, without PyTorch.

Such a file is a pickle, and a pickle names functions to call. Here no name is ever imported: the
few that describe tensors get stand-ins of our own, and every other gets one that does nothing.
"""

import dataclasses
import io
import math
import pickle
import struct
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any

import ml_dtypes
import numpy as np

from jaxppg._core.errors import CheckpointError

_LEGACY_MAGIC = 0x1950A86A20F9469CFC6C
_MAX_BYTES = 4 * 2**30
_MAX_ENTRIES = 1_000_000
_DTYPES = {
    "FloatStorage": np.float32,
    "DoubleStorage": np.float64,
    "HalfStorage": np.float16,
    "BFloat16Storage": ml_dtypes.bfloat16,
    "LongStorage": np.int64,
    "IntStorage": np.int32,
    "ShortStorage": np.int16,
    "CharStorage": np.int8,
    "ByteStorage": np.uint8,
    "BoolStorage": np.bool_,
}
# PyTorch's name for each variable of a Flax layer.
LEAF_NAMES = dict.fromkeys(("kernel", "transposed_kernel", "scale"), "weight")
LEAF_NAMES |= {"bias": "bias", "mean": "running_mean", "var": "running_var"}
# Names of the containers around a network's own layers, which say nothing of the network.
_WRAPPERS = {"module", "_orig_mod", "_modules", "_parameters", "_buffers"}


def read_state_dict(path: Path | str) -> dict[str, np.ndarray]:
    """Every tensor in the file, as a read-only array in PyTorch's layout.

    Nested dictionaries give dotted names, such as `generator.first.conv.weight`. The `module.` of
    DataParallel and the `_orig_mod.` of `torch.compile` are left out.
    """
    path = Path(path).expanduser()
    if not path.is_file():
        raise CheckpointError(f"There is no checkpoint at {path}. Check the path.")
    with path.open("rb") as stream:
        start = stream.read(64)
        stream.seek(0)
        if start.startswith(b"version https://git-lfs"):
            raise CheckpointError(f"{path} is a Git LFS pointer. Fetch it with `git lfs pull`.")
        try:
            root, storages = (_read_zip if start.startswith(b"PK") else _read_legacy)(stream)
            arrays = {name: tensor.view(storages) for name, tensor in _tensors(root)}
        except Exception as error:  # A damaged pickle can fail in any way at all.
            raise CheckpointError(
                f"{path} is damaged, or is not a PyTorch checkpoint or a jaxppg weights file "
                f"({str(error)[:120] or type(error).__name__}). Copy or export it again."
            ) from error
    if not arrays:
        raise CheckpointError(
            f"{path} holds no tensors. Save it with torch.save(model.state_dict(), path)."
        )
    return arrays


@dataclasses.dataclass(frozen=True)
class _Tensor:
    storage: tuple[str, str]  # Its type's name, and its key in the file.
    offset: int
    shape: tuple[int, ...]
    strides: tuple[int, ...]

    def view(self, storages: dict[str, bytes]) -> np.ndarray:
        dtype, content = np.dtype(_DTYPES[self.storage[0]]), storages[self.storage[1]]
        if math.prod(map(int, self.shape)) * dtype.itemsize > len(content):
            raise ValueError("a tensor is larger than its storage")
        offset, *strides = (int(step) * dtype.itemsize for step in (self.offset, *self.strides))
        # NumPy refuses a view that reaches outside the buffer.
        return np.ndarray(self.shape, dtype, content, offset, strides)


class _Unpickler(pickle.Unpickler):
    def __init__(self, stream: IO[bytes]) -> None:
        super().__init__(stream, encoding="latin1")  # Python 2 wrote the oldest files.
        self.storage_types: dict[str, str] = {}

    def find_class(self, module: str, name: str) -> Callable[..., Any] | str:
        # Each stand-in is made anew, since a pickle can set attributes on what it is given.
        if module.startswith("torch") and name in _DTYPES:
            return name
        if module == "torch._utils" and name in ("_rebuild_tensor", "_rebuild_tensor_v2"):
            return lambda *fields: _Tensor(*fields[:4])
        if module == "torch._utils" and name.startswith("_rebuild_parameter"):
            return lambda tensor, *_: tensor
        return type("Inert", (_Inert,), {})

    def persistent_load(self, fields: Any) -> tuple[str, str]:
        if fields[0] == "module":  # The older format's record of a class, with its source text.
            return fields[1]
        _, kind, key, _device, _count, *view = fields
        if not isinstance(kind, str) or kind not in _DTYPES or any(view):
            raise ValueError("it has a kind of tensor that jaxppg does not read")
        self.storage_types[key] = kind
        return kind, key


class _Inert(dict):
    """Stands for any object. It keeps the items and attributes that it is given, and no more."""

    def __init__(self, *arguments: Any, **_: Any) -> None:
        if len(arguments) == 1 and isinstance(arguments[0], list):  # Python 2's OrderedDict.
            pairs = (pair for pair in arguments[0] if isinstance(pair, list) and len(pair) == 2)
            self.update({key: value for key, value in pairs if isinstance(key, str)})

    def __setstate__(self, state: Any) -> None:
        if isinstance(state, dict):
            self.update(state)

    def __call__(self, *_: Any, **__: Any) -> "_Inert":
        return _Inert()

    def append(self, _: Any) -> None:
        """Objects that are like lists get their items this way."""

    def __hash__(self) -> int:  # type: ignore[override]
        return id(self)


def _read_zip(stream: IO[bytes]) -> tuple[Any, dict[str, bytes]]:
    with zipfile.ZipFile(stream) as archive:
        names = archive.namelist()
        if sum(entry.file_size for entry in archive.infolist()) > _MAX_BYTES:
            raise ValueError("it unpacks to more than 4 GB")
        folder = names[0].partition("/")[0]
        if f"{folder}/data.pkl" not in names:
            raise ValueError("it is a zip file of something else")
        if f"{folder}/byteorder" in names and archive.read(f"{folder}/byteorder") != b"little":
            raise ValueError("it is big-endian")
        unpickler = _Unpickler(io.BytesIO(archive.read(f"{folder}/data.pkl")))
        root = unpickler.load()
        return root, {key: archive.read(f"{folder}/data/{key}") for key in unpickler.storage_types}


def _read_legacy(stream: IO[bytes]) -> tuple[Any, dict[str, bytes]]:
    """Five pickles (magic number, version, system, content, storage keys), then the storages."""
    if stream.read(1) != b"\x80":
        raise ValueError("it does not begin as one")
    stream.seek(0)
    if _Unpickler(stream).load() != _LEGACY_MAGIC:
        raise ValueError("it is a pickle of something else")
    _Unpickler(stream).load()
    if not _Unpickler(stream).load()["little_endian"]:
        raise ValueError("it is big-endian")
    unpickler = _Unpickler(stream)
    root, storages = unpickler.load(), {}
    for key in _Unpickler(stream).load():
        (count,) = struct.unpack("<Q", stream.read(8))
        size = count * np.dtype(_DTYPES[unpickler.storage_types[key]]).itemsize
        storages[key] = stream.read(min(size, _MAX_BYTES))
        if len(storages[key]) < size:
            raise ValueError("it ends early")
    return root, storages


def _tensors(root: Any) -> Iterator[tuple[str, _Tensor]]:
    """The tensors in nested dictionaries, in the file's order."""
    pending: list[tuple[tuple[str, ...], Any, tuple[int, ...]]] = [((), root, ())]
    for _ in range(_MAX_ENTRIES):
        if not pending:
            return
        names, value, parents = pending.pop()
        if isinstance(value, _Tensor):
            parts = ".".join(names).split(".")
            yield ".".join(part for part in parts if part not in _WRAPPERS), value
        elif isinstance(value, dict) and id(value) not in parents:
            pending.extend(
                ((*names, str(key)), item, (*parents, id(value)))
                for key, item in reversed(dict.items(value))
                if isinstance(key, str | int)
            )
    raise ValueError("it has too many entries")
