import numpy as np
import pytest
from helpers import DATA, needs_data
from scipy import stats

from rlcompare import InputError, fdr, read_scores
from scripts.reproduce.amt import one_repeat


def test_amt_recovers_the_full_monte_carlo_discoveries_cheaply():
    rng = np.random.default_rng(0)
    same, drawn = zip(*(one_repeat(0.01, rng) for _ in range(10)), strict=True)
    assert all(same) and np.mean(drawn) <= 1300


@needs_data
@pytest.mark.parametrize(("alpha", "expected"), [(0.05, 596), (0.1, 634)])
def test_atari(alpha, expected):
    results = fdr(read_scores(DATA / "atari.csv"), alpha=alpha, intervals=False)
    assert sum(pair.verdict != "undecided" for result in results.values() for pair in result.pairs) == expected


def test_small_samples_agree_with_scipy():
    rng = np.random.default_rng(1)
    scores = {f"env{i}": {"a": rng.normal(i / 4, 1, 6), "b": rng.normal(0, 2, 5)} for i in range(16)}

    def welch(a, b, axis):
        return abs(stats.ttest_ind(a, b, axis=axis, equal_var=False).statistic)

    p_values = [stats.permutation_test(list(s.values()), welch, alternative="greater").pvalue for s in scores.values()]
    expected = stats.false_discovery_control(p_values) <= 0.1
    assert 0 < expected.sum() < 16
    assert [result.pairs[0].verdict != "undecided" for result in fdr(scores, alpha=0.1).values()] == list(expected)


def test_large_samples_are_sampled_and_lower_may_be_better():
    rng = np.random.default_rng(2)
    scores = {"x": {"a": rng.normal(0, 1, 30), "b": rng.normal(3, 1, 12)}, "y": {"a": range(20), "b": range(20)}}
    results = fdr(scores, maximize=False)
    assert results["x"].best == "a" and results["x"].pairs[0].low < -3 < results["x"].pairs[0].high < 0
    assert results["y"].verdict("a", "b") == "undecided"


def test_bad_scores():
    with pytest.raises(InputError, match="by env and then by agent"):
        fdr({"a": [1, 2], "b": [1, 2]})
    with pytest.raises(InputError, match="not a finite number"):
        fdr({"x": {"a": [1, float("nan")], "b": [1, 2]}})
