"""The intervals and verdicts of `benchmarks.papers`."""

import types

import numpy as np
import pytest

from benchmarks.papers.errors import Errors, gain, verdict
from benchmarks.papers.findings import FINDINGS, GUESS
from jaxppg.experiments.sweeps import plan_runs, read_config


def errors(by_seed_and_person):
    def clip(person, error_bpm):
        reference_bpm = np.array([60.0, 100.0, np.nan])
        return types.SimpleNamespace(
            subject=f"p{person}", reference_bpm=reference_bpm, rate_bpm=reference_bpm + error_bpm
        )

    return Errors.of([[clip(*pair) for pair in enumerate(row)] for row in by_seed_and_person])


def test_a_gain_is_paired_by_person_and_doubted_where_seeds_disagree():
    people = np.tile([3.0, 5, 8, 12, 20, 30], (3, 1))
    assert errors(people).mae().value == pytest.approx(13)
    assert gain(errors(people), errors(people - 2)) == pytest.approx((2, 2, 2))
    changes = {"shown": [-2, -2, -2], "not shown": [0, 0.5, 1], "too close to tell": [-3, -3, 1]}
    for expected, by_seed in changes.items():
        changed = errors(people + np.array(by_seed)[:, None])
        assert verdict(gain(errors(people), changed)) == expected


@pytest.mark.parametrize("paper", FINDINGS)
def test_each_finding_names_what_its_config_scores(paper):
    runs = {run.name: run.experiment for run in plan_runs(read_config(f"papers/{paper}:small"), {})}
    findings = FINDINGS[paper]
    for run, method in findings.rows.values():
        assert method in (*runs[run].methods, GUESS)
    for column, *rows in findings.gains:
        assert all(findings.columns[column].test in runs[findings.rows[r].run].test for r in rows)
