"""Several devices and several hosts. Process zero alone reads and writes results."""

import contextlib
import itertools
import multiprocessing
import os
import re
import signal
import socket
import sys
import threading
import time
import traceback
from collections.abc import Iterator
from typing import Any, NoReturn, TypeVar

import jax
import numpy as np
from jax.experimental import multihost_utils
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxppg._core.errors import ConfigError, JaxppgError
from jaxppg._core.progress import warn

DEVICES = "devices"
"""The name of `pmap`'s axis in the training step. Give it to a module as its `axis_name`."""

Tree = TypeVar("Tree")

_START_LIMIT_S = 30 * 60  # For all hosts to start.
_BARRIER_LIMIT_S = 7 * 24 * 3600  # Preparing data or scoring may take days. Failures do not wait.
_HEARTBEAT_LIMIT_S = 20  # A host that is silent for so long was killed, or is cut off.
_POLL_S = 1.0
_FAREWELL_S = 8.0  # How long process zero, which passes the messages, stays for the others.
_CUT_OFF = re.compile(r"Connection (reset|closed) by peer|Broken pipe|heartbeat|unhealthy")
_barriers = itertools.count()


@contextlib.contextmanager
def cluster(
    coordinator: str | None = None, processes: int | None = None, index: int | None = None
) -> Iterator[None]:
    """Joins the other hosts for the length of a `with` block. Enter it before JAX computes.

    If one host fails in the block or is sent SIGTERM, every process prints why and exits.

    Args:
        coordinator: The address of process zero, as HOST:PORT. With no arguments, JAX finds the
            hosts of a TPU pod, or of a Slurm or MPI job.
        processes: How many processes there are.
        index: Which one this is, from 0.
    """
    _connect(coordinator, processes, index)
    with contextlib.closing(_Watchdog()) as watchdog:
        try:
            jax.devices()  # Starting JAX waits only two minutes for the other hosts to do so.
            if jax.process_count() > 1 and jax.default_backend() == "gpu":
                # Only process zero writes the cache. If it alone skipped a compilation, the others
                # would wait for its share of XLA's autotuning.
                jax.config.update("jax_enable_compilation_cache", False)
            yield
            barrier()
        except BaseException as error:
            watchdog.stop_after(error)


def is_process_zero() -> bool:
    """Says whether this is the process that validates, scores and writes results."""
    return jax.process_index() == 0


def shard() -> tuple[int, int]:
    """Returns this host's part of each global batch, as (index, count)."""
    return jax.process_index(), jax.process_count()


def barrier() -> None:
    """Waits for every host, however long they take.

    A collective cannot do this: Gloo waits 30 s for the first, and 30 minutes for later ones.
    """
    if jax.process_count() > 1:
        _state().client.wait_at_barrier(f"jaxppg-{next(_barriers)}", 1000 * _BARRIER_LIMIT_S)


def open_collectives() -> None:
    """Connects all devices while their hosts are in step, as they may not be after compiling."""
    if jax.process_count() > 1:
        barrier()
        zeros = np.zeros(jax.local_device_count(), np.float32)
        jax.pmap(lambda x: jax.lax.psum(x, DEVICES), axis_name=DEVICES)(zeros).block_until_ready()


def from_process_zero(tree: Tree) -> Tree:
    """Returns process zero's arrays on every host. All must call this, with equal shapes."""
    if jax.process_count() == 1:
        return tree
    barrier()
    return jax.device_get(multihost_utils.broadcast_one_to_all(tree))


def check_batch_size(batch_size: int, where: str) -> None:
    """Refuses a batch that the devices cannot share evenly. `where` names its config."""
    devices = jax.device_count()
    if batch_size % devices:
        raise ConfigError(
            f"Config field '{where}.batch_size' is {batch_size}, which {devices} devices cannot "
            f"share. Give a multiple of {devices}, such as {-(-batch_size // devices) * devices}."
        )


def replicate(tree: Any) -> Any:
    """Copies arrays to each local device, along a new first axis."""
    # Placed just as a step's results are, or the second step would be compiled afresh.
    rows = NamedSharding(Mesh(jax.local_devices(), (DEVICES,)), PartitionSpec(DEVICES))
    copies = jax.tree.map(lambda leaf: np.stack([leaf] * jax.local_device_count()), tree)
    return jax.device_put(copies, rows)


def split_rows(batch: Any) -> Any:
    """Reshapes [B, ...] to [local devices, B / local devices, ...]."""
    count = jax.local_device_count()

    def split(leaf: Any) -> Any:
        if not np.ndim(leaf) or len(leaf) % count:
            raise ConfigError(
                f"A batch holds an array of shape {np.shape(leaf)}. Give each array a first axis "
                f"of examples, which {count} local device(s) can share evenly."
            )
        return leaf.reshape(count, -1, *leaf.shape[1:])

    return jax.tree.map(split, batch)


def first_copy(tree: Any) -> Any:
    """Brings the first device's values to the host."""
    # A view would share its memory with a buffer that the next step is to reuse.
    return jax.tree.map(lambda leaf: np.array(leaf.addressable_data(0))[0, ...], tree)


def _connect(coordinator: str | None, processes: int | None, index: int | None) -> None:
    # JAX's preemption service would swallow SIGTERM.
    jax.config.update("jax_enable_preemption_service", False)
    limits: dict[str, Any] = {
        "initialization_timeout": _START_LIMIT_S,
        "heartbeat_timeout_seconds": _HEARTBEAT_LIMIT_S,
    }
    if (coordinator, processes, index) == (None, None, None):
        try:
            return jax.distributed.initialize(**limits)
        except ValueError as error:
            raise ConfigError(
                f"JAX finds no cluster here ({error}) "
                "Give --coordinator, --processes and --process-index instead."
            ) from error
    if coordinator is None or processes is None or index is None:
        raise ConfigError("Give all three of --coordinator, --processes and --process-index.")
    host, _, port = coordinator.rpartition(":")
    if not (host and port.isdecimal() and 0 < int(port) < 65536):
        raise ConfigError(f"--coordinator is '{coordinator}'. Give it as HOST:PORT.")
    if not 0 <= index < processes:
        raise ConfigError(f"--process-index is {index}. Give 0 to {processes - 1}.")
    # JAX would listen on every interface, which a run on one machine has no need of.
    loopback = host in ("localhost", "[::1]") or host.startswith("127.")
    return jax.distributed.initialize(
        coordinator,
        processes,
        index,
        cluster_detection_method="deactivate",
        coordinator_bind_address=coordinator if loopback else None,
        **limits,
    )


def _state() -> Any:
    """JAX has no public name for its client of the coordinator. Orbax takes it from here too."""
    from jax._src.distributed import global_state

    return global_state


class _Watchdog:
    """Ends this process when any host fails or gets a signal.

    The main thread may be inside a collective, where no exception or signal handler can reach it.
    So a second thread listens, and exits with no clean-up. All stored work is written atomically.
    """

    def __init__(self) -> None:
        state = _state()
        self._client, self._index, self._count = state.client, state.process_id, state.num_processes
        self._stopping, self._closed = threading.Lock(), threading.Event()
        self._signals, self._wakeup = socket.socketpair()
        self._signals.settimeout(_POLL_S)
        self._wakeup.setblocking(False)
        self._old_wakeup = signal.set_wakeup_fd(self._wakeup.fileno())
        self._old_handlers = {
            number: signal.signal(number, lambda number, frame: None)
            for number in (signal.SIGTERM, signal.SIGINT)
        }
        self._thread = threading.Thread(target=self._listen, daemon=True)
        self._thread.start()

    def close(self) -> None:
        for number, handler in self._old_handlers.items():
            signal.signal(number, handler)
        signal.set_wakeup_fd(self._old_wakeup)
        self._closed.set()
        self._wakeup.close()
        self._thread.join()
        self._signals.close()

    def stop_after(self, error: BaseException) -> NoReturn:
        """Tells the other hosts about an error on this one, and exits."""
        from_jax = isinstance(error, jax.errors.JaxRuntimeError)
        is_cut_off = from_jax and bool(_CUT_OFF.search(str(error)))
        expected = is_cut_off or isinstance(error, JaxppgError | OSError | MemoryError)
        if os.environ.get("JAXPPG_DEBUG") or not (expected or self._reasons()):
            traceback.print_exception(error)
        if is_cut_off:
            self._stop("has lost another host, which was killed or cut off", 1)
        cause = str(error) if isinstance(error, JaxppgError) else repr(error)
        self._stop(f"failed: {cause[:2000].rstrip('.')}", getattr(error, "exit_code", 1))

    def _listen(self) -> None:
        while not self._closed.is_set():
            with contextlib.suppress(TimeoutError):
                for number in self._old_handlers.keys() & set(self._signals.recv(64)):
                    self._stop(f"was sent {signal.Signals(number).name}", 128 + number)
            if self._reasons():
                self._stop("stopped", 1)

    def _reasons(self) -> list[str]:
        """One message from each process that is stopping."""
        try:
            return [text for _, text in self._client.key_value_dir_get("jaxppg/stop/")]
        except RuntimeError:
            return ["The connection to process 0 is lost."]

    def _stop(self, what: str, code: int) -> NoReturn:
        self._stopping.acquire()  # The other thread, if it comes too, waits here for the exit.
        try:
            # An error that follows another host's is only a result of it.
            reason = next(iter(self._reasons()), f"Process {self._index} {what}.")
            warn(f"jaxppg: {reason} All hosts stop. Run the same command again to resume.")
            for worker in multiprocessing.active_children():
                worker.terminate()
            sys.stdout.flush()
            text = reason.encode(errors="backslashreplace").decode()
            self._client.key_value_set(f"jaxppg/stop/{self._index}", text)
            deadline_s = time.monotonic() + _FAREWELL_S
            while self._index == 0 and time.monotonic() < deadline_s:
                everyone_knows = len(self._reasons()) >= self._count
                time.sleep(_POLL_S / 2)
                if everyone_knows:
                    break
        finally:
            os._exit(code)
