import itertools

import pytest
from hypothesis import given, strategies as st

from jaxppg._core.errors import ConfigError
from jaxppg.datasets import ranked_splits
from jaxppg.datasets.splits import check_disjoint, folds, hold_out, split_subjects

NUMBERED = [f"subject{number}" for number in range(1, 61)]
NAMED = ["".join(letters) for letters in itertools.product("abcde", repeat=3)]


@given(st.sets(st.text(max_size=4), min_size=5, max_size=20), st.integers(2, 5), st.integers(0, 9))
def test_everyone_is_tested_once_and_is_on_one_side_only(people, count, seed):
    result = folds(sorted(people), count, seed)
    assert sorted(person for fold in result for person in fold.test) == sorted(people)
    for fold in result:
        assert fold.train and fold.test and (fold.validation or len(fold.train) == 1)
        assert sorted(fold.train + fold.validation + fold.test) == sorted(people)
    assert folds(2 * sorted(people, reverse=True), count, seed) == result


def test_the_seed_changes_the_folds():
    assert folds("abcdefgh", 4, 0) != folds("abcdefgh", 4, 1)


@pytest.mark.parametrize(("people", "fewest"), [(NUMBERED, 20), (NAMED, 50)])
@pytest.mark.parametrize("seed", range(3))
def test_adding_or_removing_others_moves_nobody(people, fewest, seed):
    def sides(names):
        made = [*folds(names, 5, seed), *folds(names, 2, seed), split_subjects(names, seed)]
        return [set(side) for split in (*made, hold_out(names, 0.15, seed)) for side in split]

    for some in (people[:fewest], people[: fewest + 3], people[-fewest:]):
        assert sides(some) == [side & set(some) for side in sides(people)]


@pytest.mark.parametrize("count", [2, 3, 5, 60])
def test_numbered_people_fill_the_folds_evenly(count):
    result = folds(NUMBERED, count)
    assert {len(fold.test) for fold in result} == {60 // count}
    assert all(abs(len(fold.validation) - 0.2 * (60 - 60 // count)) < 2 for fold in result)
    assert tuple(map(len, split_subjects(NUMBERED))) == (36, 12, 12)


def test_a_small_set_leaves_a_split_empty_and_can_still_train():
    whole = split_subjects(NAMED)
    assert split_subjects(whole.train[:3]) == (whole.train[:3], (), ())
    assert split_subjects(whole.test[:1]) == (whole.test[:1], (), ())


@pytest.mark.parametrize(("share", "held"), [(0, 0), (0.001, 1), (0.4, 4), (0.999, 9)])
def test_holding_out_leaves_someone_on_each_side(share, held):
    assert tuple(map(len, hold_out(NUMBERED[:10], share))) == (10 - held, held)


def test_splits_are_the_same_in_every_release():
    people = NUMBERED[:5]

    def numbers(fold):
        return ["".join(name[-1] for name in side) for side in fold]

    assert numbers(split_subjects(people)) == ["125", "4", "3"]
    assert numbers(folds(people, 2)[0]) == ["15", "3", "24"]
    assert numbers(ranked_splits.split_subjects(people, 0)) == ["123", "4", "5"]
    assert numbers(ranked_splits.folds(people, 2, 0)[0]) == ["3", "1", "245"]


def test_impossible_and_leaking_splits_are_refused():
    with pytest.raises(ConfigError, match="5 folds cannot be made of 3 people"):
        folds("abc", 5)
    with pytest.raises(ConfigError, match="both sides of a split: b"):
        check_disjoint("ab", "bc")
