"""The report on one method and one dataset, which is also a part of an experiment's report."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from jaxppg.evaluation.scoring import ClipScore
from jaxppg.reports import plots
from jaxppg.reports.page import Page
from jaxppg.reports.tables import Table, score_row

INTERVALS = (
    "Each 95% interval is a bootstrap over people, since the windows of one person are alike."
)
MOST_BARS = 40
_WARNINGS = {
    "windows_outside_band": "have a true rate outside the protocol's band, and are not scored",
    "windows_without_reference": "have no reference rate, and are not scored",
    "windows_without_face": "mostly lack a face, and are scored all the same",
    "windows_with_doubtful_reference": "have a contact pulse that disagrees with the labelled rate",
}


def write_evaluation_report(
    path: Path,
    title: str,
    facts: Mapping[str, str],
    summary: Mapping[str, Any],
    scores: Sequence[ClipScore],
) -> None:
    """Writes the page, with `facts` at its top. `summary` is `summarise` of `scores`."""
    page = Page(title)
    page.facts(facts)
    page.heading("Scores")
    page.table(Table([score_row(summary)]))
    page.text(INTERVALS)
    add_plots(page, summary, scores)
    if rows := group_rows(summary):
        page.heading("By group")
        page.table(Table(rows))
    page.write(path)


def group_rows(summary: Mapping[str, Any], **labels: str) -> list[dict[str, Any]]:
    """Returns a table row for each value of each group in `summary`."""
    return [
        score_row(part, **labels, group=group, value=value)
        for group, values in summary["groups"].items()
        for value, part in values.items()
    ]


def add_plots(page: Page, summary: Mapping[str, Any], scores: Sequence[ClipScore]) -> None:
    """Adds the warnings, and the plots of agreement, of two clips and of errors by group."""
    for key, warning in _WARNINGS.items():
        if summary[key]:
            page.warning(f"{summary[key]} windows {warning}.")
    scored = [score for score in scores if np.isfinite(score.reference_bpm).any()]
    if not scored:
        return
    page.picture(plots.agreement(scored), "Each point is one window.")
    scored.sort(key=_error_bpm)
    typical, worst = scored[(len(scored) - 1) // 2], scored[-1]
    for kind, score in {"median": typical, "largest": worst}.items():
        page.picture(
            plots.pulses(score),
            f"The clip with the {kind} error: {score.name}, {_error_bpm(score):.2f} bpm.",
        )
        if worst is typical:
            break
    bars = [
        (f"{group}: {value}", part)
        for group, values in summary["groups"].items()
        if len(values) <= MOST_BARS
        for value, part in values.items()
    ]
    if bars:
        page.picture(plots.error_bars(bars), "The error by group, with 95% intervals.")


def _error_bpm(score: ClipScore) -> float:
    return float(np.nanmean(np.abs(score.rate_bpm - score.reference_bpm)))
