import itertools
from fractions import Fraction

import numpy as np
import pytest
from scipy import stats

from rlcompare.stats import welch
from rlcompare.stats.boundary import PairTest, least_rank
from rlcompare.stats.multiplicity import Ladder, possible_true_counts
from rlcompare.stats.relabellings import Relabellings


def brute_force_crossing(a, b, n, interims, alpha):
    """Algorithm 1 in integers and fractions, over every relabelling."""
    choices = []
    for k in range(len(a) // n):
        group = [*a[k * n : k * n + n], *b[k * n : k * n + n]]
        choices.append([2 * sum(chosen) - sum(group) for chosen in itertools.combinations(group, n)])
    alive = [list(itertools.accumulate(path)) for path in itertools.product(*choices)]
    identity, total = alive[0], len(alive)
    for k in range(len(choices)):
        room = Fraction(alpha) * (k + 1) / interims * total - (total - len(alive))
        values = np.array([abs(path[k]) for path in alive])
        crossing = {value for value in set(values) if (values >= value).sum() <= room}
        if abs(identity[k]) in crossing:
            return np.sign(identity[k])
        alive = [path for path in alive if abs(path[k]) not in crossing]
    return 0


@pytest.mark.parametrize(("n", "interims", "alpha"), [(2, 4, "0.1"), (3, 2, "0.05"), (4, 1, "0.06")])
def test_crossings_match_brute_force_with_ties_that_rounding_would_break(n, interims, alpha):
    rng, seen = np.random.default_rng(0), set()
    labels = Relabellings(n, interims, 10_000, 0)
    for _ in range(60):
        a, b = rng.integers(0, 6, n * interims) + rng.integers(-4, 5), rng.integers(0, 6, n * interims)
        expected = brute_force_crossing(a.tolist(), b.tolist(), n, interims, alpha)
        assert PairTest(labels, a * 0.1 + 1e3, b * 0.1 + 1e3, 0.2).crossing(float(alpha)) == expected
        seen.add(expected)
    assert seen == {-1, 0, 1}


def test_the_first_interim_of_the_papers_design_is_enumerated_and_can_just_reject():
    labels = Relabellings(5, 6, 10_000, 0)
    rows, counts = np.unique(labels.signs(0), axis=0, return_counts=True)
    assert len(rows) == 126 and len(set(counts)) == 1
    assert labels.first_possible(0.05) == 1
    assert Relabellings(5, 7, 10_000, 0).first_possible(0.05) == 2


def test_large_groups_are_sampled_evenly():
    signs = Relabellings(12, 2, 10_000, 0).signs(1)
    assert (signs.sum(axis=1) == 0).all()
    assert np.abs(signs.mean(axis=0)).max() < 0.04


@pytest.mark.parametrize("n", [3, 9, 50])
def test_the_size_of_the_blocks_changes_no_permutation(n, monkeypatch):
    """A stored study must replay alike."""
    a, b = np.random.default_rng(0).integers(0, 100, (2, 5 * n)).astype(float)
    groups = np.hstack([a.reshape(5, n), b.reshape(5, n)])[:, :, None]
    seen = []
    for size in (10**9, 1000):
        monkeypatch.setattr("rlcompare.stats.relabellings.FLOATS_AT_ONCE", size)
        labels = Relabellings(n, 5, 3001, 0)
        seen.append((labels.sums(a, b).tolist(), least_rank(labels, groups).tolist()))
    assert seen[0] == seen[1]


def test_the_screen_never_overstates_a_rank():
    rng, labels = np.random.default_rng(1), Relabellings(3, 10, 10_000, 0)
    for shift in (0, 1, 3):
        a, b = rng.normal(shift, 1, 15), rng.normal(0, 1, 15)
        last = np.abs(labels.sums(a, b)[-1])
        groups = np.hstack([a.reshape(5, 3), b.reshape(5, 3)])[:, :, None]
        assert 1 <= least_rank(labels, groups)[0] <= (last >= last[0] - 1e-9).sum()


def test_shaffers_counts_are_those_of_her_table():
    assert possible_true_counts(4) == {0, 1, 2, 3, 6}
    assert possible_true_counts(5) == {0, 1, 2, 3, 4, 6, 10}
    ladder = Ladder(0.06, 4, all_pairs=True, coarse=True)
    assert [ladder.levels(done)[0] for done in range(6)] == pytest.approx([0.01, 0.02, 0.02, 0.02, 0.03, 0.06])


def test_a_coarse_ladder_is_short_and_never_looser():
    coarse, exact = (Ladder(0.05, 30, all_pairs=True, coarse=flag) for flag in (True, False))
    assert len(coarse.levels(0)) < 32
    assert all(0.7 <= coarse.levels(done)[0] / exact.levels(done)[0] <= 1 for done in range(435))


def test_step_down_is_holm_against_a_baseline():
    p_values = {"a": 0.04, "b": 0.012, "c": 0.03, "d": 0.016}  # 0.012 <= 0.05/4, 0.016 <= 0.05/3, 0.03 > 0.05/2
    ladder = Ladder(0.05, 5, all_pairs=False, coarse=False)
    found = ladder.step_down(p_values, 0, lambda key, levels: p_values[key] <= levels[0])
    assert [key for key, _, _ in found] == ["b", "d"]


@pytest.mark.parametrize("sizes", [(5, 5), (4, 9)])
def test_welch_p_values_match_scipy(sizes):
    rng = np.random.default_rng(2)
    a, b = rng.normal(1, 3, sizes[0]).round(), rng.normal(0, 1, sizes[1]).round()

    def statistic(x, y, axis):
        return np.abs(stats.ttest_ind(x, y, axis=axis, equal_var=False).statistic)

    expected = stats.permutation_test((a, b), statistic, alternative="greater", n_resamples=np.inf).pvalue
    assert welch.p_value(a, b, welch.memberships(*sizes, 10_000, rng)) == pytest.approx(expected)
