"""Loads a method on another thread, so that frames are read while JAX starts and compiles."""

import json
import os
import threading
from concurrent.futures import Future, ThreadPoolExecutor

from jaxppg._core.errors import CheckpointError
from jaxppg._core.files import local_path, shipped
from jaxppg._core.records import CropSpec
from jaxppg._core.tensor_files import read_tensors
from jaxppg.estimation.bvp.checked import checked, default_method
from jaxppg.methods.base import Method
from jaxppg.methods.registry import DEFAULT_METHOD, load_method

MethodChoice = str | Method | None
PathChoice = str | os.PathLike[str] | None


class PendingMethod:
    """A method whose `crop` is known at once. A wrong name or checkpoint is refused at once too."""

    def __init__(self, method: MethodChoice = None, checkpoint: PathChoice = None) -> None:
        self._method = checked(method) if isinstance(method, Method) else None
        self._ready: Future[Method] | None = None
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="load")
        self._starting, self._warming = threading.Lock(), False
        crop = _shipped_crop() if method in (None, DEFAULT_METHOD) and checkpoint is None else None
        if crop is None and not isinstance(method, Method):
            path = None if checkpoint is None else local_path(checkpoint)
            self._method = checked(load_method(method, path, cpu=True))
        self.crop: CropSpec = crop or self._loaded().crop

    def start(self, duration_s: float | None = None) -> None:
        """Loads the method and, given the first video's duration, compiles it for that."""
        with self._starting:
            if self._ready is None:
                self._ready = self._thread.submit(self._loaded)
            if duration_s is not None and not self._warming:
                self._warming = True
                # An error here comes again in `predict`, which reports it.
                self._thread.submit(lambda: self.get().warm_up(duration_s))

    def get(self) -> Method:
        """Returns the method, once it has loaded."""
        self.start()
        assert self._ready is not None
        return self._ready.result()

    def _loaded(self) -> Method:
        return self._method or default_method()


def _shipped_crop() -> CropSpec | None:
    """Reads the crop from the weights' header, without JAX. None leaves errors to the loader."""
    try:
        _, metadata = read_tensors(shipped("data") / f"{DEFAULT_METHOD}.safetensors", arrays=False)
        return CropSpec(**json.loads(metadata["jaxppg"])["crop"])
    except (OSError, CheckpointError, KeyError, TypeError, ValueError):
        return None
