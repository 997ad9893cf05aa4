"""Splits by person. A person's split depends on their own name and the seed, not on the others.

Shares are therefore met only on average. In a set so small that a side which must have someone gets
nobody, one person stands in for as long as that is so.
"""

from collections.abc import Iterable
from typing import NamedTuple

from jaxppg._core.allocation import name_hash, position
from jaxppg._core.errors import ConfigError

People = tuple[str, ...]


class Fold(NamedTuple):
    """One split of people.

    Attributes:
        train: The people to train on.
        validation: Those to choose a checkpoint by, so that `test` plays no part in it.
        test: Those to score.
    """

    train: People
    validation: People
    test: People


def shuffled(subjects: Iterable[str], salt: str) -> list[str]:
    """Returns the people in a pseudo-random order."""
    return sorted(set(subjects), key=lambda subject: name_hash(salt, subject))


def sample(subjects: Iterable[str], count: int, seed: int = 0) -> People:
    """Chooses some people. A larger sample holds all of a smaller one.

    Args:
        subjects: The people's names.
        count: How many to choose, at most.
        seed: Another seed chooses other people.

    Returns:
        The people chosen.
    """
    return tuple(sorted(shuffled(subjects, f"sample {seed}")[:count]))


def hold_out(subjects: Iterable[str], share: float, seed: int = 0) -> tuple[People, People]:
    """Splits people in two.

    Args:
        subjects: The people's names.
        share: The share to hold out, from 0 to below 1. Above 0, each side gets someone.
        seed: Another seed holds out other people.

    Returns:
        The people kept, and those held out.
    """
    places = {name: position(name, 5, f"hold out {seed}") / 5 for name in subjects}
    if share and len(places) < 2:
        raise ConfigError(f"Holding people out needs 2 or more, and there is {len(places)}.")
    return _in_two(places, share)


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
    everyone = set(subjects)
    if not 2 <= count <= len(everyone):
        raise ConfigError(
            f"{count} folds cannot be made of {len(everyone)} people. "
            "Use 2 or more folds, and no more than there are people."
        )
    places = {name: position(name, count, f"test fold {seed}") for name in everyone}
    tests = _filled([{x for x in everyone if int(places[x]) == fold} for fold in range(count)])
    result = []
    for fold, test in enumerate(tests):
        # Validation starts with the next fold's test people.
        others = {x: (places[x] - fold - 1) % count / (count - 1) for x in everyone - set(test)}
        result.append(Fold(*_in_two(others, validation_share), test))
    return result


def split_subjects(subjects: Iterable[str], seed: int = 0) -> Fold:
    """Splits people once: about 60% to train on, 20% to validate on and 20% to test on.

    Args:
        subjects: The people's names.
        seed: Another seed gives another split.

    Returns:
        The split. In a small set, `validation` or `test` may be empty.
    """
    places = {name: position(name, 5, f"person {seed}") for name in subjects}
    train, validation, test = (
        tuple(sorted(name for name, place in places.items() if low <= place < high))
        for low, high in ((0, 3), (3, 4), (4, 5))
    )
    return Fold(train, validation, test) if train else Fold(tuple(sorted(places)), (), ())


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


def _in_two(places: dict[str, float], share: float) -> tuple[People, People]:
    if not 0 <= share < 1:
        raise ConfigError(f"The share to hold out is {share}. Give one from 0 to below 1.")
    if not share or len(places) < 2:
        return tuple(sorted(places)), ()
    low = {name for name, place in places.items() if place < share}
    kept, held = _filled([places.keys() - low, low])
    return kept, held


def _filled(sides: list[set[str]]) -> list[People]:
    """Gives each empty side a stand-in, from a side that can spare one."""
    for side in sides:
        if not side:
            spare = {name: other for other in sides if len(other) > 1 for name in other}
            side.add(name := shuffled(spare, "stand in")[0])
            spare[name].remove(name)
    return [tuple(sorted(side)) for side in sides]
