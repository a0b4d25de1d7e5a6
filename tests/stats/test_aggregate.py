import numpy as np
import pytest
from scipy import stats

from rlcompare.stats import aggregate


def test_cases_worked_on_paper():
    scores = np.array([[0.0, 4], [1, 5], [2, 6], [3, 100]])
    assert aggregate.interquartile_mean(scores) == 3.5
    assert aggregate.profile(scores, np.array([-1, 3, 100])).tolist() == [1, 0.5, 0]
    # Against a run of 2 and one of 5: (1 + 1/2) / 4 on the first task, and (2 + 1/2) / 4 on the second.
    assert aggregate.improvement(scores, np.array([[2.0, 5]])) == 0.5


def test_against_scipy():
    rng = np.random.default_rng(0)
    a, b = rng.integers(9, size=(7, 5)), rng.integers(6, size=(4, 5))
    assert aggregate.interquartile_mean(a) == pytest.approx(stats.trim_mean(a, 0.25, axis=None))
    assert aggregate.improvement(a, b) == pytest.approx(stats.mannwhitneyu(a, b).statistic.mean() / 28)


def test_resampling_stays_within_each_task():
    draws = aggregate.resampled(np.array([[0, 10], [1, 11], [2, 12]]), np.random.default_rng(0))
    assert set(draws[..., 0].flat) == {0, 1, 2} and set(draws[..., 1].flat) == {10, 11, 12}
    assert abs(np.corrcoef(draws[..., 0].flat, draws[..., 1].flat)[0, 1]) < 0.05
