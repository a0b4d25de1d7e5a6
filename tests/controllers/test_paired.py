"""The paired test of trained policies, against enumeration and simulation."""

import itertools

import numpy as np
import pytest

import rlcompare
from rlcompare import InputError, Paired, Trial, Verdict
from rlcompare.stats.sign_flips import SignFlipTest
from scripts.episode_rates import studies_of, successes


def told(columns, **options):
    return rlcompare.compare(columns, "paired", **options)


def test_the_boundaries_are_those_of_all_sign_flips():
    differences, level = np.random.default_rng(3).normal(size=12), 0.3
    sums = np.abs(np.cumsum(np.array(list(itertools.product((1, -1), repeat=12))) * differences, axis=1))
    limits = SignFlipTest(level, 12, seed=0).catch_up(differences.tolist()).limits
    crossed = np.logical_or.accumulate(sums > np.array(limits), axis=1).mean(axis=0)
    assert (crossed <= level * np.arange(1, 13) / 12 + 0.012).all() and crossed[-1] == pytest.approx(level, abs=0.015)


def test_a_policy_that_always_wins_is_found_when_the_chance_of_that_is_spent():
    # 2 / 2**k first falls below 0.05 * k / 50 at k = 8 (0.0078 against 0.008), which the sampled signs may just miss.
    result = told({"a": [1] * 50, "b": [0] * 50}, max_episodes=50)
    assert result.best == "a" and result.runs["a"] in (8, 9)


def test_the_start_cancels_and_the_order_of_telling_changes_nothing():
    rng = np.random.default_rng(0)
    starts = rng.normal(0, 100, 60)
    columns = {"a": starts + rng.normal(1, 0.5, 60), "b": starts}
    (pair,) = told(columns).pairs
    assert pair.verdict is Verdict.BETTER and pair.runs_a < 20 and 0 <= pair.low < 1 < pair.high < 2
    test = Paired(["a", "b"])
    for index, name in itertools.product(reversed(range(60)), columns):
        test.tell(Trial(name, index), columns[name][index])
    assert test.result().pairs == (pair,)
    (lower,) = told(columns, maximize=False).pairs
    assert lower.verdict is Verdict.WORSE and (lower.low, lower.high) == pytest.approx((pair.low, pair.high))


def test_equal_policies_are_seldom_told_apart_and_unequal_ones_as_soon_as_by_step():
    equal = studies_of(successes(0.5, 0.5), 300, max_episodes=40, alpha=0.1, futility=0)
    assert 0.04 < np.mean([result.best is not None for result in equal]) < 0.14
    unequal = list(studies_of(successes(0.28, 0.8), 100, max_episodes=50, alpha=0.1))
    assert {result.best for result in unequal} <= {"1", None} and np.mean([each.runs["0"] for each in unequal]) < 18.2


def test_ties_do_not_pass_a_gate_early():
    results = list(studies_of(successes(1, 0.95), 60, "no_worse", baseline="0", margin=0.05, max_episodes=100))
    assert sum(result.verdict("1", "0") is Verdict.NO_WORSE for result in results) <= 4
    # A rate of 0.95 gives 58 successes in a row more often than 1 time in 20, so no valid test passes by then.
    (pair,) = told({"old": [1] * 200, "new": [1] * 200}, require="no_worse", baseline="old", margin=0.05).pairs
    assert pair.verdict is Verdict.NO_WORSE and 58 < pair.runs_a < 100


def test_tied_scores_of_unknown_range_are_never_called_equivalent():
    columns = {"a": [500] * 200, "b": [500] * 200}
    unknown = told(columns, margin=50)
    assert unknown.pairs[0].verdict is Verdict.UNDECIDED and unknown.pairs[0].low is None
    assert "score_range" in unknown.notes[0]
    assert told(columns, margin=50, score_range=[0, 500]).pairs[0].verdict is Verdict.EQUIVALENT
    with pytest.raises(InputError, match="outside score_range"):
        told(columns, score_range=[0, 100])


@pytest.mark.parametrize("draw", [lambda rng: rng.normal([0.4, 0]), lambda rng: rng.random(2) < [0.7, 0.3]])
def test_intervals_cover_the_difference_after_stopping(draw):
    rng, misses = np.random.default_rng(0), 0
    for _ in range(30):
        test = Paired(["a", "b"], max_episodes=20, alpha=0.1)
        while not test.finished:
            for trial, score in zip(test.ask(), draw(rng), strict=True):
                test.tell(trial, score)
        (pair,) = test.result().pairs
        misses += not pair.low <= 0.4 <= pair.high
    assert misses <= 5


def test_three_policies_against_a_baseline_stop_one_by_one():
    rng = np.random.default_rng(1)
    columns = {name: rng.normal(mean, 1, 200) for name, mean in (("base", 0), ("far", 5), ("same", 0))}
    result = told(columns, baseline="base")
    assert [pair.verdict for pair in result.pairs] == [Verdict.BETTER, Verdict.UNDECIDED]
    assert result.runs["far"] < 15 < result.runs["same"] < 200 and "episodes" in result.pairs[1].reason


def test_designs_that_cannot_decide_and_sorted_outcomes_are_refused():
    with pytest.raises(InputError, match="max_episodes=4"):
        Paired(["a", "b"], max_episodes=4)
    with pytest.raises(InputError, match="look sorted"):
        told({"a": [1] * 12 + [0] * 8, "b": [1, 0] * 10})


def test_zeros_alone_are_not_taken_for_failures():
    """They may be those of a sparse return, whose rare rewards can be of any size."""
    zeros, ones = ({"a": [score] * 60, "b": [score] * 60} for score in (0, 1))
    assert rlcompare.compare(zeros, "paired", margin=0.3).verdict("a", "b") != "equivalent"
    assert rlcompare.compare(zeros, "paired", margin=0.3, score_range=(0, 1)).verdict("a", "b") == "equivalent"
    assert rlcompare.compare(ones, "paired", margin=0.3).verdict("a", "b") == "equivalent"
