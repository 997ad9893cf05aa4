"""Two hosts on loopback, of which one is late, fails or is sent SIGTERM."""

import contextlib
import socket
import subprocess
import sys
from pathlib import Path
from unittest import mock

import jax
import pytest

from jaxppg.cli.main import main
from jaxppg.training import distributed

HANG_S = 200  # JAX by itself would abort after 300 s.


@contextlib.contextmanager
def hosts(folder, *mishaps):
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    script = Path(__file__).with_name("host.py")
    with contextlib.ExitStack() as stack:
        processes = []
        for index, mishap in enumerate(mishaps):
            argv = map(str, (sys.executable, script, port, index, folder / f"host{index}", mishap))
            process = subprocess.Popen(
                list(argv), stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
            )
            processes.append(stack.enter_context(process))
            stack.callback(process.kill)
        yield processes


def endings(processes):
    outputs = [process.communicate(timeout=HANG_S)[0] for process in processes]
    assert not any("Traceback" in output for output in outputs), outputs
    return [process.returncode for process in processes], outputs


@pytest.mark.parametrize(("backend", "count"), [("gpu", 2), ("gpu", 1), ("tpu", 2)])
def test_gpu_hosts_do_not_use_a_cache_that_only_one_of_them_fills(monkeypatch, backend, count):
    fake = mock.Mock(default_backend=lambda: backend, process_count=lambda: count)
    monkeypatch.setattr(distributed, "jax", fake)
    for name in ("_Watchdog", "barrier"):
        monkeypatch.setattr(distributed, name, mock.Mock())
    with distributed.cluster():
        calls = fake.config.update.call_args_list
    is_off = mock.call("jax_enable_compilation_cache", False) in calls
    assert is_off == ((backend, count) == ("gpu", 2))


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="JAX has no collectives between hosts there")
def test_all_hosts_stop_together_and_resume_with_one_late(tmp_path):
    with hosts(tmp_path, "none", "fail") as processes:
        codes, outputs = endings(processes)
    assert codes == [1, 1]
    assert all("Process 1 failed: A clip is gone" in output for output in outputs)

    # Process zero gets the signal while it waits for the other inside a collective.
    with hosts(tmp_path, "none", "hang") as processes:
        assert "hanging\n" in processes[1].stdout
        processes[0].terminate()
        codes, outputs = endings(processes)
    assert codes == [143, 1] and "going on from 10" in outputs[0]
    assert all("Process 0 was sent SIGTERM. All hosts stop" in output for output in outputs)

    with hosts(tmp_path, "none", "late") as processes:
        codes, outputs = endings(processes)
    assert codes == [0, 0] and "going on from 20" in outputs[0]
    assert all("result 0.5" in output for output in outputs)  # The mean of the hosts' batches.
    assert not (tmp_path / "host1").exists()


def test_finding_no_cluster_names_the_other_flags(monkeypatch, capsys):
    def find_none(**options):
        raise ValueError("coordinator_address should be defined.")

    monkeypatch.setattr(jax.distributed, "initialize", find_none)
    assert main(["run", "--config", "quickstart", "--distributed"]) == 2
    assert "Give --coordinator" in capsys.readouterr().err
