"""How many workers start where a container or a Slurm job has less than the host."""

from types import SimpleNamespace

import loky
import psutil
import pytest

from jaxppg.datasets.cache import workers
from jaxppg.estimation.batch import core_count

GIB = 1 << 30


@pytest.mark.parametrize(
    ("groups", "limits", "expected"),
    [
        ("0::/", {"memory.max": 5 * GIB}, 4),
        ("0::/", {"memory.max": "max"}, 32),
        ("0::/job/step", {"job/memory.max": 3 * GIB, "job/step/memory.max": "max"}, 2),
        ("4:memory:/docker/a\n1:cpu:/", {"memory/memory.limit_in_bytes": GIB}, 1),
        (None, {}, 32),
    ],
)
def test_workers_fit_in_the_cgroup(tmp_path, monkeypatch, groups, limits, expected):
    files = {f"sys/fs/cgroup/{name}": limit for name, limit in limits.items()}
    for name, text in (files | {"proc/self/cgroup": groups} if groups else {}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    monkeypatch.setattr(workers, "_ROOT", tmp_path)
    monkeypatch.setattr(loky, "cpu_count", lambda: 32)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=500 * GIB))
    monkeypatch.setattr(psutil.Process, "memory_info", lambda self: SimpleNamespace(rss=GIB))
    assert workers.default_workers() == expected


def test_estimate_counts_cores_as_loky_does(monkeypatch):
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")  # It stands for a quota, which loky reads too.
    assert core_count() == 1
