"""Splits by person. They depend on the names and the seed alone, not on order or versions."""

import hashlib
from collections.abc import Iterable
from typing import NamedTuple

from jaxppg._core.errors import ConfigError


class Fold(NamedTuple):
    """One split of people.

    Attributes:
        train: The people to train on.
        validation: Those to choose a checkpoint by, so that `test` plays no part in it.
        test: Those to score.
    """

    train: tuple[str, ...]
    validation: tuple[str, ...]
    test: tuple[str, ...]


def _shuffled(subjects: Iterable[str], salt: str) -> list[str]:
    def place(subject: str) -> bytes:
        return hashlib.sha256(f"{salt}/{subject}".encode(errors="backslashreplace")).digest()

    return sorted(set(subjects), key=place)


def sample(subjects: Iterable[str], count: int, seed: int = 0) -> tuple[str, ...]:
    """Chooses some people. A larger sample holds all of a smaller one.

    Args:
        subjects: The people's names.
        count: How many to choose, at most.
        seed: Another seed chooses other people.

    Returns:
        The people chosen.
    """
    return tuple(sorted(_shuffled(subjects, f"sample {seed}")[:count]))


def hold_out(
    subjects: Iterable[str], share: float, seed: int = 0
) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Splits people in two.

    Args:
        subjects: The people's names.
        share: The share to hold out, from 0 to below 1. Above 0, each side gets someone.
        seed: Another seed holds out other people.

    Returns:
        The people kept, and those held out.
    """
    ordered = _shuffled(subjects, f"hold out {seed}")
    if not 0 <= share < 1:
        raise ConfigError(f"The share to hold out is {share}. Give one from 0 to below 1.")
    if share and len(ordered) < 2:
        raise ConfigError(f"Holding people out needs 2 or more, and there is {len(ordered)}.")
    held = min(max(1, round(share * len(ordered))), len(ordered) - 1) if share else 0
    return tuple(sorted(ordered[held:])), tuple(sorted(ordered[:held]))


def folds(
    subjects: Iterable[str], count: int, seed: int = 0, *, validation_share: float = 0.2
) -> list[Fold]:
    """Splits people for cross-validation, so that each is tested in exactly one fold.

    Args:
        subjects: The people's names.
        count: How many folds.
        seed: Another seed gives other folds.
        validation_share: The share of a fold's other people that is for validation, if there are
            two or more.

    Returns:
        The folds.
    """
    ordered = _shuffled(subjects, f"folds {seed}")
    if not 2 <= count <= len(ordered):
        raise ConfigError(
            f"{count} folds cannot be made of {len(ordered)} people. "
            "Use 2 or more folds, and no more than there are people."
        )
    result = []
    for number in range(count):
        test = ordered[number::count]
        others = set(ordered) - set(test)
        share = validation_share if len(others) > 1 else 0
        train, validation = hold_out(others, share, seed * count + number)
        result.append(Fold(train, validation, tuple(sorted(test))))
    return result


def split_subjects(subjects: Iterable[str], seed: int = 0) -> Fold:
    """Splits people once: 60% to train on, 20% to validate on and 20% to test on.

    Args:
        subjects: The people's names.
        seed: Another seed gives another split.

    Returns:
        The split. With two people `validation` is empty, and with one `test` is too.
    """
    everyone = set(subjects)
    others, test = hold_out(everyone, 0.2 if len(everyone) > 1 else 0, seed)
    return Fold(*hold_out(others, 0.25 if len(others) > 1 else 0, seed), test)


def check_disjoint(train: Iterable[str], test: Iterable[str]) -> None:
    """Raises a `ConfigError` if a person is on both sides of a split.

    Args:
        train: The people on one side.
        test: Those on the other.
    """
    both = sorted(set(train) & set(test))
    if both:
        more = f" and {len(both) - 5} more" if len(both) > 5 else ""
        raise ConfigError(
            f"These people are on both sides of a split: {', '.join(both[:5])}{more}. "
            "Give each side its own subjects, or use folds."
        )
