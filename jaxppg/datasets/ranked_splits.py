"""The splits of jaxppg 0.1 and 0.2, which the runs and datasets that they stored keep.

They cut a ranking of all the people, so that one more person could move the others.
"""

from collections.abc import Iterable

from jaxppg.datasets.splits import Fold, People, shuffled


def folds(subjects: Iterable[str], count: int, seed: int) -> list[Fold]:
    """Returns what `splits.folds` did."""
    ranked = shuffled(subjects, f"folds {seed}")
    tests = [tuple(sorted(ranked[number::count])) for number in range(count)]
    return [
        Fold(*_hold_out({*ranked} - {*test}, 0.2, seed * count + number), test)
        for number, test in enumerate(tests)
    ]


def split_subjects(subjects: Iterable[str], seed: int) -> Fold:
    """Returns what `splits.split_subjects` did."""
    others, test = _hold_out(subjects, 0.2, seed)
    return Fold(*_hold_out(others, 0.25, seed), test)


def _hold_out(subjects: Iterable[str], share: float, seed: int) -> tuple[People, People]:
    ranked = shuffled(subjects, f"hold out {seed}")
    held = min(max(1, round(share * len(ranked))), len(ranked) - 1)
    return tuple(sorted(ranked[held:])), tuple(sorted(ranked[:held]))
