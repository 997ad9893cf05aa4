"""What each paper's `small` is asked: a table of errors, and the gains that the paper claims."""

import dataclasses
from typing import NamedTuple

from benchmarks.papers.errors import Keep

GUESS = "guess"  # In place of a method: always the median rate.


class Row(NamedTuple):
    """A method in one run of a sweep."""

    run: str
    method: str = "trained"


class Column(NamedTuple):
    """A test set, or a part of one."""

    test: str
    keep: Keep = lambda clip: True


@dataclasses.dataclass(frozen=True)
class Findings:
    """A paper's table, by the labels of its rows and columns, and what the paper expects of it."""

    rows: dict[str, Row]
    columns: dict[str, Column]
    gains: list[tuple[str, str, str]]  # In a column, a row's error is above another row's.
    alike: tuple[str, str] | None = None  # Two columns that rank the methods alike.


def _having(test: str, attribute: str, *values: float) -> Column:
    return Column(test, lambda clip: clip.attributes[attribute] in values)


def _by_skin(test: str, label: str) -> dict[str, Column]:
    pairs = {"I–II": (1, 2), "III–IV": (3, 4), "V–VI": (5, 6)}
    return {f"{label}, {name}": _having(test, "skin_type", *pair) for name, pair in pairs.items()}


def _benezeth() -> Findings:
    inputs, kinds = ("colour", "grey", "raw colour"), ("none", "uniform", "kde")
    names = [f"{video}, pre-training {kind}" for video in inputs for kind in kinds]
    names += [f"colour, pre-training {kind}, {n} real" for n in (1, 2) for kind in ("none", "kde")]
    pairs = [
        (f"{video}, pre-training {worse}", f"{video}, pre-training {better}")
        for video in inputs
        for worse, better in (("none", "uniform"), ("none", "kde"), ("uniform", "kde"))
    ]
    pairs += [(name, name.replace("none", "kde")) for name in names[-4::2]]
    return Findings(
        {**{name: Row(name) for name in names}, "guessing": Row(names[0], GUESS)},
        {"Real": Column("ubfc_rppg")},
        [("Real", *pair) for pair in pairs],
    )


def _ou() -> Findings:
    names = ("baseline", "shear_x", "camera_noise then shear_x", "ou_eight", "with a codec (ours)")
    return Findings(
        {**{name: Row(name) for name in names}, "guessing": Row("baseline", GUESS)},
        {"Real": Column("ubfc_rppg")},
        [("Real", "baseline", name) for name in names[1:]],
    )


def _mcduff() -> Findings:
    rows = {name: Row(name) for name in ("real", "synthetic", "real and synthetic")}
    columns = {
        "Real": Column("real"),
        **{f"Real, {n}": Column(f"real_{n}") for n in ("bounce", "handheld", "dim", "resaved")},
        **_by_skin("unseen_avatars", "Avatars"),
        **{f"Avatars, {n}°/s": _having("unseen_avatars", "turn_deg_s", n) for n in (0, 10, 20, 30)},
    }
    return Findings(
        {**rows, "POS": Row("classical", "pos"), "guessing": Row("real", GUESS)},
        columns,
        [(column, "real", "real and synthetic") for column in columns],
    )


def _wang_chahl() -> Findings:
    methods = ("green", "ica_second", "ceemdan", "chrom", "pos", "physnet", "tscan")
    tuned = {f"on {name}": Row(f"physnet, fine-tuned on {name}") for name in ("exercise", "still")}
    rows = {name: Row("methods", name) for name in methods}
    rows |= {"before": Row(tuned["on exercise"].run, "start"), **tuned}
    scenarios = ("still", "talk", "lighting", "exercise")
    columns = {"Real, still": Column("real_still"), "Real, bounce": Column("real_bounce")}
    for name in scenarios:
        columns |= {name: Column(name), **_by_skin(name, name)}
    return Findings(
        {**rows, "guessing": Row("methods", GUESS)},
        columns,
        [
            (column, worse, "on exercise")
            for column in ("exercise", "Real, bounce")
            for worse in ("before", "on still")
        ],
        alike=("Real, still", "still"),
    )


def _ouzar() -> Findings:
    rows = {name: Row(name) for name in ("not rebalanced", "rebalanced", "1 s", "4 s")}
    rows |= {name.upper(): Row("classical", name) for name in ("chrom", "pos")}
    test = "mmse_hr"
    columns = {
        "All": Column(test),
        "Under 70 bpm": Column(test, lambda clip: clip.reference_bpm < 70),
        "70 to 90": Column(test, lambda clip: abs(clip.reference_bpm - 80) <= 10),
        "Over 90": Column(test, lambda clip: clip.reference_bpm > 90),
    }
    return Findings(
        {**rows, "guessing": Row("rebalanced", GUESS)},
        columns,
        [
            *(("All", worse, "rebalanced") for worse in ("guessing", "1 s", "4 s", "CHROM")),
            *((rare, "not rebalanced", "rebalanced") for rare in ("Under 70 bpm", "Over 90")),
        ],
    )


FINDINGS = {
    "benezeth": _benezeth(),
    "ou": _ou(),
    "mcduff": _mcduff(),
    "wang_chahl": _wang_chahl(),
    "ouzar": _ouzar(),
}
