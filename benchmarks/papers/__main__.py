"""Runs a paper's `small` experiment with three seeds, and prints the tables of docs/papers.md.

    python -m benchmarks.papers benezeth --plot docs/images/benezeth.png

It works in the folder that `jaxppg run` uses, so it resumes, and shares that run's stages.
"""

import argparse
import collections
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.stats import rankdata

from benchmarks.papers.errors import Errors, Interval, gain, guessed, verdict
from benchmarks.papers.findings import FINDINGS, GUESS, Findings
from jaxppg._core.progress import say
from jaxppg.evaluation.scoring import ClipScore
from jaxppg.experiments.experiment import run_experiment
from jaxppg.experiments.runner import default_workdir
from jaxppg.experiments.sweeps import plan_runs, read_config
from jaxppg.reports.plots import ACCENT, OURS, TRUTH

Scores = dict[tuple[str, str, str], list[list[ClipScore]]]  # By run, method and test; each seed's.
Table = dict[tuple[str, str], Errors]  # By the labels of row and column.


def run_seeds(config: str, seeds: Iterable[int], workdir: Path) -> Scores:
    """Does every run of a config with each seed. A seed sets the weights and the chunks."""
    scores: Scores = collections.defaultdict(list)
    for seed in seeds:
        for run in plan_runs(read_config(config), {"seed": seed}):
            say(f"Seed {seed}: {run.name}")
            outcome = run_experiment(run.experiment, workdir, None)
            assert outcome is not None
            for test, methods in outcome.scores.items():
                for method, clips in methods.items():
                    scores[run.name, method, test].append(clips)
                scores[run.name, GUESS, test].append(guessed(clips))
    return dict(scores)


def tabulate(findings: Findings, scores: Scores) -> Table:
    """Returns the errors of each cell that was scored."""
    return {
        (row, column): Errors.of(scores[run, method, test], keep)
        for row, (run, method) in findings.rows.items()
        for column, (test, keep) in findings.columns.items()
        if (run, method, test) in scores
    }


def rank_correlation(table: Table, columns: tuple[str, str]) -> Interval:
    """Returns Spearman's correlation between two columns, over the methods that both have."""
    rows = [row for row, column in table if column == columns[1] and row != "guessing"]

    def estimates(errors: Errors) -> np.ndarray:
        return np.r_[errors.mae().value, errors.resampled()]

    first, second = (
        rankdata([estimates(table[row, column]) for row in rows], axis=0) - (len(rows) + 1) / 2
        for column in columns
    )
    found = (first * second).sum(0) / np.sqrt((first**2).sum(0) * (second**2).sum(0))
    return Interval.of(found[0], found[1:])


def print_findings(findings: Findings, table: Table) -> None:
    """Prints the errors, each seed's, and the verdicts, as Markdown."""
    for title, shown in (
        ("MAE, bpm", lambda errors: str(errors.mae())),
        ("Each seed", lambda errors: ", ".join(f"{mae:.1f}" for mae in errors.by_seed)),
    ):
        cells = [
            [row, *(shown(table[row, c]) if (row, c) in table else "" for c in findings.columns)]
            for row in findings.rows
        ]
        _print_table([title, *findings.columns], cells)
    cells = []
    for column, worse, better in findings.gains:
        found = gain(table[worse, column], table[better, column])
        cells.append([column, worse, better, str(found), verdict(found)])
    _print_table(["Test", "Without", "With", "Gain, bpm", "Verdict"], cells)
    if findings.alike:
        found = rank_correlation(table, findings.alike)
        print(f"Rank correlation of {' and '.join(findings.alike)}: {found}")


def plot_people(table: Table, path: Path) -> None:
    """Plots Benezeth's error against the number of real people in training."""
    figure = Figure(figsize=(6, 3.4), dpi=110, layout="constrained")
    axes, counts = figure.subplots(), np.array([1, 2, 4])
    lines = (("none", "No pre-training", ACCENT, -0.03), ("kde", "Pre-trained (KDE)", OURS, 0.03))
    for kind, label, colour, offset in lines:
        names = [f"colour, pre-training {kind}{end}" for end in (", 1 real", ", 2 real", "")]
        mae, low, high = np.transpose([table[name, "Real"].mae() for name in names])
        bars = [mae - low, high - mae]
        axes.errorbar(counts + offset, mae, bars, fmt="o-", color=colour, label=label, capsize=3)
    guess_bpm = table["guessing", "Real"].mae().value
    axes.axhline(guess_bpm, color=TRUTH, linestyle="dashed", linewidth=0.8, label="Guessing")
    axes.set(xlabel="Real people in training", ylabel="MAE, bpm", xticks=counts, ylim=(0, None))
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False, loc="upper right", bbox_to_anchor=(1, 0.9))
    figure.savefig(path)


def _print_table(head: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    for cells in (head, ["---"] * len(head), *rows):
        print(f"| {' | '.join(cells)} |")
    print()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("paper", choices=FINDINGS)
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    parser.add_argument("--workdir", type=Path)
    parser.add_argument("--plot", type=Path, help="for benezeth: where to save the curve")
    args = parser.parse_args()
    if args.plot and args.paper != "benezeth":
        parser.error("only benezeth has a plot")
    config, findings = f"papers/{args.paper}:small", FINDINGS[args.paper]
    scores = run_seeds(config, args.seeds, args.workdir or default_workdir(config))
    table = tabulate(findings, scores)
    print_findings(findings, table)
    if args.plot:
        plot_people(table, args.plot)


if __name__ == "__main__":
    main()
