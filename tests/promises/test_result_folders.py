"""The same command still replaces the results that a release wrote, and no other command does.

Each archive has what `estimate`, `evaluate` and a sweep wrote at that commit, on synthetic people.
Pictures are taken out of the reports, and the weights are cut after their headers.
"""

import tarfile
from pathlib import Path

import pytest

from jaxppg._core import outputs
from jaxppg._core.errors import OutputError

JOBS = {"est": outputs.ESTIMATE, "all": outputs.ESTIMATE, "ev": outputs.EVALUATE}


@pytest.mark.parametrize("release", ["f0c5c4f", "20e6126"])
def test_each_file_is_known_as_its_own_jobs(release, tmp_path):
    with tarfile.open(Path(__file__).parent / release / "results.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    known = set()
    for folder in (*tmp_path.iterdir(), *tmp_path.glob("run/runs/*")):
        own = JOBS.get(folder.name, outputs.RUN)
        known |= {folder / name for name in outputs.check_folder(folder, own)}
        for job in (outputs.ESTIMATE, outputs.EVALUATE, outputs.RUN, outputs.ANIMATOR):
            if job is not own:
                with pytest.raises(OutputError):
                    outputs.check_folder(folder, job)
    assert known == {path for path in tmp_path.rglob("*") if path.is_file()}
